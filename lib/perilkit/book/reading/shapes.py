"""What a file's rows mean: its shape, and the parts of a claim that have a balance each."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.book.profile import Shape
from perilkit.book.reading.balances import AmountJudge
from perilkit.book.reading.dating import Dating, are_period_ends
from perilkit.book.reading.evidence import TRIO, Evidence, Verdict
from perilkit.book.reading.histories import CENT, Histories, booking_order, same
from perilkit.book.reading.movement_types import MovementTypes
from perilkit.book.reading.plan import TRIED, Plan, covers_in, segments_in
from perilkit.book.tie_out import TieOut
from perilkit.messages import counted, phrase
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import Levels, number_groups, renumber

_ROWS_JUDGED = 100_000
_UNBROKEN = 0.9  # of a claim's steps go from one of the book's dates to the next, in loss runs
_CROWDED_DATE = 20  # rows, which tell daily or weekly loss runs from a ledger


@dataclass
class Layout:
    """What was decided of the rows, and why."""

    shape: Shape
    evidence: str
    covers: list[str] = field(default_factory=list)  # columns that split a claim into accounts
    readings: dict[str, Verdict] = field(default_factory=dict)  # by measure
    is_newest_first: bool = False
    lists_open_claims_only: bool = False
    reserves_are_incurred: bool = False  # the "reserves" are estimates of the whole cost

    def is_balance(self, measure: str) -> bool:
        return measure in self.readings and self.readings[measure].reading == "balance"


def as_incurred(rows: pl.DataFrame) -> pl.DataFrame:
    """Take the rows' reserves for estimates of the whole cost."""
    return rows.rename({"case_reserve": "incurred", "reserve_change": "incurred"}, strict=False)


def accounts_of(rows: pl.DataFrame, covers: list[str]) -> Array:
    """Number the claims, or each claim's covers, so that a claim's numbers are adjacent."""
    if not covers:
        return rows["claim"].to_numpy()
    levels = [rows[name].cast(pl.String).fill_null("").rank("dense").to_numpy() for name in covers]
    return number_groups([rows["claim"].to_numpy(), *(each.astype(np.int64) for each in levels)], rows.height)[0]


def days_of(rows: pl.DataFrame) -> Array:
    return rows["date"].to_physical().fill_null(0).to_numpy()


def decide_layout(
    dating: Dating, rows: pl.DataFrame, listed: pl.DataFrame | None, types: MovementTypes, tie_out: TieOut
) -> Layout:
    """Decide what the rows mean. `listed` is the claims table, if there is one."""
    plan = dating.plan
    if dating.is_extract:
        return Layout("extract", "no claim has a history")
    if "claim_id" not in rows.columns:
        return Layout("ledger", "its rows have no claim number, and are added up")
    if not dating.goes_by:
        _refuse_undated_balances(plan, rows)
        return Layout("ledger", "its rows have no date, and are added up")
    layout = _Judge(plan, rows, listed, dating.dates, dating.says_loss_runs, types, tie_out).layout()
    if layout.shape == "loss-runs" and layout.evidence != "stated":
        name = plan.movements.table.name
        tie_out.remark("shape", "note", f"{name} is read as loss runs: {layout.evidence} (see --shape).")
    if layout.is_balance(plan.movements.amount or ""):
        tie_out.forget_amounts("movements")
    return layout


def _refuse_undated_balances(plan: Plan, rows: pl.DataFrame) -> None:
    """Stop if a claim has several balances, and nothing says which is the latest."""
    amounts, table = plan.movements.columns.amounts, plan.movements.table
    readings = {name: "balance" for name in ["case_reserve"] if name in rows.columns}
    readings |= {name: said for name, amount in amounts.items() if (said := amount.stated or amount.named)}
    if any(readings.get(name) == "balance" for name in plan.needed) and rows["claim"].n_unique() < rows.height:
        table.read({"date": (table.require("date"), Kind.PERIOD_END)})  # which says why the date is of no use


