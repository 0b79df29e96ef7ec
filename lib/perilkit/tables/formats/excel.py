"""Reading a sheet of a workbook as text, so that titles, totals and odd cells are met exactly as in a CSV."""

import io
import zipfile
import zlib

import fastexcel
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, muted, note, phrase, quoted, warn
from perilkit.scratch import scratch_path
from perilkit.tables.files import ROW
from perilkit.tables.formats.delimited import DelimitedFile
from perilkit.tables.formats.excel_xml import SheetFormatting, with_failures_as_text
from perilkit.tables.limits import check_unpacked_size
from perilkit.tables.options import ReadOptions
from perilkit.tables.roles import name_key, names_a_code, names_a_place
from perilkit.tables.sources import Source

_FAULTS = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError)


def open_sheet(source: Source, options: ReadOptions) -> DelimitedFile:
    """Open the sheet that the source or the options name, or else the only one that shows a table."""
    content = source.path.read_bytes()
    try:
        archive = _unzip(source.name, content) if content.startswith(b"PK") else None
        book = fastexcel.read_excel((archive and with_failures_as_text(archive)) or content)
        sheet = _choose_sheet(source.name, book, source.sheet or options.sheet)
        name = f"{source.name}, sheet {sheet}" if len(book.sheet_names) > 1 else source.name
        cells, left = _cells(book, sheet)
        if archive:
            file = _as_shown(name, cells, left, SheetFormatting(archive, sheet), options)
        else:
            file = _as_file(name, _with_errors(name, cells, left, content, sheet), options)
        file.columns_left_out = left
        return file
    except _FAULTS as error:
        raise DataError(
            f"{source.name} is not a readable Excel workbook or zip; copy it again, "
            "or if it has a password, save a copy without."
        ) from error


def _unzip(name: str, content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(member.file_size for member in archive.infolist())
    check_unpacked_size(name, len(content), unpacked, "PERILKIT_MAX_WORKBOOK_BYTES")
    return archive


def _as_file(name: str, cells: pl.DataFrame, options: ReadOptions) -> DelimitedFile:
    path = scratch_path()
    cells.write_csv(path, include_header=False)
    return DelimitedFile(name, path, options, from_sheet=True)


def _with_errors(name: str, cells: pl.DataFrame, left: int, content: bytes, sheet: str) -> pl.DataFrame:
    """Put back the error cells of an .xls file, which fastexcel passes off as blanks."""
    import xlrd

    try:
        found = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO()).sheet_by_name(sheet)
    except Exception:  # xlrd fails in many ways on files that fastexcel forgives
        warn(
            phrase("{name}: any error cell, such as #DIV/0!, is read as blank; save the workbook as .xlsx.", name=name)
        )
        return cells
    for column in range(left, min(found.ncols, left + cells.width)):
        kinds = found.col_types(column, 0, min(found.nrows, cells.height))
        if rows := [row for row, kind in enumerate(kinds) if kind == xlrd.XL_CELL_ERROR]:
            texts = [xlrd.error_text_from_code.get(found.cell_value(row, column), "#ERROR!") for row in rows]
            cells = cells.with_columns(cells[:, column - left].scatter(rows, texts))
    return cells


