"""The one table reader: any mix of files in, typed batches out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, phrase, quoted
from perilkit.scratch import writing_scratch
from perilkit.summaries import Summarised, Summary
from perilkit.tables.batches import ROW_BITS, BatchReader
from perilkit.tables.batches import Wanted as Wanted
from perilkit.tables.files import ROW, File, FirstBatch, TypedFile
from perilkit.tables.formats.delimited import DelimitedFile
from perilkit.tables.formats.headers import REPEAT
from perilkit.tables.formats.opening import open_file
from perilkit.tables.formats.pandas_frames import as_polars
from perilkit.tables.forms import Kind
from perilkit.tables.limits import limit, stated
from perilkit.tables.options import ReadOptions
from perilkit.tables.roles import ROLES, columns_for_role, columns_of_the_risk, name_key
from perilkit.tables.sources import Source, open_sources
from perilkit.tables.values.time_zones import InTimeZone

T = TypeVar("T")


class Table(Summarised):
    """One or more files with the same columns, read on demand. Make one with `open_table`.

    Attributes
    ----------
    name
        What messages call it.
    columns
        The names of its columns.
    """

    def __init__(self, name: str, files: Sequence[File], options: ReadOptions, sources: Sequence[Source] = ()) -> None:
        self.name, self.sources = name, sources
        self.columns = list(files[0].schema)
        if len(self.columns) > limit("PERILKIT_MAX_COLUMNS"):
            raise DataError(f"{name} has {len(self.columns):,} columns ({stated('PERILKIT_MAX_COLUMNS')}).")
        self._files, self._file_names = files, [file.name for file in files]
        self._reader = BatchReader(name, files, options)
        self.roles_used: set[str] = set()
        self.unit_headings: list[str] = []  # of losses that were read and left in the unit that these state
        self.period_days = self._reader.period_days

    @property
    def options(self) -> ReadOptions:
        """What the files themselves do not settle. A change applies to every later reading."""
        return self._reader.options

    @options.setter
    def options(self, options: ReadOptions) -> None:
        self._reader.options = options

    def _summary(self) -> Summary:
        headline = f"{self.name}: {counted(len(self._files), 'file')} with {counted(len(self.columns), 'column')}"
        return Summary(f"{headline}. The first rows, as stored:", self._files[0].sample().head(3))

    def find(self, name: str) -> str | None:
        """Return the column called this, whatever its case and accents, or the one that plays the role of that name."""
        if name in ROLES and name in self.options.columns:
            found = self._called(self.options.columns[name])
            if found:
                self.roles_used.add(name)
                return found
        found = self._called(name) or self.code_of_the_risk(name)
        if not found and name in ROLES:
            found = self._only(name, columns_for_role(name, self.columns))
        if found and f"{found}{REPEAT}2" in self.columns:
            raise DataError(f"{self.name} has two columns called {found}; rename the one that is not meant.")
        return found

    def require(self, name: str, option: str | None = None) -> str:
        """Find a column, or stop. `option` is what the user should set if there is none."""
        if found := self.find(name):
            if name not in self.options.columns and name_key(name) not in name_key(found):
                note(f"{self.name}: column {found} is taken as {name}.")
            return found
        remedy = f"name one with {option or f'--col {name}=NAME'}" if option or name in ROLES else "check the spelling"
        asked = self.options.columns.get(name, name)
        raise DataError(f"{self.name} has no column {quoted(asked)}; it has {listed(self.columns, 25)}; {remedy}.")

    def plays(self, column: str, role: str) -> bool:
        """Tell whether a column plays a role, by the options or by its name."""
        if role in self.options.columns and self._called(self.options.columns[role]):
            return column == self.find(role)
        return bool(columns_for_role(role, [column]))

    def code_of_the_risk(self, role: str) -> str | None:
        """Return the column that is headed as the risk's own postcode, insee or place, unless --col names another."""
        if role not in ("postcode", "insee", "place") or self._called(self.options.columns.get(role, "")):
            return None
        plain = columns_for_role(role, self.columns)
        for kind in ("postcode", "insee") if role == "place" else (role,):
            own = columns_of_the_risk(kind, self.columns)
            if len(own) == 1 and (not plain or columns_for_role(kind, plain)) and self.sample()[own[0]].count():
                if plain:
                    note(f"{self.name}: {own[0]} places the risk, and not {plain[0]}; --col {role}=NAME chooses.")
                return own[0]
        return None

    def _called(self, name: str) -> str | None:
        if name in self.columns:
            return name
        key = name_key(name)
        return self._only(name, [column for column in self.columns if name_key(column) == key])

    def _only(self, name: str, matches: list[str]) -> str | None:
        if len(matches) > 1:
            raise DataError(f"{self.name}: columns {listed(matches)} could each be {name}; give the exact name.")
        return matches[0] if matches else None

    def subset(self, frame: pl.DataFrame) -> "Table":
        """Make a table of rows that were read from this one, with ROW, so that messages still point into the files."""
        options = ReadOptions(keep_totals=True, day_numbers=self.options.day_numbers, time_zone=self.options.time_zone)
        table = Table(self.name, [TypedFile(self.name, frame.lazy())], options, self.sources)
        table._file_names = self._file_names
        return table

    def with_roles(self, columns: Mapping[str, str]) -> "Table":
        """The same table, with these columns playing these roles."""
        table = Table(self.name, self._files, replace(self.options, columns=columns), self.sources)
        table._file_names = self._file_names
        return table

    def keep_parsed(self) -> "Table":
        """Parse text files only once, unless they are very large. It suits a caller that reads column by column."""
        self._reader.keep_parsed()
        return self

    def head(self, rows: int) -> "Table":
        """At most this many of the first rows, as a table."""
        return Table(self.name, [FirstBatch(self._files[0], rows)], self.options, self.sources[:1])

    def sample(self) -> pl.DataFrame:
        """The first few rows of every column, as the file holds them."""
        return self._files[0].sample()

    def expected_rows(self) -> int:
        """About how many rows it has, before they are read."""
        return sum(file.expected_rows() for file in self._files)

    @property
    def text_files(self) -> list[DelimitedFile]:
        """Those of its files that are sheets or delimited text, and so may hold more than one table."""
        return [file for file in self._files if isinstance(file, DelimitedFile)]

    def file_number(self) -> pl.Expr:
        """The position among `sources` of the file that each row came from."""
        return pl.col(ROW) // (1 << ROW_BITS)

    def place(self, row: int) -> str:
        """Name the file and row that a value of ROW points to, for a message."""
        return phrase("{name}, row {row}", name=self._file_names[row >> ROW_BITS], row=row & ((1 << ROW_BITS) - 1))

    def refuse(self, bad: pl.DataFrame, fault: str, column: str | None = None) -> None:
        """Stop at the first of the `bad` rows, if there is one, and say how many there are.

        `fault` is the cause, a semicolon and the remedy. Its {} stands for the row's value of `column`.
        """
        if bad.is_empty():
            return
        cause, _, remedy = fault.partition("; ")
        if column:
            cause = cause.replace("{}", _as_written(bad[column][0]))
        raise DataError(f"{self.place(bad[ROW][0])}: {cause}{in_all(bad.height)}; {remedy}.")

    def places(self, rows: pl.Expr) -> dict[str, pl.Expr]:
        """Return the `file` and the `row` that each value of ROW points to."""
        names = dict(enumerate(self._file_names))
        file = (rows // (1 << ROW_BITS)).replace_strict(names, return_dtype=pl.String)
        return {"file": file, "row": rows % (1 << ROW_BITS)}

    def read(self, wanted: Wanted | None = None) -> pl.DataFrame:
        """Read the wanted columns and ROW into memory. By default, every column as the kind it appears to be."""
        return pl.concat(self.map_batches(wanted or self.everything(), lambda batch: batch))

    def everything(self) -> dict[str, tuple[str, Kind]]:
        """Ask for every column, as the kind that it appears to be."""
        return {name: (name, Kind.INFERRED) for name in self.columns}

    def map_batches(self, wanted: Wanted, work: Callable[[pl.DataFrame], T]) -> list[T]:
        """Apply `work` to each batch of the wanted columns and ROW.

        The first attempt assumes ISO dates and plain numbers, and is thrown away if they prove not to be,
        so `work` must leave its effects in what it returns. It runs on two batches at a time.
        """
        return self._reader.map(wanted, work)


# What a public function takes for a table. A pandas frame will do too: `as_table` converts it.
Data = Table | pl.DataFrame | str | Path


def _as_written(value: object) -> str:
    if value is None:
        return "blank"
    return quoted(value) if isinstance(value, str) else f"{value:.12g}" if isinstance(value, float) else str(value)


@writing_scratch()
@plain_arguments
def open_table(location: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> Table:
    """Open files as one table, without reading their rows yet.

    Parameters
    ----------
    location
        A path, a glob, `-` for standard input, or a list of these. The files need the same columns.
        ``claims.xlsx#Payments`` names a sheet, and ``export.zip#claims.csv`` a file in a zip.
    options
        What the files themselves do not settle.

    Returns
    -------
    Table
        Any function takes it in place of a frame. Its rows are then read in batches, and errors name file and row.
    """
    options = options or ReadOptions()
    if unknown := [role for role in options.columns if role not in ROLES]:
        raise UsageError(f"--col {unknown[0]}=...: no such role; the roles are {listed(ROLES, 99)}.")
    locations = [location] if isinstance(location, str | Path) else location
    sources = [source for each in locations for source in open_sources(each)]
    if len({(source.received.resolve(), source.member, source.sheet) for source in sources}) < len(sources):
        raise UsageError(f"{listed(locations)} names a file twice, which would count its rows twice.")
    name = sources[0].name if len(sources) == 1 else "".join(listed(locations, 2))  # plain: Path refuses a Phrase
    files = [open_file(source, options) for source in sources]
    if options.time_zone:
        files = [InTimeZone(file, options.time_zone, options.date_order) for file in files]
    return Table(name, files, options, sources)


def as_table(data: Data, name: str = "the data") -> Table:
    """Return a table for a path or a frame. Messages call a frame `name`."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | Path):
        return open_table(data)
    if not isinstance(data, pl.LazyFrame):
        data = as_polars(data)
    # ROW must tell rows apart, and it repeats in frames that were read separately and then stacked.
    if isinstance(data, pl.DataFrame) and ROW in data.columns and data[ROW].is_duplicated().any():
        data = data.drop(ROW)
    return Table(name, [TypedFile(name, data.lazy())], ReadOptions())


@plain_arguments
def read_table(location: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> pl.DataFrame:
    """Read a whole table, each column as numbers, dates or text according to all of its values.

    Parameters
    ----------
    location, options
        As for `open_table`.

    Returns
    -------
    polars.DataFrame
        The rows of data, without titles, totals or remarks. Codes such as 01 stay text.

    Examples
    --------
    >>> _ = Path("claims.csv").write_text("department;loss date;paid\\n01;25/08/2021;1 234,50\\nTotal;;1 234,50\\n")
    >>> read_table("claims.csv").to_dicts()
    [{'department': '01', 'loss date': datetime.date(2021, 8, 25), 'paid': 1234.5}]
    """
    return open_table(location, options).read().drop(ROW)
