import io

import docx
import pytest
from docx.shared import Cm
from matplotlib import get_data_path
from PIL import Image, ImageDraw, ImageFont
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from archives import needs_tesseract, photograph, printed, saved, scanned
from perilkit.adjusting.reader import extract_reports
from perilkit.adjusting.reader.formats.opening import open_document
from perilkit.adjusting.reader.formats.programs import Program
from perilkit.adjusting.reader.formats.scans.misreadings import misreading_doubts
from perilkit.adjusting.reader.formats.word import pictures
from perilkit.adjusting.reader.text.document import Document
from reader_cases import EXPECTED, read, some

HEAD = "RAPPORT D'EXPERTISE\nN° de sinistre : 19-0012345\nDate du rapport : 14/03/2019\n"
TABLE = """Désignation | Montant TTC | Vétusté | Montant net
Peinture | 1 320,00 | 264,00 | 1 056,00
Parquet | 2 200,00 | 660,00 | 1 540,00
Canapé | 500,00 | 200,00 | 300,00
Total | 4 020,00 | 1 124,00 | 2 896,00
Franchise : 150,00 €
Indemnité immédiate : 2 746,00 €"""


def as_pdf(*pages):
    """A PDF whose pages each have some text, a picture below it or None, and whether the text is a scanner's."""
    canvas = Canvas(stream := io.BytesIO(), (595, 842))
    for sketch, picture, *is_hidden in pages:
        if picture:
            height = 470 * picture.height / picture.width
            canvas.drawImage(ImageReader(picture), 40, (830 if is_hidden else 700) - height, 470, height)
        for rank, line in enumerate(sketch.split("\n")):
            for column, cell in enumerate(line.split("|")):
                canvas.drawString(60 + 110 * column, 780 - 20 * rank, cell.strip(), 3 if is_hidden else 0)
        canvas.showPage()
    canvas.save()
    return stream.getvalue()


def as_word(sketch, *pictures):
    report = docx.Document()
    for line in sketch.split("\n"):
        report.add_paragraph(line)
    for picture in pictures:
        report.add_picture(io.BytesIO(saved(picture)), Cm(15))
    report.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture
def without_ocr(monkeypatch):
    monkeypatch.setattr(Program, "find", lambda self: None)
    pictures._remembered.cache_clear()


@needs_tesseract
@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(scanned(printed(HEAD + TABLE, is_ruled=True), 1.5), "JPEG"),
        lambda: saved(scanned(printed(HEAD + TABLE, is_ruled=True, dark_rows=[3, 7]), 179), "PDF", resolution=200),
        lambda: saved(scanned(printed(HEAD), 88), "TIFF", save_all=True, append_images=[printed(TABLE)]),
        lambda: as_pdf((HEAD, printed(TABLE))),
        lambda: as_word(HEAD, printed(TABLE)),
    ],
    ids=["skewed", "upside down, with dark bands", "sideways", "under a heading", "pasted in Word"],
)
def test_a_scan_is_read_as_it_was_printed(make):
    assert some(read(make()), EXPECTED) == EXPECTED


def scanned_lines(picture):
    return [row.text.replace("\t", " | ") for row in open_document(saved(scanned(picture, 0.8))).body]


@needs_tesseract
def test_dot_leaders_and_bullets_leave_no_letters_in_a_scan():
    leaders = [f"{label}{'.' * 70}{amount}" for label, amount in [("Dommages", "5 020,50"), ("Franchise", "250,00")]]
    lines = scanned_lines(printed(HEAD + "\n".join([*leaders, "•   Garage inondé", "Pas de recours ; dossier clos"])))
    assert lines[3:] == ["Dommages | 5 020,50", "Franchise | 250,00", "Garage inondé", "Pas de recours ; dossier clos"]


@needs_tesseract
def test_a_scans_grey_bands_short_rules_and_wrapped_headings_are_read():
    picture = Image.new("L", (1300, 900), "white")
    picture.paste(printed(HEAD))
    draw, font = ImageDraw.Draw(picture), ImageFont.truetype(f"{get_data_path()}/fonts/ttf/DejaVuSans.ttf", 26)
    rows = [("Poste", "Quantité", "Montant")]
    rows += [("Parquet", "12", "840,00"), ("Total", "12", "840,00"), ("Net", "12", "690,00")]
    for top, row, ground, ink in zip((400, 450, 520, 600), rows, (165, 255, 165, 0), (255, 0, 0, 255), strict=True):
        for left, cell in zip((60, 400, 740), row, strict=True):
            height = 32 if ground == 255 else 50
            draw.rectangle((left, top, left + 340, top + height), ground, 0 if ground == 255 else None, 2)
            draw.text((left + 330, top + height / 2), cell, ink, font, "rm")
    for left, cell in zip((60, 400, 740), ("Objet", "Valeur\nà neuf", "Somme\nTTC"), strict=True):
        draw.text((left, 700), cell, 0, font)
    lines = scanned_lines(picture)
    assert lines[3:] == [*map(" | ".join, rows), "Objet | Valeur à neuf | Somme TTC"]


