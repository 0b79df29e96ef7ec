"""The account of a join: every row of every table is matched, or listed with its reason."""

from dataclasses import dataclass, field

import polars as pl

from perilkit.messages import counted, note, quoted, warn
from perilkit.tables.database import Database
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

MATCHED, LATER = "matched", "after --as-of"
# Most risks have no claim, and many claims no expense or report.
_EXPECTED = (LATER, "no claim", "no expense", "no report")


@dataclass
class Ledger:
    database: Database
    summaries: list[pl.DataFrame] = field(default_factory=list)
    unmatched: list[pl.LazyFrame] = field(default_factory=list)

    def enter(self, link: str, side: str, table: Table, query: str, amount: str | None) -> None:
        """`query` gives ROW, written, outcome and amount for each row of one side of a link."""
        rows = self.database.store("outcomes", query)
        summary = self.database.fetch(
            f"SELECT outcome, count(*) AS rows, round(fsum(amount), 6) AS amount, min({ROW}) AS first, "
            f"arg_min(written, {ROW}) AS key FROM outcomes GROUP BY outcome "
            f"ORDER BY outcome != '{MATCHED}', outcome"
        )
        labels = {"join": pl.lit(link), "table": pl.lit(side)}
        self.summaries.append(
            summary.select(
                **labels, outcome="outcome", rows="rows", amount="amount", amount_of=pl.lit(amount, pl.String)
            )
        )
        if side != "risks":
            missed = rows.filter(~pl.col("outcome").is_in([MATCHED, LATER])).sort(ROW)
            self.unmatched.append(
                missed.select(**labels, **table.places(pl.col(ROW)), key="written", outcome="outcome", amount="amount")
            )
        for outcome, count, total, first, key in summary.filter(pl.col("outcome") != MATCHED).iter_rows():
            if side != "risks":
                extent = counted(count, "row") + (f" ({amount} {total or 0:,.2f})" if amount else "")
                fate = "without a match" if side == "claims" and outcome != LATER else "left out"
                example = "" if outcome == LATER else f"; the first is {table.place(first)}, key {quoted(key or '')}"
                (note if outcome in _EXPECTED else warn)(f"{side.capitalize()}, {outcome}: {extent} {fate}{example}.")
