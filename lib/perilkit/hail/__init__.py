"""A hailstorm's loss from weather and exposure, before its claims arrive, after Kunaseelan (2025).

In the order that data flows:

- `grids/`: hail sizes by cell and hour, as `geo.hail` reads them, cut into events and reduced to statistics by zone.
- `portfolio/`: the exposure, claims and ground reports of each zone, and `HailInputs`.
- `aggregate`: `aggregate_hail`, which makes one table of the two.
- `recipe`: what the user asks of a fit.
- `damage/`: the damage curve, the other direct models, and the range of a total.
- `two_stage/`: the method of Kunaseelan (2025): a loss class, then a regression.
- `training`: the rows and columns that a model may learn from.
- `model`: the fitted model and its file.
- `fitting`: `fit_hail`.
- `event_losses`: the event loss table of a catalogue.
- `prediction`: `predict_hail`.

Every step may use `columns`, which finds columns and codes, and `loss_classes`.
"""

from perilkit.hail.aggregate import HailFeatures, aggregate_hail
from perilkit.hail.fitting import HailFit, fit_hail
from perilkit.hail.model import HailModel, load_hail_model, save_hail_model
from perilkit.hail.portfolio.inputs import HailInputs
from perilkit.hail.prediction import HailPredictions, predict_hail
from perilkit.hail.recipe import HailRecipe, SourceSettings

__all__ = [
    "HailFeatures",
    "HailFit",
    "HailInputs",
    "HailModel",
    "HailPredictions",
    "HailRecipe",
    "SourceSettings",
    "aggregate_hail",
    "fit_hail",
    "load_hail_model",
    "predict_hail",
    "save_hail_model",
]
