"""The rain of each step of a grid, which files state as amounts, as running totals or as rates."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Field, Step
from perilkit.messages import note, phrase, warn

_DAY, _HOUR, _SECOND = timedelta(days=1), timedelta(hours=1), timedelta(seconds=1)
_BETWEEN_FORECASTS = 6 * _HOUR
_OFTEN_RUNNING_TOTALS = ("tp", "tot_prec", "apcp", "rainnc", "precipitation_amount_acc")
_TELLING_PAIRS = 12  # the rain of single steps does not go so long without lessening somewhere
_NOISE_MM, _NOISE_SHARE = 0.01, 1e-4  # from packing: a smaller change is none
_HARMLESS_OVERLAP = 60 * _SECOND
_GAP_RATIO = 1.5  # of the time between periods to their length


@dataclass(frozen=True)
class Layer:
    """One step of a field, with all that is needed to read it in the measure's own unit."""

    grid: Field
    northward: Field | None
    factor: float
    index: int
    step: Step
    before: "Layer | None" = None  # to subtract, in a running total
    per: timedelta | None = None  # of a rate, such as mm a day

    def read(self) -> Floats:
        """Read the step. With a northward component, it is the length of the wind's vector."""
        values = self.grid.read(self.index)
        return (np.hypot(values, self.northward.read(self.index)) if self.northward else values) * self.factor


def as_step_rainfall(name: str, layers: list[Layer]) -> list[Layer]:
    """Return layers that each hold the rain of their own period alone, so that they can be added."""
    steps = layers
    if all(layer.step.time for layer in layers):
        steps = []
        for member in dict.fromkeys(layer.step.member for layer in layers):
            steps += _of_series(name, sorted((each for each in layers if each.step.member == member), key=_time))
    if rate := next((each.grid for each in layers if each.per), None):
        note(f"{name} is a rate, in {rate.units}; each step's is multiplied by its length.")
    return [_as_amount(name, each) for each in steps]


def _of_series(name: str, series: list[Layer]) -> list[Layer]:
    """Give each step of one member its period, differencing running totals."""
    gap = min((_time(later) - _time(earlier) for earlier, later in pairwise(series)), default=None)
    if gap is not None and gap < _SECOND:
        raise DataError(f"{name} has two steps for one time, whose rain would count twice; give each period once.")
    if any(each.step.start for each in series):
        return _of_stated_periods(name, series)
    if gap is None:
        return series
    if not series[0].per and (cycle := _running_cycle(name, series)):
        return _differenced(name, series, gap, cycle)
    if gap > _DAY:
        warn(
            phrase(
                "{name} has steps {days} days apart, added as they are; monthly means are mm a day.",
                name=name,
                days=gap.days,
            )
        )
    elif _HOUR < gap < _DAY and series[0].grid.variable == "tp":
        warn(
            phrase(
                "{name} has a step every {hours:g} hours. If it is ERA5, each holds only the hour before, so the "
                "rain is too low; download every hour.",
                name=name,
                hours=gap / _HOUR,
            )
        )
    if gap < _DAY:
        return [_from_start(each, _time(each) - gap) for each in series]
    return [_over_length(each, _DAY) for each in series]


def _of_stated_periods(name: str, series: list[Layer]) -> list[Layer]:
    """Difference totals that share a start, and refuse any other overlap."""
    steps = series[:1]
    for earlier, layer in pairwise(series):
        if layer.step.start and layer.step.start == earlier.step.start and not layer.per:
            layer = replace(layer, step=layer.step._replace(start=earlier.step.end), before=earlier)
        steps.append(layer)
    periods = [(start, end) for _, start, end, _ in (each.step for each in steps) if start and end]
    for (_, end), (start, _) in pairwise(periods):
        if end - start > _HARMLESS_OVERLAP:
            raise DataError(
                f"{name} has periods that overlap from {start:%Y-%m-%d %H:%M}, whose rain would count twice; "
                "give each period once."
            )
    if len(periods) > 2:
        length = median_low(end - start for start, end in periods)
        spacing = median_low(later[1] - earlier[1] for earlier, later in pairwise(periods))
        if spacing > _GAP_RATIO * length:
            warn(
                phrase(
                    "{name} covers only {covered:g} of every {hours:g} hours, so the rain may be low.",
                    name=name,
                    covered=length / _HOUR,
                    hours=spacing / _HOUR,
                )
            )
    return steps


