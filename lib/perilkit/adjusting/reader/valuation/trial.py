"""Trying some statements as the valuation, against the figures that the rest of the report gives.

The figures are first taken at their word. If they do not all fit, those whose words leave a choice are named by their
arithmetic, VAT that only a sentence gives is added, and amounts that belong to the story of the claim are passed over.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from perilkit.adjusting.reader.text.document import Row
from perilkit.adjusting.reader.text.values import rate_in
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.background import in_passing, without_background
from perilkit.adjusting.reader.valuation.checks import CheckedLines, check_lines
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.lines import agrees, total_cost
from perilkit.adjusting.reader.valuation.other_tables import owed_lines
from perilkit.adjusting.reader.valuation.reckoning import depreciation_rates, reckon
from perilkit.adjusting.reader.valuation.statement import Statement
from perilkit.adjusting.reader.valuation.vat_and_depreciation import (
    apply_depreciation,
    apply_markup,
    apply_sales_tax,
    apply_vat,
    apply_vat_of_total,
)

_MOST_RATES = 2
_VAT_RATE = re.compile(r"\b(?:TVA|VAT|GST)\b[^.;\d]{0,45}\d[\d.,]* ?%|\d[\d.,]* ?% (?:de )?(?:TVA|VAT|GST)")


def try_valuation(
    chosen: Sequence[Statement],
    outside: list[Figure],
    unnamed: list[Figure],
    rows: Sequence[Row],
    vocabulary: Vocabulary,
) -> CheckedLines:
    """Check the chosen statements against the figures `outside` them. `unnamed` amounts count only where they fit."""
    lines = owed_lines(chosen)
    whole = total_cost(lines).gross
    if len(lines) > 1:  # a sentence that repeats their total confirms them, whatever its words
        echoes = [each for each in (*outside, *unnamed) if each.sentence and each.cents == round(whole)]
        echoes = [each for each in echoes if each in unnamed or each.key in ("vat", "depreciation", "aside")]
        outside = [each for each in outside if each not in echoes] + [each._replace(key="amount") for each in echoes]

    def check(figures: list[Figure]) -> CheckedLines:
        return _checked(chosen, figures, unnamed, rows, vocabulary)

    first = checked = check(outside)
    if _closes(first):
        return first
    if len(own := without_background(outside)) < len(outside) and _closes(checked := check(own)):
        return checked
    if taxed := next(filter(_closes, map(check, _with_vat_of_text(own, checked, rows))), None):
        return taxed
    if not doubts_on_figures(checked):
        return checked if checked.is_summed else first
    if passing := in_passing(own, checked, rows):
        checked = check([figure for figure in own if figure not in passing])
    return checked if _closes(checked) and checked.settlement.is_deducted else first


def _closes(checked: CheckedLines) -> bool:
    """Whether the indemnity follows from the lines, and no figure contradicts them."""
    return checked.is_settled and not doubts_on_figures(checked)


def doubts_on_figures(checked: CheckedLines) -> bool:
    return any(doubt.grouped_as in ("settlement", "arithmetic", "deductible") for doubt in checked.doubts)


def _checked(
    chosen: Sequence[Statement],
    outside: list[Figure],
    unnamed: list[Figure],
    rows: Sequence[Row],
    vocabulary: Vocabulary,
) -> CheckedLines:
    """Check the lines, and again with the figures named by their arithmetic if that does better."""
    first = check_lines(*_adjusted(chosen, outside))
    if not first.lines or (_closes(first) and first.settlement.is_deducted and "deductible" in first.stated):
        return first
    if doubts_on_figures(first) and not any(line.has_depreciation for line in first.lines):
        texts = [(row.text, row.place) for row in rows if len(row.cells) == 1 and "%" in row.text]
        unnamed = unnamed + depreciation_rates(texts, first.lines, vocabulary)
    reckoning = reckon(chosen, outside, unnamed, first.lines, vocabulary)
    if reckoning is None:
        return first
    second = check_lines(*_adjusted(reckoning.chosen, reckoning.outside))
    if not _closes(second) or (reckoning.is_implied and not first.is_summed):
        return first
    if reckoning.is_implied:
        second.settlement.is_settled = False
        second.doubts += [doubt for each in chosen for doubt in each.unsure_if_owed]
    return second


def _with_vat_of_text(outside: list[Figure], checked: CheckedLines, rows: Sequence[Row]) -> Iterator[list[Figure]]:
    """Yield the figures with VAT on every line, at each rate that a sentence gives, if the lines have none."""
    if any(line.vat_rate is not None or line.is_with_vat for line in checked.lines):
        return
    whole = total_cost(checked.lines).gross
    told = [(row.place, match[0]) for row in rows if "%" in row.text for match in _VAT_RATE.finditer(row.text)]
    for place, text in told[:_MOST_RATES]:
        vat = whole * (rate_in(text) or 0)
        # In "VAT at 20% brings it to 1,200", the amount after the word is the total.
        named = [
            each._replace(key="amount") if agrees(each.cents, whole + vat, len(checked.lines)) else each
            for each in outside
        ]
        yield [Figure("vat", (round(vat),), place, label=text), *(each for each in named if each.key != "vat")]


def _adjusted(chosen: Sequence[Statement], outside: list[Figure]) -> tuple[Sequence[Statement], list[Figure]]:
    """Return copies with any VAT or depreciation given only in the text below, and the figures still to check."""
    if not any(figure.key in ("vat", "depreciation", "markup") or figure.tax == "with_vat" for figure in outside):
        return chosen, outside
    copies = [replace(each, lines=[replace(line) for line in each.lines]) for each in chosen]
    lines, kept = owed_lines(copies), []
    for figure in outside:
        scope = [line for line in lines if figure.item in (None, line.item)]
        if figure.key == "depreciation":
            apply_depreciation(scope, figure.cents, None)
        elif figure.key == "markup":
            apply_markup(lines, figure.cents)
        elif figure.key != "vat" and figure.tax == "with_vat":
            apply_vat_of_total(scope, figure.cents)
        is_applied = figure.key == "vat" and (
            apply_vat(scope, figure.cents, None, is_within=False)
            or (bool(rate := rate_in(figure.label)) and apply_vat(scope, figure.cents, rate, is_within=False))
        )
        if not is_applied and not (figure.is_sales_tax and apply_sales_tax(scope, figure.cents)):
            kept.append(figure)
    return copies, kept
