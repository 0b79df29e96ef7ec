"""Placing a site, a claim or a report in a zone, and in a cell where that is known. A row never becomes two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.book.places import are_departments, columns_for_zones, department_of, spell_postcode
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.geo.coordinates import check_coordinates
from perilkit.hail.columns import find, positions
from perilkit.hail.grids.cells import DEPARTMENT, Cells
from perilkit.messages import listed, phrase
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table, Wanted

_UNTRUSTED = ["REGION", "COUNTRY", "UNKNOWN", "PAYS", "INCONNU"]  # geocoding levels that put a site at a centroid
_COARSE = ["COUNTY", "DISTRICT", "DEPARTEMENT", "DEPARTMENT"]  # good for the zone, not for the cell
_SEVERAL, _PREFIX = "postcode in several zones", "postcode's prefix"
_AS_COMMUNE = "postcode read as a commune code"


def _spelt_codes(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([spell_postcode(frame[name]) for name in ("insee", "postcode") if name in frame.columns])


@dataclass(frozen=True)
class Postcodes:
    """The zone of each postcode, and of each commune.

    Each has code and zone, one row a code; `by_postcode` also says whether the choice `is_split`.
    """

    by_postcode: pl.DataFrame
    by_commune: pl.DataFrame


def read_postcodes(table: Table, cells: Cells) -> Postcodes:
    """Read a table that leads from postcodes and communes to zones.

    A postcode that lies in several zones goes to the one with most of its communes.
    """
    wanted = {"postcode": (table.require("postcode"), Kind.TEXT)}
    columns = {"insee": table.find("insee"), "zone": table.find("zone"), "department": column_named(table, *DEPARTMENT)}
    wanted |= {alias: (name, Kind.TEXT) for alias, name in columns.items() if name} | _coordinates(table)
    frame = table.read(wanted)
    frame = frame.with_columns(_spelt_codes(frame))
    if "insee" not in wanted:
        frame = frame.with_columns(insee=pl.lit(None, pl.String))
    options = [
        frame[name] for name in ("zone", *_comparable(table, wanted, cells), "department") if name in frame.columns
    ]
    options.append(department_of(frame["insee"]))
    zones = [cells.zones.gather(positions(codes, cells.zones)) for codes in options]
    zones += [locate_points(frame, cells)[0]] if "lat" in wanted and cells.centres else []
    frame = frame.with_columns(zone=max(zones, key=lambda found: found.count())).drop_nulls("zone")
    if frame.is_empty():
        raise DataError(f"{table.name} leads to none of the zones {listed(cells.zones, 5)}; add a column zone.")
    votes = frame.group_by("postcode", "zone").agg(communes=pl.col("insee").n_unique()).drop_nulls()
    is_own = (pl.col("zone") == department_of(votes["postcode"])).fill_null(False)
    by_postcode = (
        votes.sort("communes", is_own, "zone", descending=[True, True, False])
        .group_by(code="postcode")
        .agg(pl.col("zone").first(), is_split=pl.len() > 1)
    )
    return Postcodes(by_postcode, frame.drop_nulls("insee").group_by(code="insee").agg(pl.col("zone").min()))


def _comparable(table: Table, wanted: Wanted, cells: Cells) -> list[str]:
    """Return which of insee and postcode may be compared with the zones' own codes."""
    roles = {wanted[role][0]: role for role in ("insee", "postcode") if role in wanted}
    others = [wanted[role][0] for role in ("zone", "cell_id", "lat") if role in wanted]
    remedy = phrase("give --postcodes with the columns postcode and insee")
    fitting = columns_for_zones(table, [*roles, *others], cells.zone_key, cells.zones, remedy)
    return [role for name, role in roles.items() if name in fitting]


def _coordinates(table: Table) -> dict[str, tuple[str, Kind]]:
    found = {role: table.find(role) for role in ("lat", "lon")}
    return {role: (name, Kind.NUMBER) for role, name in found.items() if name and all(found.values())}


def locate_points(frame: pl.DataFrame, cells: Cells) -> tuple[pl.Series, pl.Series]:
    """Return the zone and the cell of each lat and lon."""
    lat, lon = frame["lat"].to_numpy(), frame["lon"].to_numpy()
    cell = pl.Series(cells.centres.nearest(lat, lon) if cells.centres else np.full(len(lat), -1)).replace(-1, None)
    zone = cells.frame["zone"].gather(cell)
    if cells.outlines:  # a site just off a simplified coast keeps its cell's zone
        zone = cells.zones.gather(positions(cells.outlines.locate(lat, lon), cells.zones)).fill_null(zone)
    return zone, cell


