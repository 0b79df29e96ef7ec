"""Finding the columns of lines that were aligned with tabs, with spaces, or on a PDF page."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, takewhile

from perilkit.adjusting.reader.formats.page_layout.boxes import SectionHeading, is_aligned
from perilkit.adjusting.reader.text.document import Cell, Row
from perilkit.adjusting.reader.text.values import money_in, read_value

_FIGURE_ENDS = "0123456789€%"
_LONGEST_CELL = 90
_RATE_AT_END = re.compile(r"(?<= )\d{1,3}([.,]\d+)? ?%$")
_UNFINISHED = re.compile(r"(?:,| (?:d[eu]|des|l[ea]|les|et|en|à|aux?|sur|avec|pour|of|and|to|in|with|for|the|&|\+))$")
_LONGEST_SPLIT = 200  # characters of a cell that may end with several figures
_LONGEST_HEADING = 50  # characters
_LONGEST_UPPER_HEADING = 30  # characters
_HEADING_ROWS = 3  # how far above the figures headings are looked for
_FOOT_ROWS, _COMPARED_ROWS = 8, 40  # below and above, that tell whether another table begins


def aligned_runs(rows: list[Row]) -> Iterator[tuple[bool, list[Row]]]:
    """Split rows into runs, each with whether it is a grid, whose cells' columns are numbered, or plain text.

    In a grid, `is_measured` stays on the rows whose columns could only be guessed.
    """
    rows = _with_labels_whole([_with_figures_apart(row) for row in rows])
    done = 0
    for start, end in _grid_spans(rows):
        if rows[done:start]:
            yield False, rows[done:start]
        yield True, _on_grid(rows[start:end])
        done = end
    if rows[done:]:
        yield False, rows[done:]


def _is_on_page(row: Row) -> bool:
    """Whether a row is from a PDF or a scan, where nothing says that one table ends and another begins."""
    return row.place.startswith("page")


def _with_labels_whole(rows: list[Row]) -> list[Row]:
    """Join the lines of a label or of a description that a page wraps within a table's narrow column."""
    joined: list[Row] = []
    figures_start = 0.0  # on the latest line that has any
    for row in rows:
        if not _is_on_page(row):
            return rows
        if has_figures := _has_figures(row):
            figures_start = next((cell.left for cell in row.cells[1:] if read_value(cell.text)), 0)
        first = row.cells[0]
        before = joined[-1].cells[0] if joined and len(joined[-1].cells) == 1 else None
        if (
            before
            and before.right < figures_start
            and abs(before.left - first.left) < 1
            and before.text[-1] not in ".:"
        ):
            is_rest = len(row.cells) == 1 and first.text[0].islower() and first.right < figures_start
            if is_rest or (has_figures and _UNFINISHED.search(before.text)):
                whole = Cell(f"{before.text} {first.text}", before.left, max(before.right, first.right))
                joined[-1] = replace(row, cells=[whole, *row.cells[1:]])
                continue
        joined.append(row)
    return joined


def _with_figures_apart(row: Row) -> Row:
    """Split amounts that only a space parts, and rejoin a currency sign that a gap parts from its amount."""
    if len(row.cells) == 1 and row.cells[0].text[-1] not in _FIGURE_ENDS:
        return row
    cells: list[Cell] = []
    for cell in row.cells:
        if cells and cell.text.lower() in ("€", "eur", "euros", "%", "ht", "ttc") and read_value(cells[-1].text):
            cells[-1] = replace(cells[-1], text=f"{cells[-1].text} {cell.text}")
        elif cell.text.strip(":•▪-–* ") or (cells and cell.text in "-–"):
            cells += (
                _split_figures(cell) if len(cell.text) < _LONGEST_SPLIT and cell.text[-1] in _FIGURE_ENDS else [cell]
            )
    return Row(cells or row.cells, row.place, is_measured=row.is_measured)


