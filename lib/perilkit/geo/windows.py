"""The periods over which weather is taken together, and whether the data cover them.

A period is one window, each event of a list, or each day. A storm's missing hours may hold its peak.
"""

import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import polars as pl

from perilkit.book.events import later_rivals
from perilkit.book.times import REST_OF_DAY, utc_offsets
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, warn
from perilkit.tables.dates import parse_option_period
from perilkit.tables.files import ROW
from perilkit.tables.options import DateOrder

_ZONE = r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?"
_DAY = timedelta(days=1)
_LONGEST_STORM = timedelta(days=5)
_HARMLESS_GAP = timedelta(hours=12)
_GAP_STEPS = 1.5  # more than this many of the data's own steps is a gap


class Window(NamedTuple):
    """A period, with both ends included. `key` is its event or its day; by default it holds all the data."""

    key: str | None = None
    start: datetime = datetime.min
    end: datetime = datetime.max
    without: tuple["Window", ...] = ()  # periods within it that belong to other events

    @property
    def is_timed(self) -> bool:
        return (self.start, self.end) != (datetime.min, datetime.max)


def day_window(day: date) -> Window:
    start = datetime.combine(day, time())
    return Window(str(day), start, start + REST_OF_DAY)


def option_window(key: str | None, start: object, end: object, order: DateOrder | None = None) -> Window:
    """Return the window from --start to --end, either of which may be absent."""
    first = datetime.min if start is None else _moment("--start", str(start), order)[0]
    last = datetime.max if end is None else _moment("--end", str(end), order)[1]
    if last < first:
        raise UsageError(f"--end {end} is before --start {start}.")
    return Window(key, first, last)


def _moment(option: str, text: str, order: DateOrder | None) -> tuple[datetime, datetime]:
    """Return the first and last instants of a time, a day or a longer period."""
    if timed := re.fullmatch(r"(.+)[T ]([01]?\d|2[0-3])[:h]([0-5]\d)(?::([0-5]\d))?" + _ZONE, text.strip()):
        day = parse_option_period(option, timed[1], order).start
        moment = datetime.combine(day, time(int(timed[2]), int(timed[3]), int(timed[4] or 0)))
        moment -= utc_offsets(pl.Series([text.strip()]))[0]
        return moment, moment
    period = parse_option_period(option, text, order)
    return day_window(period.start).start, day_window(period.end).end


def event_windows(events: pl.DataFrame) -> list[Window]:
    """Return a window for each of `read_events`, in the file's order.

    An event with no end runs to the end of the data, less the hours of later events, as it does for claims.
    """
    windows = []
    for position, (key, start, end) in enumerate(events.select("event_id", "start_time", "end_time").iter_rows()):
        rivals = [] if end else later_rivals(events, position).select("event_id", "start_time", "end_time").rows()
        taken = tuple(Window(name, since, until or datetime.max) for name, since, until in rivals)
        windows.append(Window(key, start, end or datetime.max, taken))
    return [windows[position] for position in events[ROW].arg_sort()]


def rows_by_event(frame: pl.DataFrame) -> dict[str, pl.Series]:
    """Return the positions of each event_id's rows, so that a catalogue is not searched once for each event."""
    groups = frame.select("event_id").with_row_index().group_by("event_id").agg("index")
    return dict(zip(groups["event_id"], groups["index"], strict=True))


def in_whole_days(spans: pl.DataFrame, windows: list[Window]) -> list[Window]:
    """Start each window at midnight if the data are by day.

    A day's value is stamped 00:00, and would fall out of a period that starts later that day.
    """
    if spans.is_empty() or all(each.start.time() == time() for each in windows):
        return windows
    if (spans["start"] != spans["end"]).any() or (spans["end"].dt.time() != time()).any():
        return windows
    warn(phrase("The data are by day, so a period that starts or ends within a day takes the whole of it."))
    return [_from_midnight(each) for each in windows]


def _from_midnight(window: Window) -> Window:
    without = tuple(map(_from_midnight, window.without))
    return window._replace(start=datetime.combine(window.start, time()), without=without)


def check_coverage(
    spans: pl.DataFrame, windows: list[Window], measure: str, *, has_events: bool, is_complete: bool = True
) -> None:
    """Warn of gaps in the data during the windows, and stop if none has any data.

    `spans` has the start and end of each distinct step or reading; they are equal for an instant. Unless the data
    are complete, they list only the times at which something was seen, and so have no gaps.
    """
    if spans.is_empty():
        return
    first, last = spans.select(pl.min("start"), pl.max("end")).row(0)
    whole, timed = f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}", [each for each in windows if each.is_timed]
    if not timed:
        if not has_events and last - first > _LONGEST_STORM:
            note(f"The {measure} is taken over all the data, {whole}; --start and --end pick one storm.")
        return
    if not any(each.start <= last and each.end >= first for each in timed):
        raise DataError(f"the data run {whole}, outside the period asked; check the dates.")
    if not is_complete:
        return
    spans = spans.sort("start", "end")
    step = spans.select(pl.col("end").unique().sort().diff().median()).item()
    step = min(step or _DAY, _DAY)
    gaps = [(each.key, gap) for each in timed if (gap := _first_gap(spans, each, step))]
    if gaps:
        named = (
            phrase(
                "{event}{start} to {end}",
                event=f"{key} " if key else "",
                start=f"{start:%Y-%m-%d %H:%M}",
                end=f"{end:%Y-%m-%d %H:%M}",
            )
            for key, (start, end) in gaps
        )
        warn(
            phrase(
                "The data cover only part of the period, so the {measure} may be low. Missing: {which}.",
                measure=measure,
                which=listed(named, 3),
            )
        )


def _first_gap(spans: pl.DataFrame, window: Window, step: timedelta) -> tuple[datetime, datetime] | None:
    """Return the start and end of the first gap within a window, or None.

    A window with no data at all has none, since it is reported with the empty places.
    """
    inside = spans.filter(pl.col("start") <= window.end, pl.col("end") >= window.start)
    if inside.is_empty():
        return None
    starts, ends = inside["start"].to_list(), inside["end"].cum_max().to_list()
    before = starts[0] if window.start == datetime.min else window.start - step
    after = ends[-1] if window.end == datetime.max else window.end
    for since, until in zip([before, *ends], [*starts, after], strict=True):
        if until - since > max(_GAP_STEPS * step, _HARMLESS_GAP):
            return max(since, window.start), until
    return None
