"""Dates and period labels as people write them. A column has few distinct dates, so each is parsed once."""

import calendar
import re
from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

from perilkit.errors import UsageError
from perilkit.tables.options import DateOrder, DayNumbers
from perilkit.tables.roles import plain

ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")
TIME_SUFFIX = r"(?i)[T :]\s*\d{1,2}[:h]\d{2}(:\d{2}([.,]\d+)?)?\s*([AP]M)?\s*(Z|UTC|[+-]\d{2}(:?\d{2})?)?$"
DATE_SHAPE = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}$|^\d{1,2}(er|st|nd|rd|th)?[-/ ]?\p{L}{3,9}\.?[-/ ]?\d{2,4}$|^\p{L}{3,9}\.? \d{1,2},? \d{4}$"  # noqa: E501

_MONTH_NAMES = (
    "january janvier janv jan",
    "february fevrier fevr fev feb",
    "march mars mar",
    "april avril avr apr",
    "may mai",
    "june juin jun",
    "july juillet juil jul",
    "august aout aou aug",
    "september septembre sept sep",
    "october octobre oct",
    "november novembre nov",
    "december decembre dec",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(
    r"^((mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun|(lun|mar|mercre|jeu|vendre|same)di|dimanche)\b"
)
EPOCHS: dict[DayNumbers, date] = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1)}
# Smaller numbers would pass for years.
_DAY_NUMBER: dict[DayNumbers, str] = {"excel": r"([1-7]\d{4})([.,]\d+)?", "sas": r"([1-7]\d{4}|[3-9]\d{3})([.,]\d+)?"}
_YEAR = r"(19\d\d|2[01]\d\d)"


class Period(NamedTuple):
    """A day, week, month, quarter, half-year or year, by its first and last days."""

    start: date
    end: date
    months: int = 0  # 0 for a day or a week


Readings = Mapping[DateOrder, Period]


def month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


def day_number(text: str, day_numbers: DayNumbers = "excel") -> int | None:
    """Return the count of days in a text such as 44279, or None if it is no such count."""
    match = re.fullmatch(_DAY_NUMBER[day_numbers], text)
    return int(match[1]) if match else None


def readings(text: str, day_numbers: DayNumbers = "excel") -> Readings:
    """Return what a text means under each order of day, month and year; nothing if it is no date."""
    text = plain(text).strip()
    if number := day_number(text, day_numbers):
        day = EPOCHS[day_numbers] + timedelta(number)
        return dict.fromkeys(ORDERS, Period(day, day))
    if match := re.fullmatch(r"(\d{1,2})([-/. ])(\d{1,2})\2(\d{4}|\d{2})", text):
        return _by_order(match[1], match[3], match[4], year_may_lead=match[2] == "-" and len(match[4]) == 2)
    if re.fullmatch(r"\d{3,4}" + _YEAR, text):
        return _by_order(text[:-6], text[-6:-4], text[-4:], year_may_lead=False)
    try:
        period = _numeric(text) or _labelled(text) or _month_named(text)
    except ValueError:
        return {}
    return dict.fromkeys(ORDERS, period) if period else {}


def parse_option_period(option: str, text: str, order: DateOrder | None = None) -> Period:
    """Read a date or period that was typed as an option. `order` settles one that could be read in two ways."""
    found = readings(text)
    if order and order in found:
        found = {order: found[order]}
    if len(set(found.values())) != 1:
        fault = (
            "could be day first or month first"
            if found
            else "needs --year-end"
            if text.startswith("FY")
            else "is not a date"
        )
        raise UsageError(f"{option} {text} {fault}; write it as 2024-12-31.")
    period = next(iter(found.values()))
    if not 1800 <= period.end.year <= 2200:
        raise UsageError(f"{option} {text} is not a plausible date.")
    return period


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _day(year: int, month: int, day: int) -> Period:
    return Period(date(year, month, day), date(year, month, day))


def _months(year: int, first: int, count: int) -> Period:
    return Period(date(year, first, 1), month_end(year, first + count - 1), count)


def _by_order(first: str, second: str, third: str, *, year_may_lead: bool) -> Readings:
    parts = [(third, second, first), (third, first, second)] + [(first, second, third)] * year_may_lead
    found = {}
    for order, (year, month, day) in zip(ORDERS, parts, strict=False):
        try:
            found[order] = _day(_full_year(year), int(month), int(day))
        except ValueError:
            continue
    return found


def _numeric(text: str) -> Period | None:
    if match := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})", text) or re.fullmatch(
        rf"({_YEAR[1:-1]}|[29]999(?=1231))(\d\d)(\d\d)(?:\d{{6}})?",
        text,  # 99991231 is an open end
    ):
        return _day(int(match[1]), int(match[2]), int(match[3]))
    if match := re.fullmatch(_YEAR + r"([.,]0+)?", text):
        return _months(int(match[1]), 1, 12)
    if match := re.fullmatch(_YEAR + r"[-/m]?(\d\d)", text):
        return _months(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d{1,2})[-/]" + _YEAR, text):
        return _months(int(match[2]), int(match[1]), 1)
    return None


def _labelled(text: str) -> Period | None:
    """Read 2021Q1, T1 2021, 2021H2, 2021-S2 (semestre) and 2021-W05."""
    if match := re.fullmatch(_YEAR + r"-?w(\d{1,2})", text):
        monday = date.fromisocalendar(int(match[1]), int(match[2]), 1)
        return Period(monday, monday + timedelta(6))
    if match := re.fullmatch(_YEAR + r"[- ]?([qths])(\d)", text):
        year, letter, number = match.groups()
    elif match := re.fullmatch(r"([qths])(\d)[-/ ]?" + _YEAR, text):
        letter, number, year = match.groups()
    else:
        return None
    length = 3 if letter in "qt" else 6
    return _months(int(year), (int(number) - 1) * length + 1, length)


def _month_named(text: str) -> Period | None:
    text = re.sub(r"(?<=\d)(er|st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    names, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(names) != 1 or names[0] not in MONTHS or len(numbers) not in (1, 2):
        return None
    if len(numbers[0]) == 4:
        numbers.reverse()
    if len(numbers[-1]) not in (2, 4) or (len(numbers) == 2 and len(numbers[0]) > 2):
        return None
    year, month = _full_year(numbers[-1]), MONTHS[names[0]]
    if len(numbers) == 2:
        return _day(year, month, int(numbers[0]))
    # "4 mars" or "04-Mar" is a day without its year, not March 2004.
    return None if text.strip()[0].isdigit() and len(numbers[0]) == 2 else _months(year, month, 1)
