"""Fitting the claim-level model: as-if costs, weights for open claims, and a shared model for each segment."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.events.claim_model import as_if
from perilkit.events.claim_model.features import ALL, OPENING_RESERVE, OTHER, feature_columns, feature_frame, segment_of
from perilkit.events.claim_model.model import RESERVE_LEVELS, EventClaimModel
from perilkit.events.claim_model.recipe import CHAHWANE_GRIDS, AsIf, EventClaimRecipe
from perilkit.events.development import Development
from perilkit.events.event_claims import NIL, EventData, read_event_claims
from perilkit.messages import counted, muted, note, phrase, warn
from perilkit.models import Fit, Recipe, fit_model
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, as_table

_COST, _WEIGHT, _YEAR, _EVENT = "as-if cost", "censoring weight", "event year", "event"
_VALIDATIONS: dict[str, dict[str, Any]] = {
    "year": {"validate": f"time:{_YEAR}", "folds": 1},
    "event": {"validate": f"group:{_EVENT}", "errors": "independent"},
    "random": {"validate": "random"},
    "none": {"validate": "none"},
}
_MOST_FEATURES = 15
_HEAVIEST_WEIGHT = 20  # of a closed claim that stands in for open ones
_RESERVE_BANDS = 20
_COST_DAY = 7  # of the as-if form day7
_ROUNDING = 1e-12


class EventClaimFit(Summarised):
    """The result of `fit_event_claims`: `model`, and a table for each `--show` name of `perilkit fit event-claims`."""

    def __init__(self, data: EventData, recipe: EventClaimRecipe, index: Data | None) -> None:
        table = data._reader.claims
        self._recipe, self._index = recipe, None if index is None else as_table(index, "the index")
        if self._index is None and {"index", "basket"} & set(recipe.as_if.values()):
            raise UsageError("--as-if index and basket need --index FILE.")
        derived = ["report_delay", *["opening_reserve"] * (data._reader.movements is not None)]
        self._features = list(dict.fromkeys([*(recipe.features or derived), *recipe.categorical]))
        wanted = dict(feature_columns(table, self._features, recipe.categorical))
        if recipe.description:
            wanted["description"] = (table.require(recipe.description, "--description"), Kind.TEXT)
        self._matched = matched = read_event_claims(data, wanted)
        if matched.bookings is None:
            raise DataError(
                f"{table.name} has no incurred or paid to learn from; give --movements, or --col incurred=NAME."
            )
        if not matched.has_movements and data._reader.as_of:
            warn(
                phrase(
                    "Without --movements, costs are those of the extract, "
                    "and may include what was booked after --as-of."
                )
            )
        if not (recipe.as_if or self._index):
            warn(phrase("Costs of different years are mixed as they stand; give --index, or see --as-if."))
        self._years = matched.events["start"].dt.year()
        self._segment = pl.Series([ALL if recipe.one_model else segment_of(peril) for peril in matched.events["peril"]])
        self._closures: list[tuple[Any, ...]] = []
        self._rows = {
            name: self._training_rows(name) for name in sorted(set(self._segment.gather(matched.claims["event"])))
        }
        if not self._rows:
            raise DataError("no claim belongs to an event, so there is nothing to learn from; check --events.")
        self._levels = {name: self._restated(name, self._form(name)) for name in self._rows}
        self._fits = {name: self._fit(name, self._levels[name], recipe.validate) for name in self._rows}

    def _summary(self) -> Summary:
        scores = self.scores.select("segment", "model", "sample", "rows", "deviance", "balance")
        return Summary(f"The cost of a weather claim by {self._recipe.engine}, as of {self._matched.as_of}.", scores)

    @property
    def _restates_reserves(self) -> bool:
        schema = next(iter(self._rows.values())).schema
        return OPENING_RESERVE in self._features and schema[OPENING_RESERVE].is_numeric()

    def _form(self, segment: str) -> AsIf:
        return self._recipe.as_if.get(segment) or self._recipe.as_if.get(ALL) or ("index" if self._index else "none")

    def _training_rows(self, segment: str) -> pl.DataFrame:
        """Return a segment's claims that have a cost, with their features and their censoring weights."""
        matched = self._matched
        assert matched.bookings
        cost = np.bincount(
            matched.bookings.claim, matched.bookings.incurred - matched.bookings.previous, matched.claims.height
        )
        event = matched.claims["event"]
        frame = feature_frame(matched, self._features).with_columns(
            pl.Series(_COST, cost),
            self._years.gather(event).alias(_YEAR),
            event.alias(_EVENT),
            pl.lit(1.0).alias(_WEIGHT),
        )
        is_own = (self._segment.gather(event) == segment) & ~pl.Series(matched.is_uncovered).gather(event)
        frame, claims = frame.filter(is_own), matched.claims.filter(is_own)
        if self._recipe.censoring and "close_date" in claims.columns:
            days = (
                (claims["close_date"].fill_null(matched.as_of) - claims["report_date"])
                .dt.total_days()
                .clip(0)
                .to_numpy()
            )
            weights = censoring_weights(days, claims["close_date"].is_not_null().to_numpy())
            quartiles = closure_quantiles(days, weights, [0.25, 0.5, 0.75])
            weights = np.minimum(weights, _HEAVIEST_WEIGHT)
            effective = weights.sum() ** 2 / (weights @ weights) if weights.any() else 0.0
            self._closures.append((segment, frame.height, int((weights == 0).sum()), effective, *quartiles))
            frame = frame.with_columns(pl.Series(_WEIGHT, weights))
        elif self._recipe.censoring:
            warn(phrase("The claims have no close_date, so open ones count at their present incurred."))
        kept = frame.filter(pl.col(_COST) >= NIL, pl.col(_WEIGHT) > 0)
        note(
            f"Segment {segment}: learning from {counted(kept.height, 'claim')} of {frame.height:,}; the rest "
            "are nil, negative or open."
        )
        if kept.is_empty():
            raise DataError(f"no {segment} claim has closed with a cost; see --no-censoring and --one-model.")
        return kept.with_columns(pl.col(_WEIGHT) / pl.col(_WEIGHT).mean())

    def _as_if_coefficients(self, segment: str, levels: as_if.Coefficients) -> as_if.Coefficients:
        """Return what each year's costs are multiplied by: max(restated, floor) * load, for past years only."""
        floor, load = (
            given.get(segment, given.get(ALL, default))
            for given, default in ((self._recipe.floor, 0), (self._recipe.load, 1))
        )
        return {year: level if year == max(levels) else max(level, floor) * load for year, level in levels.items()}

    def _restated(self, segment: str, form: AsIf) -> as_if.Coefficients:
        """Return what brings each year's amounts to the latest level."""
        matched, years = self._matched, sorted({*self._rows[segment][_YEAR].unique(), self._years[-1]})
        if form == "none":
            return dict.fromkeys(years, 1.0)
        if form == "day7":
            development = Development(matched)
            sums = {
                "reported": development.count[:, _COST_DAY],
                "nil": development.nil[:, _COST_DAY],
                "incurred": development.incurred[:, _COST_DAY],
            }
            events = pl.DataFrame({"year": self._years, **sums}).filter(
                (self._segment == segment) & pl.Series(development.ages >= _COST_DAY)
            )
            return as_if.by_day_seven_cost(events.group_by("year").sum(), years)
        assert self._index
        costs = self._rows[segment].select(ROW, year=_YEAR, cost=pl.col(_COST) * pl.col(_WEIGHT))
        costs = costs.join(matched.claims.select(ROW, "loss_date"), on=ROW, maintain_order="left")
        if form == "index":
            return as_if.by_index(self._index, None, costs, years, matched.as_of)
        event = matched.claims["event"]
        is_own, year_of = self._segment.gather(event) == segment, self._years.gather(event)
        shares = {
            year: as_if.keyword_shares(matched.claims["description"].filter(is_own & (year_of == year)))
            for year in years
        }
        columns = {part: self._index.require(part) for part in as_if.KEYWORDS}
        parts = {part: as_if.by_index(self._index, name, costs, years, matched.as_of) for part, name in columns.items()}
        return as_if.by_basket(parts, shares)

    def _fit(self, segment: str, levels: as_if.Coefficients, validate: str) -> Fit:
        """Fit one segment's restated costs, scoring a single tree beside it.

        The opening reserve is restated too, or the change of level would count once in it and again in the cost.
        """
        own, restated = self._recipe, {_COST: self._as_if_coefficients(segment, levels)}
        if self._restates_reserves:
            restated[OPENING_RESERVE] = levels
        rows = self._matched.table.subset(
            self._rows[segment].with_columns(
                pl.col(name) * pl.col(_YEAR).replace_strict(by_year, return_dtype=pl.Float64)
                for name, by_year in restated.items()
            )
        )
        shared: dict[str, Any] = {
            "target": _COST,
            "weight": _WEIGHT,
            "features": self._features,
            "categorical": own.categorical,
            "impute": own.impute,
            "seed": own.seed % 2**63,
        }
        recipe = Recipe(engine=own.engine, family="gamma", **shared)
        if len(self._features) > _MOST_FEATURES and own.engine != "glm":
            recipe = replace(recipe, top=_MOST_FEATURES, top_by_forest=True)
        if own.engine == "glm" and "opening_reserve" in self._features:
            # Under a log link, a straight line in an amount explodes.
            recipe = replace(recipe, bands={"opening_reserve": _RESERVE_BANDS})
        if own.source_grid:
            recipe = replace(
                recipe,
                family="gaussian",
                settings={"patience": 0},
                grid=CHAHWANE_GRIDS.get(segment, CHAHWANE_GRIDS[OTHER]),
            )
        if validate == "year" and self._rows[segment][_YEAR].n_unique() < 2:
            note(f"Segment {segment} has one year, so it is validated at random.")
            validate = "random"
        with muted():
            tree = (
                None
                if validate == "none"
                else fit_model(rows, Recipe(engine="tree", family="gamma", **shared), validate="none").model
            )
        return fit_model(rows, recipe, compare=tree, **_VALIDATIONS[validate])

    def _stacked(self, name: str) -> pl.DataFrame:
        """Stack one of the segments' tables."""
        parts: list[pl.DataFrame] = [
            getattr(fit, name).select(pl.lit(segment).alias("segment"), pl.all()) for segment, fit in self._fits.items()
        ]
        return pl.concat(parts)

    @cached_property
    def model(self) -> EventClaimModel:
        events = (
            self._matched.event_table().drop("claims").with_columns(pl.col("start", "end").cast(pl.String)).to_dicts()
        )
        is_restated = any(self._form(name) != "none" for name in self._fits)
        # The weights served only to learn from closed claims; each new claim counts once.
        segments = {
            name: replace(fit.model, recipe=replace(fit.model.recipe, weight=None)) for name, fit in self._fits.items()
        }
        record = {"as_if": self.as_if.to_dicts(), "closures": self.closures.to_dicts()}
        if is_restated and self._restates_reserves:
            record[RESERVE_LEVELS] = [
                {"segment": name, "year": year, "coefficient": level}
                for name, levels in self._levels.items()
                for year, level in levels.items()
            ]
        return EventClaimModel(
            segments,
            events,
            self._matched.as_of,
            self._years[-1] if is_restated else None,
            record,
        )

    @cached_property
    def scores(self) -> pl.DataFrame:
        return self._stacked("scores").with_columns(pl.col("model").replace("compared", "one tree"))

    @cached_property
    def as_if(self) -> pl.DataFrame:
        rows = [
            (name, self._form(name), *pair)
            for name, levels in self._levels.items()
            for pair in self._as_if_coefficients(name, levels).items()
        ]
        return pl.DataFrame(rows, ["segment", "as_if", "year", "coefficient"], orient="row")

    @cached_property
    def as_if_choices(self) -> pl.DataFrame:
        """Each form that the inputs allow, scored on the last year. Choosing by this table uses that year up."""
        forms: list[AsIf] = ["none", "day7"]
        if self._index and (len(self._index.columns) == 2 or self._index.find("price_index")):
            forms.append("index")
        if self._index and self._recipe.description and all(map(self._index.find, as_if.KEYWORDS)):
            forms.append("basket")
        with muted():
            return pl.concat(
                self._fit(name, self._restated(name, form), "year")
                .scores.head(1)
                .select(
                    pl.lit(name).alias("segment"), pl.lit(form).alias("as_if"), "rows", "deviance", "rmse", "balance"
                )
                for name in self._fits
                for form in forms
            )

    @cached_property
    def closures(self) -> pl.DataFrame:
        schema = {"segment": str, "claims": int, "open": int, "effective_claims": float} | dict.fromkeys(
            ("days_q25", "days_q50", "days_q75"), float
        )
        return pl.DataFrame(self._closures, schema, orient="row")

    @cached_property
    def importance(self) -> pl.DataFrame:
        return self._stacked("importance")

    @cached_property
    def residuals(self) -> pl.DataFrame:
        return self._stacked("residuals")

    @cached_property
    def screening(self) -> pl.DataFrame:
        return self._stacked("screening")


