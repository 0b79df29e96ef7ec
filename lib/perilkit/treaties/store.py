"""Pieces of a long table: the first in memory, the rest on disk."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from perilkit.tables.files import scan_parquet
from perilkit.tables.writer import spill

Piece = pl.DataFrame | Path
_MEMORY_BYTES = 100_000_000


class Store:
    def __init__(self) -> None:
        self._held = 0.0

    def keep(self, frame: pl.DataFrame) -> Piece:
        self._held += frame.estimated_size()
        return frame if self._held <= _MEMORY_BYTES else spill(frame)


def fetched(piece: Piece) -> pl.DataFrame:
    return scan_parquet(piece).collect() if isinstance(piece, Path) else piece


def stacked(frames: Iterable[pl.DataFrame]) -> pl.LazyFrame:
    """All of the frames, in bounded memory."""
    store = Store()
    pieces = [store.keep(frame) for frame in frames]
    held = pl.concat([piece for piece in pieces if isinstance(piece, pl.DataFrame)] or [fetched(pieces[0]).clear()])
    paths = [piece for piece in pieces if isinstance(piece, Path)]
    return pl.concat([held.lazy(), scan_parquet(paths)]) if paths else held.lazy()
