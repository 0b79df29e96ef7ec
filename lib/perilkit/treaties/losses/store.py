"""Working through a long table in pieces: storing them, reading them again from their file, or passing them on."""

import contextvars
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from perilkit.errors import DataError
from perilkit.scratch import scratch_path, writing_scratch
from perilkit.tables import files
from perilkit.tables.files import ROW, numbered, readable
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import names_a_code
from perilkit.tables.values.conversion import from_own_type

_MEMORY_BYTES = 40_000_000
_REUSED_BYTES = 8 << 20
_FEWEST_PIECES_A_SECTION, _MOST_SECTIONS = 2, 64
_PIECES_HELD = 2  # a table of no more pieces is made whole before any of it is passed on


Piece = Callable[[], pl.DataFrame]  # fetches some rows, as often as it is called


@dataclass
class StoredFrame:
    """One piece, as a frame or as the path of the Arrow file that it was moved to."""

    content: pl.DataFrame | Path
    first_row: int | None = None  # where ROW counts up from it, and is not stored

    def move_to_disk(self, rows: pl.DataFrame) -> None:
        """Write the rows as they lie in memory, since to compress them takes longer than all the sums on them."""
        if (
            rows.columns[-1] == ROW
            and rows.height
            and rows[ROW][-1] - rows[ROW][0] == rows.height - 1
            and rows[ROW].is_sorted()
        ):
            self.first_row, rows = rows[ROW][0], rows.drop(ROW)
        path = scratch_path(".arrow")
        with writing_scratch():
            rows.write_ipc(path, record_batch_size=max(rows.height, 1))
        self.content = path

    def fetch(self) -> pl.DataFrame:
        if not isinstance(self.content, Path):
            return self.content
        rows = _scan([self.content]).collect()
        return rows if self.first_row is None else numbered(rows, self.first_row)


def _scan(paths: list[Path]) -> pl.LazyFrame:
    return pl.scan_ipc(paths, glob=False, hive_partitioning=False)


class FrameStore:
    """Keeps frames for any number of threads, and moves them all to disk once they pass _MEMORY_BYTES."""

    def __init__(self) -> None:
        self._size = 0.0
        self._held: list[tuple[StoredFrame, pl.DataFrame]] = []
        self._lock = threading.Lock()

    def keep(self, frame: pl.DataFrame) -> StoredFrame:
        piece = StoredFrame(frame)
        with self._lock:
            self._size += frame.estimated_size()
            self._held.append((piece, frame))
            leaving, self._held = (self._held, []) if self._size > _MEMORY_BYTES else ([], self._held)
        for each, rows in leaving:
            each.move_to_disk(rows)
        return piece


def pieces_in_place(table: Table, wanted: Wanted) -> list[Piece] | None:
    """Cut a long Arrow file into pieces that are read again when needed, which is quicker than to store them.

    Return None for any other table, and for one with a column that would have to be parsed.
    """
    if [source.format for source in table.sources] != ["arrow"] or table.options.time_zone:
        return None
    scan = _scan([table.sources[0].path.resolve()])
    with readable(table.name):
        schema, height = scan.collect_schema(), scan.select(pl.len()).collect().item()
    kinds = {alias: _kind_as_stored(name, schema.get(name), kind) for alias, (name, kind) in wanted.items()}
    if height <= files.BATCH_ROWS or None in kinds.values():
        return None
    scan = scan.select(pl.selectors.by_name(dict.fromkeys(name for name, _ in wanted.values())))
    starts, lock = range(0, height, files.BATCH_ROWS), threading.Lock()
    # For each slice, polars maps the whole file and visits all its batches, so the slices must be few.
    section_rows = files.BATCH_ROWS * max(_FEWEST_PIECES_A_SECTION, math.ceil(len(starts) / _MOST_SECTIONS))

    @lru_cache(maxsize=1)
    def section(number: int) -> pl.DataFrame:
        with readable(table.name):
            return scan.slice(number * section_rows, section_rows).collect()

    def read(start: int) -> pl.DataFrame:
        with lock:
            rows = section(start // section_rows).slice(start % section_rows, files.BATCH_ROWS)
        columns = {}
        for alias, (name, _) in wanted.items():
            kind = kinds[alias] or Kind.CARRIED
            if (column := rows[name] if kind is Kind.CARRIED else from_own_type(rows[name], kind)) is None:
                raise DataError(f"{table.name}: {name} has an infinite value; remove it.")
            columns[alias] = column
        return numbered(pl.DataFrame(columns), start + 1)

    return [partial(read, start) for start in starts]


def _kind_as_stored(name: str, stored: pl.DataType | None, kind: Kind) -> Kind | None:
    """Return the kind to read a column as, if its stored type leaves nothing to work out."""
    if stored is None or not (stored.is_integer() or stored in (pl.Float64, pl.Boolean, pl.String)):
        return None
    if stored == pl.String:
        return Kind.TEXT if kind is Kind.TEXT or (kind is Kind.CARRIED and names_a_code(name)) else None
    if kind is Kind.CARRIED and stored == pl.Float64:
        return Kind.NUMBER
    return kind if kind in (Kind.NUMBER, Kind.TEXT, Kind.CARRIED) else None


def read_ahead(pieces: Sequence[Piece]) -> Iterator[pl.DataFrame]:
    """Yield each piece's rows, while another thread fetches the next."""
    # Once it has freed so large an array, glibc reuses smaller ones' memory, and does not ask for it again each block.
    np.empty(_REUSED_BYTES, np.uint8)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(pieces[0])
        for piece in pieces[1:]:
            ready, coming = coming, pool.submit(piece)
            yield ready.result()
        yield coming.result()


def stacked(frames: Iterable[pl.DataFrame]) -> pl.LazyFrame:
    """Stack the frames into one lazy frame, in bounded memory."""
    pieces = list(map(FrameStore().keep, frames))
    paths = [piece.content for piece in pieces if isinstance(piece.content, Path)]
    return _scan(paths) if paths else pl.concat(piece.fetch() for piece in pieces).lazy()


def streamed(make_frames: Callable[[], Iterator[pl.DataFrame]]) -> pl.LazyFrame:
    """Stack the frames into a lazy frame that makes them as it is written, and so never stores them.

    Its first rows may be written before the last are made, so making them must not be able to fail on bad data.
    """
    context = contextvars.copy_context()  # polars calls back on threads of its own, which would show no progress
    frames = context.run(make_frames)
    firsts = context.run(list, itertools.islice(frames, _PIECES_HELD + 1))
    if len(firsts) <= _PIECES_HELD:
        return pl.concat(firsts).lazy()
    begun = [itertools.chain(firsts, frames)]

    def source(
        columns: list[str] | None, kept: pl.Expr | None, most: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        pieces = begun.pop() if begun else make_frames()
        while most != 0 and (piece := context.run(next, pieces, None)) is not None:
            if most is not None:
                piece = piece.head(most)
                most -= piece.height
            piece = piece if kept is None else piece.filter(kept)
            yield piece if columns is None else pl.DataFrame([piece[name] for name in columns])

    return register_io_source(source, schema=firsts[0].schema)
