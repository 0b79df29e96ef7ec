"""The claim-level model: the ultimate cost of a weather claim that is not nil, by segment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from perilkit.book.claims_book import Book, Reader
from perilkit.errors import DataError
from perilkit.events.claim_model.features import ALL, OPENING_RESERVE, feature_columns, feature_frame, segment_of
from perilkit.events.event_claims import EventClaims, EventData, read_event_claims
from perilkit.messages import listed, note, phrase, phrase_count, warn
from perilkit.models import Model, Predictions, model_file, predict
from perilkit.models.prediction import Blanks, Unseen
from perilkit.ranges import gamma_range
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, Wanted

KIND = "event-claims"
RESERVE_LEVELS = "reserve_levels"  # the key in `record` of the opening reserves' coefficients, if they were restated


@dataclass(frozen=True, repr=False)
class EventClaimModel(Summarised):
    """A fitted model for each segment: hail and other, or all. The fields' names are keys of the model file."""

    segments: Mapping[str, Model]
    events: list[dict[str, Any]]  # those it was fitted on: event_id, start, end, peril, area
    as_of: date
    prices_of: int | None  # the year, if costs were restated
    record: Mapping[str, Any]  # how the costs were restated and weighted

    def _summary(self) -> Summary:
        return Summary(
            f"The cost of a weather claim ({listed(self.segments)}) by {listed(self._features())}, as of {self.as_of}."
        )

    def _features(self) -> dict[str, bool]:
        """Return the features' names, each with whether it is a category."""
        return {
            each.name: each.codes is not None for model in self.segments.values() for each in model.preparation.features
        }

    def columns(self, data: EventData) -> Wanted:
        """Say which columns of the claims the model needs."""
        kinds = self._features()
        texts = [name for name, is_text in kinds.items() if is_text]
        return feature_columns(data._reader.claims, list(kinds), texts, kinds)

    def score(
        self, matched: EventClaims, extra: pl.DataFrame | None = None, **options: Any
    ) -> list[tuple[pl.Series, Predictions]]:
        """Predict each segment that has claims, and return their positions with their predictions."""
        frame = feature_frame(matched, list(self._features()))
        frame = (
            frame if extra is None else frame.hstack(extra.select(c for c in extra.columns if c not in frame.columns))
        )
        by_event = [ALL if ALL in self.segments else segment_of(peril) for peril in matched.events["peril"]]
        segments = pl.Series(by_event).gather(matched.claims["event"])
        if absent := set(segments.unique()) - self.segments.keys():
            raise DataError(f"the model was fitted without {min(absent)} claims; fit it again with --one-model.")
        parts = {name: (segments == name).arg_true() for name in self.segments}
        if RESERVE_LEVELS in self.record:
            frame = frame.with_columns(pl.col(OPENING_RESERVE) * self._reserve_levels(matched, parts))
        return [
            (rows, predict(self.segments[name], matched.table.subset(frame[rows]), **options))
            for name, rows in parts.items()
            if rows.len()
        ]

    def _reserve_levels(self, matched: EventClaims, parts: Mapping[str, pl.Series]) -> pl.Series:
        """Return what brings each claim's opening reserve to the model's prices. A later year's stands as it is."""
        years, levels = matched.claims["loss_date"].dt.year().to_numpy(), np.ones(matched.claims.height)
        for name, rows in parts.items():
            known = pl.DataFrame(self.record[RESERVE_LEVELS]).filter(segment=name).sort("year")
            levels[rows] = np.interp(years[rows], known["year"], known["coefficient"], right=1.0)
        return pl.Series(levels)

    def mean_predictor(self, matched: EventClaims) -> tuple[Callable[[int, int], float], int]:
        """Return the mean prediction as a function of event and day, and the first date that the fit did not see."""
        if self.as_of > matched.as_of:
            raise DataError(
                f"the model was fitted on what was known on {self.as_of}, after --as-of; fit it again as of "
                f"{matched.as_of}."
            )
        if self.prices_of and self.prices_of < matched.events["start"].dt.year()[-1]:
            warn(
                phrase(
                    "The model predicts at the prices of {prices_of}, and later events are not indexed; fit it again.",
                    prices_of=self.prices_of,
                )
            )
        predictions = np.zeros(matched.claims.height)
        for rows, scored in self.score(matched, unseen="common", blanks="impute"):
            predictions[rows] = scored.rows.select("prediction").collect().to_series()
        event = matched.event_of
        days = matched.report_days
        rows_of = np.split(np.argsort(event), np.cumsum(np.bincount(event, minlength=matched.events.height)))

        def mean_prediction(which: int, day: int) -> float:
            return float(predictions[rows_of[which][days[rows_of[which]] <= day]].mean())

        return mean_prediction, int(np.datetime64(self.as_of).astype(int)) + 1


