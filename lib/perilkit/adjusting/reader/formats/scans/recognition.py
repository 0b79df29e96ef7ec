"""Reading a picture of text into rows. Every figure is read twice, and is unsure unless both readings agree."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from perilkit import messages
from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Edges, PageRows, Rule
from perilkit.adjusting.reader.formats.page_layout.page_rows import add_pages, rows_of_boxes
from perilkit.adjusting.reader.formats.programs import ProgramError, Workplace, noted, workplace
from perilkit.adjusting.reader.formats.scans.ocr_phrases import POINTS_A_PIXEL, Phrase, as_boxes, gather_phrases, mended
from perilkit.adjusting.reader.formats.scans.pictures import Extent, frames_of
from perilkit.adjusting.reader.formats.scans.tesseract import Word, find_tesseract, recognise
from perilkit.adjusting.reader.text.document import Document, Doubt
from perilkit.adjusting.reader.text.values import DIGIT, money_in, read_value

if TYPE_CHECKING:
    from perilkit.adjusting.reader.formats.scans.ink import Print

# Tesseract's confidence, out of 100.
_LEGIBLE = 70  # on average, of a page that was read
_PLAINLY_UPRIGHT = 80
_SURE = 60  # of a word on which two readings agree
_LEAST_PAPER_SHARE = 0.75  # of a picture that is a page, even if nothing in it can be read
_LEAST_LINES, _LEAST_LETTERS = 3, 25  # of a picture among text that may be a table, and not a logo or a signature
_LETTERS_IN_A_PATTERN = 60  # as many as tiles or leaves in a photograph may seem to be
_LEAST_SHARE_READ = 0.7  # of the letters that were seen
_LONG_WORD = 8  # characters
_SECOND_SCALE, _STRIP_BORDER = 1.25, 8
_LEAST_SHARE_IN_LAYER = 0.8  # of the figures on the page, that a scanner's own text must have
_ILLEGIBLE = messages.phrase("it is scanned, and its text is not legible; scan it again at 300 dpi")
_CODE_WITHOUT_I = re.compile(r"[A-HJ-Z\d./-]{6,}[,;]?")
_FIGURE = re.compile(r"\S*\d\S*")


@dataclass
class Scan:
    """What a picture holds: rows of text, nothing that matters, or text that was not read because of `fault`."""

    rows: list[list[Box]] = field(default_factory=list)
    edges: Edges = (0, 0, 1, 1)
    unsure: list[tuple[str, ...]] = field(default_factory=list)  # the readings of each unsure phrase
    fault: str = ""
    setback: ProgramError | None = None

    def note_in(self, document: Document, place: str) -> None:
        """Record on the document all but the rows."""
        document.is_ocr |= bool(self.rows)
        document.unsure_readings += [(place, readings) for readings in self.unsure]
        if self.fault:
            document.unread_pages.append(Doubt("document", place, self.fault))


def read_scanned_pages(content: bytes) -> Document:
    """Read a TIFF, PNG or JPEG file."""
    document, pages = Document(has_pictures=True), []
    for number, picture in enumerate(frames_of(content), 1):
        scan = read_scan(picture, "page")
        scan.note_in(document, f"page {number}")
        pages.append(PageRows(scan.rows, scan.edges))
    add_pages(document, pages)
    return document


def read_scan(picture: Any, extent: Extent) -> Scan:
    """Read a grey picture. One that stands among text, and is not a page, matters only if it holds amounts."""
    from perilkit.adjusting.reader.formats.scans.ink import dark_on_light, find_print

    picture = dark_on_light(picture)
    if (found := find_print(picture)) is None:
        return Scan()
    is_page = extent == "page"
    is_text = found.paper_share > _LEAST_PAPER_SHARE and (
        is_page or (extent == "inset" and found.lines >= _LEAST_LINES and found.letters >= _LEAST_LETTERS)
    )
    if not is_text and found.paper_share < _LEAST_PAPER_SHARE and found.letters < _LETTERS_IN_A_PATTERN:
        return Scan()
    try:
        find_tesseract()
        with workplace() as place:
            scan = _recognised(picture, found, place, is_page=is_page)
    except ProgramError as error:
        if not error.need:  # it hung or failed, and would do so on the next page too
            raise
        return Scan(fault=f"it is scanned, and {error}" * is_text, setback=noted(error) if is_text else error)
    return scan or Scan(fault=_ILLEGIBLE * is_text)


def _recognised(picture: Any, found: "Print", place: Workplace, *, is_page: bool) -> Scan | None:
    """Read a picture the way up that reads best, or return None if it is not legible."""
    from perilkit.adjusting.reader.formats.scans.cleaning import cleaned, upside_down

    page, rules = cleaned(picture, found)
    lines = recognise(page, "fra", place)
    if _confidence(lines) < _PLAINLY_UPRIGHT:
        turned, turned_rules = upside_down(page, rules)
        if _confidence(turned_lines := recognise(turned, "fra", place)) > _confidence(lines):
            page, rules, lines = turned, turned_rules, turned_lines
    letters = sum(len(word.text) for line in lines for word in line)
    if _confidence(lines) < _LEGIBLE or letters < _LEAST_SHARE_READ * found.letters:
        return None
    phrases = gather_phrases(lines, rules, page.height)
    unsure = _reread_figures(phrases, page, place)
    if not is_page and not any(_has_amount(phrase.text) for phrase in phrases):
        return Scan()
    scaled = [Rule(rule.is_upright, *(POINTS_A_PIXEL * each for each in rule[1:])) for rule in rules]
    edges = 0, 0, page.width * POINTS_A_PIXEL, page.height * POINTS_A_PIXEL
    return Scan(rows_of_boxes(as_boxes(phrases, page.height), scaled), edges, unsure)


def _confidence(lines: list[list[Word]]) -> float:
    """Return the mean confidence of the characters. Short scraps, as a stamp or a photograph gives, count little."""
    weights = [(min(len(word.text), _LONG_WORD) ** 2, word.confidence) for line in lines for word in line]
    return sum(weight * confidence for weight, confidence in weights) / max(sum(weight for weight, _ in weights), 1)


def _has_amount(text: str) -> bool:
    if "capital" in text.lower():  # a letterhead's
        return False
    is_whole_amount = re.fullmatch(r"[1-9]\d{0,2}([ .,]?\d{3})?", text) and len(text) > 2
    return bool(is_whole_amount or money_in(text))


def _reread_figures(phrases: list[Phrase], page: Any, place: Workplace) -> list[tuple[str, ...]]:
    """Read each phrase with a digit again, at another size and with the other language's model.

    An amount that only the second reading could make out is taken from it. Return the readings that are unsure.
    """
    from PIL import Image

    if not (figures := [phrase for phrase in phrases if DIGIT.search(phrase.text)]):
        return []
    pitch = max(phrase.bottom - phrase.top for phrase in figures) + 4 * _STRIP_BORDER
    sheet = Image.new("L", (max(each.right - each.left for each in figures) + pitch, pitch * len(figures)), "white")
    for rank, phrase in enumerate(figures):
        strip = page.crop(
            (phrase.left - _STRIP_BORDER, phrase.top - 3, phrase.right + _STRIP_BORDER, phrase.bottom + 3)
        )
        sheet.paste(strip, (_STRIP_BORDER, rank * pitch + _STRIP_BORDER))
    sheet = sheet.resize([round(side * _SECOND_SCALE) for side in sheet.size], Image.Resampling.BICUBIC)
    second: list[list[Word]] = [[] for _ in figures]
    for word in (word for line in recognise(sheet, "eng", place) for word in line):
        second[min(int((word.top + word.bottom) / 2 / _SECOND_SCALE / pitch), len(figures) - 1)].append(word)
    unsure: list[tuple[str, ...]] = []
    for phrase, words in zip(figures, second, strict=True):
        text = mended(" ".join(word.text for word in words))
        confidence = max(_least_confidence(phrase.words), _least_confidence(words))
        if _figures(text) != _figures(phrase.text) or confidence < _SURE or _may_hide_letter(phrase, page):
            unsure.append((phrase.text, text))
        first, other = read_value(phrase.text), read_value(text)
        if other and other.is_money and not (first and first.is_money):
            phrase.text = text
    return unsure


def _may_hide_letter(phrase: Phrase, page: Any) -> bool:
    """Whether a code has an I that was read as a 1, as both readings do among digits."""
    from perilkit.adjusting.reader.formats.scans.ink import has_bare_stroke

    codes = [word for word in phrase.words if "1" in word.text and _CODE_WITHOUT_I.fullmatch(word.text)]
    return any(has_bare_stroke(page.crop((word.left - 2, word.top, word.right + 2, word.bottom))) for word in codes)


def _least_confidence(words: list[Word]) -> float:
    return min((word.confidence for word in words if DIGIT.search(word.text)), default=0)


def _figures(text: str) -> str:
    """Return the digits and capitals of the words that have a digit, which is what two readings must agree on."""
    return re.sub(r"[^0-9A-Z]", "", "".join(_FIGURE.findall(re.sub(r"(?i)\bn[°o*]|m[2²?]", " ", text))))


def is_sound_layer(layer: list[Box], scan: Scan, document: Document, place: str) -> bool:
    """Whether the text that a scanner laid over a picture may stand. Figures that `scan` lacks are noted as unsure."""
    seen = [box.text for row in scan.rows for box in row if DIGIT.search(box.text)]
    if not seen:
        return True
    ours, theirs = (_figures(" ".join(texts)) for texts in (seen, [box.text for box in layer]))
    if sum(_figures(text) in theirs for text in seen) < _LEAST_SHARE_IN_LAYER * len(seen):
        return False
    document.unsure_readings += [(place, (box.text,)) for box in layer if _figures(box.text) not in ours]
    return True
