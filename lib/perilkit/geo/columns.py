"""Finding a column under a name too vague to be a role's everywhere."""

from perilkit.tables.reader import Table
from perilkit.tables.roles import role_key


def column_named(table: Table, *names: str) -> str | None:
    """Return the first column with one of these very names, whatever its case and accents."""
    keys = {role_key(column): column for column in reversed(table.columns)}
    return next((keys[key] for key in map(role_key, names) if key in keys), None)
