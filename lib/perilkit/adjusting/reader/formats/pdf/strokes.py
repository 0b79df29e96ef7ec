"""The lines drawn on a PDF page, called rules."""

import ctypes
from collections.abc import Iterator

from perilkit.adjusting.reader.formats.page_layout.boxes import Rule
from perilkit.adjusting.reader.formats.pdf.seen_page import Drawn, Page, page_matrix

_MOST_PATHS = 3000
_SHORTEST_RULE = 8  # points
_MOST_DRIFT = 0.5  # points by which a rule may be off level, or off upright


def find_rules(page: Page) -> list[Rule]:
    """Find the level and upright lines drawn on a page."""
    return [rule for path in page.paths[:_MOST_PATHS] for rule in _strokes(path)]


def _strokes(drawn: Drawn) -> Iterator[Rule]:
    from pypdfium2 import raw

    path, matrix, x, y = drawn[0], page_matrix(drawn), ctypes.c_float(), ctypes.c_float()
    before = None
    for index in range(min(raw.FPDFPath_CountSegments(path), _MOST_PATHS)):
        segment = raw.FPDFPath_GetPathSegment(path, index)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        point = matrix.on_point(x.value, y.value)
        is_drawn = raw.FPDFPathSegment_GetType(segment) == raw.FPDF_SEGMENT_LINETO
        for along in (0, 1):
            if not (before and is_drawn):
                continue
            drift, length = abs(point[1 - along] - before[1 - along]), abs(point[along] - before[along])
            if drift < _MOST_DRIFT and length > _SHORTEST_RULE:
                start, end = sorted((point[along], before[along]))
                yield Rule(bool(along), point[1 - along], start, end)
        before = point
