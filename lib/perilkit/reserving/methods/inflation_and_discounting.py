"""Inflation and discounting. Amounts are taken to be paid in the middle of their period."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import phrase, warn
from perilkit.reserving.triangles.stack import TriangleStack

_A_DAY = 1 / 365  # in years
HIGHEST_RATE = 0.5  # from here on, a percentage was surely written as a plain number
_SURPRISING_RATE = 0.15


def check_rate(place: str, rate: float) -> float:
    """Return a yearly rate, refusing one that cannot be meant and warning of a high one."""
    if not abs(rate) < HIGHEST_RATE:
        raise UsageError(f"{place} {rate:g} is not a yearly rate under {HIGHEST_RATE:.0%}; for 3% write 0.03.")
    if abs(rate) > _SURPRISING_RATE:
        warn(phrase("{place}: a rate of {rate:g} is read as {rate:.0%} a year.", place=place, rate=rate))
    return rate


@dataclass(frozen=True)
class PaymentTimes:
    """When the amounts of the triangles are paid, in years."""

    valuation: Floats  # [s]
    step: float  # between ages
    cells: Floats  # [s, o, k]: when each cell's increment is paid
    ahead: Floats  # [s, o, k]: from the valuation to the payment of each step, the tail being the last


def payment_times(stack: TriangleStack, tail_delay: float | None) -> PaymentTimes:
    """Date each increment at the middle of its period, and the tail `tail_delay` years after the last age."""
    ends = stack.years(stack.ticks + 1)
    step = float(stack.years(np.array(stack.age_step * stack.cells.scale.ticks)))
    cells = (ends + np.concatenate([stack.years(stack.starts)[:, :, None], ends[:, :, :-1]], axis=2)) / 2
    valuation = stack.years(stack.last_ticks + 1)
    last_age = np.take_along_axis(ends, stack.has_step.sum(axis=1)[:, None, None], axis=2)
    tail = np.maximum(last_age, valuation[:, None, None]) + (step / 2 if tail_delay is None else tail_delay)
    ahead = np.concatenate([cells[:, :, 1:], tail], axis=2) - valuation[:, None, None]
    return PaymentTimes(valuation, step, cells, np.where(stack.has_origin[:, :, None], np.maximum(ahead, 0), 0))


def _by_valuation(stack: TriangleStack, times: PaymentTimes) -> Iterator[tuple[float, Flags]]:
    """Yield each date at which triangles are valued, with their known cells."""
    for valuation in np.unique(times.valuation[stack.known.any(axis=(1, 2))]):
        yield valuation, stack.known & (times.valuation == valuation)[:, None, None]


@dataclass(frozen=True)
class YieldCurve:
    """Yearly spot rates by maturity: linear in between, and flat beyond either end."""

    years: Floats
    rates: Floats

    def discount(self, years: Floats) -> Floats:
        """Return the discount factors (1 + rate(t))^-t of payments due in t years."""
        return np.asarray((1 + np.interp(years, self.years, self.rates)) ** -years)


@dataclass(frozen=True)
class PriceIndex:
    """The logarithm of a price level for each period. Periods start and end at times in years."""

    name: str
    starts: Floats
    ends: Floats
    logs: Floats

    def _known(self, valuation: float) -> Flags:
        return self.ends <= valuation + _A_DAY

    def _covers(self, times: Floats, valuation: float) -> bool:
        ends = self.ends[self._known(valuation)]
        return bool(len(ends) > 1 and times.min() >= self.starts[0] - _A_DAY and valuation - ends[-1] < 1 - _A_DAY)

    def check(self, stack: TriangleStack) -> None:
        """Stop if the index does not cover the triangles, and warn if it ends a little short."""
        times = payment_times(stack, None)
        for valuation, cells in _by_valuation(stack, times):
            if not self._covers(times.cells[cells], valuation):
                raise DataError(
                    f"{self.name} does not cover the triangle; it needs two periods or more, from the first origin's "
                    "to one that ends in the year up to the valuation date."
                )
        if times.valuation.max() - self.ends[self._known(times.valuation.max())][-1] > times.step / 2:
            warn(
                phrase(
                    "{name} stops short of the last diagonal; its latest rate of change is carried on to it.",
                    name=self.name,
                )
            )

    def at(self, times: Floats, valuation: float) -> Floats:
        """Return log prices: linear between the middles of the periods ended by the valuation, straight on beyond."""
        if not self._covers(times, valuation):
            return times * np.nan
        known = self._known(valuation)
        middles, logs = (self.starts + self.ends)[known] / 2, self.logs[known]
        slopes = np.diff(logs) / np.diff(middles)
        outside = slopes[0] * np.minimum(times - middles[0], 0) + slopes[-1] * np.maximum(times - middles[-1], 0)
        return np.asarray(np.interp(times, middles, logs) + outside)


@dataclass(frozen=True)
class Inflation:
    """Past claims inflation, as a yearly rate or an index, and the rates assumed for the future."""

    past: float | PriceIndex
    future: tuple[float, ...]  # a rate a year, of which the last goes on

    def restate(self, stack: TriangleStack, tail_delay: float | None) -> tuple[TriangleStack, Floats]:
        """Return the triangles in the money of their last diagonal, and what a unit of it costs at each step ahead."""
        times = payment_times(stack, tail_delay)
        today = times.valuation - times.step / 2
        growth = np.zeros(stack.cumulative.shape)
        if isinstance(self.past, PriceIndex):
            for valuation, cells in _by_valuation(stack, times):
                logs = self.past.at(np.append(times.cells[cells], valuation - times.step / 2), valuation)
                growth[cells] = logs[-1] - logs[:-1]
        else:
            growth = np.where(stack.known, np.log1p(self.past) * (today[:, None, None] - times.cells), 0)
        restated = np.cumsum(np.diff(stack.cumulative, axis=2, prepend=0) * np.exp(growth), axis=2)

        years, rates = times.ahead + times.step / 2, np.log1p(self.future)
        listed = np.interp(years, np.arange(len(rates) + 1), np.append(0, np.cumsum(rates)))
        return replace(stack, cumulative=restated), np.exp(listed + rates[-1] * np.maximum(years - len(rates), 0))
