"""Against printed figures and a second implementation."""

import math
from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

from perilkit.reserving import Tail, build_triangle, chain_ladder
from perilkit.tables import open_table
from triangles import RAA, TAYLOR_ASHE, long


def total(result):
    return result.totals.select("reserve", "std_error").row(0)


@pytest.mark.parametrize(("rows", "expected"), [(TAYLOR_ASHE, (18_680_856, 2_447_095)), (RAA, (52_135, 26_909))])
def test_headline_figures(rows, expected):
    assert total(chain_ladder(long(rows))) == approx(expected, abs=0.5)


PUBLISHED = {
    ("genins", "mack; last sigma by Mack rule"): {},
    ("genins", "mack; last sigma by Mack rule; only link ratios starting on diagonal 6 or later"): {"last": 4},
    ("mortgage", "mack; last sigma by Mack rule; tail 1.05; tail se 0.02; tail sigma 71"): {
        "tail": Tail(1.05, sigma=71, std_error=0.02)
    },
    ("mcl", "mack on paid; last sigma 0.1"): {"values": ["paid"], "last_sigma": 0.1},
    ("mcl", "mack on incurred; last sigma 0.1"): {"values": ["incurred"], "last_sigma": 0.1},
    ("raa", "mack; last sigma log-linear"): {"last_sigma": "log-linear"},
    ("mw2008", "mack and merz-wuthrich; last sigma by Mack rule"): {},
}


def test_every_mack_row_of_the_r_manual(shared):
    printed = pl.read_csv(shared("data/triangles/published_results.csv"), infer_schema=False).filter(
        pl.col("method").str.starts_with("mack"), pl.col("quantity") != "one_year_cdr_se"
    )
    assert printed.height > 150
    for (name, method), rows in printed.partition_by("triangle", "method", as_dict=True).items():
        result = chain_ladder(open_table(shared(f"data/triangles/{name}.csv")), **PUBLISHED[name, method])
        for origin, quantity, value in rows.select("origin", "quantity", "value").iter_rows():
            ours = result.totals if origin == "total" else result.origins.filter(origin=origin)
            last_digit = 10.0 ** -len(value.partition(".")[2].rstrip("0"))
            column = quantity.replace("mack_se", "std_error")
            assert ours[column].item() == approx(float(value), abs=0.51 * last_digit), (name, method, origin, quantity)


@pytest.mark.parametrize("line", ["liability", "legal"])
def test_the_thesis_portfolios(shared, line):
    cells = pl.read_csv(shared(f"methods/tables/individual_{line}_backtest.csv")).filter(known=1)
    expected = pl.read_csv(shared("methods/tables/individual_reserves.csv"), infer_schema_length=None).filter(line=line)
    result = chain_ladder(cells, values=["paid"], incremental=True)
    for ours, theirs in (("reserve", "standard_cl_recomputed"), ("std_error", "standard_mack_se_recomputed")):
        assert [*result.origins[ours], *result.totals[ours]] == approx(expected[theirs].to_list(), abs=0.006)


# From chainladder-python 0.10.1: Development(sigma_interpolation="mack", ...), then MackChainladder.
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"average": "simple"}, (18883073.35, 2547153.73)),
        ({"average": "regression"}, (18479500.05, 2370623.33)),
        ({"exclude": ["2003:12"]}, (18550398.98, 2414818.36)),
        ({"exclude_valuations": ["2006"]}, (18767324.38, 2400340.72)),  # its drop_valuation="2005"
        ({"last_sigma": "log-linear"}, (18680855.61, 2441364.13)),
        ({"tail": Tail(1.05)}, (21332802.89, 2663547.52)),
        ({"tail": Tail("exponential")}, (20245460.54, 2566247.63)),
        ({"tail": Tail("inverse-power")}, (34191051.0, 3943387.51)),
    ],
)
def test_taylor_ashe_variants_equal_the_peer(options, expected):
    assert total(chain_ladder(long(TAYLOR_ASHE), **options)) == approx(expected, abs=0.01)


def test_dropping_extremes_gives_the_peers_reserve():
    assert total(chain_ladder(long(TAYLOR_ASHE), exclude_extremes=True))[0] == approx(18666210.70, abs=0.01)


