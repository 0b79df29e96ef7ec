"""A table's column of gusts, hail sizes or rain: finding it, converting it and checking it."""

from dataclasses import dataclass

import polars as pl

from perilkit.errors import DataError
from perilkit.geo.measures import GUST, Measure, check_gusts, measured_column, split_unit, unit_factor
from perilkit.messages import in_all, listed, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table


@dataclass(frozen=True)
class IntensityColumn:
    """The column that holds a measure, and the factor that brings it to the measure's own unit."""

    table: Table
    measure: Measure
    name: str
    factor: float

    def read(self) -> pl.Series:
        """Read and check the whole column."""
        rows = self.table.read({"intensity": (self.name, Kind.NUMBER)}).with_columns(pl.col("intensity") * self.factor)
        self.check(rows, rows.filter(self.is_doubtful))
        return rows["intensity"]

    @property
    def is_doubtful(self) -> pl.Expr:
        return ~pl.col("intensity").is_between(0, min(self.measure.suspect, self.measure.impossible))

    def check(self, sample: pl.DataFrame, doubtful: pl.DataFrame) -> None:
        """Refuse impossible intensities, and warn of implausible ones and of a likely slip in their unit.

        `sample` stands for the whole column and holds its highest value. `doubtful` has every row that `is_doubtful`.
        """
        table, measure = self.table, self.measure
        noun = measure.name if measure is GUST else f"{measure.name} reading"
        if measure is GUST:
            check_gusts(
                sample["intensity"].to_numpy(),
                phrase("{name}, column {column}", name=table.name, column=self.name),
                self.factor,
            )
        impossible = doubtful.filter(~pl.col("intensity").is_between(0, measure.impossible))
        fault = f"a {noun} of {{}} {measure.unit} is impossible; leave it blank if it is unknown"
        table.refuse(impossible, fault, "intensity")
        if doubtful.height:  # only gusts can be possible and yet implausible
            row, more = table.place(doubtful[ROW][0]), in_all(doubtful.height)
            gust = doubtful["intensity"][0]
            warn(phrase("{row}: a gust of {gust:.0f} km/h is implausible{more}.", row=row, gust=gust, more=more))


def intensity_column(table: Table, measure: Measure, units: str | None) -> IntensityColumn:
    """Find a measure's column, or stop. `units` are the user's, for a column whose name does not state them."""
    if not (name := measured_column(table, measure)):
        raise DataError(
            f"{table.name} has no column {measure.column}; it has {listed(table.columns, 25)}; add it with perilkit "
            f"footprint, give --footprints, or name it with --col {measure.name}=NAME."
        )
    factor = unit_factor(
        measure, phrase("{name}, column {column}", name=table.name, column=name), split_unit(name, measure)[1], units
    )
    return IntensityColumn(table, measure, name, factor)
