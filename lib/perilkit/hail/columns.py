"""Finding columns under names too vague to be a role's everywhere, and checking their values."""

import polars as pl

from perilkit.geo.columns import column_named
from perilkit.messages import listed, note
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key


def find(table: Table, role: str, *others: str) -> str | None:
    """Return the column that plays a role, or else one with one of the other names."""
    return table.find(role) or column_named(table, *others)


def require(table: Table, role: str, *others: str) -> str:
    """Do as `find`, but stop if there is no such column."""
    if table.find(role) or not (found := column_named(table, *others)):
        return table.require(role)
    if name_key(found) != name_key(others[0]):
        note(f"{table.name}: column {found} is taken as {role}.")
    return found


def positions(codes: pl.Series, known: pl.Series) -> pl.Series:
    """Return each code's place among the distinct `known`, or null.

    Failing an exact match, 1 meets 01, and 2a meets 2A.
    """
    distinct = codes.drop_nulls().unique()
    text, places = distinct.cast(pl.String).str.strip_chars(), pl.int_range(known.len(), eager=True)
    if distinct.is_empty() or known.is_empty():
        return pl.repeat(None, codes.len(), dtype=pl.Int64, eager=True)
    found = text.replace_strict(known, places, default=None, return_dtype=pl.Int64)
    if found.has_nulls():
        loose = _loosely(known)
        if (is_clear := loose.is_unique() & loose.is_not_null()).any():
            found = found.fill_null(
                _loosely(text).replace_strict(
                    loose.filter(is_clear), places.filter(is_clear), default=None, return_dtype=pl.Int64
                )
            )
    return codes.replace_strict(distinct, found, default=None, return_dtype=pl.Int64)


def _loosely(codes: pl.Series) -> pl.Series:
    # Separators stay: cell 1_12 is not cell 11_2.
    is_plain = codes.str.contains(r"^[[:alnum:]]+$|^\d+\.0$")
    return normalised_key(codes, "ignore-zeros").zip_with(is_plain, codes)


def distinct_list(values: pl.Series) -> str:
    """List the distinct values, for a message."""
    return listed(values.drop_nulls().unique().sort())
