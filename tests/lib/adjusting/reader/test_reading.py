import random
from dataclasses import replace
from unittest import mock

import pytest

from documents import OPENING, pdf, word
from perilkit.adjusting.reader.fields.identity import find_identity
from perilkit.adjusting.reader.formats.containers.members import Member
from perilkit.adjusting.reader.formats.opening import open_document
from perilkit.adjusting.reader.overrides import final_row
from perilkit.adjusting.reader.reading import ReadingSettings
from perilkit.adjusting.reader.tasks import Order, read_task
from perilkit.adjusting.reader.text.document import Doubt
from perilkit.adjusting.reader.valuation.layout import find_sheets
from reader_cases import ENTRIES, LAYOUTS, PLAIN, TABLE, VOCABULARY, read

STATUSES = {"ok", "review", "not_report", "error"}


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("devis.docx", {"Total HT": 135_000, "Total TVA": 27_000, "Total TTC": 162_000}),
        ("Facture_FR_BASICWL.pdf", {"Total HT": 62_490, "Total taxes": 4625, "Total TTC": 67_115, "Solde": 47_015}),
        ("Facture_UE_BASICWL.pdf", {"Total": 207_676, "Residual": 145_376}),
    ],
)
def test_public_invoices_give_their_stated_totals(shared, name, totals):
    sheets = find_sheets(open_document(shared(f"data/documents/{name}").read_bytes()).body, VOCABULARY)
    figures = [(e.label, value.cents) for sheet in sheets for e in sheet.entries for value in e.values.values()]
    for label, cents in totals.items():
        assert any(label in text and amount == cents for text, amount in figures), (label, figures)


def test_reports_cut_and_spliced_at_random_give_a_row():
    rng = random.Random(1)
    sketches = [sketch for sketch in LAYOUTS.values() if "<w:" not in sketch]
    tokens = [token for sketch in sketches for token in sketch.replace("\n", " \n ").split(" ")]
    for _ in range(400):
        words = (OPENING + rng.choice(sketches)).replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 12)):
            at = rng.randrange(len(words))
            words[at : at + rng.randint(0, 3)] = rng.choices(tokens, k=rng.randint(0, 3))
        row = read(" ".join(words))
        assert row["status"] in STATUSES
        if row["status"] == "ok":
            assert row["total"] == pytest.approx(sum(row[i] for i in ("finishes", "building", "contents", "other")))


@pytest.mark.parametrize("write", [word, pdf])
def test_damaged_bytes_give_a_row(write):
    rng, sound = random.Random(2), write(OPENING + PLAIN)
    statuses = set()
    for _ in range(150):
        content = bytearray(sound[: rng.choice([len(sound), rng.randrange(1, len(sound))])])
        for _ in range(rng.randint(1, 4)):
            content[rng.randrange(len(content))] = rng.randrange(256)
        statuses.add(read(bytes(content))["status"])
    assert "error" in statuses <= STATUSES


def test_a_fault_in_one_file_leaves_the_others_of_its_task_whole_and_in_order(monkeypatch):
    def fail_on_the_second(text, *others, **options):
        assert not any("19-002" in piece.text for piece in text)
        return find_identity(text, *others, **options)

    monkeypatch.delenv("PERILKIT_TRACEBACK", raising=False)
    monkeypatch.setattr("perilkit.adjusting.reader.reading.find_identity", fail_on_the_second)
    reports = [word((OPENING + PLAIN).replace("19-0012345", claim)) for claim in ("19-001", "19-002", "19-003")]
    orders = [Order(content, Member(), {}) for content in (*reports, b"", word("Note d'honoraires"))]
    rows = [final_row(each.reading, None) for each in read_task(ReadingSettings(ENTRIES), orders)]
    assert [row["status"] for row in rows] == ["ok", "error", "ok", "error", "not_report"]
    assert (rows[0]["claim_id"], rows[2]["claim_id"]) == ("19-001", "19-003")


def read_marked(sketch, **marks):
    document = replace(open_document(word(OPENING + sketch)), **marks)
    with mock.patch("perilkit.adjusting.reader.tasks.open_document", return_value=document):
        return read(b"")


def test_a_page_that_was_not_read_is_named():
    row = read_marked(PLAIN, unread_pages=[Doubt("document", "page 2", "it is a picture")])
    assert (row["status"], row["cause"], row["reason"]) == ("review", "unread_page", "page 2: it is a picture")


def test_text_from_ocr_is_ok_only_where_a_sum_would_show_a_misread_digit():
    closed = read_marked(PLAIN, is_ocr=True)
    assert (closed["status"], closed["ocr"]) == ("ok", True)
    assert (read_marked(TABLE)["status"], read_marked(TABLE, is_ocr=True)["cause"]) == ("ok", "ocr")
