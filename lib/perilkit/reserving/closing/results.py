"""`Close`: the tables of a close, and saving it."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import UsageError
from perilkit.reserving.closing.movement import TERMS, Movement
from perilkit.reserving.closing.patterns import PatternFit
from perilkit.reserving.closing.position import EVENT, IS_EVENT, Footing
from perilkit.reserving.closing.provisions import FOOTING, PROVISIONS
from perilkit.reserving.closing.selections import METHODS, as_toml, written_rules
from perilkit.reserving.closing.ultimates import default_rules
from perilkit.reserving.closing.valuation import Valuation, refuse_existing, save_valuation
from perilkit.summaries import Summarised, Summary
from perilkit.tables.sources import Source
from perilkit.tables.writer import whole_file

_DECIMALS = 6  # so that a term with nothing in it is 0, and not 1e-9
_RULE_COLUMNS = ("rule", "applies_to", "selection", "reason")


class Close(Summarised):
    """The reserve booked at one date. Make one with `close_reserves`.

    Each table but `selections` starts with the segments. Those by origin then have event_id, if events are set apart.

    Attributes
    ----------
    origins
        origin, paid, case_reserves, ibnr, unpaid, ultimate, method.
    totals
        The same a segment, without origin and method, then handling, discount, booked, ceded, net.
    methods
        A row an origin and method: origin, method, developed, loss_ratio, ultimate, unpaid, weight, reason.
    patterns
        measure, age, factor, cdf.
    provisions
        origin, unpaid, handling, discount, booked, ceded, net.
    selections
        Each rule in words: rule, applies_to, selection, reason.
    expected
        With a previous close: measure, origin, previous, expected, actual, difference.
    bridge
        With a previous close: years ("prior" or "current"), opening, new_claims, paid, experience, assumptions,
        restated, closing.
    as_of, previous_as_of
        The dates of this close and of the previous one.
    previous_booked
        What the previous close booked in all.
    """

    def __init__(
        self,
        footing: Footing,
        valuation: Valuation,
        previous: Valuation | None,
        sources: Sequence[Source],
        year_end: int,
        fit: PatternFit | None,
    ) -> None:
        self._fit = fit
        self._footing, self._valuation, self._sources, self._year_end = footing, valuation, sources, year_end
        self._rows = valuation.origins
        self._labels = [*footing.keys, *[EVENT] * bool(self._rows[EVENT].count()), "origin"]
        self._movement = Movement(footing, previous, valuation) if previous else None
        self.as_of: date = footing.as_of
        self.previous_as_of = previous.as_of if previous else None
        self.previous_booked = float(previous.origins["booked"].sum()) if previous else None

    def _summary(self) -> Summary:
        name = "booked" if self.totals["booked"].count() else "ibnr"
        table = self.totals.drop(PROVISIONS[1:])
        return Summary(
            f"Close at {self.as_of}: {self.totals[name].sum():,.0f} {name.replace('ibnr', 'of IBNR')}.", table
        )

    def _named(self, table: pl.DataFrame) -> pl.DataFrame:
        """Give the segment columns their names, with _segment after one that the table has already."""
        names = self._footing.keys_by_name
        return table.rename({key: f"{name}_segment" if name in table.columns else name for name, key in names.items()})

    def _summed(self, rows: pl.DataFrame, by: list[str], columns: Sequence[str]) -> pl.DataFrame:
        sums = [pl.when(~pl.col(name).has_nulls()).then(pl.col(name).sum()) for name in dict.fromkeys(columns)]
        return self._named(rows.group_by(by, maintain_order=True).agg(sums) if by else rows.select(sums))

    @cached_property
    def origins(self) -> pl.DataFrame:
        return self._named(self._rows.select(*self._labels, *FOOTING, "method"))

    @cached_property
    def totals(self) -> pl.DataFrame:
        return self._summed(self._rows, self._footing.keys, [*FOOTING, *PROVISIONS])

    @cached_property
    def provisions(self) -> pl.DataFrame:
        return self._named(self._rows.select(*self._labels, *PROVISIONS))

    @cached_property
    def methods(self) -> pl.DataFrame:
        rows, nothing = self._rows.with_row_index(), pl.lit(None, pl.Float64)

        def figures(name: str, ultimate: str, weight: pl.Expr, reason: pl.Expr) -> pl.DataFrame:
            developed = f"developed_{name.removesuffix('-bf')}"
            return rows.select(
                "index",
                *self._labels,
                method=pl.lit(name),
                developed=developed if developed in rows.columns else nothing,
                loss_ratio="loss_ratio" if name.endswith(("-bf", "expected")) else nothing,
                ultimate=ultimate,
                unpaid=pl.col(ultimate) - pl.col("paid"),
                weight=weight,
                reason=reason,
            )

        parts = [figures(name, f"by_{name}", pl.col(f"weight_{name}"), pl.lit(None, pl.String)) for name in METHODS]
        parts.append(figures("selected", "ultimate", nothing, pl.col("reason")))
        return self._named(pl.concat(parts).drop_nulls("ultimate").sort("index", maintain_order=True).drop("index"))

    @cached_property
    def patterns(self) -> pl.DataFrame:
        scale, keys = self._footing.cells.scale, [*self._footing.keys, "measure"]
        patterns = self._valuation.patterns
        labels = pl.DataFrame(list(patterns), dict.fromkeys(keys, pl.String), orient="row")
        spans, developed = (
            np.concatenate([[], *(getattr(p, name) for p in patterns.values())]) for name in ("ages", "developed")
        )
        cdf = pl.col("cdf")
        table = labels[
            np.repeat(np.arange(labels.height), [len(each.ages) for each in patterns.values()])
        ].with_columns(
            age=pl.Series(spans / scale.ticks - scale.shift).cast(pl.Int64),
            cdf=1 / pl.Series(developed, nan_to_null=True),
        )
        return self._named(table.select(*keys, "age", factor=cdf / cdf.shift(-1, fill_value=1).over(keys), cdf=cdf))

    @cached_property
    def selections(self) -> pl.DataFrame:
        selections = self._valuation.selections
        rows = [
            (
                f"{kind} {number}",
                _in_words(written, rule.conditions) or "all",
                _in_words(written, rule.choices),
                rule.reason or None,
            )
            for kind, rules in (("pattern", selections.patterns), ("origin", selections.origins))
            for number, (rule, written) in enumerate(
                zip(rules, written_rules(selections.written, kind), strict=True), 1
            )
        ]
        return pl.DataFrame(rows, dict.fromkeys(_RULE_COLUMNS, pl.String), orient="row")

    def _since_previous(self, table: str) -> Movement:
        if self._movement is None:
            raise UsageError(f"--show {table} needs --previous.")
        return self._movement

    @cached_property
    def expected(self) -> pl.DataFrame:
        return self._named(self._since_previous("expected").expected)

    @cached_property
    def bridge(self) -> pl.DataFrame:
        keys = self._footing.keys
        rows = self._since_previous("bridge").bridge.sort(*keys, "start", EVENT, nulls_last=True)
        years = pl.when(self._is_current_year()).then(pl.lit("current")).otherwise(pl.lit("prior"))
        bridge = self._summed(rows.with_columns(years=years), [*keys, "years"], TERMS)
        return bridge.with_columns(pl.col(TERMS).round(_DECIMALS).replace(-0.0, 0.0))

    def _is_current_year(self) -> pl.Expr:
        newest = self._rows.sort("start")["origin"][-1]
        if newest.startswith("FY") and self._year_end == 12:  # the label then tells the financial year
            return pl.col("origin").str.starts_with(newest[: len("FY2024")])
        year, month = self.as_of.year - (self.as_of.month <= self._year_end), self._year_end + 1
        return pl.col("start") >= self._footing.tick(date(year + (month > 12), (month - 1) % 12 + 1, 1))

    @plain_arguments
    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Freeze the close in a JSON file, for `previous` at the next one.

        It holds the triangles, patterns, selections, ultimates and the inputs' checksums. An existing file is
        replaced only with `overwrite`.
        """
        refuse_existing(path, overwrite=overwrite)
        footing = self._footing
        cells = footing.cells.frame.drop_nulls("amount").sort(*footing.row_keys, footing.cells.keys[-1], "age")
        triangles = cells.select(
            *footing.keys,
            EVENT,
            pl.col(footing.cells.keys[-1]).alias("measure"),
            "origin",
            "age",
            "valuation",
            cumulative="amount",
        )
        save_valuation(
            self._valuation, self._named(triangles), {each.name: each.checksum() for each in self._sources}, path
        )

    @plain_arguments
    def write_selections(self, path: Path, *, overwrite: bool = False) -> None:
        """Write a TOML file that gives this close again: the default choices as rules by age, then your own rules."""
        refuse_existing(path, overwrite=overwrite)
        written = self._valuation.selections.written
        rules = [*default_rules(self._footing, self._rows.filter(~IS_EVENT)), *written_rules(written, "origin")]
        with whole_file(path) as stream:
            stream.write(as_toml({**written, "origin": rules}).encode())


def parts_of(close: Close) -> tuple[Footing, pl.DataFrame, PatternFit | None]:
    """Return what lies behind a close, for the formulas of its report. It is no part of the public interface."""
    return close._footing, close._rows, close._fit


def _in_words(written: Mapping[str, object], keys: Mapping[str, object]) -> str:
    return "; ".join(f"{key.replace('_', ' ')} {_plain(written[key])}" for key in keys)


def _plain(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_plain(each)}" for key, each in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
