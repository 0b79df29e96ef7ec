"""The modelling table: a row an event and zone."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.times import DAY, HOUR, as_moments, seconds
from perilkit.geo.hail.grid import check_thresholds
from perilkit.geo.hail.reports import read_reports
from perilkit.hail.damage.feature_table import SETTINGS, settings_text
from perilkit.hail.grids.cells import Cells, lay_out
from perilkit.hail.grids.statistics import Thresholds, band_shares, footprint, spread_over, weighted, zone_statistics
from perilkit.hail.grids.storms import EventRules, GridSource, Storms, find_storms, is_raster, read_grid
from perilkit.hail.portfolio.ground_reports import hazard_band, placed, read_stations, size_ratio
from perilkit.hail.portfolio.inputs import HailInputs
from perilkit.messages import counted, progress
from perilkit.summaries import Summarised, Summary
from perilkit.tables.reader import as_table

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones
    from perilkit.hail.portfolio.zone_totals import Portfolio

_ACCOUNT = {"table": pl.String, "outcome": pl.String, "placed_by": pl.String, "rows": pl.Int64, "amount": pl.Float64}
_SEEN = {
    "stamp": pl.Int64,
    "lat": pl.Float64,
    "lon": pl.Float64,
    "hail_cm": pl.Float64,
    "event": pl.Int64,
    "zone": pl.String,
}


@dataclass(frozen=True, repr=False)
class HailFeatures(Summarised):
    """The hail, exposure and losses of each event and zone. docs/hail.md defines every column.

    Attributes
    ----------
    features
        The table for `fit_hail` and `predict_hail`: event_id, zone, the hail's statistics, and with the inputs for
        them exposure, claims, loss and damage_rate.
    events
        event_id, start, end, steps, zones_hit, largest_cm, and the totals of the portfolio.
    footprint
        Each event's cells with hail: event_id, cell_id or lat and lon, zone, hail_cm.
    reconciliation
        What became of the exposure's and the claims' rows: table, outcome, placed_by, rows, amount.
    reports, stations
        Hail seen from the ground: event_id, zone, time, lat, lon, and for reports hail_cm.
    outlines
        The zones' polygons, if they were given.
    """

    features: pl.DataFrame
    reconciliation: pl.DataFrame
    _cells: Cells
    _storms: Storms
    _seen: dict[str, pl.DataFrame]

    def _summary(self) -> Summary:
        sizes = f"{counted(self.events.height, 'event')} in {counted(self.features['zone'].n_unique(), 'zone')}"
        return Summary(f"Hail features of {sizes}.", self.events.drop("start", "end", "steps"))

    @cached_property
    def events(self) -> pl.DataFrame:
        windows, step = [self._storms.windows[event] for event in self._storms.hits], self._storms.step
        spans = pl.DataFrame(
            {
                "event_id": [window.event_id for window in windows],
                "start": as_moments(pl.Series([window.start for window in windows])),
                # The last second, so that the table can be passed back as --events.
                "end": as_moments(pl.Series([window.end - 1 for window in windows])),
                "steps": [window.steps(step) for window in windows],
            }
        )
        sums = [name for name in ("reports", "exposure", "claims", "loss") if name in self.features.columns]
        totals = self.features.group_by("event_id").agg(
            (pl.col("max_max") > 0).sum().alias("zones_hit"),
            pl.col("max_max").max().alias("largest_cm"),
            *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in sums),
        )
        return spans.join(totals, "event_id", maintain_order="left")

    @cached_property
    def footprint(self) -> pl.DataFrame:
        """Each event's cells with hail, and their largest stone."""
        cells = self._cells.frame.select(pl.col("^cell_id$"), pl.col("^(lat|lon)$"), "zone")
        return pl.concat(
            cells.select(
                pl.lit(self._storms.windows[event].event_id).alias("event_id"),
                pl.all(),
                hail_cm=footprint(hits, cells.height),
            ).filter(pl.col("hail_cm") > 0)
            for event, hits in self._storms.hits.items()
        )

    @property
    def reports(self) -> pl.DataFrame:
        return self._sightings("reports")

    @property
    def stations(self) -> pl.DataFrame:
        return self._sightings("stations").drop("hail_cm")

    def _sightings(self, kind: str) -> pl.DataFrame:
        seen = pl.concat(
            [pl.DataFrame(schema=_SEEN), *([self._seen[kind]] if kind in self._seen else [])], how="diagonal"
        )
        ids = pl.Series("event_id", [window.event_id for window in self._storms.windows]).gather(seen["event"])
        return seen.select(ids, "zone", as_moments(seen["stamp"]).alias("time"), "lat", "lon", "hail_cm")

    @property
    def outlines(self) -> "Zones | None":
        return self._cells.outlines


