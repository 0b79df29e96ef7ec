"""Reading triangles as they are published and kept: blocks on a sheet, origins across, S.19.01 and Schedule P.

Each block is rewritten as a plain wide triangle, row for row so that messages still point into the file.
"""

import re
from dataclasses import replace
from datetime import date

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, muted, note, phrase, quoted, warn
from perilkit.reserving.triangles.blocks import Block, age_of, find_blocks, is_unobserved, period_of
from perilkit.reserving.triangles.cells import UNNAMED, Cells, Layout, combined, with_incurred, with_measure
from perilkit.reserving.triangles.labels import years_back
from perilkit.reserving.triangles.measures import CASE_RESERVE, INCURRED, PAID, standard_measure
from perilkit.reserving.triangles.user_table import read_user_table
from perilkit.tables.files import ROW
from perilkit.tables.formats.delimited import DelimitedFile
from perilkit.tables.formats.headers import Row
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

_MOST_BYTES = 5_000_000  # a larger file is no sheet of triangles
# The first columns of S.19.01's gross triangles. Its payments are increments.
_TEMPLATE_MEASURES = {"C0010": PAID, "C0200": "best estimate", "C0400": CASE_RESERVE}
_SAYS_INCREMENTS = re.compile(r"non[- ]?cumul|increment|decumul")
_SAYS_LOSS_RATIOS = re.compile(r"loss ratio|\bs/p\b")
_SAYS_FACTORS = re.compile(r"\bratios?\b|factors?\b|facteur|coeff|cadence|age.to.age")
_SAYS_PREMIUM = re.compile(r"premium|prime")
_ZERO = re.compile(r"(0+([.,]0+)?|-)?")


def read_published(table: Table, layout: Layout, as_of: date | None) -> Cells | None:
    """Read each block as a measure. Return None if the table has no block, or is just one plain triangle."""
    if any(source.path.stat().st_size > _MOST_BYTES for source in table.sources):
        return None
    sheets = {file: file.cells() for file in table.text_files}
    found = [(file, block) for file, cells in sheets.items() for block in find_blocks(file.name, cells)]
    if all(_is_plain(sheets[file], block) for file, block in found) and len(found) <= len(sheets):
        return None
    for file, block in found:
        if _holds_factors(block):
            note(f"{file.name}, cells {block.place}: {quoted(block.title)} holds no amounts, and was left out.")
    found = [(file, block) for file, block in found if not _holds_factors(block)]
    named = dict(zip(_measure_names(found), found, strict=True))
    can_add = {PAID, CASE_RESERVE} <= named.keys() and INCURRED not in named
    if missing := [name for name in layout.values if name not in named and not (can_add and name == INCURRED)]:
        raise DataError(f"{table.name} has no block {quoted(missing[0])}; --value takes {listed(named)}.")
    wanted = list(layout.values) or [INCURRED if can_add and name == CASE_RESERVE else name for name in named]
    adds = can_add and INCURRED in wanted
    parts = [
        with_measure(_read_block(table, file, sheets[file], block, name, layout, as_of), name)
        for name, (file, block) in named.items()
        if name in wanted or (adds and name in (PAID, CASE_RESERVE))
    ]
    if not parts:
        return None
    cells = with_incurred(combined(parts), PAID, CASE_RESERVE) if adds else combined(parts)
    return replace(cells, frame=cells.frame.filter(pl.col(cells.keys[-1]).is_in(wanted)))


def _holds_factors(block: Block) -> bool:
    return bool(_SAYS_FACTORS.search(plain(block.title)) and not _SAYS_LOSS_RATIOS.search(plain(block.title)))


def _has_origins_across(cells: list[Row], block: Block) -> bool:
    """Tell whether ages run down, or valuations do: each row then has amounts only under periods up to its own."""
    across = {column: period_of(cells[block.header][column]) or 0 for column in block.columns}
    down = {row: period_of(cells[row][block.label_column]) for row in block.rows}
    if not all(across.values()):
        return False
    gaps = [
        (down[row] or 0) - across[column]
        for row in block.rows
        for column in block.columns
        if not (_ZERO.fullmatch(cells[row][column]) or is_unobserved(cells[row][column]))
    ]
    return None in down.values() or (min(gaps, default=0) >= 0 and any(gaps))


def _is_plain(cells: list[Row], block: Block) -> bool:
    """Tell whether a block is an ordinary wide triangle with nothing else below it, so that a fault in it is real."""
    below = cells[block.rows[-1] + 1 :]
    return not (
        block.template_code
        or block.prior_rows
        or years_back(cells[block.rows[0]][block.label_column]) is not None
        or _has_origins_across(cells, block)
        or any(is_unobserved(cells[row][column]) for row in block.rows for column in block.columns)
        or (below and not any(below[0]) and any(map(any, below)))
    )


