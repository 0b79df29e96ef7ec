"""What was booked on each claim, and when."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilkit.errors import DataError
from perilkit.messages import counted, in_all, note, warn
from perilkit.tables.balances import in_booking_order
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table

Array = NDArray[Any]
_STRAGGLERS = 5
NIL = 0.005  # an incurred amount below this is nothing


@dataclass(frozen=True)
class Bookings:
    """One row a movement, by claim and then date."""

    claim: Array  # position in the claims
    date: Array  # days since 1970
    paid: Array
    level: Array  # incurred after it
    previous: Array

    @cached_property
    def is_opening(self) -> Array:
        """Whether the movement is the first to give its claim a cost."""
        has_cost = np.flatnonzero(self.level >= NIL)
        marks = np.zeros(len(self.level), bool)
        marks[has_cost[np.diff(self.claim[has_cost], prepend=-1) != 0]] = True
        return marks


def from_extract(claims: pl.DataFrame) -> Bookings | None:
    """Each claim's present amounts, as if they had been booked on the day it was reported."""
    amounts = {
        name: claims[name].fill_null(0).to_numpy()
        for name in ("incurred", "paid", "case_reserve")
        if name in claims.columns
    }
    if not amounts:
        return None
    zeros = np.zeros(claims.height)
    level = amounts.get("incurred", amounts.get("paid", zeros) + amounts.get("case_reserve", zeros))
    if blanks := claims[next(iter(amounts))].null_count():
        warn(f"{next(iter(amounts))} is blank on {counted(blanks, 'claim')}, taken as 0.")
    return Bookings(
        np.arange(claims.height),
        claims["report_date"].to_physical().to_numpy(),
        amounts.get("paid", zeros),
        level,
        zeros,
    )


def from_movements(table: Table, claims: pl.DataFrame, known_ids: pl.Series, as_of: date) -> Bookings:
    basis = next((role for role in ("incurred_change", "case_reserve", "incurred") if table.find(role)), None)
    wanted = {"claim_id": Kind.TEXT, "date": Kind.DATE, "paid": Kind.NUMBER} | ({basis: Kind.NUMBER} if basis else {})
    timed = {"time": (table.require("date"), Kind.TIME)} if basis in ("case_reserve", "incurred") else {}
    frame = table.read({role: (table.require(role), kind) for role, kind in wanted.items()} | timed)
    if (blank := frame.filter(pl.col("date").is_null())).height:
        raise DataError(f"{table.place(blank[ROW][0])}: the date is blank{in_all(blank.height)}; fill it in.")
    if basis is None:
        warn(f"{table.name} has no incurred_change or case_reserve, so incurred is what has been paid.")
    elif basis == "incurred":
        note(
            f"{table.name}: incurred is taken as the claim's running total (--col incurred_change=NAME if it "
            "is a change)."
        )
    frame = frame.filter(pl.col("date") <= as_of)
    if basis == "case_reserve" and (frame[basis] < -NIL).sum() * 20 > frame.height:
        column = table.require(basis)
        raise DataError(
            f"{table.name}: {column} is often negative, so it is no balance; if it is a change in reserve, "
            "add paid to it and call it incurred_change."
        )
    if (
        frame.height
        and (last := frame["date"].max())
        and claims.filter(pl.col("report_date") > last).height > _STRAGGLERS
    ):
        warn(f"{table.name} stops on {last!s}, before the claims do, so the latest ones count as costing nothing.")
    # An export that lists the newest day first lists that day's last movement first too.
    steps = frame["date"].to_physical().diff()
    is_backwards = bool((steps < 0).sum() > 2 * (steps > 0).sum())
    frame = _with_positions(frame, claims["claim_id"], known_ids, table)
    if basis and timed:
        frame = in_booking_order(frame, table, basis)
    else:
        frame = frame.sort("claim", "date", -pl.col(ROW) if is_backwards else ROW)
    claim, paid = frame["claim"].to_numpy(), frame["paid"].fill_null(0).to_numpy()
    is_first = np.diff(claim, prepend=-1) != 0

    def running(changes: Array) -> Array:
        # In whole hundredths of a cent, so that one claim's rounding cannot reach the next.
        totals = np.cumsum(np.round(changes * 1e4).astype(np.int64))
        before = np.append(0, totals[:-1])[is_first]
        return np.asarray((totals - before[np.cumsum(is_first) - 1]) / 1e4)

    if basis in ("case_reserve", "incurred"):
        level = frame.select(pl.col(basis).forward_fill().over("claim").fill_null(0)).to_series().to_numpy()
        level = level + running(paid) if basis == "case_reserve" else level
    else:
        level = running(frame[basis].fill_null(0).to_numpy() if basis else paid)
    # Nothing is booked on a claim before it is known.
    day = np.maximum(frame["date"].to_physical().to_numpy(), claims["report_date"].to_physical().to_numpy()[claim])
    return Bookings(claim, day, paid, level, np.where(is_first, 0, np.roll(level, 1)))


def _with_positions(movements: pl.DataFrame, ids: pl.Series, known_ids: pl.Series, table: Table) -> pl.DataFrame:
    def positions(wanted: pl.Series, among: pl.Series) -> pl.Series:
        listing = among.to_frame("key").with_row_index("claim").unique("key", keep="none")
        return wanted.to_frame("key").join(listing, on="key", how="left", maintain_order="left")["claim"].cast(pl.Int64)

    movements = movements.with_columns(claim=positions(movements["claim_id"], ids))
    strays = movements.filter(pl.col("claim").is_null()).join(
        known_ids.to_frame(), on="claim_id", how="anti", maintain_order="left"
    )
    keys = normalised_key(strays["claim_id"])
    if strays.height:
        _check_keys(pl.concat([strays["claim_id"], known_ids.alias("claim_id")]).unique(), table)
    strays = strays.with_columns(claim=positions(keys, normalised_key(ids))) if strays.height else strays
    if (
        strays.height
        and (orphans := strays.filter(~keys.is_in(normalised_key(known_ids).implode()).fill_null(False))).height
    ):
        warn(
            f"Left out: {counted(orphans.height, 'movement')} (paid {orphans['paid'].sum():,.2f}) of no claim "
            f"yet reported, such as {table.place(orphans[ROW][0])}."
        )
    return pl.concat([movements, strays]).drop_nulls("claim")


def _check_keys(written: pl.Series, table: Table) -> None:
    from perilkit.tables.database import open_database
    from perilkit.tables.key_checks import refuse_doubtful_keys

    with open_database() as database:
        database.hold("keys", pl.DataFrame({"key": normalised_key(written), "written": written}))
        refuse_doubtful_keys(database, f"{table.name} and the claims", "FROM keys", "write them alike")