@needs_tesseract
@pytest.mark.long
@pytest.mark.parametrize("claim", ["I190012345", "1190012345"])
def test_an_i_among_digits_is_never_taken_for_a_one(claim):
    row = read(saved(scanned(printed(HEAD.replace("19-0012345", claim) + TABLE), 0.8)))
    assert (row["status"], row["claim_id"]) == ("ok", claim) or (row["status"], claim[0]) == ("review", "I")


@needs_tesseract
def test_a_scanned_page_among_pages_of_text_is_read(shared):
    document = open_document(shared("cases/reports/scanned-page-skipped/report.pdf").read_bytes())
    assert document.is_ocr
    assert document.body[-2].text.endswith("4 560,00")


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda more: as_pdf((HEAD + TABLE, None), ("", more)), "page 2"),
        (lambda more: as_pdf((HEAD + TABLE, None), (HEAD, more)), "page 2"),
        (lambda more: as_word(HEAD + TABLE, more), "picture 1"),
    ],
)
def test_a_picture_of_text_that_was_not_read_means_review(without_ocr, make, place):
    row = read(make(printed(TABLE)))
    assert (row["status"], place in row["reason"], "Tesseract" in row["reason"]) == ("review", True, True)


def test_a_logo_and_photographs_need_no_ocr_and_no_review(without_ocr):
    logo = printed("Cabinet d'expertise")
    for content in (
        as_word(HEAD + TABLE, logo, photograph()),
        as_pdf((HEAD + TABLE, None), ("", photograph()), ("", logo)),
    ):
        assert some(read(content), EXPECTED) == EXPECTED


def test_headed_paper_behind_the_text_is_no_scan(without_ocr):
    canvas = Canvas(stream := io.BytesIO(), (595, 842))
    canvas.drawImage(
        ImageReader(printed("Cabinet d'expertise, 3 rue du Puits\n" * 4 + "\n" * 25 + ".")), 0, 0, 595, 842
    )
    for rank, line in enumerate((HEAD + TABLE).split("\n")):
        for column, cell in enumerate(line.split("|")):
            canvas.drawString(60 + 110 * column, 600 - 20 * rank, cell.strip())
    canvas.save()
    assert some(read(stream.getvalue()), EXPECTED) == EXPECTED


def test_a_reading_made_without_ocr_is_not_cached(without_ocr, tmp_path, said):
    (tmp_path / "a.docx").write_bytes(as_word(HEAD + TABLE, printed(TABLE)))
    (tmp_path / "b.png").write_bytes(saved(printed(HEAD + TABLE)))
    (tmp_path / "c.jpg").write_bytes(saved(photograph(), "JPEG"))
    for _ in range(2):
        statuses = extract_reports(tmp_path, cache=tmp_path / "cache").reports.collect()["status"]
        assert statuses.to_list() == ["review", "error"]
    assert said().count("2 read") == said().count("2 files in full needs Tesseract") == 2


@needs_tesseract
@pytest.mark.long
def test_a_scanners_own_text_is_checked_against_the_picture():
    picture = printed(HEAD + TABLE)
    assert some(read(as_pdf((HEAD + TABLE, picture, True))), EXPECTED) == EXPECTED
    row = read(as_pdf((HEAD.replace("12345", "12845") + TABLE, picture, True)))
    assert (row["status"], "claim number" in row["reason"]) == ("review", True)


@pytest.mark.parametrize(
    ("readings", "changes", "subjects"),
    [
        (("Sinistre : 19-0012345", "Sinistre : 19-0012845"), {}, ["claim_id"]),
        (("Le 14/03/2019", "Le 14/08/2019"), {}, ["report_date"]),
        (("Le l4/O3/2019", "Le l4/O3/2019"), {"visit_date": "2019-03-14"}, ["report_date"]),
        (("Franchise 150,00", "Franchise 160,00"), {}, ["deductible"]),
        (("Franchise 150,00", "Franchise 160,00"), {"indemnity": 2746}, []),
        (("Tél. 01 00 00 00 00", "Tél. 01 00 00 00 08"), {}, []),
        (("", ""), {"claim_id": "19-0O12345"}, ["claim_id"]),
    ],
)
def test_an_unsure_figure_is_doubted_only_where_nothing_checks_it(readings, changes, subjects):
    document = Document(is_ocr=True, unsure_readings=[("page 1", readings)])
    assert [doubt.subject for doubt in misreading_doubts(document, EXPECTED | changes)] == subjects


@pytest.mark.parametrize("kind", ["PNG", "PDF"])
def test_a_picture_over_the_limit_is_not_decoded(monkeypatch, kind):
    monkeypatch.setenv("PERILKIT_MAX_PIXELS", "100000")
    assert "PERILKIT_MAX_PIXELS" in read(saved(printed(TABLE), kind))["reason"]
