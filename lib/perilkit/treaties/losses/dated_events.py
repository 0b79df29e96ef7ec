"""Deciding which rows of a dated table are one event.

A label may name one event, as Lothar does, or only its kind, as Hail does.
"""

import polars as pl

from perilkit.messages import counted, in_all, note, phrase, quoted, warn
from perilkit.tables.roles import warn_of_lookalikes
from perilkit.treaties.losses.columns import DATE, EVENT_KEY, is_identifier
from perilkit.treaties.losses.layouts import Layout, LossRequest

_SAME_EVENT_DAYS = 3  # rows no further apart are one spell of weather
OTHER_EVENT_DAYS = 30  # rows further apart cannot be one event
_LONGEST_EVENT_DAYS = 21  # the 504 hours of the longest usual clause
_DAYS_LASTED = (pl.col(DATE).max() - pl.col(DATE).min()).dt.total_days()
_DAYS_SINCE_PREVIOUS = pl.col(DATE).diff().dt.total_days()


def with_event_keys(layout: Layout, rows: pl.DataFrame, request: LossRequest) -> pl.DataFrame:
    """Sort the rows by date, and add EVENT_KEY, which is equal for the rows of one event.

    Unless the table has years of its own, an event that runs over New Year is moved into the year it began. No row
    after the request's `as_of` decides what the labels mean.
    """
    table, column, as_of = layout.table, layout.wanted["event"][0], request.as_of
    has_years = "year" in layout.wanted
    rows = rows.sort(DATE, nulls_last=True, maintain_order=True).with_row_index(EVENT_KEY)
    known = rows.drop_nulls("event").filter(pl.col(DATE) <= as_of if as_of else True)
    groups = [pl.col("year"), pl.col("event")]
    if (kind := _label_of_a_kind(known, column)) is None:
        warn_of_lookalikes(column, known["event"].cast(pl.String).unique())
        if not has_years:
            rows = _in_first_year(table.name, _with_spells_by_year(rows), request)
    else:
        cause = f"{table.name}: {column} names kinds of event, since {quoted(kind)} comes back within a year"
        if not layout.has_lines_or_risks and not {"event", "event_id"} & set(table.options.columns):
            note(f"{cause}, so each row is an event; --col event={column} adds up those of one kind and spell.")
            return rows
        note(f"{cause}; its rows are one event until {_SAME_EVENT_DAYS} days pass without one.")
        groups = [pl.col("event"), pl.col("__spell__")]
        rows = rows.with_columns(
            __spell__=(_DAYS_SINCE_PREVIOUS > _SAME_EVENT_DAYS).fill_null(True).cum_sum().over("event")
        )
        if not has_years:
            rows = _in_first_year(table.name, rows, request)
    first = pl.col(EVENT_KEY).min().over(groups)
    keys = pl.when(pl.col("event").is_null()).then(EVENT_KEY).otherwise(first).alias(EVENT_KEY)
    return rows.with_columns(keys).drop("__spell__", strict=False)


def _label_of_a_kind(rows: pl.DataFrame, column: str) -> str | None:
    """Find a label that comes back too long after itself to be one event's name.

    Numbers, and a column of identifiers, are always taken to name single events.
    """
    if is_identifier(column) or not rows["event"].cast(pl.String).str.contains(r"\D").any():
        return None
    returning = rows.filter(_DAYS_SINCE_PREVIOUS.over("year", "event") > OTHER_EVENT_DAYS)["event"]
    return str(returning[0]) if len(returning) else None


def _with_spells_by_year(rows: pl.DataFrame) -> pl.DataFrame:
    """Number the spells of each label, which a later year may use again: only rows that follow on closely are one."""
    starts_spell = ((pl.col("year").diff() > 0) & (_DAYS_SINCE_PREVIOUS > _SAME_EVENT_DAYS)).fill_null(True)
    return rows.with_columns(__spell__=starts_spell.cum_sum().over("event"))


def _in_first_year(name: str, rows: pl.DataFrame, request: LossRequest) -> pl.DataFrame:
    """Count a spell that runs over New Year in the year it began, unless an hours clause is to cut it up."""
    spell, stays = ("event", "__spell__"), pl.col("event").is_null()
    if request.has_hours_clause:
        stays |= _DAYS_LASTED.over(spell) > _LONGEST_EVENT_DAYS
    years = rows.select(pl.when(stays).then("year").otherwise(pl.col("year").min().over(spell))).to_series()
    if moved := int((years != rows["year"]).sum()):
        note(f"{name}: an event that runs over New Year counts in the year it began ({counted(moved, 'row')}).")
    return rows.with_columns(year=years)


def warn_of_long_events(name: str, rows: pl.DataFrame) -> None:
    """Warn if rows that are weeks apart have been taken as one event."""
    events = rows.group_by("year", EVENT_KEY).agg(pl.col("event").first(), days=_DAYS_LASTED)
    if (long := events.filter(pl.col("days") > _LONGEST_EVENT_DAYS).sort("days", EVENT_KEY)).height:
        warn(
            phrase(
                "{name}: {event} is taken as one event, though it lasts {days:,} days{in_all}; "
                "label each event apart, or give reinsure an hours clause (--hours).",
                name=name,
                event=quoted(long["event"][-1]),
                days=long["days"][-1],
                in_all=in_all(long.height, "such event"),
            )
        )
