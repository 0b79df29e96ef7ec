"""Reserves from a model: by claim, by origin and in total."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.errors import DataError, UsageError, check_level
from perilkit.individual.panel.claim_periods import build_panel
from perilkit.individual.panel.features import Feature
from perilkit.individual.panel.histories import ClaimHistories, read_histories
from perilkit.individual.periods.claim_model import ClaimModel
from perilkit.individual.results import Reserves
from perilkit.individual.simulation.whole_book import SimulationSettings, simulate
from perilkit.messages import counted, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table
from perilkit.workers import Workers

_SMALLER_BOOK = 0.9  # of the claims that the model saw; with fewer, a warning says so
_MOST_DRAWS, _LONGEST_YEARS = 100_000, 100
_LOWEST_INFLATION, _HIGHEST_INFLATION = -0.5, 1


@plain_arguments
def predict_reserves(
    model: ClaimModel,
    claims: Data | Book,
    movements: Data | None = None,
    *,
    as_of: date | None = None,
    by: Sequence[str] = (),
    draws: int | None = None,
    horizon: int | None = None,
    inflation: float | None = None,
    level: float = 0.9,
    seed: int = 1,
    workers: Workers | None = None,
) -> Reserves:
    """Simulate every claim to its end, unreported ones too, for reserves, cash flows and their ranges.

    Parameters
    ----------
    model
        From `fit_claim_reserves` or `load_claim_model`.
    claims, movements
        Paths or frames, with the columns that the model was fitted on; or a `Book`, or one file that holds both.
    as_of
        The valuation date: the model's own, or a later one.
    by
        Columns of the claims by which to split totals, origins and cells. The whole does not change.
    draws
        How many futures to simulate. By default 1,000, down to 200 on a large book.
    horizon
        Stop after this many periods. By default, when all is paid.
    inflation
        The future rate a year, such as 0.04, in place of the trend measured on the book.
    level
        The probability that lies between `low` and `high`.
    seed
        The same seed gives the same draws.
    workers
        Cores or a cluster. The result does not depend on them.

    Returns
    -------
    Reserves
        `totals` and `origins` have the reserve, and `rows()` what remains to be paid on each claim.

    Examples
    --------
    >>> import numpy as np
    >>> from perilkit.individual import ClaimRecipe, fit_claim_reserves, predict_reserves
    >>> from perilkit.samples.claim_reserves import simulate
    >>> book = simulate(np.random.default_rng(1), claims=1000)
    >>> fit = fit_claim_reserves(book["claims"], book["movements"], "2024-12-31", ClaimRecipe(refits=2))
    >>> reserves = predict_reserves(fit.model, book["claims"], book["movements"], by="cover", draws=100)
    >>> reserves.totals.select("cover", "open_claims").rows()
    [('damage', 37), ('defence', 11), ('injury', 10)]
    >>> low, high = reserves.overall.select("low", "high").row(0)
    >>> low < book["truth"]["reserve"].sum() < high
    True
    """
    settings = SimulationSettings(draws, horizon, inflation, level, seed)
    reader = Reader(claims, movements, as_of=as_of)
    reader.as_of = reader.as_of or model.as_of
    _check_settings(model, settings, reader.as_of)
    table, features = reader.claims, model.encoder.layout.features
    segments = list(dict.fromkeys(table.require(name, "--by") for name in by))
    column_of = {each.name: table.require(each.name) for each in features}
    kinds = dict.fromkeys(table.columns, Kind.CARRIED)
    kinds |= {column_of[each.name]: Kind.TEXT for each in features if each.levels is not None}
    histories = read_histories(reader, kinds, model.recipe, reserves=model.has_reserves)
    user_columns = histories.columns
    as_fitted = [_feature_column(table, histories, each, column_of[each.name]) for each in features]
    histories = replace(histories, columns=user_columns.with_columns(as_fitted))
    if model.has_reserves and not histories.has("reserve"):
        raise DataError(
            "the model was fitted with case reserves, and these movements have none; give the same columns."
        )
    panel = build_panel(histories, model.recipe.periods_a_year, model.closure)
    _check_like_training(model, table, histories)
    simulated = simulate(model, panel, settings, workers or Workers(), segments)
    if horizon and (left := simulated.total_reserve_left):
        warn(
            phrase(
                "Payments after {periods} are left out; case reserves then are {left:,.0f}.",
                periods=counted(horizon, model.recipe.grain),
                left=left,
            )
        )
    return Reserves(model, panel, simulated, settings, segments, user_columns)


def _check_settings(model: ClaimModel, settings: SimulationSettings, as_of: date) -> None:
    check_level(settings.level)
    if as_of < model.as_of:
        raise UsageError(
            f"--as-of {as_of} is before {model.as_of}, up to which the model has seen; fit it at that date."
        )
    fewest_draws = max(len(model.refits), 2)
    if settings.draws is not None and not fewest_draws <= settings.draws <= _MOST_DRAWS:
        raise UsageError(f"--draws takes from {fewest_draws} to {_MOST_DRAWS}.")
    if settings.horizon is not None and not 1 <= settings.horizon <= _LONGEST_YEARS * model.recipe.periods_a_year:
        raise UsageError(f"--horizon takes a number of periods, from 1 up to {_LONGEST_YEARS} years.")
    if settings.inflation is not None and not _LOWEST_INFLATION < settings.inflation < _HIGHEST_INFLATION:
        raise UsageError(f"--inflation {settings.inflation:g} is out of range; for 4% a year write 0.04.")
    if len(model.refits) == 1:
        warn(
            phrase(
                "The model has one fit, so its ranges leave out the engine's own error; fit it with --refits 2 or more."
            )
        )


def _feature_column(table: Table, histories: ClaimHistories, feature: Feature, name: str) -> pl.Series:
    """Return the column `name` under the feature's own name, as numbers if it was fitted as numbers."""
    column = histories.columns[name]
    if feature.levels is None and not column.dtype.is_numeric():
        written = table.subset(pl.DataFrame([histories.column(name), histories.claims[ROW]]))
        column = written.read({name: (name, Kind.NUMBER)})[name]
    feature.warn_of_gaps(column if feature.levels is None else histories.column(name))
    return column.alias(feature.name)


def _check_like_training(model: ClaimModel, claims: Table, histories: ClaimHistories) -> None:
    """Stop or warn where these files differ from those of the fit in a way that would change the reserve."""
    lacks_status = model.closure == "status" and not histories.has("is_open")
    if lacks_status or (model.closure == "date" and not claims.find("close_date")):
        column = "status" if lacks_status else "close_date"
        raise DataError(f"the model tells closed claims by {column}, which these files lack; give the same columns.")
    if histories.claims.height < _SMALLER_BOOK * model.claims_seen:
        warn(
            phrase(
                "There are {claims} here and the model saw {claims_seen:,}. "
                "Unreported claims are projected from these alone, which is sound only for a whole segment.",
                claims=counted(histories.claims.height, "claim"),
                claims_seen=model.claims_seen,
            )
        )
