"""Time stamps, as whole seconds since 1970 in UTC."""

import re
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilkit.hail.columns import refuse
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, tidy_text
from perilkit.tables.reader import Table

Integers = NDArray[np.int64]
HOUR, DAY = 3600, 86400
_EPOCH = datetime(1970, 1, 1)
_OFFSET = r":\d\d(?:\.\d+)?\s*([+-])(\d\d):?(\d\d)?$"
_IN_A_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?:[-_T ]?(\d\d)(?:[-_:h]?(\d\d)(?:[-_:]?\d\d)?)?)?(?!\d)"
)


def seconds(moment: date) -> int:
    moment = moment if isinstance(moment, datetime) else datetime(moment.year, moment.month, moment.day)
    return round((moment - _EPOCH).total_seconds())


def moment(stamp: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(stamp))


def shown(stamp: int) -> str:
    return moment(stamp).isoformat(" ", "minutes").removesuffix(" 00:00")


def as_moments(stamps: pl.Series) -> pl.Series:
    return (stamps * 1_000_000).cast(pl.Datetime("us"))


def read_stamps(table: Table, values: pl.Series, rows: pl.Series) -> pl.Series:
    """A column's stamps, each distinct text being read once. An offset such as +02:00 is taken off."""
    if values.dtype.is_temporal():
        return values.dt.epoch("s")
    firsts = pl.DataFrame({"raw": values, ROW: rows}).drop_nulls().unique("raw", keep="first", maintain_order=True)
    if firsts.is_empty():
        return pl.repeat(None, values.len(), dtype=pl.Int64, eager=True)
    text = tidy_text(firsts["raw"])
    for pattern, plainly in (
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)T?(\d\d)Z?$", "$1-$2-$3 $4:00"),
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)?Z?$", "$1-$2-$3 $4:$5"),
        (r"^(.{8,10})[T ](\d\d?)[hHZ]?$", "$1 $2:00"),
    ):
        text = text.str.replace(pattern, plainly)
    bare = firsts.filter(text.str.contains(r"^\d{1,4}$"))
    refuse(table, bare, "the time {} has no date; write it as 2024-06-01 15:00", "raw")
    part = table.subset(pl.DataFrame({"time": text, ROW: firsts[ROW]}))
    part.options = replace(part.options, date_order=table.options.date_order)
    with_times = part.read({"day": ("time", Kind.DATE), "clock": ("time", Kind.TIME)})
    sign, hours, minutes = text.str.extract_groups(_OFFSET).struct.unnest()
    offset = (hours.cast(pl.Int64) * HOUR + minutes.cast(pl.Int64).fill_null(0) * 60) * (sign + "1").cast(pl.Int64)
    # A spreadsheet's serial number holds the time as a fraction of the day.
    fraction = ("0." + text.str.extract(r"^\d{5}[.,](\d+)$")).cast(pl.Float64).fill_null(0)
    clock = with_times["clock"] // 1_000_000 + (fraction * 1440).round().cast(pl.Int64) * 60
    stamps = with_times["day"].dt.epoch("s") + clock - offset.fill_null(0)
    return values.replace_strict(firsts["raw"], stamps, default=None, return_dtype=pl.Int64)


def clock_seconds(text: pl.Series) -> pl.Series:
    """The time of day in 15:00, 15h, h15, 15 or 1500; null for anything else."""
    parts = text.str.strip_chars().str.extract_groups(r"(?i)^(?:h_?)?(\d{1,2}?)(?:h|[:h]?(\d\d)(?::\d\d)?)?$")
    hours, minutes = (part.cast(pl.Int64) for part in parts.struct.unnest())
    clock = hours * HOUR + minutes.fill_null(0) * 60
    return clock.set(((clock > DAY) | (minutes > 59)).fill_null(False), None)


def stamp_in_name(name: str) -> int | None:
    """The date and time in a file's name, such as mesh_20220604_1500.tif."""
    for match in _IN_A_NAME.finditer(Path(name).name):
        year, month, day, hour, minute = (int(part or 0) for part in match.groups())
        try:
            return seconds(datetime(year, month, day, hour, minute))
        except ValueError:
            continue
    return None
