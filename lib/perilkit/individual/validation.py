"""One period ahead, out of time: the model as it would have been fitted earlier, scored on the latest periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.individual.engines.learning import mean_loss
from perilkit.individual.panel import outcomes
from perilkit.individual.panel.claim_periods import Panel, build_panel
from perilkit.individual.panel.engine_inputs import BANDS, EngineInputs
from perilkit.individual.recipe import ClaimRecipe
from perilkit.individual.training import TrainedModel, train, why_untrainable
from perilkit.messages import muted
from perilkit.workers import Workers

SCORE_COLUMNS = {"model": pl.String, "rows": pl.Int64} | dict.fromkeys(
    ("log_loss", "payment_log_loss", "closing_log_loss", "rmse", "deviance", "count_balance", "amount_balance"),
    pl.Float64,
)
_MOST_ROWS, _MOST_SHUFFLED = 200_000, 5000
_LEAST_PROBABILITY = 1e-6
_LEAST_PREDICTION = 1e-3  # of the mean payment, in the deviance
_QUARTERS_FOR_A_WHOLE_YEAR = 11  # before the latest one; a younger book can spare only that quarter
_AMOUNTS_OF_FEATURE = {"case_reserve": ("reserve", "excess"), "payments": ("paid",)}  # which the first guess reads


@dataclass(frozen=True)
class Holdout:
    """The latest periods of claims that were open or new, and the panel as it stood before them.

    Closed claims are left out, since they would flatter any model.
    """

    panel: Panel
    earlier: Panel
    rows: Array

    def fit(self, recipe: ClaimRecipe, categorical: Sequence[str]) -> TrainedModel:
        """Make one fit on the earlier panel."""
        with muted():
            return train(self.earlier, replace(recipe, refits=1), categorical, Workers(1), curves=True)

    def _inputs(self, trained: TrainedModel) -> EngineInputs:
        encoder = trained.model.encoder
        return encoder.encode(encoder.layout.before_rows(self.panel, self.rows))

    def score(self, name: str, trained: TrainedModel) -> dict[str, Any]:
        """Return a row of SCORE_COLUMNS for a fit."""
        model = trained.model
        return self._scores(name, *model.refits[0].expect(model.encoder, self._inputs(trained)))

    def baseline(self, trained: TrainedModel) -> dict[str, Any]:
        """Score the earlier rates and mean payments of claims of the same age."""
        earlier, encoder = self.earlier, trained.model.encoder
        rows = np.arange(len(earlier.claim))[:: len(earlier.claim) // _MOST_ROWS + 1]
        cells = encoder.encode(encoder.layout.before_rows(earlier, rows)).band, outcomes.observed(earlier, rows)
        counts, amounts = np.zeros((2, BANDS, outcomes.COUNT))
        np.add.at(counts, cells, 1)
        np.add.at(amounts, cells, earlier.paid[rows])
        # One average claim in each band keeps an empty one defined.
        counts, amounts = (each + each.sum(axis=0) / len(rows) for each in (counts, amounts))
        band = self._inputs(trained).band
        probabilities = counts / counts.sum(axis=1, keepdims=True)
        return self._scores("mean by age", probabilities[band], (amounts / np.maximum(counts, 1e-12))[band])

    def _scores(self, name: str, probabilities: Array, payments: Array) -> dict[str, Any]:
        """Score predictions [row, outcome] of each outcome's probability and mean payment."""
        outcome, paid = outcomes.observed(self.panel, self.rows), self.panel.paid[self.rows]
        expected, has_cash = (probabilities * payments).sum(axis=1), outcomes.has_cash(outcomes.ALL)
        unit = max(float(np.abs(paid).mean()), 1e-9)
        output, target = np.log(np.maximum(expected / unit, _LEAST_PREDICTION)), np.maximum(paid / unit, 0)
        return {
            "model": name,
            "rows": len(paid),
            "log_loss": _log_loss(probabilities, outcomes.ALL, outcome),
            "payment_log_loss": _log_loss(probabilities, has_cash, outcome),
            "closing_log_loss": _log_loss(probabilities, outcomes.closes(outcomes.ALL), outcome),
            "rmse": float(np.sqrt(np.mean((expected - paid) ** 2))),
            "deviance": float(mean_loss(np, False, output, target, np.ones(len(paid)))),
            "count_balance": _balance(probabilities[:, has_cash], paid != 0),
            "amount_balance": _balance(expected, paid),
        }

    def importance(self, trained: TrainedModel) -> pl.DataFrame:
        """Tabulate what the scores lose when a feature's inputs are shuffled, and its share of the trees' gains."""
        encoder, refit = trained.model.encoder, trained.model.refits[0]
        rng = np.random.default_rng(trained.model.recipe.seed)
        sample = replace(self, rows=np.sort(rng.permutation(self.rows)[:_MOST_SHUFFLED]))
        inputs, order = sample._inputs(trained), rng.permutation(len(sample.rows))
        unshuffled, rows = sample._scores("", *refit.expect(encoder, inputs)), []
        for feature in dict.fromkeys(encoder.input_features[: encoder.first_drawn]):
            is_own = np.array(encoder.input_features) == feature
            amounts = {name: getattr(inputs, name)[order] for name in _AMOUNTS_OF_FEATURE.get(feature, ())}
            shuffled = replace(inputs, matrix=np.where(is_own, inputs.matrix[order], inputs.matrix), **amounts)
            scores = sample._scores("", *refit.expect(encoder, shuffled))
            rises = [scores[name] - unshuffled[name] for name in ("log_loss", "rmse")]
            shares = [_share(trained.stages[stage].impurity, is_own) for stage in ("outcome", "amounts")]
            rows.append((feature, *rises, *shares))
        names = ("log_loss_rise", "rmse_rise", "outcome_impurity", "amount_impurity")
        table = pl.DataFrame(rows, {"feature": pl.String} | dict.fromkeys(names, pl.Float64), orient="row")
        return table.sort("log_loss_rise", descending=True, maintain_order=True)


