"""What is peculiar to Météo-France's files: several columns of gusts, codes of quality, and SYNOP's short periods."""

import numpy as np
import polars as pl

from perilkit.geo.columns import column_named
from perilkit.messages import counted, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

DOUBTFUL = 2  # of the quality codes, which stand in a column named Q and the measure's name
_SYNOP_GUSTS = ("rafper", "raf10")  # over the minutes that `per` gives, and over the last ten
_GUST_MINUTES, _SYNOP_MINUTES = 10, 180


def read_values(table: Table, column: str, *, is_alone: bool) -> pl.DataFrame:
    """Read `column` as value, and whether each is_doubtful.

    Unless that column `is_alone` asked for, a SYNOP gust is the higher of its two columns, and the gust over three
    seconds stands in for a blank FXI.
    """
    synop = list(filter(None, map(table.find, _SYNOP_GUSTS)))
    if synop or table.find("numer_sta"):
        numbers = _synop_numbers(table, synop if column in synop and not is_alone else [column])
        return numbers.select(value=pl.max_horizontal(pl.exclude(ROW)), is_doubtful=False)
    values = _with_quality(table, column)
    if name_key(column) == "fxi" and not is_alone and (other := table.find("fxi3s")):
        others = _with_quality(table, other)
        is_filled = values["value"].is_null() & others["value"].is_not_null()
        if is_filled.any():
            note(f"{table.name}: {other} stands in for {column} in {counted(int(is_filled.sum()), 'reading')}.")
        return pl.DataFrame([others[name].zip_with(is_filled, values[name]) for name in values.columns])
    return values


def _with_quality(table: Table, column: str) -> pl.DataFrame:
    quality = column_named(table, f"q{column}")
    rows = table.read({"value": (column, Kind.NUMBER)} | ({"quality": (quality, Kind.TEXT)} if quality else {}))
    is_doubtful = pl.col("quality").str.contains(rf"^{DOUBTFUL}([.,]0+)?$").fill_null(False) if quality else False
    return rows.select("value", is_doubtful=is_doubtful)


def _synop_numbers(table: Table, columns: list[str]) -> pl.DataFrame:
    texts = table.read({name: (name, Kind.TEXT) for name in columns})
    cleaned = table.subset(texts.select(pl.col(columns).replace("mq", None), ROW))
    return cleaned.read({name: (name, Kind.NUMBER) for name in columns})


def warn_of_short_gusts(table: Table, column: str, readings: pl.DataFrame) -> None:
    """Warn if SYNOP's gusts cover only part of the time between reports. `readings` has value, and perhaps time."""
    if name_key(column) not in _SYNOP_GUSTS or not readings["value"].count():
        return
    minutes, between = float(_GUST_MINUTES), float(_SYNOP_MINUTES)
    if name_key(column) == "rafper" and (period := table.find("per")):
        stated = _synop_numbers(table, [period])[period].filter(readings["value"].is_not_null()).abs()
        minutes = float(np.median(stated.drop_nulls())) if stated.count() else minutes
    if "time" in readings.columns:
        steps = readings["time"].drop_nulls().unique().sort().diff().drop_nulls().dt.total_minutes()
        between = float(np.median(steps)) if len(steps) else between
    if minutes < between:
        warn(
            phrase(
                "{name}: each SYNOP gust covers only {minutes:g} minutes in {between:g}, so the storm's peak is "
                "probably missed; use FXI from Météo-France's hourly or daily files.",
                name=table.name,
                minutes=minutes,
                between=between,
            )
        )