def _as_shown(
    name: str, cells: pl.DataFrame, left: int, formatting: SheetFormatting, options: ReadOptions
) -> DelimitedFile:
    """Give postcodes the zeros that their format shows, and say where else the screen and the cells differ."""
    file = _as_file(name, cells, options)
    codes = {index + left for index, heading in enumerate(file.schema) if names_a_code(heading)}
    padded = {key: rows for key, rows in formatting.zero_padded().items() if key[0] in codes} if codes else {}
    stored = cells
    for (column, width), rows in padded.items():
        text = pl.nth(column - left)
        is_short = (pl.int_range(pl.len()) + 1).is_in(rows) & text.str.contains(rf"^\d{{1,{width - 1}}}$")
        short = cells.select(text.filter(is_short)).to_series()
        if short.is_empty():
            continue
        heading, shown = list(file.schema)[column - left], short[0].zfill(width)
        if names_a_place(heading):
            # Also where the same code lacks the format, or one place would become two.
            cells = cells.with_columns(pl.when(text.is_in(short.implode())).then(text.str.zfill(width)).otherwise(text))
            note(f"{name}, column {heading}: read with the zeros that its format shows, as in {shown}.")
        else:  # other files may have the key either way
            warn(
                phrase(
                    "{name}, column {column}: {shown} is stored, and read, as {stored}; to keep zeros, save as text.",
                    name=name,
                    column=heading,
                    shown=shown,
                    stored=short[0],
                )
            )
    hidden, merged = formatting.hidden_rows(), formatting.merged_down()
    with muted():
        file = file if cells is stored else _as_file(name, cells, options)
        batch = next(file.batches(list(file.schema)), None) if hidden or merged else None
    if batch:
        first = batch.frame[ROW][0]
        is_filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        if hidden := [row for row in hidden if first <= row <= cells.height and is_filled[row - 1]]:
            warn(
                phrase(
                    "{name}, row {rows}: hidden or filtered out in the sheet, and read like the others.",
                    name=name,
                    rows=listed(hidden),
                )
            )
        if ranges := [cell for top, cell in merged if top >= first]:
            warn(
                phrase(
                    "{name}, cells {ranges}: merged, so the rows below the first are blank; unmerge and fill.",
                    name=name,
                    ranges=listed(ranges),
                )
            )
    return file


def _choose_sheet(name: str, book: fastexcel.ExcelReader, wanted: str | int | None) -> str:
    sheets = book.sheet_names
    if wanted is None:
        if len(sheets) == 1:
            return sheets[0]
        widths = {each: _visible_width(book, each) for each in sheets}
        # A sheet of one column beside a wider one is a page of notes.
        tables = [each for each in sheets if widths[each] > 1] or [each for each in sheets if widths[each]] or sheets
        if len(tables) > 1:
            raise DataError(
                f"{name} has several sheets ({listed(tables)}); choose one with --sheet, or name each as FILE#SHEET."
            )
        note(f"{name}: sheet {tables[0]} was read, as the only one that shows a table (--sheet names another).")
        return tables[0]
    wanted = str(wanted)
    if matches := [each for each in sheets if each == wanted] or [s for s in sheets if name_key(s) == name_key(wanted)]:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise DataError(f"{name} has no sheet {quoted(wanted)}; --sheet takes one of {listed(sheets)}.")


def _visible_width(book: fastexcel.ExcelReader, name: str) -> int:
    sheet = book.load_sheet(name, header_row=None, dtypes="string")
    return sheet.width if sheet.visible == "visible" and sheet.height else 0


def _cells(book: fastexcel.ExcelReader, sheet: str) -> tuple[pl.DataFrame, int]:
    """The rows from the sheet's first, and the number of empty columns left out before them."""

    def load(dtype: fastexcel.DType) -> tuple[pl.DataFrame, int]:
        loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
        return loaded.to_polars(), min((column.absolute_index for column in loaded.selected_columns), default=0)

    text, left = load("string")
    # As strings, fractions are rounded to nine places. As booleans, text cells are null and number cells are not.
    numbers, not_text = load("float")[0], load("boolean")[0]
    columns = []
    for name in text.columns:
        is_fraction = (not_text[name].is_not_null() & (numbers[name] != numbers[name].floor())).fill_null(False)
        # A trailing zero keeps the number 1.234 from looking like a thousand and more.
        exact = numbers[name].cast(pl.String).str.replace(r"^(-?[1-9]\d{0,2}\.\d{3})$", "${1}0")
        columns.append(exact.zip_with(is_fraction, text[name].str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")))
    return pl.DataFrame(columns), left
