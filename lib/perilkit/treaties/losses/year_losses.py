"""The one reader of year-loss tables, of any length, which are then worked through in blocks of whole years."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data, Table, as_table
from perilkit.treaties.losses import oasis, occurrences
from perilkit.treaties.losses.blocks import YearBlock, as_block, differs_from_previous
from perilkit.treaties.losses.columns import (
    DATE,
    HAS_OWN_YEARS,
    MINUTE,
    RATE,
    VIEW,
    WEIGHT,
    by_column,
    check_amounts,
    is_identifier,
    value_column,
)
from perilkit.treaties.losses.layouts import CLOCK, DAY, MONTH, TIME_OF_DATE, Layout, LossRequest
from perilkit.treaties.losses.ranking import RETURN_PERIODS, ROUNDING
from perilkit.treaties.losses.store import FrameStore, Piece, pieces_in_place, read_ahead
from perilkit.treaties.losses.views import View, find_views, several_views_error
from perilkit.treaties.losses.weights import (
    MOST_EMPTY_YEARS,
    YearsPresent,
    YearWeights,
    check_rates,
    check_years,
    weigh_years,
    weights_by_year,
)

RENAMED_ROLES = ("year", "event", "line", "peril", "recurring")  # written under these names, whatever they were called
_YES, _NO = ["true", "1", "yes", "vrai", "oui"], ["false", "0", "no", "faux", "non"]


class _Batch(NamedTuple):
    """Checked rows as they were read, with their first and last year. A year may run on into the next batch."""

    piece: Piece
    first: int
    last: int
    is_sorted: bool
    years: int
    labels: dict[str, list[str]]
    perils_share_events: bool

    def rows(self) -> pl.DataFrame:
        rows = self.piece()
        return rows if rows["year"].dtype == pl.Int64 else rows.with_columns(rows["year"].cast(pl.Int64))


def read_views(data: Data, request: LossRequest) -> list["YearLosses"]:
    """Read a table's year losses: one set, or one for each of the views that are to stand side by side."""
    table = as_table(data)
    views = _views_of(table, request)
    losses = [YearLosses(table, request, view) for view in views]
    are_unlike = len(losses) > 1 and len({len(each.span) for each in losses}) > 1
    if are_unlike and not all(each.stated_years for each in losses):
        lengths = listed(phrase("{years:,} for {view}", years=len(each.span), view=each.view) for each in losses)
        warn(
            phrase(
                "{name}: the views cover unlike numbers of years ({lengths}); if they should not, give --years.",
                name=table.name,
                lengths=lengths,
            )
        )
    if len(views) > 1 and isinstance(request.views, Mapping):
        return [Blend(losses, list(request.views.values()))]
    if len(views) > 1 and not request.views:
        note(f"{table.name}: its views stand side by side ({listed(view.name for view in views)}); --view chooses.")
    return losses


def read_losses(data: Data, request: LossRequest, remedy: str) -> "YearLosses":
    """Read a table's one set of year losses, and stop with the `remedy` if it has several views."""
    table = as_table(data)
    if isinstance(request.views, Mapping):
        return read_views(table, request)[0]
    if len(views := _views_of(table, request)) > 1:
        raise several_views_error(table, views, remedy)
    return YearLosses(table, request, views[0])


def _views_of(table: Table, request: LossRequest) -> list[View]:
    if request.years is not None:
        check_years(request.years)
    oasis.refuse_summaries(table, [table.find(name) for name in request.by], needs_years=True)
    return find_views(table, request.views, request.by)


