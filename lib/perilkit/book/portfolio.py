"""The risks table, a row a policy and period of cover: which rows are in force on a day.

    portfolio = read_portfolio(table)
    days = portfolio.days_for({"Ciaran": date(2023, 11, 1)}, stated)     # says what it chose
    is_counted = portfolio.in_force(days["Ciaran"])                      # a flag for each row of the table

`insured_amounts` reads the same rows' sums insured, deductibles and limits.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import polars as pl

from perilkit.arrays import Array, Flags
from perilkit.book.events import event_column
from perilkit.book.insured_amounts import names_insured_parts
from perilkit.book.portfolio_cautions import LapsedRows, lapsed_rows, warn_of_snapshots
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, joined, listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import name_words, names_a_date, plain

IN_FORCE_ON = "in_force_on"  # the day of each event, which `footprint` writes on the rows then in force
_EPOCH = date(1970, 1, 1)
_ALWAYS, _FOREVER = (date.min - _EPOCH).days, (date.max - _EPOCH).days
# Rows of one policy and one period that differ in one of these are its several sites or covers.
_SITE_ROLES = ("place", "lat", "lon", "cell_id", "zone", "site_value", "cover", "line", "building_type", "occupancy")
_SITE_WORDS = {"coverage", "address", "adresse", "street", "rue", "site", "location", "objet", "item"}
_SITE_WORDS |= {"cp", "postal", "postcode", "insee"}
_THIN_SHARE = 0.8  # of the rows in force on the fullest day, below which a day draws a warning


def period_columns(risks: Table) -> Wanted:
    """Return the columns of valid_from and valid_to that the table has, and warn of other dates if one is missing."""
    period = {role: (risks.require(role), Kind.DATE) for role in ("valid_from", "valid_to") if risks.find(role)}
    used = [name for name, _ in period.values()]
    if len(period) < 2 and (dates := [name for name in risks.columns if names_a_date(name) and name not in used]):
        role = "valid_to" if "valid_from" in period else "valid_from"
        warn(
            phrase(
                "{name} has no {role}, so cover is not checked against it; if {columns} is one, give --col "
                "{role}=NAME.",
                name=risks.name,
                role=role,
                columns=listed(dates),
            )
        )
    return period


def written_days(period: Collection[str]) -> tuple[pl.Expr, pl.Expr]:
    """Return a row's first and last days as written, in days since 1970. A blank date leaves that end open."""
    first, last = (
        pl.col(role).to_physical().fill_null(open_end) if role in period else pl.lit(open_end, pl.Int32)
        for role, open_end in (("valid_from", _ALWAYS), ("valid_to", _FOREVER))
    )
    return first, last


def with_days_covered(rows: pl.DataFrame, key: str, period: Collection[str]) -> pl.DataFrame:
    """Add the `first` and `last` days that each row covers, beside the other rows of its `key`.

    A period includes its last day, unless the next one starts on that day. With one date a row, each period runs
    until the next begins, or from the end of the one before.
    """
    starts, ends = written_days(period)
    rows = rows.with_columns(first=starts, last=ends)
    first, last = pl.col("first"), pl.col("last")
    if len(period) == 2:
        start_of, end_of = (pl.col(key).cast(pl.Int64) * 2**32 + day for day in (first, last))
        is_handed_over = (first < last) & end_of.is_in(start_of.filter(first <= last).implode())
        return rows.with_columns(last=last - is_handed_over.cast(pl.Int32))
    known, derived, step = ("first", "last", -1) if "valid_from" in period else ("last", "first", 1)
    neighbour = pl.when(pl.col(key) == pl.col(key).shift(step)).then(pl.col(known).shift(step) + step)
    days = rows.select(key, known).unique().sort(key, known).with_columns(neighbour=neighbour)
    rows = rows.join(days, on=[key, known], how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce("neighbour", derived).alias(derived)).drop("neighbour")


