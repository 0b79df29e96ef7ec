"""Going through a table's files batch by batch: non-data rows are taken out, and each column is given its type."""

import functools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import is_muted, listed, note, phrase, progress, warn
from perilkit.tables.files import ROW, File
from perilkit.tables.formats.delimited import DelimitedFile
from perilkit.tables.forms import DATE_KINDS, NUMBER_KINDS, Kind
from perilkit.tables.non_data_rows import NonDataRows
from perilkit.tables.options import ReadOptions
from perilkit.tables.roles import name_key
from perilkit.tables.sources import STANDARD_INPUT
from perilkit.tables.values.conversion import Form, convert, from_own_type, plain_dates
from perilkit.tables.values.decisions import decide_form, decide_kind
from perilkit.tables.values.numbers import LARGEST, marks_shown, number_readings, plain_numbers, with_stand_ins_infinite
from perilkit.tables.values.survey import Survey, sampled_surveys
from perilkit.tables.values.time_zones import MidnightCheck

T = TypeVar("T")
Wanted = Mapping[str, tuple[str, Kind]]  # name in the result -> column of the table, and its kind

# ROW holds the file's place in the table above these bits, and the row's number in the file below.
ROW_BITS = 40
_CELLS_HELD = 10_000_000
_CELLS_KEPT = 25_000_000


class _NotPlainError(Exception):
    """A value is not as a program would write it, so the columns need a survey."""


