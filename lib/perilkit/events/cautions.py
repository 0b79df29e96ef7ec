"""Checks that a young event's data are like those that earlier events had on the same day, and fit to learn from."""

import math

import numpy as np

from perilkit.arrays import Array
from perilkit.errors import DataError
from perilkit.events.development import YOUNG_DAYS
from perilkit.events.event_claims import NIL, EventClaims
from perilkit.events.projector import Projector
from perilkit.messages import listed, phrase, phrase_count, warn
from perilkit.tables.files import ROW

# A last day is incomplete if it has under this share of the reports expected, and so many standard deviations fewer.
_THIN_DAY, _THIN_STD_DEVS = 0.6, 2.5
_MORE_UNRESERVED = 0.15  # of the claims, beyond the share that earlier events had
_FEWEST_UNRESERVED = 5
_MOST_NEGATIVE = 0.25  # of an event's positive amounts


def check_day_was_seen(matched: EventClaims, event: int, day: int) -> None:
    """Stop if loss runs show no earlier event on this day, since its amounts there are unknown and not 0."""
    if matched.bookings and event and day <= YOUNG_DAYS and not matched.are_seen(day)[:event].any():
        raise DataError(
            f"the amounts are known only on the dates of the loss runs, and none shows an earlier event on its day "
            f"{day}; give daily movements, or --shape extract to use each claim's latest amounts, with hindsight."
        )


def is_last_day_incomplete(projector: Projector, event: int) -> bool:
    """Say, with a warning, whether the as-of day holds so few reports that the extract was taken before it ended."""
    matched = projector.matched
    day = int(matched.ages[event])
    if not 0 < day <= YOUNG_DAYS or not matched.are_seen(day - 1)[event]:
        return False
    days = matched.report_days[matched.event_of == event]
    expected = (days < day).sum() * (projector.replay(day - 1).count_growth(event, day) - 1)
    found = int((days == day).sum())
    if found >= min(_THIN_DAY * expected, expected - _THIN_STD_DEVS * math.sqrt(max(expected, 0))):
        return False
    warn(
        phrase(
            "{as_of} holds {reports} for {event}, where about {expected:.0f} were expected, "
            "so it is set aside as incomplete; --day {day} keeps it.",
            as_of=matched.as_of,
            reports=phrase_count("{count:,} report", "{count:,} reports", found, context="of a claim"),
            event=matched.events["event_id"][event],
            expected=expected,
            day=day,
        )
    )
    return True


def warn_of_unreserved_claims(matched: EventClaims, event: int, day: int) -> None:
    """Warn if many more claims than usual have no amount yet, for the methods that count them as costing nothing."""
    if not (matched.has_movements and matched.bookings) or day > YOUNG_DAYS:
        return
    events, bookings = matched.event_of, matched.bookings
    is_by_then = bookings.date <= matched.day_numbers("start")[events[bookings.claim]] + day
    is_unreserved = np.bincount(bookings.claim[is_by_then], minlength=len(events)) == 0
    is_reported = matched.report_days <= day
    own = is_unreserved[is_reported & (events == event)]
    earlier = is_unreserved[is_reported & (events < event) & matched.are_seen(day)[events]]
    if own.sum() >= _FEWEST_UNRESERVED and earlier.size and own.mean() > earlier.mean() + _MORE_UNRESERVED:
        warn(
            phrase(
                "{share:.0%} of the claims of {event} have no amount yet, against {earlier:.0%} in earlier events on "
                "day {day}, so its ultimate is too low; --method best prices them.",
                share=own.mean(),
                event=matched.events["event_id"][event],
                earlier=earlier.mean(),
                day=day,
            )
        )


def outweighed_by_negatives(matched: EventClaims) -> Array:
    """Mark, with a warning, the events whose negative claims cancel much of the others: they give no pattern."""
    count = matched.events.height
    if not (bookings := matched.bookings):
        return np.zeros(count, bool)
    amounts = np.bincount(bookings.claim, bookings.incurred - bookings.previous, matched.claims.height)
    positive, negative = (np.bincount(matched.event_of, np.maximum(sign * amounts, 0), count) for sign in (1, -1))
    if (is_outweighed := negative > _MOST_NEGATIVE * positive + NIL).any():
        lowest = int(np.where(is_outweighed[matched.event_of], amounts, 0).argmin())
        warn(
            phrase(
                "Negative claims cancel much of {events}, which is not learnt from; "
                "check the {amount:,.0f} in {place}.",
                events=listed(matched.events["event_id"].filter(is_outweighed)),
                amount=amounts[lowest],
                place=matched.table.place(matched.claims[ROW][lowest]),
            )
        )
    return np.asarray(is_outweighed)
