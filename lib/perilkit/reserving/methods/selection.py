"""The actuary's judgement: which link ratios count, and which factors are imposed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, quoted
from perilkit.reserving.methods.arithmetic import count_from_end
from perilkit.reserving.triangles.cells import Cells, refuse_blanks, require_calendar
from perilkit.reserving.triangles.labels import period_readings
from perilkit.reserving.triangles.periods import tick_of
from perilkit.reserving.triangles.stack import TriangleStack, age_step
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table

Factors = Sequence[float] | Mapping[int, float] | Data
_FACTOR_COLUMNS = ("age", "next_age", "factor", "cdf", "sigma", "std_error", "ratios", "source", "in_tail_fit")
_SCHEMA = {"s": pl.UInt32, "age": pl.Int32, "factor": pl.Float64}
_OLDEST_AGE = 1_000_000
_MOST_STEPS_BEYOND = 1000  # the last age, for a selected factor
_FEWEST_TO_TRIM = 3  # ratios, so that one is left when the highest and lowest go


def selected_factors(
    cells: Cells, segments: pl.DataFrame, factors: Factors | None, *, interpolate: bool = False
) -> pl.DataFrame:
    """Read the user's own factors into rows of s, age (at the start of the step) and factor."""
    if factors is None:
        return pl.DataFrame(schema=_SCHEMA)
    ages = cells.frame["age"].filter(cells.frame["amount"].is_not_null()).unique().sort().to_list()
    step = age_step(cells)
    numbered = segments.with_row_index("s")
    if isinstance(factors, Data | pl.LazyFrame):
        chosen = _from_table(as_table(factors, "the factors"), cells, numbered)
    else:
        if isinstance(factors, Mapping):
            by_age = dict(factors)
        else:
            onwards = [ages[-1] + step * count for count in range(1, len(factors))]
            by_age = dict(zip(ages + onwards, factors, strict=False))
        if not all(0 <= age < _OLDEST_AGE for age in by_age):
            raise DataError(f"--factors: an age is out of range; the ages are {listed(ages)}.")
        listing = pl.DataFrame(list(by_age.items()), schema={"age": pl.Int32, "factor": pl.Float64}, orient="row")
        chosen = numbered.select("s").join(listing, how="cross")
    for age, factor in chosen.select("age", "factor").unique().sort("age").iter_rows():
        if not 0 < factor < math.inf:
            raise UsageError(f"--factors: {factor} at age {age} is not a positive number.")
        if (
            not interpolate
            and age not in ages
            and not (ages[-1] < age <= ages[-1] + _MOST_STEPS_BEYOND * step and (age - ages[-1]) % step == 0)
        ):
            raise DataError(f"--factors: no step starts at age {age}; the ages are {listed(ages)} (see --interpolate).")
    return _interpolated(chosen, ages, step) if interpolate and chosen.height else chosen


def _interpolated(chosen: pl.DataFrame, ages: list[int], step: int) -> pl.DataFrame:
    """Turn each triangle's factors, taken as a whole pattern, into factors between its own ages."""
    from perilkit.reserving.methods.patterns import Pattern

    parts = []
    for (s,), rows in chosen.partition_by("s", as_dict=True).items():
        pattern = Pattern.from_factors(dict(rows.select("age", "factor").iter_rows()), step)
        end = min(int(pattern.ages[-1]), ages[-1] + _MOST_STEPS_BEYOND * step)
        own = np.array([*ages, *range(ages[-1] + step, end + step, step)])
        developed = pattern.at(own)
        parts.append(pl.DataFrame({"s": s, "age": own[:-1], "factor": developed[1:] / developed[:-1]}))
    factors = pl.concat(parts).cast(pl.Schema(_SCHEMA))
    if (early := factors.filter(pl.col("factor").is_nan())["age"].unique().sort()).len():
        note(f"The pattern starts after age {listed(early)}, so the factor from there is the triangle's own.")
    return factors.drop_nans("factor")


def _from_table(table: Table, cells: Cells, segments: pl.DataFrame) -> pl.DataFrame:
    """Read a table of age and factor. Without segment columns, it applies to every triangle."""
    found = {key: table.find(name) for key, name in zip(cells.keys, cells.names, strict=True)}
    keys = {key: (column, Kind.TEXT) for key, column in found.items() if column}
    numbers = ["age", "factor", *(["next_age"] if table.find("next_age") else [])]
    understood = {*found.values(), *map(table.find, _FACTOR_COLUMNS)}
    if unknown := [name for name in table.columns if name not in understood]:
        raise DataError(
            f"{table.name}: column {listed(unknown)} is not one of the triangle's segments ({listed(cells.names)}); "
            "rename or remove it."
        )
    frame = table.read(keys | {name: (table.require(name), Kind.NUMBER) for name in numbers}).drop_nulls("factor")
    refuse_blanks(table, frame, "age", "age")
    faults = {
        "this age is given twice": frame.filter(~pl.struct(*keys, "age").is_first_distinct()),
        "the age is not a whole number": frame.filter(pl.col("age") % 1 != 0),
    }
    if "next_age" in numbers:
        faults["this row is a tail, which goes in --tail"] = frame.filter(pl.col("next_age").is_null())
    if keys:
        faults["the triangle has no such segment"] = frame.join(segments, on=list(keys), how="anti", nulls_equal=True)
    for fault, rows in faults.items():
        table.refuse(rows, f"{fault}; correct or remove it")
    joined = segments.join(frame, on=list(keys), nulls_equal=True) if keys else segments.join(frame, how="cross")
    return joined.select("s", pl.col("age").cast(pl.Int32), "factor")


