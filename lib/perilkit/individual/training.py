"""Fitting the model: the same two stages on several halves of the claims, whose differences are parameter risk."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Array
from perilkit.errors import DataError
from perilkit.individual.engines.learning import EngineFit, Learner, LearningTask, softmax
from perilkit.individual.engines.trees import boost, grow_forest
from perilkit.individual.panel import outcomes
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.panel.claim_state import DAYS_A_YEAR, StateLayout, years_since_2000
from perilkit.individual.panel.engine_inputs import BAND_STATUS, BANDS, EngineInputs, InputEncoder
from perilkit.individual.panel.features import choose_features, learn_state
from perilkit.individual.panel.price_trend import measure_price_trend
from perilkit.individual.periods.amount_distribution import AmountDistribution, fit_amount_distribution
from perilkit.individual.periods.claim_model import ClaimModel
from perilkit.individual.periods.first_guess import (
    COST,
    TINY_AMOUNT,
    FirstGuess,
    cells_of,
    fit_first_guess,
    is_paid_from_reserve,
    is_predicted,
    uncapping_factor,
)
from perilkit.individual.periods.period_model import Classifier, PeriodModel, predicted_amounts
from perilkit.individual.periods.reopening import fit_reopening
from perilkit.individual.recipe import ClaimRecipe, EngineSettings, RandomStream
from perilkit.individual.simulation.balancing import balanced
from perilkit.memory import release_freed_memory
from perilkit.messages import note, phrase, progress, warn
from perilkit.workers import Workers

_FEWEST_PAYMENTS = 50
_USUAL_LARGE, _MOST_LARGE_SHARE = 50_000.0, 0.005
_UNIT_SHARE, _UNITS_A_PAYMENT = 0.05, 20  # the unit of amounts, against the median payment
_ROWS_ALWAYS_KEPT, _ONE_MORE_ROW_IN, _MOST_ROWS = 35_000, 5, 300_000
_ROWS_RANKED_AT_A_TIME = 500_000
_HELD_OUT_SHARE = 0.2  # when there is only one fit
_CREDIBLE_COUNT, _BALANCING_ROUNDS = 10, 10


class TrainedModel(NamedTuple):
    """A model, with the record of its first refit's training."""

    model: ClaimModel
    stages: dict[str, EngineFit]  # "outcome", each "state NAME", and "amounts"


@dataclass(frozen=True)
class _TrainingRows:
    """Periods of claims: what was known before each, and what happened in it."""

    inputs: EngineInputs
    claim: Array
    outcome: Array
    state_codes: Array
    amounts: Array  # [row, COST or PAYMENT], at the valuation date's prices


def why_untrainable(panel: Panel) -> str | None:
    """Say why nothing can be learnt from this panel, if that is so."""
    payments, as_of = int((panel.paid > 0).sum()), panel.histories.as_of
    if payments < _FEWEST_PAYMENTS:
        return f"only {payments} periods of a claim have a payment by {as_of}, and a model needs {_FEWEST_PAYMENTS}"
    if not (panel.previous(panel.is_open) & (panel.paid > 0)).any():
        return f"no claim open at the start of a period was paid in it by {as_of}, so development cannot be learnt"
    return None


def train(
    panel: Panel, recipe: ClaimRecipe, categorical: Sequence[str], workers: Workers, *, curves: bool = False
) -> TrainedModel:
    """Fit the model. `categorical` names the columns that are categories whatever they hold."""
    if reason := why_untrainable(panel):
        raise DataError(f"{reason}; give a longer history{', or try --grain quarter' * (recipe.grain == 'year')}.")
    histories, encoder = panel.histories, _fit_encoder(panel, recipe, categorical)
    work = functools.partial(_fit_refit, _training_rows(panel, encoder, recipe.seed), encoder, recipe, curves)
    fitted = []
    with progress("Fitting") as advance:
        for each in workers.map(work, range(recipe.refit_count), threads=True):
            fitted.append(each)
            advance(len(fitted) / recipe.refit_count)
    release_freed_memory()
    refits, stages = zip(*fitted, strict=True)
    model = ClaimModel(
        recipe=recipe,
        as_of=histories.as_of,
        closure=panel.closure,
        has_reserves=histories.has_reserves,
        years_seen=(histories.as_of - histories.claims["loss_date"].sort()[0]).days / DAYS_A_YEAR,
        claims_seen=panel.claim_count,
        largest=float(panel.peak_incurred.max()),
        encoder=encoder,
        reopening=fit_reopening(panel),
        refits=refits,
    )
    if recipe.grain == "quarter" and histories.has_reserves:
        model = balanced(model, panel)
    return TrainedModel(model, stages[0])


