"""Tables as Excel sheets: numbers and dates are real ones, and text is never a formula or a link."""

import io
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import polars as pl
import xlsxwriter

from perilkit.errors import DataError
from perilkit.tables.display import as_shown, decimals
from perilkit.tables.forms import as_text

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
HEADER_COLOUR = "#1F3A5F"


class WorkbookWriter:
    """Adds styled tables to a workbook. Make one with `new_workbook`."""

    def __init__(self, workbook: xlsxwriter.Workbook) -> None:
        self.workbook = workbook

    def style(self, **properties: Any) -> Any:
        return self.workbook.add_format({"valign": "top", **properties})

    def add_table_sheet(self, name: str, frame: pl.DataFrame, *, alike: bool = False) -> None:
        sheet = self.workbook.add_worksheet(name)
        for index, width in enumerate(self.write_table(sheet, 0, frame, alike=alike)):
            sheet.set_column(index, index, width)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, frame.height, frame.width - 1)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def write_table(
        self,
        sheet: Any,
        top: int,
        frame: pl.DataFrame,
        *,
        alike: bool = False,
        has_total: bool = False,
        formats: Mapping[str, str] | None = None,
    ) -> list[int]:
        """Write a table from row `top`, and return the width that each column needs. `formats` are Excel's own."""
        if frame.height > MOST_ROWS or frame.width > _MOST_COLUMNS:
            raise DataError("the table is larger than an Excel sheet; write CSV or Parquet.")
        places = decimals(frame, alike=alike)
        widths, is_report = [], formats is not None  # a report's headings are long, and are wrapped
        for index, column in enumerate(frame.iter_columns()):
            look: dict[str, Any] = {"align": "right" if column.dtype.is_numeric() else "left"}
            write_text(
                sheet,
                top,
                index,
                column.name,
                self.style(bold=True, font_color="white", bg_color=HEADER_COLOUR, text_wrap=is_report, **look),
            )
            sample = pl.concat([column.head(200), column.tail(1)])
            words = column.name.split(" ") if is_report else [column.name]
            widths.append(min(max(map(len, [*words, *as_shown(sample, places.get(column.name))])) + 4, 60))
            chosen = (formats or {}).get(column.name)
            column, write, usual = _as_cells(sheet, column, places.get(column.name))
            look["num_format"] = chosen if chosen and usual != "@" else usual
            body, total = self.style(**look), self.style(bold=True, top=1, **look)
            for row, value in enumerate(column, 1):
                style = total if has_total and row == frame.height else body
                if value is None or (isinstance(value, float) and math.isnan(value)):
                    sheet.write_blank(top + row, index, None, style)
                else:
                    write(top + row, index, value, style)
        return widths


def _as_cells(sheet: Any, column: pl.Series, places: int | None) -> tuple[pl.Series, Any, str]:
    """Return the values, the method that writes them, and their format."""
    name, column = column.name, column.alias("")  # polars takes a name such as ^a$ for a pattern
    # Excel keeps 15 digits, and its calendar starts in 1900.
    is_whole = column.dtype.is_integer() or (isinstance(column.dtype, pl.Decimal) and not column.dtype.scale)
    if column.dtype.is_numeric() and not (is_whole and (column.cast(pl.Float64).abs() >= 1e15).any()):
        return (
            column.cast(pl.Float64),
            sheet.write_number,
            "0" if places is None else ("#,##0." + "0" * places).rstrip("."),
        )
    if column.dtype in (pl.Date, pl.Datetime) and not (column.dt.year() < 1901).any():
        return column, sheet.write_datetime, "yyyy-mm-dd" if column.dtype == pl.Date else "yyyy-mm-dd hh:mm:ss"
    if column.dtype == pl.Boolean:
        return column, sheet.write_boolean, "General"
    text = as_text(column)
    if (text.str.len_chars() > _LONGEST_TEXT).any():
        raise DataError(f"column {name} has text longer than an Excel cell; write CSV or Parquet.")
    return text, lambda *cell: write_text(sheet, *cell), "@"


def write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    # XlsxWriter passes a string shaped like rich-text markup into the file unescaped.
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


@contextmanager
def new_workbook(stream: io.BytesIO) -> Iterator[WorkbookWriter]:
    workbook = xlsxwriter.Workbook(stream, {"in_memory": True, "remove_timezone": True, "nan_inf_to_errors": True})
    yield WorkbookWriter(workbook)
    workbook.close()


def table_workbook(frame: pl.LazyFrame) -> bytes:
    stream = io.BytesIO()
    with new_workbook(stream) as book:
        book.add_table_sheet("table", frame.head(MOST_ROWS + 1).collect())
    return stream.getvalue()
