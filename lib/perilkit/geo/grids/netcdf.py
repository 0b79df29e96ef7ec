"""NetCDF files that follow the CF conventions, more or less."""

import itertools
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Choose, Field, Step
from perilkit.geo.grids.layouts import Axes, Mesh
from perilkit.messages import phrase, warn

_LATITUDES = {"lat", "latitude", "lats", "nav_lat", "xlat", "degrees_north", "degree_north", "degrees_n"}
_LONGITUDES = {"lon", "longitude", "lons", "long", "nav_lon", "xlong", "degrees_east", "degree_east", "degrees_e"}
_MEMBERS = {"number", "realization", "member", "ensemble", "ensemble_member", "ens"}
_ON_A_PROJECTION = {"grid_latitude", "grid_longitude", "projection_x_coordinate", "projection_y_coordinate"}
_EASTINGS = {"x", "rlon", "grid_longitude", "projection_x_coordinate"}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_VERSIONS = "expver"
_KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}
_LARGEST_ORIGIN_KM = 20_000


def open_field(path: Path, choose: Choose, opened: ExitStack) -> Field:
    """Open the chosen variable of a NetCDF file. Each combination of its time and member is a step."""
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
            layer = _unpacked(variable, tuple(at.get(axis, slice(None)) for axis in variable.dimensions))
            merged = np.where(np.isnan(merged), layer.T if is_transposed else layer, merged)
        return merged

    description = _text(variable, "long_name") or _text(variable, "standard_name")
    steps = _steps(path, data, sizes, picks)
    units, standard_name = _text(variable, "units") or None, _text(variable, "standard_name")
    own = {*_text(variable, "coordinates").split(), *variable.dimensions}
    heights = [data[each] for each in own & data.variables.keys() if _text(data[each], "units") == "m"]
    height = _only_value([each for each in heights if _is_one_of(each, {"height", "heightaboveground"})])
    number = _only_value([each for each in data.variables.values() if _is_one_of(each, _MEMBERS)])
    member = None if number is None else f"{number:g}"
    return Field(str(path), name, description, units, steps, layout, read, standard_name, height, member)


def _only_value(variables: list[Any]) -> float | None:
    """Return the value of a coordinate that has only one."""
    lone = (each for each in variables if each.size == 1 and each.dtype is not str and each.dtype.kind in "fiu")
    return next((_floats(each[...]).item() for each in lone), None)


def _check_length(path: Path, data: Any) -> None:
    """Refuse a classic file that is cut short, whose missing end the library would read as zeros."""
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
    """Find the latitude and longitude variables that go with a variable."""
    within = [each for each in data.variables.values() if each.ndim and set(each.dimensions) <= {*variable.dimensions}]
    within = [each for each in within if _text(each, "standard_name") not in _ON_A_PROJECTION]
    lat, lon = (next((each for each in within if _is_one_of(each, names)), None) for names in (_LATITUDES, _LONGITUDES))
    return None if lat is None or lon is None else (lat, lon)


def _plane(data: Any, variable: Any) -> tuple[str, ...]:
    """Return the dimensions of a variable's rows and columns; none if it is not a field."""
    if variable.dtype is str or variable.dtype.kind not in "fiu" or _is_one_of(variable, _LATITUDES | _LONGITUDES):
        return ()
    if found := _coordinates(data, variable):
        return tuple(dict.fromkeys(found[0].dimensions[-2:] + found[1].dimensions[-2:]))
    plane = variable.dimensions[-2:]
    if _text(variable, "grid_mapping") not in data.variables or sum(axis in data.variables for axis in plane) < 2:
        return ()
    first = data[plane[0]]
    is_x_first = _is_one_of(first, _EASTINGS) or _text(first, "axis").upper() == "X"
    return tuple(plane[::-1] if is_x_first else plane)


def _layout(data: Any, variable: Any, plane: tuple[str, ...]) -> Axes | Mesh:
    """Work out where the cells are, from latitudes and longitudes or from the projection."""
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
    """Return the time, period and member of each of the `picks` along the axes in `sizes`."""
    time_axes = [
        each
        for each in data.variables.values()
        if " since " in _text(each, "units") and set(each.dimensions) <= sizes.keys()
    ]
    time_axis = max(time_axes, key=_rank_as_time_axis, default=None)
    member = next((axis for axis, size in sizes.items() if axis.lower() in _MEMBERS and size > 1), None)
    for axis, size in sizes.items():
        if (
            size > 1
            and axis != member
            and axis.lower() != "time"
            and (time_axis is None or axis not in time_axis.dimensions)
        ):
            raise DataError(f"{path} has {size} values of {axis}, which is not a time; save one of them alone.")
    times = bounds = None
    # Otherwise the axis is that of the forecast's run, and would give every step one date.
    if time_axis is not None and all(
        size == 1 or axis in (member, *time_axis.dimensions) for axis, size in sizes.items()
    ):
        times, bounds = _times(path, data, time_axis)
    labels = np.asarray(data[member][:]) if member in data.variables else np.arange(sizes.get(member or "", 0))
    steps = []
    for pick in picks:
        at = tuple(pick[axis] for axis in time_axis.dimensions) if time_axis is not None else ()
        start, end = (None, None) if bounds is None else bounds[at]
        steps.append(
            Step(
                None if times is None else times[at],
                start,
                end,
                member and str(labels[pick[member]]).removesuffix(".0"),
            )
        )
    return steps


