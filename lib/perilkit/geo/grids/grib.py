"""GRIB 1 and 2, a field at a time. No index file is left beside the user's."""

import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

import eccodes
import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Choose, Field, Step
from perilkit.geo.grids.layouts import Axes, Mesh

_MISSING = 1e36
_USUAL_SCAN = {"iScansNegatively": 0, "jScansPositively": 1, "jPointsAreConsecutive": 0}
# Messages of one name and level are not steps of one field if they differ in these.
_STATISTICS = ("derivedForecast", "percentileValue", "probabilityType")
_PARAMETER = ("discipline", "parameterCategory", "parameterNumber", "table2Version", "indicatorOfParameter")
_RUNS_FROM_MIDNIGHT = "l5"  # ERA5-Land, whose messages claim to hold one hour
# NOAA's MRMS gives the period of a maximum hail size only by the number of the parameter.
_MRMS_HAIL_MINUTES = {f"209_3_{29 + n}": minutes for n, minutes in enumerate((30, 60, 120, 240, 360, 1440))}
_BITMAP, _DATA = 6, 7  # numbers of sections
_EARLIER_BITMAP = 254  # the indicator by which a field reuses the last bitmap

_Parts = list[tuple[int, int]]  # the offset and the length of each of a field's sections


class _Message(NamedTuple):
    """One field of a file: where it is stored, and what it holds."""

    parts: _Parts
    step: Step
    kind: str  # level, grid and statistic
    names: tuple[str, str]
    units: str
    parameter: str
    height: float | None


def open_field(path: Path, choose: Choose, opened: ExitStack) -> Field:
    """Open the chosen variable of a GRIB file, whose messages are its steps."""
    stream = opened.enter_context(path.open("rb"))
    found = _variables(path, stream)
    name = choose({name: messages[0].names for name, messages in found.items()})
    messages = found[name]
    first = messages[0]
    if len({(each.kind, each.names) for each in messages}) > 1:
        raise DataError(f"{path} holds {name} on several levels or grids, or as several statistics; save one alone.")
    is_ensemble = len({each.step.member for each in messages}) > 1
    with _field(stream, first.parts) as handle:
        _check_scan(path, handle)
        layout = _layout(handle)

    def read(step: int) -> Floats:
        with _field(stream, messages[step].parts) as handle:
            eccodes.codes_set(handle, "missingValue", _MISSING)
            values = np.asarray(eccodes.codes_get_values(handle), np.float64).reshape(layout.shape)
            # ecCodes gives the values as stored, but the coordinates as if every row ran the same way.
            key = "alternativeRowScanning"
            if eccodes.codes_is_defined(handle, key) and eccodes.codes_get(handle, key):
                values[1::2] = values[1::2, ::-1]
        return np.where(values == _MISSING, np.nan, values)

    steps = [each.step if is_ensemble else each.step._replace(member=None) for each in messages]
    units, member = None if first.units == "unknown" else first.units, None if is_ensemble else first.step.member
    return Field(str(path), name, first.names[0], units, steps, layout, read, height=first.height, member=member)


def _variables(path: Path, stream: IO[bytes]) -> dict[str, list[_Message]]:
    """Scan the file, and group its fields by variable."""
    found: dict[str, list[_Message]] = {}
    with path.open("rb", buffering=0) as scanned:
        while True:
            with _handle(lambda: eccodes.codes_grib_new_from_file(scanned)) as whole:
                if whole is None:
                    break
                offset, length = (eccodes.codes_get(whole, key, int) for key in ("offset", "totalLength"))
                fields = list(_split(stream, offset)) if eccodes.codes_get(whole, "edition") == 2 else []
                for parts in fields if len(fields) > 1 else [[(offset, length)]]:
                    with _field(stream, parts) if len(fields) > 1 else nullcontext(whole) as handle:
                        found.setdefault(eccodes.codes_get(handle, "shortName"), []).append(_describe(handle, parts))
    if len({each.parameter for each in found.get("unknown", ())}) > 1:
        for each in found.pop("unknown"):
            found.setdefault(f"unknown_{each.parameter}", []).append(each)
    return found


def _split(stream: IO[bytes], offset: int) -> Iterator[_Parts]:
    """Yield the sections of each field of a GRIB2 message.

    A GRIB2 message may repeat its sections, and a field has the latest of each.

    ecCodes gives only the first field, unless a switch is set for the whole process, with which it cannot seek.
    """
    stream.seek(offset + 8)
    at, end, latest = offset + 16, offset + int.from_bytes(stream.read(8)) - 4, {0: (offset, 16)}
    bitmap = None
    while at < end:
        stream.seek(at)
        length, number, indicator = struct.unpack(">IBB", stream.read(6).ljust(6))
        if length < 5:
            raise ValueError("a section has no length")
        latest[number] = at, length
        if number == _BITMAP and indicator == 0:
            bitmap = latest[number]
        elif number == _BITMAP and indicator == _EARLIER_BITMAP and bitmap:
            latest[number] = bitmap
        elif number == _DATA:
            yield [latest[each] for each in sorted(latest)]
        at += length


def _field(stream: IO[bytes], parts: _Parts) -> AbstractContextManager[Any]:
    """Open one field in ecCodes, joining its sections into a message of its own."""
    content = b""
    for offset, length in parts:
        stream.seek(offset)
        content += stream.read(length)
    if len(parts) > 1:
        content = content[:8] + (len(content) + 4).to_bytes(8) + content[16:] + b"7777"
    return _handle(lambda: eccodes.codes_new_from_message(content))


@contextmanager
def _handle(create: Callable[[], Any]) -> Iterator[Any]:
    """Hold an ecCodes handle, and release it afterwards."""
    handle = None
    try:
        handle = create()
        yield handle
    except eccodes.CodesInternalError as error:
        raise ValueError(str(error)) from error
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


def _describe(handle: Any, parts: _Parts) -> _Message:
    def get(key: str, kind: type = str) -> Any:
        return eccodes.codes_get(handle, key, kind) if eccodes.codes_is_defined(handle, key) else None

    end = datetime.strptime(f"{get('validityDate', int)}{get('validityTime', int):04}", "%Y%m%d%H%M")
    eccodes.codes_set(handle, "stepUnits", "m")
    is_running = get("marsClass") == _RUNS_FROM_MIDNIGHT and get("stepType") == "accum"
    length = timedelta(minutes=get("endStep", int) - (0 if is_running else get("startStep", int)))
    parameter = "_".join(str(code) for key in _PARAMETER if (code := get(key, int)) is not None)
    name, units = get("name"), get("units")
    if parameter in _MRMS_HAIL_MINUTES:
        name, units, length = "MESH", "mm", length or timedelta(minutes=_MRMS_HAIL_MINUTES[parameter])
    return _Message(
        parts,
        Step(end, end - length, end, get("number")) if length else Step(end, member=get("number")),
        str([get(key) for key in ("typeOfLevel", "level", "md5GridSection", *_STATISTICS)]),
        (name, get("cfVarName") or ""),
        units,
        parameter,
        get("level", float) if get("typeOfLevel") == "heightAboveGround" else None,
    )


def _check_scan(path: Path, handle: Any) -> None:
    """Refuse a projected grid that would be misplaced.

    On these projections ecCodes takes the first point for the south-west corner, whatever the file says.
    """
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
