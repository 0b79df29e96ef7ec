"""Word files, read from their XML as they would print with every tracked change accepted.

python-docx does not open strict files, and passes over text boxes, content controls and tracked insertions.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import zip_longest
from typing import Any

from lxml import etree

from perilkit.adjusting.reader.document import Cell, Document, Row, UnreadableError, text_rows, tidy
from perilkit.tables.limits import limit, stated

_PARSER = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
_FAULTS = (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, KeyError, EOFError, OSError, ValueError, RuntimeError)
_UNPRINTED = {"pPr", "del", "moveFrom", "Fallback", "sdtEndPr", "instrText", "delText", "rt"}
_MARKS = {"tab": "\t", "ptab": "\t", "br": "\n", "cr": "\n", "noBreakHyphen": "-"}
_SYMBOLS = {"F0FE": "☒", "F0FD": "☒", "F078": "☒", "F0A8": "☐", "F06F": "☐", "F0A3": "☐", "F052": "☒", "F0A0": "€"}
_SYMBOL_FONT_AS_ASCII = "%()+,-./0123456789:="
_HIDING = {"vanish", "strike", "dstrike"}
_OFF = ("0", "false", "off")
_WIDEST = 200
_MAIN = "word/document.xml"


def read_word(content: bytes) -> Document:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            links = _related(archive, "") if _MAIN not in archive.NameToInfo else [("officeDocument", _MAIN)]
            main = next((path for kind, path in links if kind == "officeDocument"), "")
            if not main.endswith(".xml") or main.startswith(("xl/", "ppt/")):
                raise UnreadableError("it is an archive but not a Word document; save it as .docx")
            related = _related(archive, main)
            margins = sorted({(kind, path) for kind, path in related if kind in ("header", "footer")}, reverse=True)
            _check_size(archive, [main, *(path for _, path in margins)])
            document = Document(has_pictures=any(kind in ("image", "aFChunk", "package") for kind, _ in related))
            document.body = _Part(etree.fromstring(archive.read(main), _PARSER), document, "").rows
            for kind, path in margins:
                margin = (_remembered_margin if archive.getinfo(path).file_size < 50_000 else _margin)(
                    archive.read(path), kind
                )
                document.margins += margin.body
                document.controls += margin.controls
    except _FAULTS as error:
        raise UnreadableError("it is damaged or cut short; copy it again, or repair it in Word") from error
    return document


def _margin(content: bytes, kind: str) -> Document:
    margin = Document()
    margin.body = _Part(etree.fromstring(content, _PARSER), margin, f"page {kind}, ").rows
    return margin


_remembered_margin = lru_cache(maxsize=32)(_margin)  # a firm's letterhead is the same in every file


def _check_size(archive: zipfile.ZipFile, paths: list[str]) -> None:
    # zipfile never unpacks more than a member declares.
    if sum(archive.getinfo(path).file_size for path in paths) > limit("PERILKIT_MAX_DOCUMENT_BYTES"):
        raise UnreadableError(f"its text unpacks to too many bytes ({stated('PERILKIT_MAX_DOCUMENT_BYTES')})")


def _related(archive: zipfile.ZipFile, part: str) -> list[tuple[str, str]]:
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    if listing not in archive.NameToInfo:
        return []
    _check_size(archive, [listing])
    return _links(archive.read(listing), folder)


@lru_cache(maxsize=8)
def _links(listing: bytes, folder: str) -> list[tuple[str, str]]:
    """Each part's kind and path. Files from one template share them."""
    links = [link for link in etree.fromstring(listing, _PARSER) if link.get("TargetMode") != "External"]
    paths = (posixpath.normpath(posixpath.join("/", folder, link.get("Target", ""))).lstrip("/") for link in links)
    return [(link.get("Type", "").rpartition("/")[2], path) for link, path in zip(links, paths, strict=True)]


class _LocalNames(dict[Any, str]):
    """A tag without its namespace, which differs in strict files."""

    def __missing__(self, tag: Any) -> str:
        name = tag.rpartition("}")[2] if isinstance(tag, str) else ""
        if len(self) < 10_000:
            self[tag] = name
        return name


