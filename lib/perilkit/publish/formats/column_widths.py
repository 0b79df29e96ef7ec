"""Fitting a table to a printed page. Text may wrap between words; a figure is never broken."""

from collections.abc import Sequence
from dataclasses import dataclass

MARGIN = 3.0  # points, on each side of a cell's text
_SIZES = (9.0, 8.5, 8.0, 7.5, 7.0)
_WIDER_FONT = 1.2  # than Arial, as is the usual substitute where it is missing
_LONGEST_WORD = 16.0  # in ems; only a path or a checksum is longer, and it may be broken
# Upper bounds for bold Arial, in ems. Most systems have it or a font with its measures.
_EMS = (
    dict.fromkeys(" ,.:;'/()-fijlrtI", 0.39)
    | dict.fromkeys(" \u00a0\u202f,./ijlI", 0.28)
    | dict.fromkeys("0123456789aceksvxyz", 0.56)
    | dict.fromkeys("bdghnopqu_+=", 0.62)
    | dict.fromkeys("mMW%@", 0.98)
)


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
    least = [
        min(max(_ems(word) for text in each for word in text.split(" ") or [""]), _LONGEST_WORD if not number else page)
        for each, number in zip(columns, is_number, strict=True)
    ]
    unwrapped = [max([need, *map(_ems, each[1:])]) for need, each in zip(least, columns, strict=True)]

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
    size = next(
        (size for size in _SIZES if all(width(group, size * _WIDER_FONT) <= page for group in groups)), _SIZES[-1]
    )
    parts = []
    for group in groups:
        # Spare room first allows for a wider font, then saves text from wrapping, and the rest is shared equally.
        stretch = min(max(page / width(group, size), 1.0), _WIDER_FONT)
        spare = page - stretch * width(group, size)
        wishes = [(unwrapped[index] - least[index]) * size for index in group]
        granted = min(1.0, max(spare, 0) / (sum(wishes) or 1))
        rest = (spare - granted * sum(wishes)) / len(group)
        widths = [stretch * width([at], size) + granted * wish + rest for at, wish in zip(group, wishes, strict=True)]
        parts.append(Part(group, widths, size))
    return parts


def _ems(text: str) -> float:
    return sum(_EMS.get(character, 0.78) for character in text)
