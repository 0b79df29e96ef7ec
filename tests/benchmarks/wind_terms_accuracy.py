"""How well the wind model recovers a sum insured's effect, and prices other terms: run with PYTHONPATH=tests."""

import numpy as np
import polars as pl

from perilkit.messages import muted
from perilkit.wind import WindData, WindRecipe, fit_wind, predict_wind
from wind_policies import ELASTICITY, simulate, true_cost

BOOKS, GUST, Z_90 = 20, 120, 1.645
HOMES = {"sum_insured": [1e5, 9e5, 2e5, 2e5], "deductible": [200, 200, 3000, 200], "limit": [0, 0, 0, 2000]}


def study(title, deductibles, dropped=()):
    truth = [true_cost(GUST, *home) for home in zip(*HOMES.values(), strict=True)]
    homes, found = WindData(pl.DataFrame(HOMES).with_columns(policies=1.0, gust_kmh=GUST)), []
    for seed in range(100, 100 + BOOKS):
        data, claims = simulate(seed, deductibles=deductibles)
        model = fit_wind(data, claims.drop(dropped), WindRecipe(threshold=None)).model
        size, ratios = model.core.laws.severity.size, predict_wind(model, homes).rows["prediction"].to_numpy() / truth
        found.append([size.elasticity, abs(size.elasticity - ELASTICITY) < Z_90 * size.std_error, *ratios])
    elasticity, *shares = np.mean(found, axis=0)
    print(f"| {title} | {elasticity:.2f} | " + " | ".join(f"{share:.0%}" for share in shares) + " |")


if __name__ == "__main__":
    with muted():
        study("no deductible", (0,))
        study("no deductible, claims not linked to policies", (0,), ["policy_id"])
        study("a deductible of 200", (200,))
        study("deductibles of 200 and 1,000", (200, 200, 1000))
