"""Times of day in files: as they are written, and in UTC wherever a file says how to get there.

A stamp is a time as whole seconds since 1970, in UTC.
"""

import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

import polars as pl

from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, tidy_text, time_of_day
from perilkit.tables.reader import Table

HOUR, DAY = 3600, 86400  # in seconds
REST_OF_DAY = timedelta(days=1, microseconds=-1)
_EPOCH = datetime(1970, 1, 1)
_MINUTES_A_DAY = 1440
_OFFSET = r"(?i)\d[:h]\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*([+-])(\d\d):?(\d\d)?$"
_COMPACT_DAY = r"^((?:19|20)\d\d)(\d\d)(\d\d)T?"
_SHORT_FORMS = {
    _COMPACT_DAY + r"(\d\d)Z?$": "$1-$2-$3 $4:00",
    _COMPACT_DAY + r"(\d\d)(\d\d)Z?$": "$1-$2-$3 $4:$5",
    _COMPACT_DAY + r"(\d\d)(\d\d)(\d\d)Z?$": "$1-$2-$3 $4:$5:$6",
    r"^(\d[\d/.-]{7,9})[T ](\d\d?)[hHZ]?$": "$1 $2:00",
}
_IN_A_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?:[-_T ]?(\d\d)(?:[-_:h]?(\d\d)(?:[-_:]?\d\d)?)?)?(?!\d)"
)


def seconds(when: date) -> int:
    """Return the stamp of a time, or of the start of a day."""
    when = when if isinstance(when, datetime) else datetime.combine(when, time())
    return round((when - _EPOCH).total_seconds())


def moment(stamp: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(stamp))


def shown(stamp: int) -> str:
    return moment(stamp).isoformat(" ", "minutes").removesuffix(" 00:00")


def as_moments(stamps: pl.Series) -> pl.Series:
    return (stamps * 1_000_000).cast(pl.Datetime("us"))


def utc_offsets(text: pl.Series) -> pl.Series:
    """Return how far each time is ahead of UTC; 0 if it does not say."""
    parts = text.str.extract_groups(_OFFSET).struct.unnest()
    hours, minutes = (pl.col(name).cast(pl.Int64).fill_null(0) for name in "23")
    sign = pl.when(pl.col("1") == "-").then(-1).otherwise(1)
    return parts.select(pl.duration(minutes=sign * (60 * hours + minutes), time_unit="us")).to_series()


def read_times(table: Table, column: str) -> pl.DataFrame:
    """Read a column of dates or times: `written`, its `offset` from UTC, and whether it `has_clock`."""
    cells = table.read({"text": (column, Kind.TEXT)})
    distinct = _distinct(cells["text"], cells[ROW])
    if (distinct["text"] == distinct["raw"]).all():
        # Read in place, the file's other columns can show whether the day or the month comes first.
        days = table.read({"day": (column, Kind.DATE_OF_INSTANT)})["day"]
        return _with_clock(days, cells["text"])
    times = _with_clock(_days(table, distinct, column), distinct["text"]).with_columns(distinct["raw"])
    return cells.select(raw="text").join(times, on="raw", how="left", maintain_order="left").drop("raw")


def read_stamps(table: Table, values: pl.Series, rows: pl.Series) -> pl.Series:
    """Turn values already read from `rows` of the table into stamps. An offset such as +02:00 is taken off."""
    if values.dtype.is_temporal():
        return values.dt.epoch("s")
    if (distinct := _distinct(values, rows)).is_empty():
        return pl.repeat(None, values.len(), dtype=pl.Int64, eager=True)
    bare = distinct.filter(pl.col("text").str.contains(r"^\d{1,4}$"))
    table.refuse(
        bare,
        "the time {} has no date; write it as 2024-06-01 15:00, or name the column of dates with --col time=NAME",
        "text",
    )
    times = _with_clock(_days(table, distinct, "time"), distinct["text"])
    stamps = (times["written"] - times["offset"]).dt.epoch("s")
    return values.replace_strict(distinct["raw"], stamps, default=None, return_dtype=pl.Int64)


def clock_seconds(text: pl.Series) -> pl.Series:
    """Return the time of day in 15:00, 15h, h15, 15 or 1500; null for anything else."""
    parts = text.str.strip_chars().str.extract_groups(r"(?i)^(?:h_?)?(\d{1,2}?)(?:h|[:h]?(\d\d)(?::\d\d)?)?$")
    hours, minutes = (part.cast(pl.Int64) for part in parts.struct.unnest())
    clock = hours * HOUR + minutes.fill_null(0) * 60
    return clock.set(((clock > DAY) | (minutes > 59)).fill_null(False), None)


def stamp_in_name(name: str) -> int | None:
    """Return the stamp in a file's name, such as mesh_20220604_1500.tif."""
    for match in _IN_A_NAME.finditer(Path(name).name):
        year, month, day, hour, minute = (int(part or 0) for part in match.groups())
        try:
            return seconds(datetime(year, month, day, hour, minute))
        except ValueError:
            continue
    return None


def _distinct(values: pl.Series, rows: pl.Series) -> pl.DataFrame:
    """Return each `raw` value once, with its first ROW and its `text`, in which 2022060415 is spelt out."""
    firsts = pl.DataFrame({"raw": values, ROW: rows}).drop_nulls().unique("raw", keep="first", maintain_order=True)
    text = tidy_text(firsts["raw"])
    for short, spelt_out in _SHORT_FORMS.items():
        text = text.str.replace(short, spelt_out)
    return firsts.with_columns(text=text)


def _days(table: Table, distinct: pl.DataFrame, column: str) -> pl.Series:
    part = table.subset(distinct.select(pl.col("text").alias(column), ROW))
    part.options = replace(table.options, keep_totals=True)
    return part.read({"day": (column, Kind.DATE_OF_INSTANT)})["day"]


def _with_clock(days: pl.Series, text: pl.Series) -> pl.DataFrame:
    # A spreadsheet's serial number holds the time as a fraction of the day.
    fraction = ("0." + text.str.extract(r"^\d{5}[.,](\d+)$")).cast(pl.Float64).fill_null(0)
    minutes = (fraction * _MINUTES_A_DAY).round().cast(pl.Int64)
    return pl.select(
        written=days.cast(pl.Datetime("us")) + time_of_day(text) + pl.duration(minutes=pl.lit(minutes), time_unit="us"),
        offset=utc_offsets(text),
        has_clock=text.str.contains(r"\d[:h]\d\d") | (minutes > 0),
    )
