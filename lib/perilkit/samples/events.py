"""A simulated home book's storms, hailstorms and floods, the last of them a week old.

Sizes, reporting speed, nil rates, costs and closing times follow those of Chahwane (c. 2024) for 2022.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilkit.events.holidays import public_holidays

VALUATION = date(2024, 11, 27)

DESCRIPTION = f"""\
SIMULATED DATA. No insurer, event or claim here is real.

Weather claims on a home book, as known on {VALUATION}, seven days after a storm.

events.csv     a row an event, with its dates and peril
claims.csv     a row a reported claim
movements.csv  opening reserves, revisions, payments and closures, by claim
index.csv      the price index that costs follow
truth.csv      by event: the claims, nil claims and cost that the simulation reached in the end

    perilkit event-project claims.csv --events events.csv --movements movements.csv --as-of {VALUATION}
"""


class _Peril(NamedTuple):
    share: float  # of the events
    months: tuple[int, ...]
    longest_days: int
    nil_rate: float
    mean_cost: float
    log_std_dev: float  # the standard deviation of a claim's log cost
    slowness: float  # multiplies the reporting delay


_PERILS = {
    "storm": _Peril(0.42, (1, 2, 3, 4, 10, 11, 12), 4, 0.19, 3100, 1.28, 1.0),
    "hail": _Peril(0.33, (5, 6, 7, 8, 9), 3, 0.16, 8500, 1.43, 0.88),
    "flood": _Peril(0.25, (2, 5, 6, 7, 9, 10), 5, 0.25, 4800, 1.28, 1.1),
}
_INFLATION, _PRICES_OF = 1.04, 2022
_LOG_COUNT_STD_DEV = 1.23  # between events
_LOG_COST_STD_DEV = 0.3  # of the mean cost, between events
_HOUSE_SHARE = 0.93
_NIL_CLOSING_DAYS, _CLOSING_DAYS = 130, 235  # Weibull scales
_REVISED_SHARE, _ADVANCE_SHARE = 0.6, 0.3


@dataclass(frozen=True)
class Habits:
    """How one insurer's customers report, and how it reserves."""

    delay_days: float = 9.5  # the scale of a Weibull distribution
    delay_shape: float = 0.85
    shut_share: float = 0.9  # of reports falling on a weekend or holiday that wait for the next working day
    opening_bias: float = 0.85  # a typical opening reserve over the cost
    events_a_year: int = 12
    years: int = 5
    median_claims: float = 960


def simulate(rng: np.random.Generator, habits: Habits = Habits()) -> dict[str, pl.DataFrame]:
    """Return the tables that DESCRIPTION lists, by name."""
    events = _events(rng, habits)
    claims = pl.concat(_claims(rng, event, habits) for event in events.iter_rows(named=True)).sort(
        "report_date", maintain_order=True
    )
    claims = claims.with_columns(claim_id="SIM" + pl.int_range(1, pl.len() + 1).cast(pl.String).str.zfill(7))
    movements = _movements(rng, claims).filter(pl.col("date") <= VALUATION)
    booked = movements.group_by("claim_id").agg(
        pl.col("paid").sum().round(2), incurred=pl.col("incurred_change").sum().round(2) + 0.0
    )
    known = claims.join(booked, on="claim_id", maintain_order="left").with_columns(
        close_date=pl.when(pl.col("close_date") <= VALUATION).then("close_date")
    )
    years = np.arange(VALUATION.year - habits.years + 1, VALUATION.year + 1)
    return {
        "events": events,
        "claims": known.select(
            "claim_id", "peril", "loss_date", "report_date", "close_date", "dwelling", "rooms", "paid", "incurred"
        ),
        "movements": movements,
        "index": pl.DataFrame({"year": years, "index": (100 * _INFLATION ** (years - years[0])).round(3)}),
        "truth": claims.group_by("event_id")
        .agg(ultimate_count=pl.len(), nil_count=(pl.col("cost") == 0).sum(), ultimate=pl.col("cost").sum().round(2))
        .sort("event_id"),
    }


def _events(rng: np.random.Generator, habits: Habits) -> pl.DataFrame:
    """Draw each year's events, in season and without overlap, and add the storm that is a week old."""
    last = np.datetime64(VALUATION) - np.timedelta64(7, "D")
    rows: list[tuple[Any, Any, str]] = [(last, last + np.timedelta64(1, "D"), "storm")]
    for year in range(VALUATION.year - habits.years + 1, VALUATION.year + 1):
        for name in rng.choice(list(_PERILS), habits.events_a_year, p=[peril.share for peril in _PERILS.values()]):
            peril = _PERILS[name]
            for _ in range(20):
                start = np.datetime64(date(year, rng.choice(peril.months), rng.integers(1, 29)))
                end = start + rng.integers(0, peril.longest_days)
                if start < last and all(start > other_end or end < other_start for other_start, other_end, _ in rows):
                    rows.append((start, end, str(name)))
                    break
    frame = pl.DataFrame(
        [(a.item(), b.item(), name) for a, b, name in sorted(rows)], ["start", "end", "peril"], orient="row"
    )
    named = pl.col("start").dt.year()
    return frame.select(
        pl.format("{}-{}", named, pl.int_range(1, pl.len() + 1).over(named).cast(pl.String).str.zfill(2)).alias(
            "event_id"
        ),
        pl.all(),
    )


