"""`fit wind`: from a book's past storms to a validated model."""

from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from perilkit import __version__
from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.book.event_matching import Match
from perilkit.errors import DataError, UsageError, check_level
from perilkit.messages import counted, listed, note, phrase, phrase_count, warn
from perilkit.models.dataset import Column, Dataset
from perilkit.models.preparation.features import Feature, learn_preparation
from perilkit.models.preparation.indexing import as_if_factors
from perilkit.models.recipe import Recipe
from perilkit.summaries import Summarised, Summary
from perilkit.tables.reader import Data, as_table
from perilkit.wind.damage.bootstrap import bootstrap
from perilkit.wind.damage.glms import GlmStage
from perilkit.wind.damage.learning import Cells, DamageFit, fit_damage
from perilkit.wind.damage.local_effects import sites_of
from perilkit.wind.diagnostics import backtest, tables
from perilkit.wind.diagnostics.findings import report_findings
from perilkit.wind.model import WindModel
from perilkit.wind.past_policies import past_terms, split_off_size, with_sizes
from perilkit.wind.policy_effects import LOG_SIZE
from perilkit.wind.portfolio.cells import build_cells, single_claims_of
from perilkit.wind.portfolio.claims import ClaimSource
from perilkit.wind.portfolio.exposure import ExposedPortfolio, WindData, read_exposed, with_families
from perilkit.wind.portfolio.risk_factors import USUAL_REFERENCES
from perilkit.wind.recipe import WindRecipe
from perilkit.workers import Workers

_REPORTING = timedelta(days=90)


@dataclass(repr=False)
class WindFit(Summarised):
    """A wind model with its diagnostics. Each table is worked out when first asked for.

    Attributes
    ----------
    model
        The `WindModel`, for `predict_wind` and `save_wind_model`.
    scores
        The model and a baseline, on storms held out: model, storms, cost_error, count_error, balance, coverage.
    backtest
        A row a storm held out: its actual and predicted claims and cost, with low, high, error and baseline.
    coefficients
        A row a level of a factor: part, term, estimate, std_error, p_value, relativity, low, high.
    storms, one_way
        Policies, claims, cost, frequency, mean_cost and pure_premium: by storm, and by wind class and factor.
    curves, shapes
        The observed and smoothed figures by wind class; and the deviance of each shape of frequency curve.
    tests, selection, screening
        Type III tests of the terms, the order of their forward selection, and Cramér's V between them.
    steps, residuals
        The deviance and Pearson ratios at each step of the fit; and the cells with the largest residuals.
    cells
        The data as fitted: event_id, place, the factors, gust_kmh, policies, claims, cost.
    left_out
        The claims that are in no cell: file, row, event_id, place, cost, reason, loaded.
    """

    model: WindModel
    left_out: pl.DataFrame
    _frame: pl.DataFrame
    _storms: pl.DataFrame
    _cells: Cells
    _damage_fit: DamageFit
    _recipe: WindRecipe
    _level: float
    _workers: Workers

    def _summary(self) -> Summary:
        storms = self._storms.select("event_id", "family", "gust_p95", pl.col("claims").cast(pl.Int64), "cost")
        return Summary(f"Wind model, fitted on {counted(storms.height, 'storm')}; `scores` validates it.", storms)

    @cached_property
    def backtest(self) -> pl.DataFrame:
        return backtest.backtest(self._storms, self._cells, self.model.core, self._recipe, self._level, self._workers)

    @property
    def scores(self) -> pl.DataFrame:
        return backtest.scores(self.backtest)

    @property
    def coefficients(self) -> pl.DataFrame:
        return tables.coefficients(self._damage_fit, self._level)

    @property
    def storms(self) -> pl.DataFrame:
        return tables.storm_indices(self._storms, self._damage_fit)

    @property
    def curves(self) -> pl.DataFrame:
        return tables.curves(self._damage_fit)

    @cached_property
    def shapes(self) -> pl.DataFrame:
        return tables.shapes(self._damage_fit, self._recipe)

    @cached_property
    def _full_models(self) -> dict[str, GlmStage]:
        return tables.full_models(self._cells, self._damage_fit)

    @cached_property
    def tests(self) -> pl.DataFrame:
        return tables.tests(self._full_models)

    @cached_property
    def selection(self) -> pl.DataFrame:
        return tables.selection(self._full_models)

    @property
    def steps(self) -> pl.DataFrame:
        return tables.steps(self._damage_fit)

    @property
    def residuals(self) -> pl.DataFrame:
        return tables.residuals(self._damage_fit, self._frame["label"])

    @property
    def one_way(self) -> pl.DataFrame:
        return tables.one_way(self._frame, list(self._cells.references))

    @property
    def screening(self) -> pl.DataFrame:
        return tables.screening(self._cells.counts, list(self._cells.references))

    @property
    def cells(self) -> pl.DataFrame:
        frame = self._frame.select("storm", "label", *self._cells.references, "gust", "policies", "claims", "cost")
        return frame.rename({"storm": "event_id", "label": "place", "gust": "gust_kmh"})


