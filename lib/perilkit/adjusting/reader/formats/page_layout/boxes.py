"""The phrases of a page, gathered into cells and rows by where they stand."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import Cell, Row
from perilkit.adjusting.reader.text.values import DIGIT, read_value

_MOST_MISALIGNMENT = 5  # points
_LONGEST_HEADING = 25  # characters, on one line of a column
_MOST_WRAPPED = 5  # lines of one cell
_LEAST_ROW_PITCH, _MOST_ROW_PITCH = 1.15, 2.2  # from one row to the next, over the pitch within a cell
# Distances, in heights of a line.
_LEAST_LINE_PITCH, _MOST_LINE_PITCH = 0.5, 1.45  # from one line of a cell to the next
_SLACK = 0.3  # in judging that two lines are level
_SIZE_STEP = 0.06
_SPACE = 0.35
_TALLEST_ROW = 5
_NEAREST_FIGURE, _FURTHEST_FIGURE = 0.5, 6  # below its heading
_SAME_ROW = 0.35  # between the tops of two cells
_BULLET = re.compile(r"[•▪■◦●○➢►‣\ue000-\uf8ff](?: +|$)")  # a symbol font's are in the range for private use
_CUT_AMOUNT = re.compile(r"-? ?\d{1,3}(?: \d{3})*\n(?:\d{3} )*\d{3},\d\d(?: ?€)?|.*\d\n(?:€|EUR|euros)")
_FIELD = re.compile(r"[A-ZÀ-Ý][^:,;]{1,35}: \S")
Edges = tuple[float, float, float, float]  # left, bottom, right, top


class Rule(NamedTuple):
    """A line drawn on the page."""

    is_upright: bool
    position: float
    start: float
    end: float


@dataclass(slots=True)
class Box:
    """A phrase or a cell, and its edges on the page in points."""

    text: str
    left: float
    bottom: float
    right: float
    top: float
    height: float  # of one line
    is_repeat: bool = False
    is_bulleted: bool = False

    @property
    def is_field(self) -> bool:
        """Whether it opens with a label and a colon."""
        return bool(_FIELD.match(self.text))

    @property
    def first_word_width(self) -> float:
        """Roughly the room that its first word, and a space, would have needed on the line before."""
        return (self.right - self.left) * (len(self.text.split()[0]) + 1) / len(self.text)

    def has_type_of(self, other: "Box") -> bool:
        """Whether the two are in type of one size, as a heading and the text under it seldom are."""
        return abs(self.height - other.height) < _SIZE_STEP * self.height

    def is_above(self, other: "Box") -> bool:
        """Whether the other could be the next line of the same cell."""
        drop = self.bottom - other.bottom
        return (
            _LEAST_LINE_PITCH * self.height < drop < _MOST_LINE_PITCH * self.height
            and self.left < other.right
            and other.left < self.right
            and self.has_type_of(other)
            and not other.is_bulleted
        )

    def join(self, other: "Box", separator: str) -> None:
        self.text += separator + other.text
        self.left, self.right = min(self.left, other.left), max(self.right, other.right)
        self.bottom, self.top = min(self.bottom, other.bottom), max(self.top, other.top)

    def wrap(self, other: "Box") -> None:
        """Add the cell's next line."""
        self.join(other, line_break(self.text))


class SectionHeading(Row):
    """A line in larger type than the table's row above it, and so no part of that table."""

    __slots__ = ()


class PageRows(NamedTuple):
    """A page's rows of cells, from the top down, and its edges."""

    rows: list[list[Box]]
    edges: Edges


def is_aligned(one: Box | Cell, other: Box | Cell) -> bool:
    """Whether two cells on a page share their left edge, their right edge or their centre."""
    left, right = one.left - other.left, one.right - other.right
    return min(abs(left), abs(right), abs(left + right) / 2) < _MOST_MISALIGNMENT


def cells_carried_on(row: list[Box], line: list[Box]) -> list[Box]:
    """Return the cells of a row that a shorter line's phrases stand under, if all are words; or else none."""
    pairs = [(cell, box) for box in line for cell in row if is_aligned(cell, box)]
    is_words = not any(read_value(each.text) for pair in pairs for each in pair)
    cells = {id(cell): cell for cell, _ in pairs}
    return list(cells.values()) if is_words and len(row) > len(line) == len(pairs) == len(cells) else []


def line_break(before: str) -> str:
    """Return what a line's end stands for: a space, or nothing after the hyphen of a word or a code."""
    return "" if before[-1] == "-" and before[-2:-1].isalnum() else " "


def may_be_one_cell(upper: str, lower: str) -> bool:
    """Whether two lines may be one cell's. A figure is a cell of its own, unless it is cut or ends a date or a code."""
    if read_value(upper):
        return bool(_CUT_AMOUNT.fullmatch(f"{upper}\n{lower}"))
    return not read_value(lower) or (lower.isdigit() and bool(DIGIT.search(upper) or len(upper) > _LONGEST_HEADING))


