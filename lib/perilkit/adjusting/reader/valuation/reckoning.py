"""The figures around a valuation, told apart by their arithmetic where their words leave a choice.

"Moins vétusté" may label the depreciation or what remains after it, and an indemnity may have no name at all. So the
stated deductions are taken off the lines' total, in any order, to find a stated amount that they reach to the cent.
Only an amount whose label names a known kind of deduction is taken off: any other might be a line that is not owed.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.text.values import rate_in
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS
from perilkit.adjusting.reader.valuation.lines import Cost, DamageLine, total_before_vat, total_cost
from perilkit.adjusting.reader.valuation.row_kinds import UNEXPLAINED
from perilkit.adjusting.reader.valuation.statement import Statement

_TAKEN_OFF = ("deductible", "depreciation", "deferred", *DEDUCTIONS)
_RESULTS = ("amount", "net", "indemnity", "immediate", "deferred")
_MOST_TERMS = 8  # so that there are at most 256 sums, and a match by chance is improbable
_TOLERANCE = 2  # cents
_HIGHEST_IMPLIED_DEPRECIATION = 0.5  # of the total
_DEDUCTIBLE = re.compile(r"franchise|excess|deductible")
_WORD = re.compile(r"[^\W\d]+")
_CLAUSE = re.compile(r"[.;] |, (?=\D)| et | and ")


class _Term(NamedTuple):
    """An amount that may be taken off."""

    kind: str
    cents: int
    source: Figure
    is_implied: bool = False  # by the net total that its source gives


class _Chain(NamedTuple):
    """A total of the lines, less some terms, that gives a stated figure."""

    start: Cost
    is_net: bool  # it starts from the total after depreciation
    terms: tuple[_Term, ...]
    end: Figure


class Reckoning(NamedTuple):
    """A valuation's statements and the figures outside them, with the meanings that the arithmetic gives them."""

    chosen: Sequence[Statement]
    outside: list[Figure]
    is_implied: bool  # the depreciation was worked out from a net total, so the indemnity does not confirm the lines


def reckon(
    chosen: Sequence[Statement],
    outside: Sequence[Figure],
    unnamed: Sequence[Figure],
    lines: Sequence[DamageLine],
    vocabulary: Vocabulary,
) -> Reckoning | None:
    """Name the figures by the longest chain of deductions that leads from `lines` to one of them, if there is any.

    `unnamed` are amounts that nothing has been made of. They are used only if they have a place in the chain.
    """
    figures = [*(figure for each in chosen for figure in each.figures), *outside, *unnamed]
    # A table's own total may be reached by taking off what another table comes to.
    totals = {round(side) for each in chosen for side in total_cost(each.owed)} if len(chosen) > 1 else set()
    figures = [figure for figure in figures if figure.key not in ("amount", "net") or figure.cents not in totals]
    feet = [each.foot for each in chosen]
    figures = [figure for figure in figures if len(figure.amounts) == 1 and figure.cents and figure not in feet]
    chain = max(_chains(figures, lines, vocabulary), key=_merit, default=None)
    if chain is None:
        return None
    keys = _keys(chain, figures, lines)
    chosen = [replace(each, figures=[figure for figure in each.figures if figure not in keys]) for each in chosen]
    named = [figure._replace(key=key, item=None, room=None) for figure, key in keys.items() if key]
    named += [figure for figure in outside if figure not in keys]
    if deductibles := [term for term in chain.terms if term.kind == "deductible"]:
        named.append(Figure("deductible", (sum(term.cents for term in deductibles),), deductibles[0].source.place))
    worn = [term for term in chain.terms if term.kind == "depreciation"]
    if worn or (chain.is_net and chain.start.net < chain.start.gross):
        # The recoverable part may be taken off beside the rest.
        held = [term for term in chain.terms if term.kind == "deferred"]
        worn += [term for term in held if "depreciation" in _named_kinds(term.source.label, vocabulary)]
    if worn and not any(_has_own_depreciation(line) for line in lines):
        if chain.is_net and (known := round(chain.start.gross - chain.start.net)):
            worn.append(_Term("depreciation", known, worn[0].source))
        return Reckoning(*_with_depreciation(chosen, named, worn), any(term.is_implied for term in worn))
    if worn and chain.is_net:
        return None  # the lines' own depreciation would be taken off twice
    return Reckoning(chosen, named, is_implied=False)


def depreciation_rates(
    texts: Sequence[tuple[str, str]], lines: Sequence[DamageLine], vocabulary: Vocabulary
) -> list[Figure]:
    """Return what each rate of depreciation in these texts, given with their places, comes to on what it names."""
    found = []
    for text, place in texts:
        if "depreciation" not in _named_kinds(text, vocabulary):
            continue
        for clause in _CLAUSE.split(text):
            items = {*vocabulary.meanings("categories", clause), *vocabulary.meanings("materials", clause)} & {*ITEMS}
            item = min(items) if len(items) == 1 else None
            base = total_cost([line for line in lines if not items or line.item in items]).gross
            if cents := round((rate_in(clause) or 0) * base):
                found.append(Figure("depreciation", (cents,), place, item=item))
    return found