class BatchReader:
    """Reads files with the same columns as one table, as often as it is asked, and warns of each thing once."""

    def __init__(self, name: str, files: Sequence[File], options: ReadOptions) -> None:
        self.name, self.options, self._files = name, options, files
        self._names = [_align(list(files[0].schema), files[0].name, file) for file in files]
        self.period_days: dict[str, int] = {}  # by column read: the longest period that one of its values names
        self._warned: set[str] = set()
        self._kept: dict[int, list[tuple[pl.DataFrame, float]]] = {}  # by file, after `keep_parsed`
        self._cells_to_keep: float = 0
        self._without_totals: set[int] = set()  # the files that need not be searched for totals again

    def keep_parsed(self) -> None:
        """From now on, keep the batches of text files for the next reading, unless they are very many."""
        self._cells_to_keep = _CELLS_KEPT

    def map(self, wanted: Wanted, work: Callable[[pl.DataFrame], T]) -> list[T]:
        """Apply `work` to each batch: first as plain values, and failing that after a survey of the columns."""
        try:
            if not all(self._may_be_plain(index, wanted) for index in range(len(self._files))):
                raise _NotPlainError
            results = _in_threads(lambda i, frame: work(self._plain(i, frame, wanted)), self._batches(wanted))
        except _NotPlainError:
            forms, held = self._survey(wanted)
            batches = (held.pop(0) for _ in range(len(held))) if held else self._batches(wanted)
            results = _in_threads(lambda i, frame: work(self._typed(i, frame, wanted, forms[i])), batches)
        if not results:
            hint = "; the command before this one may have failed" if self.name == STANDARD_INPUT else ""
            raise DataError(f"{self.name} has a header but no data rows{hint}.")
        return results

    def _batches(self, wanted: Wanted) -> Generator[tuple[int, pl.DataFrame], None, None]:
        with progress(f"Reading {self.name}") as advance:
            for index, file in enumerate(self._files):
                kinds: dict[str, set[Kind]] = {}
                for column, kind in wanted.values():
                    kinds.setdefault(self._names[index][column], set()).add(kind)
                # With only some of its cells at hand, a row cannot be judged.
                is_partial = file.delimiter is None and len(kinds) < len(file.schema)
                midnights = MidnightCheck({} if self.options.time_zone else kinds)
                for frame, done in self._kept.get(index) or self._data_rows(index, list(kinds), is_partial=is_partial):
                    if not frame.is_empty():
                        midnights.observe(frame)
                        yield index, frame
                    advance((index + done) / len(self._files))
                for text in midnights.warnings(file.name):
                    self._warn_once(text)

    def _data_rows(self, index: int, columns: list[str], *, is_partial: bool) -> Iterator[tuple[pl.DataFrame, float]]:
        """Yield each batch of a file without its non-data rows, and the share of the file that has been read."""
        file = self._files[index]
        non_data = NonDataRows(self.options.keep_totals or is_partial or index in self._without_totals)
        kept: list[tuple[pl.DataFrame, float]] = []
        for batch in file.batches(columns):
            frame = non_data.strip(batch)
            # Text is parsed whole, whichever columns are wanted, so it can serve any later reading.
            self._cells_to_keep -= frame.height * frame.width if isinstance(file, DelimitedFile) else math.inf
            kept = [*kept, (frame, batch.done)] if self._cells_to_keep >= 0 else []
            yield frame, batch.done
        if non_data.rules_out_totals:
            self._without_totals.add(index)
        for text in non_data.warnings(file.name):
            self._warn_once(text)
        if not is_muted():
            self._kept[index] = kept

    def _warn_once(self, text: str) -> None:
        if text not in self._warned and not is_muted():
            self._warned.add(text)
            warn(text)

    def _may_be_plain(self, index: int, wanted: Wanted) -> bool:
        """Tell whether 1.234 in this file is sure to have decimals, and no kind is left to infer."""
        file = self._files[index]
        if any(kind in (Kind.INFERRED, Kind.CARRIED) for _, kind in wanted.values()):
            return False
        numbers = [self._names[index][column] for column, kind in wanted.values() if kind in NUMBER_KINDS]
        numbers = [name for name in numbers if file.schema[name] == pl.String]
        if not numbers:
            return True
        sample = file.sample()
        if file.delimiter in (",", None) and self.options.decimal != "comma":
            return not any(
                cells.alias("").str.contains(r"\d,\d").any() for cells in sample.select(pl.selectors.string())
            )
        return all(marks_shown(number_readings(sample[name])) == {"point"} for name in numbers)

    def _plain(self, index: int, frame: pl.DataFrame, wanted: Wanted) -> pl.DataFrame:
        columns = []
        for alias, (name, kind) in wanted.items():
            column = frame[self._names[index][name]].alias("")  # polars takes a name such as ^a$ for a pattern
            values = from_own_type(column, kind)
            if values is None and column.dtype == pl.String:
                values = plain_numbers(column) if kind in NUMBER_KINDS else plain_dates(column)
            if values is None:
                raise _NotPlainError
            columns.append(values.alias(alias))
        return pl.DataFrame([*columns, frame[ROW] + (index << ROW_BITS)])

    def _typed(self, index: int, frame: pl.DataFrame, wanted: Wanted, forms: Mapping[str, Form]) -> pl.DataFrame:
        columns, converted = [], dict[str, tuple[Form, pl.Series]]()
        for alias, (name, kind) in wanted.items():
            form = forms[alias]
            if name not in converted or converted[name][0] != form:  # one column may be wanted under two names
                converted[name] = form, convert(frame[self._names[index][name]].alias(""), form)
            values = converted[name][1]
            if kind is Kind.INFERRED and (marked := with_stand_ins_infinite(values)) is not None:
                self._warn_once(
                    phrase(
                        "{name}, column {column}: numbers beyond {largest:g} are read as infinite; blank them.",
                        name=self.name,
                        column=name,
                        largest=LARGEST,
                    )
                )
                values = marked
            columns.append(values.alias(alias))
        return pl.DataFrame([*columns, frame[ROW] + (index << ROW_BITS)])

    def _survey(self, wanted: Wanted) -> tuple[list[dict[str, Form]], list[tuple[int, pl.DataFrame]]]:
        """Go through all the rows, and decide the form of each wanted column in each file.

        The batches are returned too if they are few enough to hold, which spares parsing them again.
        """
        held: list[tuple[int, pl.DataFrame]] = []
        cells: list[int] = []
        epoch = self.options.day_numbers or "excel"
        surveys = [
            {
                alias: Survey(file, names[column], Kind.INFERRED if kind is Kind.CARRIED else kind, epoch)
                for alias, (column, kind) in wanted.items()
            }
            for file, names in zip(self._files, self._names, strict=True)
        ]
        if any(survey.may_be_number or survey.may_be_date for by_alias in surveys for survey in by_alias.values()):

            def observe(index: int, frame: pl.DataFrame) -> None:
                for survey in surveys[index].values():
                    survey.observe(frame[survey.column], frame[ROW])
                cells.append(frame.height * frame.width)
                held[:] = [*held, (index, frame)] if sum(cells) <= _CELLS_HELD else []

            _in_threads(observe, self._batches(wanted), threads=1)
        sampled = functools.cache(lambda index: sampled_surveys(self._files[index]))

        def other_columns(index: int) -> Iterator[list[Survey]]:
            file = self._files[index]
            yield [*surveys[index].values(), *sampled(index)]
            yield [s for by_alias in surveys for s in by_alias.values() if s.file.delimiter == file.delimiter]

        forms: list[dict[str, Form]] = [{} for _ in surveys]
        for alias, (column, asked) in wanted.items():
            kind = decide_kind([by_alias[alias] for by_alias in surveys])
            try:
                decided = [
                    decide_form(by_alias[alias], kind, self.options, functools.partial(other_columns, index))
                    for index, by_alias in enumerate(surveys)
                ]
            except DataError:
                if asked is not Kind.CARRIED:
                    raise
                note(f"{self.name}, column {column}: its form is ambiguous, so it is passed on as text.")
                decided = [Form(Kind.TEXT)] * len(surveys)
            for by_alias_form, form in zip(forms, decided, strict=True):
                by_alias_form[alias] = form
            if kind in DATE_KINDS:
                self.period_days[column] = max(by_alias[alias].longest_period() for by_alias in surveys)
        return forms, held


def _in_threads(
    work: Callable[[int, pl.DataFrame], T], batches: Generator[tuple[int, pl.DataFrame], None, None], threads: int = 2
) -> list[T]:
    """Apply `work` to the batches in order, reading the next one meanwhile but never further ahead."""
    with closing(batches), ThreadPoolExecutor(threads) as pool:
        jobs: list[Future[T]] = []
        for batch in batches:
            if len(jobs) >= threads:
                jobs[-threads].result()
            jobs.append(pool.submit(work, *batch))
        return [job.result() for job in jobs]


def _align(columns: list[str], first: str, file: File) -> dict[str, str]:
    """Return the file's own name for each of the table's columns."""
    if set(columns) == set(file.schema):
        return {name: name for name in columns}
    ours, theirs = ({name_key(name): name for name in names} for names in (columns, file.schema))
    if ours.keys() != theirs.keys() or len(ours) < len(columns):
        differing = [(ours | theirs)[key] for key in sorted(ours.keys() ^ theirs.keys())]
        raise DataError(f"{file.name} and {first} differ in columns {listed(differing)}; stacked files need the same.")
    return {name: theirs[key] for key, name in ours.items()}
