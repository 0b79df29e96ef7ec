"""A report as a workbook: the answer, any workings, the detail, each whole table, then how it was produced."""

import io
import math
import struct
import textwrap
from collections.abc import Sequence

import polars as pl

from perilkit.publish.charts import AMBER, DOTS_PER_INCH, GREY, NAVY, as_png
from perilkit.publish.formats.excel_workings import LINE_POINTS, add_workings, signed, write_formula
from perilkit.publish.formulas import Term
from perilkit.publish.grids import Grid, Kind
from perilkit.publish.language import presentation, scaled_decimals, tr
from perilkit.publish.report import MARK, Block, Caution, Chart, Headline, Report, Section
from perilkit.publish.workings import Workings
from perilkit.tables.formats.excel_output import HEADER_COLOUR, MOST_ROWS, WorkbookWriter, new_workbook, write_text

_COLUMNS, _COLUMN_WIDTH = 8, 15
_ROWS_A_PAGE = 68
_TAKEN = ("summary", "detail", "run", "history")  # the last by Excel itself


class _Page:
    """A sheet filled from the top down."""

    def __init__(self, book: WorkbookWriter, name: str) -> None:
        self.book, self.sheet, self.row = book, book.workbook.add_worksheet(name), 0
        self.breaks = [0]
        self.widths = [_COLUMN_WIDTH] * _COLUMNS
        self.sheet.hide_gridlines(2)
        self.sheet.set_paper(9)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.set_column(0, _COLUMNS - 1, _COLUMN_WIDTH)

    def keep_together(self, rows: int) -> None:
        """Start a new printed page if these rows would not fit on this one."""
        if self.row > self.breaks[-1] and self.row + rows > self.breaks[-1] + _ROWS_A_PAGE:
            self.breaks.append(self.row)
            self.sheet.set_h_pagebreaks(self.breaks[1:])

    def heading(self, text: str, size: int) -> None:
        write_text(self.sheet, self.row, 0, text, self.book.style(bold=True, font_size=size, font_color=NAVY))
        self.sheet.set_row(self.row, size * 1.6)
        self.row += 1

    def paragraph(self, text: str, colour: str = "black") -> None:
        style = self.book.style(text_wrap=True, font_color=colour)
        self.sheet.merge_range(self.row, 0, self.row, _COLUMNS - 1, "", style)
        write_text(self.sheet, self.row, 0, text, style)
        self.sheet.set_row(self.row, LINE_POINTS * max(1, math.ceil(len(text) / (_COLUMNS * _COLUMN_WIDTH))) + 4)
        self.row += 1

    def figures(self, figures: Sequence[Headline]) -> None:
        panel = {"bg_color": "#EEF3F8", "align": "left", "indent": 1, "right": 5, "right_color": "white"}
        label_style = self.book.style(font_color=GREY, text_wrap=True, **panel)
        for index, figure in enumerate(figures):
            digits = _headline_format(figure)
            value_style = self.book.style(bold=True, font_size=16, font_color=NAVY, num_format=digits, **panel)
            for row, style in enumerate((label_style, value_style, label_style), self.row):
                self.sheet.merge_range(row, 2 * index, row, 2 * index + 1, "", style)
            write_text(self.sheet, self.row, 2 * index, figure.label, label_style)
            self.sheet.write_number(self.row + 1, 2 * index, figure.value, value_style)
            write_text(self.sheet, self.row + 2, 2 * index, figure.remark, label_style)
        if figures:
            for row, height in enumerate((2 * LINE_POINTS, 26, 2 * LINE_POINTS), self.row):
                self.sheet.set_row(row, height)
            self.row += 4

    def live_figures(self, workings: Workings) -> None:
        """Set the figures that the formulas give beside the run's, and say that all else is the run's."""
        header = {"bold": True, "font_color": "white", "bg_color": HEADER_COLOUR}
        for column, text in enumerate(["", "", tr("By the formulas"), tr("By the run"), tr("Difference")]):
            write_text(self.sheet, self.row, column, text, self.book.style(align="right", **header))
        name = workings.sheets[0].name
        link = self.book.style(underline=1, font_color=NAVY, indent=1)
        self.sheet.write_url(self.row, 5, f"internal:'{name}'!A1", link, name)
        for row, figure in enumerate(workings.figures, self.row + 1):
            digits = _headline_format(Headline("", figure.run, figure.kind))
            live, run = Term(f"C{row + 1}", figure.live.value), Term(f"D{row + 1}", figure.run)
            write_text(self.sheet, row, 0, figure.label, self.book.style())
            write_formula(self.sheet, row, 2, figure.live, self.book.style(bold=True, num_format=digits))
            self.sheet.write_number(row, 3, figure.run, self.book.style(num_format=digits))
            difference = workings.sheets[0].difference(live, run)
            write_formula(self.sheet, row, 4, difference, self.book.style(num_format=signed(digits)))
        self.row += 1 + len(workings.figures)
        text = tr(
            "The formulas are on the sheet {name} and the numbered ones after it, where you can change a factor. Every "
            "other figure, range and chart in this workbook is the run's, and does not follow such a change.",
            name=name,
        )
        self.paragraph(text, GREY)
        self.row += 1

    def blocks(self, blocks: Sequence[Block]) -> None:
        for block in blocks:
            if isinstance(block, str):
                self.paragraph(block, AMBER if isinstance(block, Caution) else "black")
                continue
            if isinstance(block, Chart):
                self._chart(block)
            else:
                block = block.on_page()
                if block.heading:
                    self.heading(block.heading, 11)
                needs = self.book.write_table(
                    self.sheet, self.row, block.frame, has_total=block.has_total, formats=_formats(block)
                )
                self.widths += [_COLUMN_WIDTH] * (len(needs) - len(self.widths))
                for index, need in enumerate(needs):
                    self.widths[index] = max(self.widths[index], min(need, 40))
                    self.sheet.set_column(index, index, self.widths[index])
                lines = (len(textwrap.wrap(*each)) for each in zip(block.frame.columns, self.widths, strict=False))
                self.sheet.set_row(self.row, LINE_POINTS * max(lines, default=1) + 1)
                self.row += block.frame.height + 1
            self.paragraph(block.caption, GREY)
            self.row += 1

    def _chart(self, chart: Chart) -> None:
        picture = as_png(chart)
        (pixels,) = struct.unpack(">I", picture[20:24])
        rows = math.ceil(pixels / DOTS_PER_INCH * 72 / LINE_POINTS) + 1
        self.keep_together(rows + 2)
        self.heading(chart.title, 11)
        self.sheet.insert_image(
            self.row, 0, "chart.png", {"image_data": io.BytesIO(picture), "description": chart.title}
        )
        self.row += rows


