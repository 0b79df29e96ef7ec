"""The event loss table of a catalogue, from a wind model, one storm at a time."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Floats, Integers
from perilkit.book.event_weights import rate_columns
from perilkit.book.events import event_column, read_events
from perilkit.book.places import same_kind_of_place
from perilkit.catalogues.event_losses import (
    MOST_EXACT_WORK,
    StormLoss,
    event_loss_table,
    in_batches,
    one_footprint_an_event,
)
from perilkit.catalogues.footprints import Footprints, StormName, chosen_storms
from perilkit.catalogues.intensities import IntensityColumn, intensity_column
from perilkit.catalogues.rates import read_storm_rates
from perilkit.catalogues.zones import number_rows
from perilkit.geo.measures import GUST
from perilkit.messages import listed, note, phrase, warn
from perilkit.models.dataset import Column
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import number_groups
from perilkit.tables.reader import Table, as_table
from perilkit.wind.damage.parameters import Estimates
from perilkit.wind.damage.storm_totals import StormRows, sum_storm
from perilkit.wind.diagnostics.findings import warn_of_limits
from perilkit.wind.model import WindModel
from perilkit.wind.policy_effects import LOG_SIZE, SizeEffect
from perilkit.wind.portfolio.exposure import FAMILY_QUANTILE, WindData, keys_of, storm_facts, with_families
from perilkit.wind.prediction import read_scenarios
from perilkit.wind.recipe import MINOR
from perilkit.workers import Workers

_STAND_IN_KMH = 100.0
_TINY = 1e-100
_ASSUMES = (
    "claims are independent, but for the errors that the model shares over a place, a district and a whole storm, "
    "as in the range of the totals"
)


@dataclass(frozen=True)
class _Portfolio:
    """The rows to be priced. Their gusts and their family are each storm's to give."""

    rows: StormRows
    zone: Integers
    place: Integers  # the row's entry in a storm's gusts
    sum_insured: Floats | None

    def merged(self, pooled: SizeEffect | None = None) -> "_Portfolio":
        """Add up the rows that suffer alike in every storm.

        With the model's term in the sum insured as `pooled`, rows are added whatever their sums insured. They take
        the one that keeps their mean cost before terms:   size ** elasticity = the mean of their size ** elasticity
        """
        rows = self.rows
        traits = [column.values for name, column in rows.columns.items() if not (pooled and name == LOG_SIZE)]
        traits += [rows.terms.deductible, rows.terms.limit] if rows.terms else []
        codes = [np.unique(each, return_inverse=True)[1] for each in traits]
        cell, examples = number_groups([self.place, self.zone, *codes], len(self.place))

        def total(values: Floats) -> Floats:
            return np.bincount(cell, values).astype(float)

        cells = replace(rows.take(examples), policies=total(rows.policies))
        if pooled and pooled.elasticity:
            weights = np.maximum(rows.policies, _TINY)
            multiple = total(weights * np.exp(pooled.log_factor(rows.columns))) / total(weights)
            size = Column(np.log(pooled.reference) + np.log(multiple) / pooled.elasticity, None)
            cells = replace(cells, columns={**cells.columns, LOG_SIZE: size})
        insured = None if self.sum_insured is None else total(self.sum_insured)
        return _Portfolio(cells, self.zone[examples], self.place[examples], insured)


class _Storm(NamedTuple):
    portfolio: _Portfolio
    gusts: Floats  # by place; NaN where there is none
    family: str


class _Priced(NamedTuple):
    loss: StormLoss
    above_share: float  # of the loss, from gusts above those fitted
    unpriced_share: float  # of the policies


