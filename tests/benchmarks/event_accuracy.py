"""How wrong `event-project` is: on simulated books against their truth, and on real reporting delays."""

import logging
import os
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.events import EventData, project_events
from perilkit.samples.events import VALUATION, Habits, simulate

SHARED = Path(os.environ.get("PERILKIT_SHARED", Path(__file__).resolve().parents[3] / "shared"))
BOOKS = [
    Habits(),
    Habits(delay_days=5, shut_share=1.0, opening_bias=0.6),
    Habits(delay_days=14, delay_shape=1.1, shut_share=0.3, opening_bias=1.2),
    Habits(delay_days=8, delay_shape=0.65, shut_share=0.7, opening_bias=1.0),
]
WARM_UP_EVENTS = 12


def simulated(seed, day=7, *, live=True):
    """Every method on every event after the first year, each from what was known on its own day."""
    rows = []
    for number, habits in enumerate(BOOKS):
        book = simulate(np.random.default_rng([seed, number]), habits)
        data = EventData(
            claims=book["claims"], events=book["events"], movements=book["movements"] if live else None, as_of=VALUATION
        )
        later = book["events"]["event_id"][WARM_UP_EVENTS : None if live else -WARM_UP_EVENTS].to_list()
        found = project_events(data, only=later, day=day, method="all").projections
        rows.append(
            found.join(
                book["truth"].select("event_id", actual="ultimate", actual_count="ultimate_count"), on="event_id"
            )
        )
    return pl.concat(rows)


def summary(rows, *by):
    return rows.group_by(*by, "method", maintain_order=True).agg(
        events=pl.len(),
        error=(pl.col("ultimate") / pl.col("actual") - 1).abs().mean(),
        bias=(pl.col("ultimate") / pl.col("actual") - 1).mean(),
        count_error=(pl.col("ultimate_count") / pl.col("actual_count") - 1).abs().mean(),
        coverage=pl.col("actual").is_between("low", "high").mean(),
    )


def in_cohorts(claims, days, first, last):
    """Runs of loss dates stand in for events."""
    starts = pl.date_range(first, last, f"{days}d", eager=True)
    events = pl.DataFrame({"event_id": starts.cast(pl.String), "start": starts}).with_columns(
        end=pl.col("start") + pl.duration(days=days - 1)
    )
    return EventData(claims=claims, events=events)


def tsa(path):
    claims = pl.read_parquet(path).select(loss_date="Incident Date", report_date="Date Received")
    return project_events(in_cohorts(claims, 7, date(2010, 1, 4), date(2013, 12, 31)), day=14, holidays=[])


def hus(path):
    claims = pl.read_csv(path).select(loss_date="dHosp", report_date="dReport")
    return project_events(in_cohorts(claims, 2, date(2011, 5, 13), date(2011, 6, 8)), day=7, holidays=[])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    pl.Config(
        tbl_formatting="MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        float_precision=3,
        tbl_rows=40,
        tbl_cols=12,
        tbl_width_chars=200,
    )
    seventh = pl.concat(simulated(seed) for seed in (101, 102, 103))
    print("Day 7, with movements", summary(seventh), sep="\n")
    sizes = pl.sum_horizontal(pl.col("reported") > edge for edge in (300, 1000)).alias("size: to 300, to 1,000, more")
    print(summary(seventh.filter(method="best").sort("reported"), sizes))
    print(
        "Day 7, with hindsight", summary(pl.concat(simulated(seed, live=False) for seed in (101, 102, 103))), sep="\n"
    )
    print("Other days", summary(pl.concat(simulated(101, day) for day in (1, 3)), "day"), sep="\n")
    for name, result in (
        ("TSA", tsa(SHARED / "data/claims/tsa_claims_2010_2014.parquet")),
        ("HUS", hus(SHARED / "data/claims/husO104Hosp.csv")),
    ):
        errors = result.backtest.group_by("method", "day", maintain_order=True).agg(
            events=pl.len(),
            mean=pl.col("count_error").abs().mean(),
            median=pl.col("count_error").abs().median(),
            coverage=pl.col("covered").mean(),
        )
        print(name, errors, sep="\n")
