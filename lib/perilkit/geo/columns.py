"""Finding columns under names too vague to be a role's everywhere."""

import polars as pl

from perilkit.tables.reader import Table
from perilkit.tables.roles import role_key


def column_named(table: Table, *names: str) -> str | None:
    """Return the first column with one of these very names, whatever its case and accents."""
    keys = {role_key(column): column for column in reversed(table.columns)}
    return next((keys[key] for key in map(role_key, names) if key in keys), None)


def chosen_column(table: Table, role: str) -> str | None:
    """Return the column that --col gives this role, if the table has it."""
    return table.find(role) if column_named(table, table.options.columns.get(role, "")) else None


def date_parts(table: Table) -> dict[str, str]:
    """Return the columns year, month and day, if the table has all three."""
    names = {"year": ("year", "annee", "an"), "month": ("month", "mois"), "day": ("day", "jour")}
    found = {part: name for part, spellings in names.items() if (name := column_named(table, *spellings))}
    return found if len(found) == len(names) else {}


def whole_dates(rows: pl.DataFrame) -> pl.Series:
    """Return the column day, with the year and the month before it where it is only the day of the month."""
    if "year" not in rows.columns or rows["day"].dtype.is_temporal():
        return rows["day"]
    year, month, day = (pl.col(part).cast(pl.String).str.strip_chars() for part in ("year", "month", "day"))
    whole = pl.format("{}-{}-{}", year, month.str.zfill(2), day.str.zfill(2))
    return rows.select(day=pl.when(day.str.len_chars() <= 2).then(whole).otherwise(day)).to_series()
