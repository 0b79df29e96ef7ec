"""A simulated book of single policies under past storms, whose costs follow the sum insured and bear deductibles."""

import numpy as np
import polars as pl
from scipy import integrate, stats

from perilkit.wind import WindData

ELASTICITY, USUAL_SUM, USUAL_COST, SHAPE = 0.5, 200_000, 2500, 0.8


def frequency(gust):
    return 0.02 * (gust / 100) ** 4


def mean_cost(insured):
    """Before any deductible."""
    return USUAL_COST * (insured / USUAL_SUM) ** ELASTICITY


def true_cost(gust, insured, deductible, limit):
    """A policy's expected cost, by numerical integration. A limit of 0 is none."""
    survival = stats.gamma(SHAPE, scale=mean_cost(insured) / SHAPE).sf
    return frequency(gust) * integrate.quad(survival, deductible, deductible + (limit or np.inf))[0]


def simulate(seed, *, policies=20_000, places=200, storms=4, deductibles=(200,)):
    """Return the policies, the footprints and the claims, which are net of their deductibles."""
    rng = np.random.default_rng(seed)
    place = rng.integers(0, places, policies)
    insured = (USUAL_SUM * np.exp(rng.normal(0, 0.4, places)[place] + rng.normal(0, 0.5, policies))).round()
    codes, deductible = (10_000 + 400 * np.arange(places)).astype(str), rng.choice(deductibles, policies)
    ids = {"policy_id": np.char.add("P", np.arange(policies).astype(str)), "postcode": codes[place]}
    risks = pl.DataFrame(ids | {"sum_insured": insured, "deductible": deductible})
    footprints, claims = [], []
    for storm in range(storms):
        gust, event = rng.uniform(80, 150, places).round(), pl.lit(f"S{storm}")
        footprints.append(pl.DataFrame({"postcode": codes, "gust_kmh": gust}).with_columns(event_id=event))
        cost = rng.gamma(SHAPE, mean_cost(insured) / SHAPE) - deductible
        is_paid = (rng.random(policies) < frequency(gust[place])) & (cost > 0)
        claims.append(pl.DataFrame(ids | {"cost": cost}).filter(is_paid).with_columns(event_id=event))
    return WindData(risks, pl.concat(footprints)), pl.concat(claims)
