"""The phrases of a file's pages as the rows of a document, with the running headers and footers apart."""

from collections.abc import Sequence
from itertools import pairwise

from perilkit.adjusting.reader.formats.page_layout.boxes import (
    Box,
    PageRows,
    Rule,
    SectionHeading,
    cells_carried_on,
    in_reading_order,
    line_break,
    unruled_rows,
    without_bullets,
)
from perilkit.adjusting.reader.formats.page_layout.margins import margin_rows
from perilkit.adjusting.reader.formats.page_layout.paragraphs import carries_on, right_margin
from perilkit.adjusting.reader.formats.page_layout.ruled_rows import ruled_rows
from perilkit.adjusting.reader.text.document import Cell, Document, Row, text_rows

_FULL_PAGE = 0.2  # the most that is left under its last row, as a share of its height


def rows_of_boxes(boxes: list[Box], rules: list[Rule]) -> list[list[Box]]:
    """Gather phrases into rows of cells, from the top down."""
    ruled, loose = ruled_rows(without_bullets(boxes), rules)
    return in_reading_order(ruled + unruled_rows(loose))


def add_pages(document: Document, pages: Sequence[PageRows]) -> None:
    """Add the pages' rows to the document's body, and each different header and footer once to its margins."""
    margins = margin_rows(pages)
    document.body += _body(pages, margins)
    running: dict[str, Row] = {}
    for number, (page, sides) in enumerate(zip(pages, margins, strict=True), 1):
        for index, side in sides.items():
            row = as_row(page.rows[index], f"page {number}, {side}")
            running.setdefault(row.text, row)
    document.margins += running.values()


def _body(pages: Sequence[PageRows], margins: list[dict[int, str]]) -> list[Row]:
    """Return the rows that are in no margin, with the lines of each paragraph joined."""
    bodies = [
        PageRows([row for index, row in enumerate(page.rows) if index not in sides], page.edges)
        for page, sides in zip(pages, margins, strict=True)
    ]
    for page, following in pairwise(bodies):
        _rejoin_cut_row(page, following)
    rows: list[Row] = []
    above: list[Box] = []
    for number, page in enumerate(bodies, 1):
        margin = right_margin(page)
        for index, boxes in enumerate(page.rows, 1):
            if not any(text_rows(box.text, "") for box in boxes):
                continue  # a rule typed with dashes
            row, line = as_row(boxes, f"page {number}, line {index}"), boxes[0]
            if not rows or len(row.cells) > 1:
                rows.append(row)
            elif len(rows[-1].cells) > 1:
                is_larger = line.height > above[-1].height and not line.has_type_of(above[-1])
                rows.append(SectionHeading(row.cells, row.place, is_measured=True) if is_larger else row)
            elif carries_on(above[0], line, margin, is_new_page=index == 1):
                rows[-1].cells[0].text += line_break(above[0].text) + row.text
            else:
                rows.append(row)
            above = boxes
    return rows


def _rejoin_cut_row(page: PageRows, following: PageRows) -> None:
    """Where a page break cuts a table's row, bring the last lines of its wrapped cells back to it."""
    if not page.rows or not following.rows:
        return
    (_, foot, _, head), last, rest = page.edges, page.rows[-1], following.rows[0]
    cells = cells_carried_on(last, rest) if last[0].bottom - foot < _FULL_PAGE * (head - foot) else []
    # A capital in the first column opens a row or a heading of its own.
    if cells and (cells[0] is not last[0] or rest[0].text[0].islower()):
        for cell, box in zip(cells, rest, strict=True):
            cell.text += line_break(cell.text) + box.text
        del following.rows[0]


def as_row(boxes: list[Box], place: str) -> Row:
    cells = []
    for box in boxes:
        step = (box.right - box.left) / len(box.text)
        parts = text_rows(box.text.replace("|", "  "), place)
        cells += [
            Cell(c.text, box.left + c.left * step, box.left + c.right * step, box.is_repeat)
            for p in parts
            for c in p.cells
        ]
    return Row(cells or [Cell(boxes[0].text, boxes[0].left, boxes[0].right)], place, is_measured=True)
