"""Hail grids in tables: long (a row a cell and hour), wide (a column an hour) or a matrix an hour."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.book.times import DAY, clock_seconds, read_stamps, shown, stamp_in_name
from perilkit.errors import DataError
from perilkit.geo.columns import chosen_column, column_named, date_parts, whole_dates
from perilkit.geo.coordinates import check_coordinates
from perilkit.geo.hail.grid import Grid, Unit, unit_in, warn_of_missing, with_sizes_in_cm
from perilkit.messages import listed, note, quoted
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

Wanted = dict[str, tuple[str, Kind]]
_SIZE_WORDS = re.compile(r"hail|grel|mesh|mzc|size|diam|taille")
_LARGEST_FLAGGED_ID = 10_000_000
_DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d\d|^(19|20)\d{6}")


class _BatchSummary(NamedTuple):
    """What is kept of a batch."""

    hail: pl.DataFrame
    places: pl.DataFrame
    times: pl.DataFrame  # the columns that date a row, with rows and the first ROW
    missing: int


def read_grid_table(table: Table, unit: Unit | None) -> Grid:
    """Tell a table's layout from its columns, and read it."""
    if (size := size_column(table)) and (time_columns(table) or not _hours(table)):
        return _long(table, size, unit)
    if _hours(table) and (table.find("cell_id") or table.find("lon")):
        return _wide(table, unit)
    if len(longitudes := _longitudes(table)) >= max(2, len(table.columns) - 2):
        return _matrix(table, longitudes, unit)
    raise DataError(
        f"{table.name} has no column 'hail_cm', nor a column an hour; it has {listed(table.columns, 25)}; "
        "name one with --col hail_cm=NAME."
    )


def size_column(table: Table) -> str | None:
    """Return the column of hail sizes, if only one can be it."""
    if found := table.find("hail_cm"):
        return found
    likely = [name for name in table.columns if _SIZE_WORDS.search(plain(name))]
    likely = [name for name in likely if unit_in(name)] or likely
    return likely[0] if len(likely) == 1 and "hail_cm" not in table.options.columns else None


def _hours(table: Table) -> list[str]:
    """Return the columns whose headings are times."""
    clocks = clock_seconds(pl.Series(table.columns))
    return [name for name, clock in zip(table.columns, clocks, strict=True) if clock is not None or _DATED.search(name)]


def _longitudes(table: Table) -> dict[str, float]:
    numbers = [name for name in table.columns[1:] if re.fullmatch(r"-?\d{1,3}([.,]\d+)?", name)]
    return {name: float(name.replace(",", ".")) for name in numbers}


def _as_stored(table: Table, column: str, otherwise: Kind) -> tuple[str, Kind]:
    """Return how to read a column.

    Parquet's own numbers and times are taken as they are, which saves a pass over the file.
    """
    is_typed = bool(table.sources) and all(source.format == "parquet" for source in table.sources)
    types = {scan_parquet(source.path).collect_schema().get(column) for source in table.sources if is_typed}
    kind = types.pop() if len(types) == 1 else None
    is_ready = kind is not None and (
        kind.is_float() if otherwise is Kind.NUMBER else kind.is_integer() or kind in (pl.Date, pl.Datetime)
    )
    return column, Kind.INFERRED if is_ready else otherwise


def _place_columns(table: Table) -> Wanted:
    wanted = {}
    if cell := table.find("cell_id"):
        wanted["cell_id"] = _as_stored(table, cell, Kind.TEXT)
    if not cell or (table.find("lat") and table.find("lon")):
        if not (table.find("lat") or table.find("lon")):
            table.require("cell_id")
        wanted |= {role: _as_stored(table, table.require(role), Kind.NUMBER) for role in ("lat", "lon")}
    return wanted


def time_columns(table: Table) -> dict[str, str]:
    """Return the columns that date a row: `time`, and `day` where the date has a column of its own.

    `year` and `month` come with a day that may be only the day of the month.
    """
    time = chosen_column(table, "time") or column_named(
        table, "time", "datetime", "date time", "timestamp", "valid time", "validdate", "date heure", "horodatage"
    )
    day, parts = _day_column(table), date_parts(table)
    if not time and (day is None or day == parts.get("day")):
        time = column_named(table, "start time", "begin time", "event time", "time utc", "date utc", "date debut")
    found = {"day": day, "time": time or column_named(table, "hour", "heure")}
    if parts and day == parts["day"]:
        found |= parts
    elif not found["time"]:
        found = {"time": day}
    return {alias: name for alias, name in found.items() if name}


