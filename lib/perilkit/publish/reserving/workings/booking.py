"""The workings of `close`: from each segment's patterns to its methods, its ultimates and the reserve that is booked.

The formulas are those at the head of `reserving.closing.ultimates` and `reserving.closing.provisions`.
"""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from perilkit.publish.formulas import (
    ERROR,
    Term,
    absolute,
    is_number,
    least,
    most,
    sum_product,
    total,
    unless_given,
    when,
)
from perilkit.publish.grids import heading
from perilkit.publish.language import tr
from perilkit.publish.report import name_of
from perilkit.publish.reserving.segments import measure_name
from perilkit.publish.reserving.workings import overview
from perilkit.publish.reserving.workings.patterns import PatternSheets, add_patterns
from perilkit.publish.workings import Cells, Content, LiveFigure, Sheet, Table, Workings
from perilkit.reserving.closing.position import EVENT, MEASURES
from perilkit.reserving.closing.provisions import FOOTING, PROVISIONS
from perilkit.reserving.closing.results import Close, parts_of
from perilkit.reserving.closing.selections import METHODS, WEIGHTS_ROUNDING
from perilkit.reserving.triangles.measures import INCURRED, PAID


def close_workings(close: Close, method_name: Callable[[str], str]) -> Workings:
    """Lay out the sheets of each segment, after one that adds the segments up."""
    footing, rows, fit = parts_of(close)
    totals = close.totals
    run = {name: totals[name].to_numpy() for name in (*FOOTING, *PROVISIONS) if totals[name].count()}
    key = "booked" if "booked" in run else "ibnr"
    segments = totals[:, : len(footing.keys)].rows() if footing.keys else [()]
    triangles = {labels: s for s, labels in enumerate(fit.stack.segments.rows())} if fit else {}
    members = [
        {measure: triangles[*labels, measure] for measure in MEASURES if (*labels, measure) in triangles}
        for labels in segments
    ]
    cells = overview.cells_of(fit.stack) if fit else np.zeros(0, np.int64)
    chosen = overview.largest_that_fit(run[key], np.array([cells[list(each.values())].sum() for each in members]))
    first = overview.new_overview(overview.size_of(*run.values()), len(segments) - len(chosen))

    names = {
        s: (f"{number}{letter}", name_of([*segments[at], measure_name(measure)]))
        for number, at in enumerate(chosen, 1)
        for letter, (measure, s) in zip("ab", members[at].items(), strict=False)
    }
    patterns = add_patterns(fit, names) if fit else {}
    sheets, live = [first], {}
    for number, at in enumerate(chosen, 1):
        name = name_of(segments[at]) or tr("All claims")
        own = rows.filter(
            True, *(pl.col(k).eq_missing(label) for k, label in zip(footing.keys, segments[at], strict=True))
        )
        sheet = Sheet(f"{number} {name}", name, overview.size_of(*own[[*MEASURES, "ultimate"]].to_numpy().T))
        its_patterns = {measure: patterns[s] for measure, s in members[at].items()}
        live[at] = f"{number}. {name}", _Segment(sheet, own, its_patterns, method_name).work_out()
        sheets += [*(each for pattern in its_patterns.values() for each in pattern.sheets), sheet]

    first.text(tr("From payments to the booked reserve"), "heading")
    headings = {name: heading(name, "close") for name in run}
    checked = key, tr("The run's booked reserve") if key == "booked" else tr("The run's IBNR")
    sums = overview.add_totals(first, headings, run, live, checked)
    labels = {"booked": tr("Booked reserve"), "ibnr": "IBNR", "net": tr("Net of reinsurance")}
    shown = [name for name in labels if name in run and (name != "net" or run["ceded"].any())]
    return Workings(sheets, [LiveFigure(labels[name], sums[name], float(run[name].sum())) for name in shown])


