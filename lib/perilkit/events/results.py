"""The tables of `event-project`, each built when first asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.events.development import STEP_DAYS, Development
from perilkit.events.explanation import CHANGE_SCHEMA, Row, change_row, split_rows
from perilkit.events.methods.aggregate import PROFILE_DAYS
from perilkit.events.methods.clusters import Clusters, cluster, daily_ratios
from perilkit.events.methods.estimates import Method
from perilkit.events.overrides import Prior
from perilkit.events.projector import DRAWS, SCHEMA, Projector, outcomes
from perilkit.events.replay import SETTLED_MATURITY
from perilkit.messages import counted, phrase, progress, warn
from perilkit.summaries import Summarised, Summary

_BENCHMARKS: tuple[Method, ...] = ("naive", "classic", "improved")
_DEVELOPMENT_DAYS = 365
_MOST_CLUSTERS = 8


@dataclass(frozen=True)
class Request:
    """What the user asked to see."""

    methods: Sequence[Method]
    targets: Mapping[int, int]  # event -> day
    ages: Sequence[int]  # by event: its last complete day
    backtest_day: int
    is_method_chosen: bool  # the back-test then keeps to it
    overrides: Mapping[str, Mapping[str, float]]
    priors: Mapping[str, Prior]
    budget: float | None
    chosen: Sequence[int]  # the events asked for by name or by day, or else the newest
    previous: Mapping[tuple[str, str], Row] | None
    by: Sequence[str]


class EventProjection(Summarised):
    """The result of `project_events`. Each table is worked out when it is first asked for.

    Attributes
    ----------
    projections
        A row an event and method: event_id, method, day, reported, incurred, ultimate_count, nil_count, mean_cost,
        ultimate, low, high; then the ultimate's parts, the factors, and the reason for any blank or doubt.
    path
        The same for the newest event shown, as it would have been projected on each day so far.
    change
        The move since `previous`: previous_ultimate + new_event + reports + revaluation + changed_factors = ultimate.
    split
        Each row shared out by the columns of `by`: reported, incurred, ultimate_count, ultimate.
    draws
        year, event_id, loss: equally likely ultimates of the newest event or of those chosen, as `reinsure` reads them.
    backtest
        Each settled event projected from what was known then, with actual, error and covered.
    accuracy
        The back-test by method: events, mean_absolute_error, total_error, rmse, coverage, and the errors by part.
    development
        A row an event and day of its first year: reported, nil, paid, incurred, and what was new that day.
    clusters, elbow
        The improved method's clusters, where is_donor marks an earlier event; inertia and silhouette by their number.
    events
        event_id, start, end, peril, area, claims.
    budget
        year, method, budget, events, used, left. It needs the `budget` argument.
    """

    def __init__(self, projector: Projector, request: Request) -> None:
        self._projector, self._request, self._matched = projector, request, projector.matched
        self._ids = self._matched.events["event_id"].to_list()

    def _summary(self) -> Summary:
        event, day = max(self._request.targets.items())
        rows = pl.DataFrame([self._row(method, event, day) for method in self._request.methods], SCHEMA)
        amounts = ["incurred", "ultimate", "low", "high"] if self._projector.basis.has_amounts else []
        return Summary(
            f"{counted(len(self._request.targets), 'event')} projected as of {self._matched.as_of}. The newest:",
            rows.select("event_id", "method", "day", "reported", "ultimate_count", *amounts),
        )

    def _row(self, method: Method, event: int, day: int) -> dict[str, Any]:
        name = self._ids[event]
        return self._projector.row(
            method, event, day, self._request.overrides.get(name), self._request.priors.get(name)
        )

    @cached_property
    def _rows(self) -> list[tuple[int, Row]]:
        request = self._request
        return [
            (event, self._row(each, event, day)) for event, day in request.targets.items() for each in request.methods
        ]

    @cached_property
    def projections(self) -> pl.DataFrame:
        return pl.DataFrame([row for _, row in self._rows], self._projector.schema)

    @cached_property
    def change(self) -> pl.DataFrame:
        if (previous := self._request.previous) is None:
            raise UsageError("--show change needs --previous FILE, the projections of an earlier run.")
        rows = [
            change_row(self._projector, event, row, previous.get((row["event_id"], row["method"])))
            for event, row in self._rows
        ]
        return pl.DataFrame(rows, CHANGE_SCHEMA)

    @cached_property
    def split(self) -> pl.DataFrame:
        if not self._request.by:
            raise UsageError("--show split needs --by COL.")
        return split_rows(self._projector, self._request.by, self._rows)

    @cached_property
    def draws(self) -> pl.DataFrame:
        """Each draw is called a year. Events are drawn independently, by the last of the methods."""
        request, parts = self._request, []
        for event in request.chosen:
            row = self._row(request.methods[-1], event, request.targets[event])
            if not row["errors"]:
                raise DataError(
                    f"event {row['event_id']} has no range of cost to draw from; choose others with --event."
                )
            losses = np.random.default_rng(event).permutation(outcomes(row["ultimate"], row["errors"], row["paid"]))
            parts.append(pl.DataFrame({"year": np.arange(DRAWS) + 1, "event_id": row["event_id"], "loss": losses}))
        return pl.concat(parts).sort("year", maintain_order=True)

    @cached_property
    def path(self) -> pl.DataFrame:
        """The newest event shown, as it would have been projected on each day so far. Overrides hold on the last."""
        event, last = max(self._request.targets.items())
        method, prior = self._request.methods[-1], self._request.priors.get(self._ids[event])
        days, rows = [day for day in STEP_DAYS if day < last], []
        with progress("Replaying the days") as advance:
            for day in days:
                rows.append(self._projector.row(method, event, day, None, prior))
                advance(len(rows) / (len(days) + 1))
        return pl.DataFrame([*rows, self._row(method, event, last)], self._projector.schema)

    @cached_property
    def backtest(self) -> pl.DataFrame:
        projector, day, development = self._projector, self._request.backtest_day, self._projector.development
        has_amounts = projector.basis.has_amounts
        if has_amounts and not self._matched.has_movements:
            warn(
                phrase("The back-test has hindsight: without --movements, early days show the claims' present amounts.")
            )
        if self._matched.are_proposed:
            warn(phrase("The back-test has hindsight: its events were found from all their claims; give --events."))
        now = projector.replay(day).earlier_events(len(self._ids), int(development.starts[0] + development.ages[0]))
        pattern = now.amounts if has_amounts else now.counts
        # What is booked today, carried on from the next step.
        onwards = pattern.factor / pattern.growth[np.minimum(now.last + 1, len(pattern.growth) - 1)]
        actuals = {
            "actual": development.booked_now[now.events] * onwards if has_amounts else np.full(len(onwards), np.nan)
        }
        actuals |= {"actual_count": now.counts.ultimates, "actual_nil": now.nil_counts, "maturity": pattern.maturity}
        methods = dict.fromkeys([*_BENCHMARKS, *(m for m in self._request.methods if m == "model"), "best"])
        if self._request.is_method_chosen:
            methods = dict.fromkeys(self._request.methods)
        rows, settled = [], np.flatnonzero(pattern.maturity >= SETTLED_MATURITY)
        with progress("Back-testing") as advance:
            for done, index in enumerate(settled):
                event = int(now.events[index])
                for method in methods:
                    if method != "model" or development.starts[event] >= projector.basis.unseen_from:
                        rows.append(
                            projector.row(method, event, day)
                            | {name: float(values[index]) for name, values in actuals.items()}
                        )
                advance(done / len(settled))
        frame = (
            pl.DataFrame(rows, SCHEMA | dict.fromkeys(actuals, pl.Float64()))
            .fill_nan(None)
            .drop_nulls("ultimate_count")
        )
        actual, count, nil = pl.col("actual"), pl.col("actual_count"), pl.col("actual_nil")
        return frame.select(
            *SCHEMA.names()[: SCHEMA.names().index("high") + 1],
            "actual",
            pl.when(actual > 0).then(pl.col("ultimate") / actual - 1).alias("error"),
            (actual.is_between("low", "high") if has_amounts else count.is_between("count_low", "count_high")).alias(
                "covered"
            ),
            "actual_count",
            (pl.col("ultimate_count") / count - 1).alias("count_error"),
            (pl.col("nil_rate") - nil / count).alias("nil_rate_error"),
            pl.when(actual > 0).then(pl.col("mean_cost") * (count - nil) / actual - 1).alias("mean_cost_error"),
            "maturity",
        )

    @cached_property
    def accuracy(self) -> pl.DataFrame:
        scored = pl.col("error").is_not_null()
        return self.backtest.group_by("method", "day", maintain_order=True).agg(
            events=pl.len(),
            mean_absolute_error=pl.col("error").abs().mean(),
            total_error=(pl.col("ultimate").filter(scored).sum() / pl.col("actual").filter(scored).sum() - 1).fill_nan(
                None
            ),
            rmse=((pl.col("ultimate") - pl.col("actual")) ** 2).mean().sqrt(),
            coverage=pl.col("covered").mean(),
            count_error=pl.col("count_error").abs().mean(),
            nil_rate_error=pl.col("nil_rate_error").abs().mean(),
            mean_cost_error=pl.col("mean_cost_error").abs().mean(),
        )

    @cached_property
    def budget(self) -> pl.DataFrame:
        """All the events of the as-of date's calendar year, whichever are shown."""
        if self._request.budget is None:
            raise UsageError("--show budget needs --budget AMOUNT.")
        year, ages = self._matched.as_of.year, self._request.ages
        events = np.flatnonzero(self._projector.basis.traits.years == year).tolist()
        rows = [self._row(method, event, int(ages[event])) for method in self._request.methods for event in events]
        frame = pl.DataFrame(rows, SCHEMA)
        if blank := frame.filter(pl.col("ultimate").is_null())["event_id"].n_unique():
            warn(
                phrase(
                    "In the budget, {events} without an estimate count only for what is booked.",
                    events=counted(blank, "event"),
                )
            )
        used = frame.group_by("method").agg(events=pl.len(), used=pl.coalesce("ultimate", "incurred").sum())
        return (
            pl.DataFrame({"year": year, "method": self._request.methods, "budget": float(self._request.budget)})
            .join(used, on="method", how="left", maintain_order="left")
            .fill_null(0)
            .with_columns(left=pl.col("budget") - pl.col("used"))
        )

    @cached_property
    def development(self) -> pl.DataFrame:
        """A row an event and day, for its first year: cumulative, then new that day, then the day's count ratio."""
        development = Development(self._matched, range(_DEVELOPMENT_DAYS + 1))
        event, day = np.nonzero(np.arange(_DEVELOPMENT_DAYS + 1) <= development.ages[:, None])
        tables = {"reported": development.count.astype(np.int64)}
        if self._matched.bookings:
            tables |= {
                "nil": development.nil.astype(np.int64),
                "paid": development.paid.round(6),
                "incurred": development.incurred.round(6),
            }
        frame = pl.DataFrame({"event_id": self._matched.events["event_id"].gather(event), "day": day})
        frame = frame.with_columns(
            date=pl.Series(development.starts[event] + day).cast(pl.Date),
            **{n: t[event, day] for n, t in tables.items()},
        )
        before = pl.col("reported").shift().over("event_id")
        return frame.with_columns(
            *(
                (pl.col(name) - pl.col(name).shift(fill_value=0).over("event_id")).round(6).alias(f"new_{name}")
                for name in tables
            ),
            ratio=pl.when(before > 0).then(pl.col("reported") / before),
        )

    def _clustered(self, count: int) -> tuple[Array, Array, Clusters] | None:
        """Return the earlier events followed by the newest shown, their ratios, and the earlier ones' clusters."""
        event, day = max(self._request.targets.items())
        earlier = self._projector.replay(day).target(event).earlier.events
        if len(earlier) < 2 or day < 2:
            return None
        events = np.append(earlier, event)
        ratios = daily_ratios(self._projector.basis.traits.profiles[events, : min(day, PROFILE_DAYS)])
        return events, ratios, cluster(ratios[:-1], count)

    @cached_property
    def clusters(self) -> pl.DataFrame:
        if not (found := self._clustered(self._projector.basis.improvements.clusters)):
            return pl.DataFrame(schema={"event_id": str, "peril": str, "cluster": int})
        events, ratios, clusters = found
        scores = clusters.components(ratios)[0]
        return self._matched.events[events].select(
            "event_id",
            "peril",
            cluster=clusters.assign(ratios) + 1,
            is_donor=events != events[-1],
            component_1=scores[:, 0],
            component_2=scores[:, 1],
            **{f"ratio_{day}": column for day, column in enumerate(ratios.T, 2)},
        )

    @cached_property
    def elbow(self) -> pl.DataFrame:
        found = [each[2] for count in range(1, _MOST_CLUSTERS + 1) if (each := self._clustered(count))]
        rows = [(len(each.centroids), each.inertia, each.silhouette) for each in found]
        return pl.DataFrame(rows, {"clusters": int, "inertia": float, "silhouette": float}, orient="row").unique(
            "clusters", maintain_order=True
        )

    @cached_property
    def events(self) -> pl.DataFrame:
        return self._matched.event_table()
