"""PDFs, read page by page into rows: their text, and by OCR the pictures that hold text."""

from dataclasses import replace

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Edges, PageRows
from perilkit.adjusting.reader.formats.page_layout.page_rows import add_pages, rows_of_boxes
from perilkit.adjusting.reader.formats.pdf.phrases import phrases
from perilkit.adjusting.reader.formats.pdf.pictures import drawn_picture, picture_areas
from perilkit.adjusting.reader.formats.pdf.seen_page import Page, seen_pages
from perilkit.adjusting.reader.formats.pdf.strokes import find_rules
from perilkit.adjusting.reader.formats.scans.pictures import inset_extent
from perilkit.adjusting.reader.formats.scans.recognition import Scan, is_sound_layer, read_scan
from perilkit.adjusting.reader.text.document import Document, Doubt, UnreadableError
from perilkit.adjusting.reader.text.values import DIGIT, read_value
from perilkit.messages import phrase
from perilkit.tables.limits import limit, stated

_MOST_ON_A_LINE = 30
_FEWEST_PHRASES = 3  # on a page that is more than a picture
_SAME_LINE = 0.4  # the greatest step, in heights of a line
_COVERED_SHARE = 0.6  # of the narrower figure's width
_MOST_STAMPED = 200  # characters that an archive or a signature adds to a scanned page
_WHOLE_PAGE_SHARE = 0.5  # of the area of a page, that a scan of a page covers


def read_pdf(content: bytes) -> Document:
    """Read the text of a PDF as it is seen, with its running headers and footers apart."""
    import pypdfium2 as pdfium

    document = Document()
    try:
        with pdfium.PdfDocument(content) as pdf:
            if len(pdf) > limit("PERILKIT_MAX_PAGES"):
                raise UnreadableError(
                    phrase(
                        "it has {pages:,} pages ({own_limit})", pages=len(pdf), own_limit=stated("PERILKIT_MAX_PAGES")
                    )
                )
            pages = [_read_page(document, page, number) for number, page in enumerate(seen_pages(pdf), 1)]
    except pdfium.PdfiumError as error:
        if "password" in str(error).lower():
            raise UnreadableError(phrase("it is encrypted; save a copy without the password")) from error
        raise UnreadableError(phrase("it is damaged or cut short; copy it again")) from error
    add_pages(document, pages)
    return document


def _read_page(document: Document, page: Page, number: int) -> PageRows:
    """Return a page's rows, and note on the document what is doubtful in it."""
    rules = find_rules(page)
    boxes = phrases(page, rules, document.doubts)
    is_bare = len(boxes) < _FEWEST_PHRASES
    document.has_pictures |= is_bare and bool(page.images)
    document.is_ocr |= page.has_ocr_layer
    if _is_overwritten(boxes):
        document.doubts.append(Doubt("valuation", f"page {number}", "one figure is written over another"))
    rows, place, edges = rows_of_boxes(boxes, rules), f"page {number}", page.edges
    for area in picture_areas(page, is_bare=is_bare):
        covering = [box for box in boxes if _is_within(box, area)]
        if not page.has_ocr_layer and sum(len(box.text) for box in covering) > _MOST_STAMPED:
            continue  # headed paper, or some other background
        left, bottom, right, top = area
        is_page = (right - left) * (top - bottom) > _WHOLE_PAGE_SHARE * (edges[2] - edges[0]) * (edges[3] - edges[1])
        scan = read_scan(drawn_picture(page, area), "page" if is_page else inset_extent(right - left, top - bottom))
        if layer := covering * page.has_ocr_layer:
            if is_sound_layer(layer, scan, document, place):
                continue
            rows = [kept for row in rows if (kept := [box for box in row if not _is_within(box, area)])]
        scan.note_in(document, place)
        above = [row for row in rows if row[0].top > top - (top - bottom) / 2]
        rows = [*above, *_placed(scan, area), *rows[len(above) :]]
    return PageRows(rows, edges)


def _is_within(box: Box, area: Edges) -> bool:
    return area[0] <= (box.left + box.right) / 2 <= area[2] and area[1] <= (box.bottom + box.top) / 2 <= area[3]


def _placed(scan: Scan, area: Edges) -> list[list[Box]]:
    """Return a picture's rows where they stand on the page, so that its columns are those of the text around it."""
    left, bottom, right, top = area
    across, up = (right - left) / scan.edges[2], (top - bottom) / scan.edges[3]

    def moved(box: Box) -> Box:
        sides = {"left": left + across * box.left, "right": left + across * box.right}
        levels = {"bottom": bottom + up * box.bottom, "top": bottom + up * box.top, "height": up * box.height}
        return replace(box, **sides, **levels)  # type: ignore[arg-type]

    return [[moved(box) for box in row] for row in scan.rows]


def _is_overwritten(boxes: list[Box]) -> bool:
    """Whether one figure is written over another.

    An editor that corrects a figure may only cover the old one, which is then still in the text.
    """
    figures = sorted((box for box in boxes if DIGIT.search(box.text)), key=lambda box: box.bottom)
    for at, one in enumerate(figures):
        for other in figures[at + 1 : at + _MOST_ON_A_LINE]:
            if other.bottom - one.bottom > _SAME_LINE * one.height:
                break
            shared = min(one.right, other.right) - max(one.left, other.left)
            is_covered = shared > _COVERED_SHARE * min(one.right - one.left, other.right - other.left) > 0
            if is_covered and one.text != other.text and (read_value(one.text) or read_value(other.text)):
                return True
    return False
