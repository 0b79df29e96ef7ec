"""Fitting the damage functions to the cells, in the steps of Lopes (2015).

1. `fit_curves`: GLMs by wind class, trimming, then smooth curves through the classes.
2. `fit_final_glms`: GLMs with the curves as offsets, then the storms' and the places' random effects.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.models.dataset import Column, Dataset, Rows
from perilkit.models.families import Family
from perilkit.models.glm.design import Coding, build_design
from perilkit.models.glm.solver import solve_glm
from perilkit.tables.grouping import number_groups, renumber
from perilkit.wind.damage.curves import TOTAL_LOSS_KMH, CostCurve, Curve, WindClassSums, fit_cost_curve, fit_curve
from perilkit.wind.damage.glms import (
    GAMMA,
    POISSON,
    GlmStage,
    as_category,
    fit_stage,
    wind_class,
    with_claims_in,
    with_columns,
)
from perilkit.wind.damage.local_effects import LocalEffect, Sites, measure_local_effect
from perilkit.wind.damage.parameters import DamageFunctions, Estimates, LinearPredictor, Uncertainty
from perilkit.wind.damage.storm_effects import StormLevels, pool_storms
from perilkit.wind.damage.storm_totals import frequency_tilt
from perilkit.wind.policy_effects import LOG_SIZE, LOG_SIZE_VARIANCE, SizeEffect
from perilkit.wind.recipe import CLASS_KMH, WindRecipe

_FEWEST_CLAIMS, _FEWEST_CLASSES = 10, 3
_LEAST_SIZE_RANGE = 1e-6  # of the log of the sum insured
_SPREADS_COVERED = 2  # standard deviations, within a cell, of the sums insured that count as seen
_COST_RISES_FOR_KMH = 25  # beyond the highest gust fitted
_FAMILY_OFFSET_KMH = 1000  # above any gust, so that two families never share a wind class


@dataclass(frozen=True)
class Cells:
    """The cells, encoded for the GLMs.

    Both datasets have the factors, storm and gust as columns, and a storm's place as their unit.
    """

    counts: Dataset  # claims, on policies
    costs: Dataset  # mean cost, weighted by claims, where there are any
    families: Sequence[str]  # of each storm
    frequency_factors: Sequence[str]
    severity_factors: Sequence[str]
    references: Mapping[str, int]
    districts: Rows  # by unit
    loads: Floats  # [count or cost, storm]: all its claims over those in cells
    sizes: Dataset | None = None  # the costs, by claim or by cell, from which the sum insured's effect is learnt

    def sites(self, data: Dataset) -> Sites:
        return Sites(data.units, self.districts[data.units])

    def without(self, storm: int) -> "Cells":
        counts, costs = (each.take(np.flatnonzero(storm_of(each) != storm)) for each in (self.counts, self.costs))
        sizes = None if self.sizes is None else self.sizes.take(np.flatnonzero(storm_of(self.sizes) != storm))
        return replace(self, counts=counts, costs=costs, sizes=sizes)

    def in_family(self, data: Dataset, family: str) -> Rows:
        """Return the rows of the storms of one family."""
        return np.flatnonzero((np.array(self.families) == family)[storm_of(data)])


@dataclass(frozen=True)
class Smoothing:
    """The smooth curves, with the sums and the GLMs that they came from."""

    ranges: Mapping[str, Sequence[float]]
    curves: Mapping[str, Curve]
    cost_curve: CostCurve
    classes: Mapping[str, WindClassSums]
    cost_classes: WindClassSums
    by_class: Sequence[GlmStage]  # frequency, severity
    trimmed: Sequence[GlmStage]
    size: SizeEffect | None


@dataclass(frozen=True)
class DamageFit:
    """The estimates, with the steps that led to them."""

    core: Estimates
    smoothing: Smoothing
    final: Sequence[GlmStage]
    storms: StormLevels


def storm_of(data: Dataset) -> Rows:
    return data.columns["storm"].values


def gust_of(data: Dataset) -> Floats:
    return data.columns["gust"].values


def fit_damage(cells: Cells, recipe: WindRecipe) -> DamageFit:
    """Fit the frequency and the mean cost to the cells."""
    smoothing = fit_curves(cells, recipe)
    if recipe.follows_lopes:
        counts, costs = (each.data for each in smoothing.trimmed)
    else:
        # What was trimmed is real loss: it must not bend the curves, but it counts in every level.
        counts, costs = (in_range(cells, each, smoothing.ranges) for each in (cells.counts, cells.costs))
    return fit_final_glms(cells, counts, costs, smoothing, recipe)


def fit_size_effect(cells: Cells) -> SizeEffect | None:
    """Fit the cost on the log of the sum insured, beside the storm, the wind class and the factors."""
    if cells.sizes is None:
        return None
    data = cells.sizes.take(np.flatnonzero(~np.isnan(cells.sizes.columns[LOG_SIZE].values)))
    logs, spread = (data.columns[name].values for name in (LOG_SIZE, LOG_SIZE_VARIANCE))
    if not len(data) or np.ptp(logs) < _LEAST_SIZE_RANGE:
        return None
    centre, names = float(np.average(logs, weights=data.weight)), ["storm", *cells.severity_factors]
    columns = {name: as_category(data.columns[name].values) for name in names}
    columns["wind"] = as_category(wind_class(gust_of(data)))
    terms = [(), *((name,) for name in columns), (LOG_SIZE,)]
    coding = Coding(dict.fromkeys(columns, 0))
    design = build_design(columns | {LOG_SIZE: Column(logs - centre, None)}, len(data), terms, coding)
    (position,), elasticity = design.columns_of([(LOG_SIZE,)]), 0.0
    for _ in range(2 if spread.any() else 1):  # the offset for the spread within cells needs a first estimate
        solution = solve_glm(design, replace(data, offset=elasticity**2 * spread / 2), GAMMA)
        elasticity = float(solution.coefficients[position])
    if position not in solution.kept or len(data) <= len(solution.kept):
        return None
    information = design.gram(solution.information_weights(data))[np.ix_(solution.kept, solution.kept)]
    at = list(solution.kept).index(position)
    error = float(np.sqrt(solution.dispersion(data) * np.linalg.pinv(information, hermitian=True)[at, at]))
    reach = _SPREADS_COVERED * np.sqrt(spread)
    return SizeEffect(elasticity, error, *np.exp([centre, (logs - reach).min(), (logs + reach).max()]).tolist())


def fitted_ranges(cells: Cells, recipe: WindRecipe) -> dict[str, list[float]]:
    """Return, by family, the gusts from the lowest to the highest wind class that has enough claims."""
    ranges, (least, most) = {}, recipe.wind_range or (0, np.inf)
    for family in sorted({cells.families[storm] for storm in np.unique(storm_of(cells.counts))}):
        rows = cells.in_family(cells.counts, family)
        classes, codes = np.unique(wind_class(gust_of(cells.counts)[rows]), return_inverse=True)
        is_full = (np.bincount(codes, cells.counts.y[rows]) >= _FEWEST_CLAIMS) & (classes >= least) & (classes <= most)
        if is_full.sum() < _FEWEST_CLASSES:
            whose, remedy = (
                (f"the {family} storms", ", or give --one-family") if len({*cells.families}) > 1 else ("the storms", "")
            )
            raise DataError(
                f"{whose} have {_FEWEST_CLAIMS} claims or more in only {is_full.sum()} wind classes, and a curve needs "
                f"{_FEWEST_CLASSES}; add storms{remedy}."
            )
        ranges[family] = [float(classes[is_full][0] - CLASS_KMH / 2), float(classes[is_full][-1] + CLASS_KMH / 2)]
    return ranges


def in_range(cells: Cells, data: Dataset, ranges: Mapping[str, Sequence[float]]) -> Dataset:
    """Keep the cells whose gust is within their family's range."""
    lowest, highest = np.array([ranges.get(family, (0, 0)) for family in cells.families])[storm_of(data)].T
    return with_claims_in(data.take(np.flatnonzero((gust_of(data) >= lowest) & (gust_of(data) < highest))), "storm")


