"""The event loss table of a catalogue of hailstorms, from their predicted losses by zone."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Floats, Integers
from perilkit.catalogues.event_losses import StormLoss, event_loss_table, in_batches
from perilkit.catalogues.zones import number_rows
from perilkit.hail.damage.feature_table import FeatureRows
from perilkit.hail.damage.ranges import ErrorModel
from perilkit.hail.model import HailModel
from perilkit.workers import Workers

_ASSUMES = (
    "the zones' errors are independent, but for one shock that a whole event shares, as in the range of the totals"
)


class _Event(NamedTuple):
    """One event's rows."""

    predicted: Floats
    group: Integers
    exposure: Floats | None  # None unless it is an amount


def hail_event_losses(
    model: HailModel,
    rows: FeatureRows,
    predicted: Floats,
    keys: pl.DataFrame,
    rates: pl.DataFrame,
    workers: Workers | None,
) -> pl.DataFrame:
    """Return the table. `keys` has each row's zone, or no column, and `rates` has the events in the order of `rows`."""
    group, zones = number_rows(keys, len(rows))
    exposure = rows.exposure * (predicted > 0)
    by_event = np.split(np.argsort(rows.event, kind="stable"), np.cumsum(np.bincount(rows.event))[:-1])
    events = (_Event(predicted[own], group[own], exposure[own] if model.is_capped else None) for own in by_event)
    losses = in_batches(functools.partial(_price, model.spread, max(zones.height, 1)), events, rates.height, workers)
    return event_loss_table(rates, losses, zones, _ASSUMES)


def _price(errors: ErrorModel, zones: int, event: _Event) -> StormLoss:
    one = np.zeros(len(event.group), np.int64)
    present, group = np.unique(event.group, return_inverse=True)
    parts, whole = (errors.distribution(event.predicted, one, each) for each in (group, one))
    mean, variance = (np.bincount(present, each, zones).astype(float) for each in (parts.mean, parts.variance))
    exposure = None if event.exposure is None else np.bincount(event.group, event.exposure, zones).astype(float)
    return StormLoss(mean, variance, whole.variance[0], exposure)
