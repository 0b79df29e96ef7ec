"""Reading rates of inflation and discount: a number, a price index or a yield curve."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perilkit.book.price_index import read_price_index
from perilkit.errors import UsageError
from perilkit.reserving.methods.inflation_and_discounting import (
    HIGHEST_RATE,
    Inflation,
    PriceIndex,
    YieldCurve,
    check_rate,
)
from perilkit.reserving.triangles.cells import Cells, refuse_blanks, require_calendar
from perilkit.reserving.triangles.labels import periods_in, whole_origins
from perilkit.reserving.triangles.periods import Unit, years_at
from perilkit.reserving.triangles.stack import TriangleStack
from perilkit.tables.dates import Period
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.tables.shares import read_rates

_LONGEST_MATURITY = 200  # years


def read_inflation(
    past: float | Data, future: float | Sequence[float] | None, stack: TriangleStack, year_end: int
) -> Inflation:
    """Read past inflation, as a rate or a price index, with the rates for the years ahead."""
    unit = require_calendar(stack.cells, "--inflation").unit
    rates = [] if future is None else [future] if isinstance(future, int | float) else future
    rates = tuple(check_rate("--future-inflation", rate) for rate in rates)
    if isinstance(past, int | float):
        return Inflation(check_rate("--inflation", past), rates or (past,))
    if not rates:
        raise UsageError("--inflation with an index needs --future-inflation, such as 0.02.")
    index = _read_index(as_table(past, "the index"), unit, year_end)
    index.check(stack)
    return Inflation(index, rates)


def read_discount(given: float | Data, cells: Cells) -> YieldCurve:
    """Read a yield curve. A single rate is a flat one."""
    require_calendar(cells, "--discount")
    if isinstance(given, int | float):
        return YieldCurve(np.zeros(1), np.array([check_rate("--discount", given)]))
    return _read_curve(as_table(given, "the yield curve"))


def read_periods(table: Table, labels: pl.Series, year_end: int) -> dict[str, Period]:
    """Return the whole period that each label stands for, or nothing if they are not periods."""
    [named] = periods_in(table.name, [labels.unique().sort().to_list()], year_end, table.options)
    return whole_origins(named)[0] if named else {}


def _read_index(table: Table, unit: Unit, year_end: int) -> PriceIndex:
    periods = read_price_index(table, calendar=lambda labels: read_periods(table, labels, year_end))
    start = np.array([years_at(day, unit, 0) for day in periods["start"]])
    end = np.array([years_at(day, unit, 1) for day in periods["end"]])
    logs = np.log(periods["value"].to_numpy())
    return PriceIndex(table.name, start, end, logs)


def _read_curve(table: Table) -> YieldCurve:
    """Read a table of maturities in years and spot rates."""
    maturity, rate = table.require("maturity"), table.require("spot_rate")
    frame = table.read({"years": (maturity, Kind.NUMBER)}).join(read_rates(table, rate), on=ROW, how="left")
    refuse_blanks(table, frame, "years", maturity)
    refuse_blanks(table, frame, "rate", rate)
    frame = frame.sort("years", ROW)
    years = pl.col("years")
    table.refuse(frame.filter(~years.is_first_distinct()), "this maturity is given twice; remove one of the rows")
    table.refuse(
        frame.filter(~years.is_between(0, _LONGEST_MATURITY)),
        f"{maturity} is not a number of years from 0 to {_LONGEST_MATURITY}; correct it",
    )
    table.refuse(
        frame.filter(pl.col("rate").abs() >= HIGHEST_RATE),
        f"{rate} is {HIGHEST_RATE:.0%} or more; for 2.5% write 0.025 or 2.5%",
    )
    rates = frame["rate"].to_numpy()
    check_rate(table.name, float(np.abs(rates).max()))
    return YieldCurve(frame["years"].to_numpy(), rates)