@dataclass(frozen=True)
class Portfolio:
    """When each row of a risks table is in force. Without dates, every row always is."""

    table: Table
    is_dated: bool
    first: Array  # by row, in days since 1970; a row that never counts has first > last
    last: Array
    file_rows: pl.Series  # each row's ROW
    # The rows of the policies whose periods overlap, in order of policy and period: row, policy, period.
    overlapping: Array = field(default_factory=lambda: np.zeros((3, 0), int))
    latest: Mapping[str | None, date] = field(default_factory=dict)  # of the table (None), and of each event in it
    marked: Mapping[str | None, date] = field(default_factory=dict)  # likewise, from the column IN_FORCE_ON
    lapsed: LapsedRows | None = None

    def in_force(self, day: date | None) -> Flags:
        """Flag the rows in force on a day. Where a policy's periods overlap, the one that started last counts."""
        if day is None or not self.is_dated:
            return np.asarray(self.first <= self.last)
        number = (day - _EPOCH).days
        flags: Flags = (self.first <= number) & (number <= self.last)
        row, policy, period = self.overlapping[:, flags[self.overlapping[0]]]
        flags[row] = period == period[np.searchsorted(policy, policy, side="right") - 1]
        return flags

    def days_for(
        self, starts: Mapping[str, date | None], stated: date | None = None, *, as_if: bool = True
    ) -> dict[str, date | None]:
        """Choose, and say, the day on which the portfolio is taken for each event. It is None without dates.

        It is the `stated` day, or else the event's start, or else the latest day that the table describes. With
        `as_if`, a table that holds one day's portfolio serves whole for the events at which none of it is in force.
        """
        days = self._chosen_days(starts, stated, as_if=as_if)
        if self.lapsed and days:
            self.lapsed.warn_of(functools.reduce(np.logical_or, map(self.in_force, set(days.values()))))
        return days

    def _chosen_days(
        self, starts: Mapping[str, date | None], stated: date | None, *, as_if: bool
    ) -> dict[str, date | None]:
        name = self.table.name
        if not self.is_dated:
            if stated:
                raise UsageError(f"--in-force needs valid_from or valid_to in {name}; name it with --col, or drop it.")
            return dict.fromkeys(starts)
        if stated:
            if not (count := int(self.in_force(stated).sum())):
                raise DataError(f"no row of {name} is in force on {stated}; give --in-force {self.latest[None]}, say.")
            note(f"{name}: {count:,} of {counted(len(self.first), 'row')} are in force on {stated}.")
            return dict.fromkeys(starts, stated)
        starts = {event: start or self.marked.get(event, self.marked.get(None)) for event, start in starts.items()}
        days = {event: start or self.latest.get(event, self.latest[None]) for event, start in starts.items()}
        counts = {day: int(self.in_force(day).sum()) for day in {*days.values(), self.latest[None]}}
        if undated := [event for event, start in starts.items() if start is None]:
            self._say_latest(days[undated[0]], counts[days[undated[0]]])
        if found := [counts[start] for start in starts.values() if start and counts[start]]:
            span = joined("–", [phrase("{number:,}", number=each) for each in sorted({min(found), max(found)})])
            is_thin = as_if and min(found) < _THIN_SHARE * counts[self.latest[None]]
            (warn if is_thin else note)(
                phrase(
                    "{name}: {span} of {rows} are in force at the start of an event, and only those count; for "
                    "as-if costs on one day's portfolio, give --in-force DATE.",
                    name=name,
                    span=span,
                    rows=counted(len(self.first), "row"),
                )
            )
        if empty := [event for event, day in days.items() if not counts[day]]:
            fate = phrase("so nothing is exposed")
            if as_if and counts[self.latest[None]] == (self.first <= self.last).sum():
                days |= dict.fromkeys(empty, self.latest[None])
                fate = phrase("so all its rows are counted, as if they had been")
            names = listed((each or phrase("the event") for each in empty), 5)
            warn(
                phrase(
                    "No row of {name} is in force at {events}, {fate}; --in-force DATE chooses another day.",
                    name=name,
                    events=names,
                    fate=fate,
                )
            )
        return dict(days)

    def _say_latest(self, day: date, count: int) -> None:
        is_counted = self.first <= self.last
        starts, ends = np.sort(self.first[is_counted]), np.sort(self.last[is_counted])
        fullest = (np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts)).max(initial=0)
        when = (
            phrase("before the first expiry")
            if day == date.min
            else phrase("on {day}, the latest day that it describes", day=day)
        )
        (warn if count < _THIN_SHARE * fullest else note)(
            phrase(
                "{name} has periods of cover and the event has no date, so {number:,} of {rows} count: those "
                "in force {when}; give --in-force DATE, or dated --events.",
                name=self.table.name,
                number=count,
                rows=counted(len(self.first), "row"),
                when=when,
            )
        )


