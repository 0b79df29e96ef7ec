"""Hail seen from the ground: weather stations' flags, and what they and observers' reports say of each zone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.times import DAY
from perilkit.errors import DataError
from perilkit.geo.columns import chosen_column, column_named
from perilkit.geo.coordinates import check_coordinates
from perilkit.geo.hail.reports import keep_rows
from perilkit.geo.readings.meteo_france import DOUBTFUL
from perilkit.hail.columns import positions, require
from perilkit.hail.grids.cells import Cells
from perilkit.hail.grids.windows import Window, by_day, event_of
from perilkit.hail.portfolio.places import locate_points
from perilkit.messages import counted, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_HAZARD_BANDS = 5
_PAIRED_FROM_CM, _CREDIBLE_PAIRS = 2, 10


def read_stations(table: Table) -> pl.DataFrame:
    """Read the days on which a station flagged hail, from Météo-France's daily files or GSOD.

    The result has stamp, lat, lon and ROW.
    """
    flags = column_named(table, "frshtt")
    if not (flag := flags or column_named(table, "grele", "hail", "hail flag")):
        raise DataError(f"{table.name} has no hail flag; give a file with a column GRELE, FRSHTT or hail.")
    day = (
        chosen_column(table, "date")
        or column_named(table, "aaaammjj", "yearmoda", "date")
        or require(table, "time", "day")
    )
    wanted = {role: (table.require(role), Kind.NUMBER) for role in ("lat", "lon")}
    wanted |= {"quality": (quality, Kind.NUMBER)} if (quality := column_named(table, "qgrele")) else {}
    frame = table.read(wanted | {"day": (day, Kind.DATE), "flag": (flag, Kind.TEXT)})
    check_coordinates(table, frame)
    # Fog, rain, snow, hail, thunder, tornado: a spreadsheet drops the leading zeros.
    value = pl.col("flag").str.replace(r"[.,]0+$", "").str.to_lowercase()
    value = value.str.zfill(6).str.slice(3, 1) if flags else value
    yes, no = ["1", "true", "vrai", "yes", "oui"], ["0", "false", "faux", "no", "non"]
    table.refuse(frame.filter(~value.is_in(yes + no)), "the hail flag {} is neither 0 nor 1; correct it", "flag")
    if blank := frame["flag"].null_count():
        text = phrase(
            "{name}: {flag} is blank in {blank:,} of {rows}, which count as no hail.",
            name=table.name,
            flag=flag,
            blank=blank,
            rows=counted(frame.height, "row"),
        )
        (warn if blank == frame.height else note)(text)
    if quality and (doubted := frame.filter(value.is_in(yes), quality=DOUBTFUL)).height:
        warn(
            phrase(
                "{name} marks {flags} as doubtful ({quality} is {doubtful}), kept all the same; the first is {place}.",
                name=table.name,
                flags=counted(doubted.height, "hail flag"),
                quality=quality,
                doubtful=DOUBTFUL,
                place=table.place(doubted[ROW][0]),
            )
        )
    is_placed = pl.all_horizontal(pl.col("day", "lat", "lon").is_not_null())
    frame = keep_rows(table, frame.filter(value.is_in(yes)), is_placed, "with no date or position")
    return frame.select(pl.col("day").dt.epoch("s").alias("stamp"), "lat", "lon", ROW)


def placed(
    name: str, seen: pl.DataFrame, cells: Cells, windows: Sequence[Window], communes: "Zones | None" = None
) -> pl.DataFrame:
    """Add each sighting's event, zone, cell and place: the commune, or else the cell.

    What has only a date meets its event by day.
    """
    if not (cells.centres or cells.outlines):
        raise DataError(
            f"the cells have no lat and lon by which to place {name}; add them to --cells, or give --zones."
        )
    zone, cell = locate_points(seen, cells)
    place = cell.cast(pl.String).fill_null(seen["lat"].cast(pl.String) + " " + seen["lon"].cast(pl.String))
    if communes:
        place = communes.locate(seen["lat"].to_numpy(), seen["lon"].to_numpy())
    elif "commune" in seen.columns or "commune" in cells.frame.columns:
        place = seen["commune"] if "commune" in seen.columns else cells.frame["commune"].gather(cell)
    if outside := zone.null_count():
        (warn if outside == seen.height else note)(
            phrase(
                "{name}: {outside:,} of {total:,} sightings lie in no zone.",
                name=name,
                outside=outside,
                total=seen.height,
            )
        )
    stamps = seen["stamp"].to_numpy()
    event = event_of(stamps, windows if (stamps % DAY).any() else by_day(windows), zone)
    return seen.with_columns(event=pl.Series(event).replace(-1, None), zone=zone, cell=cell, place=place)


def hazard_band(reports: pl.DataFrame, zones: pl.Series, before: int) -> pl.Series:
    """Return each zone's fifth, from 1 to 5, by its hail days before the event. Equals share the lowest."""
    days = reports.filter(pl.col("stamp") < before).select("zone", pl.col("stamp") // DAY).drop_nulls().unique()
    counts = pl.Series(np.bincount(positions(days["zone"], zones).to_numpy(), minlength=len(zones)))
    return (counts.rank("min").cast(pl.Int64) - 1) * _HAZARD_BANDS // len(zones) + 1


def size_ratio(reports: pl.DataFrame, peak: Floats) -> float:
    """Measure how the radar erred on the day, from the n cells that have both a report and the grid's `peak`.

    ratio = exp(Σ ln(ground / grid) / (n + _CREDIBLE_PAIRS)),   each log being kept within ±1
    """
    seen = reports.drop_nulls(["cell", "hail_cm"]).group_by("cell").agg(pl.col("hail_cm").max()).sort("cell")
    ground, grid = seen["hail_cm"].to_numpy(), peak[seen["cell"].to_numpy()]
    is_paired = ground * grid >= _PAIRED_FROM_CM**2  # a cut on either alone would bias the ratio
    logs = np.log(ground[is_paired] / grid[is_paired]).clip(-1, 1)
    return float(np.exp(logs.sum() / (len(logs) + _CREDIBLE_PAIRS)))
