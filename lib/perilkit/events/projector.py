"""One row of output: a method's estimate for an event on a day, with its parts and its range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtr, stdtrit

from perilkit.arrays import Array
from perilkit.events.development import STEP_DAYS, YOUNG_DAYS, Development
from perilkit.events.event_claims import EventClaims
from perilkit.events.methods.earlier_events import EarlierEvents, ratio
from perilkit.events.methods.estimates import FACTOR_NAMES, Estimate, Method, Target
from perilkit.events.overrides import Prior
from perilkit.events.replay import Basis, ErrorDistribution, Replay
from perilkit.messages import counted, phrase
from perilkit.ranges import range_tails
from perilkit.tables.files import ROW

_AMOUNTS = (
    "incurred ultimate_count nil_count mean_cost ultimate low high paid case_reserves known_development late_claims "
    "count_low count_high"
)
SCHEMA = pl.Schema(
    {
        **{"event_id": pl.String(), "method": pl.String(), "day": pl.Int64(), "reported": pl.Int64()},
        **dict.fromkeys([*_AMOUNTS.split(), "exceedance_probability", "predicted", "nil_deduction"], pl.Float64()),
        **dict.fromkeys([*FACTOR_NAMES, "prior_weight"], pl.Float64()),
        **{"overridden": pl.String(), "reason": pl.String()},
    }
)
COVER_SCHEMA = dict.fromkeys(("expected_recovery", "net_cost", "net_low", "net_high"), pl.Float64())
DRAWS = 10_000
_ONE_CLAIM_SHARE = 0.2  # a claim that is this much of an amount is pointed out
_FEWEST_TO_DOMINATE = 10  # claims; of fewer, each is bound to be a large share
_PRIOR_DEGREES_OF_FREEDOM = 30  # nearly normal
_WIDEST_LOG_RANGE = 20  # against overflow
_FEW_EARLIER_CLAIMS = 50
_SHORT_HISTORY_DAYS = 180


@dataclass
class Projector:
    """Projects any event on any day, keeping a `Replay` for each day that is asked for."""

    matched: EventClaims
    development: Development
    basis: Basis
    level: float
    retention: float | None
    limit: float | None
    _replays: dict[int, Replay] = field(default_factory=dict)

    @property
    def schema(self) -> pl.Schema:
        """The columns of a row. Those of the cover come last, and only with a limit."""
        return pl.Schema({**SCHEMA, **(COVER_SCHEMA if self.limit else {})})

    def replay(self, day: int) -> Replay:
        if day not in self._replays:
            seen = replace(self.basis, is_learnt_from=self.basis.is_learnt_from & self.matched.are_seen(day))
            self._replays[day] = Replay(seen, self.development.from_day(day))
        return self._replays[day]

    def row(
        self,
        method: Method,
        event: int,
        day: int,
        overrides: Mapping[str, float] | None = None,
        prior: Prior | None = None,
    ) -> dict[str, Any]:
        """Return a row of `schema`, without the columns that are blank, and with the `errors` behind its range."""
        replay, cutoff = self.replay(day), int(self.development.starts[event]) + day
        target, estimate = replay.target(event), replay.estimate(method, event, overrides)
        if not self.matched.are_seen(day)[event]:
            estimate = Estimate(
                reason=phrase("its amounts are not known on this day, which lies between two loss runs")
            )
        # Late in an event's life errors change slowly, so those of a slightly earlier day serve.
        past = replay if day <= YOUNG_DAYS else self.replay(max(step for step in STEP_DAYS if step <= day))
        errors = past.errors(method, event, cutoff) if estimate.ultimate else None
        row: dict[str, Any] = {"event_id": self.matched.events["event_id"][event], "method": method, "day": day}
        if prior and method == "best":
            estimate, errors, row["prior_weight"] = _with_prior(
                estimate, errors, replay.best_fit(event).std_dev, prior, target.incurred
            )
        row |= {"reported": int(target.reported), "ultimate_count": estimate.count, **estimate.factors}
        row["overridden"] = ",".join(name for name in estimate.factors if name in (overrides or {})) or None
        if estimate.count and (count_errors := past.errors(method, event, cutoff, counts=True)):
            row["count_low"], row["count_high"] = self._bounds(estimate.count, count_errors, target.reported)
        if self.basis.has_amounts:
            row |= self._amounts(estimate, errors, target.incurred, target.now(replay.data.paid))
        if method == "model" and estimate.known is not None:
            row["predicted"] = estimate.known / (1 - estimate.factors["nil_rate"])
            row["nil_deduction"] = row["predicted"] - estimate.known
        shown = errors if self.basis.has_amounts else past.errors(method, event, cutoff, counts=True)
        row["errors"] = errors if "low" in row else None
        reasons = [estimate.reason, *self._doubts(method, target, estimate, shown)]
        return row | {"reason": "; ".join(filter(None, reasons)) or None}

    def _doubts(
        self, method: Method, target: Target, estimate: Estimate, errors: ErrorDistribution | None
    ) -> list[str]:
        """List what makes an estimate less sure than it looks."""
        earlier, traits, day = target.earlier, target.traits, target.earlier.data.day
        reasons: list[str] = []
        if estimate.count and day <= _SHORT_HISTORY_DAYS:
            if not errors:
                reasons.append(
                    phrase("no range: fewer than three events since the model's fit give an out-of-sample error")
                    if method == "model"
                    else phrase("no range: fewer than three earlier events give an out-of-sample error")
                )
            elif not errors.is_tested:
                reasons.append(phrase("the range is the model's own: fewer than three earlier events can test it"))
            if len(earlier.events) == 1:
                name = self.matched.events["event_id"][int(earlier.events[0])]
                reasons.append(phrase("{name} is the only earlier event to learn from", name=name))
            if method == "best" and not earlier.events.size and self.replay(day).has_book_factors(target.event):
                reasons.append(phrase("no earlier event: it is taken to develop like the book's ordinary claims"))
            if estimate.ultimate:
                reasons += self._single_claims(target)
            if 0 < (seen := int(earlier.counts.first.sum())) < _FEW_EARLIER_CLAIMS:
                reasons.append(
                    phrase(
                        "unreliable: earlier events had only {claims} in all by this day", claims=counted(seen, "claim")
                    )
                )
            if not earlier.is_empty and (reach := earlier.data.days[earlier.last.max()]) < _SHORT_HISTORY_DAYS:
                reasons.append(
                    phrase("earlier events reach only day {reach}, and nothing is added after it", reach=reach)
                )
        if traits.ends[target.event] > traits.starts[target.event] + day:
            reasons.append(phrase("the event is still under way, and how long it will last is unknown"))
        return reasons

    def _single_claims(self, target: Target) -> list[str]:
        """Name any one claim that makes up much of the event's incurred, or of the development that it is given."""
        matched, day, reasons = self.matched, target.earlier.data.day, []
        if target.reported == 1:
            reasons.append(phrase("unreliable: it rests on one claim"))
        elif target.reported >= _FEWEST_TO_DOMINATE and target.incurred > 0:
            share = matched.of_event(target.event).amounts_on(day).max() / target.incurred
            if share >= _ONE_CLAIM_SHARE:
                reasons.append(phrase("one claim is {share:.0%} of its incurred", share=share))
        return reasons + self._heaviest_earlier_claim(target.earlier)

    def _heaviest_earlier_claim(self, earlier: EarlierEvents) -> list[str]:
        days = earlier.data.days
        if earlier.is_empty or earlier.counts.latest.sum() < _FEWEST_TO_DOMINATE:
            return []
        rises = self.development.largest_moves(days)[earlier.events] * earlier.has_completed
        shares = ratio(rises.max(axis=0), earlier.step_sums(earlier.data.incurred)[0])
        if shares[step := int(shares.argmax())] < _ONE_CLAIM_SHARE:
            return []
        event = int(earlier.events[rises[:, step].argmax()])
        claim, day = self.development.largest_move(event, days[step], days[step + 1])
        place = self.matched.table.place(self.matched.claims[ROW][claim])
        return [
            phrase(
                "unreliable: one claim of {event} ({place}) adds {share:.0%} to earlier events' incurred on day {day}",
                event=self.matched.events["event_id"][event],
                place=place,
                share=shares[step],
                day=day,
            )
        ]

    def _amounts(
        self, estimate: Estimate, errors: ErrorDistribution | None, incurred: float, paid: float
    ) -> dict[str, float]:
        """Return the columns of amounts: what is booked, the ultimate, its parts and its range."""
        row = {"incurred": incurred, "paid": paid, "case_reserves": incurred - paid}
        if estimate.count and "nil_rate" in estimate.factors:
            row["nil_count"] = estimate.count * estimate.factors["nil_rate"]
        if estimate.known is None or (ultimate := estimate.ultimate) is None:
            return row
        row |= {
            "ultimate": ultimate,
            "known_development": estimate.known - incurred,
            "late_claims": ultimate - estimate.known,
        }
        if estimate.count and "nil_count" in row and estimate.count > row["nil_count"]:
            row["mean_cost"] = ultimate / (estimate.count - row["nil_count"])
        if errors and ultimate > 0:
            row["low"], row["high"] = self._bounds(ultimate, errors, min(paid, ultimate))
            if self.retention:
                margin = math.log(ultimate / self.retention)
                chance = stdtr(errors.degrees_of_freedom, margin / errors.scale) if errors.scale else margin > 0
                row["exceedance_probability"] = 1.0 if paid > self.retention else float(chance)
            if self.retention and self.limit:
                recovery = float(np.clip(outcomes(ultimate, errors, paid) - self.retention, 0, self.limit).mean())
                ends = np.array([row["low"], row["high"]])
                row["net_low"], row["net_high"] = (ends - np.clip(ends - self.retention, 0, self.limit)).tolist()
                row |= {"expected_recovery": recovery, "net_cost": max(ultimate - recovery, row["net_low"])}
        return row

    def _bounds(self, value: float, errors: ErrorDistribution, floor: float) -> tuple[float, float]:
        """Return value / w and value * w, with w = exp(t * scale) and t Student's quantile for the level."""
        width = math.exp(
            min(stdtrit(errors.degrees_of_freedom, range_tails(self.level)[1]) * errors.scale, _WIDEST_LOG_RANGE)
        )
        return max(value / width, floor), value * width