def _measure_names(found: list[tuple[DelimitedFile, Block]]) -> list[str]:
    """Name each block paid, incurred or case_reserve if that tells it from the rest; else by its title or place."""
    files = {file for file, _ in found}
    titles = [block.title or (UNNAMED if len(found) == 1 else block.place) for _, block in found]
    short = [
        _TEMPLATE_MEASURES.get(block.template_code)
        or standard_measure(block.title)
        or (standard_measure(file.name.rpartition("/")[2]) if len(files) > 1 else None)
        or title
        for (file, block), title in zip(found, titles, strict=True)
    ]
    names = [name if short.count(name) == 1 else title for name, title in zip(short, titles, strict=True)]
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def _read_block(
    table: Table, file: DelimitedFile, cells: list[Row], block: Block, name: str, layout: Layout, as_of: date | None
) -> Cells:
    title = plain(block.title)
    says_increments = _SAYS_INCREMENTS.search(title) or _TEMPLATE_MEASURES.get(block.template_code) == PAID
    is_balance = name in (CASE_RESERVE, "best estimate") or "cumul" in title
    is_incremental = bool(says_increments) or (layout.incremental and not is_balance)
    note(f"{file.name}, cells {block.place}: read as {name}, {'increments' if is_incremental else 'amounts to date'}.")
    if block.prior_rows:
        warn(
            phrase(
                "{name}, row {row}: the prior years have no one age, and get no reserve here.",
                name=file.name,
                row=block.prior_rows[0] + 1,
            )
        )

    def as_table(rows: list[Row]) -> Table:
        above: list[Row] = [[] for _ in range(block.rows[0] - 1)]
        options = replace(table.options, header_row=None, keep_totals=True)
        with muted():
            return Table(file.name, [file.with_cells(above + rows, options, header=len(above))], options)

    plain_layout = replace(
        layout, values=(), incremental=is_incremental, blank_as_zero=layout.blank_as_zero and is_incremental
    )
    read = read_user_table(as_table(_wide_rows(cells, block)), plain_layout, as_of)
    if not _SAYS_LOSS_RATIOS.search(title):
        return read
    if (column := _premium_column(cells, block)) is None:
        warn(
            phrase(
                "{name}, cells {cells}: loss ratios with no premium beside them, so results are ratios too.",
                name=file.name,
                cells=block.place,
            )
        )
        return read
    note(f"{file.name}, cells {block.place}: the loss ratios are multiplied by the premium beside them.")
    rows = [["origin", "premium"], *([cells[row][block.label_column], cells[row][column]] for row in block.rows)]
    premiums = as_table(rows).read({"origin": ("origin", Kind.TEXT), "premium": ("premium", Kind.NUMBER)}).drop(ROW)
    frame = read.frame.join(premiums, on="origin", how="left", maintain_order="left")
    return replace(read, frame=frame.with_columns(pl.col("amount") * pl.col("premium")).drop("premium"))


def _premium_column(cells: list[Row], block: Block) -> int | None:
    headings = cells[max(block.header - 2, 0) : block.header + 1]
    between = range(block.label_column + 1, block.columns[0])
    return next((at for at in between if any(_SAYS_PREMIUM.search(plain(row[at])) for row in headings)), None)


def _wide_rows(cells: list[Row], block: Block) -> list[Row]:
    """Return the block as a header and a row an origin, with the cells that are not observed left empty."""
    rows = [
        [cells[row][column] for column in (block.label_column, *block.columns)] for row in (block.header, *block.rows)
    ]
    if _has_origins_across(cells, block):
        rows = [list(column) for column in zip(*rows, strict=True)]
    (_, *labels), *body = rows
    ages = [age_of(label) for label in labels]
    body = [[origin, *("" if is_unobserved(cell) else cell for cell in amounts)] for origin, *amounts in body]
    if None not in ages:
        labels, body = [str(age) for age in ages], _without_future_zeros(body)
    return [["origin", *labels], *body]


def _without_future_zeros(body: list[Row]) -> list[Row]:
    """Empty the lower half of a square if it holds nothing but zeros."""
    known = [len(body) - number + 1 for number in range(len(body))]
    if len(body[0]) > known[0] or not all(
        _ZERO.fullmatch(cell) for row, count in zip(body, known, strict=True) for cell in row[count:]
    ):
        return body
    return [row[:count] + [""] * len(row[count:]) for row, count in zip(body, known, strict=True)]
