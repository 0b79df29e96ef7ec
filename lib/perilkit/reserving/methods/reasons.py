"""The record of why a figure is missing or needs care, and the faults that leave a triangle with no estimate."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from perilkit.arrays import Flags
from perilkit.messages import phrase, warn
from perilkit.reserving.methods.development import Development
from perilkit.reserving.methods.tails import TailFit
from perilkit.reserving.triangles.stack import TriangleStack

LIKE_INCREMENTS = phrase("amounts fall fast with age; if they are increments, add --incremental")
UNFINISHED = 1.05  # a last factor above it calls for a tail
_FAST_FALL = 0.8  # a factor
_OFTEN = 1 / 3  # of the link ratios
_DEEP_FALL = 0.6  # a factor to the last age, which releases of case reserves seldom reach


@dataclass
class Reasons:
    """Collects the text of the tables' `reason` column, and the warnings that go with it."""

    stack: TriangleStack
    by_origin: dict[tuple[int, int], list[str]] = field(default_factory=dict)
    by_segment: dict[int, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, rows: Flags, text: Callable[[int, int], str] | str, *, on_rows: bool = True) -> None:
        """Give a reason to the origins flagged in `rows`, which is [s, o] or [s, 1].

        `text` may be a function of s and o. A triangle's total takes the text of its first origin, and one warning
        covers them all. Without `on_rows` there is only the warning.
        """
        firsts: dict[int, str] = {}
        for s, o in np.argwhere(rows & self.stack.has_origin).tolist():
            said = text if isinstance(text, str) else text(s, o)
            firsts.setdefault(s, said)
            if on_rows:
                self.by_origin.setdefault((s, o), []).append(said)
        if not firsts:
            return
        for s, said in firsts.items() if on_rows else ():
            self.by_segment.setdefault(s, []).append(said)
        s, said = next(iter(firsts.items()))
        total = self.stack.segments.height
        others = (
            phrase(" (likewise in {more:,} more of the {total:,} triangles)", more=len(firsts) - 1, total=total)
            if len(firsts) > 1
            else ""
        )
        self.warnings.append(
            phrase(
                "{name}: {own_reason}{own_others}.", name=self.stack.segment_name(s), own_reason=said, own_others=others
            )
        )

    def tell(self) -> None:
        """Issue the warnings."""
        for warning in self.warnings:
            warn(warning)


def find_unusable(stack: TriangleStack, development: Development, tail: TailFit, reasons: Reasons) -> Flags:
    """Flag the triangles, [s], that get no estimate at all, and record the first fault of each."""
    is_live = stack.has_amounts

    has_factors = (stack.has_step & ~np.isnan(development.factors)).any(axis=1)
    faults = {
        **layout_faults(stack),
        phrase(
            "no factor can be estimated, as no origin is seen to develop from a non-zero amount; give --factors"
        ): ~has_factors & (stack.has_step.any(axis=1) | (tail.factors == 1)),
        phrase(
            "the tail curve is refused, as fewer than two factors above 1.00001 are there to fit it; "
            "give a constant --tail"
        ): np.isnan(tail.factors) & (tail.points.sum(axis=1) < 2),
        phrase(
            "the tail curve is refused, as it does not decay fast enough to die out; try --tail-from, "
            "--tail-steps or a constant --tail"
        ): np.isnan(tail.factors),
    }
    unusable = np.zeros(len(is_live), bool)
    for text, has_fault in faults.items():
        reasons.add((has_fault & is_live & ~unusable)[:, None], text)
        unusable |= has_fault & is_live
    reasons.add(~is_live[:, None] & ~np.isnan(stack.latest), phrase("every amount is 0"))
    return unusable


def layout_faults(stack: TriangleStack) -> dict[str, Flags]:
    """Flag the triangles, [s], that are laid out wrongly, under the words for each fault."""
    return {
        phrase(
            "the last diagonal is shorter than the others; build the triangle with perilkit triangle, "
            "or cut it with --as-of"
        ): _has_short_diagonal(stack),
        phrase("future cells seem to hold 0; leave them empty, or hide them with --as-of"): _has_zeros_for_future(
            stack
        ),
        phrase("the columns look like calendar periods, not ages; write years with four digits"): _has_calendar_columns(
            stack
        ),
    }


def look_like_increments(stack: TriangleStack, development: Development) -> Flags:
    """Flag the triangles, [s], whose amounts fall fast at most ages, or fall often and far in all."""
    is_fast = (development.factors < _FAST_FALL).sum(axis=1) * 2 > stack.has_step.sum(axis=1)
    falls = sum((stack.ratios(steps) < 1).sum(axis=(1, 2)) for steps in stack.step_ranges())
    is_often = falls > _OFTEN * stack.pairs.sum(axis=(1, 2))
    is_deep = (np.nancumprod(development.factors[:, ::-1], axis=1) < _DEEP_FALL).any(axis=1)
    return np.asarray(is_fast | (is_often & is_deep))


def _has_short_diagonal(stack: TriangleStack) -> Flags:
    """Flag the triangles with an age that is seen only on the last diagonal, and that older origins skip."""
    known = stack.known
    is_latest = np.arange(known.shape[2]) == stack.latest_index[:, :, None]
    in_between = np.maximum.accumulate(known, axis=2) & np.maximum.accumulate(known[:, :, ::-1], axis=2)[:, :, ::-1]
    off_grid = (in_between & ~known).any(axis=1) & ~(known & ~is_latest).any(axis=1)
    return np.asarray(off_grid.any(axis=1))


def _is_square(stack: TriangleStack) -> Flags:
    """Flag the triangles of three origins or more in which every origin has reached the last age."""
    return np.asarray((stack.has_origin.sum(axis=1) > 2) & ~stack.ahead.any(axis=(1, 2)))


def _has_zeros_for_future(stack: TriangleStack) -> Flags:
    """Flag the squares whose lower half holds 0 for unknown: as increments, or as cumulative amounts."""
    is_square = _is_square(stack)
    if not is_square.any():
        return is_square
    origins, (_, height, width) = stack.has_origin.sum(axis=1), stack.cumulative.shape
    has_moved = np.nan_to_num(np.diff(stack.cumulative, axis=2)) != 0
    is_future = np.arange(height)[:, None] + np.arange(1, width) >= origins[:, None, None]
    is_flat = ~(has_moved & is_future).any(axis=(1, 2)) & (has_moved.any(axis=1).sum(axis=1) >= origins - 1)
    ends_at_zero = np.nan_to_num(stack.cumulative).any(axis=2) & (stack.latest == 0)
    return np.asarray(is_square & (is_flat | (ends_at_zero.sum(axis=1) >= origins - 1)))


def _has_calendar_columns(stack: TriangleStack) -> Flags:
    """Flag the squares in which each origin starts in a later column than the one before."""
    later_starts = (np.diff(stack.known.argmax(axis=2), axis=1) > 0).sum(axis=1)
    return np.asarray(_is_square(stack) & (later_starts == stack.has_origin.sum(axis=1) - 1))