def _has_own_depreciation(line: DamageLine) -> bool:
    """Whether a line's columns give its depreciation, rather than a figure for several lines."""
    return line.is_net_only or (line.has_depreciation and not line.is_depreciated_below)


def _named_kinds(label: str, vocabulary: Vocabulary) -> list[str]:
    """Return the deductions that a label's words name, even within a phrase such as "après franchise"."""
    words = _WORD.findall(label.lower())
    kinds = ("advance" if word == "provision" else "".join(vocabulary.meanings("amounts", word)) for word in words)
    return [kind for kind in kinds if kind in _TAKEN_OFF and kind != "deferred"]


def _may_label_deduction(figure: Figure, vocabulary: Vocabulary) -> bool:
    """Whether a label that names a deduction may be that of the deduction itself."""
    words = figure.label.split()
    if figure.key == "aside":  # "Franchise (0,15 x indice)", or "une provision de"
        nearest = words[-2] if words[-1] in ("de", "of") and words[1:] else words[0]
        return bool(_named_kinds(nearest, vocabulary)) or "provision" in figure.label.lower()
    # An indemnity's label must lead into it, as "indemnité après franchise de" does.
    return figure.key not in ("indemnity", "immediate") or words[-1] in ("de", "of") or figure.amounts[-1] < 0


def _terms(figures: Sequence[Figure], lines: Sequence[DamageLine], vocabulary: Vocabulary) -> list[_Term]:
    """List what may be taken off, each amount once, and first those that their labels plainly name."""
    gross, net = map(round, total_cost(lines))
    plain: list[_Term] = []
    possible: list[_Term] = []
    for figure in figures:
        key = "depreciation" if figure.key == "unrecoverable" else figure.key
        if key == UNEXPLAINED and "%" in figure.label and plain and plain[-1].source.place == figure.place:
            key = "depreciation" if plain[-1].kind == "depreciation" else key  # a sentence goes on listing rates
        if key in _TAKEN_OFF:
            plain.append(_Term(key, figure.cents, figure))
        if key in (*_RESULTS, "aside") and (kinds := _named_kinds(figure.label, vocabulary)):
            if _may_label_deduction(figure, vocabulary):
                possible.append(_Term(kinds[-1], figure.cents, figure))
            is_plausible = 0 < gross - figure.cents <= _HIGHEST_IMPLIED_DEPRECIATION * gross
            if key == "net" and kinds == ["depreciation"] and is_plausible and gross == net:
                possible.append(_Term("depreciation", gross - figure.cents, figure, is_implied=True))
    if all(term.kind != "deductible" for term in (*plain, *possible)):
        # A sentence may name it anywhere: "150 € restent à votre charge : c'est la franchise".
        told = [each for each in figures if _DEDUCTIBLE.search(each.sentence) and each.cents % 100 == 0]
        possible += [_Term("deductible", each.cents, each) for each in told[:1]]
    # Of two amounts that add up to the damage, the larger is the indemnity unless its label says otherwise.
    possible = [term for term in possible if term.kind != "deductible" or 2 * term.cents < gross]
    distinct: dict[tuple[str, int], _Term] = {}
    for term in (*plain, *sorted(possible, key=lambda term: term.is_implied)):
        distinct.setdefault((term.kind, term.cents), term)
    return [term for term in distinct.values() if term.cents < gross][:_MOST_TERMS]


def _subsets(terms: Sequence[_Term]) -> Iterator[tuple[_Term, ...]]:
    return (some for size in range(len(terms) + 1) for some in itertools.combinations(terms, size))


def _may_be_result(figure: Figure, figures: Sequence[Figure], vocabulary: Vocabulary) -> bool:
    """Whether a figure may be what remains. In a sentence, the words before it may speak of a smaller amount."""
    if figure.key in (*_RESULTS, UNEXPLAINED) or "after_deductible" in vocabulary.meanings("amounts", figure.label):
        return True
    is_beside_less = any(each.place == figure.place and each.cents < figure.cents for each in figures)
    return figure.key in ("gross", "deductible", "depreciation") and is_beside_less


