"""Delimited text, read as strings a few megabytes at a time. Rows are numbered as a spreadsheet shows them."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.scratch import scratch_path
from perilkit.tables.files import Batch, numbered
from perilkit.tables.formats import headers
from perilkit.tables.limits import limit, stated
from perilkit.tables.options import ReadOptions
from perilkit.tables.sources import Source

CHUNK_BYTES = 12 << 20
_HEAD_LINES = 200
_DISK_BLOCK = 4096
_BLOCKS_COUNTED = 100
_LAST_LINES = 20
_FULL_PRECISION = re.compile(rb"\.\d{10,}\r?$")


def bounded_lines(name: str, stream: BinaryIO) -> Iterator[bytes]:
    """Yield a file's lines, refusing one that is longer than the limit."""
    longest = limit("PERILKIT_MAX_LINE_BYTES")
    while line := stream.readline(longest + 1):
        _check_length(name, len(line), longest)
        yield line


def _check_length(name: str, length: int, longest: int) -> None:
    if length > longest:
        raise DataError(f"{name} has a line of too many bytes ({stated('PERILKIT_MAX_LINE_BYTES')}).")


def warn_if_cut_short(source: Source, path: Path) -> None:
    """Warn of a last line without a line end, where a program rather than a person seems to have left it so.

    Editors often omit the last line end. A writer that was killed shows itself in a pipe, by stopping at the end of a
    disk block, or by a short number after many at full precision. `path` is the source in UTF-8.
    """
    if source.path != source.received:
        return  # an archive checks its own length
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _DISK_BLOCK, 0))
        *lines, last = stream.read().split(b"\n")
    if not lines or not last.strip(b" \t\r\x1a") or last.endswith(b"\r"):
        return
    long_numbers = sum(bool(_FULL_PRECISION.search(line)) for line in lines[-_LAST_LINES:])
    is_short = 2 * long_numbers > _LAST_LINES and not _FULL_PRECISION.search(last)
    if source.is_piped or is_short or source.path.stat().st_size % _DISK_BLOCK == 0:
        warn(
            phrase(
                "{name} ends without a line end, at {ending}, so it may be cut short; "
                "check that whatever wrote it had finished.",
                name=source.name,
                ending=quoted(last[-40:].decode(errors="replace")),
            )
        )