@plain_arguments
def fit_wind(
    data: WindData,
    claims: Data | Book | None = None,
    recipe: WindRecipe | None = None,
    *,
    postcodes: Data | None = None,
    index: Data | None = None,
    as_of: date | None = None,
    level: float = 0.9,
    workers: Workers | None = None,
    match: Match | None = None,
) -> WindFit:
    """Fit claim frequency and mean cost against gust speed and risk factors, from past storms.

    Parameters
    ----------
    data
        The exposure and the gusts.
    claims
        A list of claims, a ledger, loss runs, or a `Book` from `perilkit.book.read_book`. Each claim needs an event_id
        (or a loss_date), a place and a cost. Without claims, the exposure needs event_id, claims and cost.
    recipe
        The risk factors and the method.
    postcodes
        Two columns: a code in the claims, then the code of its place in the exposure.
    index
        A price index (period, value), by which costs are restated at its last prices.
    as_of
        Later storms, claims and movements are hidden. The events then need dates.
    level
        The level of the ranges in the diagnostics, between 0 and 1.
    workers
        What runs the back-test and the bootstrap. By default, one core.
    match
        Whether a claim finds its storm by "code" or by the "window" of its dates. By default, by code if it has one.

    Returns
    -------
    WindFit
        `model` goes to `predict_wind`; `scores` has the error on the storms, each held out in turn.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.wind import WindData, fit_wind
    >>> cells = pl.DataFrame(
    ...     {
    ...         "event_id": ["A"] * 4 + ["B"] * 4,
    ...         "gust_kmh": [90, 100, 110, 120] * 2,
    ...         "policies": 10_000,
    ...         "claims": [12, 30, 70, 150, 15, 35, 90, 180],
    ...         "cost": [15e3, 40e3, 95e3, 230e3, 18e3, 45e3, 130e3, 260e3],
    ...     }
    ... )
    >>> fit = fit_wind(WindData(cells))
    >>> fit.backtest.select("event_id", pl.col("error").round(2)).rows()
    [('A', 0.19), ('B', -0.16)]
    """
    check_level(level)
    recipe, workers = recipe or WindRecipe(), workers or Workers(1)
    reader = None if claims is None else Reader(claims, as_of=as_of)
    if reader:
        as_of, data = reader.as_of, replace(data, events=reader.events if data.events is None else data.events)
    data = replace(data, exposure=as_table(data.exposure, "the exposure"))
    categories, is_size_asked = split_off_size(as_table(data.exposure), recipe)
    exposed, frequency_factors, severity_factors = _read(data, categories, as_of)
    if as_of or index is not None:
        exposed = _dated(exposed, as_of)
    codes = None if postcodes is None else as_table(postcodes, "the postcodes")
    frame, left_out = build_cells(exposed, ClaimSource(reader, codes, match), recipe)
    frame, storms = _with_claims(frame, exposed, recipe)
    single_claims = single_claims_of(frame)
    storms = _with_loads(storms, frame, left_out)
    if as_of and (recent := storms.filter(pl.col("end") > as_of - _REPORTING)).height:
        warn(
            phrase(
                "{storm} ended within {days} days of --as-of; late claims may be missing.",
                storm=listed(recent["storm"]),
                days=_REPORTING.days,
            )
        )
    if index is not None:
        uplifts, _ = as_if_factors(as_table(index, "the index"), storms["start"], None, as_of)
        uplift = pl.col("storm").replace_strict(storms["storm"], uplifts, default=1.0)
        frame = frame.with_columns(pl.col("cost") * uplift)
        if exposed.is_of_its_time:  # its sums insured are then at old prices too
            restated = pl.col(f"^{LOG_SIZE}$") + uplift.log()
            frame, exposed = frame.with_columns(restated), replace(exposed, frame=exposed.frame.with_columns(restated))
            single_claims = None if single_claims is None else single_claims.with_columns(restated)
    cells, features = _as_cells(frame, storms, frequency_factors, severity_factors, recipe)
    is_default = recipe.features is None and recipe.cost_features is None and not recipe.follows_lopes
    cells = with_sizes(cells, frame, single_claims, exposed.table, is_asked=is_size_asked, is_default=is_default)
    damage_fit = fit_damage(cells, recipe)
    terms = past_terms(damage_fit.core, exposed, frame, cells, single_claims, recipe.past_deductible)
    report_findings(damage_fit, cells, recipe)
    provenance = {
        "version": __version__,
        "recipe": asdict(recipe),
        "storms": storms["storm"].to_list(),
        "as_of": as_of and str(as_of),
    }
    draws = bootstrap(cells, damage_fit, recipe, workers) if recipe.draws else []
    model = WindModel(
        replace(damage_fit.core, past_terms=terms),
        features,
        recipe.threshold,
        int(storms["places"].to_numpy().min()),
        draws,
        provenance,
    )
    sums = frame.group_by("storm").agg(pl.col("policies", "claims", "cost").sort().sum())
    storms = (
        storms.join(sums, on="storm", maintain_order="left")
        .select(
            "storm",
            "family",
            "gust_p95",
            "policies",
            pl.col("claims") * pl.col("count_load"),
            pl.col("cost") * pl.col("cost_load"),
        )
        .with_columns(pl.col("claims").round())
    )
    storms = tables.with_rates(storms.rename({"storm": "event_id"}))
    return WindFit(model, left_out, frame, storms, cells, damage_fit, recipe, level, workers)


