"""Earlier valuations replayed: each method as it would have been run then, against what happened up to now."""

import functools
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.individual.diagnostics.chain_ladders import LadderProjection, project_ladder
from perilkit.individual.diagnostics.direct_model import direct_payments
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.periods.claim_model import ClaimModel
from perilkit.individual.recipe import ClaimRecipe
from perilkit.individual.simulation.whole_book import IBNYR, RBNS, SimulationSettings, simulate
from perilkit.individual.training import train
from perilkit.individual.validation import earlier_panel
from perilkit.messages import counted, joined, phrase, progress, warn
from perilkit.ranges import range_tails
from perilkit.workers import Workers

_MODEL, _DIRECT, _CASE_RESERVES = "model", "direct", "case reserves"
_PAID_LADDER, _INCURRED_LADDER, _COUNT_LADDER = "paid chain ladder", "incurred chain ladder", "count chain ladder"
_FIGURES = dict.fromkeys(("predicted", "actual", "low", "high"), pl.Float64)
_TOTALS = {"measure": pl.String, "method": pl.String, **_FIGURES}
_ORIGINS = {"origin": pl.String, "method": pl.String, **_FIGURES}
_CLAIMS = {"measure": pl.String, "method": pl.String, "claims": pl.Int64, "mae": pl.Float64, "rmse": pl.Float64}
_DRAWS = 200
_YEARS_TO_LEARN_FROM = 2  # before the first of the valuations, if they are to be a year apart
Row = tuple[Any, ...]


class BacktestSettings(NamedTuple):
    """How many earlier valuations to replay, and the level of their ranges."""

    valuations: int
    level: float


class Backtest(NamedTuple):
    """The tables backtest, backtest_origins and backtest_claims of `ClaimFit`."""

    totals: pl.DataFrame
    origins: pl.DataFrame
    claims: pl.DataFrame


def backtest(
    panel: Panel, recipe: ClaimRecipe, categorical: Sequence[str], settings: BacktestSettings, workers: Workers
) -> Backtest:
    """Refit at earlier dates a year apart, or a quarter apart in a quarterly book too young for that."""
    count, per_year = settings.valuations, panel.periods.per_year
    step = per_year if -panel.period.min() >= (count + _YEARS_TO_LEARN_FROM) * per_year else 1
    work = functools.partial(_replay, panel, recipe, categorical, settings.level)
    replays = []
    with progress("Back-testing") as advance:
        for done, each in enumerate(workers.map(work, range(count * step, 0, -step), threads=True), 1):
            replays += [each] if each else []
            advance(done / count)
    if len(replays) < count:
        warn(
            phrase(
                "The history is long enough for {back_tests} of the {count} asked for.",
                back_tests=counted(len(replays), "back-test"),
                count=count,
            )
        )
    totals, origins, claims = (
        pl.DataFrame([row for each in replays for row in each[place]], {"valuation": pl.Date, **schema}, orient="row")
        for place, schema in enumerate((_TOTALS, _ORIGINS, _CLAIMS))
    )
    actual = pl.col("actual")
    errors = {
        "error_share": pl.when(actual != 0).then(pl.col("predicted") / actual - 1),
        "covered": actual.is_between("low", "high"),
    }
    return Backtest(totals.with_columns(**errors), origins.with_columns(**errors), claims)


def _replay(
    panel: Panel, recipe: ClaimRecipe, categorical: Sequence[str], level: float, periods_ago: int
) -> list[list[Row]] | None:
    """Return one valuation's rows of the three tables, or None if no model could have been fitted then."""
    if (earlier := earlier_panel(panel, periods_ago)) is None:
        return None
    past = _PastValuation(panel, earlier, train(earlier, recipe, categorical, Workers(1)).model, periods_ago, level)
    tables = (past.totals(), past.origins(), past.claims())
    return [[(earlier.histories.as_of, *row) for row in rows] for rows in tables]


