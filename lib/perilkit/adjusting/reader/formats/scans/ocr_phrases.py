"""Tesseract's words gathered into phrases, and laid out as a PDF's are."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Rule, cells_carried_on, joined_unless_headings
from perilkit.adjusting.reader.formats.scans.tesseract import Word
from perilkit.adjusting.reader.text.values import DIGIT, read_value

POINTS_A_PIXEL = 72 / 300
# In heights of a capital letter.
_WIDE_GAP = 1.25  # more than a space, even in a fixed-width font
_LINE_HEIGHT, _DESCENT = 1.55, 0.3
_SAME_LINE = 0.45
_MIDWAY = 0.2  # how far from the middle of a word a line through it may lie
_LEAST_CONFIDENCE = 30  # of a lone scrap that is more than a speck
_DESCENDING = re.compile(r"[gjpqyçQ,;()\[\]/|_]")
_TALL = re.compile(r"[A-Z\dbdfhkl]")
_HEADING_START = re.compile(r"(?<=[\w)]{2}) ?(?=[A-ZÀ-Ý][a-zà-ÿ]{2})")
_BULLET_READINGS = ("e", "o", "+", "°", "¢", "®")  # Tesseract's French has no bullet
_CELL_S_END = re.compile(r"[a-zà-ÿ(]|(?:HT|TTC|VAT)$")  # what does not open a cell
_SCRAP = re.compile(r"[|\[\]_~‘'\"`´.,;!¦]+")


@dataclass(slots=True)
class Phrase:
    """Words that run on without a gap, with their edges in pixels from the top left corner."""

    words: list[Word]
    line: int
    text: str
    left: int
    top: int
    right: int
    bottom: int


def _capital_height(words: list[Word]) -> float:
    level = [word for word in words if _TALL.search(word.text) and not _DESCENDING.search(word.text)]
    return median(word.bottom - word.top for word in level or words)


def gather_phrases(lines: list[list[Word]], rules: list[Rule], page_height: int) -> list[Phrase]:
    """Split each line where a wide gap or an upright rule parts it, and drop what is left of specks and rules."""
    usual = _capital_height([word for line in lines for word in line])
    upright = [rule for rule in rules if rule.is_upright]
    phrases = []
    for rank, line in enumerate(lines):
        words = [word for word in _without_scraps(line) if not _is_struck(word, rules, page_height)]
        if not words:
            continue
        runs, wide = [words[:1]], _WIDE_GAP * min(max(_capital_height(words), usual), 2 * usual)
        for before, word in pairwise(words):
            level = page_height - (word.top + word.bottom) / 2
            is_ruled = any(before.right <= r.position <= word.left and r.start < level < r.end for r in upright)
            if is_ruled or word.left - before.right > wide:
                runs.append([])
            runs[-1].append(word)
        for run in runs:
            text = mended(" ".join(word.text for word in run))
            if len(text) > 2 or text.isdigit() or max(word.confidence for word in run) > _LEAST_CONFIDENCE:
                top, bottom = min(word.top for word in run), max(word.bottom for word in run)
                phrases.append(Phrase(run, rank, text, run[0].left, top, run[-1].right, bottom))
    return phrases


def _without_scraps(line: list[Word]) -> list[Word]:
    """Drop a line's stray marks, but keep those that are a bullet, a French semicolon or the English "I"."""
    words = []
    texts = ["", *(word.text for word in line), ""]
    for before, word, after in zip(texts, line, texts[2:], strict=False):
        is_in_sentence = bool(before) and after[:1].isalpha()
        if not before and word.text in _BULLET_READINGS and after[:1].isupper():
            words.append(word._replace(text="•", confidence=100))
        elif is_in_sentence and word.text == "|" and before[-1] in ".," and after.islower():
            words.append(word._replace(text="I"))
        elif (is_in_sentence and word.text == ";") or not _SCRAP.fullmatch(word.text):
            words.append(word)
    return words


def _is_struck(word: Word, rules: list[Rule], page_height: int) -> bool:
    """Whether a line was drawn through a word. It has been taken out with the rules, so the word reads as any other."""
    middle, height = page_height - (word.top + word.bottom) / 2, word.bottom - word.top
    through = (rule for rule in rules if not rule.is_upright and abs(rule.position - middle) < _MIDWAY * height)
    return any(rule.start - height < word.left and word.right < rule.end + height for rule in through)


