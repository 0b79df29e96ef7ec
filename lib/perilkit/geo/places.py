"""Coordinates and codes of places."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.geo.sphere import Floats, Positions, wrapped
from perilkit.messages import in_all, note
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones


@dataclass(frozen=True)
class Targets:
    """Where values are wanted. Places known only by their zone stand at its centre."""

    lat: Floats
    lon: Floats
    zone: pl.Series | None = None
    zones: "Zones | None" = None

    def take(self, rows: Positions) -> "Targets":
        return replace(
            self, lat=self.lat[rows], lon=self.lon[rows], zone=None if self.zone is None else self.zone[rows]
        )


def read_targets(table: Table, zones: "Zones | None") -> Targets:
    if zones is None or has_coordinates(table):
        return Targets(*read_coordinates(table))
    zone = read_zone_ids(table, zones)
    if zone is None:
        raise DataError(
            f"{table.name} has no lat and lon, and no column with the zones of {zones.name}, such as {zones.ids[0]}; "
            "name it with --col area=NAME."
        )
    note(f"{table.name} has no coordinates, so each row stands for its zone in {zones.name}.")
    lat, lon = (
        zone.replace_strict(list(zones.ids), axis, default=None, return_dtype=pl.Float64).to_numpy()
        for axis in zones.centres()
    )
    return Targets(lat, lon, zone, zones)


def has_coordinates(table: Table) -> bool:
    return bool(table.find("lat") and table.find("lon"))


def read_coordinates(table: Table) -> tuple[Floats, Floats]:
    """Each row's latitude and longitude, NaN where blank, or (0, 0) as a geocoder writes when it fails."""
    frame = table.read({name: (table.require(name), Kind.NUMBER) for name in ("lat", "lon")})
    if (bad := frame.filter((pl.col("lat").abs() > 90) | ~pl.col("lon").is_between(-180, 360))).height:
        raise DataError(
            f"{table.place(bad[ROW][0])}: latitude {bad['lat'][0]} and longitude {bad['lon'][0]} are not degrees"
            f"{in_all(bad.height)}; give WGS 84 coordinates."
        )
    lat, lon = frame["lat"].to_numpy(), frame["lon"].to_numpy()
    is_known = np.isfinite(lat + lon) & ((lat != 0) | (lon != 0))
    return np.where(is_known, lat, np.nan), np.where(is_known, wrapped(lon), np.nan)


def code_key(text: pl.Series) -> pl.Series:
    """Equal for what exports make of one code: 01400, 1400, 1400.0, '01 400', F-01400 and '01400 CEDEX 2'."""
    distinct = text.drop_nulls().unique()
    key = distinct.str.to_uppercase().str.replace(r"\s*C[EÉ]DEX.*$", "").str.replace_all(r"\s", "")
    key = key.str.replace(r"^FR?-(\d{5})$", "$1").str.replace(r"^0*(\d+?)([.,]0)?$", "$1")
    return text.replace_strict(distinct, key, default=None, return_dtype=pl.String)


def read_zone_ids(table: Table, zones: "Zones") -> pl.Series | None:
    """Each row's zone, from the column named like the zones' key, or else from an area, zone or place."""
    named = [name for name in table.columns if name_key(name) == name_key(zones.key)]
    for name in dict.fromkeys([*named, *filter(None, map(table.find, ("area", "zone", "place")))]):
        found = zone_ids(table.read({"code": (name, Kind.TEXT)})["code"], zones)
        if found.null_count() < found.len():
            return found
    return None


def zone_ids(codes: pl.Series, zones: "Zones") -> pl.Series:
    """The zone that each code names; null if none does. A French postcode lies in its department."""
    known = dict(zip(code_key(pl.Series(zones.ids)), zones.ids, strict=True))
    keys = code_key(codes)
    if max(map(len, known)) <= 3 and keys.str.contains(r"^\d{4,5}$").any():
        keys = keys.str.replace(r"^20[01]\d\d$", "2A").str.replace(r"^20\d{3}$", "2B")
        keys = keys.str.replace(r"^(9[78]\d)\d\d$", "$1").str.replace(r"^(\d\d?)\d{3}$", "$1")
    return keys.replace_strict(known, default=None, return_dtype=pl.String)
