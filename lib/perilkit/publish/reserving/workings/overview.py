"""Which segments get sheets of formulas, and the sheet that explains the colours and adds the segments up."""

from collections.abc import Mapping, Sequence

import numpy as np

from perilkit.arrays import Floats, Integers
from perilkit.publish.formulas import Term, total
from perilkit.publish.language import money_unit, tr, tr_count
from perilkit.publish.workings import Cell, Cells, Role, Sheet, Table
from perilkit.reserving.triangles.stack import TriangleStack

# Beyond these, a workbook is slow to write and to open. A triangle's cells are its origins times its ages.
MOST_SEGMENTS = 50
MOST_CELLS = 60_000
_MOST_AGES = 16_000  # Excel's columns


def cells_of(stack: TriangleStack) -> Integers:
    """Count each triangle's cells. One that is too wide for a sheet counts as too many."""
    ages = (stack.ages >= 0).sum(axis=1)
    return np.where(ages > _MOST_AGES, MOST_CELLS + 1, ages * stack.has_origin.sum(axis=1))


def largest_that_fit(amounts: Floats, cells: Integers) -> list[int]:
    """Choose the segments that get formulas, the largest amounts first, and return their positions in order."""
    chosen: list[int] = []
    room = MOST_CELLS
    for at in np.argsort(-np.abs(amounts), kind="stable").tolist():
        if cells[at] <= room and len(chosen) < MOST_SEGMENTS:
            chosen.append(at)
            room -= int(cells[at])
    return sorted(chosen)


def size_of(*amounts: Floats) -> float:
    """Return the largest sum of these amounts, whatever their signs."""
    return max(float(np.abs(each[np.isfinite(each)]).sum()) for each in amounts)


def new_overview(size: float, left_out: int) -> Sheet:
    """Start the first sheet of the workings. `left_out` segments are too many or too large for formulas."""
    sheet = Sheet(tr("Workings"), tr("Workings"), size)
    sheet.text(
        tr(
            "The numbered sheets that follow work from the triangles to these totals, with formulas. Change a coloured "
            "cell there and the totals follow, here and on the first sheet. Until then, each difference is 0."
        )
    )
    unit = money_unit(is_scaled=False)
    sheet.text(tr("Amounts are as the files have them, without scaling.") + f" ({unit})" * bool(unit))
    if left_out:
        text = tr_count(
            "Formulas are written for the {most} largest segments at most, up to {cells:,} cells of triangles in all. "
            "{count:,} other stands here as the run's value; run it apart to have its formulas.",
            "Formulas are written for the {most} largest segments at most, up to {cells:,} cells of triangles in all. "
            "{count:,} others stand here as the run's values; run them apart to have their formulas.",
            left_out,
            most=MOST_SEGMENTS,
            cells=MOST_CELLS,
        )
        sheet.text(text)
    sheet.row += 1
    legend: dict[Role, str] = {
        "data": tr("Data, from the files"),
        "choice": tr("A choice, which you may change"),
        "label": tr("A formula"),
        "fixed": tr("The run's value, which stays"),
    }
    for role, meaning in legend.items():
        sheet.put(sheet.row, 0, Cell(meaning, role))
        sheet.row += 1
    return sheet


def add_totals(
    sheet: Sheet,
    headings: Mapping[str, str],
    run: Mapping[str, Floats],
    live: Mapping[int, tuple[str, Mapping[str, Term]]],
    checked: tuple[str, str],
) -> dict[str, Term]:
    """Tabulate the segments, and return the total of each column. Like the report, it omits those with no estimate.

    `run` has each column's figures by segment. `live` has the name and the cells of each segment with formulas, by its
    position in `run`. `checked` is the column to hold against the run, and the heading of the run's figures.
    """
    key, heading = checked
    has_estimate = np.isfinite(run[key])
    others = has_estimate & ~np.isin(np.arange(len(has_estimate)), list(live))
    labels = [name for name, _ in live.values()] + [tr("Other segments, as values")] * bool(others.any())
    if not labels:
        sheet.text(tr("There is no estimate."))
        return {}

    def rest(name: str) -> Sequence[float]:
        return [run[name][others].sum()] * bool(others.any())

    table = Table(sheet, tr("Segment"), labels, tr("Total") if has_estimate.all() else tr("Total of those estimated"))
    columns: dict[str, Cells] = {}
    for name, text in headings.items():
        cells = table.column(text, [*(terms[name] for _, terms in live.values()), *rest(name)], role="fixed")
        columns[name] = table.with_foot(cells, total(cells.range))
    table.check(heading, columns[key], [*run[key][list(live)], *rest(key)], run[key][has_estimate].sum())
    return {name: cells.sum for name, cells in columns.items() if cells.sum}
