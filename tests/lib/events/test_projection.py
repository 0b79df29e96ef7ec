from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx

from perilkit import UsageError
from perilkit.errors import DataError
from perilkit.events import EventData, project_events
from perilkit.events.overrides import priors_by_event
from perilkit.samples.events import VALUATION, Habits, simulate
from small_events import MONDAY, PARTS, PATTERN, REGULAR, STARTS, book, last


@pytest.fixture(scope="module")
def simulated():
    tables = simulate(np.random.default_rng(3), Habits(median_claims=150, years=2))
    return EventData(claims=tables["claims"], events=tables["events"], movements=tables["movements"], as_of=VALUATION)


def test_nothing_reported_yet():
    data = replace(REGULAR, as_of=STARTS[-1] + timedelta(1))
    row = last(data)
    assert (row["reported"], row["ultimate"], row["low"]) == (0, None, None)
    assert "too early" in row["reason"]
    prior = last(data, prior=pl.DataFrame({"prediction": 9000.0, "low": 6000.0, "high": 13500.0}))
    assert (prior["ultimate"], prior["late_claims"], prior["prior_weight"]) == (9000, 9000, 1)
    assert (prior["low"], prior["high"]) == approx((6000, 13500), rel=0.02)


def test_a_prior_fades_as_claims_come_in(simulated):
    weights = project_events(simulated, prior=1e5).path["prior_weight"]
    assert weights[0] > 2 * weights[-1] > 0
    assert 1e5 < last(simulated, prior=1e5)["ultimate"] < last(simulated)["ultimate"]


def test_without_history_it_says_what_is_missing():
    alone = book((MONDAY, PATTERN), as_of=MONDAY + timedelta(7))
    assert "give count_factor, case_factor, late_cost with --set" in last(alone)["reason"]
    row = last(alone, overrides={"count_factor": 2, "case_factor": 1.1, "late_cost": 0.5})
    assert (row["ultimate"], row["overridden"]) == (approx(6600), "count_factor,case_factor,late_cost")
    with pytest.raises(UsageError, match="factors of this method"):
        last(alone, overrides={"cost_factor": 2})


def test_with_counts_alone_it_projects_counts():
    row = last(replace(REGULAR, movements=None))
    assert (row["ultimate_count"], row["ultimate"], row["incurred"]) == (approx(60, rel=1e-3), None, None)


def test_a_final_extract_is_called_hindsight(simulated, said):
    assert project_events(replace(simulated, movements=None)).backtest.height > 40
    assert "The back-test has hindsight" in said()


def test_parts_add_up_and_the_range_agrees_with_the_retention(simulated):
    rows = project_events(simulated, method="all").projections.drop_nulls("ultimate")
    assert rows.select(pl.sum_horizontal(PARTS)).to_series().to_list() == approx(rows["ultimate"].to_list())
    assert last(simulated, retention=rows["high"][-1])["exceedance_probability"] == approx(0.05)
    used = rows.filter(pl.col("event_id").str.starts_with("2024"), method="best")["ultimate"].sum()
    assert project_events(simulated, budget=1e8).budget.select("used", "left").row(0) == approx((used, 1e8 - used))


def test_the_development_table_has_no_gaps():
    table = project_events(REGULAR).development.filter(event_id="e0")
    assert table["day"].to_list() == list(range(366))
    assert table.filter(pl.col("day").is_in([1, 9, 10, 40])).select(
        "reported", "nil", "incurred", "new_reported"
    ).rows() == [(0, 0, 0, 0), (40, 0, 4000, 0), (60, 0, 5000, 20), (60, 10, 7000, 0)]


def test_the_backtest_is_what_would_have_been_said_then(simulated):
    name, start = simulated.events.select("event_id", "start").row(15)
    then = project_events(replace(simulated, as_of=start + timedelta(7)), only=[name], method="all").projections
    later = project_events(simulated).backtest.filter(event_id=name)
    assert_frame_equal(later[:, :11], then[:, :11])


@settings(max_examples=8)
@given(st.integers(8, 20), st.integers(0, 20), st.integers(0, 99))
def test_nothing_after_as_of_has_any_influence(simulated, event, day, seed):
    as_of, rng = simulated.events["start"][event] + timedelta(day), np.random.default_rng(seed)

    def shaken(frame, dated, **changes):
        return frame.with_columns(
            pl.when(pl.col(dated) > as_of).then(new).otherwise(name).alias(name) for name, new in changes.items()
        )

    later = pl.duration(days=int(rng.integers(1, 50)))
    claims = shaken(
        simulated.claims, "report_date", report_date=pl.col("report_date") + later, loss_date=as_of, peril=pl.lit("x")
    )
    claims = shaken(claims, "close_date", close_date=pl.col("close_date") + later).with_columns(paid=1.0, incurred=2.0)
    movements = shaken(simulated.movements, "date", date=pl.col("date") + later, paid=1e6, incurred_change=-1e6)
    events = shaken(shaken(simulated.events, "start", peril=pl.lit("x")), "end", end=pl.col("end") + later)
    original, changed = (
        project_events(replace(simulated, as_of=as_of, **tables))
        for tables in ({}, {"claims": claims, "movements": movements, "events": events})
    )
    for name in ("projections", "events", "development"):
        assert_frame_equal(getattr(original, name), getattr(changed, name), check_exact=True)


def test_a_booked_large_claim_adds_only_itself(simulated):
    claim = simulated.claims.filter(pl.col("loss_date") >= simulated.events["start"][-1])["claim_id"][0]

    def with_reserve(amount):
        extra = pl.DataFrame({"claim_id": claim, "date": VALUATION, "paid": 0.0, "incurred_change": amount})
        return last(replace(simulated, movements=pl.concat([simulated.movements, extra])), large=5e4)["ultimate"]

    assert with_reserve(9e5) - with_reserve(1e5) == approx(8e5, rel=0.02)


def test_an_override_goes_to_the_newest_event_and_changes_nothing_else(simulated):
    own = project_events(simulated).projections
    same = project_events(simulated, overrides={"count_factor": own["count_factor"][-1]}).projections
    assert same["ultimate"].to_list() == approx(own["ultimate"].to_list())
    assert same["overridden"].count() == 1


def test_changes_in_incurred_that_are_called_a_reserve_are_read_for_what_they_are(simulated, said):
    misnamed = replace(simulated, movements=simulated.movements.rename({"incurred_change": "provision"}))
    assert last(misnamed)["incurred"] == last(simulated)["incurred"]
    assert "provision is read as incurred" in said()


@pytest.mark.parametrize(
    ("events", "cause"), [([None], "is blank"), (["C"], "such as A, B"), (["B", "B"], "without --by")]
)
def test_each_fault_of_a_prior_has_its_own_remedy(events, cause):
    prior = pl.DataFrame({"event_id": pl.Series(events, dtype=pl.String), "prediction": 1.0})
    with pytest.raises(DataError, match=cause):
        priors_by_event(prior, ["A", "B"], "B", 0.9)
