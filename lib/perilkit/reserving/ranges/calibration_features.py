"""The features of a triangle that tell how far off its chain ladder forecast may be.

They are amounts, so that a range built from them does not depend on the currency or its unit. Time is counted
in periods of a tenth of the triangle's length, so that a finer grain gives features of the same size.
Their names are keys of the calibration file:

    mack     Mack's standard error
    gross    the sum of the forecast increments' absolute values
    blend    sqrt(mack gross)
    size     sqrt(dispersion gross), which is large for a book of few claims
    gaps     gross sqrt(share of cells at or below 0)
    open     the amount of the origins still developing / (1 + movements seen)
    still    that amount times exp(-movements / 4), so that a triangle which has barely moved is not called certain
    miss     gross times the triangle's relative error in forecasting its own recent diagonals
    speed    the change in the forecast when recent ratios weigh more
    trend    its change when a calendar trend is carried forward
    level    its change when each origin takes the ultimate of its neighbours
"""

import numpy as np

from perilkit.arrays import Array, Floats
from perilkit.reserving.methods.arithmetic import ROUNDING, count_from_end, divide
from perilkit.reserving.methods.estimate import Estimate, run_off
from perilkit.reserving.triangles.measures import kinds_of

Features = dict[str, Array]
_TREND_PRIOR = 0.05  # a standard deviation, which keeps a noisy triangle from showing a steep trend
_RECENT_PERIODS = 5
_TELLING_MOVEMENTS = 4  # well past so many, the triangle's own movements show how far it can move
_USUAL_ORIGINS = 10  # as in the triangles behind the built-in constants
_FADING = 0.5  # the weight of an origin one period further away
_LARGEST_LOG_TREND = 2


def range_features(estimate: Estimate, weights: Floats, error: Floats) -> Features:
    """Work out each feature, [s, o + 1], for a weighted sum of the increments ahead whose Mack error is `error`.

    Amounts are multiplied by `sign`, which turns a triangle of negative amounts over.
    """
    kinds = kinds_of(estimate.stack)
    sign = kinds.sign[:, None]
    stack, factors = estimate.stack, estimate.steps.factors[:, None]
    forecast, gross = estimate.value(weights), estimate.value(np.abs(weights), np.abs(estimate.future))
    period = np.maximum(stack.has_origin.sum(axis=1) / _USUAL_ORIGINS, 1)[:, None, None]
    before, after = (np.where(estimate.development.used, cells, 0) for cells in stack.around())

    def change(amounts: Floats, other_factors: Floats) -> Floats:
        return sign * np.nan_to_num(estimate.value(weights, run_off(stack, amounts, other_factors)) - forecast)

    def shifted(by: Floats) -> Floats:
        return np.maximum(factors + np.pad(np.nan_to_num(by), ((0, 0), (0, 0), (0, 1))), 0)

    speed = change(stack.latest, shifted(_recent_shift(estimate, before, after, period)))
    is_step = np.column_stack([stack.has_step, estimate.tail.factors != 1])[:, None]
    exposed = stack.with_total(np.abs(stack.latest) * (stack.to_come & is_step & (weights != 0)).any(axis=2))
    of_triangle = {
        "sign": kinds.sign,
        "is_incurred": kinds.is_incurred,
        "is_sparse": kinds.is_sparse,
        "shortness": np.log(_USUAL_ORIGINS / np.clip(stack.has_origin.sum(axis=1), 1, _USUAL_ORIGINS)),
    }
    return {
        **{name: np.broadcast_to(each[:, None], forecast.shape) for name, each in of_triangle.items()},
        "forecast": sign * forecast,
        "mack": error,
        "gross": gross,
        "blend": np.sqrt(error * gross),
        "size": np.sqrt(_dispersion(estimate) * gross),
        "gaps": np.sqrt(kinds.nonpositive_share)[:, None] * gross,
        "open": exposed / (kinds.movements + 1)[:, None],
        "still": exposed * np.exp(-kinds.movements / _TELLING_MOVEMENTS)[:, None],
        "miss": _past_miss(estimate, before, after) * gross,
        # Recent amounts of both signs can all but cancel, and give a factor of any size.
        "speed": np.clip(speed, -(gross + error), gross + error),
        "trend": change(stack.latest, shifted(_trend_shift(estimate, before, after, period))),
        "level": change(_neighbours_level(estimate, period), factors),
    }


