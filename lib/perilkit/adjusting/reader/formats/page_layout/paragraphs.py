"""Telling the next line of a paragraph from a line that stands by itself, so that a figure stays with its words."""

import re

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, PageRows

_FULL_LINE = 60  # characters
_UNEVEN_MARGINS = 0.05  # of the page's width, by which its right margin may be wider than its left
# In heights of a line.
_MOST_PITCH = 1.6
_SLACK = 1  # in judging that a word would have fitted
_ITEM_NUMBER = re.compile(r"(?:\w|[IVX]+)[.)] |[-–—*] [^\W\d]")


def right_margin(page: PageRows) -> float:
    """Return where the page's lines of text are wrapped."""
    left, _, right, _ = page.edges
    indent = min((row[0].left for row in page.rows), default=left) - left
    return max(
        [right - indent - _UNEVEN_MARGINS * (right - left), *(row[0].right for row in page.rows if len(row) == 1)]
    )


def carries_on(before: Box, line: Box, margin: float, *, is_new_page: bool) -> bool:
    """Whether a line is the rest of the one before it: by its wording, or because that one had no room for it."""
    if len(before.text) <= _FULL_LINE or line.is_bulleted or _ITEM_NUMBER.match(line.text):
        return False
    if line.is_field and before.is_field:
        return False
    is_open, first = before.text[-1] not in ".:;!?", line.text[0]
    if is_open and (first.islower() or first.isdigit() or first in "€£$%"):
        return True
    is_wrapped = (
        before.right + line.first_word_width + _SLACK * line.height > margin
        and before.has_type_of(line)
        and (is_new_page or before.bottom - line.bottom < _MOST_PITCH * line.height)
    )
    # A paragraph may also end by chance at the margin, above a heading or a field.
    has_field = line.is_field or before.is_field
    is_prose = not line.is_field and (len(line.text) > _FULL_LINE or line.text[-1] in ".:")
    return is_wrapped and (is_prose or not (first.isupper() or is_new_page) or (is_open and not has_field))
