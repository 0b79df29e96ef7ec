"""Fitting a hail model, and scoring it on whole events that it has not seen."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Floats, Integers
from perilkit.errors import DataError, UsageError, check_level
from perilkit.hail.damage.alternatives import FlatRate, fit_boosted, fit_flat, fit_linear
from perilkit.hail.damage.curve import fit_curve
from perilkit.hail.damage.feature_table import EXPOSURE, LOSS, FeatureRows
from perilkit.hail.damage.learners import Learner
from perilkit.hail.damage.ranges import HeldOutErrors
from perilkit.hail.model import HailModel, expected_losses
from perilkit.hail.recipe import HailRecipe, Method
from perilkit.hail.training import Training, is_two_stage, prepare
from perilkit.hail.two_stage.ensemble import TwoStageModel
from perilkit.hail.two_stage.screening import Screening, amount_scores, screen
from perilkit.messages import counted, muted, note, phrase, progress, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.reader import Data, as_table
from perilkit.workers import Workers

_MOST_FOLDS = 40
_FEW_EVENTS = 6
_SCORES = ("event_error", "total_error", "coverage", "zone_r2", "zone_mae", "zone_rmse")
CAUSES = phrase(
    "Damage rises so steeply with size that a radar's small errors move a total much, and the grid shows neither the "
    "wind nor the stones' hardness; quote the range with any prediction."
)


@dataclass(frozen=True, repr=False)
class HailFit(Summarised):
    """A hail model with its diagnostics. Every prediction here is of an event that was held out.

    Attributes
    ----------
    model, recipe
        The `HailModel`, for `predict_hail` and `save_hail_model`; and the settings that it was fitted with.
    scores
        A row a method: model, events, event_error, total_error, coverage, zone_r2, zone_mae, zone_rmse.
    backtest
        By method and event: observed, prediction, low, high, error.
    zones
        By method, event and zone: exposure, observed, prediction, difference.
    coefficients
        term, estimate, std_error, p_value, relativity. Boosted trees have none.
    importance
        feature, and its share of what moves the predictions.
    inputs
        What the model reads, each scaled from 0 to 1.
    screening, pairs, confusion, quotas
        The steps of the two-stage method, by event_class.
    """

    model: HailModel
    recipe: HailRecipe
    backtest: pl.DataFrame
    zones: pl.DataFrame
    _training: Training
    _screened: Sequence[Screening]

    def _summary(self) -> Summary:
        headline = f"Hail model by the method {self.model.method}, with its scores on events held out."
        return Summary(headline, self.scores.select("model", "events", "event_error", "total_error", "coverage"))

    @cached_property
    def scores(self) -> pl.DataFrame:
        records = []
        for method in self.recipe.methods:
            events, zones = self.backtest.filter(model=method), self.zones.filter(model=method)
            record: dict[str, Any] = {"model": method, "events": events.height}
            if events.height:
                by_zone = amount_scores(zones["observed"].to_numpy(), zones["prediction"].to_numpy())
                record |= {f"zone_{name}": value for name, value in by_zone.items()}
                record["event_error"], record["total_error"] = events["error"].abs().mean(), -by_zone["gap"]
                record["coverage"] = events.select(pl.col("observed").is_between("low", "high").mean()).item()
            records.append(record)
        schema = {"model": pl.String, "events": pl.Int64, **dict.fromkeys(_SCORES, pl.Float64)}
        return pl.DataFrame(records, schema).fill_nan(None)

    @cached_property
    def coefficients(self) -> pl.DataFrame:
        own: pl.DataFrame | None = getattr(self.model.learner, "coefficient_table", None)
        table = self._of_two_stage("coefficients") if own is None else _with_errors(own, self._training)
        absent = [name for name in ("std_error", "p_value", "relativity") if name not in table.columns]
        return table.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)

    @cached_property
    def importance(self) -> pl.DataFrame:
        """Each input's share of what moves the predictions."""
        if self._screened:
            return self._of_two_stage("importance")
        effects = self.model.learner.effects(self._training.rows)
        is_log = self.model.method in ("glm", "xgboost")
        sizes = {
            name.removeprefix("effect_"): np.abs(values - is_log * values.mean()).sum()
            for name, values in effects.items()
            if not (is_log and name == "base")
        }
        shares = np.array(list(sizes.values())) / (sum(sizes.values()) or 1)
        return pl.DataFrame({"feature": list(sizes), "share": shares}).sort(
            "share", descending=True, maintain_order=True
        )

    @property
    def screening(self) -> pl.DataFrame:
        return self._of_two_stage("screening")

    @property
    def pairs(self) -> pl.DataFrame:
        return self._of_two_stage("pairs")

    @property
    def confusion(self) -> pl.DataFrame:
        return self._of_two_stage("confusion")

    @property
    def quotas(self) -> pl.DataFrame:
        return self._of_two_stage("quotas")

    @cached_property
    def inputs(self) -> pl.DataFrame:
        """What the model reads, each scaled from 0 at its least to 1 at its most."""
        frame, values = self._training.rows.frame, pl.col(list(dict.fromkeys([EXPOSURE, *self.model.learner.columns])))
        scaled = ((values - values.min()) / (values.max() - values.min())).fill_nan(0)
        return frame.select("event_id", "zone", scaled).drop("exposure", strict=False).rename({EXPOSURE: "exposure"})

    def _of_two_stage(self, name: str) -> pl.DataFrame:
        if not self._screened:
            raise UsageError(f"--show {name} does not apply to --method {self.model.method}; drop it.")
        return pl.concat([each.tables[name] for each in self._screened], how="diagonal_relaxed")


