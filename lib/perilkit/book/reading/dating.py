"""Which date the movements go by, and the valuation date of a run that was given none."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.reading.needs import LAST_WORKING_DAY
from perilkit.book.reading.plan import Plan, covers_in
from perilkit.errors import DataError
from perilkit.messages import note, phrase, warn
from perilkit.tables.grouping import has_repeats

PLACED_ON = "placed_on"  # the date that a triangle's user asks for, while loss runs are followed by their valuation
_PERIOD_ENDS = 0.8  # of the dates
_FIRST_LOOK = 30_000  # rows, among which a repeat usually shows at once
_LONE_DATE_DAYS, _DATES_TO_TELL = 60, 20


@dataclass
class Dating:
    """Gives the rows their `date`. The first part of a book decides which column that is."""

    plan: Plan
    goes_by: str | None = None  # date, valuation, report_date or loss_date; "" if the rows have none
    is_extract: bool = False  # one file in which no claim has a history
    dates: pl.Series = field(default_factory=lambda: pl.Series("date", [], pl.Date))  # those known at --as-of

    @property
    def heading(self) -> str:
        """The user's own name for the date."""
        return self.plan.movements.heading(self.goes_by or "date")

    @property
    def is_by_valuation(self) -> bool:
        return self.goes_by == "valuation"

    @property
    def says_loss_runs(self) -> bool:
        """Whether the date's heading does. Files named by year may just be each year's payments."""
        has_reserves = bool({"case_reserve", "incurred"} & self.plan.movements.columns.amounts.keys())
        return self.is_by_valuation and (has_reserves or not self.plan.dates_in_names)

    def dated(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with `date`, and with `time` only if some have one."""
        if days := self.plan.dates_in_names:
            rows = rows.with_columns(valuation=pl.lit(pl.Series(days)).gather(self.plan.movements.table.file_number()))
        if self.goes_by is None:
            self._choose(rows)
        if self.is_by_valuation and self.plan.needs.dated and "date" in rows.columns:
            rows = rows.rename({"date": PLACED_ON})
        if self.goes_by != "date":
            day = pl.col(self.goes_by) if self.goes_by else pl.lit(None, pl.Date)
            rows = rows.with_columns(date=day).drop("time", strict=False)
        has_times = "time" in rows.columns and rows["time"].max()
        return rows.drop("valuation", *([] if has_times else ["time"]), strict=False)

    def _choose(self, rows: pl.DataFrame) -> None:
        is_one_file, has_date = self.plan.claims is None, "date" in rows.columns
        if "valuation" in rows.columns and (_is_history_of_valuations(rows) or not (is_one_file or has_date)):
            self.goes_by = "valuation"
            return
        if is_one_file and "claim_id" in rows.columns:
            self.is_extract = not (has_date and _has_repeats(rows, ["claim_id", *covers_in(rows)]))
        elif is_one_file:
            self.is_extract = not (has_date and self.plan.is_for_triangle)
        choices = ["report_date", "loss_date"] if self.is_extract else ["date"]
        choices = ["date", "report_date", "valuation"] if self.plan.is_for_triangle else choices
        self.goes_by = next((name for name in choices if name in rows.columns), "")

    def tell(self, as_of: date | None) -> None:
        """Say so if a triangle's amounts are placed at the report."""
        if not self.plan.is_for_triangle or not self.plan.movements.table.plays(self.heading, "report_date"):
            return
        if self.goes_by == "report_date":
            note(f"Development runs to {self.heading}, as there is no payment date (--date names another column).")
        if self.plan.needed and as_of:
            warn(
                phrase(
                    "Amounts are placed at {heading} but stand as at the extraction, "
                    "so they may include later payments and revisions; a movements table avoids that hindsight.",
                    heading=self.heading,
                )
            )

    def add_dates(self, days: pl.Series) -> None:
        self.dates = distinct_days(pl.concat([self.dates, distinct_days(days)]))

    def default_as_of(self, rows: pl.DataFrame, claims: pl.DataFrame | None) -> date:
        """The last loss run; or else the last report, or the last date of all, as the workflow asks."""
        holder, moved = rows if claims is None else claims, distinct_days(rows["date"])
        days = distinct_days(holder["report_date" if "report_date" in holder.columns else "loss_date"])
        is_listed, source = not self.is_extract and (self.is_by_valuation or are_period_ends(moved)), "the claims"
        if is_listed or (not self.is_extract and self.plan.needs.default_as_of == "last date"):
            days, source = moved if is_listed else distinct_days(pl.concat([days, moved])), "the files"
        if days.is_empty():
            raise DataError(f"{self.plan.tables[0].table.name} has no report date.")
        last: date = days[-1]
        note(f"As of {last}, the last date in {source} (--as-of sets it).")
        if not is_listed and days.len() > _DATES_TO_TELL and (last - days[-2]).days > _LONE_DATE_DAYS:
            warn(phrase("That date stands alone, the one before being {day}; it may be mistyped.", day=days[-2]))
        return last


def rows_by_day(days: pl.Series) -> tuple[pl.Series, Array]:
    """The distinct dates, in order, and the number of rows on each."""
    numbers = days.drop_nulls().to_physical().to_numpy()
    first = int(numbers.min()) if numbers.size else 0
    counts = np.bincount(np.subtract(numbers, first, dtype=np.intp))
    seen = np.flatnonzero(counts)
    return pl.Series("date", seen + first, pl.Int32).cast(pl.Date), counts[seen]


def distinct_days(days: pl.Series) -> pl.Series:
    """The distinct dates, in order."""
    return rows_by_day(days)[0]


def are_period_ends(days: pl.Series) -> bool:
    """Whether distinct dates are those of monthly or rarer reporting, and not of day-to-day business."""
    is_end = ((days.dt.month_end() - days).dt.total_days() <= LAST_WORKING_DAY) | (days.dt.day() == 1)
    is_alone = (days.diff().dt.total_days() > LAST_WORKING_DAY + 1).fill_null(True)
    return days.len() > 1 and (is_end & is_alone).sum() >= _PERIOD_ENDS * days.len()


def _has_repeats(rows: pl.DataFrame, key: list[str]) -> bool:
    return any(has_repeats(look.select(key).drop_nulls(key[0])) for look in (rows.head(_FIRST_LOOK), rows))


def _is_history_of_valuations(rows: pl.DataFrame) -> bool:
    """Whether the valuation column dates a history of each claim, and not just the day of the export."""
    if "claim_id" not in rows.columns or rows["valuation"].min() == rows["valuation"].max():
        return False
    account = ["claim_id", *covers_in(rows)]
    if "date" not in rows.columns:
        return _has_repeats(rows, ["claim_id"])
    return _has_repeats(rows, account) and not _has_repeats(rows, [*account, "valuation"])
