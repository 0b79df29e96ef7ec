"""Tables that show what the data say, and how well the wind model fits them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from perilkit.arrays import Floats
from perilkit.models.dataset import Dataset
from perilkit.models.glm.inference import term_tests
from perilkit.models.glm.learning import Glm
from perilkit.models.glm.solver import solve_glm
from perilkit.ranges import range_tails
from perilkit.wind.damage.curves import SHAPES, WindClassSums, fit_curve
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
from perilkit.wind.damage.learning import Cells, DamageFit, gust_of, in_range
from perilkit.wind.recipe import WindRecipe

PARTS = ("frequency", "severity")
_LARGEST_RESIDUALS = 100


def coefficients(damage_fit: DamageFit, level: float) -> pl.DataFrame:
    """Return the relativities, with Wald intervals and tests."""
    functions, rows = damage_fit.core.laws, list[tuple[Any, ...]]()
    parts = zip(
        PARTS,
        (functions.frequency, functions.severity),
        damage_fit.core.errors.covariances,
        damage_fit.final,
        strict=True,
    )
    for name, part, covariance, stage in parts:
        errors = np.sqrt(np.maximum(np.diag(covariance), 0)).tolist()
        # A level is the curve's, and has no error of its own: that of a total is in predict's margins.
        rows += [(name, "family", family, estimate, None) for family, estimate in part.levels.items()]
        by_level = iter(errors[2 * len(part.levels) :])
        for factor, effects in part.effects.items():
            levels = zip(stage.data.columns[factor].levels or (), effects, strict=True)
            rows += [(name, factor, text, estimate, next(by_level) or None) for text, estimate in levels]
        if size := part.size:
            rows.append((name, "sum_insured", "doubled", size.elasticity * np.log(2), size.std_error * np.log(2)))
    schema = {"part": str, "feature": str, "level": str, "estimate": float, "std_error": float}
    frame = pl.DataFrame(rows, schema, orient="row")
    estimate, margin = pl.col("estimate"), ndtri(range_tails(level)[1]) * pl.col("std_error")
    statistic = (frame["estimate"] / frame["std_error"]).abs().to_numpy()
    return frame.select(
        "part",
        pl.format("{}={}", "feature", "level").alias("term"),
        "estimate",
        "std_error",
        pl.Series("p_value", 2 * ndtr(-statistic), nan_to_null=True),
        relativity=estimate.exp(),
        low=(estimate - margin).exp(),
        high=(estimate + margin).exp(),
        feature="feature",
        level="level",
    )


def full_models(cells: Cells, damage_fit: DamageFit) -> dict[str, GlmStage]:
    """Fit GLMs on the storm, the wind class and every factor, whether the final model keeps it or not."""
    factors, stages = list(cells.references), {}
    for name, data, family in zip(PARTS, (cells.counts, cells.costs), (POISSON, GAMMA), strict=True):
        data = in_range(cells, data, damage_fit.smoothing.ranges)
        data = with_claims_in(with_columns(data, wind=as_category(wind_class(gust_of(data)))), "wind")
        stages[name] = fit_stage(data, family, ["storm", "wind"], factors, cells.references)
    return stages


def tests(full: dict[str, GlmStage]) -> pl.DataFrame:
    """Return the type III tests: each term is dropped from the model that has them all."""

    def test(stage: GlmStage) -> pl.DataFrame:
        glm = Glm(list(dict.fromkeys(stage.design.terms)), stage.references, np.zeros(0), np.zeros(0))
        return term_tests(glm, stage.solution.family, stage.data)

    return pl.concat(test(stage).select(pl.lit(name).alias("part"), pl.all()) for name, stage in full.items())


def selection(full: dict[str, GlmStage]) -> pl.DataFrame:
    """List the terms in the order in which they lower the deviance per degree of freedom."""

    def ratios(stage: GlmStage, names: list[str]) -> tuple[float, float]:
        design = stage.design.only([(), *((name,) for name in names)])
        return replace(stage, solution=solve_glm(design, stage.data, stage.solution.family)).ratios

    rows = []
    for part, stage in full.items():
        chosen: list[str] = []
        while tried := {name: ratios(stage, [*chosen, name]) for name in stage.references if name not in chosen}:
            chosen.append(min(tried, key=tried.__getitem__))
            rows.append((part, len(chosen), chosen[-1], *tried[chosen[-1]]))
    return pl.DataFrame(rows, ["part", "step", "term", "deviance_ratio", "pearson_ratio"], orient="row")


def steps(damage_fit: DamageFit) -> pl.DataFrame:
    """Return the size and the goodness of fit of the GLMs at each step."""
    stages = {
        "classes": damage_fit.smoothing.by_class,
        "trimmed": damage_fit.smoothing.trimmed,
        "curve": damage_fit.final,
    }
    rows = [
        (part, name, len(both[index].data), float(both[index].data.y @ both[index].data.weight), *both[index].ratios)
        for index, part in enumerate(PARTS)
        for name, both in stages.items()
    ]
    return pl.DataFrame(rows, ["part", "step", "cells", "observed", "deviance_ratio", "pearson_ratio"], orient="row")


def residuals(damage_fit: DamageFit, places: pl.Series) -> pl.DataFrame:
    """Return the largest standardised Pearson residuals of each final GLM. `places` names each unit."""
    frames = []
    for part, stage in zip(PARTS, damage_fit.final, strict=True):
        values = stage.residuals()
        rows = np.argsort(-np.abs(values), kind="stable")[:_LARGEST_RESIDUALS]
        data = stage.data.take(rows)
        names = {"event_id": "storm"} | {name: name for name in stage.level_used}
        labels = {name: pl.Series(data.columns[key].levels)[data.columns[key].values] for name, key in names.items()}
        figures = {"gust_kmh": gust_of(data), "observed": data.y, "fitted": stage.solution.mean[rows]}
        frames.append(
            pl.DataFrame({"part": part, "place": places[data.units], **labels, **figures, "residual": values[rows]})
        )
    return pl.concat(frames, how="diagonal")


def curves(damage_fit: DamageFit) -> pl.DataFrame:
    """Return the observed and smoothed figures by wind class, net of the factors and of each storm's level."""
    smoothing, frames = damage_fit.smoothing, []

    def by_wind(part: str, family: str | None, classes: WindClassSums, smooth: Floats, factors: Floats) -> pl.DataFrame:
        volume, (wind, which) = classes.volume * factors, np.unique(classes.wind, return_inverse=True)
        sums = {"gust_kmh": volume * classes.gust, "observed": classes.observed, "smoothed": volume * smooth}
        means = {name: np.bincount(which, each) / np.bincount(which, volume) for name, each in sums.items()}
        return pl.DataFrame(
            {"part": part, "family": pl.Series([family] * len(wind), dtype=pl.String), "wind_class": wind, **means}
        )

    for family, classes in smoothing.classes.items():
        rate = smoothing.curves[family](classes.gust)
        frames.append(by_wind("frequency", family, classes, rate, classes.relative_factors(rate)))
    classes, rise = smoothing.cost_classes, smoothing.cost_curve(smoothing.cost_classes.gust)
    return pl.concat([*frames, by_wind("severity", None, classes, rise, classes.storm_factors(rise))])


