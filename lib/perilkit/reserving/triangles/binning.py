"""Summing a book's movements into small cells, one batch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.claims_book import Reader
from perilkit.book.reading.dating import rows_by_day
from perilkit.book.reading.histories import Histories
from perilkit.book.reading.needs import Needs, Records
from perilkit.book.reading.run import Run
from perilkit.book.tie_out import IS_ADDED
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, note, phrase, warn
from perilkit.reserving.triangles.event_claims import EventClaims
from perilkit.reserving.triangles.periods import Calendar, Grain, day_ticks, period_offset
from perilkit.tables.forms import tidy_text
from perilkit.tables.grouping import Levels, Sums, merge_sums, sum_by

COUNT, CLAIM_COUNT, SIZE, EVENT = "count", "claim_count", "size", "event_id"


@dataclass(frozen=True)
class Contents:
    """What a triangle holds. The fields are `build_triangle`'s arguments."""

    origin: str | None
    dated: str | None
    values: Sequence[str]
    by: Sequence[str]
    count: bool
    count_claims: bool
    large: float | None
    large_on: str | None
    events_apart: bool

    def __post_init__(self) -> None:
        if len(set(self.measures)) < len(self.measures) or len(set(self.by)) < len(self.by):
            raise UsageError("--value or --by names a column twice.")

    @property
    def measures(self) -> list[str]:
        return [*self.values, *[COUNT] * self.count, *[CLAIM_COUNT] * self.count_claims]

    @property
    def segments(self) -> list[str]:
        return [*self.by, *[SIZE] * (self.large is not None), *[EVENT] * self.events_apart]

    @property
    def needs(self) -> Needs:
        sizing = [] if self.large is None else [self.large_on or next(iter(self.values), "paid")]
        return Needs(
            origin=self.origin or "loss_date",
            dated=self.dated,
            segments=self.by,
            measures=[*self.values, *sizing],
            follows_claims=self.count_claims or self.large is not None or self.events_apart,
            bad_dates="stop",
            sums_as_written=True,
        )


class Binned(NamedTuple):
    cells: pl.DataFrame  # segments, start (in the origin's ticks), tick (in the calendar's), measures
    days: pl.Series  # the distinct dates among the rows kept
    runs: pl.Series | None  # the dates of the loss runs, if the rows are such


class _Part(NamedTuple):
    """What one batch gives."""

    sums: Sums
    large_claims: int
    too_early: tuple[int, float]  # the rows before --records-from, and their first measure
    runs: pl.Series | None
    coded_events: pl.DataFrame
    losses: pl.DataFrame  # the number of rows for each loss date