def read_portfolio(table: Table, *, within: Sequence[str] = (), as_of: date | None = None) -> Portfolio:
    """Read the periods of cover of a risks table, so that no policy counts twice on any day.

    Parameters
    ----------
    table
        Any table of exposure. It may have policy_id, risk_id, valid_from and valid_to.
    within
        Columns, besides event_id and member, each of whose values has a portfolio of its own.
    as_of
        Periods that start later are hidden.
    """
    ids = _id_columns(table)
    period = dict(period_columns(table)) if ids or table.find("valid_from") or table.find("valid_to") else {}
    event = event_column(table)
    snapshots = [name for name in dict.fromkeys([event, table.find("member"), *within]) if name]
    sites = [name for name in table.columns if _tells_sites_apart(table, name)] if ids else []
    texts = ids | {f"within {name}": name for name in snapshots} | {f"site {i}": name for i, name in enumerate(sites)}
    rows = _read_rows(table, period, texts)
    rows = _with_policy_numbers(rows, list(ids), [f"within {name}" for name in snapshots])
    if not (period and ids):
        warn_of_snapshots(table, snapshots)
    if not period:
        if lapsed := lapsed_rows(table, rows):
            lapsed.warn_of(np.ones(rows.height, bool))
        if ids:
            _warn_of_undated_repeats(table, rows)
        always = np.zeros(rows.height, np.int32)
        return Portfolio(table, False, always, always, rows[ROW])
    count, file_rows = rows.height, rows[ROW]
    if as_of and "valid_from" in period:
        rows = rows.filter((pl.col("valid_from") <= as_of).fill_null(True))
    rows = _without_repeats(table, with_days_covered(_without_reversed(table, rows, period), "policy", period))
    if rows.is_empty():
        raise DataError(f"{table.name} has no period of cover{f' by {as_of}' if as_of else ''}; check its dates.")
    if not ids and rows["last"].is_in(rows["first"].implode()).any():
        note(f"{table.name} has no policy_id, so a period that ends on the day that its renewal starts counts twice.")
    first, last = np.ones(count, np.int32), np.zeros(count, np.int32)
    first[rows["row"]], last[rows["row"]] = rows["first"], rows["last"]
    # Unlike an expiry, a cancellation shows that the table was still kept up on that day.
    are_ends_past = "valid_to" in period and (len(period) == 1 or table.plays(period["valid_to"][0], "cancel_date"))
    latest = _latest_days(rows, event and f"within {event}", are_ends_past=are_ends_past)
    overlapping, marked = _overlapping(table, rows), _marked_days(table)
    return Portfolio(table, True, first, last, file_rows, overlapping, latest, marked, lapsed_rows(table, rows))


def _marked_days(table: Table) -> dict[str | None, date]:
    """Return the day that a footprint has marked for each event, and under None its day if it has only one."""
    if IN_FORCE_ON not in table.columns:
        return {}
    event = event_column(table)
    rows = table.read({"day": (IN_FORCE_ON, Kind.DATE)} | ({"event": (event, Kind.TEXT)} if event else {}))
    rows = rows.drop(ROW).drop_nulls("day").unique().sort("day")
    days: dict[str | None, date] = dict(rows.select("event", "day").iter_rows()) if event else {}
    return days | ({None: rows["day"][0]} if rows["day"].n_unique() == 1 else {})


def _tells_sites_apart(table: Table, column: str) -> bool:
    is_named = any(table.plays(column, role) for role in _SITE_ROLES) or not _SITE_WORDS.isdisjoint(name_words(column))
    return is_named or names_insured_parts(table, column)


def _id_columns(table: Table) -> dict[str, str]:
    """Return the columns that tell one insured risk from another."""
    ids = {role: found for role in ("policy_id", "risk_id") if (found := table.find(role))}
    # Without a policy, a column called risk may well be a kind of risk, and a location a place.
    if list(ids) == ["risk_id"] and (
        plain(ids["risk_id"]) in ("risk", "risque") or table.plays(ids["risk_id"], "place")
    ):
        return {}
    return ids


def _read_rows(table: Table, period: dict[str, tuple[str, Kind]], texts: Mapping[str, str]) -> pl.DataFrame:
    """Read the dates and the `texts`. A cancellation in a column of its own cuts the period short."""
    wanted = period | {alias: (name, Kind.TEXT) for alias, name in texts.items()}
    cancelled = table.find("cancel_date") if "valid_to" in period else None
    if cancelled and cancelled != period["valid_to"][0]:
        note(f"{table.name}: cover ends on the earlier of {period['valid_to'][0]} and {cancelled}.")
        rows = table.read(wanted | {"cancelled": (cancelled, Kind.DATE)})
        return rows.with_columns(valid_to=pl.min_horizontal("valid_to", "cancelled")).with_row_index("row")
    if cancelled:
        wanted["cancelled"] = period["valid_to"]
    return table.read(wanted or {"any": (table.columns[0], Kind.RAW_TEXT)}).with_row_index("row")


