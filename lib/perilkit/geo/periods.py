"""Which periods a footprint has, and which rows want a value in each."""

from datetime import date, datetime

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.event_matching import UNMATCHED, Match, code_positions, match_claims
from perilkit.book.events import OPEN_END, event_column
from perilkit.book.insured_amounts import sum_insured_columns
from perilkit.book.portfolio import IN_FORCE_ON, Portfolio, read_portfolio
from perilkit.errors import DataError
from perilkit.geo.sources import Source
from perilkit.geo.windows import Window, event_windows
from perilkit.messages import listed, phrase, quoted, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_UNNAMED = "the event"
Work = list[tuple[Window | None, Array]]  # each window with its rows; None has those whose event or day is unknown


def choose_windows(weather: Source, asked: Window, events: pl.DataFrame | None) -> list[Window]:
    """Return the periods: the listed events, or those that the readings name, or else the one `asked`."""
    if events is not None:
        windows = event_windows(events)
        if weather.events and weather.spans.is_empty():
            windows = [Window(each.key) for each in windows]
    elif weather.events and not asked.is_timed:
        windows = [Window(key) for key in weather.events]
    else:
        return [asked]
    chosen = [each for each in windows if asked.key in (None, each.key)]
    if not chosen:
        raise DataError(f"--event {quoted(asked.key)} is not among {listed(each.key for each in windows)}.")
    return chosen


def own_events(table: Table, windows: list[Window], events: pl.DataFrame | None, match: Match | None) -> pl.Series:
    """Return each row's event, found as for claims. It is empty if every row is to get every event."""
    column = event_column(table) if windows[0].key else None
    if not column and not match:
        return pl.Series([], dtype=pl.String)
    if match == "window" and events is not None:
        wanted = {"loss_date": (table.require("loss_date"), Kind.DATE)}
        wanted |= {role: (table.require(role), Kind.TEXT) for role in ("area", "peril") if table.find(role)}
        positions = pl.Series(match_claims(table.read(wanted), events, match, events["event_id"]))
        return events["event_id"].gather(positions.replace(UNMATCHED, None))
    ids = pl.Series([each.key for each in windows]) if events is None else events["event_id"]
    codes = table.read({"code": (column or table.require("event_id"), Kind.TEXT)})["code"]
    return ids.gather(code_positions(codes, ids))


def rows_by_window(windows: list[Window], own: pl.Series, count: int) -> Work:
    """Pair each window with its rows: those that name its event or day, or all of them if none do."""
    if own.is_empty():
        every_row = np.arange(count)
        return [(each, every_row) for each in windows]
    by_key = {each.key: each for each in windows}
    groups = own.to_frame("key").with_row_index().group_by("key", maintain_order=True).agg("index")
    return [(by_key.get(key), np.array(rows)) for key, rows in groups.iter_rows()]


def first_days(windows: list[Window], events: pl.DataFrame | None) -> dict[str | None, date | None]:
    """Return the day on which each window starts, as the list of events writes it; None if it is not known."""
    written = {} if events is None else dict(events.select("event_id", "start").iter_rows())
    return {
        each.key: written.get(each.key) or (None if each.start == datetime.min else each.start.date())
        for each in windows
    }


def first_and_last_days(
    windows: list[Window], events: pl.DataFrame | None
) -> dict[str | None, tuple[date | None, date | None]]:
    """Return the days of the windows that have an end, as the list of events writes them."""
    starts, written = (
        first_days(windows, events),
        {} if events is None else dict(events.select("event_id", "end").rows()),
    )
    ends = {each.key: written.get(each.key) or each.end.date() for each in windows}
    return {key: (starts[key], end) for key, end in ends.items() if end < OPEN_END}


def is_risks_table(table: Table) -> bool:
    """Tell whether a table holds policies or sums insured, and not claims."""
    has_policies = _has_any(table, "policy_id", "policies", "sum_insured") or bool(sum_insured_columns(table))
    return has_policies and not _has_any(table, "claim_id", "loss_date")


def _has_any(table: Table, *roles: str) -> bool:
    return any(table.plays(column, role) for role in roles for column in table.columns)


def days_in_force(
    table: Table, days: dict[str | None, date | None], stated: date | None
) -> tuple[Portfolio, dict[str | None, date | None]] | None:
    """Choose for each window the day on which a risks table is taken: the `stated` day, or else its first.

    Return None if the table has no periods of cover or there is no such day.
    """
    is_dated = is_risks_table(table) and _has_any(table, "valid_from", "valid_to")
    if not stated and not (is_dated and any(days.values())):
        return None
    portfolio = read_portfolio(table)
    if not stated and not any(day and portfolio.in_force(day).any() for day in set(days.values())):
        warn(
            phrase(
                "No row of {name} is in force at any event, so all are kept; --in-force DATE chooses a day.",
                name=table.name,
            )
        )
        return None
    return portfolio, chosen_days(portfolio, days, stated)


def chosen_days(
    portfolio: Portfolio, days: dict[str | None, date | None], stated: date | None
) -> dict[str | None, date | None]:
    chosen = portfolio.days_for({key or _UNNAMED: day for key, day in days.items()}, stated)
    return {key: chosen[key or _UNNAMED] for key in days}


def only_in_force(work: Work, portfolio: Portfolio, days: dict[str | None, date | None]) -> Work:
    """Keep in each window the rows in force on its day."""
    kept: dict[tuple[date | None, int], Array] = {}  # events with the same day and rows go on sharing one array

    def in_force(window: Window, rows: Array) -> Array:
        day = days[window.key]
        if (day, id(rows)) not in kept:
            kept[day, id(rows)] = rows[portfolio.in_force(day)[rows]]
        return kept[day, id(rows)]

    return [(window, in_force(window, rows) if window else rows) for window, rows in work]


def in_force_on(located: pl.DataFrame, portfolio: Portfolio, days: dict[str | None, date | None]) -> pl.Series:
    """Return for each located row its window's day if it is in force on that day, and null if it is not."""
    marks = np.full(located.height, np.datetime64("NaT", "D"))
    numbered = located.select("window", "row").with_row_index("at")
    for (key,), rows in numbered.partition_by("window", as_dict=True).items():
        if day := days.get(key):
            marks[rows["at"].to_numpy()[portfolio.in_force(day)[rows["row"].to_numpy()]]] = day
    return pl.Series(IN_FORCE_ON, marks)
