"""The highest gust or the total rain at each place."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Array
from perilkit.book.event_matching import UNMATCHED, Match, code_positions, match_claims
from perilkit.book.events import event_column, read_events
from perilkit.errors import DataError, UsageError
from perilkit.geo.exposure import list_unplaced, read_amounts
from perilkit.geo.from_lists import places_on_list
from perilkit.geo.from_stations import StationSource
from perilkit.geo.measures import Measure
from perilkit.geo.places import Places, read_places
from perilkit.geo.postcodes import Postcodes, read_postcodes
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sources import Source, open_source
from perilkit.geo.sparse_source import SparseSource
from perilkit.geo.windows import Window, check_coverage, day_window, event_windows, in_whole_days, option_window
from perilkit.messages import counted, listed, progress, quoted, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, as_text
from perilkit.tables.grouping import renumber
from perilkit.tables.reader import Data, Table, as_table

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

Moment = str | datetime | np.datetime64 | date


@dataclass(frozen=True, repr=False)
class Footprint(Summarised):
    """The gust or the rain at each place.

    Attributes
    ----------
    rows
        The places' own columns, then gust_kmh or rain_mm; null for a place out of reach. With several events or
        members of an ensemble, event_id or member comes first, and there is a set of rows for each.
    measure
        What was measured: its `name`, `unit` and `column`.
    located
        For each of `rows`: lat, lon, value, window (its event or day) and member.
    missing
        The rows left empty.
    stations
        Each station used: station, lat, lon, readings, its value, left_out (what the others predict for it) and spike.
        None for a grid.
    validation
        Each method's errors, leaving one station out: method, used, stations, rmse, mae and bias. None for a grid.
    unplaced
        Each code that could not be placed: code, reason, policies and perhaps sum_insured. None without `postcodes`.
    """

    rows: pl.DataFrame
    measure: Measure
    located: pl.DataFrame
    missing: pl.DataFrame
    stations: pl.DataFrame | None
    validation: pl.DataFrame | None
    unplaced: pl.DataFrame | None = None

    def _summary(self) -> Summary:
        headline = (
            f"{self.measure.name.capitalize()} in {self.measure.unit} for {counted(self.rows.height, 'row')}, "
            f"{self.missing.height:,} of them left empty."
        )
        periods = by_period(self.located).rename({"window": "period"})
        return Summary(headline, periods if periods["period"].count() else periods.drop("period"))


def by_period(located: pl.DataFrame) -> pl.DataFrame:
    """Summarise `Footprint.located` by window: rows, empty, median, p95 and highest."""
    value = pl.col("value")
    return located.group_by("window", maintain_order=True).agg(
        rows=pl.len(),
        empty=value.null_count(),
        median=value.median(),
        p95=value.quantile(0.95, "linear"),
        highest=value.max(),
    )


@plain_arguments
def footprint(
    source: Data | Sequence[str | Path],
    places: Data | None = None,
    settings: FootprintSettings | None = None,
    *,
    stations: Data | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    events: Data | None = None,
    event: str | None = None,
    on: str | None = None,
    zones: "Zones | str | Path | None" = None,
    match: Match | None = None,
    postcodes: Data | None = None,
) -> Footprint:
    """Give each place its highest gust or its total rain, from station readings or from grids.

    The period is set by `start` and `end`, by `events` or by `on`. By default it is all the data, or each event that
    the readings name.

    Parameters
    ----------
    source
        A table of readings, or the paths of NetCDF, GRIB or GeoTIFF files.
    places
        The rows that want a value, with lat and lon, or with a code of `postcodes` or `zones`. By default, each
        code of `postcodes`.
    settings
        What to read, and how to interpolate.
    stations
        Each station's lat, lon and perhaps sensor_height, if the readings lack them.
    start, end
        Days or times, both included, such as "2010-02-28" or "2010-02-28T06:00".
    events
        A list with event_id, start and end. Places that have an event_id get their own event; others get each in turn.
    event
        Pick this one of the events, or give this id to the period.
    on
        A column of dates in `places`: each row gets the value of its own day.
    zones
        A GeoJSON file, a shapefile or a GeoPackage, which places the rows that have no coordinates.
    match
        With `events`: "window" finds each row's event by its loss date, area and peril; "code" by its event_id.
    postcodes
        La Poste's file, or any table of codes with lat, lon and perhaps households, which places rows by their code.

    Returns
    -------
    Footprint
        `rows` has the places with gust_kmh or rain_mm. A place out of reach is null, never 0.

    Examples
    --------
    A place halfway between two stations gets the mean of their highest gusts.

    >>> days = ["2024-01-01", "2024-01-02", "2024-01-02"]
    >>> readings = pl.DataFrame({"lat": 47.0, "lon": [1.0, 1.0, 3.0], "time": days, "gust_ms": [20, 30, 25]})
    >>> towns = pl.DataFrame({"town": ["West", "Middle"], "lat": 47.0, "lon": [1.0, 2.0]})
    >>> result = footprint(readings, towns, start="2024-01-01", end="2024-01-02")
    >>> result.rows["gust_kmh"].round(1).to_list()
    [108.0, 99.0]
    """
    settings = settings or FootprintSettings()
    lookup = None if postcodes is None else read_postcodes(as_table(postcodes, "the postcodes"))
    if places is None:
        if lookup is None:
            raise UsageError("give --places, the rows that want a value; or --postcodes alone, for every postcode.")
        places = lookup.as_places()
    table = as_table(places, "the places")
    if sum(map(bool, (start or end, events is not None, on))) > 1 or (on and event):
        raise UsageError("--start and --end, --events and --on each set the period; give one of them.")
    if match and events is None:
        raise UsageError("--match needs --events; add that, or drop it.")
    catalogue = None if events is None else read_events(as_table(events, "the events"))
    if isinstance(zones, str | Path):
        from perilkit.geo.zones import read_zones

        zones = read_zones(Path(zones))
    with ExitStack() as opened:
        weather, codes = open_source(source, stations, settings, opened)
        if on:
            days = table.read({"day": (table.require(on, "--on"), Kind.DATE)})["day"]
            windows, own = [day_window(day) for day in days.drop_nulls().unique().sort()], days.cast(pl.String)
        else:
            windows = _windows(weather, option_window(event, start, end), catalogue)
            own = _own_events(table, windows, catalogue, match)
        spans = weather.spans
        windows = in_whole_days(spans, windows)
        is_complete = not isinstance(weather, SparseSource) or weather.is_complete
        check_coverage(spans, windows, weather.measure.name, has_events=bool(weather.events), is_complete=is_complete)
        sites, site_of_row = places_on_list(table, codes, zones, lookup) if codes else read_places(table, zones, lookup)
        located = _locate(weather, _rows_by_window(windows, own, len(site_of_row)), sites, site_of_row)
    labels = (
        {"event_id": located["window"]} if match == "window" or (windows and windows[0].key and own.is_empty()) else {}
    )
    labels |= {"member": located["member"]} if weather.members != [None] else {}
    rows = _with_values(table, located, labels, weather.measure.column)
    is_unplaced = pl.Series(~sites.is_placed[site_of_row])
    _warn_of_empty(
        table, rows, located, weather, is_unplaced[located["row"]], is_keyed=not own.is_empty(), lookup=lookup
    )
    unplaced = None
    if lookup and sites.code is not None:
        unplaced = list_unplaced(table.name, read_amounts(table), sites.code[site_of_row], is_unplaced, lookup.name)
    rows, used, errors = rows.drop(ROW), None, None
    if not isinstance(weather, StationSource):
        weather.warn_of_faults()
    else:
        used, errors = (_with_key_named(each, on) for each in weather.tables())
    missing = rows.filter(located["value"].is_null())
    return Footprint(rows, weather.measure, located.drop("row"), missing, used, errors, unplaced)


def _with_values(table: Table, located: pl.DataFrame, labels: dict[str, pl.Series], column: str) -> pl.DataFrame:
    """Return the `labels`, the places' own columns and the values, for each row of `located`."""
    frame = table.read({name: (name, Kind.CARRIED) for name in table.columns})[located["row"]]
    if column in frame.columns:
        warn(f"{table.name} already has a column {column}, which is replaced.")
    rows = pl.DataFrame([*(each.alias(name) for name, each in labels.items()), *frame.drop(*labels, strict=False)])
    return rows.drop(column, strict=False).with_columns(located["value"].alias(column))


