"""Insured sites or totals, reduced to what each zone has at stake and where."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from perilkit.book.insured_amounts import (
    added_parts,
    say_parts_added,
    sum_insured_columns,
    term_columns,
    warn_of_other_values,
)
from perilkit.book.portfolio import Portfolio, read_portfolio
from perilkit.book.times import moment
from perilkit.book.vocabulary import unit_of
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.hail.columns import find, positions, require
from perilkit.hail.grids.statistics import ValueShares
from perilkit.hail.grids.windows import Window
from perilkit.hail.portfolio.inputs import HailInputs
from perilkit.hail.portfolio.loading import KEPT, NO_ZONE, OTHER_LINE, ROW_SQL, RowLoader
from perilkit.messages import listed, note, phrase, warn
from perilkit.tables.database import Database, identifier, literal
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

_AMOUNTS = ("exposure", "exposition", "tiv", "total insured value", "capitaux", "versicherungssumme", "value", "valeur")
_HOUSE = re.compile(r"house|maison|detached|villa|pavillon|bungalow|single.family|individuel")
_ALWAYS = ""
_NOT_IN_FORCE, _NO_SUM = phrase("not in force"), phrase("with no sum insured")


@dataclass(frozen=True)
class ZoneExposure:
    """The sums insured by zone and by cell.

    `snapshot` is an event, a year, or blank where one portfolio serves for all. With periods of cover, a day
    follows it.
    """

    name: str
    dated_by: str | None
    zones: pl.DataFrame  # snapshot, zone, exposure, and the covariates
    located: pl.DataFrame  # snapshot, zone, cell, amount
    account: pl.DataFrame
    snapshots: pl.Series  # the events or the years in the file
    days: Mapping[str, date | None] = field(default_factory=dict)  # by event, if there are periods of cover

    @property
    def is_located(self) -> bool:
        """Whether most of the value has a cell of its own."""
        return self.located["amount"].sum() > self.zones["exposure"].sum() / 2

    def snapshot(self, window: Window) -> str:
        """Return the snapshot of the portfolio that was in force for an event."""
        return self._file_snapshot(window) + (f" on {self.days[window.event_id]}" if self.days else "")

    def _file_snapshot(self, window: Window) -> str:
        """Return the event or the year under which the file lists an event's portfolio."""
        known = self.snapshots
        if self.dated_by is None or (self.dated_by == "year" and known.len() == 1):
            return str(known[0])
        wanted = window.event_id if self.dated_by == "event_id" else str(moment(window.start).year)
        if (place := positions(pl.Series([wanted]), known)[0]) is None:
            raise DataError(f"{self.name} has no row with {self.dated_by} {wanted}; add that portfolio.")
        return str(known[place])

    def value_shares(self, snapshot: str, zones: pl.Series, otherwise: ValueShares) -> ValueShares:
        """Share each zone's value among cells: what has a cell stays there, and the rest goes as `otherwise`."""

        def part(frame: pl.DataFrame) -> pl.DataFrame:
            frame = frame.filter(snapshot=snapshot)
            return frame.with_columns(zone=positions(frame["zone"], zones)).drop_nulls("zone")

        totals, located = part(self.zones), part(self.located.filter(pl.col("amount") > 0))
        whole = np.bincount(totals["zone"].to_numpy(), totals["exposure"].to_numpy(), len(zones))
        zone = located["zone"].to_numpy()
        share = located["amount"].to_numpy() / whole[zone]
        rest = (1 - np.bincount(zone, share, len(zones))).round(12).clip(0)
        return ValueShares(
            np.concatenate([zone, otherwise.zone]),
            np.concatenate([located["cell"].to_numpy(), otherwise.cell]),
            np.concatenate([share, otherwise.share * rest[otherwise.zone]]),
        )


