"""A portfolio under one or more storms: its rows, each with a gust and its risk factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from perilkit.arguments import plain_fields
from perilkit.book.event_weights import read_member_weights
from perilkit.book.events import OPEN_END, SCHEMA, event_column, read_events
from perilkit.book.places import code_key, same_kind_of_place
from perilkit.book.portfolio import Portfolio, read_portfolio
from perilkit.catalogues.intensities import intensity_column
from perilkit.catalogues.zones import key_column
from perilkit.errors import DataError, UsageError
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.measures import GUST, measured_column
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.wind.portfolio.amounts import amounts_of_rows
from perilkit.wind.portfolio.checks import warn_of_calm, warn_of_double_counts, warn_of_parts
from perilkit.wind.portfolio.risk_factors import DERIVED_FROM, read_factor
from perilkit.wind.recipe import ALL, MAJOR, MINOR

SCENARIO = ["storm", "member"]  # each "" where the data have none
_RESERVED = {
    *SCENARIO,
    "event_id",
    "row",
    "index",
    "cell",
    "place",
    "label",
    "lat",
    "lon",
    "policies",
    "claims",
    "cost",
}
_RESERVED |= {"gust", "gust_kmh", "wind", "family"}
_FAMILIES = {"major": MAJOR, "majeure": MAJOR, "majeur": MAJOR, "minor": MINOR, "mineure": MINOR, "mineur": MINOR}
FAMILY_QUANTILE = 0.95  # of a storm's gusts, by which Lopes (2015) tells major storms from minor ones


@plain_fields
@dataclass(frozen=True)
class WindData:
    """The tables of `fit_wind` and `predict_wind`. Each is a path or a frame.

    Attributes
    ----------
    exposure
        postcode, policies and the risk factors; optionally event_id, sum_insured, deductible and limit. It may hold
        the gusts itself, and may be a risks table with policy_id, valid_from and valid_to.
    footprints
        event_id, postcode, gust_kmh; optionally member, for a forecast.
    places
        postcode, with the factors and coordinates that belong to a place.
    events
        event_id; optionally start, end, peril, area, family, return_period.
    units
        The unit of the gusts, if their column's name does not say.
    in_force
        The day on which the policies are counted. By default, the start of each storm.
    """

    exposure: Data
    footprints: Data | None = None
    places: Data | None = None
    events: Data | None = None
    units: str | None = None  # of the gusts, if their column's name does not say
    in_force: date | None = None

    def table(self, name: str) -> Table | None:
        given = getattr(self, name)
        return None if given is None else as_table(given, f"the {name}")


@dataclass(frozen=True)
class ExposedPortfolio:
    """The exposure's rows under each storm, with what is known of the storms."""

    table: Table
    frame: pl.DataFrame  # row (its position in the table), ROW, storm, member, place, policies, gust, lat, lon, factors
    storms: pl.DataFrame  # a row a scenario: gust_p95, places, any member's weight, and what the events table says
    factors: list[str]
    own_factors: list[str]  # those that come with the exposure, and not with its place
    place_column: str | None
    places: Table | None
    events: pl.DataFrame  # all that are listed, with or without gusts, as book.events.SCHEMA
    is_of_its_time: bool = False  # whether each storm has the portfolio of its own day


