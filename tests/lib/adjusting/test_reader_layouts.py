"""One case in many layouts: finishes 1,200, building 2,000 and contents 500, with VAT of 10%, 10% and none added.

By hand: 1,320, 2,200 and 500 with VAT, 4,020 in all; depreciation of 20%, 30% and 40% is 1,124; less a deductible of
150, 2,746 is due at once, and 814 of the depreciation is recoverable.
"""

import json

import pytest

from documents import OPENING, body, pdf, run, word
from perilkit.adjusting.reader.overrides import final_row
from perilkit.adjusting.reader.report import read_report
from perilkit.adjusting.reader.vocabulary import compiled, read_entries

VOCABULARY = compiled(json.dumps(read_entries()))
FOOT = "Franchise : 150,00 €     Indemnité immédiate : 2 746,00 €     Indemnité différée : 814,00 €"
TABLE = """Désignation | Valeur à neuf | Vétusté | Vétusté déduite
Embellissements | 1 320,00 € | 264,00 € | 1 056,00 €
Immobilier | 2 200,00 € | 660,00 € | 1 540,00 €
Contenu | 500,00 € | 200,00 € | 300,00 €
"""
PLAIN = f"CALCUL INDEMNITAIRE\n{TABLE}{FOOT}"
INNER = "Peinture | 1 320,00\nParquet | 2 200,00"
NEIGHBOUR = "Désignation | Montant\nEmbellissements | 700,00 €\nImmobilier | 90,00 €\nTotal | 790,00 €\n"

