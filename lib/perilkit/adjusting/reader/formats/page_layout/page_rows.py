"""A page's phrases as the rows of a document, with its running header and footer apart."""

import re

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Edges, Rule, in_reading_order, unruled_rows
from perilkit.adjusting.reader.formats.page_layout.ruled_rows import ruled_rows
from perilkit.adjusting.reader.text.document import Cell, Document, Row, text_rows
from perilkit.adjusting.reader.text.values import DIGIT, amounts_in, read_value

_MARGIN = 0.06  # of the page, where its header and footer stand
_FULL_LINE = 60  # characters


def rows_of_boxes(boxes: list[Box], rules: list[Rule]) -> list[list[Box]]:
    """Gather phrases into rows of cells, from the top down."""
    ruled, loose = ruled_rows(boxes, rules)
    return in_reading_order(ruled + unruled_rows(loose))


def add_page(document: Document, rows: list[list[Box]], edges: Edges, number: int) -> None:
    """Add a page's rows to the document's body, or to its margins."""
    _, foot, _, head = edges
    margin = _MARGIN * (head - foot)
    for index, row in enumerate(rows, 1):
        line = as_row(row, f"page {number}, line {index}")
        is_edge = row[0].top < foot + margin or (number > 1 and row[0].bottom > head - margin)
        _append(document.margins if is_edge and _is_header_or_footer(line, row[-1].text) else document.body, line)


def _is_header_or_footer(line: Row, last: str) -> bool:
    """Whether a line is a running header or footer. The only money in one is the firm's share capital."""
    text = line.text
    is_text = (len(line.cells) == 1 or ":" in text) and not read_value(last)
    has_money = "capital" not in text.lower() and any(found.value.is_money for found in amounts_in(text))
    return is_text and bool(DIGIT.search(text[3:])) and not has_money


def _append(rows: list[Row], row: Row) -> None:
    """Add a row, joining the lines of a paragraph so that a figure stays with the words before it."""
    if rows and len(rows[-1].cells) == len(row.cells) == 1:
        before, text = rows[-1].cells[0], row.cells[0].text
        is_open = len(before.text) > _FULL_LINE and before.text[-1] not in ".:;!?"
        if is_open and (text[0].islower() or text[0].isdigit() or text[0] in "€£$") and not re.match(r"\w[.)] ", text):
            before.text += f" {text}"
            return
    rows.append(row)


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
