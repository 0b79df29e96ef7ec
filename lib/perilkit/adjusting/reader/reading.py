"""Reading one document to its row and its lines. Workers import this module, so it must stay clear of polars."""

import re
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from perilkit.adjusting.reader.fields.descriptors import find_descriptors
from perilkit.adjusting.reader.fields.identity import Identity, find_identity
from perilkit.adjusting.reader.fields.labelled_text import labelled_texts
from perilkit.adjusting.reader.fields.titles import Title, find_title
from perilkit.adjusting.reader.formats.scans.misreadings import misreading_doubts
from perilkit.adjusting.reader.text.document import Document, Doubt
from perilkit.adjusting.reader.text.vocabulary import build_vocabulary
from perilkit.adjusting.reader.valuation.basis import Basis, amount_columns, line_columns, sums_insured
from perilkit.adjusting.reader.valuation.caveats import find_caveats
from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.choice import Valuation, find_valuation, read_statements
from perilkit.adjusting.reader.valuation.layout import find_sheets
from perilkit.adjusting.reader.valuation.scale import is_borne_out, scale_thousands
from perilkit.adjusting.reader.valuation.standing import NOT_OWED, OTHER_PARTY

T = TypeVar("T")
_DEDUCTIBLE = re.compile(r"(?i)franchise|deductible|excess")
_OTHER_TITLES = ("not_report", "note")
_LANGUAGE_ROWS = 20  # that tell French from English
_LANGUAGE_CHARACTERS = 700
_SEARCHED = 500  # characters of a row, for a deductible in words


class ReadingSettings(NamedTuple):
    """The options that every file of a run is read with. It is sent to workers, and is part of the cache's key."""

    vocabulary_json: str
    basis: Basis = "gross"
    is_month_first: bool | None = None  # None: each document's own dates decide


@dataclass
class Reading:
    """All that is kept of a file: its row, its doubts and its lines. It holds only what JSON can."""

    row: dict[str, Any]
    doubts: list[tuple[str, str, str]] = field(default_factory=list)  # subject, text and cause
    lines: list[dict[str, Any]] = field(default_factory=list)
    set_aside: list[dict[str, Any]] = field(default_factory=list)  # lines that are no part of the damage


Steps = Generator[None, None, T]  # a piece of work that pauses between its steps, and then returns its result


def reading_steps(document: Document, settings: ReadingSettings, corrections: Mapping[str, str]) -> Steps[Reading]:
    """Read a document, a step at a time. Its status is left to `overrides.final_row`, unless it is no report."""
    opening = " ".join([row.text for row in document.body[:_LANGUAGE_ROWS]])[:_LANGUAGE_CHARACTERS].lower()
    vocabulary = build_vocabulary(settings.vocabulary_json).suited_to(opening)
    title = find_title(document, vocabulary)
    if title.kind in _OTHER_TITLES and not _names_deductible(document):
        return Reading({"status": "not_report", "reason": "its title is not a report's"})
    text = [piece for rows in (document.body, document.margins, document.controls) for piece in labelled_texts(rows)]
    yield
    identity = find_identity(text, vocabulary, is_month_first=settings.is_month_first)
    yield
    descriptors = find_descriptors(text, vocabulary)
    yield
    sheets = find_sheets(document.body, vocabulary)
    yield
    statements = read_statements(sheets, vocabulary, corrections)
    yield
    valuation = find_valuation(statements, document.body, vocabulary, descriptors["occupant"])
    yield
    if scaled := scale_thousands(document.body):
        statements = read_statements(find_sheets(scaled.rows, vocabulary), vocabulary, corrections)
        larger = find_valuation(statements, scaled.rows, vocabulary, descriptors["occupant"])
        if is_borne_out(scaled, larger):
            valuation = replace(larger, scaled_by=scaled.statement)
    is_report, title_doubts = _is_report(document, title, identity, valuation)
    checked, doubts = valuation.checked, [*document.doubts, *identity.doubts, *title_doubts]
    doubts[:0] = [replace(doubt, cause="unread_page") for doubt in document.unread_pages]
    is_partly_read = bool(document.unread_pages) or any(doubt.subject == "document" for doubt in document.doubts)
    if not is_report and (title.kind in _OTHER_TITLES or not is_partly_read):
        reason = "its title is not a report's" if title.kind in _OTHER_TITLES else "it has no valuation of a claim"
        return Reading({"status": "not_report", "reason": reason})
    row = {name: value for name, value in vars(identity).items() if name != "doubts"}
    row |= {name: day.isoformat() for name, day in row.items() if name.endswith("_date") and day}
    row |= {"version": title.version, "sums_insured": sums_insured(valuation), "ocr": document.is_ocr, **descriptors}
    lines = checked.lines if checked else []
    row["damaged_rooms"] = "|".join(sorted(row["damaged_rooms"] | {line.room for line in lines if line.room})) or None
    if checked is None:
        cause = "; its pictures or embedded objects cannot be read" if document.has_pictures else ""
        doubts.append(Doubt("valuation", "", f"no valuation table was found{cause}", cause="not_valued"))
    else:
        find_caveats([*document.body, *document.margins], valuation, checked, vocabulary)
        doubts += checked.doubts
        if document.is_ocr and not _is_closed(checked):
            doubts.append(Doubt("valuation", "", "it was read by OCR, and no arithmetic checks it all", cause="ocr"))
        row |= amount_columns(checked, settings.basis, doubts)
        if "deductible" not in checked.stated:
            row["deductible"] = _deductible_in_words(document, doubts)
    doubts += misreading_doubts(document, row)
    described = [line_columns(line, settings.basis) for line in lines]
    aside = [line_columns(line, settings.basis) | {"reason": reason} for line, reason in valuation.set_aside]
    unowed = [line for line, reason in valuation.set_aside if reason in (NOT_OWED, OTHER_PARTY)]
    if unowed:
        row["set_aside"] = round(sum(line_columns(line, settings.basis).get("amount", 0) for line in unowed), 2)
    kept = dict.fromkeys((doubt.subject, str(doubt), doubt.grouped_as) for doubt in doubts)
    return Reading(row, list(kept), described, aside)


