"""Reading premiums and expected loss ratios, from the triangle's table or one of their own."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.units import USUAL_LOSS_RATIO, factor_to_losses, with_units
from perilkit.book.vocabulary import without_unit
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, warn
from perilkit.reserving.methods.arithmetic import divide
from perilkit.reserving.methods.rate_tables import read_periods
from perilkit.reserving.triangles.cells import Cells, refuse_blanks
from perilkit.reserving.triangles.labels import with_plain_labels
from perilkit.reserving.triangles.measures import is_count
from perilkit.reserving.triangles.periods import Unit, tick_of
from perilkit.reserving.triangles.stack import TriangleStack, positions
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.tables.roles import columns_for_role, plain
from perilkit.tables.shares import read_rates

FAR_FROM_THE_DATA = 3  # times, between the losses seen and those expected from the premium
_CLEARLY_UNFINISHED = 0.75  # of a period; later, a premium earned to date cannot be told by its size from a whole one


@dataclass(frozen=True)
class PremiumSource:
    """Where the premiums and the expected loss ratios are to be read from."""

    table: Table
    is_apart: bool  # the table is not the triangle's
    columns: list[str]  # that of premiums, then that of loss ratios if they come from one
    loss_ratio: float | None
    # What an unfinished origin's premium is. With None it is whole, unless its name or its history says otherwise.
    meaning: Literal["earned", "whole", "either"] | None = None

    def with_claim_free_origins(self, cells: Cells, year_end: int) -> Cells:
        """Add zeros for the origins that have a premium but, in a table of increments, no row."""
        if not (self.is_apart and cells.calendar):
            return cells
        found = {key: self.table.find(name) for key, name in zip(cells.keys, cells.names, strict=True)}
        keys = {key: (column, Kind.TEXT) for key, column in found.items() if column}
        wanted = keys | {"origin": (_origin_column(self.table), Kind.TEXT)}
        rows = _read_premiums(self.table, self.columns[:1], wanted).filter(pl.col("premium") > 0).drop_nulls("origin")
        rows = with_plain_labels(rows, "origin")
        if rows.is_empty() or not (edges := _edges(self.table, rows, cells.calendar.unit, year_end)):
            return cells
        known, start = cells.frame.drop_nulls("amount"), pl.col("start")
        triangles = known.group_by(cells.keys).agg(pl.col("age").unique(), oldest=start.min())
        rows = rows.select(*keys, "origin", **edges).filter(
            pl.col("end") - start == known["end"][0] - known["start"][0]
        )
        rows = triangles.join(rows, on=list(keys), nulls_equal=True) if keys else triangles.join(rows, how="cross")
        zeros = (
            rows.filter(start > pl.col("oldest"))
            .join(known, on=[*cells.keys, "start"], how="anti", nulls_equal=True)
            .explode("age")
            .with_columns(valuation=cells.calendar.valuation(start + cells.scale.span(pl.col("age")) - 1))
        )
        zeros = zeros.filter(pl.col("valuation") <= known["valuation"].max()).drop("oldest").with_columns(amount=0.0)
        if zeros.height:
            note(f"Origin {listed(zeros['origin'].unique().sort())} has a premium and no row, so it stands at 0.")
        shared = [name for name in zeros.columns if name in cells.frame.columns]
        return replace(cells, frame=pl.concat([cells.frame, zeros.select(shared)], how="diagonal_relaxed"))

    def read(self, stack: TriangleStack, names: list[str], year_end: int) -> tuple[Floats, Floats | None]:
        """Read the premiums and loss ratios as [s, o, k]. `names` are the segment columns and measure."""
        if self.is_apart:
            premiums, *ratios = _premiums_apart(self.table, stack, names, self.columns, year_end)
        else:
            premiums, *ratios = _premiums_beside(self.table, stack, names, self.columns)
        premiums = _for_whole_periods(stack, premiums, self)
        if self.loss_ratio is not None:
            ratios = [np.full(premiums.shape, self.loss_ratio)]
        expected = premiums * (ratios[0] if ratios else USUAL_LOSS_RATIO)
        return premiums * self._unit_factor(stack, expected), ratios[0] if ratios else None

    def _unit_factor(self, stack: TriangleStack, expected: Floats) -> float:
        """Return what brings the premiums to the unit of the triangles. All segments count, as a file has one unit."""
        if not with_units([self.columns[0], *stack.cells.unit_headings]):
            return 1.0
        is_money = np.array([not is_count(measure) for measure in stack.segments[:, -1]])
        losses, expected = np.abs(stack.latest), stack.at_latest(expected)
        is_counted = is_money[:, None] & (expected > 0) & ~np.isnan(losses)
        if not is_counted.any():
            return 1.0
        times = float(losses[is_counted].sum() / expected[is_counted].sum())
        return factor_to_losses(self.table.name, self.columns[0], stack.cells.unit_headings, times)


def find_premiums(
    triangle: Table, premium: Data | None, loss_ratio: float | str | None, *, needs_ratio: bool
) -> PremiumSource:
    """Find the table and columns that `premium` and `loss_ratio` mean. Text is a column if it can be, else a file."""
    if isinstance(premium, str) and not triangle.find(premium) and Path(premium).is_file():
        premium = Path(premium)
    table = triangle if premium is None or isinstance(premium, str) else as_table(premium, "the premiums")
    option = "--premium, or give it a file" if table is triangle else None
    columns = [table.require(premium if isinstance(premium, str) else _premium_name(table), option)]
    if isinstance(loss_ratio, int | float):
        return PremiumSource(table, table is not triangle, columns, float(loss_ratio))
    if needs_ratio:
        if loss_ratio is None and not table.find("prior_loss_ratio"):
            raise UsageError("this method needs --loss-ratio, such as 0.65; --method cape-cod estimates one.")
        columns.append(table.require(loss_ratio or "prior_loss_ratio", "--loss-ratio"))
    return PremiumSource(table, table is not triangle, columns, None)


def _premium_name(table: Table) -> str:
    """Return the role of premiums, or else the one heading that plays it once its unit, such as M€, is set aside."""
    found = [name for name in with_units(table.columns) if columns_for_role("earned_premium", [without_unit(name)])]
    is_open = "earned_premium" not in table.options.columns and not table.find("earned_premium")
    return found[0] if is_open and len(found) == 1 else "earned_premium"


def _read_premiums(table: Table, columns: list[str], labels: dict[str, tuple[str, Kind]]) -> pl.DataFrame:
    frame = table.read(labels | {"premium": (columns[0], Kind.NUMBER)})
    if len(columns) == 1:
        return frame
    frame = frame.join(read_rates(table, columns[1]), on=ROW, how="left", maintain_order="left")
    table.refuse(frame.filter(pl.col("rate") < 0), f"{columns[1]} is negative; correct it")
    return frame


def _arrays(stack: TriangleStack, placed: pl.DataFrame) -> list[Floats]:
    """Lay premiums, then any loss ratios, out as [s, o, k], from rows of s, o and the age k from which they hold."""
    arrays = []
    for name in ["premium", "rate"] if "rate" in placed.columns else ["premium"]:
        given, values = placed.drop_nulls(name), stack.cumulative * np.nan
        values[positions(given, "sok")] = given[name].to_numpy()
        since = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[2])), axis=2)
        arrays.append(np.take_along_axis(values, since, axis=2))
    return arrays


def _premiums_beside(table: Table, stack: TriangleStack, names: list[str], columns: list[str]) -> list[Floats]:
    """Read premiums and loss ratios from columns of the triangle's own table."""
    cells = stack.cells
    if ROW not in cells.frame.columns or columns[0] in names:
        raise DataError(f"{table.name}: {columns[0]} cannot be told by origin here; give --premium a file of its own.")
    s, k = np.nonzero(stack.ages >= 0)
    ages = pl.DataFrame({"s": s, "k": k, "age": stack.ages[s, k]}).cast({"s": pl.UInt32, "age": pl.Int32})
    placed = (
        cells.frame.join(_read_premiums(table, columns, {}), on=ROW)
        .join(stack.segments.with_row_index("s"), on=cells.keys, nulls_equal=True)
        .join(stack.origins.select("s", "start", "o"), on=["s", "start"])
        .join(ages, on=["s", "age"])
    )
    if placed.select((pl.col("premium").drop_nulls().n_unique().over("s", "o") > 1).any()).item():
        warn(
            phrase(
                "{name}: {column} changes with age; each origin takes its latest value, not their sum.",
                name=table.name,
                column=columns[0],
            )
        )
    return _arrays(stack, placed)


