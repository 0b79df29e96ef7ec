"""How far a loss may fall from its prediction, learnt from events that the model had not seen.

A total is lognormal about its prediction, or nil. Its variance has a shock shared by a whole event, and zones' own
noise, which averages out. Few events say little about either, so the distribution mixes their plausible sizes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perilkit.arrays import Floats, Integers
from perilkit.ranges import range_tails

_NODES = 30
# Lognormal priors, as a median and a spread: the shock's standard deviation, and a multiplier of the zones' noise.
_SHOCK_PRIOR, _NOISE_PRIOR = (0.2, 1.0), (1.0, 0.6)
_SHOCKS, _NOISES = (each.ravel() for each in np.meshgrid(np.geomspace(0.01, 3, 45), np.geomspace(0.2, 5, 7)))
_SEARCH_SIGMAS, _BISECTIONS = 9, 44
_FEWEST_ZONES, _USUAL_SQUARE = 5, 0.25  # with fewer zones, a zone's coefficient of variation is taken as 50%
_FALSE_ALARM = 0.005


@dataclass(frozen=True)
class ErrorModel:
    """The sizes of an event's shock and of a zone's noise. The fields' names are keys of the model file."""

    linear: float  # a zone's variance is linear * mean + square * mean²
    square: float
    claim: float  # the chance of no loss is exp(-mean / claim); 0 where there always is one
    shocks: Floats  # equally likely
    noises: Floats

    def distribution(self, predicted: Floats, event: Integers, group: Integers) -> "TotalDistribution":
        """Return the distribution of each group's total. Events' shocks are independent.

            sigma² = ln(1 + shared * (exp(shock²) - 1)) + max(ln((1 + noise) * chance of a loss), 0)

        `shared` is the sum of the group's squared event totals, and `noise` that of its zones' variances, each over
        its squared mean.
        """
        mean = np.asarray(np.bincount(group, predicted), float)
        pairs, pair = np.unique(np.column_stack([group, event]), axis=0, return_inverse=True)
        shared = np.bincount(pairs[:, 0], np.bincount(pair.ravel(), predicted) ** 2)
        noise = np.bincount(group, self.linear * predicted + self.square * predicted**2)
        is_some = mean > 1e-100
        shared, noise = (
            np.divide(x, mean**2, out=np.zeros(len(mean)), where=is_some)[:, None] for x in (shared, noise)
        )
        chance_of_loss = is_some * (-np.expm1(-mean / self.claim) if self.claim else 1.0)
        shock = np.log1p(np.maximum(shared, 1e-6) * np.expm1(self.shocks**2))
        rest = np.log(np.maximum((1 + self.noises * noise) * chance_of_loss[:, None], 1))
        return TotalDistribution(mean, chance_of_loss, np.sqrt(shock + rest))


@dataclass(frozen=True)
class TotalDistribution:
    """By group: nil, or else an equal mixture of lognormal distributions."""

    mean: Floats
    chance_of_loss: Floats  # the chance of any loss
    sigma: Floats  # [group, node]

    @cached_property
    def centre(self) -> Floats:
        """The mean of each lognormal's logarithm, as [group, node]."""
        given_some = np.divide(
            self.mean, self.chance_of_loss, out=np.ones(len(self.mean)), where=self.chance_of_loss > 0
        )
        return np.asarray(np.log(given_some)[:, None] - self.sigma**2 / 2)

    @property
    def variance(self) -> Floats:
        """mean² * (the mixture's mean of exp(sigma²) / the chance of a loss - 1)"""
        growth = np.exp(self.sigma**2).mean(axis=1) / np.where(self.chance_of_loss > 0, self.chance_of_loss, 1)
        return np.asarray(self.mean**2 * (growth - 1))

    def _beyond(self, log_amount: Floats | float, shift: Floats | float = 0.0) -> Floats:
        """Return the chance that a loss, if there is one, passes an amount."""
        from scipy.special import ndtr

        return np.asarray(ndtr((self.centre - np.reshape(log_amount, (-1, 1))) / self.sigma + shift).mean(axis=1))

    def exceedance(self, amount: float) -> Floats:
        """Return the chance of passing the amount."""
        return self.chance_of_loss * self._beyond(np.log(amount))

    def excess(self, amount: float) -> Floats:
        """Return the mean of max(loss - amount, 0)."""
        return np.maximum(self.mean * self._beyond(np.log(amount), self.sigma) - amount * self.exceedance(amount), 0)

    def quantile(self, chance: float) -> Floats:
        """Find each group's quantile, by bisection."""
        low, high = (
            (self.centre - _SEARCH_SIGMAS * self.sigma).min(axis=1),
            (self.centre + _SEARCH_SIGMAS * self.sigma).max(axis=1),
        )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_under = self.chance_of_loss * self._beyond(middle) > 1 - chance
            low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        return np.where(self.chance_of_loss > 1 - chance, np.exp(low), 0)

    def range(self, level: float) -> dict[str, Floats]:
        """Return low and high, stretched to hold the mean, which lies above them where a loss is very unlikely."""
        low, high = map(self.quantile, range_tails(level))
        return {"low": np.minimum(low, self.mean), "high": np.maximum(high, self.mean)}