class YearLosses:
    """One view of a year-loss table, read and checked once, and then served in blocks of whole years."""

    def __init__(self, table: Table, request: LossRequest, view: View) -> None:
        self.view, self.stated_years = view.name, request.years
        self.blended: Sequence[tuple[YearLosses, float]] = ()  # the views of a blend, and their shares
        self._is_oasis = oasis.is_period_table(table, request)
        if self._is_oasis:
            (table, self.stated_years), view = oasis.read_period_table(table, request, view), View()
        elif request.samples:
            raise UsageError(f"--samples is for Oasis period loss tables, and {table.name} is not one; drop it.")
        self.table, self.name = table, table.name
        self._layout = Layout(table, request)
        self.wanted = self._layout.wanted
        self.values = [self.wanted[value_column(number)][0] for number in range(len(request.values))]
        self.by = [self.wanted[by_column(number)][0] for number in range(len(request.by))]
        known = {*self.values, *self.by, *map(self._layout.name_of, RENAMED_ROLES)}
        own = [name for name in table.columns if request.carry and name not in known]
        self.carried = {f"__own{number}__": name for number, name in enumerate(own)}
        self._batches = batches = self._read(view, request)
        self.is_sorted = all(batch.is_sorted for batch in batches) and all(
            before.last <= after.first for before, after in pairwise(batches)
        )
        if RATE in self.wanted:
            check_rates(self._layout, batches[0].rows(), is_history=request.is_history)
        if (whole := self._with_occurrences(request)) is not None:
            self.is_sorted, whole = False, whole.sort("year", maintain_order=True)
            self._batches = batches = [self._batch(whole, whole.clone)]
        self.labels = {role: sorted({x for batch in batches for x in batch.labels[role]}) for role in batches[0].labels}
        shared = sum(before.last == after.first for before, after in pairwise(batches))
        self.years_present = sum(batch.years for batch in batches) - shared
        first, last = batches[0].first, batches[-1].last
        self._present = YearsPresent(self.name, first, last, self.years_present, not self._is_oasis)
        self.has_files_as_perils = "peril" in self.labels and "peril" not in self.wanted
        self.weights = self._weigh() if WEIGHT in self.wanted else None
        self._layout.warn_of_unused_columns(has_stated_years=self.stated_years is not None)

    def _read(self, view: View, request: LossRequest) -> list[_Batch]:
        """Read the view's rows. Dates and days that cannot be read are left out, where the answer can do without."""
        try:
            return self._read_batches(view)
        except occurrences.UnreadableTimeError as error:
            alias, value = error.args
            cause: str = phrase(
                "{name}: {value} is no number of a day or month, or time of day", name=self.name, value=quoted(value)
            )
            dropped = [CLOCK] if alias == CLOCK else [MONTH, DAY, CLOCK]
        except DataError as error:
            if request.has_hours_clause or "--date-order" in str(error) or not self._dates_are_at_fault():
                raise
            alias, cause, dropped = DATE, str(error).partition(";")[0], [DATE, TIME_OF_DATE]
        warn(
            phrase(
                "{own_cause}, so {column} is not used; mend it if the order or days of events matter.",
                own_cause=cause,
                column=self.wanted[alias][0],
            )
        )
        for each in dropped:
            self.wanted.pop(each, None)
        return self._read(view, request)

    def _read_batches(self, view: View) -> list[_Batch]:
        wanted = self.wanted | {alias: (name, Kind.CARRIED) for alias, name in self.carried.items()} | dict(view.wanted)
        store = FrameStore()

        def stored(rows: pl.DataFrame) -> _Batch | None:
            if (rows := view.rows_of(rows)).is_empty():
                return None
            rows = self._checked(rows)
            return self._batch(rows, store.keep(rows).fetch)

        def in_place(piece: Piece) -> _Batch:
            return self._batch(self._checked(piece()), lambda: self._checked(piece()))

        if view.mask is None and not self._is_oasis and (pieces := pieces_in_place(self.table, wanted)):
            # The full reader may yet make sense of a row that is refused here, such as a total.
            with suppress(DataError), ThreadPoolExecutor(2) as pool:
                return list(pool.map(in_place, pieces))
        return [batch for batch in self.table.map_batches(wanted, stored) if batch]

    def _dates_are_at_fault(self) -> bool:
        """Tell whether the table has years, and a column of dates which nobody asked for and which cannot be read."""
        if (
            "year" not in self.wanted
            or DATE not in self.wanted
            or self.wanted[DATE][0] in self.table.options.columns.values()
        ):
            return False
        try:
            self.table.map_batches({DATE: self.wanted[DATE]}, len)
        except DataError:
            return True
        return False

    def _checked(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Check a batch of rows, and give it whole years, true or false flags, and its times in minutes."""
        table = self.table
        if "year" not in rows.columns:
            table.refuse(rows.filter(pl.col(DATE).is_null()), f"{self.wanted[DATE][0]} is blank; give the date")
            rows = rows.with_columns(year=pl.col(DATE).dt.year())
        if rows["year"].has_nulls() or rows["year"].dtype != pl.Int32:
            years = rows["year"].cast(pl.Int64, strict=False)
            if years.has_nulls() or (years != rows["year"]).any():
                is_bad = pl.lit(years).is_null() | (pl.lit(years) != pl.col("year"))
                table.refuse(rows.filter(is_bad), f"{self.wanted['year'][0]} is {{}}; give a whole number", "year")
            rows = rows.with_columns(years)
        for number, name in enumerate(self.values):
            check_amounts(table, rows, value_column(number), name)
        if DATE in rows.columns and (rows[DATE].is_null() & (rows[value_column(0)] > 0)).any():
            warn(
                phrase(
                    "{name}: some losses have no {column}, and are taken to come last in their year.",
                    name=self.name,
                    column=self.wanted[DATE][0],
                )
            )
        if "recurring" in rows.columns and rows["recurring"].dtype != pl.Boolean:
            word = pl.col("recurring").cast(pl.String).str.to_lowercase()
            table.refuse(rows.filter(~word.is_in(_YES + _NO)), "recurring is {}; write true or false", "recurring")
            rows = rows.with_columns(word.is_in(_YES))
        if "recurring" in rows.columns:
            rows = rows.with_columns(pl.col("recurring").fill_null(False))
        return occurrences.with_minutes(rows)

    @staticmethod
    def _batch(rows: pl.DataFrame, piece: Piece) -> _Batch:
        years = rows["year"].to_numpy()
        labels: dict[str, list[str]] = {
            role: rows[role].drop_nulls().unique().to_list() for role in ("line", "peril") if role in rows.columns
        }
        is_sorted = bool((years[1:] >= years[:-1]).all())
        first, last, count = int(years[0]), int(years[-1]), np.count_nonzero(differs_from_previous(years))
        return _Batch(piece, first, last, is_sorted, int(count), labels, occurrences.perils_share_events(rows))

    def _with_occurrences(self, request: LossRequest) -> pl.DataFrame | None:
        """Return the whole table with its occurrences told apart, or None if it can be worked through as it lies."""
        layout, batches = self._layout, self._batches
        first = batches[0].rows()
        has_times = DATE in first.columns or MINUTE in first.columns
        files_overlap = len(self.table.sources) > 1 and (not self.is_sorted or batches[0].first == batches[-1].first)
        are_draws = not self._is_oasis and occurrences.lists_draws(layout, first)
        needs_keys = "event" in self.wanted and (has_times or any(batch.perils_share_events for batch in batches))
        if self.is_sorted and not (files_overlap or are_draws or needs_keys or request.has_hours_clause):
            return None
        whole = pl.concat(batch.rows() for batch in batches)
        if request.has_hours_clause and "year" in self.wanted:
            whole = whole.with_columns(pl.lit(True).alias(HAS_OWN_YEARS))
        if files_overlap:
            whole = occurrences.with_files_compared(layout, whole)
        elif "peril" in whole.columns and not layout.has_risks and occurrences.perils_share_events(whole):
            occurrences.warn_if_perils_move_together(whole)
        if are_draws:
            whole = occurrences.as_separate_draws(self.name, whole)
        return occurrences.with_occurrence_keys(layout, whole, request) if "event" in self.wanted else whole

    def _weigh(self) -> YearWeights | None:
        rows = pl.concat(batch.rows().select("year", WEIGHT, value_column(0), ROW) for batch in self._batches)
        if (given := weights_by_year(self._layout, rows)) is None:
            return None
        self.stated_years, weights = weigh_years(self._present, self.wanted[WEIGHT][0], given, self.stated_years)
        return weights

    @cached_property
    def span(self) -> range:
        """The years that the table stands for, those without a row included."""
        return self.weights.span if self.weights else self._present.span(self.stated_years)

    @property
    def years(self) -> int:
        """Their number, where a year with the weight 2 counts twice."""
        return self.weights.years if self.weights else len(self.span)

    @property
    def usual_periods(self) -> list[int]:
        """The usual return periods that the table can tell: up to that of its least likely year."""
        longest = self.weights.total * (1 + ROUNDING) if self.weights else self.years
        return [period for period in RETURN_PERIODS if period <= longest]

    def check_empty_years(self) -> None:
        """Refuse more years without a row than can each be given one."""
        if len(self.span) - self.years_present > MOST_EMPTY_YEARS:
            raise DataError(
                f"{self.name} has rows for {self.years_present:,} of {len(self.span):,} years, and at most "
                f"{MOST_EMPTY_YEARS:,} may have none; check --years."
            )

    def blocks(self, *, every_year: bool = False) -> Iterator[YearBlock]:
        """Yield the table in blocks. With `every_year`, a year without a row gets one, with no loss."""
        if every_year:
            self.check_empty_years()
        fills = every_year and len(self.span) > self.years_present
        start = self.span.start if fills else 0
        column = self._layout.name_of("event") or ""
        may_be_ranks = not self._is_oasis and not is_identifier(column)
        has_named_columns = not self._layout.unknown
        for number, rows in enumerate(self._whole_years()):
            if fills:
                stop = self.span.stop if rows["year"][-1] == self._present.last else rows["year"][-1] + 1
                rows, start = self._with_empty_years(rows, start, stop), stop
            block = as_block(rows, may_be_ranks=may_be_ranks)
            if block.is_renumbered:
                note(f"{self.name}: each year's events are taken in the order of their numbers, not of their rows.")
            if not (self.by or self._layout.has_lines_or_risks or block.has_one_row_per_event):
                self._say_rows_are_added(column)
            if not has_named_columns and (number == 0 or not block.has_one_row_per_event):
                has_named_columns = not block.has_one_row_per_event
                added = block.rows.select("year", ROW, occurrence=pl.Series(block.event_of_row))
                self._layout.name_added_columns(added.filter(block.rows[value_column(0)] > 0))
            yield block

    def _say_rows_are_added(self, column: str) -> None:
        text = phrase(
            "{name}: rows that share a year and {column} are added up as one event", name=self.name, column=column
        )
        if self._layout.parts or self._layout.unknown or {DATE, DAY} & set(self.wanted) or not is_identifier(column):
            note(f"{text}.")
        else:
            warn(phrase("{own_fact}; if the event occurs twice, add a column day.", own_fact=text))

    def _whole_years(self) -> Iterator[pl.DataFrame]:
        """Yield the batches, cut again so that no year is split between two."""
        waiting: list[pl.DataFrame] = []
        fetched = read_ahead([batch.rows for batch in self._batches])
        for rows, batch, following in zip(fetched, self._batches, [*self._batches[1:], None], strict=True):
            is_cut = following is not None and following.first == batch.last
            end = int(np.searchsorted(rows["year"].to_numpy(), batch.last)) if is_cut else rows.height
            if end:
                yield pl.concat([*waiting, rows.head(end)]).rechunk()
                waiting = []
            waiting.append(rows.slice(end))

    def _with_empty_years(self, rows: pl.DataFrame, start: int, stop: int) -> pl.DataFrame:
        absent = pl.DataFrame({"year": np.setdiff1d(np.arange(start, stop), rows["year"].to_numpy())})
        blanks = {value_column(number): 0.0 for number in range(len(self.values))}
        absent = absent.with_columns(**blanks, **({"recurring": False} if "recurring" in rows.columns else {}))
        return pl.concat([rows, absent], how="diagonal").sort("year", ROW, maintain_order=True)


class Blend(YearLosses):
    """Several views as one table: their years one after another, each view's weighted by its share.

    The probability of passing any loss is then the weighted mean of the views' probabilities.
    """

    def __init__(self, views: Sequence[YearLosses], shares: Sequence[float]) -> None:
        vars(self).update(vars(views[0]))
        self.blended, self.view, self.is_sorted = list(zip(views, shares, strict=True)), None, False
        weights = [view.weights.counts if view.weights else np.ones(len(view.span)) for view in views]
        self.weights = YearWeights.of(
            1, np.concatenate([share * each / each.sum() for share, each in zip(shares, weights, strict=True)])
        )
        self.span = self.weights.span
        self.years_present = sum(view.years_present for view in views)
        self.labels = {role: sorted({x for view in views for x in view.labels.get(role, ())}) for role in self.labels}

    def blocks(self, *, every_year: bool = False) -> Iterator[YearBlock]:
        start = 1
        for view, _ in self.blended:
            for block in view.blocks(every_year=every_year):
                year = pl.col("year") + (start - view.span.start)
                yield replace(block, rows=block.rows.with_columns(year, pl.lit(view.view).alias(VIEW)))
            start += len(view.span)
