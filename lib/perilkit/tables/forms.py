"""The kinds of value that a column can be read as, and the text of its cells."""

from enum import Enum, auto

import numpy as np
import polars as pl

from perilkit.tables.dates import TIME_SUFFIX

# Polars finds numpy when it is first given an array, and fails if two threads give it their first at the same moment.
pl.Series(np.zeros(0))

# "NA" and "-" can be real codes, so only a column of numbers or dates reads them as blank.
_BLANK_TEXT = ["", "#N/A", "N/A", "n/a", "NULL", "null", "NaN", "nan", "<NA>", "\\N"]
_BLANK_VALUE = [*{mark.lower() for mark in _BLANK_TEXT}, "na", "n.a.", "none", "nat", "-", "–", "—", "--", ".", "?"]
_BLANK_VALUE += ["nd", "n/d", "n.d.", "nc", "n.c.", "nr", "néant", "0000-00-00", "00/00/0000"]
_ACCOUNTING_NIL = r"^[€$£\s]*[-–][€$£\s]*$"


class Kind(Enum):
    """What a caller asks a column to be read as."""

    TEXT = auto()
    RAW_TEXT = auto()  # for a caller that will group the rows, then apply tidy_text to the few that remain
    KEY = auto()  # text, or integers where the file stores them so, which are quicker to match
    NUMBER = auto()
    INTEGER = auto()
    DATE = auto()
    DATE_OF_INSTANT = auto()  # as DATE, for a caller that reads the time of day too, so that 23:00 UTC is no slip
    DATETIME = auto()
    TIME = auto()  # microseconds since midnight, 0 where there is none
    PERIOD_START = auto()  # a date, or the first day of a month, quarter or year
    PERIOD_END = auto()
    INFERRED = auto()  # numbers, dates or text, according to all of the values
    CARRIED = auto()  # inferred where that is safe, and otherwise left as text


NUMBER_KINDS = (Kind.NUMBER, Kind.INTEGER)
DATE_KINDS = (Kind.DATE, Kind.DATE_OF_INSTANT, Kind.DATETIME, Kind.PERIOD_START, Kind.PERIOD_END)


def as_text(column: pl.Series) -> pl.Series:
    """Return any column as text, with whole floats written as the codes that they usually are."""
    # Polars takes a name such as ^a$ for a pattern, even in a series.
    return _as_text(column.alias("")).alias(column.name)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype == pl.Decimal:
        return column.cast(pl.String).str.replace(r"\.0+$", "")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.Series(column.name, [None if value is None else str(value) for value in column.to_list()], pl.String)
    return column.cast(pl.String)


def all_bytes(text: pl.Series, separator: str = "") -> bytes:
    """Return the cells that are not null as one run of UTF-8, which is quicker to search than each of them."""
    return text.str.join(separator).cast(pl.Binary).item() or b""


def _has_spaces_or_accents(text: pl.Series) -> bool:
    """Tell whether any byte is outside printable ASCII. One look at all of them is quicker than a pattern."""
    letters = np.frombuffer(all_bytes(text) or b"!", np.uint8)
    return bool(letters.min() < ord("!") or letters.max() > ord("~"))


def tidy_text(column: pl.Series) -> pl.Series:
    """Return a column as trimmed text, with marks such as N/A as null."""
    text = as_text(column)
    if _has_spaces_or_accents(text):
        text = text.str.strip_chars().str.strip_chars("\0").str.normalize("NFC")
    is_blank = text.is_in(_BLANK_TEXT).fill_null(False)
    return text.set(is_blank, None) if is_blank.any() else text


def value_text(column: pl.Series) -> pl.Series:
    """Return the trimmed text of a column of numbers or dates, with the marks of a missing value as null."""
    text = as_text(column).str.strip_chars()
    return text.set(
        (text.str.to_lowercase().is_in(_BLANK_VALUE) | text.str.contains(_ACCOUNTING_NIL)).fill_null(False), None
    )


def day_text(text: pl.Series) -> pl.Series:
    """Return dates without their time of day."""
    return text.str.replace(TIME_SUFFIX, "").str.strip_chars()


def time_of_day(text: pl.Series) -> pl.Series:
    """Return the time written after each date, as a duration since midnight; zero where there is none."""
    parts = text.str.extract_groups(
        r"(?i)[T :]\s*(\d{1,2})[:h](\d{2})(?::(\d{2}(?:\.\d+)?))?\s*([AP]M)?"
    ).struct.unnest()
    hour, minute, second = (pl.col(name).cast(pl.Float64).fill_null(0) for name in "123")
    half = pl.col("4").str.to_uppercase()
    hour = pl.when(half == "PM").then(hour % 12 + 12).when(half == "AM").then(hour % 12).otherwise(hour)
    microseconds = ((hour * 3600 + minute * 60 + second) * 1e6).round().cast(pl.Int64)
    return parts.select(microseconds.cast(pl.Duration("us"))).to_series()
