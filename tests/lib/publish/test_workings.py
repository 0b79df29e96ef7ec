"""The formulas of the Excel reports of reserves: held against the run, and recalculated by LibreOffice."""

import io
import shutil
import subprocess
from dataclasses import replace
from datetime import date
from functools import cache

import openpyxl
import polars as pl
import pytest
from pytest import approx

from perilkit.publish.formats.excel import render
from perilkit.publish.formulas import Term
from perilkit.publish.language import Presentation, presented
from perilkit.publish.report import Section
from perilkit.publish.reserving.closing import close_report
from perilkit.publish.reserving.reports import chain_ladder_report
from perilkit.publish.reserving.workings import overview
from perilkit.publish.workings import Cell, Sheet
from perilkit.reserving import Close, Tail, chain_ladder, close_reserves
from triangles import RAA, TAYLOR_ASHE, long

PAID = [[100, 160, 190, 200, 204], [110, 170, 205, 214], [90, 150, 176], [120, 185], [130]]
INCURRED = [[180, 200, 207, 208, 208], [190, 215, 220, 222], [170, 186, 195], [210, 228], [240]]
PREMIUMS = pl.DataFrame({"origin": range(2001, 2006), "premium": [300.0, 310, 290, 330, 350]})
NAMES = ["=1+1", 'l\'été [a/b]: "x"?', "x" * 40 + "a", "x" * 40 + "b", "Run", "'1 Run'!B4"]
GAPS = [[0, 10, 30, 33, 0], [5, 0, 12, 14], [-4, 20, 25], [0, 0], [7]]


def both(scale=1, **segments):
    measures = {"paid": PAID, "incurred": INCURRED}
    return pl.concat(
        long(
            [[cell * scale + (scale - 1) * k * k for k, cell in enumerate(row)] for row in rows],
            measure=name,
            **segments,
        )
        for name, rows in measures.items()
    )


def reserves(rows=PAID, **options):
    frame = rows if isinstance(rows, pl.DataFrame) else long(rows)
    return chain_ladder(frame, **{"interval": "none", **options})


def by_measure(frame):
    return {name: part.drop("measure") for (name,), part in frame.partition_by("measure", as_dict=True).items()}


def close(pattern=(), origin=(), **options):
    triangles = by_measure(pl.concat([both(line="fire"), both(3, line="water")]))
    premium = pl.concat([PREMIUMS.with_columns(line=pl.lit(line)) for line in ("fire", "water")])
    selections = {kind: rules for kind, rules in (("pattern", pattern), ("origin", origin)) if rules}
    return close_reserves(triangles, by="line", premium=premium, selections=selections, **options)


