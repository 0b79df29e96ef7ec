"""The characters of a PDF page, gathered into phrases."""

import math
import re
from collections.abc import Iterator
from ctypes import addressof, c_double
from functools import lru_cache
from itertools import groupby, pairwise, repeat, starmap
from typing import Any

from perilkit.adjusting.reader.formats.page_layout.boxes import Box, Rule, joined_unless_headings
from perilkit.adjusting.reader.formats.pdf.seen_page import Page, overlaps
from perilkit.adjusting.reader.formats.superscripts import raised, without_note_marks
from perilkit.adjusting.reader.text.document import Doubt, tidy
from perilkit.adjusting.reader.text.values import DIGIT

# In heights of a line.
_WIDE_GAP = 0.65  # more than a space, even in a fixed-width font
_SPACE = 0.33  # more than a space in most others
_LEAST_SPACE = 0.08  # a narrower gap is inside a word
_RISE, _HIGHEST_RISE = 0.2, 0.75  # of a superscript
_SUPERSCRIPT_HEIGHT = 0.95  # at most
_SAME_LINE = 0.5
_LOWEST_STRIKE, _HIGHEST_STRIKE = 0.3, 0.65  # where a line through the text may lie
_DESCENT = 0.2  # below the baseline
_MOST_MISFIT = 2.5  # between a font's size and the height that it declares

_LEVEL_COSINE = 0.9  # of the angle of text that is not slanted or sideways
_LINE_END_HYPHEN = "\x02"  # pdfium's code for one, after which it puts no line break
_WORD = re.compile(r"[^\s\x02]+\x02?|\x02")
_CAPITAL = re.compile("[a-zà-ÿ)](?=[A-ZÀ-Ý])|[A-Z](?=[A-ZÀ-Ý][a-zà-ÿ])")
_LAST_DIGIT = re.compile(r"\d(?=\D)")
Word = tuple[Box, range]  # with the indices of its characters


@lru_cache(maxsize=4096)
def _character(code: int) -> str:
    return chr(code) if 32 <= code < 0xD800 or 0xE000 <= code < 0xFFFE or code == ord(_LINE_END_HYPHEN) else " "


class _Characters:
    """The characters of a page, whose positions pdfium gives one at a time."""

    def __init__(self, handle: Any) -> None:
        from pypdfium2 import raw

        self._raw, self._handle, self._rect = raw, handle, raw.FS_RECTF()
        codes = map(raw.FPDFText_GetUnicode, repeat(handle), range(raw.FPDFText_CountChars(handle)))
        self.text = "".join(map(_character, codes))
        self._types: dict[float, tuple[float, float]] = {}  # by declared height: the size, and the bottom's shift

    def box(self, start: int, end: int) -> Box:
        self._raw.FPDFText_GetLooseCharBox(self._handle, end - 1, self._rect)
        right = self._rect.right
        left, bottom, size = self._place(start)
        return Box(tidy(self.text[start:end].replace(_LINE_END_HYPHEN, "-")), left, bottom, right, bottom + size, size)

    def _place(self, index: int) -> tuple[float, float, float]:
        """Return a character's left, its bottom and the size of its type.

        The height that a font declares may be half its size, so it serves only to recall a size already asked for.
        """
        raw, rect = self._raw, self._rect
        raw.FPDFText_GetLooseCharBox(self._handle, index, rect)
        declared = max(round(rect.top - rect.bottom, 2), 1)
        if declared not in self._types:
            matrix, x, baseline = raw.FS_MATRIX(), c_double(), c_double()
            raw.FPDFText_GetMatrix(self._handle, index, matrix)
            raw.FPDFText_GetCharOrigin(self._handle, index, x, baseline)
            size = raw.FPDFText_GetFontSize(self._handle, index) * abs(matrix.d)
            is_sound = 1 / _MOST_MISFIT < size / declared < _MOST_MISFIT
            self._types[declared] = (
                (size, baseline.value - _DESCENT * size - rect.bottom) if is_sound else (declared, 0)
            )
        size, shift = self._types[declared]
        return rect.left, rect.bottom + shift, size

    def _word(self, start: int, end: int) -> Word:
        return self.box(start, end), range(start, end)

    def _bottom(self, index: int) -> float:
        return self._place(index)[1]

    def words(self) -> Iterator[Word]:
        for word in _WORD.finditer(self.text):
            start, end = word.span()
            box = self.box(start, end)
            cuts = []
            if end - start > 1 and DIGIT.search(word[0]):
                cuts = self._steps(box, start, end)
            elif _CAPITAL.search(word[0]):  # two headings may touch
                capitals = (each.end() for each in _CAPITAL.finditer(self.text, start, end))
                cuts = list(filter(self.is_drawn_apart, capitals))
            if cuts:
                yield from starmap(self._word, pairwise([start, *cuts, end]))
            else:
                yield box, range(start, end)

    def _steps(self, box: Box, start: int, end: int) -> list[int]:
        """Find where a word with a digit steps up or down from its line.

        A few characters are probed first, since asking for every one would be slow.
        """
        probes = [end - 1, *(digit.start() for digit in _LAST_DIGIT.finditer(self.text, start, end))]
        is_level = all(abs(self._bottom(at) - box.bottom) < _RISE * box.height for at in probes)
        if is_level or math.cos(self._raw.FPDFText_GetCharAngle(self._handle, start)) < _LEVEL_COSINE:
            return []
        steps = enumerate(pairwise(map(self._bottom, range(start, end))), start + 1)
        return [at for at, (one, other) in steps if abs(one - other) > _RISE * box.height]

    def unstruck(self, words: list[Word], rules: list[Rule]) -> list[Word]:
        """Drop the characters that a line is drawn through. A table's rule runs on past the words it crosses."""
        heights = {(box.bottom, box.height) for box, _ in words}
        levels = {at for at in {rule.position for rule in rules} if any(_is_midway(at, *each) for each in heights)}
        for rule in (rule for rule in rules if rule.position in levels):
            crossed = [box for box, _ in words if _crosses(rule, box)]
            if crossed and _ends_with(rule, crossed):
                words = [part for word in words for part in self._unstruck_parts(word, rule)]
        return words

    def _unstruck_parts(self, word: Word, rule: Rule) -> Iterator[Word]:
        def is_struck(at: int) -> bool:
            box = self.box(at, at + 1)
            return rule.start < (box.left + box.right) / 2 < rule.end

        if not _crosses(rule, word[0]):
            yield word
            return
        for struck, group in groupby(word[1], is_struck):
            if not struck and (own := list(group)):
                yield self._word(own[0], own[-1] + 1)

    def is_drawn_apart(self, index: int) -> bool:
        """Whether the word here was drawn on its own, with no space between it and the one before."""
        raw, before = self._raw, index - 1
        while before > 0 and raw.FPDFText_IsGenerated(self._handle, before) == 1:
            before -= 1
        if self.text[before].isspace():
            return False
        one, other = (raw.FPDFText_GetTextObject(self._handle, at) for at in (before, index))
        return bool(one and other) and addressof(one.contents) != addressof(other.contents)


