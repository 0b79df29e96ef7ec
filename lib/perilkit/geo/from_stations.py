"""From stations to places: a period's readings, taken together by station, checked and interpolated."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.errors import DataError
from perilkit.geo.measures import Measure
from perilkit.geo.places import Places
from perilkit.geo.readings.interpolation import VARIOGRAM_SHAPES, Interpolator, cross_validated_kriging, even_sample
from perilkit.geo.readings.station_tables import Readings
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sphere import Search, nearest, unit_vectors
from perilkit.geo.windows import Window, rows_by_event
from perilkit.messages import counted, listed, note, phrase, warn

_NEIGHBOURS = {"idw": 8, "kriging": 16}
_MAX_KM = 200.0  # to the nearest station, by default
_DENSE_POINTS = 500  # so many points are a grid
_DENSE_REACH = 3  # in spacings of that grid
_SERVING_REACH = 3  # in times the reach: stations that near to a place are listed and scored
_SAME_SPOT_DECIMALS = 4  # of a degree, about 10 m
_SPIKE_NEIGHBOURS = 8
_SPIKE_TO_MEDIAN = 2.0
_SPIKE_TO_HIGHEST = 1.5  # a narrow storm lifts at least one neighbour too
_DEAD_NEIGHBOURS = 3
_WINDY_KMH = 40
_COMPLETE = 0.75  # share of the usual number of readings


@dataclass
class StationSource:
    """A table of readings. It gathers the stations used, their faults and their errors as it is read."""

    readings: Readings
    settings: FootprintSettings
    stations: list[pl.DataFrame] = field(default_factory=list)
    checks: list[dict[str, Any]] = field(default_factory=list)
    silent: set[str] = field(default_factory=set)  # the stations nearest to places left empty
    gaps: set[str] = field(default_factory=set)  # the stations with missing readings
    dead: set[str] = field(default_factory=set)  # the anemometers that show only 0
    doubted: set[str] = field(default_factory=set)  # the stations whose value rests on a reading marked as doubtful
    reach_km: float = _MAX_KM
    has_remote_places: bool = False
    _last_search: Search | None = None

    @property
    def measure(self) -> Measure:
        return self.readings.measure

    @cached_property
    def members(self) -> list[str | None]:
        """The members of an ensemble, or [None]."""
        return self._distinct("member") or [None]

    @cached_property
    def events(self) -> list[str]:
        """The events that the readings name."""
        return self._distinct("event_id")

    def _distinct(self, name: str) -> list[Any]:
        frame = self.readings.frame
        return frame[name].drop_nulls().unique(maintain_order=True).to_list() if name in frame.columns else []

    @cached_property
    def _rows_of_event(self) -> dict[str, pl.Series]:
        return rows_by_event(self.readings.frame)

    @property
    def spans(self) -> pl.DataFrame:
        """Each distinct time, as a start and an equal end."""
        frame = self.readings.frame
        if "time" not in frame.columns:
            return pl.DataFrame()
        return frame.select(start=pl.col("time").drop_nulls().unique()).with_columns(end="start")

    def values(self, window: Window, member: str | None, places: Places) -> Floats:
        """Return each place's gust or rain in the window; NaN where no station is within reach."""
        found, self.reach_km = np.full(len(places.lat), np.nan), self.settings.max_km or self.reach_km
        placed = np.flatnonzero(np.isfinite(places.lat))
        sites = self._by_site(window, member)
        if sites.is_empty() or not placed.size:
            return found
        vectors = unit_vectors(places.lat[placed], places.lon[placed])
        known = self._with_spikes(self._without_dead(sites.drop_nulls("value")))
        used = known.filter(~pl.col("spike")) if self.settings.drop_spikes else known
        if used.height:
            interpolators = self._interpolators(used)
            values, km, near = interpolators[0].at(vectors)
            self.reach_km = self.settings.max_km or _reach(self._search(used))
            is_reached = km[:, 0] <= self.reach_km
            found[placed] = np.where(is_reached, values, np.nan)
            serving = np.flatnonzero(np.bincount(near[is_reached[:, None] & (km <= _SERVING_REACH * self.reach_km)]))
            self._record(window, member, used, known.filter("spike"), interpolators, serving)
            found = _own_stations_first(found, used, places)
        if (is_empty := np.isnan(found[placed])).any():
            km, near = self._search(sites).nearest(vectors[is_empty], 1)
            self.silent.update(sites[np.unique(near[km <= self.reach_km])].filter(pl.col("value").is_null())["station"])
            self.has_remote_places |= bool((km > self.reach_km).any())
        return found

    def _search(self, sites: pl.DataFrame) -> Search:
        """Return a search among the sites: the last one, if they are the same."""
        points = _vectors(sites)
        if not self._last_search or not np.array_equal(self._last_search.points, points):
            self._last_search = Search(points)
        return self._last_search

    def _by_site(self, window: Window, member: str | None) -> pl.DataFrame:
        """Return each site's highest gust or total rain in the window. Rain with too many gaps is null."""
        frame, is_total = self.readings.frame, self.measure.is_total
        if window.key and self.events and not window.is_timed:
            frame = frame[self._rows_of_event[window.key]] if window.key in self._rows_of_event else frame.clear()
        if member is not None:
            frame = frame.filter(member=member)
        if window.is_timed and "time" not in frame.columns:
            raise DataError(f"{self.readings.name} has no time to choose readings by; name it with --col time=NAME.")
        if window.is_timed:
            frame = frame.filter(pl.col("time").is_between(window.start, window.end))
            for other in window.without:
                frame = frame.filter(~pl.col("time").is_between(other.start, other.end))
        value = pl.col("value")
        if frame["is_doubtful"].any():
            counts = value > 0 if is_total else value == value.max().over("station")
            self.doubted.update(frame.filter("is_doubtful", counts)["station"])
        stations = frame.group_by("station", "lat", "lon", maintain_order=True).agg(
            value=value.sum() if is_total else value.max(), readings=value.count().cast(pl.Int64)
        )
        count = pl.col("readings")
        usual = count.filter(count > 0).median().fill_null(1)
        self.gaps.update(stations.filter(count > 0, count < usual * (1 if is_total else _COMPLETE))["station"])
        stations = stations.with_columns(value=pl.when(count >= (usual * _COMPLETE if is_total else 1)).then(value))
        # Two instruments on one spot are one point.
        return stations.group_by(
            pl.col("lat", "lon").round(_SAME_SPOT_DECIMALS).name.suffix("_key"), maintain_order=True
        ).agg(pl.col("station", "lat", "lon").first(), value.mean() if is_total else value.max(), count.sum())

    def _without_dead(self, sites: pl.DataFrame) -> pl.DataFrame:
        """Leave out anemometers that show only 0 among windy ones: they are broken, or 0 stands for missing."""
        values = sites["value"].to_numpy()
        is_dead = values == 0
        if self.measure.is_total or is_dead.all() or not is_dead.any():
            return sites
        points = _vectors(sites)
        km, near = nearest(points[~is_dead], points[is_dead], _DEAD_NEIGHBOURS)
        is_dead[is_dead] = (np.median(values[~is_dead][near], axis=1) > _WINDY_KMH) & (km[:, 0] <= _MAX_KM)
        self.dead.update(sites["station"].filter(is_dead))
        return sites.filter(~is_dead)

    def _with_spikes(self, sites: pl.DataFrame) -> pl.DataFrame:
        """Flag gusts that are too high anywhere, or high and far above those of the nearest stations."""
        measure, values = self.measure, sites["value"].to_numpy()
        is_spike, high = values > measure.suspect, np.flatnonzero(values > measure.notable)
        if high.size and sites.height > 3:
            search = self._search(sites)
            around = values[search.nearest(search.points[high], _SPIKE_NEIGHBOURS + 1)[1][:, 1:]]
            limit = np.maximum(_SPIKE_TO_MEDIAN * np.median(around, axis=1), _SPIKE_TO_HIGHEST * around.max(axis=1))
            is_spike[high] |= values[high] > limit
        return sites.with_columns(spike=pl.Series(is_spike, dtype=pl.Boolean))

    def _interpolators(self, sites: pl.DataFrame) -> list[Interpolator]:
        """Return the interpolator to use, then the others that are scored beside it."""
        settings, search, values = self.settings, self._search(sites), sites["value"].to_numpy()
        points = search.points
        count = settings.neighbours or _NEIGHBOURS[settings.method or "idw"]
        if settings.method != "kriging":
            return [Interpolator(points, values, count, search=search)]
        shapes: list[str] = [settings.variogram] if settings.variogram else list(VARIOGRAM_SHAPES)
        by_distance = Interpolator(points, values, settings.neighbours or _NEIGHBOURS["idw"])
        return [*cross_validated_kriging(points, values, count, shapes), by_distance]

    def _record(
        self,
        window: Window,
        member: str | None,
        used: pl.DataFrame,
        spikes: pl.DataFrame,
        interpolators: list[Interpolator],
        serving: Array,
    ) -> None:
        """Keep the `serving` stations, and each method's errors when they are left out in turn."""
        keys = {"window": window.key, "member": member}
        actual, estimate = interpolators[0].values[serving], interpolators[0].left_out(serving)
        rows = used[serving].with_columns(left_out=pl.Series(estimate, nan_to_null=True))
        rows = pl.concat([rows, spikes], how="diagonal") if self.settings.drop_spikes else rows
        self.stations.append(rows.with_columns(pl.lit(text, pl.String).alias(name) for name, text in keys.items()))
        sample = np.flatnonzero(np.isfinite(estimate))
        sample = sample[even_sample(len(sample))] if len(sample) > 1 else sample[:0]
        for rank, each in enumerate(interpolators):
            errors = (each.left_out(serving[sample]) if rank else estimate[sample]) - actual[sample]
            fitted = each.variogram
            shape = {"range_km": fitted.range_km, "nugget": fitted.nugget} if fitted else {}
            method = f"kriging, {fitted.shape}" if fitted else "idw"
            self.checks.append(keys | {"method": method, "used": not rank, **_scores(errors), **shape})
        others = (actual.sum() - actual[sample]) / max(len(actual) - 1, 1)
        self.checks.append(keys | {"method": "mean of the others", "used": False, **_scores(others - actual[sample])})

    def why_empty(self) -> str:
        readings = self.readings
        remote = phrase("no reading within {km:.3g} km (--max-km) in that period", km=self.reach_km)
        if not self.silent:
            return phrase("{name} has {nothing}", name=readings.name, nothing=remote)
        return phrase(
            "{name} has no {measure} at the {stations} nearest to them ({which}){or_remote}; {remedy}",
            name=readings.name,
            measure=readings.measure.noun,
            stations=counted(len(self.silent), "station"),
            which=listed(sorted(self.silent), 4),
            or_remote=phrase(", or {nothing}", nothing=remote) * self.has_remote_places,
            remedy=readings.remedy,
        )

    def tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return the stations used and the leave-one-out errors, and warn of the stations' faults."""
        measure = self.measure
        stations = pl.concat(self.stations).select(
            "window", "member", "station", "lat", "lon", "readings", "value", "left_out", "spike"
        )
        checks = pl.DataFrame(self.checks, infer_schema_length=None)
        if (spikes := stations.filter("spike").sort("value", descending=True)).height:
            named = (f"{name} ({value:.0f} {measure.unit})" for name, value in spikes["station", "value"].iter_rows())
            fate = phrase(
                "left out" if self.settings.drop_spikes else "kept, unless you give --drop-spikes", context="spikes"
            )
            warn(
                phrase(
                    "{spikes}, {fate}: {which}.",
                    spikes=counted(spikes.height, "implausible spike"),
                    fate=fate,
                    which=listed(named, 5),
                )
            )
        if dead := sorted(self.dead):
            warn(
                phrase(
                    "Left out {stations} with no gust but 0 among windy ones: {which}.",
                    stations=counted(len(dead), "station"),
                    which=listed(dead, 5),
                )
            )
        if doubted := sorted(self.doubted & set(stations["station"])):
            warn(
                phrase(
                    "{name} marks the {measure} of {stations} as doubtful (quality code 2), kept all the same: "
                    "{which}. Check it in --show stations, and blank it if it is wrong.",
                    name=self.readings.name,
                    measure=measure.noun,
                    stations=counted(len(doubted), "station"),
                    which=listed(doubted, 5),
                )
            )
        if gaps := sorted(self.gaps & set(stations["station"])):
            risk = phrase("their totals may be low" if measure.is_total else "they may have missed the peak")
            warn(
                phrase(
                    "Readings are missing at {stations}, so {risk}: {which}.",
                    stations=counted(len(gaps), "station"),
                    risk=risk,
                    which=listed(gaps, 5),
                )
            )
        if self.settings.method == "kriging" and (fallen := checks.filter("used", method="idw").height):
            warn(
                phrase(
                    "Too few or too even readings for a variogram in {windows}: inverse distance used.",
                    windows=counted(fallen, "window"),
                )
            )
        if (errors := (stations["left_out"] - stations["value"]).drop_nulls().to_numpy()).size:
            methods = listed(checks.filter("used")["method"].unique(maintain_order=True))
            rmse = np.sqrt(np.mean(errors**2))
            note(f"Leaving one station out, the typical error is {rmse:.1f} {measure.unit} (RMSE; {methods}).")
        return stations.rename({"value": measure.column}), checks


