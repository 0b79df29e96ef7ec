"""Spreadsheet formulas, written as Python arithmetic that works out their value as it goes.

A workbook stores each formula's value, for readers that do not calculate. Here that value comes from the expression
that gives the formula, so a formula can be held against the run's own figure before it is written. Only functions
that Excel and LibreOffice share are used, and no text of the user's ever enters a formula.

>>> cell = Term("B2", 150.0)
>>> (cell - 50) * 1.5
Term(text='(B2-50)*1.5', value=150.0)
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partialmethod
from typing import Any

import numpy as np

NO_FIGURE = "n/a"  # text, so that arithmetic on it fails where a blank would count as 0
_ATOM = 4
_OPERATORS: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {  # how tightly each binds, and what it does
    "=": (0, np.equal),
    ">": (0, np.greater),
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (3, np.power),
}


@dataclass(frozen=True)
class Term:
    """A part of a formula and its value, which is an array for a range, and NaN for an error, a text or a blank."""

    text: str
    value: Any
    binding: int = field(default=_ATOM, repr=False)

    def _with(self, sign: str, other: "Operand", *, is_second: bool = False) -> "Term":
        left, right = (_term(other), self) if is_second else (self, _term(other))
        binding, operate = _OPERATORS[sign]
        first = left.text if left.binding >= binding else f"({left.text})"
        second = right.text if right.binding > binding else f"({right.text})"
        return Term(f"{first}{sign}{second}", _worked_out(operate, left.value, right.value), binding)

    __add__ = partialmethod(_with, "+")
    __sub__ = partialmethod(_with, "-")
    __mul__ = partialmethod(_with, "*")
    __truediv__ = partialmethod(_with, "/")
    __pow__ = partialmethod(_with, "^")
    __gt__ = partialmethod(_with, ">")
    __radd__ = partialmethod(_with, "+", is_second=True)
    __rsub__ = partialmethod(_with, "-", is_second=True)
    __rmul__ = partialmethod(_with, "*", is_second=True)
    __rtruediv__ = partialmethod(_with, "/", is_second=True)
    equals = partialmethod(_with, "=")

    @property
    def is_missing(self) -> bool:
        return bool(np.isnan(self.value))


Operand = Term | float
MISSING = Term(f'"{NO_FIGURE}"', np.nan)
ERROR = Term("NA()", np.nan)  # unlike MISSING, a sum does not pass over it


def _term(operand: Operand) -> Term:
    if isinstance(operand, Term):
        return operand
    return Term(repr(float(operand)).removesuffix(".0").upper(), float(operand), _ATOM if operand >= 0 else 0)


def _worked_out(operate: Callable[..., Any], *values: Any) -> Any:
    """Apply a function as a spreadsheet does, where there is no infinity."""
    with np.errstate(all="ignore"):
        value = operate(*values)
    if np.ndim(value):
        return np.where(np.isfinite(value), value, np.nan)
    return float(value) if np.isfinite(value) else np.nan


def _call(name: str, operate: Callable[..., Any], *operands: Operand) -> Term:
    terms = [_term(operand) for operand in operands]
    text = f"{name}({','.join(term.text for term in terms)})"
    return Term(text, _worked_out(operate, *(term.value for term in terms)))


def when(condition: Term, then: Operand, otherwise: Operand) -> Term:
    return _call("IF", lambda holds, first, second: first if holds else second, condition, then, otherwise)


def unless_given(entry: Term, usual: Operand) -> Term:
    """Return what the user has entered in a cell, or `usual` while the cell is blank."""
    return when(_call("ISBLANK", np.isnan, entry), usual, entry)


def is_number(cells: Term) -> Term:
    """Return 1 for each cell that holds a number, and 0 for the others."""
    return 1 * _call("ISNUMBER", np.isfinite, cells)


def total(cells: Term) -> Term:
    """Add up a range, passing over its texts and blanks."""
    return _call("SUM", np.nansum, cells)


def whole_total(cells: Term) -> Term:
    """Add up a range, but give no figure while one of its cells has none."""
    if not np.isnan(cells.value).any():
        return total(cells)
    count = _call("COUNT", lambda values: np.isfinite(values).sum(), cells)
    return when(count.equals(len(cells.value)), total(cells), MISSING)


def sum_product(*ranges: Term) -> Term:
    return _call("SUMPRODUCT", lambda *values: np.nansum(np.prod(values, axis=0)), *ranges)


def product(cells: Term) -> Term:
    return _call("PRODUCT", np.prod, cells)


def least(first: Operand, second: Operand) -> Term:
    return _call("MIN", np.minimum, first, second)


def most(first: Operand, second: Operand) -> Term:
    return _call("MAX", np.maximum, first, second)


def absolute(term: Term) -> Term:
    return _call("ABS", np.abs, term)


def log(term: Term) -> Term:
    return _call("LN", np.log, term)


def exp(term: Term) -> Term:
    return _call("EXP", np.exp, term)


def rounded(term: Term, decimals: int) -> Term:
    return _call("ROUND", lambda value, places: np.round(value, int(places)) + 0.0, term, decimals)


def fitted_line(y: Term, x: Term) -> tuple[Term, Term]:
    """Return the intercept and slope of a least-squares line, through the rows in which y is a number."""
    has_point = ~np.isnan(y.value)
    slope, intercept = np.polyfit(x.value[has_point], y.value[has_point], 1) if has_point.sum() > 1 else (np.nan,) * 2
    return _call("INTERCEPT", lambda *_: intercept, y, x), _call("SLOPE", lambda *_: slope, y, x)
