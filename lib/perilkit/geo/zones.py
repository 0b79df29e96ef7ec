"""Zones from GeoJSON, and the zone in which a point lies."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely

from perilkit.errors import DataError
from perilkit.geo.outlines import in_wgs_84, is_in_degrees, surface
from perilkit.geo.sphere import Floats, wrapped
from perilkit.messages import counted, listed, note, quoted, warn
from perilkit.tables.roles import name_key

_KEYS = ("zone", "zone_id", "code", "postcode", "code_postal", "insee", "insee_com", "code_insee", "id", "name", "nom")


@dataclass(frozen=True)
class Zones:
    name: str  # the file's, for messages
    key: str  # the property that gave the ids
    ids: Sequence[str]  # distinct, in the file's order
    shapes: Any  # an array of shapely polygons in longitude and latitude, one for each id

    def locate(self, lat: Floats, lon: Floats) -> pl.Series:
        """Each point's zone id; null outside them all, or for NaN. On a border or an overlap, the first zone wins."""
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
        """The latitude and longitude of a point inside each zone: its centroid, where that is inside."""
        points = shapely.centroid(self.shapes)
        points = np.where(shapely.contains(self.shapes, points), points, shapely.point_on_surface(self.shapes))
        return shapely.get_y(points), wrapped(shapely.get_x(points))


def read_zones(path: str | Path, key: str | None = None) -> Zones:
    """The polygons of a GeoJSON file, in degrees. Features that share an id are one zone.

    `key` is the property that holds the id, which messages call `--zone-key`. By default it is zone, code, id or
    the like, or else the first property that differs for every feature.
    """
    features, crs = _features(path)
    properties = [
        ({"id": each["id"]} if "id" in each else {}) | dict(each.get("properties") or {}) for each in features
    ]
    key = _choose_key(path, properties, key)
    ids, drawn = [], []
    for number, (feature, held) in enumerate(zip(features, properties, strict=True), 1):
        if (value := held.get(key)) in (None, ""):
            raise DataError(f"{path}, feature {number}: {key} is blank; fill it, or name another with --zone-key.")
        ids.append(str(int(value) if isinstance(value, float) and value.is_integer() else value).strip())
        try:
            shape = shapely.geometry.shape(feature["geometry"]) if feature.get("geometry") else None
            if not np.isfinite(shapely.get_coordinates(shape)).all():
                raise ValueError
        except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
            raise DataError(f"{path}, feature {number}: its geometry is damaged; export the file again.") from error
        drawn.append(shape)
    parts: dict[str, list[Any]] = {}
    others = []
    for zone, shape in zip(ids, map(surface, in_wgs_84(path, np.array(drawn, object), crs)), strict=True):
        if shape is not None:
            parts.setdefault(zone, []).append(shape)
        else:
            others.append(zone)
    if not parts:
        raise DataError(f"{path} has no polygon; zones need outlines, not points or lines.")
    if others:
        warn(f"{path}: left out {counted(len(others), 'feature')} with no polygon: {listed(others)}.")
    shapes = np.array([each[0] if len(each) == 1 else shapely.union_all(each) for each in parts.values()], object)
    if not is_in_degrees(shapes):
        *_, east, north = shapely.total_bounds(shapes)
        raise DataError(f"{path} is not in degrees (it reaches {east:.0f}, {north:.0f}); export it as WGS 84.")
    return Zones(str(path), key, list(parts), shapes)


def _features(path: str | Path) -> tuple[list[dict[str, Any]], Any]:
    """With the member crs, if there is one."""
    try:
        content = Path(path).read_bytes()
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            document = json.loads(content.decode("cp1252"))
        features = [document] if document["type"] == "Feature" else list(document["features"])
        if not all(isinstance(each.get("properties") or {}, dict) for each in features):
            raise TypeError
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}; check the name.") from error
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise DataError(f"{path} is not a GeoJSON collection of features; export the zones as GeoJSON.") from error
    if not features:
        raise DataError(f"{path} has no features; export the zones again.")
    return features, document.get("crs")


def _choose_key(path: str | Path, properties: list[dict[str, Any]], asked: str | None) -> str:
    names = list(dict.fromkeys(name for each in properties for name in each))
    for wanted in [asked] if asked else _KEYS:
        if found := [name for name in names if name_key(name) == name_key(wanted)]:
            return wanted if wanted in found else found[0]
    for name in () if asked else names:
        if len({str(each.get(name)) for each in properties}) == len(properties):
            note(f"{path}: the property {name} is taken as the zone; --zone-key picks another.")
            return name
    fault = f"no property {quoted(asked)}" if asked else "no property that names its zones"
    raise DataError(f"{path} has {fault}; name one of {listed(names, 25) or 'them'} with --zone-key.")