def read_exposed(
    data: WindData,
    factors: Sequence[str],
    *,
    optional: bool = False,
    assume: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    as_of: date | None = None,
) -> ExposedPortfolio:
    """Put each row of the exposure under each storm, with its gust and its risk factors.

    With `optional`, a factor that no table has is passed over. Periods of cover after `as_of` are hidden.
    """
    table, footprints, places = as_table(data.exposure, "the exposure"), data.table("footprints"), data.table("places")
    if clash := _RESERVED.intersection(factors):
        raise UsageError(f"{listed(clash)} cannot be a feature; rename that column.")
    place = table.require("place") if footprints or places else _place_if_plain(table)
    frame = _keys(table, place).with_columns(policies=_policies(table)).with_row_index("row")
    portfolio = read_portfolio(table, as_of=None if data.in_force else as_of)
    warn_of_double_counts(table, frame)
    frame = frame.with_columns(amounts_of_rows(table, frame["policies"], factors))
    if footprints:
        gusts = _keys(footprints, same_kind_of_place(footprints, place)).with_columns(
            gust=intensity_column(footprints, GUST, data.units).read()
        )
    else:
        gusts = frame = frame.with_columns(gust=intensity_column(table, GUST, data.units).read())
    warn_of_calm(gusts, footprints or table)
    own, missing = [], list(factors)
    for source in filter(None, (table, places, footprints)):
        found = {name: series for name in missing if (series := read_factor(source, name)) is not None}
        missing = [name for name in missing if name not in found]
        if "lat" not in frame.columns and has_coordinates(source):
            lat, lon = read_coordinates(source)
            found |= {"lat": pl.Series(lat, nan_to_null=True), "lon": pl.Series(lon, nan_to_null=True)}
        if source is table:
            own, frame = [name for name in found if name in factors], frame.with_columns(**found)
        elif found:
            frame = _with_place_facts(frame, source, same_kind_of_place(source, place), found)
        elif source is places and not any(places.find(name) for name in by):
            raise UsageError(f"--places {source.name} has no factor or coordinate that is needed; drop it.")
    frame = frame.with_columns(pl.lit(None, pl.Float64).alias(name) for name in ("lat", "lon") if name not in frame)
    frame = _assumed(frame, table, assume or {}, factors, [] if optional else missing)
    listing = data.table("events")
    events = read_events(listing, needs_dates=False).select(SCHEMA.names()) if listing else pl.DataFrame(schema=SCHEMA)
    facts = storm_facts(listing, events)
    names = (frame if frame["storm"][0] else gusts)["storm"].unique(maintain_order=True)
    covered = _rows_in_force(portfolio, names, facts, data.in_force, as_of)
    is_of_its_time = bool(frame["storm"][0]) or (portfolio.is_dated and not data.in_force)
    if footprints:
        if measured_column(table, GUST):
            note(f"The gusts of {footprints.name} are used, and not those of {table.name}.")
        gusts = _one_gust_a_place(gusts, footprints)
        frame = _under_each_storm(frame, gusts, table, footprints, covered)
    else:
        if place or frame["lat"].is_not_null().any():
            gusts = frame.unique([*SCENARIO, "place", "lat", "lon", "gust"], maintain_order=True)
        if covered is not None:
            frame = frame.join(covered, on=["storm", "row"], how="semi", maintain_order="left")
    if frame.is_empty():
        raise DataError(f"no row of {table.name} is in force at any storm; give --in-force DATE, or check the dates.")
    storms = gusts.group_by(SCENARIO, maintain_order=True).agg(
        gust_p95=pl.col("gust").quantile(FAMILY_QUANTILE, "linear"), places=pl.col("gust").count()
    )
    storms = storms.join(frame.select(SCENARIO).unique(), on=SCENARIO, how="semi", maintain_order="left")
    if frame["gust"].null_count() == frame.height:
        raise DataError(f"no row of {table.name} has a gust; check the footprint, and that its places are the same.")
    unlisted = storms.join(facts, on="storm", how="anti", maintain_order="left")["storm"].unique(maintain_order=True)
    if data.events is not None and unlisted.len():
        warn(
            phrase(
                "The events do not list {storms}.",
                storms=listed(unlisted) or phrase("this storm, which has no event_id"),
            )
        )
    storms = storms.join(facts, on="storm", how="left", maintain_order="left")
    if weights := read_member_weights(footprints or table):
        storms = storms.join(weights[1].rename({"event": "storm"}), on=SCENARIO, how="left", maintain_order="left")
    return ExposedPortfolio(
        table,
        frame,
        storms,
        [name for name in factors if name in frame.columns],
        own,
        place,
        places,
        events,
        is_of_its_time,
    )


def _rows_in_force(
    portfolio: Portfolio, storms: pl.Series, facts: pl.DataFrame, stated: date | None, as_of: date | None
) -> pl.DataFrame | None:
    """Return the pairs of a `storm` and a `row` that is in force at it; None if the exposure has no dates."""
    listed_starts = dict(facts.select("storm", "start").iter_rows())
    if storms.to_list() == [""] and len(listed_starts) == 1:  # one storm with no name is the one that is listed
        listed_starts[""] = facts["start"][0]
    starts = {name: listed_starts.get(name) for name in storms}
    known = {name: start for name, start in starts.items() if not (as_of and start and start > as_of)}
    days = dict.fromkeys(starts, as_of) | portfolio.days_for(known, stated)
    if not portfolio.is_dated:
        return None
    rows = ((name, np.flatnonzero(portfolio.in_force(day)).astype(np.uint32)) for name, day in days.items())
    return pl.concat(pl.DataFrame({"row": each}).with_columns(storm=pl.lit(name)) for name, each in rows)