@plain_arguments
def aggregate_hail(grid: GridSource, inputs: HailInputs) -> HailFeatures:
    """Describe each event's hail in each zone, beside the zone's exposure and claims.

    Parameters
    ----------
    grid
        Hail sizes by cell and time: a frame, or the paths of tables or of NetCDF, GRIB or GeoTIFF files.
    inputs
        The zones, the events, the portfolio and the settings.

    Returns
    -------
    HailFeatures
        `features` has a row an event and zone, for `fit_hail` and `predict_hail`.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.hail import HailInputs, aggregate_hail
    >>> grid = pl.DataFrame({"cell_id": [1, 2, 3], "time": "2024-06-04 15:00", "hail_cm": [3.0, 5.0, 1.0]})
    >>> cells = pl.DataFrame({"cell_id": [1, 2, 3, 4], "zone": ["North", "North", "South", "South"]})
    >>> claims = pl.DataFrame({"zone": ["North", "North"], "incurred": [4000, 2500]})
    >>> result = aggregate_hail(grid, HailInputs(cells=cells, claims=claims))
    >>> result.features.select("zone", "max_max", "share_30_35mm", "claims", "loss").rows()
    [('North', 5.0, 0.5, 2, 6500.0), ('South', 1.0, 0.0, 0, 0.0)]
    """
    inputs = inputs.with_book_defaults()
    thresholds, outlines = check_thresholds(tuple(inputs.thresholds)), _outlines(inputs.zones, inputs.zone_key)
    read = read_grid(grid, inputs.variable, inputs.units, inputs.as_of)
    cells, hail = lay_out(read, inputs.table("cells"), outlines)
    if (people := inputs.population) is not None:
        from perilkit.hail.grids.population import density

        source = (
            Path(people) if isinstance(people, str | Path) and is_raster(people) else as_table(people, "the population")
        )
        cells = cells.with_population(density(source, cells))
    rules = EventRules(
        events=inputs.table("events"),
        asked=inputs.event,
        hours_clause=inputs.hours_clause,
        step_hours=inputs.step,
        damaging_cm=thresholds[0],
        as_of=inputs.as_of,
    )
    storms = find_storms(read, cells, hail, rules)
    portfolio, seen = None, _sightings(inputs, cells, storms)
    if inputs.has("exposure") or inputs.has("claims"):
        from perilkit.hail.portfolio.zone_totals import read_portfolio, with_portfolio

        portfolio = read_portfolio(inputs, cells, storms)
    table = _with_sightings(_weather(cells, storms, portfolio, thresholds), seen, cells, storms)
    table = with_portfolio(table, portfolio, inputs, storms) if portfolio else table
    ids = pl.Series("event_id", [window.event_id for window in storms.windows]).gather(table["event"])
    made = pl.lit(_settings(cells, storms, portfolio, thresholds)).alias(SETTINGS)
    account = pl.concat(
        [pl.DataFrame(schema=_ACCOUNT), *(portfolio.accounts if portfolio else [])], how="vertical_relaxed"
    )
    return HailFeatures(table.select(ids, pl.exclude("event"), made), account, cells, storms, seen)


