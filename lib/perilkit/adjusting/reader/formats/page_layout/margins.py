"""Telling a page's running header and footer from its body."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from statistics import median
from typing import NamedTuple

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, PageRows
from perilkit.adjusting.reader.text.values import DIGIT, money_in, read_value

# In shares of the page's height.
_MARGIN = 0.06  # where the body seldom reaches
_WIDEST_MARGIN = 0.14
_DRIFT = 0.02  # of a line from one scanned page to the next

_MOST_LINES = 4  # of a header or a footer
_LEAST_LIKENESS = 0.85  # of two readings of one line
_SMALL_TYPE = 0.95  # of the page's usual size, at most
_SAME_WIDTH = 0.85  # at least; a title has a header's words in larger type
_NEARBY_PAGES = 4  # on each side, that a line is looked for on
_HEADING_ROWS, _HEADING_GAP = 3, 1.6  # above a table's figures; and below a heading, in heights of a line
_PAGE_NUMBER = re.compile(r"(?i)\bpage \d+(?: ?(?:/|sur|of) ?\d+)?$")


class _EdgeLine(NamedTuple):
    """A row near the top or the foot of its page."""

    rank: int  # among the rows of its page
    side: str  # header or footer
    depth: float  # from that edge of the page to the row's far side, as a share of the page's height
    letters: str
    width: float
    heads_figures: bool


def margin_rows(pages: Sequence[PageRows]) -> list[dict[int, str]]:
    """Return for each page the indices of the rows in its margins, each with "header" or "footer"."""
    near_edges = [_edge_lines(page) for page in pages]
    found = []
    for at, page in enumerate(pages):
        nearby = near_edges[max(at - _NEARBY_PAGES, 0) : at + _NEARBY_PAGES + 1]
        found.append(
            {
                line.rank: line.side
                for line in near_edges[at]
                if _is_repeated(line, nearby) or _is_plainly_marginal(line, page, is_first_page=at == 0)
            }
        )
    return found


def _edge_lines(page: PageRows) -> list[_EdgeLine]:
    """List the rows that could be a header or a footer. The only money in one is the firm's share capital."""
    _, foot, _, head = page.edges
    lines = []
    for index, row in enumerate(page.rows):
        if _MOST_LINES <= index < len(page.rows) - _MOST_LINES:
            continue
        depth, side = min((head - row[0].bottom, "header"), (row[0].top - foot, "footer"))
        text = " ".join(box.text for box in row)
        has_money = "capital" not in text.lower() and bool(money_in(text))
        if depth < _WIDEST_MARGIN * (head - foot) and not has_money and not read_value(row[-1].text):
            letters, width = "".join(filter(str.isalpha, text)), sum(box.right - box.left for box in row)
            heads_figures = _heads_figures(row, page.rows[index + 1 : index + 1 + _HEADING_ROWS])
            lines.append(_EdgeLine(index, side, depth / (head - foot), letters, width / (head - foot), heads_figures))
    return lines


def _heads_figures(row: list[Box], below: list[list[Box]]) -> bool:
    is_close = bool(below) and min(box.bottom for box in row) - below[0][0].top < _HEADING_GAP * row[0].height
    return is_close and any(read_value(box.text) for each in below for box in each[1:])


def _is_repeated(line: _EdgeLine, pages: list[list[_EdgeLine]]) -> bool:
    """Whether most pages have a line in the same place, unless on each it is the heading of a table that runs on."""
    twins = [twin for page in pages if (twin := next((each for each in page if _is_alike(line, each)), None))]
    return len(twins) > max(len(pages) / 2, 1) and not all(twin.heads_figures for twin in twins)


def _is_alike(one: _EdgeLine, other: _EdgeLine) -> bool:
    return (
        one.side == other.side
        and abs(one.depth - other.depth) < _DRIFT
        and min(one.width, other.width) > _SAME_WIDTH * max(one.width, other.width)
        and (
            one.letters == other.letters or SequenceMatcher(None, one.letters, other.letters).ratio() > _LEAST_LIKENESS
        )
    )


def _is_plainly_marginal(line: _EdgeLine, page: PageRows, *, is_first_page: bool) -> bool:
    """Whether a line needs no twin: it numbers the page, or is at the very edge in small type or with a reference."""
    row = page.rows[line.rank]
    text = " ".join(box.text for box in row)
    if line.rank in (0, len(page.rows) - 1) and _PAGE_NUMBER.search(text):
        return True
    if line.depth > _MARGIN or (len(row) > 1 and ":" not in text):
        return False
    is_small = row[0].height < _SMALL_TYPE * median(box.height for each in page.rows for box in each)
    is_opening = is_first_page and line.side == "header"
    return is_small or (bool(DIGIT.search(text[3:])) and not is_opening)
