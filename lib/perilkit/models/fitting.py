"""Fitting a model and validating it beside a baseline."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from perilkit import __version__
from perilkit.arguments import plain_arguments
from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, UsageError, check_level
from perilkit.messages import counted, muted, note, phrase, progress, warn
from perilkit.models.advice import advise
from perilkit.models.dataset import Dataset
from perilkit.models.families import NEARLY_CERTAIN, Family, balancing_shift
from perilkit.models.loading import BadRows, Dating, load
from perilkit.models.model import Model
from perilkit.models.recipe import Recipe
from perilkit.models.results import BASELINE, Evaluation, Fit, HeldOut
from perilkit.models.training import Trained, retrained, train
from perilkit.models.validation.folds import Validation, flag_folds
from perilkit.tables.reader import Data, Table, as_table
from perilkit.workers import Workers

COMPARED = "compared"
_FOLDS_AT_ONCE = 2  # each holds a copy of the rows


class _Learner(NamedTuple):
    """A recipe to validate, with the rows as it reads them."""

    recipe: Recipe
    family: Family
    data: Dataset
    trained: Trained | None = None  # on all the rows


@plain_arguments
def fit_model(
    data: Data,
    recipe: Recipe,
    *,
    validate: str = "random",
    folds: int | None = None,
    compare: Model | None = None,
    errors: str | None = None,
    one_way: Sequence[str] = (),
    dated: str | None = None,
    as_of: date | None = None,
    index: Data | None = None,
    index_to: date | None = None,
    bad_rows: BadRows = "stop",
    level: float = 0.9,
    workers: Workers | None = None,
) -> Fit:
    """Learn a recipe on all the rows, and again within each fold to score it on rows that it has not seen.

    Parameters
    ----------
    data
        A path, a polars or pandas frame, or an open table, with the columns that the recipe names.
    recipe
        The engine, the target, the features and their preparation.
    validate
        Which rows are held out together: "random", "group:COL", "time:COL" or "none".
    folds
        How many folds; by default 5.
    compare
        Another model of the same target, whose recipe is learnt on the same folds.
    errors
        For a GLM's standard errors, which rows err together: "group:COL", or none of them, "independent". By default,
        the groups of `validate` if it has any.
    one_way
        Columns outside the model, to add to the `levels` table of observed against predicted.
    dated
        The column of each row's date, for `as_of` and `index`; by default that of a validation by time, else
        loss_date. It is the command's --date.
    as_of
        Rows and index values after this date are hidden.
    index
        A price index, as a table of period and value, by which the target is restated.
    index_to
        The date whose prices it is restated at; by default the index's last.
    bad_rows
        Whether to "stop" at a row with an impossible target, exposure or weight, or to "drop" it.
    level
        The confidence level of the intervals of coefficients and comparisons.
    workers
        The cores or cluster that share the recipe's grid search.

    Returns
    -------
    Fit
        `model` goes to `predict`; `scores` sets it beside a baseline, and the other tables describe it.

    Examples
    --------
    A Poisson GLM with one factor gives each zone its own claim frequency: here 5% in the north, and 15% in the south.

    >>> import polars as pl
    >>> policies = pl.DataFrame(
    ...     {"zone": ["north", "north", "south", "south"], "years": [120, 80, 50, 50], "claims": [7, 3, 6, 9]}
    ... )
    >>> recipe = Recipe(engine="glm", target="claims", features="zone", exposure="years")
    >>> fit = fit_model(policies, recipe, validate="none")
    >>> fit.coefficients.select("term", pl.col("relativity").round(3)).rows()
    [('intercept', 0.05), ('zone=north', 1.0), ('zone=south', 3.0)]
    >>> fit.model
    Model of claims per years: poisson GLM, fitted on 4 rows.
    feature      kind
       zone  2 levels
    """
    validation = Validation.parse(validate, folds)
    _check_options(recipe, compare, validation, level)
    if workers and not recipe.grid:
        raise UsageError("--jobs and --cluster share out a grid search; add --grid, or drop them.")
    table = as_table(data)
    dating = Dating(dated, as_of, None if index is None else as_table(index, "the index"), index_to)
    grouped_by = _error_groups(errors, recipe, validation)
    recipes = [recipe, *([compare.recipe] if compare else []), _outside_model(table, recipe, one_way)]
    loaded = load(table, recipes, validation, dating, bad_rows, grouped_by)
    rows, family = loaded.data, loaded.family
    recipe = replace(recipe, family=family.name)
    splits = flag_folds(rows, validation, recipe.seed)
    with progress(f"Fitting the {recipe.engine}") as advance:
        trained = train(rows, family, recipe, workers)
        if trained.glm and loaded.groups is not None:
            note(f"Standard errors let the rows of one {grouped_by} err together (see --errors).")
            learnt = trained.glm.by_groups(loaded.groups)
            trained = replace(trained, model=replace(trained.model, core=learnt.glm), glm=learnt)
        if family.name == "negative-binomial" and recipe.alpha is None:
            note(f"The negative binomial's alpha is estimated at {trained.model.family.parameter:.6g}.")
        learners: dict[str, _Learner] = {recipe.engine: _Learner(recipe, family, rows, trained)}
        if compare:
            learners[COMPARED] = _compared(compare, replace(rows, columns=loaded.columns[1]))
        # A GLM keeps one core busy, and trees all of them.
        is_light = all(each.recipe.engine == "glm" for each in learners.values())
        parts: list[HeldOut] = []
        hold_out = functools.partial(_hold_out, family=family, learners=learners, workers=workers)
        for part in Workers(_FOLDS_AT_ONCE if is_light else 1).map(hold_out, splits, threads=True):
            parts.append(part)
            advance((len(parts) + 1) / (len(splits) + 1))
    _report_fallbacks(parts)
    rates = {recipe.engine: trained.fitted_rate(), BASELINE: _baseline(family, rows, slice(None), rows.offset)}
    provenance = {
        "perilkit": __version__,
        "rows": len(rows),
        "inputs": {s.name: s.checksum() for each in (table, dating.index) if each for s in each.sources},
        "validation": validate,
        "as_of": as_of and str(as_of),
        "prices_of": loaded.indexed_to and str(loaded.indexed_to),
    }
    fit = Fit(loaded, trained, Evaluation(rates, parts, level), provenance)
    advise(trained, loaded.data, fit.scores)
    return fit


def _check_options(recipe: Recipe, compare: Model | None, validation: Validation, level: float) -> None:
    check_level(level)
    if compare and validation.method == "none":
        raise UsageError("--compare needs a validation.")
    for role in ("target", "positive", "exposure", "weight", "offset") if compare else ():
        if compare and (theirs := getattr(compare.recipe, role)) != getattr(recipe, role):
            raise UsageError(f"--compare: that model's {role} is {theirs or 'absent'}; the two must share it.")


def _error_groups(errors: str | None, recipe: Recipe, validation: Validation) -> str | None:
    """Read --errors, and return the column of the groups whose rows err together, if there is one."""
    if errors is None:
        return validation.column if validation.method == "group" and recipe.engine == "glm" else None
    method, _, column = errors.partition(":")
    if (method, bool(column)) not in (("group", True), ("independent", False)):
        raise UsageError(f"--errors {errors}: write group:COL or independent.")
    if column and recipe.engine != "glm":
        raise UsageError("--errors is for a GLM.")
    return column or None


def _outside_model(table: Table, recipe: Recipe, one_way: Sequence[str]) -> Recipe:
    """Return a recipe that serves only to read the columns of --one-way, as features are read."""
    for name in one_way:
        table.require(name, "--one-way")
    features = [name for name in dict.fromkeys(one_way) if name not in recipe.features]
    return Recipe(engine="glm", target=recipe.target, features=features)


def _compared(model: Model, data: Dataset) -> _Learner:
    """Make a learner of another model. A GLM's folds start from its fit on all the rows, as the recipe's own do."""
    recipe, family = _without_references(model.recipe), model.family
    if family.impossible(data.y)[0].any():
        raise DataError(f"--compare: a {family.name} model cannot be fitted to these values of {recipe.target}.")
    with muted():
        return _Learner(recipe, family, data, train(data, family, recipe) if recipe.engine == "glm" else None)


def _without_references(recipe: Recipe) -> Recipe:
    """Drop the reference levels, which other rows may lack. They change no prediction, unless others are fixed."""
    fixed = recipe.fixed_relativities.columns
    return replace(recipe, references={name: level for name, level in recipe.references.items() if name in fixed})


def _baseline(family: Family, data: Dataset, training: Flags | slice, offset: Floats) -> Floats:
    """Predict rows with this offset by an intercept alone, set so that the training rows' totals balance."""
    shift = balancing_shift(family, data.full_offset[training], data.y[training], data.weight[training])
    return family.mean(offset + shift)


