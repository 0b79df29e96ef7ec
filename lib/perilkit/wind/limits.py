"""Where a prediction rests on more than the model has seen."""

import polars as pl

from perilkit.messages import counted, listed, warn
from perilkit.wind.model import WindModel
from perilkit.wind.recipe import MAJOR, MINOR

_NEAR_KMH = 10
_MUCH_ABOVE = 0.05


def is_near_threshold(model: WindModel, gust_p95: float | None) -> bool:
    if model.threshold is None or len(model.core.laws.curves) < 2 or gust_p95 is None:
        return False
    return abs(gust_p95 - model.threshold) <= _NEAR_KMH


def warn_of_limits(model: WindModel, totals: pl.DataFrame, storms: pl.DataFrame) -> None:
    if (near := totals.filter(pl.col("other_family").is_not_null())).height:
        first = near.row(0, named=True)
        warn(
            f"{_names(near)}: the 95th percentile of gusts is within {_NEAR_KMH} km/h of the {model.threshold:g} that "
            f"parts the families. {first.get('event_id', 'It')} costs {first['prediction']:,.0f}, or "
            f"{first['other_family']:,.0f} in the other family (--show families)."
        )
    if (far := totals.filter(pl.col("above_share") > _MUCH_ABOVE)).height:
        warn(
            f"{_names(far)}: up to {far['above_share'].to_numpy().max():.0%} of the loss comes from gusts above any "
            "that the model was fitted on, and the range does not allow for a wrong curve."
        )
    storms = storms.rename({"storm": "event_id"}).filter(pl.col("places") > 0)
    for family in (MAJOR, MINOR):
        if family not in model.core.laws.curves and (lone := storms.filter(family=family)).height:
            warn(f"{_names(lone)}: the model has seen no {family} storm, and uses its one curve.")
    cut = storms.filter(pl.col("places") < model.places / 2, pl.col("stated").is_null())
    if model.threshold and cut.height:
        warn(
            f"{_names(cut)}: the footprint has {counted(cut['places'][0], 'place')}, and the model's had "
            f"{model.places:,}; one cut to the damaged area may pass for a major storm (see --family)."
        )


def _names(frame: pl.DataFrame) -> str:
    names = frame["event_id"].unique(maintain_order=True).to_list() if "event_id" in frame else []
    return listed(filter(None, names), 5) or "The storm"
