"""The rows of a rate table: reading them, checking them and applying them to policies. See docs/models.md.

    ln(rate) = the sum over the rows of ln(relativity) x how far the row applies

A level or a band applies fully or not at all, (per unit) x - from times, and (per doubling) log2(x) times. A (curve)
point applies fully at its own value, and less and less up to the next. A row of an interaction applies by the product.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Array, Flags, Floats
from perilkit.errors import DataError
from perilkit.messages import listed
from perilkit.models.dataset import BLANK_LEVEL, OTHER_LEVEL, Column, Columns, level_text, matching_codes
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

RateRow = tuple[str, str | None, float | None, float | None, float]
SCHEMA = {"factor": str, "level": str, "from": float, "to": float, "relativity": float}
BASE, LOAD, PER = "base", "large_loss_load", "per "  # the base's level is PER and the exposure's column
CROSS = " | "  # between the columns of an interaction, and between their levels
Shape = Literal["level", "band", "curve", "per unit", "per doubling", "blank"]
_SHAPES: dict[str, Shape] = {"(curve)": "curve", "(per unit)": "per unit", "(per doubling)": "per doubling"}
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BAND = re.compile(rf"\((?=from|to)(?:from ({_NUMBER}))? ?(?:to ({_NUMBER}))?\)")


class Condition(NamedTuple):
    """What a row of the table asks of one column."""

    shape: Shape
    level: str = ""
    low: float = -math.inf  # a band includes it; a curve's point is here; units are counted from here
    high: float = math.inf

    @property
    def origin(self) -> float:
        return self.low if math.isfinite(self.low) else 0.0

    def cells(self) -> tuple[str | None, float | None, float | None]:
        """Return it as the table's level, from and to."""
        low, high = (bound if math.isfinite(bound) else None for bound in (self.low, self.high))
        return {"level": self.level, "band": None}.get(self.shape, f"({self.shape})"), low, high

    def text(self) -> str:
        """Return it as a part of an interaction's level."""
        level, *bounds = self.cells()
        named = zip(("from", "to"), bounds, strict=True)
        return level or f"({' '.join(f'{word} {bound:.15g}' for word, bound in named if bound is not None)})"


Factor = dict[tuple[Condition, ...], float]  # each row's ln(relativity)


@dataclass(frozen=True)
class Relativities:
    """A rate table's factors, each under the names of its columns. Its methods take prepared columns."""

    factors: dict[tuple[str, ...], Factor]

    @classmethod
    def of(cls, rows: Iterable[RateRow]) -> "Relativities":
        """Gather the factors from checked rows, passing over the base and the loads."""
        factors: dict[tuple[str, ...], Factor] = {}
        for row in itertools.filterfalse(is_constant, rows):
            factors.setdefault(tuple(row[0].split(CROSS)), {})[_conditions(row)] = math.log(row[4])
        return cls(factors)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.factors for name in names))

    @property
    def categories(self) -> list[str]:
        return [name for name in self.columns if self.levels(name)]

    def conditions(self, name: str) -> list[Condition]:
        """Return what a column's own rows ask of it or, if it has none, what the rows of its interactions do."""
        factors = [(name,)] if (name,) in self.factors else [names for names in self.factors if name in names]
        return list(dict.fromkeys(row[names.index(name)] for names in factors for row in self.factors[names]))

    def levels(self, name: str) -> list[str]:
        """Return a category's levels, its blank among them; none for a number."""
        conditions = self.conditions(name)
        if not any(each.shape == "level" for each in conditions):
            return []
        return [each.text() for each in conditions]

    def by_level(self, name: str, levels: Sequence[str]) -> dict[str, float]:
        """Return the ln(relativity) of each of a category's levels that has one, its own or that of (other)."""
        effects = {each.text(): effect for (each,), effect in self.factors.get((name,), {}).items()}
        places = zip(levels, _places(list(effects), levels), strict=True)
        values = list(effects.values())
        return {level: values[place] for level, place in places if place >= 0}

    def takes_blanks(self, name: str) -> bool:
        return Condition("blank") in self.conditions(name)

    def effect(self, names: tuple[str, ...], columns: Columns) -> Floats:
        """Return a factor's ln(relativity) by row: NaN for a number that it cannot rate, 0 for an unlisted level."""
        return _effect(self.factors[names], [columns[name] for name in names])

    def is_unrated(self, name: str, column: Column) -> Flags:
        """Flag the numbers that are in none of a column's bands, or that have no logarithm where one is needed."""
        is_unrated = np.zeros(len(column.values), bool)
        for names, factor in self.factors.items():
            if name in names and column.levels is None:
                own = {row[names.index(name)] for row in factor}
                # An interaction need not list every band.
                needed: Factor = {(each,): 0.0 for each in own if each.shape != "band" or len(names) == 1}
                is_unrated |= np.isnan(_effect(needed, [column]))
        return is_unrated


