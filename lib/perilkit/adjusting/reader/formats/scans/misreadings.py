"""Doubts about what OCR may have misread and no arithmetic checks: the claim number, the date and the deductible."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from perilkit.adjusting.reader.text.document import Document, Doubt
from perilkit.adjusting.reader.text.values import amounts_in, dates_in

# Letters that are drawn like digits, and that two readings may well get wrong alike.
_LOOKALIKE = re.compile(r"\d[OoIl]|[OoIl]\d|\d[SBZ]\d")
_LIKE_A_DATE = re.compile(r"\w/\w{1,2}/\w|\b20\w\w\b")


def misreading_doubts(document: Document, row: Mapping[str, Any]) -> Iterator[Doubt]:
    """Yield a doubt for each field of a report's row that rests on an unsure reading."""
    claim, day, deductible = row.get("claim_id"), row.get("report_date"), row.get("deductible")
    if document.is_ocr and claim and _LOOKALIKE.search(claim):
        yield Doubt("claim_id", "", f"OCR may have taken a digit for a letter in the claim number {claim}")
    is_deductible_checked = bool(row.get("indemnity") or row.get("immediate"))
    unsure_totals = []
    for place, readings in document.unsure_readings:
        if claim and _characters(claim) in _characters(readings[0]):
            yield Doubt("claim_id", place, f"OCR is not sure of the claim number {claim}")
        if day and _may_change_date(readings, day, is_stand_in=day == row.get("visit_date")):
            yield Doubt("report_date", place, f"OCR is not sure of the report's date {day}")
        cents = {abs(found.value.cents or 0) for found in amounts_in(readings[0])}
        if deductible and not is_deductible_checked and round(100 * deductible) in cents:
            yield Doubt("deductible", place, "OCR is not sure of the deductible, and no indemnity confirms it")
        if row.get("total") and round(100 * row["total"]) in cents:
            unsure_totals.append(place)
    if len(unsure_totals) > 1:  # a lone line and its total may be misread alike, and still agree
        yield Doubt("valuation", unsure_totals[0], "OCR is not sure of the total, nor of the figure that confirms it")


def _characters(text: str) -> str:
    return re.sub(r"\W", "", text)


def _may_change_date(readings: tuple[str, ...], day: str, *, is_stand_in: bool) -> bool:
    """Whether an unsure phrase gave the date, or may be the date for which the visit's stands in."""
    days = [
        {each.isoformat() for written in dates_in(text) for each in (written.day_first, written.month_first) if each}
        for text in readings
    ]
    if len(days) > 1 and days[0] and days[0] == days[1]:
        return False  # what was unsure is some other figure of the phrase
    return day in set().union(*days) or (is_stand_in and any(map(_LIKE_A_DATE.search, readings)))
