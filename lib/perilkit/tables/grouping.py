"""Grouping on packed integers: several times faster than hashing, and it adds in one fixed order."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

Array = NDArray[Any]

_CELLS_A_ROW = 8
_MERGED_AT_ONCE = 8


class Sums(NamedTuple):
    """A row a group, held as columns: its keys and its summed amounts."""

    keys: list[Array]
    amounts: list[Array]


class Levels:
    """Gives each text a number that stays the same from one batch to the next. A null is 0."""

    def __init__(self) -> None:
        self._type = pl.Categorical(pl.Categories.random())
        self._keep_alive: list[pl.Series] = []

    def coded(self, text: pl.Series) -> pl.Series:
        """Return the text as categories, whose `codes` are then at hand."""
        coded = text.cast(self._type)
        # Polars forgets the numbering when the last series that uses it goes.
        self._keep_alive[:] = [coded.clear()]
        return coded

    def codes(self, text: pl.Series) -> Array:
        numbers = self.coded(text).to_physical() + 1
        return (numbers.fill_null(0) if numbers.has_nulls() else numbers).to_numpy()

    def texts(self, codes: Array) -> pl.Series:
        return (pl.Series(codes).replace(0, None) - 1).cat.to(self._type).cast(pl.String)


def renumber(numbers: Array) -> tuple[Array, Array]:
    """Return the distinct numbers in order, and each row's place among them.

    This is numpy's unique with its inverse, without the sort when the numbers lie close together.
    """
    if not numbers.size or (span := int(numbers.max()) - int(low := numbers.min()) + 1) > 8 * numbers.size:
        return np.unique(numbers, return_inverse=True)
    offsets = np.subtract(numbers, low, dtype=np.intp)
    is_present = np.zeros(span, bool)
    is_present[offsets] = True
    return np.flatnonzero(is_present) + low, (np.cumsum(is_present) - 1)[offsets]


def first_rows(values: pl.Series) -> Array:
    """Return, for each row, the first row that has the same value. Nulls count as one value.

    Each row looks up the first row whose hash falls in the same slot of a table. Those that find another value there
    try again among themselves. This is several times faster than polars' join or its categories.
    """
    values = values.rechunk()
    rows = np.arange(len(values), dtype=np.uint32)
    # The seed differs from that which shares rows out into parts, and from one attempt to the next.
    slot = (values.hash(seed=len(rows)).to_numpy() >> 32).view(np.intp)
    slot *= len(rows)
    slot >>= 32
    table = np.empty_like(rows)
    table[slot[::-1]] = rows[::-1]
    first: Array = table.take(slot)
    if (others := np.flatnonzero(values.gather(first).ne_missing(values).to_numpy())).size:
        first[others] = others[first_rows(values.gather(others))]
    return first


def matching_rows(ours: pl.Series, theirs: pl.Series) -> tuple[Array, Array]:
    """Return the row of ours and the row of theirs for every pair of equal keys, in order. A null matches nothing."""
    first = first_rows(pl.concat([theirs, ours]))
    their_key, our_key = first[: len(theirs)], np.minimum(first[len(theirs) :], len(theirs))
    by_key = np.sort(their_key.astype(np.int64) << 32 | np.arange(len(theirs))).astype(np.uint32)  # the low bits
    counts = np.bincount(their_key, minlength=len(theirs) + 1)
    matches = counts[our_key] * ours.is_not_null().to_numpy()
    # A row's pairs and its key's rows in `by_key` are runs of one length, so they lie a fixed distance apart.
    places = np.repeat(np.cumsum(counts)[our_key] - np.cumsum(matches), matches)
    places += np.arange(len(places))
    return np.repeat(np.arange(len(ours), dtype=np.uint32), matches), by_key[places]


def has_repeats(rows: pl.DataFrame) -> bool:
    """Tell whether two rows are equal. Sorting their hashes rules that out several times faster than counting them."""
    hashes = np.sort(rows.hash_rows().to_numpy())
    is_shared = hashes[1:] == hashes[:-1]
    if not is_shared.any():
        return False
    suspects = rows.filter(rows.hash_rows().is_in(pl.Series(hashes[1:][is_shared][:100]).implode()))
    return suspects.n_unique() < suspects.height


def number_groups(keys: Sequence[Array], rows: int) -> tuple[Array, Array]:
    """Return each row's group, from 0, and one row of each group."""
    packed, size = np.zeros(rows, np.int64), 1
    for key in keys if rows else ():
        low = key.min()
        width = int(key.max()) - int(low) + 1
        if size * width >= 2**62:
            packed, size = renumber(packed)[1], rows
        packed *= width
        packed += key - low
        size *= width
    groups, group_of_row = renumber(packed)
    example = np.zeros(len(groups), np.intp)
    example[group_of_row] = np.arange(rows)
    return group_of_row, example


def sum_by(keys: Sequence[Array], amounts: Sequence[Array]) -> Sums:
    """Sum the amounts over the rows that have the same keys."""
    rows = len(amounts[0])
    lows = [key.min() for key in keys] if rows else []
    widths = [int(key.max()) - int(low) + 1 for key, low in zip(keys, lows, strict=False)]
    if (
        widths and math.prod(widths) <= _CELLS_A_ROW * rows
    ):  # a cell for every combination costs less than numbering them
        cell = np.subtract(keys[0], lows[0], dtype=np.intp)
        for key, low, width in list(zip(keys, lows, widths, strict=True))[1:]:
            cell *= width
            cell += key - low
        is_present = np.zeros(math.prod(widths), bool)
        is_present[cell] = True
        present = np.flatnonzero(is_present)
        places = zip(np.unravel_index(present, widths), lows, strict=True)
        return Sums(
            [(place + low).astype(low.dtype) for place, low in places],
            [np.bincount(cell, amount)[present] for amount in amounts],
        )
    group_of_row, example = number_groups(keys, rows)
    return Sums([key[example] for key in keys], [np.bincount(group_of_row, amount) for amount in amounts])


def merge_sums(parts: Sequence[Sums]) -> Sums:
    """Add up the sums of several batches, a few at a time so that little is copied at once."""
    merged: list[Sums] = []
    for start in range(0, len(parts), _MERGED_AT_ONCE):
        sides = zip(*merged, *parts[start : start + _MERGED_AT_ONCE], strict=True)
        keys, amounts = ([np.concatenate(each) for each in zip(*side, strict=True)] for side in sides)
        merged = [sum_by(keys, amounts)]
    return merged[0]
