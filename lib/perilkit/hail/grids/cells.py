"""The cells of each zone, from a lookup or from polygons, and where the grid's hail falls among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arrays import Floats, Integers
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.geo.coordinates import check_coordinates
from perilkit.geo.hail.centres import Centres
from perilkit.geo.hail.grid import Grid
from perilkit.hail.columns import find, positions, require
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

DEPARTMENT = ("department", "departement", "dept", "dep", "code departement", "insee dep")
_MOST_CELLS = 30_000_000
_SAME_CELL_REACH = 0.2  # of a cell's diagonal, within which two centres are one


@dataclass(frozen=True)
class Cells:
    """The cells that lie in a zone. A cell is known by its row in `frame`."""

    frame: pl.DataFrame  # zone, and any of cell_id, lat, lon, population, commune
    zones: pl.Series  # the names, in order
    outlines: "Zones | None"
    zone_key: str  # the column or property that names the zones

    @cached_property
    def zone(self) -> Integers:
        """By cell: its zone's position among `zones`."""
        return positions(self.frame["zone"], self.zones).to_numpy()

    @cached_property
    def counts(self) -> Integers:
        """By zone: its number of cells."""
        return np.bincount(self.zone, minlength=len(self.zones))

    @cached_property
    def centres(self) -> Centres | None:
        return _centres(self.frame) if "lat" in self.frame.columns else None

    @property
    def population(self) -> Floats | None:
        return self.frame["population"].to_numpy() if "population" in self.frame.columns else None

    def with_population(self, density: Floats) -> "Cells":
        return replace(self, frame=self.frame.with_columns(population=density))


def _centres(frame: pl.DataFrame) -> Centres:
    return Centres(frame["lat"].cast(pl.Float64).to_numpy(), frame["lon"].cast(pl.Float64).to_numpy())


def lay_out(grid: Grid, lookup: Table | None, outlines: "Zones | None") -> tuple[Cells, pl.DataFrame]:
    """Put the grid's cells in zones. Return the cells, and the hail in them: cell, stamp, size."""
    if lookup:
        frame = _read_lookup(lookup, needs_zone=outlines is None)
        cell_of_place = _match(grid, frame, lookup.name)
        frame = _with_positions(frame, grid, cell_of_place)
    elif "lat" not in grid.places.columns:
        raise DataError(f"{grid.name} has no lat and lon to place its cells in --zones; give them, or --cells.")
    elif grid.lists_every_cell:
        frame, cell_of_place = grid.places, pl.int_range(grid.places.height, eager=True)
    elif outlines:
        frame = _lattice(grid, outlines)
        cell_of_place = _match(grid, frame, outlines.name)
    frame = frame.with_row_index("listed").with_columns(pl.col("^cell_id$").cast(pl.String))
    zone_key = (find(lookup, "zone", *DEPARTMENT) if lookup else None) or "zone"
    if outlines and "zone" not in frame.columns:
        zone_key = outlines.key
        frame = _in_polygons(frame, outlines)
    frame = frame.drop_nulls("zone")
    hail = grid.hail.with_columns(listed=cell_of_place.gather(grid.hail["place"]).cast(pl.UInt32))
    name = lookup.name if lookup else outlines.name if outlines else ""
    if lost := int((~hail["listed"].is_in(frame["listed"].implode()).fill_null(False)).sum()):
        warn(
            phrase(
                "{grid}: {lost:,} of {cell_hours} with hail lie in no zone of {name}.",
                grid=grid.name,
                lost=lost,
                cell_hours=counted(hail.height, "cell-hour"),
                name=name,
            )
        )
    hail = hail.join(frame.select("listed").with_row_index("cell"), on="listed", maintain_order="left_right")
    zones = frame["zone"].unique().sort()
    cells = Cells(frame.drop("listed"), zones, outlines, zone_key)
    return cells, hail.select(pl.col("cell").cast(int), "stamp", "size")


def _read_lookup(table: Table, *, needs_zone: bool) -> pl.DataFrame:
    wanted: dict[str, tuple[str, Kind]] = {}
    if has_position := bool(table.find("lat") and table.find("lon")):
        wanted |= {role: (table.require(role), Kind.NUMBER) for role in ("lat", "lon")}
    if table.find("cell_id") or not has_position:
        wanted["cell_id"] = (table.require("cell_id"), Kind.TEXT)
    if needs_zone or not has_position or table.find("zone"):
        wanted["zone"] = (require(table, "zone", *DEPARTMENT), Kind.TEXT)
    if table.find("population"):
        wanted["population"] = (table.require("population"), Kind.NUMBER)
    if commune := find(table, "insee", "commune") or column_named(table, "municipality"):
        wanted["commune"] = (commune, Kind.TEXT)
    frame = table.read(wanted)
    key = ["cell_id"] if "cell_id" in wanted else ["lat", "lon"]
    table.refuse(frame.filter(pl.any_horizontal(pl.col(key).is_null())), f"{' or '.join(key)} is blank; fill it")
    if frame.select(key).n_unique() < frame.height:
        again = frame.filter(~pl.struct(key).is_first_distinct())
        table.refuse(again, "the cell {} came before; keep one row a cell", key[0])
    if has_position:
        check_coordinates(table, frame)
        if blank := frame.height - frame.drop_nulls(["lat", "lon"]).height:
            warn(
                phrase(
                    "{name}: lat or lon is blank in {cells}, where no point can be placed.",
                    name=table.name,
                    cells=counted(blank, "cell"),
                )
            )
    if "zone" in wanted and (blank := frame["zone"].null_count()):
        if blank == frame.height:
            raise DataError(f"{table.name}: the zone is blank in every row; fill it.")
        note(f"{table.name}: left out {counted(blank, 'cell')} with no zone.")
    if "population" in wanted:
        table.refuse(frame.filter(pl.col("population") < 0), "population {} is negative; correct it", "population")
        if blank := frame["population"].null_count():
            warn(
                phrase(
                    "{name}: the population is blank in {cells}, and is taken as 0.",
                    name=table.name,
                    cells=counted(blank, "cell"),
                )
            )
    return frame.select(list(wanted)).with_columns(pl.col("^population$").fill_null(0))