class DelimitedFile:
    """A file of delimited text in UTF-8. Polars parses its regular chunks, and Python's csv module the others."""

    delimiter: str | None
    columns_left_out = 0  # of the sheet, before the first that the file holds

    def __init__(self, name: str, path: Path, options: ReadOptions, *, from_sheet: bool = False) -> None:
        self.name, self._path, self._from_sheet = name, path, from_sheet
        self._longest = limit("PERILKIT_MAX_LINE_BYTES")
        csv.field_size_limit(max(csv.field_size_limit(), CHUNK_BYTES + 3 * self._longest))
        with path.open("rb") as stream:
            lines = [line.decode() for line in itertools.islice(bounded_lines(self.name, stream), _HEAD_LINES)]
        if not any(line.strip(' \t\r\n,;|"') for line in lines):
            raise DataError(f"{name} is empty; export it again.")
        if lines[0].lstrip().lower().startswith(("<?xml", "<!doctype", "<html", "<table")):
            raise DataError(f"{name} is HTML or XML, whatever its name; open it in Excel and save it as .xlsx or CSV.")
        try:
            self._read_head(lines, options)
        except csv.Error as error:
            raise DataError(f"{name} cannot be read as a table ({error}); save it again as CSV.") from error

    def _read_head(self, lines: list[str], options: ReadOptions) -> None:
        declared = headers.declared_delimiter(lines[0])
        self._separator = "," if self._from_sheet else options.delimiter or declared or headers.find_delimiter(lines)
        self.delimiter = "sheet" if self._from_sheet else self._separator
        rows = headers.split_rows(lines, self._separator)
        if declared:
            rows[0] = []
        header = self._header_index(rows, options.header_row)
        names = headers.column_names([unicodedata.normalize("NFC", cell) for cell in rows[header]])
        self.schema: dict[str, pl.DataType] = dict.fromkeys(names, pl.String())

        self._first_row = header + 2
        if header + 1 < len(rows) and headers.is_units_row(rows[header + 1]):
            note(
                f"{self.name}, row {header + 2}: read as units and skipped ({listed(filter(None, rows[header + 1]))})."
            )
            self._first_row += 1
        records = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        for _ in range(self._first_row - 1):
            next(records)
        self._start = len("".join(lines[: records.line_num]).encode())

        self._head = [row for row in rows[self._first_row - 1 :] if any(row)]
        self._width = max(len(names), len(self._head[0]) if self._head else 0)
        # Triangles and some exports leave off a row's last empty cells.
        self._is_ragged = sum(len(row) < len(names) for row in self._head) * 3 > len(self._head)
        self._has_spaced_quotes = any(f'{self._separator} "' in line for line in lines)

    def _header_index(self, rows: list[headers.Row], given: int | None) -> int:
        if given is not None:
            if not (1 <= given <= len(rows) and any(rows[given - 1])):
                raise DataError(f"{self.name}, row {given} holds no column names; check --header-row.")
            return given - 1
        if not any(map(any, rows)):
            raise DataError(f"{self.name} is empty; export it again.")
        header = headers.find_header(rows)
        if any(map(any, rows[:header])):
            note(f"{self.name}: row {header + 1} was taken as the header and those above skipped (see --header-row).")
        return header

    def cells(self) -> list[headers.Row]:
        """Return every cell, titles included, where a spreadsheet would show it. The rows are of one length."""
        with self._path.open(encoding="utf-8", newline="") as stream:
            rows = headers.split_rows(stream.readlines(), self._separator)
        width = max(map(len, rows))
        return [[""] * self.columns_left_out + row + [""] * (width - len(row)) for row in rows]

    def with_cells(
        self, rows: list[headers.Row], options: ReadOptions, columns_left_out: int = 0, header: int | None = None
    ) -> "DelimitedFile":
        """Return a file of other cells that is read like this one. `header` is its row of names, from 0."""
        path = scratch_path()
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, delimiter=self._separator, lineterminator="\n").writerows(rows)
        row = options.header_row if header is None else header + 1
        options = replace(options, delimiter=self._separator, header_row=row)
        file = DelimitedFile(self.name, path, options, from_sheet=self._from_sheet)
        file.columns_left_out = columns_left_out
        return file

    def sample(self) -> pl.DataFrame:
        return self._frame(self._head)

    def _frame(self, rows: list[headers.Row]) -> pl.DataFrame:
        width = len(self.schema)
        padded = [row if len(row) == width else (row + [""] * width)[:width] for row in rows]
        return _blank_to_null(pl.DataFrame(padded, schema=self.schema, orient="row"))

    def expected_rows(self) -> int:
        """Count the lines in blocks spread evenly over the file, since its first lines may be unlike the rest."""
        size = self._path.stat().st_size
        step = max((size - self._start) // _BLOCKS_COUNTED, _DISK_BLOCK)
        blocks = []
        with self._path.open("rb") as stream:
            for position in range(self._start, size, step):
                stream.seek(position)
                blocks.append(stream.read(_DISK_BLOCK))
        text = b"".join(blocks)
        return text.count(b"\n") * (size - self._start) // max(len(text), 1)

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        # Every column is parsed: when it skips some, polars no longer notices a row with too many fields.
        size, position, row = self._path.stat().st_size, self._start, self._first_row
        with self._path.open("rb") as stream:
            while position < size:
                chunk = self._chunk(stream, position, CHUNK_BYTES)
                frame = self._parse_fast(chunk)
                if frame is None:
                    frame, used = self._parse_with_care(stream, position, chunk, row, size)
                else:
                    used = len(chunk)
                position += used
                has_words = any(vowel in chunk for vowel in b"oOuUeE")
                yield Batch(numbered(frame, row), position / size, is_text=True, has_words=has_words)
                row += frame.height

    def _chunk(self, stream: BinaryIO, position: int, length: int) -> bytes:
        """Read about `length` bytes, to the end of a line."""
        stream.seek(position + length)
        length += len(next(bounded_lines(self.name, stream), b""))
        stream.seek(position)
        chunk = stream.read(length)
        start = 0
        while len(chunk) - start > self._longest:
            end = chunk.rfind(b"\n", start, start + self._longest)
            _check_length(self.name, 0 if end >= 0 else len(chunk) - start, self._longest)
            start = end + 1
        return chunk

    def _parse_fast(self, chunk: bytes) -> pl.DataFrame | None:
        """Parse with polars. Return None if the chunk is irregular in any way."""
        if self._has_spaced_quotes or not self._separator.isascii():
            return None
        spare = [f"__spare_{index}__" for index in range(len(self.schema), self._width)]
        schema = self.schema | dict.fromkeys(spare, pl.String())
        try:
            frame = pl.read_csv(chunk, has_header=False, schema=schema, separator=self._separator)
        except pl.exceptions.PolarsError:
            return None
        if b'"' in chunk:
            # Two stray quotes would swallow the rows between them.
            if frame.height != chunk.count(b"\n") + (not chunk.endswith(b"\n")):
                return None
            frame = _blank_to_null(frame)
        if any(frame[name].null_count() < frame.height for name in spare):
            return None
        if frame[frame.columns[-1]].has_nulls() and not self._is_ragged:
            filled_rows = frame.height - frame.select(pl.all_horizontal(pl.all().is_null()).sum()).item()
            if chunk.count(self._separator.encode()) < filled_rows * (self._width - 1):
                return None
        return frame.drop(spare) if spare else frame

    def _parse_with_care(
        self, stream: BinaryIO, position: int, chunk: bytes, first_row: int, size: int
    ) -> tuple[pl.DataFrame, int]:
        """Parse by Excel's rules. Stop short of a quoted field that runs past the chunk."""
        lines = io.StringIO(chunk.decode(), newline="").readlines()
        records = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        rows: list[headers.Row] = []
        whole_lines = 0
        try:
            for record in records:
                rows.append(record)
                whole_lines = records.line_num
        except csv.Error as error:
            runs_on = records.line_num == len(lines) and "end of data" in str(error) and position + len(chunk) < size
            if runs_on and not rows and len(chunk) <= self._longest:
                return self._parse_with_care(
                    stream, position, self._chunk(stream, position, 2 * len(chunk)), first_row, size
                )
            if not (runs_on and rows):
                raise DataError(
                    f"{self.name}, row {first_row + len(rows)}: a quotation mark is unpaired or out of place; "
                    "close it, or double it inside a quoted field."
                ) from error
        self._check_widths(rows, first_row, ends_mid_line=not lines[whole_lines - 1].endswith(("\n", "\r")))
        return self._frame(rows), len("".join(lines[:whole_lines]).encode())

    def _check_widths(self, rows: list[headers.Row], first_row: int, *, ends_mid_line: bool) -> None:
        width = len(self.schema)
        short, beside = [], []
        for number, row in enumerate(rows, first_row):
            if len(row) > width and (extra := [cell for cell in row[width:] if cell.strip()]):
                if not self._from_sheet:
                    raise DataError(
                        f"{self.name}, row {number}: {quoted(extra[0])} lies beyond the header's {width} columns; "
                        f"put quotes round values that contain {self._separator!r}, or name the extra column."
                    )
                beside.append(number)
            elif 1 < len(row) < width and not self._is_ragged and any(row):
                short.append(number)
        if beside:
            warn(
                phrase(
                    "{name}, row {rows}: cells to the right of the named columns were ignored.",
                    name=self.name,
                    rows=listed(beside),
                )
            )
        if ends_mid_line and short and short[-1] == first_row + len(rows) - 1:
            raise DataError(f"{self.name}, row {short[-1]}: the file stops in the middle of a row; export it again.")
        if short:
            warn(
                phrase(
                    "{name}, row {rows}: fewer fields than the header; the last ones were read as blank.",
                    name=self.name,
                    rows=listed(short),
                )
            )


def _blank_to_null(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(pl.all().replace("", None))