def _running_cycle(name: str, series: list[Layer]) -> timedelta | None:
    """Return how often running totals may start again, or None if the steps are not running totals.

    Without time bounds, only the values can tell.
    """
    rises, same_day, restarts, carries_on, values = 0, 0, False, False, series[0].read()
    is_hourly = any(_is_same_day(*pair) for pair in pairwise(series))
    for earlier, later in pairwise(series):
        before, values = values, later.read()
        change, noise = values - before, max(_NOISE_MM, _NOISE_SHARE * np.nan_to_num(before).max())
        if is_hourly and not _is_same_day(earlier, later):
            restarts |= bool((change < -noise).any())
            carries_on |= bool(((before > noise) & (change < before / 2)).any())
        elif (change < -noise).any():
            return None
        else:
            rises, same_day = rises + bool((change > noise).any()), same_day + is_hourly
    if rises and same_day >= _TELLING_PAIRS and series[0].grid.variable.lower() in _OFTEN_RUNNING_TOTALS:
        return _BETWEEN_FORECASTS if carries_on and not restarts else _DAY
    if rises > 2:
        warn(
            phrase(
                "{name}: the rain never lessens from step to step{within}, so it may be a running total, which "
                "adding overstates; if so, give its differences, or time bounds.",
                name=name,
                within=phrase(" within a day") * restarts,
            )
        )
    return None


def _differenced(name: str, series: list[Layer], gap: timedelta, cycle: timedelta) -> list[Layer]:
    """Turn running totals into the rain since the step before."""
    since = "midnight, as ERA5-Land does" if cycle == _DAY else "the start of a forecast"
    note(f"{name} holds totals since {since}; their differences are used.")
    # A later first step is a total for hours that the file does not hold.
    first = series[0]
    steps = [_from_start(first, _time(first) - gap)] if _time(first) - _cycle_start(first, cycle) <= gap else []
    for earlier, layer in pairwise(series):
        is_same_run = cycle != _DAY or _is_same_day(earlier, layer)
        steps.append(
            _from_start(layer, _time(earlier), earlier)
            if is_same_run
            else _from_start(layer, _cycle_start(layer, _DAY))
        )
    return steps


def _as_amount(name: str, layer: Layer) -> Layer:
    """Turn a rate into the amount that fell in its step."""
    _, start, end, _ = layer.step
    if start and end:
        return _over_length(layer, end - start)
    if layer.per and layer.per < _HOUR:
        raise DataError(f"{name} is a rate, and does not say for how long it held; give amounts, or time bounds.")
    return layer


def _over_length(layer: Layer, length: timedelta) -> Layer:
    return replace(layer, factor=layer.factor * (length / layer.per), per=None) if layer.per else layer


def _from_start(layer: Layer, start: datetime, before: Layer | None = None) -> Layer:
    return replace(layer, step=layer.step._replace(start=start, end=layer.step.time), before=before)


def _time(layer: Layer) -> datetime:
    return layer.step.time or datetime.min


def _cycle_start(layer: Layer, cycle: timedelta) -> datetime:
    """Return the last start of a cycle before the layer's time."""
    return datetime.min + (_time(layer) - _SECOND - datetime.min) // cycle * cycle


def _is_same_day(earlier: Layer, later: Layer) -> bool:
    return _cycle_start(earlier, _DAY) == _cycle_start(later, _DAY)
