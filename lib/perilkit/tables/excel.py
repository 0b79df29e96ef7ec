"""A sheet as text, so that titles, totals and odd cells are met exactly as in a CSV."""

import io
import re
import zipfile
import zlib

import fastexcel
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note, quoted
from perilkit.scratch import scratch_path
from perilkit.tables.delimited import DelimitedFile
from perilkit.tables.options import ReadOptions
from perilkit.tables.roles import name_key
from perilkit.tables.sources import Source, check_unpacked_size

_ERROR = re.compile(rb'(<c [^>]*?) t="e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def open_sheet(source: Source, options: ReadOptions) -> DelimitedFile:
    try:
        book = fastexcel.read_excel(_workbook_bytes(source))
        sheet = _choose_sheet(source.name, book, source.sheet or options.sheet)
        cells = _cells(book, sheet)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise DataError(
            f"{source.name} is not a readable Excel workbook; if it is a zip, unpack it, "
            "and if it has a password, save a copy without."
        ) from error
    path = scratch_path()
    cells.write_csv(path, include_header=False)
    name = f"{source.name}, sheet {sheet}" if len(book.sheet_names) > 1 else source.name
    return DelimitedFile(name, path, options, from_sheet=True)


def _workbook_bytes(source: Source) -> bytes:
    """The workbook, with errors and uncalculated formulas made text: fastexcel would pass them off as blanks."""
    content = source.path.read_bytes()
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked_size(source.name, len(content), unpacked, "PERILKIT_MAX_WORKBOOK_BYTES")
        mended = {}
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                sheet = archive.read(name)
                if (shown := _show_failed_cells(sheet)) != sheet:
                    mended[name] = shown
        if not mended:
            return content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as rewritten:
            for name in archive.namelist():
                rewritten.writestr(name, mended.get(name) or archive.read(name))
    return copy.getvalue()


def _show_failed_cells(sheet: bytes) -> bytes:
    if b"</f>" in sheet:
        sheet = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#NOT CALCULATED</v></c>', sheet)
    return _ERROR.sub(rb'\1 t="str"', sheet) if b' t="e"' in sheet else sheet


def _choose_sheet(name: str, book: fastexcel.ExcelReader, wanted: str | None) -> str:
    sheets = book.sheet_names
    if wanted is None:
        if len(sheets) == 1:
            return sheets[0]
        widths = {each: _visible_width(book, each) for each in sheets}
        # A sheet of one column beside a wider one is a page of notes.
        tables = [each for each in sheets if widths[each] > 1] or [each for each in sheets if widths[each]] or sheets
        if len(tables) > 1:
            raise DataError(f"{name} has several sheets ({listed(tables)}); choose one with --sheet or FILE#SHEET.")
        note(f"{name}: sheet {tables[0]} was read, as the only one that shows a table (--sheet names another).")
        return tables[0]
    if matches := [each for each in sheets if each == wanted] or [s for s in sheets if name_key(s) == name_key(wanted)]:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise DataError(f"{name} has no sheet {quoted(wanted)}; --sheet takes one of {listed(sheets)}.")


def _visible_width(book: fastexcel.ExcelReader, name: str) -> int:
    sheet = book.load_sheet(name, header_row=None, dtypes="string")
    return sheet.width if sheet.visible == "visible" and sheet.height else 0


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    def load(dtype: fastexcel.DType) -> pl.DataFrame:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars()

    text = load("string")
    # As strings, fractions are rounded to nine places. As booleans, text cells are null and number cells are not.
    numbers, not_text = load("float"), load("boolean")
    columns = []
    for name in text.columns:
        is_fraction = (not_text[name].is_not_null() & (numbers[name] != numbers[name].floor())).fill_null(False)
        # A trailing zero keeps the number 1.234 from looking like a thousand and more.
        exact = numbers[name].cast(pl.String).str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")
        columns.append(exact.zip_with(is_fraction, text[name].str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")))
    return pl.DataFrame(columns)
