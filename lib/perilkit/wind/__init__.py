"""Windstorm losses: from a storm's gusts and a portfolio to claims and their cost, after Lopes (2015).

In the order that data flows:

- `recipe`: what the user asks for.
- `policy_effects`: how a policy's sum insured, deductible and limit change a claim's cost.
- `portfolio/`: the exposure under each storm, its risk factors and its claims, summed into cells.
- `damage/`: claim frequency and mean cost against the gust, and the uncertainty of a storm's total.
- `model`: the fitted model and its file.
- `diagnostics/`: the back-test, the tables of a fit, and warnings about a fit or a prediction.
- `past_policies`: what a fit learns of the sums insured and the deductibles.
- `fitting`: `fit_wind`.
- `scenarios`: totals, ranges and margins, for one storm or the members of a forecast.
- `prediction`: `predict_wind`.
- `event_losses`: `wind_event_losses`, for a catalogue with rates.
"""

from perilkit.wind.event_losses import wind_event_losses
from perilkit.wind.fitting import WindFit, fit_wind
from perilkit.wind.model import WindModel, load_wind_model, save_wind_model
from perilkit.wind.portfolio.exposure import WindData
from perilkit.wind.prediction import WindPrediction, predict_wind
from perilkit.wind.recipe import WindRecipe

__all__ = [
    "WindData",
    "WindFit",
    "WindModel",
    "WindPrediction",
    "WindRecipe",
    "fit_wind",
    "load_wind_model",
    "predict_wind",
    "save_wind_model",
    "wind_event_losses",
]
