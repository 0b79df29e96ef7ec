"""The pages of a PDF give the rows that were typed: whole paragraphs, whole cells, and no running headers."""

import io

import pytest
from reportlab.pdfgen.canvas import Canvas

from perilkit.adjusting.reader.formats.alignment import aligned_runs
from perilkit.adjusting.reader.formats.page_layout.boxes import Box, PageRows, Rule
from perilkit.adjusting.reader.formats.page_layout.page_rows import add_pages, rows_of_boxes
from perilkit.adjusting.reader.formats.pdf.pages import read_pdf
from perilkit.adjusting.reader.text.document import Document
from reader_cases import EXPECTED, read, some

OPENING = "RAPPORT D'EXPERTISE\nPolice : AH 123 456\nDate du rapport : 14 mars 2019\n"
HEADINGS = "Désignation | Montant TTC | Vétusté | Montant net\n"
FIRST_LINES = "Peinture | 1 320,00 | 264,00 | 1 056,00\n"
LAST_LINES = """Parquet | 2 200,00 | 660,00 | 1 540,00
Canapé | 500,00 | 200,00 | 300,00
Total | 4 020,00 | 1 124,00 | 2 896,00
Franchise : 150,00 €
Indemnité immédiate : 2 746,00 €"""
FULL = "Le plombier a remplacé le joint le jour même, puis il a relevé dans la cloison un taux de"


def typed(*pages, header="", footer="", foot=False):
    """A PDF in fixed-width type, whose lines hold 88 characters. With `foot`, the first page's text is at its foot."""
    canvas = Canvas(stream := io.BytesIO(), (630, 842))
    for number, page in enumerate(pages, 1):
        canvas.setFont("Courier", 10)
        canvas.drawString(50, 780, header)
        canvas.drawString(50, 60, footer.format(number))
        lines = page.splitlines()
        top = 90 + 12 * len(lines) if foot and number == 1 else 745
        for rank, line in enumerate(lines):
            for column, cell in enumerate(line.split("|")):
                canvas.drawString(50 + 120 * column + 6 * cell.count("~"), top - 12 * rank, cell.strip(" ~"))
        canvas.showPage()
    canvas.save()
    return stream.getvalue()


def texts(rows):
    return [row.text.replace("\t", " | ") for row in rows]


def lines(*pages, **options):
    return texts(read_pdf(typed(*pages, **options)).body)


def test_a_table_runs_on_under_a_header_whose_claim_number_is_still_found():
    content = typed(
        OPENING + HEADINGS + FIRST_LINES, LAST_LINES, header="Sinistre n° 19-0012345", footer="Cabinet du Pont, p. {}"
    )
    assert some(read(content), EXPECTED) == EXPECTED
    assert texts(read_pdf(content).margins) == ["Sinistre n° 19-0012345", *(f"Cabinet du Pont, p. {n}" for n in "12")]


def test_a_header_needs_no_digit_and_a_numbered_footer_needs_no_twin():
    assert lines("Causes", "Recours", header="Cabinet du Pont") == ["Causes", "Recours"]
    assert lines("Causes", footer="Cabinet du Pont - page {}") == ["Causes"]


@pytest.mark.parametrize("top", [HEADINGS, "Contenu\n", "Acompte : 90,00 €\n"])
def test_what_heads_the_figures_on_every_page_stays_in_the_body(top):
    assert lines(top + FIRST_LINES, top + LAST_LINES).count(top.strip()) == 2


def test_a_title_is_no_header_for_having_its_words():
    assert lines("Rapport d'expertise\nCauses", "Recours", header="Rapport d'expertise")[0] == "Rapport d'expertise"


def test_a_row_cut_by_a_page_break_is_whole_but_takes_no_heading():
    assert lines("Poste | Valeur | Vétusté", "| à neuf", foot=True) == ["Poste | Valeur à neuf | Vétusté"]
    assert lines("Poste | Valeur | Vétusté", "Contenu", foot=True) == ["Poste | Valeur | Vétusté", "Contenu"]


@pytest.mark.parametrize("rest", ["% d'humidité.", "(hors plinthes) 30.", "TVA réduit.", "1 200,00 €."])
def test_a_full_line_is_carried_on_whatever_starts_the_next(rest):
    assert lines(f"{FULL}\n{rest}") == [f"{FULL} {rest}"]


@pytest.mark.parametrize(
    "page",
    [
        f"{FULL[:-3]}.\nEmbellissements",
        f"{FULL[:-3]}.\nFranchise : 150,00 €",
        f"{FULL}\n2. Recours",
        f"{FULL[:66]}\nNous concluons.",
        "Sinistre : 21/5530/B\nN/Réf. : 8841\nPolice : 77 120",
    ],
)
def test_a_heading_a_field_and_a_new_paragraph_keep_their_own_lines(page):
    assert lines(page) == page.splitlines()


@pytest.mark.parametrize(("end", "rest"), [("AH-", "123456."), ("lave-", "linge.")])
def test_a_line_may_break_after_a_hyphen(end, rest):
    assert lines(f"{FULL[:80]} {end}\n{rest}") == [f"{FULL[:80]} {end}{rest}"]


def test_a_fonts_declared_height_does_not_make_a_space_a_gap():
    # Courier declares a height of less than its size, and its space is 0.6 of that size.
    assert lines("TOTAL DES DOMMAGES | | 3 692,70") == ["TOTAL DES DOMMAGES | 3 692,70"]


def box(text, left, bottom, size=10):
    return Box(text, left, bottom, left + 5 * len(text), bottom + size, size)


