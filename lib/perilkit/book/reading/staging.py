"""Holding a table's rows for work that needs each key's rows together: in memory, or on disk when they are many."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import polars as pl

from perilkit.book.reading.parts import Parts, Piece, part_numbers, split
from perilkit.book.tie_out import TieOut
from perilkit.errors import DataError
from perilkit.messages import muted
from perilkit.scratch import scratch_path
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.writer import spill

ROWS_IN_MEMORY = 12_000_000
ROWS_IN_A_PART = 4_000_000
_ROWS_IN_A_QUICK_PART = 500_000  # whose arrays stay in the processor's cache
_MOST_QUICK_PARTS = 64  # more would cut each batch into pieces too small to be worth handling
T = TypeVar("T")
Prepare = Callable[[pl.DataFrame, TieOut], pl.DataFrame]


@dataclass(frozen=True)
class Staged:
    """Batches of rows, in the order of the file."""

    batches: list[pl.DataFrame | Path]
    rows: int

    @classmethod
    def of(cls, frames: Iterable[pl.DataFrame]) -> "Staged":
        """Hold frames as they come, on disk once they are many."""
        batches: list[pl.DataFrame | Path] = []
        rows = 0
        for frame in frames:
            rows += frame.height
            batches.append(frame if rows <= ROWS_IN_A_PART or not batches else spill(frame))
        return cls(batches, rows)

    def frames(self) -> Iterator[pl.DataFrame]:
        return (_scan(batch).collect() for batch in self.batches)

    def map(self, work: Callable[[pl.DataFrame], pl.DataFrame]) -> "Staged":
        return Staged.of(map(work, self.frames()))

    def on_disk(self) -> "Staged":
        return Staged([batch if isinstance(batch, Path) else spill(batch) for batch in self.batches], self.rows)

    @property
    def lazy(self) -> pl.LazyFrame:
        return pl.concat([_scan(batch) for batch in self.batches], how="diagonal_relaxed")

    def in_file_order(self) -> pl.LazyFrame:
        """The rows sorted by ROW, by DuckDB if they are too many for memory."""
        rows = self.lazy
        if not rows.select((pl.col(ROW).diff() < 0).any()).collect().item():
            return rows
        if self.rows <= ROWS_IN_MEMORY:
            return rows.sort(ROW).collect().lazy()
        from perilkit.tables.database import literal, open_database

        rows.sink_parquet(path := scratch_path(".parquet"), compression="lz4")
        with open_database() as database:
            return database.store("in_order", f"FROM read_parquet({literal(path)}) ORDER BY {ROW}")

    @property
    def columns(self) -> list[str]:
        return _scan(self.batches[0]).collect_schema().names()

    def parts(self, key: str, count: int, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """The rows in `count` frames, each with all the rows of some keys."""
        return self.regrouped(lambda frame: part_numbers(frame[key], count), count, columns)

    def regrouped(
        self,
        numbers: Callable[[pl.DataFrame], pl.Series],
        count: int,
        columns: Sequence[str] | None = None,
        *,
        is_last_use: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """The rows in `count` frames, by their parts' `numbers`, and otherwise in their order."""
        if count == 1:
            yield self.lazy.select(columns or pl.all()).collect()
            return

        def pieces(index: int) -> list[Piece]:
            batch = self.batches[index]
            frame = _scan(batch).select(columns or pl.all()).collect()
            if is_last_use:  # its memory then serves for the next one's pieces
                self.batches[index] = frame.clear()
            return split(frame, numbers(frame), count, to_disk=isinstance(batch, Path))

        with ThreadPoolExecutor(2) as pool:
            parts = Parts(list(pool.map(pieces, range(len(self.batches)))))
        yield from parts


def _scan(batch: pl.DataFrame | Path) -> pl.LazyFrame:
    return scan_parquet(batch) if isinstance(batch, Path) else batch.lazy()


def one_row_a_date(table: Staged | Parts) -> pl.DataFrame:
    """A few rows that between them hold every date of every column, and come from every file."""
    is_new = pl.any_horizontal(pl.int_range(pl.len()) == 0, pl.selectors.date().is_first_distinct())
    return pl.concat((frame.filter(is_new) for frame in table.frames()), how="diagonal_relaxed")


def count_parts(rows: int) -> int:
    """How many parts keep the work on so many rows within memory."""
    if rows <= min(ROWS_IN_A_PART, ROWS_IN_MEMORY):
        return 1
    return max(min(math.ceil(rows / _ROWS_IN_A_QUICK_PART), _MOST_QUICK_PARTS), math.ceil(rows / ROWS_IN_A_PART))


def stage(table: Table, wanted: Wanted, evidence: Wanted, prepare: Prepare, tie_out: TieOut) -> Staged:
    """Read and prepare a table's batches, and hold them as they are."""
    is_large = table.expected_rows() > ROWS_IN_MEMORY

    def held(frame: pl.DataFrame) -> tuple[pl.DataFrame | Path, int]:
        return spill(frame) if is_large else frame, frame.height

    batches, heights = zip(*_read(table, wanted, evidence, prepare, tie_out, held), strict=True)
    return Staged(list(batches), sum(heights))


def stage_in_parts(
    table: Table,
    wanted: Wanted,
    evidence: Wanted,
    prepare: Prepare,
    tie_out: TieOut,
    numbers: Callable[[pl.DataFrame], pl.Series],
    count: int,
) -> Parts:
    """Read and prepare a table's batches, and split each as it comes, so that no row is held or written twice."""
    is_large = table.expected_rows() > ROWS_IN_MEMORY

    def held(frame: pl.DataFrame) -> list[Piece]:
        return split(frame, numbers(frame), count, to_disk=is_large)

    return Parts(_read(table, wanted, evidence, prepare, tie_out, held))


def _read(
    table: Table, wanted: Wanted, evidence: Wanted, prepare: Prepare, tie_out: TieOut, hold: Callable[[pl.DataFrame], T]
) -> list[T]:
    """Prepare and hold each batch. Of the `evidence` columns, those that cannot be read are done without."""

    def work(batch: pl.DataFrame) -> tuple[T, TieOut]:
        found = tie_out.blank()
        return hold(prepare(batch, found)), found

    try:
        results = table.map_batches({**evidence, **wanted}, work)
    except DataError:
        readable = {alias: column for alias, column in evidence.items() if _is_readable(table, {alias: column})}
        if len(readable) == len(evidence):
            raise
        results = table.map_batches({**readable, **wanted}, work)
    for _, found in results:
        tie_out.absorb(found)
    return [held for held, _ in results]


def _is_readable(table: Table, column: Wanted) -> bool:
    with suppress(DataError), muted():
        return bool(table.map_batches(column, len))
    return False
