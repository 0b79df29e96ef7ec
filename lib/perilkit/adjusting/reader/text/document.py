"""A document as rows of cells, whatever file it came from, and the doubts that put a report in review."""

import re
from dataclasses import dataclass, field
from typing import Literal

_SPACES = dict.fromkeys(map(ord, "\xa0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u3000"), " ")
_TIDY = str.maketrans(
    {**_SPACES, **dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad\r"))}
    | {ord("’"): "'", ord("−"): "-", 0x2010: "-", 0x2011: "-", 0xF02D: "-", ord("º"): "°"}
)
_UNTIDY = re.compile(f"[{''.join(map(chr, _TIDY))}]")
_GAP = re.compile(r"(?=[\t ._…·|])(?:\t| {2,}| ?(?:[._…·] ?){3,} ?|…+| ?\| ?)")
_GAP_MARK = re.compile(r"[\t\n|…_·]")
_TYPED_RULE = re.compile(r"[-=_*+|~.─━═—– \t]{4,}")
MOST_CHARACTERS = 5000  # of a paragraph that are searched for figures
SENTENCE_END = re.compile(r"(?<=[^\W\d]{2}|\d\d|.[€)%])[.;] |\n")
_SMALL_WORD = re.compile(r" [a-zàé][a-zàâçéèêëîïôûù']*")
_SHORTEST_PARAGRAPH = 80  # characters
_FEWEST_SMALL_WORDS = 11  # in lower case, of a paragraph
_QUOTED_WORDS = 7
_QUOTED_CHARACTERS = 50


class UnreadableError(Exception):
    """The file cannot be read; the message gives the cause and the remedy."""


@dataclass(slots=True)
class Cell:
    """A table's cell, or a part of a line of text between gaps."""

    text: str
    left: float  # a column of a table's grid, a tab's rank, or a position along the line
    right: float
    is_repeat: bool = False  # merged with the cell above, whose text it has


@dataclass(slots=True)
class Row:
    """A table's row or a line of text. `place` says where a reader would find it, such as "table 2, row 4"."""

    cells: list[Cell]  # those with text
    place: str
    table: int = 0  # which table it belongs to; 0 for a line of text
    is_measured: bool = False  # its cells have positions rather than ranks

    @property
    def text(self) -> str:
        if len(self.cells) == 1 and not self.cells[0].is_repeat:
            return self.cells[0].text
        return "\t".join([cell.text for cell in self.cells if not cell.is_repeat])


@dataclass
class Document:
    """All the text that a Word file or a PDF prints."""

    body: list[Row] = field(default_factory=list)
    margins: list[Row] = field(default_factory=list)  # page headers and footers
    controls: list[Row] = field(default_factory=list)  # a form field's name, then its content
    has_pictures: bool = False
    doubts: list["Doubt"] = field(default_factory=list)  # about what it prints
    # Pages and pictures that may hold text and were not read. Each doubt has the place, the cause and the remedy.
    unread_pages: list["Doubt"] = field(default_factory=list)
    is_ocr: bool = False  # some of the text was recognised in a picture, here or by a scanner, and may be misread
    # Figures that OCR is not sure of: the place, and each way in which the figure was read.
    unsure_readings: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)


Subject = Literal["claim_id", "policy_id", "report_date", "deductible", "valuation", "document"]
_CAUSES = {
    "claim_id": "claim_number",
    "policy_id": "policy_number",
    "report_date": "date",
    "deductible": "deductible",
    "valuation": "layout",
    "document": "document",
}


@dataclass(frozen=True, slots=True)
class Doubt:
    """A reason for a person to review a report. A report with none is ok."""

    subject: Subject  # what a correction must settle
    place: str
    text: str
    is_miscount: bool = False  # a table disagrees with itself
    cause: str = ""  # for grouping the files to review; by default it follows from the subject
    cents: int | None = None  # the stated figure that does not fit

    @property
    def grouped_as(self) -> str:
        return self.cause or ("arithmetic" if self.is_miscount else _CAUSES[self.subject])

    def __str__(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text


def tidy(text: str) -> str:
    """Return the text with plain spaces, hyphens and apostrophes, and without invisible characters."""
    is_untidy = "\r" in text if text.isascii() else _UNTIDY.search(text)
    return text.translate(_TIDY) if is_untidy else text


def text_rows(text: str, place: str) -> list[Row]:
    """Split text into a row a line, with cells where tabs, wide gaps or dot leaders part it."""
    may_have_gap = _GAP_MARK.search(text) or "  " in text or ".." in text or ". ." in text
    if not may_have_gap and not _TYPED_RULE.fullmatch(text):
        return [Row([Cell(text.strip(), 0, len(text))], place, is_measured=True)] if text.strip() else []
    rows = []
    for line in text.split("\n"):
        is_ranked, cells, start, rank = "\t" in line or "|" in line, [], 0, 0
        for gap in [*_GAP.finditer(line), None]:
            end = gap.start() if gap else len(line)
            if piece := line[start:end].strip():
                cells.append(Cell(piece, rank, rank + 1) if is_ranked else Cell(piece, start, end))
            if gap:
                start = gap.end()
                rank += bool(gap[0].strip(" ._…·")) or (bool(piece) and line[start : start + 1] != "\t")
        if cells and not _TYPED_RULE.fullmatch(line):
            rows.append(Row(cells, place, is_measured=not is_ranked))
    return rows


def is_paragraph(text: str) -> bool:
    """Whether a line is running text, and not a label with its value or a line of a list."""
    return len(text) > _SHORTEST_PARAGRAPH and len(_SMALL_WORD.findall(text)) >= _FEWEST_SMALL_WORDS


def short_quote(label: str) -> str:
    """Quote the start of a label for a message, without the capitalised words that may be a person's name."""
    first, *others = label.split()[:_QUOTED_WORDS] or [""]
    kept = [first, *("…" if word[0].isupper() and len(word) > 1 else word for word in others)]
    return "'" + re.sub("…( …)+", "…", " ".join(kept))[:_QUOTED_CHARACTERS] + "'"
