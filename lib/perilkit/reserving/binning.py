"""Summing records into small cells, one batch at a time, and accounting for every row left out."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import counted, in_all, note, warn
from perilkit.reserving.periods import Calendar, Grain, period_start, ticks
from perilkit.reserving.records import Records
from perilkit.tables.files import ROW

BadDates = Literal["stop", "drop", "move"]


class Binned(NamedTuple):
    cells: pl.DataFrame  # segments, start (in the origin's ticks), tick (in the calendar's), measures
    days: pl.Series  # the distinct dates among the rows kept
    set_aside: pl.DataFrame  # by fate: rows, amount, and the first row's ROW, origin and date
    blanks: pl.DataFrame  # by measure: how many kept rows have no amount


@dataclass(frozen=True)
class Binner:
    records: Records
    grain: Grain
    year_end: int
    as_of: date | None
    records_from: date | None
    bad_dates: BadDates

    def run(self, calendar: Calendar) -> Binned:
        parts = self.records.map(lambda batch: self._bin(batch, calendar))
        cells, days, set_aside, blanks = zip(*parts, strict=True)
        first_of_fate = [pl.col(ROW, "origin", "date").sort_by(ROW).first(), pl.col("rows", "amount").sum()]
        return Binned(
            pl.concat(cells),
            pl.concat(days).unique().sort(),
            pl.concat(set_aside).group_by("fate").agg(first_of_fate).sort(ROW),
            pl.concat(blanks).sum(),
        )

    def _bin(self, batch: pl.DataFrame, calendar: Calendar) -> Binned:
        measures = [f"measure_{index}" for index in range(len(self.records.measures))]
        segments = [f"segment_{index}" for index in range(len(self.records.segment_names))]
        origin, dated = pl.col("origin"), pl.col("date")
        is_usual = dated >= origin
        if self.as_of:
            is_usual &= dated <= self.as_of
        if self.records_from:
            is_usual &= dated >= self.records_from
        usual = batch.select(is_usual.fill_null(False)).to_series()
        odd = batch.filter(~usual).with_columns(fate=self._fate())
        if odd.height:
            moved = odd.filter(fate="moved").drop("fate").with_columns(date=origin)
            batch = pl.concat([batch.filter(usual), moved])

        start = period_start(ticks(origin, self.grain.unit), self.grain, self.year_end)
        keys = {"start": _by_lookup(batch["origin"], start), "tick": _by_lookup(batch["date"], calendar.tick(dated))}
        set_aside = odd.group_by("fate").agg(
            pl.col(ROW, "origin", "date").sort_by(ROW).first(), rows=pl.len(), amount=pl.col("measure_0").sum()
        )
        return Binned(
            batch.with_columns(**keys).group_by(*segments, *keys).agg(pl.col(measures).sum()),
            batch["date"].unique(),
            set_aside,
            batch.select(measures).null_count(),
        )

    def _fate(self) -> pl.Expr:
        origin, dated = pl.col("origin"), pl.col("date")
        amounts = [pl.col(f"measure_{index}").fill_null(0) != 0 for index in range(len(self.records.amounts))]
        as_of = self.as_of or date.max
        fates = {
            "later": pl.max_horizontal(origin, dated) > as_of
            if self.bad_dates == "move"
            else pl.coalesce(dated, origin) > as_of,
            "pending": dated.is_null() & ~pl.any_horizontal(*amounts, pl.lit(False)),
            "no date": dated.is_null(),
            "no origin": origin.is_null(),
            "earlier": pl.max_horizontal(origin, dated) < (self.records_from or date.min),
        }
        last = pl.lit("moved" if self.bad_dates == "move" else "reversed")
        return pl.coalesce(*(pl.when(test).then(pl.lit(fate)) for fate, test in fates.items()), last)

    def account_for(self, binned: Binned) -> None:
        """Stop at bad dates, or say what became of each sort of unusual row."""
        records = self.records
        for found in binned.set_aside.iter_rows(named=True):
            extent = counted(found["rows"], "row")
            if records.amounts:
                extent += f" ({records.measures[0]} {found['amount']:,.2f})"
            if found["fate"] == "later":
                note(f"Hidden by --as-of: {extent}.")
            elif found["fate"] == "earlier":
                warn(f"Left out as before --records-from: {extent}.")
            elif found["fate"] == "pending":
                warn(f"Left out as not yet happened: {extent} with no {records.date}.")
            else:
                self._account_for_bad_dates(found, extent)
        for name, blanks in zip(records.measures, binned.blanks.row(0), strict=True):
            if blanks:
                warn(f"{name} is blank on {counted(blanks, 'row')}, taken as 0.")

    def _account_for_bad_dates(self, found: dict[str, Any], extent: str) -> None:
        records = self.records
        remedy = "--bad-dates drop leaves such rows out"
        if found["fate"] == "no date":
            fault = f"an amount has no {records.date}"
        elif found["fate"] == "no origin" and records.origin_table is not records.table:
            fault = f"its claim is not in {records.origin_table.name}, or has no {records.origin} there"
        elif found["fate"] == "no origin":
            fault = f"{records.origin} is blank"
        else:
            fault = f"{records.date} {found['date']} is before {records.origin} {found['origin']}"
            remedy += f", and --bad-dates move dates them on {records.origin}"
        place = records.table.place(found[ROW])
        if self.bad_dates == "stop":
            raise DataError(f"{place}: {fault}{in_all(found['rows'])}; {remedy}.")
        outcome = f"Moved to {records.origin}" if found["fate"] == "moved" else "Left out"
        warn(f"{outcome}: {extent} like {place}, where {fault}.")


def _by_lookup(days: pl.Series, formula: pl.Expr) -> pl.Series:
    """Calendar arithmetic is slow, so do it once a day rather than once a row."""
    numbers = days.to_physical()
    low, high = numbers.min(), numbers.max()
    if not (isinstance(low, int) and isinstance(high, int) and high - low < days.len()):
        return days.to_frame().select(formula).to_series()
    each_day = pl.int_range(low, high + 1, dtype=pl.Int32, eager=True).cast(pl.Date)
    return each_day.to_frame(days.name).select(formula).to_series().gather(numbers - low)
