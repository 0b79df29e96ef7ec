"""`predict` with a wind model: claims and cost by row and in total, for one storm, an ensemble or a catalogue."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.events import event_column
from perilkit.errors import DataError, UsageError, check_level
from perilkit.messages import counted, listed, phrase, warn
from perilkit.models.dataset import Column, Rows
from perilkit.models.preparation.features import Feature
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.wind import scenarios
from perilkit.wind.damage.local_effects import sites_of
from perilkit.wind.damage.storm_totals import StormRows
from perilkit.wind.diagnostics.findings import is_near_threshold, warn_of_limits
from perilkit.wind.model import WindModel
from perilkit.wind.portfolio.amounts import sizes_to_price, terms_to_price
from perilkit.wind.portfolio.checks import warn_of_unpriced
from perilkit.wind.portfolio.exposure import (
    SCENARIO,
    ExposedPortfolio,
    WindData,
    keys_of,
    read_exposed,
    with_families,
)
from perilkit.wind.recipe import MINOR, check_past_deductible
from perilkit.wind.scenarios import Scenario


@dataclass(repr=False)
class WindPrediction(Summarised):
    """The claims and cost of a portfolio under each storm. Each table is worked out when first asked for.

    Attributes
    ----------
    rows
        The exposure under each storm, with predicted_claims, predicted_mean_cost and prediction.
    totals
        By event and `by`: family, gust_p95, policies, unpriced_policies, count, count_low, count_high, mean_cost,
        prediction, low, high, other_family, outside_share, above_share.
    as_if
        A row a storm, for `simulate_storms`: event_id, date, return_period, loss.
    families
        Each storm's totals, were it of each family.
    margins
        By quantity and method: mean, std_error, the prudent value and its margin.
    """

    model: WindModel
    exposed: ExposedPortfolio
    _events: Mapping[str, Sequence[Scenario]]  # each with its members
    _by: Sequence[str]
    _level: float
    _surge: float | None
    _explain: bool

    def _summary(self) -> Summary:
        totals = self.whole.select("^event_id$", "family", "count", "prediction", "low", "high")
        return Summary(
            f"Expected cost of {counted(totals.height, 'storm')}, with {self._level * 100:g}% ranges.", totals
        )

    def _each(self) -> Iterator[Scenario]:
        return (scenario for members in self._events.values() for scenario in members)

    @cached_property
    def priced(self) -> pl.DataFrame:
        """The exposed rows, with predicted_claims, predicted_mean_cost and prediction."""
        claims, severity = np.full((2, self.exposed.frame.height), np.nan)
        for each in self._each():
            claims[each.priced], severity[each.priced] = each.storm.expected(self.model.core)
        figures = {"predicted_claims": claims, "predicted_mean_cost": severity, "prediction": claims * severity}
        return self.exposed.frame.with_columns(pl.DataFrame(figures, nan_to_null=True))

    @cached_property
    def rows(self) -> pl.DataFrame:
        table, priced = self.exposed.table, self.priced
        own = table.read({name: (name, Kind.CARRIED) for name in table.columns}).drop(ROW)[priced["row"]]
        before = {name: priced[key] for name, key in (("event_id", "storm"), ("member", "member")) if priced[key][0]}
        before = {
            name: each
            for name, each in before.items()
            if not (event_column(table) if name == "event_id" else table.find(name))
        }
        after = priced.select("predicted_claims", "predicted_mean_cost", "prediction", *self._effects())
        if again := [name for name in after.columns if name in own.columns]:
            warn(phrase("{name} already has {columns}, now replaced.", name=table.name, columns=listed(again)))
        columns = [*pl.DataFrame(before), *own.drop(again).with_columns(gust_kmh=priced["gust"]), *after]
        return pl.DataFrame(columns)

    def _effects(self) -> list[pl.Series]:
        """Return the terms that add up to the log of the cost a policy, before the frequency's cap."""
        if not self._explain:
            return []
        core, count = self.model.core, self.exposed.frame.height
        functions, parts = core.laws, (core.laws.frequency, core.laws.severity)
        effects = {name: np.full(count, np.nan) for name in ("base", "wind", *(f.name for f in self.model.features))}
        for each in self._each():
            family, gust = core.family_used(each.storm.family), each.storm.gust
            effects["base"][each.priced] = sum(part.levels[family] for part in parts)
            effects["wind"][each.priced] = np.log(functions.curves[family](gust) * functions.cost_curve(gust))
            for name in (feature.name for feature in self.model.features):
                codes = each.storm.columns[name].values
                terms = [np.array(part.effects[name])[codes] for part in parts if name in part.effects]
                effects[name][each.priced] = sum(terms)
            if size := functions.severity.size:
                effects.setdefault("sum_insured", np.full(count, np.nan))[each.priced] = size.log_factor(
                    each.storm.columns
                )
            if each.storm.terms:
                one = replace(each.storm, policies=np.ones(len(gust)))
                after, before = (np.multiply(*rows.expected(core)) for rows in (one, replace(one, terms=None)))
                with np.errstate(divide="ignore", invalid="ignore"):
                    effects.setdefault("terms", np.full(count, np.nan))[each.priced] = np.log(after / before)
        return [pl.Series(f"effect_{name}", values, nan_to_null=True) for name, values in effects.items()]

    @cached_property
    def whole(self) -> pl.DataFrame:
        """The totals of each event, whatever `by`."""
        return self._totals([])

    @cached_property
    def totals(self) -> pl.DataFrame:
        return self._totals(self._by) if self._by else self.whole

    def _totals(self, by: Sequence[str]) -> pl.DataFrame:
        keys = keys_of(self.exposed, [name for name in by if name not in ("event_id", "member")])
        parts = []
        for members in self._events.values():
            for together in [[each] for each in members] if "member" in by else [members]:
                found = scenarios.totals(self.model.core, together, keys, self._level, self._surge)
                parts.append(self._named(found, together, member="member" in by))
        return pl.concat(parts)

    def _named(self, frame: pl.DataFrame, members: Sequence[Scenario], *, member: bool = False) -> pl.DataFrame:
        """Put the event's name, and perhaps the member's, before the other columns."""
        names = {"event_id": members[0].event, "member": members[0].member if member else ""}
        return frame.select(*(pl.lit(text).alias(name) for name, text in names.items() if text), pl.all())

    @property
    def families(self) -> pl.DataFrame:
        """Each event's total as a storm of each family."""
        parts = []
        for members in self._events.values():
            for family in self.model.core.laws.curves:
                forced = [replace(each, storm=replace(each.storm, family=family), is_near=False) for each in members]
                found = scenarios.totals(self.model.core, forced, pl.DataFrame(), self._level, None)
                is_of_family = [self.model.core.family_used(each.storm.family) == family for each in members]
                share = np.average(is_of_family, weights=scenarios.weights_of(members))
                parts.append(self._named(found.drop("other_family").with_columns(weight=float(share)), members))
        return pl.concat(parts)

    @property
    def margins(self) -> pl.DataFrame:
        found = (
            self._named(scenarios.margins(self.model, each, self._level), [each], member=True) for each in self._each()
        )
        return pl.concat(found)

    @property
    def as_if(self) -> pl.DataFrame:
        """A row an event, as `simulate-storms` reads them."""
        if "event_id" not in self.whole.columns:
            return self.whole.select(loss="prediction")
        facts = self.exposed.storms.unique("storm").select(
            event_id="storm", date="start", return_period="return_period"
        )
        frame = self.whole.join(facts, on="event_id", how="left", maintain_order="left")
        known = [name for name in ("date", "return_period") if frame[name].is_not_null().any()]
        return frame.select("event_id", *known, loss="prediction")


