"""The user's own views: factors that override ours, and a prior estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.events.methods.estimates import FACTOR_NAMES, FACTORS, Method
from perilkit.messages import listed, note
from perilkit.ranges import range_tails
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table

Overrides = Mapping[str, float] | Data
_PRIOR_STD_DEV = 0.5  # of the log of a prior that has no range
_BOUNDS = {"count_factor": (1, math.inf), "nil_rate": (0, 1), "large_load": (-1, math.inf)}  # others are above 0


@dataclass(frozen=True)
class Prior:
    """An outside estimate of an event's ultimate, taken as lognormal."""

    amount: float
    std_dev: float  # of its log


def overrides_by_event(
    given: Overrides | None, ids: list[str], shown: list[str], methods: list[Method]
) -> dict[str, dict[str, float]]:
    """Return the user's factors by event_id, checked. A mapping applies to the events `shown`."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        note(f"Your factors apply to {listed(shown)}.")
        found = {name: dict(given) for name in shown}
    else:
        table = as_table(given, "the factors")
        names = [name for name in table.columns if name != table.require("event_id")]
        frame = table.read(
            {"event_id": (table.require("event_id"), Kind.TEXT)} | {name: (name, Kind.NUMBER) for name in names}
        )
        _check_events(table, frame, ids)
        found = {
            row["event_id"]: {n: row[n] for n in names if row[n] is not None} for row in frame.iter_rows(named=True)
        }
    usable = {name for method in methods for name in FACTORS[method]}
    for name, value in (item for factors in found.values() for item in factors.items()):
        if name not in usable:
            raise UsageError(
                f"--set {name}: the factors of this method are {listed(n for n in FACTOR_NAMES if n in usable)}."
            )
        least, most = _BOUNDS.get(name, (0, math.inf))
        if not least <= value < most or (value == 0 and (name == "blend" or name.endswith("_factor"))):
            raise UsageError(f"--set {name}={value:g} is out of range; it runs from {least:g} to {most:g}.")
    return found


def _check_events(table: Table, frame: pl.DataFrame, ids: list[str]) -> None:
    event = pl.col("event_id")
    table.refuse(frame.filter(event.is_null()), "event_id is blank; fill it in")
    fault = f"event {{}} is not among those that have started; give it the event_id of one, such as {listed(ids[-3:])}"
    table.refuse(frame.filter(~event.is_in(ids)), fault, "event_id")
    fault = "event {} comes again; give one row an event, as predict --show totals writes without --by"
    table.refuse(frame.filter(~event.is_first_distinct()), fault, "event_id")


def priors_by_event(given: float | Data | None, ids: list[str], newest: str, level: float) -> dict[str, Prior]:
    """Return the priors by event_id. A bare amount is for the newest event.

    A table has prediction, and may have event_id, low and high: `predict --show totals` will do. Then

        std_dev = log(high / low) / (2 * z),   z being the normal quantile of the range's upper end
    """
    if given is None:
        return {}
    if isinstance(given, int | float):
        if not 0 < given < math.inf:
            raise UsageError("--prior takes an amount above 0, or a file.")
        note(f"The prior is for event {newest}.")
        return {newest: Prior(given, _PRIOR_STD_DEV)}
    table = as_table(given, "the prior")
    wanted = {
        name: (table.require(name), Kind.NUMBER)
        for name in ("prediction", "low", "high")
        if name == "prediction" or table.find(name)
    }
    frame = table.read(
        wanted | ({"event_id": (table.require("event_id"), Kind.TEXT)} if table.find("event_id") else {})
    )
    if "event_id" not in frame.columns:
        if frame.height > 1:
            raise DataError(
                f"{table.name} has several rows but no event_id; give the event's total (predict --show totals)."
            )
        note(f"The prior is for event {newest}.")
        frame = frame.with_columns(event_id=pl.lit(newest))
    _check_events(table, frame, ids)
    if (basis := table.find("basis")) and "given curve" in table.read({"basis": (basis, Kind.TEXT)})["basis"]:
        note("The prior comes from a given curve, not from claims, and its weight follows from an assumed range.")
    table.refuse(frame.filter(pl.col("prediction").fill_null(0) <= 0), "the prediction must be above 0; correct it")
    priors = {}
    for row in frame.iter_rows(named=True):
        low, high = row.get("low"), row.get("high")
        width = math.log(high / low) if low and high and 0 < low < high else None
        priors[row["event_id"]] = Prior(
            row["prediction"], width / (2 * NormalDist().inv_cdf(range_tails(level)[1])) if width else _PRIOR_STD_DEV
        )
    return priors
