"""Whether a column holds balances or changes, from what the data say under each reading.

Each test compares the two readings on the same claims, and speaks only if one is clearly better. The first test to
speak decides. A balance counts as its last value, and changes as their sum.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Array, Flags, Floats
from perilkit.book.reading.histories import CENT, Histories, same
from perilkit.book.vocabulary import Reading
from perilkit.messages import counted, phrase

READINGS: tuple[Reading, ...] = ("balance", "changes")
TRIO = ("case_reserve", "paid", "incurred")  # in the order in which they are judged, the most telling first
CLEAR_MAJORITY = 4  # times the other reading's votes
_ENOUGH_VOTES = 3  # for evidence that could be a coincidence on one claim
_ENOUGH_STEPS = 10  # from one row of a claim to its next
_OFTEN_FALLS = 0.3  # of the steps; successive payments fall about half of the time
_SELDOM_FALLS = 0.15  # a total to date falls only with a recovery or a reversal
_OFTEN_NEGATIVE = 0.05  # of the values
_INDEXATION = 0.1
_NO_BALANCE = 0.2  # so many negative values that the column cannot be one


class Verdict(NamedTuple):
    reading: Reading
    evidence: str


@dataclass
class Evidence:
    """The amounts of a sample of claims, sorted by account and date."""

    histories: Histories
    claim: Array  # by account: its claim, numbered from 0
    amounts: Mapping[str, Floats]  # by measure, as written
    own_totals: Mapping[str, Floats]  # by measure and claim: what the claims table says, or NaN
    is_closed: Flags  # by account
    lists_claims_afresh: bool  # the dates are those of loss runs
    decided: dict[str, Reading] = field(default_factory=dict)
    _levels: dict[tuple[str, Reading], Floats] = field(default_factory=dict)

    def levels(self, measure: str, reading: Reading) -> Floats:
        if (measure, reading) not in self._levels:
            self._levels[measure, reading] = self.histories.levels(self.amounts[measure], reading)
        return self._levels[measure, reading]

    def finals(self, measure: str, reading: Reading) -> Floats:
        return np.asarray(self.levels(measure, reading)[self.histories.ends])

    def matters(self, measure: str) -> bool:
        """Whether the two readings differ anywhere."""
        return not same(self.levels(measure, "balance"), self.levels(measure, "changes")).all()

    def judge(self, measure: str, named: Reading | None) -> Verdict | None:
        """What the data say of a measure, if anything. `named` is what its heading says."""
        tests: list[Callable[[str], Verdict | None]] = [self._by_own_totals, self._by_sum_of_parts]
        weaker = [self._by_returns]  # these do not overrule a heading that says "change"
        if measure == "case_reserve":
            tests += [self._by_closed_claims, self._by_releases, self._by_negatives]
            weaker = [self._by_lack_of_negatives]
        elif measure == "incurred":
            tests += [self._by_settled_claims, self._by_negatives]
            weaker.insert(0, self._by_incurred_below_paid)
        else:
            tests += [self._by_falls, self._by_use_of_reserve, self._by_settled_claims]
        tests += weaker if named != "changes" else []
        return next(filter(None, (test(measure) for test in tests)), None)

    def may_be_to_date(self, measure: str) -> bool:
        """Whether a column that the tests leave open rises as a total to date would."""
        before, after = self._steps(measure)
        if self.lists_claims_afresh:
            return bool(before.size)
        if 2 * before.size >= _ENOUGH_STEPS and self.never_falls(measure):
            return bool((after > before + CENT).mean() > _OFTEN_FALLS)
        return (
            before.size >= _ENOUGH_STEPS and (after < before - CENT).mean() < _OFTEN_NEGATIVE < (after > before).mean()
        )

    def never_falls(self, measure: str) -> bool:
        before, after = self._steps(measure)
        return bool(before.size > 1 and (after > before - CENT).all())

    def is_no_balance(self, measure: str) -> bool:
        values = self.amounts[measure]
        return bool((values > CENT).any() and (values < -CENT).sum() > max(_NO_BALANCE * (abs(values) > CENT).sum(), 1))

    def _vote(self, holds: Callable[[Reading], Flags], what: str, least: int = 1) -> Verdict | None:
        """The reading under which something holds where it fails under the other. `what` says so in words."""
        balance, changes = holds("balance"), holds("changes")
        votes: dict[Reading, int] = {"balance": (balance & ~changes).sum(), "changes": (changes & ~balance).sum()}
        winner, loser = sorted(votes, key=votes.__getitem__, reverse=True)
        if votes[winner] < max(least, CLEAR_MAJORITY * votes[loser]):
            return None
        noun = "row" if len(balance) == len(self.histories.is_first) != len(self.claim) else "claim"
        return Verdict(
            winner, phrase("{own_proof}, on {cases}", own_proof=what, cases=counted(int(votes[winner]), noun))
        )

    def _by_own_totals(self, measure: str) -> Verdict | None:
        if (own := self.own_totals.get(measure)) is None:
            return None

        def agrees(reading: Reading) -> Flags:
            return np.asarray(same(np.bincount(self.claim, self.finals(measure, reading), len(own)), own) & (own != 0))

        return self._vote(agrees, phrase("only this reading makes it agree with the claims' own totals"))

    def _possible(self, *measures: str) -> Iterator[dict[str, Floats]]:
        """The levels of these measures, under each set of readings that is still open."""
        choices = [(self.decided[measure],) if measure in self.decided else READINGS for measure in measures]
        for readings in itertools.product(*choices):
            yield {measure: self.levels(measure, reading) for measure, reading in zip(measures, readings, strict=True)}

    def _by_sum_of_parts(self, measure: str) -> Verdict | None:
        if measure not in TRIO or not all(each in self.amounts for each in TRIO):
            return None

        def adds_up(reading: Reading) -> Flags:
            others = self._possible(*(each for each in TRIO if each != measure))
            tried = ({**levels, measure: self.levels(measure, reading)} for levels in others)
            return max((same(each["paid"] + each["case_reserve"], each["incurred"]) for each in tried), key=np.sum)

        # Rounding builds up along a sum of changes, which costs that reading a few rows.
        least = max(int(_NO_BALANCE * (~self.histories.is_first).sum()), 1)
        return self._vote(adds_up, phrase("only this reading makes paid plus reserve equal incurred"), least)

    def _by_closed_claims(self, measure: str) -> Verdict | None:
        return self._vote(
            lambda reading: self.is_closed & same(self.finals(measure, reading), 0),
            phrase("only this reading makes a closed claim's reserve end at 0"),
        )

    def _by_releases(self, measure: str) -> Verdict | None:
        """Balances hardly ever add up to exactly 0, so claims on which they do are telling even if not known closed."""
        is_released = same(self.finals(measure, "changes"), 0) & self.histories.any(self.amounts[measure] < -CENT)
        if is_released.sum() <= _OFTEN_NEGATIVE * len(is_released):
            return None
        return Verdict(
            "changes",
            phrase("its values add up to exactly 0 on {claims}", claims=counted(int(is_released.sum()), "claim")),
        )

    def _by_negatives(self, measure: str) -> Verdict | None:
        values = self.amounts[measure]
        as_balance, as_changes = (self.histories.any(self.levels(measure, each) < -CENT) for each in READINGS)
        # A claim that comes down to 0 with no negative value cannot be a history of changes.
        runs_off = same(self.finals(measure, "balance"), 0) & self.histories.any(values > CENT) & ~as_balance
        is_often = (values < -CENT).sum() > _OFTEN_NEGATIVE * (abs(values) > CENT).sum()
        if not is_often or as_balance.sum() <= max(CLEAR_MAJORITY * as_changes.sum(), runs_off.sum() / 2):
            return None
        return Verdict(
            "changes",
            phrase("as a balance it would be negative on {claims}", claims=counted(int(as_balance.sum()), "claim")),
        )

    def _by_lack_of_negatives(self, measure: str) -> Verdict | None:
        before, after = self._steps(measure)
        if (self.amounts[measure] < -CENT).any() or (after < before - CENT).sum() < _ENOUGH_VOTES:
            return None
        return Verdict(
            "balance", phrase("it falls without ever being negative, so as changes nothing would be released")
        )

    def _by_settled_claims(self, measure: str) -> Verdict | None:
        other = "paid" if measure == "incurred" else "incurred"
        if measure not in TRIO or other not in self.amounts:
            return None

        def is_settled(reading: Reading) -> Flags:
            ours = self.finals(measure, reading)
            theirs = (levels[other][self.histories.ends] for levels in self._possible(other))
            return max((same(ours, each) & (ours > CENT) for each in theirs), key=np.sum)

        least = 1 if other in self.decided else _ENOUGH_VOTES
        return self._vote(is_settled, phrase("only this reading makes paid and incurred end equal"), least)

    def _by_incurred_below_paid(self, measure: str) -> Verdict | None:
        if "paid" not in self.decided:
            return None
        paid = self.levels("paid", self.decided["paid"])
        is_short = self.histories.any(self.levels(measure, "balance") < paid - CENT)
        verdict = self._vote(
            lambda reading: ~self.histories.any(self.levels(measure, reading) < paid - CENT),
            phrase("only this reading makes incurred cover paid"),
        )
        # A few claims are always overpaid for a while, and a sum of balances is too large to show it.
        moves = self.histories.any((paid > CENT) & ~self.histories.is_first)
        if verdict and is_short.sum() > _NO_BALANCE * moves.sum():
            return verdict
        if moves.sum() >= _ENOUGH_STEPS and is_short.sum() <= _OFTEN_NEGATIVE * moves.sum():
            return Verdict("balance", phrase("each value covers all that had been paid by then"))
        return None

    def _steps(self, measure: str) -> tuple[Floats, Floats]:
        """The values before and after each step along a claim that starts from an amount."""
        before, after = self._before(measure), self.amounts[measure]
        is_step = (before > CENT) & ~np.isnan(after)
        return before[is_step], after[is_step]

    def _before(self, measure: str) -> Floats:
        return self.histories.previous(self.levels(measure, "balance"))

    def _by_falls(self, measure: str) -> Verdict | None:
        before, after = self._steps(measure)
        falls = int((after < before - CENT).sum())
        if falls < max(_OFTEN_FALLS * before.size, _ENOUGH_VOTES):
            return None
        return Verdict(
            "changes",
            phrase(
                "as a total to date it would fall on {falls:,} of {steps}",
                falls=falls,
                steps=counted(before.size, "step"),
            ),
        )

    def _by_use_of_reserve(self, measure: str) -> Verdict | None:
        if measure != "paid" or "case_reserve" not in self.decided:
            return None
        used = -self.histories.changes(self.levels("case_reserve", self.decided["case_reserve"]))
        return self._vote(
            lambda reading: (used > CENT) & same(self.histories.changes(self.levels(measure, reading)), used),
            phrase("only this reading makes a payment equal the fall in the reserve"),
            _ENOUGH_VOTES,
        )

    def _by_returns(self, measure: str) -> Verdict | None:
        before, after = self._steps(measure)
        unchanged, rises = int(same(before, after).sum()), int((after > before + CENT).sum())
        falls = before.size - unchanged - rises
        if measure != "incurred" and falls > max(_SELDOM_FALLS * before.size, 1):
            return None
        if self.lists_claims_afresh:
            # Equal instalments alone also return unchanged, but then the reserve beside them would move.
            if len(self.amounts) == 1 and (after < (1 + _INDEXATION) * before).all():
                return None  # nor does an annuity's yearly uplift make it a total to date
            if (
                unchanged and (rises or self._has_idle_rows())
            ) or before.size >= _ENOUGH_STEPS <= CLEAR_MAJORITY * rises:
                return Verdict("balance", phrase("claims return at shared dates, with amounts that stay or build up"))
        elif min(unchanged, rises) >= _ENOUGH_STEPS and self._has_idle_rows(at_least=0.2 * unchanged, but=measure):
            return Verdict(
                "balance", phrase("it is repeated on {rows} and otherwise builds up", rows=counted(unchanged, "row"))
            )
        return None

    def _has_idle_rows(self, at_least: float = 1, but: str | None = None) -> bool:
        """Whether there are rows on which the amounts are repeated; with `but`, rows on which that one alone is."""
        repeats = {measure: same(self._before(measure), values) for measure, values in self.amounts.items()}
        if len(repeats) < 2:
            return False
        holds = np.logical_and.reduce([repeat for measure, repeat in repeats.items() if measure != but])
        if but:
            holds = ~holds & repeats[but] & (self.amounts[but] > CENT)
        return bool((holds & ~self.histories.is_first).sum() >= at_least)
