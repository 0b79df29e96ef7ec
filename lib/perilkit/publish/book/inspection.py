"""The report of `inspect`."""

from perilkit.book.inspection import Inspection
from perilkit.publish.grids import heading, tabulate
from perilkit.publish.language import recognised, tr
from perilkit.publish.report import Headline, Report, Section
from perilkit.tables.formats.excel_output import MOST_ROWS

_AMOUNTS = ("paid", "recoveries", "expenses", "case_reserves", "incurred")
_WORDS = ("reading", "evidence", "treatment", "check", "result", "detail", "reason")


def inspection_report(found: Inspection) -> Report:
    """Describe a book's control totals, how its columns were read, and the checks."""
    totals, left_out = found.totals, found.left_out.head(MOST_ROWS)
    amounts = [name for name in ("paid", "case_reserves", "incurred") if not totals[name].null_count()]
    own = [name for name in totals.columns[: totals.columns.index("claims")] if name != "as_of"]
    # These are what a reader ties to the files, so their amounts are never in thousands.
    grids = {
        tr("Columns"): tabulate(found.columns, words=_WORDS, context="book"),
        tr("Types of movement"): tabulate(found.types, words=_WORDS, context="book"),
        tr("Checks"): tabulate(found.checks, words=_WORDS, context="book"),
        tr("Rows left out"): tabulate(left_out, words=["table", *_WORDS], context="book"),
    }
    return Report(
        tr("The claims book"),
        tr("Control totals as of {day}", day=totals["as_of"].max()),
        [recognised(found.headline), tabulate(totals, tr("Control totals"), money=_AMOUNTS, keep=own)],
        [Headline(heading(name), float(totals[name].sum())) for name in amounts],
        [Section(title, [grid]) for title, grid in grids.items() if grid.frame.height],
        {"totals": totals, "columns": found.columns, "checks": found.checks, "left out": left_out},
    )