def _windows(weather: Source, asked: Window, events: pl.DataFrame | None) -> list[Window]:
    """Return the periods: the listed events, or those that the readings name, or else the one `asked`."""
    if events is not None:
        windows = event_windows(events)
        if weather.events and weather.spans.is_empty():
            windows = [Window(each.key) for each in windows]
    elif weather.events and not asked.is_timed:
        windows = [Window(key) for key in weather.events]
    else:
        return [asked]
    chosen = [each for each in windows if asked.key in (None, each.key)]
    if not chosen:
        raise DataError(f"--event {quoted(asked.key)} is not among {listed(each.key for each in windows)}.")
    return chosen


def _own_events(table: Table, windows: list[Window], events: pl.DataFrame | None, match: Match | None) -> pl.Series:
    """Return each row's event, found as for claims. It is empty if every row is to get every event."""
    column = event_column(table) if windows[0].key else None
    if not column and not match:
        return pl.Series([], dtype=pl.String)
    if match == "window" and events is not None:
        wanted = {"loss_date": (table.require("loss_date"), Kind.DATE)}
        wanted |= {role: (table.require(role), Kind.TEXT) for role in ("area", "peril") if table.find(role)}
        positions = pl.Series(match_claims(table.read(wanted), events, match, events["event_id"]))
        return events["event_id"].gather(positions.replace(UNMATCHED, None))
    ids = pl.Series([each.key for each in windows]) if events is None else events["event_id"]
    codes = table.read({"code": (column or table.require("event_id"), Kind.TEXT)})["code"]
    return ids.gather(code_positions(codes, ids))