class _PastValuation:
    """What each method predicted at an earlier date, beside what has happened since.

    Only losses that had occurred by that date count. Claims keep their places between the two panels.
    """

    def __init__(self, panel: Panel, earlier: Panel, model: ClaimModel, periods_ago: int, level: float) -> None:
        self.panel, self.earlier, self.periods_ago, self.level = panel, earlier, periods_ago, level
        seed, draws = model.recipe.seed, max(_DRAWS, model.recipe.refit_count)
        self.simulated = simulate(model, earlier, SimulationSettings(draws, periods_ago, seed=seed), Workers(1))
        self.direct = direct_payments(earlier, model.encoder, seed)[:, :periods_ago].sum(axis=1)
        self.paid_ladder = project_ladder(earlier, "paid")
        had_occurred = (panel.histories.claims["loss_date"] <= earlier.histories.as_of).to_numpy()
        self.later_payments = panel.paid * (had_occurred[panel.claim] & (panel.period > -periods_ago))  # by row
        self.paid_since = np.bincount(panel.claim, self.later_payments)  # by claim
        self.reserve_now = panel.latest_reserve * had_occurred

    def _model_row(self, label: str, draws: Array, actual: float) -> Row:
        low, high = np.quantile(draws, range_tails(self.level))
        return label, _MODEL, float(draws.mean()), float(actual), float(low), float(high)

    def _ladder_row(
        self, label: str, method: str, ladder: LadderProjection | None, periods: int, actual: float, start: float = 0
    ) -> Row:
        """Give chain ladder's movement on top of `start`, with a normal range on Mack's standard error."""
        if ladder is None:
            return label, method, None, float(actual), None, None
        mean, std_error = start + ladder.total(periods), ladder.std_error(periods)
        if std_error is None:
            return label, method, mean, float(actual), None, None
        margin = std_error * NormalDist().inv_cdf(range_tails(self.level)[1])
        return label, method, mean, float(actual), mean - margin, mean + margin

    def totals(self) -> Iterator[Row]:
        """Yield a row for each measure and method."""
        simulated, earlier, periods, paid = self.simulated, self.earlier, self.periods_ago, self.paid_since
        draws = simulated.paid.sum(axis=1)
        yield self._model_row("paid", draws.sum(axis=0), paid.sum())
        yield self._ladder_row("paid", _PAID_LADDER, self.paid_ladder, periods, paid.sum())

        next_period = self.later_payments[self.panel.period == 1 - periods].sum()
        yield self._model_row("next_period", simulated.paid_by_period[:, 0], next_period)
        yield self._ladder_row("next_period", _PAID_LADDER, self.paid_ladder, 1, next_period)

        payment_count = int(np.count_nonzero(self.later_payments))
        yield self._model_row("payments", simulated.payment_count_by_draw, payment_count)
        yield self._ladder_row("payments", _COUNT_LADDER, project_ladder(earlier, "payments"), periods, payment_count)

        on_reported, on_unreported = np.split(paid, [earlier.claim_count])
        yield self._model_row("rbns", draws[RBNS], on_reported.sum())
        yield self._model_row("ibnyr", draws[IBNYR], on_unreported.sum())
        was_open = earlier.latest_is_open
        for method, predicted in ((_MODEL, simulated.claims.mean), (_DIRECT, self.direct)):
            yield "open_claims", method, predicted[was_open].sum(), on_reported[was_open].sum(), None, None

        if self.panel.histories.has_reserves:
            run_off, reserve_then = paid.sum() + self.reserve_now.sum(), earlier.latest_reserve.sum()
            incurred_ladder = project_ladder(earlier, "incurred")
            yield self._model_row("run_off", draws.sum(axis=0) + simulated.reserve_left.sum(axis=0), run_off)
            yield self._ladder_row("run_off", _INCURRED_LADDER, incurred_ladder, periods, run_off, reserve_then)
            yield "run_off", _CASE_RESERVES, reserve_then, run_off, None, None

    def origins(self) -> Iterator[Row]:
        """Yield the payments of each origin, by the model and by chain ladder."""
        group_origin = self.simulated.groups["origin"].to_numpy()
        origins = np.union1d(group_origin, self.panel.origin[self.paid_since != 0])
        by_ladder = dict(self.paid_ladder.by_origin(self.periods_ago).iter_rows()) if self.paid_ladder else {}
        for origin, label in zip(origins, self.panel.periods.origin_labels(origins), strict=True):
            actual = float(self.paid_since[self.panel.origin == origin].sum())
            yield self._model_row(label, self.simulated.paid[:, group_origin == origin].sum(axis=(0, 1)), actual)
            yield label, _PAID_LADDER, by_ladder.get(label, 0.0) if self.paid_ladder else None, actual, None, None

    def claims(self) -> Iterator[Row]:
        """Yield each method's errors on the single claims that were open."""
        was_open, reported, claims = self.earlier.latest_is_open, self.earlier.claim_count, self.simulated.claims
        if not was_open.any():
            return
        paid = self.paid_since[:reported]
        compared = [
            ("paid", _MODEL, claims.mean, paid),
            ("paid", _DIRECT, self.direct, paid),
            ("paid", "equal shares", np.full(reported, claims.mean[was_open].mean()), paid),
        ]
        if self.panel.histories.has_reserves:
            run_off = paid + self.reserve_now[:reported]
            compared.append(("run_off", _MODEL, claims.mean + claims.reserve_left, run_off))
            compared.append(("run_off", _CASE_RESERVES, self.earlier.latest_reserve, run_off))
        for measure, method, predicted, actual in compared:
            errors = (predicted - actual)[was_open]
            yield measure, method, len(errors), float(np.abs(errors).mean()), float(np.sqrt(np.mean(errors**2)))