def _claims(rng: np.random.Generator, event: dict[str, Any], habits: Habits) -> pl.DataFrame:
    """Draw one event's claims, each with its dates, its opening reserve and its final cost."""
    peril, size, severity = _PERILS[event["peril"]], np.clip(rng.normal(), -1.5, 2.2), rng.normal()
    count = round(habits.median_claims * np.exp(_LOG_COUNT_STD_DEV * size))
    loss = np.datetime64(event["start"]) + rng.choice(
        days := (event["end"] - event["start"]).days + 1, count, p=rng.dirichlet([2.0] * days)
    )
    scale = habits.delay_days * peril.slowness * np.exp(0.06 * rng.normal() + 0.02 * size)
    standard_delay = rng.weibull(habits.delay_shape, count)
    report = loss + (scale * standard_delay).astype(int)
    holidays = np.array(public_holidays("france", [event["start"].year, event["start"].year + 1]), "datetime64[D]")
    report = np.where(
        rng.random(count) < habits.shut_share, np.busday_offset(report, 0, "forward", holidays=holidays), report
    )

    # The worst damage is reported first, and the more so after a severe event.
    urgency = np.exp(-(0.3 + 0.13 * severity + 0.02 * rng.normal()) * np.log(standard_delay + 0.15))
    is_house = rng.random(count) < _HOUSE_SHARE
    rooms = 1 + rng.poisson(np.where(is_house, 4, 2))
    relative = urgency * 1.08**rooms * np.where(is_house, 1, 0.5) * rng.lognormal(0, peril.log_std_dev - 0.08, count)
    prices = _INFLATION ** (event["start"].year - _PRICES_OF)
    usual = peril.mean_cost * prices
    # The divisor is roughly the mean of `relative`.
    damage = (
        relative
        / (1.5 * np.exp((peril.log_std_dev - 0.08) ** 2 / 2) * 1.2)
        * usual
        * np.exp(_LOG_COST_STD_DEV * severity)
    )
    is_nil = rng.random(count) < peril.nil_rate * np.exp(0.2 * rng.normal())
    # A handler's first figure leans on the usual cost, so it follows the damage only in part.
    opening = habits.opening_bias * usual * (damage / usual) ** 0.75 * rng.lognormal(0, 0.55, count)
    days_open = 1 + (rng.weibull(0.9, count) * np.where(is_nil, _NIL_CLOSING_DAYS, _CLOSING_DAYS)).astype(int)
    return pl.DataFrame(
        {
            "event_id": event["event_id"],
            "peril": event["peril"],
            "loss_date": loss,
            "report_date": report,
            "close_date": report + days_open,
            "dwelling": np.where(is_house, "house", "flat"),
            "rooms": rooms,
            "cost": np.where(is_nil, 0, np.maximum(damage, 20).round(2)),
            "opening": np.maximum(opening.round(-1), 50),
        }
    )


def _movements(rng: np.random.Generator, claims: pl.DataFrame) -> pl.DataFrame:
    """Book an opening reserve, a revision with an advance on most claims that will be paid, and the closure."""
    cost, opening = claims["cost"].to_numpy(), claims["opening"].to_numpy()
    is_revised = (cost > 0) & (rng.random(claims.height) < _REVISED_SHARE)
    revised = np.where(is_revised, (cost * rng.lognormal(0, 0.2, claims.height)).round(2), opening)
    advance = np.where(is_revised, (_ADVANCE_SHARE * np.minimum(cost, revised)).round(2), 0)
    report, close = claims["report_date"].to_numpy(), claims["close_date"].to_numpy()
    midway = report + ((close - report).astype(int) * rng.uniform(0.1, 0.6, claims.height)).astype(int)

    def step(day: Any, paid: Any, change: Any) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "claim_id": claims["claim_id"],
                "date": day,
                "paid": paid.round(2) + 0.0,
                "incurred_change": change.round(2) + 0.0,
            }
        )

    steps = [
        step(report, 0 * cost, opening),
        step(midway, advance, revised - opening).filter(is_revised),
        step(close, cost - advance, cost - revised),
    ]
    return pl.concat(steps).sort("date", maintain_order=True)
