"""Zones from a file of outlines, as valid polygons in WGS 84, and the zone in which a point lies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.geo.outline_files import read_features
from perilkit.geo.sphere import wrapped
from perilkit.imports import require_extra
from perilkit.messages import listed, note, phrase, phrase_count, quoted, warn
from perilkit.tables.roles import name_key

_KEYS = ("zone", "zone_id", "code", "postcode", "code_postal", "insee", "insee_com", "code_insee", "id", "name", "nom")
_IGN_KEYS = ("insee_dep", "code_dept", "code_dep")
_LIKE_WGS_84 = re.compile(r"(CRS:?8[34]h?|\b(4326|4979|4258|4171|4269))$", re.IGNORECASE)
_SEAM_JUMP = 350  # degrees of longitude: so long an edge crosses the meridian where longitudes start again
_TALLEST_DEGREES = 60  # a taller outline may really go round the world


@dataclass(frozen=True)
class Zones:
    """The outlines of a set of zones."""

    name: str  # the file's, for messages
    key: str  # the property that gave the ids
    ids: Sequence[str]  # distinct, in the file's order
    shapes: Any  # an array of shapely polygons in longitude and latitude, one for each id

    def locate(self, lat: Floats, lon: Floats) -> pl.Series:
        """Return each point's zone id; null outside them all, or for NaN. On a border, the first zone wins."""
        known = np.flatnonzero(np.isfinite(lat + lon))
        x = wrapped(lon[known])
        if shapely.total_bounds(self.shapes)[2] > 180:  # outlines drawn from 0 to 360
            known, x = np.tile(known, 2), np.append(x, x + 360)
        # With the points in the tree, shapely prepares each polygon once.
        tree = shapely.STRtree(shapely.points(x, lat[known]))
        zone, point = tree.query(self.shapes, predicate="intersects")
        first = np.full(len(lat), len(self.ids))
        np.minimum.at(first, known[point], zone)
        return pl.Series("zone", [*self.ids, None], pl.String).gather(first)

    def centres(self) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of a point inside each zone: its centroid, where that is inside."""
        points = shapely.centroid(self.shapes)
        points = np.where(shapely.contains(self.shapes, points), points, shapely.point_on_surface(self.shapes))
        return shapely.get_y(points), wrapped(shapely.get_x(points))


def read_zones(path: str | Path, key: str | None = None) -> Zones:
    """Read the polygons of GeoJSON, a shapefile or a GeoPackage, in degrees. Features that share an id are one zone.

    `key` is the property that holds the id, which messages call `--zone-key`. By default it is zone, code, id or
    the like, or else the first property that differs for every feature.
    """
    properties, drawn, crs = read_features(path)
    key = _choose_key(path, properties, key)
    ids = []
    for number, held in enumerate(properties, 1):
        if (value := held.get(key)) in (None, ""):
            raise DataError(f"{path}, feature {number}: {key} is blank; fill it, or name another with --zone-key.")
        ids.append(str(int(value) if isinstance(value, float) and value.is_integer() else value).strip())
    parts: dict[str, list[Any]] = {}
    others = []
    for zone, shape in zip(ids, map(_valid_polygons, _in_wgs_84(path, drawn, crs)), strict=True):
        if shape is not None:
            parts.setdefault(zone, []).append(shape)
        else:
            others.append(zone)
    if not parts:
        raise DataError(f"{path} has no polygon; zones need outlines, not points or lines.")
    if others:
        warn(
            phrase(
                "{path}: left out {features} with no polygon: {which}.",
                path=path,
                features=phrase_count("{count:,} feature", "{count:,} features", len(others), context="outlines"),
                which=listed(others),
            )
        )
    shapes = np.array([each[0] if len(each) == 1 else shapely.union_all(each) for each in parts.values()], object)
    if not _is_in_degrees(shapes):
        *_, east, north = shapely.total_bounds(shapes)
        raise DataError(
            f"{path} is not in degrees (it reaches {east:.0f}, {north:.0f}); export it as WGS 84, or with "
            "its projection, which for a shapefile is the .prj."
        )
    return Zones(str(path), key, list(parts), shapes)


def _choose_key(path: str | Path, properties: list[dict[str, Any]], asked: str | None) -> str:
    """Return the property that holds the zones' ids."""
    names = list(dict.fromkeys(name for each in properties for name in each))
    # In IGN's layers, ID is a key of its own database, and INSEE_DEP is also the department of any smaller zone.
    if not asked and "insee_com" not in map(str.lower, names):
        for name in (name for name in names if name.lower() in _IGN_KEYS):
            is_distinct = len({str(each.get(name)) for each in properties}) == len(properties)
            if is_distinct and "json" not in Path(path).name.lower():
                return name
    for wanted in [asked] if asked else _KEYS:
        if found := [name for name in names if name_key(name) == name_key(wanted)]:
            return wanted if wanted in found else found[0]
    for name in () if asked else names:
        if len({str(each.get(name)) for each in properties}) == len(properties):
            note(f"{path}: the property {name} is taken as the zone; --zone-key picks another.")
            return name
    fault = f"no property {quoted(asked)}" if asked else "no property that names its zones"
    raise DataError(f"{path} has {fault}; name one of {listed(names, 25) or 'them'} with --zone-key.")


