"""The paragraphs and tables of one part of a Word file, as rows."""

from typing import Any

from perilkit.adjusting.reader.formats.word.markup import (
    LOCAL_NAMES,
    Styles,
    chosen_alternative,
    namespace,
    number,
    properties_of,
    value,
)
from perilkit.adjusting.reader.formats.word.paragraphs import UNPRINTED, Note, TextFlow
from perilkit.adjusting.reader.text.document import Cell, Document, Doubt, Row, text_rows
from perilkit.messages import phrase

Pictured = dict[Any, list[Row]]  # the rows read from the pictures of a paragraph
_CELL_PROPERTIES = ("gridSpan", "vMerge", "hMerge", "cellDel")
IMPORTED = phrase("it holds text imported from another file, which is not read; open it in Word and save it")


class WordPart:
    """Reads one XML part into `document`: the body with its notes, a header or a footer."""

    def __init__(self, root: Any, styles: Styles, prefix: str = "", pictured: Pictured | None = None) -> None:
        self._pictured = pictured or {}
        self._styles, self._prefix, self._w = styles, prefix, namespace(root)
        self._paragraphs = self._tables = 0
        self._has_deletions = False
        self._merged: set[Any] = set()  # the cells that are merged with others, or deleted
        self.document = Document()
        self.notes: list[Note] = []  # those that its text refers to
        self.add(root)

    def add(self, parent: Any, place: str = "") -> None:
        self._has_deletions = next(parent.iter(f"{self._w}del", f"{self._w}moveFrom"), None) is not None
        # Few cells have a property that matters, and lxml finds those much sooner than a look at each would.
        marks = parent.iter(*(self._w + name for name in _CELL_PROPERTIES))
        self._merged = {mark.getparent().getparent() for mark in marks}
        for block in self._blocks(parent):
            self._add_block(block, place)

    def _add_block(self, block: Any, place: str) -> None:
        if isinstance(block, str):
            self._paragraphs += not place
            self.document.body += text_rows(block, place or f"{self._prefix}paragraph {self._paragraphs}")
        elif isinstance(block, list):
            self.document.body += block
        else:
            self._add_table(block)

    def _children(self, parent: Any, *wanted: str) -> list[Any]:
        """Return the wanted children, looking through content controls, insertions and other wrappers."""
        found = []
        for child in parent:
            name = LOCAL_NAMES[child.tag]
            if name in wanted:
                found.append(child)
            elif name.endswith(("Pr", "Grid")) or name in UNPRINTED:
                continue
            elif name == "altChunk":
                self.document.doubts.append(Doubt("document", "", IMPORTED))
            elif name != "sdt" or TextFlow(self._styles, self.document, self.notes).is_filled(child):
                found += self._children(chosen_alternative(child) if name == "AlternateContent" else child, *wanted)
            elif "tc" in wanted:
                for cell in self._children(child, "tc"):
                    cell[:] = cell.findall(f"{self._w}tcPr")
                    found.append(cell)
        return found

    def _blocks(self, parent: Any) -> list[Any]:
        """Return paragraphs as text, tables as elements and pictures as rows. A text box follows its paragraph."""
        flow = TextFlow(self._styles, self.document, self.notes)
        elements = self._children(parent, "p", "tbl")
        for after, element in enumerate(elements, 1):
            if LOCAL_NAMES[element.tag] == "tbl":
                flow.blocks.append(element)
                continue
            flow.paragraph(element)
            if self._pictured and element in self._pictured:
                flow.end_paragraph()
                flow.blocks.append(self._pictured[element])
            if self._has_deletions and _joins_next(element, elements[after : after + 1]):
                continue
            flow.end_paragraph()
            while flow.boxes:
                flow.blocks += self._blocks(flow.boxes.pop(0))
        return flow.blocks

    def _add_table(self, table: Any) -> None:
        self._tables += 1
        rank = self._tables
        merging: dict[int, str] = {}
        lines = [(line, properties_of(line, "trPr")) for line in self._children(table, "tr")]
        for index, (line, own) in enumerate((each for each in lines if "del" not in each[1]), 1):
            place = f"{self._prefix}table {rank}, row {index}"
            contents = self._cells(line, number(own.get("gridBefore"), 0), merging)
            cells: list[Cell] = []
            for cell, blocks in contents:
                if not _is_text(blocks) or (len(contents) == 1 and _frames_text(blocks)):
                    self._add_row(cells, place, rank)
                    cells = []
                    for block in blocks:
                        self._add_block(block, place)
                elif cell.text:
                    cells.append(cell)
            self._add_row(cells, place, rank)

    def _add_row(self, cells: list[Cell], place: str, table: int) -> None:
        if not all(cell.is_repeat for cell in cells):
            self.document.body.append(Row(cells, place, table))

    def _cells(self, line: Any, column: int, merging: dict[int, str]) -> list[tuple[Cell, list[Any]]]:
        """Return each cell of a table's row, with its paragraphs and nested tables.

        `merging` has the text of the cells of the row above that may go on down, and is left with this row's.
        """
        contents: list[tuple[Cell, list[Any]]] = []
        above = merging.copy()
        merging.clear()
        for element in self._children(line, "tc"):
            own = properties_of(element, "tcPr") if element in self._merged else {}
            span = max(number(own["gridSpan"], 1), 1) if "gridSpan" in own else 1
            if "vMerge" in own and value(own["vMerge"]) != "restart" and column in above:
                contents.append((Cell(above[column], column, column + span, is_repeat=True), []))
            elif "hMerge" in own and value(own["hMerge"]) != "restart" and contents:
                contents[-1][0].right += span
            else:
                blocks = [] if "cellDel" in own else self._blocks(element)
                texts = blocks
                if not _is_text(blocks):
                    blocks = [self._unwrapped(block) for block in blocks]
                    texts = [block for block in blocks if isinstance(block, str)]
                contents.append((Cell("\n".join(map(str.strip, texts)), column, column + span), blocks))
            if "vMerge" in own and contents[-1][0].left == column:
                merging[column] = contents[-1][0].text
            column += span
        return contents

    def _unwrapped(self, block: Any) -> Any:
        """Replace a table of one cell, which is only a frame, by its text."""
        if isinstance(block, str | list) or len(cells := block.findall(f".//{self._w}tc")) != 1:
            return block
        return "\n".join(each for each in self._blocks(cells[0]) if isinstance(each, str))


def _joins_next(paragraph: Any, following: list[Any]) -> bool:
    """Whether another paragraph follows, and this one's mark is a tracked deletion, which joins the two."""
    marks = properties_of(paragraph, "pPr").get("rPr", ())
    is_deleted = any(LOCAL_NAMES[mark.tag] in ("del", "moveFrom") for mark in marks)
    return is_deleted and any(each.tag == paragraph.tag for each in following)


def _is_text(blocks: list[Any]) -> bool:
    return type(blocks[0]) is str if len(blocks) == 1 else set(map(type, blocks)) <= {str}


def _frames_text(blocks: list[str]) -> bool:
    """Whether a lone cell frames lines of text."""
    return len(blocks) > 1 or any("\t" in block or "\n" in block for block in blocks)
