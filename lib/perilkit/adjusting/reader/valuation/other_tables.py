"""How a table stands to those that value the damage: as their summary, a repetition, or something apart."""

import re
from collections.abc import Sequence
from itertools import combinations

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.text.document import Row
from perilkit.adjusting.reader.text.values import amounts_in
from perilkit.adjusting.reader.valuation.figures import Figure, as_figure
from perilkit.adjusting.reader.valuation.labels import SET_ASIDE
from perilkit.adjusting.reader.valuation.lines import DamageLine, agrees, total_before_vat, total_cost
from perilkit.adjusting.reader.valuation.standing import NOT_OWED, mark_other_parties
from perilkit.adjusting.reader.valuation.statement import Statement

_ROUND_SUM = 50_000  # cents, of which a sum insured is a multiple
_REVISED = re.compile(r"(?i)actualis|révis|rectifi|corrig|définiti|nouve|revised|updated|amended|corrected")
_RESERVE = re.compile(r"(?i)[\W\d]*(?:(?:revised|suggested|recommended|our) )?(?:r[ée]serves?|provisions?)\W*")
_INSURED_ELSEWHERE = re.compile(r"(?i)assurée?s? (?:auprès|chez|par)|insured (?:with|by|elsewhere)")
_OWN_INSURER = re.compile(
    r"(?i)(?:its|his|her|their) own (?:insur|polic)|(?:son|leur) (?:propre )?assureur|assurée?s? (?:par )?ailleurs"
    r"|insured (?:elsewhere|separately)|separately insured"
)
_DAMAGE_OF = re.compile(r"(?i)^[\W\d]*(?:(?:dommages|dégâts) (?:de la|de|du|chez) |damage (?:to|at|in) (?:the )?)?")
_SUPPOSED = re.compile(r"(?i)rai(?:en)?t\b|\b(?:would|si|if|option|solution|variante|hypothèse)\b")
_HEADING = re.compile(r"[^€£$]{3,60}(?<![.\d])")
_POLICY = re.compile(
    r"(?i)^(?!.*(?:dommage|application|loss|damage)).*(?:contra[tc]|garantie|polic[ey]|insurance|cover)"
)
_NAMED_PARTY = re.compile(r"(?:M\.|Mme|Mlle|Monsieur|Madame|Mrs?|Ms|Miss|Flat|Unit|Lot) [A-ZÉ\d][\w'-]*")
_AT_OWN_COST = re.compile(r"(?i)\boption|à ses frais|à (?:la|sa) charge|own (?:cost|expense)|upgrade|amélioration")
_CUT = re.compile(r"(?i)(?P<limit>plafon|limit|capp)|proportionnel|average|\d ?%|000 / \d")
_MOST_LINES = 30  # of which every run is added up
_ROWS_ABOVE = 3  # a table's headings and the text over them
_SHORTEST_NAME = 4  # characters


def _totals(lines: Sequence[DamageLine]) -> list[float]:
    """Return the total before and after depreciation, with VAT and without."""
    return [*total_cost(lines), *total_before_vat(lines)]


def are_equal(some: Sequence[DamageLine], others: Sequence[DamageLine]) -> bool:
    return any(agrees(round(a), b, len(some) + len(others)) for a in _totals(some) for b in _totals(others))


def lines_and_items(lines: Sequence[DamageLine]) -> list[Sequence[DamageLine]]:
    """Return the sets of lines whose sum another part of a report may repeat: each alone, and those of each item."""
    return [*([line] for line in lines), *([line for line in lines if line.item == item] for item in ITEMS)]


def owed_lines(statements: Sequence[Statement]) -> list[DamageLine]:
    return [line for each in statements for line in each.owed]


def set_aside_other_parties(statements: Sequence[Statement], occupant: str | None) -> None:
    """Mark other parties' lines, and give its topic to a table that holds nothing that is owed."""
    for each in statements:
        parties = frozenset().union(*(line.parties for line in each.lines))
        is_ours = "insured" in parties or (occupant is not None and parties == {"owner", "tenant"})
        if each.topic == "third_party" and is_ours:
            each.topic = None  # a table of every party's damage
    valuing = [each for each in statements if each.topic not in SET_ASIDE and any(line.item for line in each.lines)]
    mark_other_parties([line for each in valuing if not each.is_prose for line in each.lines], occupant)
    for each in valuing if any(each.owed and not each.is_prose for each in valuing) else ():
        if not each.owed:
            each.topic = "aside" if each.lines[0].not_owed == NOT_OWED else "third_party"


def set_aside_sums_insured(statements: Sequence[Statement], rows: Sequence[Row]) -> None:
    """Give its topic to a list of round sums, with no total, in the part of a report that describes the policy."""
    for each in statements:
        if each.topic is None and _is_in_round_sums(each) and not any(figure.is_total for figure in each.figures):
            above = rows[: _index_of(each, rows)]
            headings = [row.text for row in above if len(row.cells) == 1 and _HEADING.fullmatch(row.text)]
            each.topic = "sums_insured" if headings and _POLICY.search(headings[-1]) else None


def _index_of(table: Statement, rows: Sequence[Row]) -> int:
    return next((at for at, row in enumerate(rows) if row.place == table.lines[0].place), 0)


def _is_in_round_sums(table: Statement) -> bool:
    lines = [line for line in table.lines if line.item]
    return bool(lines) and all(line.cost.gross % _ROUND_SUM == 0 and not line.checks for line in lines)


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


