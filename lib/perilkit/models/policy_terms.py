"""What the insurer pays of a claim whose cost is uncertain, after a deductible and a limit.

    payment = min(max(cost - deductible, 0), limit)

The terms apply to each possible cost, and so to its distribution: a deductible of 5,000 on a mean cost of 2,000 still
leaves something to pay. Every argument is a number or an array, and they are broadcast together.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from perilkit.arrays import Flags, Floats

_CERTAIN_BELOW = 1e-6  # a coefficient of variation so small that the cost is taken as its mean
_LEAST_BETA_SIZE = 1e-9  # a + b, where a loss is all or nothing


class Payment(NamedTuple):
    """The moments of the payment, counting as 0 a cost that is within the deductible."""

    probability: Floats  # that the cost passes the deductible
    mean: Floats
    second_moment: Floats

    @property
    def variance(self) -> Floats:
        return np.maximum(self.second_moment - self.mean**2, 0)


class CostDistribution(Protocol):
    def tail_moment(self, power: int, threshold: Floats) -> Floats:
        """Return E[cost ** power, where cost > threshold], for a power of 0, 1 or 2."""


@dataclass(frozen=True)
class GammaCost:
    """A gamma distribution of an amount, by its mean and its coefficient of variation."""

    mean: Floats | float
    variation: Floats | float

    def tail_moment(self, power: int, threshold: Floats) -> Floats:
        """With shape k and scale s:  s^n * k (k + 1) ... (k + n - 1) * Q(k + n, threshold / s)."""
        is_certain, mean, variation = _where_uncertain(self.mean, self.variation)
        shape, scale = variation**-2, mean * variation**2
        tail = scale**power * special.poch(shape, power) * special.gammaincc(shape + power, threshold / scale)
        return np.where(is_certain, _certain(self.mean, power, threshold), tail)


@dataclass(frozen=True)
class LognormalCost:
    """A lognormal distribution of an amount, by its mean and its coefficient of variation."""

    mean: Floats | float
    variation: Floats | float

    def tail_moment(self, power: int, threshold: Floats) -> Floats:
        """With log-mean m and log-variance v:  exp(n m + n² v / 2) * Φ((m + n v - ln threshold) / √v)."""
        is_certain, mean, variation = _where_uncertain(self.mean, self.variation)
        variance = np.log1p(variation**2)
        centre = np.log(mean) - variance / 2
        with np.errstate(divide="ignore"):
            score = (centre + power * variance - np.log(threshold)) / np.sqrt(variance)
        tail = np.exp(power * centre + power**2 * variance / 2) * special.ndtr(score)
        return np.where(is_certain, _certain(self.mean, power, threshold), tail)


@dataclass(frozen=True)
class BetaCost:
    """A sum insured times a damage ratio, which has a beta distribution with this mean and standard deviation.

    No ratio between 0 and 1 has a variance above mean * (1 - mean), so a larger one is cut to that.
    """

    mean_ratio: Floats | float
    std_dev: Floats | float
    sum_insured: Floats | float = 1.0

    def tail_moment(self, power: int, threshold: Floats) -> Floats:
        """With sum insured S:  S^n * B(a + n, b) / B(a, b) * I(1 - threshold / S; b, a + n)."""
        ratio, std_dev, insured = (
            np.asarray(each, float) for each in (self.mean_ratio, self.std_dev, self.sum_insured)
        )
        is_certain = (std_dev <= _CERTAIN_BELOW * ratio) | (ratio <= 0) | (ratio >= 1) | (insured <= 0)
        mean, spread, value = (np.where(is_certain, 0.5, each) for each in (ratio, std_dev, insured))
        size = np.maximum(mean * (1 - mean) / spread**2 - 1, _LEAST_BETA_SIZE)
        a, b = mean * size, (1 - mean) * size
        moment = value**power * special.poch(a, power) / special.poch(size, power)
        tail = moment * special.betainc(b, a + power, np.clip(1 - threshold / value, 0, 1))
        return np.where(is_certain, _certain(ratio * insured, power, threshold), tail)


def after_terms(cost: CostDistribution, deductible: Floats | float = 0.0, limit: Floats | float = np.inf) -> Payment:
    """Apply a deductible, then a limit on the payment, to the distribution of a claim's cost.

    With d the deductible, L the limit and M(n) = E[cost^n, where d < cost <= d + L]:

        mean          = M(1) - d M(0)                + L  P(cost > d + L)
        second moment = M(2) - 2 d M(1) + d² M(0)    + L² P(cost > d + L)

    Parameters
    ----------
    cost
        A `GammaCost`, `LognormalCost` or `BetaCost`, before any terms.
    deductible, limit
        Amounts of 0 or more. A limit of infinity is no limit.

    Returns
    -------
    Payment
        The chance of a payment, and the payment's first two moments.

    Examples
    --------
    An exponential cost with a mean of 2,000 passes 5,000 with a chance of exp(-2.5), and then by 2,000 on average.

    >>> round(float(after_terms(GammaCost(2000, 1), deductible=5000).mean), 2)
    164.17
    """
    deductible, limit = np.asarray(deductible, float), np.asarray(limit, float)
    above = [cost.tail_moment(power, deductible) for power in range(3)]
    is_limited = np.isfinite(limit)
    beyond = [cost.tail_moment(power, deductible + limit) if is_limited.any() else 0.0 for power in range(3)]
    within = [all_above - too_high for all_above, too_high in zip(above, beyond, strict=True)]
    cap = np.where(is_limited, limit, 0)
    mean = within[1] - deductible * within[0] + cap * beyond[0]
    second = within[2] - 2 * deductible * within[1] + deductible**2 * within[0] + cap**2 * beyond[0]
    return Payment(np.broadcast_to(above[0], np.shape(mean)), np.maximum(mean, 0), np.maximum(second, 0))


def _where_uncertain(mean: Floats | float, variation: Floats | float) -> tuple[Flags, Floats, Floats]:
    """Say where the cost is certain, and put harmless parameters there."""
    is_certain = (np.asarray(variation) < _CERTAIN_BELOW) | (np.asarray(mean) <= 0)
    return is_certain, np.where(is_certain, 1.0, mean), np.where(is_certain, 1.0, variation)


def _certain(cost: Floats | float, power: int, threshold: Floats) -> Floats:
    return np.where(cost > threshold, np.asarray(cost, float) ** power, 0.0)
