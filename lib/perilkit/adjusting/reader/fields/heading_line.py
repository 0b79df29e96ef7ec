"""A date or a reference with no label, which its place in a report's heading or sign-off explains.

Such a line is a row of names and references, as in "Smith & Co · 14 March 2019 · Claim 123", and not a sentence.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import islice

from perilkit.adjusting.reader.fields.labelled_text import LabelledText
from perilkit.adjusting.reader.fields.mentions import FILE_NUMBER, FIRM, LONE_DATE, Mention
from perilkit.adjusting.reader.text.values import DIGIT, WrittenDate, dates_in, references_in
from perilkit.adjusting.reader.text.vocabulary import Vocabulary

_MARK = r"(?: [-–—/] | ?[·•|;] ?|, )"
_PARTS = re.compile(rf"{_MARK}|(?<=\w{{3}})(?<![Rr][ée]f)\. ")
_BEFORE_DATE = re.compile(rf"(?:^|{_MARK}|\. )(?:[Ll]e |on |dated |en date du )?$")
_AFTER_DATE = re.compile(rf"\.? *$|\. |{_MARK}")
_THIS_DOCUMENT = re.compile(
    r"(?i)(?:(?:ce|cette|le présent|la présente|this) )?(?:document|fiche|note|avis|synthèse|chiffrage|évaluation"
    r"|état des pertes|summary|statement|worksheet|assessment|valuation|adjustment|advice)"
    r"(?: (?:du|en date du|datée? du|au|dated?|of|as (?:at|of)))? ?:? ?"
)
_SIGNATORY = re.compile(
    r"(?i)\b(?:(?:chartered |senior )?(?:loss )?adjusters?|surveyors?|experts?|office|cedex|(?:version|page) \d\d?)\b"
)
_OUR_REFERENCE = re.compile(r"(?i)(?:our|nos|notre|n/) ?r[ée]f")
_DAY_AND_MONTH = re.compile(
    r"\b(?:\d\d?(?:er|st|nd|rd|th)? [^\W\d]{3,9}|[A-Z][a-z]{2,8} \d\d?(?:st|nd|rd|th)?(?! [A-Z][a-z]))\b(?!,? \d{4})"
)
_LETTERED_CODE = re.compile(r"[A-Z]{1,5}[ /-]?\d[\d /-]{5,}")
_FIRM_S_CODE = re.compile(r"(?:RCS|VAT|TVA|FR|GB|SC|OC|NI|ISO|FCA|FRN|BP|CS|TSA|TEL|FAX|FORM|DOC|REV|ORIAS|SIRE[NT])")
_HEADING_ROWS, _SIGN_OFF_ROWS = 8, 4
_LONGEST_PART = 8  # words
_LONGEST_LINK = 3  # letters of a word in a name that needs no capital, such as "and"
_LONGEST_LABEL = 3  # words
_FEWEST_DIGITS = 5  # of a code that could be a claim number
_SOON_AFTER = timedelta(days=120)  # a day with no year that is later still is taken to be last year's


def heading_dates(pieces: Sequence[LabelledText], vocabulary: Vocabulary) -> Iterator[Mention[WrittenDate]]:
    """Yield each date that stands by itself, or among names and references, in the opening or the closing rows."""
    last = max((piece.row for piece in pieces), default=0)
    for piece in pieces:
        if piece.row < _HEADING_ROWS or piece.row > last - _SIGN_OFF_ROWS:
            for written in dates_in(piece.text):
                if _stands_apart(written, piece, vocabulary):
                    yield Mention(LONE_DATE, written, piece.place)


def _stands_apart(written: WrittenDate, piece: LabelledText, vocabulary: Vocabulary) -> bool:
    lead, trail = piece.text[: written.start], piece.text[written.end :]
    closing = _AFTER_DATE.match(trail)
    if not closing:
        return False
    if _THIS_DOCUMENT.fullmatch(_PARTS.split(lead)[-1] if lead else piece.left or piece.above):
        return True
    opening = _BEFORE_DATE.search(lead)
    if not opening or (len(piece.left) > _LONGEST_LINK and not (FIRM.search(piece.left) or " & " in piece.left)):
        return False
    is_under_label = not lead and len(piece.above.split()) <= _LONGEST_LABEL
    if is_under_label and set(vocabulary.meanings("dates", piece.above)) - {"signed", "date"}:
        return False
    before, after = _PARTS.split(lead[: opening.start()])[-1], _PARTS.split(trail[closing.end() :])[0].rstrip(".")
    parts = [part for part in (before, "" if before and closing[0] == ". " else after) if part]
    if ":" in lead and not DIGIT.search(lead.rpartition(":")[2]):
        return False  # it is in the answer to some label
    return bool(parts or piece.left) and all(_is_name_or_reference(part, piece, vocabulary) for part in parts)


def _is_name_or_reference(part: str, piece: LabelledText, vocabulary: Vocabulary) -> bool:
    """Whether a date's neighbour is a firm, a town or one of the claim's numbers, and not something that it dates."""
    if len(part.split()) > _LONGEST_PART or next(dates_in(part), None):
        return False
    if next(references_in(part), None):
        kinds = set(vocabulary.meanings("references", part))
        is_ours = kinds & {"claim", "policy", "insurer", "file"} or _OUR_REFERENCE.match(part)
        return bool(is_ours) and "another" not in kinds
    part = _SIGNATORY.sub("", part).strip()
    if not part:
        return True
    if not part[0].isupper() or not all(word[0].isupper() or len(word) <= _LONGEST_LINK for word in part.split()):
        return False
    groups = ("dates", "perils", "materials", "rooms")
    is_title = piece.row == 0 and "header" not in piece.place
    return bool(FIRM.search(part)) or not (is_title or any(vocabulary.find(group, part) for group in groups))


def days_without_year(pieces: Sequence[LabelledText], near: date) -> Iterator[date]:
    """Yield each day with no year, as in "we visited on 20 March", in the year that puts it before or just after."""
    for piece in pieces:
        for match in _DAY_AND_MONTH.finditer(piece.text):
            readings = (next(dates_in(f"{match[0]} {near.year + step}"), None) for step in (1, 0, -1))
            days = (each.day_first for each in readings if each and each.day_first)
            yield from islice((day for day in days if day <= near + _SOON_AFTER), 1)


def running_reference(codes: Sequence[tuple[re.Match[str], LabelledText]], policy: str | None) -> Mention[str] | None:
    """Return the code that heads every page with no label, if the report has no other but its policy's."""
    codes = [
        (code, piece)
        for code, piece in codes
        if code[0].strip() != policy and len(DIGIT.findall(code[0])) >= _FEWEST_DIGITS
        if not re.fullmatch(r"\d{1,3}(?: \d{3})", code[0])  # an amount
    ]
    if len({code[0] for code, _ in codes}) != 1 or any(_OUR_REFERENCE.match(piece.left) for _, piece in codes):
        return None
    code, piece = codes[-1]
    is_apart = _BEFORE_DATE.search(piece.text[: code.start()]) and _AFTER_DATE.match(piece.text, code.end())
    is_reference = _LETTERED_CODE.fullmatch(code[0]) and not _FIRM_S_CODE.match(code[0])
    is_heading = "header" in piece.place or piece.place.endswith("line 1")
    return Mention(FILE_NUMBER, code[0], piece.place) if is_heading and is_apart and is_reference else None
