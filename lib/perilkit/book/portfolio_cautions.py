"""Warnings that rows of a risks table are counted and perhaps should not be: lapsed ones, and stacked years."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from perilkit.arrays import Flags
from perilkit.book.vocabulary import simplified
from perilkit.messages import in_all, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_VOID = r"sans (effet|suite)|\bvoid|not taken up|\bntu\b"  # it was never in force, whatever its dates
_CANCELLED = rf"^(?!non? |not ).*(laps|cancel|terminat|inacti|resil|annul|suspend|\bradie)|{_VOID}"
_LAPSED = rf"{_CANCELLED}|^(?!non? |not ).*(expir|echu)"
# Columns of yes and no, by the answer that means lapsed.
_FLAGS = {
    r"(contrat|police|is|top)?(actif|active|envigueur|encours|inforce)": r"^(non?|n|0|false|faux)$",
    r"(contrat|police|is|top)?(resiliee?|annulee?|cancell?ed|lapsed)": r"^(oui|o|yes|y|1|true|vrai)$",
}


@dataclass(frozen=True)
class LapsedRows:
    """The rows that a status calls lapsed, where no date says since when.

    A status is as of the export, so such a row may well have been in force at a past event, and it is not left out.
    """

    table: Table
    rows: pl.DataFrame  # row (its position in the table), ROW, column and status
    has_ends: bool

    def warn_of(self, is_counted: Flags) -> None:
        rows = self.rows.filter(is_counted[self.rows["row"].to_numpy()])
        if rows.is_empty():
            return
        values = {
            "place": self.table.place(rows[ROW][0]),
            "in_all": in_all(rows.height),
            "column": rows["column"][0],
            "status": quoted(rows["status"][0]),
        }
        warn(
            phrase(
                "{place}: {column} is {status}, yet the row is counted, as its dates cover the day{in_all}; if its "
                "cover had ended by then, give that date in cancel_date, or remove those rows.",
                **values,
            )
            if self.has_ends
            else phrase(
                "{place}: {column} is {status}, yet the row is counted{in_all}; give the end of cover in "
                "valid_to, or remove those rows.",
                **values,
            )
        )


def lapsed_rows(table: Table, periods: pl.DataFrame) -> LapsedRows | None:
    """Find the lapsed rows among the `periods`: row, policy, and any of valid_to, cancelled and last."""
    has_ends = "valid_to" in periods.columns
    patterns = {name: found for name in table.columns if (found := _lapsed_pattern(table, name, has_ends=has_ends))}
    if not patterns:
        return None
    # A period that has a cancellation date, or that was renewed, owes nothing to today's status.
    is_settled = pl.col("cancelled").is_not_null() if "cancelled" in periods.columns else pl.lit(False)
    if "last" in periods.columns:
        is_settled |= pl.col("last") < pl.col("last").max().over("policy")
    periods, parts = periods.select("row", is_settled=is_settled), []
    for column, pattern in patterns.items():
        rows = table.read({"status": (column, Kind.TEXT)}).with_row_index("row").join(periods, "row")
        is_lapsed, is_void = (_matches(rows["status"], each) for each in (pattern, _VOID))
        parts.append(rows.filter(is_lapsed, is_void | ~pl.col("is_settled")).with_columns(column=pl.lit(column)))
    return LapsedRows(table, pl.concat(parts).unique("row", keep="first").sort("row"), has_ends)


def _lapsed_pattern(table: Table, column: str, *, has_ends: bool) -> str | None:
    if table.plays(column, "policy_status"):
        return _CANCELLED if has_ends else _LAPSED  # valid_to says when an expired policy ended
    return next((answer for name, answer in _FLAGS.items() if re.fullmatch(name, name_key(column))), None)


def _matches(texts: pl.Series, pattern: str) -> pl.Series:
    found = [text for text in texts.drop_nulls().unique() if re.search(pattern, simplified(text))]
    return texts.is_in(found).fill_null(False)


def warn_of_snapshots(table: Table, within: Sequence[str]) -> None:
    """Warn of portfolios of several dates that are added up. The columns `within` keep portfolios apart."""
    groups = {f"within {name}": (name, Kind.TEXT) for name in within}
    for column in table.columns:
        if column in within or not table.plays(column, "snapshot"):
            continue
        rows, count = table.read({"date": (column, Kind.TEXT)} | groups), pl.col("date").n_unique()
        if (dates := rows.select((count.over(list(groups)) if groups else count).max()).item()) > 1:
            warn(
                phrase(
                    "{name} has {dates:,} values of {column}, which are added up; keep one, or give each an event_id.",
                    name=table.name,
                    dates=dates,
                    column=column,
                )
            )
            return