def mended(text: str) -> str:
    """Undo Tesseract's habits: a space beside a decimal comma, $ for a code's S, TIC for TTC, m? for m², n* for n°."""
    text = re.sub(r"(?<!\S)\$(?=\d{8,}(?![\d.,]\d))", "S", text)  # so long an amount would have separators
    text = re.sub(r"(?<=\d)(?: ,|, )(?=\d\d(?: ?€|$))", ",", text.strip("|_‘' ") or text)
    text = re.sub(r"\bT[I1]C\b", "TTC", text)
    text = re.sub(r"^\[(?!.*\])(?=\w)", "", text)  # what is left of an upright rule
    return re.sub(r"\b([nN])[*\"”®º](?=\s|$)", r"\1°", re.sub(r"(?<![^\W\d])m(?:[?°*]|°\?)(?=\s|$)", "m²", text))


def as_boxes(phrases: list[Phrase], page_height: int) -> list[Box]:
    """Give phrases the boxes that they would have in a PDF, which stand on the line whatever their letters."""
    capital = _capital_height([word for phrase in phrases for word in phrase.words]) if phrases else 0
    height = _LINE_HEIGHT * capital * POINTS_A_PIXEL
    boxes: list[Box] = []
    above: list[Box] = []
    for _, group in groupby(phrases, lambda phrase: phrase.line):
        own = list(group)
        bases = [_baseline(phrase, capital) for phrase in own]
        line, shared = [], median(bases)
        for phrase, base in zip(own, bases, strict=True):
            is_level = abs(base - shared) < _SAME_LINE * capital or not any(map(str.isalnum, phrase.text))
            bottom = (page_height - (shared if is_level else base) - _DESCENT * capital) * POINTS_A_PIXEL
            left, right = phrase.left * POINTS_A_PIXEL, phrase.right * POINTS_A_PIXEL
            line.append(Box(phrase.text, left, bottom, right, bottom + height, height))
        if cells := _wrapped_cells(line, above):
            for cell, box in zip(cells, line, strict=True):
                cell.wrap(box)
        else:
            boxes += line
            above = line
    return _with_headings_apart(boxes)


def _with_headings_apart(boxes: list[Box]) -> list[Box]:
    """Split the headings of two columns that stand so close as to be read as one phrase."""
    pieces: list[Box] = []
    possible_joins: dict[int, str] = {}
    shared_lines = Counter(box.bottom for box in boxes)
    for box in boxes:
        may_be_heading = shared_lines[box.bottom] > 1 and not DIGIT.search(box.text)
        step, start = (box.right - box.left) / len(box.text), 0
        for cut in _HEADING_START.finditer(box.text) if may_be_heading else ():
            if cut.start() > start and box.text[start : cut.start()].strip():
                piece = box.text[start : cut.start()]
                pieces.append(
                    replace(box, text=piece, left=box.left + start * step, right=box.left + cut.start() * step)
                )
                possible_joins[len(pieces)], start = cut[0], cut.end()
        pieces.append(replace(box, text=box.text[start:], left=box.left + start * step))
    return joined_unless_headings(pieces, possible_joins)


def _baseline(phrase: Phrase, capital: float) -> float:
    return median(word.bottom - _DESCENT * capital / 2 * bool(_DESCENDING.search(word.text)) for word in phrase.words)


def _wrapped_cells(line: list[Box], above: list[Box]) -> list[Box]:
    """Find the cells, on the line above, that a line's phrases carry on. Tesseract reads across a table's cells."""
    if len(line) == 1 and line[0].text[0].islower() and any(read_value(each.text) for each in above):
        return [each for each in above if each.is_above(line[0]) and not read_value(each.text)][:1]
    cells = cells_carried_on(above, line)
    if not cells or not all(map(Box.is_above, cells, line)):
        return []
    lacks_first_cell = cells[0] is not above[0] and not any(read_value(each.text) for each in above)
    return cells if lacks_first_cell or any(_CELL_S_END.match(box.text) for box in line) else []