def fit_curves(cells: Cells, recipe: WindRecipe) -> Smoothing:
    """Fit GLMs by wind class, trim their outliers, and smooth the classes into curves."""
    ranges, size = fitted_ranges(cells, recipe), fit_size_effect(cells)
    sized = replace(cells.costs, offset=size.log_factor(cells.costs.columns)) if size else cells.costs
    first = ["wind"] if recipe.follows_lopes else ["storm", "wind"]

    def by_class(data: Dataset, family: Family, factors: Sequence[str]) -> tuple[GlmStage, GlmStage]:
        data = in_range(cells, data, ranges)
        # Each family has its own frequency in each class; the cost of a claim is the same for both.
        apart = (
            np.unique(cells.families, return_inverse=True)[1][storm_of(data)] * _FAMILY_OFFSET_KMH * (family is POISSON)
        )
        data = with_claims_in(with_columns(data, wind=as_category(wind_class(gust_of(data)) + apart)), "wind")
        whole = fit_stage(data, family, first, factors, cells.references)
        if len(kept := whole.untrimmed(recipe.trim)) == len(data):
            return whole, whole
        data = with_claims_in(with_claims_in(data.take(kept), "wind"), "storm")
        return whole, fit_stage(data, family, first, factors, cells.references)

    stages = (
        by_class(cells.counts, POISSON, cells.frequency_factors),
        by_class(sized, GAMMA, cells.severity_factors),
    )
    (whole_counts, counts), (whole_costs, costs) = stages
    relative = np.exp(LinearPredictor({}, counts.effects()).linear(counts.data.columns, len(counts.data)))
    volume = counts.data.exposure * relative / relative.max()
    classes = {}
    for family in ranges:
        rows = cells.in_family(counts.data, family)
        classes[family] = _classes(counts.data.take(rows), counts.data.y[rows], volume[rows], recipe)
    curves = {
        family: fit_curve(each, recipe.curve, weighted=not recipe.follows_lopes) for family, each in classes.items()
    }
    relative = np.exp(LinearPredictor({}, costs.effects(), size).linear(costs.data.columns, len(costs.data)))
    cost_classes = _classes(costs.data, costs.data.y * costs.data.weight / relative, costs.data.weight, recipe)
    # Two classes at least lie above the threshold, or one wild class would set the slope.
    candidates = np.unique(cost_classes.wind)[:-2]
    thresholds = np.array([recipe.cost_threshold]) if recipe.cost_threshold else candidates
    top = max(highest for _, highest in ranges.values())
    ceiling = 2 * TOTAL_LOSS_KMH if recipe.follows_lopes else top + _COST_RISES_FOR_KMH
    cost_curve = fit_cost_curve(cost_classes, thresholds if thresholds.size else np.array([top]), ceiling)
    return Smoothing(
        ranges, curves, cost_curve, classes, cost_classes, (whole_counts, whole_costs), (counts, costs), size
    )


