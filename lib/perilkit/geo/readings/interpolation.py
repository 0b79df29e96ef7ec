"""From values at scattered points to values anywhere: inverse distance, and ordinary kriging.

Kriging follows Cressie (1993), Statistics for Spatial Data, chapters 2 and 3, on great-circle distances.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Array, Floats
from perilkit.geo.sphere import Search, distance_km, nearest

HORIZON_KM = 1000.0  # a point further off, such as an overseas station, says nothing
VARIOGRAM_SHAPES: dict[str, Callable[[Floats], Floats]] = {  # of h, the distance over the practical range
    "spherical": lambda h: np.where(h < 1, 1.5 * h - 0.5 * h**3, 1.0),
    "exponential": lambda h: -np.expm1(-3 * h),
    "gaussian": lambda h: -np.expm1(-3 * h**2),
}
_SAME_KM = 1e-3  # closer than this, two points are one
_BATCH = 2000  # places whose kriging equations are solved together
_MOST_SAMPLED = 1000  # points from which a variogram is fitted and scored
_PAIRS_A_POINT = 40
_PAIRS_KEPT = 0.75  # the longest lags have few pairs, all at the edges
_LAGS = 12
_FEWEST_LAGS = 3
_RANGES_TRIED = 25
_NUGGETS = np.array([0.1, 1, 2, *range(5, 100, 5)]) / 100  # never 0, which makes the Gaussian's equations singular


@dataclass(frozen=True)
class Variogram:
    """How the difference between two points' values grows with their distance d.

    gamma(d) = nugget + (1 - nugget) * shape(d / range_km),   gamma(0) = 0
    """

    shape: str
    range_km: float
    nugget: float  # as a share of the sill, which itself does not change the weights

    def __call__(self, km: Floats) -> Floats:
        return np.where(
            km > _SAME_KM, self.nugget + (1 - self.nugget) * VARIOGRAM_SHAPES[self.shape](km / self.range_km), 0.0
        )


@dataclass(frozen=True)
class Interpolator:
    """A weighted mean of the nearest points: by kriging if there is a variogram, else with weights 1 / d ** 2.

    Both are exact at a point.
    """

    points: Floats  # distinct unit vectors
    values: Floats
    neighbours: int
    variogram: Variogram | None = None
    search: Search | None = None  # among the same points, if one is at hand

    def at(self, targets: Floats) -> tuple[Floats, Floats, Array]:
        """Return the value at each target, then the km to the points behind it and their positions."""
        km, near = (self.search or Search(self.points)).nearest(targets, self.neighbours)
        return self._combine(km, near), km, near

    def left_out(self, chosen: Array) -> Floats:
        """Return each chosen point's value as the others would give it."""
        if len(self.points) < 2 or not len(chosen):
            return np.full(len(chosen), np.nan)
        km, near = (self.search or Search(self.points)).nearest(self.points[chosen], self.neighbours + 1)
        return self._combine(km[:, 1:], near[:, 1:])

    def _combine(self, km: Floats, near: Array) -> Floats:
        is_near = km <= HORIZON_KM
        is_near[:, 0] = True
        if self.variogram is None:
            weights = is_near / np.maximum(km, _SAME_KM) ** 2
        else:
            batches = (slice(start, start + _BATCH) for start in range(0, len(km), _BATCH))
            weights = np.concatenate([self._kriging(self.variogram, km[b], near[b], is_near[b]) for b in batches])
        values = (weights * self.values[near]).sum(axis=1) / weights.sum(axis=1)
        values = np.where(km[:, 0] <= _SAME_KM, self.values[near[:, 0]], np.maximum(values, 0))
        return np.where(km[:, 0] <= HORIZON_KM, values, np.nan)

    def _kriging(self, variogram: Variogram, km: Floats, near: Array, is_near: Array) -> Floats:
        """Solve the equations of ordinary kriging for the weights w of each target's neighbours.

            sum_j w_j gamma(d_ij) + m = gamma(d_i)   for each neighbour i,   sum_j w_j = 1

        d_i is the distance to the target, and m a Lagrange multiplier.
        """
        count, points = km.shape[1], self.points[near]
        system = np.zeros((len(km), count + 1, count + 1))
        between = variogram(distance_km(points[:, :, None], points[:, None]))
        # A point beyond the horizon gets the equation "its weight is 0".
        system[:, :count, :count] = np.where(is_near[:, :, None] & is_near[:, None], between, np.eye(count))
        system[:, count, :count] = system[:, :count, count] = is_near
        right = np.column_stack([variogram(km) * is_near, np.ones(len(km))])
        return np.asarray(np.linalg.solve(system, right[..., None])[:, :count, 0], np.float64)


def even_sample(count: int) -> Array:
    """Return evenly spaced positions among `count`, few enough to be quick."""
    return np.arange(0, count, -(-count // _MOST_SAMPLED))


def fit_variogram(points: Floats, values: Floats, shape: str) -> Variogram | None:
    """Fit a variogram to the semivariances by distance. None if they cannot support one.

        semivariance(lag) = mean of (z_i - z_j) ** 2 / 2 over the pairs in the lag

    The nugget and the range are searched on a grid, by least squares weighted by the number of pairs.
    """
    sample = even_sample(len(points))
    km, near = nearest(points, points[sample], _PAIRS_A_POINT + 1)
    km, near = km[:, 1:], near[:, 1:]
    semivariances = (values[near] - values[sample, None]) ** 2 / 2
    if (km <= HORIZON_KM).sum() < 2 * _LAGS:
        return None
    is_kept = km <= np.quantile(km[km <= HORIZON_KM], _PAIRS_KEPT)
    km, semivariances = km[is_kept], semivariances[is_kept]
    lag = np.minimum(km / km.max() * _LAGS, _LAGS - 1).astype(int)
    pairs = np.bincount(lag)
    lag_km, observed = (np.bincount(lag, each)[pairs > 0] / pairs[pairs > 0] for each in (km, semivariances))
    if len(observed) < _FEWEST_LAGS or not observed.any():
        return None
    ranges, weight = np.geomspace(km.max() / 10, 4 * km.max(), _RANGES_TRIED), pairs[pairs > 0]
    curves = _NUGGETS[:, None, None] + (1 - _NUGGETS[:, None, None]) * VARIOGRAM_SHAPES[shape](lag_km / ranges[:, None])
    explained = ((curves * observed) @ weight) ** 2 / (curves**2 @ weight)  # with the best sill for each
    nugget, best_range = np.unravel_index(explained.argmax(), explained.shape)
    return Variogram(shape, float(ranges[best_range]), float(_NUGGETS[nugget]))


def cross_validated_kriging(points: Floats, values: Floats, neighbours: int, shapes: list[str]) -> list[Interpolator]:
    """Return an interpolator for each shape that can be fitted, from the lowest leave-one-out error up."""
    sample = even_sample(len(points))
    variograms = filter(None, (fit_variogram(points, values, shape) for shape in shapes))
    return sorted(
        (Interpolator(points, values, neighbours, each) for each in variograms),
        key=lambda each: float(np.nansum((each.left_out(sample) - values[sample]) ** 2)),
    )
