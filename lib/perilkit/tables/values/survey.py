"""Gathering what all of a column's values show of the way that it writes numbers and dates."""

from dataclasses import dataclass, field

import polars as pl

from perilkit.messages import phrase
from perilkit.tables import dates
from perilkit.tables.files import File
from perilkit.tables.forms import (
    DATE_KINDS,
    NUMBER_KINDS,
    Kind,
    all_bytes,
    as_text,
    day_text,
    time_of_day,
    value_text,
)
from perilkit.tables.options import DateOrder, DayNumbers, DecimalMark
from perilkit.tables.roles import names_a_code, names_a_date
from perilkit.tables.values.conversion import are_plain_dates, from_own_type
from perilkit.tables.values.numbers import currencies_in, marks_shown, number_readings, plain_numbers

_FIRST_VALUES = 100
_CODE_SHAPE = r"^0\d|^\d{16,}$|^\+\d{9,}$|^\d+E\d+$"
_ZONED = r":\d\d(\.\d+)?\s*(Z|UTC|[+-]\d\d(:?\d\d)?)$"


@dataclass
class Example:
    """The first value of some sort, and how many there are."""

    row: int = 0
    value: str = ""
    count: int = 0

    def add(self, text: pl.Series, rows: pl.Series, chosen: pl.Series) -> None:
        places = chosen.arg_true()
        if places.len() and not self.count:
            self.row, self.value = rows[places[0]], text[places[0]]
        self.count += places.len()


