"""An event's loss by zone and in all, and what it means for a per-event cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Floats
from perilkit.catalogues.rates import read_storm_rates
from perilkit.catalogues.zones import key_column
from perilkit.errors import DataError, UsageError, check_level
from perilkit.hail.columns import distinct_list
from perilkit.hail.damage.feature_table import CELL_TOLERANCE, EXPOSURE, LOSS, FeatureRows, check_alike, read_rows
from perilkit.hail.event_losses import hail_event_losses
from perilkit.hail.grids.windows import WHOLE_GRID
from perilkit.hail.model import HailModel
from perilkit.hail.two_stage.ensemble import TwoStageModel
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.workers import Workers

_USUAL_NOTIFY = 0.8
_FAR = 2  # times beyond what training saw, for totals


@dataclass(frozen=True)
class EventCover:
    """`limit` in excess of `retention`, for each event. A loss is notified from the share `notify` of the retention."""

    retention: float
    limit: float | None
    notify: float

    def __post_init__(self) -> None:
        for option, value in vars(self).items():
            if value is not None and not 0 < value < np.inf:
                raise UsageError(f"--{option} takes a number above 0.")
        if self.notify > 1:
            raise UsageError("--notify is a share of the retention; for 80% write 0.8.")


@dataclass(frozen=True, repr=False)
class HailPredictions(Summarised):
    """The predicted loss of each zone and event. Each table is worked out when first asked for.

    Attributes
    ----------
    rows
        The table that was given, with prediction, low and high.
    zones
        event_id, zone, prediction, low and high, for the rows that have a prediction.
    totals
        By event, or by `by`: zones, exposure, prediction, low, high. A retention adds exceedance_probability,
        expected_recovery, notification_probability, passes_retention and passes_notification.
    members
        For a two-stage model: each event's total by each pair of a classifier and a regression.
    model, level, cover
        What the predictions were made with.
    """

    model: HailModel
    level: float
    cover: EventCover | None
    _table: Table
    _rows: FeatureRows  # those with a prediction
    _predicted: Floats
    _by: Sequence[str]
    _explain: bool

    def _summary(self) -> Summary:
        rows = self._rows
        total = self.model.spread.distribution(self._predicted, rows.event, rows.event)
        events = pl.DataFrame({"event_id": rows.event_ids, "prediction": total.mean, **total.range(self.level)})
        return Summary(
            f"Expected loss of {counted(events.height, 'event')}, with {self.level * 100:g}% ranges.", events
        )

    @cached_property
    def zones(self) -> pl.DataFrame:
        """ROW, event_id, zone, prediction, low and high."""
        distribution = self.model.spread.distribution(self._predicted, self._rows.event, np.arange(len(self._rows)))
        return self._rows.frame.select(
            ROW, "event_id", "zone", prediction=self._predicted, **distribution.range(self.level)
        )

    @cached_property
    def rows(self) -> pl.DataFrame:
        table, added = self._table, self.zones.drop("event_id", "zone")
        if self._explain:
            added = added.with_columns(**self.model.learner.effects(self._rows))
        if again := [name for name in added.columns if name in table.columns]:
            note(f"{table.name}: the columns {listed(again)} are replaced.")
        codes = {table.find("event_id"), table.find("zone")}
        kinds = {name: Kind.TEXT if name in codes else Kind.CARRIED for name in table.columns if name not in again}
        given = table.read({name: (name, kind) for name, kind in kinds.items()})
        return given.join(added, ROW, "left", maintain_order="left").drop(ROW)

    @cached_property
    def totals(self) -> pl.DataFrame:
        table, frame = self._table, self._rows.frame
        by = [table.require(name, "--by") for name in self._by] or [table.require("event_id")]
        if self.cover and table.find("event_id") not in by:
            raise UsageError("--retention applies to each event; add event_id to --by.")
        keys = table.read({f"key{index}": (name, Kind.TEXT) for index, name in enumerate(by)})
        keys = frame.select(ROW).join(keys, ROW, maintain_order="left").drop(ROW)
        groups = keys.unique(maintain_order=True)
        group = keys.join(groups.with_row_index(), keys.columns, nulls_equal=True, maintain_order="left")["index"]
        index = group.cast(pl.Int64).to_numpy()
        distribution = self.model.spread.distribution(self._predicted, self._rows.event, index)
        columns: dict[str, Any] = {"zones": np.bincount(index), "exposure": np.bincount(index, self._rows.exposure)}
        columns |= {"prediction": distribution.mean, **distribution.range(self.level)}
        if LOSS in frame.columns and frame[LOSS].count():
            columns["observed"] = np.bincount(index, self._rows.loss)
        if cover := self.cover:
            if groups.height > len(self._rows.event_ids):
                note("--retention applies to each row of the totals as if it had a cover of its own.")
            above = distribution.excess(cover.retention + cover.limit) if cover.limit else 0
            columns |= {
                "exceedance_probability": distribution.exceedance(cover.retention),
                "expected_recovery": np.maximum(distribution.excess(cover.retention) - above, 0),
                "notification_probability": distribution.exceedance(cover.notify * cover.retention),
                "passes_retention": distribution.mean > cover.retention,
                "passes_notification": distribution.mean >= cover.notify * cover.retention,
            }
        if clash := [name for name in by if name in columns]:
            raise UsageError(f"--by {clash[0]} is also a column of the totals; rename it.")
        totals = groups.rename(dict(zip(groups.columns, by, strict=True))).with_columns(**columns).fill_nan(None)
        # Without a code, event-project takes a prior to be for the event that it shows.
        return totals.drop(by) if not self._by and self._rows.event_ids.to_list() == [WHOLE_GRID] else totals

    def event_losses(self, events: Data | None = None, workers: Workers | None = None) -> pl.DataFrame:
        """Make the event loss table: event_id, rate, mean, std_dev, exposure if it is an amount, and zone with `by`.

        `events` has event_id and rate, unless the features have the rates themselves.
        """
        table, rows = self._table, self._rows
        listing = None if events is None else as_table(events, "the events")
        rates = read_storm_rates(rows.event_ids.to_list(), table, listing)
        every_row = table.read({"zone": (table.require("zone"), Kind.TEXT)}).select(ROW)
        keys = every_row.with_columns(key_column(table, name) for name in self._by if name != "event_id")
        keys = rows.frame.select(ROW).join(keys, ROW, maintain_order="left").drop(ROW)
        return hail_event_losses(self.model, rows, self._predicted, keys, rates, workers)

    @cached_property
    def members(self) -> pl.DataFrame:
        """Each pair of the two-stage method, and its total for each event."""
        if not isinstance(two_stage := self.model.learner, TwoStageModel):
            raise UsageError("--show members is for a two-stage model (--method source); drop it.")
        members = two_stage.members(self._rows)
        of_row = self._rows.frame.select("event_id", EXPOSURE)[members["row"]]
        rate = pl.col("rate").clip(0, 1 if self.model.is_capped else None)
        pairs = members.hstack(of_row).group_by(
            "event_id", "event_class", "classifier", "regression", maintain_order=True
        )
        return pairs.agg(prediction=(rate * pl.col(EXPOSURE)).sum())


@plain_arguments
def predict_hail(
    model: HailModel,
    data: Data,
    *,
    by: Sequence[str] = (),
    explain: bool = False,
    level: float = 0.9,
    retention: float | None = None,
    limit: float | None = None,
    notify: float | None = None,
    event_class: int | None = None,
) -> HailPredictions:
    """Predict each zone's loss, and each event's total with its range.

    Parameters
    ----------
    model
        From `fit_hail` or `load_hail_model`.
    data
        The `features` of `aggregate_hail`, made with exposure and with the settings that the model learnt from.
    by
        The columns by which `totals` are summed. By default, event_id.
    explain
        Whether `rows` also has what each band of size, and each feature, adds.
    level
        The level of the ranges, between 0 and 1.
    retention, limit
        A cover for each event, of `limit` in excess of `retention`. Without a limit it is unlimited.
    notify
        The share of the retention from which a loss is notified. By default, 0.8.
    event_class
        For a two-stage model: 0 or 1, whatever its gate says.

    Returns
    -------
    HailPredictions
        `totals` has a row an event, and `rows` a row a zone.

    Examples
    --------
    The newest storm of a simulated book, in millions.

    >>> import numpy as np
    >>> from perilkit.hail import HailInputs, aggregate_hail, fit_hail, predict_hail
    >>> from perilkit.samples.hail import World, simulate
    >>> book = simulate(np.random.default_rng(5), World(events=7, side=24, zone_side=8, homes_a_person=0.1))
    >>> tables = {name: book[name] for name in ("cells", "events", "exposure", "claims")}
    >>> features = aggregate_hail(book["grid"], HailInputs(**tables)).features
    >>> storm = predict_hail(fit_hail(features).model, features.filter(event_id="2024-0710"))
    >>> [round(amount / 1e6) for amount in storm.totals["low", "prediction", "high"].row(0)]
    [7, 19, 39]
    """
    check_level(level)
    if retention is None and (limit is not None or notify is not None):
        raise UsageError("--limit and --notify need --retention; add it.")
    cover = None if retention is None else EventCover(retention, limit, _USUAL_NOTIFY if notify is None else notify)
    if event_class is not None:
        if not isinstance(model.learner, TwoStageModel) or event_class not in (0, 1):
            raise UsageError("--event-class is 0 or 1, for a two-stage model (--method source); drop it.")
        model = replace(model, learner=replace(model.learner, forced=event_class))
    table, needed = as_table(data), [name for name in model.learner.columns if name != EXPOSURE]
    extras = [name for name in ("cells", "max_max") if name in table.columns]
    target = model.target if table.find(model.target) else None
    _check_settings(model, table)
    frame, _ = read_rows(table, model.exposure, list(dict.fromkeys([*needed, *extras])), target)
    _check_cells(model, table, frame)
    rows = FeatureRows(_predictable(table, frame, needed))
    predicted = model.losses(rows)
    _warn_of_novelty(model, rows, predicted)
    return HailPredictions(model, level, cover, table, rows, predicted, by, explain)


def _check_settings(model: HailModel, table: Table) -> None:
    """Refuse features that were built otherwise than the model's."""
    if not model.settings:
        return
    if "settings" not in table.columns:
        raise DataError(f"{table.name} has no column settings to say how it was built; keep it from hail-aggregate.")
    for made in table.read({"settings": ("settings", Kind.TEXT)})["settings"].fill_null("").unique().sort():
        check_alike(made, model.settings, table.name, "the model")


