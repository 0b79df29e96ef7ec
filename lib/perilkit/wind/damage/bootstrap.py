"""The bootstrap: the damage functions fitted again on simulated or resampled claims."""

import functools
from dataclasses import replace

import numpy as np

from perilkit.errors import DataError
from perilkit.messages import phrase, progress, warn
from perilkit.models.dataset import Dataset
from perilkit.wind.damage.glms import GlmStage
from perilkit.wind.damage.learning import Cells, DamageFit, fit_damage, fit_final_glms, gust_of, storm_of
from perilkit.wind.damage.parameters import DamageFunctions
from perilkit.wind.recipe import WindRecipe
from perilkit.workers import Workers

_DRAWS_A_TASK = 10


def bootstrap(cells: Cells, damage_fit: DamageFit, recipe: WindRecipe, workers: Workers) -> list[DamageFunctions]:
    """Return the damage functions of each draw that could be fitted."""
    tasks = [range(start, min(start + _DRAWS_A_TASK, recipe.draws)) for start in range(0, recipe.draws, _DRAWS_A_TASK)]
    draws: list[DamageFunctions] = []
    with progress("Bootstrapping") as advance:
        for done, found in enumerate(workers.map(functools.partial(_draws, cells, damage_fit, recipe), tasks), 1):
            draws += found
            advance(done / len(tasks))
    if len(draws) < recipe.draws:
        warn(
            phrase(
                "{failed} of {draws} draws had too few claims to fit, and are left out.",
                failed=recipe.draws - len(draws),
                draws=recipe.draws,
            )
        )
    return draws


def _draws(cells: Cells, damage_fit: DamageFit, recipe: WindRecipe, numbers: range) -> list[DamageFunctions]:
    found = []
    for number in numbers:
        rng = np.random.default_rng([recipe.seed, number])
        try:
            if recipe.bootstrap == "parametric":
                again = fit_damage(_simulated(cells, damage_fit, rng), recipe)
            else:
                counts, costs = (_resampled(stage, rng) for stage in damage_fit.final)
                again = fit_final_glms(
                    replace(cells, counts=counts, costs=costs), counts, costs, damage_fit.smoothing, recipe
                )
        except DataError:
            continue
        found.append(again.core.laws)
    return found


def _simulated(cells: Cells, damage_fit: DamageFit, rng: np.random.Generator) -> Cells:
    """Draw new claims for the same storms: negative binomial counts and Gamma costs, of the fitted dispersions."""
    data, functions, storms = cells.counts, damage_fit.core.laws, damage_fit.storms
    of_counts, of_costs = damage_fit.core.errors.dispersions
    expected, mean_cost = np.zeros(len(data)), np.zeros(len(data))
    for family in functions.curves:
        rows = cells.in_family(data, family)
        part = data.take(rows)
        frequency, severity = functions.rates(family, part.columns, gust_of(part))
        expected[rows] = frequency * np.exp(storms.frequency_logs[storm_of(part)] - functions.frequency.levels[family])
        mean_cost[rows] = severity * np.exp(storms.severity_logs[storm_of(part)] - functions.severity.levels[family])
    excess = max(of_counts - 1, 1e-9)
    claims = rng.poisson(rng.gamma(expected * data.exposure / excess, excess)).astype(float)
    hit = np.flatnonzero(claims)
    shape = claims[hit] / max(of_costs, 1e-9)
    paid = np.maximum(rng.gamma(shape, 1 / shape), 1e-9) * mean_cost[hit]
    costs = replace(data.take(hit), y=paid, weight=claims[hit], exposure=np.ones(len(hit)))
    # The storms' levels hold the load for unmatched claims already.
    return replace(cells, counts=replace(data, y=claims), costs=costs, loads=np.ones_like(cells.loads))


def _resampled(stage: GlmStage, rng: np.random.Generator) -> Dataset:
    """Resample the standardised Pearson residuals. Dropping the negative results inflates sparse cells."""
    data, mean = stage.data, stage.solution.mean
    scale = np.sqrt(stage.dispersion * stage.solution.family.variance(mean) / data.weight)
    y = mean + rng.choice(stage.residuals(), len(data)) * scale
    return replace(data, y=y).take(np.flatnonzero(y > 0))