def _hold_out(
    split: tuple[Flags, Flags],
    family: Family,
    learners: dict[str, _Learner],
    workers: Workers | None,
) -> HeldOut:
    """Train each learner on one fold's training rows, and predict its held-out rows."""
    training, testing = split[0], np.flatnonzero(split[1])
    parts = []
    for name, (recipe, own_family, data, trained) in learners.items():
        try:
            with muted():
                model = trained and retrained(trained, training)
                if not model:
                    known = data.take(np.flatnonzero(training))
                    model = train(known, own_family, _without_references(recipe), workers).model
        except DataError as error:
            raise DataError(f"in a validation fold, {str(error).rstrip('.')} (or give --validate none).") from error
        hidden = data.take(testing)
        rate, flat = model.rate_for(hidden), _baseline(family, data, training, hidden.offset)
        # One such row would swamp the deviance, by an amount that only shows where the solver stopped.
        is_certain = (family.link != "identity") & (
            (rate < NEARLY_CERTAIN * flat) | ((family.link == "logit") & (rate > 1 - NEARLY_CERTAIN))
        )
        strict = (each for each in model.preparation.features if not each.takes_unseen)
        unseen = sum(int(each.is_unseen(hidden.columns[each.name]).sum()) for each in strict)
        parts.append(HeldOut(testing, model, {name: np.where(is_certain, flat, rate)}, unseen, int(is_certain.sum())))
    return parts[0]._replace(
        rates={name: rate for part in parts for name, rate in part.rates.items()} | {BASELINE: flat}
    )


def _report_fallbacks(parts: list[HeldOut]) -> None:
    """Say how many held-out rows could not be predicted in the ordinary way."""
    if unseen := sum(part.unseen for part in parts):
        note(
            f"In validation, {counted(unseen, 'value')} had a level absent from the training rows, "
            "and took the commonest."
        )
    if certain := sum(part.certain for part in parts):
        warn(
            phrase(
                "In validation, {rows} were predicted as certain, from a level whose training rows never vary; they "
                "are scored at the flat rate. Give a GLM --credibility, or merge thin levels (--group, --level-map).",
                rows=counted(certain, "row"),
            )
        )
