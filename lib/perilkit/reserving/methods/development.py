"""Age-to-age factors and their variability (Mack 1993, with the weights of Mack 1999).

For one step, with C the origins' amounts before it, F their link ratios, n of them, and weights w = C^alpha:

    f       = sum(w F) / sum(w)
    sigma^2 = sum(w (F - f)^2) / (n - 1)
    se(f)^2 = sigma^2 / sum(w)

Where amounts are negative, the variances take the weights' absolute values.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from perilkit.arrays import Array, Flags, Floats, Integers
from perilkit.reserving.methods.arithmetic import count_from_end, divide, log_line
from perilkit.reserving.triangles.stack import TriangleStack

Average = Literal["volume", "simple", "regression"]
LastSigma = str | float  # "mack", "log-linear" or the sigma itself

# Ratios are weighted by C^alpha, and the variance of the next cumulative is sigma^2 C^(2 - alpha).
ALPHAS: dict[Average, int] = {"simple": 0, "volume": 1, "regression": 2}
_ROUNDING_OF_SQUARES = 1e-26  # relative to the weights


@dataclass(frozen=True)
class Development:
    """The factors of every triangle, with their sigmas and standard errors.

    Arrays are [s, k] unless marked. A padding step has factor 1 and no variance; NaN means not estimable.
    """

    alpha: int
    used: Flags  # [s, o, k]: pairs of cells that were chosen
    counts: Integers  # ratios behind sigma
    estimated: Floats  # the factors that the data gives
    factors: Floats  # with the user's selections
    sigmas: Floats
    errors: Floats  # standard error of the factor
    is_imposed: Flags  # the user selected the factor
    is_empty: Flags  # a last step whose origins hold only zeros, taken as 1
    is_borrowed: Flags  # sigma copied from the step before, there being too few for Mack's rule

    def residuals(self, stack: TriangleStack) -> Floats:
        """Return the standardised residuals (F - f) sqrt(w) / sigma, as [s, o, k]."""
        scaled = (stack.ratios() - self.estimated[:, None]) * np.abs(stack.cumulative[:, :, :-1]) ** (self.alpha / 2)
        return divide(scaled, np.where(self.counts > 1, self.sigmas, 0)[:, None])


def fit_development(
    stack: TriangleStack, used: Flags, average: Average, last_sigma: LastSigma, imposed: Floats
) -> Development:
    """Estimate each step's factor from the pairs of cells that are `used`, unless one is `imposed`."""
    by_range = [_step_sums(stack, used[:, :, steps], steps, average) for steps in stack.step_ranges()]
    estimated, counts, squares, total_weight, absolute_weight, only_zeros = map(np.hstack, zip(*by_range, strict=True))
    # Equal ratios leave a rounding residue, which the log-linear rule would take for a very small sigma.
    squares[squares <= _ROUNDING_OF_SQUARES * absolute_weight] = 0
    variances, is_borrowed = _fill_variances(np.where(counts > 1, divide(squares, counts - 1.0), np.nan), last_sigma)
    errors = np.sqrt(variances * divide(absolute_weight, total_weight**2))

    is_imposed = ~np.isnan(imposed)
    nothing_later = count_from_end(~np.isnan(estimated)) == 0
    is_empty = only_zeros & nothing_later & ~is_imposed & (~np.isnan(estimated)).any(axis=1, keepdims=True)
    adds_nothing = is_empty | ~stack.has_step
    return Development(
        alpha=ALPHAS[average],
        used=used,
        counts=counts,
        estimated=estimated,
        factors=np.select([adds_nothing, is_imposed, estimated >= 0], [1.0, imposed, estimated], np.nan),
        sigmas=np.where(adds_nothing, 0, np.sqrt(variances)),
        errors=np.where(adds_nothing, 0, errors),
        is_imposed=is_imposed,
        is_empty=is_empty,
        is_borrowed=is_borrowed & ~adds_nothing,
    )


def _step_sums(stack: TriangleStack, used: Flags, steps: slice, average: Average) -> tuple[Array, ...]:
    """Sum a range of steps over the origins: f, n, sum(w (F - f)^2), sum(w), sum(|w|), and whether all is zero."""
    ratios = stack.ratios(steps)
    has_ratio = used & ~np.isnan(ratios)
    before, after = (np.where(used, amounts, 0) for amounts in stack.around(steps))
    weights = np.where(has_ratio, before ** ALPHAS[average], 0)
    # By volume, an origin that starts from zero has no ratio of its own but its growth still counts.
    growth = after if average == "volume" else weights * np.nan_to_num(ratios)
    total_weight = weights.sum(axis=1)
    estimated = divide(growth.sum(axis=1), total_weight)
    squares = np.where(has_ratio, np.abs(weights) * (ratios - estimated[:, None]) ** 2, 0).sum(axis=1)
    only_zeros = used.any(axis=1) & ~(before != 0).any(axis=1) & ~(after != 0).any(axis=1)
    return estimated, has_ratio.sum(axis=1), squares, total_weight, np.abs(weights).sum(axis=1), only_zeros


def _fill_variances(variances: Floats, rule: LastSigma) -> tuple[Floats, Flags]:
    """Supply sigma^2 for the steps with fewer than two ratios, and flag those copied from the step before."""
    is_borrowed = np.zeros(variances.shape, bool)
    if not isinstance(rule, str):
        return np.where(np.isnan(variances), rule**2, variances), is_borrowed
    steps = np.arange(1.0, variances.shape[1] + 1)
    filled = variances.copy()
    if rule == "log-linear":
        filled = np.where(np.isnan(variances), log_line(steps, variances, variances > 0).at(steps), variances)
    for k in range(1, filled.shape[1]):
        previous, earlier = filled[:, k - 1], filled[:, k - 2] if k > 1 else np.full(len(filled), np.nan)
        missing = np.isnan(filled[:, k]) & ~np.isnan(previous)
        # Mack's rule is min(previous^2 / earlier, earlier, previous); with one term known, that term bounds it.
        filled[missing, k] = np.fmin(np.fmin(divide(previous**2, earlier), earlier), previous)[missing]
        is_borrowed[:, k] = missing & np.isnan(earlier)
    return filled, is_borrowed
