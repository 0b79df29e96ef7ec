"""Amounts that belong to the story of a claim, and not to its valuation.

A report mentions earlier claims, quotes, premiums, sums insured and reserves. Such an amount is known by the words of
its sentence, or else by its having no place in a settlement that closes without it.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from perilkit.adjusting.reader.text.document import Row
from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS
from perilkit.adjusting.reader.valuation.lines import agrees_with_any, total_cost

# Words that add to a valuation, or change it.
REVISION = re.compile(
    r"(?i)ajout|en sus|en outre|en plus|in addition|\balso\b|further sum|on top|ramen[ée]|port[ée]e?s? à|révis|réévalu"
    r"|corrig|rectifi|lire\b|reduced|revised|increased|amended|corrected|should read"
)
_EARLIER_CLAIM = (
    r"(?<![\d€£$,.])(?<!\d )(?:19|20)\d\d\b(?![,.]\d| ?(?:€|eur))|antéri|antécéd|précédent|previous|earlier|history"
    r"|prior (?:claim|loss)|\bavai(?:en)?t\b|\bhad (?:been )?\w+ed\b|(?:claim of|sinistre du) .{0,60}(?:paid|réglé)"
)
_SOMEONE_S_PRICE = r"devis|(?<!notre )\boffres?\b|quot[ea]|\bbid\b|tender|'s proposal|réclamation"
_SOMEONE_S_PRICE += r"|\bclaimed|presented|estimates (?:were|from)|demandait"
_RESERVE = r"(?<!sous )(?<!toutes )r[ée]serve"
_POLICY = (
    r"\bprime\b|cotisation|premium|capita[lu]|sums? insured|insured for|assurée?s? pour|declared value|value at risk"
    r"|rebuilding cost|chiffre d'affaires|turnover"
)
_RECOVERY = r"\brecours\b|liability (?:cover|insur|polic|limit)|subrogat"
_BACKGROUND = re.compile("|".join((_EARLIER_CLAIM, _SOMEONE_S_PRICE, _RESERVE, _POLICY, _RECOVERY)))
_OURS = re.compile(r"\b(?:nous|je|we|i) (?:\w+ )?(?:propos|ret[ie]|recommend|allow|accept|ajout|add)|à (?:régl|vers)er")
_TERMS = ("deductible", "sums_insured", "deferred", *DEDUCTIONS)  # which the policy and the story may well give
_PAYING = re.compile(r"indemni|règlement|régler|vers|solde|revien|rece[iv]|\bpay|settle|due(?! to)|recommend|offer")


@lru_cache(maxsize=1024)
def is_background(sentence: str) -> bool:
    """Whether a sentence, in lower case, is about something else than what this report values and proposes."""
    return bool(_BACKGROUND.search(sentence)) and not _OURS.search(sentence)


def without_background(figures: Sequence[Figure]) -> list[Figure]:
    return [figure for figure in figures if figure.key in _TERMS or not is_background(figure.sentence)]


def in_passing(figures: Sequence[Figure], checked: CheckedLines, rows: Sequence[Row]) -> list[Figure]:
    """Return the figures in sentences that do not fit, and that cannot be the report's last word on the amount."""
    misfits = {(doubt.place, doubt.cents) for doubt in checked.doubts}
    places = [row.place for row in rows]
    start = next((places.index(line.place) for line in checked.lines if line.place in places), 0)
    return [
        figure
        for figure in figures
        if figure.sentence and (figure.place, figure.cents) in misfits and not leaves_out_a_line(figure.cents, checked)
        if figure.place in places[:start] or not _may_be_last_word(figure)
    ]


def _may_be_last_word(figure: Figure) -> bool:
    is_result = figure.key in ("indemnity", "immediate") and bool(_PAYING.search(figure.sentence))
    return is_result or figure.is_total or bool(REVISION.search(figure.sentence))


def leaves_out_a_line(cents: int, checked: CheckedLines) -> bool:
    """Whether an amount is the total, or the indemnity, without one of the lines."""
    whole, deductibles = total_cost(checked.lines), (0, checked.stated.get("deductible", 0))
    rests = [whole[side] - line.cost[side] - off for line in checked.lines for side in (0, 1) for off in deductibles]
    return agrees_with_any(cents, rests)
