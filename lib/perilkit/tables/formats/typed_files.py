"""Parquet, Arrow and JSON: the files that store each column's type."""

import re

import polars as pl

from perilkit.errors import DataError
from perilkit.tables.files import ROW, TypedFile, readable
from perilkit.tables.formats.encodings import as_utf8
from perilkit.tables.formats.pandas_frames import with_plain_types
from perilkit.tables.formats.parquet import open_parquet
from perilkit.tables.options import ReadOptions
from perilkit.tables.sources import STANDARD_INPUT, Source

# Where one file ends and the next begins. Polars would read just one of them.
_SEAMS = {"parquet": b"PAR1PAR1\x15", "arrow": b"ARROW1ARROW1\0", "arrow-stream": b"\xff\xff\xff\xff\0\0\0\0"}
_BLOCK = 1 << 22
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
    """Look for files joined by `cat`. A pipe is searched throughout, and a file, for speed, near its start."""
    if source.format not in _SEAMS:
        return False
    with source.path.open("rb") as stream:
        block = stream.read(_BLOCK)
        # A stream's end could be mere data, unless the opening of a stream follows.
        seam = _SEAMS[source.format] + (block[:24] if source.format == "arrow-stream" else b"")
        while seam not in block:
            if source.name != STANDARD_INPUT or not (more := stream.read(_BLOCK)):
                return False
            block = block[-len(seam) :] + more
    return True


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
