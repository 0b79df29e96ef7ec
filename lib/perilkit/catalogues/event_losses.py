"""The event loss table: each storm's rate, and the mean and standard deviation of its loss, by zone if asked."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from perilkit.arrays import Floats, Integers
from perilkit.catalogues.footprints import StormName
from perilkit.errors import DataError
from perilkit.messages import note, progress
from perilkit.workers import Workers

Storm = TypeVar("Storm")
Result = TypeVar("Result")
MOST_EXACT_WORK = 20_000_000  # rows times storms, beyond which a model may pool policies that are nearly alike
_STORMS_A_TASK = 20
_WIDEST = 0.999  # of the greatest standard deviation that a loss between 0 and its exposure can have
_BLANK_ZONE = "(blank)"


@dataclass(frozen=True)
class StormLoss:
    """One storm's loss. Each array has an entry a zone."""

    mean: Floats
    variance: Floats  # of each zone on its own
    whole_variance: float  # of the zones' sum
    exposure: Floats | None = None  # the sum insured that the storm reaches


def one_footprint_an_event(names: Sequence[StormName]) -> list[str]:
    """Return the storms' event ids, refusing the members of a forecast."""
    events = [name.event for name in names]
    if len(set(events)) < len(events):
        raise DataError("an event has several members, as a forecast does; give each its own event_id and rate.")
    return events


def in_batches(
    price: Callable[[Storm], Result], storms: Iterable[Storm], count: int, workers: Workers | None
) -> Iterator[Result]:
    """Price `count` storms, a few to a task, and yield the results in order. Each is read only when needed."""
    storms = iter(storms)
    tasks = iter(lambda: list(itertools.islice(storms, _STORMS_A_TASK)), [])
    results = (workers or Workers()).map(functools.partial(_price_each, price), tasks, threads=True)
    with progress("Pricing the storms") as advance:
        for done, result in enumerate(itertools.chain.from_iterable(results), 1):
            yield result
            advance(done / count)


def _price_each(price: Callable[[Storm], Result], storms: list[Storm]) -> list[Result]:
    return [price(storm) for storm in storms]


def event_loss_table(
    rates: pl.DataFrame, losses: Iterable[StormLoss], zones: pl.DataFrame, assumes: str
) -> pl.DataFrame:
    """Return event_id, rate, mean, std_dev, and exposure and zone where there are any.

    `losses` has an item for each row of `rates`, and `zones` has the keys of each zone, or no column. A zone without
    a loss has no row, but every event keeps one. `assumes` says how the model's losses move together, for a note.
    """
    parts = [_rows_of(loss) for loss in losses]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    event = np.repeat(np.arange(len(parts)), [len(part["zone"]) for part in parts])
    table = rates[event].hstack(pl.DataFrame(columns))
    note(f"std_dev assumes that {assumes}{'. The zones share it out, so that theirs add up' * bool(zones.width)}.")
    if not zones.width:
        return table.drop("zone")
    labels = zones.select(pl.concat_str(pl.all().cast(pl.String).fill_null(_BLANK_ZONE), separator=" / ")).to_series()
    return table.with_columns(zone=labels.gather(table["zone"]))


def _rows_of(loss: StormLoss) -> dict[str, Floats | Integers]:
    """Return one storm's rows.

    Readers of the table add up the standard deviations of an event's rows. So the event's own is shared out:

        std_dev of a zone = sqrt(whole variance) * s / Σ s,   s being the zone's standard deviation on its own

    A loss with the mean m that cannot pass the exposure M has a variance of m * (M - m) at most.
    """
    zone = np.flatnonzero(loss.mean > 0) if loss.mean.any() else np.zeros(1, np.int64)
    mean, own = loss.mean[zone], np.sqrt(loss.variance[zone])
    std_dev = own * (np.sqrt(loss.whole_variance) / own.sum()) if own.any() else own
    if loss.exposure is None:
        return {"mean": mean, "std_dev": std_dev, "zone": zone}
    exposure = np.maximum(loss.exposure[zone], mean)
    std_dev = np.minimum(std_dev, _WIDEST * np.sqrt(mean * (exposure - mean)))
    return {"mean": mean, "std_dev": std_dev, "exposure": exposure, "zone": zone}
