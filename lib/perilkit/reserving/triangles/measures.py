"""Telling what kind of amounts a triangle holds, from its measure's name and its cells."""

import re
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.reserving.triangles.stack import TriangleStack
from perilkit.tables.roles import columns_for_role, name_words, plain

PAID, INCURRED, CASE_RESERVE = "paid", "incurred", "case_reserve"
_SAYS_CASE_RESERVE = re.compile(r"\b(case|outstanding|rbns|p?sap|provisions?|reserves?)\b")
_SAYS_COUNT = re.compile(r"\b(counts?|numbers?|nombres?|nb)\b")
_SPARSE_SHARE = 0.01  # of cells at or below 0, past which forecast errors have another distribution
_FALLS_OF_INCURRED = 1 / 3  # of the movements; few paid triangles come near it


def looks_incurred(measure: str) -> bool:
    """Tell whether a measure's name, in English or French, says that it is incurred."""
    words = ("incur", "charge", "reported")
    return any(word in plain(measure) for word in words) or bool(columns_for_role("incurred", [measure]))


def _looks_paid(measure: str) -> bool:
    words = ("paid", "pay", "paie", "regl")
    return any(word in plain(measure) for word in words) or bool(columns_for_role("paid", [measure]))


def is_count(name: str) -> bool:
    """Tell whether a measure's name says that it counts things, and so is not money."""
    return bool(_SAYS_COUNT.search(" ".join(name_words(name)))) or plain(name) in ("claims", "sinistres")


def standard_measure(name: str) -> str | None:
    """Return PAID, INCURRED or CASE_RESERVE for the name of a column, a block or a file, or None for any other."""
    words = " ".join(name_words(name))
    if _SAYS_COUNT.search(words):
        return None
    if "not settled" in words:
        return CASE_RESERVE
    is_paid, is_reserve = _looks_paid(name) or words == "reg", bool(_SAYS_CASE_RESERVE.search(words))
    if looks_incurred(name) or (is_paid and is_reserve):
        return INCURRED
    return PAID if is_paid else CASE_RESERVE if is_reserve else None


@dataclass(frozen=True)
class TriangleKinds:
    """What each triangle is like: paid or incurred, full or sparse. Arrays are [s].

    A triangle of negative amounts, such as recoveries, is judged by its mirror image.
    """

    sign: Floats  # -1 for such a triangle, else 1
    movements: Floats  # steps seen in which the amount changed
    nonpositive_share: Floats  # the share of cells at or below 0
    is_incurred: Flags

    @property
    def is_sparse(self) -> Flags:
        return self.nonpositive_share > _SPARSE_SHARE


def kinds_of(stack: TriangleStack) -> TriangleKinds:
    """Classify the triangles. One whose name does not tell is taken for incurred if its amounts often fall."""
    sign = np.where(np.nansum(np.sign(stack.cumulative), axis=(1, 2)) < 0, -1.0, 1.0)
    cells = sign[:, None, None] * stack.cumulative
    changes = np.nan_to_num(np.diff(cells, axis=2))
    movements = 1.0 * (changes != 0).sum(axis=(1, 2))
    measures = stack.segments[:, -1]
    named_incurred, named_paid = (
        measures.is_in([name for name in measures.unique() if looks(name)]).to_numpy()
        for looks in (looks_incurred, _looks_paid)
    )
    often_falls = (changes < 0).sum(axis=(1, 2)) > _FALLS_OF_INCURRED * movements
    nonpositive_share = (cells <= 0).sum(axis=(1, 2)) / np.maximum(stack.known.sum(axis=(1, 2)), 1)
    return TriangleKinds(sign, movements, nonpositive_share, named_incurred | (often_falls & ~named_paid))
