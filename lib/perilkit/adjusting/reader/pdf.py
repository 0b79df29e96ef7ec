"""Text PDFs."""

import re

from perilkit.adjusting.reader.document import Cell, Document, Row, UnreadableError, text_rows
from perilkit.adjusting.reader.pdf_boxes import Box, in_reading_order, phrases, unruled_rows
from perilkit.adjusting.reader.pdf_rules import find_rules, ruled_rows
from perilkit.adjusting.reader.values import DIGIT, read_value
from perilkit.tables.limits import limit, stated

_MARGIN = 0.06  # of the page, where its header and footer stand
_FULL_LINE = 60  # characters


def read_pdf(content: bytes) -> Document:
    import pypdfium2 as pdfium

    document = Document()
    try:
        with pdfium.PdfDocument(content) as pdf:
            if len(pdf) > limit("PERILKIT_MAX_PAGES"):
                raise UnreadableError(f"it has {len(pdf):,} pages ({stated('PERILKIT_MAX_PAGES')})")
            for number, page in enumerate(pdf, 1):
                rules = find_rules(page)
                boxes = phrases(page.get_textpage(), rules)
                height = page.get_height()
                is_scan = len(boxes) < 3 and any(page.get_objects([pdfium.raw.FPDF_PAGEOBJ_IMAGE]))
                document.has_pictures |= is_scan
                ruled, loose = ruled_rows(boxes, rules)
                for index, row in enumerate(in_reading_order(ruled + unruled_rows(loose)), 1):
                    line = _as_row(row, f"page {number}, line {index}")
                    is_edge = row[0].top < _MARGIN * height or (number > 1 and row[0].bottom > (1 - _MARGIN) * height)
                    is_text = (len(line.cells) == 1 or ":" in line.text) and not read_value(row[-1].text)
                    is_furniture = is_edge and is_text and bool(DIGIT.search(line.text[3:]))
                    _append(document.margins if is_furniture else document.body, line)
                page.close()
    except pdfium.PdfiumError as error:
        if "password" in str(error).lower():
            raise UnreadableError("it is encrypted; save a copy without the password") from error
        raise UnreadableError("it is damaged or cut short; copy it again") from error
    return document


def _append(rows: list[Row], row: Row) -> None:
    """The lines of a paragraph become one, so that a figure stays with the words before it."""
    if rows and len(rows[-1].cells) == len(row.cells) == 1:
        before, text = rows[-1].cells[0], row.cells[0].text
        is_open = len(before.text) > _FULL_LINE and before.text[-1] not in ".:;!?"
        if is_open and (text[0].islower() or text[0].isdigit() or text[0] in "€£$") and not re.match(r"\w[.)] ", text):
            before.text += f" {text}"
            return
    rows.append(row)


def _as_row(boxes: list[Box], place: str) -> Row:
    cells = []
    for box in boxes:
        step = (box.right - box.left) / len(box.text)
        parts = text_rows(box.text.replace("|", "  "), place)
        cells += [
            Cell(c.text, box.left + c.left * step, box.left + c.right * step, box.is_repeat)
            for p in parts
            for c in p.cells
        ]
    return Row(cells or [Cell(boxes[0].text, boxes[0].left, boxes[0].right)], place, is_measured=True)
