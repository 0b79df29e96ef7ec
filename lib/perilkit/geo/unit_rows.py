"""Loggers and data servers put each column's units in a row under its name."""

from dataclasses import replace

import polars as pl

from perilkit.errors import DataError
from perilkit.geo.measures import MEASURES
from perilkit.messages import note
from perilkit.tables.files import ROW, TypedFile
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table


class _Rest(TypedFile):
    """Some rows of a file, which keep their numbers."""

    def sample(self) -> pl.DataFrame:
        return super().sample().drop(ROW, strict=False)


def without_row_of_units(table: Table, column: str) -> tuple[Table, str | None]:
    """The table's readings, and the units of `column` if such a row gives them."""
    firsts = table.map_batches({"text": (column, Kind.RAW_TEXT)}, lambda batch: batch["text"][0])
    if not (units := next(filter(_is_unit, firsts), None)):
        return table, None
    frame, files = table.read({name: (name, Kind.RAW_TEXT) for name in table.columns}), []
    where = table.places(pl.col(ROW))
    for (name,), rows in frame.group_by(where["file"], maintain_order=True):
        if (own := rows[column][0]) != units:
            fault = f"the units change from {units} to {own}" if _is_unit(own) else "this file has no row of units"
            raise DataError(f"{table.place(rows[ROW][0])}: {fault}; read each kind of file alone.")
        files.append(_Rest(name, rows[1:].with_columns(where["row"]).lazy()))
    note(f"{table.place(frame[ROW][0])} gives the units: {column} is in {units}.")
    rest = Table(table.name, files, replace(table.options, keep_totals=True), table.sources)
    rest.roles_used = table.roles_used
    return rest, units


def _is_unit(text: str | None) -> bool:
    return any(each.knows(text) for each in MEASURES.values())
