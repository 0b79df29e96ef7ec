"""The rows of a table that has a drawn line, called a rule, under each."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Rule, may_be_one_cell
from perilkit.adjusting.reader.text.values import read_value

_TALLEST_CELL = 300  # points
_MOST_LINES_IN_A_ROW = 8
_PADDING = 2  # of a cell, on both sides together, at most; in heights of a line
Band = tuple[int, int]  # the heights of the rules below and above
_NO_RULE = 1e6  # a height beyond any page


def ruled_rows(boxes: list[Box], rules: list[Rule]) -> tuple[list[list[Box]], list[Box]]:
    """Return the rows that stand alone between two rules, and the boxes that are in none.

    Wrapped labels are joined, and a label that spans several rows is given to each.
    """
    banded: dict[Band, list[Box]] = defaultdict(list)
    for box in boxes:
        middle, centre = (box.top + box.bottom) / 2, (box.left + box.right) / 2
        heights = [rule.position for rule in rules if not rule.is_upright and rule.start < centre < rule.end]
        below = max((each for each in heights if each < middle), default=-_NO_RULE)
        above = min((each for each in heights if each > middle), default=_NO_RULE)
        banded[round(below), round(above)].append(box)
    rows = {
        band: own
        for band, own in banded.items()
        if band[1] - band[0] < _TALLEST_CELL and (_is_one_row(own) or _is_boxed_row(own, rules))
    }
    rows = {band: own for band, own in rows.items() if not any(_is_inside(other, band) for other in rows)}
    taken = {id(box) for own in rows.values() for box in own}
    merged = {band: _cells(own) for band, own in rows.items()}
    for band, own in banded.items():
        inner = [each for each in rows if _is_inside(each, band)]
        is_tiled = sum(top - bottom for bottom, top in inner) > band[1] - band[0] - 2 * len(inner)
        if len(inner) > 1 and is_tiled:
            taken.update(map(id, own))
            for stack in _stacks(own):
                _share_out(stack, {each: merged[each] for each in sorted(inner, reverse=True)})
    return [sorted(own, key=lambda box: box.left) for own in merged.values()], [b for b in boxes if id(b) not in taken]


def _share_out(stack: list[Box], rows: dict[Band, list[Box]]) -> None:
    """Give a merged cell's label to each row that it spans. Of several labels, each holds from its own row down."""
    labels = [replace(stack[0])]
    for upper, lower in pairwise(stack):
        if upper.is_above(lower):
            labels[-1].wrap(lower)
        else:
            labels.append(replace(lower))
    before = None
    for (floor, _), row in rows.items():
        label = next((each for each in reversed(labels) if each.top - each.height / 2 > floor), labels[0])
        row.append(replace(label, top=row[0].top, bottom=row[0].bottom, is_repeat=label is before))
        before = label


def _is_inside(inner: Band, outer: Band) -> bool:
    return inner != outer and outer[0] - 1 <= inner[0] and inner[1] <= outer[1] + 1


def _is_one_row(boxes: list[Box]) -> bool:
    """Whether the boxes between two rules are one row, and not a whole table or the text between two tables."""
    figures = [box for box in boxes if (value := read_value(box.text)) and value.cents is not None]
    lines = {round(box.bottom) for box in boxes}
    is_level = bool(figures) and max(b.bottom for b in figures) - min(b.bottom for b in figures) < figures[0].height / 2
    others = [box for box in boxes if box not in figures]
    is_beside = not any(box.left < each.right and each.left < box.right for box in others for each in figures)
    return is_level and is_beside and len(lines) <= _MOST_LINES_IN_A_ROW and all(map(_is_wrapped, _stacks(others)))


def _is_boxed_row(boxes: list[Box], rules: list[Rule]) -> bool:
    """Whether the boxes between two rules are one row of words, whose lines were wrapped between upright rules."""
    stacks = _stacks(boxes)
    if not 1 < len(stacks) < len(boxes) or not all(map(_is_wrapped, stacks)):
        return False
    level = stacks[0][0].bottom + stacks[0][0].height / 2
    walls = [rule.position for rule in rules if rule.is_upright and rule.start < level < rule.end]
    for upper, lower in (pair for stack in stacks for pair in pairwise(stack)):
        centre = (upper.left + upper.right) / 2
        left = max((wall for wall in walls if wall < centre), default=-_NO_RULE)
        right = min((wall for wall in walls if wall > centre), default=_NO_RULE)
        has_room = upper.right - upper.left + lower.first_word_width + _PADDING * upper.height < right - left
        if has_room or lower.is_field or not may_be_one_cell(upper.text, lower.text):
            return False
    return True


def _stacks(boxes: list[Box]) -> list[list[Box]]:
    """Group boxes that stand above one another, each group from the top down."""
    stacks: list[list[Box]] = []
    for box in sorted(boxes, key=lambda box: -box.top):
        if stack := next((each for each in stacks if each[0].left < box.right and box.left < each[0].right), None):
            stack.append(box)
        else:
            stacks.append([box])
    return stacks


def _is_wrapped(stack: list[Box]) -> bool:
    return all(upper.is_above(lower) for upper, lower in pairwise(stack))


def _cells(boxes: list[Box]) -> list[Box]:
    cells = []
    for first, *others in _stacks(boxes):
        cells.append(replace(first))
        for other in others:
            cells[-1].wrap(other)
    return cells