@plain_arguments
def wind_event_losses(
    model: WindModel,
    data: WindData,
    *,
    events: Sequence[str] = (),
    family: str | None = None,
    assume: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    past_deductible: float | None = None,
    workers: Workers | None = None,
) -> pl.DataFrame:
    """Turn a catalogue of storms with rates into an event loss table, for `simulate_storms`.

    Parameters
    ----------
    model, events, family, assume, past_deductible
        As for `predict_wind`.
    data
        The exposure and the catalogue's footprints. The events, or else the footprints, give each storm's rate.
        Every storm finds the portfolio of one day.
    by
        Columns of the exposure or of the places, whose values are the zones.
    workers
        Where the storms are priced. The result does not depend on it.

    Returns
    -------
    polars.DataFrame
        event_id, rate, mean, std_dev; exposure, if every row has a sum insured; and zone, with `by`.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.wind import WindData, fit_wind, wind_event_losses
    >>> past = {"event_id": ["A"] * 4 + ["B"] * 4, "gust_kmh": [90, 100, 110, 120] * 2, "policies": 10_000}
    >>> claims = pl.Series([12, 30, 70, 150, 15, 35, 90, 180])
    >>> model = fit_wind(WindData(pl.DataFrame(past).with_columns(claims=claims, cost=1400 * claims))).model
    >>> homes = pl.DataFrame({"postcode": ["01400"], "policies": [5000]})
    >>> storms = pl.DataFrame({"event_id": ["S1"], "rate": [0.02], "postcode": ["01400"], "gust_kmh": [115]})
    >>> wind_event_losses(model, WindData(homes, storms)).select("rate", pl.col("mean").round_sig_figs(2)).rows()
    [(0.02, 81000.0)]
    """
    exposure, given, listing = (
        as_table(data.exposure, "the exposure").keep_parsed(),
        data.table("footprints"),
        data.table("events"),
    )
    by = [name for name in dict.fromkeys(by) if name != "event_id"]
    catalogue = None
    # The events are kept from the exposure, so that their dates do not choose the policies in force.
    data = replace(data, exposure=exposure, footprints=given, events=None)
    if given and not event_column(exposure):
        place = same_kind_of_place(given, exposure.require("place"))
        column = intensity_column(given, GUST, data.units)
        catalogue = Footprints(given, place, column)
        data = replace(data, footprints=_stand_in(catalogue, place, column), units=None)
    exposed, scenarios, storms = read_scenarios(
        model, data, () if catalogue else events, family, assume, by, past_deductible
    )
    zone, zones = number_rows(keys_of(exposed, by), exposed.frame.height)
    insured = _sums_insured(exposed.frame)
    portfolios = {
        StormName(each.event, each.member): _Portfolio(
            each.storm,
            zone[each.priced],
            np.arange(len(each.priced)),
            None if insured is None else insured[each.priced],
        )
        for members in scenarios.values()
        for each in members
    }
    names = chosen_storms(catalogue.names, events) if catalogue else list(portfolios)
    rates = read_storm_rates(one_footprint_an_event(names), given or exposure, listing, are_all=not events)
    if catalogue:
        [[scenario]], [portfolio] = scenarios.values(), portfolios.values()
        shared = replace(portfolio, place=catalogue.positions(exposed.frame["place"][scenario.priced])).merged()
        if (size := model.core.laws.severity.size) and len(shared.place) * len(names) > MOST_EXACT_WORK:
            note("For speed, the like policies of a place share one sum insured; --event prices one storm exactly.")
            shared = shared.merged(size)
        storms = _strengths(catalogue, names)
        under = ((shared, each.intensity[0]) for each in catalogue.each(names))
    else:
        under = ((each, each.rows.gust) for each in portfolios.values())
    storms = _with_families(rates.select(storm="event_id"), storms, listing, family, model)
    each_storm = (_Storm(*each, own or MINOR) for each, own in zip(under, storms["family"], strict=True))
    priced = in_batches(functools.partial(_price, model.core, max(zones.height, 1)), each_storm, len(names), workers)
    return event_loss_table(rates, _watched(priced, model, storms), zones, _ASSUMES)


