"""The highest gust, the total rain or the largest hail at each place."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.event_matching import Match
from perilkit.book.event_weights import MEMBER_WEIGHT
from perilkit.book.events import read_events
from perilkit.book.portfolio import IN_FORCE_ON
from perilkit.errors import UsageError
from perilkit.geo.exposure import Exposure
from perilkit.geo.from_lists import places_on_list
from perilkit.geo.from_stations import StationSource
from perilkit.geo.measures import Measure
from perilkit.geo.periods import (
    choose_windows,
    days_in_force,
    first_and_last_days,
    first_days,
    in_force_on,
    only_in_force,
    own_events,
    rows_by_window,
)
from perilkit.geo.places import read_places
from perilkit.geo.postcodes import read_postcodes
from perilkit.geo.rows import locate, warn_of_empty, with_values
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sources import open_source
from perilkit.geo.sparse_source import SparseSource
from perilkit.geo.windows import check_coverage, day_window, in_whole_days, option_window
from perilkit.messages import counted
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, as_table

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

Moment = str | datetime | np.datetime64 | date


@dataclass(frozen=True, repr=False)
class Footprint(Summarised):
    """The gust, the rain or the hail at each place.

    Attributes
    ----------
    rows
        The places' own columns, then gust_kmh, rain_mm or hail_cm; null for a place out of reach. With several
        events or members of an ensemble, event_id or member comes first, and there is a set of rows for each.
        A catalogue's rate or a member_weight comes last, or for dated policies in_force_on: the event's day, on the
        rows then in force.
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
    _exposure: Exposure | None = field(default=None, compare=False)
    _days: dict[str | None, tuple[date | None, date | None]] = field(
        default_factory=dict, compare=False
    )  # of each window

    @plain_arguments
    def bands(self, by: Sequence[str] = (), edges: Sequence[float] = ()) -> pl.DataFrame:
        """Add up the policies and sums insured by band of gust, rain or hail size.

        Parameters
        ----------
        by
            Columns of the places, each of whose values has its own bands. "department" may come from the postcode.
        edges
            The rising values that part the bands. A value on an edge is in the band above it.

        Returns
        -------
        polars.DataFrame
            Any event_id, member and `by`; then band, from, to, policies, sum_insured if there is one, and the band's
            share of the last of these. The rows left empty have the band "no value".

        Examples
        --------
        >>> hail = pl.DataFrame({"insee": ["35238"], "hail_cm": [4.5]})
        >>> policies = pl.DataFrame({"insee": ["35238", "35238", "29019"], "sum_insured": [100, 200, 700]})
        >>> footprint(hail, policies, FootprintSettings(measure="hail")).bands()["band", "policies"].rows()
        [('none', 1), ('4 to 5', 2)]
        """
        if self._exposure is None:
            raise UsageError("bands need the places that footprint read; call them on its result.")
        return self._exposure.bands(self.measure, by, edges)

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
    in_force: date | None = None,
) -> Footprint:
    """Give each place its highest gust, its total rain or its largest hail.

    The period is set by `start` and `end`, by `events` or by `on`. By default it is all the data, or each event that
    the readings name.

    Parameters
    ----------
    source
        A table of readings, of hail reports or of listed places, or the paths of NetCDF, GRIB or GeoTIFF files.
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
    in_force
        Of a risks table with valid_from and valid_to, keep the rows in force on this day. By default, those in force
        at the start of each dated period.

    Returns
    -------
    Footprint
        `rows` has the places with gust_kmh, rain_mm or hail_cm. A place out of reach is null, never 0.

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
    table = as_table(places, "the places").keep_parsed()
    if sum(map(bool, (start or end, events is not None, on))) > 1 or (on and event):
        raise UsageError("--start and --end, --events and --on each set the period; give one of them.")
    if on and in_force:
        raise UsageError("--on gives each row its own day, so --in-force does not apply; drop one.")
    if match and events is None:
        raise UsageError("--match needs --events; add that, or drop it.")
    catalogue = None if events is None else read_events(as_table(events, "the events"))
    if isinstance(zones, str | Path):
        from perilkit.geo.zones import read_zones

        zones = read_zones(Path(zones))
    with ExitStack() as opened:
        weather, codes, rates, weights = open_source(source, stations, settings, opened)
        if on:
            days = table.read({"day": (table.require(on, "--on"), Kind.DATE)})["day"]
            windows, own = [day_window(day) for day in days.drop_nulls().unique().sort()], days.cast(pl.String)
        else:
            windows = choose_windows(weather, option_window(event, start, end, table.options.date_order), catalogue)
            own = own_events(table, windows, catalogue, match)
        spans = weather.spans
        windows = in_whole_days(spans, windows)
        is_complete = not isinstance(weather, SparseSource) or weather.is_complete
        check_coverage(spans, windows, weather.measure.noun, has_events=bool(weather.events), is_complete=is_complete)
        sites, site_of_row = places_on_list(table, codes, zones, lookup) if codes else read_places(table, zones, lookup)
        work, starts = rows_by_window(windows, own, len(site_of_row)), first_days(windows, catalogue)
        cover = None if on else days_in_force(table, starts, in_force)
        located = locate(weather, only_in_force(work, *cover) if cover and in_force else work, sites, site_of_row)
    if not own.is_empty() or len(windows) == 1:
        located = located.sort("row", maintain_order=True)
    labels = (
        {"event_id": located["window"]} if match == "window" or (windows and windows[0].key and own.is_empty()) else {}
    )
    labels |= {"member": located["member"]} if weather.members != [None] else {}
    rows = with_values(table, located, labels, weather.measure.column)
    if rates is not None and not on and windows[0].key in rates["event_id"] and "rate" not in rows.columns:
        rows = rows.with_columns(rate=located["window"].replace_strict(*rates, default=None))
    if weights is not None:
        rows = rows.with_columns(_weight_of_rows(located, weights))
    exposed = located
    if cover and not in_force:
        rows = rows.with_columns(in_force_on(located, *cover))
        exposed = located.filter(rows[IN_FORCE_ON].is_not_null())
    is_unplaced = pl.Series(~sites.is_placed[site_of_row])
    warn_of_empty(
        table, rows, located, weather, is_unplaced[located["row"]], is_keyed=not own.is_empty(), lookup=lookup
    )
    exposure = Exposure(table, exposed, work if cover is None and not on else None, "date" if on else "event_id")
    unplaced = None
    if lookup and sites.code is not None:
        unplaced = exposure.unplaced(sites.code[site_of_row], is_unplaced, lookup.name)
    rows, used, errors = rows.drop(ROW), None, None
    if not isinstance(weather, StationSource):
        weather.warn_of_faults()
    else:
        used, errors = (_with_key_named(each, on) for each in weather.tables())
    missing = rows.filter(located["value"].is_null())
    dates = first_and_last_days(windows, catalogue)
    return Footprint(rows, weather.measure, located.drop("row"), missing, used, errors, unplaced, exposure, dates)


def _weight_of_rows(located: pl.DataFrame, weights: pl.DataFrame) -> pl.Series:
    """Return the weight of each row's member: that of its event, or of the only event that there is."""
    keys = ["member"] if weights["event"].n_unique() == 1 else ["event", "member"]
    rows = located.select(pl.col("member").cast(pl.String), event=pl.col("window").cast(pl.String))
    return rows.join(weights, keys, "left", maintain_order="left")["weight"].alias(MEMBER_WEIGHT)


def _with_key_named(frame: pl.DataFrame, on: str | None) -> pl.DataFrame:
    """Call the column window date or event_id, and drop it or member where it is blank."""
    unused = [name for name in ("window", "member") if frame[name].null_count() == frame.height]
    return frame.drop(unused).rename({"window": "date" if on else "event_id"}, strict=False)
