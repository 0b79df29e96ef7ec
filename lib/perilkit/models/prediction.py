"""Applying a model to new rows, a batch at a time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, UsageError, check_level
from perilkit.messages import Phrase, counted, in_all, listed, note, phrase, quoted, warn
from perilkit.models.dataset import BLANK_LEVEL, Column, level_text
from perilkit.models.impact import Comparison, Review
from perilkit.models.model import Model
from perilkit.models.model_file import is_archive
from perilkit.models.preparation.features import Feature
from perilkit.models.rating import model_of_table
from perilkit.models.totals import partial_sums, totals_with_ranges
from perilkit.models.trees.ensemble import Trees
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.tables.writer import spill

Unseen = Literal["stop", "common", "skip"]
Blanks = Literal["stop", "impute", "skip"]
# What a row can have: a new level, a blank without or with a rule from training, a number outside the training range,
# a bad exposure, weight or offset, a prediction that the family rules out, a number that no term or band can take,
# or a level in which the target never varied.
Oddity = Literal["unseen", "blank", "filled", "outside", "invalid", "impossible", "unrated", "uninformed"]
_TOTAL_COLUMNS = ("rows", "skipped", "prediction", "std_error", "low", "high")
_MOST_VALUES_KEPT = 20  # of a batch, for a message


@dataclass(frozen=True, repr=False)
class Predictions(Summarised):
    """What `predict` returns.

    Attributes
    ----------
    rows
        The input's rows with their `prediction` and, if explained, `base` and an `effect_` column for each term or
        feature. It is a lazy frame over scratch files, which last as long as the process: call `.collect()`.
        With `current`, the rows also have the `proposed` premium and its `change`.
    totals
        A row for each group of `by`, or one in all: rows, skipped, prediction, std_error, low and high.
    impact
        With `current`, a row for each band of premium change: from, to, rows, exposure, current, proposed, change,
        predicted, actual, current_loss_ratio, proposed_loss_ratio. Otherwise None.
    lift
        With `current`, the double lift: band, rows, exposure, actual, current, predicted. Otherwise None.
    levels
        With `current`, `actual` or `one_way`, amounts per unit of exposure: feature, level, rows, exposure, observed,
        predicted, any current and proposed, and the ratio of observed to predicted. Otherwise None.
    """

    rows: pl.LazyFrame
    totals: pl.DataFrame
    impact: pl.DataFrame | None = None
    lift: pl.DataFrame | None = None
    levels: pl.DataFrame | None = None

    def _summary(self) -> Summary:
        count = counted(int(self.totals["rows"].sum()), "row")
        return Summary(f"Predictions for {count}: `rows.collect()` has each, and these are the `totals`.", self.totals)


class _Finding(NamedTuple):
    """The rows of one batch that have one oddity in one column."""

    oddity: Oddity
    column: str
    first_row: int
    rows: int
    values: list[str]


class _ScoredBatch(NamedTuple):
    path: Path
    sums: pl.DataFrame
    findings: list[_Finding]


@plain_arguments
def predict(
    model: Model | Data,
    data: Data,
    *,
    by: Sequence[str] = (),
    explain: bool = False,
    unseen: Unseen = "stop",
    blanks: Blanks = "stop",
    level: float = 0.9,
    current: str | None = None,
    max_change: float | None = None,
    total_change: float | None = None,
    actual: str | None = None,
    one_way: Sequence[str] = (),
) -> Predictions:
    """Predict each row with a model, and total the predictions with a range, as `perilkit predict` does.

    Parameters
    ----------
    model
        From `fit_model` or `load_model`; or a rate table, as `rate_table` gives it or as a file.
    data
        A path, a polars or pandas frame, or an open table, with the model's features, exposure and offset.
    by
        The columns to total by.
    explain
        Whether to add each GLM term's effect, or each feature's SHAP value, to the rows.
    unseen
        For a level that the model has not seen: "stop", score it as the most "common", or "skip" the row.
    blanks
        For a blank in a feature that had none in training: "stop", "impute" it, or "skip" the row.
    level
        The probability that a total's outcome lies between its low and high.
    current
        The column of today's premium for the row's exposure. Premiums in proportion to the predictions are compared
        with it.
    max_change
        The share by which a premium may move at most. The others make up the total.
    total_change
        The share by which the total premium moves; by default 0.
    actual
        The column of actual claims; by default the model's target, if the data has it.
    one_way
        Columns outside the model, to add to `levels`.

    Returns
    -------
    Predictions
        `rows` and `totals` and, where they are asked for, `impact`, `lift` and `levels`.

    Examples
    --------
    >>> from perilkit.models import Recipe, fit_model
    >>> past = pl.DataFrame({"zone": ["north", "south"], "years": [200, 100], "claims": [10, 15]})
    >>> recipe = Recipe(engine="glm", target="claims", features="zone", exposure="years")
    >>> model = fit_model(past, recipe, validate="none").model
    >>> coming = pl.DataFrame({"zone": ["north", "south"], "years": [40, 40]})
    >>> predict(model, coming).rows.collect()["prediction"].round(3).to_list()
    [2.0, 6.0]
    """
    check_level(level)
    if len({*by, *_TOTAL_COLUMNS}) < len(by) + len(_TOTAL_COLUMNS):
        raise UsageError("--by names a column twice, or one that the totals also have.")
    review = Review(current, actual, one_way, max_change, total_change)
    model, table = _as_model(model, unseen, blanks), as_table(data)
    scorer = _Scorer(model, table, by, explain, unseen, blanks)
    parts = table.map_batches(scorer.wanted(), scorer.score)
    scorer.report([finding for part in parts for finding in part.findings])
    if prices := model.provenance.get("prices_of"):
        note(f"Predictions are at the prices of the period from {prices}.")
    rows = scan_parquet([part.path for part in parts])
    totals = totals_with_ranges(model, pl.concat(part.sums for part in parts), by, level)
    if not review.is_asked:
        return Predictions(rows, totals)
    prediction = rows.select("prediction").collect().to_series().to_numpy()
    compared = Comparison(model, table, prediction, review, skips_blanks=blanks == "skip")
    if not current:
        return Predictions(rows, totals, levels=compared.levels())
    added, names = compared.added_columns(), rows.collect_schema().names()
    rows = rows.rename(dict(zip(names, _renamed(names, added.columns), strict=True)))
    rows = pl.concat([rows, added.lazy()], how="horizontal")
    return Predictions(rows, totals, compared.impact(), compared.double_lift(), compared.levels())


def _as_model(model: Model | Data, unseen: Unseen, blanks: Blanks) -> Model:
    if isinstance(model, str | Path) and is_archive(Path(model)):
        raise UsageError(f"predict: {model} is a model's file; give a Model, as load_model('{model}') returns.")
    model = model if isinstance(model, Model) else model_of_table(as_table(model, "the rate table"))
    if model.is_rate_table() and (unseen == "common" or blanks == "impute"):
        raise UsageError(
            "a rate table knows no commonest level or mean, which --unseen common and --blanks impute need; "
            "add a row whose level is (other) or (blank)."
        )
    return model


def _renamed(columns: Sequence[str], added: Collection[str]) -> list[str]:
    """Return the names of the input's columns, with _before after any that an added column would take."""
    names = [f"{name}_before" if name in added else name for name in columns]
    while len(set(names)) < len(names):
        names = [f"{name}_before" if name in names[:index] else name for index, name in enumerate(names)]
    return names


