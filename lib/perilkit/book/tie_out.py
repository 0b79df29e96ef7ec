"""The account of a run: rows read are rows kept plus rows left out, by reason and amount."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import counted, in_all, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

Level = Literal["quiet", "note", "warning", "stop"]
Side = Literal["claims", "movements"]
READ, KEPT, LATER = "read", "kept", "after --as-of"
AMOUNT = "amount"  # the column in which a row's amount stands as the file has it
IS_ADDED = "is_added"  # marks a row that the book inferred, such as the release of a closed claim's reserve
_ALL_TYPES = phrase("all types of movement", context="tie-out")
_SUMMARY = {"table": pl.String, "outcome": pl.String, "rows": pl.Int64, "amount": pl.Float64, "amount_of": pl.String}
_LISTED = {
    "table": pl.String,
    "file": pl.String,
    "row": pl.Int64,
    "claim_id": pl.String,
    "reason": pl.String,
    "amount": pl.Float64,
}


@dataclass(frozen=True)
class Finding:
    """Rows of one sort: how many, their amount, and the first of them."""

    table: Table
    rows: int
    amount: float
    amount_of: str | None
    first: dict[str, Any]
    level: Level
    wording: Callable[["Finding"], str] | None

    @property
    def place(self) -> str:
        return self.table.place(self.first[ROW])

    @property
    def in_all(self) -> str:
        return in_all(self.rows)

    def extent(self, noun: str = "row") -> str:
        return counted(self.rows, noun) + (
            phrase(" ({amount_of} {amount:z,.2f})", amount_of=self.amount_of, amount=self.amount)
            if self.amount_of
            else ""
        )

    def __add__(self, other: "Finding") -> "Finding":
        first = min(self.first, other.first, key=lambda row: row.get(ROW, 0))
        return replace(self, rows=self.rows + other.rows, amount=self.amount + other.amount, first=first)


Wording = Callable[[Finding], str]


@dataclass
class TieOut:
    """Gathers what a run finds, batch by batch, so that each thing is said once and with its whole extent."""

    tables: dict[Side, Table]
    amount_names: dict[Side, str | None]
    lists_rows: bool = False
    has_types: bool = False  # the movements are of several types, so their sum is not what was paid
    outcomes: dict[tuple[Side, str], Finding] = field(default_factory=dict)
    findings: dict[tuple[Side, str], Finding] = field(default_factory=dict)
    checks_made: dict[str, None] = field(default_factory=dict)
    currencies: set[str] = field(default_factory=set)  # that the files state for their amounts
    _listed: list[pl.DataFrame] = field(default_factory=list)

    def count(self, side: Side, outcome: str, rows: pl.DataFrame) -> None:
        """Enter rows as READ or KEPT."""
        found = Finding(self.tables[side], *_size(rows), self.amount_names[side], {}, "quiet", None)
        _add(self.outcomes, (side, outcome), found)

    def leave_out(
        self, side: Side, reason: str, rows: pl.DataFrame, is_out: pl.Expr | pl.Series, level: Level, wording: Wording
    ) -> pl.DataFrame:
        """Return the rows without those that are out, which are entered under the reason."""
        mask = (rows.select(is_out).to_series() if isinstance(is_out, pl.Expr) else is_out).fill_null(False)
        if not mask.any():
            return rows
        out = rows.filter(mask & ~rows[IS_ADDED] if IS_ADDED in rows.columns else mask)
        if out.height:
            _add(self.outcomes, (side, reason), self._finding(side, out, level, wording))
        if self.lists_rows:
            known = {name: pl.col(name) if name in out.columns else pl.lit(None) for name in ("claim_id", AMOUNT)}
            places = self.tables[side].places(pl.col(ROW))
            listed = out.select(ROW, table=pl.lit(side), **places, reason=pl.lit(reason), **known)
            self._listed.append(listed.cast(pl.Schema(_LISTED)))
        return rows.filter(~mask)

    def notice(self, side: Side, check: str, rows: pl.DataFrame, level: Level, wording: Wording) -> None:
        """Enter rows that are kept, but that the user should hear of."""
        if rows.height:
            _add(self.findings, (side, check), self._finding(side, rows, level, wording))

    def remark(self, check: str, level: Level, text: str) -> None:
        """Enter something that holds for the whole book."""
        self.findings["movements", check] = Finding(self.tables["movements"], 0, 0, None, {}, level, lambda _: text)

    def _finding(self, side: Side, rows: pl.DataFrame, level: Level, wording: Wording) -> Finding:
        first = rows.row(rows[ROW].arg_min() or 0, named=True)
        return Finding(self.tables[side], *_size(rows), self._amount_in_words(side), first, level, wording)

    def _amount_in_words(self, side: Side) -> str | None:
        name = self.amount_names[side]
        return _ALL_TYPES if name and side == "movements" and self.has_types else name

    def blank(self) -> "TieOut":
        """An empty account of the same tables, for a batch whose reading may yet be thrown away."""
        return TieOut(self.tables, self.amount_names, self.lists_rows, self.has_types)

    def absorb(self, other: "TieOut") -> None:
        for ours, theirs in ((self.outcomes, other.outcomes), (self.findings, other.findings)):
            for key, finding in theirs.items():
                _add(ours, key, finding)
        self._listed += other._listed

    @property
    def has_remarks(self) -> bool:
        """Whether there is a warning about the whole book."""
        return any(found.level == "warning" and not found.rows for found in self.findings.values())

    def make(self, check: str) -> None:
        """Enter a check as made. It has passed unless there is a finding under its name."""
        self.checks_made[check] = None

    def forget_amounts(self, side: Side) -> None:
        """Stop following a table's amounts, once they prove to be balances, whose sum means nothing."""
        self.amount_names = {**self.amount_names, side: None}
        for findings in (self.outcomes, self.findings):
            findings.update({key: replace(each, amount_of=None) for key, each in findings.items() if key[0] == side})

    def stop_at_faults(self) -> None:
        for finding in (*self.outcomes.values(), *self.findings.values()):
            if finding.level == "stop" and finding.wording:
                raise DataError(finding.wording(finding))

    def close(self) -> None:
        """Stop at a fault, check that every row is accounted for, and tell the user what was found."""
        self.stop_at_faults()
        for side in self.tables:
            rows = {outcome: found.rows for (owner, outcome), found in self.outcomes.items() if owner == side}
            if rows.pop(READ, 0) != sum(rows.values()):
                raise AssertionError(f"the {side} do not tie out")
        for finding in (*self.outcomes.values(), *self.findings.values()):
            if finding.wording and finding.level != "quiet":
                (warn if finding.level == "warning" else note)(finding.wording(finding))

    @property
    def summary(self) -> pl.DataFrame:
        """A row for each table and outcome: table, outcome, rows, amount, amount_of."""
        order = sorted(self.outcomes, key=lambda key: (key[0], key[1] != READ, key[1] != KEPT, key[1]))
        found = [(*key, self.outcomes[key]) for key in order]
        rows = [
            (
                side,
                outcome,
                f.rows,
                *((round(f.amount, 6) + 0.0, self.amount_names[side]) if f.amount_of else [None] * 2),
            )
            for side, outcome, f in found
        ]
        return pl.DataFrame(rows, _SUMMARY, orient="row")

    @property
    def summary_in_words(self) -> pl.DataFrame:
        """The summary for people to read, in which a sum over all types of movement is not called paid."""
        is_mixed = (pl.col("table") == "movements") & pl.col("amount_of").is_not_null() & self.has_types
        return self.summary.with_columns(amount_of=pl.when(is_mixed).then(pl.lit(_ALL_TYPES)).otherwise("amount_of"))

    @property
    def left_out(self) -> pl.DataFrame:
        """A row for each row left out: table, file, row, claim_id, reason, amount."""
        if not self._listed:
            return pl.DataFrame(schema=_LISTED)
        has_amount = pl.col("table").is_in([side for side, name in self.amount_names.items() if name])
        rows = pl.concat(self._listed).sort("table", ROW).with_columns(pl.when(has_amount).then(AMOUNT))
        return rows.select(list(_LISTED))


def _size(rows: pl.DataFrame) -> tuple[int, float]:
    added = int(rows[IS_ADDED].sum()) if IS_ADDED in rows.columns else 0
    return rows.height - added, float(rows[AMOUNT].sum()) if AMOUNT in rows.columns else 0.0


def _add(findings: dict[tuple[Side, str], Finding], key: tuple[Side, str], finding: Finding) -> None:
    findings[key] = findings[key] + finding if key in findings else finding