def _outlines(path: str | Path | None, key: str | None = None) -> "Zones | None":
    if path is None:
        return None
    from perilkit.geo.zones import read_zones

    return read_zones(path, key)


def _weather(cells: Cells, storms: Storms, portfolio: "Portfolio | None", thresholds: Thresholds) -> pl.DataFrame:
    """Return the hail's statistics and band shares, a row an event and zone."""
    area, people, parts = spread_over(cells.zone), cells.population, []
    usual = spread_over(cells.zone, people)
    value_shares = {}
    with progress("Computing the features") as advance:
        for event, hits in storms.hits.items():
            features = zone_statistics(hits, cells.zone, cells.counts, thresholds)
            if people is not None:
                over_people = zone_statistics(weighted(hits, people), cells.zone, cells.counts, thresholds)
                features |= {f"{name}_pop": values for name, values in over_people.items()}
            snapshot = portfolio.exposure.snapshot(storms.windows[event]) if portfolio and portfolio.exposure else ""
            if snapshot not in value_shares:
                value_shares[snapshot] = (
                    portfolio.exposure.value_shares(snapshot, cells.zones, usual)
                    if portfolio and portfolio.exposure
                    else usual
                )
            features |= band_shares(hits, value_shares[snapshot], area, len(cells.zones))
            events = np.full(len(cells.zones), event)
            parts.append(pl.DataFrame({"event": events, "zone": cells.zones, **features, "cells": cells.counts}))
            advance(len(parts) / len(storms.hits))
    return pl.concat(parts, rechunk=True)


def _sightings(inputs: HailInputs, cells: Cells, storms: Storms) -> dict[str, pl.DataFrame]:
    is_known = pl.col("stamp") < seconds(inputs.as_of) + DAY if inputs.as_of else pl.lit(True)
    seen = {}
    if table := inputs.table("reports"):
        reports = read_reports(table, inputs.min_quality).filter(is_known)
        seen["reports"] = placed(table.name, reports, cells, storms.windows, _outlines(inputs.communes))
    if table := inputs.table("stations"):
        seen["stations"] = placed(table.name, read_stations(table).filter(is_known), cells, storms.windows)
    return seen


def _with_sightings(table: pl.DataFrame, seen: dict[str, pl.DataFrame], cells: Cells, storms: Storms) -> pl.DataFrame:
    """Add the columns that come from ground reports and stations."""
    measures = {
        "reports": {
            "reports": pl.len(),
            "places_hit": pl.col("place").drop_nulls().n_unique(),
            "largest_report_cm": pl.col("hail_cm").max(),
        },
        "stations": {"stations_with_hail": pl.struct("lat", "lon").n_unique()},
    }
    for kind, rows in seen.items():
        counts = rows.group_by("event", "zone").agg(**measures[kind])
        table = table.join(counts, ["event", "zone"], "left", maintain_order="left")
        table = table.with_columns(pl.col(*measures[kind]).fill_null(0))
    if "reports" in seen:
        bands = (hazard_band(seen["reports"], cells.zones, storms.windows[event].start) for event in storms.hits)
        ratios = [
            size_ratio(seen["reports"].filter(event=event), footprint(hits, len(cells.zone)))
            for event, hits in storms.hits.items()
        ]
        table = table.with_columns(hazard_band=pl.concat(bands), report_ratio=np.repeat(ratios, len(cells.zones)))
    return table


def _settings(cells: Cells, storms: Storms, portfolio: "Portfolio | None", thresholds: Thresholds) -> str:
    """Describe how the features were built, for the column `settings`."""
    area = cells.centres.area if cells.centres else None
    is_located = portfolio and portfolio.exposure and portfolio.exposure.is_located
    return settings_text(
        {
            "thresholds": "/".join(f"{each:g}" for each in thresholds),
            "step_hours": str(storms.step // HOUR),
            "cell_km": f"{np.sqrt(area):.2g}" if area else None,
            "weights": "exposure" if is_located else "area" if cells.population is None else "population",
            "line": portfolio.line if portfolio else None,
        }
    )
