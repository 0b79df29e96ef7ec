import pytest

from documents import OPENING, pdf
from reader_cases import EXPECTED, FOOT, LAYOUTS, NEIGHBOUR, PLAIN, TABLE, read, some


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_worked_case(name):
    assert some(read(OPENING + LAYOUTS[name]), EXPECTED) == EXPECTED


@pytest.mark.parametrize(
    "style", [{}, {"align": "LEFT"}, {"align": "CENTER", "valign": "MIDDLE"}, {"is_ruled": True}], ids=str
)
@pytest.mark.parametrize(
    "name",
    ["plain", "across", "across by room", "room by room", "among other figures", "English"],
)
def test_a_layout_gives_the_same_as_a_pdf(name, style):
    assert some(read(pdf(OPENING + LAYOUTS[name], **style)), EXPECTED) == EXPECTED


@pytest.mark.parametrize("valign", ["TOP", "MIDDLE", "BOTTOM"])
def test_wrapped_labels_in_a_pdf_stay_with_their_amounts(valign):
    sketch = PLAIN.replace("Embellissements", "Peinture des murs et du plafond de la grande pièce")
    sketch = sketch.replace("Immobilier", "Parquet massif à déposer puis à remplacer")
    assert some(read(pdf(OPENING + sketch, valign=valign, label_width=120)), EXPECTED) == EXPECTED


def test_a_category_centred_on_its_rows_in_a_pdf_is_never_misread_as_ok():
    rows = "Poste | Détail | Montant\nImmobilier | Sol | 2 200,00\nContenu | Bureau | 300,00\n"
    rows += "^ | Guitare | 150,00\n^ | Harpe | 50,00\n"
    sketch = f"{OPENING}{rows}Total | | 2 700,00"
    ruled = read(pdf(sketch, valign="MIDDLE", is_ruled=True))
    assert (ruled["status"], ruled["building"], ruled["contents"]) == ("ok", 2200, 500)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("perilkit.adjusting.reader.formats.pdf.pages.find_rules", lambda page: [])
        assert "may belong to building or to contents" in read(pdf(sketch, valign="MIDDLE", is_ruled=True))["reason"]


def test_the_worked_case_gives_every_figure_on_every_basis():
    sketch = OPENING + LAYOUTS["every column"]
    figures = {"depreciation": 1124, "vat": 320, "immediate": 2746, "deferred": 814, "indemnity": 3560}
    assert some(read(sketch), figures) == figures
    assert some(read(sketch, basis="net"), ["finishes", "total"]) == {"finishes": 1056, "total": 2896}
    bare = read(sketch, basis="gross-ex-vat")
    assert (bare["finishes"], bare["building"], bare["status"]) == (1200, 2000, "review")
    assert "row 5: its VAT is not given" in bare["reason"]


def test_an_unknown_heading_ends_the_section_above():
    rows = "Poste | Montant\nContenu | <\nGuitare | 500,00\nHôtel et suites | <\nRelogement | 90,00\nTotal | 590,00"
    assert some(read(OPENING + rows), ["contents", "other"]) == {"contents": 500, "other": 90}


def test_amounts_to_which_a_deferred_part_is_added_are_not_taken_as_gross():
    rows = "Poste | Montant\nPeinture | 800,00\nTotal | 800,00\nIndemnité différée | 200,00\nIndemnité immédiate | {}"
    assert read(OPENING + rows.format("600,00"))["status"] == "ok"
    assert read(OPENING + rows.format("800,00"))["status"] == "review"


def test_two_rates_of_vat_at_the_foot_go_to_their_lines():
    rows = "Poste | Montant HT\nPeinture | 1 200,00\nCanapé | 450,00\nParquet | 2 000,00\nTotal HT | 3 650,00\n"
    row = read(OPENING + rows + "TVA 10 % | 320,00\nTVA 20 % | 90,00\nTotal TTC | 4 060,00")
    assert (row["status"], row["finishes"], row["building"], row["contents"]) == ("ok", 1320, 2200, 540)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("1 320,00", "1 230,00", "table 1, row 2: the net amount is 1,056.00"),
        ("2 746,00", "2 846,00", "the immediate indemnity is 2,846.00"),
        ("Contenu", "Aquarium de M. Exemple", "row 4: the item of 'Aquarium de …' (500.00) is not known"),
        ("Contenu", "Peinture et parquet", "is not known"),
        ("500,00 € | 200,00 € | 300,00 €", "pour mémoire | |", "still to be valued"),
        ("500,00 €", "5OO,00 €", "is not an amount"),
        ("Valeur à neuf | Vétusté", "Colonne B | Colonne C", "'Colonne B' is not understood"),
        ("CALCUL INDEMNITAIRE", "Dommages du tiers", "not the insured's own damage"),
        (TABLE, "", "no valuation table"),
        ("N° de sinistre", "Sinistre antérieur n°", "no claim number"),
        ("CALCUL", "Sinistre n° 19-0099999\nCALCUL", "19-0012345 here and 19-0099999"),
        ("19-0012345", "inconnu\nDossier : 4471\n", "the claim number is blank"),
        ("Contenu", "Frais de nos amis", "is guessed to be other"),
        ("Franchise", "Fr.", "is guessed to be the deductible"),
        (PLAIN, "Immobilier\nPoste | Montant\nPeinture | 9,00\nTotal | 9,00", "under building, but is finishes"),
        ("14 mars 2019", "31 avril 2019", "not a date"),
        ("CALCUL", "Date de visite : 20/03/2019\nCALCUL", "before the visit"),
        (FOOT, f"Annexe\n{NEIGHBOUR}", "table"),
        (FOOT, "Total des dommages : 4 120,00 €", "4,120.00 is not a sum of the lines"),
    ],
)
def test_anything_doubtful_is_for_review(old, new, reason):
    row = read((OPENING + PLAIN).replace(old, new))
    assert row["status"] == "review"
    assert reason in row["reason"]


@pytest.mark.parametrize(
    "name", sorted(set(LAYOUTS) - {"among other figures", "details and summary", "a column of amounts claimed"})
)
def test_a_miscopied_amount_is_never_ok(name):
    sketch = LAYOUTS[name]
    for amount in ("2 200", "2.200", "2200", "2,200", "2 000"):
        sketch = sketch.replace(amount, amount.replace("2", "3", 1), 1)
    assert read(OPENING + sketch)["status"] == "review"