def _split_figures(cell: Cell) -> list[Cell]:
    """Split a cell that ends with several figures into a cell for each."""
    text = cell.text
    cuts: list[int] = []
    while text and not read_value(text):
        last = [found.start for found in money_in(text) if found.end == len(text)]
        rate = _RATE_AT_END.search(text)
        if not last and not (rate and cuts):
            break
        cuts.append(last[0] if last else rate.start() if rate else 0)
        text = text[: cuts[-1]].rstrip()
    if len(cuts) + bool(read_value(text)) < 2:
        return [cell]
    edges = [0, *reversed(cuts), len(cell.text)]
    step = (cell.right - cell.left) / len(cell.text)
    return [
        Cell(cell.text[start:end].strip(), cell.left + start * step, cell.left + end * step)
        for start, end in pairwise(edges)
        if start < end
    ]


def _has_figures(row: Row) -> bool:
    return len(row.cells) > 1 and any(read_value(cell.text) for cell in row.cells if cell.text not in "-–—")


def _is_heading_line(row: Row) -> bool:
    return (
        len(row.cells) > 1
        and not _has_figures(row)
        and all(len(c.text) < _LONGEST_HEADING and ":" not in c.text for c in row.cells)
    )


def _grid_spans(rows: list[Row]) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each run of lines of figures, with its headings and the short lines within it."""
    index = done = 0
    while index < len(rows):
        if not _has_figures(rows[index]):
            index += 1
            continue
        start = end = index
        heading = [at for at in range(max(done, index - _HEADING_ROWS), index) if _is_heading_line(rows[at])]
        if heading and all(len(row.text) < _LONGEST_HEADING for row in rows[heading[-1] + 1 : index]):
            start = heading[-1]
            for at in range(start - 1, max(done, start - _HEADING_ROWS) - 1, -1):
                if _is_upper_heading(rows[at], rows[heading[-1]]):
                    start = at
                elif (
                    len(rows[at].text) > _LONGEST_UPPER_HEADING
                    or rows[at].cells[0].right > rows[heading[-1]].cells[0].left
                ):
                    break
        for at in range(index, len(rows)):
            row = rows[at]
            if _has_figures(row):
                if at > index and _is_on_page(row) and _opens_another_table(rows, index, at):
                    break
                end = at + 1
            elif at == end and _is_on_page(row) and _is_worded_row(row, rows[at - 1]):
                end = at + 1
            elif at - end > 1 or _is_heading_line(row) or len(row.text) > _LONGEST_CELL or start == index:
                break
            elif row.text.endswith((".", ":")) and len(rows[index].cells) > 2 and _is_foot(rows[at + 1 : at + 3]):
                break  # a sentence between a table and its settlement
        yield start, end
        index = done = end


def _is_worded_row(row: Row, before: Row) -> bool:
    """Whether a row is set out as the one before it, with an amount among the words of a cell."""
    is_alike = len(row.cells) == len(before.cells) and all(map(is_aligned, row.cells, before.cells))
    return is_alike and bool(money_in(row.cells[-1].text))


def _opens_another_table(rows: list[Row], first: int, at: int) -> bool:
    """Whether lines of a label and one figure, from `at` on, are no part of the table whose figures start at `first`.

    They are not if their figures stand in none of its columns, or under a heading in larger type or after its totals.
    """
    if len(rows[at].cells) > 2:
        return False
    foot = list(takewhile(_has_figures, rows[at : at + _FOOT_ROWS]))
    if len(foot) < 2 or not _is_foot(foot) or not is_aligned(foot[0].cells[1], foot[1].cells[1]):
        return False
    lines = [row for row in rows[max(first, at - _COMPARED_ROWS) : at] if _has_figures(row)]
    if sum(map(_last_cents, lines)) == _last_cents(foot[0]):
        return False  # the table's own total, wherever it is set
    if isinstance(rows[at - 1], SectionHeading):
        return True
    is_after_totals = lines[-1] is not rows[at - 1] and 2 < len(lines[-1].cells) < max(len(row.cells) for row in lines)
    figures = (cell for row in reversed(lines) for cell in row.cells if read_value(cell.text))
    return is_after_totals or not any(is_aligned(cell, row.cells[-1]) for cell in figures for row in foot)


def _last_cents(row: Row) -> int:
    value = read_value(row.cells[-1].text)
    return (value.cents or 0) if value else 0


def _is_foot(rows: list[Row]) -> bool:
    return all(len(row.cells) == 2 and _has_figures(row) for row in rows)


def _is_upper_heading(row: Row, lower: Row) -> bool:
    first = lower.cells[0]
    is_other_table = len(row.cells) < len(lower.cells) and first.text[0].isupper() and is_aligned(row.cells[0], first)
    if is_other_table and _is_on_page(row):
        return False  # the last row of the references, say, with the first column's own heading under it
    return _is_heading_line(row) or (
        len(row.text) < _LONGEST_UPPER_HEADING and row.cells[0].left > lower.cells[0].right
    )


def _on_grid(rows: list[Row]) -> list[Row]:
    """Number the columns of each row's cells, by position where that is known and by rank otherwise."""
    lines = [row for row in rows if _has_figures(row)]
    width = max(len(row.cells) for row in rows)
    if all(row.is_measured for row in lines):
        return _by_position(rows, width)
    is_ranked = max(row.cells[-1].right - min(row.cells[0].left, 1) for row in rows if not row.is_measured) <= width
    placed = []
    for row in rows:
        if len(row.cells) == width or len(row.cells) == 1:
            columns = list(range(len(row.cells)))
        elif is_ranked and not row.is_measured:
            columns = [int(cell.left) for cell in row.cells]
        else:
            has_label = not read_value(row.cells[0].text) and row.cells[0].left == 0
            columns = [0] * has_label + list(range(width - len(row.cells) + has_label, width))
        cells = [Cell(cell.text, column, column + 1) for cell, column in zip(row.cells, columns, strict=True)]
        placed.append(Row(cells, row.place, is_measured=len(row.cells) < width))
    return placed


