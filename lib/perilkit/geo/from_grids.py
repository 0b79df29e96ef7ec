"""From grids to places: the steps within a period, read at each place's cell."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Field
from perilkit.geo.grids.files import open_grid
from perilkit.geo.grids.layouts import OUTSIDE
from perilkit.geo.grids.rainfall_steps import Layer, as_step_rainfall
from perilkit.geo.measures import (
    GUST,
    MEASURES,
    RAIN,
    REFERENCE_HEIGHT_M,
    Measure,
    check_gusts,
    rain_rate,
    to_reference_height,
    unit_factor,
)
from perilkit.geo.places import Places
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.windows import Window
from perilkit.messages import counted, listed, muted, note, phrase, warn
from perilkit.tables.roles import name_key

_USUAL_VARIABLES = {
    "gust": ("fg10", "10fg", "10fg6", "10fg3", "max_wind_gust", "wind_speed_of_gust", "gust", "i10fg", "gust_kmh"),
    "rain": ("tp", "precipitation_amount", "rain", "precipitation", "precip", "rr", "pr", "rain_mm"),
}
_MEAN_WINDS = ("si10", "10si", "wind_speed", "sfcWind", "ws", "u10", "10u", "u100", "100u")
_EASTWARD = re.compile(r"u(\d+)|(\d+)u")
_NORTHWARD = {"efg10": "nfg10", "10efg": "10nfg", "ugust": "vgust", "uas": "vas"}
_OVERHANG = timedelta(hours=6)  # a step that reaches further beyond the period draws a warning
_PACKING_NOISE_MM = 0.1  # packing leaves a dry cell a hair below 0


@dataclass
class GridSource:
    """The steps of one or more grid files. It gathers what `warn_of_faults` will say as it is read."""

    name: str
    measure: Measure
    layers: list[Layer]
    settings: FootprintSettings
    spikes: list[tuple[float, float, float]] = field(default_factory=list)
    has_overhang: bool = False
    has_gaps: bool = False
    events: Sequence[str] = ()
    _last: tuple[Field, Places, Array] | None = None

    @property
    def members(self) -> list[str | None]:
        """The members of an ensemble, or [None]."""
        return list(dict.fromkeys(layer.step.member for layer in self.layers))

    @property
    def spans(self) -> pl.DataFrame:
        """The start and end of each distinct step."""
        steps = (layer.step for layer in self.layers if layer.step.time)
        spans = {(step.start or step.time, step.end or step.time) for step in steps}
        return pl.DataFrame(list(spans), dict.fromkeys(("start", "end"), pl.Datetime("us")), orient="row")

    def values(self, window: Window, member: str | None, places: Places) -> Floats:
        """Return each place's highest gust or total rain in the window; NaN where the grid has none."""
        measure, found = self.measure, np.full(len(places.lat), np.nan)
        grid, cells, missing = None, np.zeros(0, int), np.zeros(len(found), bool)
        for layer in self.layers:
            if layer.step.member != member or not self._is_within(layer, window):
                continue
            if any(self._is_within(layer, other) for other in window.without):
                continue
            if layer.grid is not grid:
                grid, cells = layer.grid, self._cells(layer.grid, places)
            values = layer.read() - (layer.before.read() if layer.before else 0)
            values = np.where(cells == OUTSIDE, np.nan, values.ravel()[cells])
            if measure.is_total:
                is_possible = (values > -_PACKING_NOISE_MM) & (values <= measure.impossible)
                values = np.where(is_possible, np.maximum(values, 0), np.nan)
                found = np.where(np.isnan(found), values, found + np.nan_to_num(values))
            else:
                found = np.fmax(found, np.where(values < 0, np.nan, values))
            missing |= ~(values >= 0) & (cells != OUTSIDE)
        self.has_gaps |= bool((missing & np.isfinite(found)).any())
        if measure is GUST:
            check_gusts(found, self.name, self.layers[0].factor)
            is_spike = found > measure.suspect
            self.spikes += zip(found[is_spike], places.lat[is_spike], places.lon[is_spike], strict=True)
            found[found > (measure.suspect if self.settings.drop_spikes else measure.impossible)] = np.nan
        return found

    def _cells(self, grid: Field, places: Places) -> Array:
        """Return each place's cell. The events of a catalogue ask this again of the same grid and places."""
        if not self._last or self._last[0] is not grid or self._last[1] is not places:
            self._last = grid, places, grid.locate(places.lat, places.lon)
        return self._last[2]

    def _is_within(self, layer: Layer, window: Window) -> bool:
        """Say whether a step counts in the window: rain by the middle of its period, a gust by any overlap."""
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
        self.has_overhang |= is_within and (start + _OVERHANG < window.start or end - _OVERHANG > window.end)
        return is_within

    def why_empty(self) -> str:
        return phrase("they are outside the grid of {name}, or it has no value there in that period", name=self.name)

    def warn_of_faults(self) -> None:
        if self.spikes:
            named = (
                phrase("{kmh:.0f} km/h at ({lat:.2f}, {lon:.2f})", kmh=kmh, lat=lat, lon=lon)
                for kmh, lat, lon in sorted(self.spikes, reverse=True)
            )
            fate = phrase(
                "where the value is left empty"
                if self.settings.drop_spikes
                else "kept if physically possible (see --drop-spikes)"
            )
            warn(
                phrase(
                    "Implausible spikes at {places}, {fate}: {which}.",
                    places=counted(len(self.spikes), "place"),
                    fate=fate,
                    which=listed(named, 4),
                )
            )
        if self.has_overhang:
            warn(
                phrase(
                    "A step of {name} reaches well beyond the period asked, and cannot be cut; it is used whole.",
                    name=self.name,
                )
            )
        if self.has_gaps:
            warn(phrase("{name} lacks some steps at some places, whose values may therefore be low.", name=self.name))


