"""One storm's claims and cost, summed by group, with the distribution of each total."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from perilkit.arrays import Floats
from perilkit.models.dataset import Columns, Rows
from perilkit.wind.damage.local_effects import Sites
from perilkit.wind.damage.parameters import DamageFunctions, Estimates, LinearPredictor, StormEffect
from perilkit.wind.policy_effects import PaidClaims, RowTerms

_TINY = 1e-300
_NEGLIGIBLE_RATIO = 1e-4  # of the mean, in a group that will probably have no claim
_GAMMA_SHAPES = (1e-3, 1e12)  # the least and the most at which the quantiles can be computed
_LARGEST_LOG = 50
_TILT_UNIT_KMH = 100


@dataclass(frozen=True)
class StormRows:
    """The rows of a portfolio under one storm."""

    family: str
    columns: Columns
    gust: Floats
    policies: Floats
    sites: Sites
    terms: RowTerms | None = None

    def take(self, rows: Rows) -> "StormRows":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        terms = self.terms and self.terms.take(rows)
        return StormRows(self.family, columns, self.gust[rows], self.policies[rows], self.sites.take(rows), terms)

    def expected(self, core: Estimates, functions: DamageFunctions | None = None) -> tuple[Floats, Floats]:
        """Return each row's expected claims, and their mean cost."""
        return self.paid(core, functions)[:2]

    def paid(self, core: Estimates, functions: DamageFunctions | None = None) -> PaidClaims:
        """Return each row's claims, after its deductible and limit."""
        frequency, severity = (functions or core.laws).rates(core.family_used(self.family), self.columns, self.gust)
        claims = self.policies * np.minimum(frequency, core.most_frequency or np.inf)
        fitted = PaidClaims(claims, severity, core.errors.dispersions[1])
        return self.terms.apply(fitted) if self.terms else fitted


@dataclass(frozen=True)
class TotalDistribution:
    """By group: a Gamma variable for chance, estimation and local effects, times a log-Student storm effect."""

    mean: Floats
    process: Floats  # variances
    estimation: Floats
    effect: StormEffect
    level_share: float
    local: Floats | float = 0.0  # a variance

    @property
    def variance(self) -> Floats:
        """The total's variance, with a lognormal storm effect, since a log-Student one has none.

        (mean² + process + estimation + local) * exp(spread² * (1 + level_share)) - mean²
        """
        own = self.process + self.estimation + self.local
        return np.asarray(own + (self.mean**2 + own) * np.expm1(self.effect.spread**2 * (1 + self.level_share)))

    def quantiles(self, chances: Floats) -> Floats:
        """Return the quantiles, as [chance, group].

        The two variables' deviations from their medians are added in squares, on the log scale:

            ln(quantile / mean) = the two log medians ± sqrt(gamma² + (spread * sqrt(1 + level_share) * t)²)
        """
        mean = np.maximum(self.mean, _TINY)
        shape = np.clip(mean / np.maximum(self.process + self.estimation + self.local, _TINY) * mean, *_GAMMA_SHAPES)
        median, own = (
            np.log(np.maximum(special.gammaincinv(shape, each) / shape, _TINY)) for each in (0.5, chances[:, None])
        )
        scale = self.effect.spread * np.sqrt(1 + self.level_share)
        storm = scale * special.stdtrit(self.effect.freedom, chances)[:, None]
        deviation = np.sign(chances - 0.5)[:, None] * np.hypot(own - median, storm)
        ratio = np.exp(np.minimum(self.effect.median + median + deviation, _LARGEST_LOG))
        return np.where(ratio < _NEGLIGIBLE_RATIO, 0, self.mean * ratio)


@dataclass(frozen=True)
class StormTotals:
    """By group: the distributions of the count and of the cost, and the errors on the mean cost."""

    count_distribution: TotalDistribution
    cost_distribution: TotalDistribution
    mean_cost_process: Floats  # variances
    mean_cost_estimation: Floats
    outside: Floats  # the cost that comes from gusts outside the fitted range
    above: Floats


def frequency_tilt(gust: Floats) -> Floats:
    """Return the direction in which a frequency curve is uncertain, beside its level."""
    return gust / _TILT_UNIT_KMH


def sum_storm(
    core: Estimates, storm: StormRows, group: Rows, groups: int, paid: PaidClaims | None = None
) -> StormTotals:
    """Sum a storm's rows by group. With n a row's expected claims and c their mean cost,

        process variance of the count = frequency dispersion * Σ n
        process variance of the cost  = (frequency dispersion + severity dispersion) * Σ n c²
        estimation variance           = g' V g

    where g is the total's gradient in the parameters, which all the rows share, and V is their covariance.
    `paid` saves pricing the rows again, for a caller that sums them in two ways.
    """
    functions, errors, family = core.laws, core.errors, core.family_used(storm.family)
    claims, severity, row_dispersion = paid or storm.paid(core)
    cost, families = claims * severity, list(functions.curves)

    def total(values: Floats) -> Floats:
        return np.bincount(group, values, groups).astype(float)

    def gradient(part: LinearPredictor, tilt: Floats, amounts: Floats) -> Floats:
        own = np.zeros((groups, 2, len(families)))
        own[:, :, families.index(family)] = np.column_stack([total(amounts), total(amounts * tilt)])
        by_level = [
            np.bincount(group * len(each) + storm.columns[name].values, amounts, groups * len(each))
            for name, each in part.effects.items()
        ]
        return np.hstack([each.reshape(groups, -1) for each in (own, *by_level)])

    def variance(slopes: Floats, which: int) -> Floats:
        return np.asarray(np.maximum(((slopes @ errors.covariances[which]) * slopes).sum(axis=1), 0))

    tilt = frequency_tilt(storm.gust)
    count_slopes, cost_slopes = (gradient(functions.frequency, tilt, each) for each in (claims, cost))
    of_severity = variance(gradient(functions.severity, functions.cost_curve.excess(storm.gust), cost), 1)
    if size := functions.severity.size:
        of_severity = of_severity + (size.std_error * total(cost * size.distance(storm.columns))) ** 2
    count, amount, squares = total(claims), total(cost), total(cost * severity)
    of_counts, of_costs = errors.dispersions
    if storm.terms:  # a group's dispersion is that of its rows, weighted by n c²
        of_costs = total(cost * severity * row_dispersion) / np.maximum(squares, _TINY)  # type: ignore[assignment]
    share, (lowest, highest) = errors.level_shares[family], core.ranges[family]
    divisor = np.maximum(count, 1e-100)
    mean = amount / divisor
    local = [
        effect.variance(storm.sites, each, group, groups)
        for effect, each in zip(errors.local, (claims, cost), strict=True)
    ]
    return StormTotals(
        TotalDistribution(count, of_counts * count, variance(count_slopes, 0), errors.count, share, local[0]),
        TotalDistribution(
            amount,
            (of_counts + of_costs) * squares,
            variance(cost_slopes, 0) + of_severity,
            errors.cost,
            share,
            local[1],
        ),
        (of_costs * squares + of_counts * np.maximum(squares - amount * mean, 0)) / divisor**2,
        (variance(cost_slopes - mean[:, None] * count_slopes, 0) + of_severity) / divisor**2,
        total(cost * ((storm.gust < lowest) | (storm.gust > highest))),
        total(cost * (storm.gust > highest)),
    )
