"""The settlement: whether the indemnity that a report states follows from its lines, and by which deductions.

    owed      = max(0, net - deductible) - part over a limit - average - other deductions
    immediate = owed - costs held back until they are invoiced - any advances and direct payments
    indemnity = immediate + deferred,   deferred <= depreciation + costs held back

An indemnity may also be stated on the gross amounts, or at any step on the way. None of this changes the damage.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import Doubt
from perilkit.adjusting.reader.text.values import money_text
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.lines import DamageLine, agrees_with_any, total_before_vat, total_cost

_COLUMNS = {
    "limit": "over_limit",
    "average": "average",
    "deduction": "other_deductions",
    "advance": "advances",
    "direct": "direct_payments",
}
_MOST_VALUES = 6  # given for one figure, that are compared
_ROUND = 1_000  # cents
_MOST_TERMS = 300  # sets of terms that are tried with one deductible
_DEFERRED_TOLERANCE = 100  # cents


@dataclass
class Settlement:
    """What a report's settlement states, by output column, and how far it confirms the lines."""

    stated: dict[str, int] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)  # the running totals that it may show
    is_settled: bool = False  # the indemnity follows from the lines
    is_settled_net: bool = False  # and it does so after depreciation
    is_deducted: bool = False  # an indemnity shows that the deductible was taken off


class _Cut(NamedTuple):
    """An amount that is taken off the indemnity for good."""

    key: str  # limit, average or deduction
    cents: float
    is_inferred: bool = False  # from what remains, so that the indemnity no longer depends on the lines


class _Terms(NamedTuple):
    """One way to read the stated figures."""

    deductible: int
    cuts: tuple[_Cut, ...] = ()
    deferred: int = 0
    held_back: float = 0  # costs that are paid with the deferred indemnity
    is_by_section: bool = False  # the deductible is the sum of several


def check_settlement(sections: Sequence[Sequence[DamageLine]], figures: Sequence[Figure]) -> Settlement:
    """Check the deductions and the indemnity among `figures` against the lines, which come a table at a time."""
    return _SettlementCheck(sections, figures).result()


def _subset_sums(amounts: Sequence[float]) -> list[float]:
    sums: list[float] = [0]
    for amount in amounts[:_MOST_VALUES]:
        sums += [each + amount for each in sums]
    return sums


def _whole(amounts: Sequence[int]) -> int:
    """Add up amounts, unless the largest is itself the total of the others."""
    return max(amounts) if 2 * max(amounts) == sum(amounts) else sum(amounts)


