"""How each amount is read, as a balance or as changes: what the user states wins, then the data, then its heading."""

import shlex
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.book.reading.columns import Amount
from perilkit.book.reading.evidence import CLEAR_MAJORITY, READINGS, TRIO, Evidence, Verdict
from perilkit.book.reading.histories import CENT, same
from perilkit.book.reading.movement_types import MovementTypes
from perilkit.book.reading.plan import Plan
from perilkit.book.tie_out import TieOut
from perilkit.book.vocabulary import Reading, is_total, restarts_yearly
from perilkit.errors import DataError
from perilkit.messages import counted, joined, phrase, quoted

IMMATERIAL = "its name; either reading gives the same"
ASSUMED = "assumed; the data fit either reading"
_SAYS = {"balance": phrase("a balance"), "changes": phrase("changes")}
_FEWEST_ESTIMATES = 3  # claims
_FEWEST_UNCHANGING = 20  # claims, unless the heading says that it is a total
_SHORTEST_YEAR = 360  # days
_TYPED_CHANGES = ("reserve-change", "reserve-release")


@dataclass(frozen=True)
class AmountJudge:
    plan: Plan
    types: MovementTypes
    tie_out: TieOut
    says_loss_runs: bool  # the user does, or the date's heading
    is_sampled: bool

    @property
    def _amounts(self) -> dict[str, Amount]:
        return self.plan.movements.columns.amounts

    @property
    def _file(self) -> str:
        return self.plan.movements.table.name

    def readings(self, evidence: Evidence) -> dict[str, Verdict]:
        """A verdict for each measure. Each is judged in the light of those before it."""
        verdicts = {}
        for measure in sorted(evidence.amounts, key=lambda name: TRIO.index(name) if name in TRIO else len(TRIO)):
            verdicts[measure] = self._stated(measure) or self._by_types(measure) or self._judged(measure, evidence)
            evidence.decided[measure] = verdicts[measure].reading
        return verdicts

    def _stated(self, measure: str) -> Verdict | None:
        if measure in self._amounts and (stated := self._amounts[measure].stated):
            return Verdict(stated, "stated")
        for reading, names in zip(READINGS, (self.plan.options.balances, self.plan.options.changes), strict=True):
            if measure in names:  # of a typed ledger, where it has no column
                return Verdict(reading, "stated")
        return None

    def _by_types(self, measure: str) -> Verdict | None:
        treatments = {reading.meaning.treatment for reading in self.types.readings.values()}
        if measure == "paid" and len(treatments) > 1:
            return Verdict("changes", "each row has a type")
        if measure == "case_reserve" and measure not in self._amounts and "reserve" not in treatments:
            return Verdict("balance" if "reserve-balance" in treatments else "changes", "the types' names")
        return None

    def _judged(self, measure: str, evidence: Evidence) -> Verdict:
        amount, is_needed = self._amounts.get(measure), measure in self.plan.needed
        named = amount.named if amount else "changes" if self.types.named(*_TYPED_CHANGES) else None
        usual = named or self._usual(measure, evidence)
        if not evidence.matters(measure):
            return Verdict(usual, IMMATERIAL)
        if verdict := evidence.judge(measure, named):
            # "Incurred", and a type called "reserve", say nothing either way, so the data contradict nothing.
            if is_needed and verdict.reading != usual and (named or (amount and measure != "incurred")):
                self._warn(measure, evidence, verdict)
            return verdict
        if measure == "case_reserve" and is_needed and usual == "balance" and evidence.is_no_balance(measure):
            raise DataError(
                f"{self._file}: {self._heading(measure)} is often negative, so it is no balance, and as changes it "
                f"leaves negative reserves; say which it is with {self._options(measure, 'balance')}."
            )
        if named or self.says_loss_runs:
            return Verdict(usual, "its name" if named else "loss runs are to date")
        if measure == "paid" and amount and is_total(amount.column) and evidence.never_falls(measure):
            # "Total paid" may be a row's indemnity and fees together, but then it would fall now and then.
            is_named = "paid" in self.plan.movements.table.options.columns or amount.column in self.plan.measures
            verdict = Verdict("changes" if is_named else "balance", phrase("the data fit either reading"))
            if is_needed:
                self._warn(measure, evidence, verdict)
            return Verdict(verdict.reading, ASSUMED)
        if measure == "case_reserve":
            values = evidence.amounts[measure]
            if amount is None and (values == 0).any() and not (values < 0).any():
                return Verdict("balance", phrase("some are 0, and a change of 0 would not be booked"))
            is_doubtful = amount is None
        else:
            is_doubtful = measure == "incurred" or (usual == "changes" and evidence.may_be_to_date(measure))
        if is_doubtful and is_needed:
            self._warn(measure, evidence, Verdict(usual, phrase("the data fit either reading")))
        return Verdict(usual, ASSUMED if is_doubtful else "its name")

    def _usual(self, measure: str, evidence: Evidence) -> Reading:
        """The reading where neither the data nor the heading decide."""
        if measure == "case_reserve" or self.says_loss_runs or evidence.decided.get("paid") == "balance":
            return "balance"
        return "balance" if measure == "incurred" and not self.plan.needs.sums_as_written else "changes"

    def are_estimates(self, evidence: Evidence) -> bool:
        """Whether the "reserves" end at what was paid, and not at 0: they are then estimates of the whole cost."""
        if evidence.amounts.keys() & set(TRIO) != {"paid", "case_reserve"} or not self._may_be_estimates:
            return False
        paid = evidence.finals("paid", "changes")
        finals = [evidence.finals("case_reserve", reading) for reading in READINGS]
        at_paid = max((same(final, paid) & (paid > CENT) for final in finals), key=np.sum)
        was_reserved = evidence.histories.any(evidence.amounts["case_reserve"] > 0)
        at_zero = max((same(final, 0) & was_reserved for final in finals), key=np.sum)
        # A nil claim fits both, and so does one that was reserved once at exactly its cost.
        for_estimates, for_reserves = at_paid & ~at_zero, at_zero & ~at_paid & (paid > CENT)
        if "case_reserve" in self._amounts:
            is_enough = for_estimates.sum() >= _FEWEST_ESTIMATES and at_paid.sum() >= (paid > CENT).sum() / 2
        else:
            is_enough = for_estimates.sum() >= _FEWEST_ESTIMATES or (for_estimates & evidence.is_closed).any()
        if not is_enough or for_estimates.sum() <= CLEAR_MAJORITY * for_reserves.sum():
            return False
        self.tie_out.remark(
            "reserves that are incurred amounts",
            "warning",
            phrase(
                "{name}: {column} is read as incurred, and not as what remains to pay, "
                "since it ends at what was paid on {claims}; {options} makes it a reserve.",
                name=self._file,
                column=self._heading("case_reserve"),
                claims=counted(int(at_paid.sum()), "claim"),
                options=self._options("case_reserve", "balance"),
            ),
        )
        return True

    @property
    def _may_be_estimates(self) -> bool:
        if column := self._amounts.get("case_reserve"):
            return not column.stated
        changes = self.types.named(*_TYPED_CHANGES)
        is_stated = any(self.types.readings[name].evidence == "stated" for name in changes)
        return not (is_stated or self.types.named("reserve-balance") or (changes and self.types.named("reserve")))

    def warn_of_hindsight(self, evidence: Evidence) -> None:
        """Warn of a ledger that repeats a claim's present reserve or incurred on all its rows."""
        histories = evidence.histories
        for measure in {"case_reserve", "incurred"} & self.plan.needed & self._amounts.keys() & evidence.decided.keys():
            levels = evidence.levels(measure, "balance")
            repeats = histories.any(~histories.is_first & (levels > CENT))
            never_moves = same(histories.changes(levels), 0)[~histories.is_first].all()
            is_enough = repeats.sum() >= (2 if is_total(self._heading(measure)) else _FEWEST_UNCHANGING)
            if evidence.decided[measure] == "balance" and never_moves and is_enough:
                self.tie_out.remark(
                    f"history of {self._heading(measure)}",
                    "warning",
                    phrase(
                        "{name}: {column} never changes on a claim, so it is probably today's value and earlier dates "
                        "have hindsight; export it as it stood at each date.",
                        name=self._file,
                        column=self._heading(measure),
                    ),
                )

    def refuse_year_to_date(self, dates: pl.Series, *, are_valuations: bool) -> None:
        """Stop at a column that starts again each year but is valued more often: it is neither balance nor change."""
        for measure in self.plan.needed & self._amounts.keys() if are_valuations else ():
            amount = self._amounts[measure]
            is_often = (dates.diff().dt.total_days() < _SHORTEST_YEAR).any()
            if is_often and restarts_yearly(amount.column) and not amount.stated:
                raise DataError(
                    f"{self._file}: {amount.column} starts again each year, so it is neither a balance nor changes; "
                    "keep only each year's last valuation, or export the amounts to date."
                )

    def _heading(self, measure: str) -> str:
        """What the user calls a measure: its column, or else the type of movement that holds it."""
        typed = self.types.named("reserve", *_TYPED_CHANGES, "incurred")
        if typed and measure not in self._amounts:
            return phrase("the type {name}", name=quoted(typed[0]))
        return self._amounts[measure if measure in self._amounts else "case_reserve"].column

    def _options(self, measure: str, first: Reading) -> str:
        """The two options that state a reading."""
        if measure == "case_reserve" and measure not in self._amounts:
            name = self.types.named("reserve", *_TYPED_CHANGES)[0]
            options = ["--type " + shlex.quote(f"{name}=reserve-{how}") for how in ("balance", "change")]
        else:
            name = shlex.quote(self._amounts[measure].column if measure in self._amounts else measure)
            options = [f"--balances {name}", f"--changes {name}"]
        return joined(" or ", options if first == "balance" else options[::-1])

    def _warn(self, measure: str, evidence: Evidence, verdict: Verdict) -> None:
        """Give both readings with their totals, and the option that settles it."""
        other = next(each for each in READINGS if each != verdict.reading)
        ours, theirs = (evidence.finals(measure, each).sum() for each in (verdict.reading, other))
        sampled = (
            phrase(" on a sample of {claims}", claims=counted(evidence.claim.max() + 1, "claim"))
            if self.is_sampled
            else ""
        )
        self.tie_out.remark(
            f"reading of {self._heading(measure)}",
            "warning",
            phrase(
                "{name}: {column} is read as {own_reading}, since {own_evidence}. "
                "It then totals {ours:z,.2f}{own_sample}, and as {own_other} {theirs:z,.2f}; {options} settles it.",
                name=self._file,
                column=self._heading(measure),
                own_reading=_SAYS[verdict.reading],
                own_evidence=verdict.evidence,
                ours=ours,
                own_sample=sampled,
                own_other=_SAYS[other],
                theirs=theirs,
                options=self._options(measure, verdict.reading),
            ),
        )
