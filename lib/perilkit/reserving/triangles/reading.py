"""From whatever holds the user's triangles to cells: one table, a sheet of blocks, or a file for each measure."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from perilkit.book.units import keep_unit, with_units
from perilkit.errors import DataError, UsageError
from perilkit.messages import held_back
from perilkit.reserving.triangles.cells import UNNAMED, Cells, Layout, combined, with_measure
from perilkit.reserving.triangles.measures import CASE_RESERVE
from perilkit.reserving.triangles.triangle_table import is_triangle_table, read_triangle_table
from perilkit.reserving.triangles.user_table import read_user_table, refuse_missing_header
from perilkit.tables.formats.headers import REPEAT
from perilkit.tables.reader import Data, Table, as_table
from perilkit.tables.roles import ROLES

Triangles = Data | Mapping[str, Data]


def open_triangles(triangles: Triangles, cell_range: str | None) -> dict[str, Table]:
    """Open the tables by the name of their measure, which is "" for one that stands alone."""
    named = triangles if isinstance(triangles, Mapping) else {"": triangles}
    if not named:
        raise UsageError('no triangle is given; write {"paid": ..., "incurred": ...}.')
    tables = {name: as_table(data, " ".join(filter(None, ["the", name, "triangle"]))) for name, data in named.items()}
    if cell_range is None:
        return tables
    from perilkit.reserving.triangles.blocks import cropped

    return {name: cropped(table, cell_range) for name, table in tables.items()}


def read_cells(tables: Mapping[str, Table], layout: Layout, as_of: date | None) -> Cells:
    """Read the tables of `open_triangles` into cumulative cells, up to `as_of`."""
    if "" in tables:
        return _with_unit(_read_table(tables[""], layout, as_of), tables[""], layout)
    balances = replace(layout, incremental=False, blank_as_zero=False)
    parts = {
        name: _with_unit(_read_table(table, balances if name == CASE_RESERVE else layout, as_of), table, layout)
        for name, table in tables.items()
    }
    for name, cells in parts.items():
        if len(cells.measures) > 1:
            raise DataError(f"{tables[name].name} holds several measures, so it cannot be {name}; give it alone.")
    headings = [heading for cells in parts.values() for heading in cells.unit_headings]
    return replace(combined([with_measure(cells, name) for name, cells in parts.items()]), unit_headings=headings)


def _with_unit(cells: Cells, table: Table, layout: Layout) -> Cells:
    """Find the unit of the amounts in a measure's name, in its column's heading, or in a wide triangle's corner."""
    measures = cells.measures
    columns = [column for column in with_units(table.columns) if column not in layout.beside]
    roles = [measure for measure in measures if measure in ROLES]
    own = [name for name in columns if any(table.plays(name, role) and name == table.find(role) for role in roles)]
    headings = with_units([*measures, *own]) or [column for column in columns if column == table.columns[0]]
    for heading in headings:
        keep_unit(table, heading)
    return replace(cells, unit_headings=headings)


def _read_table(table: Table, layout: Layout, as_of: date | None) -> Cells:
    """Read a table as one long or wide triangle or, where it is not one, as blocks."""
    if is_triangle_table(table, layout):
        return read_triangle_table(table, layout, as_of)
    refuse_missing_header(table)
    if layout.development or layout.by or not table.text_files:
        return read_user_table(table, layout, as_of)
    if any(REPEAT in heading for heading in table.columns):
        cells = _read_blocks(table, layout, as_of)
        if cells and len(cells.measures) > 1 and UNNAMED not in cells.measures:
            return cells
    try:
        with held_back():
            return read_user_table(table, layout, as_of)
    except (DataError, UsageError):
        if cells := _read_blocks(table, layout, as_of):
            return cells
        raise


def _read_blocks(table: Table, layout: Layout, as_of: date | None) -> Cells | None:
    from perilkit.reserving.triangles.published import read_published

    return read_published(table, replace(layout, origin=None), as_of)