def _rank_as_time_axis(variable: Any) -> tuple[int, ...]:
    """Rank a variable as the time of the steps. A forecast also has the time at which it was made."""
    is_valid_time = not _is_one_of(variable, {"forecast_reference_time", "reftime"})
    return variable.name == "valid_time", variable.ndim, is_valid_time, variable.name == "time"


def _times(path: Path, data: Any, time_axis: Any) -> tuple[Any, Any]:
    """Read each step's time, and its start and end if the file gives them."""
    calendar = _text(time_axis, "calendar") or "standard"

    def moments(variable: Any) -> Any:
        units = _text(variable if " since " in _text(variable, "units") else time_axis, "units")
        return np.array(netCDF4.num2date(np.ravel(variable[...]), units, calendar), object).reshape(variable.shape)

    stamps = moments(time_axis)
    edges = np.sort(moments(data[name])) if (name := _text(time_axis, "bounds")) in data.variables else None
    try:
        times, bounds = _real_dates(stamps), None if edges is None else _real_dates(edges)
    except ValueError as error:
        if calendar in _REAL_CALENDARS:
            raise
        warn(
            phrase(
                "{path}: its {calendar} calendar has {error}, which is no real day, so its steps are left undated.",
                path=path,
                calendar=calendar,
                error=error,
            )
        )
        return None, None
    if edges is not None and bounds is not None and calendar not in _REAL_CALENDARS:
        # A model's last day of February may end two real days later.
        bounds[..., -1] = np.minimum(bounds[..., -1], bounds[..., 0] + (edges[..., -1] - edges[..., 0]))
    return times, bounds


def _real_dates(moments: Any) -> Any:
    """Convert a calendar's dates to real ones, to the second: days held as floats miss the hour by a hair."""
    found = []
    for each in moments.ravel() + timedelta(seconds=0.5):
        try:
            found.append(datetime(*each.timetuple()[:6]))
        except ValueError:
            raise ValueError(str(each)[:10]) from None
    return np.array(found, object).reshape(moments.shape)


def _unpacked(variable: Any, where: tuple[int | slice, ...]) -> Floats:
    """Turn a variable's stored numbers into values: stored * scale_factor + add_offset, or NaN if missing.

    netCDF4 does this too, but masks good values where a valid range is written in unpacked units, and keeps a
    missing-value code that is written in another type than the variable's.
    """
    variable.set_auto_maskandscale(False)
    raw = np.asarray(variable[where])
    stored = raw.dtype.newbyteorder("=")
    if stored.kind == "i" and str(variable.__dict__.get("_Unsigned")).lower() == "true":
        raw = raw.astype(f"u{stored.itemsize}")

    def numbers(name: str) -> Any:
        with suppress(KeyError, ValueError):
            found = np.atleast_1d(variable.__dict__[name])
            return found if found.dtype.kind in "fiu" else found.astype(float)
        return np.zeros(0)

    def as_stored(found: Any) -> Any:
        with np.errstate(over="ignore"):
            return found.astype(raw.dtype) if stored.kind == "f" or found.dtype == stored else found

    codes = [numbers("_FillValue"), numbers("missing_value")]
    if not codes[0].size and (stored.itemsize > 1 or variable.get_fill_value() is not None):
        codes[0] = np.array([netCDF4.default_fillvals[stored.str[1:]]], stored)
    is_missing = np.isin(raw, np.concatenate([as_stored(each) for each in codes]))
    scale, offset, values = numbers("scale_factor"), numbers("add_offset"), raw
    # Single precision stays single, in which 20 * 0.1 is 2.
    for operation, by in ((np.multiply, scale), (np.add, offset)):
        values = operation(values, by[0] if by.dtype.kind == "f" else float(by[0])) if by.size else values
    both = numbers("valid_range")
    limits = (both[:1], both[1:]) if both.size == 2 else (numbers("valid_min"), numbers("valid_max"))
    for is_beyond, limit in zip((np.less, np.greater), limits, strict=True):
        if limit.size and limit.dtype.kind == "f" and stored.kind != "f":
            is_missing |= is_beyond(values, limit[0])
        elif limit.size:
            is_missing |= is_beyond(raw, as_stored(limit)[0])
    return np.where(is_missing, np.nan, values.astype(np.float64))
