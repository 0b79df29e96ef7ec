"""The statistics of a zone's hail, which docs/hail.md defines.

`zone_statistics` gives the hundred features of Kunaseelan (2025), from the cells that had hail: the dry ones enter
only through their number. `band_shares` gives the shares of a zone under each band of diameter, which unlike counts
do not grow with the grid's resolution.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Floats, Integers

Features = dict[str, Floats]
Thresholds = tuple[float, float]
_QUANTILES = (50, 75, 80, 85, 90, 95, 99)
_TAILS = (75, 80, 85, 90)
_SCALES = (2, 4)
TOP = 5
_LONGEST_GAP = 2  # steps between two active ones of an episode
EDGES_MM = (0, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 70, 80)  # a band includes its lower edge, but for 0
BANDS = (*(f"{low}_{high}mm" for low, high in pairwise(EDGES_MM)), f"from_{EDGES_MM[-1]}mm")
MEASURES = ("share", "area", "hours")
BAND_COLUMNS = tuple(f"{measure}_{band}" for measure in MEASURES for band in BANDS)
DAMAGING = EDGES_MM.index(20)  # the first band that harms roofs


class CellHours(NamedTuple):
    """One event's cell-hours with hail."""

    cell: Integers
    step: Integers  # from 0
    size: Floats
    steps: int  # in the event, dry ones included