def half_year_close():
    """Closed in June, with a storm set apart, on a pattern given at other ages."""
    rows = [
        (event, measure, str(year), 6 * k, date(year + (k - 1) // 2, *((6, 30) if k % 2 else (12, 31))), amount)
        for year in (2022, 2023, 2024)
        for k in range(1, 2 * (2024 - year) + 2)
        for measure, first in (("paid", 40.0), ("incurred", 90.0))
        for event, amount in ((None, first + 100 * (1 - 0.5 ** (k - 1)) + year % 7), ("S1", first * (year == 2024)))
    ]
    names = ["event_id", "measure", "origin", "age", "valuation", "cumulative"]
    triangles = pl.DataFrame(rows, names, orient="row")
    triangles = triangles.with_columns(
        incremental=pl.col("cumulative").diff().over(names[:3]).fill_null(pl.col("cumulative"))
    )
    events = pl.DataFrame({"event_id": ["S1"], "incurred": [90.0], "ultimate": [150.0], "expected_recovery": [30.0]})
    return close_reserves(
        triangles,
        events=events,
        premium=pl.DataFrame({"origin": ["2022", "2023", "2024"], "premium": [300.0, 320, 340]}),
        selections={
            "premium": "whole",
            "pattern": [{"measure": "paid", "factors": {"12": 1.4, "24": 1.1}, "interpolate": True}],
            "origin": [{"quota_share": 0.2, "weights": {"paid": 0.5, "incurred-bf": 0.5}}],
        },
    )


FIRE, WATER = {"segment": {"line": "fire"}}, {"segment": {"line": "water"}}
MIX = {"weights": {"paid": 0.25, "incurred": 0.25, "paid-bf": 0.2, "incurred-bf": 0.2, "expected": 0.1}}
BF = {"premium": PREMIUMS, "loss_ratio": 0.7}
RUNS = {
    "plain": lambda: reserves(RAA, interval="mack", discount=0.02),
    "simple": lambda: reserves(average="simple", last=3, exclude=["2003:12"], tail=1.03),
    "regression": lambda: reserves(average="regression", exclude_extremes=True, factors={24: 1.2, 60: 1.01, 72: 1.005}),
    "exponential": lambda: reserves(TAYLOR_ASHE, tail=Tail("exponential", from_age=24)),
    "inverse power": lambda: reserves(tail=Tail("inverse-power", steps=20)),
    "gaps": lambda: reserves(GAPS),
    "simple gaps": lambda: reserves([*GAPS[:2], [4, 20, 25], *GAPS[3:]], average="simple"),
    "negative factor": lambda: reserves([*GAPS[:3], [0, 0], [0]], average="simple"),
    "no factor": lambda: reserves([[0, 0, 5, 6], [0, 0, 4], [0, 3], [2]]),
    "names": lambda: reserves(pl.concat([long(PAID, line=name) for name in NAMES]), by="line"),
    "shapes": lambda: reserves(
        pl.concat([long(PAID, line="a"), long([[5]], 2005, line="b"), long([[0, 0], [0]], 2004, line="c")]), by="line"
    ),
    "bf": lambda: reserves(method="bf", tail=1.02, **BF),
    "bf without a premium": lambda: reserves(method="bf", premium=PREMIUMS[1:], loss_ratio=0.7),
    "benktander": lambda: reserves(method="benktander", iterations=3, **BF),
    "cape cod": lambda: reserves(method="cape-cod", premium=PREMIUMS),
    "gluck": lambda: reserves(method="cape-cod", premium=PREMIUMS, decay=0.75, trend=0.03),
    "no decay": lambda: reserves(method="cape-cod", premium=PREMIUMS, decay=0),
    "munich": lambda: chain_ladder(by_measure(both()), method="munich", interval="none"),
    "inflation": lambda: reserves(inflation=0.03),
    "close": close,
    "close on paid": lambda: close_reserves({"paid": long(PAID)}),
    "close on incurred": lambda: close_reserves({"incurred": long(INCURRED)}),
    "selections": lambda: close(
        [
            {"average": "simple", "last": 3, "measure": "paid", "tail": "exponential"},
            WATER | {"borrow": {"line": "fire"}},
        ],
        [
            MIX | {"handling_rate": 0.04, "quota_share": 0.25},
            {"origin": "2005", "loss_ratio": 0.8},
            FIRE | {"origin": "2004", "ultimate": 200, "floor_at_incurred": True},
            FIRE | {"origin": "2003", "ultimate": 250},
        ],
        discount=0.03,
    ),
    "claim by claim": lambda: close_reserves(
        by_measure(both()),
        claim_reserves=pl.DataFrame({"origin": ["2004", "2005"], "paid": [185, 130], "reserve": [50, 120]}),
        selections={"origin": [{"origin": "2005", "weights": {"claims": 0.5, "paid": 0.5}}]},
    ),
    "half year": half_year_close,
}


def workbook(result):
    """The first sheet and the workings, without the charts, which are slow."""
    report = close_report(result) if isinstance(result, Close) else chain_ladder_report(result, result.interval, 0.9)
    return render(replace(report, answer=[], sections=[], data={}), Section("", []))


@cache
def written(name):
    result = RUNS[name]()
    return result, workbook(result)


def opened(content, *, values=True):
    return openpyxl.load_workbook(io.BytesIO(content), data_only=values)


def cells(book):
    return [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value is not None]


def live_figures(book):
    """The rows of the first sheet that have a label, the formulas' figure, the run's and their difference."""
    rows = book.worksheets[0].iter_rows(max_col=5, values_only=True)
    return [(row[2], row[4]) for row in rows if isinstance(row[3], int | float)]


def figures_of(result):
    totals = result.totals
    if isinstance(result, Close):
        names = [name for name in ("booked", "ibnr") if totals[name].count()] + ["net"] * bool(totals["ceded"].sum())
        return [totals[name].sum() for name in names]
    return totals.group_by("measure", maintain_order=True).agg(pl.sum("reserve"))["reserve"].to_list()


def test_the_formulas_give_mack_s_reserve_of_the_raa_triangle():
    content = written("plain")[1]
    assert live_figures(opened(content)) == [(approx(52_135, abs=0.5), 0)]
    assert opened(content, values=False)["1 values"]["B18"].value == "=C5/B5"


@pytest.mark.parametrize("name", [name for name in RUNS if name != "no factor"])
def test_the_formulas_give_the_run_s_figures(name):
    result, content = written(name)
    book = opened(content)
    assert live_figures(book) == [(approx(figure), 0) for figure in figures_of(result)]
    texts = " ".join(str(cell.value) for cell in cells(book))
    assert "would not give" not in texts
    assert ("The ultimates are the run's values" in texts) == (name in ("munich", "inflation"))


def test_a_formula_that_would_give_another_figure_gives_way():
    sheet = Sheet("1", "", 100)
    assert sheet.put(1, 1, Cell(Term("1+1", 2.0), "data"), run=3.0).value == 3
    assert sheet.cells[1, 1] == Cell(3.0, "fixed")
    assert "would not give" in sheet.remark


def test_users_text_is_neither_a_formula_nor_a_bad_sheet_name():
    book = opened(written("names")[1], values=False)
    titles = [sheet["A1"] for sheet in book.worksheets[2:-1]]
    assert {(cell.value, cell.data_type) for cell in titles} == {(f"{name}, values", "s") for name in NAMES}
    assert not [name for name in book.sheetnames if set(name) & set("'[]:?/=!")]


@pytest.mark.parametrize("name", ["names", "selections"])
def test_segments_past_the_limit_are_values_and_still_add_up(name, monkeypatch):
    monkeypatch.setattr(overview, "MOST_SEGMENTS", 1)
    result = written(name)[0]
    book = opened(workbook(result))
    assert live_figures(book) == [(approx(figure), 0) for figure in figures_of(result)]
    assert "Other segments, as values" in [cell.value for cell in cells(book)]
    assert not [title for title in book.sheetnames if title.startswith("2")]


def test_french_changes_the_words_and_not_the_figures():
    result = written("selections")[0]
    with presented(Presentation("fr", "EUR", "thousands")):
        book = opened(workbook(result))
    assert book.sheetnames[1] == "Calculs"
    assert live_figures(book) == [(approx(figure), 0) for figure in figures_of(result)]


def cell_at(sheet, heading, row, column):
    """Find a cell by the labels of its row and column, in the first table after a heading."""
    top = next(cell.row for cell in sheet["A"] if cell.value == heading) + 1
    at = next(cell.column for cell in sheet[top] if cell.value == column)
    return sheet.cell(next(cell.row for cell in sheet["A"][top:] if cell.value == row), at)


OWN, SWITCHES = ("Development factors", "Your own factor, if any"), "Link ratios that count: 1 for yes, 0 for no"
# A run, the cells to change in its workbook, and the run that the workbook must then agree with.
EDITS = [
    ("plain", {("1 values", *OWN, "24–36"): 1.5}, lambda: reserves(RAA, factors={24: 1.5})),
    (
        "plain",
        {
            ("1 values", "Development factors", "Selected factor", "Tail"): 1.05,
            ("1 values", SWITCHES, "2002", "12–24"): 0,
        },
        lambda: reserves(RAA, tail=1.05, exclude=["2002:12"]),
    ),
    (
        "exponential",
        {("1 values", *OWN, "96–108"): 1.03},
        lambda: reserves(TAYLOR_ASHE, tail=Tail("exponential", from_age=24), factors={96: 1.03}),
    ),
    (
        "gluck",
        {("1 values", *OWN, "12–24"): 1.8},
        lambda: reserves(method="cape-cod", premium=PREMIUMS, decay=0.75, trend=0.03, factors={12: 1.8}),
    ),
    (
        "benktander",
        {("1 values", "Estimates", str(year), "Loss ratio"): 0.9 for year in range(2001, 2006)},
        lambda: reserves(method="benktander", iterations=3, premium=PREMIUMS, loss_ratio=0.9),
    ),
    (
        "no factor",
        {("1 values", *OWN, "12–24"): 2, ("1 values", *OWN, "24–36"): 1.5},
        lambda: reserves([[0, 0, 5, 6], [0, 0, 4], [0, 3], [2]], factors=[2, 1.5]),
    ),
    (
        "close",
        {
            ("1b fire, incurred", *OWN, "24–36"): 1.1,
            ("1 fire", "Weights", "2005", "Chain ladder on incurred"): 0.4,
            ("1 fire", "Weights", "2005", "BF on paid"): 0.6,
            ("2 water", "Selected ultimates", "2004", "Imposed, or event's projection"): 600,
            ("2 water", "Selected ultimates", "2004", "Floor at incurred: 1 or 0"): 1,
        },
        lambda: close(
            [FIRE | {"measure": "incurred", "factors": {"24": 1.1}}],
            [
                FIRE | {"origin": "2005", "weights": {"incurred": 0.4, "paid-bf": 0.6}},
                WATER | {"origin": "2004", "ultimate": 600, "floor_at_incurred": True},
            ],
        ),
    ),
]


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_recalculates_to_our_figures_before_and_after_edits(tmp_path):
    # openpyxl saves formulas without their values, so LibreOffice has to work every one out.
    for name in RUNS:
        opened(written(name)[1], values=False).save(tmp_path / f"{name}.xlsx")
    for number, (name, changes, _) in enumerate(EDITS):
        book = opened(written(name)[1], values=False)
        for (sheet, *place), value in changes.items():
            cell_at(book[sheet], *place).value = value
        book.save(tmp_path / f"{number}.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out"]
    subprocess.run([*convert, *tmp_path.glob("*.xlsx")], check=True, capture_output=True, timeout=600)

    for name in RUNS:
        recalculated = opened((tmp_path / "out" / f"{name}.xlsx").read_bytes())
        for cell in cells(opened(written(name)[1])):
            theirs = recalculated[cell.parent.title][cell.coordinate].value
            is_text = isinstance(cell.value, str)
            assert (theirs or "") == cell.value if is_text else theirs == approx(cell.value, rel=1e-9), (name, cell)
    for number, (name, _, rerun) in enumerate(EDITS):
        book, expected = opened((tmp_path / "out" / f"{number}.xlsx").read_bytes()), figures_of(rerun())
        if name == "no factor":  # the run had no total, so the first sheet has none
            assert cell_at(book["Workings"], "values", "Total of those estimated", "Reserve").value == approx(
                expected[0]
            )
            continue
        differences = [new - old for new, old in zip(expected, figures_of(written(name)[0]), strict=True)]
        assert all(differences)
        assert live_figures(book) == [
            (approx(a), approx(b, abs=1e-3)) for a, b in zip(expected, differences, strict=True)
        ]