def _classes(data: Dataset, observed: Floats, volume: Floats, recipe: WindRecipe) -> WindClassSums:
    """Sum by storm and wind class; by class alone where the storms are pooled."""
    storm = np.zeros(len(data), int) if recipe.follows_lopes else renumber(storm_of(data))[1]
    wind = wind_class(gust_of(data))
    group, example = number_groups([storm, wind.astype(int)], len(data))
    sums = [np.bincount(group, each).astype(float) for each in (observed, volume, volume * gust_of(data))]
    return WindClassSums(storm[example], wind[example], sums[2] / sums[1], sums[0], sums[1])


def fit_final_glms(
    cells: Cells, counts: Dataset, costs: Dataset, smoothing: Smoothing, recipe: WindRecipe
) -> DamageFit:
    """Fit the factors with the curves as offsets, and measure what is left to storms and places.

    The factors are estimated within storms, so that a storm's own violence is not put down to where it struck.
    """
    first, families = [] if recipe.follows_lopes else ["storm"], list(smoothing.curves)

    def frequency_curve(data: Dataset) -> Floats:
        rate = np.ones(len(data))
        for family, curve in smoothing.curves.items():
            rows = cells.in_family(data, family)
            rate[rows] = curve(gust_of(data)[rows])
        return rate

    counts = replace(counts, offset=np.log(frequency_curve(counts)))
    of_size = smoothing.size.log_factor(costs.columns) if smoothing.size else 0
    costs = replace(costs, offset=np.log(smoothing.cost_curve(gust_of(costs))) + of_size)
    final = (
        fit_stage(counts, POISSON, first, cells.frequency_factors, cells.references),
        fit_stage(costs, GAMMA, first, cells.severity_factors, cells.references),
    )
    frequency, severity = (
        LinearPredictor({}, final[0].effects()),
        LinearPredictor({}, final[1].effects(), smoothing.size),
    )
    dispersions = [max(final[0].dispersion, 1.0), final[1].dispersion]
    every, paid = cells.counts, cells.costs
    claims = every.exposure * frequency_curve(every) * np.exp(frequency.linear(every.columns, len(every)))
    cost = paid.weight * smoothing.cost_curve(gust_of(paid)) * np.exp(severity.linear(paid.columns, len(paid)))
    sums = [
        np.bincount(storm_of(data), values, len(cells.families)).astype(float)
        for data, values in ((every, every.y), (every, claims), (paid, paid.y * paid.weight), (paid, cost))
    ]
    local = _local_effects(cells, claims, severity, smoothing.cost_curve, dispersions)
    sums = [sums[0] * cells.loads[0], sums[1], sums[2] * cells.loads[1], sums[3] * cells.loads[0]]
    intercepts = [float(each.solution.coefficients[0]) for each in final] if recipe.follows_lopes else None
    storms = pool_storms(cells.families, *sums, dispersions=dispersions, intercepts=intercepts)
    is_of = np.array([[each == family for each in cells.families] for family in families])
    tilts = (
        is_of[:, storm_of(counts)] * frequency_tilt(gust_of(counts)),
        smoothing.cost_curve.excess(gust_of(costs))[None],
    )
    covariances = [
        _covariance(stage, tilt, is_of * storms.weights, recipe) for stage, tilt in zip(final, tilts, strict=True)
    ]
    functions = DamageFunctions(
        smoothing.curves,
        smoothing.cost_curve,
        replace(frequency, levels=storms.frequency_levels),
        replace(severity, levels=storms.severity_levels),
    )
    errors = Uncertainty(dispersions, covariances, storms.count, storms.cost, storms.level_shares, local)
    return DamageFit(
        Estimates(functions, errors, smoothing.ranges, None if recipe.follows_lopes else 1.0), smoothing, final, storms
    )


