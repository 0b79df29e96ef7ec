import io
import re

import polars as pl
import pytest
from pytest import approx

from perilkit_cli.main import COMMANDS
from triangles import RAA, TAYLOR_ASHE, long

PAYMENTS = (
    "dept,loss_date,date,paid\n01,2021-01-01,2021-05-01,10\n01,2021-01-01,2022-12-31,5\n01,2022-01-01,2022-12-31,20\n"
)


@pytest.fixture
def raa(write):
    return write(long(RAA).write_csv(), "raa.csv")


@pytest.mark.parametrize("to", ["csv", "parquet", "arrow", "json"])
def test_the_pipe_keeps_codes_in_every_format(perilkit, to):
    triangle = perilkit("triangle", "--by", "dept", "--to", to, stdin=PAYMENTS)
    reserves = perilkit("chainladder", "--show", "totals", stdin=triangle.data)
    assert perilkit("sql", "select dept, reserve from stdin", stdin=reserves.data).out == "dept,reserve\n01,10.0\n"


def test_the_columns_are_as_promised(perilkit, raa):
    estimates = ["ultimate", "reserve", "std_error", "low", "high"]
    assert perilkit("chainladder", raa).table.columns[:9] == ["measure", "origin", "latest", "cdf", *estimates]
    assert perilkit("chainladder", raa, "--show", "totals").table.columns[:7] == ["measure", "latest", *estimates]


def test_our_wide_table_reads_back(perilkit, book):
    shapes = [
        perilkit("triangle", book / "payments.csv", "--by", "segment", "--show", show).data
        for show in ("triangle", "wide")
    ]
    assert perilkit("chainladder", stdin=shapes[0]).out == perilkit("chainladder", stdin=shapes[1]).out
    assert (
        perilkit("triangle", "--show", "ratios", stdin=PAYMENTS).out == "measure,origin,12\npaid,2021,1.5\npaid,2022,\n"
    )


def test_out_dir_and_output_file(perilkit, raa, tmp_path):
    assert perilkit("chainladder", raa, "--out-dir", "all", "--to", "parquet").data == b""
    assert {path.stem for path in (tmp_path / "all").iterdir()} == {
        "origins",
        "totals",
        "factors",
        "ratios",
        "completed",
        "cashflows",
        "checks",
        "backtest",
        "coverage",
    }
    perilkit("chainladder", raa, "--show", "totals", "-o", "t.jsonl")
    assert pl.read_ndjson(tmp_path / "t.jsonl")["reserve"].item() == approx(52135.23)


def test_terminal_tables_fit_80_columns_without_cutting_a_figure(perilkit, write):
    for scale, reserve in ((1, "18,680,856"), (1000, "18,680,855,612")):
        path = write(
            long([[scale * value for value in row] for row in TAYLOR_ASHE], line="\x1b[31m[bold]x").write_csv()
        )
        shown = perilkit("chainladder", path, "--by", "line", "--to", "table").out
        assert max(map(len, shown.splitlines())) <= 80
        assert re.search(rf"Total .* {reserve}", shown)
        assert "\x1b" not in shown
        assert "[bold]x" in shown


@pytest.mark.parametrize("show", ["totals", "factors", "ratios", "completed", "cashflows"])
def test_every_table_has_a_terminal_form(perilkit, raa, show):
    shown = perilkit("chainladder", raa, "--tail", "1.05", "--show", show, "--to", "table").out
    assert {"totals": "62,791", "factors": "2.9994", "ratios": "40.4245", "completed": "18,402", "cashflows": "62,791"}[
        show
    ] in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--nope", "No such option"),
        ("--average mean", "mean"),
        ("--as-of 03/04/2009", "could be day first"),
        ("--year-end 13", "not a month"),
        ("--tail-se 0.1", "need --tail"),
        ("--tail 1.05 --tail-from 24", "fitted tail"),
        ("--factors 1,05", "decimal points"),
        ("--sheet a", "--sheet does not apply"),
        ("--col paid=nothing", "was not used"),
        ("--col nothing=values", "no such role"),
        ("-o out.pdf", "names no format"),
        ("--report r.pdf", ".html"),
        ("-o raa.csv", "is also an input"),
        ("raa.csv", "twice"),
    ],
)
def test_a_bad_call_exits_2(perilkit, raa, arguments, words):
    assert perilkit("chainladder", "raa.csv", *arguments.split()).refused(2, words)


def test_bad_data_exits_1_with_its_place(perilkit, write):
    write(PAYMENTS.replace(",5", ",five"), "p.csv")
    assert perilkit("triangle", "p.csv").refused(1, "p.csv, row 3, column paid: 'five' is not a number")
    assert perilkit("triangle", "absent.csv").refused(1, "absent.csv: no such file")
    assert perilkit("triangle", "--by", "line", stdin=PAYMENTS).refused(
        1, "no column 'line'", "dept, loss_date", "--by"
    )
    assert perilkit("chainladder", stdin="origin,dev,value\n2021,1,5\n").refused(1, "no reserve could be estimated")


@pytest.mark.parametrize("stdin", ["", "measure,origin,age,valuation,incremental,cumulative\n"])
def test_a_failed_upstream_fails_the_next_command(perilkit, stdin):
    for command in (["chainladder"], ["sql", "select count(*) from stdin"]):
        assert perilkit(*command, stdin=stdin).refused(1, "the command before this one may have failed")


def test_sql_names_its_inputs(perilkit, write):
    write("a;b\n01;1,5\n", "t.csv")
    for arguments in (["from t", "t.csv"], ["from x", "x=t.csv"], ["from 't.csv'"]):
        assert perilkit("sql", *arguments).out == "a,b\n01,1.5\n"
    assert perilkit("sql", "select c from t", "t.csv").refused(2, '"c" not found')
    assert perilkit("sql", "select 1", "t.csv").refused(2, "does not mention t")


@pytest.mark.parametrize(
    "command",
    [
        *("event-project", "triangle", "chainladder", "fit", "predict", "join", "sql", "sample"),
        *("fit glm", "fit tree", "fit forest", "fit xgboost", "fit event-claims"),
    ],
)
def test_help_opens_with_an_example_that_runs(perilkit, help_example, book, portfolio, storms, command):
    folder = storms if "event" in command else portfolio if command.startswith(("fit", "predict")) else book
    if command == "predict":
        perilkit("fit", "glm", folder / "policies.csv", "--target", "claims", "--features", "zone", "-o", "freq.model")
    outcome = help_example(command, folder)
    assert command == "sample" or pl.read_csv(io.BytesIO(outcome.data), infer_schema=False).height > 2


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_opens_its_help_with_an_example(perilkit, command):
    assert perilkit(command, "--help").out.splitlines()[2].strip().startswith("Example: perilkit ")
