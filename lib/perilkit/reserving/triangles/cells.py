"""The one form that every triangle takes before it is developed: a table of cumulative cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import in_all, note, phrase, warn
from perilkit.reserving.triangles.labels import AgeScale
from perilkit.reserving.triangles.periods import Calendar, GrainName
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table

UNNAMED = "values"  # the measure of a triangle that does not say what it holds
CELLS_AT_A_TIME = 100_000  # a daily triangle has millions, and each step over them makes several copies


@dataclass(frozen=True)
class Cells:
    """The cumulative cells of every segment, a row each.

    `frame` has key_0... (the segments, then the measure), origin, start, end, age, valuation and amount.
    With a calendar, start and end are the origin's first and last ticks. Without, start only orders the origins.
    Labels are text, or categories to save memory; `parts` and `with_text_labels` always give text.
    """

    frame: pl.DataFrame
    names: list[str]  # of the keys
    calendar: Calendar | None
    scale: AgeScale
    unit_headings: Sequence[str] = ()  # those that state the unit of the amounts, as "paid (k€)" does

    @property
    def keys(self) -> list[str]:
        """The columns of `frame` that tell one triangle from another. The last is the measure."""
        return [f"key_{index}" for index in range(len(self.names))]

    @property
    def measures(self) -> list[str]:
        return self.frame[self.keys[-1]].unique(maintain_order=True).to_list()

    def with_text_labels(self) -> "Cells":
        return replace(self, frame=self.frame.cast({pl.Categorical: pl.String}))

    def without_rows(self) -> "Cells":
        """Return only what describes the cells: their keys, calendar and scale."""
        return replace(self, frame=pl.DataFrame(schema=self.frame.schema))

    def parts(self) -> Iterator[pl.DataFrame]:
        """Yield the rows in a few frames, each of which holds whole origins."""
        if self.frame.height <= CELLS_AT_A_TIME:
            yield self.with_text_labels().frame
            return
        sizes = self.frame["start"].value_counts(name="cells").sort("start")
        sizes = sizes.with_columns(part=pl.col("cells").cum_sum() // CELLS_AT_A_TIME)
        for starts in sizes.group_by("part", maintain_order=True).agg("start")["start"]:
            rows = self.frame.filter(pl.col("start").is_between(starts[0], starts[-1]))
            yield rows.cast({pl.Categorical: pl.String})


@dataclass(frozen=True)
class Layout:
    """How the user says that their triangle is laid out. The fields are arguments of `chain_ladder`."""

    origin: str | None
    development: str | None
    values: Sequence[str]
    by: Sequence[str]
    incremental: bool
    age_unit: GrainName | None
    year_end: int
    blank_as_zero: bool
    beside: Sequence[str] = ()  # columns of premiums and loss ratios, which are no part of the triangle


def with_measure(cells: Cells, name: str) -> Cells:
    return replace(cells, frame=cells.with_text_labels().frame.with_columns(pl.lit(name).alias(cells.keys[-1])))


def combined(parts: Sequence[Cells]) -> Cells:
    """Put together the cells of measures that were read apart. They no longer point to rows of one table."""
    first = parts[0]
    for other in parts[1:]:
        if (other.names, other.calendar, other.scale) != (first.names, first.calendar, first.scale):
            raise DataError(
                f"{first.measures[0]} and {other.measures[0]} differ in their segments or in how they count ages; "
                "lay them out alike, or read one alone."
            )
    columns = [*first.keys, "origin", "start", "end", "age", "valuation", "amount"]
    return replace(first, frame=pl.concat([part.frame.select(columns) for part in parts], how="vertical_relaxed"))


def with_incurred(cells: Cells, paid: str, case_reserve: str) -> Cells:
    """Add the measure incurred, as the sum of the two named."""
    note(f"Incurred is taken as {paid} plus {case_reserve}.")
    measure, place = cells.keys[-1], [*cells.keys[:-1], "start", "age"]
    reserves = cells.frame.filter(pl.col(measure) == case_reserve).select(*place, reserve="amount")
    incurred = (
        cells.frame.filter(pl.col(measure) == paid)
        .join(reserves, on=place, nulls_equal=True, maintain_order="left")
        .with_columns(pl.lit("incurred").alias(measure), pl.col("amount") + pl.col("reserve"))
    )
    return replace(cells, frame=pl.concat([cells.frame, incurred.drop("reserve")]))


def refuse_blanks(table: Table, frame: pl.DataFrame, alias: str, column: str) -> None:
    """Stop at a blank in `frame[alias]`, which the user's table calls `column`."""
    if frame[alias].has_nulls():
        table.refuse(frame.filter(pl.col(alias).is_null()), f"{column} is blank; fill it in or remove the row")


def require_calendar(cells: Cells, option: str) -> Calendar:
    """Return the cells' calendar, or refuse the option that needs one."""
    if cells.calendar is None:
        raise DataError(
            f"{option} needs dated cells: origins that are periods, and ages whose unit is clear (--age-unit)."
        )
    return cells.calendar


def cut_at(table: Table, cells: Cells, as_of: date | None) -> Cells:
    """Drop the cells valued after `as_of`."""
    if as_of is None:
        return cells
    require_calendar(cells, "--as-of")
    frame = cells.frame.filter(pl.col("valuation") <= as_of)
    last = frame.drop_nulls("amount")["valuation"].max()
    if last is None:
        raise DataError(f"{table.name} has no cell valued on or before {as_of}; check --as-of.")
    if last != as_of:
        warn(
            phrase(
                "The last valuation up to --as-of {as_of} is {day!s}; the results stand at that date.",
                as_of=as_of,
                day=last,
            )
        )
    return replace(cells, frame=frame)


def refuse_repeats(table: Table, cells: Cells) -> None:
    """Stop if a triangle has the same origin and age twice."""
    is_repeat = ~pl.struct(*cells.keys, "start", "age").is_first_distinct()
    repeats = pl.concat(part.filter(is_repeat) for part in cells.parts()).sort(ROW)
    if repeats.height:
        raise DataError(
            f"{table.place(repeats[ROW][0])}: origin {repeats['origin'][0]} at age {repeats['age'][0]} appears again"
            f"{in_all(repeats.height, 'cell')}; name the segment columns with --by, "
            "or sum the rows with perilkit triangle."
        )
