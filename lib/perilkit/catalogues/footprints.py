"""The footprints of a catalogue: read once, kept in temporary files, and handed out one storm at a time.

The memory needed is that of one storm and of one batch of the file, whatever the number of storms and the order of
the rows.
"""

import shutil
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats, Integers
from perilkit.book.events import event_column
from perilkit.book.places import code_key
from perilkit.catalogues.intensities import IntensityColumn
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, phrase, warn
from perilkit.scratch import scratch_path
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import Levels
from perilkit.tables.reader import Table

_ENTRY = np.dtype([("place", np.uint32), ("intensity", np.float64), ("chance", np.float64)])
_SAMPLED_A_BATCH = 1000  # intensities, by which their unit is judged
_CHANCE_TOLERANCE = 1e-3  # Oasis keeps its probabilities in single precision


class StormName(NamedTuple):
    """An event, and the member of its forecast. Each is "" where the data have none."""

    event: str
    member: str


@dataclass(frozen=True)
class Footprint:
    """One storm's intensity at each place. A place may have several possible intensities, each with its chance."""

    name: StormName
    intensity: Floats  # [possibility, place]; NaN where there is none
    chance: Floats  # [possibility, place]


class _Extent(NamedTuple):
    """Where some of a storm's rows lie in a temporary file."""

    path: Path
    start: int
    length: int


class _Batch(NamedTuple):
    """What stays in memory of a batch of the table."""

    extents: dict[StormName, _Extent]
    places: Array  # the distinct ones, as `Levels` numbers them
    sample: pl.DataFrame
    doubtful: pl.DataFrame


def storm_columns(table: Table) -> dict[str, tuple[str, Kind]]:
    """Ask for the columns `event` and `member`, as far as the table has them."""
    found = {"event": event_column(table), "member": table.find("member")}
    return {alias: (name, Kind.TEXT) for alias, name in found.items() if name}