def keys_of(exposed: ExposedPortfolio, by: Sequence[str]) -> pl.DataFrame:
    """Return the columns to total by, from the exposure or from its places."""
    table, frame = exposed.table, exposed.frame
    keys = []
    for name in by:
        if name in exposed.factors and not table.find(name):
            keys.append(frame[name])
        elif not table.find(name) and (of_place := column_of_places(exposed, name)) is not None:
            keys.append(of_place)
        else:
            keys.append(key_column(table, name)[frame["row"]])
    return pl.DataFrame(keys)


def column_of_places(exposed: ExposedPortfolio, name: str) -> pl.Series | None:
    """Return, for each exposed row, what the table of places says of its place."""
    places = exposed.places
    if places is None or not (column := places.find(name)):
        return None
    values = places.read({"value": (column, Kind.TEXT)})["value"]
    place = same_kind_of_place(places, exposed.place_column)
    return _with_place_facts(exposed.frame.select("place"), places, place, {column: values})[column]


def _place_if_plain(table: Table) -> str | None:
    try:
        return table.find("place")
    except DataError:  # nothing is joined on it, so two candidates are no fault
        return None


def _keys(table: Table, place: str | None) -> pl.DataFrame:
    """Read each row's storm, member and place. `label` is the place as written."""
    columns = {"storm": event_column(table), "member": table.find("member"), "label": place}
    wanted = {name: (found, Kind.TEXT) for name, found in columns.items() if found}
    frame = table.read(wanted or {"first": (table.columns[0], Kind.TEXT)})
    for name in set(SCENARIO) & set(frame.columns):
        table.refuse(frame.filter(pl.col(name).is_null()), f"{columns[name]} is blank; fill it in")
    frame = frame.with_columns(pl.lit("").alias(name) for name in columns if name not in frame.columns)
    return frame.select(ROW, *columns, place=code_key(frame["label"]))


def _policies(table: Table) -> pl.Series | pl.Expr:
    if not table.find("policies") and table.find("policy_id"):
        note(f"{table.name} has no column policies, so each row counts as one.")
        warn_of_parts(table)
        return pl.lit(1.0)
    frame = table.read({"policies": (table.require("policies"), Kind.NUMBER)})
    table.refuse(frame.filter(pl.col("policies") < 0), "{} policies; give 0 or more", "policies")
    return frame["policies"]


def _with_place_facts(frame: pl.DataFrame, table: Table, place: str, facts: dict[str, pl.Series]) -> pl.DataFrame:
    """Join what `table` says of each place. Coordinates are averaged, and a factor must have one value."""
    rows = _keys(table, place).select(ROW, "label", "place", **facts).drop_nulls("place")
    factors = [name for name in facts if name not in ("lat", "lon")]
    distinct = rows.unique(["place", *factors], keep="first", maintain_order=True)
    again = distinct.filter(~pl.col("place").is_first_distinct())
    table.refuse(again, f"{place} {{}} comes again with another {' or '.join(factors)}; keep one row a place", "label")
    by_place = rows.group_by("place").agg(
        pl.col(name).first() if name in factors else pl.col(name).mean() for name in facts
    )
    return frame.join(by_place, on="place", how="left", maintain_order="left")


def _assumed(
    frame: pl.DataFrame, table: Table, assume: Mapping[str, str], factors: Sequence[str], missing: list[str]
) -> pl.DataFrame:
    """Fill in the factors that are missing or blank, as --assume says."""
    if lacking := [name for name in missing if name not in assume]:
        names = [f"{name} (or {DERIVED_FROM[name]})" if name in DERIVED_FROM else name for name in lacking]
        example = ",".join(f"{name}=LEVEL" for name in lacking)
        raise DataError(f"{table.name} has no {listed(names)}; add them, give --places, or give --assume {example}.")
    for name, level in assume.items():
        if name not in factors:
            raise UsageError(f"--assume {name}: the factors are {listed(factors) or 'none'}.")
        if name in frame.columns and not frame[name].has_nulls():
            raise UsageError(f"--assume {name}: every row has its own; drop it.")
        frame = frame.with_columns(pl.coalesce(*[name] * (name in frame.columns), pl.lit(level)).alias(name))
    return frame


