"""Columns that hold a claim's running balance, which must never be added up."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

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


def warn_of_tied_balances(database: "Database", table: Table, view: str, claim: str, value: str, column: str) -> None:
    ties = f"SELECT max({ROW}) AS place FROM {view} GROUP BY {claim}, date, time HAVING min({value}) != max({value})"
    first, count = database.fetch(f"SELECT min(place), count(*) FROM ({ties})").row(0)
    if count:
        warn(
            f"{table.place(first)}: a claim has several values of {column} at one date and time"
            f"{in_all(count, 'case')}; "
            "the last in the file is taken. If they are for separate covers, give each cover its own claim_id."
        )
