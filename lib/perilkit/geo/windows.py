"""The periods over which readings are taken together: one window, each storm of a list, or each day."""

import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.geo.times import in_utc, read_moments, utc_offsets
from perilkit.messages import in_all, quoted
from perilkit.tables.dates import parse_option_period
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_REST_OF_DAY = timedelta(days=1, microseconds=-1)
_ZONE = r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?"


class Window(NamedTuple):
    """Both ends are included."""

    key: str | None = None
    start: datetime = datetime.min
    end: datetime = datetime.max

    @property
    def is_timed(self) -> bool:
        return (self.start, self.end) != (datetime.min, datetime.max)


def day_window(day: date) -> Window:
    start = datetime.combine(day, time())
    return Window(str(day), start, start + _REST_OF_DAY)


def option_window(key: str | None, start: str | date | None, end: str | date | None) -> Window:
    first = datetime.min if start is None else _moment("--start", str(start))[0]
    last = datetime.max if end is None else _moment("--end", str(end))[1]
    if last < first:
        raise UsageError(f"--end {end} is before --start {start}.")
    return Window(key, first, last)


def _moment(option: str, text: str) -> tuple[datetime, datetime]:
    """The first and last instants of a time, a day or a longer period."""
    if timed := re.fullmatch(r"(.+)[T ]([01]?\d|2[0-3])[:h]([0-5]\d)(?::([0-5]\d))?" + _ZONE, text.strip()):
        day = parse_option_period(option, timed[1]).start
        moment = datetime.combine(day, time(int(timed[2]), int(timed[3]), int(timed[4] or 0)))
        moment -= utc_offsets(pl.Series([text.strip()]))[0]
        return moment, moment
    period = parse_option_period(option, text)
    return day_window(period.start).start, day_window(period.end).end


def event_column(table: Table) -> str | None:
    return table.find("event_id") or table.find("storm")


def event_windows(events: Table) -> list[Window]:
    """An end without a time of day includes that day. An event may have several rows, if they agree."""
    frame = events.read({"key": (event_column(events) or events.require("event_id"), Kind.TEXT)})
    for name, of_day in (("start", timedelta()), ("end", _REST_OF_DAY)):
        column = events.require(name)
        written, text = read_moments(events, column)
        moments = pl.when(written.dt.time() == time()).then(written + of_day)
        frame = frame.with_columns(moments.otherwise(in_utc(events, column, written, text)).alias(name))
    frame, end = frame.unique(["key", "start", "end"], keep="first", maintain_order=True), pl.col("end")
    for is_bad, fault in (
        (pl.any_horizontal(pl.col("key", "start", "end").is_null()), "lacks its id, start or end"),
        (end < pl.col("start"), "ends before it starts"),
        (~pl.col("key").is_first_distinct(), "is listed again with other dates"),
    ):
        if (bad := frame.filter(is_bad)).height:
            name = quoted(bad["key"][0] or "")
            raise DataError(f"{events.place(bad[ROW][0])}: event {name} {fault}{in_all(bad.height)}; mend the row.")
    return [Window(*row) for row in frame.select("key", "start", "end").iter_rows()]
