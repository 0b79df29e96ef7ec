"""How a policy's sum insured, deductible and limit change a claim's cost. Field names are keys of the model file."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Floats
from perilkit.models.dataset import Columns
from perilkit.models.policy_terms import GammaCost, after_terms

# Columns of the cells: the mean and the variance, over a cell's policies, of the log of the sum insured.
LOG_SIZE, LOG_SIZE_VARIANCE = "__log_size__", "__log_size_variance__"
_BALANCING_STEPS, _BALANCED_WITHIN = 50, 1e-7
_TINY = 1e-300


@dataclass(frozen=True)
class SizeEffect:
    """A claim's mean cost is multiplied by (the policy's sum insured / reference) ** elasticity."""

    elasticity: float
    std_error: float
    reference: float
    lowest: float  # of the sums insured a policy that it was fitted on
    highest: float

    def distance(self, columns: Columns) -> Floats:
        """Return ln(sum insured / reference), which is 0 where the sum insured is not known."""
        return np.asarray(np.nan_to_num(columns[LOG_SIZE].values - np.log(self.reference)))

    def log_factor(self, columns: Columns) -> Floats:
        """Return the log of the multiple. Over a cell whose logs have the variance v, it gains elasticity² v / 2."""
        spread = columns[LOG_SIZE_VARIANCE].values if LOG_SIZE_VARIANCE in columns else 0
        return np.asarray(self.elasticity * self.distance(columns) + self.elasticity**2 * spread / 2)


@dataclass(frozen=True)
class PastTerms:
    """The deductible that the past claims were net of.

    Where the past policies had other terms too, the factors take the fitted frequency and mean cost, which are those
    of that mix, to those of a policy with this deductible and no limit.
    """

    deductible: float
    count_factor: float = 1.0
    cost_factor: float = 1.0


class PaidClaims(NamedTuple):
    """By row: the expected number of paid claims, their mean cost, and its squared coefficient of variation."""

    claims: Floats
    mean_cost: Floats
    dispersion: Floats | float


@dataclass(frozen=True)
class RowTerms:
    """Each row's deductible and limit, beside the terms of the claims that the model learnt from."""

    past: PastTerms
    deductible: Floats
    limit: Floats

    def take(self, rows: np.ndarray) -> "RowTerms":
        return RowTerms(self.past, self.deductible[rows], self.limit[rows])

    def apply(self, fitted: PaidClaims) -> PaidClaims:
        """Apply the terms to a past payment Y, which has a gamma distribution.

            payment = min(max(Y - (deductible - past deductible), 0), limit)

        A deductible below the past one adds the difference to each claim. It also lets in smaller claims, which the
        past does not show, and which are not counted.
        """
        claims, mean = fitted.claims * self.past.count_factor, fitted.mean_cost * self.past.cost_factor
        dispersion = np.full(len(mean), fitted.dispersion)
        extra = self.deductible - self.past.deductible
        rows = np.flatnonzero((extra != 0) | np.isfinite(self.limit))
        added = np.clip(-extra[rows], 0, self.limit[rows])
        cost = GammaCost(mean[rows], np.sqrt(dispersion[rows]))
        paid = after_terms(cost, np.maximum(extra[rows], 0), self.limit[rows] - added)
        first, second = (moment / np.maximum(paid.probability, _TINY) for moment in (paid.mean, paid.second_moment))
        claims[rows] *= paid.probability
        mean[rows] = first + added
        dispersion[rows] = np.maximum(second - first**2, 0) / np.maximum(mean[rows] ** 2, _TINY)
        return PaidClaims(claims, mean, dispersion)


def balanced_terms(usual: float, deductible: Floats, limit: Floats, fitted: PaidClaims) -> PastTerms:
    """Find the factors with which the past rows, each under its own terms, keep their fitted count and cost."""
    count, cost = fitted.claims.sum(), fitted.claims @ fitted.mean_cost
    past = PastTerms(usual)
    for _ in range(_BALANCING_STEPS):
        paid = RowTerms(past, deductible, limit).apply(fitted)
        count_gap = float(count / paid.claims.sum())
        cost_gap = float(cost / (paid.claims @ paid.mean_cost)) / count_gap
        past = PastTerms(usual, past.count_factor * count_gap, past.cost_factor * cost_gap)
        if max(abs(count_gap - 1), abs(cost_gap - 1)) < _BALANCED_WITHIN:
            break
    return past
