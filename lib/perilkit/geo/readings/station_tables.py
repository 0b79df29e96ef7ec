"""Station readings and scattered points, Météo-France's SYNOP files included, as one tidy table."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import polars as pl

from perilkit.book.events import event_column
from perilkit.book.places import code_key
from perilkit.errors import DataError
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.measures import (
    GUST,
    MEASURES,
    RAIN,
    REFERENCE_HEIGHT_M,
    Measure,
    check_gusts,
    measured_column,
    split_unit,
    to_reference_height,
    unit_factor,
)
from perilkit.geo.readings.meteo_france import read_values, warn_of_short_gusts
from perilkit.geo.readings.reading_times import reading_times
from perilkit.geo.settings import FootprintSettings
from perilkit.messages import counted, in_all, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW, TypedFile
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_TRACE_MM = -0.1  # SYNOP's code for rain too slight to measure
_HIGHEST_MAST_M = 150


@dataclass(frozen=True)
class Readings:
    """A row for each reading, in the measure's own unit and, for gusts, at 10 m."""

    name: str
    measure: Measure
    frame: pl.DataFrame  # station, lat, lon, value (or null), is_doubtful, and perhaps time, event_id and member
    remedy: str  # where there is no value


def read_readings(table: Table, stations: Table | None, settings: FootprintSettings) -> Readings:
    """Read the gusts or the rain of a table, place each at its station, and blank impossible values."""
    is_headerless = len(table.columns) == 2 and all(re.fullmatch(r"\d+(\.\d+)?", name) for name in table.columns)
    stated = None
    if is_headerless:
        settings.refuse("to a file without a header", "variable")
        measure, column, frame = MEASURES[settings.measure or "gust"], "2", _headerless(table)
    else:
        measure, column = measured(table, settings)
        table, stated = _without_row_of_units(table, column)
        if stated and settings.variable and not settings.measure and RAIN.knows(stated):
            measure = RAIN
        frame = _with_header(table, measure, column, is_alone=bool(settings.variable))
    what = phrase("{name}, column {column}", name=table.name, column=column)
    named = split_unit(column, measure)[1]
    factor = unit_factor(measure, what, stated or named, settings.units)
    if stated and named and unit_factor(measure, what, named, None) != factor:
        raise DataError(f"{what} is in {named} by its name, and in {stated} by the row below; mend either.")
    frame = _with_positions(frame.with_columns(pl.col("value") * factor), table, stations, has_id=is_headerless)
    if measure is RAIN:
        settings.refuse("to rain", "gust_factor", "height", "alpha", "drop_spikes")
        frame = frame.with_columns(pl.col("value").replace(_TRACE_MM, 0))
    else:
        frame = frame.with_columns(pl.col("value") * (settings.gust_factor or 1) * _height_factor(frame, settings))
        check_gusts(frame["value"].to_numpy(), what, factor)
    frame = _without_impossible(frame, table, measure, factor)
    has_mean = (
        measure is GUST and not is_headerless and not settings.gust_factor and measured_column(table, GUST, "mean_wind")
    )
    remedy = phrase(
        "use a gridded footprint, or scale the mean wind with --gust-factor" if has_mean else "use other readings"
    )
    return Readings(table.name, measure, _totalled_once(frame, table) if measure.is_total else frame, remedy)


def measured(table: Table, settings: FootprintSettings) -> tuple[Measure, str]:
    """Decide what the table measures, and in which column."""
    measures = [MEASURES[settings.measure]] if settings.measure else [GUST, RAIN]
    if settings.variable:
        column = table.require(settings.variable)
        units = split_unit(column, GUST)[1] or split_unit(column, RAIN)[1] or settings.units
        return next((each for each in measures if each.knows(units)), measures[0]), column
    if settings.gust_factor:
        if found := measured_column(table, GUST, "mean_wind"):
            return measures[0], found
        raise DataError(f"{table.name} has no mean wind for --gust-factor to scale; name it with --variable.")
    for measure in measures:
        if found := measured_column(table, measure):
            return measure, found
    remedy = "name it with --variable, or give --measure hail for hail"
    if measures[0] is GUST and (mean := measured_column(table, GUST, "mean_wind")):
        remedy = f"if {mean} is a mean wind, give --gust-factor, and if it is a gust, --variable {mean}"
    names = " or ".join(each.name for each in measures)
    raise DataError(f"{table.name} has no column of {names}; it has {listed(table.columns, 25)}; {remedy}.")


