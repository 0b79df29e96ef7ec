"""Statistics of yearly amounts, with their sampling errors. Every curve in the package is ranked here."""

import math
from array import array
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.messages import counted, phrase
from perilkit.ranges import range_tails
from perilkit.treaties.losses.blocks import YearBlock
from perilkit.treaties.losses.weights import YearWeights

RETURN_PERIODS = (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)
SOLVENCY_PERIOD = 200  # the return period of the 99.5% value at risk
ROUNDING = 1e-12  # amounts that differ by a smaller share are equal
_RANK_ROUNDING = 1e-9  # of a running total of weights
_AMOUNTS_AT_ONCE = 1 << 20
_LARGEST_EXACT_INTEGER = 1e15


class Moments:
    """The mean and standard deviation of amounts that arrive in pieces.

    Two pieces of n and m amounts are joined by the update of Chan, Golub and LeVeque, where S is the sum of squared
    deviations from the mean:

        S = S_1 + S_2 + (mean_1 - mean_2) ** 2 * n * m / (n + m)
    """

    def __init__(self, amounts: Array | None = None) -> None:
        self.count, self._total, self._squares = 0.0, 0.0, 0.0
        if amounts is not None:
            self.add(amounts)

    def add(self, amounts: Array) -> None:
        if len(amounts):
            total = float(amounts.sum())
            deviations = amounts - total / len(amounts)
            self._join(len(amounts), total, float(np.square(deviations, out=deviations).sum()))

    def add_zeros(self, count: int) -> None:
        self._join(count, 0.0, 0.0)

    def merge(self, other: "Moments") -> None:
        self._join(other.count, other._total, other._squares)

    def _join(self, count: float, total: float, squares: float) -> None:
        if count and self.count:
            squares += (total / count - self.mean) ** 2 * count * self.count / (count + self.count)
        self.count, self._total, self._squares = self.count + count, self._total + total, self._squares + squares

    @property
    def mean(self) -> float:
        return self._total / self.count

    @property
    def std_dev(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None

    @property
    def std_error(self) -> float | None:
        return None if self.std_dev is None else self.std_dev / math.sqrt(self.count)

    def described(self) -> dict[str, float | None]:
        return {"mean": self.mean, "std_dev": self.std_dev, "std_error": self.std_error}


class WeightedMoments(Moments):
    """The moments of amounts x, one for each year of the weights w.

    Whole numbers count as so many years. Other weights make no more years, and the mean's standard error is

        sqrt(sum(w ** 2 * (x - mean) ** 2)) / sum(w)
    """

    def __init__(self, amounts: Array, weights: YearWeights) -> None:
        super().__init__()
        total = float(amounts @ weights.counts)
        squares = np.square(amounts - total / weights.total) * weights.counts
        self._join(weights.total, total, float(squares.sum()))
        self._error = None if weights.are_counts else math.sqrt(squares @ weights.counts) / weights.total

    @property
    def std_error(self) -> float | None:
        return super().std_error if self._error is None else self._error


def moments_of(amounts: Array, years: int, *, less: float = 0.0) -> Moments:
    """Return the moments of so many years' amounts, each `less` so much. Years without an amount count as zeros."""
    moments = Moments()
    for start in range(0, len(amounts), _AMOUNTS_AT_ONCE):
        piece = amounts[start : start + _AMOUNTS_AT_ONCE]
        moments.add(piece - less if less else piece)
    moments.add_zeros(years - len(amounts))
    return moments


class RankedYears:
    """Yearly amounts, ranked as Oasis does: the k-th largest of N years has the return period N / k.

    Between two ranks the loss is linear in the return period. Years that are not given have no loss.
    """

    def __init__(self, years: int, pieces: Iterable[Array] = ()) -> None:
        # It grows and is sorted in place, so ten million years are never held twice.
        self._given, self.years = array("d"), years
        self._falling: Array | None = None
        for piece in pieces:
            self.add(piece)

    def add(self, amounts: Array) -> None:
        self._given.frombytes(np.ascontiguousarray(amounts, float).data.cast("B"))

    def add_block(self, amounts: Array, block: YearBlock, *, skip_empty: bool = False) -> None:
        """Add an amount for each year of a block. To `skip_empty` years saves memory, and changes nothing."""
        self.add(amounts[amounts > 0] if skip_empty else amounts)

    @property
    def longest_period(self) -> float:
        return self.years

    @property
    def moments(self) -> Moments:
        return moments_of(self.amounts, self.years)

    @property
    def loss_probability(self) -> float:
        return int((self.amounts > 0).sum()) / self.years

    @property
    def amounts(self) -> Array:
        """The amounts, largest first. Nothing can be added once they have been asked for."""
        # Before Python 3.12, a cached_property would let only one thread sort at a time.
        if self._falling is None:
            rising = np.frombuffer(self._given)
            rising.sort()
            self._falling = rising[::-1]
        return self._falling

    def _amount_at(self, rank: int) -> float:
        return float(self.amounts[rank - 1]) if rank <= len(self.amounts) else 0.0

    def _rank_of(self, period: float) -> int:
        """Return the rank of the largest year whose return period is no longer than this."""
        return math.ceil(self.years / period * (1 - ROUNDING))

    def loss(self, period: float) -> float | None:
        """Return the loss at this return period, or None if the period is longer than the sample."""
        if period > self.years:
            return None
        rank = self._rank_of(period)
        if math.isclose(rank * period, self.years, rel_tol=ROUNDING):
            return self._amount_at(rank)
        shorter, longer = self.years / rank, self.years / (rank - 1)
        rise = self._amount_at(rank - 1) - self._amount_at(rank)
        return self._amount_at(rank) + rise * (period - shorter) / (longer - shorter)

    def tvar(self, period: float) -> float | None:
        """Return the tail value at risk: the mean of the loss at this period and of the years above it."""
        if (loss := self.loss(period)) is None:
            return None
        rank = self._rank_of(period)
        return max(loss, (float(self.amounts[: rank - 1].sum()) + loss) / rank)

    def tvar_std_error(self, period: float) -> float | None:
        """Return the large-sample standard error of the tail value at risk.

        period * std_dev(max(amount - loss, 0)) / sqrt(years)
        """
        if (loss := self.loss(period)) is None or (rank := self._rank_of(period)) < 2:
            return None
        return period * (moments_of(self.amounts[: rank - 1], self.years, less=loss).std_error or 0.0)

    def bounds(self, period: float, level: float) -> tuple[float | None, float | None]:
        """Return the two ranked years that enclose the true loss with a probability of at least `level`.

        The number of years above the true loss is binomial (years, 1 / period), whatever the distribution of the
        amounts, and its quantiles are the ranks. A bound is None where the sample has no such year.
        """
        if not 1 < period <= self.years:
            return None, None
        fewest, most = _binomial_quantiles(self.years, 1 / period, level)
        return self._amount_at(most + 1) if most < self.years else None, self._amount_at(fewest) if fewest else None

    def period_of(self, loss: float) -> float | None:
        """Return the return period of a loss: the years over the number that reach it."""
        reached = len(self.amounts) - int(np.searchsorted(self.amounts[::-1], loss * (1 - ROUNDING)))
        return self.years / reached if reached and loss > 0 else None


class WeightedYears(RankedYears):
    """Yearly amounts of unequal weights. A year that counts twice takes two ranks, exactly as two such years would.

    So a rank is a running total of the weights, and the loss is interpolated only over a year's first rank.
    """

    def __init__(self, weights: YearWeights, amounts: Array | None = None) -> None:
        self.years, self._weights = weights.years, weights
        self._by_year = np.zeros(len(weights.counts)) if amounts is None else amounts

    def add_block(self, amounts: Array, block: YearBlock, *, skip_empty: bool = False) -> None:
        self._by_year[block.year_numbers - self._weights.first_year] = amounts

    @property
    def longest_period(self) -> float:
        return self._weights.total * (1 + ROUNDING)

    @property
    def moments(self) -> Moments:
        return WeightedMoments(self._by_year, self._weights)

    @property
    def loss_probability(self) -> float:
        return float(self._weights.counts @ (self._by_year > 0)) / self._weights.total

    @cached_property
    def _order(self) -> Array:
        order = np.argsort(-self._by_year, kind="stable")
        return order[self._weights.counts[order] > 0]

    @cached_property
    def amounts(self) -> Array:
        return np.asarray(self._by_year[self._order])

    @cached_property
    def _counts(self) -> Array:
        return np.asarray(self._weights.counts[self._order])

    @cached_property
    def _last_ranks(self) -> Array:
        return np.cumsum(self._counts)

    def _place(self, rank: float) -> int:
        """Return the place among `amounts` of the year that holds this rank."""
        return min(int(np.searchsorted(self._last_ranks, rank * (1 - _RANK_ROUNDING))), len(self.amounts) - 1)

    def _point(self, period: float) -> tuple[int, float, float]:
        """Return the place of the year at this period, the ranks above that year, and the rank within it."""
        rank = self._weights.total / period
        place = self._place(rank)
        above = float(self._last_ranks[place - 1]) if place else 0.0
        return place, above, rank - above

    def loss(self, period: float) -> float | None:
        if period > self.longest_period:
            return None
        place, above, within = self._point(period)
        amount = float(self.amounts[place])
        if not place or within >= 1 - _RANK_ROUNDING:
            return amount
        shorter, longer = self._weights.total / (above + 1), self._weights.total / above
        return amount + (float(self.amounts[place - 1]) - amount) * (period - shorter) / (longer - shorter)

    def tvar(self, period: float) -> float | None:
        if (loss := self.loss(period)) is None:
            return None
        place, above, within = self._point(period)
        ranks = min(max(math.ceil(within - (above + within) * _RANK_ROUNDING), 1), float(self._counts[place]))
        total = float(self.amounts[:place] @ self._counts[:place] + (ranks - 1) * self.amounts[place])
        return max(loss, (total + loss) / (above + ranks))

    def tvar_std_error(self, period: float) -> float | None:
        if (loss := self.loss(period)) is None or self._weights.total / period <= 1:
            return None
        return period * (WeightedMoments(np.maximum(self._by_year - loss, 0), self._weights).std_error or 0.0)

    def bounds(self, period: float, level: float) -> tuple[float | None, float | None]:
        """Return the bounds of as many equal years as would each have the mean weight of those in this tail."""
        if not 1 < period <= self.longest_period:
            return None, None
        tail = self._counts[: self._point(period)[0] + 1]
        step = 1 if self._weights.are_counts else float(tail @ tail / tail.sum())
        years = round(self._weights.total / step)
        fewest, most = _binomial_quantiles(years, 1 / period, level)
        low, high = (float(self.amounts[self._place(rank * step)]) for rank in (most + 1, fewest))
        return low if most < years else None, high if fewest else None


def ranked_years(years: int, weights: YearWeights | None) -> RankedYears:
    """Return an empty ranking of so many years, to which blocks are added."""
    return WeightedYears(weights) if weights else RankedYears(years)


def _binomial_quantiles(trials: int, probability: float, level: float) -> tuple[int, int]:
    """Return the central range of a binomial count, without the second that scipy.stats takes to load."""
    mean = trials * probability
    half_width = 10 * math.sqrt(mean) + 20  # counts further from the mean have no probability to speak of
    counts = np.arange(max(0, int(mean - half_width)), min(trials, int(mean + half_width)) + 1)
    steps = np.log((trials - counts[:-1]) / counts[1:] * probability / (1 - probability))
    logs = np.concatenate([[0], np.cumsum(steps)])
    below = np.cumsum(np.exp(logs - logs.max()))
    fewest, most = counts[np.searchsorted(below / below[-1], range_tails(level))]
    return int(fewest), int(most)


def curve_points(
    largest: RankedYears, totals: RankedYears, periods: Sequence[float], level: float
) -> list[dict[str, Any]]:
    """Return the rows of the exceedance curves, from the years' largest events (OEP) and their totals (AEP)."""

    def measures(name: str, ranked: RankedYears) -> list[dict[str, Any]]:
        names = (name, f"{name}_tvar", f"{name}_low", f"{name}_high", f"{name}_tvar_std_error")
        figures = (
            (ranked.loss(t), ranked.tvar(t), *ranked.bounds(t, level), ranked.tvar_std_error(t)) for t in periods
        )
        return [dict(zip(names, each, strict=True)) for each in figures]

    with ThreadPoolExecutor(2) as pool:
        oeps, aeps = pool.map(measures, ("oep", "aep"), (largest, totals))
    reason = phrase("beyond the {years} given", years=counted(totals.years, "year"))
    return [
        {"return_period": float(period), **oep, **aep, "reason": reason if period > totals.longest_period else None}
        for period, oep, aep in zip(periods, oeps, aeps, strict=True)
    ]


def summary_row(totals: RankedYears) -> dict[str, Any]:
    """Return the mean year, its errors, the probability of a loss, and the 200-year loss and TVaR."""
    return totals.moments.described() | {
        "loss_probability": totals.loss_probability,
        "var_995": totals.loss(SOLVENCY_PERIOD),
        "tvar_995": totals.tvar(SOLVENCY_PERIOD),
        "years": totals.years,
    }


def with_integer_periods(frame: pl.DataFrame) -> pl.DataFrame:
    """Make the column return_period an integer one, if all its values are whole."""
    periods = frame["return_period"]
    return (
        frame.with_columns(periods.cast(pl.Int64))
        if ((periods % 1 == 0) & (periods < _LARGEST_EXACT_INTEGER)).all()
        else frame
    )
