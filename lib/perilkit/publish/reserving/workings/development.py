"""The workings of one triangle's development: its link ratios, their averages, the selected factors and the tail."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.publish import formulas
from perilkit.publish.formulas import ERROR, MISSING, Term, is_number, sum_product, unless_given, when
from perilkit.publish.language import tr
from perilkit.publish.workings import Cell, Cells, Content, Sheet, Table
from perilkit.reserving.methods.development import Average
from perilkit.reserving.methods.tails import DEFAULT_STEPS, SMALLEST_FITTED, Tail
from perilkit.reserving.triangles.stack import TriangleStack


@dataclass(frozen=True)
class Triangle:
    """A triangle on its sheet."""

    sheet: Sheet
    origins: list[str]
    ages: list[int]
    amounts: list[Cells]  # cumulative, a column for each age


@dataclass(frozen=True)
class Choices:
    """What the run chose for a stack of triangles, and the factors that came of it."""

    used: Flags  # [s, o, k]: the link ratios that count
    is_imposed: Flags  # [s, k]
    is_empty: Flags  # [s, k]: last steps with nothing in them, whose factor is taken as 1
    factors: Floats  # [s, k], with the tail as the last step


def add_triangle(sheet: Sheet, stack: TriangleStack, s: int) -> Triangle:
    """Lay out the cumulative amounts of the triangle `s`."""
    origins, ages = stack.origin_labels[s, stack.has_origin[s]].tolist(), stack.ages[s, stack.ages[s] >= 0].tolist()
    sheet.text(tr("Cumulative, by age"), "heading")
    table = Table(sheet, tr("Origin"), origins)
    amounts = [
        table.column(str(age), [None if np.isnan(amount) else amount for amount in column[: len(origins)]])
        for age, column in zip(ages, stack.cumulative[s].T, strict=False)
    ]
    return Triangle(sheet, origins, ages, amounts)


def add_factors(
    triangle: Triangle, choices: Choices, s: int, average: Average, tail: Tail | None
) -> tuple[Cells, Cells, list[Sheet]]:
    """Work from the triangle to each age's cumulative factor and share developed. A fitted tail has its own sheet."""
    sheet, count = triangle.sheet, len(triangle.ages) - 1
    steps = [f"{age}–{later}" for age, later in pairwise(triangle.ages)]
    ratios, used = _add_ratios(triangle, steps, choices.used[s]) if steps else ([], [])
    sheet.text(tr("Development factors"), "heading")
    sheet.line(tr("Ages"), [*steps, tr("Tail", context="development")], role="header")
    averages = _add_averages(triangle, ratios, used, average)

    run = choices.factors[s]
    is_fitted = tail is not None and isinstance(tail.factor, str)
    is_own = (choices.is_imposed[s] | choices.is_empty[s])[:count]
    entries = [*np.where(is_own, run[:count], np.nan), np.nan if is_fitted or tail is None else run[-1]]
    own = sheet.line(tr("Your own factor, if any"), entries, "factor", "option")
    # A negative average is no factor.
    usable = [when(each > 0, each, MISSING) if each.value < 0 else each for each in averages]
    selected = sheet.line(tr("Selected factor"), [*map(unless_given, own, usable)], "factor", run=run)

    curve: Term | float = 1.0
    more_sheets = []
    if tail and is_fitted and steps:
        more_sheets = [Sheet(f"{sheet.name.split()[0]}-{tr('Tail', context='development')}", tr("Tail curve"), 1)]
        curve = _fit_tail(more_sheets[0], triangle, selected, tail, count - int(choices.is_empty[s].sum()))
    cdf = [sheet.put(sheet.row - 1, count + 1, Cell(unless_given(own[count], curve), "data", "factor"), run[-1])]
    cdf[0] = sheet.put(sheet.row, count + 1, Cell(cdf[0], "data", "factor"))
    for k in reversed(range(count)):
        cdf.append(sheet.put(sheet.row, k + 1, Cell(selected[k] * cdf[-1], "data", "factor")))
    cdf.reverse()
    sheet.line(tr("Cumulative factor (CDF)"), [])
    return Cells(cdf), sheet.line(tr("Share developed"), [1 / each for each in cdf], "share"), more_sheets