@plain_arguments
def fit_hail(data: Data, recipe: HailRecipe | None = None, workers: Workers | None = None) -> HailFit:
    """Fit the damage rate against hail size, and score it on events held out.

    Parameters
    ----------
    data
        The `features` of `aggregate_hail`, made with exposure and claims.
    recipe
        The method and its settings. By default, a rising damage curve.
    workers
        What runs the validation. By default, every core.

    Returns
    -------
    HailFit
        `model` goes to `predict_hail`; `scores` compares it with a flat rate.

    Examples
    --------
    On a simulated book, the damage curve misses an event's total by less than a flat rate does.

    >>> import numpy as np
    >>> from perilkit.hail import HailInputs, aggregate_hail, fit_hail
    >>> from perilkit.samples.hail import World, simulate
    >>> book = simulate(np.random.default_rng(5), World(events=7, side=24, zone_side=8, homes_a_person=0.1))
    >>> tables = {name: book[name] for name in ("cells", "events", "exposure", "claims")}
    >>> features = aggregate_hail(book["grid"], HailInputs(**tables)).features
    >>> scores = fit_hail(features).scores
    >>> [(model, round(error, 1)) for model, error in scores["model", "event_error"].rows()]
    [('curve', 0.6), ('flat', 2.4)]
    """
    recipe, workers = recipe or HailRecipe(), workers or Workers()
    check_level(recipe.level)
    training = prepare(as_table(data), recipe)
    rows, folds = training.rows, _folds(training)
    screened = []
    if is_two_stage(recipe.method):
        screened = list(workers.map(functools.partial(_screen, training, rows), (0, 1), threads=True))
    learner = _learn(training, rows, recipe.method, dict(enumerate(screened)))

    held_out = {method: np.full(len(rows), np.nan) for method in recipe.methods}
    with progress("Validating") as advance:
        results = workers.map(functools.partial(_predict_fold, training), folds, threads=True)
        for number, ((_, held), predictions) in enumerate(zip(folds, results, strict=True), 1):
            for method, values in predictions.items():
                held_out[method][held] = values
            advance(number / len(folds))
    is_tested = ~np.isnan(held_out["flat"])
    tested = rows.take(is_tested)
    errors = {m: HeldOutErrors(tested.loss, each[is_tested], tested.event) for m, each in held_out.items() if folds}
    if not folds:
        with muted():
            fitted = expected_losses(learner, rows, is_capped=training.is_capped)
        errors[recipe.method] = HeldOutErrors(rows.loss, fitted, rows.event, held_out=False)
    model = _model(training, learner, errors[recipe.method])
    tables = [_backtest(tested, m, each[is_tested], errors.get(m), recipe) for m, each in held_out.items()]
    events, zones = (pl.concat(each) for each in zip(*tables, strict=True))
    fit = HailFit(model, recipe, events, zones, training, screened)
    ours, baseline = (fit.scores.filter(model=name)["event_error"][0] for name in (recipe.method, "flat"))
    if ours and baseline and ours > baseline:
        warn(
            phrase(
                "On events held out, {method} errs by {ours:.0%}, and a flat rate by only {baseline:.0%}.",
                method=recipe.method,
                ours=ours,
                baseline=baseline,
            )
        )
    return fit


