"""How many years a table stands for, and how likely each of them is."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, note, phrase, warn
from perilkit.tables.roles import role_key
from perilkit.treaties.losses.blocks import YearBlock
from perilkit.treaties.losses.columns import CALENDAR_YEARS, RATE, WEIGHT, value_column
from perilkit.treaties.losses.layouts import Layout

_MOST_YEARS = 1_000_000_000
MOST_EMPTY_YEARS = 20_000_000
# A table looks cut short if its years leave out more than this share, and would do so by chance more rarely than this.
_SUSPECT_SHARE_MISSING, _SUSPECT_PROBABILITY = 0.2, 1e-6
_SUM_TOLERANCE = 0.01  # rounded probabilities miss 1 by less
_PRINTED_STEP = 1e-6  # Oasis prints a weight with six decimals
_SINGLE_PRECISION = 2e-7
# From six decimals, the number of periods is exact up to the first, and within 0.5% and 5% up to the others.
_EXACT_PERIODS, _SURE_PERIODS, _LIKELY_PERIODS = 1000, 10_000, 100_000


@dataclass(frozen=True)
class YearWeights:
    """The weight of every year of a span, as the number of times that it counts.

    Unless the weights were given as whole numbers (`are_counts`), the lightest year counts once.
    """

    first_year: int
    counts: Array
    are_counts: bool = False

    @classmethod
    def of(cls, first_year: int, weights: Array) -> "YearWeights":
        are_counts = bool((weights % 1 == 0).all())
        return cls(first_year, weights if are_counts else weights / weights[weights > 0].min(), are_counts)

    @cached_property
    def total(self) -> float:
        return float(self.counts.sum())

    @property
    def span(self) -> range:
        return range(self.first_year, self.first_year + len(self.counts))

    @property
    def years(self) -> int:
        """How many years the table stands for."""
        return round(self.total) if self.are_counts else len(self.counts)

    def of_block(self, block: YearBlock) -> Array:
        """Return the weight of each of a block's years."""
        return np.asarray(self.counts[block.year_numbers - self.first_year])

    def written(self, block: YearBlock) -> Array:
        """Return the weight of each of a block's rows as a table gives it: a count, or else a probability."""
        return np.asarray(self.of_block(block)[block.year_of_row] / (1 if self.are_counts else self.total))


def check_years(years: int) -> None:
    if not 1 <= years <= _MOST_YEARS:
        raise UsageError(f"--years takes a number from 1 to {_MOST_YEARS:,}.")


@dataclass(frozen=True)
class YearsPresent:
    """The years that have a row in the table of this name."""

    name: str
    first: int
    last: int
    count: int
    may_be_calendar: bool = True

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    def span(self, stated: int | None) -> range:
        """Return the years that the table stands for, given their number if it is known."""
        name, first, last = self.name, self.first, self.last
        if stated is not None:
            if stated < self.width:
                raise DataError(f"{name} runs from year {first} to {last}, more than --years {stated}; raise it.")
            self._warn_if_cut_short(stated)
            start = min(first, 1) if last - min(first, 1) < stated and first >= 0 else last - stated + 1
            return range(start, start + stated)
        if self.count == self.width:
            if first not in (0, 1):
                note(f"{name} is taken to cover {counted(self.count, 'year')}, {first} to {last} (--years).")
            return range(first, last + 1)
        span = self.least_span()
        warn(
            phrase(
                "{name} has rows for {count:,} of the {years:,} years from {first} to {last}. The others count as "
                "years without a loss; if there were more, give their whole number with --years.",
                name=name,
                count=self.count,
                years=len(span),
                first=span[0],
                last=last,
            )
        )
        return span

    def least_span(self) -> range:
        """Return the years from 1, or from the first calendar year, to the last."""
        is_calendar = self.may_be_calendar and self.first in CALENDAR_YEARS and self.last in CALENDAR_YEARS
        span = range(self.first if is_calendar else min(self.first, 1), self.last + 1)
        if len(span) - self.count > MOST_EMPTY_YEARS:
            raise DataError(
                f"{self.name}: the years run from {self.first} to {self.last} with huge gaps; number them from 1."
            )
        return span

    def _warn_if_cut_short(self, stated: int) -> None:
        """Warn if the years with a row lie too close together for the others to be empty by chance."""
        is_far_short = stated - self.width > _SUSPECT_SHARE_MISSING * stated
        if is_far_short and probability_of_bunching(self.count, self.width, stated) < _SUSPECT_PROBABILITY:
            warn(
                phrase(
                    "{name} has rows only for years {first} to {last}, and the other {empty:,} of its {stated:,} years "
                    "count as empty, which chance cannot explain. If it was cut short, make it again; "
                    "if it covers fewer years, give their number with --years.",
                    name=self.name,
                    first=self.first,
                    last=self.last,
                    empty=stated - self.width,
                    stated=stated,
                )
            )


