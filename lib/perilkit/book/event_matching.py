"""Which event each claim belongs to. No claim is counted twice."""

from typing import Literal

import numpy as np
import polars as pl

from perilkit.arrays import Flags, Integers
from perilkit.book.events import peril_key
from perilkit.book.places import lies_in
from perilkit.errors import DataError
from perilkit.messages import counted, joined, listed, muted, note, phrase, warn
from perilkit.tables.keys import KeyRule, normalised_key

Match = Literal["code", "window"]
UNMATCHED = -1
_UNUSUAL_DEVIATIONS = 3  # of a Poisson count, above the claims of as many ordinary days
_EVER_LOOSER: tuple[KeyRule, ...] = ("exact", "normalised", "ignore-zeros")


def match_claims(
    claims: pl.DataFrame, events: pl.DataFrame, how: Match | None, later_ids: pl.Series, lag_days: int = 0
) -> Integers:
    """Return each claim's position in `events`, or UNMATCHED.

    Claims that carry codes are matched by code, unless `how` says otherwise; others by loss_date, area and peril.
    `events` is as `events.SCHEMA`, in order of start. `later_ids` are codes that it lacks for a known reason.
    A claim in no event's dates may go to one that ended up to `lag_days` before its loss.
    """
    has_codes = "event_id" in claims.columns and claims["event_id"].count() > 0
    if how == "code" and not has_codes:
        raise DataError("--match code needs an event_id on the claims; name it with --col event_id=NAME.")
    if has_codes and how != "window":
        matched = _by_code(claims, events, later_ids)
    elif "loss_date" not in claims.columns:
        raise DataError("the claims have no loss date to match them by; name it with --col loss_date=NAME.")
    else:
        if "area" not in claims.columns and (regional := events.drop_nulls("areas")["event_id"]).len():
            raise DataError(
                f"event {regional[0]} has areas but the claims have none; name the column with --col area=NAME."
            )
        matched = _by_window(claims, events)
        if lag_days:
            late = np.flatnonzero(matched == UNMATCHED)
            matched[late] = _by_window(claims[late], events, lag_days)
    if outside := int((matched == UNMATCHED).sum()):
        note(f"{outside:,} of {counted(claims.height, 'claim')} belong to no event.")
    return matched


def code_positions(codes: pl.Series, ids: pl.Series) -> pl.Series:
    """Return each code's position among the events' `ids`, or null.

    Failing an exact match, 'ev 1' meets EV-1 and then EV-01, provided that it meets only one.
    """
    distinct = codes.drop_nulls().unique()
    found = pl.repeat(None, distinct.len(), dtype=pl.Int64, eager=True)
    for rule in _EVER_LOOSER:
        keys = normalised_key(ids, rule)
        is_alone = keys.is_unique() & keys.is_not_null()
        positions = dict(zip(keys.filter(is_alone), is_alone.arg_true(), strict=True))
        found = found.fill_null(pl.Series(map(positions.get, normalised_key(distinct, rule)), dtype=pl.Int64))
    return codes.replace_strict(distinct, found, default=None, return_dtype=pl.Int64).cast(pl.Int64)


def _by_code(claims: pl.DataFrame, events: pl.DataFrame, later_ids: pl.Series) -> Integers:
    # An event that has not started keeps its own code from a looser match with an earlier one.
    ids = pl.concat([events["event_id"], later_ids.cast(pl.String)]).unique(maintain_order=True)
    positions = code_positions(claims["event_id"], ids)
    if (unknown := claims["event_id"].filter(positions.is_null()).drop_nulls().unique().sort()).len():
        warn(phrase("Event codes on claims but not in the list: {unknown}.", unknown=listed(unknown)))
    matched = positions.fill_null(UNMATCHED).to_numpy()
    matched = np.where(matched < events.height, matched, UNMATCHED)
    if "loss_date" in claims.columns:
        _warn_of_uncoded(claims, events, matched)
    return matched