def _folds(training: Training) -> list[tuple[Integers, Integers]]:
    """Return, for each fold, the rows to learn from and the rows held out."""
    recipe, event = training.recipe, training.rows.event
    count, least = int(event.max()) + 1, 2 if any(map(is_two_stage, recipe.methods)) else 1
    if count < least or (count == least > 1 and recipe.validate != "none"):
        raise DataError(f"the two-stage method needs 3 events, or 2 with --validate none, and there are {count}.")
    if recipe.validate == "none" or count == 1:
        warn(
            phrase(
                "No event is held out, so the model has no scores, "
                "and its ranges rest on an assumed shock of about 20%."
            )
        )
        return []
    if count < _FEW_EVENTS:
        warn(
            phrase(
                "With {events}, the scores are rough, and the ranges lean on an assumed shock.",
                events=counted(count, "event"),
            )
        )
    if recipe.validate == "time":
        note("Each event is predicted from those above it in the table, which hail-aggregate puts in order of time.")
        tried = range(max(least, count // 3), count)
        return [(np.flatnonzero(event < each), np.flatnonzero(event == each)) for each in tried]
    fold = event % _MOST_FOLDS
    return [(np.flatnonzero(fold != each), np.flatnonzero(fold == each)) for each in range(min(count, _MOST_FOLDS))]


def _screen(training: Training, rows: FeatureRows, event_class: int) -> Screening:
    """Choose the two-stage method's features and pairs for one event class."""
    covariates = next(names for method, names in training.covariates.items() if is_two_stage(method))
    weather = [name for name in training.weather if name not in covariates]
    return screen(rows, weather, covariates, training.recipe.source, event_class, training.recipe.seed)


def _learn(training: Training, rows: FeatureRows, method: Method, screened: dict[int, Screening]) -> Learner:
    """Fit one method on these rows."""
    covariates = training.covariates[method]
    if method == "flat" or not rows.loss.any():
        return fit_flat(rows) if rows.loss.any() else FlatRate(0)
    if training.gate and is_two_stage(method):
        ensembles = {event_class: each.ensemble for event_class, each in screened.items()}
        return TwoStageModel(training.gate, ensembles, method == "source-corrected")
    if method == "xgboost":
        return fit_boosted(rows, covariates, training.recipe.seed)
    return fit_linear(rows, covariates) if method == "glm" else fit_curve(rows, covariates)


def _predict_fold(training: Training, fold: tuple[Integers, Integers]) -> dict[Method, Floats]:
    """Predict a fold's held-out rows by each method.

    Everything is chosen anew from the fold's own rows, the two-stage method's features and pairs included.
    """
    learnt, held = map(training.rows.take, fold)
    needed = set(training.gate.table(held)["event_class"]) if training.gate and learnt.loss.any() else set()
    screened = {event_class: _screen(training, learnt, event_class) for event_class in needed}
    return {
        method: expected_losses(_learn(training, learnt, method, screened), held, is_capped=training.is_capped)
        for method in training.recipe.methods
    }


def _with_errors(coefficients: pl.DataFrame, training: Training) -> pl.DataFrame:
    """Add std_error, by the jackknife over events, since the zones of one event share its shock.

    std_error² = (n - 1) * the variance of the n estimates that each leave out an event
    """
    rows, method = training.rows, training.recipe.method
    fold = rows.event % _MOST_FOLDS
    count = int(fold.max()) + 1
    if len(np.unique(fold[rows.loss > 0])) < _FEW_EVENTS:
        note(f"std_error is blank: it comes from leaving out each event in turn, and needs {_FEW_EVENTS} with a loss.")
        return coefficients
    estimates = []
    for each in range(count):
        with muted():
            learner: Any = _learn(training, rows.take(fold != each), method, {})
        found = dict(learner.coefficient_table.iter_rows())
        estimates.append([found.get(term, 0.0) for term in coefficients["term"]])  # glm drops a falling term
    note("std_error comes from leaving out each event in turn. There is no p_value, as the fit is constrained.")
    return coefficients.with_columns(std_error=np.std(estimates, axis=0) * np.sqrt(count - 1))


def _backtest(
    rows: FeatureRows, method: Method, predicted: Floats, errors: HeldOutErrors | None, recipe: HailRecipe
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the held-out predictions by event and by zone.

    An event's range takes its shock from the other events' errors.
    """
    zones = rows.frame.select(
        pl.lit(method).alias("model"), "event_id", "zone", exposure=EXPOSURE, observed=LOSS, prediction=predicted
    )
    count, bounds = len(rows.event_ids), []
    for event in range(count):
        known = np.arange(event) if recipe.validate == "time" else np.delete(np.arange(count), event)
        own = predicted[rows.event == event]
        one = np.zeros(len(own), np.int64)
        bounds += [errors.spread(known).distribution(own, one, one).range(recipe.level)] if errors else []
    events = zones.group_by("model", "event_id", maintain_order=True).agg(pl.col("observed", "prediction").sum())
    events = events.with_columns(
        *(pl.Series(end, [each[end][0] for each in bounds], pl.Float64) for end in ("low", "high")),
        error=pl.when(pl.col("observed") > 0).then(pl.col("prediction") / pl.col("observed") - 1),
    )
    return events, zones.with_columns(difference=pl.col("prediction") - pl.col("observed"))


def _model(training: Training, learner: Learner, errors: HeldOutErrors) -> HailModel:
    """Wrap the learner with its errors, and with what training saw."""
    rows, recipe = training.rows, training.recipe
    frame = rows.frame
    watched = learner.columns if is_two_stage(recipe.method) else training.covariates[recipe.method]
    values = {name: rows[name] for name in (*watched, "max_max") if name in frame.columns and name != EXPOSURE}
    values |= {name: np.asarray(np.bincount(rows.event, rows[name]), float) for name in (LOSS, EXPOSURE)}
    cells = frame.select("zone", "cells").drop_nulls().iter_rows() if "cells" in frame.columns else ()
    return HailModel(
        recipe.method,
        learner,
        errors.spread(),
        training.is_capped,
        recipe.target,
        recipe.exposure,
        training.settings,
        {name: [float(np.nanmin(each)), float(np.nanmax(each))] for name, each in values.items()},
        dict(cells),
        rows.event_ids.to_list(),
    )


def verdict(fit: HailFit) -> str | None:
    """Put a fit's scores into words. Return None if no event with a loss was held out."""
    method, level = fit.recipe.method, fit.recipe.level
    ours, flat = (fit.scores.filter(model=name).row(0, named=True) for name in (method, "flat"))
    if ours["event_error"] is None:
        return None
    observed, predicted = fit.backtest.filter(model=method).select("observed", "prediction").to_numpy().T
    beside = phrase(", against {error:.0%} for a flat rate on the exposure hit", error=flat["event_error"])
    return phrase(
        "On {events} held out, the model missed the total by {error:.0%} on average{beside}. Its misses add up to "
        "{misses:.0%} of the losses, and its {level:.0%} range held {held} of the totals.",
        events=counted(len(observed), "event"),
        error=ours["event_error"],
        beside=beside * (method != "flat"),
        misses=np.abs(predicted - observed).sum() / observed.sum(),
        level=level,
        held=round(ours["coverage"] * len(observed)),
    )
