"""Where the book stands at one date: paid and incurred, a row a segment, event and origin.

Such a table has the segments (key_0...), event_id, origin, start, end, age, span, elapsed, paid and incurred. `age` is
in the user's own numbers, and `span` is the same in ticks. `elapsed` is the share of the origin period gone by.
"""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import joined, listed, note, phrase, phrase_count, warn
from perilkit.reserving.triangles.cells import Cells, require_calendar, with_incurred
from perilkit.reserving.triangles.measures import CASE_RESERVE, INCURRED, PAID, standard_measure
from perilkit.reserving.triangles.periods import TICKS_A_YEAR, Calendar, tick_of, years_at

EVENT = "event_id"
MEASURES = (PAID, INCURRED)
IS_EVENT = pl.col(EVENT).is_not_null()


@dataclass(frozen=True)
class Footing:
    """The triangles of a close: the measures are paid and incurred, and the events' claims are told from the rest."""

    cells: Cells  # its frame has EVENT beside the keys
    calendar: Calendar
    as_of: date

    @property
    def keys(self) -> list[str]:
        """The columns of the segments."""
        return self.cells.keys[:-1]

    @property
    def keys_by_name(self) -> dict[str, str]:
        return dict(zip(self.cells.names[:-1], self.keys, strict=True))

    @property
    def row_keys(self) -> list[str]:
        """The columns that tell one row of a position from another."""
        return [*self.keys, EVENT, "start"]

    @property
    def ordinary(self) -> Cells:
        """The cells of the claims that belong to no event."""
        return replace(self.cells, frame=self.cells.frame.filter(~IS_EVENT))

    def tick(self, day: date) -> int:
        return tick_of(day, self.calendar.unit)

    def position(self, day: date) -> pl.DataFrame:
        """Return each origin's latest amounts up to a day. An event has rows only where it has amounts."""
        measure, amount = pl.col(self.cells.keys[-1]), pl.col("amount")
        known = self.cells.frame.filter(pl.col("valuation") <= day, amount.is_not_null())
        latest = known.filter(pl.col("age") == pl.col("age").max().over(self.row_keys))
        rows = latest.group_by(self.row_keys).agg(
            pl.first("origin", "end", "age"), *(amount.filter(measure == name).first().alias(name) for name in MEASURES)
        )
        rows = rows.filter(~IS_EVENT | pl.any_horizontal(pl.col(MEASURES).fill_null(0) != 0))
        return self.in_order(self.aged(rows, day))

    def aged(self, rows: pl.DataFrame, day: date) -> pl.DataFrame:
        """Add span and elapsed to rows that have start, end and age."""
        unit, start = self.calendar.unit, pl.col("start")
        now = round(years_at(day, unit, 1) * TICKS_A_YEAR[unit], 9)
        elapsed = ((now - start) / (pl.col("end") - start + 1)).clip(upper_bound=1)
        return rows.with_columns(span=self.cells.scale.span(pl.col("age")), elapsed=elapsed)

    def in_order(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Sort by segment, with the events after the other claims."""
        return rows.sort(self.row_keys, nulls_last=[key != EVENT for key in self.row_keys])


def footing_of(cells: Cells) -> Footing:
    """Put any triangles on the footing of a close."""
    calendar = require_calendar(cells, "a close")
    cells = _with_events_apart(_paid_and_incurred(cells))
    as_of = cells.frame.drop_nulls("amount")["valuation"].max()
    if not isinstance(as_of, date):
        raise DataError("no cumulative amount is known, so there is nothing to close.")
    return Footing(cells, calendar, as_of)


def _paid_and_incurred(cells: Cells) -> Cells:
    kinds = {name: standard_measure(name) for name in cells.measures}
    if list(kinds.values()) == [None]:
        warn(
            phrase(
                "The measure {measure} is taken as paid; if it is incurred, give the file as incurred=FILE.",
                measure=cells.measures[0],
            )
        )
        kinds = {cells.measures[0]: PAID}
    named = {kind: [name for name in kinds if kinds[name] == kind] for kind in (PAID, INCURRED, CASE_RESERVE)}
    for kind, names in named.items():
        if len(names) > 1:
            raise DataError(f"{listed(names)} could each be {kind}; choose one with --value.")
    if not (named[PAID] or named[INCURRED]):
        raise DataError(f"a close needs paid or incurred amounts, and the triangles hold {listed(kinds)}; see --value.")
    if others := [name for name, kind in kinds.items() if kind is None or (kind == CASE_RESERVE and not named[PAID])]:
        note(f"Not used in a close: {listed(others)}.")
    if named[PAID] and named[CASE_RESERVE] and not named[INCURRED]:
        cells, named[INCURRED] = with_incurred(cells, named[PAID][0], named[CASE_RESERVE][0]), [INCURRED]
    measure, standard = pl.col(cells.keys[-1]), {name: kind for kind in MEASURES for name in named[kind]}
    return replace(
        cells, frame=cells.frame.filter(measure.is_in(list(standard))).with_columns(measure.replace(standard))
    )


def _with_events_apart(cells: Cells) -> Cells:
    if EVENT not in cells.names:
        return replace(cells, frame=cells.frame.with_columns(pl.lit(None, pl.String).alias(EVENT)))
    keys = dict(zip(cells.names, cells.keys, strict=True))
    renamed = {keys.pop(EVENT): EVENT} | {key: f"key_{index}" for index, key in enumerate(keys.values())}
    return replace(cells, frame=cells.frame.rename(renamed), names=list(keys))


def row_name(footing: Footing, row: dict[str, object]) -> str:
    """Name a row of a position for a message, as in 'fire / origin 2024'."""
    labels = [row[key] or phrase("(blank)") for key in footing.keys]
    labels += [phrase("event {event}", event=row[EVENT])] * bool(row[EVENT])
    return joined(" / ", [*labels, phrase("origin {origin}", origin=row["origin"])])


def refuse_rows(footing: Footing, rows: pl.DataFrame, fault: str) -> None:
    """Stop at the first of these rows of a position, if there is one."""
    if rows.height:
        raise DataError(_about(footing, rows, fault))


def warn_of_rows(footing: Footing, rows: pl.DataFrame, fault: str) -> None:
    if rows.height:
        warn(_about(footing, rows, fault))


def _about(footing: Footing, rows: pl.DataFrame, fault: str) -> str:
    others = phrase_count(" (and {count:,} more)", " (and {count:,} more)", rows.height - 1) if rows.height > 1 else ""
    return phrase(
        "{own_row}{own_others}: {own_fault}.",
        own_row=row_name(footing, rows.row(0, named=True)),
        own_others=others,
        own_fault=fault,
    )


def check_position(footing: Footing, rows: pl.DataFrame) -> None:
    """Stop if an origin's amounts are unknown, and warn of those that stop short of the last diagonal."""
    every = footing.cells.frame.filter(~IS_EVENT, pl.col("valuation") <= footing.as_of)
    unknown = every.unique(footing.row_keys, maintain_order=True).join(
        rows, on=footing.row_keys, how="anti", nulls_equal=True
    )
    refuse_rows(footing, unknown, "no amount to date is known; complete its cells, or remove the origin")
    for measure in footing.cells.measures:
        refuse_rows(
            footing,
            rows.filter(pl.col(measure).is_null()),
            f"{measure} has no cell at the latest age; complete it, or close on one measure with --value",
        )
    oldest = pl.col("age").max().over(*footing.keys, EVENT)
    is_stale = (pl.col("start") + pl.col("span") <= footing.tick(footing.as_of)) & (pl.col("age") < oldest)
    warn_of_rows(
        footing,
        rows.filter(is_stale),
        phrase("no cell is valued at {as_of}, so an earlier one is projected", as_of=footing.as_of),
    )