def _day_column(table: Table) -> str | None:
    return chosen_column(table, "date") or column_named(table, "date", "day", "jour")


def stamps_of(table: Table, times: pl.DataFrame) -> tuple[pl.Series, bool]:
    """Return each row's stamp, and whether it has a date.

    The date comes with the time, or from `day` or the file's name.
    """
    clock = pl.repeat(0, times.height, dtype=pl.Int64, eager=True)
    if "time" in times.columns:
        if times["time"].dtype.is_temporal():
            return read_stamps(table, times["time"], times[ROW]), True
        clock = clock_seconds(times["time"].cast(pl.String))
        if clock.null_count() > times["time"].null_count():
            return read_stamps(table, times["time"], times[ROW]), True
    if "day" in times.columns:
        return read_stamps(table, whole_dates(times), times[ROW]) + clock, True
    files = times.select(table.places(pl.col(ROW))["file"]).to_series()
    days = {name: stamp_in_name(name) for name in files.unique()}
    if undated := [name for name, day in days.items() if day is None]:
        if len(days) > 1:
            raise DataError(f"{min(undated)} has no date in its rows or its name; name it like hail_2024-06-01T15.")
        return clock, False
    in_names = files.replace_strict(days, return_dtype=pl.Int64)
    return (in_names // DAY * DAY if "time" in times.columns else in_names) + clock, True


def _long(table: Table, size: str, unit: Unit | None) -> Grid:
    if size != "hail_cm":
        note(f"{table.name}: column {size} is taken as the hail size.")
    places = _place_columns(table)
    times = {alias: _as_stored(table, name, Kind.RAW_TEXT) for alias, name in time_columns(table).items()}
    wanted = places | times | {"size": _as_stored(table, size, Kind.NUMBER)}
    stated = unit_in(size) or ("mm" if re.match("meshs|mzc", plain(size)) else None)
    return _gather(table, wanted, lambda batch: batch, stated, unit)


def _wide(table: Table, unit: Unit | None) -> Grid:
    places, hours = _place_columns(table), _hours(table)
    day = _day_column(table)
    fixed = places | ({"day": (day, Kind.RAW_TEXT)} if day else {})
    if unused := [name for name in table.columns if name not in [*hours, *(column for column, _ in fixed.values())]]:
        note(f"{table.name} is read as a column an hour; not taken as hours: {listed(unused)}.")

    def lengthen(batch: pl.DataFrame) -> pl.DataFrame:
        return batch.unpivot(hours, index=[*fixed, ROW], variable_name="time", value_name="size")

    return _gather(table, fixed | {name: (name, Kind.NUMBER) for name in hours}, lengthen, None, unit)


def _matrix(table: Table, longitudes: dict[str, float], unit: Unit | None) -> Grid:
    times = time_columns(table)
    others = [name for name in table.columns if name not in longitudes and name not in times.values()]
    if len(others) != 1:
        raise DataError(f"{table.name}: a matrix has one column of latitudes, then a column a longitude; check it.")
    fixed = {"lat": (others[0], Kind.NUMBER)} | {alias: (name, Kind.RAW_TEXT) for alias, name in times.items()}

    def lengthen(batch: pl.DataFrame) -> pl.DataFrame:
        long = batch.unpivot(list(longitudes), index=[*fixed, ROW], variable_name="lon", value_name="size")
        return long.with_columns(pl.col("lon").replace_strict(longitudes, return_dtype=pl.Float64))

    return _gather(table, fixed | {name: (name, Kind.NUMBER) for name in longitudes}, lengthen, None, unit)


def _distinct(places: pl.DataFrame) -> pl.DataFrame:
    """Return the distinct places.

    Cells numbered closely are ticked off in an array, which is several times quicker than hashing them.
    """
    if places.width == 1 and places.dtypes[0].is_integer():
        ids = places.to_series().to_numpy()
        if ids.min() >= 0 and ids.max() < _LARGEST_FLAGGED_ID:
            is_seen = np.zeros(int(ids.max()) + 1, bool)
            is_seen[ids] = True
            return pl.DataFrame({places.columns[0]: np.flatnonzero(is_seen).astype(ids.dtype)})
    return places.unique()


def _reduce(table: Table, long: pl.DataFrame) -> _BatchSummary:
    """Check a batch in long form, and keep its hail, places and times."""
    keys = [name for name in ("cell_id", "lat", "lon") if name in long.columns]
    dating = [name for name in ("year", "month", "day", "time") if name in long.columns]
    for name in [*keys, *dating]:
        if long[name].has_nulls():
            table.refuse(long.filter(pl.col(name).is_null()), f"{name} is blank; fill it, or remove the row")
    if "lat" in keys:
        check_coordinates(table, long)
    size = long["size"].cast(pl.Float64)
    if len(dating) == 1:  # times mostly come in runs
        runs = long[dating[0]].rle().struct.unnest()
        firsts = long[ROW].gather(runs["len"].cum_sum() - runs["len"])
        times = pl.DataFrame({dating[0]: runs["value"], "rows": runs["len"], ROW: firsts})
    else:
        times = long.select(*dating, pl.lit(1, pl.UInt32).alias("rows"), ROW)
    times = times.group_by(*dating, pl.lit(0).alias("all")).agg(pl.col("rows").sum(), pl.col(ROW).min()).drop("all")
    hail = long.with_columns(size)[(size > 0).arg_true()]
    return _BatchSummary(hail, _distinct(long.select(keys)), times, size.null_count() + int((size < 0).sum()))


def _gather(
    table: Table,
    wanted: Wanted,
    lengthen: Callable[[pl.DataFrame], pl.DataFrame],
    stated: str | None,
    unit: Unit | None,
) -> Grid:
    """Read the table into a grid. `lengthen` turns a batch into a row a cell and time."""
    parts = table.map_batches(wanted, lambda batch: _reduce(table, lengthen(batch)))
    counts = pl.concat(part.times for part in parts).sort(ROW)
    hail = pl.concat([part.hail for part in parts], rechunk=True)
    both = pl.concat([counts.drop("rows"), hail.select(counts.drop("rows").columns)])
    stamps, is_dated = stamps_of(table, both)
    table.refuse(both.filter(stamps.is_null()), "the time is blank; fill it, or remove the row")
    counts = counts.with_columns(stamp=stamps[: counts.height]).group_by("stamp").agg(pl.col("rows").cast(int).sum())
    places = _distinct(pl.concat(part.places for part in parts))
    places = places.sort(places.columns)
    hail = hail.with_columns(stamp=stamps[both.height - hail.height :]).join(
        places.with_row_index("place"), on=places.columns, maintain_order="left"
    )
    _check_repeats(table, hail, places, counts)
    values = int(counts["rows"].sum())
    warn_of_missing(table.name, sum(part.missing for part in parts), values)
    is_any_dry = hail.height < values
    hail = with_sizes_in_cm(hail, table.name, stated, unit, table.place)
    return Grid(table.name, places, hail.select("place", "stamp", "size"), counts.sort("stamp"), is_any_dry, is_dated)


def _check_repeats(table: Table, hail: pl.DataFrame, places: pl.DataFrame, counts: pl.DataFrame) -> None:
    remedy = "keep one row for each cell and time, or name the column of times with --col time=NAME"
    pairs = hail["stamp"].cast(pl.Int64) * (places.height + 1) + hail["place"]
    if pairs.n_unique() < hail.height:
        table.refuse(hail.filter(~pairs.is_first_distinct()), f"this cell and time came before; {remedy}")
    if (crowded := counts.filter(pl.col("rows") > places.height)).height:
        stamp, rows = crowded.sort("stamp").row(0)
        raise DataError(f"{table.name} has {rows:,} values for {places.height:,} cells at {shown(stamp)}; {remedy}.")
    if places.width == 3 and (moved := places.filter(pl.col("cell_id").is_duplicated())).height:
        raise DataError(f"{table.name}: cell {quoted(moved['cell_id'][0])} has several positions; give it one.")
