"""From hail sizes to places: the size in each place's own cell of a grid, or the largest reported within a radius."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.events import event_column
from perilkit.book.places import code_key
from perilkit.book.times import as_moments
from perilkit.errors import DataError, UsageError
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.hail.centres import Centres
from perilkit.geo.hail.grid import Grid, Unit, unit_in
from perilkit.geo.hail.grid_tables import read_grid_table
from perilkit.geo.hail.rasters import read_grid_files
from perilkit.geo.hail.reports import is_published_list, read_reports
from perilkit.geo.measures import HAIL
from perilkit.geo.places import Places
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sparse_source import Reach, SparseSource, own_spot, times_of
from perilkit.geo.sphere import RADIUS_KM, nearest, unit_vectors
from perilkit.messages import counted, muted, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_REPORT_RADIUS_KM = 5.0  # by default; a convention, since a hail swath is a few km wide
_ROWS_JUDGED = 50_000
_FEWEST_CELLS = 4
_EVEN_WITHIN, _EVEN_SHARE = 0.1, 0.75  # in a grid, that share of the points are equally far from their nearest
_WIDEST_CELL_KM = 35  # a little over a quarter of a degree
_REPORTS_AT_ONCE = 256


def hail_unit(settings: FootprintSettings) -> Unit | None:
    """Check that the settings suit hail, and return the unit that they give."""
    for_wind = ("gust_factor", "height", "alpha", "drop_spikes")
    settings.refuse("to hail, which is not interpolated", "method", "neighbours", *for_wind)
    unit: Unit | None = next((each for each in get_args(Unit) if each == unit_in(settings.units or "")), None)
    if settings.units and not unit:
        raise UsageError(f"--units {settings.units} is not a unit of hail; use {HAIL.choices}.")
    return unit


def open_hail_rasters(paths: Sequence[Path], settings: FootprintSettings) -> SparseSource:
    """Read NetCDF, GRIB or GeoTIFF files of hail sizes."""
    settings.refuse("to a grid, which is read at each place's cell", "max_km")
    return _from_grid(read_grid_files(paths, settings.variable, hail_unit(settings)))


def open_hail_table(table: Table, cells: Table | None, settings: FootprintSettings) -> SparseSource:
    """Read a table of hail sizes as a grid or as reports. `cells` places a grid that has only their numbers."""
    unit, is_published = hail_unit(settings), is_published_list(table)
    if cells or not (is_published or has_coordinates(table)):
        settings.refuse("to a grid, which is read at each place's cell", "max_km")
        if event_column(table):
            raise DataError(f"{table.name} has events but no lat and lon; add those, or give times and --events.")
        grid = read_grid_table(table, unit)
        return _from_grid(grid, _cell_centres(grid, cells) if cells or "lat" not in grid.places.columns else None)
    is_grid = not is_published and not settings.max_km and _is_grid(table)
    # NOAA calls each report an event.
    found = {} if is_published else {"event_id": event_column(table), "member": table.find("member")}
    labels = {role: name for role, name in found.items() if name}
    if is_grid:
        note(f"{table.name} is read as a grid, at each place's own cell; with --max-km, it is read as reports.")
        if not labels:
            return _from_grid(read_grid_table(table, unit))
    rows = _read_points(table, unit, labels, is_grid=is_grid)
    return _from_events_on_a_grid(table.name, rows) if is_grid else _from_reports(table.name, rows, settings.max_km)


def _is_grid(table: Table) -> bool:
    """Tell a grid from reports: it numbers its cells, or its points are evenly spaced."""
    if table.find("cell_id"):
        return True
    with muted():
        lat, lon = read_coordinates(table.head(_ROWS_JUDGED))
    points = pl.DataFrame({"lat": lat, "lon": lon}).drop_nans().unique(maintain_order=True)
    if points.height < _FEWEST_CELLS:
        return False
    vectors = unit_vectors(*points.to_numpy().T)
    km = nearest(vectors, vectors, 2)[0][:, 1]
    spacing = np.median(km)
    is_even = np.mean(np.abs(km / spacing - 1) <= _EVEN_WITHIN) >= _EVEN_SHARE
    rows, columns = (axis.n_unique() for axis in points)
    is_full = min(rows, columns) > 1 and points.height == rows * columns
    return bool(is_full or (is_even and spacing <= _WIDEST_CELL_KM))


def _cell_centres(grid: Grid, cells: Table | None) -> Centres:
    """Find the centres of a grid's numbered cells; those that never had hail come last."""
    if cells is None:
        raise DataError(f"{grid.name} has no lat and lon; give each cell_id's with --stations FILE.")
    if "cell_id" not in grid.places.columns:
        raise UsageError(f"--stations places the cells of a grid by cell_id, which {grid.name} lacks; drop it.")
    ids = cells.read({"id": (cells.require("cell_id"), Kind.TEXT)})["id"]
    lat, lon = read_coordinates(cells)
    known = pl.DataFrame({"key": code_key(ids), "lat": lat, "lon": lon}).unique(
        "key", keep="first", maintain_order=True
    )
    keys = code_key(grid.places["cell_id"]).to_frame("key")
    found = keys.join(known, on="key", how="left", maintain_order="left")
    if (lost := found.filter(pl.col("lat").fill_nan(None).is_null())).height:
        raise DataError(f"{cells.name} has no lat and lon for cell {quoted(lost['key'][0])} of {grid.name}; add them.")
    every = pl.concat([found, known.join(keys, on="key", how="anti")])
    return Centres(every["lat"].to_numpy(), every["lon"].to_numpy())