class _SettlementCheck:
    """Finds the simplest terms under which the most of the stated indemnities follow from the lines."""

    def __init__(self, sections: Sequence[Sequence[DamageLine]], figures: Sequence[Figure]) -> None:
        self._sections = sections
        self._lines = lines = [line for section in sections for line in section]
        self._figures: dict[str, list[Figure]] = {}
        for figure in figures:
            self._figures.setdefault(figure.key, []).append(figure)
        sides = zip(total_cost(lines), total_before_vat(lines), strict=True)
        self._gross, self._net = (list(dict.fromkeys(side)) for side in sides)  # with VAT, then any without
        self._has_depreciation = any(line.has_depreciation for line in lines)
        self._given = {key: self._stated(key) for key in ("deductible", "immediate", "deferred", "indemnity")}
        self._known: dict[_Terms, dict[str, list[float]]] = {}
        self._paid = {key: self._amounts(key) for key in ("advance", "direct")}
        self._payments = _subset_sums([cents for amounts in self._paid.values() for cents in amounts])

    def _amounts(self, key: str) -> list[int]:
        return list(dict.fromkeys(figure.cents for figure in self._figures.get(key, ()) if figure.cents))

    def _stated(self, key: str) -> list[tuple[int, str]]:
        """Return the values given for a figure of the whole claim, each with its place."""
        given = self._figures.get(key, [])
        parts = [figure for figure in given if figure.item or figure.room]
        whole = {figure.cents: figure.place for figure in given if figure not in parts}
        if not whole and parts:
            whole = {sum(figure.cents for figure in parts): parts[0].place}
        if not whole and (column := [abs(line.stated[key]) for line in self._lines if key in line.stated]):
            whole = {sum(column): self._lines[0].place}
        return list(whole.items())[:_MOST_VALUES]

    def _fits(self, cents: int, values: Iterable[float]) -> bool:
        return agrees_with_any(cents, values, len(self._lines) + 1)

    def _nets(self, terms: _Terms) -> list[float]:
        # Where the lines give no depreciation, what is deferred is all that is known of it.
        return [each - (terms.held_back if self._has_depreciation else terms.deferred) for each in self._net]

    def _payable(self, sides: Sequence[float], terms: _Terms) -> list[float]:
        taken = terms.deductible + (sum(each.cents for each in terms.cuts) if terms.cuts else 0)
        return [max(0, side - taken) - paid for side in sides for paid in self._payments]

    def _after_depreciation(self, terms: _Terms) -> list[float]:
        nets = self._nets(terms)
        now = self._payable(nets, terms)
        return [*now, *(each + terms.deferred for each in now), *self._payable([nets[0] + terms.deferred], terms)]

    def _allowed(self, terms: _Terms) -> dict[str, list[float]]:
        """Return the values that the immediate and the whole indemnity may have under these terms."""
        if terms not in self._known:
            after = self._after_depreciation(terms)
            self._known[terms] = {
                "immediate": after[: len(self._net) * len(self._payments)],
                "indemnity": after + self._payable(self._gross, terms),
            }
        return self._known[terms]

    def _by_section(self, terms: _Terms) -> list[float]:
        """Return what each table, or each item, may be settled for under a deductible of its own."""
        if not terms.is_by_section:
            return []
        items = [[line for line in self._lines if line.item == item] for item in {each.item for each in self._lines}]
        own = [0, *self._amounts("deductible")]
        return [side - cents for part in (*self._sections, *items) for side in total_cost(part) for cents in own]

    def _explained(self, terms: _Terms) -> int:
        allowed, partial = self._allowed(terms), self._by_section(terms)
        return sum(self._fits(cents, allowed[key] + partial) for key in allowed for cents, _ in self._given[key])

    def _readings(self, figure: Figure) -> list[_Cut | None]:
        """List what a limit or an average may take off: its amount, nothing, or all that exceeds its amount."""
        key = "limit" if figure.key == "sums_insured" else figure.key
        if figure.rate is not None and not figure.cents:
            shares = (1 - figure.rate, figure.rate)
            return [None, *(_Cut(key, base * share) for base in self._bases(figure) for share in shares)]
        if figure.amounts[-1] < 0 or key == "deduction":
            return [_Cut(key, figure.cents), None]
        rates = [figure.rate, 1 - figure.rate] if figure.rate else []
        remains = [
            _Cut(key, base - figure.cents, not self._fits(figure.cents, (base * rate for rate in rates)))
            for base in self._bases(figure)
            if base > figure.cents > 0
        ]
        return [None, *([_Cut(key, figure.cents)] if figure.key != "sums_insured" else []), *remains]

    def _bases(self, figure: Figure) -> list[float]:
        """List the amounts that a limit or an average may apply to."""
        lines = [line for line in self._lines if figure.item in (None, line.item)]
        wholes = list(reversed(total_cost(lines)))
        less = [whole - cents for whole in wholes for cents, _ in self._given["deductible"]]
        singles = [side for line in lines for side in reversed(line.cost)] if figure.key != "average" else []
        return list(dict.fromkeys([*wholes, *less, *(singles if figure.item else [])]))

    def _held_back(self, deferred: int) -> Iterator[float]:
        """Yield the costs that may be part of the deferred indemnity: side costs, one line, or the VAT."""
        yield 0
        if deferred and self._has_depreciation:
            depreciation = self._gross[0] - self._net[0]
            side_costs = _subset_sums([line.cost.net for line in self._lines if line.item == "other"])
            is_one_line = self._fits(deferred, (line.cost.net for line in self._lines))
            costs = [*side_costs, self._net[0] - self._net[-1], deferred - depreciation, deferred * is_one_line]
            yield from (cost for cost in dict.fromkeys(costs) if 0 < cost <= deferred)

    def _possible_terms(self, deductible: int, *, is_by_section: bool) -> Iterator[_Terms]:
        stated = [figure for key in ("limit", "average", "deduction") for figure in self._figures.get(key, ())]
        stated = list({(each.key, each.cents, each.rate): each for each in stated}.values())
        parts = [cents for cents, _ in self._given["deferred"]] or [0]
        deferreds = dict.fromkeys([max(parts), sum(parts), sum(self._amounts("deferred")) or max(parts)])
        if not self._given["deferred"] and self._given["immediate"] and self._given["indemnity"]:
            # What is deferred may go unnamed, and be any part of the depreciation.
            gap = max(self._given["indemnity"])[0] - min(self._given["immediate"])[0]
            deferreds |= {gap: None} if 0 < gap <= self._gross[0] - self._net[0] else {}
        for caps in ([], *([each] for each in self._figures.get("sums_insured", ()))):
            for cuts in itertools.product(*map(self._readings, [*stated, *caps][:_MOST_VALUES])):
                for deferred in deferreds:
                    for cost in self._held_back(deferred):
                        yield _Terms(deductible, tuple(filter(None, cuts)), deferred, cost, is_by_section)

    def _best_terms(self, deductible: int, *, is_by_section: bool = False) -> tuple[int, _Terms]:
        """Return the first terms that explain the most indemnities, and how many."""
        best = -1, _Terms(deductible)
        for terms in itertools.islice(self._possible_terms(deductible, is_by_section=is_by_section), _MOST_TERMS):
            if (count := self._explained(terms)) > best[0]:
                best = count, terms
            if count == len(self._given["immediate"]) + len(self._given["indemnity"]):
                break
        return best

    def _choose_terms(self, result: Settlement) -> _Terms:
        """Choose among the deductibles that are stated, or their sum, with a doubt if the indemnity does not."""
        places = dict(self._given["deductible"])
        ranked = [self._best_terms(cents) for cents in places or [0]]
        ranked.sort(key=lambda each: -each[0])
        listed = [figure.cents for figure in self._figures.get("deductible", ()) if not figure.is_sentence]
        for several in (listed, listed[-2:]) if len(listed) > 1 else ():
            count, terms = self._best_terms(_whole(several) if several[2:] else sum(several), is_by_section=True)
            if count > ranked[0][0]:
                return terms
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
            one, other = (terms.deductible for _, terms in ranked[:2])
            text = f"the deductible is {money_text(one)} here and {money_text(other)} at {places[other]}"
            result.doubts.append(Doubt("deductible", places[one], text))
        return ranked[0][1]

    def result(self) -> Settlement:
        result = Settlement()
        terms = self._choose_terms(result)
        taken = _subset_sums([terms.deductible, terms.held_back, *(cut.cents for cut in terms.cuts)])
        nets = self._nets(terms)
        sides = {*self._gross, *self._net, *nets, *(net + terms.deferred for net in nets)}
        result.steps = [side - each - paid for side in sides for each in set(taken) for paid in self._payments]
        result.steps += self._by_section(terms)
        for key, values in self._allowed(terms).items():
            if self._given[key]:
                self._check_indemnity(key, values, terms, result)
            result.steps += values
        self._check_deferred(terms, result)
        if self._given["deductible"]:
            result.stated["deductible"] = terms.deductible
            indemnity = result.stated.get("indemnity", 0)
            # The sum holds either way round, but it is deductibles that are round.
            if 0 < indemnity < terms.deductible and terms.deductible % _ROUND and not indemnity % _ROUND:
                text = f"the deductible {money_text(terms.deductible)} may be the indemnity"
                result.doubts.append(Doubt("deductible", self._given["deductible"][0][1], text))
        for cut in terms.cuts:
            result.stated[_COLUMNS[cut.key]] = result.stated.get(_COLUMNS[cut.key], 0) + round(cut.cents)
        result.stated |= {_COLUMNS[key]: _whole(amounts) for key, amounts in self._paid.items() if amounts}
        return result

    def _check_indemnity(self, key: str, values: list[float], terms: _Terms, result: Settlement) -> None:
        given, nets = self._given[key], self._nets(terms)
        exact = [cents for cents, _ in given if self._fits(cents, values)]
        partial = [cents for cents, _ in given if cents not in exact and self._fits(cents, self._by_section(terms))]
        if not exact and partial and self._fits(sum(partial), values):
            exact = [sum(partial)]
        is_independent = not any(cut.is_inferred for cut in terms.cuts)
        for cents, place in given:
            if not self._fits(cents, [*values, *partial, *(result.steps if key == "indemnity" else nets)]):
                expected = money_text(values[0] + terms.deferred * (key == "indemnity"))
                name = "immediate indemnity" if key == "immediate" else key
                text = f"the {name} is {money_text(cents)}, but the lines less the deductible give {expected}"
                result.doubts.append(Doubt("valuation", place, text, cause="settlement", cents=cents))
            elif cents and is_independent and (exact or cents not in partial) and not result.is_settled_net:
                result.is_settled = True
                result.is_settled_net = self._fits(cents, self._after_depreciation(terms)) or self._fits(
                    cents, self._after_depreciation(terms._replace(deductible=0))
                )
        result.is_deducted |= bool(exact)
        if exact or (given and not all(self._fits(cents, nets) for cents, _ in given)):
            result.stated[key] = max(exact, default=given[-1][0])

    def _check_deferred(self, terms: _Terms, result: Settlement) -> None:
        if not (given := self._given["deferred"]):
            return
        result.stated["deferred"] = terms.deferred
        depreciation = self._gross[0] - self._net[0] if self._has_depreciation else terms.deferred
        parts = [cents for cents in self._amounts("deferred") if cents != terms.deferred]
        is_in_parts = self._fits(terms.deferred, [*_subset_sums([*parts, terms.held_back]), depreciation])
        if (
            len(given) > 1 and not is_in_parts
        ) or terms.deferred > depreciation + terms.held_back + _DEFERRED_TOLERANCE:
            stated, computed = money_text(terms.deferred), money_text(depreciation)
            text = f"the deferred indemnity {stated} does not follow from the depreciation {computed}"
            result.doubts.append(Doubt("valuation", given[-1][1], text, cause="settlement"))