def without_bullets(boxes: list[Box]) -> list[Box]:
    """Drop the bullets of lists, which are no part of a Word file's text either, and mark the phrases they led."""
    kept: list[Box] = []
    is_led = False
    for box in boxes:
        bullet = _BULLET.match(box.text)
        text = box.text[bullet.end() :] if bullet else box.text
        if text and (bullet or is_led):
            # In lower case, an item would pass for the rest of the line above.
            kept.append(replace(box, text=f"• {text}" if text[0].islower() else text, is_bulleted=True))
        elif text:
            kept.append(box)
        is_led = not text
    return kept


def unruled_rows(boxes: list[Box]) -> list[list[Box]]:
    """Gather phrases into rows of cells, by the order in which they were drawn.

    A table is drawn cell by cell, so a cell's wrapped lines come before the cell on its right.
    """
    rows: list[list[Box]] = []
    index = 0
    while index < len(boxes):
        box, row = boxes[index], rows[-1] if rows else []
        is_beside = (
            bool(row)
            and box.left > row[-1].right - 1
            and -_SLACK < (box.top - row[-1].bottom) / box.height < _TALLEST_ROW
        )
        lines = _wrapped_lines(boxes, index, row if is_beside else [])
        for line in boxes[index + 1 : index + lines]:
            box.wrap(line)
        index += lines
        if is_beside and box.bottom < max(each.top for each in row):
            row.append(box)
        else:
            rows.append([box])
    return rows


def _wrapped_lines(boxes: list[Box], start: int, row: list[Box]) -> int:
    """Count the phrases from `start` that are the lines of one cell. `row` has the cells on its left."""
    end = start + 1
    while (
        end < len(boxes)
        and end - start < _MOST_WRAPPED
        and boxes[end - 1].is_above(boxes[end])
        and may_be_one_cell(boxes[end - 1].text, boxes[end].text)
        and not (boxes[end].is_field and boxes[start].is_field)
        and (not row or boxes[end].left > row[-1].right - 1)
    ):
        end += 1
    if row or end == start + 1:
        return end - start
    if end == len(boxes) or boxes[end].left < max(box.right for box in boxes[start:end]):
        return 1
    first, last, beside = boxes[start], boxes[end - 1], boxes[end]
    if end + 1 < len(boxes) and beside.is_above(boxes[end + 1]) and read_value(beside.text):
        return 1  # drawn column by column
    if beside.bottom > last.bottom + _SLACK * last.height:
        # The cell beside starts level with this one's first line, or is centred on it.
        rise = beside.bottom - last.bottom
        return end - start if first.bottom - last.bottom < 2 * rise + _SLACK * last.height else 1
    if ":" in first.text + last.text or first.text.isupper() or (first.text[-1] == "." and last.text[0].isupper()):
        return 1
    if first.right + boxes[start + 1].first_word_width < last.right:
        return 1  # a heading, with room for more
    below = next((box for box in boxes[end:] if box.top < last.bottom), None)
    pitch = (first.bottom - last.bottom) / (end - start - 1)
    is_closer_than_rows = (
        below is not None and _LEAST_ROW_PITCH * pitch < last.bottom - below.bottom < _MOST_ROW_PITCH * pitch
    )
    return end - start if is_closer_than_rows and abs(first.left - last.left) < 1 else 1


def in_reading_order(rows: list[list[Box]]) -> list[list[Box]]:
    """Sort rows from the top down, and merge those that are level."""
    merged: list[list[Box]] = []
    for row in sorted(rows, key=lambda row: -max(box.top for box in row)):
        if merged and abs(max(box.top for box in merged[-1]) - max(box.top for box in row)) < _SAME_ROW * row[0].height:
            merged[-1] = _interleaved(merged[-1], row)
        else:
            merged.append(row)
    return merged


def _interleaved(one: list[Box], other: list[Box]) -> list[Box]:
    """Merge two parts of a line. Signs from another font may be drawn apart from the words that they stand among."""
    row: list[Box] = []
    was_first = False
    for box, is_first in sorted([(b, True) for b in one] + [(b, False) for b in other], key=lambda each: each[0].left):
        is_next_word = row and is_first != was_first and 0 < box.left - row[-1].right < _SPACE * box.height
        if is_next_word and not (read_value(box.text) and read_value(row[-1].text)):
            row[-1].join(box, " ")
        else:
            row.append(box)
        was_first = is_first
    return row


def joined_unless_headings(boxes: list[Box], possible_joins: dict[int, str]) -> list[Box]:
    """Join close phrases, unless they are headings, each with figures of its own under it."""
    figures = [box for box in boxes if read_value(box.text)] if possible_joins else []
    kept: list[Box] = []
    for index, box in enumerate(boxes):
        if index in possible_joins and not _head_two_columns(kept[-1], box, figures):
            kept[-1].join(box, possible_joins[index])
        else:
            kept.append(box)
    return kept


def _head_two_columns(one: Box, other: Box, figures: list[Box]) -> bool:
    below = [each for each in figures if _NEAREST_FIGURE < (one.bottom - each.bottom) / one.height < _FURTHEST_FIGURE]
    first, second = ([f for f in below if f.left < box.right and box.left < f.right] for box in (one, other))
    return any(a.right < b.left and abs(a.bottom - b.bottom) < 1 for a in first for b in second)
