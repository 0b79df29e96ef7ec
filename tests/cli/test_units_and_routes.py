"""Units in headings, events that change sides between closes, claims by policy, and headings that are phrases."""

from datetime import date, timedelta

import polars as pl
import pytest
from pytest import approx

from perilkit.errors import DataError
from perilkit.settings import Settings
from perilkit.tables.roles import columns_for_role

BF = '[[origin]]\nloss_ratio = "70 %"\nweights = { paid-bf = 1 }\nreason = "plan"\n'


def triangle(heading, unit=1):
    cells = [(2023, 12, 300_000), (2023, 24, 600_000), (2024, 12, 400_000)]
    return f"origin,dev,{heading}\n" + "".join(f"{origin},{age},{paid / unit}\n" for origin, age, paid in cells)


@pytest.mark.parametrize(
    ("losses", "unit", "premiums", "premium"),
    [
        ("paid", 1, "Primes acquises (k€)", 1000),
        ("paid (€)", 1, "Primes (M€)", 1),
        ("paid", 1000, "Primes (k€)", 1000),
        ("paid (k€)", 1000, "premium", 1000),
        ("paid (k€)", 1000, "premium", 1_000_000),
        ("paid (k€)", 1000, "premium (€)", 1_000_000),
    ],
)
def test_premiums_are_brought_to_the_unit_of_the_losses(perilkit, write, losses, unit, premiums, premium):
    write(triangle(losses, unit), "t.csv")
    write(f"origin,{premiums}\n2023,{premium}\n2024,{premium}\n", "p.csv")
    closed = perilkit("close", "t.csv", "--premium", "p.csv", "--selections", write(BF, "s.toml"))
    developed = perilkit("chainladder", "t.csv", "--premium", "p.csv", "--method", "bf", "--loss-ratio", 0.7)
    # 2024 is half developed, on a premium of a million.
    assert closed.table["unpaid"].sum() == approx(350_000 / unit)
    assert developed.table["reserve"].sum() == approx(350_000 / unit)
    assert "check their units" not in closed.err


def test_claim_reserves_in_thousands_are_brought_to_units(perilkit, write):
    write(triangle("paid"), "t.csv")
    write("origin,paid (k€),reserve (k€)\n2023,600,10\n2024,400,250\n", "r.csv")
    write('[[origin]]\nweights = { claims = 1 }\nreason = "files"\n', "s.toml")
    closed = perilkit("close", "t.csv", "--claim-reserves", "r.csv", "--selections", "s.toml")
    assert closed.table["unpaid"].to_list() == approx([10_000, 250_000])


def test_projections_in_thousands_are_brought_to_units(perilkit, write):
    write("origin,dev,event_id,paid\n2023,12,,300\n2023,24,,600\n2024,12,,400\n2024,12,S,5000\n", "t.csv")
    write("event_id,paid (k€),ultimate (k€)\nS,5,8\n", "e.csv")
    closed = perilkit("close", "t.csv", "--by", "event_id", "--events", "e.csv")
    assert closed.table["unpaid"].sum() == approx(400 + 3000)


def test_a_close_warns_of_losses_far_from_the_premiums(perilkit, write):
    write(triangle("paid"), "t.csv")
    write("origin,premium\n2023,1000\n2024,1000\n", "p.csv")
    closed = perilkit("close", "t.csv", "--premium", "p.csv", "--selections", write(BF, "s.toml"))
    assert "losses run at 952 times" in closed.err  # 1,000,000 / (700 + 350)


def test_a_later_report_takes_the_unit_of_the_first_heading(perilkit, write, tmp_path):
    write("event_id,rate,Perte (k€)\nA,0.5,1000\nB,0.1,5000\n", "elt.csv")
    assert "is in thousands" in perilkit("simulate-storms", "--years", 200, "--elt", "elt.csv", "-o", "y.csv").err
    told = perilkit("exceedance", "y.csv", "--report", "a.html", "--currency", "EUR")
    assert "give --currency kEUR" in told.err
    assert perilkit("exceedance", "y.csv", "--report", "b.html").code == 0
    assert "€k" in (tmp_path / "b.html").read_text()


@pytest.mark.parametrize("apart", [(False, True), (True, False)])
def test_an_event_that_changes_sides_restates_nothing(perilkit, write, apart):
    write("event_id,start,end\nS,2023-06-01,2023-06-02\n", "events.csv")
    write(
        "claim_id,loss_date,payment_date,paid\nA,2022-03-01,2022-04-01,100\nA,2022-03-01,2023-04-01,100\n"
        "B,2023-03-01,2023-04-01,100\nB,2023-03-01,2024-04-01,90\nC,2023-06-01,2023-07-01,50\n"
        "C,2023-06-01,2024-07-01,30\nD,2024-03-01,2024-04-01,100\n",
        "book.csv",
    )
    for year, is_apart in zip((2023, 2024), apart, strict=True):
        events = ["--events", "events.csv"] * is_apart
        perilkit("triangle", "book.csv", *events, "--value", "paid", "--as-of", f"{year}-12-31", "-o", f"{year}.csv")
    assert perilkit("close", "2023.csv", "--save", "c.json").code == 0
    bridge = perilkit("close", "2024.csv", "--previous", "c.json", "--show", "bridge").table
    prior = bridge.filter(years="prior").row(0, named=True)
    opening = 100 if apart[0] else 150  # paid doubles, but for an event that is booked as it stands
    assert (prior["opening"], prior["paid"], prior["restated"]) == approx((opening, 120, 0))
    assert prior["experience"] + prior["assumptions"] == approx(120 - opening)


