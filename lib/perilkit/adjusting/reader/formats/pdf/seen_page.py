"""A PDF page as it is seen: upright, with its form fields filled in, and without its invisible text.

pdfium gives positions as stored, whatever the page's rotation and crop, and leaves annotations out of the text.
"""

import math
from collections import Counter
from collections.abc import Iterator
from ctypes import c_float
from typing import Any, NamedTuple

from perilkit.adjusting.reader.formats.page_layout.boxes import Edges

Drawn = tuple[Any, Any]  # an object, and the matrix of the forms that it is in, if any
_SAMPLED = 25  # characters that say which way up the text is
_DEEPEST_FORM = 15
_OFF_THE_PAGE = 100_000  # points


class Page(NamedTuple):
    """A page's text and what is drawn on it as pdfium holds them, and its edges once upright."""

    handle: Any
    text: Any
    text_objects: list[Drawn]
    paths: list[Drawn]
    edges: Edges
    images: list[Drawn]
    has_ocr_layer: bool  # a scanner has laid invisible text over a picture


def seen_pages(pdf: Any) -> Iterator[Page]:
    """Yield each page as it is seen. A page is closed when the next is asked for."""
    from pypdfium2 import raw

    if pdf.get_formtype() == raw.FORMTYPE_ACRO_FORM:
        pdf.init_forms()  # draws the fields that were filled in without being drawn
    for index in range(len(pdf)):
        page = pdf[index]
        if _has_annotations(page) and raw.FPDFPage_Flatten(page, raw.FLAT_NORMALDISPLAY) == raw.FLATTEN_SUCCESS:
            page.close()
            page = pdf[index]
        yield _seen(page)
        page.close()


def _has_annotations(page: Any) -> bool:
    from pypdfium2 import raw

    kinds = set()
    for index in range(raw.FPDFPage_GetAnnotCount(page)):
        annotation = raw.FPDFPage_GetAnnot(page, index)
        kinds.add(raw.FPDFAnnot_GetSubtype(annotation))
        raw.FPDFPage_CloseAnnot(annotation)
    return bool(kinds & {raw.FPDF_ANNOT_WIDGET, raw.FPDF_ANNOT_FREETEXT, raw.FPDF_ANNOT_STRIKEOUT})


def _seen(page: Any) -> Page:
    """Turn a page upright, and move its invisible text off it."""
    from pypdfium2 import PdfMatrix, raw

    if rotation := page.get_rotation():
        page.set_rotation(0)
    edges, text = page.get_bbox(), page.get_textpage()
    if turn := _quarter_turns(text.raw, rotation):
        matrix = PdfMatrix().rotate(90 * turn, ccw=True)
        for index in range(raw.FPDFPage_CountObjects(page)):
            raw.FPDFPageObj_Transform(raw.FPDFPage_GetObject(page, index), *matrix.get())
        edges = matrix.on_rect(*edges)
    kinds: dict[int, list[Drawn]] = {raw.FPDF_PAGEOBJ_TEXT: [], raw.FPDF_PAGEOBJ_PATH: [], raw.FPDF_PAGEOBJ_IMAGE: []}
    _sort_objects(page.raw, None, 0, kinds)
    texts, paths, images = kinds.values()
    unpainted = (raw.FPDF_TEXTRENDERMODE_INVISIBLE, raw.FPDF_TEXTRENDERMODE_CLIP)
    hidden = [each for each in texts if raw.FPDFTextObj_GetTextRenderMode(each[0]) in unpainted]
    # Invisible text on a picture is what OCR made of it.
    pictures = [bounds(image) for image in images] if hidden else []
    count = len(hidden)
    hidden = [each for each in hidden if not any(overlaps(bounds(each), picture) for picture in pictures)]
    for each, _ in hidden:
        raw.FPDFPageObj_Transform(each, 1, 0, 0, 1, _OFF_THE_PAGE, _OFF_THE_PAGE)
    if turn or hidden:
        text.close()
        text = page.get_textpage()
    return Page(page, text, texts, paths, edges, images, len(hidden) < count)


def overlaps(one: Edges, other: Edges) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def _quarter_turns(text: Any, rotation: int) -> int:
    """Count the clockwise quarter turns of most of the text; with none, those that the page's rotation undoes.

    A sideways table need not be on a page that is marked as turned.
    """
    from pypdfium2 import raw

    count = raw.FPDFText_CountChars(text)
    sample = (at for at in range(0, count, count // _SAMPLED + 1) if not raw.FPDFText_IsGenerated(text, at))
    turns = Counter(round(raw.FPDFText_GetCharAngle(text, at) / (math.pi / 2)) % 4 for at in sample)
    return turns.most_common(1)[0][0] if turns else -rotation // 90 % 4


def _sort_objects(parent: Any, matrix: Any, depth: int, kinds: dict[int, list[Drawn]]) -> None:
    """Add each text, path and image to its list in `kinds`, looking inside forms."""
    from pypdfium2 import raw

    count = raw.FPDFFormObj_CountObjects if depth else raw.FPDFPage_CountObjects
    child = raw.FPDFFormObj_GetObject if depth else raw.FPDFPage_GetObject
    for index in range(count(parent)):
        each = child(parent, index)
        kind = raw.FPDFPageObj_GetType(each)
        if kind in kinds:
            kinds[kind].append((each, matrix))
        elif kind == raw.FPDF_PAGEOBJ_FORM and depth < _DEEPEST_FORM:
            _sort_objects(each, page_matrix((each, matrix)), depth + 1, kinds)


def page_matrix(drawn: Drawn) -> Any:
    """Return the matrix from an object's own coordinates to the page's."""
    from pypdfium2 import PdfMatrix, raw

    stored = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(drawn[0], stored)
    own = PdfMatrix.from_raw(stored)
    return own if drawn[1] is None else own.multiply(drawn[1])


def bounds(drawn: Drawn) -> Edges:
    from pypdfium2 import raw

    left, bottom, right, top = c_float(), c_float(), c_float(), c_float()
    raw.FPDFPageObj_GetBounds(drawn[0], left, bottom, right, top)
    edges: Edges = left.value, bottom.value, right.value, top.value
    return edges if drawn[1] is None else drawn[1].on_rect(*edges)
