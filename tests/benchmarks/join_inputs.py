"""Simulated claims, each with a risk in force: python join_inputs.py DIR CLAIMS."""

import sys
from pathlib import Path

import numpy as np
import polars as pl

folder, count = Path(sys.argv[1]), int(sys.argv[2])
rng = np.random.default_rng(1)
policies, first_day = count // 2, np.datetime64("2015-01-01")


def codes(prefix, numbers):
    return prefix + pl.Series(numbers).cast(pl.String).str.zfill(9)


pl.DataFrame(
    {
        "claim_id": codes("C", rng.permutation(count)),
        "policy_id": codes("p-", rng.integers(0, policies, count)),
        "loss_date": first_day + rng.integers(0, 3653, count),
        "peril": pl.Series(["fire", "hail", "storm", "water"]).gather(rng.integers(0, 4, count)),
        "incurred": rng.lognormal(7, 1.3, count).round(2),
    }
).write_csv(folder / "claims.csv")

amended = first_day + rng.integers(1, 3652, policies)
pl.DataFrame(
    {
        "policy_id": codes("P", np.tile(np.arange(policies), 2)),
        "valid_from": np.concatenate([np.full(policies, first_day), amended]),
        "valid_to": np.concatenate([amended - 1, np.full(policies, first_day + 3653)]),
        "postcode": pl.Series(rng.integers(1000, 96000, 2 * policies)).cast(pl.String).str.zfill(5),
        "rooms": rng.integers(1, 9, 2 * policies),
    }
).write_csv(folder / "risks.csv")

pl.DataFrame(
    {
        "claim_id": codes("C", rng.integers(0, count, count)),
        "type": pl.Series(["advance", "indemnity", "fee"]).gather(rng.integers(0, 3, count)),
        "paid": rng.lognormal(6, 1.3, count).round(2),
    }
).write_csv(folder / "movements.csv")
