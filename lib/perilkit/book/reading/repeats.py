"""Rows that would count an amount twice: those that overlapping extracts repeat, and subtotals."""

import re
from datetime import date

import polars as pl

from perilkit.book.reading.histories import CENT
from perilkit.book.reading.plan import TRIED, TRIO, TablePlan, covers_in
from perilkit.book.tie_out import IS_ADDED, Finding, TieOut
from perilkit.book.vocabulary import ALL_COVERS, simplified
from perilkit.messages import phrase
from perilkit.tables.files import ROW

_OVERLAP_SHARE = 0.5  # of a file's rows over the dates on which some recur
_FEWEST_ANONYMOUS_REPEATS = 3


def without_repeats(plan: TablePlan, rows: pl.DataFrame, tie_out: TieOut, *, is_listing: bool) -> pl.DataFrame:
    """Count once the rows that overlapping extracts repeat, if an id proves it; otherwise stop.

    In a listing (an extract or loss runs) the claim's number is that id. Equal payments in one file are ordinary.
    """
    table, has_id = plan.table, "movement_id" in rows.columns and not is_listing
    if not has_id and len(table.sources) < 2:
        return rows
    compared = (rows if is_listing else _as_first_booked(rows)).drop(ROW, IS_ADDED, f"^{TRIED}.*$", strict=False)
    content = compared.hash_rows()
    marks = rows.select(content=content, file=table.file_number())
    if has_id:
        is_repeat = ~content.is_first_distinct() & rows["movement_id"].is_not_null()
    else:
        is_repeat = marks.select(pl.col("file") > pl.col("file").min().over("content")).to_series()
    if has_id or (is_listing and "claim_id" in rows.columns):
        proof = plan.heading("movement_id" if has_id else "claim_id")
        return tie_out.leave_out(
            plan.side,
            "repeated",
            rows,
            is_repeat,
            "warning",
            lambda found: phrase(
                "Counted once: {extent} like {place}, which repeat an earlier row and its {column}; "
                "the extracts overlap.",
                extent=found.extent(),
                place=found.place,
                column=proof,
            ),
        )
    if is_repeat.sum() >= (1 if "claim_id" in rows.columns else _FEWEST_ANONYMOUS_REPEATS):
        day, repeats = pl.col("date").fill_null(date.min), pl.col("is_repeat")
        marks = marks.with_columns(rows["date"], is_repeat=is_repeat)
        shared = marks.filter(
            day.is_between(day.filter(repeats).min().over("file"), day.filter(repeats).max().over("file"))
        )
        if is_repeat.sum() < _FEWEST_ANONYMOUS_REPEATS and not _agree_where_they_meet(marks):
            tie_out.notice("movements", "rows in two files", rows.filter(is_repeat), "warning", _twice_wording)
        elif shared.select(repeats.mean()).item() >= _OVERLAP_SHARE:
            table.refuse(
                rows.filter(is_repeat),
                "the row is also in an earlier file, so the extracts overlap; name a column that numbers the movements "
                "with --col movement_id=NAME, or cut the files so that they share no date",
            )
    return rows


def _agree_where_they_meet(marks: pl.DataFrame) -> bool:
    """Whether most of a file's rows recur, over the dates that the files before it also cover."""
    for file in marks.filter("is_repeat")["file"].unique():
        earlier, day = marks.filter(pl.col("file") < file)["date"], pl.col("date")
        met = marks.filter(pl.col("file") == file, day.is_between(earlier.min(), earlier.max()).fill_null(True))
        if 2 * met["is_repeat"].sum() > met.height:
            return True
    return False


def _twice_wording(found: Finding) -> str:
    return phrase(
        "Counted again: {extent} like {place}, also in an earlier file; delete any duplicate.",
        extent=found.extent(),
        place=found.place,
    )


def _as_first_booked(rows: pl.DataFrame) -> pl.DataFrame:
    """Movements without what a later extract may say differently of them: their claim's state on the day of export."""
    if "claim_id" not in rows.columns:
        return rows
    rows = rows.drop("status", "close_date", "report_date", "loss_date", "payment_status", strict=False)
    balances = [name for name in ("case_reserve", "incurred") if name in rows.columns and "paid" in rows.columns]
    return rows.with_columns(pl.when(pl.col("paid").fill_null(0) == 0).then(name) for name in balances)


def without_subtotals(plan: TablePlan, rows: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
    """Leave out the rows of a cover such as "All coverages", if they add up to the other covers of their claims."""
    measures = [name for name in TRIO if name in rows.columns]
    if plan.table.options.keep_totals or not measures or "claim_id" not in rows.columns:
        return rows
    for cover in covers_in(rows):
        labels = [each for each in rows[cover].unique().drop_nulls() if re.fullmatch(ALL_COVERS, simplified(each))]
        if not labels:
            continue
        is_labelled = pl.col(cover).is_in(labels).fill_null(False)
        excess = (pl.when(is_labelled).then(name).otherwise(-pl.col(name)).sum() for name in measures)
        adds_up = pl.all_horizontal(each.abs() < CENT * pl.len() for each in excess).over("claim_id", "date")
        rows = tie_out.leave_out(
            plan.side,
            "subtotal",
            rows,
            is_labelled & adds_up & (~is_labelled).any().over("claim_id", "date"),
            "note",
            lambda found: f"Left out as subtotals: {found.extent()} like {found.place} (--keep-totals keeps them).",
        )
    return rows
