"""Every event projected on the same day of its life, from what was known then.

The live projection and the back-test are this one calculation, so the errors behind a range are those of the very
method in use.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Array
from perilkit.events.development import YOUNG_DAYS, Development, DevelopmentFrom
from perilkit.events.methods import aggregate
from perilkit.events.methods.aggregate import Improvements
from perilkit.events.methods.best import BestFit, best_estimate, fit_best
from perilkit.events.methods.earlier_events import TINY, EarlierEvents
from perilkit.events.methods.estimates import FACTORS, Estimate, EventTraits, Factors, Method, Target
from perilkit.events.methods.reporting_delays import ReportingDelays
from perilkit.messages import phrase

SETTLED_MATURITY = 0.75  # the share of its development that an event must have run before its error counts
_LATEST_ERRORS = 60
_FEWEST_ERRORS = 3
_MODEL_ERRORS = 4  # with too few past errors, best's own standard deviation counts as this many
_RUN_OFF_DAYS = 365  # past this day, an event with none older is taken as it stands
_NEUTRAL = {"count_factor": 1.0, "incurred_factor": 1.0, "cost_factor": 1.0, "case_factor": 1.0, "late_cost": 1.0}
# What the user must set where there is no earlier event.
_NEEDED: dict[Method, tuple[str, ...]] = {
    **FACTORS,
    "model": FACTORS["classic"],
    "naive": ("incurred_factor",),
    "best": ("count_factor", "case_factor", "late_cost"),
}


class ErrorDistribution(NamedTuple):
    """The distribution of log(outcome / estimate): Student's t, scaled."""

    scale: float
    degrees_of_freedom: int
    is_tested: bool = True  # whether it rests on enough past errors


@dataclass(frozen=True)
class Basis:
    """What the projections of every day share."""

    traits: EventTraits
    delays: ReportingDelays
    is_learnt_from: Array  # by event
    improvements: Improvements
    has_amounts: bool
    months: Development | None  # of the ordinary claims, by month of loss
    usable_months: Array  # the positions of those that the movements cover
    # The claim-level model's mean prediction for an event on a day, and the first date that it has not seen.
    mean_prediction: Callable[[int, int], float] | None = None
    unseen_from: int = 0


