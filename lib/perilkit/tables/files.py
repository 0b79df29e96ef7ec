"""What every kind of file offers the reader, and the kinds that carry their own types."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

import polars as pl

from perilkit.errors import DataError
from perilkit.tables.encodings import as_utf8
from perilkit.tables.options import ReadOptions
from perilkit.tables.sources import Source

ROW = "__row__"
BATCH_ROWS = 250_000


class Batch(NamedTuple):
    frame: pl.DataFrame  # some of the file's columns, and ROW
    done: float  # share of the file read, exactly 1 on the last batch
    is_text: bool = False  # with every column
    has_words: bool = True  # False where no cell can hold a label such as Total


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.hstack([pl.int_range(first, first + frame.height, dtype=pl.Int64, eager=True).alias(ROW)])


class File(Protocol):
    name: str
    schema: dict[str, pl.DataType]
    delimiter: str | None

    def sample(self) -> pl.DataFrame:
        """The first rows, with every column."""

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        """At least these columns, in pieces of bounded size."""


class TypedFile:
    """Parquet, Arrow, JSON, or a frame already in memory. Rows are numbered from 1, unless it has ROW."""

    delimiter: str | None = None

    def __init__(self, name: str, scan: pl.LazyFrame) -> None:
        self.name, self._scan = name, scan
        with _readable(name):
            self.schema = {name: dtype for name, dtype in scan.collect_schema().items() if name != ROW}

    def sample(self) -> pl.DataFrame:
        with _readable(self.name):
            return self._scan.head(200).drop(ROW, strict=False).collect()

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        with _readable(self.name):
            total = self._scan.select(pl.len()).collect().item()
            done, is_numbered = 0, ROW in self._scan.collect_schema()
            columns = [*columns, ROW] if is_numbered else columns
            for frame in self._scan.select(pl.selectors.by_name(columns)).collect_batches(chunk_size=BATCH_ROWS):
                yield Batch(frame if is_numbered else numbered(frame, done + 1), (done + frame.height) / max(total, 1))
                done += frame.height


def scan_parquet(paths: Path | list[Path]) -> pl.LazyFrame:
    """Paths are taken literally: no brackets as patterns, no folder named a=b as a column."""
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)


def open_typed(source: Source, options: ReadOptions) -> TypedFile:
    with _readable(source.name):
        if source.format == "parquet":
            scan = scan_parquet(source.path.resolve())
        elif source.format == "arrow":
            scan = pl.scan_ipc(source.path.resolve(), glob=False, hive_partitioning=False)
        elif source.format == "arrow-stream":
            scan = pl.read_ipc_stream(source.path.read_bytes()).lazy()
        else:
            text = as_utf8(source.name, source.path, options.encoding).read_bytes()
            read = pl.read_json if text[:4096].lstrip().startswith(b"[") else pl.read_ndjson
            scan = read(text, infer_schema_length=None).lazy()
    return TypedFile(source.name, scan)


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise DataError(f"{name} is damaged or cut short ({cause}); export it again.") from error
