"""Whether lines agree with the totals and the settlement that a report states."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.text.document import Doubt, short_quote
from perilkit.adjusting.reader.text.values import money_text
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.headings import settle_disputed_items
from perilkit.adjusting.reader.valuation.lines import (
    VAT_RATES,
    DamageLine,
    agrees,
    agrees_with_any,
    total_before_vat,
    total_cost,
    usual_rate,
)
from perilkit.adjusting.reader.valuation.row_kinds import UNEXPLAINED
from perilkit.adjusting.reader.valuation.settlement import Settlement, check_settlement
from perilkit.adjusting.reader.valuation.standing import NOT_OWED
from perilkit.adjusting.reader.valuation.statement import Statement

UNCONFIRMED = "no total or indemnity confirms these amounts"
_INCLUDED = "the total includes lines that seem not to be owed"
_LONGEST_SECTION = 200
_MOST_DOUBTS = 20
_VALUE_AT_RISK, _ROUND_SUM = 3, 100_000  # over so many times the damage, and in round cents, is the property's value
_TOTALS = ("amount", "gross", "net", "depreciation", "vat")


@dataclass
class CheckedLines:
    """Lines, with the stated figures that confirm them and the doubts that remain."""

    lines: list[DamageLine]
    doubts: list[Doubt] = field(default_factory=list)
    stated: dict[str, int] = field(default_factory=dict)  # the total, and the settlement's figures by column
    settlement: Settlement = field(default_factory=Settlement)
    not_owed: list[DamageLine] = field(default_factory=list)  # the other lines of the same tables
    is_summed: bool = False  # one stated total covers every line
    taxes: set[str] = field(default_factory=set)  # what that total and the indemnity say: with_vat or ex_vat

    @property
    def is_settled(self) -> bool:
        return self.settlement.is_settled


def _sums(lines: Sequence[DamageLine]) -> dict[str, list[float]]:
    """Return what a figure of each kind may equal. A stated column is added up as it stands, with its own roundings."""
    gross, net = total_cost(lines)
    ex_vat_gross, ex_vat_net = total_before_vat(lines)
    columns: dict[str, int] = {}
    for line in lines:
        for role, cents in line.stated.items():
            columns[role] = columns.get(role, 0) + cents
    # An estimate's summary adds tax, overhead and profit in steps.
    markup = sum(line.markup for line in lines)
    bare = sum((line.cost.gross - line.markup) / (1 + (line.vat_rate or 0)) for line in lines) if markup else 0
    return {
        "gross": [gross, ex_vat_gross, *([gross - markup, ex_vat_gross - markup, bare] if markup else [])],
        "net": [net, ex_vat_net],
        "depreciation": [gross - net, ex_vat_gross - ex_vat_net],
        "vat": [gross - ex_vat_gross, net - ex_vat_net],
        "columns": list(columns.values()),
    }


def _matches(figure: Figure, lines: Sequence[DamageLine]) -> bool:
    """Whether a stated figure is a sum of these lines."""
    sums = _sums(lines)
    is_loose = (
        figure.key == "amount" or len(figure.amounts) > 1 or (figure.is_sentence and figure.key in ("gross", "net"))
    )
    kinds = ("gross", "net") if is_loose else (figure.key,)
    if figure.tax == "with_vat" and len(figure.amounts) == 1 and all(line.is_ex_vat for line in lines):
        return False
    own = [each for kind in kinds for each in sums[kind]]
    others = [abs(each) for values in sums.values() for each in values]
    return any(agrees_with_any(abs(cents), own, len(lines)) for cents in figure.amounts) and all(
        agrees_with_any(abs(cents), others, len(lines)) for cents in figure.amounts
    )


def _scopes(
    figure: Figure, before: Sequence[DamageLine], own: Sequence[DamageLine], lines: Sequence[DamageLine]
) -> Iterator[Sequence[DamageLine]]:
    """Yield the sets of lines that a total may be the sum of."""
    if figure.item or figure.room:
        for among in (lines, before):
            yield [line for line in among if figure.item in (None, line.item) and figure.room in (None, line.room)]
    if not figure.item:
        yield from (lines, own)
    yield from (
        before[start:]
        for start in range(len(before))[:-_LONGEST_SECTION:-1]
        if not figure.item or figure.item in (before[-1].item, *(before[-1].dispute or ()))
    )
    if not before:
        yield from (own[:end] for end in range(1, min(len(own), _LONGEST_SECTION)))


def check_lines(chosen: Sequence[Statement], outside: Sequence[Figure]) -> CheckedLines:
    """Check the lines of the chosen statements against their own figures and those `outside` them.

    Lines that seem not to be owed are left out, unless the indemnity shows that they are paid.
    """
    result = _check_owed(chosen, outside)
    if result.not_owed and (result.doubts or not result.lines):
        is_ours = all(line.not_owed == NOT_OWED for line in result.not_owed)
        copies = [replace(each, lines=[replace(line, not_owed="") for line in each.lines]) for each in chosen]
        whole = _check_owed(copies, outside)
        if is_ours and whole.is_settled and not result.is_settled:
            return whole
        if not (result.lines and (result.is_summed or result.is_settled)):
            line = result.not_owed[0]
            text = f"{short_quote(line.label)} seems to be {line.not_owed}, but no total or indemnity leaves it out"
            result = result if result.lines else whole
            result.doubts.insert(0, Doubt("valuation", line.place, text, cause="not_owed"))
    return result


def _check_owed(chosen: Sequence[Statement], outside: Sequence[Figure]) -> CheckedLines:
    every = [line for statement in chosen for line in statement.lines]
    lines = [line for line in every if not line.not_owed]
    result = CheckedLines(lines, [doubt for statement in chosen for doubt in statement.doubts])
    result.not_owed = [line for line in every if line.not_owed]
    result.doubts += settle_disputed_items(lines)
    for line in lines:
        if line.is_pending:
            text = f"{short_quote(line.label)} is still to be valued"
            result.doubts.append(Doubt("valuation", line.place, text, cause="not_valued"))
        elif line.item is None or line.is_guessed:
            text = f"the item of {short_quote(line.label)} ({money_text(line.cost.gross)}) is not known"
            text += f", and is guessed to be {line.item}" if line.is_guessed else ""
            result.doubts.append(Doubt("valuation", line.place, text, cause="unknown_label"))
        if line.fault:
            result.doubts.append(Doubt("valuation", line.place, line.fault, is_miscount=True))
        elif _is_vat_taken_for_wear(line):
            text = "the net amount may be without VAT, or after depreciation"
            result.doubts.append(Doubt("valuation", line.place, text, cause="basis"))
    figures = [*(figure for statement in chosen for figure in statement.figures), *outside]
    _add_settlement(result, chosen, figures)
    settled = result.settlement.steps
    feet = [each.foot for each in chosen]
    covered: set[int] = set()
    placed = [(figure, each.lines) for each in chosen for figure in each.figures] + [(f, []) for f in outside]
    for figure, own in placed:
        if figure.key not in _TOTALS or len(result.doubts) > _MOST_DOUBTS:
            continue
        before = own[: figure.after]
        steps = [] if figure in feet else settled
        owed_before, owed = ([line for line in each if not line.not_owed] for each in (before, own))
        scopes = _scopes(figure, owed_before, owed, lines)
        scope = next((scope for scope in scopes if scope and _matches(figure, scope)), None)
        wider = _scopes(figure, before, own, every) if scope is None and result.not_owed else ()
        if whole := next((each for each in wider if each and _matches(figure, each)), None):
            # A total of the whole damage says nothing of what is owed; only an indemnity can then do so.
            if len(whole) == len(every) and not result.is_settled:
                result.doubts.append(Doubt("valuation", figure.place, _INCLUDED, cause="not_owed"))
            continue
        if scope is not None and figure.key in ("amount", "gross", "net"):
            covered.update(map(id, scope))
            if len(scope) == len(lines):
                result.is_summed = True
                gross = sum(line.cost.gross for line in lines)
                for cents in figure.amounts:
                    if agrees(cents, gross, len(lines)):
                        result.stated["total"] = cents
                        result.taxes |= {figure.tax} if figure.tax and len(figure.amounts) == 1 else set()
        elif scope is None and figure.cents and not _is_harmless(figure, bool(own), steps, lines):
            total = _sums(lines)["gross" if figure.key == "amount" else figure.key][0]
            stated = ", ".join(map(money_text, figure.amounts))
            text = f"{stated} is not a sum of the lines, which give {money_text(total)}"
            result.doubts.append(Doubt("valuation", figure.place, text, bool(own), "arithmetic", figure.cents))
            if figure.key in ("amount", "gross") and not (figure.item or figure.room or result.is_summed):
                result.stated["total"] = max(figure.amounts)
    _check_confirmed(result, chosen, covered)
    return result


def _is_vat_taken_for_wear(line: DamageLine) -> bool:
    """Whether a line's depreciation is only implied, and is just the VAT on its net amount."""
    if not (vat := line.stated.get("vat")) or not line.has_depreciation or "depreciation" in line.stated:
        return False
    gross, net = line.before_vat
    return agrees(vat, gross - net) and agrees(vat, net * (line.vat_rate or 0))


