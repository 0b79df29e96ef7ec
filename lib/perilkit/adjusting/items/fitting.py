"""Fitting cost by item: engines are chosen by cross-validation on 80% of the claims, and judged on the rest."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date

import numpy as np
import polars as pl

from perilkit import __version__
from perilkit.adjusting.items.claims import FEWEST_CLAIMS, ItemClaims, complete_recipe, read_item_claims
from perilkit.adjusting.items.learning.parts import Target
from perilkit.adjusting.items.learning.preparation import prepare, tune_neighbours
from perilkit.adjusting.items.learning.selection import ScoringSample, Selection
from perilkit.adjusting.items.learning.trials import BASELINE, BY_ITEM, Choices, FittedCandidates
from perilkit.adjusting.items.model import ItemModel
from perilkit.adjusting.items.recipe import TOTAL, Candidate, ItemRecipe
from perilkit.adjusting.items.result import ItemFit
from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, check_level
from perilkit.messages import counted, listed, muted, note, phrase, progress, warn
from perilkit.models.dataset import Rows
from perilkit.models.families import Family
from perilkit.models.glm.design import Coding, build_design
from perilkit.models.glm.learning import Glm
from perilkit.models.loading import Dating
from perilkit.models.model import Model
from perilkit.models.validation.folds import Validation, make_folds
from perilkit.tables.reader import Data, as_table

_TRAINING_SHARE = 0.8  # as in the Generali France thesis
_MOST_LEVELS_IN_RANGES = 200  # a feature with more is grouped or pooled, and not known level by level
_FEWEST_ALONE = 50  # training claims with an item, for it to have models of its own
_RANDOM_PARTS = 5  # one of which is the test, for the same share
_LARGEST_TEST_SHARE = 0.5  # when many claims share the first test day
_BALANCE_TOLERANCE = 0.1  # of predicted over observed cost, before a warning
_NEGLIGIBLE = 1e-12  # in inverting X'X


@plain_arguments
def fit_items(
    data: Data,
    recipe: ItemRecipe | None = None,
    *,
    as_of: date | None = None,
    index: Data | None = None,
    index_to: date | None = None,
    level: float = 0.9,
) -> ItemFit:
    """Learn the chance that each item is damaged and its cost when it is, from a row a claim.

    Engines are chosen by cross-validation on four fifths of the claims. The sum over items is then scored on the other
    fifth, beside one model of the total and a flat mean. The model returned is learnt again from every claim.

    Parameters
    ----------
    data
        A path or a frame with a row a claim, such as `reconcile` keeps: its cost by item, its features, and perhaps
        loss_date, claim_id, policy_id and firm.
    recipe
        The features, engines and preparation. By default, a GLM against a forest on the usual features of a home.
    as_of
        Hide the claims that occurred or were settled after this date.
    index
        A price index, with period and value, by which to restate the costs.
    index_to
        The date whose prices to restate them at. By default, the index's last period.
    level
        The level of the intervals in `comparison` and `coefficients`. It changes no model.

    Returns
    -------
    ItemFit
        `model` goes to `predict_items`; `scores` has the errors on the test claims.

    Examples
    --------
    >>> import polars as pl
    >>> claims = pl.DataFrame(
    ...     {
    ...         "occupant": ["owner"] * 200 + ["tenant"] * 200,
    ...         "finishes": [800, 1200] * 100 + [400, 600] * 100,
    ...         "building": [0, 0, 1500, 2500] * 50 + [0, 0, 0, 1000] * 50,
    ...     }
    ... )
    >>> fit = fit_items(claims, ItemRecipe(features="occupant", engines="glm"))
    >>> fit.mix.select("item", "presence").rows()
    [('finishes', 1.0), ('building', 0.375)]
    >>> fit.comparison.filter(against="baseline")["verdict"].item()
    'better'
    """
    check_level(level)
    table = as_table(data)
    recipe = complete_recipe(table, recipe or ItemRecipe())
    dating = Dating(None, as_of, None if index is None else as_table(index, "the index"), index_to)
    everything, prices = read_item_claims(table, recipe, dating)
    claims = _claims_to_learn(everything, recipe)
    training, testing = (claims.take(rows) for rows in _split(claims, recipe))
    neighbours = tune_neighbours(training.data, recipe)
    if neighbours.height:
        recipe = replace(recipe, neighbours=neighbours.filter("chosen")["neighbours"].item())
    whole, targets = prepare(claims, recipe), _targets(training, recipe.items)
    candidates = dict(enumerate(recipe.candidates()))
    folds = make_folds(training.data, Validation("group", "policy_id", recipe.folds), recipe.seed)

    with progress("Fitting the items") as advance, muted():
        scored_folds = []
        for done, (known, hidden) in enumerate(folds, 1):
            fits = FittedCandidates.learn(
                prepare(training.take(known), recipe), dict.fromkeys(targets, candidates), recipe
            )
            scored_folds.append(ScoringSample.of(f"fold {done}", fits, training.take(hidden)))
            advance(done / (len(folds) + 2))
        selection = Selection(scored_folds, recipe.candidates(), level)
        best = {
            target: {position: candidates[position] for position in selection.finalists[target]} for target in targets
        }
        fits = FittedCandidates.learn(prepare(training, recipe), best, recipe)
        advance((len(folds) + 1) / (len(folds) + 2))
        final = FittedCandidates.learn(whole, _final_candidates(selection), recipe)
    samples = [ScoringSample.of("test", fits, testing), ScoringSample.of("training", fits, training)]
    provenance = {
        "perilkit": __version__,
        "rows": len(claims.data),
        "inputs": {s.name: s.checksum() for each in (table, dating.index) if each for s in each.sources},
        "recipe": asdict(recipe),
        "as_of": as_of and str(as_of),
        "prices_of": prices and str(prices),
    }
    errors = _error_variances([samples[0], *scored_folds], selection.choices)
    pools = final.pools(selection.choices)
    model = ItemModel(
        recipe.items, _frame_for_ranges(final, claims, recipe), whole.shared_features.terms, pools, errors, provenance
    )
    fit = ItemFit(model, table, recipe, everything, final, selection, samples, neighbours)
    _warn_of_poor_scores(fit, recipe, is_indexed=bool(prices))
    return fit


def _claims_to_learn(claims: ItemClaims, recipe: ItemRecipe) -> ItemClaims:
    """Say how large claims are treated, and drop them if the recipe excludes them."""
    total = claims.data.y
    if not (is_large := total > recipe.large).any():
        return claims
    large, excess = (
        phrase("{claims} above {threshold:,.0f}", claims=counted(int(is_large.sum()), "claim"), threshold=recipe.large),
        (total - recipe.large).clip(0),
    )
    if recipe.large_claims != "exclude":
        treatment = (
            "capped, and their excess carried as a load" if recipe.large_claims == "cap" else "kept, with an excess"
        )
        note(f"{large}: {treatment} of {excess.sum() / (total - excess).sum():.2%}.")
        return claims
    if (total[~is_large] > 0).sum() < FEWEST_CLAIMS:
        raise DataError(f"too few claims are left without the {large}; raise --large.")
    warn(
        phrase(
            "Left out: {own_claims}, with {share:.1%} of the cost; predictions carry no load.",
            own_claims=large,
            share=total[is_large].sum() / total.sum(),
        )
    )
    return claims.take(np.flatnonzero(~is_large))


def _split(claims: ItemClaims, recipe: ItemRecipe) -> tuple[Rows, Rows]:
    """Return the rows to train on and to test on: the latest claims, or whole policies at random."""
    if recipe.validate == "random":
        return make_folds(claims.data, Validation("group", "policy_id", _RANDOM_PARTS), recipe.seed)[0]
    days = claims.identifiers["loss_date"]
    first = days.sort()[int(_TRAINING_SHARE * len(days))]
    if (is_later := (days >= first).to_numpy()).mean() > _LARGEST_TEST_SHARE:
        raise DataError(f"too many claims occurred on {first} to test on the latest; give --validate random.")
    note(f"Tested on the {counted(int(is_later.sum()), 'claim')} from {first} on.")
    return np.flatnonzero(~is_later), np.flatnonzero(is_later)


def _targets(training: ItemClaims, items: Sequence[str]) -> list[Target]:
    """List the parts to learn: a presence and a severity for each item, for the thin ones pooled, and for the total."""
    counts = (training.amounts > 0).sum(axis=0)
    pools = {name: (position,) for position, name in enumerate(items) if counts[position] >= _FEWEST_ALONE}
    thin = {name: position for position, name in enumerate(items) if name not in pools}
    if len(thin) > 1:
        note(f"Pooled, as each is in fewer than {_FEWEST_ALONE} training claims: {listed(thin)}.")
    every = {**pools, **({"+".join(thin): tuple(thin.values())} if thin else {}), TOTAL: tuple(range(len(items)))}
    return [
        each for name, own in every.items() for each in (Target(name, "presence", own), Target(name, "severity", own))
    ]


def _final_candidates(selection: Selection) -> dict[Target, dict[int, Candidate]]:
    """List what to learn from every claim: each item's choices, and its GLMs even where they lost, for their tests."""
    return {
        target: {
            position: selection.candidates[position]
            for position in finalists
            if position == selection.choices[target] or selection.candidates[position].engine == "glm"
        }
        for target, finalists in selection.finalists.items()
        if target.name != TOTAL
    }