class HeldOutErrors:
    """Losses beside their predictions. Unless those were `held_out`, they say nothing of the shock."""

    def __init__(self, loss: Floats, predicted: Floats, event: Integers, *, held_out: bool = True) -> None:
        linear, square = _zone_noise(loss, predicted, event)
        self._grid = ErrorModel(linear, square, _claim_size(loss, predicted), _SHOCKS, _NOISES)
        distribution, totals = self._grid.distribution(predicted, event, event), np.bincount(event, loss)
        is_informative = (totals > 0) & (distribution.chance_of_loss > 0) & held_out
        z = (np.log(np.where(is_informative, totals, 1))[:, None] - distribution.centre) / distribution.sigma
        self._evidence = (-(z**2) / 2 - np.log(distribution.sigma)) * is_informative[:, None]  # [event, node]

    def spread(self, known: Integers | None = None) -> ErrorModel:
        """Return the posterior error model, from all the events or from the `known` ones."""
        evidence = (self._evidence if known is None else self._evidence[known]).sum(axis=0)
        for values, (median, width) in ((_SHOCKS, _SHOCK_PRIOR), (_NOISES, _NOISE_PRIOR)):
            evidence = evidence - (np.log(values / median) / width) ** 2 / 2
        order = np.argsort(_SHOCKS, kind="stable")
        running = np.cumsum(np.exp(evidence - evidence.max())[order])
        nodes = order[np.searchsorted(running, running[-1] * (np.arange(_NODES) + 0.5) / _NODES)]
        return ErrorModel(self._grid.linear, self._grid.square, self._grid.claim, _SHOCKS[nodes], _NOISES[nodes])


def _zone_noise(loss: Floats, predicted: Floats, event: Integers) -> tuple[float, float]:
    """Estimate `linear` and `square`, by normal pseudo-likelihood.

    The residuals are the zones' losses less their predicted shares of the event's actual total.
    """
    expected, observed = (np.bincount(event, each)[event] for each in (predicted, loss))
    is_informative = (predicted > 1e-9 * expected) & (predicted < 0.999 * expected) & (observed > 0)
    if is_informative.sum() < _FEWEST_ZONES:
        return 0.0, _USUAL_SQUARE
    share = np.divide(predicted, expected, out=np.zeros(len(loss)), where=expected > 0)
    mean = share * observed
    typical = float(mean @ mean / mean.sum())
    # Fitting the total takes up part of a large zone's own error.
    linear, square = (
        (each * (1 - 2 * share) + share**2 * np.bincount(event, each)[event])[is_informative]
        for each in (mean, mean**2)
    )
    # The many nearly empty zones would otherwise rule the estimate.
    squares, weights = (loss - mean)[is_informative] ** 2, np.sqrt(mean[is_informative])
    best = []
    for ratio in typical * np.geomspace(1e-4, 30, 30):
        shape = ratio * linear + square
        scale = max(float(weights @ (squares / shape) / weights.sum()), 1e-9)
        best.append((float(weights @ np.log(scale * shape)), float(scale * ratio), scale))
    return min(best)[1:]


def _claim_size(loss: Floats, predicted: Floats) -> float:
    """Estimate `claim`, for which exp(-mean / claim) best gives the chance that a zone has no loss."""
    is_nil, mean = loss[predicted > 0] == 0, predicted[predicted > 0]
    if not is_nil.any() or is_nil.all():
        return 0.0
    sizes = np.median(loss[loss > 0]) * np.geomspace(1e-4, 30, 50)
    # The floor keeps one false alarm of the radar from setting the size.
    chances = (np.exp(-mean / size) for size in sizes)
    return float(sizes[np.argmax([np.log(np.where(is_nil, nil, 1 - nil) + _FALSE_ALARM).sum() for nil in chances])])