def fit_event_claims(data: EventData, recipe: EventClaimRecipe, index: Data | None = None) -> EventClaimFit:
    """Learn a weather claim's ultimate cost. `index` is the price index for the as-if forms that need one."""
    return EventClaimFit(data, recipe, index)


def censoring_weights(days: Array, is_closed: Array) -> Array:
    """Weight closed claims so that those that took long stand in for open ones, which are dearer.

        weight = closed / S(days-),   S(t) = product over u <= t of (1 - censored at u / at risk at u)

    S is the Kaplan-Meier survival function of the censoring; the formula printed in Chahwane (c. 2024) estimates that
    of the closures instead. On a tie, closures come first.
    """
    times, place = np.unique(days, return_inverse=True)
    ending, censored = np.bincount(place), np.bincount(place, ~is_closed)
    at_risk = len(days) - np.cumsum(ending) + censored
    surviving = np.cumprod(1 - np.divide(censored, at_risk, out=np.zeros(len(times)), where=at_risk > 0))
    return np.asarray(is_closed / np.append(1, surviving[:-1])[place])


def closure_quantiles(days: Array, weights: Array, shares: list[float]) -> list[float | None]:
    """Return the days by which each share of claims has closed; None where too many are still open to tell."""
    order = np.argsort(days)
    places = np.searchsorted(np.cumsum(weights[order]) / len(days), np.array(shares) - _ROUNDING)
    return [float(days[order[place]]) if place < len(days) else None for place in places]