@plain_arguments
def predict_wind(
    model: WindModel,
    data: WindData,
    *,
    events: Sequence[str] = (),
    family: str | None = None,
    assume: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    level: float = 0.9,
    surge: float | None = None,
    explain: bool = False,
    past_deductible: float | None = None,
) -> WindPrediction:
    """Predict a portfolio's claims and cost under one storm, the members of a forecast, or a catalogue.

    Parameters
    ----------
    model
        From `fit_wind` or `load_wind_model`.
    data
        The exposure and the gusts.
    events
        The storms to keep. By default, all.
    family
        "major" or "minor", whatever the gusts say.
    assume
        A level for each factor that is missing or blank: {"norm_zone": "2"}.
    by
        Columns of the exposure or of the places, by which `totals` are split.
    level
        The level of the ranges, between 0 and 1.
    surge
        A number of claims. The totals then have surge_probability, the chance of more.
    explain
        Whether `rows` also has the terms of the log of the cost a policy.
    past_deductible
        The deductible that the model's claims were net of, from which the exposure's deductibles are measured.

    Returns
    -------
    WindPrediction
        `totals` has each storm's cost and its range, and `rows` the cost of each row.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.wind import WindData, fit_wind, predict_wind
    >>> cells = pl.DataFrame(
    ...     {
    ...         "event_id": ["A"] * 4 + ["B"] * 4,
    ...         "gust_kmh": [90, 100, 110, 120] * 2,
    ...         "policies": 10_000,
    ...         "claims": [12, 30, 70, 150, 15, 35, 90, 180],
    ...         "cost": [15e3, 40e3, 95e3, 230e3, 18e3, 45e3, 130e3, 260e3],
    ...     }
    ... )
    >>> model = fit_wind(WindData(cells)).model
    >>> storm = pl.DataFrame({"gust_kmh": [95, 115], "policies": [20_000, 5_000]})
    >>> predict_wind(model, WindData(storm)).rows["predicted_claims"].round().to_list()
    [43.0, 58.0]
    """
    check_level(level)
    exposed, found, storms = read_scenarios(model, data, events, family, assume, by, past_deductible)
    result = WindPrediction(model, exposed, found, list(dict.fromkeys(by)), level, surge, explain)
    warn_of_limits(model, result.whole, storms)
    return result


