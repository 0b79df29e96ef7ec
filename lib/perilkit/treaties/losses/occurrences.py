"""Deciding which rows are one occurrence: those that share a year, a day, a peril and an event.

A table seldom has all four. Where it has only a year and an event, the fast path of `as_block` is enough.
"""

import itertools
import math

import numpy as np
import polars as pl

from perilkit.messages import counted, joined, listed, note, phrase, warn
from perilkit.tables.roles import role_key
from perilkit.treaties.losses.blocks import are_ranks, as_whole_numbers
from perilkit.treaties.losses.columns import (
    CALENDAR_YEARS,
    CATALOGUE,
    DATE,
    EVENT_KEY,
    MICROSECONDS_A_MINUTE,
    MINUTE,
    MINUTES_A_DAY,
    MINUTES_AN_HOUR,
    is_identifier,
    value_column,
)
from perilkit.treaties.losses.dated_events import OTHER_EVENT_DAYS, warn_of_long_events, with_event_keys
from perilkit.treaties.losses.layouts import CLOCK, DAY, MONTH, TIME_OF_DATE, Layout, LossRequest
from perilkit.treaties.losses.views import file_labels

_HAS_LOSS = pl.col(value_column(0)) > 0
_DAYS_BEFORE_MONTH = dict(enumerate([0, 31, 60, 91, 121, 152, 182, 213, 244, 274, 305, 335], 1))  # in a leap year
_CLOCK_TEXT = r"(?i)^(\d{1,2})(?:\s*[:h]\s*(\d\d)?(?::[\d.]+)?)?\s*([ap]m)?$"
_ELTR_COLUMNS = ["Year", "Loss", "Event"]
# Perils that only come with another, as part of its event. The codes are those of Open Exposure Data.
_SECONDARY_PERILS = r"(?i)surge|submersion|tsunami|following|sprinkler|liquefaction|^(wss|qff|qts|qsl|qlf)$"
_FEWEST_TO_JUDGE = 100  # events or years, for a pattern among them not to be chance
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.05, 5
_LEAST_SHARE_OF_YEARS = 0.8


class UnreadableTimeError(Exception):
    """A column that seemed to hold days or hours does not. The arguments are its working name and a value."""


def with_minutes(rows: pl.DataFrame) -> pl.DataFrame:
    """Replace a batch's columns of months, days and hours by MINUTE."""
    parts = {}
    for alias in (MONTH, DAY, CLOCK):
        if alias in rows.columns:
            parts[alias] = _minutes_of(rows, alias)
            if (unread := rows[alias].filter(parts[alias].is_null()).drop_nulls()).len():
                raise UnreadableTimeError(alias, unread[0])
    if CLOCK in parts:
        parts[CLOCK] = parts[CLOCK].fill_null(0)
    elif TIME_OF_DATE in rows.columns:
        parts[CLOCK] = rows[TIME_OF_DATE] // MICROSECONDS_A_MINUTE
    if not parts:
        return rows
    minutes = pl.sum_horizontal(*parts.values(), ignore_nulls=False).cast(pl.Int64)
    return rows.with_columns(minutes.alias(MINUTE)).drop(MONTH, DAY, CLOCK, TIME_OF_DATE, strict=False)


def _minutes_of(rows: pl.DataFrame, alias: str) -> pl.Series:
    """Return the minutes that a month, a day or a time of day adds, and null for what is none."""
    if alias == CLOCK:
        hour, minute, half = rows[CLOCK].str.extract_groups(_CLOCK_TEXT).struct.unnest()
        hours, is_afternoon = hour.cast(pl.Int64), (half.str.to_lowercase() == "pm").cast(pl.Int64)
        hours = (hours % 12 + 12 * is_afternoon).fill_null(hours)
        return (hours * MINUTES_AN_HOUR + minute.cast(pl.Int64).fill_null(0)).alias(alias)
    number = pl.col(alias).cast(pl.Float64, strict=False)
    if alias == MONTH:
        year = pl.col("year")
        lacks_leap_day = (number > 2) & year.is_between(CALENDAR_YEARS[0], CALENDAR_YEARS[-1]) & (year % 4 != 0)
        number = number.cast(pl.Int64, strict=False).replace_strict(_DAYS_BEFORE_MONTH, default=None) - lacks_leap_day
    return rows.select((number * MINUTES_A_DAY).round().cast(pl.Int64, strict=False)).to_series()