class _Ranked:
    """Values above 0 by group, the largest first. Each group is filled with zeros up to its `total`."""

    def __init__(self, group: Integers, values: Floats) -> None:
        ordered = pl.DataFrame({"group": group, "x": values}).sort("group", "x", descending=[False, True])
        group, self.x = ordered["group"].to_numpy(), ordered["x"].to_numpy()
        is_first = np.diff(group, prepend=-1) != 0
        self.start = np.flatnonzero(is_first)
        self.group, self.count = group[self.start], np.diff(self.start, append=len(group))
        self._ties = np.flatnonzero(is_first | (np.diff(self.x, prepend=0) != 0))
        self._padded = np.append(self.x, 0)

    def at(self, rank: Integers) -> Floats:
        """Return each group's value of this rank, 0 being the largest."""
        return np.where(rank < self.count, self._padded[self.start + np.minimum(rank, self.count)], 0)

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.start)

    def sum_of_largest(self, count: Integers | int) -> Floats:
        count = np.minimum(count, self.count)
        ends = np.column_stack([self.start, self.start + count]).ravel()
        return np.where(count > 0, np.add.reduceat(self._padded, ends)[::2], 0)

    def quantile(self, percent: int, total: Integers) -> tuple[Floats, Integers]:
        """Return the value of rank ceil(percent * total) from the smallest, and how many lie strictly above it."""
        rank = total + (-percent * total // 100)
        first_tie = self._ties[np.searchsorted(self._ties, self.start + rank, "right") - 1] - self.start
        return self.at(rank), np.where(rank < self.count, first_tie, self.count)


def label(threshold: float) -> str:
    """Write a threshold for a column's name: 1.5 is 1p5."""
    return f"{threshold:g}".replace(".", "p")


def _over_space(ranked: _Ranked, total: Integers, thresholds: Thresholds) -> Iterator[tuple[str, Floats]]:
    """Yield each statistic over a zone's `total` cells in one time step, with its name."""
    x, dry, (low, high) = ranked.x, total - ranked.count, thresholds
    quantiles = {percent: ranked.quantile(percent, total) for percent in _QUANTILES}
    yield from ((f"q{percent}", value) for percent, (value, _) in quantiles.items())
    for percent in _TAILS:
        value, above = quantiles[percent]
        yield f"tail_mean_q{percent}", np.where(above > 0, ranked.sum_of_largest(above) / np.maximum(above, 1), value)
    for percent in _TAILS:
        value, above = quantiles[percent]
        middle = (ranked.at(np.maximum(above - 1, 0) // 2) + ranked.at(above // 2)) / 2
        yield f"tail_median_q{percent}", np.where(above > 0, middle, value)
    sums, squares, cubes = ranked.sum(x), ranked.sum(x * x), ranked.sum(x * x * x)
    yield "max", x[ranked.start]
    yield "sum", sums
    yield f"sum_from_{label(low)}", ranked.sum(x * (x >= low))
    yield "sum_squares", squares
    yield "sum_cubes", cubes
    yield "weighted_mean", squares / sums
    yield "square_weighted_mean", cubes / squares
    for scale in _SCALES:
        weights = np.exp(x / scale)
        yield f"exp_sum_{scale}", (weighted := ranked.sum(x * weights))
        yield f"exp_mean_{scale}", weighted / (ranked.sum(weights) + dry)
    yield "top5", ranked.sum_of_largest(TOP) / np.minimum(total, TOP)
    yield f"count_{label(low)}_{label(high)}", ranked.sum(((x >= low) & (x <= high)).astype(float))
    yield f"count_over_{label(high)}", ranked.sum((x > high).astype(float))
    mean = sums / total
    yield "variance", (ranked.sum((x - np.repeat(mean, ranked.count)) ** 2) + dry * mean**2) / total


def _by_zone(zone: Integers, values: Floats, zones: int) -> Floats:
    return np.asarray(np.bincount(zone, values, zones), float)


def _over_time(zone: Integers, hourly: Floats, zones: int, steps: int) -> Features:
    """Reduce a statistic over the time steps, by sum, max and top5.

    `zone` is in order, and the hours left out are 0, which no statistic is below.
    """
    descending = hourly[np.lexsort((-hourly, zone))]
    rank = np.arange(len(zone)) - np.searchsorted(zone, zone)
    return {
        "sum": _by_zone(zone, hourly, zones),
        "max": _by_zone(zone, descending * (rank == 0), zones),
        "top5": _by_zone(zone, descending * (rank < TOP), zones) / min(steps, TOP),
    }


def _episodes(zone: Integers, step: Integers, zones: int) -> Features:
    """Count and measure the runs of active steps, which are given in order of zone and time."""
    opens = np.flatnonzero((np.diff(zone, prepend=-1) != 0) | (np.diff(step, prepend=0) > _LONGEST_GAP))
    closes = opens + np.diff(opens, append=len(zone)) - 1
    lengths, longest = step[closes] - step[opens] + 1.0, np.zeros(zones)
    np.maximum.at(longest, zone[opens], lengths)
    return {
        "episodes": _by_zone(zone[opens], np.ones(len(opens)), zones),
        "episode_hours": _by_zone(zone[opens], lengths, zones),
        "longest_episode": longest,
    }


def footprint(hits: CellHours, cells: int) -> Floats:
    """Return each cell's largest stone."""
    peak = np.zeros(cells)
    np.maximum.at(peak, hits.cell, hits.size)
    return peak


def zone_statistics(
    hits: CellHours, zone_of_cell: Integers, cells_in_zone: Integers, thresholds: Thresholds
) -> Features:
    """Return the hundred features of each zone. Every size is above 0."""
    zones = len(cells_in_zone)
    ranked = _Ranked(zone_of_cell[hits.cell] * hits.steps + hits.step, hits.size)
    zone, step = np.divmod(ranked.group, hits.steps)
    hourly = dict(_over_space(ranked, cells_in_zone[zone], thresholds))
    features = {
        f"{space}_{time}": reduced
        for space, values in hourly.items()
        for time, reduced in _over_time(zone, values, zones, hits.steps).items()
    }
    peak = footprint(hits, len(zone_of_cell))
    peaks = _Ranked(zone_of_cell[peak > 0], peak[peak > 0])
    for percent in _QUANTILES:
        values, _ = peaks.quantile(percent, cells_in_zone[peaks.group])
        features[f"footprint_q{percent}"] = _by_zone(peaks.group, values, zones)
    is_active = hourly["q99"] >= thresholds[0]
    return features | _episodes(zone[is_active], step[is_active], zones)


def weighted(hits: CellHours, population: Floats) -> CellHours:
    """Multiply the sizes by ln(1 + population)."""
    size = hits.size * np.log1p(population)[hits.cell]
    is_kept = size > 0
    return CellHours(hits.cell[is_kept], hits.step[is_kept], size[is_kept], hits.steps)


def statistic_names(thresholds: Thresholds) -> list[str]:
    none = np.zeros(0, np.int64)
    return list(zone_statistics(CellHours(none, none, np.zeros(0), 1), none, none, thresholds))


class ValueShares(NamedTuple):
    """Where the zones' value lies. The shares of a zone add up to 1, and a cell may come several times."""

    zone: Integers
    cell: Integers
    share: Floats


def spread_over(zone_of_cell: Integers, weights: Floats | None = None) -> ValueShares:
    """Spread each zone's value over its cells: in proportion to the weights, or evenly if it has none."""
    weights = np.ones(len(zone_of_cell)) if weights is None else weights
    weights = np.where(np.bincount(zone_of_cell, weights)[zone_of_cell] > 0, weights, 1)
    return ValueShares(
        zone_of_cell, np.arange(len(weights)), weights / np.bincount(zone_of_cell, weights)[zone_of_cell]
    )


def band_shares(hits: CellHours, value_shares: ValueShares, area: ValueShares, zones: int) -> Features:
    """Return, by band of size, each zone's shares of value and of area, and its hours under that band."""

    def band(sizes: Floats) -> Integers:
        return np.searchsorted(np.array(EDGES_MM) / 10, sizes, "right") - 1

    peak, count = footprint(hits, len(area.cell)), len(BANDS)
    is_hit = peak > 0
    row = np.cumsum(is_hit) - 1  # of a cell among those hit
    hours = np.bincount(row[hits.cell] * count + band(hits.size), minlength=is_hit.sum() * count).reshape(-1, count)
    largest = band(peak[is_hit])[:, None] == np.arange(count)
    features = {}
    for measure, weights, by_cell in zip(
        MEASURES, (value_shares, area, value_shares), (largest, largest, hours), strict=True
    ):
        is_kept = is_hit[weights.cell]
        zone, cell, share = weights.zone[is_kept], weights.cell[is_kept], weights.share[is_kept]
        for name, values in zip(BANDS, by_cell[row[cell]].T, strict=True):
            features[f"{measure}_{name}"] = np.asarray(np.bincount(zone, share * values, zones), float)
    return features
