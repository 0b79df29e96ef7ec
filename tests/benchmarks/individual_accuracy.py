"""Claim-by-claim reserves against the truth, beside chain ladder: the figures of docs/accuracy.md."""

import argparse
import logging
from datetime import date

import numpy as np
import polars as pl
import xgboost
from individual_books import ausauto, splice
from individual_plain_book import AS_OF, paid_after, plain_book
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


def open_claims(book):
    """Of a book of the sample: what is known of each open claim, its case reserve, and what was then paid."""
    latest = book["movements"].group_by("claim_id").agg(pl.sum("paid"), pl.last("case_reserve", "status"))
    rows = book["claims"].join(latest.filter(status="open"), on="claim_id").join(book["truth_claims"], on="claim_id")
    rows = rows.sort("claim_id")
    known = rows.select(
        pl.col("cover").replace_strict({"damage": 0, "defence": 1, "injury": 2}),
        pl.col("report_date").to_physical(),
        "case_reserve",
        pl.col("paid") / pl.col("case_reserve"),
    )
    return known.to_numpy(), rows["case_reserve"].to_numpy(), rows["reserve"].to_numpy()


def oracle(scenario, claims=1_000_000):
    """An estimator that has seen the true future of a far larger book. What it misses is mostly luck."""
    book = claim_reserves.simulate(np.random.default_rng(0), scenario, claims)
    known, held, paid = open_claims(book)
    settings = {"objective": "count:poisson", "max_depth": 4, "max_delta_step": 1, "min_child_weight": 1500}
    trees = xgboost.train(settings | {"nthread": 1}, xgboost.DMatrix(known, paid / held, weight=held / held.mean()), 40)
    scale, rest = paid.sum() / (trees.inplace_predict(known) @ held), book["truth"]["reserve"].sum() - paid.sum()

    def estimate(other, count):
        known, held, _ = open_claims(other)
        return scale * (trees.inplace_predict(known) @ held) + rest * count / claims

    return estimate


def summarise(name, rows):
    columns = ["model", "ladder", "case", "model_held", "ladder_held", "oracle"][: len(rows[0])]
    table, figures = pl.DataFrame(rows, columns, orient="row"), pl.exclude("^.*_held$")
    summary = table.select(
        figures.mean().name.suffix("_mean"),
        figures.abs().mean().name.suffix("_absolute"),
        (pl.col("^(model|oracle)$").abs() <= 0.03).sum().name.suffix("_within_3"),
        pl.col("^.*_held$").sum(),
    )
    print(name, summary.write_csv(float_precision=3), sep="\n", flush=True)


def scenarios(options, workers):
    for number, scenario in enumerate(claim_reserves.SCENARIOS):
        rows, best = [], oracle(scenario)
        for seed in range(11, 11 + (options.seeds or (10 if number < 2 else 5))):
            book = claim_reserves.simulate(np.random.default_rng([seed, number]), scenario, options.claims)
            truth, recipe = book["truth"]["reserve"].sum(), ClaimRecipe(engine=options.engine)
            found = errors(book["claims"], book["movements"], AS_OF, truth, recipe, workers)
            rows.append((*found, best(book, options.claims) / truth - 1))
        summarise(scenario, rows)


def on_plain(options, workers):
    for number, settings in enumerate(
        ({}, {"shifting": True}, {"inflation": 0.08}, {"shifting": True, "quickening": 0.05})
    ):
        for case_reserves in (True, False):
            rows, recipe = [], ClaimRecipe(engine=options.engine, case_reserves=case_reserves)
            for seed in range(11, 11 + (options.seeds or 4)):
                book = plain_book([seed, number], options.claims, **settings)
                rows.append(errors(*book, AS_OF, paid_after(*book, AS_OF), recipe, workers))
            summarise(f"{settings}, case reserves: {case_reserves}", rows)


def on_splice(options, workers):
    claims, movements = splice(SHARED / "data/claims")
    for year in (2019, 2018, 2017, 2016):
        as_of = date(year, 12, 31)
        truth = paid_after(claims, movements, as_of)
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
    studies = {"scenarios": scenarios, "plain": on_plain, "splice": on_splice, "ausauto": on_ausauto}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--engine", default="boosted")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--claims", type=int, default=80_000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    logging.disable()
    studies[options.study](options, Workers(options.jobs))