def is_constant(row: RateRow) -> bool:
    """Tell whether a row multiplies every policy's rate, as the base and a load do."""
    return row[0] == BASE or all(cell is None for cell in row[1:4])


def is_plain_level(text: str, *, is_crossed: bool) -> bool:
    """Tell whether a category's level would be read back as itself, alone or as a part of an interaction."""
    return _condition(text).shape == "level" and not (is_crossed and CROSS in f" {text} ")


def _conditions(row: RateRow) -> tuple[Condition, ...]:
    factor, level, low, high, _ = row
    if CROSS in factor:
        return tuple(map(_condition, (level or "").split(CROSS)))
    if level is None:
        return (Condition("band", "", -math.inf if low is None else low, math.inf if high is None else high),)
    if low is not None and level in ("(curve)", "(per unit)"):
        return (Condition(_SHAPES[level], "", low, low if level == "(curve)" else math.inf),)
    return (_condition(level),)


def _condition(text: str) -> Condition:
    if band := _BAND.fullmatch(text):
        return Condition("band", "", float(band[1] or "-inf"), float(band[2] or "inf"))
    if text == BLANK_LEVEL:
        return Condition("blank")
    return Condition(_SHAPES[text]) if text in _SHAPES else Condition("level", text)


def _effect(factor: Factor, columns: Sequence[Column]) -> Floats:
    """Add up a factor's rows, taking together those of one shape, of which only one can apply to a policy."""
    by_shapes: dict[tuple[Shape, ...], Factor] = {}
    for conditions, effect in factor.items():
        shapes: tuple[Shape, ...] = tuple(
            "level" if column.levels is not None else each.shape
            for each, column in zip(conditions, columns, strict=True)
        )
        by_shapes.setdefault(shapes, {})[conditions] = effect
    total = np.zeros(len(columns[0].values))
    for shapes, rows in by_shapes.items():
        if shapes == ("curve",):
            points, effects = zip(*sorted((point.low, effect) for (point,), effect in rows.items()), strict=True)
            total += np.where(columns[0].is_blank, 0, np.interp(columns[0].values, points, effects))
            continue
        axes = [{each: place for place, each in enumerate(sorted(set(axis)))} for axis in zip(*rows, strict=True)]
        # Each axis has one more place, which -1 finds, for the policies that no row applies to.
        grid = np.zeros([len(axis) + 1 for axis in axes])
        for conditions, effect in rows.items():
            grid[tuple(axis[each] for axis, each in zip(axes, conditions, strict=True))] = effect
        places, extents = zip(*map(_applying, map(list, axes), columns), strict=True)
        total += grid[places] * math.prod(extents)
        if shapes == ("band",):
            total[(places[0] < 0) & ~columns[0].is_blank] = np.nan
    return total


def _applying(conditions: list[Condition], column: Column) -> tuple[Array, Floats | float]:
    """Return by policy which of the sorted conditions applies, or -1, and how far."""
    if column.levels is not None:
        return np.array(_places([each.text() for each in conditions], column.levels))[column.values], 1.0
    values, is_blank, shape = column.values, column.is_blank, conditions[0].shape
    if shape == "blank":
        return np.where(is_blank, 0, -1), 1.0
    if shape == "band":
        places = np.searchsorted([each.low for each in conditions], values, side="right") - 1
        return np.where(values < np.array([each.high for each in conditions])[places], places, -1), 1.0
    extent = values - conditions[0].origin if shape == "per unit" else np.log2(np.where(values > 0, values, np.nan))
    return np.zeros(len(values), int), np.where(is_blank, 0, extent)


