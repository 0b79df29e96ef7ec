"""The tables of a chain ladder run, each built when first asked for."""

from functools import cached_property
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilkit.reserving.development import Development
from perilkit.reserving.mack import Projection
from perilkit.reserving.reasons import Reasons
from perilkit.reserving.stack import Floats, Integers, Stack
from perilkit.reserving.tails import TailFit

Range = Literal["mack", "mack-lognormal"]


class ChainLadder:
    """Every table starts with the segments and `measure`. A figure that cannot be estimated is null."""

    def __init__(
        self,
        stack: Stack,
        development: Development,
        tail: TailFit | None,
        projection: Projection,
        reasons: Reasons,
        range_: Range,
        level: float,
    ) -> None:
        self._stack, self._development, self._tail, self._projection = stack, development, tail, projection
        self._reasons, self._range, self._level = reasons, range_, level

    def _table(self, s: Integers, **columns: NDArray[Any] | pl.Series) -> pl.DataFrame:
        labels = self._stack.segments.select(pl.all().gather(pl.Series(s)))
        labels.columns = self._stack.cells.names
        return labels.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])

    def _origin_labels(self, s: Integers, o: Integers) -> pl.Series:
        first_rows = np.concatenate([[0], np.cumsum(self._stack.has_origin.sum(axis=1))])
        return self._stack.origins["origin"].gather(first_rows[s] + o)

    def _estimates(
        self, latest: Floats, ultimate: Floats, process: Floats, parameter: Floats, reasons: list[list[str]]
    ) -> dict[str, Any]:
        reserve = ultimate - latest
        error = np.where(np.isnan(reserve), np.nan, np.sqrt(process + parameter))
        low, high = _interval(reserve, error, self._range, self._level)
        no_range = ["no lognormal range, as the reserve is not positive"]
        said = [
            each + no_range * bool(failed)
            for each, failed in zip(reasons, np.isnan(low) & ~np.isnan(error), strict=True)
        ]
        return {
            "ultimate": ultimate,
            "reserve": reserve,
            "std_error": error,
            "low": low,
            "high": high,
            "process_error": np.sqrt(process + 0 * error),
            "parameter_error": np.sqrt(parameter + 0 * error),
            "reason": pl.Series(["; ".join(each) or None for each in said], dtype=pl.String),
        }

    @cached_property
    def origins(self) -> pl.DataFrame:
        """origin, latest, cdf, ultimate, reserve, std_error, low, high, process_error, parameter_error, reason."""
        stack, projection = self._stack, self._projection
        s, o = at = np.nonzero(stack.has_origin)
        latest, ultimate = stack.latest[at], projection.ultimate[at]
        cdf = np.where(np.isnan(ultimate), np.nan, projection.cdf[s, stack.latest_index[at]])
        reasons = [self._reasons.by_origin.get(key, []) for key in zip(s.tolist(), o.tolist(), strict=True)]
        estimates = self._estimates(latest, ultimate, projection.process[at], projection.parameter[at], reasons)
        return self._table(s, origin=stack.origins["origin"], latest=latest, cdf=cdf, **estimates)

    @cached_property
    def totals(self) -> pl.DataFrame:
        """As `origins`, a row a segment, without origin and cdf. A total is null if any of its parts is."""
        stack, projection = self._stack, self._projection
        latest, ultimate, process = (
            np.where(stack.has_origin, part, 0).sum(axis=1)
            for part in (stack.latest, projection.ultimate, projection.process)
        )
        reasons = [self._reasons.by_segment.get(s, []) for s in range(len(latest))]
        estimates = self._estimates(latest, ultimate, process, projection.total_parameter, reasons)
        return self._table(np.arange(len(latest)), latest=latest, **estimates)

    @cached_property
    def factors(self) -> pl.DataFrame:
        """age, next_age, factor, cdf, sigma, std_error, ratios, source, in_tail_fit. The tail has no next_age."""
        stack, development, tail = self._stack, self._development, self._tail
        s, k = np.nonzero(stack.ages >= 0 if tail else stack.has_step)
        is_tail = k == stack.has_step.sum(axis=1)[s]

        def column(by_step: NDArray[Any], for_tail: Any) -> NDArray[Any]:
            return np.where(is_tail, for_tail, np.pad(by_step, ((0, 0), (0, 1)))[s, k])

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
        )

    @cached_property
    def ratios(self) -> pl.DataFrame:
        """origin, age, valuation (at the step's end), ratio, used, residual."""
        stack, development = self._stack, self._development
        s, o, k = at = np.nonzero(stack.known[:, :, :-1] & stack.known[:, :, 1:])
        return self._table(
            s,
            origin=self._origin_labels(s, o),
            age=stack.ages[s, k],
            valuation=stack.valuations(stack.ticks[s, o, k + 1]),
            ratio=development.ratios[at],
            used=development.used[at],
            residual=development.residuals(stack)[at],
        )

    @cached_property
    def _increments(self) -> Floats:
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
        """origin, age, valuation, incremental, cumulative, known: the triangle filled in, up to the tail."""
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
        """period, valuation, amount: the reserve by future diagonal. A last row without a period holds the tail."""
        stack, projection = self._stack, self._projection
        s, o, k = np.nonzero(stack.ahead & stack.has_origin[:, :, None])
        when = stack.ticks[s, o, k + 1] if stack.cells.calendar else k + 1 - stack.latest_index[s, o]
        flows = (
            pl.DataFrame({"s": s, "when": when, "amount": self._increments[s, o, k + 1]})
            .group_by("s", "when")
            .agg(pl.col("amount").sum())
            .sort("s", "when")
            .with_columns(period=pl.int_range(1, pl.len() + 1).over("s"))
        )
        flows = flows.with_columns(valuation=stack.valuations(flows["when"].to_numpy()))
        if self._tail:
            beyond = np.where(stack.has_origin, projection.ultimate - projection.completed[:, :, -1], 0).sum(axis=1)
            tails = pl.DataFrame({"s": np.arange(len(beyond)), "amount": beyond})
            flows = pl.concat([flows, tails], how="diagonal").sort("s", maintain_order=True)
        s = flows["s"].to_numpy()
        # A schedule that leaves out an origin would look complete.
        amount = np.where(self.totals["reserve"].is_null().to_numpy()[s], np.nan, flows["amount"].to_numpy())
        return self._table(s, period=flows["period"], valuation=flows["valuation"], amount=amount)


def _interval(reserve: Floats, error: Floats, range_: Range, level: float) -> tuple[Floats, Floats]:
    z = NormalDist().inv_cdf((1 + level) / 2)
    if range_ == "mack":
        return reserve - z * error, reserve + z * error
    mean = np.where(reserve > 0, reserve, np.nan)
    spread = np.sqrt(np.log1p((error / mean) ** 2))
    low, high = (np.where(error == 0, reserve, mean * np.exp(side * z * spread - spread**2 / 2)) for side in (-1, 1))
    return low, high
