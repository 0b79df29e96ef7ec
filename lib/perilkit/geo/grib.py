"""GRIB 1 and 2, a message at a time. No index file is left beside the user's."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

import eccodes
import numpy as np

from perilkit.errors import DataError
from perilkit.geo.grids import Choose, Field, Step
from perilkit.geo.layouts import Axes, Mesh
from perilkit.geo.sphere import Floats

_MISSING = 1e36
_USUAL_SCAN = {"iScansNegatively": 0, "jScansPositively": 1, "jPointsAreConsecutive": 0}


class _Message(NamedTuple):
    offset: int
    step: Step
    level: str
    grid: str
    names: tuple[str, str]
    units: str


def open_field(path: Path, choose: Choose, opened: ExitStack) -> Field:
    stream = opened.enter_context(path.open("rb", buffering=0))
    found: dict[str, list[_Message]] = {}
    while True:
        with _next_message(stream) as handle:
            if handle is None:
                break
            found.setdefault(eccodes.codes_get(handle, "shortName"), []).append(_describe(handle))
    name = choose({name: messages[0].names for name, messages in found.items()})
    messages = found[name]
    if len({(each.level, each.grid, each.names) for each in messages}) > 1:
        raise DataError(f"{path} holds {name} on several levels or grids; save one of them alone.")
    is_ensemble = len({each.step.member for each in messages}) > 1
    stream.seek(messages[0].offset)
    with _next_message(stream) as handle:
        _check_scan(path, handle)
        layout = _layout(handle)

    def read(step: int) -> Floats:
        stream.seek(messages[step].offset)
        with _next_message(stream) as handle:
            eccodes.codes_set(handle, "missingValue", _MISSING)
            values = np.asarray(eccodes.codes_get_values(handle), np.float64).reshape(layout.shape)
            # ecCodes gives the values as stored, but the coordinates as if every row ran the same way.
            key = "alternativeRowScanning"
            if eccodes.codes_is_defined(handle, key) and eccodes.codes_get(handle, key):
                values[1::2] = values[1::2, ::-1]
        return np.where(values == _MISSING, np.nan, values)

    steps = [each.step if is_ensemble else each.step._replace(member=None) for each in messages]
    units = None if messages[0].units == "unknown" else messages[0].units
    return Field(str(path), name, messages[0].names[0], units, steps, layout, read)


@contextmanager
def _next_message(stream: IO[bytes]) -> Iterator[Any]:
    handle = None
    try:
        handle = eccodes.codes_grib_new_from_file(stream)
        yield handle
    except eccodes.CodesInternalError as error:
        raise ValueError(str(error)) from error
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


def _describe(handle: Any) -> _Message:
    def get(key: str, kind: type = str) -> Any:
        return eccodes.codes_get(handle, key, kind) if eccodes.codes_is_defined(handle, key) else None

    end = datetime.strptime(f"{get('validityDate', int)}{get('validityTime', int):04}", "%Y%m%d%H%M")
    eccodes.codes_set(handle, "stepUnits", "m")
    length = timedelta(minutes=get("endStep", int) - get("startStep", int))
    step = Step(end, end - length, end, get("number")) if length else Step(end, member=get("number"))
    level, names = f"{get('typeOfLevel')} {get('level')}", (get("name"), get("cfVarName") or "")
    return _Message(get("offset", int), step, level, get("md5GridSection"), names, get("units"))


def _check_scan(path: Path, handle: Any) -> None:
    """On these projections ecCodes takes the first point for the south-west corner, whatever the file says."""
    if eccodes.codes_get(handle, "gridType") in ("lambert", "polar_stereographic") and any(
        eccodes.codes_get(handle, key) != usual for key, usual in _USUAL_SCAN.items()
    ):
        raise DataError(f"{path} is a projected grid not stored in rows from the south-west; convert it to NetCDF.")


def _layout(handle: Any) -> Axes | Mesh:
    lat, lon = (np.asarray(eccodes.codes_get_array(handle, key), np.float64) for key in ("latitudes", "longitudes"))
    has_rows = eccodes.codes_is_defined(handle, "Ni") and not eccodes.codes_is_missing(handle, "Ni")
    rows = eccodes.codes_get(handle, "Nj") if has_rows else 1
    if has_rows and eccodes.codes_get(handle, "jPointsAreConsecutive"):
        rows = eccodes.codes_get(handle, "Ni")
    lat, lon = lat.reshape(rows, -1), lon.reshape(rows, -1)
    is_regular = (lat == lat[:, :1]).all() and (lon == lon[:1]).all()
    return Axes(lat[:, 0], lon[0]) if is_regular else Mesh(lat, lon)