LAYOUTS = {
    "plain": PLAIN,
    "every column": """Poste | Qté | P.U. HT | Montant HT | TVA | Montant TTC | Vétusté | < | Net | Différé
^ | ^ | ^ | ^ | ^ | ^ | % | Montant | ^ | ^
Peinture murs | 40 m² | 30,00 | 1 200,00 | 10 % | 1 320,00 | 20 | 264,00 | 1 056,00 | 264,00
Parquet chêne | 12,5 | 160,00 | 2 000,00 | 10 % | 2 200,00 | 30 | 660,00 | 1 540,00 | 550,00
Canapé | 1 | | | | 500,00 | 40 | 200,00 | 300,00 | -
TOTAL | < | < | < | < | 4 020,00 | | 1 124,00 | 2 896,00 | 814,00
Franchise à déduire | < | < | < | < | < | < | < | -150,00 |
Indemnité immédiate | < | < | < | < | < | < | < | 2 746,00 |
Indemnité totale | < | < | < | < | < | < | < | 3 560,00 |""",
    "reordered, misspelt": f"""Net | Vetuste | Nature des dommages | Valeur a neuf
1.056,00 | 20% | Embelissments | 1.320,00
1.540,00 | 30% | Imobilier | 2.200,00
300,00 | 40% | Mobiler | 500,00
{FOOT}""",
    "generic headings": f"Libellé | Total | Vétusté | Montant\n{TABLE.partition(chr(10))[2]}{FOOT}",
    "across": """ | Embellissements | Immobilier | Mobilier | Autres | Total
Valeur à neuf | 1 320 | 2 200 | 500 | néant | 4 020
Taux de vétusté | 20 % | 30 % | 40 % | |
Vétusté | 264 | 660 | 200 | - | 1 124
Valeur vétusté déduite | 1 056 | 1 540 | 300 | - | 2 896
Franchise | | | | | 150
Indemnité immédiate | | | | | 2 746""",
    "across in one row": """Embellissement | Dommage immobilier | Dommage mobilier | Dommage total | Franchise
1320.00 | 2200.00 | 500.00 | 4020.00 | 150.00""",
    "across by room": """Pièce | Embellissements | Bâtiment | Contenu | Total
Cuisine | 1 000,00 | | 500,00 | 1 500,00
Chambre 2 | 320,00 | 2 200,00 | | 2 520,00
Total | 1 320,00 | 2 200,00 | 500,00 | 4 020,00
Franchise : 150 €""",
    "rooms across": """Poste | Cuisine | Séjour | Total
Embellissements | 1 000,00 | 320,00 | 1 320,00
Immobilier | | 2 200,00 | 2 200,00
Contenu | 500,00 | | 500,00
Total | 1 500,00 | 2 520,00 | 4 020,00
Franchise : 150 €""",
    "room by room": """Désignation | Montant TTC
CUISINE | <
Peinture du plafond | 660,00 €
Meuble de cuisine aménagée | 660,00 €
Sous-total cuisine | 1 320,00 €
CHAMBRE | <
Remplacement du parquet | 2 200,00 €
Literie | 500,00 €
Sous-total | 2 700,00 €
Total général | 4 020,00 €
Franchise | (150,00)
Net à payer | 3 870,00 €""",
    "merged categories": """Poste | Détail | Montant
Embellissements | Plafond | 660,00
^ | Murs | 660,00
Immobilier | Sol de l'entrée | 2 200,00
^ | Seuil | ^
Contenu | Aquarium | 250,00
 | Guitare | 250,00
Total | < | 4 020,00
Franchise | < | 150,00""",
    "categories that hold their sum": """Désignation | Montant
Embellissements | 1 320,00
- murs | 1 000,00
- plafond | 320,00
Immobilier | 2 200,00
Contenu | 500,00
dont canapé | 300,00
Total des dommages | 4 020,00
Franchise | 150,00""",
    "stacked in cells": """Poste | Montant
Embellissements//Immobilier//Contenu | 1 320,00//2 200,00//500,00
Total | 4 020,00
Franchise : 150 €""",
    "tabs": "ESTIMATION DES DOMMAGES\n" + TABLE.replace(" | ", "\t\t").replace("\t\t264", "\t264") + FOOT,
    "spaces": "ESTIMATION DES DOMMAGES\n" + TABLE.replace(" | ", "    ") + FOOT,
    "dot leaders": """Embellissements ........ 1 320,00 €
Immobilier ........ 2 200,00 €
Contenu ..... 500,00 €
TOTAL ..... 4 020,00 €
Franchise ..... 150,00 €""",
    "bullets": """Nous évaluons les dommages comme suit :
- Embellissements : 1 320,00 € (vétusté 20 % : 264,00 €)
- Immobilier : 2 200,00 € (vétusté 30 % : 660,00 €)
- Contenu : 500,00 € (vétusté 40 % : 200,00 €)
Après déduction de la franchise de 150 €, l'indemnité immédiate s'élève à 2 746,00 €.""",
    "a block an item": """Embellissements | <
Valeur à neuf | 1 320,00
Vétusté | -264,00
Immobilier | <
Valeur à neuf | 2 200,00
Vétusté | -660,00
Contenu | <
Valeur à neuf | 500,00
Vétusté | -200,00
Total vétusté déduite | 2 896,00
Franchise | -150,00
Indemnité immédiate | 2 746,00""",
    "a table an item, VAT at its foot": """1. Embellissements
Désignation | Montant HT
Murs | 1 200,00
TVA 10 % | 120,00
Total TTC | 1 320,00
2. Dommages immobiliers
Désignation | Montant HT
Sol | 2 000,00
TVA 10 % | 200,00
Total TTC | 2 200,00
3. Contenu
Désignation | Montant TTC
Aquarium | 500,00
Montant total des dommages : 4 020,00 € TTC. Franchise : 150,00 €""",
    "details and summary": f"""Détail des dommages
Désignation | Montant
Peinture | 1 320,00
Parquet | 2 200,00
Canapé | 500,00
Total | 4 020,00
Récapitulatif
{TABLE}{FOOT}""",
    "nested": f"""Pièce | Dommages
Séjour | {body(INNER)}<w:p/>
Chambre | {body("Literie | 400,00" + chr(10) + "Tapis | 100,00")}<w:p/>
Total | 4 020,00
Franchise | 150,00""",
    "among other figures": f"""Capitaux assurés
Garantie | Montant
Bâtiment | 300 000 €
Mobilier | 25 000 €
Un devis de peinture de 2 900,00 € nous a été remis par l'assuré, qui réclame 5 000 € en tout.
Réclamation de l'assuré
{NEIGHBOUR}{PLAIN}
Dommages chez le voisin
{NEIGHBOUR}Honoraires d'expertise : 380,00 € HT""",
    "a column of amounts claimed": """Poste | Réclamé | Retenu
Embellissements | 1 500,00 | 1 320,00
Immobilier | 2 200,00 | 2 200,00
Contenu | 900,00 | 500,00
Total | 4 600,00 | 4 020,00
Franchise : 150,00 €""",
    "tracked changes and split runs": PLAIN.replace(
        "1 320,00",
        f"[[<w:del><w:r><w:delText>900,00</w:delText></w:r></w:del><w:ins>{run('1 3')}</w:ins>{run('20,00')}]]",
    ),
    "English": """Assessment of damage
Item | Replacement cost | Wear and tear | Actual cash value
Decorations | £1,320.00 | £264.00 | £1,056.00
Buildings | £2,200.00 | £660.00 | £1,540.00
Contents | £500.00 | £200.00 | £300.00
Total | £4,020.00 | £1,124.00 | £2,896.00
Less policy excess | | | (£150.00)
Payable now | | | £2,746.00""",
}
EXPECTED = {"status": "ok", "reason": None, "claim_id": "19-0012345", "report_date": "2019-03-14", "deductible": 150}
EXPECTED |= {"finishes": 1320, "building": 2200, "contents": 500, "other": 0, "total": 4020}