def read_scenarios(
    model: WindModel,
    data: WindData,
    events: Sequence[str],
    family: str | None,
    assume: Mapping[str, str] | None,
    by: Sequence[str],
    past_deductible: float | None,
) -> tuple[ExposedPortfolio, dict[str, list[Scenario]], pl.DataFrame]:
    """Return the exposure, each event's members ready to be priced, and the storms with their families."""
    check_past_deductible(past_deductible)
    if family and family not in (model.core.laws.curves if model.threshold else ()):
        raise UsageError(f"--family {family}: the model has no curve of its own for that family; drop it.")
    exposed = _with_events_only(
        read_exposed(data, [feature.name for feature in model.features], assume=assume, by=by), events
    )
    frame = exposed.frame
    warn_of_unpriced(frame, exposed.table, phrase("their loss is left blank, and is in no total"))
    is_priced = (frame["gust"].is_not_null() & frame["policies"].is_not_null()).to_numpy()
    if not is_priced.any():
        raise DataError(f"no row of {exposed.table.name} has both a gust and policies; check the footprint.")
    columns = {feature.name: _encoded(feature, exposed, is_priced) for feature in model.features}
    columns |= sizes_to_price(frame, exposed.table, model.core.laws.severity.size)
    terms = terms_to_price(frame, exposed.table, model.core.past_terms, past_deductible)
    storms = exposed.storms.with_columns(stated=pl.lit(family)) if family else exposed.storms
    storms = with_families(storms, model.threshold)
    groups = frame.select(SCENARIO).with_row_index().group_by(SCENARIO, maintain_order=True).agg("index")
    gust, policies = frame["gust"].to_numpy(), frame["policies"].fill_null(0).to_numpy()
    sites = sites_of(frame)
    found: dict[str, list[Scenario]] = {}
    for facts in groups.join(storms, on=SCENARIO, how="left", maintain_order="left").iter_rows(named=True):
        rows = np.array(facts["index"])
        priced = rows[is_priced[rows]]
        own = {name: column.take(priced) for name, column in columns.items()}
        storm = StormRows(
            facts["family"] or MINOR,
            own,
            gust[priced],
            policies[priced],
            sites.take(priced),
            terms and terms.take(priced),
        )
        scenario = Scenario(
            facts["storm"],
            facts["member"],
            storm,
            rows,
            is_priced[rows],
            policies[rows],
            facts["gust_p95"],
            is_near_threshold(model, facts["gust_p95"]),
            facts.get("weight"),
        )
        found.setdefault(scenario.event, []).append(scenario)
    return exposed, found, storms


def _with_events_only(exposed: ExposedPortfolio, events: Sequence[str]) -> ExposedPortfolio:
    known = exposed.frame["storm"].unique(maintain_order=True).to_list()
    if not events:
        return exposed
    if known == [""] and len(events) == 1:
        raise UsageError("--event picks among several storms; to name this one, give footprint --event.")
    if unknown := [name for name in events if name not in known]:
        raise DataError(f"--event {listed(unknown)}: the storms are {listed(known, 25)}.")
    frame, storms = (each.filter(pl.col("storm").is_in(list(events))) for each in (exposed.frame, exposed.storms))
    return replace(exposed, frame=frame, storms=storms)


def _encoded(feature: Feature, exposed: ExposedPortfolio, is_priced: Rows) -> Column:
    """Encode a risk factor as the model knows it, refusing a new level or a blank."""
    values = exposed.frame[feature.name]
    column = Column.of(values)
    for is_bad, remedy in (
        (feature.is_unseen(column), f"the model knows {listed(feature.codes or (), 12)}"),
        (column.is_blank & (not feature.takes_blanks), f"fill it in, or give --assume {feature.name}=LEVEL"),
    ):
        if (bad := exposed.frame.select(ROW, feature.name).filter(is_bad & is_priced)).height:
            fault = "is blank" if bad[feature.name][0] is None else "{} is a new level"
            exposed.table.refuse(bad, f"{feature.name} {fault}; {remedy}", feature.name)
    return feature.finish(feature.encode(column))
