"""One reading of a book: the steps from the files' rows to clean claims and movements, in order.

1. `plan` says which `columns` to read, and `staging` holds their rows, in `parts` if they are many.
2. `dating` picks the rows' date, `screening` leaves out later and unwanted rows, and `repeats` those counted twice.
3. `claim_numbers` gives each row its claim, and `movement_types` shares its amount out by type.
4. `shapes` and `balances` decide what the rows mean, from the `evidence` of the first part.
5. `movements` follows each claim's `histories` to turn balances into changes; `claims` keeps the latest of each.
6. `checks` looks the result over, `unused_columns` names what was not applied, and the tie-out accounts for every row.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from datetime import date
from functools import partial
from typing import TypeVar

import polars as pl

from perilkit.book.profile import BookOptions, Shape
from perilkit.book.reading import checks, claims, movements, unused_columns
from perilkit.book.reading.claim_numbers import with_claim_numbers, with_listed_claims
from perilkit.book.reading.columns import Amount
from perilkit.book.reading.dating import PLACED_ON, Dating, are_period_ends, distinct_days
from perilkit.book.reading.movement_types import MovementTypes
from perilkit.book.reading.needs import Needs, Records
from perilkit.book.reading.parts import part_numbers
from perilkit.book.reading.plan import Plan, TablePlan, segments_in
from perilkit.book.reading.repeats import without_repeats, without_subtotals
from perilkit.book.reading.screening import Screen
from perilkit.book.reading.shapes import Layout, decide_layout
from perilkit.book.reading.staging import Staged, count_parts, one_row_a_date, stage, stage_in_parts
from perilkit.book.tie_out import AMOUNT, KEPT, LATER, TieOut
from perilkit.errors import DataError
from perilkit.messages import muted
from perilkit.tables.grouping import Levels
from perilkit.tables.reader import Table

T = TypeVar("T")
STREAMED_BYTES = 8_000_000  # a smaller file is simply held in memory
_ROWS_PROBED = 20_000
_FEWEST_DAILY_DATES = 32


class Run:
    """Reads a book for one workflow. With `claims` None, the movements are the whole book."""

    def __init__(
        self,
        claims: Table | None,
        movements: Table | None,
        needs: Needs,
        *,
        as_of: date | None,
        options: BookOptions,
        profile: BookOptions,
    ) -> None:
        self.plan, self._profile = Plan(claims, movements, options, needs), profile
        self.plan.refuse_unused(profile)
        self.screen, self.dating = Screen(self.plan, as_of), Dating(self.plan)
        self.types = MovementTypes(self.plan)
        tables = {plan.side: plan.table for plan in self.plan.tables}
        has_types = any(plan.side == "movements" and "type" in plan.wanted | plan.evidence for plan in self.plan.tables)
        self.tie_out = TieOut(tables, self.plan.amount_names, needs.lists_rows, has_types)
        self.tell_of_units(self.plan.rescaled)
        self.layout: Layout | None = None  # decided on the first part that has rows
        self.kept_dates = self.dating.dates  # for a triangle: the distinct dates on which rows are placed
        self.segments = Levels()  # for a triangle: the numbering of its segments' names
        self._currencies: list[pl.DataFrame] = []  # each part's totals
        self._every_date: tuple[pl.DataFrame, pl.DataFrame | None] | None = None  # since one part may lack the last

    @property
    def shape(self) -> Shape:
        return self.layout.shape if self.layout else "ledger"

    @property
    def observed(self) -> pl.Series | None:
        """The only dates on which amounts are known, if the movements are loss runs or are booked by month."""
        is_periodic = self.shape == "loss-runs" or (self.shape == "ledger" and are_period_ends(self.dating.dates))
        return self.dating.dates if is_periodic else None

    @property
    def is_current(self) -> bool:
        """Whether no movement is hidden, so that an undated status or total is of the same date as the rest."""
        return ("movements", LATER) not in self.tie_out.outcomes

    @property
    def has_current_statuses(self) -> bool:
        return self.is_current or (not self.plan.claims and (self.dating.is_by_valuation or self.shape == "loss-runs"))

    def tell_of_units(self, rescaled: Sequence[Amount]) -> None:
        for amount in rescaled:
            text = f"{amount.column} is multiplied by {amount.unit.scale:,.0f}, as its unit says."
            self.tie_out.remark(f"unit of {amount.column}", "note", f"{self.plan.movements.table.name}: {text}")

    def read(self) -> Records:
        """The whole book, in memory."""
        [records] = self.parts(is_whole=True)
        return records

    def stage(self, plan: TablePlan) -> Staged:
        return stage(plan.table, plan.wanted, plan.evidence, partial(self._prepared, plan), self.tie_out)

    def parts(
        self, listed: Staged | None = None, listed_columns: Sequence[str] | None = None, *, is_whole: bool = False
    ) -> Iterator[Records]:
        """The book in parts of bounded size, each with all the rows of its claims. The claims may be staged already."""
        plan = self.plan.movements
        if self.plan.claims and not listed:
            listed = self.stage(self.plan.claims)
            listed = listed if is_whole or count_parts(listed.rows) == 1 else listed.on_disk()
        count = 1
        if not is_whole and (self.plan.needs.key or "claim_id" in plan.wanted):
            count = count_parts(plan.table.expected_rows() + (listed.rows if listed else 0))
        movement_parts = self._movements_in_parts(count, listed)
        for claim_rows in listed.parts("claim_id", count, listed_columns) if listed else itertools.repeat(None, count):
            records = self._clean(next(movement_parts), claim_rows)
            self.tie_out.stop_at_faults()
            yield records
        self.close()

    def _movements_in_parts(self, count: int, listed: Staged | None) -> Iterator[pl.DataFrame]:
        plan = self.plan.movements
        if count == 1:
            return self.stage(plan).parts("claim_id", 1)

        def numbers(rows: pl.DataFrame) -> pl.Series:
            return part_numbers(rows["claim_id"], count, is_written_one_way=not listed)

        def prepare(batch: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
            return self._prepared(plan, batch, tie_out).drop(AMOUNT, strict=False)  # a copy, not worth holding

        parts = stage_in_parts(plan.table, plan.wanted, plan.evidence, prepare, self.tie_out, numbers, count)
        if self.plan.needs.default_as_of and not self.screen.as_of:
            self._every_date = one_row_a_date(parts), one_row_a_date(listed) if listed else None
        return map(plan.with_amount, parts)

    def close(self) -> None:
        """Refuse statements that matched nothing, and tell the user what was found."""
        self.screen.refuse_unknown_values()
        if self.layout:
            self.types.refuse_unused(self._profile.types)
            self.types.tell(self.tie_out)
            checks.check_currencies(self.plan, self._currencies, self.tie_out)
            self.dating.tell(self.screen.as_of)
            if self.shape != "extract" or self.plan.is_for_triangle:
                checks.check_silence(self.plan, self.dating.dates, self.screen.as_of, self.tie_out)
        self.tie_out.close()

    def _prepared(self, plan: TablePlan, batch: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        if self.plan.is_for_triangle:  # a segment's number takes a quarter of the room of its text
            batch = batch.with_columns(self.segments.coded(batch[name]) for name in segments_in(batch))
        return self.screen.without_placeholders(plan, plan.prepare(batch, tie_out), tie_out)

    def _clean(self, rows: pl.DataFrame, listed: pl.DataFrame | None) -> Records:
        """Take one part through the steps. `listed` are its rows of the claims table, if there is one."""
        plan, screen, dating, tie_out = self.plan, self.screen, self.dating, self.tie_out
        if self.layout is None:
            unused_columns.check_claim_numbers(plan, rows, screen.as_of, tie_out)
        rows = dating.dated(rows)
        if not screen.as_of and plan.needs.default_as_of:
            dated = (dating.dated(self._every_date[0]), self._every_date[1]) if self._every_date else (rows, listed)
            screen.as_of = dating.default_as_of(*dated)
        if not dating.is_extract or plan.is_for_triangle:
            rows = screen.known_movements(rows, dating.heading, tie_out)
        rows = without_repeats(plan.movements, rows, tie_out, is_listing=dating.is_extract or dating.is_by_valuation)
        rows = without_subtotals(plan.movements, rows, tie_out)
        dating.add_dates(rows["date"])
        rows = screen.in_scope(rows, tie_out, are_runs=dating.is_by_valuation or are_period_ends(dating.dates))

        if plan.claims and listed is not None:
            listed = claims.from_claims_table(plan.claims, listed, screen.as_of, tie_out)
            listed = claims.with_closed(listed, screen.as_of, is_current=self.is_current)
            rows, listed = with_listed_claims(rows, listed, plan, tie_out)
        else:
            rows = with_claim_numbers(rows)
        is_current = self.is_current or dating.is_by_valuation
        rows = claims.with_closings(rows, listed, screen.as_of, is_current=is_current)
        self._currencies += checks.currency_totals(plan, rows)
        if self.layout is None:
            unused_columns.check_unused_columns(plan, rows, tie_out)
            unused_columns.check_unused_parts(plan, tie_out)
        if not (dating.is_extract or dating.is_by_valuation):
            unused_columns.check_voided(plan, rows, tie_out)
        rows = self.types.apply(rows, listed, tie_out, is_extract=dating.is_extract)

        if self.layout is None and rows.height:
            self.layout = decide_layout(dating, rows, listed, self.types, tie_out)
        layout = self.layout or Layout("ledger", "it has no rows")
        rows, accounts = movements.Follower(plan, layout, dating.dates, tie_out).as_changes(rows, listed)
        if accounts is not None:
            listed = claims.from_accounts(accounts, layout)
            listed = claims.with_closed(listed, screen.as_of, is_current=self.has_current_statuses)
        if listed is not None:
            rows, listed = screen.wanted_claims(rows, listed, tie_out)
        return self._checked(rows, listed)

    def _checked(self, rows: pl.DataFrame, listed: pl.DataFrame | None) -> Records:
        """Give the movements their final dates, and look the result over."""
        plan, screen, shape = self.plan, self.screen, self.shape
        if PLACED_ON in rows.columns:
            rows = rows.with_columns(date=PLACED_ON)
            rows, shape = screen.known_movements(rows, plan.movements.heading("date"), self.tie_out), "extract"
        elif "extract" in (shape, plan.options.shape) and not (plan.is_for_triangle and shape == "extract"):
            rows, shape = claims.dated_on_report(rows, listed), "extract"
        if shape != "extract" or plan.is_for_triangle:
            rows = screen.movements_after_their_loss(rows, self.dating.heading, self.tie_out)
        if plan.is_for_triangle:
            self.kept_dates = distinct_days(pl.concat([self.kept_dates, distinct_days(rows["date"])]))
        self.tie_out.count("movements", KEPT, rows)
        observed = None if shape == "extract" else self.observed
        records = Records(pl.DataFrame() if listed is None else listed, rows, screen.as_of, shape, observed)
        if listed is not None:
            checks.ClaimChecks(plan, records, self.is_current, self.tie_out).run()
        return records

    def map_movements(self, work: Callable[[Records], T]) -> list[T]:
        """Apply `work` to the movements: in one pass over the file, if they are plain changes to be added up."""
        if not (probe := self._probe()):
            return self._map_parts(work)
        plan, screen, dating = self.plan.movements, self.screen, self.dating
        self.layout, dating.goes_by = probe.layout, probe.dating.goes_by

        def clean(batch: pl.DataFrame) -> tuple[T, pl.Series, TieOut]:
            found = self.tie_out.blank()
            rows = screen.known_movements(dating.dated(self._prepared(plan, batch, found)), dating.heading, found)
            rows = screen.movements_after_their_loss(rows, dating.heading, found)
            rows = checks.count_blanks(self.plan, rows, sorted(self.plan.needed), found)
            found.count("movements", KEPT, rows)
            return work(Records(pl.DataFrame(), rows, screen.as_of, "ledger", None)), distinct_days(rows["date"]), found

        results = plan.table.map_batches(
            {name: each for name, each in plan.wanted.items() if name != "claim_id"}, clean
        )
        for *_, found in results:
            self.tie_out.absorb(found)
        dating.add_dates(pl.concat(days for _, days, _ in results))
        self.kept_dates = dating.dates
        self.close()
        return [result for result, *_ in results]

    def _map_parts(self, work: Callable[[Records], T]) -> list[T]:
        """Apply `work` to each part while the next is being read."""
        jobs: list[Future[T]] = []
        with ThreadPoolExecutor(1) as pool:
            for records in self.parts():
                if jobs:
                    jobs[-1].result()
                jobs.append(pool.submit(copy_context().run, work, records))
        return [job.result() for job in jobs]

    def _probe(self) -> "Run | None":
        """A reading of a large file's first rows, if they show a day-to-day ledger in which no row bears on another."""
        plan, table = self.plan, self.plan.movements.table
        if not plan.may_stream or sum(source.path.stat().st_size for source in table.sources) < STREAMED_BYTES:
            return None
        head = table.head(_ROWS_PROBED)
        with muted(), suppress(DataError):
            probe = Run(None, head, plan.needs, as_of=self.screen.as_of, options=plan.options, profile=plan.options)
            probe._clean(probe.stage(probe.plan.movements).lazy.collect(), None)
            is_daily = probe.dating.dates.len() >= _FEWEST_DAILY_DATES and probe.observed is None
            if probe.layout and is_daily and not any(map(probe.layout.is_balance, plan.needed)):
                has_voided = ("movements", unused_columns.VOIDED) in probe.tie_out.findings
                return None if probe.tie_out.has_remarks or has_voided else probe
        return None
