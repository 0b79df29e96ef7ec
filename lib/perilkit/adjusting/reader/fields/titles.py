"""What a document's title says that it is."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, takewhile
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import Document, Row, is_paragraph
from perilkit.adjusting.reader.text.values import dates_in, read_value
from perilkit.adjusting.reader.text.vocabulary import Match, Vocabulary, Words

_OPENING_ROWS = 25
_MOST_CELLS = 3  # of a letterhead's row
_LONGEST_TITLE = 110
_LONGEST_SUBTITLE = 40
_MOST_WORDS_BEFORE = 3  # a title that is not a report's
_FEWEST_LINES = 2  # of amounts, after which a heading is that of a section
_NUMBERED_CLAIM = re.compile(r"(?i)^déclaration de sinistre n[°o]")
_EVIDENCE = re.compile(
    r"(?i)(?:justificatifs?|pièces?|preuves?|annexes?|evidence|enclosures?|attachments?|supporting)\b.{0,25}|.*\?"
)


class Title(NamedTuple):
    """The kind of document, and which version of a report it is."""

    kind: str | None = None  # report, not_report, note or unsure
    version: str = "initial"
    is_incidental: bool = False  # its words may only head an annex, or list the evidence


def find_title(document: Document, vocabulary: Vocabulary) -> Title:
    """Find the first line that opens with a title's words. A page header counts only where the body has none."""
    unsure = Title()
    for rows in (filter(_may_hold_title, document.body[:_OPENING_ROWS]), document.margins):
        title = _title((line for row in rows for cell in row.cells for line in cell.text.split("\n")), vocabulary)
        if title.kind == "not_report" and rows is not document.margins:
            opening = _before_amounts(takewhile(lambda row: not is_paragraph(row.text), document.body[:_OPENING_ROWS]))
            return title._replace(is_incidental=_title(opening, vocabulary).kind != "not_report")
        if title.kind not in (None, "unsure"):
            return title
        unsure = unsure if unsure.kind else title
    return unsure


def _before_amounts(rows: Iterable[Row]) -> Iterator[str]:
    """Yield the lines of text above the first table of amounts, but for the fields that list the evidence."""
    valued = 0
    for row in rows:
        if not _may_hold_title(row):
            valued += any((value := read_value(cell.text)) is not None and value.is_money for cell in row.cells)
            if valued == _FEWEST_LINES:
                return
        elif len(row.cells) == 1 or not _EVIDENCE.fullmatch(row.cells[0].text):
            yield from (line for cell in row.cells for line in cell.text.split("\n"))


def _may_hold_title(row: Row) -> bool:
    """Whether a row is no part of a table of amounts, where "Invoice" or "Photo" is the evidence for a line."""
    return len(row.cells) == 1 or (
        len(row.cells) <= _MOST_CELLS and not any((value := read_value(c.text)) and value.is_money for c in row.cells)
    )


def _title(lines: Iterable[str], vocabulary: Vocabulary) -> Title:
    unsure = Title()
    for line, following in pairwise(chain(lines, [""])):
        head, colon, rest = line.partition(":")
        is_subject = bool(colon) and vocabulary.words(head) in (("objet",), ("subject",), ("re",))
        text = rest if is_subject else line
        matches = vocabulary.find("titles", text) if len(text) <= _LONGEST_TITLE and not text.endswith(".") else ()
        words = vocabulary.words(text) if matches else ()
        # French titles open with their noun and English ones close with it.
        if not matches or (matches[0].start > 1 and matches[-1].end < len(words) - 1) or "date" in words[:2]:
            continue
        kinds = [match.meaning for match in matches]
        if "report" in kinds and _is_joined(matches, words):
            kinds = ["report"]
        is_field = bool(colon) and not is_subject and (kinds[0] != "report" or bool(next(dates_in(rest), None)))
        is_field = is_field or (kinds[0] != "report" and bool(_NUMBERED_CLAIM.search(text)))
        if is_field or (kinds[0] != "report" and matches[0].start > _MOST_WORDS_BEFORE):
            continue
        is_subtitle = len(following) < _LONGEST_SUBTITLE and ":" not in following
        versions = vocabulary.meanings("versions", f"{text} {following if is_subtitle else ''}")
        title = Title(
            next((kind for kind in kinds if kind != "unsure"), "unsure"), versions[0] if versions else "initial"
        )
        if title.kind != "unsure":
            return title
        unsure = unsure if unsure.kind else title
    return unsure


def _is_joined(matches: Sequence[Match], words: Words) -> bool:
    """Whether a title names a report as well as something else, as "Lettre d'accord et rapport" does."""
    return any(each.meaning == "report" and words[each.start - 1] in ("et", "and", "&") for each in matches[1:])
