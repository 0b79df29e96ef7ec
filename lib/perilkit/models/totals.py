"""Totals of predictions, with a range for the outcome."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perilkit.arrays import Flags, Floats
from perilkit.models.dataset import Column, Columns
from perilkit.models.model import Model
from perilkit.models.trees.ensemble import Trees
from perilkit.ranges import gamma_range, range_tails
from perilkit.tables.grouping import number_groups


def partial_sums(
    model: Model,
    keys: list[pl.Series],
    prepared: Columns,
    prediction: Floats,
    weight: Floats,
    is_skipped: Flags,
) -> pl.DataFrame:
    """Sum one batch's share of each group's total, of its process variance, and of its gradient in the parameters."""
    group, examples = number_groups([Column.of(key).values for key in keys], len(prediction))
    weight = np.where(is_skipped, 0, weight)
    slope = weight * (model.family.slope(prediction) if model.family.link != "identity" else model.load)
    sums = {
        "rows": np.bincount(group),
        "skipped": np.bincount(group, is_skipped).astype(np.int64),
        "prediction": np.bincount(group, weight * prediction),
        "process": np.bincount(group, weight * np.abs(model.family.variance(np.abs(prediction)))),
        "weight": np.bincount(group, weight),
        "slope": np.bincount(group, slope),
    }
    if not isinstance(model.core, Trees):
        gradients = model.core.design(prepared, len(prediction)).sums_by_group(slope, group, len(examples))
        sums |= {f"gradient_{index}": column for index, column in enumerate(gradients.T)}
    return pl.DataFrame([*(key.gather(examples) for key in keys), *(pl.Series(name, v) for name, v in sums.items())])


def totals_with_ranges(model: Model, parts: pl.DataFrame, by: Sequence[str], level: float) -> pl.DataFrame:
    """Add up the batches' sums, and give each group's total a standard error and a range.

        std_error^2 = dispersion x sum(weight V(prediction)) + parameter variance
        parameter variance = level_variance x sum(slope)^2, or for a GLM g' Cov g if that is larger

    Here g is the total's gradient in the coefficients (the delta method). The range is a Gamma distribution's, or a
    normal one's for the Gaussian and binomial families.
    """
    from scipy.special import ndtri

    keys = parts.columns[: len(by)]
    sums = parts.group_by(keys).sum().sort(keys, nulls_last=True) if keys else parts.sum()
    total = sums["prediction"].to_numpy()
    parameter = model.level_variance * sums["slope"].to_numpy() ** 2
    if not isinstance(model.core, Trees):
        gradients = sums.select(pl.selectors.starts_with("gradient_")).to_numpy()
        # The covariance trusts the family, and knows nothing of capped amounts; the level's measured error is a floor.
        covariance = model.core.covariance_for_totals(model.level_variance)
        parameter = np.maximum(parameter, ((gradients @ covariance) * gradients).sum(axis=1))
    error = np.sqrt(model.dispersion * sums["process"].to_numpy() + parameter)
    bounds = total + ndtri(range_tails(level))[:, None] * error
    if model.family.name == "binomial":
        bounds = np.clip(bounds, 0, sums["weight"].to_numpy())
    elif model.family.power != 0:
        is_uncertain = (total > 0) & (error > 0)
        bounds[:, is_uncertain] = gamma_range(total[is_uncertain], error[is_uncertain], level)
    figures = {"prediction": total, "std_error": error, "low": bounds[0], "high": bounds[1]}
    has_none = (sums["rows"] == sums["skipped"]).to_numpy()
    return sums.select(
        *(pl.col(key).alias(name) for key, name in zip(keys, by, strict=True)),
        "rows",
        "skipped",
        *(pl.Series(name, np.where(has_none, np.nan, values), nan_to_null=True) for name, values in figures.items()),
    )