def predict_claims(
    model: EventClaimModel,
    claims: Data | Book,
    *,
    events: Data | None = None,
    movements: Data | None = None,
    by: list[str] | None = None,
    explain: bool = False,
    unseen: Unseen = "stop",
    blanks: Blanks = "stop",
    level: float = 0.9,
) -> Predictions:
    """Predict each claim's ultimate cost if it is not nil. The options are those of `perilkit.models.predict`.

    A claim's peril is its event's in `events`, or else its own, or else its event's among those of the fit.
    """
    reader, by = Reader(claims), by or []
    table, events = reader.claims, reader.events if events is None else events
    match: Any = None
    if events is None and (table.find("peril") or (ALL in model.segments and "peril" not in model._features())):
        events, match = _an_event_a_peril(table), "window"
    data = EventData(
        claims=claims if isinstance(claims, Book) else table,
        events=pl.DataFrame(model.events) if events is None else events,
        movements=movements,
        match=match,
    )
    keys = {f"by {name}": (table.require(name, "--by"), Kind.TEXT) for name in by}
    matched = read_event_claims(data, {**model.columns(data), **keys}, is_for_predict=True)
    rows = table.read({name: (name, Kind.CARRIED) for name in table.columns})
    if (
        matched.claim_rows is not None
        and (matched.has_movements or reader.options.where)
        and matched.claim_rows.len() < rows.height
    ):
        is_history = reader.tables[0] is None and matched.has_movements
        rows = (
            rows.filter(pl.col(ROW).is_in(matched.claim_rows.implode())) if is_history or reader.options.where else rows
        )
    if missed := rows.height - matched.claims.height:
        warn(
            phrase_count(
                "{count:,} claim has no event or no dates, and so no prediction; give --events or a peril column.",
                "{count:,} claims have no event or no dates, and so no prediction; give --events or a peril column.",
                missed,
            )
        )
    extra = (
        matched.claims.select(pl.col(alias).alias(name) for alias, name in zip(keys, by, strict=True)) if by else None
    )
    parts = model.score(matched, extra, by=by, explain=explain, unseen=unseen, blanks=blanks, level=level)
    if not parts:
        raise DataError(f"no claim of {table.name} belongs to an event; give --events or a peril column.")
    note(
        "A prediction is the claim's ultimate cost if it is not nil"
        + (f", at the prices of {model.prices_of}." if model.prices_of else ".")
    )
    results = pl.selectors.by_name("prediction", "base", require_all=False) | pl.selectors.starts_with("effect_")
    added = pl.concat(
        (
            scored.rows.select(results).collect().with_columns(matched.claims[ROW].gather(places))
            for places, scored in parts
        ),
        how="diagonal",
    )
    rows = rows.rename({name: f"{name}_before" for name in added.columns if name in table.columns})
    return Predictions(
        rows.join(added, on=ROW, how="left", maintain_order="left").drop(ROW).lazy(),
        _add_totals([p.totals for _, p in parts], by, level),
    )


def _an_event_a_peril(table: Table) -> pl.DataFrame:
    """Make an open-ended event for each peril of the claims, which gathers each claim under its own."""
    perils = pl.Series([None], dtype=pl.String)
    if table.find("peril"):
        perils = table.read({"peril": (table.require("peril"), Kind.TEXT)})["peril"].unique(maintain_order=True)
        if perils.has_nulls():
            raise DataError(f"{table.name}: some claims have no peril; fill it in, or give --events.")
    return pl.DataFrame({"peril": perils, "start": date(1900, 1, 1), "end": None}).with_row_index("event_id")


def _add_totals(parts: list[pl.DataFrame], by: list[str], level: float) -> pl.DataFrame:
    """Add up the segments' totals, taking their errors as independent."""
    sums = [pl.col("rows", "skipped", "prediction").sum(), pl.col("std_error").pow(2).sum().sqrt()]
    frame = pl.concat(parts)
    frame = frame.group_by(by).agg(sums).sort(by, nulls_last=True) if by else frame.select(sums)
    low, high = gamma_range(frame["prediction"].to_numpy(), frame["std_error"].to_numpy(), level)
    return frame.with_columns(low=low, high=high).fill_nan(None)


def save_claim_model(model: EventClaimModel, path: str | Path) -> None:
    parts = {name: model_file.describe(part) for name, part in model.segments.items()}
    document = {
        "segments": {name: described for name, (described, _) in parts.items()},
        "events": model.events,
        "as_of": str(model.as_of),
        "prices_of": model.prices_of,
        "record": model.record,
    }
    arrays: dict[str, Any] = {}
    for name, (_, own) in parts.items():
        arrays |= model_file.in_folder(name, own)
    model_file.write_archive(Path(path), KIND, document, arrays, version=2 if RESERVE_LEVELS in model.record else 1)


def rebuild(document: dict[str, Any], array: model_file.Arrays) -> EventClaimModel:
    """Put a model together from the document and arrays of its file."""

    def segment(name: str) -> Model:
        return model_file.rebuild(document["segments"][name], model_file.from_folder(name, array))

    segments = {name: segment(name) for name in document["segments"]}
    return EventClaimModel(
        segments, document["events"], date.fromisoformat(document["as_of"]), document["prices_of"], document["record"]
    )


def load_claim_model(path: str | Path) -> EventClaimModel:
    return model_file.read_archive(Path(path), {KIND: rebuild})