def _recent_shift(estimate: Estimate, before: Floats, after: Floats, period: Floats) -> Floats:
    """Return how the factors move when each period counts half as much as the next, as settlement speed changes."""
    recency = _FADING ** (count_from_end(estimate.development.used) / period)
    recent, overall = (
        divide((w * after).sum(axis=1, keepdims=True), (w * before).sum(axis=1, keepdims=True)) for w in (recency, 1)
    )
    return np.where(recent > 0, recent - overall, 0)


def _trend_shift(estimate: Estimate, before: Floats, after: Floats, period: Floats) -> Floats:
    """Return how the factors move under a calendar trend: one rate at which growth changes from origin to origin."""
    development = estimate.development
    position, size = np.arange(before.shape[1])[:, None] / period, np.abs(before)
    centre = divide((size * position).sum(axis=1, keepdims=True), size.sum(axis=1, keepdims=True))
    distance, growth = np.nan_to_num(position - centre), np.nan_to_num(development.estimated - 1)[:, None]
    variance = np.where(development.counts > 2, development.sigmas**2, 0)[:, None] * size ** (2 - development.alpha)
    precision, slope = np.nan_to_num(divide(np.ones(1), variance)), before * growth * distance
    rate = (precision * slope * (after - before * (1 + growth))).sum(axis=(1, 2), keepdims=True) / (
        (precision * slope**2).sum(axis=(1, 2), keepdims=True) + _TREND_PRIOR**-2
    )
    return np.asarray(growth * np.expm1(np.clip(rate * distance, -_LARGEST_LOG_TREND, _LARGEST_LOG_TREND)))


def _neighbours_level(estimate: Estimate, period: Floats) -> Floats:
    """Return what each origin would stand at with the ultimate of those around it. An odd start seldom lasts."""
    stack, developed = estimate.stack, estimate.developed
    is_counted = stack.has_origin & ~np.isnan(developed * stack.latest)
    origins = np.arange(is_counted.shape[1])
    nearness = _FADING ** (np.abs(origins[:, None] - origins) / period)
    amounts, shares = (np.where(is_counted, part, 0)[:, None] @ nearness for part in (stack.latest, developed))
    return np.where(is_counted, developed * divide(amounts, shares)[:, 0], stack.latest)


def _past_miss(estimate: Estimate, before: Floats, after: Floats) -> Floats:
    """Return the error of forecasting each recent diagonal from the older ones, as a share below 1, [s, 1]."""
    factors = divide(np.cumsum(after, axis=1) - after, np.cumsum(before, axis=1) - before)
    is_counted = estimate.development.used & (factors > 0)
    expected, errors = (
        np.where(is_counted, before * (factors - 1), 0),
        np.where(is_counted, after - before * factors, 0),
    )
    back = estimate.stack.diagonals_back[:, :, 1:]
    span = np.maximum(
        np.where(estimate.stack.pairs, back, 0).max(axis=(1, 2), keepdims=True, initial=0) / (_USUAL_ORIGINS - 1), 1
    )
    when = np.floor(back / span)
    net = np.stack([np.where(when == each, errors, 0).sum(axis=(1, 2)) for each in range(_RECENT_PERIODS)], axis=1)
    missed = np.abs(net).sum(axis=1)
    whole = np.where(when < _RECENT_PERIODS, np.abs(expected), 0).sum(axis=(1, 2)) + missed
    return np.nan_to_num(divide(missed, whole))[:, None]


def _dispersion(estimate: Estimate) -> Floats:
    """Return the variance of an increment over its mean, [s, 1], which is about the size of one claim."""
    stack, cdf = estimate.stack, estimate.projection.cdf
    levels = divide((stack.latest * estimate.latest_cdf)[:, :, None], cdf[:, None])
    fitted, actual = (np.diff(each, axis=2, prepend=0) for each in (np.nan_to_num(levels), stack.cumulative))
    is_counted = ~np.isnan(actual) & (np.abs(fitted) > ROUNDING * np.abs(levels))
    squares = np.where(is_counted, divide((actual - fitted) ** 2, np.abs(fitted)), 0).sum(axis=(1, 2))
    terms = is_counted.any(axis=1).sum(axis=1) + is_counted.any(axis=2).sum(axis=1) - 1
    return np.asarray(squares / np.maximum(is_counted.sum(axis=(1, 2)) - terms, 1))[:, None]
