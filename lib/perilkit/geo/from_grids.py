"""A window's steps of one or more grid files, read at the places' cells."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.geo.grids import Field, Step, open_grid
from perilkit.geo.layouts import OUTSIDE
from perilkit.geo.measures import GUST, MEASURES, RAIN, Measure, check_gusts, to_reference_height, unit_factor
from perilkit.geo.places import Targets
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sphere import Floats
from perilkit.geo.windows import Window
from perilkit.messages import counted, listed, muted, note, warn
from perilkit.tables.roles import name_key

_NAMES = {
    "gust": ("fg10", "10fg", "10fg6", "10fg3", "max_wind_gust", "wind_speed_of_gust", "gust", "i10fg", "gust_kmh"),
    "rain": ("tp", "precipitation_amount", "rain", "precipitation", "precip", "rr", "pr", "rain_mm"),
}
_MEAN_WINDS = ("si10", "10si", "wind_speed", "sfcWind", "ws", "u10", "10u", "u100", "100u")
_EASTWARD = re.compile(r"u(\d+)|(\d+)u")
_DAY, _SECOND = timedelta(days=1), timedelta(seconds=1)


@dataclass(frozen=True)
class _Layer:
    grid: Field
    northward: Field | None
    factor: float
    index: int
    step: Step
    before: "_Layer | None" = None  # to subtract, in a running total

    def read(self) -> Floats:
        values = self.grid.read(self.index)
        return (np.hypot(values, self.northward.read(self.index)) if self.northward else values) * self.factor


@dataclass
class GridSource:
    name: str
    measure: Measure
    layers: list[_Layer]
    settings: FootprintSettings
    spikes: list[tuple[float, float, float]] = field(default_factory=list)
    has_overhang: bool = False
    has_gaps: bool = False
    events: Sequence[str] = ()

    @property
    def members(self) -> list[str | None]:
        return list(dict.fromkeys(layer.step.member for layer in self.layers))

    @property
    def spans(self) -> pl.DataFrame:
        steps = (layer.step for layer in self.layers if layer.step.time)
        spans = {(step.start or step.time, step.end or step.time) for step in steps}
        return pl.DataFrame(list(spans), dict.fromkeys(("start", "end"), pl.Datetime("us")), orient="row")

    def values(self, window: Window, member: str | None, targets: Targets) -> Floats:
        measure, found = self.measure, np.full(len(targets.lat), np.nan)
        grid, cells, missing = None, np.zeros(0, int), np.zeros(len(found), bool)
        for layer in self.layers:
            if layer.step.member != member or not self._is_within(layer, window):
                continue
            if layer.grid is not grid:
                grid, cells = layer.grid, layer.grid.locate(targets.lat, targets.lon)
            values = layer.read() - (layer.before.read() if layer.before else 0)
            values = np.where(cells == OUTSIDE, np.nan, values.ravel()[cells])
            if measure.is_total:
                # Packing leaves a dry cell a hair below 0.
                values = np.where((values > -0.1) & (values <= measure.impossible), np.maximum(values, 0), np.nan)
                found = np.where(np.isnan(found), values, found + np.nan_to_num(values))
            else:
                found = np.fmax(found, np.where(values < 0, np.nan, values))
            missing |= ~(values >= 0) & (cells != OUTSIDE)
        self.has_gaps |= bool((missing & np.isfinite(found)).any())
        if measure is GUST:
            check_gusts(found, self.name, self.layers[0].factor)
            is_spike = found > measure.suspect
            self.spikes += zip(found[is_spike], targets.lat[is_spike], targets.lon[is_spike], strict=True)
            found[found > (measure.suspect if self.settings.drop_spikes else measure.impossible)] = np.nan
        return found

    def _is_within(self, layer: _Layer, window: Window) -> bool:
        time, start, end, _ = layer.step
        if not window.is_timed:
            return True
        if time is None:
            raise DataError(f"{layer.grid.name} gives no times, so no period can be chosen from it; drop the dates.")
        if start is None or end is None:
            return window.start <= time <= window.end
        if self.measure.is_total:
            is_within = window.start <= start + (end - start) / 2 <= window.end
        else:
            is_within = start <= window.end and (end > window.start or start == end == window.start)
        self.has_overhang |= is_within and (start + _DAY / 4 < window.start or end - _DAY / 4 > window.end)
        return is_within

    def why_empty(self) -> str:
        return f"they are outside the grid of {self.name}, or it has no value there in that period"

    def warn_of_faults(self) -> None:
        if self.spikes:
            named = (f"{kmh:.0f} km/h at ({lat:.2f}, {lon:.2f})" for kmh, lat, lon in sorted(self.spikes, reverse=True))
            fate = "left empty" if self.settings.drop_spikes else "kept if physically possible (see --drop-spikes)"
            warn(f"Implausible spikes at {counted(len(self.spikes), 'place')}, {fate}: {listed(named, 4)}.")
        if self.has_overhang:
            warn(f"A step of {self.name} reaches well beyond the period asked, and cannot be cut; it is used whole.")
        if self.has_gaps:
            warn(f"{self.name} lacks some steps at some places, whose values may therefore be low.")


def open_grids(paths: Sequence[Path], settings: FootprintSettings, opened: ExitStack) -> GridSource:
    settings.refuse("to a grid, which is read at each place's cell", "method", "neighbours", "max_km")
    measure, layers = _open(paths[0], settings, opened)
    for path in paths[1:]:
        with muted():
            other, more = _open(path, settings, opened)
        if other is not measure:
            raise DataError(f"{paths[0]} holds {measure.name} and {path} {other.name}; give one kind.")
        layers += more
    name = listed(paths, 2)
    return GridSource(name, measure, _as_falls(name, layers) if measure.is_total else layers, settings)


def _open(path: Path, settings: FootprintSettings, opened: ExitStack) -> tuple[Measure, list[_Layer]]:
    measures = [MEASURES[settings.measure]] if settings.measure else [GUST, RAIN]
    likely = [] if settings.gust_factor else [name for each in measures for name in _NAMES[each.name]]
    grid = opened.enter_context(open_grid(path, settings.variable, likely=[*likely, *_MEAN_WINDS]))
    measure = next((each for each in measures if each.knows(grid.units or settings.units)), measures[0])
    what = f"{path}, variable {grid.variable}"
    factor, northward = unit_factor(measure, what, grid.units, settings.units), None
    if measure is RAIN:
        settings.refuse("to rain", "gust_factor", "height", "alpha", "drop_spikes")
    else:
        component = _EASTWARD.fullmatch(grid.variable)
        is_gust = re.search(r"gust|fg|rafale", f"{grid.variable} {grid.description}", re.IGNORECASE)
        is_mean = re.search(r"wind speed|component", grid.description, re.IGNORECASE)
        is_mean_name = name_key(grid.variable) in map(name_key, _MEAN_WINDS)
        if is_gust:
            settings.refuse(f"to {what}, which is a gust already", "gust_factor")
        elif (is_mean or is_mean_name) and not settings.gust_factor:
            raise DataError(f"{what} is a mean wind, not a gust; use a file of gusts, or scale it with --gust-factor.")
        if component:
            northward = opened.enter_context(open_grid(path, grid.variable.replace("u", "v")))
        elif "component" in grid.description.lower():
            raise DataError(f"{what} is one component of the wind; name u10 or u100, or give a file of speeds.")
        height = settings.height or (float(component[1] or component[2]) if component else None)
        if height is None:
            settings.refuse("without --height", "alpha")
        elif height != 10:
            note(f"Speeds at {height:g} m are brought to 10 m, with the exponent {settings.exponent:g} (--alpha).")
        factor *= (settings.gust_factor or 1) * float(to_reference_height(height or 10, settings.exponent))
    if not any(name_key(grid.variable) == name_key(name) for name in (*likely, *_MEAN_WINDS, settings.variable or "")):
        note(f"{what} is taken as the {measure.name}.")
    return measure, [_Layer(grid, northward, factor, index, step) for index, step in enumerate(grid.steps)]


def _as_falls(name: str, layers: list[_Layer]) -> list[_Layer]:
    """Each layer as the rain of its own period, which files state in several ways."""
    if any(layer.step.time is None for layer in layers):
        return layers
    falls = []
    for member in dict.fromkeys(layer.step.member for layer in layers):
        series = sorted((each for each in layers if each.step.member == member), key=_time)
        gaps = [_time(later) - _time(earlier) for earlier, later in pairwise(series)]
        if gaps and min(gaps) < _SECOND:
            raise DataError(f"{name} has two steps for one time, whose rain would count twice; give each period once.")
        if gaps and min(gaps) > _DAY and series[0].step.start is None:
            warn(f"{name} has steps {min(gaps).days} days apart, added as they are; monthly means are mm a day.")
        is_hourly = bool(gaps) and min(gaps) < _DAY and series[0].step.start is None
        is_running = is_hourly and _is_running_total(series)
        if is_running:
            note(f"{name} holds totals since midnight, as ERA5-Land does; their differences are used.")
        for earlier, layer in zip([None, *series], series, strict=False):
            step, before = layer.step, None
            if earlier and step.start and step.start == earlier.step.start:
                step, before = step._replace(start=earlier.step.end), earlier
            elif is_hourly:
                step = step._replace(start=_time(layer) - min(gaps), end=step.time)
                before = earlier if is_running and earlier and _is_same_run(earlier, layer) else None
                if is_running and not before and _time(layer).hour != 1:
                    continue  # a total for hours that the file does not hold
            falls.append(_Layer(layer.grid, None, layer.factor, layer.index, step, before))
    return falls


def _time(layer: _Layer) -> datetime:
    return layer.step.time or datetime.min


def _is_same_run(earlier: _Layer, later: _Layer) -> bool:
    return (_time(earlier) - _SECOND).date() == (_time(later) - _SECOND).date()


def _is_running_total(series: list[_Layer]) -> bool:
    """ECMWF's tp does not say which it is; but hourly falls do not go all day without lessening somewhere."""
    pairs = [pair for pair in pairwise(series) if _is_same_run(*pair)]
    if series[0].grid.variable != "tp" or len(pairs) < 12:
        return False
    has_risen = False
    for earlier, later in pairs:
        change = later.read() - earlier.read()
        if (change < -0.01).any():
            return False
        has_risen |= bool((change > 0.01).any())
    return has_risen
