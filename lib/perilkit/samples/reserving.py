"""A simulated home-insurance book: ten accident years of claims and their movements, with the future known."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

FIRST_DAY, VALUATION = date(2015, 1, 1), date(2024, 12, 31)
_YEARLY_INFLATION = 0.03
_NIL_RATE = 0.15
_REPORT_DELAY_SHAPE = 0.7  # of a gamma distribution
_ESTIMATE_LOG_BIAS, _ESTIMATE_LOG_SIGMA = -0.15, 0.5  # of the opening estimate over the final cost
_SETTLEMENT_ELASTICITY = 0.2  # of the days between payments to the cost: dearer claims settle more slowly
_FURTHER_PAYMENTS = 1.2  # on average, after the first

DESCRIPTION = f"""\
SIMULATED DATA. No insurer, policy or claim here is real.

A home-insurance book with accident years {FIRST_DAY.year} to {VALUATION.year}, as known on {VALUATION}.

claims.csv     a row a reported claim, with its paid and incurred amounts at that date
payments.csv   a row a payment, with its claim's segment and loss date
movements.csv  payments and changes of incurred, by claim
risks.csv      a row a policy and period of cover
truth.csv      by segment and accident year: what was paid by that date, and what the simulation paid in the end,
               claims not yet reported included

    perilkit triangle payments.csv --by segment | perilkit chainladder
"""


class _Segment(NamedTuple):
    claims_a_year: int
    median_cost: float
    log_sigma: float
    days_to_report: float
    days_between_payments: float


_SEGMENTS = {
    "fire": _Segment(300, 5000, 1.2, 8, 200),
    "storm": _Segment(900, 1400, 1.0, 20, 90),
    "water": _Segment(1300, 1100, 0.9, 25, 110),
}
_POLICIES = 8000


def simulate(rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    """Simulate the book, and return its tables by the names in DESCRIPTION."""
    claims = pl.concat(_claims(rng, name, segment) for name, segment in _SEGMENTS.items()).sort(
        "loss_date", maintain_order=True
    )
    claims = claims.with_columns(claim_id=_codes("SIM", np.arange(claims.height)))
    movements = _movements(rng, claims)
    known = movements.filter(pl.col("date") <= VALUATION)
    state = movements.group_by("claim_id").agg(
        pl.col("paid", "incurred_change").filter(pl.col("date") <= VALUATION).sum().round(2),
        close_date=pl.when(pl.col("date").max() <= VALUATION).then(pl.col("date").max()),
    )
    reported = claims.filter(pl.col("report_date") <= VALUATION).join(state, on="claim_id", maintain_order="left")
    status = pl.when(pl.col("close_date").is_null()).then(pl.lit("open")).otherwise(pl.lit("closed"))
    truth = (
        movements.group_by("segment", origin=pl.col("loss_date").dt.year())
        .agg(
            latest=pl.col("paid").filter(pl.col("date") <= VALUATION).sum().round(2),
            ultimate=pl.col("paid").sum().round(2),
        )
        .with_columns(reserve=(pl.col("ultimate") - pl.col("latest")).round(2))
    )
    return {
        "claims": reported.select(
            "claim_id",
            "policy_id",
            "segment",
            "loss_date",
            "report_date",
            "close_date",
            "paid",
            incurred=pl.col("incurred_change") + 0.0,
            status=status,
        ),
        "payments": known.filter(pl.col("paid") != 0).select(
            "claim_id", "segment", "loss_date", pl.col("date").alias("payment_date"), "paid"
        ),
        "movements": known.select("claim_id", "date", "type", "paid", "incurred_change"),
        "risks": _risks(rng),
        "truth": truth.sort("segment", "origin"),
    }


def _codes(prefix: str, numbers: np.ndarray) -> pl.Series:
    return prefix + pl.Series(numbers + 1).cast(pl.String).str.zfill(6)


def _claims(rng: np.random.Generator, name: str, segment: _Segment) -> pl.DataFrame:
    """Draw one segment's claims, each with its final cost and its opening estimate."""
    days = (VALUATION - FIRST_DAY).days + 1
    count = rng.poisson(segment.claims_a_year * days / 365.25)
    day = rng.integers(0, days, count)
    cost = rng.lognormal(np.log(segment.median_cost), segment.log_sigma, count) * (1 + _YEARLY_INFLATION) ** (
        day / 365.25
    )
    loss_date = np.datetime64(FIRST_DAY) + day
    policies = rng.integers(0, _POLICIES, count)
    delay = rng.gamma(_REPORT_DELAY_SHAPE, segment.days_to_report / _REPORT_DELAY_SHAPE, count)
    return pl.DataFrame(
        {
            "policy_id": _codes("P", policies),
            "loss_date": loss_date,
            "report_date": loss_date + delay.astype(int),
            "cost": np.where(rng.random(count) < _NIL_RATE, 0, cost),
            "estimate": (cost * rng.lognormal(_ESTIMATE_LOG_BIAS, _ESTIMATE_LOG_SIGMA, count)).round(-1) + 10,
            "mean_wait": segment.days_between_payments * (cost / segment.median_cost) ** _SETTLEMENT_ELASTICITY,
        }
    ).with_columns(segment=pl.lit(name))