@dataclass
class _Judge:
    """Decides the layout of a history from a sample of its claims, as they were known at --as-of."""

    plan: Plan
    rows: pl.DataFrame
    claims: pl.DataFrame | None  # the claims table, with own totals and is_closed
    dates: pl.Series  # the book's distinct dates, in order
    is_by_valuation: bool  # the date's heading says so
    types: MovementTypes
    tie_out: TieOut

    def __post_init__(self) -> None:
        self._rows_a_date = self.rows.height / max(self.dates.len(), 1)
        self._all_rows = self.rows
        if self.rows.height > _ROWS_JUDGED:
            self.rows = self.rows.filter(pl.col("claim") % (self.rows.height // _ROWS_JUDGED + 1) == 0)

    def layout(self) -> Layout:
        covers = self._possible_covers()
        is_afresh = self._may_be_loss_runs(covers)
        covers = self._covers_of_loss_runs(covers) if is_afresh else self._covers_of_ledger(covers)
        evidence = self._evidence(covers, is_afresh)
        layout = Layout(
            "ledger", "claims have rows on dates of their own", covers, is_newest_first=self._is_newest_first
        )
        stated = self.plan.options.shape
        says_loss_runs = stated == "loss-runs" or (self.is_by_valuation and stated != "ledger")
        judge = AmountJudge(self.plan, self.types, self.tie_out, says_loss_runs, self.rows is not self._all_rows)
        if not says_loss_runs and judge.are_estimates(evidence):
            layout.reserves_are_incurred = True
            self.rows = as_incurred(self.rows)
            evidence = self._evidence(covers, is_afresh)
        layout.readings = judge.readings(evidence)
        if is_afresh and self._are_loss_runs(evidence, layout):
            layout.shape = "loss-runs"
            layout.evidence = f"claims return at the same {counted(self.dates.len(), 'date')}"
            reserves = self._reserves(evidence)
            layout.lists_open_claims_only = reserves is not None and bool((reserves > CENT).mean() > _UNBROKEN)
        else:
            judge.warn_of_hindsight(evidence)
            if says_loss_runs and not self.types.readings:
                self._check_valuations(layout)
        judge.refuse_year_to_date(self.dates, are_valuations=is_afresh)
        if stated in ("ledger", "loss-runs"):
            layout.evidence = "stated"
        return layout

    def _check_valuations(self, layout: Layout) -> None:
        """Valuations at which a claim has several rows are taken for transactions, but the rows may be its covers."""
        plan = self.plan.movements
        repeats = self.rows.filter(~pl.struct("claim", *layout.covers, "date").is_first_distinct())
        named = {name: each.named for name, each in plan.columns.amounts.items() if not each.stated}
        if "balance" in (named.get(measure) for measure in self.plan.needed):
            plan.table.refuse(repeats, plan.columns.describe_missing_cover())
        if named.keys() & {"case_reserve", "incurred"}:
            self.tie_out.notice(
                "movements",
                "several rows at one valuation",
                repeats,
                "warning",
                lambda found: phrase(
                    "{place}: {own_fault}. As it is, the rows are read as transactions, which --shape ledger confirms.",
                    place=found.place,
                    own_fault=plan.columns.describe_missing_cover(),
                ),
            )

    def _sorted(self, covers: list[str]) -> tuple[pl.DataFrame, Histories]:
        account = accounts_of(self.rows, covers)
        time = self.rows["time"].to_numpy() if "time" in self.rows.columns else None
        order = booking_order(account, days_of(self.rows), time, is_newest_first=self._is_newest_first)
        return self.rows[order], Histories(account[order])

    @cached_property
    def _is_newest_first(self) -> bool:
        return runs_newest_first(self.rows["claim"].to_numpy(), days_of(self.rows))

    def _possible_covers(self) -> list[str]:
        """Columns that differ within a claim: those named as covers, then the segments."""
        heading = self.plan.movements.heading
        named = [*covers_in(self.rows), *(name for name in segments_in(self.rows) if heading(name) != heading("type"))]
        claims = self.rows["claim"].n_unique()
        return [name for name in named if self.rows.n_unique(["claim", name]) > claims]

    def _may_be_loss_runs(self, covers: list[str]) -> bool:
        if stated := self.plan.options.shape in ("ledger", "loss-runs") and self.plan.options.shape:
            return stated == "loss-runs"
        if len(self.types.readings) > 1:
            return False
        is_regular = self.is_by_valuation or are_period_ends(self.dates)
        if not (is_regular or self._rows_a_date >= _CROWDED_DATE):
            return False
        rows, histories = self._sorted([])
        steps = histories.changes(np.searchsorted(self.dates.to_physical().to_numpy(), days_of(rows)).astype(float))
        steps = steps[~histories.is_first]
        if not (steps > 0).any():
            return self.is_by_valuation
        is_shared = self.is_by_valuation or self.rows.n_unique(["claim", "date"]) > self.dates.len()
        is_once_a_date = self.is_by_valuation or self.rows.n_unique(["claim", *covers, "date"]) == self.rows.height
        # A list of open claims loses a claim while it is closed, and finds it again if it reopens.
        is_unbroken = self.is_by_valuation or (steps == 1).sum() >= _UNBROKEN * (steps > 0).sum()
        return bool(is_shared and is_once_a_date and is_unbroken)

    def _covers_of_loss_runs(self, covers: list[str]) -> list[str]:
        """Only what is needed to tell one date's rows apart: any other difference is a correction."""
        apart = self.rows.n_unique(["claim", *covers, "date"])
        subsets = (list(each) for size in range(len(covers) + 1) for each in itertools.combinations(covers, size))
        return next(each for each in subsets if self.rows.n_unique(["claim", *each, "date"]) == apart)

    def _covers_of_ledger(self, covers: list[str]) -> list[str]:
        """A balance is followed by cover, unless the data show that it is the whole claim's."""
        apart = ["is_expense_reserve"] if "is_expense_reserve" in self.rows.columns else []
        apart += self._shown_to_be_cover(covers + apart)
        if not covers and self.rows is not self._all_rows:
            return covers_in(self.rows) + apart  # the few claims that have several may all lie outside the sample
        covers = [name for name in covers if name.startswith("cover_") or self._alternates(name)]
        if not covers or "case_reserve" not in self.rows.columns:
            return covers + apart
        by_claim, by_cover = (self._fit_of_reserves(self._evidence(each + apart, False)) for each in ([], covers))
        return (covers if by_cover >= by_claim else []) + apart

    def _shown_to_be_cover(self, covers: list[str]) -> list[str]:
        """The column, if any, that is not named as a cover but under which the reserves fit better."""
        tried = [name for name in self.rows.columns if name == "is_expense" or name.startswith(TRIED)]
        if not tried or "case_reserve" not in self.rows.columns:
            return []
        choices: list[list[str]] = [[], *([name] for name in tried)]
        best = max(choices, key=lambda each: self._fit_of_reserves(self._evidence(covers + each, False)))
        if best and best != ["is_expense"]:
            plan = self.plan.movements
            text = f"{plan.table.name}: reserves are followed by claim and {plan.heading(best[0])}, as they fit best so"
            self.tie_out.remark("a column of covers", "note", f"{text} (--col cover=NAME names another column).")
        return best

    def _alternates(self, segment: str) -> bool:
        """Whether a segment's values run side by side on a claim, where a reclassified claim changes once."""
        rows, histories = self._sorted([])
        level = Levels().codes(rows[segment].cast(pl.String))
        switches = (level != histories.previous(level)) & ~histories.is_first
        is_tied = days_of(rows) == histories.previous(days_of(rows))
        changes_once = switches.sum() <= rows.n_unique(["claim", segment]) - len(histories.starts)
        return bool((switches & is_tied).any() or not changes_once)

    @staticmethod
    def _fit_of_reserves(evidence: Evidence) -> int:
        """How often reserves, as balances, end where they should and fall by what is paid."""
        levels = evidence.levels("case_reserve", "balance")
        finals = np.bincount(evidence.claim, levels[evidence.histories.ends])
        own = evidence.own_totals.get("case_reserve", np.full(len(finals), np.nan))
        # An open claim's own reserve of 0 may be today's, and then says nothing of an earlier date.
        expected = np.where(np.bincount(evidence.claim, ~evidence.is_closed) == 0, 0, np.where(own == 0, np.nan, own))
        paid = np.nan_to_num(evidence.amounts.get("paid", np.zeros(len(levels))))
        return int(
            same(finals, expected).sum() + (same(-evidence.histories.changes(levels), paid) & (paid > CENT)).sum()
        )

    def _evidence(self, covers: list[str], is_afresh: bool) -> Evidence:
        rows, histories = self._sorted(covers)
        present, claim = renumber(rows["claim"].to_numpy()[histories.starts])
        measures = [name for name in (*self.plan.movements.columns.amounts, *TRIO) if name in rows.columns]
        amounts = {name: rows[name].to_numpy() for name in measures}
        if "reserve_change" in rows.columns and not self.types.named("reserve-balance"):
            amounts["case_reserve"] = (
                rows.select(pl.coalesce("^case_reserve$", "reserve_change")).to_series().to_numpy()
            )
        own: dict[str, Floats] = {}
        if self.claims is not None:
            own = {name: self.claims[name].to_numpy()[present] for name in TRIO if name in self.claims.columns}
        return Evidence(histories, claim, amounts, own, rows["ends_closed"].to_numpy()[histories.ends], is_afresh)

    @staticmethod
    def _reserves(evidence: Evidence) -> Floats | None:
        levels = {name: evidence.levels(name, reading) for name, reading in evidence.decided.items()}
        if "case_reserve" in levels:
            return levels["case_reserve"]
        return levels["incurred"] - levels["paid"] if {"incurred", "paid"} <= levels.keys() else None

    def _are_loss_runs(self, evidence: Evidence, layout: Layout) -> bool:
        """A monthly ledger also has shared dates, but a claim that is missing from it has merely not moved."""
        if self.plan.options.shape == "loss-runs":
            return True
        if not any(map(layout.is_balance, TRIO)) or ("paid" in layout.readings and not layout.is_balance("paid")):
            return False
        if self.is_by_valuation:
            return True
        histories, reserves = evidence.histories, self._reserves(evidence)
        levels = [evidence.levels(name, reading) for name, reading in evidence.decided.items()]
        is_idle = np.logical_and.reduce([same(histories.changes(level), 0) for level in levels]) & ~histories.is_first
        none_goes = (self._sorted(layout.covers)[0]["date"].gather(histories.ends) == self.dates[-1]).all()
        return bool(is_idle.any() or none_goes or (reserves is not None and (reserves > CENT).all()))


def runs_newest_first(claim: Array, day: Array) -> bool:
    """Whether a file lists a claim's newest day first; it then lists that day's last movement first too."""
    order = np.argsort(claim, kind="stable")
    within_claims = np.diff(day[order])[claim[order][1:] == claim[order][:-1]]
    steps = within_claims if within_claims.any() else np.diff(day)
    return bool((steps < 0).sum() > 2 * (steps > 0).sum())
