"""Observers' reports of hail, as ESWD, SPC and NOAA publish them or in a plain table."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from perilkit.book.events import HAIL
from perilkit.book.times import HOUR, clock_seconds, read_stamps
from perilkit.errors import DataError, UsageError
from perilkit.geo.columns import column_named
from perilkit.geo.coordinates import check_coordinates
from perilkit.geo.hail.grid import LARGEST_CM, Unit, choose_unit, in_cm, unit_in
from perilkit.geo.hail.grid_tables import size_column, stamps_of, time_columns
from perilkit.messages import counted, note, phrase
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

Quality = Literal["QC0", "QC0+", "QC1", "QC2"]
_QUALITIES = ["QC0", "QC0+", "QC1", "QC2"]
_HAS_OFFSET = r":\d\d(\.\d+)?\s*(Z|[+-]\d\d(:?\d\d)?)$"
# Hours from UTC. The Storm Prediction Center writes 3 for Central Standard Time and 9 for UTC.
_ZONES = {"3": -6, "9": 0, "UTC": 0, "GMT": 0, "Z": 0, "AST": -4, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
_ZONES |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "HST": -10, "SST": -11, "CET": 1, "CEST": 2}


def is_published_list(table: Table) -> bool:
    """Tell whether a table has the columns of ESWD's, SPC's or NOAA's reports."""
    return bool(column_named(table, "slat", "begin lat", "max hail diameter", "qc level"))


def read_reports(
    table: Table, quality: Quality | None, unit: Unit | None = None, *, needs_time: bool = True
) -> pl.DataFrame:
    """Read observers' reports: stamp (UTC), lat, lon, hail_cm and ROW, and commune if the file has it."""
    zone = column_named(table, "cz timezone", "tz", "timezone", "time zone")
    inches = column_named(table, "mag") or (
        column_named(table, "magnitude") if column_named(table, "begin lat") else None
    )
    chosen = table.find("hail_cm") if "hail_cm" in table.options.columns else None
    size = chosen or inches or column_named(table, "max hail diameter") or size_column(table)
    texts = {
        "zone": zone,
        "kind": column_named(table, "type event", "event type"),
        "quality": column_named(table, "qc level"),
    }
    dating = _dating(table) or ({"time": table.require("time")} if needs_time else {})
    texts |= dating | {"commune": table.find("insee") or column_named(table, "commune")}
    wanted = {alias: (name, Kind.TEXT) for alias, name in texts.items() if name}
    wanted["lat"] = (column_named(table, "slat", "begin lat") or table.require("lat"), Kind.NUMBER)
    wanted["lon"] = (column_named(table, "slon", "begin lon") or table.require("lon"), Kind.NUMBER)
    frame = table.read(wanted | ({"size": (size, Kind.NUMBER)} if size else {}))
    check_coordinates(table, frame)
    if quality and "quality" not in wanted:
        raise UsageError(f"--min-quality needs a column QC_LEVEL, which {table.name} lacks; drop it.")
    frame = frame.with_columns(
        stamp=_in_utc(table, frame) if dating else pl.lit(None, pl.Int64), hail_cm=pl.lit(None, pl.Float64)
    )
    if "kind" in wanted:
        frame = keep_rows(table, frame, pl.col("kind").str.contains(HAIL), "of other kinds than hail")
    if "quality" in wanted:
        level = pl.col("quality").str.to_uppercase()
        table.refuse(frame.filter(~level.is_in(_QUALITIES)), "{} is no quality level; write QC0 to QC2", "quality")
        least = quality or "QC0+"
        is_trusted = level.fill_null("QC0").is_in(_QUALITIES[_QUALITIES.index(least) :])
        frame = keep_rows(table, frame, is_trusted, f"below quality {least} (--min-quality)")
    is_placed = pl.all_horizontal(pl.col("lat", "lon", *["stamp"] * bool(dating)).is_not_null()) & (pl.col("lat") != 0)
    frame = keep_rows(table, frame, is_placed, "with no time or position")
    if size and (frame["size"] > 0).any():
        sizes = frame["size"].to_numpy()
        stated = (
            "in" if size == inches else unit_in(size) or ("cm" if column_named(table, "max hail diameter") else None)
        )
        read_as = choose_unit(
            phrase("{name}, column {column}", name=table.name, column=size) + ",", stated, unit, np.nanmax(sizes)
        )
        frame = frame.with_columns(hail_cm=pl.Series(in_cm(sizes, read_as)).fill_nan(None).replace(0, None))
        too_large = frame.filter(pl.col("hail_cm") > LARGEST_CM)
        table.refuse(too_large, f"no hailstone measures {{}} {read_as}; correct it, or the column's name", "size")
    return frame.select("stamp", "lat", "lon", "hail_cm", pl.col("^commune$"), ROW)


def _dating(table: Table) -> dict[str, str | None]:
    """Return the columns that date a report."""
    if column_named(table, "begin time") and column_named(table, "begin date", "begin yearmonth"):
        names = {"day": "begin date", "month": "begin yearmonth", "day_of_month": "begin day", "hhmm": "begin time"}
        return {alias: column_named(table, name) for alias, name in names.items()}
    found = {"time": time} if (time := column_named(table, "time event", "begin date time")) else time_columns(table)
    return {**found}


def _in_utc(table: Table, frame: pl.DataFrame) -> pl.Series:
    if "hhmm" in frame.columns:
        day = pl.col("day") if "day" in frame.columns else pl.col("month") + pl.col("day_of_month").str.zfill(2)
        american = table.subset(frame)
        american.options = replace(american.options, date_order=table.options.date_order or "month-first")
        clock = clock_seconds(frame["hhmm"].str.zfill(4))
        table.refuse(frame.filter(clock.is_null() & pl.col("hhmm").is_not_null()), "{} is no time; correct it", "hhmm")
        stamps = read_stamps(american, frame.select(day).to_series(), frame[ROW]) + clock
    else:
        stamps, is_dated = stamps_of(table, frame.select(pl.col("^(year|month|day|time)$"), ROW))
        if not is_dated:
            raise DataError(f"{table.name} has times but no dates; add a column date.")
    if "zone" not in frame.columns:
        return stamps
    zone = frame["zone"].str.to_uppercase()
    hours = zone.str.extract(r"^[A-Z]+([+-]?\d\d?)$").cast(pl.Int64)
    hours = hours.fill_null(zone.replace_strict(_ZONES, default=None, return_dtype=pl.Int64))
    table.refuse(frame.filter(hours.is_null()), "the time zone {} is unknown; write it like CST-6 or UTC+2", "zone")
    if "time" in frame.columns:
        hours = hours * ~frame["time"].str.contains(_HAS_OFFSET).fill_null(False)
    note(f"{table.name}: times are moved to UTC from the zone of each report.")
    return stamps - hours * HOUR


def keep_rows(table: Table, frame: pl.DataFrame, is_kept: pl.Expr, otherwise: str) -> pl.DataFrame:
    """Keep some rows, with a note that the others are `otherwise`."""
    if (others := frame.filter(~is_kept.fill_null(False))).height:
        note(f"Left out {counted(others.height, 'row')} {otherwise}; the first is {table.place(others[ROW][0])}.")
    return frame.filter(is_kept)