class _Segment:
    """Fills a segment's sheet with a table for each stage. Each has a row for every origin and event."""

    def __init__(
        self, sheet: Sheet, rows: pl.DataFrame, patterns: Mapping[str, PatternSheets], method_name: Callable[[str], str]
    ) -> None:
        self.sheet, self.rows, self.patterns, self.method_name = sheet, rows, patterns, method_name
        self.is_event = rows[EVENT].is_not_null().to_list()
        self.measures = [measure for measure in MEASURES if rows[measure].count()]
        self.leading = self.measures[-1]  # incurred, if there is any
        self.columns: dict[str, Cells] = {}

    def work_out(self) -> dict[str, Term]:
        """Fill the sheet, and return its totals."""
        self._position()
        self._ultimates(self._weighted(self._methods()))
        if PAID in self.measures:
            self._provisions()
        return {name: cells.sum for name, cells in self.columns.items() if cells.sum}

    def _table(self, title: str, *, has_total: bool = True) -> Table:
        self.sheet.text(title, "heading")
        labels = [name_of(filter(None, row)) for row in self.rows.select("origin", EVENT).iter_rows()]
        return Table(self.sheet, tr("Origin"), labels, tr("Total") if has_total else None)

    def _run(self, name: str) -> np.ndarray:
        return self.rows[name].to_numpy()

    def _each(self, formula: Callable[..., Content], *names: str, with_events: bool = True) -> list[Content]:
        """Apply a formula to each row's cells in the columns named."""
        rows = zip(self.is_event, *(self.columns[name] for name in names), strict=True)
        return [formula(*cells) if with_events or not is_event else None for is_event, *cells in rows]

    def _ordinary(self, name: str) -> list[Content]:
        """Return a column of the run, but for the events."""
        return [None if is_event else value for is_event, value in zip(self.is_event, self._run(name), strict=True)]

    def _position(self) -> None:
        """Add the amounts to date, the shares developed, and the loss ratio if there are premiums."""
        table, columns = self._table(tr("Position")), self.columns
        table.column(tr("Age"), self._run("age"), "whole", "label")
        columns["elapsed"] = table.column(tr("Share of the period gone by"), self._run("elapsed"), "share", "label")
        for measure in self.measures:
            amounts = [self._to_date(measure, row) for row in self.rows.iter_rows(named=True)]
            columns[measure] = table.summed(heading(measure, "close"), amounts, run=self._run(measure))
        for measure in self.measures:
            name, title = f"developed_{measure}", tr("Share developed, {measure}", measure=measure_name(measure))
            shares = [self._developed(measure, at) for at in range(self.rows.height)]
            columns[name] = table.column(title, shares, "share", run=self._run(name))
        if not self.rows["premium"].count():
            return
        columns["premium"] = table.column(tr("Premium for the whole period"), self._ordinary("premium"))
        names = "premium", "elapsed", f"developed_{self.leading}"
        parts = self._each(lambda premium, elapsed, developed: premium * elapsed * developed, *names, with_events=False)
        used_up = table.column(tr("Premium used up"), parts).range
        cape_cod = sum_product(columns[self.leading].range, is_number(used_up)) / total(used_up)
        (estimated,) = self.sheet.line(tr("Cape Cod loss ratio"), [cape_cod], "share")
        own = table.column(tr("Your own loss ratio, if any"), self._ordinary("own_loss_ratio"), "share", "option")
        columns["own_loss_ratio"] = own
        ratios = self._each(lambda entry: unless_given(entry, estimated), "own_loss_ratio", with_events=False)
        columns["loss_ratio"] = table.column(tr("Loss ratio"), ratios, "share")

    def _to_date(self, measure: str, row: Mapping[str, str]) -> Content:
        """Refer to an origin's cell of the triangle. An event's claims are outside the triangles."""
        if row[EVENT] is not None or measure not in self.patterns:
            return row[measure]
        triangle = self.patterns[measure].triangle
        return triangle.amounts[triangle.ages.index(int(row["age"]))][triangle.origins.index(row["origin"])]

    def _developed(self, measure: str, at: int) -> Content:
        """Return the share developed of the losses that have occurred in a row's origin."""
        if self.is_event[at]:
            return None
        if measure not in self.patterns:
            return np.nan
        shares, elapsed = self.patterns[measure].shares, self.columns["elapsed"][at]
        span, start, end = self.rows.select("span", "start", "end").row(at)
        now = shares.at(span)
        return least(now / elapsed, most(shares.at(span + end - start + 1), now)) if elapsed.value < 1 else now

    def _methods(self) -> list[str]:
        """Add the ultimate of each method that has the data it needs, and name those methods."""
        table, columns = self._table(tr("Ultimates by method"), has_total=False), self.columns
        has_premium, has_claims = "premium" in columns, bool(self.rows["claim_reserve"].count())

        def add(method: str, formula: Callable[..., Term], *names: str) -> None:
            terms = self._each(formula, *names, with_events=False)
            columns[f"by_{method}"] = table.column(self._heading(method), terms, run=self._run(f"by_{method}"))

        if has_claims:
            columns["claim_reserve"] = table.column(tr("Claim-by-claim reserve"), self._ordinary("claim_reserve"))
            add("claims", Term.__add__, PAID, "claim_reserve")
        for measure in self.measures:
            add(measure, _chain_ladder, measure, f"developed_{measure}")
        if has_premium:
            add(
                "expected",
                lambda premium, elapsed, ratio: premium * elapsed * ratio,
                "premium",
                "elapsed",
                "loss_ratio",
            )
            for measure in self.measures:
                add(f"{measure}-bf", _bornhuetter_ferguson, measure, f"developed_{measure}", "by_expected")
        return [name.removeprefix("by_") for name in columns if name.removeprefix("by_") in METHODS and "by_" in name]

    def _heading(self, method: str) -> str:
        return (text := self.method_name(method))[0].upper() + text[1:]

    def _weighted(self, methods: list[str]) -> list[Content]:
        """Add the weights, and return each row's weighted ultimate. That of an event is its amount to date."""
        table = self._table(tr("Weights"), has_total=False)
        weights = [
            table.column(self._heading(method), self._ordinary(f"weight_{method}"), "share", "choice")
            for method in methods
        ]
        by_row = [
            (
                Cells([column[at] for column in weights]).range,
                Cells([self.columns[f"by_{m}"][at] for m in methods]).range,
            )
            for at in range(self.rows.height)
        ]
        sums = [
            None if is_event else sum_product(shares, is_number(ultimates))
            for is_event, (shares, ultimates) in zip(self.is_event, by_row, strict=True)
        ]
        counted = table.column(tr("Sum of the weights that count"), sums, "share")
        self.sheet.text(
            tr(
                "An origin's weights must add up to 100% over the methods that have a figure. Those that the run chose "
                "by default are not chosen again when a factor is changed."
            )
        )
        return [
            amount if is_event else when(absolute(whole - 1) > WEIGHTS_ROUNDING, ERROR, sum_product(*pair) / whole)
            for is_event, amount, whole, pair in zip(
                self.is_event, self.columns[self.leading], counted, by_row, strict=True
            )
        ]

    def _ultimates(self, weighted: list[Content]) -> None:
        """Add the ultimate that is selected, and its parts."""
        table, columns = self._table(tr("Selected ultimates")), self.columns
        columns["weighted"] = table.column(tr("Weighted ultimate"), weighted)
        imposed = self.rows.select(pl.coalesce("own_ultimate", "event_ultimate")).to_series().to_numpy()
        columns["imposed"] = table.column(tr("Imposed, or event's projection"), imposed, role="option")
        ultimates = self._each(unless_given, "imposed", "weighted")
        if INCURRED in self.measures:
            columns["unfloored"] = table.column(tr("Before the floor"), ultimates)
            columns["floor"] = table.column(tr("Floor at incurred: 1 or 0"), self._run("floor"), "whole", "choice")
            ultimates = self._each(_floored, "unfloored", "floor", INCURRED)
        columns["ultimate"] = table.summed(tr("Ultimate"), ultimates, run=self._run("ultimate"))
        parts = {"case_reserves": (INCURRED, PAID), "ibnr": ("ultimate", INCURRED), "unpaid": ("ultimate", PAID)}
        for name, pair in parts.items():
            if columns.keys() >= set(pair):
                columns[name] = table.summed(heading(name, "close"), self._each(Term.__sub__, *pair))
        table.check(tr("The run's ultimate"), columns["ultimate"], self._run("ultimate"), self._run("ultimate").sum())

    def _provisions(self) -> None:
        """Add the handling costs, the discount and the reinsurance."""
        table, columns = self._table(tr("From unpaid claims to the booked reserve")), self.columns

        def add(name: str, formula: Callable[..., Term], *names: str) -> None:
            columns[name] = table.summed(heading(name, "close"), self._each(formula, *names), run=self._run(name))

        add("unpaid", lambda unpaid: unpaid, "unpaid")
        columns["rate"] = table.column(tr("Handling rate"), self._run("handling_rate"), "share", "choice")
        add("handling", lambda rate, unpaid: rate * most(unpaid, 0), "rate", "unpaid")
        columns["v"] = table.column(tr("Discount factor"), self._run("discount_factor"), "factor", "fixed")
        add("discount", lambda v, unpaid, handling: (1 - v) * (unpaid + handling), "v", "unpaid", "handling")
        add("booked", lambda unpaid, handling, discount: unpaid + handling - discount, "unpaid", "handling", "discount")
        table.check(tr("The run's booked reserve"), columns["booked"], self._run("booked"), self._run("booked").sum())
        if (self._run("discount_factor") != 1).any():
            self.sheet.text(tr("The discount factors are the run's: each is a sum over the run's pattern of payments."))

        table = self._table(tr("Net of reinsurance"))
        recoveries = np.nan_to_num(self._run("recovery"))
        columns["expected"] = table.summed(tr("Recovery expected on the event"), recoveries, "choice")
        capped = self._each(lambda expected, unpaid: most(least(expected, unpaid), 0), "expected", "unpaid")
        columns["recovery"] = table.summed(tr("Up to its unpaid claims"), capped)
        columns["share"] = table.column(tr("Quota share"), self._run("quota_share"), "share", "choice")
        add("ceded", _ceded, "v", "unpaid", "recovery", "share")
        add("net", Term.__sub__, "booked", "ceded")
        table.check(tr("The run's net reserve"), columns["net"], self._run("net"), self._run("net").sum())


def _chain_ladder(amount: Term, developed: Term) -> Term:
    """Zero stays zero, even without a pattern."""
    return when(amount.equals(0), 0, amount / developed) if (amount / developed).is_missing else amount / developed


def _bornhuetter_ferguson(amount: Term, developed: Term, expected: Term) -> Term:
    return amount + (1 - developed) * expected


def _floored(ultimate: Term, floor: Term, incurred: Term) -> Term:
    return when(floor.equals(1), when(incurred > ultimate, incurred, ultimate), ultimate)


def _ceded(discount_factor: Term, unpaid: Term, recovery: Term, quota_share: Term) -> Term:
    return discount_factor * (recovery + quota_share * (unpaid - recovery))
