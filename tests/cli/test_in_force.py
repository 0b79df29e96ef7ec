"""A risks table with a row for each period of cover, in the commands that read a portfolio."""

import io
from pathlib import Path

import polars as pl
import pytest

MODEL = Path(__file__).parents[1] / "fixtures/model-format-1/wind.model"
RISKS = """policy_id,valid_from,valid_to,postcode,sum_insured
P1,2021-01-01,2021-12-31,35000,80000
P1,2022-01-01,2022-12-31,35000,90000
P1,2023-01-01,2023-12-31,35000,100000
P2,2019-01-01,2021-12-31,29200,5000
P3,2023-01-01,2023-12-31,29200,100000
"""
HAIL = ("hail-aggregate", "grid.csv", "--cells", "cells.csv", "--events", "events.csv", "--show", "events")


@pytest.fixture(autouse=True)
def files(write):
    write(RISKS, "risks.csv")
    write("cell_id,zone\n1,35\n2,29\n", "cells.csv")
    write("event_id,start,end\nR,2021-06-01,2021-06-01\nS,2023-11-01,2023-11-02\n", "events.csv")
    write("cell_id,time,hail_cm\n1,2021-06-01 15:00,3\n1,2023-11-01 15:00,4\n", "grid.csv")
    write("event_id,postcode,gust_kmh\nR,35000,110\nR,29200,110\nS,35000,110\nS,29200,110\n", "gusts.csv")


def column(outcome, name):
    assert outcome.code == 0, outcome.err
    return pl.read_csv(io.BytesIO(outcome.data))[name].to_list()


@pytest.mark.parametrize(("options", "exposure"), [((), [85_000, 200_000]), (("--in-force", "2022"), [90_000] * 2)])
def test_hail_counts_what_is_in_force(perilkit, options, exposure):
    assert column(perilkit(*HAIL, "--exposure", "risks.csv", *options), "exposure") == exposure


def test_a_renewed_contract_is_not_one_with_several_sites(perilkit, write):
    header = "policy_id,valid_from,valid_to,postcode,net_value,site_value,franchise\n"
    write(header + "A,2021-01-01,2021-12-31,35000,70,100,1\nA,2023-01-01,2023-12-31,35000,80,100,1\n", "sites.csv")
    outcome = perilkit(*HAIL, "--exposure", "sites.csv")
    assert column(outcome, "exposure") == [70, 80]
    assert "franchise not used" in outcome.err


@pytest.mark.parametrize(
    ("options", "policies"),
    [
        (("--events", "events.csv"), [2, 2]),
        ((), [2, 2]),
        (("--events", "events.csv", "--in-force", "2022-06-30"), [1, 1]),
    ],
)
def test_wind_counts_what_is_in_force(perilkit, options, policies):
    assumed = ("--assume", "occupancy=owner_house,norm_zone=2,company=1,town_size=small")
    outcome = perilkit(
        "predict", MODEL, "risks.csv", "--footprints", "gusts.csv", *assumed, "--show", "totals", *options
    )
    assert column(outcome, "policies") == policies
    assert "in force" in outcome.err


def test_recoveries_in_a_plain_list_of_claims_are_named(perilkit, write):
    write("event_id,zone,cost,recours\nS,35,1000,400\n", "claims.csv")
    assert "recours is not taken off cost" in perilkit(*HAIL, "--claims", "claims.csv").err
