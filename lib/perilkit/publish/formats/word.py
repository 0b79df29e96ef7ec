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
from perilkit.publish.formats.column_widths import MARGIN, Part, fit_columns
from perilkit.publish.language import presentation
from perilkit.publish.report import MARK, Block, Caution, Chart, Grid, Report, Section

_TEXT_WIDTH_CM = 17.0
_HEADLINE_POINTS = 600  # the font's size times the characters that fit across the page
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render(report: Report, closing: Section) -> bytes:
    """Return the .docx file."""
    document = _new_document(report.title)
    document.add_heading(_text(report.title), 0)
    _grey(document.add_paragraph().add_run(_text(report.subtitle)))
    if report.figures:
        size = min(16, _HEADLINE_POINTS // (len(report.figures) * max(len(each.text) for each in report.figures)))
        for cell, headline in zip(
            document.add_table(1, len(report.figures)).rows[0].cells, report.figures, strict=True
        ):
            _shade(cell, "#EEF3F8")
            _grey(_fill(cell, headline.label + "\n", size=9.5, padding=6))
            figure = cell.paragraphs[0].add_run(headline.text)
            figure.font.size, figure.font.bold, figure.font.color.rgb = Pt(size), True, _colour(NAVY)
            if headline.remark:
                cell.paragraphs[0].add_run("\n" + _text(headline.remark)).font.size = Pt(8.5)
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
    properties.category = MARK
    properties.created = properties.modified = datetime.now(UTC)
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    body = document.styles["Normal"]
    body.font.name, body.font.size = "Arial", Pt(10)
    spelling = {qn("w:val"): presentation().locale.replace("_", "-")}
    body.element.get_or_add_rPr().append(OxmlElement("w:lang", spelling))
    body.paragraph_format.space_after, body.paragraph_format.line_spacing = Pt(6), 1.05
    for name in ("Title", "Heading 1", "Heading 2"):
        font = document.styles[name].font
        font.color.rgb = _colour(NAVY)
        font.element.rPr.rFonts.attrib.clear()  # the theme's font would win over a named one
        font.name = body.font.name
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    return document


def _add_blocks(document: Document, blocks: Sequence[Block]) -> None:
    for block in blocks:
        if isinstance(block, Caution):
            cell = document.add_table(1, 1).cell(0, 0)
            _shade(cell, "#FDF4E7")
            _fill(cell, block, size=9, padding=3)
            continue
        if isinstance(block, str):
            document.add_paragraph(_text(block))
            continue
        if isinstance(block, Chart):
            document.add_heading(_text(block.title), 2)
            document.add_picture(io.BytesIO(as_png(block)), width=Cm(_TEXT_WIDTH_CM))
            document.paragraphs[-1].paragraph_format.keep_with_next = True
        else:
            block = block.on_page()
            if block.title:
                document.add_heading(_text(block.heading), 2)
            elif block.heading:
                unit = document.add_paragraph()
                unit.alignment, unit.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.RIGHT, True
                _grey(unit.add_run(block.heading))
            _add_grid(document, block)
        caption = document.add_paragraph().add_run(_text(block.caption))
        caption.font.size = Pt(9)
        _grey(caption)


def _add_grid(document: Document, grid: Grid) -> None:
    """Add a table, in several parts if it is too wide for the page."""
    rows, is_number = [tuple(grid.frame.columns), *grid.rows()], grid.is_number()
    for index, part in enumerate(fit_columns(rows, is_number, Cm(_TEXT_WIDTH_CM).pt)):
        if index:
            document.add_paragraph()
        texts = [[row[column] for column in part.columns] for row in rows]
        _add_table(document, texts, [is_number[column] for column in part.columns], part, has_total=grid.has_total)


def _add_table(document: Document, rows: list[list[str]], numbers: list[bool], part: Part, *, has_total: bool) -> None:
    table = document.add_table(len(rows), len(numbers))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    for side in ("w:left", "w:right"):
        margins.append(OxmlElement(side, {qn("w:w"): str(Pt(MARGIN).twips), qn("w:type"): "dxa"}))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    widths = [Pt(width) for width in part.widths]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    for number, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        is_total = has_total and number == len(rows) - 1
        for cell, text, is_number, width in zip(row.cells, texts, numbers, widths, strict=True):
            cell.width = width
            run = _fill(cell, text, size=part.size, padding=2)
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