def read_exposure(table: Table, loader: RowLoader, inputs: HailInputs, windows: Sequence[Window]) -> ZoneExposure:
    """Place the exposure's rows, and add up those in force. The columns to `carry` are averaged, weighted by value."""
    wanted, amount = _amount(table)
    sums = [name for name, kind in wanted.values() if kind is Kind.NUMBER]
    dating = {"event_id": table.find("event_id"), "year": column_named(table, "year", "annee", "exercice")}
    dated_by = next((role for role, name in dating.items() if name), None)
    if dated_by:
        wanted["snapshot"] = (dating[dated_by] or "", Kind.TEXT)
    means = {name: table.require(name, "--carry") for name in inputs.carry}
    if table.find("house_share"):
        means["house_share"] = table.require("house_share")
    elif table.find("building_type"):
        wanted["building"] = (table.require("building_type"), Kind.TEXT)
    wanted |= {f"mean{index}": (name, Kind.NUMBER) for index, name in enumerate(means.values())}

    if terms := [name for name in term_columns(table) if name not in means.values()]:
        warn(
            phrase(
                "{name}: {columns} not used, as the exposure is summed by zone and a hail model keeps the "
                "terms of its past claims; to price other terms, restate those claims.",
                name=table.name,
                columns=listed(terms),
            )
        )
    values = [name for role in ("net_value", "site_value") for name in table.columns if table.plays(name, role)]
    warn_of_other_values(table, sums, used=[*means.values(), *values])
    within = [dating["year"]] if dating["year"] and dated_by == "year" else []
    portfolio = read_portfolio(table, within=within, as_of=None if inputs.in_force else inputs.as_of)
    days = portfolio.days_for({window.event_id: moment(window.start).date() for window in windows}, inputs.in_force)

    def prepare(batch: pl.DataFrame) -> pl.DataFrame:
        if "value" not in wanted:
            batch = batch.with_columns(value=added_parts(table, batch, sums))
        for name in {"value", "site_value"} & set(wanted):
            table.refuse(batch.filter(pl.col(name) < 0), "the sum insured {} is negative; correct it", name)
        if "building" in wanted:
            kinds = {kind: float(bool(_HOUSE.search(plain(kind)))) for kind in batch["building"].drop_nulls().unique()}
            batch = batch.with_columns(pl.col("building").replace_strict(kinds, default=None, return_dtype=pl.Float64))
        if dated_by:
            table.refuse(batch.filter(pl.col("snapshot").is_null()), f"{dated_by} is blank; fill it")
        return batch if dated_by else batch.with_columns(snapshot=pl.lit(_ALWAYS))

    loader.stage("sites", table, wanted, prepare)
    database = loader.database
    _store_in_force(database, portfolio, set(days.values()), amount)
    account = loader.account("exposure", table, quiet=(_NOT_IN_FORCE,))
    zones, located = _sums(database, list(means), has_buildings="building" in wanted)
    if not zones["exposure"].sum():
        if _NOT_IN_FORCE in account["outcome"] and KEPT not in account["outcome"]:
            raise DataError(
                f"no row of {table.name} is in force at any event; give --in-force DATE, or check the dates."
            )
        raise DataError(f"{table.name} has no sum insured above 0; check its column {listed(sums)}.")
    if "building" in wanted and not zones["house_share"].sum():
        warn(
            phrase(
                "{name}: no {column} reads as a house (house, maison...), so house_share is 0.",
                name=table.name,
                column=wanted["building"][0],
            )
        )
    if not portfolio.is_dated:
        return ZoneExposure(table.name, dated_by, zones, located, account, zones["snapshot"].unique().sort())
    snapshots = database.fetch("SELECT DISTINCT snapshot FROM sites ORDER BY ALL")["snapshot"]
    parts = []
    for day in sorted(filter(None, set(days.values()))):
        if len(set(days.values())) > 1:
            _store_in_force(database, portfolio, {day}, amount)
            zones, located = _sums(database, list(means), has_buildings="building" in wanted)
        parts.append([each.with_columns(pl.col("snapshot") + f" on {day}") for each in (zones, located)])
    zones, located = (pl.concat(each) for each in zip(*parts, strict=True))
    return ZoneExposure(table.name, dated_by, zones, located, account, snapshots, days)


