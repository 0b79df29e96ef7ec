"""Whole reports, as adjusters in France, Britain and America lay them out."""

import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from documents import OPENING, pdf, word
from perilkit.adjusting.reader import extract_reports
from perilkit.adjusting.reader.formats.scans.ocr_phrases import mended
from perilkit.adjusting.reconciling import reconcile
from reader_cases import read, some

TITLE = re.compile(r"(?i)[^|\n]*(rapport|report|estimate|statement of loss)[^|\n.:]*\n")


def sketches(name, status):
    text = (Path(__file__).with_name("sketches") / f"{name}.txt").read_text("utf-8")
    for case in text.split("\n=== ")[1:]:
        head, _, sketch = case.partition("\n")
        title, _, columns = head.partition(": ")
        expected = {"status": status} | {key: typed(value) for key, value in re.findall(r"(\w+)=(\S+)", columns)}
        yield pytest.param(
            sketch if TITLE.match(sketch) or "claim_id" in expected else OPENING + sketch, expected, id=title
        )


def typed(text):
    return float(text) if re.fullmatch(r"[\d.]+", text) else None if text == "none" else text


CASES = [*sketches("ordinary", "ok"), *sketches("settlements", "ok"), *sketches("doubtful", "review")]
CASES += [*sketches("figures", "ok"), *sketches("wordings", "ok"), *sketches("narratives", "ok")]


@pytest.mark.parametrize(("sketch", "expected"), CASES)
def test_a_report_gives_its_columns(sketch, expected):
    row = read(sketch)
    assert some(row, expected) == expected, row["reason"]


@pytest.mark.parametrize("save", [word, pdf])
@pytest.mark.parametrize(("sketch", "expected"), list(sketches("layouts", "ok")))
def test_a_layout_is_read_in_word_and_on_a_page(sketch, expected, save):
    row = read(save(sketch))
    assert {name: str(row.get(name)).removesuffix(".0") for name in expected} == {
        name: str(value).removesuffix(".0") for name, value in expected.items()
    }, row["reason"]


@pytest.mark.parametrize("title", ["Lettre d'accord", "Cabinet du Lac", "Note de synthèse"])
def test_a_document_that_may_be_a_report_is_not_set_aside(title):
    table = "Poste | Montant\nPeinture | 700,00 €\nCloison | 90,00 €\n"
    assert read(f"{title}\nSinistre n° 19-0012345\n{table}La franchise reste à vérifier.")["status"] == "review"


@pytest.mark.parametrize(
    ("written", "policy"),
    [("778899 K.", "778899 K"), ("778899 K. Le toit fuit.", "778899 K"), ("778899 M. Le Goff", "778899")],
)
def test_a_key_letter_may_close_a_sentence_but_an_initial_is_none(written, policy):
    table = "Poste | Montant\nPeinture | 700,00 €\nTotal | 700,00 €"
    assert read(f"Rapport du 14 mars 2019\nSinistre 19-0012345, contrat {written}\n{table}")["policy_id"] == policy


def test_a_sub_total_covers_lines_on_both_sides_of_a_page_break():
    head = "Désignation | Total HT | Total TTC\n"
    first = f"{head}Peinture | 100,00 | 110,00\nSous-total | 100,00 | 110,00\n" + "Cloison | 10,00 | 11,00\n" * 36
    rest = f"{head}Parquet | 200,00 | 220,00\nSous-total | 560,00 | 616,00\nTotal | 660,00 | 726,00"
    row = read(pdf(f"{OPENING}{first}\n{rest}", bottomMargin=12))
    assert some(row, ["status", "building"]) == {"status": "ok", "building": 616}, row["reason"]


@pytest.mark.parametrize(("seen", "meant"), [("$190012345", "S190012345"), ("$12,500.00", "$12,500.00")])
def test_ocr_s_dollar_is_a_letter_only_before_a_code(seen, meant):
    assert mended(seen) == meant


def test_the_settlement_s_columns_go_through_reconcile(tmp_path):
    names = ["an advance on one item", "a contractor paid directly", "average as a deduction", "costs paid on invoice"]
    by_name = {case.id: case.values[0] for case in CASES}
    for number, name in enumerate(names):
        (tmp_path / f"{number}.docx").write_bytes(word(by_name[name].replace("19-0012345", f"19-00{number}")))
    ids = [f"19-00{number}" for number in range(len(names))]
    claims = pl.DataFrame({"claim_id": ids, "loss_date": date(2019, 3, 1), "close_date": date(2019, 6, 1)})
    # What the insurer paid in all, to whomever.
    paid = pl.DataFrame({"claim_id": ids, "date": date(2019, 5, 1), "paid": [7800.0, 9800.0, 8900.0, 8800.0]})
    result = reconcile(extract_reports(tmp_path).reports, claims=claims, movements=paid)
    outcomes = result.claims.lazy().collect().sort("claim_id")["outcome"]
    assert outcomes.to_list() == ["deductible", "deductible", "stated_only", "deductible"]