@dataclass(frozen=True)
class Locator:
    """Places rows by the first of their columns that works."""

    cells: Cells
    postcodes: Postcodes | None = None
    insee_first: Sequence[str] = ()  # entities whose postcode column holds commune codes

    def columns(self, table: Table) -> dict[str, tuple[str, Kind]]:
        """Return the columns of `table` that say where a row is."""
        found = {role: table.find(role) for role in ("zone", "postcode", "insee", "geocoding", "entity")}
        found["department"] = column_named(table, *DEPARTMENT)
        found["cell_id"] = find(table, "cell_id") if "cell_id" in self.cells.frame.columns else None
        wanted = {alias: (name, Kind.TEXT) for alias, name in found.items() if name}
        wanted |= _coordinates(table) if self.cells.centres or self.cells.outlines else {}
        if not wanted.keys() - {"geocoding", "entity"}:
            remedy = "add lat and lon to --cells" if _coordinates(table) else "name one with --col zone=NAME"
            raise DataError(
                f"{table.name} has no column to place its rows by (zone, cell_id, lat and lon, postcode or "
                f"department); it has {listed(table.columns, 25)}; {remedy}."
            )
        if not self.postcodes:
            unfit = {"insee", "postcode"} - set(_comparable(table, wanted, self.cells))
            wanted = {alias: column for alias, column in wanted.items() if alias not in unfit}
        return wanted

    def place(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """Add zone, cell and placed_by. A zone that is named but has no cell keeps its name."""
        cells, nowhere = self.cells, pl.repeat(None, rows.height, dtype=pl.Int64, eager=True)
        zones, cell = dict[str, pl.Series](), nowhere

        def known(codes: pl.Series) -> pl.Series:
            return cells.zones.gather(positions(codes, cells.zones))

        if "zone" in rows.columns:
            zones["zone"] = known(rows["zone"]).fill_null(rows["zone"])
        if "cell_id" in rows.columns:
            firsts = cells.frame["cell_id"].is_first_distinct().arg_true().cast(pl.Int64)
            cell = firsts.gather(positions(rows["cell_id"], cells.frame["cell_id"].gather(firsts)))
            zones["cell"] = cells.frame["zone"].gather(cell)
        if "lat" in rows.columns:
            check_coordinates(table, rows)
            level = pl.col("geocoding").str.to_uppercase() if "geocoding" in rows.columns else pl.lit("")
            is_untrusted, is_coarse = (level.is_in(levels).fill_null(False) for levels in (_UNTRUSTED, _COARSE))
            points = rows.select(pl.when(~is_untrusted).then(pl.col("lat", "lon")))
            zones["coordinates"], nearest = locate_points(points, cells)
            cell = cell.fill_null(rows.select(pl.when(~is_coarse).then(nearest)).to_series())
        codes = _spelt_codes(rows)
        zones |= {name: known(codes[name]).fill_null(known(rows[name])) for name in codes.columns if not self.postcodes}
        zones |= self._looked_up(rows, codes, self.postcodes) if self.postcodes else {}
        if "department" in rows.columns:
            zones["department"] = known(rows["department"])
        if codes.width and are_departments(cells.zones):
            zones[_PREFIX] = known(pl.select(pl.coalesce(map(department_of, codes))).to_series())
        ways = [pl.when(pl.lit(zone).is_not_null()).then(pl.lit(way)) for way, zone in zones.items()]
        return rows.with_columns(zone=pl.coalesce(zones.values()), placed_by=pl.coalesce(ways), cell=cell)

    def _looked_up(self, rows: pl.DataFrame, codes: pl.DataFrame, postcodes: Postcodes) -> dict[str, pl.Series]:
        """Return the zones that the table of postcodes gives, by each way of reading the codes, the best first."""

        def found(column: str, lookup: pl.DataFrame) -> pl.DataFrame:
            return codes.select(code=column).join(lookup, "code", "left", maintain_order="left")

        zones = {"insee": found("insee", postcodes.by_commune)["zone"]} if "insee" in codes.columns else {}
        if "postcode" in codes.columns:
            as_commune, as_postcode = found("postcode", postcodes.by_commune), found("postcode", postcodes.by_postcode)
            if self.insee_first and "entity" in rows.columns:
                is_first = rows["entity"].is_in(list(self.insee_first)).fill_null(False)
                zones["the entity's commune code"] = as_commune["zone"].set(~is_first, None)
            zones["postcode"] = as_postcode["zone"].set(as_postcode["is_split"].fill_null(False), None)
            zones[_SEVERAL] = as_postcode["zone"]
            zones[_AS_COMMUNE] = as_commune["zone"]
        return zones


DOUBTFUL = (_SEVERAL, _PREFIX, _AS_COMMUNE)
