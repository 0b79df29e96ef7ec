"""Smooth terms and credibility, against glum, closed forms, general optimisers and a simulation's truth."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

from perilkit import UsageError
from perilkit.models import Recipe, fit_model, predict
from perilkit.models.glm.design import spline_basis


def glm(data, target, features, validate="none", **options):
    return fit_model(data, Recipe(engine="glm", target=target, features=features, **options), validate=validate)


def predicted(fit, data):
    return predict(fit.model, data).rows.collect()["prediction"].to_numpy()


def term(fit, name):
    return fit.terms.filter(term=name).row(0, named=True)


# From glum 3.4.1: GeneralizedLinearRegressor(link="log", alpha=5 / sum(weights), l1_ratio=0, P2=[0, 1, 1, 1, 1]) on x
# and the four zones' indicators, the target being per unit of exposure and the exposure the weight.
@pytest.mark.parametrize(
    ("target", "family", "expected"),
    [
        ("n", "poisson", [-0.01554185, 0.03385095, -0.94554656, 0.19391649, -0.00858839, 0.76021846]),
        ("cost", "tweedie", [3.74522313, 0.01193144, -3.12238497, 0.917483, 0.65634679, 1.54855519]),
        ("size", "gamma", [4.76487382, 0.00785194, -0.31811328, -0.07818082, 0.11617074, 0.28012336]),
    ],
)
def test_a_fixed_penalty_gives_glums_coefficients(target, family, expected):
    i = np.arange(60)
    zone, n = i % 4, (i * i + i % 4 * (i % 5)) % (2 + i % 4)
    data = pl.DataFrame(
        {"x": i % 7, "zone": zone, "e": 0.25 + i % 3 / 2, "n": n, "cost": n * (50 + i), "size": 50 + i * (1 + zone)}
    )
    options = {"credibility": "zone", "penalties": {"zone": 5}, "exposure": None if family == "gamma" else "e"}
    fit = glm(data, target, ["x", "zone"], family=family, **options)
    assert fit.coefficients["estimate"].head(6).to_list() == approx(expected, abs=1e-7)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(1, 9)), min_size=6, max_size=30), st.integers(1, 50))
def test_gaussian_credibility_is_buhlmann_and_straubs(rows, k):
    data = pl.DataFrame(rows, ["level", "w"], orient="row").with_columns(y=pl.int_range(pl.len()) ** 2 % 11)
    levels = data.group_by("level").agg(
        z=pl.col("w").sum() / (pl.col("w").sum() + k), own=pl.col("y").dot("w") / pl.sum("w")
    )
    collective = levels["z"].dot(levels["own"]) / levels["z"].sum()
    fit = glm(data, "y", "level", family="gaussian", weight="w", credibility="level", penalties={"level": k})
    assert predicted(fit, levels) == approx((collective + levels["z"] * (levels["own"] - collective)).to_numpy())


def test_the_learnt_strength_is_the_restricted_likelihoods():
    """With equal groups, that is the within mean square over (between less within) / rows a group."""
    rng = np.random.default_rng(1)
    y = rng.normal(0, 1, (12, 1)) + rng.normal(0, 2, (12, 8))
    within, between = y.var(axis=1, ddof=1).mean(), 8 * y.mean(axis=1).var(ddof=1)
    fit = glm(pl.DataFrame({"g": np.arange(96) // 8, "y": y.ravel()}), "y", "g", credibility="g")
    assert term(fit, "g")["penalty"] == approx(within / ((between - within) / 8), rel=2e-3)


def test_two_credibility_factors_equal_one_dense_ridge():
    rng = np.random.default_rng(2)
    a, b, y = rng.integers(0, 9, 80), rng.integers(0, 4, 80), rng.normal(size=80)
    x = np.column_stack([np.ones(80), np.eye(4)[b], np.eye(9)[a]])
    inverse = np.linalg.inv(x.T @ x + np.diag([0, *[7] * 4, *[3] * 9]))
    data = pl.DataFrame({"a": a, "b": b, "y": y})
    fit = glm(data, "y", ["a", "b"], credibility=["a", "b"], penalties={"a": 3, "b": 7})
    ours, parameters = fit.coefficients.filter(pl.col("level").ne_missing("(other)")), np.trace(inverse @ x.T @ x)
    assert ours["estimate"].to_numpy() == approx(inverse @ x.T @ y)
    assert fit.terms["parameters"].sum() == approx(parameters)
    variance = ((y - x @ inverse @ x.T @ y) ** 2).sum() / (80 - parameters)
    assert ours["std_error"].to_numpy() == approx(np.sqrt(variance * np.diag(inverse)))


def test_thousands_of_levels_recover_the_simulated_spread(said):
    rng = np.random.default_rng(3)
    postcode, effects = rng.integers(0, 4000, 40_000), rng.normal(0, 0.5, 4000)
    data = pl.DataFrame({"postcode": postcode, "n": rng.poisson(0.3 * np.exp(effects[postcode]))})
    fit = glm(data, "n", "postcode", validate="random", credibility="postcode")
    assert term(fit, "postcode")["penalty"] == approx(1 / 0.5**2, rel=0.15)
    assert fit.comparison["verdict"].item() == "better"
    new = pl.DataFrame({"postcode": ["new"]})
    assert predicted(fit, new) == approx(fit.coefficients["relativity"][0])
    assert "1 row with 'new' scored as '(other)'" in said()


def test_the_spline_basis_is_statsmodels():
    from statsmodels.gam.smooth_basis import _eval_bspline_basis

    knots, x = [0.0, 1.0, 2.5, 7.0], np.linspace(0, 7, 29)
    theirs = _eval_bspline_basis(x, np.array([0, *knots, 7]), 1, deriv=0)
    assert spline_basis(x, knots).toarray() == approx(theirs)


def test_on_whole_numbers_a_smooth_is_whittaker_and_hendersons_graduation():
    age, y = np.arange(20, 40), np.random.default_rng(4).normal(size=20)
    second = np.diff(np.eye(20), 2, axis=0)
    smoother = np.linalg.inv(np.eye(20) + 30 * second.T @ second)
    data = pl.DataFrame({"age": age, "y": y})
    fit = glm(data, "y", "age", smooth="age", penalties={"age": 30})
    assert predicted(fit, data) == approx(smoother @ y)
    assert term(fit, "age")["parameters"] == approx(np.trace(smoother) - 1)
    assert predicted(fit, pl.DataFrame({"age": [5.0, 20.5, 90]})) == approx(np.interp([5, 20.5, 90], age, smoother @ y))


@settings(max_examples=15)
@given(st.lists(st.integers(-20, 20), min_size=6, max_size=12, unique=True), st.sampled_from(["up", "down"]))
def test_a_monotone_smooth_is_the_constrained_optimum(y, way):
    count, sign = len(y), 1 if way == "up" else -1
    rises = np.column_stack([np.ones(count), sign * np.tri(count, count - 1, -1)])
    stacked = np.vstack([rises, np.sqrt(2) * np.diff(rises, 2, axis=0)])
    best = optimize.lsq_linear(stacked, [*y, *[0] * (count - 2)], ([-np.inf, *[0] * (count - 1)], np.inf), "bvls")
    data = pl.DataFrame({"x": range(count), "y": y})
    fit = glm(data, "y", "x", family="gaussian", smooth="x", monotone={"x": way}, penalties={"x": 2})
    assert predicted(fit, data) == approx(rises @ best.x, abs=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "gamma"])
def test_a_learnt_smooth_finds_a_curve_and_leaves_a_line_straight(family):
    rng = np.random.default_rng(5)
    age, size = rng.uniform(18, 80, 6000), rng.uniform(0, 3, 6000)
    mean = np.exp(((age - 50) / 30) ** 2 + 0.3 * size)
    noise = rng.gamma(5, 0.2, 6000) if family != "poisson" else 1
    data = pl.DataFrame(
        {"age": age, "size": size, "y": mean * noise if family == "gamma" else rng.poisson(mean * noise)}
    )
    fit = glm(data, "y", ["age", "size"], family=family, smooth=["age", "size"])
    assert np.abs(predicted(fit, data) / mean - 1).mean() < 0.035
    assert term(fit, "size")["parameters"] < 3 < term(fit, "age")["parameters"] < 12


def test_on_swmotorcycle_smooth_terms_beat_ten_bands_with_fewer_parameters(shared):
    data = pl.read_parquet(shared("data/pricing/swmotorcycle.parquet")).filter(pl.col("Exposure") > 0)
    features, ages = ["OwnerAge", "VehAge", "Area", "RiskClass"], ["OwnerAge", "VehAge"]
    smooth, banded = (
        glm(data, "ClaimNb", features, "random", exposure="Exposure", **options)
        for options in ({"smooth": ages}, {"bands": dict.fromkeys(ages, 10)})
    )
    assert smooth.scores["deviance"][0] < banded.scores["deviance"][0]
    assert smooth.terms["parameters"].sum() < banded.terms["parameters"].sum()


@pytest.mark.parametrize("options", [{}, {"smooth": "rooms", "credibility": "zone", "penalties": {"rooms": 9}}])
def test_folds_that_share_the_design_predict_as_fits_of_their_own(policies, monkeypatch, options):
    monkeypatch.setattr("perilkit.models.glm.learning._MANY_ROWS", 0)
    data, features = policies.head(5000).with_columns(pl.col("rooms").clip(1, 7)), ["zone", "dwelling", "rooms"]
    options = {"exposure": "exposure", "family": "tweedie", **options}
    fit = fit_model(
        data, Recipe(engine="glm", target="cost", features=features, **options), validate="time:year", folds=1
    )
    earlier, last = data.filter(pl.col("year") < 2024), data.filter(year=2024)
    total = predicted(glm(earlier, "cost", features, **options), last).sum()
    assert fit.scores["balance"][0] == approx(total / last["cost"].sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth": "a", "log": "a"}, "--log and --smooth both name a"),
        ({"smooth": "a", "bands": {"a": 4}}, "--smooth and --band both name a"),
        ({"credibility": "a", "interactions": [["a", "b"]]}, "--credibility and --interaction"),
        ({"monotone": {"a": "up"}}, "--monotone is for the features of --smooth"),
        ({"penalties": {"a": 1}}, "--penalty is for"),
        ({"smooth": "a", "select": "aic"}, "--select and --trim do not go"),
        ({"smooth": "a", "engine": "tree"}, "are for a GLM"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        Recipe(**{"engine": "glm", "target": "y", "features": ["a", "b"], **options})


def test_under_credibility_a_totals_error_is_that_of_its_claims_and_of_their_observed_number(policies):
    """A total of n Poisson claims, predicted for the rows that it was fitted on, has a variance of n + n."""
    recipe = Recipe(
        engine="glm",
        target="claims",
        features=["dwelling", "zone"],
        exposure="exposure",
        credibility="zone",
    )
    model = fit_model(policies, recipe).model
    totals = predict(model, policies, by="dwelling").totals
    assert totals["std_error"].to_numpy() == approx(np.sqrt(2 * model.dispersion * totals["prediction"]), rel=0.05)