def cells(boxes, rules=()):
    return [[each.text for each in row] for row in rows_of_boxes(boxes, list(rules))]


@pytest.mark.parametrize("bullet", ["•", "\uf0b7"])
def test_a_bullet_is_no_cell(bullet):
    boxes = [box(bullet, 50, 500), box("Tapis", 70, 500), box(bullet, 50, 488), box("Buffet", 70, 488)]
    assert cells(boxes) == [["Tapis"], ["Buffet"]]
    assert cells([box(bullet, 50, 500), box("le tapis", 70, 500)]) == [["• le tapis"]]


@pytest.mark.parametrize(
    ("upper", "lower", "whole"),
    [
        ("sinistre DE-21-", "40417", ["sinistre DE-21-40417"]),
        ("le 14 mars", "2019", ["le 14 mars 2019"]),
        ("12", "480,00", ["12 480,00"]),
        ("480,00", "€", ["480,00 €"]),
        ("120,00", "480,00", ["120,00", "480,00"]),
        ("Montant", "480", ["Montant", "480"]),
    ],
)
def test_a_figure_on_a_cells_next_line_is_part_of_it_only_if_it_was_cut_off(upper, lower, whole):
    found = cells([box("Objet", 50, 500), box(upper, 200, 500), box(lower, 200, 488)])
    assert [row[-1] for row in found] == whole


def test_signs_drawn_before_their_words_stand_among_them():
    boxes = [box("☒", 50, 500), box("☐", 120, 500), box("oui", 58, 500), box("non", 128, 500)]
    assert cells(boxes) == [["☒ oui", "☐ non"]]


def test_fields_in_two_columns_are_not_run_together():
    boxes = [box("Police : 12", 50, 500), box("Sinistre : 34", 50, 488), box("Nature : gel", 300, 500)]
    assert cells(boxes) == [["Police : 12", "Nature : gel"], ["Sinistre : 34"]]


@pytest.mark.parametrize(("heading", "size"), [("Cave", 10), ("Évaluation des pertes", 12)])
def test_a_heading_is_no_part_of_the_first_cell_under_it(heading, size):
    boxes = [box(heading, 50, 512, size), box("Porte en chêne", 50, 500), box("90,00", 300, 500), box("Fin", 50, 484)]
    assert cells(boxes)[:2] == [[heading], ["Porte en chêne", "90,00"]]


def test_lines_between_upright_rules_are_one_cell_only_where_there_was_no_room():
    boxes = [box("Poste", 55, 500), box("Valeur de", 155, 500), box("Remplacement", 155, 488)]

    def grid(right):
        return [Rule(False, y, 50, right) for y in (485, 513)] + [Rule(True, x, 485, 513) for x in (50, 150, right)]

    assert cells(boxes[::-1], grid(230)) == [["Poste", "Valeur de Remplacement"]]
    assert cells(boxes[::-1], grid(400)) == [["Poste", "Valeur de"], ["Remplacement"]]


def test_each_label_of_a_column_without_rules_holds_from_its_own_row():
    amounts = [box(amount, 200, 500 - 20 * rank) for rank, amount in enumerate(["10,00", "20,00", "30,00"])]
    rules = [Rule(False, y, 50, 300) for y in (455, 515)] + [Rule(False, y, 150, 300) for y in (475, 495)]
    found = cells([box("Cave", 55, 500), box("Total", 55, 460), *amounts], rules)
    assert found == [["Cave", "10,00"], ["Cave", "20,00"], ["Total", "30,00"]]


def grids(page):
    return [[row.cells[0].text for row in run] for is_grid, run in aligned_runs(read_pdf(typed(page)).body) if is_grid]


@pytest.mark.parametrize(
    ("foot", "is_apart"),
    [
        ("Franchise | ~~~~~~~~~~50,00\nÀ verser | ~~~~~~~~~~850,00", True),
        ("Règlement\nFranchise | | | 50,00\nÀ verser | | | 850,00", True),
        ("Franchise | | | 50,00\nÀ verser | | | 850,00", False),
    ],
)
def test_a_settlement_is_a_table_of_its_own_if_it_is_set_apart(foot, is_apart):
    table = "Poste | Qté | HT | TTC\nTapis | 2 | 750,00 | 900,00\nTotal | | 750,00 | 900,00\n"
    assert (grids(table + foot)[0] == ["Poste", "Tapis", "Total"]) == is_apart


def test_ragged_amounts_are_one_table():
    assert grids("Porte | 10,00\nVolet | ~~~~~~~~20,00\nStore | ~~~~~~~~~~~~~~~~30,00") == [["Porte", "Volet", "Store"]]


def test_a_heading_in_larger_type_parts_two_tables_with_the_same_columns():
    def tables(size):
        rows = [("Objet", "Montant"), ("Vélo", "90,00"), ("Décompte",), ("Franchise", "50,00"), ("Solde", "40,00")]
        page = [
            [box(text, 50 + 200 * at, 500 - 20 * rank, size if len(row) == 1 else 10) for at, text in enumerate(row)]
            for rank, row in enumerate(rows)
        ]
        add_pages(document := Document(), [PageRows(page, (0, 0, 595, 842))])
        return sum(is_grid for is_grid, _ in aligned_runs(document.body))

    assert (tables(10), tables(13)) == (1, 2)


def test_a_rule_typed_with_dashes_is_no_row():
    assert lines("Causes\n" + "=" * 70 + "\nRecours") == ["Causes", "Recours"]


def test_the_references_above_a_table_are_not_its_headings():
    assert grids("Origine | Gel\n" + HEADINGS + FIRST_LINES) == [["Désignation", "Peinture"]]
