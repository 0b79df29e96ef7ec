"""Events, their claims and what was booked on them, as known on one date. `perilkit.book` reads the files."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arguments import plain_fields
from perilkit.arrays import Array
from perilkit.book import events as catalogue
from perilkit.book.claims_book import Book, Reader
from perilkit.book.event_matching import UNMATCHED, Match, match_claims
from perilkit.book.profile import BadDates
from perilkit.book.reading.histories import Histories
from perilkit.book.reading.needs import Needs, Records
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, muted, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Data, Table, Wanted, as_table

_ROLES = ("report_date", "close_date", "claim_id", "event_id", "peril", "area")
_FAR_FUTURE = date(2200, 1, 1)
_MIN_CLAIMS = 50  # of a proposed event
_YOUNG_SPIKE_DAYS, _YOUNG_SPIKE_SHARE = 30, 0.2  # so recent a spike, with this share of them, may yet become one
NIL = 0.005  # an incurred amount below this is nothing
_SEEN_WITHIN = 5  # a loss run stands for an event's day if it is at most a fifth of that many days earlier
_STRAGGLERS = 5  # claims that may be reported after the last movement without a warning
# The movements miss an event that is this old with so few claims booked, or that started so long before the first.
_OLD_DAYS, _LEAST_BOOKED_SHARE, _FIRST_BOOKING_DAYS = 90, 0.3, 14


@plain_fields
@dataclass(frozen=True, kw_only=True)
class EventData:
    """The claims and events to project from, and how to match them.

    Parameters
    ----------
    claims
        A path, a frame, or a `Book` from `perilkit.book.read_book`. It needs loss_date and report_date.
    events
        event_id, start, end, [peril, area]. By default, the claims' event codes, or else spikes in their loss dates.
    movements
        What was booked on each claim, and when. Without it, or a history in `claims`, projections have hindsight.
    as_of
        Everything dated later is hidden. By default, the last report date.
    match
        "code" or "window": how a claim finds its event. By default, by code if the claims have one.
    min_claims
        The smallest event to propose from spikes; 50 by default.
    bad_dates
        For a claim reported before its loss: "move" dates it on the loss, "drop" leaves it out, "stop" raises.
    """

    claims: Data | Book
    events: Data | None = None
    movements: Data | None = None
    as_of: date | None = None
    match: Match | None = None
    min_claims: int | None = None
    bad_dates: BadDates = "move"

    @cached_property
    def _reader(self) -> Reader:
        stated = None if self.bad_dates == "move" else self.bad_dates
        return Reader(self.claims, self.movements, as_of=self.as_of, bad_dates=stated)


@dataclass(frozen=True)
class Bookings:
    """What was booked on each claim, and when: a row a movement, by claim and then date."""

    claim: Array  # position in the claims
    date: Array  # days since 1970
    paid: Array
    incurred: Array  # the claim's, after it
    previous: Array  # and before it

    @cached_property
    def is_opening(self) -> Array:
        """Whether the movement is the first to give its claim a cost."""
        has_cost = np.flatnonzero(self.incurred >= NIL)
        marks = np.zeros(len(self.incurred), bool)
        marks[has_cost[np.diff(self.claim[has_cost], prepend=-1) != 0]] = True
        return marks


@dataclass(frozen=True)
class EventClaims:
    """The claims that belong to an event, matched to it."""

    table: Table  # of the claims, for messages
    as_of: date
    events: pl.DataFrame  # as catalogue.SCHEMA, with is_open; they started by as_of, and ends are cut there
    claims: pl.DataFrame  # event (a position in events), loss_date, report_date, ROW, and what else was asked for
    bookings: Bookings | None  # None with counts alone
    has_movements: bool  # or else the bookings come from an extract, with hindsight
    observed: Array | None = None  # the only days on which amounts are known, as with loss runs
    claim_rows: pl.Series | None = None  # the ROW of every claim, in an event or not
    ordinary: "EventClaims | None" = None  # the claims of no event, if they were asked for; see `by_loss_month`
    are_proposed: bool = False  # whether the events were found from spikes in the loss dates

    def are_seen(self, day: int) -> Array:
        """By event: whether its amounts are known on this day of its life.

        With a ledger they always are. With loss runs, the last run must be at most day // SEEN_WITHIN days old.
        """
        if self.observed is None:
            return np.ones(self.events.height, bool)
        days = self.day_numbers("start") + day
        latest = np.searchsorted(self.observed, days, "right") - 1
        return np.asarray((latest >= 0) & (days - self.observed[latest] <= day // _SEEN_WITHIN))

    @property
    def ages(self) -> Array:
        """By event: the days from its start to as_of."""
        return np.asarray(np.datetime64(self.as_of).astype(np.int64) - self.day_numbers("start").astype(np.int64))

    @cached_property
    def is_uncovered(self) -> Array:
        """By event: whether the movements miss its start, or nearly all of its claims."""
        count = self.events.height
        if not (self.has_movements and self.bookings):
            return np.zeros(count, bool)
        has_booking = np.bincount(self.bookings.claim, minlength=self.claims.height) > 0
        claims, booked = (np.bincount(self.event_of, each, count) for each in (None, has_booking))
        is_old = self.ages > _OLD_DAYS
        first = self.bookings.date.min(initial=np.iinfo(np.int32).max)
        is_too_early = (self.day_numbers("start") < first - _FIRST_BOOKING_DAYS) & (claims > 0)
        return np.asarray((is_old & (booked < _LEAST_BOOKED_SHARE * claims)) | is_too_early)

    @property
    def event_of(self) -> Array:
        """By claim: the position of its event."""
        return self.claims["event"].to_numpy()

    @property
    def report_days(self) -> Array:
        """By claim: the day of its event's life on which it was reported."""
        return np.asarray(self.day_numbers("report_date") - self.day_numbers("start")[self.event_of])

    def event_table(self) -> pl.DataFrame:
        """Return the events with their numbers of claims, in the form that --events reads."""
        return self.events.select(
            "event_id",
            "start",
            end=pl.when(~pl.col("is_open")).then("end"),
            peril="peril",
            area=pl.col("areas").list.join(";"),
            claims=np.bincount(self.event_of, minlength=self.events.height),
        )

    def amounts_on(self, day: int) -> Array:
        """By claim: its incurred on this day of its event's life."""
        if not (bookings := self.bookings):
            return np.zeros(self.claims.height)
        is_booked = bookings.date <= (self.day_numbers("start")[self.event_of] + day)[bookings.claim]
        changes = (bookings.incurred - bookings.previous) * is_booked
        return np.bincount(bookings.claim, changes, self.claims.height).astype(float)

    def of_event(self, event: int) -> "EventClaims":
        """Keep one event's claims and their bookings."""
        is_own, bookings = self.event_of == event, self.bookings
        if bookings:
            rows = np.flatnonzero(is_own[bookings.claim])
            columns = (bookings.date, bookings.paid, bookings.incurred, bookings.previous)
            bookings = Bookings((is_own.cumsum() - 1)[bookings.claim[rows]], *(each[rows] for each in columns))
        return replace(self, claims=self.claims.filter(is_own), bookings=bookings)

    def by_loss_month(self) -> "EventClaims":
        """Make an event of each month of losses, moving each claim's dates as if its loss fell on the month's last day.

        Day k of such an event is day k after each loss, and is not complete until k days after the month has ended.
        """
        month = pl.col("loss_date").dt.month_end()
        shift = self.claims.select(month.to_physical() - pl.col("loss_date").to_physical()).to_series()
        dates = pl.selectors.by_name("loss_date", "report_date", "close_date", require_all=False)
        claims = self.claims.with_columns(
            (dates.to_physical() + shift).cast(pl.Date), event=month.rank("dense").cast(pl.Int64) - 1
        )
        bookings = self.bookings and replace(
            self.bookings, date=self.bookings.date + shift.to_numpy()[self.bookings.claim]
        )
        return replace(self, events=claims.select(start=month.unique().sort()), claims=claims, bookings=bookings)

    def day_numbers(self, column: str) -> Array:
        """Return a date column of the events or of the claims, as days since 1970."""
        frame = self.events if column in ("start", "end") else self.claims
        return frame[column].to_physical().to_numpy()