def _match(grid: Grid, cells: pl.DataFrame, name: str) -> pl.Series:
    """Return each of the grid's places as a row of `cells`, or null."""
    places = grid.places
    is_placed = "lat" in places.columns and "lat" in cells.columns
    if is_placed and ("cell_id" not in places.columns or "cell_id" not in cells.columns or grid.is_numbered):
        centres = _centres(places)
        found = pl.Series(_centres(cells).nearest(centres.lat, centres.lon, reach=_SAME_CELL_REACH)).replace(-1, None)
    elif "cell_id" in places.columns and "cell_id" in cells.columns:
        found = positions(places["cell_id"], cells["cell_id"])
        if grid.is_numbered:
            warn(
                phrase(
                    "{name} has no lat and lon, so cell_id is taken to count the cells of {grid} from 0, row by row.",
                    name=name,
                    grid=grid.name,
                )
            )
    else:
        raise DataError(f"{grid.name} and {name} share neither cell_id nor lat and lon; give both the same.")
    matched = found.drop_nulls()
    if matched.is_empty():
        raise DataError(f"no cell of {grid.name} is in {name}; check that they describe the same grid.")
    if matched.n_unique() < matched.len():
        raise DataError(f"several cells of {grid.name} meet one of {name}; check that they describe the same grid.")
    if grid.is_dense and (absent := cells.height - matched.len()):
        warn(
            phrase(
                "{name} has {cells} that {grid} never lists; they count as having no hail.",
                name=name,
                cells=counted(absent, "cell"),
                grid=grid.name,
            )
        )
    return found


def _with_positions(cells: pl.DataFrame, grid: Grid, cell_of_place: pl.Series) -> pl.DataFrame:
    """Give a lookup without coordinates those of the grid, if that has them all."""
    if "lat" in cells.columns or "lat" not in grid.places.columns or not grid.lists_every_cell:
        return cells
    known = grid.places.select("lat", "lon", row=cell_of_place)
    return cells.with_columns(row=pl.int_range(pl.len())).join(known, "row", "left", maintain_order="left").drop("row")


def _in_polygons(frame: pl.DataFrame, outlines: "Zones") -> pl.DataFrame:
    """Give each cell the zone that holds its centre.

    A zone too small to hold a cell's centre borrows the cell that it lies in.
    """
    centres = _centres(frame)
    frame = frame.with_columns(zone=outlines.locate(centres.lat, centres.lon))
    ids = pl.Series("zone", outlines.ids)
    is_empty = ~ids.is_in(frame["zone"].drop_nulls().implode()).to_numpy()
    if is_empty.any():
        nearest = centres.nearest(*outlines.centres())
        if (borrows := is_empty & (nearest >= 0)).any():
            note(f"{outlines.name}: the nearest cell stands for {counted(borrows.sum(), 'zone')} too small for one.")
            frame = pl.concat([frame, frame[nearest[borrows]].with_columns(ids.filter(borrows))])
        if frame["zone"].null_count() == frame.height:
            raise DataError(f"no zone of {outlines.name} lies on the grid; check that lat and lon are not swapped.")
        if (outside := ids.filter(is_empty & (nearest < 0))).len():
            warn(
                phrase(
                    "{name}: left out {zones} beyond the grid: {outside}.",
                    name=outlines.name,
                    zones=counted(outside.len(), "zone"),
                    outside=listed(outside),
                )
            )
    return frame


def _lattice(grid: Grid, outlines: "Zones") -> pl.DataFrame:
    """Draw out over the zones the regular grid of which a sparse file lists only some cells."""
    import shapely

    west, south, east, north = shapely.total_bounds(outlines.shapes)
    seen = _centres(grid.places)
    lat, lon = _axis(seen.lat, south, north), _axis((seen.lon + 180) % 360 - 180, west, east)
    if lat is None or lon is None or len(lat) * len(lon) > _MOST_CELLS:
        raise DataError(
            f"{grid.name} leaves out dry cells, and the others do not show a regular grid from which to count them; "
            "list every cell in --cells."
        )
    note(
        f"{grid.name} leaves out dry cells, so the zones are filled with cells of {lat[1] - lat[0]:.4g}° by "
        f"{lon[1] - lon[0]:.4g}°; --cells lists them exactly."
    )
    return pl.DataFrame({"lat": np.repeat(lat, len(lon)), "lon": np.tile(lon, len(lat))})


def _axis(values: Floats, low: float, high: float) -> Floats | None:
    """Extend evenly spaced values from `low` to `high`. Return None if they are not evenly spaced."""
    distinct = np.unique(values.round(5))
    if len(distinct) < 2:
        return None
    gaps = np.diff(distinct)
    counts = np.cumsum(np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()))
    step = (distinct[-1] - distinct[0]) / counts[-1]
    if np.abs(distinct[1:] - distinct[0] - counts * step).max() > step / 10:
        return None
    first, last = np.floor((low - distinct[0]) / step), np.ceil((high - distinct[0]) / step)
    return np.asarray(distinct[0] + step * np.arange(first, last + 1)).round(8) if last - first < 1e5 else None
