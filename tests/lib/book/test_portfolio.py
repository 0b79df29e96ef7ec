"""The rows of a risks table that are in force, and their sums insured, deductibles and limits."""

import logging
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from perilkit.book.insured_amounts import read_amounts
from perilkit.book.portfolio import read_portfolio
from perilkit.errors import DataError, UsageError
from perilkit.tables.reader import as_table, open_table

HISTORY = """policy_id,valid_from,valid_to,postcode
P1,2021-01-01,2022-01-01,35000
p-1,2022-01-01,2023-01-01,35000
P1,2023-01-01,,35000
P2,2019-01-01,2019-12-31,29200
"""


@pytest.fixture
def table(tmp_path, caplog):
    caplog.set_level(logging.INFO, "perilkit")

    def opened(text):
        (tmp_path / "risks.csv").write_text(text, encoding="utf-8")
        return open_table(tmp_path / "risks.csv")

    return opened


def rows_on(portfolio, day):
    return np.flatnonzero(portfolio.in_force(date.fromisoformat(day))).tolist()


@pytest.mark.parametrize(
    ("day", "rows"), [("2019-12-31", [3]), ("2020-01-01", []), ("2022-01-01", [1]), ("2030-01-01", [2])]
)
def test_a_period_includes_its_last_day_unless_the_next_starts_then(table, day, rows):
    assert rows_on(read_portfolio(table(HISTORY)), day) == rows


def test_with_one_date_a_period_runs_to_the_next(table):
    starts = read_portfolio(table("N° police;Date d'effet\nA;01/01/2020\nA;15/06/2021\nB;01/03/2021\n"))
    assert [rows_on(starts, day) for day in ("2020-05-01", "2021-06-14", "2021-06-15")] == [[0], [0, 2], [1, 2]]
    ends = read_portfolio(table("police,date_resiliation\nA,2020-03-31\nB,\n"))
    assert rows_on(ends, "2020-03-31") == [0, 1]
    assert ends.days_for({"S": None}) == {"S": date(2020, 4, 1)}


def test_overlaps_and_repeats_count_once_and_sites_each(table, caplog):
    rows = ["A,2023-01-01,2023-12-31,1", "A,2023-03-01,2023-04-30,1", *["B,2023-01-01,2023-12-31,1"] * 2]
    rows += ["C,2023-01-01,2023-12-31,1", "C,2023-01-01,2023-12-31,2"]
    portfolio = read_portfolio(table("\n".join(["policy_id,valid_from,valid_to,postcode", *rows, ""])))
    assert rows_on(portfolio, "2023-03-15") == [1, 3, 4, 5]
    assert rows_on(portfolio, "2023-05-01") == [0, 3, 4, 5]
    assert "'A' has periods that overlap" in caplog.text
    assert "'B' comes again" in caplog.text


def test_each_covered_policy_counts_exactly_once_on_any_day():
    random, origin = np.random.default_rng(1), date(2020, 1, 1)
    policy, start, length = (random.integers(0, top, 300) for top in (60, 40, 15))
    days = {"valid_from": start, "valid_to": start + length}
    frame = pl.DataFrame({name: [origin + timedelta(int(n)) for n in each] for name, each in days.items()})
    portfolio = read_portfolio(as_table(frame.with_columns(policy_id=policy)))
    for day in range(55):
        covered = set(policy[(start <= day) & (day <= start + length)])
        assert sorted(policy[portfolio.in_force(origin + timedelta(day))]) == sorted(covered)


def test_a_cancellation_cuts_the_period_short(table):
    text = "police,date_effet,date_fin,date_resiliation\nA,2023-01-01,2023-12-31,2023-05-31\nB,2023-01-01,2023-12-31,\n"
    assert rows_on(read_portfolio(table(text)), "2023-06-01") == [1]


def test_the_day_is_the_stated_one_or_the_start_or_the_latest(table, caplog):
    portfolio, starts = read_portfolio(table(HISTORY)), {"S": date(2021, 5, 1), "T": None}
    assert portfolio.days_for(starts) == {"S": date(2021, 5, 1), "T": date(2023, 1, 1)}
    assert "on 2023-01-01, the latest day" in caplog.text
    assert set(portfolio.days_for(starts, date(2019, 6, 1)).values()) == {date(2019, 6, 1)}
    assert read_portfolio(table(HISTORY), as_of=date(2022, 6, 1)).days_for({"T": None}) == {"T": date(2022, 1, 1)}
    with pytest.raises(DataError, match=r"no row .* is in force on 2020-06-01"):
        portfolio.days_for(starts, date(2020, 6, 1))
    with pytest.raises(UsageError, match="--in-force needs valid_from"):
        read_portfolio(table("postcode,policies\n1,2\n")).days_for(starts, date(2020, 6, 1))


def test_one_days_portfolio_serves_as_if_for_an_old_storm(table, caplog):
    portfolio = read_portfolio(table("policy_id,valid_from,valid_to\nA,2023-01-01,2023-12-31\n"))
    assert portfolio.days_for({"Lothar": date(1999, 12, 26)}) == {"Lothar": date(2023, 1, 1)}
    assert "as if they had been" in caplog.text


def test_undated_repeats_and_lapsed_statuses_are_named(table, caplog):
    assert read_portfolio(table("police,statut\nA,en cours\nA,Résilié\n")).in_force(None).all()
    assert "statut is 'Résilié'" in caplog.text
    assert "policy 'A' comes again" in caplog.text


def test_terms_are_read_in_amounts_percentages_and_words(table, caplog):
    rows = [
        "200;1 500,50 €;illimité",
        "200;1,5 %;50 000",
        "200;sans franchise;0",
        "200;10 % des dommages;",
        "200;0,02;10 %",
    ]
    amounts = read_amounts(table("\n".join(["Capital assuré (k€);Franchise;Plafond", *rows, ""])), 2.0)
    assert amounts.sum_insured.tolist() == [200_000] * 5
    assert amounts.deductible == pytest.approx([1500.5, 1500, 0, np.nan, 2000], nan_ok=True)
    assert amounts.limit.tolist() == [np.inf, 50_000, np.inf, np.inf, 10_000]
    assert "'10 % des dommages' is not understood" in caplog.text


def test_a_percentage_with_a_minimum_and_columns_left_over(table, caplog):
    amounts = read_amounts(table("tiv,deductible,deductible (%),deductible_type\n100000,500,1,x\n10000,500,1,x\n"))
    assert amounts.deductible.tolist() == [1000, 500]
    assert "deductible_type not used" in caplog.text
