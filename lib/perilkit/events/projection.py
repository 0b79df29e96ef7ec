"""The ultimate cost of weather events, from their first days."""

import math
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, UsageError, check_level
from perilkit.events.cautions import (
    check_day_was_seen,
    is_last_day_incomplete,
    outweighed_by_negatives,
    warn_of_unreserved_claims,
)
from perilkit.events.development import YOUNG_DAYS, Development
from perilkit.events.event_claims import EventClaims, EventData, read_event_claims
from perilkit.events.explanation import read_previous, split_columns
from perilkit.events.holidays import public_holidays
from perilkit.events.methods.aggregate import CLUSTERS, PROFILE_DAYS, Improvements
from perilkit.events.methods.estimates import EventTraits, Method
from perilkit.events.methods.reporting_delays import ReportingDelays
from perilkit.events.overrides import Overrides, overrides_by_event, priors_by_event
from perilkit.events.projector import Projector
from perilkit.events.replay import Basis
from perilkit.events.results import EventProjection, Request
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.tables.reader import Data
from perilkit.tables.roles import plain

if TYPE_CHECKING:
    from perilkit.events.claim_model.model import EventClaimModel


@plain_arguments
def find_events(data: EventData) -> pl.DataFrame:
    """List the events with their numbers of claims. Report dates are not needed.

    Parameters
    ----------
    data
        The claims. Without events or event codes, events are proposed from spikes in the loss dates.

    Returns
    -------
    polars.DataFrame
        event_id, start, end, peril, area, claims. It can be edited and given back as `EventData.events`.
    """
    return read_event_claims(data, needs_reports=False).event_table()


@plain_arguments
def project_events(
    data: EventData,
    *,
    only: Sequence[str] = (),
    day: int | None = None,
    method: Method | Literal["all"] | None = None,
    model: "EventClaimModel | None" = None,
    exclude: Sequence[str] = (),
    overrides: Overrides | None = None,
    prior: float | Data | None = None,
    holidays: Sequence[date] | None = None,
    country: str = "france",
    large: float | None = None,
    clusters: int | None = None,
    nil_by_peril: bool = True,
    drift: bool = True,
    retention: float | None = None,
    budget: float | None = None,
    level: float = 0.9,
    limit: float | None = None,
    previous: Data | None = None,
    by: Sequence[str] = (),
) -> EventProjection:
    """Project each weather event's ultimate cost from the events before it, with a range from past errors.

    Parameters
    ----------
    data
        The claims, their movements and the events.
    only
        The event_ids to show; all by default. This is the command's --event.
    day
        Project each event as on this day after its start. By default, as of `data.as_of`.
    method
        "naive", "classic", "improved", "model", "best" or "all". By default "best", or "model" if one is given.
    model
        A claim-level model, as `perilkit fit event-claims` fits it.
    exclude
        The event_ids not to learn from.
    overrides
        Factors to use in place of ours, such as {"count_factor": 2.2}, or a table of them by event_id. This is --set.
    prior
        An outside estimate to blend in: an amount for the newest event, or a table with prediction, and
        optionally event_id, low and high.
    holidays
        The days on which the claims office is shut; by default, the public holidays of `country`.
    country
        belgium, england, france, germany, italy, spain or us.
    large
        The large-claim threshold. By default, 20 times the event's mean cost.
    clusters, nil_by_peril, drift
        For the improved method: how many groups of similar events it uses (3), whether the nil rate is the peril's, and
        whether the mean cost is developed.
    retention
        Give the chance that each ultimate passes this amount.
    budget
        The year's weather budget, for the `budget` table.
    level
        The probability between low and high.
    limit
        With `retention`, a layer for each event: give its expected recovery and the net cost.
    previous
        The `projections` of an earlier run, for the `change` table.
    by
        Columns of the claims, for the `split` table.

    Returns
    -------
    EventProjection
        `projections` has a row an event and method. Read `accuracy` before relying on it.

    Examples
    --------
    Last year's storm had half of its claims by day 2, so this year's three should become six.

    >>> import polars as pl
    >>> from perilkit.events import EventData, project_events
    >>> claims = pl.DataFrame(
    ...     {
    ...         "event_id": ["Ana"] * 4 + ["Bruno"] * 3,
    ...         "loss_date": ["2023-01-09"] * 4 + ["2024-01-08"] * 3,
    ...         "report_date": ["2023-01-10"] * 2 + ["2023-01-20"] * 2 + ["2024-01-09"] * 3,
    ...         "incurred": [1000] * 4 + [1500] * 3,
    ...     }
    ... )
    >>> result = project_events(EventData(claims=claims, as_of="2024-01-10"), only="Bruno", method="classic")
    >>> result.projections.select("day", "reported", "ultimate_count", "ultimate").row(0)
    (2, 3, 6.0, 9000.0)
    """
    methods = _methods(method, has_model=model is not None)
    _check_options(
        methods,
        day,
        level,
        clusters,
        prior,
        {"--large": large, "--retention": retention, "--limit": limit, "--budget": budget},
    )
    by = list(dict.fromkeys(by))
    columns = {**(model.columns(data) if model else {}), **split_columns(data._reader.claims, by)}
    matched = read_event_claims(data, columns, keeps_ordinary=True)
    _check_amounts(
        matched, are_needed=bool(prior is not None or previous is not None or model or retention or budget or large)
    )
    ids, ages = matched.events["event_id"].to_list(), matched.ages.tolist()
    targets = _targets(ids, ages, only, day)
    newest = max(targets)
    if (uncovered := matched.is_uncovered).any():
        warn(
            phrase(
                "The movements do not cover {events}; these are not learnt from, and their own figures are incomplete.",
                events=listed(np.array(ids)[uncovered]),
            )
        )
    if overrides is None and prior is None:
        check_day_was_seen(matched, newest, targets[newest])
    young_days = [age - 1 for age in ages if 0 < age <= YOUNG_DAYS]  # in case the last is incomplete
    earlier_run = (
        None if previous is None else read_previous(previous, methods, {ids[e]: d for e, d in targets.items()})
    )
    earlier_days = [int(row["day"]) for row in (earlier_run or {}).values() if row["day"] is not None]
    development = Development(matched, [*targets.values(), *ages, *young_days, *earlier_days], large)
    years = range(matched.events["start"].dt.year()[0], matched.as_of.year + 2)
    months = matched.ordinary.by_loss_month() if matched.ordinary and matched.ordinary.bookings else None
    basis = Basis(
        _traits(matched, development),
        ReportingDelays(matched, public_holidays(country, years) if holidays is None else holidays),
        ~np.isin(np.arange(len(ids)), _positions(ids, exclude, "--exclude"))
        & ~uncovered
        & ~outweighed_by_negatives(matched),
        Improvements(clusters or CLUSTERS, nil_by_peril, drift),
        matched.bookings is not None,
        Development(months, development.days[development.days <= YOUNG_DAYS], large) if months else None,
        np.flatnonzero(~months.is_uncovered if months else []),
        *(model.mean_predictor(matched) if model else ()),
    )
    projector = Projector(matched, development, basis, level, retention, limit)
    if day is None and is_last_day_incomplete(projector, len(ids) - 1 if budget else newest):
        ages = [age - (0 < age <= YOUNG_DAYS) for age in ages]
        targets = {event: ages[event] for event in targets}
    if methods != ["best"]:
        warn_of_unreserved_claims(matched, newest, targets[newest])
    backtest_day = (
        day if day is not None else targets[newest] if only or targets[newest] <= YOUNG_DAYS else PROFILE_DAYS
    )
    # A factor belongs to one day of an event's life, so it cannot go to events of every age.
    chosen = list(targets) if only or day is not None else [newest]
    request = Request(
        methods,
        targets,
        ages,
        backtest_day,
        method not in (None, "all"),
        overrides_by_event(overrides, ids, [ids[event] for event in chosen], methods),
        priors_by_event(prior, ids, ids[newest], level),
        budget,
        chosen,
        earlier_run,
        by,
    )
    return EventProjection(projector, request)