def imposed_array(stack: TriangleStack, selected: pl.DataFrame) -> Floats:
    """Lay the selected factors out as [s, k], with NaN where the factor is left to the data."""
    imposed = np.full(stack.has_step.shape, np.nan)
    segment, age, factor = (selected[name].to_numpy() for name in _SCHEMA)
    row, k = np.nonzero(stack.ages[segment, :-1] == age[:, None])
    imposed[segment[row], k] = factor[row]
    return imposed


@dataclass(frozen=True)
class Selection:
    """Which link ratios count in the averages."""

    last: int | None  # how many of each step's latest ratios count
    excluded: Flags  # [s, o, k]
    drops_extremes: bool

    def used(self, stack: TriangleStack) -> Flags:
        """Flag the pairs of cells behind each factor, [s, o, k]. No older ratio replaces an excluded one."""
        used = latest_ratios(stack.pairs, self.last) & ~self.excluded
        return _without_extremes(stack, used) if self.drops_extremes else used


def latest_ratios(pairs: Flags, last: int | None) -> Flags:
    """Keep each step's `last` most recent pairs of cells, or all of them."""
    return pairs if last is None else pairs & (count_from_end(pairs) <= last)


def select_ratios(
    stack: TriangleStack,
    *,
    last: int | None,
    exclude: Sequence[str | int],
    exclude_valuations: Sequence[str | int | date],
    exclude_extremes: bool,
    year_end: int,
) -> Selection:
    """Turn the options that leave ratios out into a selection, refusing any that matches no ratio."""
    if last is not None and last < 1:
        raise UsageError("--last takes 1 or more diagonals.")
    excluded = np.zeros(stack.pairs.shape, bool)
    for text in exclude:
        excluded |= _matched(stack.pairs & _named_ratios(stack, str(text)), f"--exclude {text}", stack)
    for valuation in exclude_valuations:
        ending = stack.pairs & _valued_in(stack, str(valuation), year_end)
        excluded |= _matched(ending, f"--exclude-valuation {valuation}", stack)
    return Selection(last, excluded, exclude_extremes)


def _matched(mask: Flags, option: str, stack: TriangleStack) -> Flags:
    if not mask.any():
        origins = stack.origins["origin"].unique(maintain_order=True)
        raise DataError(
            f"{option} matches no link ratio; origins are {listed(origins, 3)}"
            f" and ratios start at ages {listed(np.unique(stack.ages[:, :-1][stack.has_step]), 3)}."
        )
    return mask


def _named_ratios(stack: TriangleStack, text: str) -> Flags:
    """Flag the ratios that ORIGIN or ORIGIN:AGE names."""
    origin, _, age = text.rpartition(":")
    if not (origin and age.isdecimal()):
        return np.asarray(stack.origin_labels == text)[:, :, None]
    return np.asarray((stack.origin_labels == origin)[:, :, None] & (stack.ages[:, None, :-1] == int(age)))


def _valued_in(stack: TriangleStack, text: str, year_end: int) -> Flags:
    """Flag the ratios that end in a period, so that what happened during it can be left out."""
    unit = require_calendar(stack.cells, "--exclude-valuation").unit
    periods = set(period_readings(text, year_end).values())
    if len(periods) != 1:
        raise UsageError(
            f"--exclude-valuation {quoted(text)} is not a clear period; write 2020, 2020-12-31, "
            "or FY2020 with --year-end."
        )
    period, ends = periods.pop(), stack.ticks[:, :, 1:]
    return (ends >= tick_of(period.start, unit)) & (ends <= tick_of(period.end, unit))


def _without_extremes(stack: TriangleStack, used: Flags) -> Flags:
    """Drop each step's highest and lowest ratio, where at least three remain to choose from."""
    ratio = stack.ratios()
    has_ratio = used & ~np.isnan(ratio)
    enough = has_ratio.sum(axis=1, keepdims=True) >= _FEWEST_TO_TRIM
    origin = np.arange(used.shape[1])[None, :, None]
    highest = origin == np.where(has_ratio, ratio, -np.inf).argmax(axis=1, keepdims=True)
    lowest = origin == np.where(has_ratio & ~highest, ratio, np.inf).argmin(axis=1, keepdims=True)
    return np.asarray(used & ~(enough & (highest | lowest)))
