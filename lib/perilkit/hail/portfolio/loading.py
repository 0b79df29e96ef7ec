"""Loading exposure and claims into DuckDB, with a place and a line of business, and an account of every row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import polars as pl

from perilkit.book.claim_costs import ClaimCosts
from perilkit.errors import DataError
from perilkit.hail.columns import distinct_list
from perilkit.hail.portfolio.places import DOUBTFUL, Locator
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.database import Database, identifier, literal
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key
from perilkit.tables.writer import spill

_LABELS = {
    "residential": "domp, property, property personal, household, home, homes, res, resid, habitation, mrh",
    "business": "commercial, comm, industrial, municipal, entreprise, entreprises, professionnel, collectivites",
    "motor": "auto, autop, autoe, automobile",
    "agricultural": "agri, agricole, agriculture, farm",
}
_USUAL = {name_key(label): line for line, labels in _LABELS.items() for label in labels.split(", ")}
KEPT, OTHER_LINE, NO_ZONE = "kept", phrase("of another line"), phrase("in no zone")
ROW_SQL = identifier(ROW)


@dataclass(frozen=True)
class Lines:
    """The line of business to keep, and the user's own labels for lines."""

    wanted: str | None = None
    own: Mapping[str, str] = field(default_factory=dict)

    def line_of(self, label: str) -> str:
        key = name_key(self.own.get(name_key(label), label))
        return _USUAL.get(key, key)

    def mapped(self, labels: pl.Series) -> pl.Series:
        lines = {label: self.line_of(label) for label in labels.drop_nulls().unique()}
        return labels.replace(lines)


def read_lines(wanted: str | None, table: Table | None) -> Lines:
    """Read --line and --line-map."""
    own = {}
    if table:
        if len(table.columns) != 2:
            raise DataError(f"{table.name} should have two columns: a label, then its line.")
        frame = table.read({"label": (table.columns[0], Kind.TEXT), "line": (table.columns[1], Kind.TEXT)})
        frame = frame.unique(["label", "line"], keep="first", maintain_order=True)
        is_bad = pl.any_horizontal(pl.col("label", "line").is_null()) | ~pl.col("label").is_first_distinct()
        table.refuse(frame.filter(is_bad), "the label or its line is blank, or the label came before; correct it")
        own = {name_key(label): line for label, line in frame.select("label", "line").iter_rows()}
    return Lines(wanted and Lines(own=own).line_of(wanted), own)


@dataclass(frozen=True)
class RowLoader:
    """Loads a table's rows, placed in zones and sorted into lines."""

    database: Database
    locator: Locator
    lines: Lines

    def stage(
        self,
        view: str,
        source: Table | ClaimCosts,
        wanted: Mapping[str, tuple[str, Kind]],
        prepare: Callable[[pl.DataFrame], pl.DataFrame],
    ) -> pl.LazyFrame:
        """Make a view of the prepared rows, with zone, cell, placed_by and is_other_line."""
        table = source if isinstance(source, Table) else source.table
        lines, line = self.lines, table.find("line")
        wanted = {**wanted, **self.locator.columns(table), **({"line": (line, Kind.TEXT)} if line else {})}

        def placed(batch: pl.DataFrame) -> pl.DataFrame:
            batch = self.locator.place(table, prepare(batch)).with_columns(is_other_line=False)
            if line:
                batch = batch.with_columns(lines.mapped(batch["line"]))
            if line and lines.wanted:
                batch = batch.with_columns(is_other_line=pl.col("line").ne_missing(lines.wanted))
            return batch

        rows = self.database.view(view, source.map_batches(wanted, lambda batch: spill(placed(batch))))
        found = rows.select(pl.col("line").unique()).collect().to_series() if line else pl.Series([], dtype=pl.String)
        if lines.wanted and not line:
            note(f"{table.name} has no column line, so all of it is taken as {lines.wanted}.")
        elif lines.wanted and lines.wanted not in found:
            raise DataError(
                f"{table.name} has no row of line {lines.wanted}, only {distinct_list(found)}; see --line-map."
            )
        elif not lines.wanted and found.count() > 1:
            warn(
                phrase(
                    "{name}: the lines {lines} are added together; --line keeps one.",
                    name=table.name,
                    lines=distinct_list(found),
                )
            )
        return rows

    def account(self, view: str, table: Table, quiet: tuple[str, ...] = ()) -> pl.DataFrame:
        """Return the rows and amounts by outcome, and say what was left out: in a note if it is in `quiet`."""
        account = self.database.fetch(
            f"""SELECT {literal(view)} AS "table", outcome, placed_by, count(*) AS rows,
                coalesce(sum(amount::DECIMAL(38, 6)), 0)::DOUBLE AS amount, min({ROW_SQL}) AS first
            FROM {identifier(view)} GROUP BY outcome, placed_by
            ORDER BY outcome != {literal(KEPT)}, outcome, placed_by"""
        )
        totals = account.group_by("outcome", maintain_order=True).agg(
            pl.col("rows", "amount").sum(), pl.col("first").min()
        )
        if KEPT not in totals["outcome"] and NO_ZONE in totals["outcome"]:
            zones = listed(self.locator.cells.zones, 5)
            raise DataError(
                f"no row of {table.name} lies in the zones ({zones}); check its codes, or give --postcodes."
            )
        for outcome, rows, amount, first in totals.filter(pl.col("outcome") != KEPT).iter_rows():
            (note if outcome in (OTHER_LINE, *quiet) else warn)(
                phrase(
                    "Left out {rows} {own_outcome}, worth {amount:,.0f} of {total:,.0f}; the first is {place}.",
                    rows=counted(rows, "row"),
                    own_outcome=outcome,
                    amount=amount,
                    total=totals["amount"].sum(),
                    place=table.place(first),
                )
            )
        doubtful = account.filter(pl.col("placed_by").is_in(DOUBTFUL), outcome=KEPT)
        for way, rows in doubtful.select("placed_by", "rows").iter_rows():
            note(f"{table.name}: {counted(rows, 'row')} placed by a {way}, and so perhaps in a neighbouring zone.")
        return account.drop("first")