def perils_share_events(rows: pl.DataFrame) -> bool:
    """Tell whether two perils or catalogues use one label in one year."""
    perils = [name for name in ("peril", CATALOGUE) if name in rows.columns and rows[name].n_unique() > 1]
    if not perils or "event" not in rows.columns:
        return False
    events = rows.filter(_HAS_LOSS).select("year", "event", *perils).drop_nulls("event")
    return events.n_unique() > events.n_unique(["year", "event"])


def lists_draws(layout: Layout, rows: pl.DataFrame) -> bool:
    """Tell whether each row is a draw from a catalogue, so that an event which comes twice in a year occurs twice.

    So it is in eltr's tables. In others, nothing else may tell the rows apart, most events must have one row, and their
    identifiers must recur over the years.
    """
    if "event" not in rows.columns or {DATE, MINUTE} & set(rows.columns) or layout.parts:
        return False
    if [name for name in layout.table.columns if name in _ELTR_COLUMNS] == _ELTR_COLUMNS and not layout.unknown:
        return as_whole_numbers(rows.filter(_HAS_LOSS)["event"]) is not None
    if layout.unknown or len(layout.table.sources) > 1 or not is_identifier(layout.wanted["event"][0]):
        return False
    if any(rows[name].n_unique() > 1 for name in ("peril", CATALOGUE) if name in rows.columns):
        return False
    rows = rows.filter(_HAS_LOSS).select("year", "event").drop_nulls()
    occurrences = rows.n_unique()
    if not rows["event"].n_unique() < occurrences < rows.height < 2 * occurrences:
        return False
    numbers = as_whole_numbers(rows["event"])
    return numbers is not None and not are_ranks(rows.select("year"), numbers)


def with_repeats_labelled(event: str, repeat: pl.Expr) -> pl.Expr:
    """Label an event's later occurrences in a year 7#2, 7#3, so that the next command keeps them apart too."""
    return pl.when(repeat > 1).then(pl.format("{}#{}", event, repeat)).otherwise(pl.col(event).cast(pl.String))


