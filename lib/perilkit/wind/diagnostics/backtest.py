"""Each storm predicted by a model that has not seen it."""

import functools
from typing import Any

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, phrase, warn
from perilkit.ranges import range_tails
from perilkit.wind.damage.learning import Cells, fit_damage, gust_of, storm_of
from perilkit.wind.damage.parameters import Estimates
from perilkit.wind.damage.storm_totals import StormRows, StormTotals, sum_storm
from perilkit.wind.recipe import WindRecipe
from perilkit.workers import Workers

_FIGURES = ("predicted_claims", "predicted_mean_cost", "prediction", "low", "high")


def storm_sums(core: Estimates, cells: Cells, storm: int) -> StormTotals:
    """Predict the totals of one of the cells' storms."""
    data = cells.counts.take(np.flatnonzero(storm_of(cells.counts) == storm))
    rows = StormRows(cells.families[storm], data.columns, gust_of(data), data.exposure, cells.sites(data))
    return sum_storm(core, rows, np.zeros(len(data), int), 1)


def _held_out(cells: Cells, recipe: WindRecipe, level: float, storm: int) -> tuple[Any, ...]:
    """Return the _FIGURES of a storm, from a model fitted without it."""
    try:
        sums = storm_sums(fit_damage(cells.without(storm), recipe).core, cells, storm)
    except DataError:
        return (None,) * len(_FIGURES)
    count, cost = float(sums.count_distribution.mean[0]), float(sums.cost_distribution.mean[0])
    return count, cost / count, cost, *sums.cost_distribution.quantiles(np.array(range_tails(level)))[:, 0].tolist()


def backtest(
    storms: pl.DataFrame, cells: Cells, core: Estimates, recipe: WindRecipe, level: float, workers: Workers
) -> pl.DataFrame:
    """Predict each storm from the others, beside a baseline.

    The baseline is the cost a policy in the other storms of the family, or in all the others if it has none.
    """
    numbers = range(storms.height)
    work = functools.partial(_held_out, cells, recipe, level)
    found = list(workers.map(work, numbers, threads=True)) if len(numbers) > 1 else [(None,) * len(_FIGURES)]
    frame = storms.with_columns(pl.DataFrame(found, dict.fromkeys(_FIGURES, pl.Float64), orient="row"))
    if (failed := frame.filter(pl.col("prediction").is_null())).height:
        warn(
            phrase(
                "Without {events} too little is left to fit on, so it is not validated.",
                events=listed(failed["event_id"]),
            )
        )

    def baseline(name: str) -> pl.Expr:
        rate = pl.col(name) / pl.col("policies")
        others = pl.when(pl.len() > 1).then((rate.sum() - rate) / (pl.len() - 1))
        return pl.coalesce(others.over("family"), others) * pl.col("policies")

    return frame.select(
        *("event_id", "family", "claims", "predicted_claims", "mean_cost", "predicted_mean_cost", "cost"),
        *("prediction", "low", "high"),
        error=pl.col("prediction") / pl.col("cost") - 1,
        baseline=baseline("cost"),
        baseline_claims=baseline("claims"),
        fitted=pl.Series([storm_sums(core, cells, storm).cost_distribution.mean[0] for storm in numbers]),
    )


def scores(backtested: pl.DataFrame) -> pl.DataFrame:
    """Sum up a back-test, in a row for the model and a row for the baseline."""
    tested, cost = backtested.drop_nulls("prediction"), pl.col("cost")

    def score(name: str, amount: str, count: str, coverage: pl.Expr) -> pl.DataFrame:
        return tested.select(
            model=pl.lit(name),
            storms=pl.len().cast(pl.Int64),
            cost_error=(pl.col(amount) / cost - 1).abs().mean(),
            count_error=(pl.col(count) / pl.col("claims") - 1).abs().mean(),
            balance=(pl.col(amount).sum() / cost.sum()).fill_nan(None),
            coverage=coverage,
        )

    return pl.concat(
        [
            score("wind", "prediction", "predicted_claims", cost.is_between("low", "high").mean()),
            score("baseline", "baseline", "baseline_claims", pl.lit(None, pl.Float64)),
        ]
    )