def read_event_claims(
    data: EventData,
    extra: Wanted | None = None,
    *,
    needs_reports: bool = True,
    is_for_predict: bool = False,
    keeps_ordinary: bool = False,
) -> EventClaims:
    """Read the claims and give each to its event. `predict` hides nothing, and reports unmatched claims itself."""
    reader = data._reader
    needs_paid = needs_reports and reader.movements is not None
    needs = Needs(
        roles=["loss_date", *["report_date"] * needs_reports],
        optional_roles=_ROLES,
        claim_columns=extra or {},
        measures=["paid"] * needs_paid,
        optional_measures=["paid", "case_reserve", "incurred"] * needs_reports,
        bad_dates="move",
        default_as_of=None if is_for_predict else "last report",
    )
    records = reader.start(needs).read()
    as_of = records.as_of or _FAR_FUTURE
    claims = records.claims.with_row_index("position")
    if "report_date" not in claims.columns:
        claims = claims.with_columns(report_date="loss_date")
    listing = reader.events if data.events is None else as_table(data.events, "the events")
    aside = muted if is_for_predict else nullcontext
    are_proposed = listing is None and not _has_codes(data, claims)
    listed = _catalogue(data, listing, claims)
    if are_proposed and needs_reports and not is_for_predict:
        _warn_of_young_spike(claims, listed, as_of, data.min_claims or _MIN_CLAIMS)
    events = listed.filter(pl.col("start") <= as_of)
    if events.is_empty():
        raise DataError(f"no event has started by {as_of}; check --as-of, --events and --min-claims.")
    events = events.with_columns(is_open=pl.col("end") > as_of, end=pl.min_horizontal("end", as_of))
    with nullcontext() if isinstance(data.events, Table) else aside():  # a file of events is the user's to mend
        claims = claims.with_columns(event=match_claims(claims, events, data.match, listed["event_id"]))
    # A file that starts at a report date holds only the slow claims of earlier losses.
    others = claims.filter(pl.col("event") == UNMATCHED, pl.col("loss_date") >= pl.col("report_date").min())
    claims = claims.filter(pl.col("event") != UNMATCHED)
    if "peril" in claims.columns and events["peril"].has_nulls():
        usual = dict(claims.group_by("event").agg(pl.col("peril").drop_nulls().mode().min()).iter_rows())
        events = events.with_columns(
            pl.col("peril").fill_null(pl.Series([usual.get(row) for row in range(events.height)], dtype=pl.String))
        )
    has_movements = records.shape != "extract"
    book = _movement_bookings if has_movements else _extract_bookings
    observed = None if records.observed is None else records.observed.to_physical().to_numpy()
    matched = EventClaims(
        reader.claims,
        as_of,
        events,
        claims,
        book(records, claims),
        has_movements,
        observed,
        records.claims[ROW],
        None,
        are_proposed,
    )
    if not keeps_ordinary or others.is_empty():
        return matched
    with muted():
        # Loss runs do not show ordinary claims on a given day after their losses.
        bookings = book(records, others) if observed is None else None
    return replace(matched, ordinary=replace(matched, claims=others, bookings=bookings))