def _by_position(rows: list[Row], width: int) -> list[Row]:
    full = [row for row in rows if len(row.cells) == width]
    spans = [(min(row.cells[at].left for row in full), max(row.cells[at].right for row in full)) for at in range(width)]
    is_headed = any(not _has_figures(row) for row in full)
    for row in () if is_headed else filter(_has_figures, rows):
        for cell in row.cells:
            if read_value(cell.text) and all(_overlap(cell, span) <= 0 for span in spans):
                spans = sorted([*spans, (cell.left, cell.right)])
    placed = []
    for row in rows:
        if len(row.cells) == len(spans):
            cells = [replace(cell, left=at, right=at + 1) for at, cell in enumerate(row.cells)]
        elif len(row.cells) == len(spans) - 1 and not _has_figures(row) and row.cells[0].left > spans[0][1]:
            cells = [replace(cell, left=at, right=at + 1) for at, cell in enumerate(row.cells, 1)]
        elif len(row.cells) == 1 and row.cells[0].left <= spans[0][1]:
            cells = [Cell(row.cells[0].text, 0, 1)]
        else:
            cells = [_in_columns(cell, spans, row) for cell in row.cells]
        is_clash = len({cell.left for cell in cells}) < len(cells)
        if is_clash and _has_figures(row):
            cells = [Cell(c.text, at, at + 1) for at, c in enumerate(row.cells, len(spans) - len(row.cells))]
        placed.append(Row(cells, row.place, is_measured=is_clash or (_has_figures(row) and len(cells) < len(spans))))
    return placed


def _overlap(cell: Cell, span: tuple[float, float]) -> float:
    """Return the length that a cell and a column share; negative, the gap between them."""
    return min(cell.right, span[1]) - max(cell.left, span[0])


def _in_columns(cell: Cell, spans: list[tuple[float, float]], row: Row) -> Cell:
    """Place a cell in the column that it overlaps most, or a heading over the columns that it is centred on."""
    best = max(range(len(spans)), key=lambda at: _overlap(cell, spans[at]))
    if _has_figures(row):
        return replace(cell, left=best, right=best + 1)
    # A heading centred over several columns.
    centre, chosen = (cell.left + cell.right) / 2, (best, best + 1)
    offset = abs(sum(spans[best]) / 2 - centre)
    for first in range(max(best - 2, 1), best + 1):
        for last in range(max(best, first + 1), min(first + 4, len(spans))):
            left, right = spans[first][0], spans[last][1]
            is_free = all(other is cell or _overlap(other, (left, right)) <= 0 for other in row.cells)
            if is_free and 2 * abs((left + right) / 2 - centre) < offset and offset > (right - left) / 8:
                chosen, offset = (first, last + 1), abs((left + right) / 2 - centre)
    return Cell(cell.text, *chosen)