def _add_settlement(result: CheckedLines, chosen: Sequence[Statement], figures: Sequence[Figure]) -> None:
    """Check the settlement. A deduction whose reason is not known may be of damage that is not owed, so is a doubt."""
    for figure in figures:
        if figure.key == UNEXPLAINED:
            text = f"the deduction {short_quote(figure.label)} ({money_text(figure.cents)}) is not understood"
            result.doubts.append(Doubt("valuation", figure.place, text, cause="settlement", cents=figure.cents))
    figures = [figure._replace(key="deduction") if figure.key == UNEXPLAINED else figure for figure in figures]
    result.settlement = check_settlement([each.owed for each in chosen], figures)
    result.stated |= result.settlement.stated
    result.doubts += result.settlement.doubts
    if result.is_settled:
        result.taxes |= {figure.tax for figure in figures if figure.tax and figure.key in ("indemnity", "immediate")}
    else:
        result.doubts += [doubt for each in chosen for doubt in each.unsure_if_owed]


def _is_harmless(figure: Figure, is_inside: bool, settled: list[float], lines: Sequence[DamageLine]) -> bool:
    """Whether a figure that is no sum of lines is a step of the settlement, or an amount mentioned in passing."""
    is_running = len(figure.amounts) == 1 and figure.key in ("amount", "net")
    if is_running and agrees_with_any(figure.cents, settled, len(lines)):
        return True
    if figure.key in ("depreciation", "vat") and any(_matches(figure, [line]) for line in lines):
        return True
    gross = total_cost(lines).gross
    if figure.key == "depreciation" and figure.is_sentence:
        pairs = itertools.combinations(ITEMS, 2)
        if any(_matches(figure, [line for line in lines if line.item in pair]) for pair in pairs):
            return True
    if figure.key == "vat" and all(line.is_with_vat and line.vat_rate is None for line in lines):
        # VAT at several rates, within amounts that say that they include it.
        return figure.cents <= gross * max(VAT_RATES) / (1 + max(VAT_RATES))
    if figure.tax == "with_vat" and usual_rate(figure.cents - gross, gross, len(lines)):
        return False  # the lines are without VAT, and do not say so
    is_vat_added = figure.tax == "with_vat" and 1 < figure.cents / (gross or 1) <= 1 + max(VAT_RATES)
    if is_inside or figure.is_total or (is_vat_added and all(line.is_ex_vat for line in lines)):
        return False
    if figure.key in ("amount", "gross") and figure.cents > _VALUE_AT_RISK * gross and figure.cents % _ROUND_SUM == 0:
        return bool(figure.is_sentence or figure.key == "gross")
    is_of_a_line = figure.is_sentence and any(_matches(figure, [line]) for line in lines)
    return figure.is_sentence and (figure.key == "amount" or is_of_a_line)


def _check_confirmed(result: CheckedLines, chosen: Sequence[Statement], covered: set[int]) -> None:
    """Add a doubt unless every line is confirmed: by a total, by the indemnity, or by its own arithmetic."""
    lines, place = result.lines, chosen[0].place
    is_one_table = len(chosen) == 1 and chosen[0].is_table
    is_checked = all(id(line) in covered if covered else line.checks for line in lines if line.cost.gross)
    is_checked = is_checked and (bool(covered) or not (result.not_owed or any(line.markup for line in lines)))
    if not (result.is_summed or result.is_settled or (is_one_table and is_checked)):
        if not result.doubts:
            result.doubts.append(Doubt("valuation", place, UNCONFIRMED, cause="unconfirmed"))
    elif any(each.needs_settlement for each in chosen) and not result.settlement.is_settled_net:
        text = "nothing shows whether the amounts are before depreciation"
        result.doubts.append(Doubt("valuation", place, text, cause="basis"))
    if (
        len({line.is_ex_vat for line in lines if line.cost.gross and line.item != "other"}) > 1
        and not result.is_settled
    ):
        result.doubts.append(Doubt("valuation", place, "only some of the lines give their VAT", cause="basis"))
