"""The trend in the cost of a like claim, and how unsteady it has been.

A gamma model gives each year's price level, other things equal. The log of that level is a random walk with drift:

    level[t] = level[t - 1] + trend + volatility * N(0, 1)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Array
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.panel.features import Feature, quantile_bands

_PRIOR_STD_DEV = 0.06  # of a yearly trend, before seeing the book
_USUAL_TREND = 0.05  # a steeper one seldom lasts, unless it has been steady
_STEADY_ERROR = 0.01  # a trend known this closely has half its excess over the usual carried on
_VOLATILITIES = np.geomspace(0.01, 0.1, 15)  # consumer prices themselves are no steadier than the first
_FEWEST_AMOUNTS_A_YEAR, _MOST_AMOUNTS = 20, 200_000
_BANDS, _OLDEST_YEARS = 8, 6  # of a number taken as a factor; the age beyond which claims are pooled
_SWEEPS, _SWEEPS_SETTING_CAP, _CAP_QUANTILE = 20, 5, 0.995


@dataclass(frozen=True)
class PriceTrend:
    """The drift and volatility of prices, yearly and in logs. The names of the fields are keys of the model file."""

    measured: float
    trend: float  # as projected
    trend_error: float
    volatility: float

    def shocks(self, rng: np.random.Generator, draws: int, times: Array) -> Array:
        """Draw factors [draw, time] by which prices stray from the trend. Each time's mean is 1.

        log shock(t) = trend_error * N(0, 1) * t + volatility * W(t),    W a Brownian motion
        """
        drift = self.trend_error * rng.standard_normal((draws, 1)) * times
        steps = rng.standard_normal((len(times), draws)).T * np.sqrt(np.diff(times, prepend=0))
        paths = np.exp(drift + self.volatility * steps.cumsum(axis=1))
        return np.asarray(paths / paths.mean(axis=0))


def measure_price_trend(panel: Panel, features: Sequence[Feature]) -> PriceTrend:
    """Measure the trend, and damp the part of it that is unusually steep.

    It is measured on first estimates where there are case reserves, since they hardly depend on the pace of settlement,
    and otherwise on payments. With `usual` the measured trend held within USUAL_TREND either way,

        trend = usual + (measured - usual) / (1 + (error / STEADY_ERROR)^2)
        trend_error^2 = error^2 + ((measured - trend) / 2)^2
    """
    has_reserves = panel.histories.has_reserves
    rows = np.flatnonzero(panel.is_first & (panel.paid > -panel.reserve) if has_reserves else panel.paid > 0)
    rows = rows[:: len(rows) // _MOST_AMOUNTS + 1].copy()  # a view would keep them all
    amounts = panel.paid[rows] + panel.reserve[rows] * has_reserves
    years_ago = -panel.period[rows] // panel.periods.per_year
    counts = np.bincount(years_ago)
    used = np.flatnonzero(counts >= _FEWEST_AMOUNTS_A_YEAR)[::-1]
    if len(used) < 2:
        return PriceTrend(0.0, 0.0, _PRIOR_STD_DEV, float(np.median(_VOLATILITIES)))
    levels, dispersion = _log_price_levels(amounts, years_ago, _other_factors(panel, features, rows))
    measured, error, volatility = _fit_random_walk(-used, levels[used], dispersion / counts[used])
    usual = float(np.clip(measured, -np.log1p(_USUAL_TREND), np.log1p(_USUAL_TREND)))
    trend = usual + (measured - usual) / (1 + (error / _STEADY_ERROR) ** 2)
    return PriceTrend(measured, trend, float(np.hypot(error, (measured - trend) / 2)), volatility)


def _other_factors(panel: Panel, features: Sequence[Feature], rows: Array) -> list[Array]:
    """Return the codes of what else moves an amount, so that a shift in the mix of claims is not taken for a trend."""
    claim = panel.claim[rows]
    age = np.minimum(panel.period[rows] - panel.report_period[claim], _OLDEST_YEARS * panel.periods.per_year)
    factors = [quantile_bands(panel.report_delay[claim], _BANDS), age]
    factors += [] if panel.histories.has_reserves else [panel.is_open[rows].astype(int)]
    return factors + [each.as_factor(panel.histories.column(each.name, claim), _BANDS) for each in features]


def _log_price_levels(amount: Array, year: Array, factors: list[Array]) -> tuple[Array, float]:
    """Fit a multiplicative gamma model, one factor at a time; return the log of each year's effect and the dispersion.

    Each step divides a level's ratios of observed to fitted by their mean. The largest 0.5% of ratios are capped.
    """
    ratio, year_effects, cap = amount / amount.mean(), np.ones(year.max() + 1), np.inf
    for sweep in range(_SWEEPS):
        if sweep < _SWEEPS_SETTING_CAP:
            cap = float(np.quantile(ratio, _CAP_QUANTILE))
        for codes in (*factors, year):
            step = (np.bincount(codes, np.minimum(ratio, cap)) + 1) / (np.bincount(codes) + 1)
            ratio = ratio / step[codes]
        year_effects *= step  # the year is fitted last
    return np.log(year_effects), float(np.minimum(ratio, cap).var()) + 1e-9


def _fit_random_walk(times: Array, levels: Array, noise: Array) -> tuple[float, float, float]:
    """Return the drift of a random walk seen through sampling noise, its standard error, and the walk's volatility.

    With r the rises between years, g their gaps and C their covariance, generalised least squares with a prior gives

        precision = g' C^-1 g + 1 / PRIOR_STD_DEV^2,    drift = g' C^-1 r / precision

    for each of the VOLATILITIES. The results are averaged by their marginal likelihoods.
    """
    gaps, rises = np.diff(times).astype(float), np.diff(levels)
    sampling = np.diag(noise[1:] + noise[:-1]) - np.diag(noise[1:-1], 1) - np.diag(noise[1:-1], -1)
    fits = []
    for volatility in _VOLATILITIES:
        covariance = sampling + np.diag(volatility**2 * gaps)
        weights = np.linalg.solve(covariance, gaps)
        precision = weights @ gaps + _PRIOR_STD_DEV**-2
        drift = weights @ rises / precision
        misfit = rises @ np.linalg.solve(covariance, rises) - drift**2 * precision
        fits.append((misfit + np.linalg.slogdet(covariance)[1] + np.log(precision), drift, 1 / precision))
    deviances, drifts, variances = np.array(fits).T
    likelihood = np.exp((deviances.min() - deviances) / 2)
    drift, variance, squared = (np.average(each, weights=likelihood) for each in (drifts, variances, _VOLATILITIES**2))
    return float(drift), float(np.sqrt(variance)), float(np.sqrt(squared))