def _fit_encoder(panel: Panel, recipe: ClaimRecipe, categorical: Sequence[str]) -> InputEncoder:
    """Settle what all the refits share: the features, the price trend, the unit and the large-claim threshold."""
    features = choose_features(panel, recipe, categorical)
    states = [learn_state(name, panel.states[f"state_{place}"]) for place, name in enumerate(recipe.states)]
    prices = measure_price_trend(panel, features)
    moved = phrase("The cost of a like claim has moved {trend:+.1%} a year", trend=np.expm1(prices.measured))
    if prices.trend == prices.measured:
        note(f"{moved}, and is taken to go on so.")
    else:
        warn(
            phrase(
                "{own_fact}; only {trend:+.1%} is projected, unless predict is given --inflation.",
                own_fact=moved,
                trend=np.expm1(prices.trend),
            )
        )
    return InputEncoder(
        StateLayout(recipe.periods_a_year, recipe.lags, states, features),
        years_since_2000(panel.histories.as_of),
        prices,
        unit=_UNIT_SHARE * float(np.median(panel.paid[panel.paid > 0])),
        large=recipe.large or _default_large_threshold(panel),
    )


def _default_large_threshold(panel: Panel) -> float:
    high = float(np.quantile(panel.peak_incurred, 1 - _MOST_LARGE_SHARE))
    if high <= _USUAL_LARGE:
        return _USUAL_LARGE
    rounded = float(f"{high:.2g}")
    note(f"Over {_MOST_LARGE_SHARE:.1%} of claims pass {_USUAL_LARGE:,.0f}, so --large is taken as {rounded:,.0f}.")
    return rounded


def _size_weight(incurred: Array, encoder: InputEncoder) -> Array:
    """Return sqrt(1 + incurred / median payment), by which costly claims count for more."""
    return np.asarray(np.sqrt(1 + incurred / (_UNITS_A_PAYMENT * encoder.unit)))