def _has_codes(data: EventData, claims: pl.DataFrame) -> bool:
    return bool("event_id" in claims.columns and claims["event_id"].count() and data.match != "window")


def _warn_of_young_spike(claims: pl.DataFrame, proposed: pl.DataFrame, as_of: date, least_claims: int) -> None:
    """Warn of a recent spike that is too small to be proposed only because its claims are still coming in."""
    with muted():
        spikes = catalogue.from_spikes(claims["loss_date"], int(least_claims * _YOUNG_SPIKE_SHARE))
    is_young = pl.col("start") >= as_of - timedelta(_YOUNG_SPIKE_DAYS)
    for start, end in spikes.join(proposed, on="start", how="anti").filter(is_young).select("start", "end").rows()[-1:]:
        count = int(claims["loss_date"].is_between(start, end).sum())
        warn(
            phrase(
                "A spike of {claims} from {start} is still under --min-claims, so it is in no projection or budget; "
                "give --events, or --min-claims {count}.",
                claims=counted(count, "claim"),
                start=start,
                count=count,
            )
        )


def _catalogue(data: EventData, listing: Table | None, claims: pl.DataFrame) -> pl.DataFrame:
    """Return the events: those listed, or else the claims' codes, or else spikes in the loss dates."""
    has_codes = _has_codes(data, claims)
    if data.min_claims is not None and (listing is not None or has_codes):
        raise UsageError("--min-claims is for proposing events; it does not apply to listed or coded ones.")
    if listing is not None:
        return catalogue.read_catalogue(listing)
    if claims.is_empty():
        raise DataError("no claim is known by --as-of, so no event can be found; give --events.")
    return (
        catalogue.from_codes(claims)
        if has_codes
        else catalogue.from_spikes(claims["loss_date"], data.min_claims or _MIN_CLAIMS)
    )


def _extract_bookings(records: Records, claims: pl.DataFrame) -> Bookings | None:
    """Book each claim's present amounts on the day it was reported.

    `claims` are those of the records that belong to an event, with their `position` there.
    """
    if not (measure := _cost_measure(records)):
        return None
    positions, zeros = claims["position"].to_numpy(), np.zeros(claims.height)
    paid = records.by_claim("paid")[positions] if records.has("paid") else zeros
    reported = claims["report_date"].to_physical().to_numpy()
    return Bookings(np.arange(claims.height), reported, paid, records.by_claim(measure)[positions], zeros)


def _movement_bookings(records: Records, claims: pl.DataFrame) -> Bookings | None:
    """Book the movements of the claims that belong to an event."""
    if not (measure := _cost_measure(records)):
        return None
    places = np.full(records.claims.height, -1)
    places[claims["position"].to_numpy()] = np.arange(claims.height)
    claim = places[records.movements["claim"].to_numpy()]
    rows, last = np.flatnonzero(claim >= 0), records.movements["date"].max()
    if last and records.observed is None and claims.filter(pl.col("report_date") > last).height > _STRAGGLERS:
        warn(
            phrase(
                "The movements stop on {day!s}, before the claims do, so the latest ones count as costing nothing.",
                day=last,
            )
        )
    claim, incurred = claim[rows], records.to_date(measure)[rows]
    paid = records.movements["paid"].to_numpy()[rows] if records.has("paid") else np.zeros(len(rows))
    # Nothing is booked on a claim before it is known.
    booked = records.movements["date"].to_physical().to_numpy()[rows]
    day = np.maximum(booked, claims["report_date"].to_physical().to_numpy()[claim])
    return Bookings(claim, day, paid, incurred, Histories(claim).previous(incurred))


def _cost_measure(records: Records) -> str | None:
    return next(filter(records.has, ("incurred", "paid", "case_reserve")), None)
