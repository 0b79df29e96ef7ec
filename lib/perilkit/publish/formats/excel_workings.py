"""Sheets of workings in a workbook: each formula with its value, and each input in its colour."""

import textwrap
from functools import cache
from typing import Any

from perilkit.publish.charts import GREY, NAVY
from perilkit.publish.formulas import MISSING, NO_FIGURE, Term
from perilkit.publish.workings import Cell, Role, Shape, Sheet
from perilkit.tables.formats.excel_output import HEADER_COLOUR, WorkbookWriter, write_text

_BLUE, _YELLOW = "#0000FF", "#FFF6CC"  # as financial models mark their inputs
_ENTRY = {"font_color": _BLUE, "bg_color": _YELLOW, "border": 1, "border_color": "#E6DDB0"}
_LOOKS: dict[Role, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16, "font_color": NAVY},
    "heading": {"bold": True, "font_size": 12, "font_color": NAVY},
    "note": {"font_color": GREY, "text_wrap": True},
    "header": {"bold": True, "font_color": "white", "bg_color": HEADER_COLOUR, "text_wrap": True},
    "label": {},
    "data": {"font_color": _BLUE},
    "choice": _ENTRY,
    "option": _ENTRY,
    "fixed": {"font_color": "#555555", "bg_color": "#ECECEC", "italic": True},
}
_FORMATS = {"factor": "0.0000", "small factor": "0.000000", "share": "0.0%", "whole": "0"}
_LABEL_WIDTH, _COLUMN_WIDTH = 32, 14  # in characters
_NOTE_COLUMNS = 8
LINE_POINTS = 15
_UPRIGHT_COLUMNS = 16  # a wider sheet is printed in landscape


def write_formula(worksheet: Any, row: int, column: int, term: Term, style: Any) -> None:
    """Write a formula with its value. One that has no figure says so in a word, and not with an error."""
    text = term.text.replace(f"'{worksheet.name}'!", "")
    if term.is_missing:
        worksheet.write_formula(row, column, f"=IFERROR({text},{MISSING.text})", style, NO_FIGURE)
    else:
        worksheet.write_formula(row, column, f"={text}", style, term.value)


def signed(digits: str) -> str:
    """Return the format of a difference, which is red unless it is 0."""
    return f"[Red]+{digits};[Red]-{digits};0"


def add_workings(book: WorkbookWriter, sheet: Sheet) -> None:
    """Add one sheet of workings."""
    worksheet = book.workbook.add_worksheet(sheet.name)
    amount = "#,##0" if sheet.size >= 10_000 else "#,##0.00"
    formats = {**_FORMATS, "amount": amount, "difference": signed(amount)}

    @cache
    def style(role: Role, shape: Shape, is_total: bool, is_first: bool) -> Any:
        look = {"num_format": formats[shape], "align": "left" if is_first else "right", **_LOOKS[role]}
        return book.style(**look | ({"bold": True, "top": 1} if is_total else {}))

    cells = sheet.cells | ({(sheet.row, 0): Cell(sheet.remark, "note")} if sheet.remark else {})
    width = max(_COLUMN_WIDTH, len(f"{sheet.size:,.0f}") + 3)
    lines: dict[int, int] = {}  # of the rows whose text is wrapped
    for (row, column), (content, role, shape, is_total) in cells.items():
        look = style("label" if isinstance(content, Term) else role, shape, is_total, not column)
        if isinstance(content, Term):
            write_formula(worksheet, row, column, content, look)
        elif isinstance(content, str):
            room = width if column else _LABEL_WIDTH
            if role == "note":
                worksheet.merge_range(row, 0, row, _NOTE_COLUMNS - 1, "", look)
                room = _LABEL_WIDTH + width * (_NOTE_COLUMNS - 1)
            if role in ("note", "header"):
                lines[row] = max(lines.get(row, 1), len(textwrap.wrap(content, room)))
            write_text(worksheet, row, column, content, look)
        elif content is not None:
            worksheet.write_number(row, column, content, look)
        elif role == "option" or is_total:
            worksheet.write_blank(row, column, None, look)
    for row, count in lines.items():
        worksheet.set_row(row, LINE_POINTS * count + 1)
    worksheet.set_row(0, 26)
    worksheet.set_column(0, 0, _LABEL_WIDTH)
    last_column = max(_NOTE_COLUMNS, *(column for _, column in cells))
    worksheet.set_column(1, last_column, width)
    # Excel would flag every origin as a number held as text, and every triangle's edge as a slip.
    worksheet.ignore_errors(dict.fromkeys(("number_stored_as_text", "formula_differs"), "A1:XFD1048576"))
    worksheet.set_tab_color(_BLUE)
    worksheet.hide_gridlines(2)
    worksheet.set_paper(9)
    if last_column > _UPRIGHT_COLUMNS:
        worksheet.set_landscape()
    worksheet.fit_to_pages(1, 0)
