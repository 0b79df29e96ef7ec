"""How a table stands to those that value the damage: as their summary, a repetition, or something apart."""

import re
from collections.abc import Sequence

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.lines import DamageLine, agrees, total_before_vat, total_cost
from perilkit.adjusting.reader.valuation.statement import Statement

_ROUND_SUM = 50_000  # cents, of which a sum insured is a multiple
_REVISED = re.compile(r"(?i)actualis|révis|rectifi|corrig|définiti|nouve|revised|updated|amended|corrected")
_RESERVE = re.compile(r"(?i)[\W\d]*(?:(?:revised|suggested|recommended|our) )?(?:r[ée]serves?|provisions?)\W*")
_INSURED_ELSEWHERE = re.compile(r"(?i)assurée?s? (?:auprès|chez|par)|insured (?:with|by|elsewhere)")


def _totals(lines: Sequence[DamageLine]) -> list[float]:
    """Return the total before and after depreciation, with VAT and without."""
    return [*total_cost(lines), *total_before_vat(lines)]


def are_equal(some: Sequence[DamageLine], others: Sequence[DamageLine]) -> bool:
    return any(agrees(round(a), b, len(some) + len(others)) for a in _totals(some) for b in _totals(others))


def owed_lines(statements: Sequence[Statement]) -> list[DamageLine]:
    return [line for each in statements for line in each.owed]


def given_by_summary(lines: Sequence[DamageLine], restating: Sequence[Statement]) -> list[Figure]:
    """Return the VAT and the depreciation that only a summary of these lines gives, such as one by room."""
    summary = owed_lines(restating)
    if len(restating) != 1 or any(line.item for line in summary):
        return []
    ours, theirs, before_vat = total_cost(lines).gross, total_cost(summary), total_before_vat(summary).gross
    given = {}
    if all(line.is_ex_vat for line in lines) and agrees(round(before_vat), ours, len(lines)):
        given["vat"], ours = theirs.gross - before_vat, theirs.gross
    if not any(line.has_depreciation for line in lines) and agrees(round(theirs.gross), ours, len(lines)):
        given["depreciation"] = theirs.gross - theirs.net
    return [Figure(key, (round(cents),), restating[0].place) for key, cents in given.items() if round(cents)]


def is_accounted_for(table: Statement, lines: Sequence[DamageLine]) -> bool:
    """Whether a table that the indemnity leaves out is an annex or the policy's terms, or repeats some lines."""
    groups = [*([line] for line in lines), *([line for line in lines if line.item == item] for item in ITEMS)]
    labels = {line.label.lower() for line in lines}
    return (
        table.topic == "annex"
        or not table.has_money
        or any(each.is_total and agrees(each.cents, total_cost(lines).gross, len(lines)) for each in table.figures)
        or bool(_RESERVE.fullmatch(table.heading))
        or all(line.cost.gross % _ROUND_SUM == 0 and line.cost.gross > total_cost(lines).gross for line in table.owed)
        or any(figure.key == "sums_insured" and not figure.after for figure in table.figures)
        or any(group and are_equal(table.owed, group) for group in groups)
        or all(line.label.lower() in labels or any(are_equal([line], each) for each in groups) for line in table.owed)
    )


def topic_if_left_out(table: Statement, chosen: Sequence[Statement]) -> str | None:
    """Return the topic of a table that the indemnity leaves out, where its heading says why it does."""
    if _INSURED_ELSEWHERE.search(table.heading):
        return "third_party"
    return "aside" if _is_replaced(table, chosen) else table.topic


def _is_replaced(table: Statement, chosen: Sequence[Statement]) -> bool:
    """Whether a table is another way to repair than the one that is paid for, or an earlier valuation."""
    if table.is_option:
        return any(each.is_option for each in chosen)
    is_revised = any(_REVISED.search(each.heading) for each in chosen) and not _REVISED.search(table.heading)
    labels = {line.label.lower() for line in owed_lines(chosen)}
    return is_revised and any(line.label.lower() in labels for line in table.lines)
