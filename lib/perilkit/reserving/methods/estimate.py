"""From a stack of triangles and the actuary's choices to what is still to come, by any method."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from perilkit.arrays import Flags, Floats, Integers
from perilkit.messages import phrase
from perilkit.reserving.methods.arithmetic import divide
from perilkit.reserving.methods.development import Average, Development, LastSigma, fit_development
from perilkit.reserving.methods.mack import Projection, StepParameters, project, weighted_variances
from perilkit.reserving.methods.reasons import Reasons, find_unusable
from perilkit.reserving.methods.selection import Selection
from perilkit.reserving.methods.tails import Tail, TailFit, fit_tail
from perilkit.reserving.triangles.stack import TriangleStack

if TYPE_CHECKING:
    from perilkit.reserving.methods.expected_losses import Premiums, Prior
    from perilkit.reserving.methods.inflation_and_discounting import Inflation
    from perilkit.reserving.methods.munich import MunichFit

Method = Literal["chainladder", "bf", "cape-cod", "benktander", "munich", "incremental"]


@dataclass(frozen=True)
class Basis:
    """The reserving basis: the actuary's choices, in a form that also applies at an earlier valuation."""

    method: Method
    selection: Selection
    average: Average
    last_sigma: LastSigma
    imposed: Floats  # [s, k]: the user's own factors, NaN elsewhere
    tail: Tail | None
    premiums: "Premiums | None" = None
    inflation: "Inflation | None" = None
    partners: Integers | None = None  # [s]: for Munich chain ladder, the triangle of the other measure

    @property
    def tail_delay(self) -> float | None:
        return self.tail.delay if self.tail else None


