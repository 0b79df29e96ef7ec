"""What a close takes from outside the triangles: premiums, events' projections and claim-by-claim reserves.

Each adds columns to a position: premium (for the whole origin period), event_ultimate and recovery, claim_reserve.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl

from perilkit.book.units import factor_to_losses, with_units
from perilkit.book.vocabulary import unit_of, without_unit
from perilkit.errors import DataError
from perilkit.messages import listed, note, phrase, warn
from perilkit.reserving.closing.position import EVENT, IS_EVENT, MEASURES, Footing
from perilkit.reserving.methods.premium_tables import PremiumSource
from perilkit.reserving.triangles.measures import INCURRED, PAID
from perilkit.reserving.triangles.stack import TriangleStack
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

ESTIMATES = ("premium", "event_ultimate", "recovery", "claim_reserve")
_AGREEMENT = 0.001  # two readings of the same claims may differ by this share, or by one unit of money


def _disagree(ours: pl.Expr, theirs: pl.Expr) -> pl.Expr:
    return (ours - theirs).abs() > (_AGREEMENT * theirs.abs()).clip(1)


def _with_its_unit(table: Table, name: str) -> str:
    """Return the heading that is this name with a unit, as "ultimate (k€)" is, or else the name."""
    headings = (each for each in with_units(table.columns) if name_key(without_unit(each)) == name_key(name))
    return name if table.find(name) else next(headings, name)


def _unit_factor(footing: Footing, table: Table, headings: list[str], ours: float, theirs: float) -> float:
    """Return what brings a table's amounts to the triangles' unit. `ours` and `theirs` are the same claims to date."""
    if len({unit_of(heading).scale for heading in headings}) > 1:
        raise DataError(f"{table.name}: {listed(headings)} are in different units; head them alike.")
    return factor_to_losses(table.name, headings[0], footing.cells.unit_headings, ours / theirs if theirs else 0)


def with_premiums(
    footing: Footing, rows: pl.DataFrame, stack: TriangleStack, source: PremiumSource, year_end: int
) -> pl.DataFrame:
    premiums, _ = source.read(stack, footing.cells.names, year_end)
    latest = stack.at_latest(premiums)[stack.has_origin]
    by_origin = (
        stack.origins.with_columns(premium=pl.Series(np.where(latest > 0, latest, np.nan), nan_to_null=True))
        .join(stack.segments.with_row_index("s"), on="s")
        .group_by(*footing.keys, "start")
        .agg(pl.max("premium"), pl.lit(None, pl.String).alias(EVENT))
    )
    return rows.join(by_origin, on=footing.row_keys, how="left", nulls_equal=True, maintain_order="left")


def with_events(footing: Footing, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Share each event's projected ultimate among its segments and origins, in proportion to their amounts to date."""
    measure = INCURRED if INCURRED in footing.cells.measures else PAID
    events, headings = _read_projections(table, measure)
    amount = pl.col(measure)
    held = rows.filter(IS_EVENT).group_by(EVENT).agg(held=amount.sum())
    events = events.join(held, on=EVENT, how="left", maintain_order="left")
    factor = _unit_factor(footing, table, headings, *events.select(pl.sum("held", "to_date")).row(0))
    events = events.with_columns(pl.col("projected", "to_date", "recovery") * factor)
    if (apart := events.filter(_disagree(pl.col("held").fill_null(0), pl.col("to_date")))).height:
        event = apart.row(0, named=True)
        table.refuse(
            apart,
            f"event {event[EVENT]} has {event['to_date']:,.0f} {measure} here and {event['held'] or 0:,.0f} set apart "
            "in the triangles, so claims would count twice or not at all; run triangle --events-apart and "
            "event-project on the same claims, events and --as-of",
        )
    if (unseen := events.filter(pl.col("held").is_null(), pl.col("projected") != 0)).height:
        rows = footing.in_order(pl.concat([rows, _without_claims(footing, table, unseen)], how="diagonal_relaxed"))
    size = amount.abs()
    share = (size / size.sum().over(EVENT)).fill_nan(1 / pl.len().over(EVENT))
    return (
        rows.join(events.select(EVENT, "projected", "recovery"), on=EVENT, how="left", maintain_order="left")
        .with_columns(
            event_ultimate=amount + share * (pl.col("projected") - amount.sum().over(EVENT)),
            recovery=share * pl.col("recovery"),
        )
        .drop("projected")
    )