def _is_midway(position: float, bottom: float, height: float) -> bool:
    return _LOWEST_STRIKE < (position - bottom) / height < _HIGHEST_STRIKE


def _crosses(rule: Rule, box: Box) -> bool:
    return rule.start < box.right and box.left < rule.end and _is_midway(rule.position, box.bottom, box.height)


def _ends_with(rule: Rule, words: list[Box]) -> bool:
    overhang = max(min(box.left for box in words) - rule.start, rule.end - max(box.right for box in words))
    return overhang < _SPACE * words[0].height


def phrases(page: Page, rules: list[Rule], doubts: list[Doubt]) -> list[Box]:
    """Gather a page's words into runs on one line, in the order that they were drawn."""
    characters = _Characters(page.text.raw)
    upright_rules = [rule for rule in rules if rule.is_upright]
    found: list[Box] = []
    possible_joins: dict[int, str] = {}  # phrases that may only be the rest of the one before, each with its space
    for box, span in characters.unstruck(list(characters.words()), [rule for rule in rules if not rule.is_upright]):
        before = found[-1] if found else box
        gap, rise, height = box.left - before.right, box.bottom - before.bottom, max(box.height, before.height)
        is_near = (
            before is not box
            and -1 < gap < _WIDE_GAP * box.height
            and not (
                upright_rules
                and any(before.right <= w.position <= box.left and w.start < box.bottom < w.end for w in upright_rules)
            )
        )
        space = " " if gap > _LEAST_SPACE * box.height else ""
        if is_near and _RISE < rise / height < _HIGHEST_RISE and box.height < _SUPERSCRIPT_HEIGHT * height:
            before.text, before.right = before.text + raised(space + box.text), box.right
        elif is_near and _RISE < -rise / height < _HIGHEST_RISE and before.height < _SUPERSCRIPT_HEIGHT * height:
            box.text, box.left = raised(before.text + space) + box.text, before.left
            found[-1] = box
        elif is_near and abs(rise) < _SAME_LINE * box.height:
            may_open = box.text[:1].isupper() or (gap > _SPACE * height and box.text[:1].isalpha())
            if may_open and characters.is_drawn_apart(span.start):
                possible_joins[len(found)] = space
                found.append(box)
            else:
                before.join(box, space)
        elif box.text:
            found.append(box)
    found = joined_unless_headings(found, possible_joins)
    for box in found:
        box.text = without_note_marks(box.text, doubts).strip()
    return [b for b in found if b.text and overlaps((b.left, b.bottom, b.right, b.top), page.edges)]
