"""When each reading of a station was taken."""

import re
from datetime import time

import polars as pl

from perilkit.book.times import read_times, utc_offsets
from perilkit.geo.columns import date_parts, whole_dates
from perilkit.messages import note
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, time_of_day
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_NAMED_BY_FORM = re.compile(r"(aaaa|yyyy)mm(jj|dd)hh(mn|mm|mi)?(ss)?|yyyymmdd")
_CLOCK = r"^\d{1,2}([:h][\d:]*\s*(Z|UTC|[+-][\d:]+)?)?$"
_LIKE_A_TIME = r"^((19|20)\d\d-?[01]\d-?[0-3]\d|\d\d/\d\d/\d{4})([T ]?[0-2]\d.*)?$"


def reading_times(table: Table, *, must_vary: bool = False) -> pl.Series | None:
    """Read each reading's time, from one column or from a day and an hour, in UTC if it states its zone.

    With `must_vary`, a column under an unknown name will do, if it holds times that differ within a station.
    """
    day = next(filter(None, map(table.find, ("date", "day", "jour", "aaaammjj"))), None)
    clock = next(filter(None, map(table.find, ("time", "hour", "heure", "aaaammjjhh"))), None)
    clock = clock or next((name for name in table.columns if _NAMED_BY_FORM.fullmatch(name_key(name))), None)
    if (parts := date_parts(table)) and day == parts["day"]:
        table = _with_whole_dates(table, parts, clock)
    if not (column := clock or day or (_unnamed_times(table) if must_vary else None)):
        return None
    text = table.read({"text": (column, Kind.TEXT)})["text"] if day and clock else None
    if day and text is not None and text.str.contains(_CLOCK).all():
        days = table.read({"day": (day, Kind.DATE)})["day"].cast(pl.Datetime("us"))
        written, offsets = days + time_of_day(" " + text.str.replace(r"^(\d+)h?$", "${1}:00")), utc_offsets(text)
    else:
        written, offsets = read_times(table, column).select("written", "offset")
    # A column of midnights holds days, to which some export has added a zone: they stay the days they are.
    if (written.dt.time() == time()).all() or not offsets.cast(pl.Int64).abs().sum():
        return written
    note(f"{table.name}, column {column}: times that state their zone are converted to UTC.")
    return written - offsets


def _with_whole_dates(table: Table, parts: dict[str, str], clock: str | None) -> Table:
    """Return the columns that date a reading, as a table in which the day has its year and its month."""
    wanted = {part: (name, Kind.TEXT) for part, name in parts.items()}
    rows = table.read(wanted | ({"clock": (clock, Kind.TEXT)} if clock else {}))
    if not rows["day"].str.contains(r"^\d\d?$").any() or (clock and not rows["clock"].str.contains(_CLOCK).all()):
        return table
    kept = [rows["clock"].alias(clock)] if clock else []
    return table.subset(pl.DataFrame([whole_dates(rows).alias(parts["day"]), *kept, rows[ROW]]))


def _unnamed_times(table: Table) -> str | None:
    """Return the one column whose first values look like times, and differ within a station."""
    sample = table.sample().select(pl.all().cast(pl.String, strict=False)).drop(ROW, strict=False)
    if not (station := table.find("station") or table.find("lat")) or station not in sample.columns:
        return None
    likely = [
        column.name
        for column in sample.drop(station)
        if column.str.contains(_LIKE_A_TIME).all()
        and pl.DataFrame([sample[station], column]).n_unique() > sample[station].n_unique()
    ]
    if len(likely) == 1:
        note(f"{table.name}: column {likely[0]} is taken as time.")
    return likely[0] if len(likely) == 1 else None
