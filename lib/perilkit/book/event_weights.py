"""How much each storm counts: its yearly rate in a catalogue, and each member's weight in a forecast."""

import re

import polars as pl

from perilkit.book.events import event_column
from perilkit.errors import DataError
from perilkit.messages import note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import columns_for_role, name_words
from perilkit.tables.shares import read_rates, say_divided, split_divisor

MEMBER_WEIGHT = "member_weight"  # which `footprint` writes beside each member
_RETURN_PERIOD = re.compile(r"\b(retour|return|recurrence|rp)\b")
_EXCEEDANCE = re.compile(r"\b(exceed\w*|depassement|[oa]?ep)\b")
_PROBABILITY = re.compile(r"\b(proba?|probabilit\w+|chance)\b")
_SUM_TOLERANCE = 0.02  # of probabilities that were rounded


def rate_columns(table: Table) -> list[str]:
    """Return the columns that could be the events' yearly rates, whether or not they are in percent."""
    named = [name for name in table.columns if table.plays(name, "rate")]
    return named or [name for name in table.columns if columns_for_role("rate", [split_divisor(name)[0]])]


def rate_column(table: Table) -> str:
    """Find the column of yearly rates, or stop."""
    found = rate_columns(table)
    return found[0] if len(found) == 1 and not table.find("rate") else table.require("rate")


def read_event_rates(table: Table, event: str, column: str) -> pl.DataFrame:
    """Read each distinct event_id and rate, in occurrences a year, with the ROW on which it first comes."""
    rows, has_signs = _distinct_numbers(table, {"event_id": event}, column)
    return rows.with_columns(rate=as_yearly_rates(table, column, rows["rate"], is_divided=has_signs))


def as_yearly_rates(table: Table, column: str, values: pl.Series, *, is_divided: bool = False) -> pl.Series:
    """Convert what a heading calls a percentage or a probability, and refuse what also counts the worse events.

    rate = -log(1 - p),   p being the chance that the event comes at least once in a year
    """
    words, divisor = " ".join(name_words(column)), 1 if is_divided else split_divisor(column)[1]
    highest = values.to_frame().select(pl.first().max()).item() or 0
    if _EXCEEDANCE.search(words) or (_RETURN_PERIOD.search(words) and highest > 1):
        raise DataError(
            f"{table.name}: {column} is not a rate, since it also counts all the worse events; give each event's own "
            "rate, which is 1/N in a catalogue that stands for N years."
        )
    if divisor > 1:
        say_divided(table, column, divisor, highest)
        values, highest = values / divisor, highest / divisor
    if not _PROBABILITY.search(words):
        return values
    if highest >= 1:
        warn(
            phrase(
                "{name}: {column} reaches {highest:g}, so it is taken as a number of events a year; if it is in "
                "percent, put % in its heading.",
                name=table.name,
                column=column,
                highest=highest,
            )
        )
        return values
    note(f"{table.name}: {column} is taken as the chance of at least one a year, so the rate is -log(1 - p).")
    return -(-values).log1p()


def warn_of_weights(table: Table, rate: str, *used: str | None) -> None:
    """Name a weight that stands beside the events' rates."""
    if weights := [name for name in table.columns if table.plays(name, "year_weight") and name not in (rate, *used)]:
        warn(
            phrase(
                "{name}: {weight} is not used; if it weights the events, multiply {rate} by it first.",
                name=table.name,
                weight=weights[0],
                rate=rate,
            )
        )


def read_member_weights(table: Table) -> tuple[str, pl.DataFrame] | None:
    """Return the column that weights a forecast's members, and event, member and weight. None if all count alike.

    An event's weights add up to 1. `event` is "" if the table names none.
    """
    columns = [name for name in table.columns if table.plays(name, "year_weight") or table.plays(name, MEMBER_WEIGHT)]
    if not columns or not (member := table.find("member")):
        return None
    column, event, weight = table.find(MEMBER_WEIGHT) or columns[0], event_column(table), pl.col("rate")
    rows, _ = _distinct_numbers(table, {"member": member} | ({"event": event} if event else {}), column)
    rows = rows.drop_nulls("member").with_columns(event="event" if event else pl.lit(""))
    is_one_each = rows.n_unique(["event", "member"]) == rows.height and (rows["rate"].fill_null(-1) >= 0).all()
    totals = rows.select(weight.sum().over("event"))["rate"]
    if table.plays(column, "bin_probability") and not (is_one_each and ((totals - 1).abs() < _SUM_TOLERANCE).all()):
        if table.find("intensity_bin"):  # the chances of each place's intensities
            return None
        is_one_each = False
    if not (is_one_each and (totals > 0).all()):
        warn(
            phrase(
                "{name}: {column} does not weight the members, which are taken as equally likely; if it should, give "
                "each member one weight of 0 or more, on all its rows.",
                name=table.name,
                column=column,
            )
        )
        return None
    if rows.n_unique(["event", "rate"]) == rows["event"].n_unique():
        return None
    note(f"{table.name}: the values of {member} are weighted by {column}.")
    return column, rows.select("event", "member", weight=weight / totals)


def _distinct_numbers(table: Table, keys: dict[str, str], column: str) -> tuple[pl.DataFrame, bool]:
    """Read the distinct `keys` and numbers, as `rate`, and say whether these had percent signs."""
    texts = {alias: (name, Kind.TEXT) for alias, name in keys.items()}

    def distinct(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.unique([*keys, "rate"], keep="first", maintain_order=True)

    # The table may be a whole catalogue, which is not held in memory for its percent signs.
    has_signs = bool(table.sample()[column].cast(pl.String).str.contains("%").any())
    kind = Kind.TEXT if has_signs else Kind.NUMBER
    rows = distinct(pl.concat(table.map_batches(texts | {"rate": (column, kind)}, distinct)))
    if has_signs:
        written = table.subset(rows.select(pl.col("rate").alias(column), ROW))
        rows = distinct(rows.with_columns(read_rates(written, column)["rate"]))
    return rows, has_signs
