"""The latitudes and longitudes of a table's rows."""

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.geo.sphere import wrapped
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table


def has_coordinates(table: Table) -> bool:
    return bool(table.find("lat") and table.find("lon"))


def read_coordinates(table: Table) -> tuple[Floats, Floats]:
    """Read each row's latitude and longitude; NaN where blank, or at (0, 0), which a failed geocoder writes."""
    frame = table.read({name: (table.require(name), Kind.NUMBER) for name in ("lat", "lon")})
    for name, is_bad in (("lat", pl.col("lat").abs() > 90), ("lon", ~pl.col("lon").is_between(-180, 360))):
        table.refuse(
            frame.filter(is_bad), f"the coordinates are not degrees, as {name} is {{}}; give WGS 84 ones", name
        )
    lat, lon = frame["lat"].to_numpy(), frame["lon"].to_numpy()
    is_known = np.isfinite(lat + lon) & ((lat != 0) | (lon != 0))
    return np.where(is_known, lat, np.nan), np.where(is_known, wrapped(lon), np.nan)


def check_coordinates(table: Table, frame: pl.DataFrame) -> None:
    for name, most in (("lat", 90), ("lon", 360)):
        bad = frame.filter(pl.col(name).abs() > most)
        table.refuse(bad, f"{name} {{}} is not in degrees; give WGS 84 coordinates", name)
