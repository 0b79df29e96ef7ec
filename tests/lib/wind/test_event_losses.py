from pathlib import Path

import numpy as np
import polars as pl
from pytest import approx

from perilkit.wind import WindData, event_losses, load_wind_model, predict_wind, wind_event_losses

MODEL = Path(__file__).parents[2] / "fixtures/model-format-2/wind.model"


def test_pooled_sums_insured_keep_the_mean_loss(monkeypatch, said):
    model, rng = load_wind_model(MODEL), np.random.default_rng(1)
    sizes = model.core.laws.severity.size.reference * rng.lognormal(0, 0.5, 600)
    homes = pl.DataFrame(
        {"postcode": rng.choice(["01400", "35000", "75001"], 600), "policies": 1, "sum_insured": sizes}
    )
    homes = homes.with_columns(pl.lit(feature.levels[0]).alias(feature.name) for feature in model.features)
    storms = pl.DataFrame({"event_id": list("AAB"), "rate": 0.1, "postcode": ["01400", "35000", "35000"]})
    data = WindData(homes, storms.with_columns(gust_kmh=pl.Series([110, 125, 100])))
    by_policy = predict_wind(model, data).rows.drop_nulls("prediction").group_by("event_id", maintain_order=True)
    expected = by_policy.agg(pl.sum("prediction", "sum_insured")).drop("event_id").to_numpy()
    assert wind_event_losses(model, data)["mean", "exposure"].to_numpy() == approx(expected)
    assert "of the policies have no gust, and no loss" in said()
    monkeypatch.setattr(event_losses, "MOST_EXACT_WORK", 0)
    assert wind_event_losses(model, data)["mean", "exposure"].to_numpy() == approx(expected)
    assert "share one sum insured" in said()
