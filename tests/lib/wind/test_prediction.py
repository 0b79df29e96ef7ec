import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from perilkit.errors import DataError
from perilkit.wind import WindData, load_wind_model, predict_wind, save_wind_model
from perilkit.wind.damage.local_effects import LocalEffect
from perilkit.wind.damage.parameters import StormEffect
from perilkit.wind.damage.storm_totals import TotalDistribution

FIXTURES = Path(__file__).parents[2] / "fixtures/model-format-1"


@pytest.fixture(scope="module")
def storm(cells):
    return cells.filter(event_id="W19").drop("event_id", "claims", "cost")


def predicted(fit, rows, **options):
    return predict_wind(fit.model, WindData(rows), **options)


def test_a_catalogue_is_costed_near_its_truth(fit, data, sample):
    found = predict_wind(fit.model, data).as_if
    assert found.columns == ["event_id", "date", "return_period", "loss"]
    assert found["loss"].to_numpy() == pytest.approx(sample["truth-storms"]["expected_cost"].to_numpy(), rel=0.2)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), scale=st.floats(0.1, 50))
def test_rows_are_priced_alone_and_in_proportion(fit, storm, seed, scale):
    whole = predicted(fit, storm).rows.sample(20, seed=seed)
    part = predicted(fit, whole.select(storm.columns).with_columns(pl.col("policies") * scale), family="major").rows
    assert part["prediction"].to_numpy() == pytest.approx(scale * whole["prediction"].to_numpy())


def test_groups_and_effects_add_up(fit, storm):
    result = predicted(fit, storm, by=["norm_zone"], explain=True)
    rebuilt = result.rows.select(pl.sum_horizontal("^effect_.*$").exp() * pl.col("policies")).to_series()
    assert rebuilt.to_numpy() == pytest.approx(result.rows["prediction"].to_numpy())
    by_zone = result.rows.group_by("norm_zone").agg(pl.sum("prediction")).sort("norm_zone")
    assert result.totals["prediction"].to_list() == pytest.approx(by_zone["prediction"].to_list())


def test_the_msep_adds_each_cells_process_variance(fit, storm):
    result = predicted(fit, storm)
    errors = dict(result.margins.filter(quantity="cost")["method", "std_error"].rows())
    process = sum(fit.model.core.errors.dispersions) * result.rows["prediction"].dot(result.rows["predicted_mean_cost"])
    assert errors["msep"] ** 2 - errors["estimation"] ** 2 == pytest.approx(process)


@pytest.mark.parametrize(("chance_variance", "spread"), [(0, 0.3), (0.5, 0), (0.04, 0.25), (0.5, 0.25)])
def test_the_range_is_that_of_the_product_of_its_two_variables(chance_variance, spread):
    rng, variance = np.random.default_rng(1), chance_variance + 1e-9
    draws = rng.gamma(1 / variance, variance, 200_000) * np.exp(spread * stats.t(8).rvs(200_000, random_state=rng))
    distribution = TotalDistribution(np.ones(1), np.array([variance]), np.zeros(1), StormEffect(spread, 0, 8), 0)
    low, high = distribution.quantiles(np.array([0.05, 0.95]))[:, 0]
    assert ((draws < low).mean(), (draws > high).mean()) == pytest.approx((0.05, 0.05), abs=0.01)


def test_local_effects_widen_a_department_and_not_the_country(fit, data):
    def widths(effect):
        core = replace(fit.model.core, errors=replace(fit.model.core.errors, local=[effect] * 2))
        result = predict_wind(replace(fit.model, core=core), data, events=["W22"], by=["department"])
        return [(each["high"] / each["low"])[0] for each in (result.whole, result.totals.filter(department="35"))]

    (country, department), wider = widths(LocalEffect(0, 0, 0)), widths(LocalEffect(0, 0.16, 0.02))
    assert (wider[0], wider[1] > 1.8 * department) == (country, True)


def test_totals_go_by_a_column_of_the_places(fit, data):
    bare = replace(data, exposure=data.exposure.drop("department"))
    found, expected = (predict_wind(fit.model, each, events=["W22"], by=["department"]).totals for each in (bare, data))
    assert found.equals(expected)


def test_gusts_that_would_hide_a_loss_are_warned_of(fit, storm, said):
    slow = storm.with_columns(pl.col("gust_kmh") / 3.6, event_id=pl.lit("slow"))
    holed = storm.with_columns(pl.col("gust_kmh") * (pl.int_range(pl.len()) > 2), event_id=pl.lit("holed"))
    predicted(fit, pl.concat([holed, slow]))
    assert "no gust of slow reaches 60 km/h" in said()
    assert "row 1: a gust of 0 gives no loss (3 rows in all)" in said()


def test_near_the_threshold_both_answers_are_given(fit, data, said):
    near, other = (predict_wind(fit.model, data, events=["W20", "W22"], family=each) for each in (None, "minor"))
    assert near.totals["other_family"].to_list() == [pytest.approx(other.totals["prediction"][0]), None]
    assert near.families["family", "weight"].rows()[:2] == [("major", 1), ("minor", 0)]
    assert "W20: the 95th percentile of gusts is within 10 km/h" in said()


