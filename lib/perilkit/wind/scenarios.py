"""Totals with their ranges and margins, for one storm or for the members of a forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from perilkit.arrays import Floats
from perilkit.errors import UsageError
from perilkit.messages import listed
from perilkit.models.dataset import Column, Rows
from perilkit.ranges import range_tails
from perilkit.tables.grouping import number_groups
from perilkit.wind.damage.parameters import Estimates
from perilkit.wind.damage.storm_totals import StormRows, TotalDistribution, sum_storm
from perilkit.wind.model import WindModel
from perilkit.wind.recipe import MAJOR, MINOR

_CHANCES = (np.arange(500) + 0.5) / 500
_KNOTS = np.linspace(-3.1, 3.1, 21)  # normal scores that span those chances
_GROUPS_A_BATCH = 500


@dataclass(frozen=True)
class Scenario:
    """An event, or one member of its forecast."""

    event: str
    member: str
    storm: StormRows  # of the priced rows
    rows: Rows  # positions among the exposed rows
    is_priced: Rows  # for each of them
    policies: Floats
    gust_p95: float | None
    is_near: bool  # to the threshold between families
    weight: float | None = None  # among the event's members, unless they are equally likely

    @property
    def priced(self) -> Rows:
        return self.rows[self.is_priced]

    def across_threshold(self) -> StormRows:
        """Return the storm as one of the other family, if it is near the threshold."""
        other = MINOR if self.storm.family == MAJOR else MAJOR
        return replace(self.storm, family=other) if self.is_near else self.storm


def weights_of(members: Sequence[Scenario]) -> Floats | None:
    """Return the members' weights, which add up to 1; None if they are equally likely."""
    weights = np.array([each.weight or 0 for each in members], float)
    return weights / weights.sum() if np.ptp(weights) else None


def totals(
    core: Estimates, members: Sequence[Scenario], keys: pl.DataFrame, level: float, surge: float | None
) -> pl.DataFrame:
    """Return the count and cost with their ranges, a row for each group of `keys`.

    The members of an ensemble are equally likely, unless they have weights.
    """
    rows, is_priced, policies = (
        np.concatenate(each) for each in zip(*((m.rows, m.is_priced, m.policies) for m in members), strict=True)
    )
    group, examples = number_groups([Column.of(key[rows]).values for key in keys], len(rows))
    own = np.split(group[is_priced], np.cumsum([len(each.storm.gust) for each in members])[:-1])
    figures = _figures(core, list(zip(members, own, strict=True)), len(examples), level, surge)
    if (weights := weights_of(members)) is not None:
        policies = policies * np.repeat(weights * len(members), [len(each.rows) for each in members])
    has_any = np.bincount(group, is_priced) > 0
    known = [each for each in members if each.gust_p95 is not None]
    result = pl.DataFrame(
        {name: np.where(has_any, each, np.nan) for name, each in figures.items()}, nan_to_null=True
    ).select(
        pl.lit(" or ".join(sorted({each.storm.family for each in known})) or None, pl.String).alias("family"),
        pl.lit(pl.Series([each.gust_p95 for each in known], dtype=pl.Float64).mean(), pl.Float64).alias("gust_p95"),
        pl.Series("policies", np.bincount(group, policies * is_priced) / len(members)),
        pl.Series("unpriced_policies", np.bincount(group, policies * ~is_priced) / len(members)),
        pl.all(),
    )
    if clash := set(keys.columns) & set(result.columns):
        raise UsageError(f"--by {listed(clash)}: the totals have a column of that name; rename yours.")
    return keys[rows[examples]].hstack(result) if keys.width else result