def _check_cells(model: HailModel, table: Table, frame: pl.DataFrame) -> None:
    """Refuse a grid of another resolution.

    Cells without coordinates have no size, but their number in a zone gives another resolution away.
    """
    if "cells" in frame.columns and model.cells:
        before = pl.col("zone").replace_strict(dict(model.cells), default=None, return_dtype=pl.Float64)
        ratio = frame.select((pl.col("cells") / before).median()).item()
        if ratio and not 1 / CELL_TOLERANCE < ratio < CELL_TOLERANCE:
            raise DataError(
                f"the zones of {table.name} have {ratio:.2g} times the cells that they had for the model; run "
                "hail-aggregate on the same grid and zones, or fit the model again."
            )


def _predictable(table: Table, frame: pl.DataFrame, needed: list[str]) -> pl.DataFrame:
    """Keep the rows that have hail features, and refuse any other blank."""
    is_off_grid = pl.all_horizontal(pl.col(name).is_null() for name in needed if name.startswith(("share_", "count_")))
    if (off := frame.filter(is_off_grid & (pl.col(EXPOSURE) > 0))).height:
        warn(
            phrase(
                "Zone {zones} has no hail features, so no prediction ({rows}), "
                "and the totals leave out {share:.1%} of the exposure.",
                zones=distinct_list(off["zone"]),
                rows=counted(off.height, "row"),
                share=float(off[EXPOSURE].sum()) / float(frame[EXPOSURE].sum()),
            )
        )
    # Nothing insured, nothing lost, whatever else is blank.
    frame = frame.with_columns(pl.when(pl.col(EXPOSURE) == 0).then(pl.col(n).fill_null(0)).otherwise(n) for n in needed)
    frame = frame.filter(~is_off_grid)
    if frame.is_empty():
        raise DataError(f"{table.name} has no row with hail features; check the zones given to hail-aggregate.")
    for name in needed:
        if frame[name].has_nulls():
            table.refuse(frame.filter(pl.col(name).is_null()), f"{name} is blank; fill it")
    return frame


