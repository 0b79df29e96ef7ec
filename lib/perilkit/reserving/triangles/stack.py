"""All the triangles as one padded array, so that each step of a method runs once for every segment.

Throughout the package, shapes are written with these letters:

    s        a triangle: one segment and measure
    o        an origin, oldest first; "o + 1" has the total of the origins as a last column
    k        an age, or the step from age k to age k + 1; in a projection the tail is one more step
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilkit.arrays import Flags, Floats, Integers
from perilkit.errors import DataError
from perilkit.reserving.triangles.cells import CELLS_AT_A_TIME, Cells
from perilkit.reserving.triangles.labels import spacing
from perilkit.reserving.triangles.periods import TICKS_A_YEAR
from perilkit.tables.limits import limit, stated

_ORIGIN = ("s", "origin", "start", "end")
_EVERY_STEP = slice(None)
_FEWEST_STEPS = 16  # in a range: NumPy is slow on narrower ones


@dataclass(frozen=True)
class TriangleStack:
    """The cumulative amounts of every triangle, with masks for what is known and what is to come."""

    cells: Cells
    segments: pl.DataFrame  # the keys, a row for each s
    origins: pl.DataFrame  # s, o, origin, start, end
    cumulative: Floats  # [s, o, k]; NaN where unknown
    ages: Integers  # [s, k]; -1 past a segment's last
    starts: Integers  # [s, o]: each origin's first tick
    has_origin: Flags  # [s, o]; False in the padding
    age_step: int  # the usual distance between ages

    @cached_property
    def known(self) -> Flags:
        return ~np.isnan(self.cumulative)

    @cached_property
    def has_amounts(self) -> Flags:
        """[s]: the triangles with a cell that is not 0."""
        return np.asarray(((self.cumulative != 0) & self.known).any(axis=(1, 2)))

    @cached_property
    def measures(self) -> list[str]:
        """The names of the measures, such as paid and incurred, in the order given."""
        return self.segments[:, -1].unique(maintain_order=True).to_list()

    @cached_property
    def pairs(self) -> Flags:
        """[s, o, k]: the steps with both ends known."""
        return self.known[:, :, :-1] & self.known[:, :, 1:]

    def step_ranges(self) -> list[slice]:
        """Split the steps k into a few ranges, for work that would otherwise copy the whole stack several times."""
        segments, origins, ages = self.cumulative.shape
        width = max(CELLS_AT_A_TIME // (segments * origins), _FEWEST_STEPS)
        return [slice(first, first + width) for first in range(0, max(ages - 1, 1), width)]

    def around(self, steps: slice = _EVERY_STEP) -> tuple[Floats, Floats]:
        """[s, o, k]: the amounts before and after these steps."""
        return self.cumulative[:, :, :-1][:, :, steps], self.cumulative[:, :, 1:][:, :, steps]

    def ratios(self, steps: slice = _EVERY_STEP) -> Floats:
        """[s, o, k]: the link ratios of these steps; NaN where there is no pair or it starts from zero."""
        before, after = self.around(steps)
        return np.asarray(np.divide(after, before, out=np.full(before.shape, np.nan), where=before != 0))

    @cached_property
    def has_step(self) -> Flags:
        """[s, k]: the steps that are real, not padding."""
        return self.ages[:, 1:] >= 0

    @cached_property
    def latest_index(self) -> Integers:
        """[s, o]: the position k of each origin's latest known cell; the last of all if it has none."""
        return np.asarray(self.ages.shape[1] - 1 - np.argmax(self.known[:, :, ::-1], axis=2), dtype=np.int64)

    @cached_property
    def latest(self) -> Floats:
        """[s, o]: the latest diagonal."""
        return self.at_latest(self.cumulative)

    def at_latest(self, cells: Floats) -> Floats:
        """Pick each origin's value at its latest age from an array [s, o, k]."""
        return np.take_along_axis(cells, self.latest_index[:, :, None], axis=2)[:, :, 0]

    def with_total(self, by_origin: Floats) -> Floats:
        """Append the total of the origins to an array [s, o], making it [s, o + 1]."""
        return np.column_stack([by_origin, np.where(self.has_origin, by_origin, 0).sum(axis=1)])

    @cached_property
    def ahead(self) -> Flags:
        """[s, o, k]: the steps that each origin has still to take."""
        return (np.arange(self.has_step.shape[1]) >= self.latest_index[:, :, None]) & self.has_step[:, None, :]

    @cached_property
    def to_come(self) -> Flags:
        """[s, o, k]: the steps of `ahead`, with the padding and one more step for the tail."""
        return (np.arange(self.ages.shape[1]) >= self.latest_index[:, :, None]) & self.has_origin[:, :, None]

    @cached_property
    def ticks(self) -> Integers:
        """[s, o, k]: when each cell is valued. Meaningless without a calendar."""
        return self.starts[:, :, None] + self._spans[:, None, :] - 1

    @cached_property
    def latest_ticks(self) -> Integers:
        """[s, o]: when each origin's latest cell is valued."""
        return self.starts + np.take_along_axis(self._spans, self.latest_index, axis=1) - 1

    @property
    def _spans(self) -> Integers:
        """[s, k]: the ticks from the start of an origin to each age."""
        return (self.ages + self.cells.scale.shift) * self.cells.scale.ticks

    @cached_property
    def last_ticks(self) -> Integers:
        """[s]: when each segment is valued."""
        return np.asarray(np.where(self.known, self.ticks, self.ticks.min()).max(axis=(1, 2)))

    @cached_property
    def elapsed(self) -> Floats:
        """[s, o, k]: the share of its origin period that has gone by at each cell; 1 without a calendar."""
        if self.cells.calendar is None:
            return np.ones(self.cumulative.shape)
        lengths = np.ones(self.starts.shape)
        lengths[self.has_origin] = (self.origins["end"] - self.origins["start"] + 1).to_numpy()
        spans = self.ticks - self.starts[:, :, None] + 1
        return np.asarray(np.where(spans > 0, np.minimum(spans / lengths[:, :, None], 1), 1))

    @cached_property
    def diagonals(self) -> Integers:
        """[s, o, k]: equal for cells valued together. Without dates, the slope of the last diagonal tells."""
        if self.cells.calendar:
            return self.ticks
        is_open = self.ahead.any(axis=2) & self.has_origin
        falls = np.where(is_open[:, :-1] & is_open[:, 1:], -np.diff(self.latest_index, axis=1), 0)
        slopes = np.array([int(np.median(each[each > 0])) if (each > 0).any() else 1 for each in falls])
        _, origins, ages = self.cumulative.shape
        return np.asarray(slopes[:, None, None] * np.arange(origins)[:, None] + np.arange(ages))

    @cached_property
    def diagonals_back(self) -> Integers:
        """[s, o, k]: 0 on each segment's last diagonal, 1 on the one before, and so on."""
        back = np.zeros(self.known.shape, np.int64)
        for s, (known, diagonals) in enumerate(zip(self.known, self.diagonals, strict=True)):
            seen = np.unique(diagonals[known])
            back[s] = len(seen) - 1 - np.searchsorted(seen, diagonals)
        return back

    def years(self, ticks: Integers) -> Floats:
        """Convert ticks to years."""
        return ticks / TICKS_A_YEAR[self.cells.calendar.unit if self.cells.calendar else "month"]

    @cached_property
    def origin_labels(self) -> NDArray[np.object_]:
        """[s, o]: the origins' names."""
        labels = np.full(self.has_origin.shape, "", dtype=object)
        labels[self.has_origin] = self.origins["origin"].to_numpy()
        return labels

    def valuations(self, ticks: Integers) -> pl.Series:
        """Convert ticks to valuation dates, which are null without a calendar."""
        if self.cells.calendar is None:
            return pl.Series([None] * len(ticks), dtype=pl.Date)
        return pl.select(self.cells.calendar.valuation(pl.lit(pl.Series(ticks)))).to_series()

    def segment_name(self, s: int) -> str:
        """Name a triangle for a message, as in 'fire / paid'."""
        return " / ".join(value or "(blank)" for value in self.segments.row(s))


