"""Growing trees with scikit-learn or xgboost, and copying them into our own arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.models.dataset import Dataset
from perilkit.models.families import Family, balancing_shift
from perilkit.models.recipe import Engine, Recipe
from perilkit.models.trees.ensemble import (
    LEAF,
    Matrix,
    Nodes,
    Trees,
    end_to_end,
    feature_matrix,
    xgboost_document,
    xgboost_nodes,
)

Settings = Mapping[str, float]
_ROWS_A_TREE = 100_000  # the most that a forest's tree draws, by default
_SMALLEST_LEAF = 5
_CREDIBLE_ROWS = 20  # the weight of the overall mean in a level's own, in rows of average volume
_MOST_CERTAINTY = 50  # no leaf makes either class rarer than its overall share by more than this factor
_NO_DEVIATION = 1e-12
_NODE_TYPES = (np.int32, np.float32, np.int32, np.int32, np.float64, np.float32)


class Grown(NamedTuple):
    """Trees fresh from training."""

    trees: Trees
    shift: float  # on the link's scale; it makes the training totals balance

    def rate(self, family: Family, data: Dataset) -> Floats:
        """Predict prepared rows, for one unit of exposure."""
        output = self.trees.output(data.columns)
        return family.mean((family.linear(output) if self.trees.is_mean else output) + self.shift + data.offset)


class _Sample(NamedTuple):
    """Rows, with their features as the libraries take them."""

    matrix: Matrix
    data: Dataset


def default_settings(engine: Engine, rows: int) -> dict[str, float]:
    """Return an engine's settings for this many rows. Claims are noisy, so leaves grow with the data."""
    leaf = {"min_leaf": max(_SMALLEST_LEAF, round(rows**0.5 / 2))}
    if engine == "tree":
        return {"depth": 6, "min_leaf": 2 * leaf["min_leaf"]}
    if engine == "forest":
        sampled = min(rows, _ROWS_A_TREE)
        return {
            "depth": 12,
            "min_leaf": max(_SMALLEST_LEAF, round(sampled**0.5 / 3)),
            "trees": 100,
            "subsample": sampled / rows,
            "feature_share": 0.5,
        }
    return {
        "depth": 5,
        **leaf,
        "trees": 1000,
        "subsample": 0.8,
        "feature_share": 1.0,
        "learning_rate": 0.1,
        "patience": 20,
        "min_gain": 0,
    }


def grow(
    data: Dataset,
    family: Family,
    recipe: Recipe,
    features: Sequence[str],
    settings: Settings,
    watched: Dataset | None = None,
) -> Grown:
    """Grow the recipe's kind of trees on prepared data, with these features and settings.

    Boosting stops at its best round on `watched`, if given.
    """
    if family.link == "log" and not data.y.any():
        raise DataError(
            f"{recipe.target} is 0 throughout a fold; there are too few claims to validate (--validate none)."
        )
    # Single-precision labels would lose the detail of a large target.
    centre = float(np.average(data.y, weights=data.weight)) if family.link == "identity" else 0.0
    original, data = data, replace(data, y=data.y - centre)
    watched = watched and replace(watched, y=watched.y - centre)
    ranks = {
        name: _ranks(data, name)
        for name in features
        if data.columns[name].levels is not None and name not in recipe.bands
    }
    training = _Sample(feature_matrix(data.columns, features, ranks), data)
    monotone = [{"up": 1, "down": -1}.get(recipe.monotone.get(name, ""), 0) for name in features]
    grower = _Grower(family, settings, monotone, recipe.seed)
    if recipe.engine == "xgboost":
        stopping = _Sample(feature_matrix(watched.columns, features, ranks), watched) if watched else None
        nodes, linear = grower.boost(training, stopping)
    else:
        nodes = grower.tree_or_forest(training, recipe.engine)
    trees = Trees(list(features), ranks, recipe.engine != "xgboost", *end_to_end(nodes, _NODE_TYPES))
    if trees.is_mean:
        linear = family.linear(trees.output(data.columns))
    return Grown(trees, balancing_shift(family, linear + data.full_offset, original.y, data.weight))


def _ranks(data: Dataset, name: str) -> list[int]:
    """Rank a category's levels by their mean target, a thin level's being drawn towards the overall mean.

    mean = (observed + prior x overall mean) / (volume + prior)
    """
    column = data.columns[name]
    count = len(column.levels or ())
    observed, volume = (np.bincount(column.values, each, count) for each in (data.weight * data.y, data.volume))
    prior = _CREDIBLE_ROWS * volume.sum() / len(data)
    means = (observed + prior * observed.sum() / volume.sum()) / (volume + prior)
    return list(means.argsort(kind="stable").argsort().tolist())