@dataclass(frozen=True)
class Estimate:
    """What a method expects each triangle to come to, with the factors behind it.

    Arrays [s, o, k] are by step, the tail being the last. All is in constant money if inflation is explicit.
    A reserve, a present value and a back-test's forecast are all weighted sums of `future`: see `value`.
    """

    stack: TriangleStack
    development: Development
    tail: TailFit
    projection: Projection  # its variances are chain ladder's, whatever the method
    unusable: Flags  # [s]: the triangles with no estimate
    price_levels: Floats  # [s, o, k]: what turns a step into money of its day
    prior: "Prior | None" = None
    loss_ratios: Floats | None = None  # [s, o]
    munich: "MunichFit | None" = None
    by_step: dict[str, Floats] = field(default_factory=dict)  # the method's own figures, [s, k]

    @cached_property
    def steps(self) -> StepParameters:
        return StepParameters.of(self.development, self.tail)

    @cached_property
    def is_live(self) -> Flags:
        """[s, 1]: the triangles that are usable and hold something other than zeros."""
        return (~self.unusable & self.stack.has_amounts)[:, None]

    @cached_property
    def latest_cdf(self) -> Floats:
        """[s, o]: the factor from each origin's latest age to ultimate."""
        return np.take_along_axis(self.projection.cdf, self.stack.latest_index, axis=1)

    @cached_property
    def developed(self) -> Floats:
        """[s, o]: the share of the ultimate that the factors put by each origin's latest age."""
        return divide(np.ones(1), self.latest_cdf)

    @cached_property
    def future(self) -> Floats:
        """[s, o, k]: the increments still to come; 0 for the steps that are past."""
        path = np.concatenate([self.projection.completed, self.projection.ultimate[:, :, None]], axis=2)
        is_unknown = self.stack.has_origin & np.isnan(self.stack.latest)
        return np.where(self.stack.to_come | is_unknown[:, :, None], np.diff(path, axis=2), 0)

    def value(self, weights: Floats, future: Floats | None = None) -> Floats:
        """Sum the increments ahead, each times its weight, as [s, o + 1]. A weight of 0 hides an unknown one."""
        parts = np.where(weights != 0, weights * (self.future if future is None else future), 0)
        return np.where(self.unusable[:, None], np.nan, self.stack.with_total(parts.sum(axis=2)))

    def variances(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the process and parameter variances of `value`, each [s, o + 1]."""
        if self.munich is None:
            return weighted_variances(self.stack, self.steps, self.projection, weights)
        completed = self.projection.completed
        return self.munich.variances(self.stack, self.steps, self.development.counts, completed, weights)


def run_off(stack: TriangleStack, amounts: Floats, factors: Floats) -> Floats:
    """Return the increments [s, o, k] by which `amounts` [s, o] grow under `factors` [s, o or 1, k]."""
    growth = np.diff(np.cumprod(np.where(stack.to_come, factors, 1), axis=2), axis=2, prepend=1)
    return np.where((growth == 0) | (amounts == 0)[:, :, None], 0, amounts[:, :, None] * growth)


def with_future(stack: TriangleStack, projection: Projection, future: Floats) -> Projection:
    """Return the projection with other increments to come. Its factors and variances are kept."""
    path = stack.latest[:, :, None] + np.cumsum(future, axis=2)
    completed = stack.cumulative.copy()
    completed[:, :, 1:] = np.where(stack.to_come[:, :, :-1], path[:, :, :-1], completed[:, :, 1:])
    return replace(projection, completed=completed, ultimate=path[:, :, -1])


def estimate_reserves(stack: TriangleStack, basis: Basis, reasons: Reasons) -> Estimate:
    """Project the triangles by chain ladder, then let the basis's method replace what is to come."""
    price_levels = np.broadcast_to(1.0, stack.cumulative.shape)
    if basis.inflation:
        stack, price_levels = basis.inflation.restate(stack, basis.tail_delay)
    development = fit_development(stack, basis.selection.used(stack), basis.average, basis.last_sigma, basis.imposed)
    tail = fit_tail(stack, development, basis.tail)
    unusable = find_unusable(stack, development, tail, reasons)
    estimate = Estimate(stack, development, tail, project(stack, development, tail), unusable, price_levels)
    if basis.premiums:
        estimate = _from_prior(estimate, basis.premiums.prior(stack))
    elif basis.partners is not None:
        estimate = _by_munich(estimate, basis.partners, reasons)
    elif basis.method == "incremental":
        estimate = _by_increments(estimate)
    estimate.projection.ultimate[estimate.unusable] = np.nan
    estimate.projection.completed[estimate.unusable] = stack.cumulative[estimate.unusable]
    return estimate


def _from_prior(estimate: Estimate, prior: "Prior") -> Estimate:
    """Develop each origin's expected losses to date in place of its latest amount."""
    stack, developed = estimate.stack, estimate.developed
    loss_ratios = prior.loss_ratios(stack.latest, developed)
    expected = prior.expected_to_date(stack.latest, developed, loss_ratios)
    projection = with_future(stack, estimate.projection, run_off(stack, expected, estimate.steps.factors[:, None]))
    return replace(estimate, projection=projection, prior=prior, loss_ratios=loss_ratios)


def _by_increments(estimate: Estimate) -> Estimate:
    """Carry each origin's latest increment forward by the ratio of each age's increments to the age before's.

    This is not the standard chain ladder.
    """
    stack, used = estimate.stack, estimate.development.used
    increments = np.diff(stack.cumulative, axis=2, prepend=0)
    used = used & ~np.isnan(increments[:, :, :-1])
    after, before = (np.where(used, part, 0).sum(axis=1) for part in (increments[:, :, 1:], increments[:, :, :-1]))
    ratios = np.where(stack.has_step, divide(after, before), 0)
    completed, increment = stack.cumulative.copy(), stack.at_latest(increments)
    for k in range(ratios.shape[1]):
        is_ahead = stack.latest_index <= k
        increment = np.where(is_ahead & (increment != 0), increment * ratios[:, k, None], increment)
        completed[:, :, k + 1] = np.where(is_ahead, completed[:, :, k] + increment, completed[:, :, k + 1])
    return replace(estimate, projection=_with_cells(estimate, completed), by_step={"incremental_ratio": ratios})


def _by_munich(estimate: Estimate, partners: Integers, reasons: Reasons) -> Estimate:
    """Project paid and incurred together, by Munich chain ladder."""
    from perilkit.reserving.methods.munich import fit_munich, unpaired

    stack, unusable = estimate.stack, estimate.unusable
    munich = fit_munich(stack, estimate.development, partners)
    is_alone = ~unusable & (unpaired(stack, partners) | unusable[partners])
    reasons.add(is_alone[:, None], phrase("Munich chain ladder needs paid and incurred, usable and on the same cells"))
    return replace(
        estimate,
        projection=_with_cells(estimate, munich.completed(stack, estimate.development.factors)),
        unusable=unusable | is_alone,
        munich=munich,
        by_step={"munich_lambda": np.broadcast_to(munich.slope[:, None], stack.has_step.shape)},
    )


def _with_cells(estimate: Estimate, completed: Floats) -> Projection:
    """Return the projection with other completed cells, and the tail applied to the last of them."""
    return replace(
        estimate.projection, completed=completed, ultimate=completed[:, :, -1] * estimate.tail.factors[:, None]
    )
