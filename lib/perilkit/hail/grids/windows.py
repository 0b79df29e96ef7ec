"""Events as windows of time: listed by the user, or found under an hours clause."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perilkit.arrays import Floats, Integers
from perilkit.book.events import HAIL
from perilkit.book.places import lies_in
from perilkit.book.times import DAY, HOUR, moment, shown
from perilkit.errors import DataError, UsageError
from perilkit.geo.hail.grid import Grid
from perilkit.hail.columns import distinct_list
from perilkit.messages import counted, listed, note, phrase, quoted, warn

WHOLE_GRID = "all"
_FEWEST_REGULAR_STAMPS = 8  # with fewer, a regular gap may be chance
_LEAST_HITS = 5  # severe cell-hours that make an event, and not a radar echo


@dataclass(frozen=True)
class Window:
    """An event's span of time, in seconds since 1970."""

    event_id: str
    start: int
    end: int  # the first second after it
    areas: Sequence[str] | None = None  # None for everywhere

    def steps(self, step: int) -> int:
        """Return how many time steps it spans, rounded up."""
        return max(-(-(self.end - self.start) // step), 1)


def time_step(stamps: Integers, hours: int | None) -> int:
    """Return the grid's time step in seconds: an hour, unless the stamps clearly keep to a longer interval."""
    if hours:
        return hours * HOUR
    interval = int(np.gcd.reduce(np.diff(stamps)))
    if interval % DAY == 0 and (len(stamps) >= 3 or not (stamps % DAY).any()):
        return DAY
    return interval if len(stamps) >= _FEWEST_REGULAR_STAMPS and interval % HOUR == 0 and DAY % interval == 0 else HOUR


def event_of(stamps: Integers, windows: Sequence[Window], zones: pl.Series | None = None) -> Integers:
    """Return each stamp's window, or -1. The later of two wins, unless the stamp's zone is outside its areas."""
    distinct, inverse = np.unique(stamps, return_inverse=True)
    spans = [np.searchsorted(distinct, [window.start, window.end]) for window in windows]
    by_time = np.full(len(distinct), -1)
    for index, (first, stop) in enumerate(spans):
        by_time[first:stop] = index
    found = by_time[inverse]
    if zones is not None and any(window.areas for window in windows):
        for index, (window, (first, stop)) in enumerate(zip(windows, spans, strict=True)):
            rows = np.flatnonzero((inverse >= first) & (inverse < stop))
            found[rows[lies_in(zones.gather(rows), window.areas).to_numpy()] if window.areas else rows] = index
    return found


def by_day(windows: Sequence[Window]) -> list[Window]:
    """Widen the windows to whole days, for what has a date and no time."""
    return [replace(each, start=each.start // DAY * DAY, end=-(-each.end // DAY) * DAY) for each in windows]


def hail_windows(name: str, events: pl.DataFrame, last: int) -> list[Window]:
    """Return the windows of the hail events among `read_events`, in order of start. An open one runs to `last`."""
    is_hail = events["peril"].str.contains(HAIL).fill_null(True)
    if is_hail.any() and not is_hail.all():
        note(f"{name}: left out the events of other perils: {distinct_list(events['peril'].filter(~is_hail))}.")
        events = events.filter(is_hail)
    start = pl.col("start_time").dt.epoch("s")
    end = pl.col("end_time").dt.epoch("s").fill_null(start.clip(last)) + 1
    frame = events.select("event_id", start=start, end=end, areas="areas").sort("start", "event_id")
    if (late := frame.filter(pl.col("start") < pl.col("end").cum_max().shift(1))).height:
        where = phrase(", within their areas") if late["areas"].count() else ""
        warn(
            phrase(
                "{name}: {events} overlap earlier events, and take the hours that they share{own_where}.",
                name=name,
                events=listed(late["event_id"]),
                own_where=where,
            )
        )
    return [Window(*row) for row in frame.iter_rows()]


def _worst(stamps: Integers, severity: Floats, ends: Integers) -> tuple[int, int]:
    """Find the most severe window, among those from a stamp to its `ends`.

    Return the positions of its first stamp and of the one after its last.
    """
    running, stops = np.append(0, np.cumsum(severity)), np.searchsorted(stamps, ends)
    first = int(np.argmax((running[stops] - running[:-1]).round(6)))
    return first, int(stops[first])


def detect_events(severe: pl.DataFrame, hours: int, step: int) -> list[Window]:
    """Find events under an hours clause: the worst window first, then the worst of what is left.

    `severe` has stamp, severity and hits, in order of time.
    """
    stamps, severity, hits = (column.to_numpy() for column in severe)
    spans, is_free, slight = list[tuple[int, int]](), np.ones(len(stamps), bool), 0
    while is_free.any():
        free, taken = np.flatnonzero(is_free), np.sort([*(start for start, _ in spans), np.iinfo(np.int64).max])
        ends = np.minimum(stamps[free] + hours * HOUR, taken[np.searchsorted(taken, stamps[free])])
        first, stop = _worst(stamps[free], severity[free], ends)
        is_free[free[first:stop]] = False
        if hits[free[first:stop]].sum() >= _LEAST_HITS:
            spans.append((int(stamps[free[first]]), int(ends[first])))
        else:
            slight += 1
    if not spans:
        raise DataError(f"the grid has no storm with {_LEAST_HITS} cell-hours of damaging hail; give --events.")
    days = [moment(start).date() for start, _ in spans]
    note(
        f"Found {counted(len(spans), 'event')} under a clause of {hours} hours, and passed over {slight:,} with "
        f"fewer than {_LEAST_HITS} cell-hours of damaging hail; check --show events."
    )
    return [
        Window(str(day) if days.count(day) == 1 else f"{moment(start):%Y-%m-%dT%H}", start, max(end, start + step))
        for (start, end), day in sorted(zip(spans, days, strict=True))
    ]


def worst_hours(window: Window, severe: pl.DataFrame, hours: int) -> Window:
    """Cut a longer window to its most severe `hours`."""
    if window.end - window.start <= hours * HOUR:
        return window
    inside = severe.filter(pl.col("stamp").is_between(window.start, window.end, "left"))
    start, stamps = window.start, inside["stamp"].to_numpy()
    if inside.height:
        start = int(stamps[_worst(stamps, inside["severity"].to_numpy(), stamps + hours * HOUR)[0]])
    start = min(start, window.end - hours * HOUR)
    return replace(window, start=start, end=start + hours * HOUR)


def _own_stamps(stamps: Integers, windows: Sequence[Window], index: int) -> Integers:
    """Return the stamps of a window, less those that a later event takes in every zone."""
    window = windows[index]
    inside = stamps[(stamps >= window.start) & (stamps < window.end)]
    everywhere = [later for later in windows[index + 1 :] if not later.areas and later.start < window.end]
    return inside[event_of(inside, everywhere) < 0]


def choose_events(
    windows: Sequence[Window], asked: Sequence[str], stamps: Integers, grid: Grid, step: int
) -> list[int]:
    """Return the positions of the events asked for, among those of which the grid says something."""
    ids = [window.event_id for window in windows]
    if unknown := [name for name in asked if name not in ids]:
        raise UsageError(f"--event {quoted(unknown[0])} is not among the events that have started: {listed(ids)}.")
    own = [_own_stamps(stamps, windows, index) for index in range(len(windows))]
    held = np.array([len(each) for each in own])
    wanted = [index for index, name in enumerate(ids) if name in asked or not asked]
    if not held[wanted].any():
        span = f"runs from {shown(stamps[0])} to {shown(stamps[-1])}" if grid.is_dated else "has no dates"
        raise DataError(
            f"{grid.name} {span}, and has nothing during {listed(ids[i] for i in wanted)}; check the dates."
        )
    if absent := [ids[index] for index in wanted if not held[index]]:
        warn(
            phrase(
                "Left out, since {name} has no value during them: event {events}.",
                name=grid.name,
                events=listed(absent),
            )
        )
    kept = [index for index in wanted if held[index]]
    steps = {i: len(np.unique((own[i] - windows[i].start) // step)) for i in kept if grid.is_dense}
    if short := [
        phrase("{event} ({steps} of {total})", event=ids[i], steps=n, total=windows[i].steps(step))
        for i, n in steps.items()
        if n < windows[i].steps(step)
    ]:
        warn(
            phrase(
                "{name} has only some time steps of event {events}; the missing ones count as no hail.",
                name=grid.name,
                events=listed(short),
            )
        )
    return kept