def _read(data: WindData, recipe: WindRecipe, as_of: date | None) -> tuple[ExposedPortfolio, list[str], list[str]]:
    """Return the exposure, the factors of the frequency and those of the severity."""
    named = [*(recipe.features or ()), *(recipe.cost_features or ())]
    asked = list(dict.fromkeys([*(USUAL_REFERENCES if recipe.features is None else ()), *named]))
    exposed = read_exposed(data, asked, optional=True, as_of=as_of)
    if missing := [name for name in named if name not in exposed.factors]:
        raise DataError(f"{exposed.table.name} has no column {listed(missing)}; check the spelling, or give --places.")
    usual = [name for name in exposed.factors if name in USUAL_REFERENCES]
    if recipe.features is None:
        note(f"Risk factors found: {listed(usual) or 'none'}; --features chooses others.")
    severity = usual if recipe.features is None else list(dict.fromkeys(recipe.features))
    frequency = [
        name for name in severity if not (recipe.follows_lopes and recipe.features is None and name == "company")
    ]
    severity = severity if recipe.cost_features is None else list(dict.fromkeys(recipe.cost_features))
    if unknown := [name for name in (*recipe.references, *recipe.level_map) if name not in (*frequency, *severity)]:
        raise UsageError(f"--reference or --level-map names {listed(unknown)}, which is not a feature.")
    return exposed, frequency, severity


def _dated(exposed: ExposedPortfolio, as_of: date | None) -> ExposedPortfolio:
    """Keep the storms that had ended by `as_of`. Every storm must have dates."""
    storms = exposed.storms
    if (undated := storms.filter(pl.col("start").is_null())).height:
        raise DataError(f"--as-of and --index need the dates of {listed(undated['storm'])}; give them in --events.")
    known = storms.filter(pl.col("end") <= (as_of or date.max))["storm"].to_list()
    if not known:
        raise DataError(f"no storm had ended by {as_of}; give a later --as-of.")
    return replace(exposed, frame=exposed.frame.filter(pl.col("storm").is_in(known)))


