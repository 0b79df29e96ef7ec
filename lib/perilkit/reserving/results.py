"""The tables of a chain ladder run, each built when first asked for."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats, Integers
from perilkit.messages import counted
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.arithmetic import divide
from perilkit.reserving.methods.reasons import Reasons
from perilkit.reserving.ranges.reserve_range import RangeKind
from perilkit.summaries import Summarised, Summary

if TYPE_CHECKING:
    from perilkit.reserving.diagnostics.calibration_fit import CalibrationFit

# A segment may well be called "source" or "period", which a result's own column would overwrite.
OUTPUT_COLUMNS = (
    *("measure", "origin", "latest", "cdf", "ultimate", "reserve", "std_error", "low", "high", "process_error"),
    *("parameter_error", "reason", "age", "next_age", "factor", "sigma", "ratios", "source", "in_tail_fit"),
    *("valuation", "ratio", "used", "residual", "incremental", "cumulative", "known", "period", "amount"),
)
_TOTAL = -1  # the position of the total among the origins


class ChainLadder(Summarised):
    """The reserves that `chain_ladder` found, as polars tables that are built when first asked for.

    Every table but `coverage` starts with the segments and `measure`. A figure that cannot be estimated is null, and
    `reason` says why.

    Attributes
    ----------
    origins
        A row an origin: origin, latest, cdf, ultimate, reserve, std_error, low, high, process_error, parameter_error,
        reason. Premiums, a bootstrap, `one_year` and `discount` add columns before reason.
    totals
        The same for each triangle, without origin and cdf. A total is null if any of its origins is.
    factors
        A row a step: age, next_age, factor, cdf, sigma, std_error, ratios, source, in_tail_fit. The tail has no
        next_age.
    ratios
        A row a link ratio: origin, age, valuation (at the step's end), ratio, used, residual.
    completed
        A row a cell, known or projected: origin, age, valuation, incremental, cumulative, known.
    cashflows
        A row a future diagonal: period, valuation, amount, and discounted if asked for. A last row without a period
        holds the tail.
    checks
        A row a test of the assumptions: check, origin, age, statistic, expected, std_dev, p_value, status, verdict.
    backtest
        A row for each number of diagonals hidden: hidden, valuation, cells, latest, expected, actual, difference,
        naive, std_error, low, high, inside, reason.
    coverage
        The back-tests over all segments: measure, hidden, triangles, error, naive_error, ranges, coverage, below,
        above, interval_score.
    draws
        With a bootstrap, a row a draw of each total: draw, reserve, wild.
    interval
        The kind of range in low and high.
    """

    def __init__(self, analysis: Analysis, reasons: Reasons) -> None:
        self._analysis, self._reasons = analysis, reasons
        self._stack, self._projection = analysis.stack, analysis.projection
        self._development = analysis.estimate.development
        self._tail = analysis.estimate.tail if analysis.basis.tail else None

    def _summary(self) -> Summary:
        basis, level, totals = self._analysis.basis, self._analysis.range_settings.level, self.totals
        headline = f"Reserves of {counted(totals.height, 'triangle')} by the {basis.method} method"
        shown = [*totals.columns[: self._stack.segments.width], "latest", "ultimate", "reserve"]
        if self.interval != "none":
            headline += f", with {level * 100:g}% {self.interval} ranges"
            shown += ["std_error", "low", "high"]
        if remarks := totals["reason"].count():
            headline += f". See totals['reason'] for {remarks:,} of them"
        return Summary(f"{headline}.", totals.select(shown))

    @property
    def interval(self) -> RangeKind:
        """The kind of range in `low` and `high`."""
        return self._analysis.range_settings.kind

    def _table(self, s: Integers, /, **columns: Array | pl.Series) -> pl.DataFrame:
        """Make a table of the columns, led by the segments and measure of the triangles `s`."""
        labels = self._stack.segments.select(pl.all().gather(pl.Series(s, dtype=pl.Int64)))
        labels.columns = [f"{name}_segment" if name in columns else name for name in self._stack.cells.names]
        return labels.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])

    def _labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Replace the column `s` by the segments and measure."""
        return self._table(rows["s"].to_numpy(), **rows.drop("s").to_dict())

    def _origin_labels(self, s: Integers, o: Integers) -> pl.Series:
        first_rows = np.concatenate([[0], np.cumsum(self._stack.has_origin.sum(axis=1))])
        return self._stack.origins["origin"].gather(first_rows[s] + o)

    def _estimates(self, s: Integers, o: Integers, reasons: list[list[str]]) -> dict[str, Any]:
        """Return the columns that `origins` and `totals` share, from ultimate to reason."""
        latest, ultimate = (self._stack.with_total(a)[s, o] for a in (self._stack.latest, self._projection.ultimate))
        reserve_range = self._analysis.reserve_range
        error, low = reserve_range.error[s, o], reserve_range.low[s, o]
        no_range = ["no lognormal range, as the reserve is not positive"] * (self.interval == "mack-lognormal")
        said = [
            each + no_range * bool(failed)
            for each, failed in zip(reasons, np.isnan(low) & ~np.isnan(error), strict=True)
        ]
        added: dict[str, Any] = {name: figures[s, o] for name, figures in self._analysis.columns.items()}
        if "wild_draws" in added:
            added["wild_draws"] = pl.Series(added["wild_draws"], nan_to_null=True).cast(pl.Int64)
        return {
            "ultimate": ultimate,
            "reserve": ultimate - latest,
            "std_error": error,
            "low": low,
            "high": reserve_range.high[s, o],
            "process_error": np.sqrt(reserve_range.process[s, o]),
            "parameter_error": np.sqrt(reserve_range.parameter[s, o]),
            **added,
            "reason": pl.Series(["; ".join(each) or None for each in said], dtype=pl.String),
        }

    @cached_property
    def origins(self) -> pl.DataFrame:
        """Each origin's reserve, with its range."""
        stack, projection = self._stack, self._projection
        s, o = at = np.nonzero(stack.has_origin)
        latest, ultimate = stack.latest[at], projection.ultimate[at]
        cdf = np.where(np.isnan(ultimate), np.nan, self._analysis.estimate.latest_cdf[at])
        if not self._analysis.follows_factors:
            cdf = divide(ultimate, latest)
        reasons = [self._reasons.by_origin.get(key, []) for key in zip(s.tolist(), o.tolist(), strict=True)]
        return self._table(s, origin=stack.origins["origin"], latest=latest, cdf=cdf, **self._estimates(s, o, reasons))

    @cached_property
    def totals(self) -> pl.DataFrame:
        """Each triangle's total reserve, with its range."""
        latest = self._stack.with_total(self._stack.latest)[:, _TOTAL]
        s = np.arange(len(latest))
        reasons = [self._reasons.by_segment.get(each, []) for each in s.tolist()]
        return self._table(s, latest=latest, **self._estimates(s, np.full(len(s), _TOTAL), reasons))

    @cached_property
    def factors(self) -> pl.DataFrame:
        """The development factors, with their variability."""
        stack, development, tail = self._stack, self._development, self._tail
        s, k = np.nonzero(stack.ages >= 0 if tail else stack.has_step)
        is_tail = k == stack.has_step.sum(axis=1)[s]

        def column(by_step: Array, for_tail: Any) -> Array:
            return np.where(is_tail, for_tail, np.pad(by_step, ((0, 0), (0, 1)))[s, k])

        own = self._analysis.estimate.by_step
        sources = [is_tail, column(development.is_imposed, False), column(development.is_empty, False)]
        return self._table(
            s,
            age=stack.ages[s, k],
            next_age=pl.Series(column(stack.ages[:, 1:], -1)).replace(-1, None),
            factor=column(development.factors, tail.factors[s] if tail else 1),
            cdf=self._projection.cdf[s, k],
            sigma=column(development.sigmas, tail.sigmas[s] if tail else 0),
            std_error=column(development.errors, tail.errors[s] if tail else 0),
            ratios=column(development.counts, 0),
            source=np.select(sources, ["tail", "selected", "assumed"], "data"),
            in_tail_fit=column(tail.points, False) if tail else np.zeros(len(s), bool),
            **{name: column(figures, np.nan) for name, figures in own.items()},
        )

    @cached_property
    def ratios(self) -> pl.DataFrame:
        """The link ratios, and whether each was used."""
        stack, development = self._stack, self._development
        s, o, k = at = np.nonzero(stack.pairs)
        return self._table(
            s,
            origin=self._origin_labels(s, o),
            age=stack.ages[s, k],
            valuation=stack.valuations(stack.ticks[s, o, k + 1]),
            ratio=self._analysis.estimate.stack.ratios()[at],
            used=development.used[at],
            residual=development.residuals(self._analysis.estimate.stack)[at],
        )

    @cached_property
    def _increments(self) -> Floats:
        """[s, o, k]: the increments of the completed triangles."""
        stack = self._stack
        # A first cell older than one step may hold several steps' worth, of which the last is unknown.
        spans = stack.ages + stack.cells.scale.shift
        is_first_step = (
            (spans[:, 1:2] < 0) | (spans[:, :1] <= spans[:, 1:2] - spans[:, :1]) if spans.shape[1] > 1 else True
        )
        start = np.broadcast_to(np.where(is_first_step, 0, np.nan), (len(spans), 1))
        return np.diff(
            self._projection.completed, axis=2, prepend=np.broadcast_to(start[:, None], (*stack.latest.shape, 1))
        )

    @cached_property
    def completed(self) -> pl.DataFrame:
        """The triangles filled in, up to the tail."""
        stack = self._stack
        s, o, k = at = np.nonzero(stack.has_origin[:, :, None] & (stack.ages >= 0)[:, None, :])
        return self._table(
            s,
            origin=self._origin_labels(s, o),
            age=stack.ages[s, k],
            valuation=stack.valuations(stack.ticks[at]),
            incremental=self._increments[at],
            cumulative=self._projection.completed[at],
            known=stack.known[at],
        )

    @cached_property
    def cashflows(self) -> pl.DataFrame:
        """The reserve by future diagonal."""
        stack, projection = self._stack, self._projection
        s, o, k = at = np.nonzero(stack.ahead & stack.has_origin[:, :, None])
        when = stack.ticks[s, o, k + 1] if stack.cells.calendar else k + 1 - stack.latest_index[s, o]
        amounts = {"amount": self._increments[s, o, k + 1]}
        beyond = {"amount": np.where(stack.has_origin, projection.ultimate - projection.completed[:, :, -1], 0)}
        if (discounts := self._analysis.discounts) is not None:
            amounts["discounted"] = amounts["amount"] * discounts[at]
            beyond["discounted"] = beyond["amount"] * discounts[:, :, -1]
        flows = (
            pl.DataFrame({"s": s, "when": when, **amounts})
            .group_by("s", "when")
            .agg(pl.col(*amounts).cum_sum().last())  # in order, so that the last digit never varies
            .sort("s", "when")
            .with_columns(period=pl.int_range(1, pl.len() + 1).over("s"))
        )
        flows = flows.with_columns(valuation=stack.valuations(flows["when"].to_numpy()))
        if self._tail:
            tails = {"s": np.arange(len(stack.ages)), **{name: part.sum(axis=1) for name, part in beyond.items()}}
            flows = pl.concat([flows, pl.DataFrame(tails)], how="diagonal").sort("s", maintain_order=True)
        s = flows["s"].to_numpy()
        # A schedule that leaves out an origin would look complete.
        is_short = self.totals["reserve"].is_null().to_numpy()[s]
        sums = {name: np.where(is_short, np.nan, flows[name].to_numpy()) for name in amounts}
        return self._table(s, period=flows["period"], valuation=flows["valuation"], **sums)

    @cached_property
    def checks(self) -> pl.DataFrame:
        """The tests of chain ladder's assumptions."""
        from perilkit.reserving.diagnostics.checks import run_checks

        return self._labelled(run_checks(self._analysis.estimate))

    @cached_property
    def backtest(self) -> pl.DataFrame:
        """The forecasts of hidden diagonals, beside their outcomes."""
        from perilkit.reserving.diagnostics.backtest import backtest

        return self._labelled(backtest(self._analysis.backtest_plan))

    @cached_property
    def coverage(self) -> pl.DataFrame:
        """The back-tests summed up over the segments."""
        from perilkit.reserving.diagnostics.backtest import coverage

        return coverage(self.backtest, self._analysis.range_settings.level)

    @cached_property
    def draws(self) -> pl.DataFrame:
        """The bootstrap's draws of each triangle's total."""
        return self._labelled(self._analysis.draws())

    def calibrate(self) -> "CalibrationFit":
        """Fit the constants of calibrated ranges to these triangles' back-tests.

        Returns
        -------
        CalibrationFit
            `scores` compares the new range with Mack's, and `save(path)` writes the file for `calibration`.
        """
        from perilkit.reserving.diagnostics.calibration_fit import fit_calibration

        return fit_calibration(self._analysis.backtest_plan)


def analysis_of(result: ChainLadder) -> Analysis:
    """Return the arrays behind a result, for the formulas of its report. They are no part of the public interface."""
    return result._analysis
