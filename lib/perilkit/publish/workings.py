"""Sheets of workings: inputs and formulas from which a reader can re-perform a figure. `formats.excel` writes them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from perilkit.arrays import Floats
from perilkit.publish.formulas import NO_FIGURE, Term, rounded, whole_total
from perilkit.publish.grids import Kind
from perilkit.publish.language import tr

# What a number or a text is. Data is read from the files; a choice is the actuary's, and an option is a choice that
# may be left blank; a fixed figure is the run's, and follows no edit. A Term is always shown as a formula.
Role = Literal["title", "heading", "note", "header", "label", "data", "choice", "option", "fixed"]
Shape = Literal["amount", "factor", "small factor", "share", "whole", "difference"]
Content = Term | float | str | None

_LONGEST_NAME = 31  # of a sheet, in Excel
_DIGITS = 12  # to which a formula must agree with the run; they differ by the order of their operations


class Cell(NamedTuple):
    content: Content
    role: Role
    shape: Shape = "amount"
    is_total: bool = False


@dataclass(frozen=True)
class Cells:
    """A row or a column of cells, to be used one by one or as a range."""

    each: Sequence[Term]
    sum: Term | None = None  # the total under a column

    def __getitem__(self, index: int) -> Term:
        return self.each[index]

    def __iter__(self) -> Iterator[Term]:
        return iter(self.each)

    @property
    def range(self) -> Term:
        last = self.each[-1].text.rpartition("!")[2]
        return Term(f"{self.each[0].text}:{last}", np.array([term.value for term in self.each]))


class Sheet:
    """A sheet that is filled from the top down. `size` is that of its largest amounts, and sets their decimals."""

    def __init__(self, name: str, title: str, size: float) -> None:
        # Only plain characters of the user's reach the name, which formulas quote.
        plain = "".join(letter for letter in re.sub(r"(?:[^\w,.-]|_)+", " ", name) if ord(letter) < 0x10000)
        self.name, self.size = " ".join(plain.split())[:_LONGEST_NAME].strip(), size
        self.cells: dict[tuple[int, int], Cell] = {}
        self.row = 0
        self._has_departed = False
        self.text(title, "title")

    def put(self, row: int, column: int, cell: Cell, run: float | None = None) -> Term:
        """Fill a cell, and return the reference to it. A formula that would not give the `run`'s figure gives way."""
        content = cell.content
        if isinstance(content, Term) and run is not None and not self._agrees(content.value, run, cell.shape):
            content, cell = run, cell._replace(role="fixed")
            self._has_departed = True
        value = content.value if isinstance(content, Term) else math.nan if isinstance(content, str | None) else content
        if not isinstance(content, Term | str | None) and not math.isfinite(value):
            content, value = None if cell.role == "option" else NO_FIGURE, math.nan
        self.cells[row, column] = cell._replace(content=content)
        return Term(f"'{self.name}'!{xl_rowcol_to_cell(row, column)}", float(value))

    def _agrees(self, value: float, run: float, shape: Shape) -> bool:
        slack = 10.0**-_DIGITS * max(abs(run), self.size if shape == "amount" else 1)
        return abs(value - run) <= slack or not (math.isfinite(value) or math.isfinite(run))

    def text(self, text: str, role: Role = "note") -> None:
        """Add a line of text. A heading has a blank row above it."""
        self.row += role == "heading"
        self.put(self.row, 0, Cell(text, role))
        self.row += 1

    def line(
        self,
        label: str,
        contents: Sequence[Content] | Floats,
        shape: Shape = "amount",
        role: Role = "data",
        *,
        run: Floats | None = None,
    ) -> Cells:
        """Add a row of cells after its label."""
        self.put(self.row, 0, Cell(label, "header" if role == "header" else "label"))
        self.row += 1
        return Cells(
            [
                self.put(self.row - 1, 1 + at, Cell(content, role, shape), None if run is None else run[at])
                for at, content in enumerate(contents)
            ]
        )

    def difference(self, live: Term, run: Term) -> Term:
        """Return a formula's figure less the run's, without the dust of floating point."""
        return rounded(live - run, min(_DIGITS - 1 - math.ceil(math.log10(max(self.size, 1))), 6))

    @property
    def remark(self) -> str:
        """What must be said if a formula has given way to the run's figure."""
        text = tr("Where a formula would not give the run's figure, that figure stands in grey and follows no edit.")
        return text if self._has_departed else ""


class Table:
    """A table with a row for each label, and a total if it has a name for it. Columns are added from left to right."""

    def __init__(self, sheet: Sheet, corner: str, labels: Sequence[str], total: str | None = None) -> None:
        self.sheet, self._top, self._width, self._has_total = sheet, sheet.row, 0, total is not None
        self._height = len(labels)
        self.column(corner, labels, role="label", foot=total)
        sheet.row += 1 + len(labels) + self._has_total

    def column(
        self,
        heading: str,
        contents: Sequence[Content] | Floats,
        shape: Shape = "amount",
        role: Role = "data",
        *,
        run: Floats | None = None,
        foot: Content = None,
    ) -> Cells:
        """Add a column. `run` has the figures that its formulas must give, and `foot` stands in the total's row."""
        put, top, at = self.sheet.put, self._top, self._width
        self._width += 1
        put(top, at, Cell(heading, "header"))
        each = [
            put(top + 1 + row, at, Cell(content, role, shape), None if run is None else run[row])
            for row, content in enumerate(contents)
        ]
        return Cells(each, self._foot(foot, shape, role))

    def _foot(self, content: Content, shape: Shape = "amount", role: Role = "label") -> Term | None:
        if not self._has_total:
            return None
        cell = Cell(content, "fixed" if role == "fixed" and content is not None else "label", shape, True)
        return self.sheet.put(self._top + 1 + self._height, self._width - 1, cell)

    def summed(
        self, heading: str, contents: Sequence[Content] | Floats, role: Role = "data", *, run: Floats | None = None
    ) -> Cells:
        """Add a column of amounts, with their total."""
        cells = self.column(heading, contents, "amount", role, run=run)
        return self.with_foot(cells, whole_total(cells.range))

    def with_foot(self, cells: Cells, foot: Term) -> Cells:
        """Put a formula under the column that was added last."""
        return Cells(cells.each, self._foot(foot))

    def check(self, heading: str, live: Cells, run: Sequence[float] | Floats, run_total: float) -> None:
        """Add the run's own figures, and by how much the formulas differ from them."""
        fixed = self.column(heading, run, role="fixed", foot=run_total)
        differences = [self.sheet.difference(*pair) for pair in zip(live, fixed, strict=True)]
        foot = self.sheet.difference(live.sum, fixed.sum) if live.sum and fixed.sum else None
        self.column(tr("Difference from the run"), differences, "difference", foot=foot)


@dataclass(frozen=True)
class LiveFigure:
    """A figure for the first sheet, as the formulas have it and as the run had it."""

    label: str
    live: Term
    run: float
    kind: Kind = "money"


@dataclass(frozen=True)
class Workings:
    """The sheets of workings, of which the first sums up the others, and the figures that they lead to."""

    sheets: Sequence[Sheet]
    figures: Sequence[LiveFigure] = field(default_factory=list)