@dataclass
class Replay:
    """The projections of every event on one day of its life, each worked out once."""

    basis: Basis
    data: DevelopmentFrom
    _targets: dict[int, Target] = field(default_factory=dict)
    _best_fits: dict[int, BestFit] = field(default_factory=dict)
    _estimates: dict[tuple[Method, int], Estimate] = field(default_factory=dict)

    @cached_property
    def _months(self) -> DevelopmentFrom | None:
        return self.basis.months.from_day(self.data.day) if self.basis.months and self.data.day <= YOUNG_DAYS else None

    def _earlier_months(self, event: int) -> EarlierEvents | None:
        """Return the months of ordinary claims as they stood on the event's day, if any had developed."""
        if not (data := self._months):
            return None
        found = EarlierEvents.at(data, data.starts, self.data.starts[event] + data.day, self.basis.usable_months)
        return None if found.is_empty else found

    def earlier_events(self, before: int, cutoff: int) -> EarlierEvents:
        """Return the events before this position, as they stood on the date `cutoff`."""
        return EarlierEvents.at(
            self.data, self.basis.traits.starts, cutoff, np.flatnonzero(self.basis.is_learnt_from[:before])
        )

    def target(self, event: int) -> Target:
        if event not in self._targets:
            traits = self.basis.traits
            self._targets[event] = Target(
                event, traits, self.earlier_events(event, traits.starts[event] + self.data.day)
            )
        return self._targets[event]

    def best_fit(self, event: int) -> BestFit:
        if event not in self._best_fits:
            target = self.target(event)
            self._best_fits[event] = (
                fit_best(target, self.basis.delays, self._earlier_months(event)) if target.reported else BestFit({})
            )
        return self._best_fits[event]

    def count_growth(self, event: int, later_day: int) -> float:
        """Return the reports expected of an event by a later day, over those of this day."""
        earlier = self.target(event).earlier
        if self.data.day <= YOUNG_DAYS:
            events = np.append(earlier.events, event)
            pace = self.basis.delays.paces(self.data.day, events, np.full(len(events), later_day))
            if pace:
                return float(pace.later_share[-1] / pace.share[-1])
        return float(np.interp(later_day, self.data.days, earlier.counts.growth))

    def estimate(self, method: Method, event: int, overrides: Factors | None = None) -> Estimate:
        """Project an event by one method, with any factors that the user has set."""
        if overrides:
            return self._estimate(method, event, overrides)
        if (method, event) not in self._estimates:
            self._estimates[method, event] = self._estimate(method, event, {})
        return self._estimates[method, event]

    def _estimate(self, method: Method, event: int, overrides: Factors) -> Estimate:
        target, basis, reason = self.target(event), self.basis, None
        if not target.reported:
            return Estimate(reason=phrase("too early: no claim has been reported; --prior gives a first figure"))
        if method == "model" and self.data.day > YOUNG_DAYS:
            return Estimate(
                reason=phrase(
                    "the model ignores what is booked, so it is only for the first {days} days", days=YOUNG_DAYS
                )
            )
        if not target.earlier.is_empty or (method == "best" and self.has_book_factors(event)):
            found = self._factors(method, target)
        elif self.data.day > _RUN_OFF_DAYS:
            found, reason = (
                {**_NEUTRAL, "nil_rate": target.now(self.data.nil) / target.reported},
                phrase("no older event; taken as run off"),
            )
        else:
            found = {}
            needed = _NEEDED[method] if basis.has_amounts else ("count_factor",)
            if missing := [name for name in needed if name not in overrides]:
                return Estimate(
                    reason=phrase(
                        "no earlier event has developed past this day; give {factors} with --set",
                        factors=", ".join(missing),
                    )
                )
        names = FACTORS[method] if basis.has_amounts else ("count_factor",)
        factors = {name: value for name, value in {**found, **overrides}.items() if name in names}
        if not basis.has_amounts:
            return Estimate(factors, target.reported * factors["count_factor"], reason=reason)
        if method == "best":
            estimate = best_estimate(target, factors, self.best_fit(event).mean_cost)
        elif method == "naive":
            estimate = aggregate.naive_estimate(target, factors)
        else:
            predicted = (
                basis.mean_prediction(event, self.data.day) if method == "model" and basis.mean_prediction else None
            )
            estimate = aggregate.mean_cost_estimate(target, factors, predicted)
        return replace(
            estimate, reason=phrase("too early: no cost has been booked") if estimate.ultimate is None else reason
        )

    def has_book_factors(self, event: int) -> bool:
        """Whether `best` can project the event, as it can from ordinary claims alone."""
        own = self.best_fit(event)
        return bool(own.mean_cost if self.basis.has_amounts else own.factors)

    def _factors(self, method: Method, target: Target) -> Factors:
        if method == "best":
            return self.best_fit(target.event).factors
        if method in ("improved", "model"):
            late_cost = self.best_fit(target.event).factors["late_cost"] if method == "model" else 1.0
            return {**aggregate.improved_factors(target, self.basis.improvements), "late_cost": late_cost}
        return aggregate.naive_factors(target) if method == "naive" else aggregate.classic_factors(target)

    def _outcomes(self, earlier: EarlierEvents, *, counts: bool = False) -> list[tuple[int, float, float]]:
        """Return the latest settled events, each with its ultimate and its maturity."""
        pattern = earlier.counts if counts else earlier.amounts
        is_settled = (pattern.maturity >= SETTLED_MATURITY) & (pattern.ultimates > 0)
        columns = (earlier.events, pattern.ultimates, pattern.maturity)
        return list(zip(*(each[is_settled][-_LATEST_ERRORS:].tolist() for each in columns), strict=True))

    def errors(self, method: Method, event: int, cutoff: int, *, counts: bool = False) -> ErrorDistribution | None:
        """Fit the method's errors on earlier events, as far as their outcomes were known at the cut-off.

            scale = s(event) * sqrt(mean of (log(actual / estimate) / s / maturity)^2)

        s is the standard deviation that `best` expects for an event, which is larger for a small one. With
        too few errors, `best` falls back on s itself, and the other methods have no range.
        """

        def expected(each: int) -> float:
            return max(self.best_fit(each).count_std_dev if counts else self.best_fit(each).std_dev, TINY)

        errors = []
        for other, actual, maturity in self._outcomes(self.earlier_events(event, cutoff), counts=counts):
            if method == "model" and not counts and self.basis.traits.starts[other] < self.basis.unseen_from:
                continue
            estimate = self.estimate(method, other)
            if (value := estimate.count if counts else estimate.ultimate) and value > 0:
                # What an event has still to develop is filled in with the average, which hides part of the error.
                errors.append(math.log(actual / value) / expected(other) / maturity)
        if len(errors) < _FEWEST_ERRORS:
            if method != "best" or self.data.day > YOUNG_DAYS or not self.has_book_factors(event):
                return None
            errors += [1.0] * _MODEL_ERRORS
            return ErrorDistribution(expected(event) * math.sqrt(np.mean(np.square(errors))), len(errors), False)
        return ErrorDistribution(expected(event) * math.sqrt(np.mean(np.square(errors))), len(errors))
