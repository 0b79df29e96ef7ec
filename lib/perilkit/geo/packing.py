"""A NetCDF variable's stored numbers as values.

netCDF4 does this too, but masks good values where a valid range is written in unpacked units, and keeps a missing-value
code that is written in another type than the variable's.
"""

from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np

from perilkit.geo.sphere import Floats


def unpacked(variable: Any, where: tuple[int | slice, ...]) -> Floats:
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
