"""The parts of a PDF page that are pictures, drawn as they are seen so that OCR can read them."""

from ctypes import c_uint
from typing import Any

from perilkit.adjusting.reader.formats.page_layout.boxes import Edges
from perilkit.adjusting.reader.formats.pdf.seen_page import Page, bounds, overlaps
from perilkit.adjusting.reader.formats.scans.pictures import check_pixels, is_large_enough

_POINTS_AN_INCH = 72
_LEAST_DPI, _MOST_DPI = 100, 300
_LONGEST_SIDE = 5000  # pixels
_FEWEST_OUTLINES = 30  # paths on a page whose letters were printed as shapes
_TOUCHING = 1  # point


def picture_areas(page: Page, *, is_bare: bool) -> list[Edges]:
    """Find the areas that may hold text as a picture. A scanner may store one page as several strips or layers."""
    if is_bare and len(page.paths) >= _FEWEST_OUTLINES:
        return [page.edges]
    areas: list[Edges] = []
    for area in map(bounds, page.images):
        reach = (area[0] - _TOUCHING, area[1] - _TOUCHING, area[2] + _TOUCHING, area[3] + _TOUCHING)
        lefts, bottoms, rights, tops = zip(area, *(each for each in areas if overlaps(each, reach)), strict=True)
        areas = [each for each in areas if not overlaps(each, reach)]
        areas.append((min(lefts), min(bottoms), max(rights), max(tops)))
    left, bottom, right, top = page.edges
    seen = [(max(a[0], left), max(a[1], bottom), min(a[2], right), min(a[3], top)) for a in areas]
    return [area for area in seen if is_large_enough(area[2] - area[0], area[3] - area[1])]


def drawn_picture(page: Page, area: Edges) -> Any:
    """Draw an area in grey, without the page's own text, which must have been read already."""
    from pypdfium2 import PdfBitmap, raw

    for each, _ in page.text_objects:
        raw.FPDFTextObj_SetTextRenderMode(each, raw.FPDF_TEXTRENDERMODE_INVISIBLE)
    left, bottom, right, top = area
    dpi = min(max(_finest_dpi(page, area), _LEAST_DPI), _MOST_DPI)
    scale = min(dpi / _POINTS_AN_INCH, _LONGEST_SIDE / max(right - left, top - bottom))
    width, height = max(round(scale * (right - left)), 1), max(round(scale * (top - bottom)), 1)
    bitmap = PdfBitmap.new_native(width, height, raw.FPDFBitmap_Gray)
    bitmap.fill_rect((255, 255, 255, 255), 0, 0, width, height)
    # pdfium applies the matrix after it has put the origin at the top left corner of the page as stored.
    corner_left, _, _, corner_top = page.handle.get_bbox()
    matrix = raw.FS_MATRIX(scale, 0, 0, scale, scale * (corner_left - left), scale * (top - corner_top))
    raw.FPDF_RenderPageBitmapWithMatrix(bitmap, page.handle, matrix, raw.FS_RECTF(0, 0, width, height), 0)
    return bitmap.to_pil().copy()


def _finest_dpi(page: Page, area: Edges) -> float:
    from pypdfium2 import raw

    found = []
    for image in page.images:
        left, bottom, right, top = edges = bounds(image)
        if overlaps(edges, area):
            width, height = c_uint(), c_uint()
            raw.FPDFImageObj_GetImagePixelSize(image[0], width, height)
            check_pixels(width.value, height.value)
            found.append(_POINTS_AN_INCH * max(width.value, height.value) / max(right - left, top - bottom, 1))
    return _MOST_DPI if len(page.paths) >= _FEWEST_OUTLINES else max(found, default=_MOST_DPI)