def test_dropping_extremes_differs_from_the_peers_error_by_three_slips_of_the_peer():
    # From chainladder-python 0.10.1, Development(drop_high=1, drop_low=1, sigma_interpolation="mack").
    peer_process, peer_parameter = 1017621.13, 1857649.94
    result = chain_ladder(long(TAYLOR_ASHE), exclude_extremes=True)
    factor, sigma, error, cdf = result.factors.select("factor", "sigma", "std_error", "cdf").to_numpy().T.copy()
    amounts = result.completed["cumulative"].to_numpy().reshape(10, 10)[:, :-1]
    origin, step = np.indices(amounts.shape)

    def errors(has_process):
        carried = amounts * (cdf / factor) * (origin + step >= 9)
        process = (sigma**2 * carried**2 / amounts * has_process).sum()
        return process**0.5, ((error * carried.sum(axis=0)) ** 2).sum() ** 0.5

    assert errors(True) == approx(result.totals.select("process_error", "parameter_error").row(0))
    # It leaves the last sigma empty, and rests a lone ratio's error on the first origin, whose ratio was dropped.
    sigma[-1], error[-1], error[6] = 0, 0, sigma[6] / TAYLOR_ASHE[0][6] ** 0.5
    # It gives each origin's next step the weight of a dropped ratio, and so no process variance.
    assert errors(origin + step > 9) == approx((peer_process, peer_parameter))


@pytest.mark.parametrize(("last", "expected"), [(None, (3182.27, 768.02)), (3, (3627.90, 929.66))])
def test_years_by_quarters_equal_the_peer(shared, last, expected):
    result = chain_ladder(open_table(shared("data/triangles/quarterly.csv")), values=["paid"], last=last)
    assert total(result) == approx(expected, abs=0.01)
    assert result.cashflows["valuation"][0] == date(2006, 6, 30)


def test_prism_claims_equal_the_peer(shared):
    triangle = build_triangle(open_table(shared("data/claims/prism_simulated.parquet")), by=["Line"])
    totals = chain_ladder(triangle).totals
    assert totals["reserve"].to_list() == approx([32833978.05, 216887190.2], abs=0.01)
    assert totals["std_error"].to_list() == approx([854244.12, 98309150.37], abs=0.01)


def test_fremarine_as_it_is(shared):
    path = shared("data/claims/fremarine.csv")
    totals = chain_ladder(build_triangle(open_table(path), count=True, values=["paid"])).totals
    assert totals["latest"].to_list() == approx([pl.read_csv(path, infer_schema_length=None)["ClaimPaid"].sum(), 1274])
    assert (totals["std_error"] > 0).all()


@pytest.mark.parametrize("development", ["development_age", "statement_year"])
def test_all_of_schedule_p_in_one_call(shared, development):
    path, by = shared("data/triangles/schedule_p.parquet"), ["company_code", "line_of_business"]
    options = {"values": ["cum_paid_loss"], "development": development, "as_of": date(1997, 12, 31)}
    result = chain_ladder(open_table(path), by=by, **options)
    known = pl.read_parquet(path).filter(pl.col("statement_year") <= 1997)
    assert result.totals.height == known.n_unique(by)
    assert result.totals["latest"].sum() == known.filter(statement_year=1997)["cum_paid_loss"].sum()
    for table in (result.origins, result.totals):
        assert table.filter(pl.col("std_error").is_null())["reason"].null_count() == 0
        assert all(table.select(pl.selectors.float().is_finite().all()).row(0))
    for keys in result.totals.drop_nulls("reserve").select(by).gather_every(23).iter_rows(named=True):
        alone = chain_ladder(known.filter(**keys), **options)
        assert total(alone) == approx(result.totals.filter(**keys).select("reserve", "std_error").row(0))


def test_process_and_parameter_parts_of_a_single_step():
    # f = 350 / 200, sigma^2 = 100 x 0.25^2 x 2 = 12.5; for C = 80 the parts are sigma^2 C and C^2 sigma^2 / 200.
    row = chain_ladder(long([[100, 150], [100, 200], [80]])).origins.row(2, named=True)
    assert (row["reserve"], row["process_error"] ** 2, row["parameter_error"] ** 2) == approx((60, 1000, 400))


def test_ranges_are_quantiles_of_laws_with_macks_moments():
    normal = chain_ladder(long(RAA), level=0.95).totals.row(0, named=True)
    assert (normal["low"], normal["high"]) == approx(
        (52135.23 - 1.959964 * 26909.01, 52135.23 + 1.959964 * 26909.01), abs=0.1
    )
    row = chain_ladder(long(RAA), interval="mack-lognormal").totals.row(0, named=True)
    mu, sigma = math.log(row["low"] * row["high"]) / 2, math.log(row["high"] / row["low"]) / (2 * 1.644854)
    mean = math.exp(mu + sigma**2 / 2)
    assert (mean, mean * math.sqrt(math.expm1(sigma**2))) == approx((52135.23, 26909.01), rel=1e-6)
