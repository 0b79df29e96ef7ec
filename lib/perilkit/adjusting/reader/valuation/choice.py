"""Which of a document's tables value the insured's damage."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.text.document import Doubt, Row, short_quote
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.checks import UNCONFIRMED, CheckedLines, check_lines
from perilkit.adjusting.reader.valuation.figures import Figure, as_figure
from perilkit.adjusting.reader.valuation.headings import is_by_cover
from perilkit.adjusting.reader.valuation.labels import SET_ASIDE, SETTLEMENT, read_amount_label, read_item_label
from perilkit.adjusting.reader.valuation.lines import DamageLine, agrees, total_cost
from perilkit.adjusting.reader.valuation.other_tables import (
    are_equal,
    cut_in_settlement,
    given_by_summary,
    is_accounted_for,
    is_option_totalled,
    is_total_of_all_parties,
    owed_lines,
    set_aside_other_parties,
    set_aside_sums_insured,
    topic_if_left_out,
)
from perilkit.adjusting.reader.valuation.payees import direct_payments, total_paid
from perilkit.adjusting.reader.valuation.row_kinds import UNEXPLAINED
from perilkit.adjusting.reader.valuation.sheet import Sheet
from perilkit.adjusting.reader.valuation.standing import NOT_OWED, OTHER_PARTY
from perilkit.adjusting.reader.valuation.statement import OPEN_OPTION, Statement, read_statement
from perilkit.adjusting.reader.valuation.trial import doubts_on_figures, try_valuation

_MOST_STATEMENTS = 40
_MOST_COMPARED = 6
_ROUNDING_A_LINE = 100  # cents
_SHORT_WORD = 2  # letters
_LINKING_WORDS = "and for with from not per all une sur sous dans par pour avec sans non pas"  # they name no line
_DIMENSION = r"perimeter|length|height|squares|périmètre|longueur|hauteur"
_MEASUREMENT = re.compile(
    rf"(?i)(?:(?:{_DIMENSION}|total|surface|area|number|of|ridge|hip|eaves?|rakes?|valleys?|roof|floor|walls?|ceiling"
    r"|width|[sl]f|superficie|largeur|totale|au|sous|sol|plafond)\b\W*)+"
)
_REASONS = {"third_party": OTHER_PARTY, "aside": "not retained", "annex": "in an annex"}  # by a table's topic


@dataclass
class Valuation:
    """Every statement of a document, and the checked lines of those that value the damage."""

    statements: list[Statement]
    checked: CheckedLines | None = None
    is_announced: bool = False  # by a heading
    set_aside: list[tuple[DamageLine, str]] = field(default_factory=list)  # lines that are not the damage, and why
    scaled_by: str | None = None  # the place of the sentence by which its figures were taken to be in thousands


class _Choice(NamedTuple):
    checked: CheckedLines
    chosen: Sequence[Statement]

    def doubted(self, place: str, text: str, cause: str = "unconfirmed") -> "_Choice":
        self.checked.doubts.append(Doubt("valuation", place, text, cause=cause))
        return self


def read_statements(sheets: Sequence[Sheet], vocabulary: Vocabulary, corrections: Mapping[str, str]) -> list[Statement]:
    """Read every sheet that may hold amounts."""
    return [read_statement(sheet, vocabulary, corrections) for sheet in sheets if _may_hold_amounts(sheet, vocabulary)]


def find_valuation(
    statements: list[Statement], rows: Sequence[Row], vocabulary: Vocabulary, occupant: str | None
) -> Valuation:
    """Choose the statements whose lines the report's totals and indemnity confirm.

    `occupant` says whether the insured is the owner or the tenant, which tells their damage from the other's.
    """
    if sum(bool(each.lines) and each.has_money for each in statements) > _MOST_STATEMENTS:
        return Valuation(statements, CheckedLines([], [Doubt("valuation", "", "there are too many tables to compare")]))
    set_aside_sums_insured(statements, rows)
    set_aside_other_parties(statements, occupant)
    choice = _ValuationSearch(statements, rows, vocabulary).best()
    if choice is None:
        return Valuation(statements)
    if paid := direct_payments(statements, choice.checked):
        choice.checked.stated["direct_payments"] = paid
    aside = [(line, line.not_owed) for line in choice.checked.not_owed] + [
        (line, _REASONS[each.topic])
        for each in statements
        if each.topic in _REASONS and each not in choice.chosen
        for line in each.lines
        if line.item
    ]
    return Valuation(statements, choice.checked, any(each.topic == "valuation" for each in choice.chosen), aside)


def _may_hold_amounts(sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Whether a sheet may hold amounts, as a table of references and room counts does not."""
    if sheet.has_money:
        return not _holds_measurements(sheet)
    texts = [*(entry.label for entry in sheet.entries if entry.values), *itertools.chain(*sheet.headings.values())]
    keys = {read_amount_label(text, vocabulary).key for text in texts} - {None, "detail", "quantity"}
    return bool(keys) or any(read_item_label(text, vocabulary).item for text in texts)