def _for_whole_periods(stack: TriangleStack, premiums: Floats, source: PremiumSource) -> Floats:
    """Divide a premium that is earned to date by the share of its period that has gone by, and say which it is."""
    elapsed, latest = stack.at_latest(stack.elapsed), stack.at_latest(premiums)
    is_open = stack.has_origin & (elapsed < 1) & (latest > 0)
    if not is_open.any() or source.meaning == "whole":
        return premiums
    # A premium looks earned where it is nearer that share of a whole one than the whole.
    # One file has one meaning, so most of its segments settle it for all.
    previous = np.column_stack([np.full(len(latest), np.nan), latest[:, :-1]])
    looks_earned = np.asarray(divide(latest, previous) < np.sqrt(elapsed))[is_open].mean() > 0.5
    shares = divide(premiums, latest[:, :, None])
    was_open = stack.known & (stack.elapsed < 1) & ~is_open[:, :, None] & ~np.isnan(shares)
    is_sure = source.meaning == "earned" or (
        was_open.any() and (shares < np.sqrt(stack.elapsed))[was_open].mean() > 0.5
    )
    says_earned = re.search("earn|acquis", plain(source.columns[0])) and elapsed[is_open].max() <= _CLEARLY_UNFINISHED
    premium = phrase(
        "{name}: {column} of {origin}",
        name=source.table.name,
        column=source.columns[0],
        origin=stack.origin_labels[is_open][0],
    )
    if not (is_sure or (looks_earned and (says_earned or source.meaning == "either"))):
        if looks_earned:
            warn(
                phrase(
                    "{own_premium} is taken as the whole period's; if it is earned to date, give the whole period's.",
                    own_premium=premium,
                )
            )
        else:
            note(f"{premium} is taken as the whole period's.")
        return premiums
    (note if is_sure else warn)(
        phrase(
            "{own_premium} is taken as earned to date, and so as {share:.0%} of the whole period's.",
            own_premium=premium,
            share=elapsed[is_open][0],
        )
    )
    has_grown = (np.diff(premiums, axis=2) > 0).any(axis=2, keepdims=True)
    return np.asarray(premiums / np.where(has_grown, stack.elapsed, elapsed[:, :, None]))