def test_extrapolation_is_capped_measured_and_warned_of(fit, storm, said):
    gusts = pl.when(pl.int_range(pl.len()) < 90).then(pl.when(pl.col("company") == "1").then(300).otherwise(340))
    result = predicted(fit, storm.with_columns(gust_kmh=gusts.otherwise("gust_kmh")))
    wild = result.rows.head(90)
    assert (wild["predicted_claims"] <= wild["policies"]).all()
    assert result.totals["above_share"][0] == pytest.approx(wild["prediction"].sum() / result.totals["prediction"][0])
    assert np.ptp(fit.model.core.laws.cost_curve(np.array([300.0, 340]))) == 0
    assert "from gusts above any that the model was fitted on" in said()


def test_a_place_without_a_gust_is_blank_and_counted(fit, data, sample, said):
    lost = sample["places"]["postcode"][0]
    result = predict_wind(
        fit.model,
        replace(data, footprints=data.footprints.filter(pl.col("postcode") != lost)),
        events=["W19"],
        by=["postcode"],
    )
    policies = sample["exposure"].filter(postcode=lost)["policies"].sum()
    assert result.totals["unpriced_policies", "prediction"].row(0) == (policies, None)
    assert result.rows["prediction"].null_count() == 9
    assert f"({lost}; in W19)" in said()


def test_an_ensemble_averages_its_members_and_widens_the_range(fit, data, sample):
    forecast = replace(data, footprints=sample["forecast"], events=None)
    members = predict_wind(fit.model, forecast, by=["member"]).totals
    pooled = predict_wind(fit.model, forecast).totals.row(0, named=True)
    assert pooled["prediction"] == pytest.approx(members["prediction"].mean())
    assert pooled["high"] / pooled["low"] > (members["high"] / members["low"]).max()
    chance = predict_wind(fit.model, forecast, surge=pooled["count_high"]).totals["surge_probability"][0]
    assert chance == pytest.approx(0.05, abs=0.002)


def test_an_ensemble_leans_towards_its_heavier_members(fit, data, sample):
    forecast = replace(data, footprints=sample["forecast"], events=None)
    members = predict_wind(fit.model, forecast, by=["member"]).totals
    worst = members.sort("prediction").row(-1, named=True)
    is_worst = pl.col("member").cast(pl.String) == worst["member"]
    weighted = replace(forecast, footprints=sample["forecast"].with_columns(weight=is_worst.cast(int)))
    pooled = predict_wind(fit.model, weighted).totals.row(0, named=True)
    for name in ("policies", "prediction", "low", "high"):
        assert pooled[name] == pytest.approx(worst[name], rel=0.02)


def test_factors_are_derived_assumed_or_refused(fit):
    rows = pl.DataFrame(
        {
            "Type de logement": ["Mobil-home", "Appartement", "Maison"],
            "statut occupation": ["Propriétaire non occupant", "Copropriétaire", "Locataire"],
            "population": [5000, 5001, 30_001],
            "policies": 1,
            "gust_kmh": 140,
        }
    )
    frame = predicted(fit, rows, assume={"norm_zone": "1", "company": "2"}).priced
    assert frame["occupancy", "town_size"].rows() == [
        ("owner_house", "village"),
        ("owner_flat", "small"),
        ("tenant", "large"),
    ]
    with pytest.raises(DataError, match="--assume norm_zone=LEVEL,company=LEVEL"):
        predicted(fit, rows)
    with pytest.raises(DataError, match="row 1: norm_zone '5' is a new level"):
        predicted(fit, rows, assume={"norm_zone": "5", "company": "2"})


def test_a_portfolio_that_may_be_counted_twice_is_warned_of(fit, storm, said):
    predicted(fit, storm.head(2).with_columns(insee_com=pl.lit("01001"), code_postal=pl.Series(["1", "2"]), policies=9))
    assert "commune 01001 comes again" in said()
    predicted(fit, storm.head(2).with_columns(snapshot=pl.Series([2023, 2024])))
    assert "2 values of snapshot, which are added up" in said()
    assert "is a copy" not in said()
    predicted(fit, pl.concat([storm, storm]))
    assert f"row {storm.height + 1} is a copy of an earlier row" in said()


def test_a_saved_model_predicts_the_same_and_a_damaged_one_is_refused(fit, storm, tmp_path):
    save_wind_model(fit.model, tmp_path / "model")
    assert predict_wind(load_wind_model(tmp_path / "model"), WindData(storm)).totals.equals(
        predicted(fit, storm).totals
    )
    with zipfile.ZipFile(tmp_path / "model") as whole, zipfile.ZipFile(tmp_path / "damaged", "w") as damaged:
        document = json.loads(whole.read("model.json"))
        document["core"]["laws"]["frequency"]["effects"]["company"].pop()
        for name in whole.namelist():
            damaged.writestr(name, json.dumps(document) if name == "model.json" else whole.read(name))
    with pytest.raises(DataError, match="is damaged"):
        load_wind_model(tmp_path / "damaged")


def test_a_model_in_format_1_still_opens():
    rows = pl.read_csv(FIXTURES / "wind.csv")
    totals = predict_wind(load_wind_model(FIXTURES / "wind.model"), WindData(rows[:, :-3])).totals
    np.testing.assert_allclose(totals["prediction", "low", "high"], rows[:, -3:], rtol=1e-9)