@dataclass(frozen=True)
class _Scorer:
    """Predicts one table, batch by batch, with the options of `predict`."""

    model: Model
    table: Table
    by: Sequence[str]
    explain: bool
    unseen: Unseen
    blanks: Blanks

    def wanted(self) -> dict[str, tuple[str, Kind]]:
        """Return the columns to read, by alias: c0... are carried through, x0... are features, and by0... are keys."""
        table, recipe, features = self.table, self.model.recipe, self.model.preparation.features
        needed = {f"x{i}": (f.name, Kind.NUMBER if f.codes is None else Kind.TEXT) for i, f in enumerate(features)}
        needed |= {role: (name, Kind.NUMBER) for role in ("exposure", "offset") if (name := getattr(recipe, role))}
        if absent := [name for name, _ in needed.values() if not table.find(name)]:
            raise DataError(
                f"{table.name} lacks {listed(dict.fromkeys(absent), 30)}, which the model needs; add or rename them."
            )
        if recipe.weight and table.find(recipe.weight):
            needed["weight"] = (recipe.weight, Kind.NUMBER)
            note(f"In totals, each prediction is multiplied by {recipe.weight}, as in the fit.")
        elif recipe.weight:
            warn(
                phrase(
                    "{name} has no {weight}, the model's weight, so totals count each row once.",
                    name=table.name,
                    weight=recipe.weight,
                )
            )
        if "prediction" in table.columns:
            note("The input's own prediction column is renamed prediction_before.")
        return {
            **{f"c{index}": (name, Kind.CARRIED) for index, name in enumerate(table.columns)},
            **{alias: (table.require(name), kind) for alias, (name, kind) in needed.items()},
            **{f"by{index}": (table.require(name, "--by"), Kind.TEXT) for index, name in enumerate(self.by)},
        }

    def score(self, batch: pl.DataFrame) -> _ScoredBatch:
        """Predict one batch, write its rows to a scratch file, and note its oddities for `report`."""
        model, findings = self.model, []

        def found(oddity: Oddity, name: str, alias: str, mask: Flags) -> Flags:
            if mask.any():
                values = batch[alias].filter(mask).unique(maintain_order=True).head(_MOST_VALUES_KEPT)
                findings.append(
                    _Finding(oddity, name, batch[ROW][int(mask.argmax())], int(mask.sum()), list(map(str, values)))
                )
            return mask

        columns, is_skipped = {}, np.zeros(batch.height, bool)
        for index, feature in enumerate(model.preparation.features):
            alias, name = f"x{index}", feature.name
            column = columns[name] = Column.of(batch[alias] if feature.codes is None else level_text(batch[alias]))
            is_skipped |= found("unseen", name, alias, feature.is_unseen(column)) & (self.unseen == "skip")
            is_blank = found("filled" if feature.takes_blanks else "blank", name, alias, column.is_blank)
            is_skipped |= is_blank & (self.blanks == "skip" and not feature.takes_blanks)
            if feature.codes is None:
                found("outside", name, alias, (column.values < feature.low) | (column.values > feature.high))

        def numbers(role: str, default: float, least: float) -> Floats:
            values = batch[role].to_numpy() if role in batch.columns else np.full(batch.height, default)
            name = getattr(model.recipe, role)
            if self.blanks == "skip":
                is_skipped[found("blank", name, role, np.isnan(values))] = True
                values = np.where(np.isnan(values), default, values)
            return np.where(found("invalid", name, role, ~(values >= least)), default, values)

        exposure, offset, weight = numbers("exposure", 1, 0), numbers("offset", 0, -np.inf), numbers("weight", 1, 0)
        prepared = model.preparation.apply(columns)
        prediction = model.rate(prepared, offset) * exposure
        found("impossible", model.recipe.target, ROW, (prediction < 0) & (model.family.name != "gaussian"))
        if not isinstance(model.core, Trees):
            aliases = {each.name: f"x{index}" for index, each in enumerate(model.preparation.features)}
            for name, is_unrated in model.core.unrated(prepared).items():
                found("unrated", name, aliases[name], is_unrated)
            if model.family.link != "identity":
                found(
                    "uninformed",
                    model.recipe.target,
                    ROW,
                    model.core.is_uninformed(prepared, batch.height) & ~is_skipped,
                )
        added = {"prediction": prediction}
        if self.explain:
            added |= {
                f"effect_{name}" if name else "base": values
                for name, values in model.effects(prepared, prediction).items()
            }
        names = _renamed(self.table.columns, added)
        rows = pl.DataFrame(
            [
                *(batch[f"c{index}"].alias(name) for index, name in enumerate(names)),
                *(
                    pl.Series(name, np.where(is_skipped, np.nan, values), nan_to_null=True)
                    for name, values in added.items()
                ),
            ]
        )
        keys = [batch[f"by{index}"] for index in range(len(self.by))]
        return _ScoredBatch(spill(rows), partial_sums(model, keys, prepared, prediction, weight, is_skipped), findings)

    def report(self, findings: list[_Finding]) -> None:
        """Stop at what no stated rule covers, and say where a rule applied."""
        features = {feature.name: feature for feature in self.model.preparation.features}
        for oddity, name in dict.fromkeys(finding[:2] for finding in findings):
            same = [finding for finding in findings if finding[:2] == (oddity, name)]
            count, place = (
                sum(finding.rows for finding in same),
                phrase("{place}, column {column}", place=self.table.place(same[0].first_row), column=name),
            )
            values = listed(dict.fromkeys(quoted(value) for finding in same for value in finding.values))
            if oddity == "invalid":
                raise DataError(
                    f"{place}: the value is blank or negative{in_all(count)}; correct it, or see --blanks skip."
                )
            if oddity == "unrated":
                raise DataError(
                    f"{place}: the model cannot rate {values}{in_all(count)}, as a logarithm needs a number above 0 "
                    "and a table a band that holds it; correct it, or blank it and give --blanks skip."
                )
            outcome = self._outcome(oddity, features.get(name) or Feature(name, False, 0), place, values, count)
            warn(phrase("{name}: {rows} {own_outcome}.", name=name, rows=counted(count, "row"), own_outcome=outcome))

    def _outcome(self, oddity: Oddity, feature: Feature, place: Phrase, values: str, count: int) -> str:
        """Say what became of the rows with this oddity, or stop if no option says what should."""
        skipped = phrase("left without a prediction, and out of the totals")
        if oddity == "outside":
            extent = phrase("the table's curve") if self.model.is_rate_table() else phrase("the training range")
            return phrase(
                "outside {own_extent}, {low:.10g} to {high:.10g}, such as {place}",
                own_extent=extent,
                low=feature.low,
                high=feature.high,
                place=place,
            )
        if oddity == "impossible":
            return phrase(
                "predicted below 0, which the identity link allows and the family does not, such as {place}",
                place=place,
            )
        if oddity == "uninformed":
            return phrase(
                "in a level where it never varied in training, such as {place}; the prediction means nothing, "
                "so fit again with --credibility, --group or --level-map",
                place=place.values["place"],  # without the column
            )
        if oddity == "filled":
            return (
                phrase("with a blank, rated as (blank)")
                if self.model.is_rate_table()
                else phrase("with a blank, treated as in training")
            )
        if self.model.is_rate_table() and not (feature.takes_unseen and oddity == "unseen"):
            lacking, option = (BLANK_LEVEL, "--blanks") if oddity == "blank" else (values, "--unseen")
            if (self.blanks if oddity == "blank" else self.unseen) == "stop":
                raise DataError(
                    f"{place}: the rate table has no row for {lacking}{in_all(count)}; "
                    f"add one, or give {option} skip to leave the prediction blank."
                )
        if oddity == "blank":
            if self.blanks == "stop":
                raise DataError(
                    f"{place} is blank, which it never was in training{in_all(count)}; --blanks impute uses the "
                    "mean or the commonest level, and --blanks skip leaves the prediction blank."
                )
            fate = skipped if self.blanks == "skip" else phrase("given the mean or the commonest level")
            return phrase("with a blank {own_fate}", own_fate=fate)
        common = quoted(feature.levels[feature.common] if feature.levels else "")
        if self.unseen == "stop" and not feature.takes_unseen:
            raise DataError(
                f"{place}: the model has not seen {values}{in_all(count)}; --unseen common scores such rows as "
                f"{common}, and --unseen skip leaves them blank."
            )
        fate = skipped if self.unseen == "skip" else phrase("scored as {level}", level=common)
        return phrase("with {values} {own_fate}", values=values, own_fate=fate)
