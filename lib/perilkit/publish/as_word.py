"""A report as a Word document."""

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor
from docx.table import _Cell
from docx.text.run import Run

from perilkit.publish.charts import GREY, NAVY, as_png
from perilkit.publish.report import Block, Chart, Grid, Report, Section, amount_text

_TEXT_WIDTH_CM = 17.0
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render(report: Report, closing: Section) -> bytes:
    document = _new_document(report.title)
    document.add_heading(_text(report.title), 0)
    _grey(document.add_paragraph().add_run(_text(report.subtitle)))
    if report.figures:
        for cell, (label, value) in zip(
            document.add_table(1, len(report.figures)).rows[0].cells, report.figures, strict=True
        ):
            _shade(cell, "#EEF3F8")
            _grey(_fill(cell, label + "\n", size=9.5, padding=6))
            figure = cell.paragraphs[0].add_run(amount_text(value))
            figure.font.size, figure.font.bold, figure.font.color.rgb = Pt(16), True, _colour(NAVY)
        document.add_paragraph().paragraph_format.space_after = Pt(0)
    _add_blocks(document, report.answer)
    for section in [*report.sections, closing]:
        document.add_heading(_text(section.heading), 1)
        _add_blocks(document, section.blocks)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()


def _text(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _colour(code: str) -> RGBColor:
    return RGBColor.from_string(code.removeprefix("#"))


def _grey(run: Run) -> None:
    run.font.color.rgb = _colour(GREY)


def _new_document(title: str) -> Document:
    document = docx.Document()
    properties = document.core_properties
    properties.title, properties.author, properties.comments = _text(title), "perilkit", ""
    properties.created = properties.modified = datetime.now(UTC)
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    body = document.styles["Normal"]
    body.font.name, body.font.size = "Calibri", Pt(10.5)
    body.paragraph_format.space_after, body.paragraph_format.line_spacing = Pt(6), 1.05
    for name in ("Title", "Heading 1", "Heading 2"):
        document.styles[name].font.color.rgb = _colour(NAVY)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    return document


def _add_blocks(document: Document, blocks: Sequence[Block]) -> None:
    for block in blocks:
        if isinstance(block, str):
            document.add_paragraph(_text(block))
            continue
        if isinstance(block, Chart):
            document.add_heading(_text(block.title), 2)
            document.add_picture(io.BytesIO(as_png(block)), width=Cm(_TEXT_WIDTH_CM))
            document.paragraphs[-1].paragraph_format.keep_with_next = True
        else:
            block = block.on_page()
            _add_grid(document, block)
        caption = document.add_paragraph().add_run(_text(block.caption))
        caption.font.size = Pt(9)
        _grey(caption)


def _add_grid(document: Document, grid: Grid) -> None:
    rows = [tuple(grid.frame.columns), *grid.rows()]
    # Headings may wrap between words; figures may not.
    needs = [
        min(max([*map(len, name.split()), *map(len, cells), 1]), 64) + 2 for name, *cells in zip(*rows, strict=True)
    ]
    size = max(6.0, min(9.0, round(2 * 9 * 96 / sum(needs)) / 2))
    table = document.add_table(len(rows), len(needs))
    table.autofit = False
    for column, need in zip(table.columns, needs, strict=True):
        column.width = Cm(_TEXT_WIDTH_CM * need / sum(needs))
    widths = [column.width for column in table.columns]
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    for number, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        is_total = grid.has_total and number == len(rows) - 1
        for cell, text, is_number, width in zip(row.cells, texts, grid.is_number(), widths, strict=True):
            cell.width = width or Cm(1)
            run = _fill(cell, text, size=size, padding=2)
            run.bold = is_total or not number
            paragraph = cell.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.keep_with_next = len(rows) < 25
            if not number:
                run.font.color.rgb = _colour("#FFFFFF")
            _shade(cell, NAVY if not number else "#DCE6F0" if is_total else "#FFFFFF" if number % 2 else "#F4F7FA")


def _fill(cell: _Cell, text: str, *, size: float, padding: float) -> Run:
    paragraph = cell.paragraphs[0]
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(padding)
    run: Run = paragraph.add_run(_text(text))
    run.font.size = Pt(size)
    return run


def _shade(cell: _Cell, colour: str) -> None:
    fill = {qn("w:val"): "clear", qn("w:color"): "auto", qn("w:fill"): colour.removeprefix("#")}
    cell._tc.get_or_add_tcPr().append(OxmlElement("w:shd", fill))
