import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from polars.testing import assert_frame_equal

from hail_grids import EVENT, ONE_HOUR, features, long, one_zone

# Table 11 of Kunaseelan (2025): three hours of 11 cells.
THREE_HOURS = [[0, 0, 0, 0, 0, 1, 3, 2, 0, 1, 2], [0, 0, 0, 0, 1, 3, 2, 1, 1, 2, 1], [0, 0, 0, 0, 3, 2, 1, 1, 2, 1, 1]]


def our_name(source):
    """By the manual's own table."""
    manual = (Path(__file__).parents[4] / "docs/hail.md").read_text()
    for ours, theirs in re.findall(r"^\| `(\w+)` \| `(\w+)` \|", manual, re.MULTILINE):
        if match := re.fullmatch(re.sub(r"(?<=[_Q])[AP]$", r"(\\d+)", theirs), source):
            return re.sub("[AP]$", match[1], ours) if match.groups() else ours
    raise LookupError(source)


def test_the_toy_grids_give_the_recomputed_table(shared):
    expected = pl.read_csv(shared("methods/tables/hail_toy_expected_features.csv"))
    one, three = (features(long(g), cells=one_zone(len(g[0]))).row(0, named=True) for g in (ONE_HOUR, THREE_HOURS))
    assert expected.height == 30
    for row in expected.iter_rows(named=True):
        name = our_name(row["statistic"])
        found = [one[f"{name}_max"], *(three[f"{name}_{time}"] for time in ("sum", "max", "top5"))]
        wanted = [row[column] for column in ("table10_one_hour", "table11_sum", "table11_max", "table11_NWMT_5")]
        assert found == pytest.approx(wanted, abs=5e-7), name
    assert (three["footprint_q50"], three["q50_max"]) == (2, 1)


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ([0, 0, 0], (0, 0, 0)),
        ([2, 1.5, 2], (1, 3, 3)),
        ([2, 0, 0, 2], (2, 2, 1)),
        ([0, 3, 2.5, 1, 2, 0, 0, 4, 0], (2, 5, 4)),
        ([3, 0, 3, 0, 3], (1, 5, 5)),
        ([1.5, 1.5, 1], (0, 0, 0)),
        ([0, 0, 5], (1, 1, 1)),
    ],
)
def test_one_quiet_hour_does_not_end_an_episode(series, expected):
    found = features(long([[size] for size in series]), cells=one_zone(1))
    assert found.select("episodes", "episode_hours", "longest_episode").row(0) == expected


def by_definition(x):
    """The statistics of one zone and hour, zeros and all."""
    found = {f"q{a}": np.sort(x)[-(-a * len(x) // 100) - 1] for a in (50, 75, 80, 85, 90, 95, 99)}
    for a in (75, 80, 85, 90):
        tail = x[x > found[f"q{a}"]] if x.max() > found[f"q{a}"] else x[x == x.max()]
        found |= {f"tail_mean_q{a}": tail.mean(), f"tail_median_q{a}": np.median(tail)}
    for p in (2, 4):
        found |= {f"exp_sum_{p}": x @ np.exp(x / p), f"exp_mean_{p}": x @ np.exp(x / p) / np.exp(x / p).sum()}
    found |= {"max": x.max(), "sum": x.sum(), "sum_from_2": x[x >= 2].sum(), "sum_squares": x @ x}
    found |= {"sum_cubes": x**2 @ x, "weighted_mean": x @ x / (x.sum() or 1), "variance": x.var()}
    found |= {"square_weighted_mean": x**2 @ x / (x @ x or 1), "top5": np.sort(x)[-5:].mean()}
    return found | {"count_2_4": ((x >= 2) & (x <= 4)).sum(), "count_over_4": (x > 4).sum()}


SIZES = arrays(
    float, st.tuples(st.integers(1, 7), st.integers(2, 45)), elements=st.sampled_from([0, 0, 0, 0.5, 2, 2.3, 4, 6.5])
).filter(np.any)


@settings(max_examples=15)
@given(SIZES)
def test_sparse_and_dense_grids_give_the_features_of_their_definitions(sizes):
    count = sizes.shape[1]
    people, is_first = np.arange(count) * 7.0 % 20, np.arange(count) % 3 == 0
    cells = pl.DataFrame({"cell_id": range(count), "zone": np.where(is_first, "01", "2A"), "population": people})
    dense = features(long(sizes), cells=cells, events=EVENT)
    sparse = long(sizes).filter(pl.col("hail_cm") > 0).sample(fraction=1, shuffle=True, seed=1)
    assert_frame_equal(features(sparse, cells=cells, events=EVENT), dense, check_exact=True)
    day, row = np.vstack([sizes, np.zeros((5, count))]), dense.row(1, named=True)
    for suffix, weights in (("", 1), ("_pop", np.log1p(people))):
        hours = [by_definition(hour[~is_first]) for hour in day * weights]
        for name in hours[0]:
            series = np.sort([hour[name] for hour in hours])
            found = [row[f"{name}_{time}{suffix}"] for time in ("sum", "max", "top5")]
            assert found == pytest.approx([series.sum(), series[-1], series[-5:].mean()], rel=1e-10, abs=1e-12)
        assert row[f"footprint_q90{suffix}"] == by_definition((day * weights).max(axis=0)[~is_first])["q90"]


def test_the_building_and_its_contents_are_added():
    exposure = pl.DataFrame({"cell_id": [0, 1], "Capital bâtiment": [100, 200], "Capital contenu": [50, None]})
    assert features(long(np.array([[2.0, 3.0]])), cells=one_zone(2), exposure=exposure)["exposure"].to_list() == [350]


def test_band_shares_follow_the_exposure_and_not_the_resolution():
    coarse, sums = np.array([[0, 2, 4.2, 2.4], [0, 2.2, 0, 0]]), np.array([10.0, 20, 30, 40])

    def shares(split):
        exposure = pl.DataFrame({"cell_id": range(4 * split), "sum_insured": np.repeat(sums, split) / split})
        found = features(long(np.repeat(coarse, split, axis=1)), cells=one_zone(4 * split), exposure=exposure)
        return found.select("share_20_25mm", "share_40_45mm", "area_20_25mm", "hours_20_25mm", "exposure").row(0)

    assert shares(1) == pytest.approx((0.6, 0.3, 0.5, 0.8, 100))
    assert shares(4) == pytest.approx(shares(1))
