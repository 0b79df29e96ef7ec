"""Claims that have occurred but are not reported: how many, and which past claims they will resemble.

Counts come from chain ladder on years of loss counted back from the valuation date, by whichever feature best
explains the reporting delay. Each unreported claim copies a template, a recent claim of the same lag, moved on by whole
years. An age is the years since a loss, and a lag the years from loss to report.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Array
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.panel.features import Feature

_DECAY = 0.7  # the weight of a year of loss, against the one after it
_COUNT_VARIATION = 0.15  # the coefficient of variation of one year's number of claims, given the year before
_CLEAR_TREND = 3  # standard errors
_FEWEST_TREND_YEARS, _TREND_YEARS, _FEWEST_LATE_CLAIMS = 4, 10, 10
_ONE_YEAR_ALONE = 0.99  # with squared weights that add up to this, a variance between years cannot be measured
_FEWEST_CLAIMS_A_SEGMENT, _MOST_SEGMENTS, _BANDS = 200, 6, 4
_LEAST_F_RATIO = 10
_DAYS_A_MONTH = 30
_ENOUGH_TEMPLATES, _MOST_TEMPLATES = 300, 4000


@dataclass(frozen=True)
class UnreportedClaims:
    """The claims that may yet be reported. The first four arrays have a value for each."""

    template: Array  # the reported claim that it copies
    years_later: Array
    expected_count: Array
    lag: Array
    lag_error: Array  # by lag: the standard deviation of the log of the expected number, beyond Poisson's

    def shocks(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw lognormal factors [lag, draw] on the expected counts, with a mean of 1."""
        factors = np.exp(self.lag_error[:, None] * rng.standard_normal((len(self.lag_error), draws)))
        return np.asarray(factors / factors.mean(axis=1, keepdims=True))