def test_claims_are_totalled_on_the_period_that_covered_them(perilkit, write):
    write("policy_id,Du,Au\nP1,2023-01-01,2023-12-31\nP1,2024-01-01,2024-12-31\nP2,2024-01-01,2024-12-31\n", "p.csv")
    write(
        "claim_id,policy_id,Survenu le,Coût total\nA,P1,2023-05-01,10\nB,P1,2024-05-01,20\nC,P1,2024-05-01,20\n"
        "D,P2,2023-05-01,7\n",
        "c.csv",
    )
    joined = perilkit("join", "c.csv", "--risks", "p.csv", "--show", "risks")
    assert joined.table.select("claim_count", "Coût total").rows() == [(1, 10), (2, 40), (0, 0)]
    assert "lack 1 claim that no risk covered" in joined.err


def test_a_policy_without_a_claim_is_no_warning(perilkit, write):
    write("policy_id,rooms\nP1,3\nP2,4\n", "p.csv")
    joined = perilkit("join", "p.csv", "--movements", write("policy_id,paid\nP1,5\n"), "--claim-key", "policy_id")
    assert "note: p.csv: kept 1 row" in joined.err


@pytest.mark.parametrize(("heading", "unit"), [("Prime annuelle", 1), ("Prime annuelle (k€)", 1000)])
def test_an_annual_premium_counts_for_the_exposure(perilkit, write, heading, unit):
    rows = "".join(f"{years},{100 * years},{200 / unit}\n" for years in (1, 0.5, 0.25, 1) * 5)
    write(f"years,cost,{heading}\n{rows}", "p.csv")
    write("factor,level,from,to,relativity\nbase,per years,,,100\n", "rates.csv")
    call = ["predict", "rates.csv", "p.csv", "--current", heading]
    assert perilkit(*call).table["proposed"].to_list() == approx([200 / unit] * 20)
    assert perilkit(*call, "--show", "impact").table["current"].sum() == approx(200 * 2.75 * 5)


@pytest.mark.parametrize(("uncoded", "is_told"), [(0, False), (20, True)])
def test_ordinary_claims_on_a_storms_days_draw_no_warning(perilkit, write, uncoded, is_told):
    storm = date(2024, 2, 1)
    days = [date(2024, 1, 1) + timedelta(day) for day in range(100)] + [storm] * (uncoded + 30)
    claims = pl.DataFrame({"loss_date": days, "date": days, "event_id": [None] * (len(days) - 30) + ["S"] * 30})
    write(claims.with_row_index("claim_id").with_columns(paid=10).write_csv(), "c.csv")
    built = perilkit("triangle", "c.csv", "--events", write("event_id,Du,Au\nS,2024-02-01,2024-02-02\n"))
    assert (built.code, "lack its code" in built.err) == (0, is_told)


def test_a_sum_over_all_types_of_movement_is_not_called_paid(perilkit, write):
    write("claim_id\nA\n", "c.csv")
    write("claim_id,type,amount\nA,payment,5\nZ,payment,10\nZ,recovery,3\n", "m.csv")
    assert "(all types of movement 13.00)" in perilkit("join", "c.csv", "--movements", "m.csv").err


def test_a_date_may_be_headed_by_a_phrase():
    columns = ["Survenu le", "Déclaré le", "Clos", "Dû", "Réglé le", "Montant", "€"]
    found = [columns_for_role(role, columns) for role in ("loss_date", "report_date", "date", "paid")]
    assert found == [["Survenu le"], ["Déclaré le"], ["Réglé le"], ["Montant"]]
    assert columns_for_role("close_date", columns) == columns_for_role("start", columns) == []


def test_only_a_share_may_be_a_percentage_in_settings():
    terms = Settings({"rate_on_line": "5,2 %", "premium": "5 %"}, "p.toml", ["rate_on_line", "premium"])
    assert terms.positive("rate_on_line", most=1) == 0.052
    with pytest.raises(DataError, match="premium is '5 %'"):
        terms.number("premium")


def test_a_missing_model_is_named_before_its_options(perilkit):
    assert perilkit("predict", "missing.model", "x.csv", "--show", "items").refused(1, "missing.model")