def _sample_rows(panel: Panel, encoder: InputEncoder, seed: int) -> Array:
    """Choose the rows to learn from: all of a small panel, and of a large one, old and costly claims first.

    They are chosen by what was known before the period, which biases nothing.
    """
    count = len(panel.claim)
    kept = min(_ROWS_ALWAYS_KEPT + count // _ONE_MORE_ROW_IN, _MOST_ROWS)
    if kept >= count:
        return np.arange(count)
    loss_period = panel.periods.of(panel.histories.claims["loss_date"])
    rank = np.random.default_rng(seed).random(count)
    for first in range(0, count, _ROWS_RANKED_AT_A_TIME):
        rows = np.arange(first, min(first + _ROWS_RANKED_AT_A_TIME, count))
        before = np.where(panel.is_first[rows], 0, panel.paid_to_date[rows - 1] + panel.reserve[rows - 1])
        age = (panel.period[rows] - loss_period[panel.claim[rows]]) / panel.periods.per_year
        rank[rows] /= _size_weight(np.maximum(before, 0), encoder) * (1 + age) ** 2
    return np.sort(np.argpartition(rank, kept)[:kept])


def _training_rows(panel: Panel, encoder: InputEncoder, seed: int) -> _TrainingRows:
    rows = _sample_rows(panel, encoder, seed)
    inputs, outcome = encoder.encode(encoder.layout.before_rows(panel, rows)), outcomes.observed(panel, rows)
    paid, is_cost_known = np.abs(panel.paid[rows]) / inputs.price_level, is_paid_from_reserve(inputs, outcome)
    whole_cost = paid + panel.reserve[rows] / inputs.price_level * (is_cost_known | outcomes.is_revised(outcome))
    scaled_cost = np.maximum(whole_cost / uncapping_factor(inputs, outcome), TINY_AMOUNT)
    cost = np.where(is_cost_known, inputs.reserve, scaled_cost)
    amounts = np.column_stack([cost, cost * paid / np.maximum(whole_cost, TINY_AMOUNT)])
    return _TrainingRows(inputs, panel.claim[rows], outcome, encoder.layout.state_codes(panel, rows), amounts)


def _engine(recipe: ClaimRecipe) -> Callable[[LearningTask, EngineSettings, int], EngineFit]:
    if not recipe.is_neural:
        return boost if recipe.engine == "boosted" else grow_forest
    from perilkit.individual.engines.network_training import train_network

    return functools.partial(train_network, recipe.engine == "gru")


def _is_held_out(claim: Array, recipe: ClaimRecipe, number: int) -> Array:
    """Say which rows a refit holds out. Refits go in pairs, each learning from the claims that the other holds out."""
    uniform = RandomStream.HELD_OUT_CLAIMS.generator(recipe.seed, number // 2).random(claim.max() + 1)[claim]
    if recipe.refit_count == 1:
        return np.asarray(uniform < (0 if recipe.epochs else _HELD_OUT_SHARE))
    return np.asarray((uniform < 0.5) == bool(number % 2))


def _fit_refit(
    rows: _TrainingRows, encoder: InputEncoder, recipe: ClaimRecipe, curves: bool, number: int
) -> tuple[PeriodModel, dict[str, EngineFit]]:
    """Fit the stages in the order in which they are drawn, each seeing what really happened in those before it."""
    fitter = _StageFitter(rows, encoder, recipe, curves, number)
    outcome = fitter.fit_classifier("outcome", rows.outcome)
    encoder.enter_outcome(fitter.inputs, rows.outcome)
    states = []
    for place, codes in enumerate(rows.state_codes):
        states.append(fitter.fit_classifier(f"state {recipe.states[place]}", codes))
        encoder.enter_state(fitter.inputs, place, codes)
    return PeriodModel(outcome, states, *fitter.fit_amounts()), fitter.stages


class _StageFitter:
    """Fits the stages of one refit: each learns from its part of the claims, and is balanced on the rest."""

    def __init__(
        self, rows: _TrainingRows, encoder: InputEncoder, recipe: ClaimRecipe, curves: bool, number: int
    ) -> None:
        self._rows, self._encoder, self._recipe, self._curves = rows, encoder, recipe, curves
        self._is_held_out = _is_held_out(rows.claim, recipe, number)
        self._is_balancing = self._is_held_out if self._is_held_out.any() else ~self._is_held_out
        self._seed = int(RandomStream.ENGINE.generator(recipe.seed, number).integers(2**31))
        self.inputs = rows.inputs.take(np.arange(len(rows.claim)))  # a copy, since outcomes are entered in place
        self.stages: dict[str, EngineFit] = {}

    def _learn(self, stage: str, is_classes: bool, rows: Array | slice, target: Array, weight: Array) -> Learner:
        matrix, is_held_out, recipe = self.inputs.matrix[rows], self._is_held_out[rows], self._recipe
        task = LearningTask(is_classes, matrix, target, weight, is_held_out, self._encoder.level_counts, recipe.lags)
        settings = {**recipe.settings(for_amounts=not is_classes), "curves": self._curves}
        self.stages[stage] = _engine(recipe)(task, settings, self._seed)
        return self.stages[stage].learner

    def fit_classifier(self, stage: str, observed: Array) -> Classifier:
        inputs, balancing = self.inputs, self._is_balancing
        # Costly claims are few, and would be given the pace of the rest. Weights known before the period bias nothing.
        weight = _size_weight(inputs.reserve + inputs.paid, self._encoder)
        weight /= weight.mean()
        classes = np.unique(observed)
        target = (observed[:, None] == classes).astype(np.float32)
        learner = self._learn(stage, True, slice(None), target, weight[:, None] * np.ones_like(target))
        probabilities = softmax(learner.output(inputs.matrix[balancing]))
        balance = _class_balance(probabilities, target[balancing], inputs.band[balancing], weight[balancing])
        return Classifier(learner, classes, balance * _is_possible(inputs, target))

    def fit_amounts(self) -> tuple[FirstGuess, Learner, AmountDistribution]:
        rows = np.flatnonzero(outcomes.has_amount(self._rows.outcome))
        inputs, outcome, amounts = self.inputs.take(rows), self._rows.outcome[rows], self._rows.amounts[rows]
        cells, capped = cells_of(inputs, outcome), np.minimum(amounts, (inputs.reserve + self._encoder.large)[:, None])
        guess = fit_first_guess(inputs, outcome, capped, ~self._is_held_out[rows])
        guessed, is_wanted = guess.mean(inputs, cells), is_predicted(inputs, outcome)
        # By amount, since it is the total that must come right.
        weight = guessed * is_wanted
        weight *= is_wanted.sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-30)
        learner = self._learn("amounts", False, rows, capped * is_wanted / guessed, weight)
        mean = predicted_amounts(guess, learner, inputs, outcome)
        distribution = fit_amount_distribution(inputs, cells, mean, amounts, capped[:, COST], self._is_balancing[rows])
        return guess, learner, distribution


def _class_balance(probabilities: Array, target: Array, band: Array, weight: Array) -> Array:
    """Find factors [band, class] on the probabilities that bring predicted counts near to observed ones.

        factor = (observed + CREDIBLE_COUNT) / (predicted + CREDIBLE_COUNT)

    Each row's probabilities must still add up to 1, so this is repeated, as in iterative proportional fitting.
    """
    factors = np.ones((BANDS, target.shape[1]))
    for each in np.unique(band):
        in_band = band == each
        unbalanced, counts = probabilities[in_band].astype(float), weight[in_band] / weight[in_band].mean()
        observed = counts @ target[in_band]
        for _ in range(_BALANCING_ROUNDS):
            predicted = counts @ (unbalanced / (unbalanced @ factors[each])[:, None])
            factors[each] = (observed + _CREDIBLE_COUNT) / (predicted + _CREDIBLE_COUNT)
    return factors


def _is_possible(inputs: EngineInputs, target: Array) -> Array:
    """Say [band, class] whether a claim of the band's status has ever done that. An unseen status may do anything."""
    seen = np.array([target[inputs.status == status].any(axis=0) for status in BAND_STATUS])
    return np.asarray(seen | ~seen.any(axis=1, keepdims=True))
