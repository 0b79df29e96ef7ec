"""Pricing models: GLMs, trees, forests and boosting, which the other workflows also build on.

The steps, in the order that data flows:

recipe       the settings of a fit
loading      from a table to a dataset
training     from a dataset to one model
fitting      `fit_model`: train on all the rows, then again in each fold
advice       what a fit says when its figures may mislead
results      `Fit`: the model, and the tables that describe it
model        `Model`: all that a prediction needs
model_file   saving and loading a model of any kind
rating       `rate_table`: GLMs as one base and its relativities, and that table as a model
prediction   `predict`: a prediction for each row
totals       sums of predictions, with a range
impact       predictions beside today's premiums and the actual claims

The parts, lowest first:

families      the target's distribution and link
policy_terms  a deductible and a limit, applied to the distribution of a claim's cost
dataset       the modelling data as arrays
relativities  a rate table's rows: read, checked and applied
preparation/  levels, bands, blanks and as-if amounts
validation/   folds, scores and screening
glm/          the generalised linear model
trees/        trees, forests and boosting
"""

from perilkit.models.fitting import fit_model
from perilkit.models.model import Model
from perilkit.models.model_file import load_model, save_model
from perilkit.models.prediction import Predictions, predict
from perilkit.models.rating import rate_table
from perilkit.models.recipe import Recipe
from perilkit.models.results import Fit

__all__ = ["Fit", "Model", "Predictions", "Recipe", "fit_model", "load_model", "predict", "rate_table", "save_model"]