def _with_claims(
    frame: pl.DataFrame, exposed: ExposedPortfolio, recipe: WindRecipe
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Keep the cells and the storms that have claims, and give each storm its family.

    A storm without one claim is far likelier to be missing from the file than harmless.
    """
    hit = frame.filter(pl.col("claims") > 0)["storm"].unique().to_list()
    if not hit:
        raise DataError("no cell has a claim, so there is nothing to fit; check the claims.")
    if quiet := [name for name in frame["storm"].unique(maintain_order=True) if name not in hit]:
        warn(
            phrase_count(
                "Left out {count:,} storm with gusts but no claims: {names}.",
                "Left out {count:,} storms with gusts but no claims: {names}.",
                len(quiet),
                names=listed(quiet),
            )
        )
    storms = with_families(exposed.storms.filter(pl.col("storm").is_in(hit)), recipe.threshold)
    if recipe.threshold is None and storms["stated"].is_not_null().any():
        warn(phrase("With --one-family, the families that the events state are not used."))
    return frame.filter(pl.col("storm").is_in(hit)), storms


def _with_loads(storms: pl.DataFrame, frame: pl.DataFrame, left_out: pl.DataFrame) -> pl.DataFrame:
    """Add each storm's loads: its claims and its cost with the unmatched ones, over those in cells."""
    cost = pl.col("cost").sort().sum()
    unmatched = left_out.filter("loaded").group_by(storm="event_id").agg(more=pl.len(), extra=cost)
    sums = frame.group_by("storm").agg(pl.sum("claims"), cost).join(unmatched, on="storm", how="left").fill_null(0)
    loads = sums.select(
        "storm", count_load=1 + pl.col("more") / pl.col("claims"), cost_load=1 + pl.col("extra") / pl.col("cost")
    )
    return storms.join(loads, on="storm", maintain_order="left")


def _as_cells(
    frame: pl.DataFrame, storms: pl.DataFrame, frequency: list[str], severity: list[str], recipe: WindRecipe
) -> tuple[Cells, list[Feature]]:
    """Encode the cells for the GLMs."""
    factors, ones = list(dict.fromkeys([*frequency, *severity])), np.ones(frame.height)
    claims, cost, policies = (frame[name].to_numpy() for name in ("claims", "cost", "policies"))
    sites = sites_of(frame)  # a place is known by its first row
    data = Dataset({name: Column.of(frame[name]) for name in factors}, claims, ones, policies, 0 * ones, sites.place)
    as_glm = Recipe(engine="glm", target="claims", features=factors, level_map=recipe.level_map)
    preparation = learn_preparation(data, as_glm)
    if len(preparation.features) < len(factors):
        raise DataError("a risk factor is blank on every row; check the places' codes, or choose --features.")
    names = storms["storm"].to_list()
    storm = Column(frame["storm"].cast(pl.Enum(names)).to_physical().cast(pl.Int64).to_numpy(), names)
    data = replace(data, columns=preparation.apply(data.columns) | {"storm": storm, "gust": Column.of(frame["gust"])})
    hit = np.flatnonzero(claims)
    costs = replace(data.take(hit), y=cost[hit] / claims[hit], weight=claims[hit], exposure=ones[hit])
    references = {feature.name: _reference(feature, recipe) for feature in preparation.features}
    families, loads = storms["family"].to_list(), storms["count_load", "cost_load"].to_numpy().T
    cells = Cells(data, costs, families, frequency, severity, references, sites.district, loads)
    return cells, list(preparation.features)


def _reference(feature: Feature, recipe: WindRecipe) -> int:
    """Return the code of the level whose relativity is 1."""
    known = {**(feature.codes or {}), **{level: code for code, level in enumerate(feature.levels or ())}}
    if (wanted := recipe.references.get(feature.name)) and wanted not in known:
        raise DataError(f"--reference {feature.name}={wanted}: the levels are {listed(feature.levels or ())}.")
    return known.get(wanted or USUAL_REFERENCES.get(feature.name, ""), feature.common)
