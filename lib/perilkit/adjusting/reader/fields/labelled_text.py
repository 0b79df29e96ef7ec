"""Each piece of a document's text, with the labels that may stand beside it or above it."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import MOST_CHARACTERS, Cell, Row
from perilkit.adjusting.reader.text.values import DIGIT, read_value

_LONGEST_LABEL = 70
OUR_INSURED = re.compile(r"(?i)\b(?:[nv]otre (?:assuré|sociét|compagnie)|y?our (?:insured|policyholder))")
_NUMBER = re.compile(r"\d\d")
_UP_TO_A_VALUE = re.compile(r"^.*\d{2}\S*")


class LabelledText(NamedTuple):
    """One line of a cell, with the labels on its left and above it, and the index of its row."""

    text: str
    left: str
    above: str
    place: str
    row: int
    is_answer: bool = False  # its row answers a row of headings, so that the cell on its left is no label


def labelled_texts(rows: Sequence[Row]) -> Iterator[LabelledText]:
    """Yield every line of text that is not an amount, with the labels next to it."""
    for index, row in enumerate(rows):
        if len(row.cells) > 1 and _only_values_something(row):
            continue
        before = rows[index - 1] if index and rows[index - 1].table == row.table else None
        if before and len(row.cells) > 2 and not read_value(row.cells[-1].text) and OUR_INSURED.search(row.text):
            before = _headings_over(rows, index) or before
        left, is_answer = "", before is not None and _answers_headings(row, before)
        for rank, cell in enumerate(row.cells):
            if cell.text == ":":
                continue
            if (value := read_value(cell.text)) and (value.is_money or value.rate is not None):
                left = ""
                if "$" in cell.text:  # which bears on the order of day and month
                    yield LabelledText("$", "", "", row.place, index)
                continue
            above = _label_above(cell, rank, row, before) if before else ""
            if " / " in cell.text and (pairs := _paired(cell.text, left or above)):
                yield from (LabelledText(text, label, "", row.place, index) for label, text in pairs)
                left = ""
                continue
            for line in () if cell.is_repeat else cell.text.split("\n"):
                yield LabelledText(line[:MOST_CHARACTERS], left, above, row.place, index, is_answer)
                left, above = "", _as_label(line) if "\n" in cell.text else ""
            left = _as_label(cell.text) if cell is not row.cells[-1] else ""


def _only_values_something(row: Row) -> bool:
    """Whether a row is some words and then only amounts, none of them in dollars, and so holds no field."""
    for cell in row.cells[:0:-1]:
        if not (value := read_value(cell.text)) or not value.is_money or "$" in cell.text:
            return False
    return not DIGIT.search(row.cells[0].text)


def _answers_headings(row: Row, before: Row) -> bool:
    """Whether a row is under headings. It has a number where a row of labels and values would have a label."""
    if not 2 < len(row.cells) == len(before.cells):
        return False
    return any(_NUMBER.search(cell.text) for cell in row.cells[::2]) and not DIGIT.search(before.text)


def _headings_over(rows: Sequence[Row], index: int) -> Row | None:
    """Return the headings of the list of parties that a row is in: the nearest row like it with no digit."""
    size = len(rows[index].cells)
    alike = takewhile(lambda row: len(row.cells) == size, reversed(rows[:index]))
    return next((row for row in alike if not DIGIT.search(row.text)), None)


def _paired(text: str, label: str) -> list[tuple[str, str]]:
    """Pair each of several labels with its own value, as in "Claim / policy: 123 / 456"."""
    label, _, text = text.partition(":") if text.count(":") == 1 else (label, "", text)
    labels, values = label.split(" / "), text.strip().split(" / ")
    is_paired = len(labels) == len(values) > 1 and not DIGIT.search(label) and min(map(len, labels)) > 1
    return list(zip(labels, values, strict=True)) if is_paired else []


@lru_cache(maxsize=4096)
def _as_label(text: str) -> str:
    """Return the text as a label, or "". Of a cell that holds a value, only the words after it can be one."""
    text = _UP_TO_A_VALUE.sub("", " ".join(text.split())).strip() if len(text) <= 2 * _LONGEST_LABEL else ""
    return "" if ":" in text.rstrip(": ") or not any(map(str.isalpha, text)) or len(text) > _LONGEST_LABEL else text


def _label_above(cell: Cell, rank: int, row: Row, before: Row) -> str:
    if len(before.cells) == len(row.cells) and (len(row.cells) == 1 or not row.table):
        return _as_label(before.cells[rank].text)
    left, right = cell.left, cell.right
    over = [each for each in before.cells if each.left < right and left < each.right]
    return _as_label(over[0].text) if len(over) == 1 else ""