def open_grids(paths: Sequence[Path], settings: FootprintSettings, opened: ExitStack) -> GridSource:
    """Open files of one measure as one source. They stay open as long as `opened`."""
    settings.refuse("to a grid, which is read at each place's cell", "method", "neighbours", "max_km")
    measure, layers = _layers_of(paths[0], settings, opened)
    for path in paths[1:]:
        with muted():
            other, more = _layers_of(path, settings, opened)
        if other is not measure:
            raise DataError(f"{paths[0]} holds {measure.name} and {path} {other.name}; give one kind.")
        layers += more
    if len({layer.grid.member for layer in layers} - {None}) > 1:
        layers = [replace(e, step=e.step._replace(member=e.step.member or e.grid.member)) for e in layers]
    name = listed(paths, 2)
    return GridSource(name, measure, as_step_rainfall(name, layers) if measure.is_total else layers, settings)


def _layers_of(path: Path, settings: FootprintSettings, opened: ExitStack) -> tuple[Measure, list[Layer]]:
    """Open one file, decide what it measures, and return a layer for each step."""
    measures = [MEASURES[settings.measure]] if settings.measure else [GUST, RAIN]
    likely = [] if settings.gust_factor else [name for each in measures for name in _USUAL_VARIABLES[each.name]]
    grid = opened.enter_context(open_grid(path, settings.variable, likely=[*likely, *_MEAN_WINDS]))
    words = f"{_labels(grid)} {path.name.replace('_', ' ') if grid.variable == 'unknown' else ''}"
    if not settings.measure and re.search(r"(?i)hail|\bmeshs?\b|\bmzc\b", words):
        raise DataError(f"{path}, variable {grid.variable} holds hail sizes; give --measure hail.")
    rate = rain_rate(grid.units) if RAIN in measures else None
    is_rain = grid.variable in _USUAL_VARIABLES["rain"] or re.search(r"precip|\brain", _labels(grid))
    if GUST in measures and GUST.knows(grid.units) and not is_rain:
        rate = None  # m/s may be either
    units, per = rate or (grid.units, None)
    measure = next((each for each in measures if each.knows(units or settings.units)), measures[0])
    what = f"{path}, variable {grid.variable}"
    factor, northward = unit_factor(measure, what, units, settings.units), None
    if measure is RAIN:
        settings.refuse("to rain", "gust_factor", "height", "alpha", "drop_spikes")
    else:
        factor *= _to_gust(what, grid, settings)
        if _EASTWARD.fullmatch(grid.variable) or grid.variable in _NORTHWARD:
            other = _NORTHWARD.get(grid.variable) or grid.variable.replace("u", "v")
            northward = _northward(what, other, grid, opened)
        elif re.search("component|eastward|northward|zonal|meridional", _labels(grid)):
            raise DataError(f"{what} is one component of the wind; name u10, u100 or efg10, or give a file of speeds.")
    if not any(name_key(grid.variable) == name_key(name) for name in (*likely, *_MEAN_WINDS, settings.variable or "")):
        note(f"{what} is taken as the {measure.name}.")
    return measure, [Layer(grid, northward, factor, index, step, per=per) for index, step in enumerate(grid.steps)]


def _labels(grid: Field) -> str:
    return f"{grid.variable} {grid.description} {grid.standard_name}".lower().replace("_", " ")


def _to_gust(what: str, grid: Field, settings: FootprintSettings) -> float:
    """Return the factor from a file's speeds to gusts at 10 m."""
    is_mean = re.search(r"wind speed|component|eastward|northward", _labels(grid))
    # fg is ECMWF's gust, and E-OBS's mean wind.
    if re.search(r"gust|rafale|fg\d|\dfg" if is_mean else "gust|rafale|fg", _labels(grid)):
        settings.refuse(f"to {what}, which is a gust already", "gust_factor")
    elif (is_mean or name_key(grid.variable) in map(name_key, _MEAN_WINDS)) and not settings.gust_factor:
        raise DataError(f"{what} is a mean wind, not a gust; use a file of gusts, or scale it with --gust-factor.")
    component = _EASTWARD.fullmatch(grid.variable)
    # A lower height is that of the temperature in the same file.
    stated = grid.height if grid.height and grid.height > REFERENCE_HEIGHT_M else None
    height = settings.height or (float(component[1] or component[2]) if component else stated)
    if height is None:
        settings.refuse("without --height", "alpha")
    elif height != REFERENCE_HEIGHT_M:
        note(f"Speeds at {height:g} m are brought to 10 m, with the exponent {settings.exponent:g} (--alpha).")
    return (settings.gust_factor or 1) * float(to_reference_height(height or REFERENCE_HEIGHT_M, settings.exponent))


def _northward(what: str, name: str, eastward: Field, opened: ExitStack) -> Field:
    """Open the northward component of a wind, with its steps in the order of the eastward one's."""
    try:
        found = opened.enter_context(open_grid(eastward.name, name))
    except DataError as error:
        raise DataError(f"{what} is one component of the wind; give a file that also has {name}.") from error
    if found.steps == eastward.steps:
        return found
    order = {step: index for index, step in enumerate(found.steps)}
    if any(step not in order for step in eastward.steps):
        raise DataError(f"{what} has steps that {name} lacks; give a file with both at each time.")
    return replace(found, _read=lambda index: found.read(order[eastward.steps[index]]))
