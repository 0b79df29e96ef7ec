"""Chain ladder reserves with Mack's standard errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from perilkit.errors import UsageError, check_level
from perilkit.reserving.cells import Layout
from perilkit.reserving.development import ALPHAS, Average, LastSigma, develop
from perilkit.reserving.mack import project
from perilkit.reserving.own_format import is_own_format, read_own_format
from perilkit.reserving.periods import GrainName, check_year_end, grain_named
from perilkit.reserving.reasons import Reasons, explain, find_unusable
from perilkit.reserving.results import ChainLadder, Range
from perilkit.reserving.selection import Factors, chosen_ratios, imposed_array, selected_factors
from perilkit.reserving.stack import build_stack, list_segments
from perilkit.reserving.tails import Tail, fit_tail
from perilkit.reserving.user_format import read_user_format
from perilkit.tables.reader import Table, as_table
from perilkit.tables.roles import warn_of_lookalikes

_OUTPUT_NAMES = (
    "measure origin latest cdf ultimate reserve std_error low high process_error parameter_error reason age next_age "
    "factor sigma ratios source in_tail_fit valuation ratio used residual incremental cumulative known period amount"
)


def chain_ladder(
    triangle: Table | pl.DataFrame,
    *,
    origin: str | None = None,
    development: str | None = None,
    values: Sequence[str] = (),
    by: Sequence[str] = (),
    incremental: bool = False,
    blank_as_zero: bool = False,
    age_unit: GrainName | None = None,
    year_end: int = 12,
    as_of: date | None = None,
    average: Average = "volume",
    last: int | None = None,
    exclude: Sequence[str] = (),
    exclude_valuations: Sequence[str | date] = (),
    exclude_extremes: bool = False,
    factors: Factors | None = None,
    tail: Tail | None = None,
    last_sigma: LastSigma = "mack",
    interval: Range = "mack",
    level: float = 0.9,
) -> ChainLadder:
    """Develop every segment of a triangle: `build_triangle`'s table, or the user's own, long or wide.

    Selections apply in this order: `as_of`, `last`, `exclude` and `exclude_valuations`, `exclude_extremes`,
    `factors`, `tail`. `factors` is a list from the first age on, a mapping by starting age, or a table with age,
    factor and any of the segment columns. The other arguments are those of `perilkit chainladder`; `development`
    is its --dev and `interval` its --range.
    """
    _check_options(average, last_sigma, interval, level, age_unit, year_end)
    table = as_table(triangle, "the triangle")
    layout = Layout(origin, development, values, by, incremental, age_unit, year_end, blank_as_zero)
    cells = (read_own_format if is_own_format(table, layout) else read_user_format)(table, layout, as_of)
    if len(set(cells.names)) < len(cells.names):
        raise UsageError("--by names a column twice, or one called measure.")
    # A segment may well be called "source" or "period", which a result's own column would overwrite.
    names = [f"{name}_segment" if name in _OUTPUT_NAMES.split() else name for name in cells.names[:-1]]
    segments = list_segments(cells)
    for key, name in zip(cells.keys, cells.names, strict=True):
        warn_of_lookalikes(name, segments[key].unique())
    selected = selected_factors(cells, segments, factors)
    stack = build_stack(replace(cells, names=[*names, "measure"]), segments, selected)

    used = chosen_ratios(
        stack,
        last=last,
        exclude=exclude,
        exclude_valuations=exclude_valuations,
        exclude_extremes=exclude_extremes,
        year_end=year_end,
    )
    fitted = develop(stack, used, average, last_sigma, imposed_array(stack, selected))
    tail_fit = fit_tail(stack, fitted, tail)
    reasons = Reasons(stack)
    unusable = find_unusable(stack, fitted, tail_fit, reasons)
    projection = project(stack, fitted, tail_fit)
    projection.ultimate[unusable] = np.nan
    projection.completed[unusable] = stack.cumulative[unusable]
    explain(stack, fitted, tail_fit, projection, unusable, reasons)
    reasons.tell()
    return ChainLadder(stack, fitted, tail_fit if tail else None, projection, reasons, interval, level)


def _check_options(
    average: str, last_sigma: LastSigma, interval: str, level: float, age_unit: GrainName | None, year_end: int
) -> None:
    if average not in ALPHAS:
        raise UsageError(f"--average takes {', '.join(ALPHAS)}.")
    if last_sigma not in ("mack", "log-linear") and (isinstance(last_sigma, str) or not 0 <= last_sigma < math.inf):
        raise UsageError("--last-sigma takes mack, log-linear or a number of 0 or more.")
    if interval not in ("mack", "mack-lognormal"):
        raise UsageError("--range takes mack or mack-lognormal.")
    check_level(level)
    check_year_end(year_end)
    if age_unit:
        grain_named(age_unit)