def shapes(damage_fit: DamageFit, recipe: WindRecipe) -> pl.DataFrame:
    """Fit every shape of frequency curve, and compare them."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for family, classes in damage_fit.smoothing.classes.items():
            for shape in SHAPES:
                curve = fit_curve(classes, shape, weighted=not recipe.follows_lopes)
                deviance = float((classes.deviances(curve) ** 2).sum())
                parameters = " ".join(f"{each:.6g}" for each in curve.parameters)
                yield family, shape, shape == recipe.curve, deviance, *curve(np.array([120.0, 160, 200])), parameters

    names = ["family", "curve", "used", "deviance", "at_120", "at_160", "at_200", "parameters"]
    return pl.DataFrame(list(rows()), names, orient="row")


def one_way(frame: pl.DataFrame, factors: list[str]) -> pl.DataFrame:
    """Return the totals and rates by wind class and by each factor, taken alone."""
    frame = frame.with_columns(wind=wind_class(frame["gust"].to_numpy()).astype(int))
    parts = [
        with_rates(
            frame.group_by(level=name).agg(pl.col("policies", "claims", "cost").sort().sum()).sort("level")
        ).select(pl.lit(name).alias("feature"), pl.col("level").cast(pl.String), pl.exclude("level"))
        for name in ("wind", *factors)
    ]
    return pl.concat(parts)


def with_rates(sums: pl.DataFrame) -> pl.DataFrame:
    """Add frequency, mean_cost and pure_premium."""
    policies, claims, cost = pl.col("policies"), pl.col("claims"), pl.col("cost")
    return sums.with_columns(
        frequency=claims / policies, mean_cost=(cost / claims).fill_nan(None), pure_premium=cost / policies
    )


def storm_indices(storms: pl.DataFrame, damage_fit: DamageFit) -> pl.DataFrame:
    """Add each storm's indices and effects.

    The storm of the highest pure premium is 100. An effect is a storm's outcome over the model's.
    """
    rates, found = ("frequency", "mean_cost", "pure_premium"), damage_fit.storms
    effects = {
        f"{part}_effect": np.exp(logs - np.array([levels[family] for family in storms["family"]]))
        for part, logs, levels in (
            ("frequency", found.frequency_logs, found.frequency_levels),
            ("severity", found.severity_logs, found.severity_levels),
        )
    }
    worst = storms.sort("pure_premium").row(-1, named=True)
    return storms.with_columns(**{f"{name}_index": 100 * pl.col(name) / worst[name] for name in rates}, **effects)


def screening(data: Dataset, factors: list[str]) -> pl.DataFrame:
    """Return Cramér's V between each pair of factors, over the cells."""
    from perilkit.models.validation.screening import screen

    data = with_columns(data, wind=as_category(wind_class(gust_of(data))))
    found = screen(data, "claims", ["storm", "wind", *factors])
    return found.filter(measure="cramers_v")