def outcomes(ultimate: float, errors: ErrorDistribution, paid: float) -> Array:
    """Return DRAWS equally likely ultimates in ascending order: the quantiles of the distribution behind the range."""
    logs = _quantiles(errors.degrees_of_freedom) * errors.scale
    return np.asarray(np.maximum(ultimate * np.exp(np.minimum(logs, _WIDEST_LOG_RANGE)), min(paid, ultimate)))


@cache
def _quantiles(degrees_of_freedom: int) -> Array:
    return np.asarray(stdtrit(degrees_of_freedom, (np.arange(DRAWS) + 0.5) / DRAWS))


def _with_prior(
    estimate: Estimate, errors: ErrorDistribution | None, modelled: float, prior: Prior, incurred: float
) -> tuple[Estimate, ErrorDistribution, float]:
    """Blend in the prior, and return the estimate, its errors and the prior's weight w.

        log ultimate = (1 - w) * log estimate + w * log prior,   w = s^2 / (s^2 + prior's std_dev^2)

    s is the scale of the estimate's errors, so the prior fades as the claims make the estimate firmer.
    """
    if not estimate.ultimate or estimate.known is None:
        total = max(prior.amount, incurred)
        alone = replace(estimate, known=incurred, late=total - incurred, reason=phrase("from the prior alone"))
        return alone, ErrorDistribution(prior.std_dev, _PRIOR_DEGREES_OF_FREEDOM), 1.0
    scale = errors.scale if errors else min(modelled, prior.std_dev)
    weight = scale**2 / (scale**2 + prior.std_dev**2)
    total = estimate.ultimate * (prior.amount / estimate.ultimate) ** weight
    known = min(estimate.known, total)
    blended = ErrorDistribution(
        scale * math.sqrt(1 - weight),
        errors.degrees_of_freedom if errors else _PRIOR_DEGREES_OF_FREEDOM,
        not errors or errors.is_tested,
    )
    return replace(estimate, known=known, late=total - known), blended, weight
