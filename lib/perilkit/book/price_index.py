"""A price index by year, quarter, month or date."""

import math
from collections.abc import Callable, Mapping

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import in_all, listed, phrase, quoted, warn
from perilkit.tables.dates import Period
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

Calendar = Callable[[pl.Series], Mapping[str, Period]]  # from labels to their periods; empty if they are none
_LONGEST_STEP_DAYS = 366
_SLACK_DAYS = 3  # the last month may be longer than the one before it
_STEEPEST_YEAR = 1.3


def read_price_index(table: Table, column: str | None = None, calendar: Calendar | None = None) -> pl.DataFrame:
    """Read an index as a row a period, in order: start and end, both included, and value.

    A plain date holds until the next one, and the last for as long as the one before it. `column` picks one of
    several indices. `calendar` dates the labels instead, for a caller whose years are not the civil ones.
    """
    period, value = _columns(table, column)
    frame = _periods(table, period, calendar).with_columns(table.read({"value": (value, Kind.NUMBER)})["value"])
    level = pl.col("value")
    table.refuse(frame.filter(pl.col("start").is_null(), level.is_not_null()), f"{period} is blank; fill it in")
    frame = frame.drop_nulls("start").sort("start", maintain_order=True)
    table.refuse(
        frame.filter(~pl.col("start").is_first_distinct()), "this period is given twice; keep one row a period"
    )
    table.refuse(frame.filter(level <= 0), f"{value} is not positive, as a price level must be; correct it")
    if calendar is None:
        frame = _held_until_next(frame)
    if not frame["value"].count():
        raise DataError(f"{table.name}: {value} is blank in every row; fill it in.")
    if (blank := frame.filter(level.is_null())).height:
        warn(
            phrase(
                "{place}: {column} is blank, so the period is left out{in_all}.",
                place=table.place(blank[ROW][0]),
                column=value,
                in_all=in_all(blank.height),
            )
        )
    frame = frame.drop_nulls("value")
    years = (pl.col("start").diff().dt.total_days() / 365).clip(1)
    if frame.select((level.log().diff().abs() > math.log(_STEEPEST_YEAR) * years + 1e-9).any()).item():
        warn(
            phrase(
                "{name}: {column} moves by over 30% in a year; it should hold price levels, not rates of change.",
                name=table.name,
                column=value,
            )
        )
    return frame.select("start", "end", "value")


def _columns(table: Table, column: str | None) -> tuple[str, str]:
    """Find the column of periods and that of values. Of two columns, any names will do."""
    period = table.columns[0]
    if "index_period" in table.options.columns or not table.plays(period, "index_period"):
        period = table.find("index_period") or period
    others = [name for name in table.columns if name != period]
    if value := column or (others[0] if len(others) == 1 else table.find("price_index")):
        return period, value
    raise DataError(
        f"{table.name} has {listed(table.columns, 25)}; give two columns, the period and then the index, or name the "
        "index with --col price_index=NAME."
    )


def _periods(table: Table, column: str, calendar: Calendar | None) -> pl.DataFrame:
    if calendar is None:
        return table.read({"start": (column, Kind.PERIOD_START), "end": (column, Kind.PERIOD_END)})
    frame = table.read({"label": (column, Kind.TEXT)})
    table.refuse(frame.filter(pl.col("label").is_null()), f"{column} is blank; fill it in")
    if not (periods := calendar(frame["label"])):
        raise DataError(f"{table.name}: {column} {quoted(frame['label'][0])} is not a date or period; correct it.")
    found = [periods[label] for label in frame["label"]]
    return frame.select(
        ROW, start=pl.Series([each.start for each in found]), end=pl.Series([each.end for each in found])
    )


def _held_until_next(frame: pl.DataFrame) -> pl.DataFrame:
    start = pl.col("start")
    days = start.diff(-1).dt.total_days().abs().forward_fill().fill_null(1).clip(1, _LONGEST_STEP_DAYS)
    slack = pl.when(start == start.max()).then(_SLACK_DAYS).otherwise(0)
    held = start + pl.duration(days=days - 1 + slack)
    return frame.with_columns(end=pl.when(start == pl.col("end")).then(held).otherwise("end"))
