"""Which of a document's tables value the insured's damage."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from perilkit.adjusting.reader.checks import Audit, audit
from perilkit.adjusting.reader.document import Document, Doubt
from perilkit.adjusting.reader.labels import ITEMS, SETTLEMENT
from perilkit.adjusting.reader.lines import agrees
from perilkit.adjusting.reader.sheets import find_sheets
from perilkit.adjusting.reader.statement import Figure, Statement, read_statement
from perilkit.adjusting.reader.vocabulary import Vocabulary

_MOST_STATEMENTS = 60
_MOST_COMPARED = 6


@dataclass
class Valuation:
    statements: list[Statement]
    audit: Audit | None
    is_announced: bool = False  # by a heading

    def figures(self, key: str) -> list[Figure]:
        return [figure for statement in self.statements for figure in statement.figures if figure.key == key]


def find_valuation(document: Document, vocabulary: Vocabulary, corrections: Mapping[str, str]) -> Valuation:
    statements = [read_statement(sheet, vocabulary, corrections) for sheet in find_sheets(document.body, vocabulary)]
    usable = [each for each in statements if each.topic not in ("aside", "sums_insured")]
    candidates = [each for each in usable if any(line.item for line in each.lines)]
    if not all(each.is_prose for each in candidates):
        candidates = [each for each in candidates if not each.is_prose]
    unnamed = [
        each
        for each in usable
        if each.lines and each.has_money and not each.is_prose and not _is_among(each, candidates)
    ]
    candidates = candidates or [each for each in unnamed if each.topic == "valuation"]
    if not candidates:
        return Valuation(statements, None)
    result, chosen = _Choice(statements, candidates[:_MOST_STATEMENTS], unnamed[:_MOST_COMPARED]).best()
    if len(candidates) > _MOST_STATEMENTS:
        result.doubts.append(Doubt("valuation", candidates[-1].place, "there are too many tables to compare"))
    return Valuation(statements, result, any(each.topic == "valuation" for each in chosen))


def _is_among(statement: Statement, others: Sequence[Statement]) -> bool:
    return any(statement is other for other in others)


def _totals(statements: Sequence[Statement]) -> list[float]:
    lines = [line for each in statements for line in each.lines]
    return [sum(each) for each in zip(*((*line.worth, *line.before_vat) for line in lines), strict=True)]


def _are_equal(some: Sequence[Statement], others: Sequence[Statement]) -> bool:
    count = sum(len(each.lines) for each in (*some, *others))
    return any(a > 0 and agrees(round(a), b, count) for a in _totals(some) for b in _totals(others))


class _Choice:
    def __init__(self, statements: list[Statement], candidates: list[Statement], unnamed: list[Statement]) -> None:
        self._statements, self._candidates = statements, candidates
        self._unnamed = [each for each in unnamed if not _is_among(each, candidates)]

    def _audit(self, chosen: Sequence[Statement], restating: Sequence[Statement] = ()) -> Audit:
        """`restating` are tables that give the same amounts again."""
        outside: list[Figure] = []
        for each in self._statements:
            if _is_among(each, chosen):
                continue
            if each.topic in ("aside", "sums_insured") or (each.lines and not each.is_prose):
                is_own = each.topic not in ("aside", "sums_insured") and not _is_among(each, self._candidates)
                keys = SETTLEMENT if is_own or _is_among(each, restating) else ("deductible", "immediate", "deferred")
                is_foreign = each.topic == "aside" and each.is_table and bool(each.lines)
                outside += [figure for figure in each.figures if figure.key in keys and not is_foreign]
                if (is_own and not each.has_money) or (is_own and not each.is_table):
                    outside += [figure for figure in each.figures if figure.key not in keys and figure.is_total]
            else:
                outside += each.figures
        return audit(chosen, outside)

    def best(self) -> tuple[Audit, Sequence[Statement]]:
        candidates = self._candidates
        if found := self._with_summary():
            return found
        whole = self._audit(candidates)
        if whole.is_settled or (whole.is_summed and len(candidates) > 1):
            return whole, candidates
        if self._unnamed:
            wider = [each for each in self._statements if _is_among(each, [*candidates, *self._unnamed])]
            if (result := self._audit(wider)).is_settled or result.is_summed:
                return result, wider
        if len(candidates) == 1:
            is_announced = candidates[0].topic == "valuation"
            for other in self._unnamed:
                if (
                    other.is_table
                    and not _are_equal([other], candidates)
                    and not (is_announced and other.topic is None)
                ):
                    whole.doubts.append(Doubt("valuation", other.place, "a table of amounts is not understood"))
            return whole, candidates
        return self._some_of_them(whole)

    def _with_summary(self) -> tuple[Audit, Sequence[Statement]] | None:
        """Details and their summary must not be added together."""
        everything = [each for each in self._statements if _is_among(each, [*self._candidates, *self._unnamed])]
        for among in (self._candidates, everything):
            for summary in reversed(among) if len(among) > 1 else ():
                details = [each for each in among if each is not summary]
                if _are_equal([summary], details) and not self._audit(among).is_settled:
                    return self._better([summary], details)
        return None

    def _better(self, summary: list[Statement], details: list[Statement]) -> tuple[Audit, Sequence[Statement]]:
        audits = [(self._audit(one, other), one) for one, other in ((summary, details), (details, summary))]
        for result, _ in audits:
            result.doubts = [doubt for doubt in result.doubts if not doubt.text.startswith("no total")]

        def merit(result: Audit) -> tuple[bool, ...]:
            lines = result.lines
            return (
                not any(line.is_net_only or line.item is None for line in lines),
                not result.doubts,
                not any(line.is_ex_vat for line in lines),
                all(line.is_explicit for line in lines),
                any(line.has_depreciation and not line.is_shared_out for line in lines),
            )

        (best, chosen), (other, _) = sorted(
            audits, key=lambda each: (merit(each[0]), _totals(each[1])[0]), reverse=True
        )
        if all(line.item for line in other.lines) and not all(line.is_explicit for line in best.lines):
            if not all(_agree_on(item, best, other) for item in ITEMS):
                best.doubts.append(Doubt("valuation", summary[0].place, "the summary and the details differ by item"))
        elif all(line.is_explicit for line in other.lines) and not all(_agree_on(item, best, other) for item in ITEMS):
            best.doubts.append(Doubt("valuation", summary[0].place, "the summary and the details differ by item"))
        if _totals([replace(chosen[0], lines=other.lines)])[0] > _totals(chosen)[0] + 100 and not other.doubts:
            best.doubts.append(Doubt("valuation", summary[0].place, "two tables value the damage on different bases"))
        return best, chosen

    def _some_of_them(self, whole: Audit) -> tuple[Audit, Sequence[Statement]]:
        candidates = self._candidates
        sizes = {1, len(candidates) - 1} if len(candidates) <= _MOST_COMPARED else set()
        parts = [part for size in sorted(sizes) for part in itertools.combinations(candidates, size)]
        audits = [(self._audit(part), part) for part in parts]
        settled = [each for each in audits if each[0].is_settled]
        announced = [each for each in audits if len(each[1]) == 1 and each[1][0].topic == "valuation"]
        if not settled and len(announced) != 1:
            whole.doubts.append(
                Doubt("valuation", candidates[0].place, "several tables of amounts have no common total")
            )
            return whole, candidates
        result, chosen = (settled or announced)[-1]
        if not (len(settled) == 1 and not result.doubts and all(each.topic == "valuation" for each in chosen)):
            left = next(each for each in candidates if not _is_among(each, chosen))
            result.doubts.append(Doubt("valuation", left.place, "another table of items was left out"))
        return result, chosen


def _agree_on(item: str, one: Audit, other: Audit) -> bool:
    sides = [
        [sum((*line.worth, *line.before_vat)[side] for line in each.lines if line.item == item) for side in range(4)]
        for each in (one, other)
    ]
    return any(agrees(round(a), b, len(one.lines) + len(other.lines)) for a in sides[0] for b in sides[1])
