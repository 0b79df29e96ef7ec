"""Cell centres as points on the ground: their spacing, and the nearest one to a place."""

from functools import cached_property
from typing import Any

import numpy as np

from perilkit.arrays import Floats, Integers

_EARTH_KM = 6371.0088
_PROBES, _NEIGHBOURS = 15, 12


def _in_space(lat: Floats, lon: Floats) -> Floats:
    """Return points as x, y and z, in km from the Earth's centre."""
    lat, lon = np.radians(lat), np.radians(lon)
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(_EARTH_KM * directions)


class Centres:
    """The centres of a grid's cells."""

    def __init__(self, lat: Floats, lon: Floats) -> None:
        self.lat, self.lon = lat, lon
        self._known = np.flatnonzero(np.isfinite(lat + lon))
        self._points = _in_space(lat[self._known], lon[self._known])

    @cached_property
    def sides(self) -> tuple[float, float] | None:
        """A typical cell's two sides, in km; None for a single centre."""
        found = []
        for probe in self._points[:: max(len(self._points) // _PROBES, 1)]:
            away = self._points - probe
            squares = np.einsum("ij,ij->i", away, away)
            others = np.flatnonzero(squares > 1e-8)
            if len(others) > _NEIGHBOURS:
                others = others[np.argpartition(squares[others], _NEIGHBOURS)[:_NEIGHBOURS]]
            if len(others):
                near = away[others[np.argsort(squares[others])]]
                side = np.linalg.norm(near[0])
                across = np.linalg.norm(np.cross(near[0] / side, near), axis=1)
                found.append((side, min(across[across > side / 2], default=side)))
        short, long = np.median(found, axis=0) if found else (0, 0)
        return (float(short), float(long)) if found else None

    @property
    def area(self) -> float | None:
        return self.sides[0] * self.sides[1] if self.sides else None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points)

    def nearest(self, lat: Floats, lon: Floats, reach: float = 0.6) -> Integers:
        """Return the closest centre to each point, or -1 if it is further than `reach` times a cell's diagonal."""
        found, known = np.full(len(lat), -1), np.flatnonzero(np.isfinite(lat + lon))
        if len(self._known):
            limit = reach * float(np.hypot(*self.sides or (1, 1)))
            _, index = self._tree.query(_in_space(lat[known], lon[known]), distance_upper_bound=limit)
            found[known] = np.append(self._known, -1)[index]
        return found
