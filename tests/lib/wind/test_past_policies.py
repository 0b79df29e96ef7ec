"""Sums insured, deductibles, limits and periods of cover in the wind model, against a simulation's truth."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from perilkit.errors import DataError
from perilkit.wind import WindData, WindRecipe, fit_wind, load_wind_model, predict_wind, save_wind_model
from wind_policies import ELASTICITY, simulate, true_cost

FIXTURES = Path(__file__).parents[2] / "fixtures"
ONE_FAMILY = WindRecipe(threshold=None)


@pytest.fixture(scope="module")
def past():
    return simulate(1)


@pytest.fixture(scope="module")
def sized(past):
    return fit_wind(*past, ONE_FAMILY)


def homes(**columns):
    return WindData(pl.DataFrame(columns).with_columns(policies=1.0, gust_kmh=120))


@pytest.mark.parametrize(("seed", "dropped"), [(2, []), (3, []), (4, ["policy_id"]), (5, ["policy_id"])])
def test_the_elasticity_is_recovered_between_claims_or_between_cells(seed, dropped):
    data, claims = simulate(seed, deductibles=(0,))
    size = fit_wind(data, claims.drop(dropped), ONE_FAMILY).model.core.laws.severity.size
    assert abs(size.elasticity - ELASTICITY) < 3 * size.std_error < 0.2


def test_predictions_meet_the_truth_under_other_terms(sized):
    terms = {"sum_insured": [1e5, 9e5, 2e5, 2e5], "deductible": [200, 200, 3000, 200], "limit": [0, 0, 0, 2000]}
    rows = predict_wind(sized.model, homes(**terms), explain=True).rows
    truth = [true_cost(120, *home) for home in zip(*terms.values(), strict=True)]
    assert rows["prediction"].to_list() == pytest.approx(truth, rel=0.12)  # some 3,500 claims were fitted
    assert rows.select(pl.sum_horizontal("^effect_.*$").exp()).to_series().to_list() == pytest.approx(
        rows["prediction"]
    )


def test_a_book_of_mixed_deductibles_is_not_charged_them_twice():
    data, claims = simulate(6, deductibles=(200, 200, 4000))
    model = fit_wind(data, claims, ONE_FAMILY).model
    totals = predict_wind(model, data).totals
    assert totals["prediction"].sum() == pytest.approx(claims["cost"].sum(), rel=0.03)
    assert totals["count"].sum() == pytest.approx(claims.height, rel=0.02)


def test_a_lower_deductible_adds_the_difference_and_warns(sized, said):
    rows = predict_wind(sized.model, homes(sum_insured=[2e5, 2e5], deductible=[200, 50])).rows
    assert rows["predicted_mean_cost"].diff()[1] == pytest.approx(150)
    assert "smaller claims that come in are not counted" in said()


def test_a_model_that_needs_the_sum_insured_refuses_one_that_is_no_amount(sized):
    with pytest.raises(DataError, match="'about 5' is not a number"):
        predict_wind(sized.model, homes(sum_insured=["200000", "about 5"]))


def test_a_released_model_names_the_sum_insured_and_applies_the_deductible(said):
    model = load_wind_model(FIXTURES / "model-format-1/wind.model")
    row = pl.read_csv(FIXTURES / "model-format-1/wind.csv")[[0, 0, 0], :-3]
    plain = predict_wind(model, WindData(row)).rows
    data = WindData(row.with_columns(sum_insured=pl.Series([1e7, 9e7, 1e7]), deductible=pl.Series([150, 150, 5000])))
    spread, mean = model.core.errors.dispersions[1], plain["predicted_mean_cost"][0]
    kept = integrate.quad(stats.gamma(1 / spread, scale=mean * spread).sf, 4850, np.inf)[0] / mean
    assert (predict_wind(model, data).rows["prediction"] / plain["prediction"]).to_list() == pytest.approx([1, 1, kept])
    assert "sum_insured does not change a claim's cost" in said()
    assert "150, the commonest" in said()
    assert predict_wind(model, data, past_deductible=0).rows["prediction"][0] < plain["prediction"][0]


def test_named_features_leave_the_sum_insured_out_or_take_its_log(past, said):
    assert fit_wind(*past, replace(ONE_FAMILY, features=[])).model.core.laws.severity.size is None
    assert "add it to --cost-features" in said()
    asked = replace(ONE_FAMILY, cost_features=["sum_insured"])
    assert fit_wind(*past, asked).coefficients["term"][-1] == "sum_insured=doubled"
    with pytest.raises(DataError, match="varies too little"):
        fit_wind(replace(past[0], exposure=past[0].exposure.with_columns(sum_insured=1e5)), past[1], asked)


def test_a_fit_counts_each_policy_once_at_each_storm(past, sized):
    data, claims = past
    years = range(2019, 2024)
    risks = pl.concat(data.exposure.with_columns(valid_from=date(y, 1, 1), valid_to=date(y + 1, 1, 1)) for y in years)
    events = pl.DataFrame({"event_id": ["S0", "S1", "S2", "S3"], "start": [date(y, 1, 1) for y in years[1:]]})
    fit = fit_wind(replace(data, exposure=risks, events=events), claims, ONE_FAMILY)
    assert fit.storms["policies"].to_list() == [20_000] * 4
    assert fit.coefficients["estimate"].to_list() == pytest.approx(sized.coefficients["estimate"])


def test_format_2_is_saved_whole_and_its_fixture_predicts_the_same(sized, tmp_path):
    save_wind_model(sized.model, tmp_path / "model")
    again = load_wind_model(tmp_path / "model").core
    assert (again.laws.severity.size, again.past_terms) == (
        sized.model.core.laws.severity.size,
        sized.model.core.past_terms,
    )
    rows = pl.read_csv(FIXTURES / "model-format-2/wind.csv")
    found = predict_wind(
        load_wind_model(FIXTURES / "model-format-2/wind.model"), WindData(rows.drop("prediction"))
    ).rows
    np.testing.assert_allclose(found["prediction"], rows["prediction"], rtol=1e-9)


def test_an_index_restates_old_sums_insured_with_the_costs(past):
    data, claims = past
    storms, prices = ["S0", "S1", "S2", "S3"], [1.0, 1.5, 1.5, 2.0]
    events = pl.DataFrame({"event_id": storms, "start": [date(year, 2, 1) for year in range(2020, 2024)]})
    deflated = pl.col("event_id").replace_strict(storms, prices) / prices[-1]
    risks = events.select("event_id").join(data.exposure, how="cross")
    then = replace(data, exposure=risks.with_columns(pl.col("sum_insured") * deflated), events=events)
    index = pl.DataFrame({"period": range(2020, 2024), "value": prices})
    restated = fit_wind(then, claims.with_columns(pl.col("cost") * deflated), ONE_FAMILY, index=index)
    plain = fit_wind(replace(data, exposure=risks), claims, ONE_FAMILY)
    assert restated.coefficients["estimate"].to_list() == pytest.approx(plain.coefficients["estimate"], rel=1e-4)
