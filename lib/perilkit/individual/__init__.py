"""Reserving claim by claim."""

from perilkit.individual.fitting import Fit, fit_claim_reserves
from perilkit.individual.model import Model
from perilkit.individual.model_file import load_model, save_model
from perilkit.individual.prediction import predict_reserves
from perilkit.individual.recipe import Recipe
from perilkit.individual.results import Reserves

__all__ = ["Fit", "Model", "Recipe", "Reserves", "fit_claim_reserves", "load_model", "predict_reserves", "save_model"]
