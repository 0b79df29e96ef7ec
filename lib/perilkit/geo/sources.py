"""Telling what kind of weather a footprint is made from, and opening it."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import polars as pl

from perilkit.book.event_weights import (
    rate_column,
    rate_columns,
    read_event_rates,
    read_member_weights,
    warn_of_weights,
)
from perilkit.book.events import event_column
from perilkit.book.places import code_columns
from perilkit.errors import DataError, UsageError
from perilkit.geo.from_grids import GridSource, open_grids
from perilkit.geo.from_hail import open_hail_rasters, open_hail_table
from perilkit.geo.from_lists import CodeList, is_list_by_code, open_list
from perilkit.geo.from_stations import StationSource
from perilkit.geo.grids.files import grid_format
from perilkit.geo.readings.station_tables import read_readings
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sparse_source import SparseSource
from perilkit.messages import note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table, open_table
from perilkit.tables.roles import name_words

Source = StationSource | GridSource | SparseSource
_ALTERNATIVES = {"quantile", "percentile", "centile", "scenario", "statistic", "statistique", "retour", "return"}
_READING_KEYS = ("station", "lat", "lon", "cell_id", "time", "date", "member")


class Weather(NamedTuple):
    """A source, and what else its file says."""

    source: Source
    codes: CodeList | None = None  # of a list of places
    rates: pl.DataFrame | None = None  # of a catalogue's events
    weights: pl.DataFrame | None = None  # of a forecast's members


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
    codes = None
    weather: Source
    if sites is None and is_list_by_code(table):
        weather, codes = open_list(table, settings)
    elif is_hail:
        weather = open_hail_table(table, sites, settings)
    else:
        weather = StationSource(read_readings(table, sites, settings), settings)
    _warn_of_alternatives(table)
    found = read_member_weights(table)
    return Weather(weather, codes, _rates(table), found[1] if found else None)


def _warn_of_alternatives(table: Table) -> None:
    """Warn of a column, such as a quantile, that gives one place several values at one time."""
    if not (columns := [name for name in table.columns if _ALTERNATIVES.intersection(name_words(name))]):
        return
    keys = {name for name in table.columns if any(table.plays(name, role) for role in _READING_KEYS)}
    keys |= {*code_columns(table).values(), *filter(None, [event_column(table)])}
    for column in (name for name in columns if name not in keys):
        rows = table.read({name: (name, Kind.RAW_TEXT) for name in (*keys, column)}).drop(ROW)
        if rows.n_unique() > (rows.drop(column).n_unique() if keys else 1):
            warn(
                phrase(
                    "{name} gives a place several values of {column}, and only its highest reading counts; keep one "
                    'of them, or keep them apart with --col "member={column}".',
                    name=table.name,
                    column=column,
                )
            )


def _rates(table: Table) -> pl.DataFrame | None:
    """Return event_id and rate, if the table is a catalogue that gives each of its events one rate."""
    if not (event := event_column(table)) or len(rate_columns(table)) != 1:
        return None
    column = rate_column(table)
    try:
        rates = read_event_rates(table, event, column).drop(ROW).drop_nulls()
    except DataError as error:  # the footprint itself needs no rate
        note(f"The rates are left out: {error}")
        return None
    if not (rates.height and rates["event_id"].is_unique().all()):
        return None
    warn_of_weights(table, column)
    return rates
