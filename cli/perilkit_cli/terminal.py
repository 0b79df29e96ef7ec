"""Tables for a person at a terminal. A figure is never cut: columns that do not fit go in a second block."""

import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console, detect_legacy_windows
from rich.table import Table
from rich.text import Text

from perilkit.tables.display import as_shown, decimals
from perilkit.tables.writer import Frame
from perilkit_cli.console import printable

_MOST_ROWS = 500
_GAP = 2


@dataclass(frozen=True)
class View:
    """A table, and how to lay it out at a terminal."""

    frame: Frame
    sections: Sequence[str] = ()  # columns whose values head a table each
    totals: pl.DataFrame | None = None  # a row a section, matched on those columns
    alike: bool = False  # its amounts share one precision, and its reasons become footnotes
    caption: str = ""
    heading: str = ""  # a sentence that opens the output
    before: Sequence["View"] = ()  # tables that explain this one


def render(view: View, *, in_full: bool, styled: bool) -> str:
    """Return the view as text: every row if `in_full`, and with bold and dim type if `styled`."""
    styled = styled and not detect_legacy_windows()  # whose console would print the codes of the styles
    console = Console(width=max(shutil.get_terminal_size().columns, 40), force_terminal=styled, highlight=False)
    frame = (view.frame.lazy() if in_full else view.frame.lazy().head(_MOST_ROWS + 1)).collect()
    is_cut = frame.height > _MOST_ROWS and not in_full
    sections = list(view.sections)
    parts = frame.partition_by(sections, as_dict=True) if sections and frame.height else {(): frame}
    if is_cut and len(parts) > 1:
        parts.popitem()  # half a section over its whole total would mislead
    totals: dict[tuple[object, ...], pl.DataFrame] = {}
    if view.totals is not None:
        totals = view.totals.partition_by(sections, as_dict=True) if sections else {(): view.totals}
    with console.capture() as capture:
        for key, part in parts.items():
            if key:
                heading = ", ".join(f"{name}: {value or '(blank)'}" for name, value in zip(sections, key, strict=True))
                console.print(Text(printable(heading), style="bold"))
            _print_part(console, part.drop(sections), totals.get(key) if not is_cut or len(parts) > 1 else None, view)
        if view.caption:
            console.print(Text(printable(view.caption), style="dim"))
        if is_cut:
            console.print(Text("Only the first rows are shown; --to table shows all, and -o FILE saves them."))
    text = "\n".join(line.rstrip() for line in capture.get().rstrip().split("\n")) + "\n"
    opening = [textwrap.fill(printable(view.heading), console.width) + "\n"] if view.heading else []
    return "\n".join([*opening, *(render(each, in_full=in_full, styled=styled) for each in view.before), text])


def _print_part(console: Console, part: pl.DataFrame, total: pl.DataFrame | None, view: View) -> None:
    """Print one section, with its total and its footnotes."""
    if total is not None:
        footer = total.select(name for name in part.columns if name in total.columns and name != "reason")
        part = pl.concat([part, footer.with_columns(pl.lit("Total").alias(part.columns[0]))], how="diagonal_relaxed")
    footnotes: list[str] = []
    if "reason" in part.columns and view.alike:
        footnotes = part["reason"].drop_nulls().unique(maintain_order=True).to_list()
        marks = {text: f"({number})" for number, text in enumerate(footnotes, 1)}
        marked = pl.col("reason").replace(marks).alias(" ")
        part = part.select(pl.exclude("reason"), *([marked] if footnotes else []))
    places = decimals(part, alike=view.alike)
    columns = {c.name: [printable(text) for text in as_shown(c, places.get(c.name))] for c in part.iter_columns()}
    widths = {name: max(map(cell_len, [name, *cells])) for name, cells in columns.items()}
    is_number = {name: dtype.is_numeric() for name, dtype in part.schema.items()}
    widths = {
        name: width if is_number[name] else min(width, console.width // 2 - _GAP) for name, width in widths.items()
    }
    gap = (
        1
        if sum(widths.values()) + len(widths) - 1 <= console.width < sum(widths.values()) + _GAP * (len(widths) - 1)
        else _GAP
    )
    for block in _blocks(widths, console.width, gap):
        table = Table(
            box=box.SIMPLE, show_edge=False, pad_edge=False, padding=(0, gap - 1, 0, 0), show_footer=total is not None
        )
        for name in block:
            table.add_column(
                Text(printable(name)),
                Text(columns[name][-1]) if total is not None else "",
                justify="right" if is_number[name] else "left",
                max_width=widths[name],
                overflow="fold",
            )
        rows = list(zip(*(columns[name] for name in block), strict=True))
        for row in rows[: len(rows) - (total is not None)]:
            if any(row[1:]) or block == list(widths):
                table.add_row(*map(Text, row))
        console.print(table)
        console.print()
    for number, text in enumerate(footnotes, 1):
        console.print(Text(f"({number}) {printable(text)}"), end="\n\n" if number == len(footnotes) else "\n")


def _blocks(widths: dict[str, int], available: int, gap: int) -> list[list[str]]:
    """Split the columns into blocks that fit the width, each repeating the first column."""
    first, *others = widths
    blocks = [[first]]
    for name in others:
        if len(blocks[-1]) > 1 and sum(widths[each] + gap for each in blocks[-1]) + widths[name] > available:
            blocks.append([first])
        blocks[-1].append(name)
    return blocks
