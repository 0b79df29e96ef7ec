"""The rows that want a value: their coordinates, their postcode's, or the zone that each stands for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.book.places import code_columns, code_key, columns_for_zones, department_of, spell_postcode
from perilkit.errors import DataError
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.geocoding import geocode
from perilkit.geo.postcodes import Postcodes
from perilkit.messages import counted, listed, note, phrase
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_DEPARTMENT_LENGTH = 3  # at most, as in 974


@dataclass(frozen=True)
class Places:
    """Where values are wanted. Places known only by their zone stand at its centre."""

    lat: Floats
    lon: Floats
    zone: pl.Series | None = None
    zones: "Zones | None" = None
    code: pl.Series | None = None  # by which they were looked up
    is_known: Array | None = None  # where a code will do, whether each has one

    @property
    def is_placed(self) -> Array:
        return np.isfinite(self.lat) if self.is_known is None else self.is_known

    def take(self, rows: Array) -> "Places":
        zone, code = (None if each is None else each[rows] for each in (self.zone, self.code))
        return replace(
            self, lat=self.lat[rows], lon=self.lon[rows], zone=zone, code=code, is_known=self.is_placed[rows]
        )


def read_places(table: Table, zones: "Zones | None", postcodes: Postcodes | None) -> tuple[Places, Array]:
    """Return the places of a table, and each row's position among them. Rows with the same code share a place.

    A row is placed by its coordinates, or else by its code in `postcodes`, or else by its zone.
    """
    if postcodes:
        return _by_code(table, postcodes)
    if not has_coordinates(table) and zones is None and (codes := code_columns(table)).keys() - {"code"}:
        raise DataError(
            f"{table.name} has no lat and lon; to place its rows by {listed(codes.values())}, give --postcodes a "
            "table of codes and coordinates, such as La Poste's."
        )
    places = Places(*read_coordinates(table)) if zones is None or has_coordinates(table) else _by_zone(table, zones)
    return places, np.arange(len(places.lat))


def _by_code(table: Table, postcodes: Postcodes) -> tuple[Places, Array]:
    sites, positions = geocode(table, postcodes)
    if has_coordinates(table):
        lat, lon = read_coordinates(table)
        own = np.flatnonzero(np.isfinite(lat))
        note(f"{table.name}: {len(own):,} of {counted(len(lat), 'row')} keep their own coordinates.")
        points = pl.DataFrame({"code": sites["code"][positions[own]], "lat": lat[own], "lon": lon[own]})
        positions = np.array(positions, np.int64)
        positions[own] = sites.height + np.arange(len(own))
        sites = pl.concat([sites, points])
    return Places(sites["lat"].to_numpy(), sites["lon"].to_numpy(), code=sites["code"]), positions


def _by_zone(table: Table, zones: "Zones") -> Places:
    zone = read_zone_ids(table, zones)
    if zone is None:
        raise no_zone_error(table, zones)
    note(f"{table.name} has no coordinates, so each row stands for its zone in {zones.name}.")
    lat, lon = (
        zone.replace_strict(list(zones.ids), axis, default=None, return_dtype=pl.Float64).to_numpy()
        for axis in zones.centres()
    )
    return Places(lat, lon, zone, zones)


def no_zone_error(table: Table, zones: "Zones") -> DataError:
    return DataError(
        f"{table.name} has no lat and lon, and no column with the zones of {zones.name}, such as {zones.ids[0]}; "
        f"name it with --col area=NAME, or give --zone-key another property than {zones.key}."
    )


def read_zone_ids(table: Table, zones: "Zones") -> pl.Series | None:
    """Find each row's zone: by the column that --col names, the one named like the zones' key, or a place's code."""
    roles = ("area", "zone", "place")
    keys = set(map(name_key, table.columns))
    chosen = [table.find(role) for role in roles if name_key(table.options.columns.get(role, "")) in keys]
    named = [name for name in table.columns if name_key(name) == name_key(zones.key)]
    likely = dict.fromkeys(filter(None, [*named, *map(table.find, (*roles, "insee"))]))
    remedy = phrase("add a column with the zones' own codes, or lat and lon")
    for name in list(filter(None, chosen)) or columns_for_zones(table, likely, zones.key, pl.Series(zones.ids), remedy):
        found = zone_ids(table.read({"code": (name, Kind.TEXT)})["code"], zones)
        if found.null_count() < found.len():
            return found
    return None


def zone_ids(codes: pl.Series, zones: "Zones") -> pl.Series:
    """Return the zone that each code names; null if none does. A French postcode lies in its department."""
    known = dict(zip(code_key(pl.Series(zones.ids)), zones.ids, strict=True))
    keys = [code_key(codes), code_key(spell_postcode(codes))]
    if max(map(len, known)) <= _DEPARTMENT_LENGTH:
        keys.append(code_key(department_of(codes)))
    found = (each.replace_strict(known, default=None, return_dtype=pl.String) for each in keys)
    return pl.select(pl.coalesce(found)).to_series()
