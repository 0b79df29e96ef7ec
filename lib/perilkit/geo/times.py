"""The times of readings and events, in UTC wherever a file says how to get there."""

from datetime import time

import polars as pl

from perilkit.messages import note
from perilkit.tables.forms import Kind, time_of_day
from perilkit.tables.reader import Table

_OFFSET = r"(?i)\d[:h]\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*([+-])(\d\d):?(\d\d)?$"


def utc_offsets(text: pl.Series) -> pl.Series:
    """How far each time is ahead of UTC; 0 if it does not say."""
    parts = text.str.extract_groups(_OFFSET).struct.unnest()
    hours, minutes = (pl.col(name).cast(pl.Int64).fill_null(0) for name in "23")
    sign = pl.when(pl.col("1") == "-").then(-1).otherwise(1)
    return parts.select(pl.duration(minutes=sign * (60 * hours + minutes), time_unit="us")).to_series()


def in_utc(table: Table, column: str, written: pl.Series, text: pl.Series) -> pl.Series:
    """A column of midnights holds days, to which some export has added a zone: they stay the days they are."""
    if (written.dt.time() == time()).all() or not (offsets := utc_offsets(text)).cast(pl.Int64).abs().sum():
        return written
    note(f"{table.name}, column {column}: times that state their zone are converted to UTC.")
    return written - offsets


def read_moments(table: Table, column: str) -> tuple[pl.Series, pl.Series]:
    """The times as written, and their text."""
    # Asked for a datetime, the reader gives only the day of a column that is typed as one.
    frame = table.read({"day": (column, Kind.DATE), "text": (column, Kind.TEXT)})
    return frame["day"].cast(pl.Datetime("us")) + time_of_day(frame["text"]), frame["text"]


def reading_times(table: Table) -> pl.Series | None:
    day = next(filter(None, map(table.find, ("date", "day", "jour", "aaaammjj"))), None)
    clock = next(filter(None, map(table.find, ("time", "hour", "heure", "aaaammjjhh"))), None)
    if not (column := clock or day):
        return None
    text = table.read({"text": (column, Kind.TEXT)})["text"]
    if day and clock and text.str.contains(r"^\d{1,2}([:h][\d:]*\s*(Z|UTC|[+-][\d:]+)?)?$").all():
        days = table.read({"day": (day, Kind.DATE)})["day"].cast(pl.Datetime("us"))
        written = days + time_of_day(" " + text.str.replace(r"^(\d+)h?$", "${1}:00"))
    elif text.str.contains(r"^(19|20)\d{8}(\d\d){0,2}$").all():
        return text.str.pad_end(14, "0").str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
    else:
        written = read_moments(table, column)[0]
    return in_utc(table, column, written, text)