def _rows_by_window(windows: list[Window], own: pl.Series, count: int) -> list[tuple[Window | None, Array]]:
    """Pair each window with its rows: those that name its event or day, or all of them if none do."""
    if own.is_empty():
        every_row = np.arange(count)
        return [(each, every_row) for each in windows]
    by_key = {each.key: each for each in windows}
    groups = own.to_frame("key").with_row_index().group_by("key", maintain_order=True).agg("index")
    return [(by_key.get(key), np.array(rows)) for key, rows in groups.iter_rows()]


def _locate(
    weather: Source, work: list[tuple[Window | None, Array]], places: Places, place_of_row: Array
) -> pl.DataFrame:
    """Find the value of each row in each of its windows, for each member of an ensemble."""
    parts, last_rows = [], None
    with progress("Making the footprint") as advance:
        for done, (window, rows) in enumerate(work, 1):
            if rows is not last_rows:  # the events of a catalogue all have the same rows
                used, position = renumber(place_of_row[rows])
                chosen, last_rows = places.take(used), rows
                points = pl.DataFrame(
                    {"row": rows, "lat": chosen.lat[position], "lon": chosen.lon[position]}, nan_to_null=True
                )
            for member in weather.members:
                values = weather.values(window, member, chosen) if window else np.full(len(used), np.nan)
                keys = {"window": window.key if window else None, "member": member}
                part = points.with_columns(pl.Series("value", values[position], nan_to_null=True))
                parts.append(part.with_columns(pl.lit(text, pl.String).alias(name) for name, text in keys.items()))
            advance(done / len(work))
    located = pl.concat(parts)
    is_keyed = sum(len(rows) for _, rows in work) == len(place_of_row)
    return located.sort("row", maintain_order=True) if is_keyed else located


def _warn_of_empty(
    table: Table,
    rows: pl.DataFrame,
    located: pl.DataFrame,
    weather: Source,
    is_unplaced: pl.Series,
    *,
    is_keyed: bool,
    lookup: Postcodes | None,
) -> None:
    """Name the rows left empty, by cause, and stop if all are."""
    is_empty = located["value"].is_null()
    is_undated = located["window"].is_null() & is_keyed & ~is_unplaced
    causes = [
        (is_empty & ~is_unplaced & ~is_undated, weather.why_empty()),
        (is_unplaced, f"their codes are not in {lookup.name}" if lookup else "they have no coordinates"),
        (is_undated, "their event or day is blank, or not among those given"),
    ]
    if is_empty.all():
        why = next(why for chosen, why in causes if chosen.any())
        raise DataError(f"no place of {table.name} gets any {weather.measure.name}: {why}.")
    label = next(name for name in table.columns if name in rows.columns and name != event_column(table))
    for chosen, why in causes:
        if chosen.any() and not (lookup and chosen is is_unplaced):  # unknown codes have their own warning
            is_named = (
                label not in (table.find("lat"), table.find("lon")) and not rows[label].filter(chosen).has_nulls()
            )
            names = as_text(rows[label]) if is_named else rows.select(table.places(pl.col(ROW))["row"]).to_series()
            which = f"{label if is_named else 'row'} {listed(names.filter(chosen).unique(maintain_order=True), 5)}"
            whole = located.group_by("window", maintain_order=True).agg(pl.col("value").count()).filter(value=0)
            lost = whole["window"].drop_nulls().to_list() if chosen is causes[0][0] else []
            tail = f" Nothing at all for {listed(lost, 5)}." if lost else ""
            warn(f"{chosen.sum():,} of {counted(rows.height, 'row')} left empty ({which}): {why}.{tail}")


def _with_key_named(frame: pl.DataFrame, on: str | None) -> pl.DataFrame:
    """Call the column window date or event_id, and drop it or member where it is blank."""
    unused = [name for name in ("window", "member") if frame[name].null_count() == frame.height]
    return frame.drop(unused).rename({"window": "date" if on else "event_id"}, strict=False)
