"""Projections that have no standard error: Munich chain ladder, and ratios of increments."""

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note
from perilkit.reserving.development import Development, divide
from perilkit.reserving.stack import Flags, Floats, Integers, Stack
from perilkit.tables.roles import columns_for_role, plain


def looks_incurred(measure: str) -> bool:
    words = ("incur", "charge", "reported")
    return any(word in plain(measure) for word in words) or bool(columns_for_role("incurred", [measure]))


def partners(stack: Stack) -> Integers:
    """[s]: the other measure of the same segment, or the triangle itself where there is none."""
    keys = stack.cells.keys
    measures = stack.segments[keys[-1]].unique(maintain_order=True)
    if len(measures) != 2:
        raise DataError(
            f"--method munich needs two measures, paid and incurred, and finds {listed(measures)}; "
            "name them with --value."
        )
    if sum(map(looks_incurred, measures)) != 1:
        note(f"{measures[0]} and {measures[1]} are taken as paid and incurred, in either order.")
    s = pl.col("s")
    other = pl.when(s == s.min()).then(s.max()).otherwise(s.min())
    paired = stack.segments.with_row_index("s").select(other.over(keys[:-1]) if len(keys) > 1 else other)
    return paired.to_series().to_numpy().astype(np.int64)


def unpaired(stack: Stack, partner: Integers) -> Flags:
    """[s]: the two measures do not have the same cells."""
    differs = [
        (array != array[partner]).reshape(len(partner), -1).any(axis=1)
        for array in (stack.known, stack.ages, stack.starts)
    ]
    return np.asarray(np.any(differs, axis=0) | (partner == np.arange(len(partner))))


def munich(stack: Stack, development: Development, partner: Integers) -> tuple[Floats, Floats]:
    """The completed triangles, and lambda [s] (Quarg and Mack 2004). With C a measure and D its partner:

    C' = f C + lambda (sigma / rho) (D - q C)

    where q is the age's average D / C, rho its variability, and lambda the slope of the link ratios' residuals
    on those of D / C. The formula is the same for paid and for incurred.
    """
    own, other = stack.cumulative, stack.cumulative[partner]
    both = (own > 0) & (other > 0)
    average = divide(np.where(both, other, 0).sum(axis=1), np.where(both, own, 0).sum(axis=1))
    gaps = np.where(both, (other - average[:, None] * own) / np.sqrt(np.where(both, own, 1)), 0)
    # Where the measures have met, what is left of the gaps is rounding.
    gaps[np.abs(gaps) < 1e-9 * np.sqrt(np.abs(own))] = 0
    rho = np.sqrt(divide((gaps**2).sum(axis=1), np.maximum(both.sum(axis=1) - 1.0, 0)))

    x, y = divide(gaps, rho[:, None])[:, :, :-1], development.residuals(stack)
    points = development.used & both[:, :, :-1] & ~np.isnan(x * y)
    slope = divide(np.where(points, x * y, 0).sum(axis=(1, 2)), np.where(points, x * x, 0).sum(axis=(1, 2)))
    pull = np.nan_to_num(slope[:, None] * divide(development.sigmas, rho[:, :-1]))
    pull[development.is_imposed] = 0

    completed = own.copy()
    for k in range(own.shape[2] - 1):
        amount, f = completed[:, :, k], development.factors[:, k, None]
        correction = pull[:, k, None] * (amount[partner] - average[:, k, None] * amount)
        following = np.where(amount == 0, 0, f * amount) + np.where(pull[:, k, None] == 0, 0, correction)
        completed[:, :, k + 1] = np.where(stack.latest_index <= k, following, completed[:, :, k + 1])
    return completed, slope


def incremental(stack: Stack, used: Flags) -> tuple[Floats, Floats]:
    """The completed triangles, and the ratios [s, k] of each age's increments to those of the age before."""
    increments = np.diff(stack.cumulative, axis=2, prepend=0)
    used = used & ~np.isnan(increments[:, :, :-1])
    after, before = (np.where(used, part, 0).sum(axis=1) for part in (increments[:, :, 1:], increments[:, :, :-1]))
    ratios = np.where(stack.has_step, divide(after, before), 0)
    completed, increment = stack.cumulative.copy(), stack.at_latest(increments)
    for k in range(ratios.shape[1]):
        is_ahead = stack.latest_index <= k
        increment = np.where(is_ahead & (increment != 0), increment * ratios[:, k, None], increment)
        completed[:, :, k + 1] = np.where(is_ahead, completed[:, :, k] + increment, completed[:, :, k + 1])
    return completed, ratios