def standings(tested: Backtest) -> pl.DataFrame:
    """Sum up each measure and method over all the valuations.

    error_share = sum |predicted - actual| / sum |actual|,    over totals, and for origin_error_share over origins
    """
    error = (pl.col("predicted") - pl.col("actual")).abs().sum() / pl.col("actual").abs().sum()
    error = pl.when(pl.col("predicted").null_count() == 0, pl.col("actual").abs().sum() > 0).then(error)
    totals = tested.totals.group_by("measure", "method", maintain_order=True).agg(
        valuations=pl.col("predicted").count(), error_share=error, covered_share=pl.col("covered").mean()
    )
    origins = tested.origins.group_by("method").agg(origin_error_share=error).with_columns(measure=pl.lit("paid"))
    return totals.join(origins, on=["measure", "method"], how="left", maintain_order="left")


_NAMES = {name: name for name in (phrase("model"), phrase("incurred chain ladder"), phrase("case reserves"))}


def verdict(tested: Backtest) -> str:
    """Say in words which method to trust on this book."""
    if tested.totals.is_empty():
        return phrase("The history is too short for a back-test, so no method has been proved on this book.")
    table = standings(tested)
    model, ladder = (table.filter(measure="paid", method=name).row(0, named=True) for name in (_MODEL, _PAID_LADDER))
    dates = counted(model["valuations"], "earlier valuation")
    if model["error_share"] is None:
        return phrase("Nothing was paid after the {dates}, so no method has been proved on this book.", dates=dates)
    held = round(model["covered_share"] * model["valuations"])
    sentences = [
        _model_against_ladder(model, ladder, dates),
        phrase("The model's range held {held} of {dates}.", held=held, dates=model["valuations"]),
    ]
    run_offs = table.filter(measure="run_off").drop_nulls("error_share").sort("error_share", maintain_order=True)
    if run_offs.height:
        errors = run_offs.select("method", "error_share").rows()
        ranked = joined(
            ", ",
            (
                phrase("{method} {error:.1%}", method=_NAMES.get(name, name), error=error, context="ranking")
                for name, error in errors
            ),
        )
        sentences.append(
            phrase("Counting the case reserves still held too, the errors, best first, are: {ranked}.", ranked=ranked)
        )
    sentences.append(phrase("So few dates, which share their latest payments, are evidence and not proof."))
    return joined(" ", sentences)


def _model_against_ladder(model: dict[str, Any], ladder: dict[str, Any], dates: str) -> str:
    """Prefer one of the two only if it is nearer both in total and by origin."""
    if ladder["error_share"] is None:
        return phrase(
            "Chain ladder had no answer. Over {dates} the model missed later payments by {error:.1%}.",
            dates=dates,
            error=model["error_share"],
        )
    wins = sum(model[name] < ladder[name] for name in ("error_share", "origin_error_share"))
    advice = (
        phrase("Trust chain ladder more than the model on this book."),
        phrase("Neither the model nor chain ladder is clearly better on this book."),
        phrase("Trust the model more than chain ladder on this book."),
    )[wins]
    return phrase(
        "{advice} Over {dates}, the model missed later payments by {error:.1%} in total and {by_origin:.1%} by origin; "
        "paid chain ladder by {ladder:.1%} and {ladder_by_origin:.1%}.",
        advice=advice,
        dates=dates,
        error=model["error_share"],
        by_origin=model["origin_error_share"],
        ladder=ladder["error_share"],
        ladder_by_origin=ladder["origin_error_share"],
    )
