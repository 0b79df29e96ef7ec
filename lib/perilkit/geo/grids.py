"""The one reader of gridded weather: NetCDF, GRIB and GeoTIFF, told apart by content.

with open_grid(path, likely=("mesh", "mzc")) as field:
    lat, lon = field.centres()
    for index, step in enumerate(field.steps):
        values = field.read(index)
"""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from perilkit.errors import DataError
from perilkit.extras import require_extra
from perilkit.geo.layouts import Axes, Mesh
from perilkit.geo.sphere import Floats, Positions
from perilkit.messages import listed, note, quoted
from perilkit.tables.roles import name_key

_MAGIC = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_NEEDS = {"netcdf": ("netCDF4", "pyproj"), "geotiff": ("rasterio", "pyproj"), "grib": ("eccodes", "cffi")}


class Step(NamedTuple):
    """One layer of a field. Times are UTC, without a zone, and None where the file gives none."""

    time: datetime | None
    start: datetime | None = None  # of the period that a maximum or a total covers
    end: datetime | None = None
    member: str | None = None  # of a forecast ensemble


@dataclass(frozen=True)
class Field:
    """One variable of one file."""

    name: str  # the file's, for messages
    variable: str
    description: str
    units: str | None  # exactly as the file states them
    steps: Sequence[Step]  # in the file's order; never empty
    layout: Axes | Mesh
    _read: Callable[[int], Floats]
    standard_name: str = ""
    height: float | None = None  # in metres above the ground
    member: str | None = None  # where the file holds only one of an ensemble

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.layout.shape

    @property
    def times(self) -> list[datetime | None]:
        """Of each step. They repeat in an ensemble."""
        return [step.time for step in self.steps]

    def centres(self) -> tuple[Floats, Floats]:
        """Each cell's latitude and longitude (-180 to 180), as two arrays of `shape`."""
        return self.layout.centres()

    def locate(self, lat: Floats, lon: Floats) -> Positions:
        """The cell that holds each point, as a position in `read(...).ravel()`; -1 outside the grid or for NaN."""
        return self.layout.locate(lat, lon)

    def read(self, step: int) -> Floats:
        """One step as an array of `shape`, unpacked, with NaN where a value is missing."""
        with _as_data_error(self.name):
            values = self._read(step)
        return np.where(np.isfinite(values), values, np.nan)


Choose = Callable[[Mapping[str, Sequence[str]]], str]  # from each variable's other names, the one to read


def grid_format(path: str | Path) -> str | None:
    """netcdf, grib or geotiff; None for anything else, a pipe or a missing file included."""
    if not Path(path).is_file():
        return None
    with Path(path).open("rb") as stream:
        start = stream.read(256)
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

    reader = importlib.import_module(f"perilkit.geo.{found}")
    with ExitStack() as opened:
        with _as_data_error(str(path)):
            field = reader.open_field(Path(path), choose, opened)
        if not field.steps or 0 in field.shape:
            raise DataError(f"{path}: {field.variable} holds no values; download it again.")
        yield field


@contextmanager
def _as_data_error(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, ValueError, LookupError, OverflowError) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise DataError(f"{name} cannot be read as a grid ({cause}); it may be damaged or cut short.") from error
