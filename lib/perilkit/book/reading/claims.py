"""A row a claim: from a claims table, or from the latest that a history says of each claim."""

import shlex
from datetime import date

import numpy as np
import polars as pl

from perilkit.book.reading.claim_numbers import with_claim_numbers
from perilkit.book.reading.histories import Histories
from perilkit.book.reading.plan import TRIO, TablePlan, covers_in
from perilkit.book.reading.repeats import without_repeats
from perilkit.book.reading.shapes import Layout
from perilkit.book.tie_out import AMOUNT, TieOut
from perilkit.book.vocabulary import states_of
from perilkit.tables.files import ROW
from perilkit.tables.grouping import has_repeats

_LISTED_AGAIN = (
    "claim {} is listed again, which would count it twice; keep one row a claim, or name the column that tells its "
    "rows apart with --col cover=NAME"
)
_CORRECTION_DAYS = 31  # how far past a claim's first row a corrected loss date can lie


def from_claims_table(plan: TablePlan, rows: pl.DataFrame, as_of: date | None, tie_out: TieOut) -> pl.DataFrame:
    """The claims table, with one row a claim even if it lists each cover, or each valuation."""
    amounts = plan.columns.amounts
    rows = rows.drop(name for name in TRIO if name in rows.columns and amounts[name].is_nameless)
    if _has_repeats(rows):
        rows = without_repeats(plan, rows, tie_out, is_listing=True)
        if _has_repeats(rows):
            rows = _merged(plan, rows, as_of, tie_out)
    if len(absent := [name for name in TRIO if name not in rows.columns]) == 1 and absent != ["paid"]:
        formula = (
            pl.col("incurred") - pl.col("paid")
            if absent == ["case_reserve"]
            else pl.col("paid") + pl.col("case_reserve")
        )
        rows = rows.with_columns(formula.alias(absent[0]))
    return rows


def _has_repeats(rows: pl.DataFrame) -> bool:
    return has_repeats(rows.select("claim_id").drop_nulls())


def _merged(plan: TablePlan, rows: pl.DataFrame, as_of: date | None, tie_out: TieOut) -> pl.DataFrame:
    covers = covers_in(rows)
    is_history = "listed_on" in rows.columns and rows.n_unique(["claim_id", *covers]) < rows.height
    if is_history:
        is_later = (pl.col("listed_on") > (as_of or date.max)).fill_null(False)
        rows = tie_out.leave_out("claims", "listed after --as-of", rows, is_later, "quiet", str)
        rows = rows.drop(TRIO, strict=False).sort("listed_on", maintain_order=True)
    else:
        refuse_repeats(plan, rows, covers)
    rows = with_claim_numbers(rows).sort("claim", maintain_order=True)
    claims = _one_row_a_claim(rows.drop(AMOUNT, strict=False), summed=[name for name in TRIO if name in rows.columns])
    kept = tie_out.leave_out(
        "claims", "merged into its claim", rows, ~rows[ROW].is_in(claims[ROW].implode()), "quiet", str
    )
    return claims.drop("claim").with_columns(kept.select(f"^{AMOUNT}$")).sort(ROW)


def refuse_repeats(plan: TablePlan, rows: pl.DataFrame, covers: list[str]) -> None:
    if not has_repeats(rows.select("claim_id", *covers)):
        return
    is_repeat = ~pl.struct("claim_id", *covers).is_first_distinct() & pl.col("claim_id").is_not_null()
    fault = _LISTED_AGAIN
    days = plan.columns.unused_values().select(pl.selectors.temporal()).columns
    if days and not {"date", "valuation"} & {*plan.wanted, *plan.evidence}:
        ledger, runs = (shlex.quote(f"{role}={days[0]}") for role in ("date", "valuation_date"))
        fault = (
            f"claim {{}} is listed again; give --col {ledger} if rows are transactions, or --col {runs} if loss runs"
        )
    plan.table.refuse(rows.filter(is_repeat).cast({"claim_id": pl.String}), fault, "claim_id")


def latest_by_account(rows: pl.DataFrame, histories: Histories, names: list[str], *, is_listing: bool) -> pl.DataFrame:
    """Each account's last row, a blank being filled from the rows before. A listing can reopen a claim."""
    columns = []
    for cells in rows.select(name for name in names if name in rows.columns):
        ends = histories.ends
        if cells.has_nulls() and not (is_listing and cells.name == "close_date"):
            ends = histories.last_given(cells.is_not_null().to_numpy())[ends]
        columns.append(cells.gather(ends))
    return pl.DataFrame(columns)


