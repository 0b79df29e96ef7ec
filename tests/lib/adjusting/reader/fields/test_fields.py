import pytest

from documents import OPENING, body, run, word
from reader_cases import EXPECTED, NEIGHBOUR, PLAIN, read, some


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
        ("Sinistre 19-0012345 Contrat AH 123 456\nVisite : 01/03/19\nClos le jeudi 14 mars 2019, pour valoir.", ""),
        ("14 March 2019\nClaim 19-0012345\nPolicy AH 123 456\nOur first report dated 1 March 2019 set a reserve.", ""),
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


@pytest.mark.parametrize(
    ("line", "policy"),
    [
        ("Contrat : MRH n° 7712045", "7712045"),
        ("Policy | Home Plus, no. 7712045", "7712045"),
        ("Sociétaire / contrat | 7712045", "7712045"),
        ("Contrat : capital mobilier 45000", None),
        ("N° de sociétaire : 7712045", None),
    ],
)
def test_a_policy_number_is_found_after_the_product_s_name(line, policy):
    assert read(f"Rapport du 14/03/2019\nSinistre n° 19-0012345\n{line}\n{PLAIN}")["policy_id"] == policy


@pytest.mark.parametrize("line", ["Report No. 1 dated 14 March 2019", "Dated this 14th day of March 2019"])
def test_a_date_is_found_among_formal_words(line):
    assert read(f"Report\nClaim no. 19-0012345\n{line}\n{PLAIN}")["report_date"] == "2019-03-14"


def test_another_insurer_s_numbers_give_way_only_to_those_before_them():
    ours, theirs = "Sinistre n° 19-0012345", "Assuré auprès de la Mutuelle, police 5521088, sinistre n° 19-0099999"
    assert some(read(f"Rapport du 14/03/2019\n{ours}\n{theirs}\n{PLAIN}"), ["status", "claim_id"]) == {
        "status": "ok",
        "claim_id": "19-0012345",
    }
    assert read(f"Rapport du 14/03/2019\n{theirs}\n{ours}\n{PLAIN}")["status"] == "review"


@pytest.mark.parametrize(
    ("header", "line", "claim"),
    [
        ("Holt & Marsh – WD 2019 345", "", "WD 2019 345"),
        ("Holt & Marsh – WD 2019 345", "Notified as 19-0012345", None),
        ("Holt & Marsh – SC 201934", "", None),
    ],
)
def test_a_code_that_heads_every_page_stands_in_for_the_claim_number_if_it_is_the_only_one(header, line, claim):
    row = read(word(f"Rapport du 14/03/2019\nPolice : AH 123 456\n{line}\n{PLAIN}", header))
    assert (row["claim_id"], row["status"]) == (claim, "ok" if claim else "review")
