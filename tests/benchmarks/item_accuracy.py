"""The figures of docs/accuracy.md, on simulated claims: python tests/benchmarks/item_accuracy.py"""

import numpy as np
import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.items import ItemRecipe, fit_items, predict_items
from perilkit.adjusting.reconciling import reconcile
from perilkit.messages import muted
from perilkit.samples.reports import simulate
from perilkit.samples.reports.claims import price_index, simulate_claims

FEATURES = ["rooms", "occupant", "dwelling", "residence", "outbuilding", "zone"]


def reconciliation():
    book = simulate(np.random.default_rng(2), claims=17_000)
    tables = {name: book[name] for name in ("claims", "movements", "risks", "index")}
    result = reconcile(book["truth_files"], **tables, where={"adjusted": ["yes"]})
    both = result.claims.join(book["truth_claims"], "claim_id", suffix="_true").filter(adjusted="yes")
    is_wrong = pl.any_horizontal((pl.col(item) - pl.col(f"{item}_true")).abs() > 0.01 for item in ITEMS)
    print(f"{book['truth_files'].height:,} files, {both.height:,} claims in scope, {result.kept.height:,} kept")
    print("kept with a wrong amount:", both.filter(is_wrong).height)
    print(both.filter(second_report="restates_an_item", outcome_true="versions_combined")["outcome"].value_counts())
    differing = both.filter(pl.col("outcome") != pl.col("outcome_true"))
    print(differing.group_by("outcome_true", "second_report", "outcome").len().sort("len", descending=True))


def models():
    claims = simulate_claims(np.random.default_rng(3), 25_000)
    fit = fit_items(claims, ItemRecipe(features=FEATURES), index=price_index())
    later = claims.tail(fit.scores["rows"][0])
    index = price_index()["index"]
    quarter = (later["loss_date"].dt.year() - 2013) * 4 + later["loss_date"].dt.quarter() - 1
    error = later.select(pl.sum_horizontal(ITEMS) - pl.sum_horizontal(pl.col("^expected_.*$"))).to_series()
    print(fit.scores.filter(part="cost"), fit.comparison, sep="\n")
    print("RMSE of the true means:", ((error * index[-1] / index.gather(quarter)) ** 2).mean() ** 0.5)


def ranges(books=60):
    """How often the 90% range of a new book's total holds its cost, in all and for each zone."""
    recipe = ItemRecipe(features=FEATURES, engines=["glm"], validate="random")
    held = {(): [], ("zone",): []}
    for seed in range(books):
        rng = np.random.default_rng([4, seed])
        model, new = fit_items(simulate_claims(rng, 2000), recipe).model, simulate_claims(rng, 2000)
        for by, outcomes in held.items():
            totals = predict_items(model, new, by=by, unseen="common").totals
            cost = pl.sum_horizontal(ITEMS).sum().alias("cost")
            observed = new.group_by(by).agg(cost).sort(by) if by else new.select(cost)
            outcomes += observed["cost"].is_between(totals["low"], totals["high"]).to_list()
    print({by: f"{np.mean(outcomes):.0%} of {len(outcomes)}" for by, outcomes in held.items()})


if __name__ == "__main__":
    with muted(), pl.Config(tbl_rows=30, tbl_cols=20, tbl_width_chars=200):
        reconciliation()
        models()
        ranges()
