"""The error of `fit hail` on simulated events that it has not seen: python hail_accuracy.py [WORLD]... [--books N].

Each book is a new country. Models learn from its first events and predict the others.
"""

import argparse
from dataclasses import replace

import numpy as np
import polars as pl

from perilkit.hail import HailInputs, HailRecipe, aggregate_hail, fit_hail, predict_hail
from perilkit.messages import muted
from perilkit.samples.hail import World, simulate
from perilkit.workers import Workers

UNSEEN = 20
# About as many zones as France has departments.
COUNTRY = World(side=200, zone_side=20)
WORLDS = {
    "country": COUNTRY,
    "region": World(),
    "exact-radar": replace(COUNTRY, radar_bias=0, radar_noise=0, radar_shift=0),
    "no-shock": replace(COUNTRY, radar_bias=0, radar_noise=0, radar_shift=0, event_shock=0),
    "harsh": replace(COUNTRY, event_shock=0.35, radar_bias=0.08, half_damage_cm=3.5, steepness=9),
}
RECIPES = {"curve+reports": HailRecipe(features=["house_share", "report_ratio"])}


def book(world, seed, learnt):
    """The table of the events to learn from, that of the unseen ones, and their true totals."""
    files = simulate(np.random.default_rng(seed), replace(world, events=learnt + UNSEEN + 1))
    inputs = HailInputs(**{name: files[name] for name in ("cells", "events", "exposure", "claims", "reports")})
    table = aggregate_hail(files["grid"], inputs).features
    ids = files["truth"]["event_id"]
    unseen = table.filter(pl.col("event_id").is_in(ids[learnt:-1].implode()))
    return table.filter(pl.col("event_id").is_in(ids[:learnt].implode())), unseen.drop("loss"), files["truth"]


def study(name, books, sizes, methods, source_books):
    results = []
    for seed in range(books):
        history, unseen, truth = book(WORLDS[name], 100 + seed, max(sizes))
        for size in sizes:
            past = history.filter(pl.col("event_id").rle_id() < size)
            for method in methods:
                is_source = method.startswith("source")
                if is_source and (name != "country" or seed >= source_books or size != max(sizes)):
                    continue
                # Validating the source's route only sets its range, and takes minutes.
                recipe = RECIPES.get(method) or HailRecipe(method=method, validate="none" if is_source else "event")
                totals = predict_hail(fit_hail(past, recipe, Workers(1)).model, unseen).totals.join(truth, "event_id")
                results.append(
                    totals.select(
                        "prediction",
                        "ultimate",
                        book=seed,
                        learnt=size,
                        method=pl.lit(method),
                        held=pl.lit(None, pl.Boolean) if is_source else pl.col("ultimate").is_between("low", "high"),
                    )
                )
    error = (pl.col("prediction") / pl.col("ultimate") - 1).abs()
    summary = (
        pl.concat(results)
        .group_by("learnt", "method", maintain_order=True)
        .agg(
            pl.len(),
            error.mean().alias("mean"),
            (error.std() / pl.len().sqrt()).alias("standard error"),
            (pl.col("prediction") - pl.col("ultimate")).abs().sum() / pl.col("ultimate").sum(),
            (pl.col("prediction").sum() / pl.col("ultimate").sum() - 1).alias("bias"),
            pl.col("held").mean(),
        )
    )
    for learnt, method, events, *shares in summary.iter_rows():
        cells = " | ".join("" if share is None else f"{share:.1%}" for share in shares)
        print(f"| {name} | {learnt} | {method} | {events} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help=f"any of {', '.join(WORLDS)}; all by default")
    parser.add_argument("--books", type=int, default=12)
    parser.add_argument("--source-books", type=int, default=4, help="countries on which the source's route is fitted")
    parser.add_argument("--learnt", default="4,12")
    parser.add_argument("--methods", default="curve,curve+reports,glm,xgboost,source,source-corrected,flat")
    options = parser.parse_args()
    print("| world | events learnt | method | unseen | mean error | its standard error | by amount | bias | held |")
    print("|---" * 9 + "|")
    with muted():
        for name in options.worlds or WORLDS:
            sizes = [int(size) for size in options.learnt.split(",")]
            study(name, options.books, sizes, options.methods.split(","), options.source_books)