def _chains(figures: Sequence[Figure], lines: Sequence[DamageLine], vocabulary: Vocabulary) -> Iterator[_Chain]:
    """Yield each way to reach a stated figure, the later figures first."""
    ends = [figure for figure in reversed(figures) if _may_be_result(figure, figures, vocabulary)]
    starts = dict.fromkeys([total_cost(lines), total_before_vat(lines)])
    for terms in _subsets(_terms(figures, lines, vocabulary)) if ends else ():
        taken = sum(term.cents for term in terms)
        # An amount without a name could also be the total less a line that is refused.
        is_a_line = any(abs(taken - side) <= _TOLERANCE for line in lines for side in line.cost)
        is_settling = any(term.kind not in ("depreciation", "deferred") for term in terms)
        for start, is_net, end in itertools.product(starts, (False, True), ends):
            if abs(start[is_net] - taken - end.cents) > _TOLERANCE or any(term.source is end for term in terms):
                continue
            if terms and (end.key in ("indemnity", "immediate") or (is_settling and not is_a_line)):
                yield _Chain(start, is_net, terms, end)


def _merit(chain: _Chain) -> tuple[int, ...]:
    """Prefer the chain that goes furthest, and then the one that takes the most labels at their word."""
    terms = chain.terms
    kinds = {term.kind for term in terms} - {"deferred"}
    kinds |= {"depreciation"} if chain.is_net and chain.start.net < chain.start.gross else set()
    return len(kinds), -sum(term.is_implied for term in terms), -sum(term.kind != term.source.key for term in terms)


def _keys(chain: _Chain, figures: Sequence[Figure], lines: Sequence[DamageLine]) -> dict[Figure, str | None]:
    """Return the figures that the chain gives another meaning, with their keys. None drops a plain consequence."""
    sums = [sum(term.cents for term in some) for some in _subsets(chain.terms)]
    depreciation = chain.start.gross - chain.start.net if chain.is_net else 0
    depreciation += sum(term.cents for term in chain.terms if term.kind == "depreciation")
    steps = [side - taken for side in chain.start for taken in sums]
    sums += [round(taken + chain.start.gross - chain.start.net) for taken in sums]
    keys: dict[Figure, str | None] = {}
    for figure in figures:
        term = next((term for term in chain.terms if term.cents == figure.cents), None)
        is_step = any(abs(figure.cents - step) <= _TOLERANCE for step in steps)
        is_depreciation = abs(figure.cents - depreciation) <= _TOLERANCE
        is_misnamed = figure.key in ("deferred", "deductible") and is_step and not (term or is_depreciation)
        is_misnamed = is_misnamed or (figure is chain.end and figure.key not in _RESULTS)
        if term and (figure is term.source or figure.key == term.kind):
            if term.kind in ("deductible", "depreciation") and figure.key != "deferred":
                keys[figure] = None  # it is given again, as the sum of its kind
            elif figure.key not in (term.kind, "deferred"):
                keys[figure] = term.kind
        elif is_misnamed:
            keys[figure] = None
        elif figure.key == "gross" and is_step and figure.place == chain.end.place and figure.cents > chain.end.cents:
            keys |= {figure: None} if figure.cents < chain.start.gross else {}  # gross, less the deductible
        elif figure.key == "deductible" and figure.cents in sums and any(t.kind == figure.key for t in chain.terms):
            keys[figure] = None  # all that the insured bears
        elif figure.key == "indemnity" and figure.place == chain.end.place and figure.cents == chain.start.gross:
            keys[figure] = "amount"  # "Indemnity: 1,000 - 100 = 900" opens with the damage
        elif figure.key in ("indemnity", "immediate") and is_depreciation and not is_step:
            keys[figure] = "deferred"
        elif figure.key in ("amount", "net") and not is_step and (term or is_depreciation or figure.cents in sums):
            is_a_total = any(abs(figure.cents - side) <= _TOLERANCE for line in lines for side in line.cost)
            keys |= {} if is_a_total else {figure: None}
    kept = {keys.get(figure, figure.key) for figure in figures if figure.cents >= chain.end.cents}
    if chain.end.key not in ("indemnity", "immediate") and kept.isdisjoint(("indemnity", "immediate")):
        is_first = any(keys.get(figure, figure.key) == "deferred" for figure in figures) and depreciation
        keys[chain.end] = "immediate" if is_first else "indemnity"
    return keys


def _with_depreciation(
    chosen: Sequence[Statement], outside: Sequence[Figure], terms: Sequence[_Term]
) -> tuple[list[Statement], list[Figure]]:
    """Return the statements without any depreciation from below their lines, and `terms` as figures in its place."""

    def others(figures: Sequence[Figure]) -> list[Figure]:
        return [figure for figure in figures if figure.key != "depreciation"]

    def as_new(line: DamageLine) -> DamageLine:
        return replace(line, cost=Cost(line.cost.gross, line.cost.gross), has_depreciation=False, is_shared_out=False)

    by_item = {term.source.item: term.cents for term in terms}
    if None in by_item or len(by_item) < len(terms):
        by_item = {None: sum(term.cents for term in terms)}
    worn = [Figure("depreciation", (cents,), terms[0].source.place, item=item) for item, cents in by_item.items()]
    copies = [replace(each, lines=list(map(as_new, each.lines)), figures=others(each.figures)) for each in chosen]
    return copies, [*others(outside), *worn]