def _one_gust_a_place(gusts: pl.DataFrame, table: Table) -> pl.DataFrame:
    gust = pl.col("gust")
    places = gusts.drop_nulls("place").group_by(*SCENARIO, "place", maintain_order=True)
    merged = places.agg(gust.mean(), pl.col("label").first(), differ=gust.max() > gust.min())
    if (several := merged.filter("differ")["label"].unique(maintain_order=True)).len():
        warn(
            phrase(
                "{name} has several gusts for {places}, averaged: {several}.",
                name=table.name,
                places=counted(several.len(), "place"),
                several=listed(several, 5),
            )
        )
    return merged.select(*SCENARIO, "place", "gust")


def _under_each_storm(
    frame: pl.DataFrame, gusts: pl.DataFrame, table: Table, footprints: Table, covered: pl.DataFrame | None
) -> pl.DataFrame:
    """Join the gusts to the rows, or to those that are `covered` at each storm.

    A portfolio without an event_id stands under every storm.
    """
    if frame["storm"][0] and not gusts["storm"][0]:
        if frame["storm"].n_unique() > 1:
            raise DataError(f"{table.name} has several events, and {footprints.name} has no event_id; add it.")
        raise DataError(f"{table.name} has an event_id and {footprints.name} has none; give footprint --event.")
    scenarios = gusts.select(SCENARIO).unique(maintain_order=True)
    shared = [name for name in SCENARIO if frame[name][0]]
    frame = frame.drop(name for name in SCENARIO if name not in shared)
    if shared:
        frame = frame.join(scenarios, on=shared, how="left", maintain_order="left_right")
        if covered is not None:
            frame = frame.join(covered, on=["storm", "row"], how="semi", maintain_order="left")
    elif covered is None:
        frame = scenarios.join(frame, how="cross", maintain_order="left_right")
    else:
        pairs = scenarios.join(covered, on="storm", maintain_order="left_right")
        frame = pairs.join(frame, on="row", maintain_order="left")
    frame = frame.with_columns(pl.col(SCENARIO).fill_null(""))
    return frame.join(gusts, on=[*SCENARIO, "place"], how="left", maintain_order="left")


def storm_facts(table: Table | None, events: pl.DataFrame) -> pl.DataFrame:
    """Return storm, start, end, return_period and the family that is `stated`; null where the table does not say.

    A storm with no end counts as known from its start, so that is its `end` here.
    """
    end = pl.when(pl.col("end") == OPEN_END).then("start").otherwise("end")
    facts = pl.DataFrame(schema={"storm": pl.String, "return_period": pl.Float64, "stated": pl.String})
    if table is not None:
        columns = {
            "storm": (event_column(table), Kind.TEXT),
            "return_period": (table.find("return_period"), Kind.NUMBER),
            "stated": (table.find("family"), Kind.TEXT),
        }
        rows = table.read({name: (found, kind) for name, (found, kind) in columns.items() if found})
        rows = pl.concat([facts, rows], how="diagonal").unique(facts.columns, keep="first", maintain_order=True)
        family = pl.col("stated").str.to_lowercase().replace_strict(_FAMILIES, default=None)
        again = rows.filter(~pl.col("storm").is_first_distinct())
        table.refuse(again, "event {} is listed again with another family or return period; correct it", "storm")
        unknown = rows.filter(pl.col("stated").is_not_null(), family.is_null())
        table.refuse(unknown, "event {} has a family that is not major, minor or blank; correct it", "storm")
        facts = rows.select("storm", "return_period", stated=family)
    return events.select(storm="event_id", start="start", end=end).join(facts, on="storm", maintain_order="left")


def with_families(storms: pl.DataFrame, threshold: float | None) -> pl.DataFrame:
    """Add each storm's family: major if the 95th percentile of its gusts passes the threshold, unless it is stated."""
    if threshold is None:
        return storms.with_columns(family=pl.lit(ALL))
    by_gust = pl.when(pl.col("gust_p95") > threshold).then(pl.lit(MAJOR)).otherwise(pl.lit(MINOR))
    return storms.with_columns(family=pl.coalesce("stated", by_gust))
