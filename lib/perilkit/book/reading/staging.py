"""Holding a table's rows for work that needs each key's rows together: in memory, or on disk when they are many."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from perilkit.book.tie_out import TieOut
from perilkit.errors import DataError
from perilkit.messages import muted
from perilkit.scratch import discard, scratch_path
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.forms import as_text
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.writer import spill

ROWS_IN_MEMORY = 12_000_000
ROWS_IN_A_PART = 4_000_000
_ROWS_IN_A_QUICK_PART = 500_000  # whose arrays stay in the processor's cache
_ROWS_SPLIT_AT_ONCE = 1_000_000
_PART = "__part__"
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

    def one_row_a_date(self) -> pl.DataFrame:
        """A few rows that between them hold every date of every column, and come from every file."""
        is_new = pl.any_horizontal(pl.int_range(pl.len()) == 0, pl.selectors.date().is_first_distinct())
        return self.map(lambda frame: frame.filter(is_new)).lazy.collect()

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

    def parts(
        self,
        key: str,
        count: int,
        columns: Sequence[str] | None = None,
        *,
        is_written_one_way: bool = False,
        is_last_use: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """The rows in `count` frames. Every spelling of one key falls in the same frame, whatever the table."""

        def part_numbers(frame: pl.DataFrame) -> pl.Series:
            keys = as_text(frame[key]) if is_written_one_way else normalised_key(as_text(frame[key]), "ignore-zeros")
            return keys.hash() % count

        return self.regrouped(part_numbers, count, columns, is_last_use=is_last_use)

    def regrouped(
        self,
        part_numbers: Callable[[pl.DataFrame], pl.Series],
        count: int,
        columns: Sequence[str] | None = None,
        *,
        is_last_use: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """The rows in `count` frames, by their `part_numbers`, and otherwise in their order."""
        if count == 1:
            yield self.lazy.select(columns or pl.all()).collect()
            return

        def split(first: int) -> dict[int, pl.DataFrame | Path]:
            taken = self.batches[first : first + together]
            if is_last_use:  # their memory then serves for the next ones' pieces
                self.batches[first : first + together] = [empty] * len(taken)
            frame = Staged(taken, 0).lazy.select(columns or pl.all()).collect()
            numbered = frame.with_columns(part_numbers(frame).alias(_PART))
            pieces = numbered.partition_by(_PART, as_dict=True, include_key=False)
            is_on_disk = any(isinstance(batch, Path) for batch in taken)
            return {number: spill(piece) if is_on_disk else piece for (number,), piece in pieces.items()}

        def gather(number: int) -> pl.DataFrame:
            pieces = [batch.pop(number) for batch in batches if number in batch]
            return pl.concat([empty, *map(_taken, pieces)], how="vertical_relaxed", rechunk=True)

        empty = self.lazy.select(columns or pl.all()).head(0).collect()
        # On disk, each piece is a file, and tens of thousands of small ones cost more than their rows.
        together = max(_ROWS_SPLIT_AT_ONCE * len(self.batches) // self.rows, 1) if self.rows > ROWS_IN_MEMORY else 1
        with ThreadPoolExecutor(2) as pool:
            batches = list(pool.map(split, range(0, len(self.batches), together)))
            if self.rows > ROWS_IN_MEMORY:
                yield from map(gather, range(count))
                return
            coming = pool.submit(gather, 0)  # each part is gathered while the one before is in use
            for number in range(1, count):
                ready, coming = coming.result(), pool.submit(gather, number)
                yield ready
        yield coming.result()


def _taken(piece: pl.DataFrame | Path) -> pl.DataFrame:
    if isinstance(piece, pl.DataFrame):
        return piece
    frame = pl.read_parquet(piece)
    discard(piece)
    return frame


def _scan(batch: pl.DataFrame | Path) -> pl.LazyFrame:
    return scan_parquet(batch) if isinstance(batch, Path) else batch.lazy()


def count_parts(*tables: Staged | None) -> int:
    """How many parts keep the work within memory."""
    rows = sum(table.rows for table in tables if table)
    if rows <= min(ROWS_IN_A_PART, ROWS_IN_MEMORY):
        return 1
    return math.ceil(rows / (_ROWS_IN_A_QUICK_PART if rows <= ROWS_IN_MEMORY else ROWS_IN_A_PART))


def stage(table: Table, wanted: Wanted, evidence: Wanted, prepare: Prepare, tie_out: TieOut) -> Staged:
    """Read and prepare a table's batches. Of the `evidence` columns, those that cannot be read are done without."""

    def read(columns: Wanted) -> Staged:
        heights: list[int] = []

        def work(batch: pl.DataFrame) -> tuple[pl.DataFrame | Path, int, TieOut]:
            found = tie_out.blank()
            frame = prepare(batch, found)
            heights.append(frame.height)
            return frame if sum(heights) <= ROWS_IN_MEMORY else spill(frame), frame.height, found

        results = table.map_batches(columns, work)
        for *_, found in results:
            tie_out.absorb(found)
        staged = Staged([batch for batch, *_ in results], sum(height for _, height, _ in results))
        return staged.on_disk() if any(isinstance(batch, Path) for batch in staged.batches) else staged

    try:
        return read({**evidence, **wanted})
    except DataError:
        readable = {alias: column for alias, column in evidence.items() if _is_readable(table, {alias: column})}
        if len(readable) == len(evidence):
            raise
    return read({**readable, **wanted})


def _is_readable(table: Table, column: Wanted) -> bool:
    with suppress(DataError), muted():
        return bool(table.map_batches(column, len))
    return False
