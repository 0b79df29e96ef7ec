"""Turning a column into numbers or dates, once its form is known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from perilkit.tables.forms import DATE_KINDS, NUMBER_KINDS, Kind, as_text, day_text, tidy_text, time_of_day, value_text
from perilkit.tables.options import DecimalMark
from perilkit.tables.values.numbers import LARGEST, plain_numbers, read_numbers


@dataclass(frozen=True)
class Form:
    """How one file writes a column: its kind, its decimal mark, and the date that each of its texts means."""

    kind: Kind
    decimal: DecimalMark = "point"
    dates: Mapping[str, date] = field(default_factory=dict)


def plain_dates(text: pl.Series) -> pl.Series | None:
    """Read ISO dates quickly. Return None if any value is something else."""
    if not _has_iso_length(text):
        return None
    days = text.str.to_date("%Y-%m-%d", strict=False, cache=False)
    return days if days.null_count() == text.null_count() else None


def are_plain_dates(text: pl.Series) -> bool:
    """Tell whether `plain_dates` can read these, by trying each distinct value once."""
    return _has_iso_length(text) and plain_dates(text.unique()) is not None


def _has_iso_length(text: pl.Series) -> bool:
    # Polars alone would take 21-03-04 for the year 21.
    return not (text.str.len_bytes() != len("2024-12-31")).any()


def from_own_type(column: pl.Series, kind: Kind) -> pl.Series | None:
    """Return the values if the file's own type is of the kind wanted, and None if they need a survey."""
    if kind is Kind.KEY and column.dtype.is_integer():
        return column
    if kind in (Kind.TEXT, Kind.KEY):
        return tidy_text(column)
    if kind is Kind.TIME:
        return _microseconds_into_the_day(column)
    if kind is Kind.RAW_TEXT:
        return as_text(column)
    if kind in NUMBER_KINDS and (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        values = column.cast(pl.Float64)
        if (values <= LARGEST).all() and (values >= -LARGEST).all():  # NaN is above every number
            return values
        values = values.fill_nan(None)
        return None if (values.abs() > LARGEST).any() else values
    if kind in DATE_KINDS and column.dtype in (pl.Date, pl.Datetime):
        return column if column.dtype == pl.Date else column.dt.date()
    return None


def convert(column: pl.Series, form: Form) -> pl.Series:
    """Convert a column that a survey has found to fit this form."""
    if form.kind is Kind.INFERRED:
        return column.fill_nan(None) if column.dtype.is_float() else column
    if form.kind in NUMBER_KINDS and column.dtype == pl.String:
        return _numbers(column, form)
    if form.kind is Kind.INTEGER and (column.dtype.is_integer() or column.dtype == pl.Null):
        return column.cast(pl.Int64)
    if form.kind is Kind.DATETIME and column.dtype.is_temporal():
        return column.cast(pl.Datetime("us"))
    if (values := from_own_type(column, form.kind)) is not None:
        return values
    if form.kind in NUMBER_KINDS:
        return _numbers(as_text(column), form)
    if column.dtype == pl.String and (values := plain_dates(column)) is not None:
        return values.cast(pl.Datetime("us")) if form.kind is Kind.DATETIME else values
    text = value_text(column)
    days = day_text(text).replace_strict(dict(form.dates), default=None, return_dtype=pl.Date)
    return days.cast(pl.Datetime("us")) + time_of_day(text) if form.kind is Kind.DATETIME else days


def _numbers(text: pl.Series, form: Form) -> pl.Series:
    values = plain_numbers(text) if form.decimal == "point" else None
    if values is None:
        values = read_numbers(value_text(text), form.decimal)
    return values.cast(pl.Int64) if form.kind is Kind.INTEGER else values


def _microseconds_into_the_day(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Datetime:
        return (column.dt.time().cast(pl.Int64) // 1000).fill_null(0)
    if column.dtype == pl.Date or not ((text := as_text(column)).str.len_bytes() > len("2024-12-31")).any():
        return pl.zeros(column.len(), pl.Int64, eager=True)
    return time_of_day(text).cast(pl.Int64)