def _error_variances(samples: list[ScoringSample], choices: Choices) -> dict[str, list[list[float]]]:
    """Estimate the variances behind a total's range, from held-out costs y and their predictions m.

        dispersion     = sum (y - m)^2 / sum m^2     a cost's variance over its squared mean
        level variance = sum (y - m)^2 / (sum m)^2   the relative variance of the mean level

    They are given for each item and then the total, with the items present unknown and known.
    """
    observed = np.concatenate([each.amounts for each in samples])
    costs = [each.fits.item_costs(choices, each.data, each.amounts) for each in samples]
    errors = {}
    for mode in costs[0]:
        predicted = np.concatenate([each[mode] for each in costs])
        y, mean = (np.column_stack([each, each.sum(axis=1)]) for each in (observed, predicted))
        squares = ((y - mean) ** 2).sum(axis=0)
        scales = np.column_stack([(mean**2).sum(axis=0), mean.sum(axis=0) ** 2])
        errors[mode] = np.divide(squares[:, None], scales, out=np.zeros_like(scales), where=scales > 0).tolist()
    return errors


def _frame_for_ranges(final: FittedCandidates, claims: ItemClaims, recipe: ItemRecipe) -> Model:
    """Build a GLM with no effects, whose covariance tells how well each kind of claim is known.

    A Gamma GLM's covariance is its dispersion times the inverse of X'X, whatever its coefficients.
    """
    shared_features, rows = final.training.shared_features, len(claims.data)
    narrow = {
        each.name for each in shared_features.preparation.features if len(each.levels or ()) <= _MOST_LEVELS_IN_RANGES
    }
    terms = [(), *((name,) for term in shared_features.terms for name in term if name in narrow)]
    references = {each.name: each.common for each in shared_features.preparation.features if each.levels is not None}
    gram = build_design(shared_features.preparation.apply(claims.data.columns), rows, terms, Coding(references)).gram(
        np.ones(rows)
    )
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), _NEGLIGIBLE))
    covariance = np.linalg.pinv(gram * np.outer(scale, scale), _NEGLIGIBLE, hermitian=True) * np.outer(scale, scale)
    core = Glm(terms, references, np.zeros(len(gram)), covariance)
    return Model(recipe.shared(), Family("gamma", "log"), shared_features.preparation, core)


def _warn_of_poor_scores(fit: ItemFit, recipe: ItemRecipe, *, is_indexed: bool) -> None:
    costs = fit.scores.filter(part="cost")
    own, flat = (costs.row(by_predicate=pl.col("model") == name, named=True) for name in (BY_ITEM, BASELINE))
    if own["deviance"] >= flat["deviance"]:
        warn(phrase("On the test claims the model is no better than a flat mean."))
    if own["balance"] and abs(own["balance"] - 1) > _BALANCE_TOLERANCE:
        hint = phrase("; --index allows for inflation") * (
            recipe.validate == "time" and not is_indexed and own["balance"] < 1
        )
        warn(
            phrase(
                "The model predicts {balance:.0%} of the cost of the {rows:,} test claims{own_hint}.",
                balance=own["balance"],
                rows=own["rows"],
                own_hint=hint,
            )
        )