def cut_in_settlement(table: Statement, lines: Sequence[DamageLine]) -> Figure | None:
    """Return what a limit or average takes off, where the settlement lists the damage again with a part of it cut.

    Each of its other rows must repeat a line, an item or a table, so that none is new damage.
    """
    groups = lines_and_items(lines)
    groups += [lines[start:end] for start, end in combinations(range(len(lines) + 1), 2) if len(lines) <= _MOST_LINES]
    new = [as_figure(line) for line in table.lines if not any(group and are_equal([line], group) for group in groups)]
    limits = [figure for figure in table.figures if figure.key in ("limit", "sums_insured") and figure.amounts[-1] > 0]
    cents = round(total_cost(lines).net - total_cost(table.lines).gross) - sum(each.cents for each in limits)
    said = _CUT.search((new + limits)[0].label) if len(new + limits) == 1 else None
    if not said or cents <= 0 or not any(figure.key == "deductible" for figure in table.figures):
        return None
    return Figure("limit" if said["limit"] else "average", (-cents,), table.place)


def is_accounted_for(table: Statement, lines: Sequence[DamageLine]) -> bool:
    """Whether a table that the indemnity leaves out is an annex or the policy's terms, or repeats some lines."""
    groups = lines_and_items(lines)
    labels = {line.label.lower() for line in lines}
    return (
        table.topic == "annex"
        or not (table.has_money and any(line.item and line.cost.gross for line in table.lines))
        or any(each.is_total and agrees(each.cents, total_cost(lines).gross, len(lines)) for each in table.figures)
        or bool(_RESERVE.fullmatch(table.heading))
        or (_is_in_round_sums(table) and max(line.cost.gross for line in table.lines) > total_cost(lines).gross)
        or any(figure.key == "sums_insured" and not figure.after for figure in table.figures)
        or any(group and are_equal(table.owed, group) for group in groups)
        or all(line.label.lower() in labels or any(are_equal([line], each) for each in groups) for line in table.owed)
    )


def topic_if_left_out(table: Statement, chosen: Sequence[Statement], rows: Sequence[Row]) -> str | None:
    """Return the topic of a table that the indemnity leaves out, where its heading or a sentence says why it does."""
    if _is_insured_elsewhere(table, rows) or _is_under_another_name(table, chosen):
        return "third_party"
    return "aside" if _is_replaced(table, chosen) or _AT_OWN_COST.search(table.heading) else table.topic


def _is_under_another_name(table: Statement, chosen: Sequence[Statement]) -> bool:
    """Whether a table is headed with a person's name, and the chosen ones with another's or as the insured's."""
    name = _NAMED_PARTY.findall(table.heading)
    return bool(name) and all(
        _NAMED_PARTY.findall(each.heading) not in ([], name) or any("insured" in line.parties for line in each.lines)
        for each in chosen
    )


def _is_insured_elsewhere(table: Statement, rows: Sequence[Row]) -> bool:
    """Whether the text over a table names another insurer, or a sentence sends what heads it to its own."""
    first = _index_of(table, rows)
    above = [row.text for row in rows[max(0, first - _ROWS_ABOVE) : first] if len(row.cells) == 1]
    if any(map(_INSURED_ELSEWHERE.search, [table.heading, *above[-1:]])):
        return True
    name = _DAMAGE_OF.sub("", table.heading).strip(" :")
    subject = re.compile(rf"(?i)(?:^|[.;] )(?:\w+ ){{0,3}}{re.escape(name)}(?!\w)([^.;]*)")
    clauses = (match[1] for row in rows if len(name) >= _SHORTEST_NAME for match in subject.finditer(row.text))
    return any(map(_OWN_INSURER.search, clauses))


def is_total_of_all_parties(figure: Figure, chosen: Sequence[Statement], statements: Sequence[Statement]) -> bool:
    """Whether a figure adds other parties' tables to the insured's."""
    others = [line for each in statements if each.topic == "third_party" and each not in chosen for line in each.lines]
    if not others or figure.key not in ("amount", "gross"):
        return False
    lines = [*owed_lines(chosen), *others]
    return agrees(figure.cents, total_cost(lines).gross, len(lines))


def is_option_totalled(chosen: Sequence[Statement], statements: Sequence[Statement], rows: Sequence[Row]) -> bool:
    """Whether the report states, as a fact, the total of the common works and of just this one of its options."""
    lines = owed_lines(chosen)
    places = {
        figure.place
        for each in statements
        for figure in each.figures
        if figure.key in ("amount", "gross") and agrees(figure.cents, total_cost(lines).gross, len(lines))
    }
    sentences = [sentence for row in rows if row.place in places for sentence in row.text.split(". ")]
    cents = round(total_cost(lines).gross)
    stating = [text for text in sentences if any(each.value.cents == cents for each in amounts_in(text))]
    is_one = len(chosen) > 1 and sum(each.is_option for each in chosen) == 1
    return is_one and bool(stating) and not any(map(_SUPPOSED.search, stating))


def _is_replaced(table: Statement, chosen: Sequence[Statement]) -> bool:
    """Whether a table is another way to repair than the one that is paid for, or an earlier valuation."""
    if table.is_option:
        return any(each.is_option for each in chosen)
    is_revised = any(_REVISED.search(each.heading) for each in chosen) and not _REVISED.search(table.heading)
    labels = {line.label.lower() for line in owed_lines(chosen)}
    return is_revised and any(line.label.lower() in labels for line in table.lines)