def _stand_in(catalogue: Footprints, place: str, gusts: IntensityColumn) -> Table:
    """Return one storm that covers the catalogue's places, with whatever else the catalogue says of each.

    Under it the exposure is read, checked and given its risk factors once, for all the storms.
    """
    table = catalogue.table
    unwanted = (place, gusts.name, event_column(table), table.find("member"), *rate_columns(table))
    if not (others := [name for name in table.columns if name not in unwanted]):
        return as_table(pl.DataFrame({place: catalogue.places, GUST.column: _STAND_IN_KMH}), table.name)

    def distinct(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.unique(place, keep="first", maintain_order=True)

    rows = distinct(pl.concat(table.map_batches({name: (name, Kind.TEXT) for name in (place, *others)}, distinct)))
    roles = {role: name for role, name in table.options.columns.items() if name in rows.columns and table.find(role)}
    return table.subset(rows.select(pl.exclude(ROW), pl.lit(_STAND_IN_KMH).alias(GUST.column), ROW)).with_roles(roles)


def _sums_insured(frame: pl.DataFrame) -> Floats | None:
    if LOG_SIZE in frame.columns and not frame.filter(pl.col("policies") > 0)[LOG_SIZE].has_nulls():
        return (frame[LOG_SIZE].exp() * frame["policies"]).round(2).fill_null(0).to_numpy()
    note("The table has no exposure, which needs a sum_insured on every row, so a simulated loss has no upper bound.")
    return None


def _strengths(catalogue: Footprints, names: Sequence[StormName]) -> pl.DataFrame:
    """Return each storm's gust_p95, by which its family is chosen, and its number of places."""
    known = (each.intensity[np.isfinite(each.intensity)] for each in catalogue.each(names))
    rows = [
        (name.event, float(np.quantile(gusts, FAMILY_QUANTILE)) if gusts.size else None, gusts.size)
        for name, gusts in zip(names, known, strict=True)
    ]
    return pl.DataFrame(rows, {"storm": pl.String, "gust_p95": pl.Float64, "places": pl.Int64}, orient="row")


def _with_families(
    names: pl.DataFrame, strengths: pl.DataFrame, listing: Table | None, family: str | None, model: WindModel
) -> pl.DataFrame:
    storms = names.join(strengths.select("storm", "gust_p95", "places"), "storm", maintain_order="left")
    if listing is None or family:
        return with_families(storms.with_columns(stated=pl.lit(family, pl.String)), model.threshold)
    facts = storm_facts(listing, read_events(listing, needs_dates=False)).select("storm", "stated")
    return with_families(storms.join(facts, "storm", "left", maintain_order="left"), model.threshold)


def _price(core: Estimates, zones: int, storm: _Storm) -> _Priced:
    portfolio = storm.portfolio
    gust = storm.gusts[portfolio.place]
    known = np.flatnonzero(~np.isnan(gust))
    rows, zone = replace(portfolio.rows, family=storm.family, gust=gust).take(known), portfolio.zone[known]
    paid = rows.paid(core)
    sums = sum_storm(core, rows, zone, zones, paid)
    whole = sums if zones == 1 else sum_storm(core, rows, np.zeros(len(zone), int), 1, paid)
    cost, total = sums.cost_distribution, whole.cost_distribution
    insured = (
        None if portfolio.sum_insured is None else np.bincount(zone, portfolio.sum_insured[known], zones).astype(float)
    )
    return _Priced(
        StormLoss(cost.mean, cost.variance, total.variance[0], insured),
        whole.above[0] / (total.mean[0] or 1),
        portfolio.rows.policies[np.isnan(gust)].sum() / (portfolio.rows.policies.sum() or 1),
    )


def _watched(priced: Iterator[_Priced], model: WindModel, storms: pl.DataFrame) -> Iterator[StormLoss]:
    """Pass the losses on, and then warn of what they rest on."""
    shares = []
    for each in priced:
        shares.append((float(each.above_share), float(each.unpriced_share)))
        yield each.loss
    totals = pl.DataFrame(shares, ["above_share", "unpriced_share"], orient="row")
    totals = totals.with_columns(event_id=storms["storm"], other_family=None)
    warn_of_limits(model, totals, storms)
    if (partial := totals.filter(pl.col("unpriced_share") > 0)).height:
        warn(
            phrase(
                "{storms}: up to {share:.1%} of the policies have no gust, and no loss. That is right if the "
                "footprints list only the places that were hit; otherwise complete them.",
                storms=listed(partial["event_id"], 5),
                share=partial["unpriced_share"].max(),
            )
        )
