"""A PDF is read as it is seen."""

import io

import pytest
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from documents import OPENING, pdf
from perilkit.adjusting.reader.formats.pdf.pages import read_pdf
from reader_cases import EXPECTED, PLAIN, TABLE, read

ROWS = [line.split(" | ") for line in f"{TABLE}Total | 4 020,00 € | 1 124,00 € | 2 896,00 €".split("\n")]


def drawn(*steps, **options):
    stream = io.BytesIO()
    canvas = Canvas(stream, pagesize=(800, 800), **options)
    canvas.setFont("Helvetica", 10)
    for step in steps:
        step(canvas)
    canvas.showPage()
    canvas.save()
    return stream.getvalue()


def text(x, y, words, **options):
    return lambda canvas: canvas.drawString(x, y, words, **options)


def valuation(canvas, rights=(250, 350, 480)):
    for at, line in enumerate(OPENING.splitlines()):
        canvas.drawString(50, 700 - 20 * at, line)
    for at, (label, *cells) in enumerate(ROWS):
        canvas.drawString(50, 600 - 20 * at, label)
        for right, cell in zip(rights, cells, strict=True):
            canvas.drawRightString(right, 600 - 20 * at, cell)


def lines(content):
    return [row.text for row in read_pdf(content).body]


def outcome(content):
    row = read(content)
    return {name: row.get(name) for name in EXPECTED}


@pytest.mark.parametrize(("turn", "marked"), [(90, 90), (180, 180), (270, 270), (90, 0), (0, 90)])
@pytest.mark.parametrize("is_ruled", [False, True])
def test_a_page_is_read_whichever_way_up(turn, marked, is_ruled):
    import pypdfium2 as pdfium

    upright = pdf(OPENING + PLAIN.replace("Immobilier", "Parquet massif à déposer"), is_ruled=is_ruled, label_width=95)
    source, turned, stream = pdfium.PdfDocument(upright), pdfium.PdfDocument.new(), io.BytesIO()
    form, page = source.page_as_xobject(0, turned).as_pageobject(), turned.new_page(1000, 1000)
    form.transform(pdfium.PdfMatrix().translate(-450, -421).rotate(turn, ccw=True).translate(500, 500))
    page.insert_obj(form)
    page.gen_content()
    page.set_rotation(marked)
    turned.save(stream)
    assert lines(stream.getvalue()) == lines(upright)
    assert outcome(stream.getvalue()) == EXPECTED


@pytest.mark.parametrize(
    ("written", "line"),
    [
        ("Franchise 150^1^ €", "Franchise 150 €"),
        ("Franchise 150^1^, soit 1 200,00^(2)^", "Franchise 150, soit 1 200,00"),
        ("^1^150 €", "150 €"),
        ("40 m^2^ le 1^er^ mars", "40 m² le 1er mars"),
    ],
)
@pytest.mark.parametrize(("size", "rise"), [(5.8, 3.3), (8, 5)])
def test_a_raised_mark_does_not_join_a_number(written, line, size, rise):
    def write(canvas):
        pen = canvas.beginText(50, 500)
        for at, part in enumerate(written.split("^")):
            pen.setFont("Helvetica", size if at % 2 else 10)
            pen.setRise(rise * (at % 2))
            pen.textOut(part)
        canvas.drawText(pen)

    assert lines(drawn(write)) == [line]


def test_struck_text_is_left_out_but_not_text_that_is_underlined_or_ruled_across():
    def line(x, y, length):
        return lambda canvas: canvas.line(x, y, x + length, y)

    amounts = text(50, 500, "300150 €")
    assert lines(drawn(amounts, line(50, 503, 16.7))) == ["150 €"]
    assert lines(drawn(amounts, line(50, 499, 16.7))) == lines(drawn(amounts, line(40, 503, 300))) == ["300150 €"]


def test_invisible_text_counts_only_on_a_picture():
    from PIL import Image

    unseen = text(50, 500, "Franchise : 300 €", mode=3)
    assert lines(drawn(text(50, 600, "Total"), unseen)) == ["Total"]
    scan = drawn(lambda canvas: canvas.drawInlineImage(Image.new("L", (4, 4)), 0, 0, 800, 800), unseen)
    assert lines(scan) == ["Franchise : 300 €"]


def test_a_crop_hides_text_and_moves_the_margins():
    steps = text(50, 100, "Franchise : 300 €"), text(50, 410, "Page 1 sur 2"), text(50, 600, "Total")
    document = read_pdf(drawn(*steps, cropBox=(0, 400, 800, 800)))
    assert [[row.text for row in rows] for rows in (document.body, document.margins)] == [["Total"], ["Page 1 sur 2"]]


def test_a_deductible_at_the_very_foot_is_no_footer():
    steps = text(50, 35, "Franchise : 150,00 €"), text(50, 15, "SAS au capital de 50 000 €")
    assert outcome(drawn(valuation, *steps)) == EXPECTED


def test_a_form_field_is_read_in_its_place():
    def field(canvas):
        canvas.acroForm.textfield(value="150,00", x=110, y=446, width=80, height=16, fontSize=10)

    assert outcome(drawn(valuation, text(50, 450, "Franchise :"), field)) == EXPECTED


def test_a_figure_written_over_another_is_for_review():
    def cover(canvas):
        canvas.setFillGray(1)
        canvas.rect(148, 445, 60, 15, stroke=0, fill=1)
        canvas.setFillGray(0)

    steps = text(50, 450, "Franchise"), text(150, 450, "300,00 €"), cover, text(150, 450, "150,00 €")
    assert "written over another" in read(drawn(valuation, *steps))["reason"]


@pytest.mark.parametrize("gap", [0, 3, 6])
def test_close_headings_stay_apart_where_each_has_its_figures(gap):
    last = 350 + gap + stringWidth("Vétusté déduite", "Helvetica", 10)
    close = drawn(lambda canvas: valuation(canvas, (250, 350, last)))
    assert "Désignation\tValeur à neuf\tVétusté\tVétusté déduite" in lines(close)
    assert lines(drawn(text(50, 500, "Valeur"), text(83, 500, "TTC"))) == ["Valeur TTC"]


def test_a_heading_that_ends_in_capitals_is_parted_from_one_that_touches_it():
    def headings(canvas):
        canvas.setFont("Helvetica", 10)
        canvas.drawRightString(300, 700, "Dommages TTC")
        canvas.drawString(300, 700, "Abattement")
        canvas.drawRightString(300, 686, "565,51")
        canvas.drawRightString(350, 686, "0,00")

    assert lines(drawn(headings))[0] == "Dommages TTC\tAbattement"
