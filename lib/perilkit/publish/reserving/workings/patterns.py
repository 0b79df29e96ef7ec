"""The workings of a close's patterns: a sheet for each triangle, and the share developed at any age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Floats
from perilkit.publish.formulas import MISSING, Term
from perilkit.publish.language import tr
from perilkit.publish.reserving.workings.development import Choices, Triangle, add_factors, add_triangle
from perilkit.publish.reserving.workings.overview import size_of
from perilkit.publish.workings import Content, Role, Sheet
from perilkit.reserving.closing.patterns import PatternFit
from perilkit.reserving.methods.patterns import Pattern
from perilkit.reserving.methods.tails import Tail


@dataclass(frozen=True)
class Shares:
    """A `Pattern` whose shares developed are cells. Its ages are ticks since the origin began."""

    ages: Floats
    developed: Sequence[Term]

    def at(self, age: float) -> Term:
        """Read the share at an age: linear between the pattern's ages, level after them, and unknown before."""
        k = int(np.searchsorted(self.ages, age, "right")) - 1
        if k < 0:
            return MISSING
        if k == len(self.ages) - 1 or self.ages[k] == age:
            return self.developed[k]
        start, end = self.developed[k : k + 2]
        return start + (end - start) * float(age - self.ages[k]) / float(self.ages[k + 1] - self.ages[k])


@dataclass(frozen=True)
class PatternSheets:
    """One triangle of a close, and the pattern by which it is projected."""

    triangle: Triangle
    shares: Shares
    sheets: Sequence[Sheet]


def add_patterns(fit: PatternFit, names: Mapping[int, tuple[str, str]]) -> dict[int, PatternSheets]:
    """Lay out the triangles `s` for which `names` has a sheet's number and a title."""
    stack, scale = fit.stack, fit.stack.cells.scale
    # A triangle of zeros has factors of 1.
    choices = Choices(fit.used, fit.is_imposed | ~stack.has_amounts[:, None], fit.is_empty, fit.factors)
    laid, own = {}, {}
    for s, (number, title) in names.items():
        triangle = add_triangle(Sheet(f"{number} {title}", title, size_of(stack.latest[s])), stack, s)
        tail = None if fit.tails[s] is None else Tail(fit.tails[s] or 1.0)
        _, developed, more_sheets = add_factors(triangle, choices, s, fit.averages[s], tail)
        shares = own[s] = Shares((np.array(triangle.ages, float) + scale.shift) * scale.ticks, developed.each)
        if s in fit.given:
            title = tr("Pattern used instead, from the selections or the previous close")
            shares = _instead(triangle.sheet, fit, title, fit.given[s], own[s], "choice")
        laid[s] = PatternSheets(triangle, shares, [triangle.sheet, *more_sheets])

    borrowers = {}
    for s in sorted(laid.keys() & fit.lenders.keys()):
        if (lender := fit.lenders[s]) in laid:
            title = tr("Pattern used instead, borrowed from {name}", name=laid[lender].triangle.sheet.name)
            lent: Pattern | Shares = laid[lender].shares
        else:
            title = tr("Pattern used instead, borrowed from a segment without formulas")
            lent = fit.patterns[stack.segments.row(s)]
        if lender != s:
            shares = _instead(laid[s].triangle.sheet, fit, title, lent, own[s], "fixed")
            borrowers[s] = PatternSheets(laid[s].triangle, shares, laid[s].sheets)
    return laid | borrowers


def _instead(sheet: Sheet, fit: PatternFit, title: str, other: Pattern | Shares, own: Shares, role: Role) -> Shares:
    """Add a pattern from elsewhere, which the triangle's own factors extend back to any earlier ages."""
    scale = fit.stack.cells.scale

    def add(ages: Floats, developed: Sequence[Content] | Floats) -> Shares:
        sheet.line(tr("Age"), [f"{age / scale.ticks - scale.shift:g}" for age in ages], role="header")
        return Shares(ages, sheet.line(tr("Share developed"), developed, "share", role).each)

    sheet.text(title, "heading")
    shares = add(other.ages, other.developed)
    earlier = int((own.ages < shares.ages[0]).sum())
    if earlier in (0, len(own.ages)):
        sheet.text(tr("The triangle's own factors, above, are for comparison and change nothing."))
        return shares
    sheet.text(tr("Extended to earlier ages by the triangle's own factors"), "heading")
    meeting = own.ages[earlier]
    extended = [each * shares.at(meeting) / own.at(meeting) for each in own.developed[:earlier]]
    return add(np.append(own.ages[:earlier], shares.ages), [*extended, *shares.developed])