def _methods(method: Method | Literal["all"] | None, *, has_model: bool) -> list[Method]:
    every: list[Method] = [name for name in get_args(Method) if has_model or name != "model"]
    if method == "all":
        return every
    method = method or ("model" if has_model else "best")
    if method not in every or (has_model and method != "model"):
        raise UsageError("--method takes naive, classic, improved, best or all; --model goes with model or all.")
    return [method]


def _check_options(
    methods: list[Method],
    day: int | None,
    level: float,
    clusters: int | None,
    prior: object,
    amounts: dict[str, float | None],
) -> None:
    check_level(level)
    if (day is not None and day < 0) or (clusters is not None and clusters < 1):
        raise UsageError("--day starts at 0 and --clusters at 1.")
    for option, amount in amounts.items():
        if amount is not None and not 0 < amount < math.inf:
            raise UsageError(f"{option} takes an amount above 0.")
    if amounts["--limit"] and not amounts["--retention"]:
        raise UsageError("--limit needs --retention.")
    if "best" not in methods and (prior is not None or amounts["--large"]):
        raise UsageError("--prior and --large are for --method best.")


def _check_amounts(matched: EventClaims, *, are_needed: bool) -> None:
    """Say what is lost where the claims have no amounts, or no movements."""
    if matched.bookings is None:
        if are_needed:
            raise DataError(
                f"{matched.table.name} has no incurred or paid, and this option needs amounts (--col incurred=NAME)."
            )
        note(f"{matched.table.name} has no incurred or paid, so only counts are projected.")
    elif not matched.has_movements:
        warn(
            phrase(
                "Without --movements, earlier events show their present amounts from the first day. Case reserves are "
                "not developed (--set case_factor=X), and the ranges and back-test have hindsight."
            )
        )


def _positions(ids: list[str], names: Sequence[str], option: str) -> list[int]:
    if unknown := [name for name in names if name not in ids]:
        raise DataError(
            f"{option} {quoted(unknown[0])} is not an event that has started; the latest are {listed(ids[::-1], 5)}."
        )
    return sorted(map(ids.index, names))


def _targets(ids: list[str], ages: list[int], only: Sequence[str], day: int | None) -> dict[int, int]:
    """Return the day on which to project each event that is shown, by its position."""
    events = _positions(ids, only, "--event") or list(range(len(ids)))
    if day is None:
        return {event: ages[event] for event in events}
    young = [ids[event] for event in events if ages[event] < day]
    if young and (only or len(young) == len(events)):
        raise DataError(f"event {young[0]} has not reached day {day} by --as-of; drop --day.")
    if young:
        note(f"Not yet at day {day}, and not shown: {listed(young)}.")
    return {event: day for event in events if ages[event] >= day}


def _traits(matched: EventClaims, development: Development) -> EventTraits:
    perils = np.unique([plain(peril or "").rstrip(".") for peril in matched.events["peril"]], return_inverse=True)[1]
    ends = matched.day_numbers("end") + matched.events["is_open"].to_numpy()
    return EventTraits(
        development.starts,
        ends,
        matched.events["start"].dt.year().to_numpy(),
        perils,
        development.count[:, 1 : PROFILE_DAYS + 1],
    )