def from_accounts(accounts: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """The claims of a file that is the whole book, from the latest row of each claim and cover."""
    if (accounts["claim"].diff() == 0).any():
        by_date = accounts.sort("claim", "date", maintain_order=True)
        accounts = _one_row_a_claim(by_date, closes_by_cover=layout.shape != "ledger")
    return accounts.drop("claim", "date")


def _one_row_a_claim(
    accounts: pl.DataFrame, *, summed: list[str] | None = None, closes_by_cover: bool = True
) -> pl.DataFrame:
    """Merge rows that are sorted by claim and then date. A claim is open while any of its covers is."""
    special = {name: pl.col(name).sum() for name in summed or []}
    if closes_by_cover and "listed_on" not in accounts.columns:
        if "close_date" in accounts.columns:
            special["close_date"] = pl.when(~pl.col("close_date").has_nulls()).then(pl.col("close_date").max())
        if "status" in accounts.columns:
            accounts = accounts.with_columns(__is_open__=states_of(accounts["status"]) == "open")
            special["status"] = pl.coalesce(pl.col("status").filter("__is_open__").last(), pl.col("status").last())
    others = [name for name in accounts.columns if name not in (*special, "claim", "__is_open__")]
    latest = (pl.selectors.by_name(name).as_expr().drop_nulls().last() for name in others)
    return accounts.group_by("claim", maintain_order=True).agg(*latest, **special)


def refuse_reused_numbers(plan: TablePlan, rows: pl.DataFrame, histories: Histories, latest: pl.Series) -> None:
    """A loss date may be corrected, but not to after the claim was first seen, nor differ on one day."""
    loss, day = (rows[name].to_physical().fill_null(0).to_numpy() for name in ("loss_date", "date"))
    changes = np.flatnonzero((loss != np.roll(loss, 1)) & ~histories.is_first)
    changes = changes[(loss[changes] != 0) & (loss[changes - 1] != 0)]
    account = np.searchsorted(histories.starts, changes, "right") - 1
    later = np.maximum(loss[changes], loss[changes - 1])
    is_reused = (later > day[histories.starts[account]] + _CORRECTION_DAYS) | (day[changes] == day[changes - 1])
    plan.table.refuse(
        rows.select(ROW)[changes[is_reused]].with_columns(claim_id=latest.cast(pl.String).gather(account[is_reused])),
        f"claim {{}} has more than one {plan.heading('loss_date')}; correct the dates, or if numbers are reused, make "
        "a unique claim_id with perilkit sql",
        "claim_id",
    )


def with_closed(claims: pl.DataFrame, as_of: date | None, *, is_current: bool) -> pl.DataFrame:
    """Add `is_closed`. A status has no date, so it counts only if the files `is_current`."""
    return claims.with_columns(is_closed=_are_closed(claims, as_of, is_current=is_current))


def with_closings(
    rows: pl.DataFrame, listed: pl.DataFrame | None, as_of: date | None, *, is_current: bool
) -> pl.DataFrame:
    """Put on each movement whether its claim has closed, as `ends_closed`, and if known when, as `closed_on`."""
    closed = _are_closed(rows, as_of, is_current=is_current)
    closed_on = rows["close_date"] if "close_date" in rows.columns else None
    if listed is not None:
        closed |= listed["is_closed"].gather(rows["claim"])
        closed_on = listed["close_date"].gather(rows["claim"]) if "close_date" in listed.columns else None
    rows = rows.with_columns(ends_closed=closed)
    return rows if closed_on is None else rows.with_columns(closed_on=pl.when("ends_closed").then(closed_on))


def dated_on_report(rows: pl.DataFrame, claims: pl.DataFrame | None) -> pl.DataFrame:
    """Date every amount on its claim's report, as an extract of the latest position shows it."""
    for name in ("report_date", "loss_date"):
        if claims is not None and name in claims.columns:
            return rows.with_columns(date=claims[name].gather(rows["claim"]))
        if name in rows.columns:
            return rows.with_columns(date=name)
    return rows


def _are_closed(claims: pl.DataFrame, as_of: date | None, *, is_current: bool) -> pl.Series:
    closed = pl.repeat(False, claims.height, eager=True)
    if "close_date" in claims.columns:
        closed = (claims["close_date"] <= (as_of or date.max)).fill_null(False)
    if "status" in claims.columns and is_current:
        stated = states_of(claims["status"]) != "open"
        if "close_date" in claims.columns:
            stated &= closed | claims["close_date"].is_null()
        closed = stated.fill_null(closed)
    return closed