def with_storm_names(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Refuse a blank `event` or `member`, and add as "" whichever the rows do not have."""
    for alias, (name, _) in storm_columns(table).items():
        if rows[alias].has_nulls():
            table.refuse(rows.filter(pl.col(alias).is_null()), f"{name} is blank; fill it in")
    return rows.with_columns(pl.lit("").alias(alias) for alias in StormName._fields if alias not in rows.columns)


def rows_by_storm(table: Table) -> dict[StormName, Integers]:
    """Return the rows of each storm that a table names. Without such columns, all are of one storm with no name."""
    rows = with_storm_names(table, table.read(storm_columns(table) or {"any": (table.columns[0], Kind.RAW_TEXT)}))
    storms = rows.with_row_index().group_by(StormName._fields, maintain_order=True).agg(pl.col("index").cast(int))
    return {
        StormName(event, member): storms["index"][at].to_numpy()
        for at, (event, member) in enumerate(storms[:, :2].rows())
    }


def chosen_storms(names: Sequence[StormName], events: Sequence[str]) -> list[StormName]:
    """Keep the storms that --event names, or all if it names none."""
    known = dict.fromkeys(name.event for name in names)
    if events and list(known) == [""] and len(events) == 1:
        raise UsageError("--event picks among several storms; to name this one, give footprint --event.")
    if unknown := [event for event in events if event not in known]:
        raise DataError(f"--event {listed(unknown)}: the storms are {listed(known, 25)}.")
    return [name for name in names if not events or name.event in events]


class Footprints:
    """A table of intensities by storm and place.

    `intensity` is a measure's column, or the name of a column of plain numbers, such as Oasis's intensity bins.
    `chance` names the column of probabilities, if a place has several possible intensities.

    Attributes
    ----------
    names
        The storms, in the order of the table.
    places
        The places that some storm lists, as sorted keys. A `Footprint` has one entry more, for any other place.
    """

    def __init__(self, table: Table, place: str, intensity: IntensityColumn | str, chance: str | None = None) -> None:
        self.table, self._chance = table, chance
        self._measured = None if isinstance(intensity, str) else intensity
        self._codes, self._folder = Levels(), scratch_path()
        self._folder.mkdir()
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        numbers = {"intensity": intensity if isinstance(intensity, str) else intensity.name, "chance": chance}
        wanted = {alias: (name, Kind.NUMBER) for alias, name in numbers.items() if name}
        batches = table.map_batches(wanted | storm_columns(table) | {"place": (place, Kind.TEXT)}, self._put_away)
        if self._measured:
            self._measured.check(pl.concat(each.sample for each in batches), pl.concat(b.doubtful for b in batches))
        self._extents: dict[StormName, list[_Extent]] = defaultdict(list)
        for batch in batches:
            for name, extent in batch.extents.items():
                self._extents[name].append(extent)
        self.names = list(self._extents)
        codes = np.unique(np.concatenate([each.places for each in batches]))
        keys = code_key(self._codes.texts(codes))
        self.places = keys.drop_nulls().unique().sort()
        self._place_of_code = np.zeros(int(codes.max(initial=0)) + 1, np.int64)
        self._place_of_code[codes] = self.positions(keys)
        self._has_warned = False

    def positions(self, keys: pl.Series) -> Integers:
        """Return the entry of a `Footprint` that belongs to each place, given by its `code_key`."""
        count = self.places.len()
        found = keys.replace_strict(self.places, np.arange(count), default=count, return_dtype=pl.Int64)
        return found.fill_null(count).to_numpy()

    def _put_away(self, rows: pl.DataFrame) -> _Batch:
        """Write a batch to a file, with each storm's rows together."""
        rows = with_storm_names(self.table, rows)
        sample = doubtful = rows.select(ROW, "intensity").clear()
        if self._measured:
            rows = rows.with_columns(pl.col("intensity") * self._measured.factor)
            values = rows.select(ROW, "intensity")
            doubtful = values.filter(self._measured.is_doubtful)
            sample = values.gather_every(rows.height // _SAMPLED_A_BATCH + 1).vstack(values.max())
        if self._chance:
            is_bad = ~pl.col("chance").is_between(0, 1).fill_null(False)
            self.table.refuse(rows.filter(is_bad), f"{self._chance} is {{}}; give a probability", "chance")
        storms = rows.with_row_index().group_by(StormName._fields, maintain_order=True).agg("index")
        order = storms["index"].explode().to_numpy()
        entries = np.empty(rows.height, _ENTRY)
        entries["place"] = self._codes.codes(rows["place"])[order]
        entries["intensity"] = rows["intensity"].to_numpy()[order]
        entries["chance"] = rows["chance"].to_numpy()[order] if self._chance else 1
        path = self._folder / scratch_path().name
        entries.tofile(path)
        counts = storms["index"].list.len().to_numpy().astype(int)
        extents = {
            StormName(event, member): _Extent(path, int(end - count), int(count))
            for event, member, count, end in zip(
                storms["event"], storms["member"], counts, counts.cumsum(), strict=True
            )
        }
        return _Batch(extents, np.unique(entries["place"]), sample, doubtful)

    def each(self, names: Sequence[StormName]) -> Iterator[Footprint]:
        """Yield the footprints of these storms."""
        width = self.places.len() + 1
        for name in names:
            entries = np.concatenate(
                [
                    np.fromfile(path, _ENTRY, count, offset=at * _ENTRY.itemsize)
                    for path, at, count in self._extents[name]
                ]
            )
            place = self._place_of_code[entries["place"]]
            is_known = (place < width - 1) & ~np.isnan(entries["intensity"])
            place, entries = place[is_known], entries[is_known]
            if self._chance:
                yield self._possibilities(name, place, entries, width)
            else:
                yield Footprint(name, self._averaged(place, entries["intensity"], width)[None], np.ones((1, width)))

    def _averaged(self, place: Integers, intensity: Floats, width: int) -> Floats:
        """Return one intensity a place: the mean, where a storm lists a place several times."""
        counts, found = np.bincount(place, minlength=width), np.full(width, np.nan)
        found[place] = intensity
        if counts.max() > 1 and (several := np.unique(place[found[place] != intensity])).size:
            if not isinstance(self._measured, IntensityColumn):
                raise DataError(f"{self.table.name} has several bins for one place; add their probability.")
            found[several] = np.bincount(place, intensity)[several] / counts[several]
            if not self._has_warned:
                self._has_warned = True
                warn(
                    phrase(
                        "{file} has several values of {column} for one storm and place, which are averaged: {places}. "
                        "If they are different storms, add event_id.",
                        file=self.table.name,
                        column=self._measured.name,
                        places=listed(self.places.gather(several), 5),
                    )
                )
        return found

    def _possibilities(self, name: StormName, place: Integers, entries: Array, width: int) -> Footprint:
        totals = np.bincount(place, entries["chance"], width)
        if (is_off := np.abs(totals[place] - 1) > _CHANCE_TOLERANCE).any():
            first = int(place[is_off][0])
            raise DataError(
                f"{self.table.name}: {self._chance} adds up to {totals[first]:.4g} for place {self.places[first]}"
                f"{name.event and f' in event {name.event}'}; the chances of a place's intensities must add up to 1. "
                f"If it is a storm's yearly rate, give --col rate={self._chance}."
            )
        order = np.argsort(place, kind="stable")
        place, entries = place[order], entries[order]
        rank = np.arange(len(place)) - np.searchsorted(place, place)
        shape = (int(rank.max(initial=0)) + 1, width)
        intensity, chance = np.full(shape, np.nan), np.zeros(shape)
        intensity[rank, place], chance[rank, place] = entries["intensity"], entries["chance"]
        return Footprint(name, intensity, chance)