def _is_in_degrees(shapes: Any) -> bool:
    west, south, east, north = shapely.total_bounds(shapes)
    return not (max(-south, north) > 90 or max(-west, east) > 360)


def _in_wgs_84(path: str | Path, shapes: Any, name: str) -> Any:
    """Convert shapes to WGS 84 degrees, from the system that the file names or defines."""
    if not name or _LIKE_WGS_84.search(name):
        return shapes
    try:
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError
    except ImportError:
        if not _is_in_degrees(shapes):
            require_extra("grids", f"converting {path} from {name}", "pyproj")
        return _unconverted(path, shapes, name)
    try:
        system = CRS(name)
        if system.is_projected and _is_in_degrees(shapes):
            return _unconverted(path, shapes, name)
        transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        moved = shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T, errcheck=True)))
    except ProjError as error:
        if _is_in_degrees(shapes):
            return _unconverted(path, shapes, name)
        raise DataError(f"{path} cannot be converted from {quoted(name)}; export it as WGS 84.") from error
    note(f"{path} is converted from {system.name} to WGS 84.")
    return moved


def _unconverted(path: str | Path, shapes: Any, name: str) -> Any:
    note(f"{path} names the system {quoted(name)}, but its coordinates are taken as WGS 84 degrees.")
    return shapes


def _valid_polygons(shape: Any) -> Any:
    """Return the valid polygons of a geometry, as one; None if it has none."""
    if shape is None:
        return None
    if shape.geom_type == "GeometryCollection":
        shape = shapely.union_all([_valid_polygons(part) for part in shape.geoms])
    elif (
        shapely.get_dimensions(shape) == 2 and shape.bounds[2] - shape.bounds[0] > _SEAM_JUMP and _is_in_degrees(shape)
    ):
        shape = shapely.multipolygons([_across_seam(part) for part in shapely.get_parts(shape)])
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shape if shape.area > 0 else None


def _across_seam(polygon: Any) -> Any:
    """Redraw a polygon that crosses the meridian where longitudes start again.

    An edge from 179 to -179, or from 359 to 1, is meant the short way, though RFC 7946 would have it cut.
    """
    x = shapely.get_coordinates(polygon.exterior)[:, 0]
    jumps = np.diff(x)[np.abs(np.diff(x)) > _SEAM_JUMP]
    is_crossing = jumps.size and (np.abs(jumps) < 360).all() and not np.sign(jumps).sum()
    if not is_crossing or polygon.bounds[3] - polygon.bounds[1] > _TALLEST_DEGREES:
        return polygon
    west = -180 if x.max() > 180 else 0

    def joined(xy: Floats) -> Floats:
        return np.column_stack([(xy[:, 0] - west) % 360 + west, xy[:, 1]])

    return shapely.transform(polygon, joined)
