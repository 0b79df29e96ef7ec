"""Choosing the trees' features, settings and number of rounds, on rows set aside from the training ones."""

import functools
import itertools
from dataclasses import dataclass, replace

import polars as pl

from perilkit.messages import listed, note, phrase, warn
from perilkit.models.dataset import Dataset
from perilkit.models.families import Family
from perilkit.models.recipe import Recipe
from perilkit.models.trees.growing import Grown, Settings, default_settings, grow
from perilkit.models.validation.folds import inner_split
from perilkit.models.validation.scores import mean_deviance, permutation_importance
from perilkit.workers import Workers


def tune_and_grow(data: Dataset, family: Family, recipe: Recipe, workers: Workers) -> tuple[Grown, pl.DataFrame]:
    """Choose features, settings and rounds on a fifth of the rows, then grow on all of them.

    The table has a row for each candidate's settings, with its deviance.
    """
    features = list(data.columns)
    fixed = default_settings(recipe.engine, len(data)) | dict(recipe.settings)
    candidates = [
        fixed | dict(zip(recipe.grid, values, strict=True)) for values in itertools.product(*recipe.grid.values())
    ]
    deviances: list[float | None] = [None]
    if recipe.top or recipe.grid or fixed.get("patience"):
        trial = _Trial(*inner_split(data, recipe.seed), family, recipe, features)
        if recipe.top:
            features = _top_features(trial, candidates[0])
        deviances = []
        outcomes = workers.map(replace(trial, features=features).score, candidates, threads=True)
        for settings, (deviance, rounds) in zip(candidates, outcomes, strict=True):
            deviances.append(deviance)
            if settings.get("patience"):
                settings["trees"] = rounds
    chosen = min(range(len(deviances)), key=lambda index: deviances[index] or 0)
    if candidates[chosen].get("patience") and candidates[chosen]["trees"] == fixed["trees"]:
        warn(phrase("Boosting was still improving at its last tree; raise --trees or --learning-rate."))
    search = pl.DataFrame(candidates).with_columns(
        deviance=pl.Series(deviances, dtype=pl.Float64), chosen=pl.int_range(pl.len()) == chosen
    )
    return grow(data, family, recipe, features, candidates[chosen]), search


@dataclass(frozen=True)
class _Trial:
    """Grows trees on the `inner` rows, to be judged on those set `aside`."""

    inner: Dataset
    aside: Dataset
    family: Family
    recipe: Recipe
    features: list[str]

    def grow(self, settings: Settings) -> Grown:
        watched = self.aside if settings.get("patience") else None
        return grow(self.inner, self.family, self.recipe, self.features, settings, watched)

    def score(self, settings: Settings) -> tuple[float, int]:
        """Return the mean deviance on the rows set aside, and the number of trees grown."""
        grown = self.grow(settings)
        return mean_deviance(self.family, self.aside, grown.rate(self.family, self.aside)), len(grown.trees.each())


def _top_features(trial: _Trial, settings: Settings) -> list[str]:
    """Return the recipe's `top` features by permutation importance, in their first order."""
    recipe = trial.recipe
    if recipe.top_by_forest:
        trial = replace(trial, recipe=replace(recipe, engine="forest", settings={}, grid={}))
        settings = default_settings("forest", len(trial.inner))
    rate = functools.partial(trial.grow(settings).rate, trial.family)
    importance = permutation_importance(rate, trial.aside, trial.family, trial.features, recipe.seed)
    best = sorted(trial.features, key=lambda name: -importance[name])[: recipe.top]
    note(f"--top kept {listed(best, 30)}.")
    return [name for name in trial.features if name in best]