@dataclass
class Binner:
    reader: Reader
    contents: Contents
    grain: Grain
    year_end: int
    records_from: date | None

    def run(self, calendar: Calendar) -> Binned:
        self._run = run = self._start()
        levels = run.segments
        parts = run.map_movements(lambda records: self._bin(records, calendar, levels))
        keys, amounts = merge_sums([part.sums for part in parts])
        cells = pl.DataFrame(
            [
                *(tidy_text(levels.texts(codes)).alias(f"segment_{n}") for n, codes in enumerate(keys[:-2])),
                *(pl.Series(name, values, pl.Int32) for name, values in zip(("start", "tick"), keys[-2:], strict=True)),
                *(pl.Series(f"measure_{n}", values, pl.Float64) for n, values in enumerate(amounts)),
            ]
        )
        self._tell(parts)
        self._parts = parts
        return Binned(cells, run.kept_dates, parts[-1].runs)

    @cached_property
    def _events(self) -> EventClaims:
        return EventClaims(self.reader, self.contents.events_apart)

    def warn_of_young_events(self, valuation: date) -> None:
        """Warn of an event that is too young to be left among the other claims. Call it after `run`."""
        if not self.contents.events_apart and EVENT not in self.contents.by and not self.contents.origin:
            losses = pl.concat(part.losses for part in self._parts)
            self._events.warn_if_young([part.coded_events for part in self._parts], losses, valuation)

    def _start(self) -> Run:
        events, needs = self._events, self.contents.needs
        run = self.reader.start(
            replace(needs, claim_columns=events.claim_columns, movement_columns=events.movement_columns)
        )
        table = run.plan.movements.table
        if self.contents.count_claims:
            table.require("claim_id")
        elif self.contents.large is not None and not table.find("claim_id"):
            warn(
                phrase(
                    "{name} has no claim_id, so each row is taken as one claim (--col claim_id=NAME names one).",
                    name=table.name,
                )
            )
        return run

    @property
    def _sizing(self) -> str:
        """The measure that --large tests: the one named, or else incurred if it is a value, or else the first."""
        values = (name for name in self.contents.values if self._run.plan.measures[name] == "incurred")
        return self.contents.large_on or next(values, self.contents.needs.measures[0])

    def _bin(self, records: Records, calendar: Calendar, levels: Levels) -> _Part:
        rows, contents = records.movements, self.contents
        segments = [rows[f"segment_{index}"] for index in range(len(contents.by))]
        amounts = [self._amounts(rows, name) for name in contents.values]
        if contents.count:
            amounts.append(1.0 - rows[IS_ADDED].to_numpy() if IS_ADDED in rows.columns else np.ones(rows.height))
        if contents.count_claims:
            amounts.append(1.0 * (np.diff(rows["claim"].to_numpy(), prepend=-1) != 0))
        large_claims = 0
        if contents.large is not None:
            is_large = self._large_claims(records, contents.large)
            large_claims = int(is_large.sum())
            segments.append(pl.Series(["attritional", "large"]).gather(1 * is_large[rows["claim"].to_numpy()]))
        if contents.events_apart:
            segments.append(self._events.of_movements(records))
        dates = [rows[name].to_physical().to_numpy() for name in ("loss_date", "date")]
        keys, too_early = [levels.codes(segment) for segment in segments], (0, 0.0)
        if self.records_from:
            is_kept = (rows["date"] >= self.records_from).to_numpy()
            too_early = int((~is_kept).sum()), float(amounts[0][~is_kept].sum())
            keys, dates, amounts = ([each[is_kept] for each in arrays] for arrays in (keys, dates, amounts))

        keys += [_by_day(dates[0], self._origin_starts), _by_day(dates[1], lambda days: day_ticks(days, calendar))]
        runs = records.observed if records.shape == "loss-runs" else None
        days, counts = rows_by_day(pl.Series(dates[0]))
        losses = pl.DataFrame({"loss_date": days, "rows": counts})
        return _Part(sum_by(keys, amounts), large_claims, too_early, runs, self._events.first_losses(records), losses)

    def _origin_starts(self, days: Array) -> Array:
        ticks = day_ticks(days, Calendar(self.grain.unit))
        return np.asarray(ticks - (ticks - period_offset(self.grain, self.year_end)) % self.grain.length)

    def _amounts(self, rows: pl.DataFrame, name: str) -> Array:
        """A measure that is named with its unit, as in "paid (k€)", stays in that unit."""
        measure = self._run.plan.measures[name]
        amount = self._run.plan.movements.columns.amounts.get(measure)
        values = rows[measure].to_numpy() if measure in rows.columns else np.zeros(rows.height)
        return values / amount.unit.scale if amount and amount.unit.scale != 1 and amount.column == name else values

    def _large_claims(self, records: Records, threshold: float) -> Array:
        """By claim: whether its running total has ended a day above the threshold, even if it fell back."""
        claim, day = (records.movements[name].to_physical().to_numpy() for name in ("claim", "date"))
        ends_day = (np.diff(claim, append=-1) != 0) | (np.diff(day, append=0) != 0)
        totals = Histories(claim).to_date(self._amounts(records.movements, self._sizing))
        return np.bincount(claim[ends_day & (totals > threshold)], minlength=records.claims.height) > 0

    def _tell(self, parts: list[_Part]) -> None:
        if self.contents.large is not None:
            count = counted(sum(part.large_claims for part in parts), "claim")
            note(f"Large: {count} whose {self._sizing} has been above {self.contents.large:,.10g}.")
        rows, amount = map(sum, zip(*(part.too_early for part in parts), strict=True))
        if rows:
            extent = (
                phrase(" ({amount_of} {amount:,.2f})", amount_of=self.contents.values[0], amount=amount)
                if self.contents.values
                else ""
            )
            warn(phrase("Left out as before --records-from: {rows}{amount}.", rows=counted(rows, "row"), amount=extent))

    def check_periods(self, origin_days: int, development_days: int, *, is_partial: bool) -> None:
        """Refuse to cut a column of years into quarters, or into fiscal years."""
        plan, is_fiscal = self._run.plan, self.year_end != 12
        holder = plan.movements if "loss_date" in plan.movements.wanted else plan.tables[0]
        for table, column, days, is_shifted in (
            (holder.table, holder.heading("loss_date"), origin_days, is_fiscal),
            (plan.movements.table, self._run.dating.heading, development_days, is_fiscal or is_partial),
        ):
            held = table.period_days.get(column, 1)
            if held > days or (held > 31 and is_shifted):
                raise DataError(
                    f"{table.name}, column {column} names periods of up to {held} days, which do not fit into this "
                    "grain and calendar; use a column of dates, or a matching --grain, --year-end and --as-of."
                )


def _by_day(days: Array, calculate: Callable[[Array], Array]) -> Array:
    """Calendar arithmetic is slow, so it is done once a day rather than once a row."""
    if not days.size:
        return days
    first = days.min()
    return np.asarray(
        calculate(np.arange(first, days.max() + 1, dtype=days.dtype)).take(np.subtract(days, first, dtype=np.intp))
    )
