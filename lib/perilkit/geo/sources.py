"""Telling what kind of weather a footprint is made from, and opening it."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from perilkit.errors import UsageError
from perilkit.geo.from_grids import GridSource, open_grids
from perilkit.geo.from_hail import open_hail_rasters, open_hail_table
from perilkit.geo.from_lists import CodeList, is_list_by_code, open_list
from perilkit.geo.from_stations import StationSource
from perilkit.geo.grids.files import grid_format
from perilkit.geo.readings.station_tables import read_readings
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sparse_source import SparseSource
from perilkit.tables.reader import Data, as_table, open_table

Source = StationSource | GridSource | SparseSource


def open_source(
    source: Data | Sequence[str | Path], stations: Data | None, settings: FootprintSettings, opened: ExitStack
) -> tuple[Source, CodeList | None]:
    """Open grids or a table, which paths show by their content. A list of places comes with its codes."""
    is_hail = settings.measure == "hail"
    if isinstance(source, str | Path | Sequence):
        paths = [source] if isinstance(source, str | Path) else source
        if not paths:
            raise UsageError("the source is an empty list; give a table of readings, or the paths of grids.")
        if any(map(grid_format, paths)):
            if stations is not None:
                raise UsageError("--stations does not apply to a grid; drop it.")
            grids = [Path(each) for each in paths]
            return open_hail_rasters(grids, settings) if is_hail else open_grids(grids, settings, opened), None
        source = open_table(paths)
    table = as_table(source, "the readings")
    sites = None if stations is None else as_table(stations, "the stations")
    if is_hail and settings.variable:
        given, table = table, table.with_roles({**table.options.columns, "hail_cm": table.require(settings.variable)})
        table.roles_used = given.roles_used
    if sites is None and is_list_by_code(table):
        return open_list(table, settings)
    if is_hail:
        return open_hail_table(table, sites, settings), None
    return StationSource(read_readings(table, sites, settings), settings), None