def _places(texts: Sequence[str], levels: Sequence[str]) -> list[int]:
    """Return each level's place among the table's texts: its own, or else that of (other), or else -1."""
    places = {text: place for place, text in enumerate(texts)}
    return [places.get(OTHER_LEVEL, -1) if place is None else place for place in matching_codes(places, levels)]


def read_rate_rows(table: Table) -> list[RateRow]:
    """Read a rate table, and stop at a row that could be taken in two ways. `from` and `to` may be absent."""
    if absent := [name for name in ("factor", "level", "relativity") if not table.find(name)]:
        raise DataError(f"{table.name} is not a rate table, as it lacks {listed(absent)}; see perilkit rate-table.")
    kinds = {name: Kind.TEXT if kind is str else Kind.NUMBER for name, kind in SCHEMA.items()}
    frame = table.read({name: (table.require(name), kind) for name, kind in kinds.items() if table.find(name)})
    frame = frame.with_columns(
        level_text(frame["level"]), **{name: pl.lit(None, pl.Float64) for name in SCHEMA if name not in frame.columns}
    )
    table.refuse(frame.filter(pl.col("factor").is_null()), "the factor is blank; write it on every row")
    is_positive = (pl.col("relativity").is_finite() & (pl.col("relativity") > 0)).fill_null(False)
    table.refuse(frame.filter(~is_positive), "the relativity is {}; give a number above 0", "relativity")
    rows: list[RateRow] = frame.select(*SCHEMA).rows()
    if found := next(iter(_faults(rows)), None):
        raise DataError(f"{table.place(frame[ROW][found[0]])}: {found[1]}.")
    return rows


def _faults(rows: Sequence[RateRow]) -> Iterable[tuple[int, str]]:
    """Yield the position of each row that is at fault, with the cause and the remedy."""
    constants = {row[0] for row in rows if is_constant(row)}
    seen: set[object] = set()
    is_category: dict[str, bool] = {}
    bands: dict[tuple[str, str], dict[Condition, int]] = {}
    for index, row in enumerate(rows):
        factor, level, low, high, _ = row
        names, conditions = factor.split(CROSS), _conditions(row)
        key: object = frozenset(zip(names, conditions, strict=False))
        if factor in constants or level == "(per unit)":
            key = (factor, factor in constants)
        if key in seen:
            yield index, f"{factor} has this row twice, or one with no level, from or to; correct it"
        seen.add(key)
        if factor in constants:
            continue
        if len(names) != len(conditions):
            yield index, f"{factor} needs {len(names)} levels; write them with '{CROSS}' between"
        if "(curve)" in (level or "").split(CROSS):
            if len(names) > 1 or low is None or high not in (None, low):
                yield index, "a (curve) row is one value of one column; write that value under from and to"
        elif level is not None and (high is not None or (low is not None and level != "(per unit)")):
            yield index, "the row has both a level and a band; leave the level blank, or from and to"
        for name, each in zip(names, conditions, strict=True):
            is_level = each.shape == "level"
            if each.shape != "blank" and is_category.setdefault(name, is_level) != is_level:
                yield index, f"{name} has levels on some rows and is a number on others; keep to one"
            if each.shape == "band":
                if each.low >= each.high:
                    yield index, f"the band of {name} is empty; from must be below to"
                bands.setdefault((factor, name), {})[each] = index
    for (factor, name), places in bands.items():
        for lower, upper in itertools.pairwise(sorted(places)):
            if lower.high > upper.low or (lower.high < upper.low and factor == name):
                fault = "overlap" if lower.high > upper.low else "leave a gap"
                yield places[upper], f"the bands of {name} {fault}; start each where the one before it ends"
