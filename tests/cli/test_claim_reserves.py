from pathlib import Path

import openpyxl
import polars as pl
import pytest
from pytest import approx

FOLDER = Path(__file__).parents[1] / "fixtures/model-format-1/claim-reserves"
BOOK = [FOLDER / "claims.csv", "--movements", FOLDER / "movements.csv"]
FIT = ["fit", "claim-reserves", *BOOK, "--as-of", "2024-12-31"]
QUICK = ["--refits", "2", "--grid", "trees=5"]
PREDICT = ["predict", FOLDER / "boosted.model", *BOOK, "--draws", "20"]


def test_the_example_in_the_help_gives_the_promised_columns(perilkit, help_example):
    assert help_example("fit claim-reserves", FOLDER).table["model"].to_list() == ["boosted", "mean by age"]
    origins = help_example("predict reserves.model", FOLDER).table
    assert {"origin", "rbns", "ibnyr", "reserve", "low", "high"} <= set(origins.columns)
    assert origins["origin"].to_list() == list(range(2015, 2025))


def test_a_french_export_gives_the_same_reserves(perilkit):
    names = {
        "claim_id": "N° de sinistre",
        "loss_date": "Date de survenance",
        "report_date": "Date de déclaration",
        "close_date": "Date de clôture",
        "date": "Date comptable",
        "paid": "Montant réglé",
        "case_reserve": "Provision",
        "status": "État",
    }
    for name in ("claims", "movements"):
        frame = pl.read_csv(FOLDER / f"{name}.csv", try_parse_dates=True).rename(names, strict=False)
        text = frame.write_csv(separator=";", decimal_comma=True, date_format="%d/%m/%Y")
        Path(f"{name}.csv").write_bytes(text.replace("closed", "clos").replace("open", "ouvert").encode("cp1252"))
    french = perilkit(*PREDICT[:2], "claims.csv", "--movements", "movements.csv", "--draws", "20", "--show", "origins")
    assert french.table.equals(perilkit(*PREDICT, "--show", "origins").table)


def test_every_table_and_report_is_written(perilkit, tmp_path):
    fit = perilkit(*FIT, *QUICK, "--backtests", "1", "--out-dir", "fit", "--report", "fit.xlsx")
    assert "Over 1 earlier valuation" in fit.err
    rows = openpyxl.load_workbook(tmp_path / "fit.xlsx")["Detail"].iter_rows()
    heading = next(cell for row in rows for cell in row if cell.value == "Error share")
    assert heading.offset(row=1).number_format != "#,##0"
    assert perilkit(*PREDICT, "--by", "cover", "--explain", "--out-dir", "all", "--report", "r.html").code == 0
    assert [len(list((tmp_path / name).iterdir())) for name in ("fit", "all")] == [13, 10]
    totals = pl.read_csv(tmp_path / "all/totals.csv")
    assert totals["cover"].to_list() == ["damage", "defence", "injury"]
    assert f"{totals['reserve'].sum():,.0f} remains to be paid" in (tmp_path / "r.html").read_text()


def test_one_claim_is_explained(perilkit):
    claim, reserve = perilkit(*PREDICT).table.sort("prediction").select("claim_id", "prediction").row(-1)
    explained = perilkit(*PREDICT, "--explain", "--claim", claim).table
    assert (explained["reserve"][:-1].sum(), explained["reserve"][-1]) == approx((reserve, reserve))
    assert perilkit(*PREDICT, "--claim", "nobody").refused(1, "'nobody' is not among the claims")


def test_a_terminal_shows_the_total_under_the_origins(perilkit):
    reserve = perilkit(*PREDICT, "--show", "totals").table["reserve"].item()
    lines = perilkit(*PREDICT, "--show", "origins", "--to", "table").out.splitlines()
    assert any(line.startswith("Total") and f"{reserve:,.0f}" in line for line in lines)


@pytest.mark.parametrize(
    ("call", "arguments", "words"),
    [
        (FIT, "--epochs 3", "is for --engine gru or mlp"),
        (FIT, "--source-settings", "is for --engine"),
        (FIT, "--grid width=3", "the settings of boosted"),
        (FIT, "--grid depth=0.5", "whole numbers"),
        (FIT, "--compare lstm", "takes boosted"),
        (FIT, "--backtests 2", "are for the back-test"),
        (FIT, "--features close_date", "as extracted"),
        (FIT, "--features cover --categorical rooms", "not among --features"),
        (FIT, "--large 0", "above 0"),
        (FIT, "-o model.csv", "names the model's file"),
        (PREDICT, "--by cover --show cashflows", "--by goes with"),
        (PREDICT, "--claim C1 --show totals", "--claim goes with"),
        (PREDICT, "--inflation 4", "write 0.04"),
        (PREDICT, "--horizon 0", "--horizon takes"),
        (PREDICT, "--as-of 2020", "has seen"),
    ],
)
def test_a_bad_call_exits_2(perilkit, call, arguments, words):
    assert perilkit(*call, *arguments.split()).refused(2, words)


def test_too_little_history_is_refused_and_a_late_valuation_is_doubted(perilkit):
    assert perilkit(*FIT[:-1], "2015-06-30").refused(1, "a model needs 50")
    assert "Nothing is recorded after 2024-12" in perilkit(*PREDICT, "--as-of", "2025").err
