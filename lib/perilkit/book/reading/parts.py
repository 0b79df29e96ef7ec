"""Sharing a table's rows out into parts of bounded size, each of which holds all the rows of some keys."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.scratch import discard, scratch_path, writing_scratch
from perilkit.tables.forms import as_text
from perilkit.tables.keys import rough_key


class _Stored(NamedTuple):
    """A piece on disk. A batch's pieces share one file, since many small files would cost more than their rows."""

    path: Path
    start: int
    length: int

    def read(self) -> pl.DataFrame:
        with self.path.open("rb") as stream:
            stream.seek(self.start)
            return pl.read_ipc_stream(stream.read(self.length))


Piece = pl.DataFrame | _Stored  # the rows that one batch has for one part


def part_numbers(keys: pl.Series, count: int, *, is_written_one_way: bool = False) -> pl.Series:
    """Each row's part, from 0. Every spelling of one key falls in the same part, whatever the table."""
    text = as_text(keys)
    return (text if is_written_one_way else rough_key(text)).hash() % count


def split(batch: pl.DataFrame, numbers: pl.Series, count: int, *, to_disk: bool) -> list[Piece]:
    """Cut a batch into a piece for each part. The rows of a piece keep their order."""
    part = numbers.to_numpy().astype(np.min_scalar_type(count))  # numpy sorts small integers by counting
    order, batch = np.argsort(part, kind="stable"), batch.rechunk()
    bounds = list(itertools.pairwise([0, *np.bincount(part, minlength=count).cumsum().tolist()]))
    if not to_disk:
        return [batch[order[start:end]] for start, end in bounds]
    # Compressing the pieces would take longer than writing and reading them.
    batch, path = batch[order], scratch_path()
    with writing_scratch(), path.open("wb") as stream:
        packed = (batch.slice(start, end - start).write_ipc_stream(None).getvalue() for start, end in bounds)
        return [_Stored(path, stream.tell(), stream.write(each)) for each in packed]


@dataclass(frozen=True)
class Parts:
    """A table's batches, each of them `split`."""

    batches: list[list[Piece]]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """Each part's rows, in the order of the file. They can be gone through only once."""
        paths = [piece.path for piece, *_ in self.batches if isinstance(piece, _Stored)]

        def next_part() -> pl.DataFrame:
            return _joined([pieces.pop(0) for pieces in self.batches])

        with ThreadPoolExecutor(1) as pool:
            part = next_part()
            while self.batches[0]:
                coming = pool.submit(next_part)  # each part is gathered while the one before is in use
                yield part
                part = coming.result()
        for path in paths:
            discard(path)
        yield part

    def frames(self) -> Iterator[pl.DataFrame]:
        """Each batch's rows."""
        return map(_joined, self.batches)


def _joined(pieces: Sequence[Piece]) -> pl.DataFrame:
    frames = [piece.read() if isinstance(piece, _Stored) else piece for piece in pieces]
    return pl.concat(frames, how="vertical_relaxed", rechunk=True)