def read(content, **options):
    return final_row(read_report(word(content) if isinstance(content, str) else content, VOCABULARY, **options), None)


def some(row, names):
    return {name: row.get(name) for name in names}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_worked_case(name):
    assert some(read(OPENING + LAYOUTS[name]), EXPECTED) == EXPECTED


@pytest.mark.parametrize("style", [{}, {"align": "LEFT"}, {"align": "CENTER", "valign": "MIDDLE"}], ids=str)
@pytest.mark.parametrize(
    "name",
    ["plain", "across", "across by room", "room by room", "among other figures", "details and summary", "English"],
)
def test_a_layout_gives_the_same_as_a_pdf(name, style):
    assert some(read(pdf(OPENING + LAYOUTS[name], **style)), EXPECTED) == EXPECTED


@pytest.mark.parametrize("valign", ["TOP", "MIDDLE", "BOTTOM"])
def test_wrapped_labels_in_a_pdf_stay_with_their_amounts(valign):
    sketch = PLAIN.replace("Embellissements", "Peinture des murs et du plafond de la grande pièce")
    sketch = sketch.replace("Immobilier", "Parquet massif à déposer puis à remplacer")
    assert some(read(pdf(OPENING + sketch, valign=valign, label_width=120)), EXPECTED) == EXPECTED


def test_the_worked_case_gives_every_figure_on_every_basis():
    sketch = OPENING + LAYOUTS["every column"]
    figures = {"depreciation": 1124, "vat": 320, "immediate": 2746, "deferred": 814, "indemnity": 3560}
    assert some(read(sketch), figures) == figures
    assert some(read(sketch, basis="net"), ["finishes", "total"]) == {"finishes": 1056, "total": 2896}
    bare = read(sketch, basis="gross-ex-vat")
    assert (bare["finishes"], bare["building"], bare["status"]) == (1200, 2000, "review")
    assert "row 5: its VAT is not given" in bare["reason"]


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
        ("Valeur à neuf", "Colonne B", "'Colonne B' is not understood"),
        ("CALCUL INDEMNITAIRE", "Dommages du tiers", "no valuation table"),
        ("N° de sinistre", "Sinistre antérieur n°", "no claim number"),
        ("CALCUL", "Sinistre n° 19-0099999\nCALCUL", "19-0012345 here and 19-0099999"),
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


