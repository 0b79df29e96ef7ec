"""A source that lists only where something was seen: the cells or the communes with hail, or observers' reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.book.times import REST_OF_DAY
from perilkit.errors import DataError
from perilkit.geo.measures import HAIL, Measure
from perilkit.geo.places import Places
from perilkit.geo.windows import Window, rows_by_event
from perilkit.messages import listed, phrase, warn

# From a period's rows, which have spot and value, to the value at each of some places.
Reach = Callable[[pl.DataFrame], Floats]


@dataclass
class SparseSource:
    """Values at spots, and a rule for which spots reach a place."""

    name: str
    measure: Measure
    frame: pl.DataFrame  # spot (a number), value, and perhaps time, event_id and member
    reach: Callable[[Places], Reach]
    times: pl.Series  # each time of which the file speaks, with or without hail
    is_complete: bool = False  # it lists the times with no hail too, so that any other time is a gap
    dry: list[str] = field(default_factory=list)  # the periods in which no place had hail
    _last: tuple[Places, Reach] | None = None

    @property
    def members(self) -> list[str | None]:
        """The members of an ensemble, or [None]."""
        return [*self._distinct("member")] or [None]

    @cached_property
    def events(self) -> list[str]:
        """The events that the rows name."""
        return self._distinct("event_id")

    def _distinct(self, name: str) -> list[str]:
        return self.frame[name].unique(maintain_order=True).to_list() if name in self.frame.columns else []

    @cached_property
    def _rows_of_event(self) -> dict[str, pl.Series]:
        return rows_by_event(self.frame)

    @property
    def spans(self) -> pl.DataFrame:
        """Each distinct time, as a start and an equal end."""
        return pl.DataFrame({"start": self.times, "end": self.times})

    def values(self, window: Window, member: str | None, places: Places) -> Floats:
        """Return each place's value in the window; NaN if the file says nothing of that period or that place."""
        rows = self._rows(window)
        if rows is None:
            return np.full(len(places.lat), np.nan)
        if not self._last or self._last[0] is not places:
            self._last = places, self.reach(places)
        found = self._last[1](rows if member is None else rows.filter(member=member))
        if self.measure is HAIL and (found == 0).any() and not (found > 0).any():
            self.dry.append(window.key or phrase("the period"))
        return found

    def _rows(self, window: Window) -> pl.DataFrame | None:
        if not window.is_timed:
            if not (window.key and self.events):
                return self.frame
            return self.frame[self._rows_of_event[window.key]] if window.key in self._rows_of_event else None
        if self.times.is_empty():
            raise DataError(f"{self.name} has no time to choose a period by; name it with --col time=NAME.")
        is_within = pl.col("time").is_between(window.start, window.end)
        for other in window.without:
            is_within &= ~pl.col("time").is_between(other.start, other.end)
        if self.is_complete:
            is_covered = self.times.to_frame("time").select(is_within.any()).item()
        else:
            days = self.times.dt.truncate(timedelta(days=1)).sort()
            is_covered = window.start <= days[-1] + REST_OF_DAY and window.end >= days[0]
        return self.frame.filter(is_within) if is_covered else None

    def why_empty(self) -> str:
        return phrase("{name} does not cover them in that period", name=self.name)

    def warn_of_faults(self) -> None:
        if self.dry:
            warn(
                phrase(
                    "No place had any hail in {which}; check that {name} is of the same days and the same region.",
                    which=listed(dict.fromkeys(self.dry), 5),
                    name=self.name,
                )
            )


def own_spot(spots: Array, count: int, elsewhere: Floats, *, is_total: bool = False) -> Reach:
    """Give each place the highest value, or the total, of its own spot: one of `count`, or -1 for none.

    A place whose spot has no row in the period, or which has no spot, gets its value of `elsewhere`.
    """

    def values(rows: pl.DataFrame) -> Floats:
        value = pl.col("value")
        by_spot = rows.drop_nulls("value").group_by("spot").agg(value.sum() if is_total else value.max())
        known = np.full(count + 1, np.nan)
        known[by_spot["spot"].to_numpy()] = by_spot["value"].to_numpy()
        return np.where(np.isnan(known[spots]), elsewhere, known[spots])

    return values


def times_of(frame: pl.DataFrame) -> pl.Series:
    """Return the distinct times of some rows, which may have none."""
    return frame["time"].drop_nulls().unique() if "time" in frame.columns else pl.Series(dtype=pl.Datetime("us"))
