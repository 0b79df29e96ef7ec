"""What every kind of file offers the reader: its columns, a sample, and batches of numbered rows."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

import polars as pl

from perilkit.errors import DataError

ROW = "__row__"  # the column that says where each row came from; see Table.place
BATCH_ROWS = 250_000
_SAMPLE_ROWS = 200


class Batch(NamedTuple):
    """Consecutive rows of one file."""

    frame: pl.DataFrame  # some of the file's columns, and ROW
    done: float  # share of the file read, exactly 1 on the last batch
    is_text: bool = False  # with every column
    has_words: bool = True  # False where no cell can hold a label such as Total


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.hstack([pl.int_range(first, first + frame.height, dtype=pl.Int64, eager=True).alias(ROW)])


class File(Protocol):
    name: str
    schema: dict[str, pl.DataType]
    delimiter: str | None  # "sheet" for a workbook, and None for a file that stores types

    def sample(self) -> pl.DataFrame:
        """The first rows, with every column."""

    def expected_rows(self) -> int:
        """About how many rows there are, as far as that can be told without reading them."""

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        """At least these columns, in pieces of bounded size."""


class TypedFile:
    """Parquet, Arrow, JSON, SAS data, or a frame in memory. Rows are numbered from 1, unless it has ROW."""

    delimiter: str | None = None
    _rows: int | None = None  # once they have been counted

    def __init__(self, name: str, scan: pl.LazyFrame) -> None:
        self.name, self._scan = name, scan
        with readable(name):
            self.schema = {name: dtype for name, dtype in scan.collect_schema().items() if name != ROW}
        # A dictionary is only a way of storing text, which may hold dates or amounts like any other.
        if any(dtype in (pl.Categorical, pl.Enum) for dtype in self.schema.values()):
            self._scan = scan.with_columns((pl.selectors.categorical() | pl.selectors.enum()).cast(pl.String))

    def sample(self) -> pl.DataFrame:
        with readable(self.name):
            return self._scan.head(_SAMPLE_ROWS).drop(ROW, strict=False).collect()

    def expected_rows(self) -> int:
        if self._rows is None:
            with readable(self.name):
                self._rows = int(self._scan.select(pl.len()).collect().item())
        return self._rows

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        total = self.expected_rows()
        with readable(self.name):
            done, is_numbered = 0, ROW in self._scan.collect_schema()
            columns = [*columns, ROW] if is_numbered else columns
            for frame in self._scan.select(pl.selectors.by_name(columns)).collect_batches(chunk_size=BATCH_ROWS):
                yield Batch(frame if is_numbered else numbered(frame, done + 1), (done + frame.height) / max(total, 1))
                done += frame.height


class FirstBatch:
    """The start of a file, for a quick look before all of it is read."""

    def __init__(self, file: File, rows: int) -> None:
        self.name, self.schema, self.delimiter, self._rows = file.name, file.schema, file.delimiter, rows
        self._file = TypedFile(file.name, file._scan.head(rows)) if isinstance(file, TypedFile) else file

    def sample(self) -> pl.DataFrame:
        return self._file.sample()

    def expected_rows(self) -> int:
        return min(self._file.expected_rows(), self._rows)

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        for batch in itertools.islice(self._file.batches(columns), 1):
            yield batch._replace(frame=batch.frame.head(self._rows), done=1.0)


def scan_parquet(paths: Path | list[Path]) -> pl.LazyFrame:
    """Scan Parquet files, taking their paths literally: no brackets as patterns, no folder named a=b as a column."""
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)


@contextmanager
def readable(name: str) -> Iterator[None]:
    """Report polars' failure to read a file as bad data."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise DataError(f"{name} is damaged or cut short ({cause}); export it again.") from error
