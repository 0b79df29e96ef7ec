"""What a fit says when its figures may mislead. Each message names its remedy."""

import numpy as np
import polars as pl

from perilkit.messages import joined, listed, note, phrase, warn
from perilkit.models.dataset import Column, Dataset
from perilkit.models.families import MOST_IMBALANCE, NEARLY_CERTAIN
from perilkit.models.training import Trained

_MOST_DISPERSION = 1.5  # at which standard errors are a fifth too small
_CHANCE_DEVIATIONS = 3  # how far chance alone may carry Pearson's statistic, in standard deviations
_FEWEST_CODES, _MOST_CODES, _FIRST_ROWS = 3, 12, 1000  # with two values, a slope and levels are the same
_SKEWED_REACH = 10  # how many times further above its mean than below it a skewed number reaches


def advise(trained: Trained, data: Dataset, scores: pl.DataFrame) -> None:
    """Say what is doubtful in a fit. `data` is as it was read; `scores` has the model first and the baseline last."""
    held_out = scores.filter(sample="held-out")["deviance"]
    if held_out.len() and held_out[0] >= held_out[-1]:
        warn(phrase("On held-out rows the model is no better than an intercept alone."))
    if (balance := scores.filter(sample="training")["balance"][0]) and abs(balance - 1) > MOST_IMBALANCE:
        warn(
            phrase(
                "The fitted total is {gap:+.1%} from the observed one{own_remedy}.",
                gap=balance - 1,
                own_remedy=_balance_remedy(trained, data),
            )
        )
    if trained.glm:
        if shift := trained.model.shift:
            warn(
                phrase(
                    "The fitted total was {gap:+.1%} from the observed one, "
                    "so predictions are multiplied by {factor:.4g} to balance it{own_remedy}.",
                    gap=np.expm1(-shift),
                    factor=np.exp(shift),
                    own_remedy=_balance_remedy(trained, data),
                )
            )
        if codes := [name for name in _slopes(trained) if _may_be_codes(data.columns[name])]:
            note(
                f"Taken as a slope, though a whole number with few values: {listed(codes, 20)}; "
                "--categorical gives each value its own relativity."
            )
        _warn_of_over_dispersion(trained)


def _slopes(trained: Trained) -> list[str]:
    """Return the numbers that enter a GLM as they stand."""
    shaped = trained.model.recipe.declared_numbers
    used = trained.model.core.features
    return [
        each.name
        for each in trained.model.preparation.features
        if each.levels is None and each.name in set(used) - shaped
    ]


def _may_be_codes(column: Column) -> bool:
    for values in (column.values[:_FIRST_ROWS], column.values):  # the first rows rule most numbers out cheaply
        distinct = pl.Series(values, nan_to_null=True).unique().drop_nulls().to_numpy()
        if len(distinct) > _MOST_CODES or (distinct % 1).any():
            return False
    return len(distinct) >= _FEWEST_CODES


def _balance_remedy(trained: Trained, data: Dataset) -> str:
    if not trained.glm or trained.model.recipe.trim:
        return ""
    # A slope suits any number that has only two values.
    slopes = [name for name in _slopes(trained) if pl.Series(data.columns[name].values).drop_nans().n_unique() > 2]
    skewed = [
        each.name
        for each in trained.model.preparation.features
        if each.name in slopes and each.high - each.fill > _SKEWED_REACH * (each.fill - each.low)
    ]
    if suspects := skewed or slopes:
        return phrase("; a slope may not suit {features}, so try --log or --smooth", features=listed(suspects))
    return phrase("; only --family quasi-poisson balances exactly, and --cap lessens the pull of large amounts")


def _warn_of_over_dispersion(trained: Trained) -> None:
    """Warn if counts vary well beyond what a family with a dispersion of 1 allows, and beyond what chance would do.

    For a Poisson row with mean m and weight w, the square of Pearson's residual has mean 1 and variance 2 + 1 / (w m).
    """
    from perilkit.models.glm.solver import pearson

    assert trained.glm
    solution, data, family = trained.glm.solution, trained.glm.newton.data, trained.glm.solution.family
    if family.has_dispersion or trained.glm.groups is not None or (freedom := len(data) - solution.parameters) < 1:
        return
    statistic = pearson(family, data, solution.mean)
    variances = data.weight * family.variance(solution.mean)
    deviation = np.sqrt((2 + 1 / variances[variances > NEARLY_CERTAIN * variances.mean()]).sum())
    if statistic > max(_MOST_DISPERSION * freedom, freedom + _CHANCE_DEVIATIONS * deviation):
        remedies = {
            "poisson": joined(" or ", ["--family quasi-poisson", "negative-binomial"]),
            "negative-binomial": "--family quasi-poisson",
        }
        warn(
            phrase(
                "Pearson's dispersion is {dispersion:.1f} where {family} takes it for 1, "
                "so errors and p-values are too small{own_effect}; give {remedy}.",
                dispersion=statistic / freedom,
                family=family.name,
                own_effect=phrase(", and noise passes for an effect") * _learns_terms(trained),
                remedy=remedies.get(family.name, "--errors group:COL"),
            )
        )


def _learns_terms(trained: Trained) -> bool:
    recipe = trained.model.recipe
    return bool(recipe.select or recipe.smooth or recipe.credibility)
