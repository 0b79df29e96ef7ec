"""Columns that hold a claim's running balance, which must never be added up."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from perilkit.errors import UsageError
from perilkit.messages import in_all, note, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

if TYPE_CHECKING:
    from perilkit.tables.database import Database


def balance_columns(table: Table, columns: Sequence[str], declared: Sequence[str]) -> set[str]:
    """Which of the columns are balances: those declared, and a case reserve."""
    named = {table.require(name, "--balances") for name in declared}
    if unused := named - set(columns):
        raise UsageError(f"--balances names {min(unused)}, which is not among the amounts; add it to --value.")
    for column in set(columns) - named:
        if table.plays(column, "incurred") and table.find("claim_id") and table.find("date"):
            note(f"{column} is added up row by row; if it is a claim's running total, name it in --balances.")
    return named | {column for column in columns if table.plays(column, "case_reserve")}


def order_of_ties(database: "Database", table: Table, view: str, claim: str, value: str, column: str) -> int:
    """What to multiply ROW by, so that the latest of a claim's balances at one date and time comes last.

    An export that lists the newest day first lists that day's last movement first too.
    """
    ties = f"SELECT max({ROW}) AS place FROM {view} GROUP BY {claim}, date, time HAVING min({value}) != max({value})"
    first, count = database.fetch(f"SELECT min(place), count(*) FROM ({ties})").row(0)
    if not count:
        return 1
    for within in (f"PARTITION BY {claim}", ""):
        steps = f"SELECT date - lag(date) OVER ({within} ORDER BY {ROW}) AS step FROM {view}"
        counts = f"SELECT count(*) FILTER (step < 0) AS back, count(*) FILTER (step > 0) AS forth FROM ({steps})"
        back, forth = database.fetch(counts).row(0)
        if back or forth:
            break
    is_backwards = back > 2 * forth
    warn(
        f"{table.place(first)}: a claim has several values of {column} at one date and time{in_all(count, 'case')}; "
        f"the {'first is taken, as the file runs newest first' if is_backwards else 'last in the file is taken'}. "
        "If they are for separate covers, give each cover its own claim_id."
    )
    return -1 if is_backwards else 1


def in_booking_order(movements: pl.DataFrame, table: Table, role: str) -> pl.DataFrame:
    """Sorted by claim, date and time, then by the same rule. `role` is the column of balances."""
    movements = movements.sort("claim", "date", "time", ROW)
    is_tied = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in ("claim", "date", "time"))
    given = movements.select("claim", "date", "time", role, ROW).drop_nulls(role)
    if given.filter(is_tied, pl.col(role) != pl.col(role).shift()).is_empty():
        return movements
    from perilkit.tables.database import open_database

    with open_database() as database:
        database.hold("booked", movements.select(given.columns))
        sign = order_of_ties(database, table, "booked", "claim", role, table.require(role))
    return movements.sort("claim", "date", "time", sign * pl.col(ROW))
