"""Distances on the Earth, taken as a sphere."""

import numpy as np

from perilkit.arrays import Array, Floats

RADIUS_KM = 6371.0088  # the mean radius
_ANSWERS_KEPT = 8


def wrapped(lon: Floats) -> Floats:
    """Bring longitudes into the range from -180 to 180."""
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Return points as vectors [..., 3] on the unit sphere.

    The nearest in this space are the nearest on the ground, across the date line too.
    """
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _arc_km(chord: Floats) -> Floats:
    return 2 * RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def distance_km(first: Floats, second: Floats) -> Floats:
    """Return the great-circle distances between unit vectors, which broadcast: 2 R arcsin(chord / 2)."""
    return _arc_km(np.sqrt(sum((first[..., axis] - second[..., axis]) ** 2 for axis in range(3))))


def nearest(points: Floats, targets: Floats, count: int) -> tuple[Floats, Array]:
    """Find each target's nearest points, closest first: their km and their positions, each [target, count]."""
    return Search(points).nearest(targets, count)


class Search:
    """Finds the nearest of some points, and remembers its answers, since each event of a catalogue asks the same."""

    def __init__(self, points: Floats) -> None:
        from scipy.spatial import KDTree

        self.points, self._tree = points, KDTree(points)
        self._answers: dict[tuple[int, int], tuple[Floats, Floats, Array]] = {}

    def nearest(self, targets: Floats, count: int) -> tuple[Floats, Array]:
        """Do as the function `nearest`. The arrays are shared between calls, and must not be changed."""
        key = len(targets), count
        if key not in self._answers or not np.array_equal(self._answers[key][0], targets):
            if len(self._answers) >= _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
            chords, positions = self._tree.query(targets, list(range(1, min(count, len(self.points)) + 1)))
            self._answers[key] = targets, _arc_km(chords), positions
        return self._answers[key][1:]