def _origin_column(table: Table) -> str:
    return table.find("origin") or table.find("index_period") or table.require("origin")


def _edges(table: Table, frame: pl.DataFrame, unit: Unit, year_end: int) -> dict[str, pl.Expr]:
    """Return the first and last ticks of each row's origin, as start and end; nothing if they are not periods."""
    periods = read_periods(table, frame["origin"], year_end)
    return {
        edge: pl.col("origin").replace_strict(
            {label: tick_of(getattr(period, edge), unit) for label, period in periods.items()}, return_dtype=pl.Int32
        )
        for edge in ("start", "end")
        if periods
    }


def _premiums_apart(
    table: Table, stack: TriangleStack, names: list[str], columns: list[str], year_end: int
) -> list[Floats]:
    """Read premiums and loss ratios from a table with a row for each segment and origin."""
    found = {key: table.find(name) for key, name in zip(stack.cells.keys, names, strict=True)}
    keys = {key: (column, Kind.TEXT) for key, column in found.items() if column}
    segments = stack.segments.drop(stack.cells.keys[-1]).with_columns(one=pl.lit(1)) if len(names) > 1 else None
    if segments is not None and segments.n_unique() > segments.n_unique(["one", *{*keys} & {*segments.columns}]):
        absent = [name for name, column in zip(names[:-1], found.values(), strict=False) if not column]
        raise DataError(f"{table.name} has no column {listed(absent)}; premiums are needed for each segment.")
    origin = _origin_column(table)
    frame = _read_premiums(table, columns, keys | {"origin": (origin, Kind.TEXT)})
    refuse_blanks(table, frame, "origin", origin)
    frame, on = with_plain_labels(frame, "origin"), ["origin"]
    if stack.cells.calendar and not set(frame["origin"]) >= set(stack.origins["origin"]):
        ticks = _edges(table, frame, stack.cells.calendar.unit, year_end)
        is_alike = frame["origin"].is_in(stack.origins["origin"].implode()).any()
        frame, on = (frame, on) if is_alike or not ticks else (frame.with_columns(**ticks), list(ticks))
    if (repeats := frame.filter(~pl.struct(*keys, *on).is_first_distinct())).height:
        table.refuse(repeats, f"origin {repeats['origin'][0]} appears again; give one row for each segment and origin")
    origins = stack.origins.join(stack.segments.with_row_index("s"), on="s")
    placed = origins.join(frame, on=[*keys, *on], nulls_equal=True).with_columns(k=0)
    if placed.is_empty():
        raise DataError(
            f"{table.name} matches no segment and origin of the triangle: it has {listed(frame['origin'], 3)}, "
            f"and the triangle {listed(stack.origins['origin'], 3)}; label them alike."
        )
    if (unused := frame.join(placed, on=ROW, how="anti")).height:
        origins_left = listed(unused["origin"].unique(maintain_order=True))
        note(
            f"{table.name}: {unused.height:,} of {frame.height:,} rows are for no origin of the triangle "
            f"({origins_left})."
        )
    return _arrays(stack, placed)
