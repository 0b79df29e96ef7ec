"""Parquet, Arrow and JSON: the files that store each column's type."""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from perilkit.errors import DataError
from perilkit.tables.files import ROW, TypedFile, readable
from perilkit.tables.formats.encodings import as_utf8
from perilkit.tables.formats.pandas_frames import with_plain_types
from perilkit.tables.formats.parquet import open_parquet
from perilkit.tables.options import ReadOptions
from perilkit.tables.sources import STANDARD_INPUT, Source

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"  # it may also follow the last batch of an Arrow file
# Where one file ends and the next begins. Polars would read just one of them.
_SEAMS = {"parquet": b"PAR1PAR1\x15", "arrow": b"ARROW1ARROW1\0", "arrow-stream": _END_OF_STREAM}
_BLOCK = 1 << 22
_ARROW_TAIL = struct.Struct("<I6s")  # the footer's length, and ARROW1
_ARROW_BATCH = struct.Struct("<qi4xq")  # where it starts, and the lengths of its header and of its body
_BATCH_FIELDS = (8, 10)  # the places of the dictionaries and of the rows among its fields (File.fbs, in Arrow's format)
_STRING = rb'("(?:[^"\\]|\\.)*")'
_STRING_OR_NAN = re.compile(_STRING + rb"|NaN")
_STRING_OR_TWO_WAY = re.compile(_STRING + rb"|(?<![\d.-])-?[1-9]\d{0,2}\.\d{3}0*(?![\deE])")


def open_typed(source: Source, options: ReadOptions) -> TypedFile:
    with readable(source.name):
        if _is_several_files(source):
            raise DataError(f"{source.name} holds several files end to end; name them all, or give a quoted pattern.")
        if source.format == "parquet":
            scan = open_parquet(source.name, source.path.resolve(), spark_times_in_utc=options.time_zone is not None)
        elif source.format == "arrow":
            scan = pl.scan_ipc(source.path.resolve(), glob=False, hive_partitioning=False)
        elif source.format == "arrow-stream":
            scan = pl.read_ipc_stream(source.path.read_bytes()).lazy()
        else:
            scan = _read_json(
                as_utf8(source.name, source.path, options.encoding, is_piped=source.is_piped).read_bytes()
            ).lazy()
        # Saved from other files, ROW would not number this one's rows.
        scan = with_plain_types(scan.drop(ROW, strict=False))
        schema = scan.collect_schema()
        texts = [name for name, dtype in schema.items() if dtype == pl.Binary and _is_text(scan, name)]
    if texts:
        scan = scan.with_columns(pl.selectors.by_name(texts).cast(pl.String))
    if named := [pl.lit(value, pl.String).alias(key) for key, value in source.partition if key not in schema]:
        scan = scan.with_columns(named)
    return TypedFile(source.name, scan)


def _is_several_files(source: Source) -> bool:
    """Look for files joined by `cat`. For speed, a named Parquet file or Arrow stream is searched near its start."""
    if source.format not in _SEAMS or (source.format == "arrow" and _is_one_arrow_file(source.path)):
        return False
    is_searched_throughout = source.name == STANDARD_INPUT or source.format == "arrow"
    with source.path.open("rb") as stream:
        block = stream.read(_BLOCK)
        # A stream's end could be mere data, unless the opening of a stream follows.
        seam = _SEAMS[source.format] + (block[:24] if source.format == "arrow-stream" else b"")
        while seam not in block:
            if not is_searched_throughout or not (more := stream.read(_BLOCK)):
                return False
            block = block[-len(seam) :] + more
    return True


def _is_one_arrow_file(path: Path) -> bool:
    """Tell whether the batches that the footer lists fill the file, which spares searching it for a seam."""
    try:
        with path.open("rb") as stream:
            stream.seek(-_ARROW_TAIL.size, os.SEEK_END)
            length, _ = _ARROW_TAIL.unpack(stream.read())
            footer_start = stream.seek(-_ARROW_TAIL.size - length, os.SEEK_END)
            end_of_batches = max(map(sum, _arrow_batches(stream.read(length))), default=0)
    except (OSError, ValueError, struct.error):
        return False
    return footer_start - end_of_batches in (0, len(_END_OF_STREAM))


def _arrow_batches(footer: bytes) -> Iterator[tuple[int, int, int]]:
    """Read a footer's lists of batches. It is a FlatBuffer, in which each part says how far off the next one is."""

    def number_at(place: int, form: str = "<i") -> int:
        return int(struct.unpack_from(form, footer, place)[0])

    table = number_at(0)
    for field in _BATCH_FIELDS:
        if offset := number_at(table - number_at(table) + field, "<H"):
            listing = table + offset + number_at(table + offset)  # a count of four bytes, and then the batches
            yield from _ARROW_BATCH.iter_unpack(footer[listing + 4 :][: number_at(listing) * _ARROW_BATCH.size])


def _read_json(text: bytes) -> pl.DataFrame:
    if b"NaN" in text:  # no JSON, but what Python writes for a missing number
        text = _STRING_OR_NAN.sub(lambda found: found[1] or b"null", text)
    read = pl.read_json if text[:4096].lstrip().startswith(b"[") else pl.read_ndjson
    frame = read(text, infer_schema_length=None)
    # Among texts such as "1,5", the number 1.234 becomes text too; a last zero keeps it from meaning 1234.
    texts = frame.select(pl.selectors.string())
    mixed = [cells.name for cells in texts if cells.alias("").str.contains(r"\d,\d").any()]
    if mixed and (marked := _STRING_OR_TWO_WAY.sub(lambda found: found[1] or b'"%b0"' % found[0], text)) != text:
        return frame.with_columns(read(marked, infer_schema_length=None)[mixed])
    return frame


def _is_text(scan: pl.LazyFrame, name: str) -> bool:
    """Tell whether bytes are text, which is how Impala and older writers store it."""
    try:
        text = pl.selectors.by_name(name).cast(pl.String)
        return not scan.select(text.str.contains(r"[\x00-\x08]").any()).collect().item()
    except (pl.exceptions.ComputeError, pl.exceptions.InvalidOperationError):
        return False
