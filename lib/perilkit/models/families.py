"""Distributions and links: all that the engines and the scores need to know about a target.

The variance functions and deviances are those of McCullagh and Nelder (1989), Generalized Linear Models.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.messages import phrase

FamilyName = Literal[
    "poisson", "quasi-poisson", "negative-binomial", "gamma", "tweedie", "inverse-gaussian", "gaussian", "binomial"
]
Link = Literal["log", "identity", "logit"]

_VARIANCE_POWERS = {"gaussian": 0.0, "poisson": 1.0, "quasi-poisson": 1.0, "gamma": 2.0, "inverse-gaussian": 3.0}
_TINY = 1e-15  # the least mean whose logarithm is taken
_LARGEST_LOGIT = 34  # beyond it, a probability is within rounding of 0 or 1
_LARGEST_LOG = 100
_MOST_STRAY_NEGATIVES = 0.02  # as a share of the rows
_LARGEST_MEDIAN_COUNT = 20
_LARGEST_LOGIT_SHIFT, _BISECTIONS = 40.0, 50
# A mean this close to 0, relative to the flat rate, or to a probability of 1, is a prediction of certainty.
NEARLY_CERTAIN = 1e-7
MOST_IMBALANCE = 0.02  # between the fitted and the observed total, that passes without a word


@dataclass(frozen=True)
class Family:
    """A target's distribution, and the link from its mean to the linear predictor."""

    name: FamilyName
    link: Link
    parameter: float = 0.0  # Tweedie's power, or the negative binomial's alpha

    @property
    def power(self) -> float | None:
        """The p for which the variance is proportional to mean^p; None for the binomial and negative binomial."""
        return self.parameter if self.name == "tweedie" else _VARIANCE_POWERS.get(self.name)

    @property
    def has_dispersion(self) -> bool:
        """Whether the dispersion is estimated. The other distributions fix it at 1."""
        return self.name not in ("poisson", "negative-binomial", "binomial")

    @property
    def weighs_exposure(self) -> bool:
        """Whether an offset alone would weigh a row by exposure^(2 - p), rather than by its exposure."""
        return self.power not in (None, 1)

    def prior_weights(self, weight: Floats, exposure: Floats) -> Floats:
        """Return weight x exposure^(p - 1), with which a total's variance grows in step with its exposure."""
        return weight * exposure ** ((self.power or 0.0) - 1) if self.weighs_exposure else weight

    def linear(self, mean: Floats) -> Floats:
        """Apply the link: from a mean to the linear predictor."""
        if self.link == "identity":
            return mean
        mean = np.clip(mean, _TINY, 1 - _TINY if self.link == "logit" else np.inf)
        return np.log(mean / (1 - mean) if self.link == "logit" else mean)

    def mean(self, linear: Floats) -> Floats:
        """Apply the inverse link: from the linear predictor to a mean."""
        if self.link == "identity":
            return linear
        if self.link == "logit":
            return np.asarray(1 / (1 + np.exp(-np.clip(linear, -_LARGEST_LOGIT, _LARGEST_LOGIT))))
        return np.exp(np.clip(linear, -_LARGEST_LOG, _LARGEST_LOG))

    def slope(self, mean: Floats) -> Floats:
        """Return the derivative of the mean in the linear predictor."""
        if self.link == "identity":
            return np.ones_like(mean)
        return mean * (1 - mean) if self.link == "logit" else mean

    def variance(self, mean: Floats) -> Floats:
        """Return the variance function.

        It is m (1 - m) for the binomial, m + alpha m^2 for the negative binomial, and otherwise m^p.
        """
        if self.name == "binomial":
            return mean * (1 - mean)
        return mean + self.parameter * mean**2 if self.power is None else mean**self.power

    def unit_deviance(self, y: Floats, mean: Floats) -> Floats:
        """Return each row's deviance, for a weight of 1.

        With m for the mean, half of it is:

            Gaussian            (y - m)^2 / 2
            binomial            y ln(y / m) + (1 - y) ln((1 - y) / (1 - m))
            negative binomial   y ln(y / m) - (y + 1 / alpha) ln((y + 1 / alpha) / (m + 1 / alpha))
            Poisson             y ln(y / m) - y + m
            Gamma               y / m - ln(y / m) - 1
            any other power     y^(2-p) / ((1-p) (2-p)) - y m^(1-p) / (1-p) + m^(2-p) / (2-p)
        """
        p = self.power
        if p == 0:
            return (y - mean) ** 2
        mean = np.maximum(mean, _TINY)
        if self.name == "binomial":
            half = _y_log_ratio(y, mean) + _y_log_ratio(1 - y, np.maximum(1 - mean, _TINY))
        elif p is None:
            size = 1 / self.parameter
            half = _y_log_ratio(y, mean) - (y + size) * np.log1p((y - mean) / (mean + size))
        elif p == 1:
            half = _y_log_ratio(y, mean) - y + mean
        elif p == 2:
            half = y / mean - np.log(y / mean) - 1
        else:
            half = y ** (2 - p) / ((1 - p) * (2 - p)) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p)
        return np.asarray(2 * np.maximum(half, 0))

    def impossible(self, y: Floats) -> tuple[Flags, str]:
        """Flag the values that this distribution cannot produce, and say what it needs instead."""
        if self.name == "binomial":
            return (y < 0) | (y > 1), phrase("between 0 and 1")
        if self.name in ("gamma", "inverse-gaussian"):
            return y <= 0, phrase("above 0")
        return (y < 0) & (self.name != "gaussian"), phrase("0 or more")


def _y_log_ratio(y: Floats, mean: Floats) -> Floats:
    """Return y ln(y / mean), which is 0 where y is."""
    y, mean = np.broadcast_arrays(y, mean)
    terms, positive = np.zeros(y.shape), np.flatnonzero(y > 0)  # in a portfolio, few rows have a claim
    terms.ravel()[positive] = (claimed := y.ravel()[positive]) * np.log(claimed / mean.ravel()[positive])
    return terms


def likely_family(y: Floats, *, has_exposure: bool, needs_log_link: bool = False) -> FamilyName:
    """Choose a family from the target's values, when the user names none."""
    y = y[~np.isnan(y)]
    if not needs_log_link and (y < 0).mean() > _MOST_STRAY_NEGATIVES:
        return "gaussian"
    if (y < 0).all():
        return "tweedie"
    y = y[y >= 0]  # a few negatives are recoveries or slips, to be named as such
    is_whole = bool((y == np.round(y)).all())
    if is_whole and y.max() <= 1 and not has_exposure:
        return "binomial"
    if is_whole and np.median(y[y > 0] if y.any() else y) <= _LARGEST_MEDIAN_COUNT:
        return "poisson"
    return "gamma" if y.min() > 0 else "tweedie"


def balancing_shift(family: Family, linear: Floats, y: Floats, weight: Floats) -> float:
    """Return what to add to the linear predictor for the predicted and observed totals to agree.

    The logit link has no closed form, so its shift is found by bisection.
    """
    observed = float(weight @ y)
    if family.link == "identity":
        return (observed - float(weight @ linear)) / float(weight.sum())
    if family.link == "log":
        return float(np.log(max(observed, _TINY) / (weight @ family.mean(linear))))
    low, high = -_LARGEST_LOGIT_SHIFT, _LARGEST_LOGIT_SHIFT
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if weight @ family.mean(linear + middle) < observed else (low, middle)
    return low