def _warn_of_uncoded(claims: pl.DataFrame, events: pl.DataFrame, matched: Integers) -> None:
    """Warn of claims without a code that look like an event's: by their peril, or else by their number."""
    uncoded = claims.filter(pl.col("event_id").is_null(), pl.col("loss_date").is_not_null())
    with muted():
        by_date = _by_window(uncoded, events)
    if (by_date == UNMATCHED).all():
        return
    days = claims["loss_date"].drop_nulls().to_physical().to_numpy()
    starts, ends = (events[edge].to_physical().to_numpy() for edge in ("start", "end"))
    lengths = np.nan_to_num(np.minimum(ends, days.max()) - np.maximum(starts, days.min()) + 1).clip(0)
    perils = uncoded["peril"] if "peril" in claims.columns else pl.repeat(None, uncoded.height, eager=True)
    is_unnamed = perils.is_null().to_numpy()
    daily = (is_unnamed & (by_date == UNMATCHED)).sum() / max(np.ptp(days) + 1 - lengths.sum(), 1)
    missed = {}
    for index in np.unique(by_date[by_date != UNMATCHED]).tolist():
        is_within = by_date == index
        unnamed, usual = int((is_within & is_unnamed).sum()), daily * lengths[index]
        count = unnamed if not usual or unnamed > usual + _UNUSUAL_DEVIATIONS * usual**0.5 + 1 else 0
        if "peril" in claims.columns:
            own = {*claims["peril"].filter(matched == index).unique(), events["peril"][index]}
            keys, named = set(map(peril_key, filter(None, own))), perils.filter(is_within).drop_nulls()
            count += sum(not keys or peril_key(peril) in keys for peril in named)
        if count:
            missed[events["event_id"][index]] = count
    if missed:
        warn(
            phrase(
                "Left out of {events}: {claims} within its dates that lack its code; give the code to those that "
                "it caused. --match window would take every claim of those dates, whatever its cause.",
                events=listed(missed, 3),
                claims=counted(sum(missed.values()), "claim"),
            )
        )


def _by_window(claims: pl.DataFrame, events: pl.DataFrame, lag_days: int = 0) -> Integers:
    """Match by date and area. Of two events, a claim goes to that of its own peril, or else to the later one."""
    days = claims["loss_date"].to_physical().fill_null(np.iinfo(np.int32).min).to_numpy()
    order = np.argsort(days, kind="stable")
    days_in_order = days[order]
    matched, has_own_peril = np.full(claims.height, UNMATCHED), np.zeros(claims.height, bool)
    is_unplaced = np.zeros(claims.height, bool)
    contested: dict[str, int] = {}
    spans = events.select("event_id", pl.col("start", "end").to_physical(), "peril", "areas")
    for index, (name, start, end, peril, areas) in enumerate(spans.iter_rows()):
        if start is None:
            continue
        rows = order[slice(*np.searchsorted(days_in_order, [start, end + lag_days + 1]))]
        if areas and "area" in claims.columns:
            places = claims["area"].gather(rows)
            is_unplaced[rows] |= places.is_null().to_numpy()
            rows = rows[lies_in(places, areas).to_numpy()]
        is_own = _is_of_peril(claims, rows, peril)
        if (taken := matched[rows][matched[rows] != UNMATCHED]).size:
            contested[joined(" and ", [events["event_id"][int(taken[0])], name])] = taken.size
        won = is_own | ~has_own_peril[rows]
        matched[rows[won]], has_own_peril[rows[won]] = index, is_own[won]
    if contested:
        warn(
            phrase(
                "Windows overlap for {claims} ({contested}); each goes to the event of its own peril, "
                "or else to the later one.",
                claims=counted(sum(contested.values()), "claim"),
                contested=listed(contested, 3),
            )
        )
    if not lag_days and (unplaced := int((is_unplaced & (matched == UNMATCHED)).sum())):
        warn(
            phrase(
                "Left out: {claims} within an event's dates, with a blank area; fill it in.",
                claims=counted(unplaced, "claim"),
            )
        )
    return matched


def _is_of_peril(claims: pl.DataFrame, rows: Integers, peril: str | None) -> Flags:
    if not peril or "peril" not in claims.columns:
        return np.zeros(len(rows), bool)
    perils = claims["peril"].gather(rows)
    own = [name for name in perils.unique().drop_nulls() if peril_key(name) == peril_key(peril)]
    return perils.is_in(own).fill_null(False).to_numpy()
