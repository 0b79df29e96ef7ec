"""How often each storm of a catalogue comes: its rate, in occurrences a year."""

from collections.abc import Sequence

import polars as pl

from perilkit.book.event_weights import rate_column, rate_columns, read_event_rates, warn_of_weights
from perilkit.book.events import event_column
from perilkit.errors import DataError
from perilkit.messages import counted, in_all, listed, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

_HIGHEST_USUAL_RATE = 1


def has_rates(footprints: Table, events: Table | None) -> bool:
    """Tell whether the tables look like a catalogue with rates, whatever else may be wrong with their columns."""
    return event_column(footprints) is not None and any(rate_columns(each) for each in (events, footprints) if each)


def read_storm_rates(
    storms: Sequence[str], footprints: Table, events: Table | None, *, are_all: bool = True
) -> pl.DataFrame:
    """Return event_id and rate for each of the `storms`, from the list of events or else from their footprints.

    Unless the user has picked some storms, they `are_all`, and a listed event that is not among them draws a warning.
    """
    if not all(storms):
        raise DataError(f"{footprints.name} has no event_id, which an event loss table needs; give footprint --event.")
    tables = [each for each in (events, footprints) if each]
    if not (table := next((each for each in tables if rate_columns(each)), None)):
        hint = ""
        if any(each.find("return_period") for each in tables):
            hint = " A return period is not a rate, since it also counts all the worse storms."
        raise DataError(
            f"{' and '.join(each.name for each in tables)}: no column rate; give --events a file with event_id and "
            f"rate, which is 1/N for each storm of a catalogue that stands for N years.{hint}"
        )
    column = rate_column(table)
    rows = read_event_rates(table, event_column(table) or table.require("event_id"), column)
    warn_of_weights(table, column, table.find("bin_probability") if table is footprints else None)
    is_wanted = pl.col("event_id").is_in(list(storms)).fill_null(False)
    others, rows = rows.filter(~is_wanted, pl.col("rate") > 0), rows.filter(is_wanted)
    table.refuse(rows.filter(pl.col("rate").fill_null(-1) < 0), f"{column} is {{}}; give 0 or more a year", "rate")
    again = rows.filter(~pl.col("event_id").is_first_distinct())
    table.refuse(again, f"event {{}} has another {column} on an earlier row; give it one rate", "event_id")
    rates = pl.DataFrame({"event_id": storms}).join(rows.drop(ROW), "event_id", "left", maintain_order="left")
    if (unrated := rates.filter(pl.col("rate").is_null())["event_id"]).len():
        raise DataError(
            f"{table.name} has no rate for {counted(unrated.len(), 'storm')} ({listed(unrated, 5)}); add it."
        )
    if (frequent := rows.filter(pl.col("rate") > _HIGHEST_USUAL_RATE)).height:
        warn(
            phrase(
                "{place}: this storm comes {rate:g} times a year{in_all}; check that {column} is neither a percentage "
                "nor a return period.",
                place=table.place(frequent[ROW][0]),
                rate=frequent["rate"][0],
                in_all=in_all(frequent.height),
                column=column,
            )
        )
    if are_all and others.height:
        warn(
            phrase(
                "{footprints} lacks {events} of {file} ({names}), which the event loss table leaves out; add any "
                "that causes a loss.",
                footprints=footprints.name,
                events=counted(others.height, "event"),
                file=table.name,
                names=listed(others["event_id"], 5),
            )
        )
    return rates