def _warn_of_novelty(model: HailModel, rows: FeatureRows, predicted: Floats) -> None:
    """Warn of inputs, totals and zones beyond those of training, and note events that were in it."""
    insured, beyond = rows.frame.filter(pl.col(EXPOSURE) > 0), []
    for name, (least, most) in model.seen.items():
        if name in insured.columns and name not in (LOSS, EXPOSURE):
            slack = 1e-6 * (most - least)
            if count := int((~insured[name].is_between(least - slack, most + slack)).sum()):
                beyond.append(
                    phrase(
                        "{name} in {rows} (it ran from {least:.4g} to {most:.4g})",
                        name=name,
                        rows=counted(count, "row"),
                        least=least,
                        most=most,
                    )
                )
    if beyond:
        warn(phrase("Beyond what the model learnt from: {beyond}.", beyond=listed(beyond, 4)))
    for key, what, values in (
        (LOSS, phrase("predicted loss"), predicted),
        (EXPOSURE, phrase("exposure"), rows.exposure),
    ):
        (least, most), totals = model.seen[key], np.bincount(rows.event, values)
        if odd := rows.event_ids.filter((totals < least / _FAR) | (totals > most * _FAR)).to_list():
            warn(
                phrase(
                    "The {own_what} of event {events} is far outside those learnt from, {least:,.0f} to {most:,.0f}; "
                    "check its unit, and trust the range less.",
                    own_what=what,
                    events=listed(odd),
                    least=least,
                    most=most,
                )
            )
    if model.cells and insured.height and not insured["zone"].is_in(list(model.cells)).any():
        warn(phrase("The model learnt from none of these zones; it holds best for zones of the same size and kind."))
    if known := [name for name in rows.event_ids if name in model.events and name != WHOLE_GRID]:
        note(f"The model learnt from event {listed(known)}; fit hail --show backtest predicts each from the others.")