@dataclass(frozen=True)
class _Grower:
    family: Family
    settings: Settings
    monotone: list[int]  # by feature: 1 for up, -1 for down, 0 for free
    seed: int

    def tree_or_forest(self, training: _Sample, engine: Engine) -> list[Nodes]:
        """Grow one tree, or a random forest (Breiman, 2001), on the target per unit of exposure."""
        from sklearn.ensemble import RandomForestRegressor
        from sklearn.tree import DecisionTreeRegressor

        (matrix, data), family, settings = training, self.family, self.settings
        # On 0 and 1, squared error is the Gini impurity. Of the losses on offer, Poisson's is the nearest to Gamma's.
        shared = {
            "criterion": "poisson" if family.link == "log" else "squared_error",
            "max_depth": int(settings["depth"]),
            "min_samples_leaf": int(settings["min_leaf"]),
            "monotonic_cst": self.monotone if any(self.monotone) else None,
            "random_state": self.seed % 2**32,
        }
        if engine == "tree":
            learner = DecisionTreeRegressor(**shared)
        else:
            drawn = max(1, round(settings["subsample"] * len(data)))
            share = float(settings["feature_share"])
            learner = RandomForestRegressor(
                int(settings["trees"]), max_samples=drawn, max_features=share, n_jobs=-1, **shared
            )
        exposure = np.exp(data.full_offset)
        learner.fit(matrix, data.y / exposure, sample_weight=data.weight * exposure)
        grown = [each.tree_ for each in getattr(learner, "estimators_", [learner])]
        # A pure leaf is no proof of certainty.
        share = float(np.average(data.y, weights=data.weight))
        bounds = (
            (share / _MOST_CERTAINTY, 1 - (1 - share) / _MOST_CERTAINTY)
            if family.link == "logit"
            else (-np.inf, np.inf)
        )
        nodes = []
        for tree in grown:
            # Rounded down to single precision, a threshold parts the same values as before.
            rounded = tree.threshold.astype(np.float32)
            threshold = np.where(rounded > tree.threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded)
            feature = np.where(tree.children_left < 0, LEAF, tree.feature)
            value = np.clip(tree.value.ravel(), *bounds) / len(grown)
            nodes.append(
                Nodes(feature, threshold, tree.children_left, tree.children_right, value, tree.weighted_n_node_samples)
            )
        return nodes

    def boost(self, training: _Sample, stopping: _Sample | None) -> tuple[list[Nodes], Floats]:
        """Boost trees with xgboost (Chen and Guestrin, 2016), and return them with their training output."""
        import xgboost

        data, family, settings = training.data, self.family, self.settings
        start = balancing_shift(family, data.full_offset, data.y, data.weight)
        mean = family.mean(start + data.full_offset)
        # Scaled so that an average row has curvature 1: min_child_weight then counts rows, whatever the currency.
        # xgboost adds a safeguard to Poisson's curvature, so that there a row counts about twice.
        curvature = float(np.mean(data.weight * family.slope(mean) ** 2 / family.variance(mean)))
        # xgboost takes a gain below 1e-6 for none, so a small target, like a damage ratio, is scaled by a power of 2.
        deviation = float(np.std(data.y - mean)) if family.link == "identity" else 1.0
        scale = 2.0 ** np.ceil(-np.log2(deviation)) if _NO_DEVIATION < deviation < 1 else 1.0

        def packed(features: Matrix, rows: Dataset) -> Any:
            margin = scale * (start + rows.full_offset)
            return xgboost.DMatrix(features, scale * rows.y, weight=rows.weight / curvature, base_margin=margin)

        def gamma_derivatives(linear: Floats, _: Any) -> tuple[Floats, Floats]:
            """Return the gradient and the expected curvature of the Gamma loss.

            The observed curvature, y / mean, makes cheap claims too light to fill a leaf.
            """
            weight = data.weight / curvature
            return weight * (1 - data.y / family.mean(linear.astype(np.float64))), weight

        parameters = {
            **_objective(family),
            "max_depth": int(settings["depth"]),
            "min_child_weight": settings["min_leaf"],
            "eta": settings["learning_rate"],
            "subsample": settings["subsample"],
            "colsample_bytree": settings["feature_share"],
            "gamma": settings["min_gain"] * scale**2,
            "monotone_constraints": tuple(self.monotone),
            "seed": self.seed % 2**63,
        }
        packed_training = packed(*training)
        booster = xgboost.train(
            parameters,
            packed_training,
            int(settings["trees"]),
            obj=gamma_derivatives if family.name == "gamma" else None,
            evals=[(packed(*stopping), "watched")] if stopping else None,
            early_stopping_rounds=int(settings["patience"]) if stopping else None,
            verbose_eval=False,
        )
        if stopping:
            booster = booster[: booster.best_iteration + 1]
        nodes = [
            tree._replace(value=np.where(tree.feature == LEAF, tree.value.astype(np.float32) / scale, 0))
            for tree in map(xgboost_nodes, xgboost_document(booster)["trees"])
        ]
        return nodes, booster.predict(packed_training, output_margin=True) / scale - start - data.full_offset


def _objective(family: Family) -> dict[str, Any]:
    """Return xgboost's parameters for the family's loss."""
    if family.name == "tweedie":
        return {"objective": "reg:tweedie", "tweedie_variance_power": family.parameter}
    if family.power == 1:
        return {"objective": "count:poisson"}
    if family.name == "gamma":
        # One very large claim would otherwise send its leaf far past the best value.
        return {"objective": "reg:gamma", "max_delta_step": 1}
    return {"objective": {"gaussian": "reg:squarederror", "binomial": "binary:logistic"}[family.name]}