def control(text, name="", is_prompt=False):
    settings = f'<w:alias w:val="{name}"/>' + "<w:showingPlcHdr/>" * is_prompt
    return f"[[<w:sdt><w:sdtPr>{settings}</w:sdtPr><w:sdtContent>{run(text)}</w:sdtContent></w:sdt>]]"


def text_box(sketch):
    return f"[[<w:r><w:pict><w:txbxContent>{body(sketch)}</w:txbxContent></w:pict></w:r>]]"


@pytest.mark.parametrize(
    ("opening", "header"),
    [
        ("N° sinistre | N° contrat | Date du rapport\n19-0012345 | AH 123 456 | 14/03/2019", ""),
        ("Réf. sinistre | 19-0012345 | Nos réf. | 2019/4471\nContrat n° | AH 123 456 | Établi le | 14.03.19", ""),
        ("Lyon, le 14 mars 2019\nVisite du 1er mars 2019", "Sinistre 19-0012345 - Police AH 123 456 - Page 1"),
        (text_box("V/Réf. : 19-0012345\nPolice n° AH 123 456\nDate : 2019-03-14"), "Dossier n° 4471"),
        (f"{control('19-0012345', 'NumeroSinistre')}\nPolice : {control('AH 123 456')}\nExpertise du 14/03/2019", ""),
        ("Claim no. 19-0012345\nPolicy number: AH 123 456\nDate of loss: 03/01/2019\nReport date: 03/14/2019", ""),
        (
            "Le sinistre n° 19-0012345 est survenu le 02/02/2019 (contrat AH 123 456). Ce rapport annule et remplace "
            "notre rapport du 01/03/2019.\nFait à Lyon, le 14 mars 2019",
            "",
        ),
    ],
)
def test_the_references_are_found_wherever_they_stand(opening, header):
    row = read(word(f"Rapport d'expertise\n{opening}\n{PLAIN}", header))
    assert some(row, [*EXPECTED, "policy_id"]) == EXPECTED | {"policy_id": "AH 123 456"}


def test_an_unfilled_form_field_is_reported():
    row = read(OPENING.replace("19-0012345", control("00-0000000", is_prompt=True)) + PLAIN)
    assert (row["claim_id"], row["reason"]) == (None, "no claim number was found")


def test_the_risk_and_the_loss_are_described_in_the_vocabulary_s_words():
    row = read(f"""{OPENING.replace("EXPERTISE", "EXPERTISE COMPLÉMENTAIRE")}
Qualité de l'assuré : ☐ propriétaire ☒ locataire     Nombre de pièces : 4
Garantie en jeu | Dégât des eaux | Capital mobilier | 25 000 €
Conformité du risque | Non conforme | Mesures de prévention | Oui
CAUSES ET CIRCONSTANCES
Fuite du lave-linge ; dommages dans la cuisine et deux chambres. Aucun dommage au salon.
Convention applicable : IRSI tranche 2
Recours : sans objet
Indemnisation : Oui
{PLAIN}""")
    expected = {"status": "ok", "version": "supplementary", "occupant": "tenant", "rooms": 4, "peril": "water"}
    expected |= {"risk_compliant": False, "prevention": True, "damaged_rooms": "bedroom|kitchen", "convention": "IRSI"}
    expected |= {"recovery": False, "indemnified": True, "sums_insured": 25_000}
    assert some(row, expected) == expected


@pytest.mark.parametrize("title", ["NOTE D'HONORAIRES", "Compte rendu de visite", "Devis n° 12", "Site visit note"])
def test_other_documents_are_set_aside(title):
    row = read(f"{title}\nSinistre n° 19-0012345\nSuite à notre rapport d'expertise, voici le détail.\n{NEIGHBOUR}")
    assert (row["status"], row.get("total")) == ("not_report", None)