def _headerless(table: Table) -> pl.DataFrame:
    """Read a point's number and its value, from a file whose first row was taken for names."""
    point, value = table.columns
    note(f"{table.name} has no header: its columns are taken as a point's number and its value.")
    frame = table.read({"station": (point, Kind.TEXT), "value": (value, Kind.NUMBER)})
    first = pl.DataFrame([(point, float(value), 1)], frame.schema, orient="row")
    return pl.concat([first, frame]).with_columns(is_doubtful=False)


def _with_header(table: Table, measure: Measure, column: str, *, is_alone: bool) -> pl.DataFrame:
    """Read value and is_doubtful, and whichever of station, time, event_id and member the table has."""
    keys = {"station": table.find("station"), "event_id": event_column(table), "member": table.find("member")}
    wanted = {name: (found, Kind.TEXT) for name, found in keys.items() if found}
    frame = table.read(wanted or {"value": (column, Kind.RAW_TEXT)})
    frame = frame.with_columns(read_values(table, column, is_alone=is_alone))
    if (times := reading_times(table, must_vary=measure.is_total and not keys["event_id"])) is not None:
        frame = frame.with_columns(time=times)
    warn_of_short_gusts(table, column, frame)
    for name in ("time", "event_id", "member"):
        if name in frame.columns:
            table.refuse(
                frame.filter(pl.col(name).is_null(), pl.col("value").is_not_null()), f"the {name} is blank; fill it in"
            )
    return frame


def _positions(table: Table) -> dict[str, pl.Series]:
    """Read each row's lat and lon, and its sensor's height if there is one."""
    lat, lon = read_coordinates(table)
    sites = {"lat": pl.Series(lat, nan_to_null=True), "lon": pl.Series(lon, nan_to_null=True)}
    if table.find("sensor_height"):
        heights = table.read({"height": (table.require("sensor_height"), Kind.NUMBER)})
        bad = heights.filter(~pl.col("height").is_between(1, _HIGHEST_MAST_M))
        table.refuse(
            bad, "{} m is no sensor's height above the ground; if the column is an altitude, call it so", "height"
        )
        sites["height"] = heights["height"]
    return sites


def _with_positions(frame: pl.DataFrame, table: Table, stations: Table | None, *, has_id: bool) -> pl.DataFrame:
    """Add each reading's position, from its own row or from `stations`, and leave out those with none."""
    if stations is None:
        if not has_coordinates(table):
            raise DataError(f"{table.name} has no lat and lon; give the stations' coordinates with --stations FILE.")
        frame = frame.with_columns(**_positions(table))
        names = frame.select("lat", "lon").unique().with_columns(where=pl.format("({}, {})", "lat", "lon"))
        where = frame.select("lat", "lon").join(names, on=["lat", "lon"], how="left", maintain_order="left")["where"]
        frame = frame.with_columns(station=pl.coalesce("station", where) if "station" in frame.columns else where)
    else:
        if not has_id:
            table.require("station")
        sites = stations.read({"key": (stations.require("station"), Kind.TEXT)}).with_columns(**_positions(stations))
        sites = sites.with_columns(code_key(sites["key"])).drop_nulls("key")
        sites = sites.unique(sites.drop(ROW).columns, keep="first", maintain_order=True)
        stations.refuse(sites.filter(~pl.col("key").is_first_distinct()), "station {} is listed again; keep one", "key")
        keyed = frame.with_columns(key=code_key(frame["station"]))
        frame = keyed.join(sites.drop(ROW), on="key", how="left", maintain_order="left").drop("key")
    lost = frame.filter(pl.col("lat").is_null())["station"].fill_null("(blank)")
    listing = (stations or table).name
    if lost.len() == frame.height:
        raise DataError(
            f"no station of {table.name}, such as {quoted(lost[0])}, has coordinates in {listing}; check the two files."
        )
    if lost.len():
        warn(
            phrase(
                "Left out {readings} with no coordinates in {listing}: {which}.",
                readings=counted(lost.len(), "reading"),
                listing=listing,
                which=listed(lost.unique(maintain_order=True)),
            )
        )
    return frame.drop_nulls("lat")


