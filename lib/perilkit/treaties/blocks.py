"""Some whole years of losses, with each row's year and event as a position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.tables.grouping import Array

DATE, RISK, SUM_INSURED = "__date__", "__risk__", "__sum_insured__"
SAME_EVENT_DAYS = 3


@dataclass(frozen=True)
class Block:
    """The rows run by year, and within it by event in date order."""

    rows: pl.DataFrame
    opens_year: Array  # by row
    opens_event: Array
    is_reordered: bool = False
    has_split_label: bool = False

    @cached_property
    def year_starts(self) -> Array:
        return np.flatnonzero(self.opens_year)

    @cached_property
    def event_starts(self) -> Array:
        return np.flatnonzero(self.opens_event)

    @cached_property
    def has_row_an_event(self) -> bool:
        return bool(self.opens_event.all())

    @cached_property
    def year_of_row(self) -> Array:
        return np.cumsum(self.opens_year, dtype=np.int32) - 1

    @cached_property
    def event_of_row(self) -> Array:
        return np.cumsum(self.opens_event, dtype=np.int32) - 1

    @cached_property
    def year_of_event(self) -> Array:
        return self.year_of_row if self.has_row_an_event else self.year_of_row[self.event_starts]

    @property
    def years(self) -> int:
        return len(self.year_starts)

    def without_recurring(self, amounts: Array) -> Array:
        return np.where(self.rows["recurring"].to_numpy(), 0, amounts) if "recurring" in self.rows.columns else amounts

    def by_event(self, amounts: Array) -> Array:
        return amounts if self.has_row_an_event else np.bincount(self.event_of_row, amounts)

    def by_year(self, amounts: Array) -> Array:
        return np.bincount(self.year_of_row, amounts)

    def largest_events(self, amounts: Array) -> Array:
        """By year. A recurring amount is no event."""
        largest = np.zeros(self.years)
        np.maximum.at(largest, self.year_of_event, self.by_event(self.without_recurring(amounts)))
        return largest


def changes(values: Array) -> Array:
    """Whether each value differs from the one before."""
    differs = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return differs


def as_block(rows: pl.DataFrame) -> Block:
    """`rows` are sorted by year. Those of a year that share an event are one event; a blank event stands alone."""
    opens_year = changes(rows["year"].to_numpy())
    if DATE not in rows.columns:
        if "event" not in rows.columns:
            return Block(rows, opens_year, np.ones(rows.height, bool))
        if (opens_event := _runs_of_numbered_events(rows["event"], opens_year)) is not None:
            return Block(rows, opens_year, opens_event)
        return _gathered(rows, opens_year)
    return _gathered(rows.sort("year", DATE, nulls_last=True, maintain_order=True), opens_year)


def _runs_of_numbered_events(events: pl.Series, opens_year: Array) -> Array | None:
    """The fast path: None unless the events are numbers that never fall within a year, with any blanks last."""
    if not events.dtype.is_integer():
        if events.dtype != pl.String or events.str.contains(r"^[0+]").any():
            return None
        if (numbered := events.cast(pl.Int64, strict=False)).null_count() > events.null_count():
            return None
        events = numbered
    numbers = events.fill_null(events.upper_bound().item()).to_numpy()
    if ((numbers[1:] < numbers[:-1]) & ~opens_year[1:]).any():
        return None
    opens_event: Array = changes(numbers) | opens_year | events.is_null().to_numpy()
    return opens_event


def _gathered(rows: pl.DataFrame, opens_year: Array) -> Block:
    if "event" not in rows.columns:
        return Block(rows, opens_year, np.ones(rows.height, bool), is_reordered=True)
    keys = rows.select("year", "event", *([DATE] if DATE in rows.columns else [])).with_row_index("position")
    # A label such as "Hail" comes back for another event.
    is_later = pl.col(DATE).diff().dt.total_days() > SAME_EVENT_DAYS
    spell = is_later.fill_null(False).cum_sum().over("year", "event") if DATE in rows.columns else pl.lit(0)
    keys = keys.with_columns(spell=pl.when(pl.col("event").is_null()).then(0).otherwise(spell))
    first = pl.col("position").min().over("year", "event", "spell")
    firsts = keys.select(pl.when(pl.col("event").is_null()).then("position").otherwise(first)).to_series().to_numpy()
    order = np.argsort(firsts, kind="stable")
    return Block(rows[order], opens_year, changes(firsts[order]), True, bool((keys["spell"] > 0).any()))