def _figures(
    core: Estimates, members: Sequence[tuple[Scenario, Rows]], groups: int, level: float, surge: float | None
) -> dict[str, Floats]:
    """Return the columns of the totals, averaged over the members."""
    sums = [sum_storm(core, each.storm, group, groups) for each, group in members]
    counts, costs = [each.count_distribution for each in sums], [each.cost_distribution for each in sums]
    weights = weights_of([each for each, _ in members])
    count, cost = (np.average([each.mean for each in distributions], 0, weights) for distributions in (counts, costs))
    other = np.full(groups, np.nan)
    if any(each.is_near for each, _ in members):
        flipped = [sum_storm(core, each.across_threshold(), group, groups) for each, group in members]
        other = np.average([each.cost_distribution.mean for each in flipped], 0, weights)
    with np.errstate(invalid="ignore"):
        figures = {
            "count": count,
            **dict(zip(("count_low", "count_high"), _range(counts, weights, level), strict=True)),
            "mean_cost": cost / count,
            "prediction": cost,
            **dict(zip(("low", "high"), _range(costs, weights, level), strict=True)),
            "other_family": other,
            "outside_share": np.average([each.outside for each in sums], 0, weights) / cost,
            "above_share": np.average([each.above for each in sums], 0, weights) / cost,
        }
    if surge is not None:
        figures["surge_probability"] = np.concatenate(
            [np.average(each > surge, 0, _of_outcomes(weights)) for each in _outcomes(counts)]
        )
    return figures


def _range(distributions: Sequence[TotalDistribution], weights: Floats | None, level: float) -> Floats:
    """Return [low or high, group] for a mixture of the distributions."""
    tails = np.array(range_tails(level))
    if len(distributions) == 1:
        return distributions[0].quantiles(tails)
    how: dict[str, Any] = {} if weights is None else {"method": "inverted_cdf", "weights": _of_outcomes(weights)}
    return np.hstack([np.quantile(each, tails, axis=0, **how) for each in _outcomes(distributions)])


def _of_outcomes(weights: Floats | None) -> Floats | None:
    return None if weights is None else np.repeat(weights, len(_CHANCES))


def _outcomes(distributions: Sequence[TotalDistribution]) -> Iterator[Floats]:
    """Yield equally likely outcomes of each distribution, stacked as [outcome, group], for a batch of groups.

    Exact quantiles are slow, so most are interpolated, on a scale where they are nearly straight.
    """
    weights = np.column_stack([np.interp(ndtri(_CHANCES), _KNOTS, each) for each in np.eye(len(_KNOTS))])
    roots = [np.cbrt(distribution.quantiles(ndtr(_KNOTS))) for distribution in distributions]
    for start in range(0, len(distributions[0].mean), _GROUPS_A_BATCH):
        yield np.vstack([weights @ each[:, start : start + _GROUPS_A_BATCH] for each in roots]) ** 3


def margins(model: WindModel, scenario: Scenario, level: float) -> pl.DataFrame:
    """Return the upper end of the range at `level`, by four methods, with z the normal quantile.

    bootstrap:   the quantile of the totals under the refitted models
    estimation:  mean + z * sqrt(estimation variance)
    msep:        mean + z * sqrt(estimation variance + process variance)
    storm:       the quantile of the total, with the storm's own effect and local effects
    """
    core, storm, chance = model.core, scenario.storm, range_tails(level)[1]
    sums = sum_storm(core, storm, np.zeros(len(storm.gust), int), 1)
    count, cost = sums.count_distribution, sums.cost_distribution
    drawn = np.array(
        [(n.sum(), n @ y) for n, y in (storm.expected(core, functions) for functions in model.draws)]
    ).reshape(-1, 2)
    rows: list[tuple[Any, ...]] = []
    if count.mean[0] > 0:
        quantities = (
            ("count", count.mean, count.estimation, count.process, drawn[:, 0], count),
            (
                "mean_cost",
                cost.mean / count.mean,
                sums.mean_cost_estimation,
                sums.mean_cost_process,
                drawn[:, 1] / drawn[:, 0],
                None,
            ),
            ("cost", cost.mean, cost.estimation, cost.process, drawn[:, 1], cost),
        )
        for name, (mean,), (estimation,), (process,), draws, distribution in quantities:
            if draws.size:
                rows.append((name, "bootstrap", draws.mean(), draws.std(ddof=1), np.quantile(draws, chance)))
            for method, variance in (("estimation", estimation), ("msep", estimation + process)):
                rows.append((name, method, mean, np.sqrt(variance), mean + ndtri(chance) * np.sqrt(variance)))
            if distribution:
                rows.append((name, "storm", mean, None, distribution.quantiles(np.array([chance]))[0, 0]))
    schema = {"quantity": str, "method": str, "mean": float, "std_error": float, "prudent": float}
    return pl.DataFrame(rows, schema, orient="row").with_columns(margin=pl.col("prudent") / pl.col("mean") - 1)
