"""The groups by which a storm's loss is split: a column of the exposure, or the department of its French codes."""

import polars as pl

from perilkit.arrays import Integers
from perilkit.book.places import code_columns, department_of
from perilkit.errors import DataError
from perilkit.messages import note
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import number_groups
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_DEPARTMENT = ("department", "departement", "dept")


def key_column(table: Table, name: str) -> pl.Series:
    """Read the column that --by names, as text. A department that is not there comes from the postcode."""
    if name_key(name) in _DEPARTMENT and not table.find(name):
        if spelt := next(filter(None, map(table.find, _DEPARTMENT)), None):
            return table.read({name: (spelt, Kind.TEXT)})[name]
        codes = code_columns(table)
        if column := codes.get("commune") or next(iter(codes.values()), None):
            departments = department_of(table.read({name: (column, Kind.TEXT)})[name])
            if departments.null_count() == departments.len():
                raise DataError(f"{table.name}: {column} holds no French code, so it gives no {name}; add that column.")
            note(f"{table.name}: the {name} is taken from {column}.")
            return departments
    column = table.require(name, "--by")
    return table.read({column: (column, Kind.TEXT)})[column]


def number_rows(keys: pl.DataFrame, rows: int) -> tuple[Integers, pl.DataFrame]:
    """Return each row's group by these keys, and the keys of each group, sorted. With no keys there is one group."""
    levels = [key.drop_nulls().unique().sort() for key in keys]
    ranks = [
        key.cast(pl.Enum(each)).to_physical().cast(pl.Int64).fill_null(each.len()).to_numpy()
        for key, each in zip(keys, levels, strict=True)
    ]
    group, examples = number_groups(ranks, rows)
    return group, keys[examples] if keys.width else keys