def _vectors(sites: pl.DataFrame) -> Floats:
    return unit_vectors(sites["lat"].to_numpy(), sites["lon"].to_numpy())


def _reach(search: Search) -> float:
    """Return how far a place may be from its nearest point. A dense set says nothing far beyond its edge."""
    if len(points := search.points) < _DENSE_POINTS:
        return _MAX_KM
    spacing = search.nearest(points[even_sample(len(points))], 2)[0][:, 1]
    return min(_MAX_KM, _DENSE_REACH * float(np.quantile(spacing, 0.95)))


def _scores(errors: Floats) -> dict[str, Any]:
    if not errors.size:
        return {"stations": 0, "rmse": None, "mae": None, "bias": None}
    rmse, mae = np.sqrt(np.mean(errors**2)), np.abs(errors).mean()
    return {"stations": len(errors), "rmse": float(rmse), "mae": float(mae), "bias": float(errors.mean())}


def _own_stations_first(found: Floats, sites: pl.DataFrame, places: Places) -> Floats:
    """Give a place known only by its zone the mean of the stations in that zone, if it has any."""
    if places.zones is None or places.zone is None:
        return found
    zone = places.zones.locate(sites["lat"].to_numpy(), sites["lon"].to_numpy())
    means = sites.group_by(zone).agg(pl.col("value").mean()).drop_nulls()
    own = places.zone.replace_strict(means["zone"], means["value"], default=None, return_dtype=pl.Float64).to_numpy()
    return np.where(np.isnan(own), found, own)