@dataclass
class Survey:
    """What one column of one file has shown."""

    file: File
    column: str
    kind: Kind
    day_numbers: DayNumbers = "excel"
    filled: int = 0
    may_be_number: bool = field(init=False)
    may_be_date: bool = field(init=False)
    is_whole: bool = True
    has_times: bool = False
    marks: set[DecimalMark] = field(default_factory=set)
    currencies: set[str] = field(default_factory=set)
    two_way_number: Example = field(default_factory=Example)  # such as 1,234
    not_number: Example = field(default_factory=Example)
    not_date: Example = field(default_factory=Example)
    days: dict[str, tuple[int, dates.Readings]] = field(default_factory=dict)  # by text: first row and meanings

    def __post_init__(self) -> None:
        is_open = self.kind is Kind.INFERRED and self.file.schema[self.column] == pl.String
        # In a typed file, digits stored as text were meant as text.
        self.may_be_number = self.kind in NUMBER_KINDS or (
            is_open and self.file.delimiter is not None and not names_a_code(self.column)
        )
        self.may_be_date = self.kind in DATE_KINDS or (is_open and not names_a_code(self.column))

    def observe(self, column: pl.Series, rows: pl.Series) -> None:
        """Take in one batch of the column's values, with their row numbers."""
        column = column.alias("")
        if not (self.may_be_number or self.may_be_date) or from_own_type(column, self.kind) is not None:
            return
        if self.kind is Kind.INFERRED and not self.may_be_number and len(column) > _FIRST_VALUES:
            # One value that is no date settles it, and the first few nearly always have one.
            trial = Survey(self.file, self.column, self.kind, self.day_numbers)
            trial.observe(column.head(_FIRST_VALUES), rows.head(_FIRST_VALUES))
            if not trial.may_be_date:
                self.may_be_date, self.filled = False, self.filled + trial.filled
                return
        text = as_text(column)
        numbers = plain_numbers(text) if self.may_be_number else None
        are_dates = self.may_be_date and are_plain_dates(text)
        if numbers is None and not are_dates:
            text = value_text(text)
        if text.null_count() == text.len():
            return
        self.filled += text.len() - text.null_count()
        if self.may_be_number:
            self._observe_numbers(text, rows, numbers)
        if self.may_be_date and not are_dates:
            self._observe_dates(text, rows)

    def _observe_numbers(self, text: pl.Series, rows: pl.Series, plain: pl.Series | None) -> None:
        if self.kind is Kind.INFERRED:
            has_no_number = (
                plain is None
                and number_readings(text.drop_nulls().head(50))
                .select(pl.coalesce("point", "comma").is_null().all())
                .item()
            )
            if has_no_number or text.str.contains(_CODE_SHAPE).any():
                self.may_be_number = False
                return
        if plain is not None:
            self._observe_plain_numbers(text, rows, plain)
            return
        readings = number_readings(text)
        self.is_whole &= not text.str.normalize("NFKC").str.contains(r"[.,]|\d[eE]-?\d|\d{16}").any()
        self.marks |= marks_shown(readings)
        self.currencies |= currencies_in(text)
        self.two_way_number.add(text, rows, readings["point"] != readings["comma"])
        self.not_number.add(text, rows, text.is_not_null() & readings["point"].is_null() & readings["comma"].is_null())

    def _observe_plain_numbers(self, text: pl.Series, rows: pl.Series, numbers: pl.Series) -> None:
        if b"." not in (written := all_bytes(text)):
            self.is_whole &= bool(((numbers == numbers.floor()) & (numbers.abs() < 2**53)).all())
            return
        self.is_whole = False
        is_two_way = text.str.contains(r"^[+-]?[1-9]\d{0,2}\.\d{3}$")
        self.two_way_number.add(text, rows, is_two_way)
        if written.count(b".") > is_two_way.sum():  # a number has one point at most
            self.marks.add("point")

    def _observe_dates(self, text: pl.Series, rows: pl.Series) -> None:
        if self.kind is Kind.INFERRED and not self._look_like_dates(text.drop_nulls()):
            self.may_be_date = False
            return
        days = day_text(text)
        if self.kind is Kind.INFERRED and not self.has_times and not days.equals(text):
            self.has_times = bool((time_of_day(text).cast(pl.Int64) != 0).any())
        firsts = pl.DataFrame({"day": days, "row": rows}).drop_nulls().unique("day", keep="first", maintain_order=True)
        unread = []
        for day, row in firsts.iter_rows():
            found = self.days[day][1] if day in self.days else dates.readings(day, self.day_numbers)
            is_period = any(period.start != period.end for period in found.values())
            if found and (not is_period or self.kind in (Kind.PERIOD_START, Kind.PERIOD_END)):
                self.days.setdefault(day, (row, found))
            else:
                unread.append(day)
        self.not_date.add(text, rows, days.is_in(unread))
        if unread and self.kind is Kind.INFERRED:
            self.may_be_date = False

    def _look_like_dates(self, text: pl.Series) -> bool:
        # Bare digits are dates only under a heading that says so.
        digits = "4,5" if self.day_numbers == "sas" else "5"
        shape = dates.DATE_SHAPE + (rf"|^\d{{{digits}}}([.,]\d+)?$|^\d{{7,8}}$" if names_a_date(self.column) else "")
        return all(day_text(part).str.contains(shape).all() for part in (text.head(20), text)) and not (
            text.str.contains(_ZONED).any()
        )

    def place(self, row: int) -> str:
        return phrase("{name}, row {row}, column {column}", name=self.file.name, row=row, column=self.column)

    def numbered_days(self) -> dict[int, int]:
        """Return the first row of each date that is a bare count of days."""
        numbers = ((dates.day_number(text, self.day_numbers), row) for text, (row, _) in self.days.items())
        return {number: row for number, row in numbers if number}

    def orders(self) -> set[DateOrder]:
        """Return the orders of day, month and year that fit every date."""
        return set(dates.ORDERS).intersection(*(found for _, found in self.days.values()))

    def longest_period(self) -> int:
        """Return the length in days of the longest period that a value names."""
        return max(((p.end - p.start).days + 1 for _, found in self.days.values() for p in found.values()), default=1)


def sampled_surveys(file: File) -> list[Survey]:
    """Survey the first rows of every column, as evidence of how the file writes numbers and dates."""
    sample = file.sample()
    surveys = [Survey(file, name, Kind.INFERRED) for name in sample.columns]
    for survey in surveys:
        survey.observe(sample[survey.column], pl.int_range(sample.height, eager=True))
    return surveys
