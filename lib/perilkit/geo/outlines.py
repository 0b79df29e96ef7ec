"""GeoJSON geometries as valid polygons in WGS 84, from files that keep to RFC 7946 or came before it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from perilkit.errors import DataError
from perilkit.extras import require_extra
from perilkit.geo.sphere import Floats
from perilkit.messages import note, quoted

_LIKE_WGS_84 = re.compile(r"(CRS:?8[34]h?|\b(4326|4979|4258|4171|4269))$", re.IGNORECASE)
_SEAM_JUMP, _TALLEST_DEGREES = 350, 60


def is_in_degrees(shapes: Any) -> bool:
    west, south, east, north = shapely.total_bounds(shapes)
    return not (max(-south, north) > 90 or max(-west, east) > 360)


def in_wgs_84(path: str | Path, shapes: Any, crs: Any) -> Any:
    """`crs` is the member of that name in the GeoJSON of 2008, which GIS software still writes."""
    held = crs.get("properties") if isinstance(crs, dict) else None
    name = str(held.get("name") or held.get("code") or "") if isinstance(held, dict) else ""
    if not name or _LIKE_WGS_84.search(name):
        return shapes
    try:
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError
    except ImportError:
        if not is_in_degrees(shapes):
            require_extra("grids", f"converting {path} from {name}", "pyproj")
        return _as_they_are(path, shapes, name)
    try:
        system = CRS(name)
        if system.is_projected and is_in_degrees(shapes):
            return _as_they_are(path, shapes, name)
        transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        moved = shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T, errcheck=True)))
    except ProjError as error:
        if is_in_degrees(shapes):
            return _as_they_are(path, shapes, name)
        raise DataError(f"{path} cannot be converted from {quoted(name)}; export it as WGS 84.") from error
    note(f"{path} is converted from {system.name} to WGS 84.")
    return moved


def _as_they_are(path: str | Path, shapes: Any, name: str) -> Any:
    note(f"{path} names the system {quoted(name)}, but its coordinates are taken as WGS 84 degrees.")
    return shapes


def surface(shape: Any) -> Any:
    """The valid polygons of a geometry, as one; None if it has none."""
    if shape is None:
        return None
    if shape.geom_type == "GeometryCollection":
        shape = shapely.union_all([surface(part) for part in shape.geoms])
    elif shapely.get_dimensions(shape) == 2 and shape.bounds[2] - shape.bounds[0] > _SEAM_JUMP and is_in_degrees(shape):
        shape = shapely.multipolygons([_across_seam(part) for part in shapely.get_parts(shape)])
    if not shape.is_valid:
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shape if shape.area > 0 else None


def _across_seam(polygon: Any) -> Any:
    """An edge from 179 to -179, or from 359 to 1, is meant the short way, though the RFC would have it cut."""
    x = shapely.get_coordinates(polygon.exterior)[:, 0]
    jumps = np.diff(x)[np.abs(np.diff(x)) > _SEAM_JUMP]
    is_crossing = jumps.size and (np.abs(jumps) < 360).all() and not np.sign(jumps).sum()
    if not is_crossing or polygon.bounds[3] - polygon.bounds[1] > _TALLEST_DEGREES:
        return polygon
    west = -180 if x.max() > 180 else 0

    def joined(xy: Floats) -> Floats:
        return np.column_stack([(xy[:, 0] - west) % 360 + west, xy[:, 1]])

    return shapely.transform(polygon, joined)