def expect_unreported(panel: Panel, features: Sequence[Feature]) -> UnreportedClaims:
    """Project each segment's late reports, and share each expected count equally among its templates."""
    claims, periods = panel.histories.claims, panel.periods
    age, years_since_report = (-periods.of(claims[name]) // periods.per_year for name in ("loss_date", "report_date"))
    lag = age - years_since_report
    segment, years = _delay_segments(panel, features, age), age.max() + 1
    triangles = np.zeros((segment.max() + 1, years, years))
    np.add.at(triangles, (segment, age, lag), 1)
    late = np.flatnonzero(lag > 0)
    parts = [(late[:0], late[:0], np.zeros(0), late[:0])]
    for number, triangle in enumerate(triangles):
        expected = future_counts(triangle)
        for future_lag in np.flatnonzero(expected.any(axis=0)):
            templates = _most_recent(late[(segment[late] == number) & (lag[late] == future_lag)], age)
            for future_age in np.flatnonzero(expected[:, future_lag]):
                counts = np.full(len(templates), expected[future_age, future_lag] / len(templates))
                parts.append((templates, age[templates] - future_age, counts, lag[templates]))
    template, years_later, expected_count, lags = map(np.concatenate, zip(*parts, strict=True))
    return UnreportedClaims(template, years_later, expected_count, lags, _lag_errors(triangles.sum(axis=0)))


def _most_recent(claims: Array, age: Array) -> Array:
    """Keep the latest whole years of loss that hold enough claims."""
    oldest = np.sort(age[claims])[min(_ENOUGH_TEMPLATES, len(claims)) - 1]
    claims = claims[age[claims] <= oldest]
    return np.asarray(claims[:: len(claims) // _MOST_TEMPLATES + 1])


def future_counts(triangle: Array) -> Array:
    """From reported counts [age, lag], project those still to come.

    Chain ladder, each year weighing DECAY times the next, gives the share reported by each lag. A year with few reports
    leans on the year before:

        ultimate = Z * reported / share + (1 - Z) * ultimate of the year before
        Z = n^2 / (n^2 + COUNT_VARIATION^-4),    n the greater of the reported and the expected count
    """
    years, cumulative = len(triangle), triangle.cumsum(axis=1)
    share = np.ones(years)
    for lag in range(years - 1, 0, -1):
        weights = _DECAY ** np.arange(years - lag)
        by_lag = weights @ cumulative[lag:, lag]
        share[lag - 1] = share[lag] * (weights @ cumulative[lag:, lag - 1] / by_lag if by_lag else 1)
    future, ultimate = np.zeros_like(triangle), cumulative[-1, -1]
    for age in range(years - 2, -1, -1):
        reported = cumulative[age, age]
        evidence = max(reported, ultimate * share[age]) ** 2
        credibility = evidence / (evidence + _COUNT_VARIATION**-4) if ultimate >= 1 else 1
        if share[age]:
            ultimate = credibility * reported / share[age] + (1 - credibility) * ultimate
        future[age, age + 1 :] = ultimate * np.diff(share)[age:]
    return np.asarray(future * triangle.any(axis=0) * _drift(triangle))


def _drift(triangle: Array) -> Array:
    """Carry on a clear trend in the share reported late, as a factor [age, lag] on chain ladder's counts.

    An average of past years lags behind reporting that quickens or slows. With r a year's reports at a lag over its
    earlier ones, log r = a + b age is fitted by weighted least squares. Where b is CLEAR_TREND standard errors from 0,

        factor = exp(b (age - the mean age behind chain ladder's ratio))
    """
    years, cumulative = len(triangle), triangle.cumsum(axis=1)
    factors = np.ones(triangle.shape)
    for lag in range(1, years):
        late, earlier, age = triangle[lag:, lag], cumulative[lag:, lag - 1], np.arange(lag, years)
        is_used = (np.minimum(late, earlier) >= _FEWEST_LATE_CLAIMS) & (age < lag + _TREND_YEARS)
        if is_used.sum() < _FEWEST_TREND_YEARS or not is_used[0]:
            continue
        weights, logs = 1 / (1 / late[is_used] + 1 / earlier[is_used]), np.log(late[is_used] / earlier[is_used])
        x, y = (each - np.average(each, weights=weights) for each in (age[is_used], logs))
        slope = weights @ (x * y) / (weights @ x**2)
        dispersion = max(weights @ (y - slope * x) ** 2 / (len(x) - 2), 1)
        if slope**2 * (weights @ x**2) > _CLEAR_TREND**2 * dispersion:
            mean_age = np.average(age, weights=_DECAY ** (age - lag) * late)
            factors[:lag, lag] = np.exp(slope * (np.arange(lag) - mean_age))
    return factors


def _lag_errors(triangle: Array) -> Array:
    """Measure how unsure each lag's expected count is: how its share has varied between years, and its estimate.

    With w each year's weight in that estimate, and `poisson` the relative variance that chance alone would give it,

        between = sum(w * (observed / expected - 1)^2) / (1 - sum(w^2)) - sum(w * poisson)
        variance = between * (1 + sum(w^2)) + sum(w^2 * poisson) + 1 / latest count,    at most 1
        error = sqrt(log(1 + variance))
    """
    years, cumulative = len(triangle), triangle.cumsum(axis=1)
    errors = np.zeros(years)
    for lag in range(1, years):
        observed, earlier, decay = triangle[lag:, lag], cumulative[lag:, lag - 1], _DECAY ** np.arange(years - lag)
        if not (decay @ observed and decay @ earlier):
            continue
        expected = earlier * (decay @ observed) / (decay @ earlier)
        weights = decay * expected / (decay @ expected)
        poisson = 1 / np.maximum(expected, 1) + 1 / np.maximum(earlier, 1)
        misfit, concentration = (observed / np.maximum(expected, 1e-9) - 1) ** 2, weights @ weights
        if concentration < _ONE_YEAR_ALONE:
            between = max(weights @ misfit / (1 - concentration) - weights @ poisson, 0)
        else:
            between = _COUNT_VARIATION**2
        variance = between * (1 + concentration) + weights**2 @ poisson + 1 / max(earlier[0], 1)
        errors[lag] = np.sqrt(np.log1p(min(variance, 1)))
    return errors


def _delay_segments(panel: Panel, features: Sequence[Feature], age: Array) -> Array:
    """Segment the claims by the feature that explains most of the variance of the log delay, if one clearly does."""
    delay = np.log1p(panel.report_delay / _DAYS_A_MONTH)
    # Recent years hold only short delays, so each is compared with its own.
    delay = delay - (np.bincount(age, delay) / np.maximum(np.bincount(age), 1))[age]
    most_explained, segment = 0.0, np.zeros(len(age), int)
    for feature in features:
        codes = feature.as_factor(panel.histories.column(feature.name), _BANDS)
        counts = np.bincount(codes)
        kept = np.argsort(-counts, kind="stable")[:_MOST_SEGMENTS]
        kept = kept[counts[kept] >= _FEWEST_CLAIMS_A_SEGMENT]
        if len(kept) < 2:
            continue
        codes = np.unique(np.where(np.isin(codes, kept), codes, kept[-1]), return_inverse=True)[1]
        explained = float((np.bincount(codes, delay) ** 2 / np.bincount(codes)).sum())
        if explained > max(most_explained, _LEAST_F_RATIO * (len(kept) - 1) * delay.var()):
            most_explained, segment = explained, codes
    return segment