def _is_closed(checked: CheckedLines) -> bool:
    """Whether a misread digit would show: a sum checks the lines, and an indemnity checks any deductible."""
    is_deductible_checked = not checked.stated.get("deductible") or checked.settlement.is_deducted
    return (checked.is_summed or checked.is_settled) and is_deductible_checked


def _names_deductible(document: Document) -> bool:
    return any(_DEDUCTIBLE.search(row.text) for row in document.body)


def _is_report(document: Document, title: Title, identity: Identity, valuation: Valuation) -> tuple[bool, list[Doubt]]:
    """Decide whether a document is a report, with any doubt. The less its title says so, the more it must show.

    One that may be a report is kept for review, since nobody looks at those that are set aside.
    """
    checked, has_claim = valuation.checked, identity.claim_id is not None
    if title.kind == "report":
        return checked is not None or has_claim, []
    has_items = checked is not None and any(line.item for line in checked.lines)
    is_settled = checked is not None and checked.is_settled
    if title.kind in _OTHER_TITLES:
        doubts = [Doubt("document", "", "its title is not a report's, but it values damage")]
        is_deducted = checked is not None and checked.settlement.is_deducted and "deductible" in checked.stated
        is_overruled = is_settled and (title.kind == "note" or (title.is_incidental and is_deducted))
        return has_claim and (has_items or is_settled), [] if is_overruled else doubts
    has_settlement = checked is not None and bool(checked.stated.keys() & {"deductible", "immediate", "indemnity"})
    if checked is not None and (has_settlement or valuation.is_announced):
        is_shown = has_items or valuation.is_announced
        return has_claim or (
            has_settlement and is_shown and (valuation.is_announced or is_settled or checked.is_summed)
        ), []
    has_money = any(each.has_money for each in valuation.statements)
    is_like_report = title.kind == "unsure" or _names_deductible(document)
    lists_items = any(sum(bool(line.item) for line in each.lines) > 1 for each in valuation.statements)
    is_report = has_claim and (has_items or (has_money and (is_like_report or lists_items)))
    is_sure = is_like_report and has_items and checked is not None and checked.is_summed
    return is_report, [] if is_sure else [Doubt("document", "", "it has neither a report's title nor a settlement")]


def _deductible_in_words(document: Document, doubts: list[Doubt]) -> float | None:
    """Return 0 if the text says that there is no deductible; add a doubt if it mentions one that was not read."""
    for row in document.body:
        text = row.text[:_SEARCHED].lower()
        if re.search(
            r"(sans|pas de|aucune) franchise|no (excess|deductible)|franchise\W+(non appli|abrog|rachet)", text
        ):
            return 0
        if re.search(
            r"(franchise|deductible|excess)[^.\d]{0,25}\d(\d|[\d.,]* ?k)|"
            r"\d\d ?[€£$]? (de franchise|(\w+ )?(deductible|excess))|\d ?€[^.]{0,40}c'est (votre|sa|la) franchise",
            text,
        ):
            doubts.append(Doubt("deductible", row.place, "a deductible is mentioned, but its amount is not understood"))
            break
    return None
