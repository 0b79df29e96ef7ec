"""The columns that tables of losses share: finding them, checking them, and their names while they are worked on."""

from functools import lru_cache

import polars as pl

from perilkit.tables.reader import Table
from perilkit.tables.roles import role_key

# Working names, which cannot clash with a user's own columns.
DATE, RISK, SUM_INSURED = "__date__", "__risk__", "__sum_insured__"
MINUTE = "__minute__"  # since the start of the date, or of the year in a table with days and no dates
WEIGHT, RATE = "__weight__", "__rate__"
CATALOGUE = "__catalogue__"  # the model within which events are numbered
EVENT_KEY = "__event_key__"  # equal for the rows of one occurrence, where the event's label cannot tell
HAS_OWN_YEARS = "__has_own_years__"  # present under an hours clause, unless the years come from the dates
VIEW = "__view__"  # in a blend
LINE_PREMIUM = "ceded_premium_"  # with a line's name, the column of its ceded premium
MICROSECONDS_A_MINUTE, MINUTES_AN_HOUR, MINUTES_A_DAY = 60_000_000, 60, 1440
CALENDAR_YEARS = range(1000, 2300)
_key = lru_cache(maxsize=4096)(role_key)


def value_column(number: int) -> str:
    """Return the working name of a column of amounts, by its place among those asked for."""
    return f"__value{number}__"


def by_column(number: int) -> str:
    """Return the working name of a column of segments, by its place among those asked for."""
    return f"__by{number}__"


def first_found(table: Table, *roles: str) -> str | None:
    """Return the column that plays the first of these roles that the table has.

    A role that the user mapped comes before one that is only recognised.
    """
    for role in sorted(roles, key=lambda role: role not in table.options.columns):
        if table.find(role):
            return table.require(role)
    return None


def columns_called(table: Table, names: str) -> list[str]:
    """Return the columns that have one of these names, which commas separate, in the order of the names."""
    return [
        column
        for name in dict.fromkeys(map(_key, names.split(", ")))
        for column in table.columns
        if _key(column) == name
    ]


def column_called(table: Table, names: str) -> str | None:
    """Return the first of `columns_called`, if there is one."""
    return next(iter(columns_called(table, names)), None)


def is_identifier(column: str) -> bool:
    """Tell whether a column's name marks it as holding identifiers, as event_id does."""
    key = role_key(column)
    return key.endswith(("id", "code")) or key.startswith(("id", "code"))


def check_amounts(table: Table, frame: pl.DataFrame, column: str, name: str) -> None:
    """Stop at a blank or negative amount. `name` is the user's own for the column."""
    values = frame[column]
    if values.has_nulls() or (values < 0).any():
        bad = frame.filter(values.is_null() | (values < 0))
        table.refuse(bad, f"{name} is {{}}; give 0 or more, or remove the row", column)
