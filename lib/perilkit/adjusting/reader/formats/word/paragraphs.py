"""The text that the paragraphs of a Word file print."""

import re
from typing import Any

from perilkit.adjusting.reader.formats.superscripts import raised, without_note_marks
from perilkit.adjusting.reader.formats.word.markup import (
    HIDING,
    LOCAL_NAMES,
    PLAIN,
    Effects,
    Styles,
    chosen_alternative,
    is_on,
    namespace,
    number,
    properties_of,
    value,
)
from perilkit.adjusting.reader.text.document import Cell, Document, Row, tidy

UNPRINTED = {"pPr", "del", "moveFrom", "sdtPr", "sdtEndPr", "instrText", "delText", "rt"}
_UNICODE_SYMBOLS = range(0x2000, 0x2700)  # punctuation, currencies, arrows and ballot boxes
_SPECIAL_CHARACTERS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_NOTES = {"footnoteReference": "footnote", "endnoteReference": "endnote"}
_TICKS = {"F0FE": "☒", "F0FD": "☒", "F078": "☒", "F0A8": "☐", "F06F": "☐", "F0A3": "☐", "F052": "☒"}
_SYMBOL_FONT = {ord(each): each for each in "%()+,-./0123456789:="} | {0xA0: "€", 0xB0: "°", 0xB4: "×"}
Note = tuple[str, str]  # footnote or endnote, and its id
_SYMBOL_FONT_OFFSET = 0xF000  # Word stores such a font's characters from here


class TextFlow:
    """Gathers the text of the paragraphs of the body, of a cell or of a text box."""

    __slots__ = ("_document", "_fields", "_notes", "_pieces", "_styles", "blocks", "boxes")

    def __init__(self, styles: Styles, document: Document, notes: list[Note]) -> None:
        self._styles, self._document, self._notes = styles, document, notes
        self.blocks: list[Any] = []  # paragraphs as text, and tables as elements
        self.boxes: list[Any] = []  # the text boxes of the paragraph under way
        self._pieces: list[str] = []
        self._fields: list[tuple[int, list[str]] | None] = []  # what had been read when each open field's code began

    def end_paragraph(self) -> None:
        if self._pieces and (text := without_note_marks(tidy("".join(self._pieces)), self._document.doubts)).strip():
            self.blocks.append(text)
        self._pieces = []

    def gather(self, parent: Any, effects_on: Effects = PLAIN) -> None:
        """Add the printed text under an element to the paragraph under way."""
        for child in parent:
            name = LOCAL_NAMES[child.tag]
            if name == "r":
                self._run(child, effects_on)
            elif name == "txbxContent":
                self.boxes.append(child)
            elif name == "p":
                self.paragraph(child)
            elif name == "t":  # of a drawing
                self._pieces.append(child.text or "")
            elif name == "AlternateContent":
                self.gather(chosen_alternative(child), effects_on)
            elif name not in UNPRINTED and (name != "sdt" or self.is_filled(child)):
                self.gather(child, effects_on)

    def paragraph(self, element: Any) -> None:
        styles, effects_on = self._styles, PLAIN
        if styles.of_paragraphs:
            effects_on = styles.of_paragraphs.get(value(properties_of(element, "pPr").get("pStyle")), styles.usual)
        self.gather(element, effects_on)

    def _run(self, run: Any, effects_on: Effects) -> None:
        is_hidden = bool(effects_on and effects_on & HIDING)
        for child in run:
            name = LOCAL_NAMES[child.tag]
            if name == "rPr":
                effects_on = self._styles.effects_on(child, effects_on)
                is_hidden = bool(effects_on and effects_on & HIDING)
            elif name == "fldChar":
                self._field(child, is_hidden)
            elif is_hidden:
                continue
            elif name == "t":
                self._pieces.append(raised(child.text or "") if effects_on else child.text or "")
            elif name in _SPECIAL_CHARACTERS:
                self._pieces.append(_SPECIAL_CHARACTERS[name])
            elif name == "sym":
                symbol = _symbol(value(child, "font"), value(child, "char"))
                self._pieces.append(raised(symbol) if effects_on else symbol)
            elif name in _NOTES:
                self._notes.append((_NOTES[name], value(child, "id")))
                effects_on |= {"vertAlign"}  # any text after it in the run is the note's own mark
            elif name == "AlternateContent":
                self._run(chosen_alternative(child), effects_on)
            elif name not in UNPRINTED:
                self.gather(child)

    def _field(self, mark: Any, is_hidden: bool) -> None:
        """Keep a field's result and drop its code, which may hold text too: the results of fields within it."""
        kind = value(mark, "fldCharType")
        if kind == "begin":
            self._pieces += [_form_field(data) for data in mark if LOCAL_NAMES[data.tag] == "ffData" and not is_hidden]
            self._fields.append((len(self.blocks), ["".join(self._pieces)]))
        elif self._fields:
            if start := self._fields.pop():
                del self.blocks[start[0] :]
                self._pieces = start[1]
            if kind == "separate":
                self._fields.append(None)

    def is_filled(self, control: Any) -> bool:
        """Whether a content control holds more than its prompt. Its name is noted, as it may be the only label."""
        w = namespace(control)
        if is_on(control.find(f"{w}sdtPr/{w}showingPlcHdr")):
            return False
        name = value(control.find(f"{w}sdtPr/{w}alias")) or value(control.find(f"{w}sdtPr/{w}tag"))
        if name and control.find(f".//{w}sdt") is None:
            own = TextFlow(self._styles, Document(), [])
            own.gather(control)
            own.end_paragraph()
            cells = [Cell(name, 0, 1), Cell("".join(own.blocks).strip(), 1, 2)]
            self._document.controls.append(Row(cells, "a form field"))
        return True


def _form_field(data: Any) -> str:
    """Return a legacy form field's tick box, or the entry chosen from its list."""
    w = namespace(data)
    if (box := data.find(f"{w}checkBox")) is not None:
        state = box.find(f"{w}checked")
        return "☒" if is_on(box.find(f"{w}default") if state is None else state) else "☐"
    entries = data.findall(f"{w}ddList/{w}listEntry")
    rank = number(data.find(f"{w}ddList/{w}result"), number(data.find(f"{w}ddList/{w}default"), 0))
    return value(entries[rank]) if rank < len(entries) else ""


def _symbol(font: str, code: str) -> str:
    """Return a character from Insert Symbol, such as a minus sign."""
    if not re.fullmatch("[0-9A-Fa-f]{2,4}", code):
        return " "
    point = int(code, 16)
    if point in _UNICODE_SYMBOLS:
        return chr(point)
    return _SYMBOL_FONT.get(point % _SYMBOL_FONT_OFFSET, " ") if font == "Symbol" else _TICKS.get(code.upper(), " ")