def _log_loss(probabilities: Array, answers: Array, outcome: Array) -> float:
    """Return the mean of -log(probability of the right answer) to a question, given each outcome's answer to it."""
    of_right_answer = (probabilities * (answers == answers[outcome][:, None])).sum(axis=1)
    return float(-np.log(np.maximum(of_right_answer, _LEAST_PROBABILITY)).mean())


def _balance(predicted: Array, observed: Array) -> float | None:
    return float(predicted.sum() / observed.sum()) if observed.sum() else None


def _share(gains: Array | None, is_own: Array) -> float | None:
    return None if gains is None or not gains.any() else float(gains[is_own].sum() / gains.sum())


def earlier_panel(panel: Panel, periods_ago: int) -> Panel | None:
    """Return the panel as it stood this many periods ago, if a model could have been fitted on it."""
    histories = panel.histories.until(panel.periods.ends(np.array([-periods_ago]))[0])
    if histories.movements.head(1).collect().is_empty():
        return None
    with muted():
        earlier = build_panel(histories, panel.periods.per_year, panel.closure)
    return None if why_untrainable(earlier) or histories.has_reserves != panel.histories.has_reserves else earlier


def hold_out(panel: Panel) -> Holdout | None:
    """Hold out the last year, or the last quarter of a quarterly book under three years old."""
    periods = panel.periods.per_year if -panel.period.min() >= _QUARTERS_FOR_A_WHOLE_YEAR else 1
    rows = np.flatnonzero((panel.period > -periods) & (panel.is_first | panel.previous(panel.is_open)))
    earlier = earlier_panel(panel, periods)
    return Holdout(panel, earlier, rows[:: len(rows) // _MOST_ROWS + 1]) if earlier and len(rows) else None