def age_step(cells: Cells) -> int:
    """Return the usual distance between ages. With a single age it is one origin period, or else that age."""
    first = cells.frame.row(0, named=True)
    period = (first["end"] - first["start"] + 1) // cells.scale.ticks if cells.calendar else first["age"]
    return spacing(cells.frame["age"].unique()) or max(period, 1)


def list_segments(cells: Cells) -> pl.DataFrame:
    """List the triangles: segments in order of their names, and measures in the order given."""
    keys = cells.frame.select(cells.keys)
    seen = (rows.unique(maintain_order=True) for rows in keys.iter_slices(CELLS_AT_A_TIME))
    segments = pl.concat([keys.clear(), *seen]).unique(maintain_order=True).cast({pl.Categorical: pl.String})
    return segments.sort(cells.keys[:-1], nulls_last=True, maintain_order=True) if len(cells.keys) > 1 else segments


def build_stack(cells: Cells, segments: pl.DataFrame, selected: pl.DataFrame) -> TriangleStack:
    """Lay the cells out as arrays.

    `selected` (s, age) lengthens a triangle whose selected factors go past its last age.
    """
    numbered = segments.with_row_index("s")

    def numbered_parts() -> Iterator[pl.DataFrame]:
        return (part.join(numbered, on=cells.keys, nulls_equal=True) for part in cells.parts())

    known_ages, labels = zip(
        *(
            (part.drop_nulls("amount").select("s", "age").unique(), part.select(*_ORIGIN).unique(["s", "start"]))
            for part in numbered_parts()
        ),
        strict=True,
    )
    known = pl.concat(known_ages)
    if known.is_empty():
        raise DataError("no cumulative amount is known, so there is nothing to develop.")
    step, age = age_step(cells), pl.col("age")
    beyond = (
        known.group_by("s")
        .agg(age.max())
        .join(selected.group_by("s").agg(last=age.max()), on="s")
        .select("s", age=pl.int_ranges(age + step, pl.col("last") + step + 1, step, dtype=pl.Int32))
        .explode("age")
        .drop_nulls()
    )
    position = pl.int_range(pl.len()).over("s")
    ages = pl.concat([known, beyond]).unique().sort("s", "age").with_columns(k=position)
    origins = pl.concat(labels).sort("s", "start").with_columns(o=position)

    shape = (segments.height, origins["o"].n_unique(), ages["k"].n_unique())
    # A square holds twice the cells of its triangle.
    if shape[0] * shape[1] * shape[2] > 2 * limit("PERILKIT_MAX_TRIANGLE_CELLS"):
        raise DataError(
            f"{shape[0]:,} segment(s) of {shape[1]:,} origins by {shape[2]:,} ages are too many cells "
            f"({stated('PERILKIT_MAX_TRIANGLE_CELLS')}); use a coarser grain or fewer segments."
        )
    cumulative, age_grid, starts = np.full(shape, np.nan), np.full(shape[::2], -1), np.zeros(shape[:2], np.int64)
    has_origin = np.zeros(shape[:2], bool)
    for part in numbered_parts():
        placed = part.select("s", "start", "age", "amount").drop_nulls("amount")
        placed = placed.join(origins.select("s", "start", "o"), on=["s", "start"]).join(ages, on=["s", "age"])
        cumulative[positions(placed, "sok")] = placed["amount"].to_numpy()
    age_grid[positions(ages, "sk")] = ages["age"].to_numpy()
    starts[positions(origins, "so")] = origins["start"].to_numpy()
    has_origin[positions(origins, "so")] = True
    return TriangleStack(cells, segments, origins, cumulative, age_grid, starts, has_origin, step)


def positions(frame: pl.DataFrame, axes: str) -> tuple[Integers, ...]:
    """Turn the columns named by the letters of `axes`, such as 'sok', into an index of an array."""
    return tuple(frame[axis].to_numpy() for axis in axes)