def _store_in_force(database: Database, portfolio: Portfolio, days: set[date | None], amount: str) -> None:
    """Store the staged sites as `exposure`, with the amount and the outcome of each. Those in force on a day count."""
    rows = "SELECT *, true AS is_in_force, 0 AS period FROM sites"
    if portfolio.is_dated:
        flags = functools.reduce(np.logical_or, map(portfolio.in_force, days))
        # On one day a contract's sites go together; over several, its renewals must not pass for further sites.
        period = portfolio.first * (len(days) > 1)
        database.hold("cover", portfolio.file_rows.to_frame().with_columns(is_in_force=flags, period=period))
        rows = f"SELECT * FROM sites JOIN cover USING ({ROW_SQL})"
    database.store(
        "exposure",
        f"""SELECT *, CASE WHEN is_other_line THEN {literal(OTHER_LINE)}
            WHEN NOT is_in_force THEN {literal(_NOT_IN_FORCE)} WHEN amount IS NULL THEN {literal(_NO_SUM)}
            WHEN zone IS NULL THEN {literal(NO_ZONE)} ELSE {literal(KEPT)} END AS outcome
        FROM (SELECT *, {amount} AS amount FROM ({rows}))""",
    )


def _sums(database: Database, means: Sequence[str], *, has_buildings: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add up the stored exposure by zone, and by cell where it has one."""
    # Decimal sums do not depend on the order in which threads meet the rows.
    total = "sum(({})::DECIMAL(38, 6))::DOUBLE".format
    covariates = [
        f"{total(f'mean{index} * amount')} / nullif({total(f'amount * (mean{index} IS NOT NULL)::INT')}, 0) "
        f"AS {identifier(name)}"
        for index, name in enumerate(means)
    ] + ["avg(building) AS house_share"] * has_buildings
    kept = f"FROM exposure WHERE outcome = {literal(KEPT)}"
    selected = ", ".join([f"{total('amount')} AS exposure", *covariates])
    zones = database.fetch(f"SELECT snapshot, zone, {selected} {kept} GROUP BY snapshot, zone ORDER BY ALL")
    located = database.fetch(
        f"SELECT snapshot, zone, cell, {total('amount')} AS amount {kept} AND cell IS NOT NULL "
        "GROUP BY snapshot, zone, cell ORDER BY ALL"
    )
    return zones, located


def _amount(table: Table) -> tuple[dict[str, tuple[str, Kind]], str]:
    """Return the columns to read, and a site's amount in SQL."""
    sums = sum_insured_columns(table)
    is_named = "sum_insured" in table.options.columns and (
        table.find("sum_insured") or "sum_insured" in table.roles_used
    )
    net, own = (None, None) if is_named else (table.find("net_value"), table.find("site_value"))
    contract = find(table, "policy_id", "contract", "contract id") if net and own else None
    if net and own and contract:
        note(f"{table.name}: a site counts for its {net}, or for its {own} where the contract has several.")
        wanted = {"value": (net, Kind.NUMBER), "site_value": (own, Kind.NUMBER), "contract": (contract, Kind.TEXT)}
        is_shared = "contract IS NOT NULL AND count(*) OVER (PARTITION BY snapshot, contract, is_in_force, period) > 1"
        return wanted, f"CASE WHEN {is_shared} THEN coalesce(site_value, value) ELSE coalesce(value, site_value) END"
    is_whole = net or own or find(table, "sum_insured", *_AMOUNTS)
    if (is_named and len(sums) > 1) or (sums and not is_whole):
        say_parts_added(table, sums)
        return {f"part {at}": (name, Kind.NUMBER) for at, name in enumerate(sums)}, "value"
    column = net or own or require(table, "sum_insured", *_AMOUNTS)
    # Stored models were fitted on the numbers as written.
    if (scale := unit_of(column).scale) != 1:
        warn(
            phrase(
                "{name}: {column} is taken as written, and not multiplied by {scale:,.0f}; give the same unit to fit "
                "and to predict.",
                name=table.name,
                column=column,
                scale=scale,
            )
        )
    return {"value": (column, Kind.NUMBER)}, "value"
