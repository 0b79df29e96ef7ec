"""The fitted two-stage model: a gate picks an event class, whose classifier and regression pairs are averaged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.errors import UsageError
from perilkit.hail.damage.feature_table import FeatureRows
from perilkit.hail.damage.learners import SavedParts, float_arrays
from perilkit.hail.loss_classes import CLASSES
from perilkit.hail.two_stage.stages import LogRateRegression, LossClassifier
from perilkit.messages import listed, phrase, warn
from perilkit.models.model_file import Arrays, from_folder, in_folder
from perilkit.models.trees.ensemble import Trees

_GATE_QUANTILE = 0.75


@dataclass(frozen=True)
class Gate:
    """Sorts events into class 0 or 1, by their hail alone."""

    features: Sequence[str]  # the cell-hours between the two thresholds, and above them
    limits: Sequence[float]

    def table(self, rows: FeatureRows) -> pl.DataFrame:
        """Return, by event, each count's upper quartile over the zones, and class 1 if both pass their limits."""
        events = (rows.matrix(self.features)[rows.event == event] for event in range(len(rows.event_ids)))
        quartiles = np.array([np.quantile(each, _GATE_QUANTILE, axis=0, method="inverted_cdf") for each in events])
        passes = quartiles > self.limits
        if split := rows.event_ids.filter(passes[:, 0] != passes[:, 1]).to_list():
            warn(
                phrase(
                    "The gate's two counts disagree on event {events}, taken as class 0; see --event-class.",
                    events=listed(split),
                )
            )
        columns = {f"{name}_q75": column for name, column in zip(self.features, quartiles.T, strict=True)}
        return pl.DataFrame({"event_id": rows.event_ids, **columns, "event_class": passes.all(axis=1).astype(int)})


@dataclass(frozen=True)
class Ensemble:
    """The classifiers and regressions of one event class."""

    classifiers: Sequence[LossClassifier]
    regressions: Sequence[LogRateRegression]

    def members(self, rows: FeatureRows, *, corrected: bool) -> Iterator[tuple[str, str, Floats]]:
        """Yield each pair's two weather features, and its rates.

        The likeliest loss class gives the rate; if `corrected`, the classes are weighted by their chances.
        """
        rates = [regression.rates(rows, smeared=corrected) for regression in self.regressions]
        for classifier in self.classifiers:
            margins = classifier.margins(rows)
            chances = classifier.chances(margins) if corrected else np.eye(CLASSES)[margins.argmax(axis=1)]
            for regression, by_class in zip(self.regressions, rates, strict=True):
                yield classifier.features[-1], regression.features[-1], (chances * by_class).sum(axis=1)


@dataclass(frozen=True)
class TwoStageModel:
    """The gate, and an ensemble for each event class."""

    gate: Gate
    ensembles: dict[int, Ensemble]  # by event class
    is_corrected: bool
    forced: int | None = None  # an event class that overrides the gate

    @property
    def columns(self) -> list[str]:
        stages: list[Any] = [
            stage for each in self.ensembles.values() for stage in (*each.classifiers, *each.regressions)
        ]
        return list(dict.fromkeys([*self.gate.features, *(name for stage in stages for name in stage.features)]))

    def members(self, rows: FeatureRows) -> pl.DataFrame:
        """Return each pair's rate for each row: row, event_class, classifier, regression and rate."""
        if self.forced is None:
            classes = self.gate.table(rows)["event_class"].to_numpy()[rows.event]
        else:
            classes = np.full(len(rows), self.forced)
        return pl.concat(
            pl.DataFrame({"row": np.flatnonzero(classes == k), "rate": rate}).with_columns(
                event_class=k, classifier=pl.lit(classifier), regression=pl.lit(regression)
            )
            for k in np.unique(classes).tolist()
            for classifier, regression, rate in self.ensembles[k].members(
                rows.take(classes == k), corrected=self.is_corrected
            )
        )

    def rate(self, rows: FeatureRows) -> Floats:
        members = self.members(rows)
        row = members["row"].to_numpy()
        return np.asarray(np.bincount(row, members["rate"].to_numpy()) / np.bincount(row))

    def effects(self, rows: FeatureRows) -> dict[str, Floats]:
        raise UsageError("--explain does not apply to the two-stage method; --show members gives each pair's total.")

    def describe(self) -> SavedParts:
        arrays, ensembles = dict[str, Any](), []
        for k, ensemble in sorted(self.ensembles.items()):
            for index, classifier in enumerate(ensemble.classifiers):
                for loss_class, trees in enumerate(classifier.trees):
                    arrays |= in_folder(f"{k}/{index}/{loss_class}", trees.arrays())
            ensembles.append(
                {
                    "classifiers": [
                        {"features": each.features, "reweighting": each.reweighting.tolist()}
                        for each in ensemble.classifiers
                    ],
                    "regressions": [
                        {name: np.asarray(value).tolist() for name, value in vars(each).items()}
                        for each in ensemble.regressions
                    ],
                }
            )
        return {"gate": vars(self.gate), "ensembles": ensembles, "is_corrected": self.is_corrected}, arrays

    @classmethod
    def rebuild(cls, document: dict[str, Any], array: Arrays) -> "TwoStageModel":
        ensembles = {}
        for k in (0, 1):
            described = document["ensembles"][k]
            classifiers = [
                LossClassifier(
                    each["features"],
                    [
                        Trees.read(from_folder(f"{k}/{index}/{n}", array), each["features"], {}, is_mean=False)
                        for n in range(CLASSES)
                    ],
                    *float_arrays(each, "reweighting"),
                )
                for index, each in enumerate(described["classifiers"])
            ]
            regressions = [
                LogRateRegression(each["features"], *float_arrays(each, "coefficients", "smearing"))
                for each in described["regressions"]
            ]
            ensembles[k] = Ensemble(classifiers, regressions)
        return cls(Gate(**document["gate"]), ensembles, bool(document["is_corrected"]))
