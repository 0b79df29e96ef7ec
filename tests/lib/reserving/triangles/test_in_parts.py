"""A triangle of millions of cells is worked through in parts, which must change nothing."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perilkit import DataError
from perilkit.reserving import build_triangle, chain_ladder
from perilkit.reserving.triangles import cells, stack, triangle_table


@pytest.fixture
def shrink_parts(monkeypatch):
    def shrink():
        for module in (cells, stack, triangle_table):
            monkeypatch.setattr(module, "CELLS_AT_A_TIME", 500)

    return shrink


@pytest.fixture(scope="module")
def monthly():
    random = np.random.default_rng(3)
    loss = random.integers(0, 1461, 20_000)
    paid_on = loss + random.exponential(200, len(loss)).astype(int)
    days = {"loss_date": np.append(loss, 40), "payment_date": np.append(paid_on, 700)}
    payments = pl.DataFrame({name: np.datetime64("2021-01-01") + each.astype("m8[D]") for name, each in days.items()})
    amounts = np.append(random.gamma(2, 500, len(loss)), 1e6)
    payments = payments.with_columns(paid=amounts, line=np.resize(["fire", "grêle"], len(amounts)))
    return build_triangle(payments, by="line", grain="month", as_of="2024-12-31").sample(
        fraction=1, shuffle=True, seed=1
    )


def test_the_figures_and_the_outliers_are_those_of_the_whole(monthly, shrink_parts):
    whole = chain_ladder(monthly)
    shrink_parts()
    in_parts = chain_ladder(monthly)
    assert whole.origins["reason"].str.contains("--exclude 2021-02:22").any()
    for name in ("origins", "totals", "factors"):
        assert_frame_equal(getattr(in_parts, name), getattr(whole, name), rel_tol=1e-12)


def test_a_repeated_or_edited_cell_is_found_in_any_part(monthly, shrink_parts):
    shrink_parts()
    is_chosen = (pl.col("origin") == "2023-05") & (pl.col("age") == 7) & (pl.col("line") == "fire")
    with pytest.raises(DataError, match="origin 2023-05 at age 7 appears again"):
        chain_ladder(pl.concat([monthly, monthly.filter(is_chosen)]))
    with pytest.raises(DataError, match="cumulative and incremental disagree"):
        chain_ladder(monthly.with_columns(pl.col("cumulative") + is_chosen * 5))