def _movements(rng: np.random.Generator, claims: pl.DataFrame) -> pl.DataFrame:
    """Draw each claim's movements: an opening estimate, then payments that bring incurred closer to the cost."""
    counts = np.where(claims["cost"].to_numpy() > 0, 1 + rng.poisson(_FURTHER_PAYMENTS, claims.height), 1)
    rows = claims[np.repeat(np.arange(claims.height), counts)]
    rows = rows.with_columns(
        wait=pl.Series(rng.exponential(rows["mean_wait"].to_numpy()).astype(int) + 1),
        share=rng.gamma(2, 1, rows.height),
    )
    share = pl.col("share") / pl.col("share").sum().over("claim_id")
    steps = rows.with_columns(
        date=pl.col("report_date") + pl.duration(days=pl.col("wait").cum_sum().over("claim_id")),
        paid=(pl.col("cost") * share).round(2),
        type=pl.when(pl.col("cost") > 0).then(pl.lit("payment")).otherwise(pl.lit("closure")),
    ).with_columns(progress=share.cum_sum().over("claim_id"))
    remaining = (pl.col("estimate") * (1 - pl.col("progress"))).round(2)
    incurred = pl.col("paid").cum_sum().over("claim_id") + remaining
    steps = steps.with_columns(incurred=incurred).with_columns(
        incurred_change=(
            pl.col("incurred") - pl.col("incurred").shift().over("claim_id").fill_null(pl.col("estimate"))
        ).round(2)
    )
    openings = claims.with_columns(date="report_date", paid=0.0, incurred_change="estimate", type=pl.lit("opening"))
    columns = ["claim_id", "segment", "loss_date", "date", "type", "paid", "incurred_change"]
    return pl.concat([openings.select(columns), steps.select(columns)]).sort("date", "claim_id", maintain_order=True)


def _risks(rng: np.random.Generator) -> pl.DataFrame:
    """Draw the policies. Each is amended once, so that a claim has to find the period that covers it."""
    amended = np.datetime64(FIRST_DAY) + rng.integers(30, (VALUATION - FIRST_DAY).days, _POLICIES)
    rooms = rng.integers(1, 8, _POLICIES)
    policies = pl.DataFrame(
        {
            "policy_id": _codes("P", np.arange(_POLICIES)),
            "department": rng.choice(["01", "06", "2A", "33", "35", "59", "69", "75"], _POLICIES),
            "dwelling": rng.choice(["flat", "house"], _POLICIES),
        }
    )
    before = policies.with_columns(
        valid_from=FIRST_DAY, valid_to=pl.Series(amended - np.timedelta64(1, "D")), rooms=rooms
    )
    after = policies.with_columns(valid_from=pl.Series(amended), valid_to=pl.lit(None, pl.Date), rooms=rooms + 1)
    return (
        pl.concat([before, after])
        .sort("policy_id", "valid_from")
        .select("policy_id", "valid_from", "valid_to", "department", "dwelling", "rooms")
    )
