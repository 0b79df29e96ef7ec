"""Telling the events' claims from the rest of a triangle, and noticing a young event that is left in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.book.claims_book import Reader
from perilkit.book.event_matching import UNMATCHED, match_claims
from perilkit.book.events import event_column, from_codes, from_spikes, read_catalogue
from perilkit.book.reading.needs import Records
from perilkit.errors import DataError
from perilkit.messages import listed, muted, phrase, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table, Wanted

_YOUNG = timedelta(30)  # since an event began; most of its claims are reported by then
_HISTORY = timedelta(365)  # of loss dates, against which a spike is judged
_FEWEST_IN_A_SPIKE = 50
_CODE, _LOSS_DAY = "event_code", "event_loss_date"


@dataclass(frozen=True)
class EventClaims:
    """A book's events, as a triangle sees them."""

    reader: Reader
    are_apart: bool

    @property
    def _claims(self) -> Table:
        return self.reader.tables[0] or self.reader.tables[1]

    @property
    def claim_columns(self) -> Wanted:
        """What to read of the claims."""
        table, code = self._claims, event_column(self._claims)
        wanted = {_CODE: (code, Kind.TEXT)} if code else {}
        if not self.are_apart:
            return wanted if self.reader.tables[0] else {}
        if not code and self.reader.events is None:
            raise DataError(
                f"{table.name} has no event_id; name it with --col event_id=NAME, or list the events in --events."
            )
        wanted |= {f"event_{role}": (name, Kind.TEXT) for role in ("area", "peril") if (name := table.find(role))}
        return wanted | {_LOSS_DAY: (table.require("loss_date"), Kind.DATE)}

    @property
    def movement_columns(self) -> Wanted:
        """What to read of the movements, where they are the whole book and need not be followed claim by claim."""
        code = None if self.are_apart or self.reader.tables[0] else event_column(self._claims)
        return {_CODE: (code, Kind.TEXT)} if code else {}

    @cached_property
    def _listed(self) -> pl.DataFrame | None:
        return None if self.reader.events is None else read_catalogue(self.reader.events)

    def of_movements(self, records: Records) -> pl.Series:
        """Return each movement's event_id, or null. Claims are matched as `project_events` matches them."""
        names = {_CODE: "event_id", _LOSS_DAY: "loss_date", "event_area": "area", "event_peril": "peril"}
        claims = records.claims.select(
            pl.col(ours).alias(name) for ours, name in names.items() if ours in records.claims
        )
        every = from_codes(claims) if self._listed is None else self._listed
        started = every.filter(pl.col("start") <= (records.as_of or date.max))
        positions = pl.Series(match_claims(claims, started, None, every["event_id"])).replace(UNMATCHED, None)
        return started["event_id"].gather(positions).gather(records.movements["claim"])

    def first_losses(self, records: Records) -> pl.DataFrame:
        """Return the first loss date under each event code, as event_id and start."""
        rows = records.movements
        if _CODE in rows:
            codes = rows[_CODE]
        elif _CODE in records.claims:
            codes = records.claims[_CODE].gather(rows["claim"])
        else:
            return pl.DataFrame(schema={"event_id": pl.String, "start": pl.Date})
        return pl.DataFrame({"event_id": codes, "start": rows["loss_date"]}).drop_nulls().group_by("event_id").min()

    def warn_if_young(self, coded: Sequence[pl.DataFrame], losses: pl.DataFrame, valuation: date) -> None:
        """Warn of an event that began just before the valuation: listed, coded, or else seen as a spike of losses.

        `coded` come from `first_losses`, and `losses` has the number of `rows` for each `loss_date`.
        """
        events = pl.concat(coded).group_by("event_id").min() if self._listed is None else self._listed
        found = phrase("Event", context="starts a sentence")
        if events.is_empty():
            events, found = _spikes(losses, valuation), phrase("The spike of losses on")
        young = events.filter(pl.col("start").is_between(valuation - _YOUNG, valuation)).sort("start", "event_id")
        if young.height:
            warn(
                phrase(
                    "{own_kind} {events} began within {days} days of {valuation}, and a triangle cannot project it; "
                    "set it apart with --events-apart, and book it with close --events.",
                    own_kind=found,
                    events=listed(young["event_id"], 3),
                    days=_YOUNG.days,
                    valuation=valuation,
                )
            )


def _spikes(losses: pl.DataFrame, valuation: date) -> pl.DataFrame:
    day = pl.col("loss_date")
    recent = losses.filter(day.is_between(valuation - _HISTORY, valuation))
    # Losses that are dated by week or by month would all look like spikes.
    are_daily = recent.select((day.dt.weekday().n_unique() > 1) & (day.dt.day().n_unique() > 4)).item()
    if not are_daily or recent.height == losses.height:
        return pl.DataFrame(schema={"event_id": pl.String, "start": pl.Date})
    days = np.repeat(recent["loss_date"].to_physical().to_numpy(), recent["rows"].to_numpy())
    with muted():
        return from_spikes(pl.Series(days).cast(pl.Date), _FEWEST_IN_A_SPIKE)