def number_format(kind: Kind | None, places: int) -> str:
    """Return Excel's format for a figure. Money is held in full, and each final comma shows it divided by 1,000."""
    digits = ("#,##0." + "0" * places).rstrip(".")
    return digits + ("%" if kind == "percent" else "," * presentation().thousands if kind == "money" else "")


def _formats(grid: Grid) -> dict[str, str]:
    formats = {name: number_format(grid.kinds.get(name), places) for name, places in grid.places().items()}
    if presentation().language == "fr":
        formats |= {name: "dd/mm/yyyy" for name, dtype in grid.frame.schema.items() if dtype == pl.Date}
    return formats


def _headline_format(figure: Headline) -> str:
    chosen, size = presentation(), abs(figure.value)
    places = 1 if figure.kind == "percent" else 0 if size >= 1000 or size == round(size) else 2
    if figure.kind == "money" and chosen.thousands:
        places = scaled_decimals(size / chosen.divisor)
    digits = number_format(figure.kind, places)
    if figure.kind in ("money", "price"):
        before, after = (f'"{text}"' * bool(text) for text in chosen.affixes(is_scaled=figure.kind == "money"))
        digits = before + digits + after
    return f"+{digits};-{digits};{digits}" if figure.is_change else digits


def render(report: Report, closing: Section) -> bytes:
    """Return the .xlsx file."""
    stream = io.BytesIO()
    with new_workbook(stream) as book:
        book.workbook.set_properties({"title": report.title, "category": MARK})
        summary = _Page(book, tr("Summary"))
        summary.heading(report.title, 20)
        summary.paragraph(report.subtitle, GREY)
        summary.figures(report.figures)
        workings = report.workings() if report.workings else Workings([])
        if workings.figures:
            summary.live_figures(workings)
        summary.blocks(report.answer)
        for sheet in workings.sheets:
            add_workings(book, sheet)
        if report.sections:
            detail = _Page(book, tr("Detail"))
            for section in report.sections:
                detail.keep_together(_ROWS_A_PAGE)
                detail.heading(section.heading, 14)
                detail.blocks(section.blocks)
        for name, frame in report.data.items():
            if frame.height > MOST_ROWS:
                summary.paragraph(
                    tr("The table {name} is longer than a sheet and is left out; --out-dir writes it.", name=name)
                )
            else:
                book.add_table_sheet(f"{name} table" if name.lower() in _TAKEN else name, frame)
        run = _Page(book, tr("Run", context="sheet"))
        run.heading(closing.heading, 14)
        run.blocks(closing.blocks)
    return stream.getvalue()