def _holds_measurements(sheet: Sheet) -> bool:
    """Whether a sheet only measures a roof or a room, in figures whose two decimals look like cents."""
    labels = [entry.label for entry in sheet.entries if entry.values]
    is_measured = len(labels) > 1 and not sheet.headings and all(map(_MEASUREMENT.fullmatch, labels))
    return is_measured and bool(re.search(_DIMENSION, " ".join(labels).lower()))


class _ValuationSearch:
    """Tries sets of statements as the valuation: all of them, a summary or its details, then some of them."""

    def __init__(self, statements: list[Statement], rows: Sequence[Row], vocabulary: Vocabulary) -> None:
        self._statements, self._rows, self._vocabulary = statements, rows, vocabulary
        usable = [each for each in statements if each.topic not in SET_ASIDE and each.lines]
        named = [each for each in usable if any(line.item and not line.is_guessed for line in each.lines)]
        named = [each for each in named if not each.is_prose] or named
        unnamed = [each for each in usable if each.has_money and not each.is_prose and each not in named]
        self._candidates = named or [
            each for each in unnamed if each.topic == "valuation" or any(line.item for line in each.lines)
        ]
        self._candidates = self._candidates or [each for each in unnamed if any(f.is_total for f in each.figures)]
        self._unnamed = [each for each in unnamed if each not in self._candidates]
        self._everything = [each for each in statements if each in self._candidates or each in self._unnamed]

    def _try(
        self, chosen: Sequence[Statement], restating: Sequence[Statement] = (), paid: Sequence[Figure] = ()
    ) -> _Choice:
        """Check these statements as the valuation. `restating` are tables that give the same amounts again."""
        outside = [
            figure for each in self._statements if each not in chosen for figure in self._claim_figures(each, restating)
        ]
        outside = [figure for figure in outside if not is_total_of_all_parties(figure, chosen, self._statements)]
        outside += [*paid, *given_by_summary(owed_lines(chosen), restating)]
        unnamed = [
            as_figure(line)
            for each in self._statements
            if each not in chosen and each not in self._candidates and each.topic not in SET_ASIDE
            for line in each.lines
        ]
        return _Choice(try_valuation(chosen, outside, unnamed, self._rows, self._vocabulary), chosen)

    def _claim_figures(self, statement: Statement, restating: Sequence[Statement]) -> list[Figure]:
        """Return the figures that still speak of the claim when a statement's lines are not the valuation."""
        figures = statement.figures
        if statement.topic in ("aside", "third_party") and statement.is_table and statement.lines:
            return []
        if statement.topic in SET_ASIDE or (statement in self._candidates and statement not in restating):
            kept = ["deductible", "immediate", "deferred", "sums_insured"]
            limits = [
                Figure("sums_insured", (round(line.cost.gross),), line.place, item=line.item)
                for line in (statement.lines if statement.topic == "sums_insured" else ())
            ]
            if statement.topic == "payees" and not statement.lines:
                kept.append("indemnity")
            return [*(figure for figure in figures if figure.key in kept), *limits]
        if not statement.lines or statement.is_prose:
            return figures
        has_own_total = statement in restating or (statement.is_table and statement.has_money)
        return [
            figure
            for figure in figures
            if figure.key in (*SETTLEMENT, UNEXPLAINED) or (figure.is_total and not has_own_total)
        ]

    def best(self) -> _Choice | None:
        choice = self._among_candidates() if self._candidates else None
        if choice and (choice.checked.is_settled or not choice.checked.doubts):
            return choice
        if choice and (paid := total_paid(self._statements)):
            whole = self._try(self._candidates, paid=paid)
            if whole.checked.settlement.is_deducted and not doubts_on_figures(whole.checked):
                return whole
        choice = self._among_those_set_aside() or (choice and self._without_refused_line(choice)) or choice
        return choice and (self._with_unnamed_deductible(choice) or choice)

    def _without_refused_line(self, choice: _Choice) -> _Choice | None:
        """Leave out the one line that the text refuses or puts in question, if the indemnity then follows."""
        vocabulary, found = self._vocabulary, []
        places = {line.place for each in self._statements if not each.is_prose for line in each.lines}
        unsure = {doubt.place for each in choice.chosen for doubt in each.unsure_if_owed}
        # A heading over refused lines speaks of those alone.
        refused = {line.place for each in self._statements for line in each.lines if line.not_owed and each.is_table}
        places |= {row.place for row, below in itertools.pairwise(self._rows) if row.table and below.place in refused}
        texts = [row.text for row in self._rows if row.place not in places]
        refusals = [text for text in texts if "not_owed" in vocabulary.meanings("standing", text)]
        words = {word for text in refusals for word in vocabulary.words(text) if len(word) > _SHORT_WORD}
        words -= set(vocabulary.words(_LINKING_WORDS))
        named = [
            line
            for line in owed_lines(choice.chosen)
            if line.place in unsure or words & {*vocabulary.words(line.label)}
        ]
        for line in named if len(named) <= _MOST_COMPARED and choice.chosen == self._candidates else ():
            line.not_owed = NOT_OWED
            trial = self._try(choice.chosen).checked
            line.not_owed = ""
            if trial.is_settled and trial.settlement.is_deducted and not doubts_on_figures(trial):
                found.append(line)
        if len(found) != 1:
            return None
        found[0].not_owed = NOT_OWED
        return self._try(choice.chosen)

    def _with_unnamed_deductible(self, choice: _Choice) -> _Choice | None:
        """Take as the deductible an amount with an unknown label that is just what the indemnity lacks."""
        if "deductible" in choice.checked.stated or not choice.checked.stated.keys() & {"immediate", "indemnity"}:
            return None
        strays = [(each, line) for each in self._statements for line in each.lines if line.item is None]
        for statement, line in strays[-_MOST_COMPARED:]:
            rest = replace(statement, lines=[each for each in statement.lines if each is not line])
            chosen = [rest if each is statement else each for each in choice.chosen]
            figure = Figure("deductible", (round(line.cost.gross),), line.place)
            outside = [
                f for each in self._statements if each not in choice.chosen for f in self._claim_figures(each, ())
            ]
            if owed_lines(chosen) and (result := check_lines(chosen, [*outside, figure])).is_settled:
                return _Choice(result, chosen).doubted(
                    line.place, f"{short_quote(line.label)} is guessed to be the deductible", "deductible"
                )
        return None

    def _among_candidates(self) -> _Choice:
        candidates = self._candidates
        whole = self._try(candidates)
        if not (whole.checked.is_settled and len(candidates) > 1) and (summarised := self._with_summary()):
            return summarised
        *before, last = self._everything
        if before and not whole.checked.is_settled and (cut := cut_in_settlement(last, owed_lines(before))):
            limited = self._try(before, [last], [cut])
            if limited.checked.is_settled and (limited.checked.is_summed or all(each.foot for each in before)):
                return limited
        held_back = whole.checked.stated.get("deferred", 0)
        gross, net = total_cost(whole.checked.lines)
        for other in self._unnamed if held_back and not agrees(held_back, gross - net) else ():
            if other.is_table and agrees(held_back, total_cost(other.lines).gross):
                # Costs that are paid later are damage all the same.
                return self._try([each for each in self._everything if each is other or each in candidates])
        is_unsettled = any(doubt.cause == "settlement" for doubt in whole.checked.doubts)
        if whole.checked.is_settled or (whole.checked.is_summed and len(candidates) > 1 and not is_unsettled):
            return whole
        if self._unnamed and ((wider := self._try(self._everything)).checked.is_settled or wider.checked.is_summed):
            return wider
        if len(candidates) > 1:
            return self._some_of_them(whole)
        for other in self._unnamed:
            if other.is_table and (candidates[0].topic != "valuation" or other.topic):
                whole.doubted(other.place, "a table of amounts is not understood")
        return whole

    def _with_summary(self) -> _Choice | None:
        """Where one table adds up to the others, choose it or them, so that they are not added together."""
        for among in (self._candidates, self._everything):
            for summary in reversed(among) if len(among) > 1 else ():
                details = [each for each in among if each is not summary]
                if are_equal(summary.owed, owed_lines(details)):
                    return self._better(self._try([summary], details), self._try(details, [summary]))
        return None

    def _better(self, *choices: _Choice) -> _Choice:
        """Choose the fuller of a summary and its details, with a doubt where they disagree."""
        for choice in choices:
            choice.checked.doubts = [doubt for doubt in choice.checked.doubts if doubt.text != UNCONFIRMED]

        def merit(choice: _Choice) -> tuple[float, ...]:
            lines = choice.checked.lines
            return (
                not any(line.is_net_only or line.item is None for line in lines),
                not choice.checked.doubts,
                not any(line.is_ex_vat for line in lines),
                not is_by_cover(lines),
                all(line.is_explicit for line in lines),
                any(line.has_depreciation and not line.is_shared_out for line in lines),
                round(total_cost(lines).gross, -2),
            )

        best, other = sorted(choices, key=merit, reverse=True)
        ours, theirs, place = best.checked.lines, other.checked.lines, other.chosen[0].place
        best.checked.doubts += [doubt for doubt in other.checked.doubts if doubt.is_miscount]
        is_named = all(line.item for line in theirs) and not is_by_cover(theirs)
        is_overruled = all(line.is_explicit for line in ours) and not all(line.is_explicit for line in theirs)
        if is_by_cover(ours) and any(line.item == "finishes" for line in theirs):
            is_named, is_overruled = True, False
        by_item = ([[line for line in side if line.item == item] for side in (ours, theirs)] for item in ITEMS)
        if is_named and not is_overruled and not all(are_equal(*pair) for pair in by_item):
            best.doubted(place, "the summary and the details differ by item")
        if total_cost(theirs).gross > total_cost(ours).gross + _ROUNDING_A_LINE * len(theirs):
            best.doubted(place, "two tables value the damage on different bases")
        return best

    def _some_of_them(self, whole: _Choice) -> _Choice:
        candidates = self._candidates
        sizes = range(1, len(candidates)) if len(candidates) <= _MOST_COMPARED else ()
        choices = [self._try(part) for size in sizes for part in itertools.combinations(candidates, size)]
        settled = [each for each in choices if each.checked.is_settled]
        announced = [each for each in choices if len(each.chosen) == 1 and each.chosen[0].topic == "valuation"]
        if not settled and (option := self._totalled_option(choices)):
            return option
        if not settled and len(announced) != 1:
            return whole.doubted(candidates[0].place, "several tables of amounts have no common total")
        choice = max(
            settled or announced, key=lambda each: (not each.checked.doubts, each.chosen[0].topic == "valuation")
        )
        left = [each for each in candidates if each not in choice.chosen]
        if settled and sum(not each.checked.doubts for each in settled) == 1:
            left = [each for each in left if not is_accounted_for(each, choice.checked.lines)]
            for each in left:
                each.topic = topic_if_left_out(each, choice.chosen, self._rows)
            left = [each for each in left if each.topic not in SET_ASIDE]
        return choice.doubted(left[0].place, "another table of items was left out") if left else choice

    def _totalled_option(self, choices: Sequence[_Choice]) -> _Choice | None:
        """Take the one option that the report's total includes, and set the others aside."""
        common = {each for each in self._candidates if not each.is_option}
        found = [
            each
            for each in choices
            if common < set(each.chosen) and is_option_totalled(each.chosen, self._statements, self._rows)
        ]
        if len(found) != 1:
            return None
        checked, chosen = found[0]
        checked.doubts = [doubt for doubt in checked.doubts if not doubt.text.endswith(OPEN_OPTION)]
        for each in set(self._candidates) - set(chosen):
            each.topic = "aside"
        return found[0]

    def _among_those_set_aside(self) -> _Choice | None:
        """Take a table that its heading set aside, if the indemnity follows from it."""
        aside = [each for each in self._statements if each.topic in SET_ASIDE and any(line.item for line in each.lines)]
        aside = [each for each in aside if each.topic != "payees" or not self._candidates]
        for each in aside[:_MOST_COMPARED]:
            for chosen in ([each], [other for other in self._statements if other is each or other in self._candidates]):
                if (choice := self._try(chosen)).checked.is_settled:
                    if each.topic in ("aside", "payees"):
                        return choice
                    return choice.doubted(
                        each.place, "its heading says that this is not the insured's own damage", "not_owed"
                    )
        return None