def probability_of_bunching(present: int, width: int, years: int) -> float:
    """Return the probability that so many years, taken at random from all, lie within `width` consecutive ones.

    With n of N years and the width w, the first of them either starts one of N - w runs or lies in the last run:

        ((N - w) * C(w - 1, n - 1) + C(w, n)) / C(N, n)  =  (1 + (N - w) * n / w) * C(w, n) / C(N, n)
    """

    def log_arrangements(total: int) -> float:
        return math.lgamma(total + 1) - math.lgamma(total - present + 1)

    return (1 + (years - width) * present / width) * math.exp(log_arrangements(width) - log_arrangements(years))


def years_of_equal_weight(name: str, column: str, weight: float, last: int) -> int:
    """Work out the number of years as 1 / weight, where its decimals are enough or the `last` year bears it out."""
    years = round(1 / weight)
    may_be_rounded = math.isclose(weight / _PRINTED_STEP, round(weight / _PRINTED_STEP), rel_tol=_SINGLE_PRECISION)
    is_inexact = abs(years * weight - 1) > _SINGLE_PRECISION and years >= _EXACT_PERIODS
    is_doubtful = years > _SURE_PERIODS and not years * (1 - _SUM_TOLERANCE) <= last <= years
    if may_be_rounded and (is_inexact or is_doubtful):
        fewest, most = (round(1 / (weight + sign * _PRINTED_STEP / 2)) for sign in (1, -1))
        doubt = phrase(
            "{name}: {column} {weight:f}, which fits {fewest:,} to {most:,} periods,",
            name=name,
            column=column,
            weight=weight,
            fewest=fewest,
            most=most,
        )
        if is_inexact or years > _LIKELY_PERIODS:
            raise DataError(f"{doubt} is rounded; give the number of periods with --years.")
        warn(
            phrase("{own_doubt} is taken to mean {years:,}; --years states their number.", own_doubt=doubt, years=years)
        )
    else:
        note(f"{name}: {column} gives {years:,} periods, those without a loss included.")
    return years


def weights_by_year(layout: Layout, rows: pl.DataFrame) -> pl.DataFrame | None:
    """Check the rows' weights, and return `year` and WEIGHT for each year that has one, or None if none has."""
    table, column, weight = layout.table, layout.name_of(WEIGHT), pl.col(WEIGHT)
    if rows[WEIGHT].is_null().all():
        return None
    given = rows.drop_nulls(WEIGHT).unique("year", maintain_order=True).select("year", WEIGHT)
    differing = rows.filter(weight != weight.drop_nulls().first().over("year"))
    key = role_key(str(column))
    # A bare weight or probability may be an event's, or that of exceeding the loss.
    if "year_weight" not in table.options.columns and not key.startswith(("period", "year", "simulation", "trial")):
        is_too_likely = key.startswith("prob") and given[WEIGHT].to_numpy().sum() > 1 + _SUM_TOLERANCE
        if differing.height or is_too_likely:
            cause = phrase("differs within a year") if differing.height else phrase("adds up to more than 1")
            warn(
                phrase(
                    "{name}: {column} {own_cause}, so it is not used; to weight the years, give each its own weight.",
                    name=table.name,
                    column=column,
                    own_cause=cause,
                )
            )
            return None
    table.refuse(differing, f"{column} is {{}}, unlike an earlier row of its year; give a year one weight", WEIGHT)
    is_bad = (weight < 0) | (weight.max().over("year").is_null() & (pl.col(value_column(0)) > 0))
    table.refuse(rows.filter(is_bad), f"{column} is {{}}; give the year's weight, 0 or more", WEIGHT)
    if not (rows[WEIGHT] > 0).any():
        raise DataError(f"{table.name}: {column} is 0 throughout; give the weights more decimals, or drop the column.")
    return given


