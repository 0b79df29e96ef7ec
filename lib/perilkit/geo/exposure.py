"""What a footprint says of a portfolio with no model at all: its policies and sums insured by band, and unplaced."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from perilkit.book.insured_amounts import read_sum_insured, sum_insured_columns, warn_of_other_values
from perilkit.book.places import code_columns, department_of, spell_postcode
from perilkit.book.portfolio import read_portfolio
from perilkit.errors import UsageError
from perilkit.geo.measures import GUST, Measure
from perilkit.geo.periods import Work, chosen_days, is_risks_table, only_in_force
from perilkit.messages import counted, in_all, joined, listed, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_USUAL_EDGES = {
    "gust": (60, 80, 100, 120, 140, 160, 180),
    "rain": (10, 25, 50, 100, 150, 200),
    "hail": (1, 2, 3, 4, 5, 7),
}
_EDGE_DECIMALS = 9  # so that a value which a change of unit leaves a hair below an edge is on it
_BAND_COLUMNS = ("band", "from", "to", "policies", "sum_insured", "share")


@dataclass(frozen=True)
class Exposure:
    """The rows of a footprint, seen as policies."""

    table: Table
    located: pl.DataFrame  # row (its position in the table), value, window and member; those in force, on a known day
    unchecked: Work | None  # the windows' rows, if they have yet to be limited to those in force
    period: str  # what the windows are: event_id or date

    @cached_property
    def _amounts(self) -> pl.DataFrame:
        """Each row's policies, which is 1 without such a column, and its sum_insured if the table has one."""
        table = self.table
        if table.find("policies"):
            rows = table.read({"policies": (table.require("policies"), Kind.NUMBER)})
            table.refuse(rows.filter(pl.col("policies") < 0), "{} policies; give 0 or more", "policies")
        else:
            rows = table.read({"any": (table.columns[0], Kind.RAW_TEXT)}).select(ROW, policies=pl.lit(1, pl.Int64))
        if sum_insured_columns(table):
            rows = rows.with_columns(pl.Series("sum_insured", read_sum_insured(table), nan_to_null=True))
        for amount in rows.drop(ROW):
            if (blank := rows.filter(amount.is_null())).height:
                warn(
                    phrase(
                        "{place}: {column} is blank{in_all}, and adds nothing; fill it in.",
                        place=table.place(blank[ROW][0]),
                        column=amount.name,
                        in_all=in_all(blank.height),
                    )
                )
        return rows.drop(ROW)

    def unplaced(self, codes: pl.Series, is_unplaced: pl.Series, lookup: str) -> pl.DataFrame:
        """Add up by code the rows that could not be placed, the largest first, and warn of their share of the whole."""
        is_counted = np.zeros(len(codes), bool)
        is_counted[self.located["row"].to_numpy()] = True
        whole, is_lost = self._amounts.filter(is_counted), is_unplaced & pl.Series(is_counted)
        lost = self._amounts.filter(is_lost).with_columns(code=spell_postcode(codes.filter(is_lost)))
        reason = pl.when(pl.col("code").is_null()).then(pl.lit("blank")).otherwise(pl.lit("unknown code"))
        totals = lost.group_by("code", maintain_order=True).sum().select("code", reason.alias("reason"), *whole.columns)
        totals = totals.sort(whole.columns[-1], descending=True, maintain_order=True)
        if totals.height:
            shares = [phrase("{share} of the policies", share=_percent(lost["policies"], whole["policies"]))]
            if "sum_insured" in whole.columns:
                share = _percent(lost["sum_insured"], whole["sum_insured"])
                shares.append(phrase("{share} of the sums insured", share=share))
            warn(
                phrase(
                    "{lookup} cannot place {rows} of {name} ({which}), left empty with {shares}; --show unplaced "
                    "lists the codes to correct or to add.",
                    lookup=lookup,
                    rows=counted(lost.height, "row"),
                    name=self.table.name,
                    which=listed(totals["code"].fill_null("blank"), 5),
                    shares=joined(" and ", shares),
                )
            )
        return totals

    def bands(self, measure: Measure, by: Sequence[str], edges: Sequence[float]) -> pl.DataFrame:
        """Add up the rows in force by event, member, segment and band."""
        edges = [float(edge) for edge in edges or _USUAL_EDGES[measure.name]]
        if not all(low < high for low, high in pairwise([0, *edges, np.inf])):
            raise UsageError(f"--bands takes rising values above 0, in {measure.unit}.")
        warn_of_other_values(
            self.table, sum_insured_columns(self.table), used=[*filter(None, map(self.table.find, by))]
        )
        located = self._in_force.rename({"window": self.period})
        labels = [name for name in (self.period, "member") if located[name].count()]
        segments = [self._segment(name) for name in dict.fromkeys(by) if name not in labels]
        if clash := [each.name for each in segments if each.name in _BAND_COLUMNS]:
            raise UsageError(f"--by {clash[0]} has the name of a column of the bands; rename it.")
        value = located["value"].to_numpy().round(_EDGE_DECIMALS)
        # Band 0 is for no hail or rain at all, and the last is for no value.
        number = np.where((value == 0) & (measure is not GUST), 0, np.searchsorted(edges, value, "right") + 1)
        number[np.isnan(value)] = len(edges) + 2
        rows = self._amounts.with_columns(segments)[located["row"]].with_columns(*located.select(labels), band=number)
        groups, amounts = [*labels, *(each.name for each in segments)], self._amounts.columns
        totals = rows.group_by(*groups, "band", maintain_order=True).agg(pl.col(amounts).sum())
        as_given = (pl.col(ROW).min().over(name) for name in labels)
        totals = totals.with_row_index(ROW).sort(*as_given, *groups[len(labels) :], "band", nulls_last=True)
        last = pl.col(amounts[-1])
        share = last / (last.sum().over(groups) if groups else last.sum())
        return totals.select(*groups, *_described(edges)[totals["band"]], *amounts, share=share.fill_nan(None))

    @cached_property
    def _in_force(self) -> pl.DataFrame:
        """The located rows that count. With no day given, they are those of the latest day that the table describes."""
        if self.unchecked is None or not is_risks_table(self.table):
            return self.located
        if not (portfolio := read_portfolio(self.table)).is_dated:
            return self.located
        days = dict.fromkeys(window.key for window, _ in self.unchecked if window)
        is_counted = np.zeros(len(portfolio.first), bool)
        for _, rows in only_in_force(self.unchecked, portfolio, chosen_days(portfolio, days, None)):
            is_counted[rows] = True
        return self.located.filter(is_counted[self.located["row"].to_numpy()])

    def _segment(self, name: str) -> pl.Series:
        table, codes = self.table, code_columns(self.table)
        if name_key(name) in ("department", "departement") and not table.find(name) and codes.keys() - {"code"}:
            rows = table.read({kind: (column, Kind.TEXT) for kind, column in reversed(codes.items())}).drop(ROW)
            return pl.select(pl.coalesce(map(department_of, rows)).alias(name)).to_series()
        column = table.require(name, "--by")
        return table.read({column: (column, Kind.CARRIED)})[column]


def _described(edges: list[float]) -> pl.DataFrame:
    """Return the name and the two ends of each band, in order."""
    between = [(f"{low:g} to {high:g}", low, high) for low, high in pairwise(edges)]
    first, last = (f"under {edges[0]:g}", 0.0, edges[0]), (f"{edges[-1]:g} or more", edges[-1], None)
    bands = [("none", 0.0, 0.0), first, *between, last, ("no value", None, None)]
    return pl.DataFrame(bands, {"band": pl.String, "from": pl.Float64, "to": pl.Float64}, orient="row")


def _percent(part: pl.Series, whole: pl.Series) -> str:
    share = float(part.sum()) / float(whole.sum() or 1)
    return phrase("under 0.1%") if 0 < share < 0.001 else phrase("{share:.1%}", share=share)
