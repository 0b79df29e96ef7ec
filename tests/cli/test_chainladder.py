import numpy as np
import polars as pl
import pytest
from docx import Document
from pytest import approx

from triangles import RAA, TAYLOR_ASHE, long, mack_triangle, stacked, wide_csv


@pytest.fixture
def genins(write):
    return write(wide_csv(TAYLOR_ASHE), "genins.csv")


def total(outcome, column="reserve"):
    return outcome.table[column].item()


def test_a_plain_call_keeps_its_columns(perilkit, genins):
    assert perilkit("chainladder", genins).table.columns == [
        *("measure", "origin", "latest", "cdf", "ultimate", "reserve", "std_error", "low", "high"),
        *("process_error", "parameter_error", "reason"),
    ]


def test_premiums_from_a_french_sheet_or_a_column_of_a_wide_triangle(perilkit, genins, write):
    # chainladder-python's Bornhuetter-Ferguson reserve, as in the library's tests.
    expected, premiums = approx(19414601.94), [10_000_000 + 400_000 * number for number in range(10)]
    rows = "".join(f"{2001 + n};{premium:_},00;45 %\n".replace("_", " ") for n, premium in enumerate(premiums))
    sheet = write("Exercice;Prime acquise;S/P\n" + rows, "primes.csv")
    common = ["--method", "bf", "--range", "none", "--show", "totals"]
    assert total(perilkit("chainladder", genins, "--premium", sheet, *common)) == expected

    pl.read_csv(genins).select(pl.Series("policies", premiums), pl.all()).write_csv("wide.csv")
    outcome = perilkit("chainladder", "wide.csv", "--exposure", "policies", "--loss-ratio", "0,45", *common)
    assert total(outcome) == expected and outcome.err == ""


def test_rates_as_numbers_percentages_and_files_agree(perilkit, genins, write):
    curve = write("Maturité;Taux\n1;2,5%\n30;2,5%\n", "curve.csv")
    index = write("annee,indice\n" + "".join(f"{2001 + n},{100 * 1.03**n}\n" for n in range(10)), "index.csv")
    calls = [
        ["--discount", "0.025", "--inflation", "0.03"],
        ["--discount", "2,5%", "--inflation", "3%", "--future-inflation", "3%,3%"],
        ["--discount", curve, "--inflation", index, "--future-inflation", "0.03"],
    ]
    first, *others = (total(perilkit("chainladder", genins, "--show", "totals", *call), "discounted") for call in calls)
    assert others == approx([first, first])


def test_the_bootstrap_depends_on_the_seed_and_not_on_the_jobs(perilkit, genins):
    call = ["chainladder", genins, "--range", "bootstrap", "--draws", 12_000]
    one, two, other = (perilkit(*call, *more).data for more in (["--jobs", 1], ["--jobs", 2], ["--seed", 2]))
    assert one == two != other
    assert perilkit(*call, "--show", "draws").table.height == 12_000


@pytest.mark.parametrize("show", ["origins", "totals", "cashflows", "checks", "backtest", "coverage"])
def test_each_table_shows_at_a_terminal(perilkit, genins, show):
    outcome = perilkit("chainladder", genins, "--one-year", "--discount", "0.02", "--show", show, "--to", "table")
    words = {"checks": "calendar-year", "backtest": "actual", "coverage": "naive_error"}
    assert outcome.code == 0 and words.get(show, "discounted") in outcome.out


def test_a_loss_ratio_is_not_rounded_like_an_amount(perilkit):
    long(TAYLOR_ASHE, premium=10_000_000).write_csv("premium.csv")
    options = ["--method", "bf", "--loss-ratio", "55%", "--range", "none", "--to", "table", "--report", "r.docx"]
    assert perilkit("chainladder", "premium.csv", *options).out.count("0.5500") == 11
    assert "55.0%" in [cell.text for table in Document("r.docx").tables for cell in table.rows[-1].cells]


def test_calibrate_then_use_the_file(perilkit, genins):
    rng = np.random.default_rng(1)
    stacked([mack_triangle(rng, 6, square=True) for _ in range(12)]).write_csv("squares.csv")
    outcome = perilkit("chainladder", "squares.csv", "--by", "book", "--calibrate", "own.toml")
    assert set(outcome.table["range"]) == {"calibrated", "mack"} and "only 12 triangles" in outcome.err
    call = ["chainladder", genins, "--range", "calibrated", "--show", "totals"]
    assert total(perilkit(*call, "--calibration", "own.toml"), "high") != total(perilkit(*call), "high")
    assert perilkit(*call, "--calibration", "absent.toml").refused(1, "no such file")


def test_the_report_has_the_sections_that_the_options_call_for(perilkit):
    long(RAA, premium=30_000).write_csv("raa.csv")
    options = ["--method", "cape-cod", "--draws", 500, "--discount", "0.02"]
    assert perilkit("chainladder", "raa.csv", *options, "--report", "r.docx").code == 0
    text = [paragraph.text for paragraph in Document("r.docx").paragraphs]
    assert text[1].startswith("Cape Cod") and "One-year risk" not in text
    assert {"Premium and expected loss ratio", "Present values", "Distribution of the reserve"} < set(text)
    assert {"Checks of the assumptions", "Back-test"} < set(text)


def test_segments_may_bear_the_names_of_new_columns(perilkit):
    stacked([RAA, [[1, 2], [1]]]).rename({"book": "status"}).write_csv("two.csv")
    assert perilkit("chainladder", "two.csv", "--by", "status", "--out-dir", "all", "--report", "r.xlsx").code == 0
    assert pl.read_csv("all/totals.csv").columns[0] == "status"
    assert pl.read_csv("all/checks.csv").columns[0] == "status_segment"


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("--method bf --loss-ratio 0.6", 1, "--premium"),
        ("--method cape-cod --premium absent.csv", 1, "absent.csv"),
        ("--method munich", 1, "two measures"),
        ("--show draws", 2, "needs --range bootstrap"),
        ("--range bootstrap --draws 5", 2, "100 or more"),
        ("--holdout 2", 2, "--holdout needs"),
        ("--show backtest --holdout 0", 2, "1 or more"),
        ("--show backtest --holdout 40", 1, "nothing is left to forecast"),
        ("--inflation 3", 2, "write 0.03"),
        ("--inflation 0.03 --future-inflation 0,5%", 2, "decimal points"),
        ("--range calibrated --level 0.995", 2, "at most 0.99"),
        ("--calibrate own.csv", 2, ".toml"),
        ("--calibrate own.toml --show totals", 2, "its own table"),
        ("--calibrate own.toml", 1, "needs 20"),
    ],
)
def test_a_call_that_cannot_be_honoured_is_refused(perilkit, genins, arguments, code, words):
    assert perilkit("chainladder", genins, *arguments.split()).refused(code, words)
