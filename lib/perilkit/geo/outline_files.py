"""The features of a file of outlines: GeoJSON, a shapefile (zipped or not) or a GeoPackage, told apart by content."""

import gzip
import json
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from perilkit.errors import DataError
from perilkit.imports import require_extra
from perilkit.messages import listed, note, quoted
from perilkit.scratch import scratch_path
from perilkit.tables.roles import name_key

_SHAPEFILE, _GEOPACKAGE, _ZIP = b"\x00\x00\x27\x0a", b"SQLite format 3", b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


class Features(NamedTuple):
    """What a file of outlines holds."""

    properties: list[dict[str, Any]]
    shapes: Any  # an array of shapely geometries, or None, in the file's own coordinates
    crs: str  # the name or the definition of that system; empty if the file states none


def read_features(location: str | Path) -> Features:
    """Read a file's features. ``france.gpkg#commune`` names one of several layers, or one shapefile of a zip."""
    path, layer = Path(location), ""
    if not path.exists() and "#" in path.name:
        name, _, layer = str(location).rpartition("#")
        path = Path(name)
    try:
        with path.open("rb") as stream:
            start = stream.read(len(_GEOPACKAGE))
            content = None if start.startswith((_SHAPEFILE, _GEOPACKAGE, _ZIP)) else start + stream.read()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}; check the name.") from error
    if content is not None:
        if layer:
            raise DataError(f"{path} has no layers; drop #{layer}.")
        features = _from_geojson(path, content)
    else:
        require_extra("grids", f"reading {path}", "pyogrio", "pyproj")
        features = _from_layer(path, _unzipped(path) if start.startswith(_ZIP) else [path], layer)
    if not features.properties:
        raise DataError(f"{path} has no features; export the zones again.")
    return features


def _from_geojson(path: Path, content: bytes) -> Features:
    try:
        content = gzip.decompress(content) if content.startswith(_GZIP) else content
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            document = json.loads(content.decode("cp1252"))
        features = [document] if document["type"] == "Feature" else list(document["features"])
        if not all(isinstance(each.get("properties") or {}, dict) for each in features):
            raise TypeError
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"{path} is not a GeoJSON collection of features; give GeoJSON, a shapefile's .shp or zip, or a GeoPackage."
        ) from error
    shapes = []
    for number, feature in enumerate(features, 1):
        try:
            shape = shapely.geometry.shape(feature["geometry"]) if feature.get("geometry") else None
            if not np.isfinite(shapely.get_coordinates(shape)).all():
                raise ValueError
        except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
            raise DataError(f"{path}, feature {number}: its geometry is damaged; export the file again.") from error
        shapes.append(shape)
    properties = [
        ({"id": each["id"]} if "id" in each else {}) | dict(each.get("properties") or {}) for each in features
    ]
    # The member crs is from the GeoJSON of 2008, which GIS software still writes.
    held = crs.get("properties") if isinstance(crs := document.get("crs"), dict) else None
    name = str(held.get("name") or held.get("code") or "") if isinstance(held, dict) else ""
    return Features(properties, np.array(shapes, object), name)


def _unzipped(path: Path) -> list[Path]:
    """Unpack the shapefiles and GeoPackages of a zip, from whichever of its folders, and return their paths."""
    root, folders, found = scratch_path(), dict[Path, Path](), []
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                name = Path(member)
                if name.suffix.lower() in (*_SHAPEFILE_PARTS, ".gpkg") and not name.name.startswith("."):
                    folder = folders.setdefault(name.parent, root / str(len(folders)))
                    found.append(Path(archive.extract(member, folder)))
    except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{path} cannot be unzipped; download it again, or unzip it yourself.") from error
    if not (files := [each for each in found if each.suffix.lower() in (".shp", ".gpkg")]):
        raise DataError(f"{path} holds no shapefile and no GeoPackage; unzip it, and give the file of outlines.")
    return files


def _from_layer(path: Path, files: list[Path], asked: str) -> Features:
    """Read the layer `asked`, or else the only layer of polygons, among the files."""
    import pyogrio

    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks on what it mends
            layers = [(file, name, kind or "") for file in files for name, kind in pyogrio.list_layers(file.resolve())]
            file, layer = _choose_layer(path, layers, asked)
            about, _, drawn, columns = pyogrio.raw.read(file.resolve(), layer=layer, force_2d=True)
        shapes = shapely.from_wkb(drawn, on_invalid="fix")
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise DataError(
            f"{path} cannot be read as outlines; export it again. A shapefile needs its .shx, .dbf and .prj beside it."
        ) from error
    if not len(columns):
        raise DataError(f"{path} has no attributes that name its zones; a shapefile needs its .dbf beside it.")
    # A blank number comes as NaN, which differs from itself.
    values = [[each if each == each else None for each in column.tolist()] for column in columns]
    properties = [dict(zip(about["fields"], row, strict=True)) for row in zip(*values, strict=True)]
    return Features(properties, shapes, about["crs"] or "")


def _choose_layer(path: Path, layers: list[tuple[Path, str, str]], asked: str) -> tuple[Path, str]:
    """Return the file and the name of the layer to read. `layers` also has the kind of each one's geometry."""
    drawn = [(file, name) for file, name, kind in layers if kind]
    areas = [(file, name) for file, name, kind in layers if "Polygon" in kind or kind == "Unknown"]
    chosen = [each for each in drawn if name_key(each[1]) == name_key(asked.removesuffix(".shp"))] if asked else areas
    if not areas:
        raise DataError(f"{path} has no polygon; zones need outlines, not points or lines.")
    if len(chosen) != 1:
        fault = "has several layers" if chosen else f"has no layer {quoted(asked)}"
        names = listed((name for _, name in areas), 25)
        raise DataError(f"{path} {fault}; name one of {names}, as in {path}#{areas[0][1]}.")
    if len(drawn) > 1 and not asked:
        note(f"{path}: reading {chosen[0][1]}, its only layer of polygons.")
    return chosen[0]