_NAMES = _LocalNames()


class _Part:
    """The body, a header or a footer."""

    def __init__(self, root: Any, document: Document, prefix: str) -> None:
        self._document, self._prefix = document, prefix
        self._w = root.tag[: root.tag.find("}") + 1]
        self._paragraphs = self._tables = 0
        self.rows: list[Row] = []
        for block in self._blocks(root):
            self._emit(block, "")

    def _emit(self, block: Any, place: str) -> None:
        if isinstance(block, str):
            self._paragraphs += not place
            self.rows += text_rows(block, place or f"{self._prefix}paragraph {self._paragraphs}")
        else:
            self._table(block)

    def _children(self, parent: Any, *wanted: str) -> Iterator[Any]:
        """Through content controls, insertions and other wrappers."""
        for child in parent:
            name = _NAMES[child.tag]
            if name in wanted:
                yield child
            elif name == "sdt":
                if self._is_filled(child):
                    yield from self._children(child, *wanted)
                elif "tc" in wanted:
                    for cell in self._children(child, "tc"):
                        cell[:] = cell.findall(f"{self._w}tcPr")
                        yield cell
            elif name not in _UNPRINTED and not name.endswith(("Pr", "Grid")):
                yield from self._children(child, *wanted)

    def _blocks(self, parent: Any) -> list[Any]:
        """Paragraphs as text, and tables as elements. A text box follows its paragraph."""
        blocks: list[Any] = []
        pieces: list[str] = []
        boxes: list[Any] = []
        elements = list(self._children(parent, "p", "tbl"))
        for element, following in zip_longest(elements, elements[1:]):
            if _NAMES[element.tag] == "tbl":
                blocks.append(element)
                continue
            self._gather(element, pieces, boxes)
            if following is not None and following.tag == element.tag and self._runs_on(element):
                continue
            if (text := tidy("".join(pieces))).strip():
                blocks.append(text)
            for box in boxes:
                blocks += self._blocks(box)
            pieces, boxes = [], []
        return blocks

    def _runs_on(self, paragraph: Any) -> bool:
        """Whether its paragraph mark is a tracked deletion, which joins it to the next."""
        return any(_NAMES[mark.tag] in ("del", "moveFrom") for mark in self._settings(paragraph, "pPr").get("rPr", ()))

    def _gather(self, parent: Any, pieces: list[str], boxes: list[Any]) -> None:
        for child in parent:
            name = _NAMES[child.tag]
            if name == "t":
                pieces.append(child.text or "")
            elif name == "rPr":
                for mark in child:
                    if _NAMES[mark.tag] in _HIDING and self._value(mark) not in _OFF:
                        return
            elif name in _MARKS:
                pieces.append(_MARKS[name])
            elif name == "txbxContent":
                boxes.append(child)
            elif name == "sym":
                pieces.append(_symbol(child.get(f"{self._w}font", ""), child.get(f"{self._w}char", "")))
            elif name == "ffData":
                pieces.append(self._form_field(child))
            elif name not in _UNPRINTED and name != "sdtPr" and (name != "sdt" or self._is_filled(child)):
                self._gather(child, pieces, boxes)

    def _value(self, element: Any, default: str = "") -> str:
        return default if element is None else str(element.get(f"{self._w}val", default))

    def _number(self, element: Any, default: int) -> int:
        text = self._value(element)
        return min(int(text), _WIDEST) if text.isdecimal() else default

    def _is_filled(self, control: Any) -> bool:
        """Whether a content control holds more than its prompt. Its name is noted, as it may be the only label."""
        w = self._w
        if control.find(f"{w}sdtPr/{w}showingPlcHdr") is not None:
            return False
        name = self._value(control.find(f"{w}sdtPr/{w}alias")) or self._value(control.find(f"{w}sdtPr/{w}tag"))
        if name and control.find(f".//{w}sdt") is None:
            pieces: list[str] = []
            self._gather(control, pieces, [])
            cells = [Cell(name, 0, 1), Cell(tidy("".join(pieces)).strip(), 1, 2)]
            self._document.controls.append(Row(cells, "a form field"))
        return True

    def _form_field(self, data: Any) -> str:
        w = self._w
        if (box := data.find(f"{w}checkBox")) is not None:
            state = box.find(f"{w}checked")
            state = box.find(f"{w}default") if state is None else state
            return "☐" if state is None or self._value(state) in _OFF else "☒"
        entries = data.findall(f"{w}ddList/{w}listEntry")
        chosen = self._number(data.find(f"{w}ddList/{w}result"), self._number(data.find(f"{w}ddList/{w}default"), 0))
        return self._value(entries[chosen]) if chosen < len(entries) else ""

    def _table(self, table: Any) -> None:
        self._tables += 1
        number = self._tables
        above: dict[int, str] = {}
        lines = [(line, self._settings(line, "trPr")) for line in self._children(table, "tr")]
        for index, (line, settings) in enumerate((each for each in lines if "del" not in each[1]), 1):
            place = f"{self._prefix}table {number}, row {index}"
            contents = self._cells(line, self._number(settings.get("gridBefore"), 0), above)
            cells: list[Cell] = []
            for cell, blocks in contents:
                if not all(isinstance(block, str) for block in blocks) or (len(contents) == 1 and _is_page(blocks)):
                    self._add_row(cells, place, number)
                    cells = []
                    for block in blocks:
                        self._emit(block, place)
                elif cell.text:
                    cells.append(cell)
            self._add_row(cells, place, number)

    def _add_row(self, cells: list[Cell], place: str, table: int) -> None:
        if not all(cell.is_repeat for cell in cells):
            self.rows.append(Row(cells, place, table))

    def _settings(self, element: Any, name: str) -> dict[str, Any]:
        for child in element[:2]:
            if _NAMES[child.tag] == name:
                return {_NAMES[each.tag]: each for each in child}
        return {}

    def _cells(self, line: Any, column: int, above: dict[int, str]) -> list[tuple[Cell, list[Any]]]:
        contents: list[tuple[Cell, list[Any]]] = []
        for element in self._children(line, "tc"):
            settings = self._settings(element, "tcPr")
            span = max(self._number(settings["gridSpan"], 1), 1) if "gridSpan" in settings else 1
            if "vMerge" in settings and self._value(settings["vMerge"]) != "restart" and column in above:
                contents.append((Cell(above[column], column, column + span, is_repeat=True), []))
            elif "hMerge" in settings and self._value(settings["hMerge"]) != "restart" and contents:
                contents[-1][0].right += span
            else:
                blocks = [] if "cellDel" in settings else [self._unwrapped(block) for block in self._blocks(element)]
                above[column] = "\n".join(block.strip() for block in blocks if isinstance(block, str))
                contents.append((Cell(above[column], column, column + span), blocks))
            column += span
        return contents

    def _unwrapped(self, block: Any) -> Any:
        """A table of one cell is only a frame for its text."""
        if isinstance(block, str) or len(cells := block.findall(f".//{self._w}tc")) != 1:
            return block
        return "\n".join(each for each in self._blocks(cells[0]) if isinstance(each, str))


def _symbol(font: str, code: str) -> str:
    """A character from Insert Symbol, such as a minus sign."""
    if code.upper() in _SYMBOLS or not re.fullmatch("[0-9A-Fa-f]{2,4}", code):
        return _SYMBOLS.get(code.upper(), " ")
    number = int(code, 16)
    if 0x2000 <= number < 0x2700:
        return chr(number)
    character = chr(number % 0xF000)
    return character if font == "Symbol" and character in _SYMBOL_FONT_AS_ASCII else " "


def _is_page(blocks: list[str]) -> bool:
    """Whether a lone cell frames lines of text."""
    return len(blocks) > 1 or any("\t" in block or "\n" in block for block in blocks)
