"""Fitting a table to a printed page. Text may wrap between words; a figure is never broken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from matplotlib import get_data_path
from matplotlib.font_manager import get_font
from matplotlib.ft2font import LoadFlags

MARGIN = 3.0  # points, on each side of a cell's text
_SIZES = (9.0, 8.5, 8.0, 7.5, 7.0)
_LONGEST_WORD = 18.0  # in ems; only a path or a checksum is longer, and it may be broken


@dataclass(frozen=True)
class Part:
    """Some of a table's columns, which fit the page at this font size."""

    columns: list[int]
    widths: list[float]  # in points
    size: float


def fit_columns(rows: Sequence[Sequence[str]], is_number: Sequence[bool], page: float) -> list[Part]:
    """Choose the font size and the columns' widths. `rows` start with the headings.

    Columns that do not fit go in further parts, each led by the rows' labels.
    """
    if not (columns := list(zip(*rows, strict=True))):
        return []
    least = [_least_ems(each, is_number=number) for each, number in zip(columns, is_number, strict=True)]
    unwrapped = [
        max([need, *(_ems(text, is_bold=False) for text in each[1:])])
        for need, each in zip(least, columns, strict=True)
    ]

    def width(chosen: Sequence[int], size: float) -> float:
        return sum(least[index] * size + 2 * MARGIN + 1 for index in chosen)

    labels = list(range(next((index for index, number in enumerate(is_number) if number), 1) or 1))
    while len(labels) > 1 and width(labels, _SIZES[-1]) > page / 2:
        labels.pop()
    groups = [list(labels)]
    for index in range(len(labels), len(columns)):
        if len(groups[-1]) > len(labels) and width([*groups[-1], index], _SIZES[-1]) > page:
            groups.append(list(labels))
        groups[-1].append(index)
    size = next((size for size in _SIZES if all(width(group, size) <= page for group in groups)), _SIZES[-1])
    parts = []
    for group in groups:
        # Spare room first saves text from wrapping, and the rest is shared equally.
        spare = page - width(group, size)
        wishes = [(unwrapped[index] - least[index]) * size for index in group]
        granted = min(1.0, max(spare, 0) / (sum(wishes) or 1))
        rest = (spare - granted * sum(wishes)) / len(group)
        widths = [width([at], size) + granted * wish + rest for at, wish in zip(group, wishes, strict=True)]
        parts.append(Part(group, widths, size))
    return parts


def _least_ems(column: Sequence[str], *, is_number: bool) -> float:
    """Return the width of a column's longest word. Its heading is bold, and so may its last row be."""
    longest = max(
        _ems(word, is_bold=row in (0, len(column) - 1)) for row, text in enumerate(column) for word in text.split(" ")
    )
    return longest if is_number else min(longest, _LONGEST_WORD)


def _ems(text: str, *, is_bold: bool) -> float:
    return sum(_advance(character, is_bold) for character in text)


@cache
def _advance(character: str, is_bold: bool) -> float:
    """Measure a character in DejaVu Sans, which stands in for Arial where that is missing, and is the wider."""
    font = get_font(Path(get_data_path(), "fonts", "ttf", "DejaVuSans-Bold.ttf" if is_bold else "DejaVuSans.ttf"))
    if not font.get_char_index(ord(character)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(character), LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 100  # it is in 1/65536ths
