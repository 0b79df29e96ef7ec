"""A fitted wind model, and its file."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.messages import counted, listed
from perilkit.models.dataset import Column
from perilkit.models.model_file import Arrays, read_archive, write_archive
from perilkit.models.preparation.features import Feature
from perilkit.summaries import Summarised, Summary
from perilkit.wind.damage.curves import CostCurve, Curve
from perilkit.wind.damage.local_effects import LocalEffect, Sites
from perilkit.wind.damage.parameters import DamageFunctions, Estimates, LinearPredictor, StormEffect, Uncertainty
from perilkit.wind.damage.storm_totals import StormRows, sum_storm
from perilkit.wind.policy_effects import LOG_SIZE, PastTerms, RowTerms, SizeEffect

KIND = "wind"
_TRIAL_GUST_KMH, _TRIAL_CHANCE = 150.0, 0.9


@dataclass(frozen=True, repr=False)
class WindModel(Summarised):
    """A fitted wind model, for `predict_wind` and `save_wind_model`.

    Its fields are internal. They are also the keys of its file, which docs/wind.md describes.
    """

    core: Estimates
    features: Sequence[Feature]
    threshold: float | None  # None: one family
    places: int  # in the smallest footprint that it was fitted on
    draws: Sequence[DamageFunctions]  # of the bootstrap
    provenance: Mapping[str, Any]

    def _summary(self) -> Summary:
        curves = self.core.laws.curves
        families = [(family, curves[family].shape, *gusts) for family, gusts in self.core.ranges.items()]
        storms = counted(len(self.provenance.get("storms", ())), "storm")
        factors = listed(feature.name for feature in self.features) or "none"
        return Summary(
            f"Wind model, fitted on {storms}; risk factors: {factors}.",
            pl.DataFrame(families, ["family", "curve", "from_kmh", "to_kmh"], orient="row"),
        )


@plain_arguments
def save_wind_model(model: WindModel, path: str | Path) -> None:
    """Write a wind model to a file.

    Parameters
    ----------
    model
        The `model` of a `WindFit`.
    path
        The file, which `load_wind_model` and `perilkit predict` read.
    """
    # A model with neither a term in the sum insured nor past terms has no key for them, and stays in format 1.
    document = dataclasses.asdict(model, dict_factory=_without_unused_keys)
    version = 2 if model.core.laws.severity.size or model.core.past_terms else 1
    frequency, severity = document["core"]["errors"].pop("covariances")
    arrays = {"frequency_covariance": frequency, "severity_covariance": severity}
    write_archive(Path(path), KIND, document, arrays, version=version)


def _without_unused_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in pairs if value is not None or key not in ("size", "past_terms")}


@plain_arguments
def load_wind_model(path: str | Path) -> WindModel:
    """Read a wind model from a file.

    Parameters
    ----------
    path
        A file that `save_wind_model` or `perilkit fit wind` wrote.

    Returns
    -------
    WindModel
        The model, for `predict_wind`.
    """
    return read_archive(Path(path), {KIND: rebuild})


def rebuild(document: dict[str, Any], array: Arrays) -> WindModel:
    """Build a model from its file's document and arrays."""
    core, stated = document["core"], document["core"]["errors"]
    errors = Uncertainty(
        stated["dispersions"],
        [array("frequency_covariance"), array("severity_covariance")],
        StormEffect(**stated["count"]),
        StormEffect(**stated["cost"]),
        stated["level_shares"],
        [LocalEffect(**each) for each in stated["local"]],
    )
    past = PastTerms(**core["past_terms"]) if "past_terms" in core else None
    model = WindModel(
        Estimates(_damage_functions(core["laws"]), errors, core["ranges"], core["most_frequency"], past),
        [Feature(**feature) for feature in document["features"]],
        None if document["threshold"] is None else float(document["threshold"]),
        int(document["places"]),
        [_damage_functions(each) for each in document["draws"]],
        document["provenance"],
    )
    _check(model)
    return model


def _damage_functions(stated: dict[str, Any]) -> DamageFunctions:
    curves = {family: Curve(**curve) for family, curve in stated["curves"].items()}
    size = SizeEffect(**stated["severity"]["size"]) if "size" in stated["severity"] else None
    return DamageFunctions(
        curves,
        CostCurve(**stated["cost_curve"]),
        LinearPredictor(**stated["frequency"]),
        LinearPredictor(**stated["severity"] | {"size": size}),
    )


def _check(model: WindModel) -> None:
    """Price one risk, so that a damaged file fails on opening and not in the middle of a run."""
    last = {each.name: Column(np.array([len(each.levels or ()) - 1]), each.levels) for each in model.features}
    last[LOG_SIZE] = Column(np.zeros(1), None)
    past = model.core.past_terms
    terms = RowTerms(past, np.ones(1), np.full(1, np.inf)) if past else None
    for family in model.core.laws.curves or [""]:
        first = np.zeros(1, int)
        sums = sum_storm(
            model.core,
            StormRows(family, last, np.full(1, _TRIAL_GUST_KMH), np.ones(1), Sites(first, first), terms),
            first,
            1,
        )
        figures = [
            sums.cost_distribution.quantiles(np.full(1, _TRIAL_CHANCE)),
            sums.count_distribution.quantiles(np.full(1, _TRIAL_CHANCE)),
        ]
        figures += [each.rates(family, last, np.full(1, _TRIAL_GUST_KMH))[0] for each in model.draws]
        if not all(np.isfinite(each).all() for each in figures):
            raise ValueError("it predicts no number")
