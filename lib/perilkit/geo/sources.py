"""Telling what kind of weather a footprint is made from, and opening it."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import polars as pl

from perilkit.book.events import event_column
from perilkit.errors import UsageError
from perilkit.geo.from_grids import GridSource, open_grids
from perilkit.geo.from_hail import open_hail_rasters, open_hail_table
from perilkit.geo.from_lists import CodeList, is_list_by_code, open_list
from perilkit.geo.from_stations import StationSource
from perilkit.geo.grids.files import grid_format
from perilkit.geo.readings.station_tables import read_readings
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sparse_source import SparseSource
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table, open_table

Source = StationSource | GridSource | SparseSource


class Weather(NamedTuple):
    """A source, and what else its file says."""

    source: Source
    codes: CodeList | None = None  # of a list of places
    rates: pl.DataFrame | None = None  # of a catalogue's events


def open_source(
    source: Data | Sequence[str | Path], stations: Data | None, settings: FootprintSettings, opened: ExitStack
) -> Weather:
    """Open grids or a table, which paths show by their content."""
    is_hail = settings.measure == "hail"
    if isinstance(source, str | Path | Sequence):
        paths = [source] if isinstance(source, str | Path) else source
        if not paths:
            raise UsageError("the source is an empty list; give a table of readings, or the paths of grids.")
        if any(map(grid_format, paths)):
            if stations is not None:
                raise UsageError("--stations does not apply to a grid; drop it.")
            grids = [Path(each) for each in paths]
            return Weather(open_hail_rasters(grids, settings) if is_hail else open_grids(grids, settings, opened))
        source = open_table(paths)
    table = as_table(source, "the readings")
    sites = None if stations is None else as_table(stations, "the stations")
    if is_hail and settings.variable:
        given, table = table, table.with_roles({**table.options.columns, "hail_cm": table.require(settings.variable)})
        table.roles_used = given.roles_used
    if sites is None and is_list_by_code(table):
        return Weather(*open_list(table, settings), _rates(table))
    if is_hail:
        return Weather(open_hail_table(table, sites, settings), rates=_rates(table))
    return Weather(StationSource(read_readings(table, sites, settings), settings), rates=_rates(table))


def _rates(table: Table) -> pl.DataFrame | None:
    """Return event_id and rate, if the table is a catalogue that gives each of its events one rate."""
    event, columns = event_column(table), [name for name in table.columns if table.plays(name, "rate")]
    if not event or len(columns) != 1:
        return None
    wanted = {"event_id": (event, Kind.TEXT), "rate": (table.require("rate"), Kind.CARRIED)}
    rates = pl.concat(table.map_batches(wanted, lambda batch: batch.drop(ROW).unique())).drop_nulls().unique()
    return rates if rates.height and rates["event_id"].is_unique().all() else None
