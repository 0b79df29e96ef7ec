"""Claim-by-claim reserves against the truth, beside chain ladder: the figures of docs/claim-reserves.md."""

import argparse
import logging
from datetime import date

import numpy as np
import polars as pl
from individual_books import ausauto, splice
from timing import SHARED

from perilkit.individual import ClaimRecipe, fit_claim_reserves, predict_reserves
from perilkit.reserving import build_triangle, chain_ladder
from perilkit.samples import claim_reserves
from perilkit.workers import Workers


def errors(claims, movements, as_of, truth, recipe, workers):
    """Relative errors of the model, chain ladder and the case reserves, and whether the first two ranges hold."""
    model = fit_claim_reserves(claims, movements, as_of, recipe, workers=workers).model
    total = predict_reserves(model, claims, movements, draws=200, workers=workers).totals.row(0, named=True)
    payments = movements.join(claims, on="claim_id").select("loss_date", "date", "paid")
    ladder = chain_ladder(build_triangle(payments, as_of=as_of)).totals.row(0, named=True)
    figures = (total["reserve"], ladder["reserve"], total["case_reserve"] or np.nan)
    return *(figure / truth - 1 for figure in figures), *(
        each["low"] <= truth <= each["high"] for each in (total, ladder)
    )


def scenarios(options, workers):
    rows = []
    for seed in range(1, options.seeds + 1):
        for number, scenario in enumerate(claim_reserves.SCENARIOS):
            book = claim_reserves.simulate(np.random.default_rng([seed, number]), scenario, options.claims)
            tables, truth = (book["claims"], book["movements"]), book["truth"]["reserve"].sum()
            rows.append(
                (scenario, *errors(*tables, date(2024, 12, 31), truth, ClaimRecipe(engine=options.engine), workers))
            )
            print(seed, *rows[-1], flush=True)
    table = pl.DataFrame(rows, ["scenario", "model", "ladder", "case", "model_held", "ladder_held"], orient="row")
    figures = pl.col("model", "ladder", "case")
    summary = table.group_by("scenario", maintain_order=True).agg(
        figures.mean().name.suffix("_mean"), figures.abs().mean().name.suffix("_absolute"), pl.col("^.*_held$").sum()
    )
    print(summary.write_csv(float_precision=3))


def on_splice(options, workers):
    claims, movements = splice(SHARED / "data/claims")
    for year in (2019, 2018, 2017, 2016):
        as_of, later = date(year, 12, 31), movements.join(claims, on="claim_id")
        truth = later.filter(pl.col("loss_date") <= as_of, pl.col("date") > as_of)["paid"].sum()
        for settings in ({}, {"grain": "quarter"}, {"case_reserves": False}):
            found = errors(claims, movements, as_of, truth, ClaimRecipe(engine=options.engine, **settings), workers)
            print(year, settings, *(f"{each:+.1%}" for each in found[:3]), *found[3:], flush=True)


def on_ausauto(options, workers):
    """The file lacks claims still open in March 1999, so those open at a valuation all settle by then."""
    for grain in ("year", "quarter"):
        recipe = ClaimRecipe(engine=options.engine, grain=grain)
        fit = fit_claim_reserves(*ausauto(SHARED / "data/claims"), date(1998, 12, 31), recipe, workers=workers)
        tested = fit.backtest.filter(pl.col("measure").is_in(["paid", "next_period", "rbns", "ibnyr"]))
        print(grain, fit.verdict, tested.write_csv(float_precision=3), sep="\n", flush=True)


if __name__ == "__main__":
    studies = {"scenarios": scenarios, "splice": on_splice, "ausauto": on_ausauto}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--engine", default="boosted")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--claims", type=int, default=80_000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    logging.disable()
    studies[options.study](options, Workers(options.jobs))
