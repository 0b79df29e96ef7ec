"""VAT, depreciation, and overhead and profit that stand on a row of their own, under the lines that they apply to."""

import itertools
from collections.abc import Iterator, Sequence

from perilkit.adjusting.reader.valuation.lines import (
    HIGHEST_SALES_TAX,
    Cost,
    DamageLine,
    agrees,
    total_cost,
    usual_rate,
)

_MOST_SEARCHED = 10


def apply_vat(lines: Sequence[DamageLine], cents: float | None, rate: float | None, *, is_within: bool) -> bool:
    """Give the VAT to the lines that lack it, if one rate on some of them explains it. Returns whether it did."""
    lacking = [line for line in lines if line.vat_rate is None]
    if not lacking or (cents is None and rate is None):
        return False
    owed = [line for line in lacking if not line.not_owed]
    if 0 < len(owed) < len(lacking) and cents and apply_vat(owed, cents, rate, is_within=is_within):
        return True
    found = list(itertools.islice(_explanations(lacking, cents, rate, is_within), 2))
    if not found or (
        len(found) > 1 and len(found[0][0]) < len(lacking) and found[0][0] != lacking[-len(found[0][0]) :]
    ):
        return False
    chosen, rate, is_included = found[0]
    for line in chosen:
        if is_included:
            line.vat_rate = rate
        else:
            line.add_vat(rate)
    return True


def apply_sales_tax(lines: Sequence[DamageLine], cents: float) -> bool:
    """Add a tax on materials to lines that give none. It has no fixed rate, so they must all be of one item."""
    base = total_cost(lines).gross
    is_one_item = len({line.item for line in lines}) == 1
    if not is_one_item or any(line.vat_rate is not None for line in lines) or not 0 < cents <= HIGHEST_SALES_TAX * base:
        return False
    for line in lines:
        tax = cents * line.cost.gross / base
        line.cost, line.vat_rate, line.is_ex_vat = Cost(*(each + tax for each in line.cost)), cents / base, False
    return True


def apply_markup(lines: Sequence[DamageLine], cents: float) -> None:
    """Share a contractor's overhead or profit among the lines by their amounts, unless they have a column for it."""
    base = sum(line.cost.gross - line.markup for line in lines)
    if base > 0 and not any("markup" in line.stated for line in lines):
        for line in lines:
            share = cents * (line.cost.gross - line.markup) / base
            line.cost, line.markup = Cost(*(each + share for each in line.cost)), line.markup + share


def apply_vat_of_total(lines: Sequence[DamageLine], with_vat: float) -> None:
    """Give VAT to the lines where only a total says that it was added, before depreciation or after."""
    lacking = [line for line in lines if line.is_ex_vat]
    for side in range(len(Cost._fields)):  # gross, then net
        apply_vat(lacking, with_vat - total_cost(lacking)[side], None, is_within=False)


def _explanations(
    lacking: list[DamageLine], cents: float | None, rate: float | None, is_within: bool
) -> Iterator[tuple[list[DamageLine], float, bool]]:
    """Yield each set of lines that the VAT could be on, with its rate and whether their amounts include it."""
    if cents is None:
        yield lacking, rate or 0, is_within
        return
    for chosen in _subsets(lacking) if rate else [lacking]:
        may_be_within = not any(line.is_ex_vat for line in chosen)
        # Without a word of depreciation, "net" beside "gross" may mean without VAT.
        is_worn = any(line.is_ex_vat or line.is_depreciated_below or "depreciation" in line.stated for line in chosen)
        for base in dict.fromkeys(total_cost(chosen)[: 1 + is_worn]):
            for is_included in (True,) if is_within and may_be_within else (False, True)[: 1 + may_be_within]:
                before = base - cents * is_included
                fits = agrees(cents, rate * before, len(chosen)) if rate else usual_rate(cents, before, len(chosen))
                if (fits or (not cents and not rate)) and before > 0:
                    yield chosen, cents / before, is_included


def _subsets(lines: list[DamageLine]) -> Iterator[list[DamageLine]]:
    """Yield all the lines, then the last few, then any few: a report may have two rates."""
    yield from (lines[start:] for start in range(len(lines)))
    for size in range(1, len(lines) if len(lines) <= _MOST_SEARCHED else 0):
        yield from (list(part) for part in itertools.combinations(lines, size) if list(part) != lines[-size:])


def apply_depreciation(lines: Sequence[DamageLine], cents: float | None, rate: float | None) -> None:
    """Take a stated depreciation off the lines since the last one, in proportion to their amounts."""
    lacking = list(itertools.takewhile(lambda line: not line.has_depreciation, reversed(lines)))
    if lacking and rate and cents is not None:
        # A rate shows how many of the lines it was taken on.
        sums = itertools.accumulate(line.cost.gross for line in lacking)
        lacking = lacking[
            : next((count for count, base in enumerate(sums, 1) if agrees(cents, rate * base, count)), None)
        ]
    base = sum(line.cost.gross for line in lacking)
    if base <= 0 or (cents is None and rate is None) or (cents or 0) > base:
        return
    is_uniform = rate is not None and (cents is None or agrees(cents, rate * base, len(lacking)))
    share = (rate or 0) if cents is None else cents / base
    is_shared_out = bool(share) and not is_uniform and len({line.item for line in lacking}) > 1
    for line in lacking:
        line.is_depreciated_below = not line.is_net_only
        if line.is_net_only:
            line.cost, line.is_net_only = Cost(line.cost.net * (1 + share), line.cost.net), is_shared_out
        else:
            line.cost = Cost(line.cost.gross, line.cost.gross * (1 - share))
        line.has_depreciation, line.is_shared_out = True, is_shared_out