def weigh_years(
    present: YearsPresent, column: str, given: pl.DataFrame, stated: int | None
) -> tuple[int | None, YearWeights | None]:
    """Return the number of years if the weights are equal and tell it, and otherwise the weights of all the years.

    Weights that add up to less than 1 are probabilities, and the rest is that of a year without a loss.
    """
    name, weights = present.name, given[WEIGHT].to_numpy()
    total = float(weights.sum())
    is_short = total < 1 - _SUM_TOLERANCE
    if weights.min() == weights.max():
        has_gaps = len(present.least_span()) > present.count
        if not has_gaps and given.height < present.count:  # reinsure has given the empty years their rows
            return stated, None
        if stated is None and (is_short or (has_gaps and weights[0] < 1 and total <= 1)):
            stated = years_of_equal_weight(name, column, weights[0], present.last)
        elif stated and is_short and abs(weights[0] - 1 / stated) > max(_PRINTED_STEP, _SUM_TOLERANCE / stated):
            warn(
                phrase(
                    "{name}: {column} {weight:g} is not 1 over --years {stated}, which is used; check both.",
                    name=name,
                    column=column,
                    weight=weights[0],
                    stated=stated,
                )
            )
        return stated, None
    span = present.span(stated) if stated else present.least_span()
    if is_short and len(span) == given.height:
        warn(
            phrase(
                "{name}: {column} adds up to {total:.6g}, and the rest is taken as a year without a loss; check that.",
                name=name,
                column=column,
                total=total,
            )
        )
        span = range(span.start, span.stop + 1)
    each_absent = 0.0
    if (absent := len(span) - given.height) and total <= 1 + _SUM_TOLERANCE:
        each_absent = (1 - total) / absent if 1 - total > _SINGLE_PRECISION else 0
    elif absent:
        each_absent = 1 if (weights % 1 == 0).all() else total / given.height
        warn(
            phrase(
                "{name}: each of {years} gets the {column} {weight:g}; give them rows.",
                name=name,
                years=counted(absent, "empty year"),
                column=column,
                weight=each_absent,
            )
        )
    note(f"{name}: the years are weighted by {column}.")
    every_year = np.full(len(span), each_absent, float)
    every_year[given["year"].to_numpy() - span.start] = weights
    return stated, YearWeights.of(span.start, every_year)


def check_rates(layout: Layout, rows: pl.DataFrame, *, is_history: bool) -> None:
    """Stop at an event loss table whose years only date its events. Years drawn from one may keep its rates."""
    rows = rows.filter(pl.col(value_column(0)) > 0)
    name, column = layout.table.name, layout.name_of(RATE)
    lists_each_event_once = "event" in rows.columns and rows.n_unique(["year", "event"]) == rows["event"].n_unique()
    is_dated = rows["year"].is_unique().all() or rows["year"].is_in(CALENDAR_YEARS).all()
    are_event_rates = rows[RATE].n_unique() > 1 and not (rows[RATE].cast(pl.Float64, strict=False) >= 1).any()
    if lists_each_event_once and is_dated and are_event_rates and not (layout.has_risks or is_history):
        raise DataError(
            f"{name} gives each event both a year and a {column}; to use the rates give it to "
            f"perilkit simulate-storms --elt, and to use the years drop {column}."
        )
    warn(
        phrase(
            "{name}: {column} is not used, as the table has years; perilkit simulate-storms --elt would draw from it.",
            name=name,
            column=column,
        )
    )
