"""Giving each row its value in each of its periods, and naming the rows left empty."""

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.events import event_column
from perilkit.errors import DataError
from perilkit.geo.periods import Work
from perilkit.geo.places import Places
from perilkit.geo.postcodes import Postcodes
from perilkit.geo.sources import Source
from perilkit.messages import counted, joined, listed, phrase, progress, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, as_text
from perilkit.tables.grouping import renumber
from perilkit.tables.reader import Table


def locate(weather: Source, work: Work, places: Places, place_of_row: Array) -> pl.DataFrame:
    """Find the value of each row in each of its windows, for each member of an ensemble."""
    parts, last_rows = [], None
    with progress("Making the footprint") as advance:
        for done, (window, rows) in enumerate(work, 1):
            if rows is not last_rows:  # the events of a catalogue all have the same rows
                used, position = renumber(place_of_row[rows])
                chosen, last_rows = places.take(used), rows
                points = pl.DataFrame(
                    {"row": rows, "lat": chosen.lat[position], "lon": chosen.lon[position]}, nan_to_null=True
                )
            for member in weather.members:
                values = weather.values(window, member, chosen) if window and len(used) else np.full(len(used), np.nan)
                keys = {"window": window.key if window else None, "member": member}
                part = points.with_columns(pl.Series("value", values[position], nan_to_null=True))
                parts.append(part.with_columns(pl.lit(text, pl.String).alias(name) for name, text in keys.items()))
            advance(done / len(work))
    return pl.concat(parts)


def warn_of_empty(
    table: Table,
    rows: pl.DataFrame,
    located: pl.DataFrame,
    weather: Source,
    is_unplaced: pl.Series,
    *,
    is_keyed: bool,
    lookup: Postcodes | None,
) -> None:
    """Name the rows left empty, by cause, and stop if all are."""
    is_empty = located["value"].is_null()
    is_undated = located["window"].is_null() & is_keyed & ~is_unplaced
    causes = [
        (is_empty & ~is_unplaced & ~is_undated, weather.why_empty()),
        (is_unplaced, f"their codes are not in {lookup.name}" if lookup else phrase("they have no coordinates")),
        (is_undated, phrase("their event or day is blank, or not among those given")),
    ]
    if is_empty.all():
        why = next(why for chosen, why in causes if chosen.any())
        raise DataError(f"no place of {table.name} gets any {weather.measure.name}: {why}.")
    if not is_empty.any():
        return
    label = next(name for name in table.columns if name in rows.columns and name != event_column(table))
    for chosen, why in causes:
        if chosen.any() and not (lookup and chosen is is_unplaced):  # unknown codes have their own warning
            is_named = (
                label not in (table.find("lat"), table.find("lon")) and not rows[label].filter(chosen).has_nulls()
            )
            empty = rows.select(label, ROW).filter(chosen)
            names = as_text(empty[label]) if is_named else empty.select(table.places(pl.col(ROW))["row"]).to_series()
            which = joined(" ", [label if is_named else phrase("row"), listed(names.unique(maintain_order=True), 5)])
            whole = located.group_by("window", maintain_order=True).agg(pl.col("value").count()).filter(value=0)
            lost = whole["window"].drop_nulls().to_list() if chosen is causes[0][0] else []
            tail = phrase(" Nothing at all for {periods}.", periods=listed(lost, 5)) if lost else ""
            warn(
                phrase(
                    "{empty:,} of {rows} left empty ({which}): {why}.{tail}",
                    empty=chosen.sum(),
                    rows=counted(rows.height, "row"),
                    which=which,
                    why=why,
                    tail=tail,
                )
            )


def with_values(table: Table, located: pl.DataFrame, labels: dict[str, pl.Series], column: str) -> pl.DataFrame:
    """Return the `labels`, the places' own columns and the values, for each row of `located`."""
    frame = table.read({name: (name, Kind.CARRIED) for name in table.columns})[located["row"]]
    if column in frame.columns:
        warn(phrase("{name} already has a column {column}, which is replaced.", name=table.name, column=column))
    rows = pl.DataFrame([*(each.alias(name) for name, each in labels.items()), *frame.drop(*labels, strict=False)])
    return rows.drop(column, strict=False).with_columns(located["value"].alias(column))