def _from_grid(grid: Grid, centres: Centres | None = None) -> SparseSource:
    is_whole = grid.lists_every_cell or centres is not None
    cells = centres or Centres(grid.places["lat"].to_numpy(), grid.places["lon"].to_numpy())
    rows = grid.hail.select(spot="place", value="size")
    rows = rows.with_columns(time=as_moments(grid.hail["stamp"])) if grid.is_dated else rows
    times = as_moments(grid.stamps["stamp"]) if grid.is_dated else times_of(rows)

    def reach(places: Places) -> Reach:
        spots = (grid.layout.locate if grid.layout else cells.nearest)(places.lat, places.lon)
        # A table of the cells with hail does not show where the radar's cover ends.
        is_covered = spots >= 0 if is_whole else np.isfinite(places.lat)
        return own_spot(spots, len(cells.lat), np.where(is_covered, 0, np.nan))

    return SparseSource(grid.name, HAIL, rows, reach, times, is_complete=grid.lists_dry_cells)


def _read_points(table: Table, unit: Unit | None, labels: dict[str, str], *, is_grid: bool) -> pl.DataFrame:
    """Read lat, lon, value, and whichever of time, event_id and member there are."""
    rows = read_reports(table, None, unit, needs_time=False)
    if labels:
        named = table.read({role: (name, Kind.TEXT) for role, name in labels.items()})
        for role in labels:
            table.refuse(named.filter(pl.col(role).is_null()), f"the {role} is blank; fill it in")
        rows = rows.join(named, on=ROW, maintain_order="left")
    if not rows["hail_cm"].count():
        raise DataError(f"{table.name} has no hail size above 0; name the column of sizes with --variable.")
    if not is_grid and (sizeless := rows.filter(pl.col("hail_cm").is_null())).height:
        warn(
            phrase(
                "{name}: no size is given in {reports}, which count as no hail; fill in those that saw some. The "
                "first is {place}.",
                name=table.name,
                reports=counted(sizeless.height, "sighting"),
                place=table.place(sizeless[ROW][0]),
            )
        )
    rows = rows.with_columns(time=as_moments(rows["stamp"])) if rows["stamp"].count() else rows
    return rows.rename({"hail_cm": "value"})


def _from_events_on_a_grid(name: str, rows: pl.DataFrame) -> SparseSource:
    points = rows.select("lat", "lon").unique(maintain_order=True).with_row_index("spot")
    cells = Centres(points["lat"].to_numpy(), points["lon"].to_numpy())

    def reach(places: Places) -> Reach:
        spots = cells.nearest(places.lat, places.lon)
        return own_spot(spots, points.height, np.where(np.isfinite(places.lat), 0, np.nan))

    return SparseSource(name, HAIL, rows.join(points, on=["lat", "lon"], maintain_order="left"), reach, times_of(rows))


def _from_reports(name: str, rows: pl.DataFrame, max_km: float | None) -> SparseSource:
    from scipy.spatial import KDTree

    km = max_km or _REPORT_RADIUS_KM
    note(
        f"{name} is read as reports: a place gets the largest stone within {km:g} km (--max-km), and 0 if there is "
        "none, though hail may have fallen unreported."
    )
    chord = 2 * np.sin(km / (2 * RADIUS_KM))

    def reach(places: Places) -> Reach:
        placed = np.flatnonzero(np.isfinite(places.lat))
        tree = KDTree(unit_vectors(places.lat[placed], places.lon[placed]))

        def values(reports: pl.DataFrame) -> Floats:
            found = np.where(np.isfinite(places.lat), 0, np.nan)
            for batch in reports.drop_nulls("value").iter_slices(_REPORTS_AT_ONCE):
                around = tree.query_ball_point(unit_vectors(batch["lat"].to_numpy(), batch["lon"].to_numpy()), chord)
                near = placed[np.concatenate(around).astype(int)]
                np.maximum.at(found, near, np.repeat(batch["value"].to_numpy(), list(map(len, around))))
            return found

        return values

    return SparseSource(name, HAIL, rows, reach, times_of(rows))
