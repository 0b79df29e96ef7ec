"""One case in many layouts: finishes 1,200, building 2,000 and contents 500, with VAT of 10%, 10% and none added.

By hand: 1,320, 2,200 and 500 with VAT, 4,020 in all; depreciation of 20%, 30% and 40% is 1,124; less a deductible of
150, 2,746 is due at once, and 814 of the depreciation is recoverable.
"""

import json

from documents import body, run, word
from perilkit.adjusting.reader.formats.containers.members import Member
from perilkit.adjusting.reader.overrides import final_row
from perilkit.adjusting.reader.reading import ReadingSettings
from perilkit.adjusting.reader.tasks import Order, read_task
from perilkit.adjusting.reader.text.vocabulary import build_vocabulary, read_entries

ENTRIES = json.dumps(read_entries())
VOCABULARY = build_vocabulary(ENTRIES)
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
    "carried forward": f"""État des pertes
Désignation | V. à neuf | Taux | V. d'usage
Lambris | 1 320,00 | 20 % | 1 056,00
À reporter | 1 320,00 | | 1 056,00

Désignation | V. à neuf | Taux | V. d'usage
Report | 1 320,00 | | 1 056,00
Placo | 2 200,00 | 30 % | 1 540,00
Literie | 500,00 | 40 % | 300,00
{FOOT}""",
    "workings": """Estimation des dommages
- Peinture : 40 m² x 33,00 = 1320,00
- Plâtres : 20 m² à 110,00 €/m², soit 2200,00
- Tapis : 500,00
TOTAL DES DOMMAGES : 4020,00
Une franchise de 150 € étant applicable au contrat, nous proposons une indemnité de 3 870,00 €.""",
    "depreciation on the sub-totals": f"""Désignation | Détail | À neuf | Vétusté | Net
Embellissements | < | < | < | <
Murs | 1 320,00 | | |
 | | 1 320,00 | 264,00 | 1 056,00
Immobilier | < | < | < | <
Sol | 2 200,00 | | |
 | | 2 200,00 | 660,00 | 1 540,00
Contenu | < | < | < | <
Guitare | 500,00 | | |
 | | 500,00 | 200,00 | 300,00
{FOOT}""",
    "VAT and depreciation in the text below": """Poste | Montant HT
Embelliss. | 1 200,00
Immob. | 2 000,00
Mobilier | 454,55
Montant global | 3 654,55
TVA : 365,45 €
Vétusté : 1 124,00 €
Franchise : 150,00 €
À la charge de l'assureur : 2 746,00 €""",
    "one sentence": """Nous évaluons les dommages à 1 320 € pour les embellissements, \
2 200 € pour l'immobilier et 500 € pour le mobilier. \
Déduction faite de la franchise de 150 €, il revient à l'assuré la somme de 3 870 €.""",
    "two lines a cell": PLAIN.replace("264,00 €", "20 %//264,00 €").replace("Embellissements", "Embellissements//Murs"),
    "amounts first, remarks last": """Montant TTC | Objet | Observations
1 320,00 | Décoration | À dire d'expert
2 200,00 | Parties immobilières | Sur facture
500,00 | Objets mobiliers | De gré à gré
4 020,00 | Total des dommages |
Franchise : 150 €""",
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
    content = word(content) if isinstance(content, str) else content
    (outcome,) = read_task(ReadingSettings(ENTRIES, **options), [Order(content, Member(), {})])
    assert "a fault in perilkit" not in outcome.reading.row.get("reason", "")
    return final_row(outcome.reading, None)


def some(row, names):
    return {name: row.get(name) for name in names}
