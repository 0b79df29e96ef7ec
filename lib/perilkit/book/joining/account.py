"""The account of a join: every row of every table is matched, or listed with its reason."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from perilkit.book.reading.staging import Staged
from perilkit.book.tie_out import KEPT, LATER, READ, TieOut
from perilkit.messages import counted, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

MATCHED = "matched"
# Most risks have no claim, and many claims no expense or report.
_EXPECTED = (LATER, "no claim", "no expense", "no report")


@dataclass
class Side:
    """One table's rows in one link, gathered part by part."""

    link: str
    name: str
    table: Table
    amount_of: str | None
    _sums: list[pl.DataFrame] = field(default_factory=list)
    _missed: list[Staged] = field(default_factory=list)

    def enter(self, rows: pl.DataFrame, outcome: pl.Expr) -> None:
        """`rows` have ROW, `written` (their key) and perhaps `amount`."""
        amount = pl.col("amount") if "amount" in rows.columns else pl.lit(None, pl.Float64)
        rows = rows.select(ROW, "written", outcome=outcome, amount=amount)
        first = pl.col(ROW, "written").get(pl.col(ROW).arg_min())
        self._sums.append(rows.group_by("outcome").agg(first, pl.col("amount").sum(), rows=pl.len().cast(pl.Int64)))
        if self.name != "risks":
            self._missed.append(Staged.of([rows.filter(~pl.col("outcome").is_in([MATCHED, LATER]))]))

    @property
    def sums(self) -> pl.DataFrame:
        sums = pl.concat(self._sums).sort(ROW).group_by("outcome")
        totals = sums.agg(pl.col(ROW, "written").first(), pl.col("rows").sum(), pl.col("amount").sum().round(6))
        return totals.sort(pl.col("outcome") != MATCHED, "outcome")

    @property
    def unmatched(self) -> pl.LazyFrame | None:
        if not self._missed:
            return None
        rows = pl.concat(part.lazy for part in self._missed).sort(ROW)
        return rows.select(**self.table.places(pl.col(ROW)), key="written", outcome="outcome", amount="amount")


@dataclass
class Account:
    summaries: list[pl.DataFrame] = field(default_factory=list)
    unmatched: list[pl.LazyFrame] = field(default_factory=list)

    def close(self, side: Side, expected: Sequence[str] = ()) -> None:
        """Enter a side once all its parts are done, and say what did not match."""
        amount = pl.col("amount") if side.amount_of else pl.lit(None, pl.Float64)
        sums = side.sums.with_columns(amount=amount, amount_of=pl.lit(side.amount_of, pl.String))
        self._enter(side.link, side.name, sums, side.unmatched)
        for found in sums.filter(pl.col("outcome") != MATCHED, side.name != "risks").iter_rows(named=True):
            outcome = found["outcome"]
            extent = counted(found["rows"], "row")
            if side.amount_of:
                extent += phrase(" ({amount_of} {amount:,.2f})", amount_of=side.amount_of, amount=found["amount"])
            example = phrase(
                "; the first is {place}, key {key}",
                place=side.table.place(found[ROW]),
                key=quoted(found["written"] or ""),
            )
            if side.name == "claims" and outcome != LATER:
                text = phrase(
                    "{name}: kept {extent} with nothing to add ({own_outcome}){own_example}.",
                    name=side.table.name,
                    extent=extent,
                    own_outcome=outcome,
                    own_example=example,
                )
            else:
                text = phrase(
                    "{own_side}, {own_outcome}: {extent} {own_fate}{own_example}.",
                    own_side=side.name.capitalize(),
                    own_outcome=outcome,
                    extent=extent,
                    own_fate=phrase("left out"),
                    own_example=example * (outcome != LATER),
                )
            (note if outcome in (*_EXPECTED, *expected) else warn)(text)

    def close_movements(self, tie_out: TieOut) -> None:
        """Enter the movements' side, of which the book has kept the account."""
        sums = tie_out.summary.filter(pl.col("table") == "movements", pl.col("outcome") != READ, pl.col("rows") > 0)
        missed = tie_out.left_out.filter(pl.col("table") == "movements", pl.col("reason") != LATER)
        missed = missed.select("file", "row", key="claim_id", outcome="reason", amount="amount")
        self._enter(
            "movements", "movements", sums.with_columns(pl.col("outcome").replace(KEPT, MATCHED)), missed.lazy()
        )

    def _enter(self, link: str, side: str, sums: pl.DataFrame, missed: pl.LazyFrame | None) -> None:
        labels = [pl.lit(link).alias("join"), pl.lit(side).alias("table")]
        self.summaries.append(sums.select(*labels, "outcome", "rows", "amount", "amount_of"))
        if missed is not None:
            self.unmatched.append(missed.select(*labels, "file", "row", "key", "outcome", "amount"))
