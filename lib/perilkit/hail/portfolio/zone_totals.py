"""The insurer's side of the modelling table: exposure and losses by event and zone, with every amount accounted for."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.book.times import moment
from perilkit.errors import DataError
from perilkit.hail.columns import distinct_list
from perilkit.hail.grids.cells import Cells
from perilkit.hail.grids.storms import Storms
from perilkit.hail.loss_classes import CUTS, loss_class
from perilkit.hail.portfolio.claims import ZoneLosses, development_factors, read_claims
from perilkit.hail.portfolio.exposure import ZoneExposure, read_exposure
from perilkit.hail.portfolio.inputs import HailInputs
from perilkit.hail.portfolio.loading import RowLoader, read_lines
from perilkit.hail.portfolio.places import Locator, read_postcodes
from perilkit.messages import counted, listed, muted, note, phrase, warn
from perilkit.models.preparation.indexing import as_if_factors
from perilkit.tables.database import open_database
from perilkit.tables.reader import Table

_DETECTED_LAG_DAYS = 2  # loss dates trail the weather, and a detected window is tight


@dataclass(frozen=True)
class Portfolio:
    """The exposure and the losses by zone, for one line of business or for all."""

    exposure: ZoneExposure | None
    claims: ZoneLosses | None
    line: str | None

    @property
    def accounts(self) -> list[pl.DataFrame]:
        return [each.account for each in (self.exposure, self.claims) if each]


def read_portfolio(inputs: HailInputs, cells: Cells, storms: Storms) -> Portfolio:
    """Read whichever of the exposure and the claims are given."""
    postcodes, sites, reader = inputs.table("postcodes"), inputs.table("exposure"), inputs._reader
    claims = reader and reader.claims
    if inputs.insee_first and not any(table and table.find("entity") for table in (sites, claims)):
        raise DataError("--insee-first needs a column entity in the claims or the exposure; add it.")
    locator = Locator(cells, read_postcodes(postcodes, cells) if postcodes else None, inputs.insee_first)
    lines = read_lines(inputs.line, inputs.table("line_map"))
    lag = (0 if inputs.has("events") else _DETECTED_LAG_DAYS) if inputs.claim_lag is None else inputs.claim_lag
    with open_database() as database:
        loader = RowLoader(database, locator, lines)
        return Portfolio(
            read_exposure(sites, loader, inputs, [storms.windows[event] for event in storms.hits]) if sites else None,
            read_claims(reader, loader, storms, inputs.match, lag) if reader else None,
            lines.wanted,
        )


def with_portfolio(table: pl.DataFrame, portfolio: Portfolio, inputs: HailInputs, storms: Storms) -> pl.DataFrame:
    """Join the portfolio to a table of events and zones.

    Exposure or claims in a zone without cells get a row, whose features are blank.
    """
    covered = table["zone"].unique().implode()
    if exposure := portfolio.exposure:
        if taken := set(exposure.zones.columns[2:]) & {*table.columns, "loss", "claims", "settings", "event_id"}:
            raise DataError(f"--carry {min(taken)}: the table has a column of that name already; rename yours.")
        snapshots = [(event, exposure.snapshot(storms.windows[event])) for event in storms.hits]
        insured = pl.DataFrame(snapshots, ["event", "snapshot"], orient="row").join(exposure.zones, on="snapshot")
        if index := inputs.table("exposure_index"):
            if exposure.days and not inputs.in_force:
                warn(
                    phrase(
                        "{name} has periods of cover, so --exposure-index may count its growth twice; drop it, or "
                        "give --in-force.",
                        name=exposure.name,
                    )
                )
            insured = insured.with_columns(pl.col("exposure") / _to_latest(index, inputs, storms, list(storms.hits)))
        _check_overlap(exposure.name, insured, covered)
        table = table.join(insured.drop("snapshot"), ["event", "zone"], "full", coalesce=True)
        table = table.with_columns(pl.col("exposure").fill_null(0))
    if portfolio.claims:
        _check_overlap("the claims", portfolio.claims.losses, covered)
        table = _with_losses(table, portfolio.claims, inputs, storms)
    if (bare := table.filter(~pl.col("zone").is_in(covered))).height:
        warn(
            phrase(
                "Zone {zones} has exposure or claims but no cell of the grid, so its features are blank.",
                zones=distinct_list(bare["zone"]),
            )
        )
    return table.sort("event", "zone")


def _check_overlap(name: str, rows: pl.DataFrame, covered: pl.Series) -> None:
    if rows.height and not rows["zone"].is_in(covered).any():
        raise DataError(
            f"the zones of {name} ({listed(rows['zone'].unique().sort(), 3)}) are none of the grid's "
            f"({listed(covered[0].sort(), 3)}); use the same codes in both."
        )


def _by_event(values: dict[int, float], default: float | None) -> pl.Expr:
    return pl.col("event").replace_strict(values, default=default, return_dtype=pl.Float64)


def _to_latest(index: Table, inputs: HailInputs, storms: Storms, events: list[int]) -> pl.Expr:
    """Return each event's factor from its own date to the index's last period."""
    days = pl.Series([moment(storms.windows[event].start).date() for event in events], dtype=pl.Date)
    with muted():
        factors, reference = as_if_factors(index, days, None, inputs.as_of)
    note(f"{index.name}: its base is the period from {reference}.")
    return _by_event(dict(zip(events, factors.tolist(), strict=True)), 1)


def _with_losses(table: pl.DataFrame, claims: ZoneLosses, inputs: HailInputs, storms: Storms) -> pl.DataFrame:
    """Add the claims and the losses, developed and restated, with the columns that follow from them."""
    windows, loss = storms.windows, pl.col("loss")
    by_event = claims.losses.sort("event", "zone").partition_by("event", as_dict=True)
    totals = {key[0]: float(part["loss"].sum()) for key, part in by_event.items()}
    if silent := [windows[event].event_id for event in storms.hits if event not in totals]:
        warn(
            phrase(
                "No claim belongs to event {events}, so its loss is blank, not 0; a claim of 0 says it had none.",
                events=listed(silent),
            )
        )
    has_claims = pl.col("event").is_in(list(totals))
    table = table.join(claims.losses, ["event", "zone"], "full", coalesce=True)
    table = table.with_columns(pl.when(has_claims).then(pl.col("claims", "loss").fill_null(0)))
    developed = {}
    if totals and (develop := inputs.table("develop")):
        developed = development_factors(develop, windows, totals)
        table = table.with_columns(loss * _by_event(developed, 1))
    if totals and (index := inputs.table("index")):
        table = table.with_columns(loss * _to_latest(index, inputs, storms, list(totals)))
    if "exposure" in table.columns:
        table = table.with_columns(pl.col("exposure").fill_null(0))
        table = table.with_columns(damage_rate=pl.when(pl.col("exposure") > 0).then(loss / pl.col("exposure")))
        if (bare := table.filter(loss != 0, exposure=0)).height:
            warn(
                phrase(
                    "Zone {zones} has no exposure but {claims} worth {total:,.0f}; no model can learn from those rows.",
                    zones=distinct_list(bare["zone"]),
                    claims=counted(int(bare["claims"].sum()), "claim"),
                    total=bare["loss"].sum(),
                )
            )
    classes = loss_class(np.nan_to_num(table["loss"].to_numpy()), inputs.class_cuts or CUTS)
    table = table.with_columns(loss_class=pl.when(has_claims).then(pl.Series(classes)))
    if inputs.retention:
        table = table.with_columns(event_class=pl.when(has_claims).then(loss.sum().over("event") > inputs.retention))
    ages = {
        event: float((day - moment(windows[event].start).date()).days)
        for event, day in claims.known_on.items()
        if event in totals and event not in developed
    }
    table = table.with_columns(age_days=_by_event(ages, None)) if claims.known_on else table
    return table.with_columns(pl.col("^(event_class|age_days)$").cast(pl.Int64))