def as_separate_draws(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Make each row an occurrence of its own."""
    repeat = pl.when(_HAS_LOSS).then(_HAS_LOSS.cum_sum().over("year", "event"))
    if not (repeats := rows.filter(repeat > 1).height):
        return rows
    warn(
        phrase(
            "{name}: an event that comes again in its year is taken to occur again ({rows}); "
            "if such rows are parts of one loss, add a column line.",
            name=name,
            rows=counted(repeats, "row"),
        )
    )
    return rows.with_columns(event=with_repeats_labelled("event", repeat))


def with_occurrence_keys(layout: Layout, rows: pl.DataFrame, request: LossRequest) -> pl.DataFrame:
    """Add EVENT_KEY to a whole table with events, where its days, perils or files divide the rows of one label."""
    if is_dated := DATE in rows.columns:
        rows = with_event_keys(layout, rows, request)
    numbers = as_whole_numbers(rows.filter(_HAS_LOSS)["event"])
    # A name, and a number that claims refer to, belong to one real event whatever its days and perils.
    is_modelled = numbers is not None and not layout.has_risks
    keys = ["year", EVENT_KEY if is_dated else "event"]
    if is_modelled and perils_share_events(rows):
        keys += _perils_kept_apart(layout, rows)
    if (gap := _gap_between_occurrences(layout, rows, is_modelled)) is not None:
        time = pl.col(DATE).cast(pl.Int64) if is_dated else pl.col(MINUTE) // MINUTES_A_DAY
        again = (time.diff() > gap).fill_null(False).cum_sum().over(keys, order_by=time)
        rows, keys = rows.with_columns(__again__=again), [*keys, "__again__"]
        if repeats := rows.filter(pl.col("event").is_not_null() & (pl.col("__again__") > 0)).n_unique(keys):
            times = counted(repeats, "time")
            note(f"{layout.table.name}: an event that comes back on a later day occurs again ({times}).")
    elif len(keys) == 2 and not is_dated and MINUTE not in rows.columns:
        return rows
    elif not is_dated and not is_identifier(layout.wanted["event"][0]):
        # Without days, the perils take turns: each one's first event, then each one's second.
        rows = rows.sort("year", pl.col("event").cast(pl.Float64, strict=False), nulls_last=True, maintain_order=True)
    position = pl.col("__position__")
    key = pl.when(pl.col("event").is_null()).then(position).otherwise(position.min().over(keys))
    rows = rows.with_row_index("__position__").with_columns(key.alias(EVENT_KEY))
    if is_dated and not request.has_hours_clause:
        warn_of_long_events(layout.table.name, rows.filter(pl.col(DATE) <= request.as_of if request.as_of else True))
    return rows.drop("__position__", "__again__", strict=False)


def _gap_between_occurrences(layout: Layout, rows: pl.DataFrame, is_modelled: bool) -> int | None:
    """Return the most days between two rows of one occurrence, or None if its label alone decides."""
    if dates := layout.name_of(DATE):
        if not is_modelled or "year" not in layout.wanted:
            return None
        return 0 if role_key(dates) == "eventdate" else OTHER_EVENT_DAYS
    if MINUTE not in rows.columns:
        return None
    if DAY not in layout.wanted:
        return 2 * OTHER_EVENT_DAYS if is_modelled else None  # an event may run into the next month
    return 0 if is_modelled else OTHER_EVENT_DAYS


def _perils_kept_apart(layout: Layout, rows: pl.DataFrame) -> list[str]:
    """Return the columns of perils that divide an event's rows, and say so."""
    name, event = layout.table.name, layout.wanted["event"][0]
    if "peril" in rows.columns and "peril" not in layout.wanted:  # the files' names, which have been spoken of
        return ["peril"]
    # One model's event may well have several perils.
    alias = CATALOGUE if CATALOGUE in rows.columns else "peril"
    column, is_one_file = layout.wanted[alias][0], rows.select(layout.table.file_number().n_unique()).item() == 1
    if is_one_file and rows[alias].unique().str.contains(_SECONDARY_PERILS).any():
        warn(
            phrase(
                "{name}: perils that share an {event} are added up, as one comes with another; "
                "number them apart if not.",
                name=name,
                event=event,
            )
        )
        return []
    if rows.n_unique(["year", "event", alias]) > rows.n_unique(["year", "event"]):
        (warn if is_identifier(event) else note)(
            phrase(
                "{name}: rows that share an {event} and differ in {column} are separate events; "
                "--col line={column} adds them up.",
                name=name,
                event=event,
                column=column,
            )
        )
    return [alias]


def with_files_compared(layout: Layout, rows: pl.DataFrame) -> pl.DataFrame:
    """Check files that cover the same years. Those that each count their events 1, 2, 3 get their names as perils."""
    table = layout.table
    files = rows.with_columns(__file__=table.file_number()).filter(_HAS_LOSS)
    if files["__file__"].n_unique() < 2:
        return rows
    labels, are_parts = file_labels(table), False
    if "event" in rows.columns:
        events = files.drop_nulls("event")
        key = [name for name in ("year", "event", "peril", CATALOGUE, DATE, MINUTE) if name in rows.columns]
        if are_parts := events.n_unique([*key, "__file__"]) > events.n_unique(key):
            column = layout.wanted["event"][0]
            if _are_numbered_apart(layout, events):
                warn(
                    phrase(
                        "{labels} each number their own events, which are kept apart as different perils; "
                        "if they are parts of the same events, give --col event_id={column}.",
                        labels=listed(labels),
                        column=column,
                    )
                )
                are_parts = False
                rows = rows.with_columns(peril=table.file_number().replace_strict(dict(enumerate(labels))))
            elif not layout.has_risks and not (layout.parts and is_identifier(column)):
                warn(
                    phrase(
                        "{labels} share events, so they are added up and not independent. If they are perils simulated "
                        "apart, give each its own --seed; if views of one peril, give --view.",
                        labels=listed(labels),
                    )
                )
    if not are_parts and not layout.has_risks:
        _warn_unless_independent(files, labels, "__file__")
    return rows


def _are_numbered_apart(layout: Layout, events: pl.DataFrame) -> bool:
    """Tell whether each file counts its own events 1, 2, 3, and the files do not all have the same ones."""
    if is_identifier(layout.wanted["event"][0]) or "event_id" in layout.table.options.columns or layout.has_risks:
        return False
    if "peril" in events.columns or (layout.parts and events.height < _FEWEST_TO_JUDGE):
        return False
    numbers = as_whole_numbers(events["event"])
    in_every_file = events["__file__"].n_unique() * events.n_unique(["year", "event"])
    are_alike = events.n_unique(["year", "event", "__file__"]) == in_every_file
    return numbers is not None and not are_alike and are_ranks(events.select("year", "__file__"), numbers)


def warn_if_perils_move_together(rows: pl.DataFrame) -> None:
    """Check the perils of one file that number their events apart, as tables stacked by hand do."""
    rows = rows.filter(_HAS_LOSS).drop_nulls("peril")
    labels = rows["peril"].unique().sort().to_list()
    _warn_unless_independent(rows.with_columns(__peril__=pl.col("peril").rank("dense") - 1), labels, "__peril__")


def _warn_unless_independent(rows: pl.DataFrame, labels: list[str], group: str) -> None:
    """Warn of two groups of rows that cover unlike numbers of years, or whose yearly losses are correlated.

    Over n independent years, Spearman's rank correlation has the standard error 1 / sqrt(n - 1).
    """
    totals = rows.group_by(group, "year").agg(loss=pl.col(value_column(0)).sum()).sort(group, "year")
    groups = [part for part in totals.partition_by(group) if part.height >= _FEWEST_TO_JUDGE]
    for one, other in itertools.combinations(groups, 2):
        names = joined(" and ", [labels[one[group][0]], labels[other[group][0]]])
        first, (shorter, longer) = max(one["year"][0], other["year"][0]), sorted([one["year"][-1], other["year"][-1]])
        if shorter - first < _FEWEST_TO_JUDGE:
            continue
        if shorter - first < _LEAST_SHARE_OF_YEARS * (longer - first):
            warn(
                phrase(
                    "{names} end in the years {shorter} and {longer}; perils that are added up need the same years.",
                    names=names,
                    shorter=shorter,
                    longer=longer,
                )
            )
            return
        both = pl.DataFrame({"year": np.arange(first, shorter + 1)})
        both = both.join(one, "year", "left").join(other, "year", "left").fill_null(0)
        correlation = both.select(pl.corr("loss", "loss_right", method="spearman")).item()
        if correlation > max(_LEAST_CORRELATION, _STANDARD_ERRORS / math.sqrt(both.height - 1)):
            warn(
                phrase(
                    "{names} are not independent: their yearly losses move together (rank correlation "
                    "{correlation:.2f}). If they were simulated apart, give each its own --seed, "
                    "or put both in one --config.",
                    names=names,
                    correlation=correlation,
                )
            )
            return
