"""The phrases of a page, gathered into cells and rows by where they stand."""

from dataclasses import dataclass
from typing import NamedTuple

from perilkit.adjusting.reader.text.values import read_value

_MOST_WRAPPED = 5  # lines of one cell
_LEAST_ROW_PITCH, _MOST_ROW_PITCH = 1.15, 2.2  # from one row to the next, over the pitch within a cell
# Distances, in heights of a line.
_LEAST_LINE_PITCH, _MOST_LINE_PITCH = 0.5, 1.45  # from one line of a cell to the next
_SLACK = 0.3  # in judging that two lines are level
_TALLEST_ROW = 5
_NEAREST_FIGURE, _FURTHEST_FIGURE = 0.5, 6  # below its heading
_SAME_ROW = 0.35  # between the tops of two cells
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

    def is_above(self, other: "Box") -> bool:
        """Whether the other could be the next line of the same cell."""
        drop = self.bottom - other.bottom
        return (
            _LEAST_LINE_PITCH * self.height < drop < _MOST_LINE_PITCH * self.height
            and self.left < other.right
            and other.left < self.right
        )

    def join(self, other: "Box", separator: str) -> None:
        self.text += separator + other.text
        self.left, self.right = min(self.left, other.left), max(self.right, other.right)
        self.bottom, self.top = min(self.bottom, other.bottom), max(self.top, other.top)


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
            box.join(line, " ")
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
        and not (read_value(boxes[end].text) or read_value(boxes[end - 1].text))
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
            merged[-1] = sorted(merged[-1] + row, key=lambda box: box.left)
        else:
            merged.append(row)
    return merged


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