def _local_effects(
    cells: Cells, claims: Floats, severity: LinearPredictor, cost_curve: CostCurve, dispersions: Sequence[float]
) -> list[LocalEffect]:
    """Measure the local effects on the count and on the cost.

    `claims` are those expected in each cell, before its storm's level.
    """
    every, paid, storm = cells.counts, cells.costs, storm_of(cells.counts)
    claims = claims * (np.bincount(storm, every.y) / np.maximum(np.bincount(storm, claims), 1e-300))[storm]
    expected = claims * cost_curve(gust_of(every)) * np.exp(severity.linear(every.columns, len(every)))
    # Only sums by unit are used, so a unit's cost can stand on its first row.
    units, first = np.unique(every.units, return_index=True)
    cost = np.zeros(len(every))
    cost[first] = np.bincount(paid.units, paid.y * paid.weight, len(cells.districts))[units]
    return [
        measure_local_effect(cells.sites(every), storm, every.y, claims, claims, dispersions[0]),
        measure_local_effect(cells.sites(every), storm, cost, expected, claims, sum(dispersions)),
    ]


def _covariance(stage: GlmStage, tilts: Floats, weights: Floats, recipe: WindRecipe) -> Floats:
    """Return the covariance of the parameters that a new storm uses.

    A family's level is a weighted mean of its storms' levels.
    """
    families, size = len(weights), len(stage.design.terms)
    levels = np.tile(np.eye(1, size), (families, 1))
    if not recipe.follows_lopes:
        weights = weights * (np.bincount(storm_of(stage.data), minlength=weights.shape[1]) > 0)
        levels += weights / weights.sum(axis=1, keepdims=True) @ stage.effect_matrix("storm")
    effect_matrix = np.pad(
        np.vstack([levels, np.zeros((families, size)), *map(stage.effect_matrix, stage.level_used)]),
        ((0, 0), (0, len(tilts))),
    )
    effect_matrix[families + np.arange(families), size + np.arange(families) % len(tilts)] = 1
    covariance = stage.covariance(tilts * (not recipe.follows_lopes), robust=not recipe.follows_lopes)
    return np.asarray(effect_matrix @ covariance @ effect_matrix.T)