def _height_factor(frame: pl.DataFrame, settings: FootprintSettings) -> pl.Series:
    """Return the factor that brings each speed to 10 m."""
    if "height" in frame.columns:
        settings.refuse("where the stations state their heights", "height")
        if unknown := frame.filter(pl.col("height").is_null())["station"].unique(maintain_order=True).to_list():
            note(f"No sensor height for {listed(unknown, 5)}: taken as 10 m.")
        heights = frame["height"].fill_null(REFERENCE_HEIGHT_M).to_numpy()
    else:
        heights = np.full(frame.height, settings.height or REFERENCE_HEIGHT_M)
        if not settings.height:
            settings.refuse("without --height or a column sensor_height", "alpha")
    if (heights != REFERENCE_HEIGHT_M).any():
        span = " to ".join(f"{each:g}" for each in sorted({heights.min(), heights.max()}))
        note(f"Speeds measured at {span} m are brought to 10 m, with the exponent {settings.exponent:g} (--alpha).")
    return pl.Series(to_reference_height(heights, settings.exponent))


def _without_impossible(frame: pl.DataFrame, table: Table, measure: Measure, factor: float) -> pl.DataFrame:
    is_impossible = ~pl.col("value").is_between(0, measure.impossible)
    if (bad := frame.filter(is_impossible)).height:
        warn(
            phrase(
                "{place}: {value:g} is an impossible {measure}, and counts as missing{in_all}.",
                place=table.place(bad[ROW][0]),
                value=bad["value"][0] / factor,
                measure=measure.noun,
                in_all=in_all(bad.height),
            )
        )
    return frame.with_columns(value=pl.when(~is_impossible).then("value"))


def _totalled_once(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Drop repeated readings of rain, and move that of 00:00 in a series of hours to the day before."""
    keys = [name for name in ("event_id", "member", "station", "time") if name in frame.columns]
    once = frame.unique([*keys, "value"], keep="first", maintain_order=True)
    again = once.drop_nulls("value").filter(~pl.struct(keys).is_first_distinct())
    table.refuse(again, "station {} has another reading for the same time; keep one, or add the time of day", "station")
    if once.height < frame.height:
        remedy = "" if "time" in keys else phrase("; if their times differ, name that column with --col time=NAME")
        warn(
            phrase(
                "{name}: {readings} counted once{remedy}.",
                name=table.name,
                readings=counted(frame.height - once.height, "repeated reading"),
                remedy=remedy,
            )
        )
    if "time" in once.columns and (once["time"].dt.time().n_unique() > 1):
        note("A reading of rain is taken as the fall up to its time, so that of 00:00 belongs to the day before.")
        once = once.with_columns(pl.col("time") - timedelta(seconds=1))
    return once


class _FileWithoutUnits(TypedFile):
    """Some rows of a file, which keep their numbers."""

    def sample(self) -> pl.DataFrame:
        return super().sample().drop(ROW, strict=False)


def _without_row_of_units(table: Table, column: str) -> tuple[Table, str | None]:
    """Take off the row of units that loggers put under the header, and return the units of `column`."""
    firsts = table.map_batches({"text": (column, Kind.RAW_TEXT)}, lambda batch: batch["text"][0])
    if not (units := next(filter(_is_unit, firsts), None)):
        return table, None
    frame, files = table.read({name: (name, Kind.RAW_TEXT) for name in table.columns}), []
    where = table.places(pl.col(ROW))
    for (name,), rows in frame.group_by(where["file"], maintain_order=True):
        if (own := rows[column][0]) != units:
            fault = f"the units change from {units} to {own}" if _is_unit(own) else "this file has no row of units"
            raise DataError(f"{table.place(rows[ROW][0])}: {fault}; read each kind of file alone.")
        files.append(_FileWithoutUnits(name, rows[1:].with_columns(where["row"]).lazy()))
    note(f"{table.place(frame[ROW][0])} gives the units: {column} is in {units}.")
    rest = Table(table.name, files, replace(table.options, keep_totals=True), table.sources)
    rest.roles_used = table.roles_used
    return rest, units


def _is_unit(text: str | None) -> bool:
    return any(each.knows(text) for each in MEASURES.values())
