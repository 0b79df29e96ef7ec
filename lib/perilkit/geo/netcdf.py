"""NetCDF files that follow the CF conventions, more or less."""

import itertools
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from perilkit.errors import DataError
from perilkit.geo.grids import Choose, Field, Step
from perilkit.geo.layouts import Axes, Mesh
from perilkit.geo.sphere import Floats

_LATITUDES = {"lat", "latitude", "lats", "nav_lat", "xlat", "degrees_north", "degree_north", "degrees_n"}
_LONGITUDES = {"lon", "longitude", "lons", "long", "nav_lon", "xlong", "degrees_east", "degree_east", "degrees_e"}
_MEMBERS = {"number", "realization", "member", "ensemble", "ensemble_member", "ens"}
_VERSIONS = "expver"
_KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}
_LARGEST_ORIGIN_KM = 20_000


def open_field(path: Path, choose: Choose, opened: ExitStack) -> Field:
    data = opened.enter_context(netCDF4.Dataset(path.resolve()))
    _check_length(path, data)
    planes = {name: plane for name, each in data.variables.items() if (plane := _plane(data, each))}
    name = choose({name: [_text(data[name], key) for key in ("standard_name", "long_name")] for name in planes})
    variable, plane = data[name], planes[name]
    sizes = {axis: size for axis, size in zip(variable.dimensions, variable.shape, strict=True) if axis not in plane}
    versions = range(sizes.pop(_VERSIONS, 1))
    picks = [dict(zip(sizes, at, strict=True)) for at in itertools.product(*map(range, sizes.values()))]
    layout = _layout(data, variable, plane)
    is_transposed = [axis for axis in variable.dimensions if axis in plane] != list(plane)

    def read(step: int) -> Floats:
        merged = np.full(layout.shape, np.nan)
        for version in versions:
            at = picks[step] | {_VERSIONS: version}
            layer = _floats(variable[tuple(at.get(axis, slice(None)) for axis in variable.dimensions)])
            merged = np.where(np.isnan(merged), layer.T if is_transposed else layer, merged)
        return merged

    description = _text(variable, "long_name") or _text(variable, "standard_name")
    steps = _steps(path, data, sizes, picks)
    return Field(str(path), name, description, _text(variable, "units") or None, steps, layout, read)


def _check_length(path: Path, data: Any) -> None:
    """The library reads the missing end of a classic file as zeros."""
    needed = sum(each.size * each.dtype.itemsize for each in data.variables.values() if each.dtype is not str)
    if data.data_model.startswith("NETCDF3") and path.stat().st_size < needed:
        raise DataError(f"{path} is cut short; download or copy it again.")


def _text(variable: Any, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def _floats(values: Any) -> Floats:
    return np.asarray(np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan))


def _is_one_of(variable: Any, spellings: set[str]) -> bool:
    names = (variable.name, _text(variable, "standard_name"), _text(variable, "units"))
    return not spellings.isdisjoint(name.lower() for name in names)


def _coordinates(data: Any, variable: Any) -> tuple[Any, Any] | None:
    within = [each for each in data.variables.values() if each.ndim and set(each.dimensions) <= {*variable.dimensions}]
    lat, lon = (next((each for each in within if _is_one_of(each, names)), None) for names in (_LATITUDES, _LONGITUDES))
    return None if lat is None or lon is None else (lat, lon)


def _plane(data: Any, variable: Any) -> tuple[str, ...]:
    """The dimensions of its rows and columns; none if it is not a field."""
    if variable.dtype is str or variable.dtype.kind not in "fiu" or _is_one_of(variable, _LATITUDES | _LONGITUDES):
        return ()
    if found := _coordinates(data, variable):
        return tuple(dict.fromkeys(found[0].dimensions[-2:] + found[1].dimensions[-2:]))
    plane = variable.dimensions[-2:]
    if _text(variable, "grid_mapping") not in data.variables or sum(axis in data.variables for axis in plane) < 2:
        return ()
    first = data[plane[0]]
    is_x_first = _is_one_of(first, {"x", "rlon", "projection_x_coordinate"}) or _text(first, "axis").upper() == "X"
    return tuple(plane[::-1] if is_x_first else plane)


def _layout(data: Any, variable: Any, plane: tuple[str, ...]) -> Axes | Mesh:
    if found := _coordinates(data, variable):
        lat, lon = (_floats(each[(0,) * (each.ndim - 2) + (...,)]) for each in found)
        if lat.ndim == 1 and len(plane) == 2:
            return Axes(lat, lon)
        return Mesh(np.atleast_2d(lat), np.atleast_2d(lon))
    from pyproj import CRS

    mapping = dict(data[_text(variable, "grid_mapping")].__dict__)
    if not any(_text(data[axis], "units").lower() in _KILOMETRES for axis in plane):
        return Axes(_floats(data[plane[0]][:]), _floats(data[plane[1]][:]), CRS.from_cf(mapping))
    # CF gives the false origin in the unit of the axes, and pyproj reads metres, as some files write it anyway.
    origin = {key: float(mapping[key]) for key in ("false_easting", "false_northing") if key in mapping}
    if all(abs(each) <= _LARGEST_ORIGIN_KM for each in origin.values()):
        mapping |= {key: 1000 * each for key, each in origin.items()}
    crs = CRS.from_cf(mapping)
    y, x = (_floats(data[axis][:]) * 1000 / crs.axis_info[0].unit_conversion_factor for axis in plane)
    return Axes(y, x, crs)


def _steps(path: Path, data: Any, sizes: dict[str, int], picks: list[dict[str, int]]) -> list[Step]:
    clocks = [
        each
        for each in data.variables.values()
        if " since " in _text(each, "units") and set(each.dimensions) <= sizes.keys()
    ]
    clock = max(clocks, key=_rank_as_clock, default=None)
    member = next((axis for axis, size in sizes.items() if axis.lower() in _MEMBERS and size > 1), None)
    for axis, size in sizes.items():
        if size > 1 and axis != member and axis.lower() != "time" and (clock is None or axis not in clock.dimensions):
            raise DataError(f"{path} has {size} values of {axis}, which is not a time; save one of them alone.")
    times = bounds = None
    if clock is not None:
        times = _dates(clock, clock[...])
        if _text(clock, "bounds") in data.variables:
            bounds = _dates(clock, data[_text(clock, "bounds")][...])
    labels = np.asarray(data[member][:]) if member in data.variables else np.arange(sizes.get(member or "", 0))
    steps = []
    for pick in picks:
        at = tuple(pick[axis] for axis in clock.dimensions) if clock is not None else ()
        start, end = (None, None) if bounds is None else sorted(bounds[at])
        steps.append(
            Step(
                None if times is None else times[at],
                start,
                end,
                member and str(labels[pick[member]]).removesuffix(".0"),
            )
        )
    return steps


def _rank_as_clock(variable: Any) -> tuple[int, ...]:
    """A forecast also has the time at which it was made."""
    is_valid_time = not _is_one_of(variable, {"forecast_reference_time", "reftime"})
    return variable.name == "valid_time", variable.ndim, is_valid_time, variable.name == "time"


def _dates(clock: Any, values: Any) -> Any:
    """To the second: days held as floats miss the hour by a hair."""
    found: Any = netCDF4.num2date(np.ravel(values), _text(clock, "units"), _text(clock, "calendar") or "standard")
    rounded = (each + timedelta(seconds=0.5) for each in found)
    return np.array([datetime(*each.timetuple()[:6]) for each in rounded], object).reshape(np.shape(values))
