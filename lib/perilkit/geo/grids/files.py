"""Opening gridded weather: NetCDF, GRIB and GeoTIFF, gzipped or not, told apart by content.

Each format has a module of its name, loaded only when needed, with a function `open_field`.
"""

import gzip
import importlib
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from perilkit.book.times import moment, stamp_in_name
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Field, as_data_error
from perilkit.imports import require_extra
from perilkit.messages import listed, note, quoted
from perilkit.scratch import scratch_path
from perilkit.tables.roles import name_key

_MAGIC = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_PERIOD_IN_NAME = re.compile(r"MESH_?Max_?(?P<minutes>\d{2,4})min|QPE_(?P<hours>\d\d)H", re.IGNORECASE)
_NEEDS = {"netcdf": ("netCDF4", "pyproj"), "geotiff": ("rasterio", "pyproj"), "grib": ("eccodes", "cffi")}


def grid_format(path: str | Path) -> str | None:
    """Return netcdf, grib or geotiff; None for anything else, a pipe or a missing file included."""
    if not Path(path).is_file():
        return None
    try:
        with (gzip.open if _is_gzipped(Path(path)) else open)(path, "rb") as stream:
            start = stream.read(256)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return None
    # A GRIB message may follow a bulletin's heading; its eighth byte is the edition.
    at = start.find(b"GRIB")
    is_grib = at >= 0 and start[at + 7 : at + 8] in (b"\x01", b"\x02")
    return next((name for name, magic in _MAGIC.items() if start.startswith(magic)), "grib" if is_grib else None)


@contextmanager
def open_grid(path: str | Path, variable: str | None = None, *, likely: Sequence[str] = ()) -> Iterator[Field]:
    """Open `variable`; or else the first of `likely` that the file has; or else its only variable.

    Names are compared with a variable's short, standard and long names, whatever their case. Messages call the
    choice `--variable`. A GeoTIFF's bands are steps, dated by their descriptions or tags. ERA5's final and
    preliminary data (`expver`) are merged. Any other axis but time and ensemble member must have one value.
    """
    if (found := grid_format(path)) is None:
        cause = "is not NetCDF, GRIB or GeoTIFF" if Path(path).exists() else "does not exist"
        raise DataError(f"{path} {cause}; check the name.")
    require_extra("grids", f"reading {path}", *_NEEDS[found])

    def choose(variables: Mapping[str, Sequence[str]]) -> str:
        for wanted in [variable] if variable else likely:
            matches = [name for name, others in variables.items() if name_key(wanted) in map(name_key, [name, *others])]
            if wanted in variables or len(matches) == 1:
                chosen = wanted if wanted in variables else matches[0]
                if len(variables) > 1 and not variable:
                    note(f"{path}: reading {chosen}, of {listed(variables)}; --variable picks another.")
                return chosen
        if not variables:
            raise DataError(f"{path} has no variable on a grid of latitudes and longitudes, or with a projection.")
        if variable or len(variables) > 1:
            fault = f"has no variable {quoted(variable)}" if variable else "has several variables"
            raise DataError(f"{path} {fault}; name one of {listed(variables, 25)} with --variable.")
        return next(iter(variables))

    reader = importlib.import_module(f"perilkit.geo.grids.{found}")
    with ExitStack() as opened:
        with as_data_error(str(path)):
            field = reader.open_field(_unpacked(Path(path), opened), choose, opened)
        if not field.steps or 0 in field.shape:
            raise DataError(f"{path}: {field.variable} holds no values; download it again.")
        yield _with_period_in_name(replace(field, name=str(path)))


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _unpacked(path: Path, opened: ExitStack) -> Path:
    """Return the file; or, if it is gzipped, a plain copy that lasts as long as `opened`."""
    if not _is_gzipped(path):
        return path
    copy = scratch_path(f"-{path.stem}")
    opened.callback(copy.unlink, missing_ok=True)
    try:
        with gzip.open(path) as packed, copy.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    except (EOFError, zlib.error) as error:
        raise ValueError(str(error)) from error
    return copy


def _with_period_in_name(field: Field) -> Field:
    """Give the steps the period that the file's name states, as MRMS's do: the minutes or hours up to each stamp."""
    if not (stated := _PERIOD_IN_NAME.search(Path(field.name).name)):
        return field
    length = timedelta(minutes=int(stated["minutes"] or 0), hours=int(stated["hours"] or 0))
    stamp = stamp_in_name(field.name) if len(field.steps) == 1 else None
    ends = (step.time or (moment(stamp) if stamp else None) for step in field.steps)
    steps = [
        step._replace(time=end, start=end - length, end=end) if end and not step.start else step
        for step, end in zip(field.steps, ends, strict=True)
    ]
    return replace(field, steps=steps)