def _with_policy_numbers(rows: pl.DataFrame, ids: list[str], snapshots: list[str]) -> pl.DataFrame:
    """Number the policies, matching their ids as `join` does. A row with no id is a policy of its own."""
    if not ids:
        return rows.with_columns(policy="row")
    keys = {f"key {name}": normalised_key(rows[name]) for name in ids}
    has_no_id = pl.all_horizontal(pl.col(list(keys)).is_null())
    number = pl.when(has_no_id).then("row").otherwise(pl.first("row").over(*keys, *snapshots))
    return rows.with_columns(**keys).with_columns(policy=number, label=pl.coalesce(ids)).drop(list(keys))


def _without_reversed(table: Table, rows: pl.DataFrame, period: Collection[str]) -> pl.DataFrame:
    first, last = written_days(period)
    if len(period) == 2 and (bad := rows.filter(first > last)).height:
        warn(
            phrase(
                "{place}: cover ends on {day}, before it starts, so the row is never in force{in_all}; if it "
                "should be, correct its dates.",
                place=table.place(bad[ROW][0]),
                in_all=in_all(bad.height),
                day=bad["valid_to"][0],
            )
        )
        return rows.filter(first <= last)
    return rows


def _repeats(rows: pl.DataFrame, *days: str) -> pl.DataFrame:
    """Return the rows that a later row repeats: the same policy and site, and the same `days`."""
    several = rows.filter(pl.col("policy").is_duplicated())
    return several.filter(~pl.struct("policy", *days, pl.col(r"^site \d+$")).is_last_distinct())


def _without_repeats(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    if (repeats := _repeats(rows, "first", "last")).is_empty():
        return rows
    warn(
        phrase(
            "{place}: policy {policy} comes again with the same period and place{in_all}, and only its "
            "last row counts; if they are separate risks, add a risk_id.",
            place=table.place(repeats[ROW][0]),
            in_all=in_all(repeats.height),
            policy=quoted(repeats["label"][0]),
        )
    )
    return rows.filter(~pl.col("row").is_in(repeats["row"].implode()))


def _warn_of_undated_repeats(table: Table, rows: pl.DataFrame) -> None:
    if (repeats := _repeats(rows)).height:
        warn(
            phrase(
                "{place}: policy {policy} comes again at the same place{in_all}, and each row is counted; "
                "add valid_from and valid_to, or a risk_id.",
                place=table.place(repeats[ROW][0]),
                in_all=in_all(repeats.height),
                policy=quoted(repeats["label"][0]),
            )
        )


def _overlapping(table: Table, rows: pl.DataFrame) -> Array:
    """Return row, policy and period for the policies that have two different periods on one day."""
    rows = rows.filter(pl.col("policy").is_duplicated()).sort("policy", "first", "last")
    rows = rows.with_columns(period=pl.struct("policy", "first", "last").rle_id())
    policy, period = pl.col("policy"), pl.col("period")
    clashes = rows.filter(policy == policy.shift(), period != period.shift(), pl.col("first") <= pl.col("last").shift())
    if clashes.height:
        warn(
            phrase(
                "{place}: policy {policy} has periods that overlap{in_all}, and the later one counts; if "
                "they are separate risks, add a risk_id.",
                place=table.place(clashes[ROW][0]),
                in_all=in_all(clashes.height),
                policy=quoted(clashes["label"][0]),
            )
        )
    rows = rows.filter(policy.is_in(clashes["policy"].implode()))
    return np.array([rows[name].to_numpy() for name in ("row", "policy", "period")], int)


def _latest_days(rows: pl.DataFrame, event: str | None, *, are_ends_past: bool) -> dict[str | None, date]:
    """Return the day on which the last period starts; or, if the ends are past and some are open, the day after."""
    day, last = pl.col("first").max(), pl.col("last")
    if are_ends_past:
        day = (
            pl.when(last.max() == _FOREVER)
            .then(pl.max_horizontal(day, last.filter(last < _FOREVER).max() + 1))
            .otherwise(day)
        )
    numbers = {None: rows.select(day).item()} | (dict(rows.group_by(event).agg(day).iter_rows()) if event else {})
    return {name: _EPOCH + timedelta(days=number) for name, number in numbers.items()}