def _read_projections(table: Table, measure: str) -> tuple[pl.DataFrame, list[str]]:
    """Return the projections as written, and the headings of their amounts."""
    needed = {"projected": "ultimate", "to_date": measure}
    numbers = {alias: table.require(_with_its_unit(table, name)) for alias, name in needed.items()}
    numbers |= {
        alias: found
        for alias, name in (("day", "day"), ("recovery", "expected_recovery"))
        if (found := table.find(_with_its_unit(table, name)))
    }
    if "recovery" not in numbers:
        note(f"{table.name} has no expected_recovery, so its events are booked gross of their reinsurance.")
    events = table.read({EVENT: (table.require(EVENT), Kind.TEXT)} | {a: (c, Kind.NUMBER) for a, c in numbers.items()})
    events = events.with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in ("day", "recovery") if name not in numbers
    )
    table.refuse(events.filter(pl.col(EVENT).is_null()), "event_id is blank; fill it in or remove the row")
    table.refuse(
        events.filter(~pl.col(EVENT).is_first_distinct()), "event {} appears again; project it by one --method", EVENT
    )
    table.refuse(events.filter(pl.col("projected").is_null()), "event {} has no ultimate; fill one in", EVENT)
    return events.with_columns(pl.col("to_date").fill_null(0)), [numbers[each] for each in numbers if each != "day"]


def _without_claims(footing: Footing, table: Table, events: pl.DataFrame) -> pl.DataFrame:
    """Give a row, in no segment, to each event that has no amount yet. Its day says which origin it belongs to."""
    origins = footing.cells.frame.group_by("start").agg(pl.first("origin", "end"), pl.max("age"))
    parts = []
    for event in events.iter_rows(named=True):
        tick = footing.tick(_start_of(footing.as_of, event["day"]))
        origin = origins.filter(pl.col("start") <= tick, pl.col("end") >= tick)
        if origin.is_empty():
            raise DataError(f"{table.place(event[ROW])}: event {event[EVENT]} falls in no origin; remove its row.")
        parts.append(origin.with_columns(pl.lit(event[EVENT]).alias(EVENT)))
    zeros = {name: pl.lit(0.0 if name in footing.cells.measures else None, pl.Float64) for name in MEASURES}
    return footing.aged(pl.concat(parts).with_columns(**zeros), footing.as_of)


def _start_of(as_of: date, day: float | None) -> date:
    return as_of - timedelta(int(day or 0))


def warn_of_unprojected(rows: pl.DataFrame) -> None:
    if (events := rows.filter(IS_EVENT, pl.col("event_ultimate").is_null())[EVENT].unique(maintain_order=True)).len():
        warn(
            phrase(
                "Event {events}: booked as it stands, with nothing to come; give its projection with --events.",
                events=listed(events, 4),
            )
        )


def with_claim_reserves(footing: Footing, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Add the reserves of `predict --show origins`, having checked that they are of the same claims."""
    labels = {key: table.require(name) for name, key in footing.keys_by_name.items()} | {
        "origin": table.require("origin")
    }
    wanted = {alias: (column, Kind.TEXT) for alias, column in labels.items()}
    headings = [table.require(_with_its_unit(table, name)) for name in ("reserve", PAID)]
    wanted |= {"claim_reserve": (headings[0], Kind.NUMBER), "its_paid": (headings[1], Kind.NUMBER)}
    reserves, on = table.read(wanted), list(labels)
    table.refuse(
        reserves.filter(~pl.struct(on).is_first_distinct()),
        "origin {} appears again; give one row a segment and origin",
        "origin",
    )
    compared = reserves.join(rows.filter(~IS_EVENT), on=on, how="left", nulls_equal=True, maintain_order="left")
    factor = _unit_factor(footing, table, headings, *compared.select(pl.sum(PAID, "its_paid")).row(0))
    table.refuse(
        compared.filter(_disagree(pl.col(PAID).fill_null(0), pl.col("its_paid") * factor)),
        "origin {} has another amount paid than in the triangles; predict the same claims, at the same date",
        "origin",
    )
    reserves = reserves.select(*on, pl.col("claim_reserve") * factor, pl.lit(None, pl.String).alias(EVENT))
    return rows.join(reserves, on=[*on, EVENT], how="left", nulls_equal=True, maintain_order="left")