def _add_ratios(triangle: Triangle, steps: list[str], used: Flags) -> tuple[list[Cells], list[Cells]]:
    """Add the link ratios, and under them a switch for each."""
    sheet = triangle.sheet
    by_step: list[list[Content]] = [
        [None if start.is_missing or end.is_missing else end / start for start, end in zip(before, after, strict=True)]
        for before, after in pairwise(triangle.amounts)
    ]
    sheet.text(tr("Link ratios"), "heading")
    table = Table(sheet, tr("Origin"), triangle.origins)
    ratios = [table.column(step, column, "factor") for step, column in zip(steps, by_step, strict=True)]
    sheet.text(tr("Link ratios that count: 1 for yes, 0 for no"), "heading")
    table = Table(sheet, tr("Origin"), triangle.origins)
    switches = [
        table.column(step, [ratio and float(used[o, k]) for o, ratio in enumerate(column)], "whole", "choice")
        for k, (step, column) in enumerate(zip(steps, by_step, strict=True))
    ]
    return ratios, switches


def _add_averages(triangle: Triangle, ratios: list[Cells], switches: list[Cells], chosen: Average) -> Cells:
    """Add the three averages of each step's link ratios, and return the `chosen` one."""
    averages: dict[Average, list[Term]] = {"volume": [], "simple": [], "regression": []}
    for columns in zip(switches, ratios, triangle.amounts, triangle.amounts[1:], strict=False):
        used, ratio, before, after = (column.range for column in columns)
        averages["volume"].append(sum_product(used, after) / sum_product(used, before))
        averages["simple"].append(sum_product(used, ratio) / sum_product(used, is_number(ratio)))
        averages["regression"].append(sum_product(used, before, after) / sum_product(used, before, before))
    names = {"volume": tr("Average by volume"), "simple": tr("Simple average"), "regression": tr("Least squares")}
    names[chosen] = tr("{average} (used)", average=names[chosen])
    return {name: triangle.sheet.line(names[name], terms, "factor") for name, terms in averages.items()}[chosen]


def _fit_tail(sheet: Sheet, triangle: Triangle, selected: Cells, tail: Tail, last_step: int) -> Term:
    """Fit a line to ln(f - 1) against the step k or its logarithm, and multiply its factors after the `last_step`."""
    is_power = tail.factor == "inverse-power"
    sheet.text(
        tr(
            "The line ln(factor - 1) = a + b x is fitted to the selected factors of {name}, where x is {x}.",
            name=triangle.sheet.name,
            x=tr("the logarithm of the step's number") if is_power else tr("the step's number"),
        )
    )

    def add_steps(table: Table, numbers: range) -> Cells:
        steps = table.column(tr("Step", context="development"), numbers, "whole", "label")
        return table.column("x", [formulas.log(step) if is_power else step for step in steps], "factor")

    sheet.text(tr("Development factors"), "heading")
    table = Table(sheet, tr("Age"), [str(age) for age in triangle.ages[:-1]])
    x = add_steps(table, range(1, len(triangle.ages)))
    factors = table.column(tr("Selected factor"), selected.each, "factor")
    logs = [
        when(factor > SMALLEST_FITTED, formulas.log(factor - 1), MISSING) if age >= (tail.from_age or 0) else None
        for age, factor in zip(triangle.ages, factors, strict=False)
    ]
    line = formulas.fitted_line(table.column(tr("ln(factor - 1)"), logs, "factor").range, x.range)
    sheet.text(tr("Fitted line"), "heading")
    (intercept,), (slope,) = (sheet.line(name, [term], "factor") for name, term in zip("ab", line, strict=True))

    sheet.text(tr("Beyond the last age"), "heading")
    ahead = range(last_step + 1, last_step + 1 + (tail.steps or DEFAULT_STEPS))
    table = Table(sheet, "", [""] * len(ahead))
    curve = [1 + formulas.exp(intercept + slope * each) for each in add_steps(table, ahead)]
    fitted = table.column(tr("Fitted factor"), curve, "small factor")
    # A curve that does not fall has no end.
    tail_factor = when(slope > 0, ERROR, formulas.product(fitted.range))
    return sheet.line(tr("Tail", context="development"), [tail_factor], "small factor")[0]
