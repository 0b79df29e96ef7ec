"""The report of `extract-reports`."""

import hashlib
from collections.abc import Sequence

import polars as pl
from matplotlib.axes import Axes

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader import Extraction
from perilkit.adjusting.reader.finding import name_as_text
from perilkit.publish.charts import BLUE
from perilkit.publish.grids import heading, tabulate
from perilkit.publish.language import money, tr, tr_count
from perilkit.publish.report import Block, Chart, Grid, Headline, Report, Section, paragraph


def extraction_report(extraction: Extraction, paths: Sequence[str] = ()) -> Report:
    """Describe a reading: the files by status, the cost by item, and the files to review.

    `paths` are the folders, files and patterns as they were given.
    """
    reports, summary = extraction.reports.collect(), extraction.summary
    counts = dict(summary.select("status", "files").iter_rows())
    confirmed = reports.filter(status="ok")
    costs = [float(confirmed[item].sum()) for item in ITEMS]

    def draw(axes: Axes) -> None:
        bars = axes.barh([heading(item, "item") for item in ITEMS], costs, color=BLUE, height=0.55)
        axes.bar_label(bars, [money(cost) for cost in costs], padding=4)
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xticks([])
        axes.grid(visible=False)

    to_review = extraction.review.select("file", "status", "reason").collect()
    answer: list[Block] = [
        tr(
            "Of {files:,} files, {confirmed:,} are reports whose arithmetic holds and whose labels were all "
            "understood. {review:,} need a person's review, and {errors:,} could not be read.",
            files=reports.height,
            confirmed=confirmed.height,
            review=counts.get("review", 0),
            errors=counts.get("error", 0),
        ),
        tabulate(summary, money=["total"], words=["status"], context="reading"),
        Chart(tr("Cost by item"), draw, tr("Reports marked ok. A claim with several versions counts more than once.")),
    ]
    return Report(
        tr("Adjusters' reports"),
        tr("What was read, and what needs a look"),
        answer,
        [
            Headline(tr("Files"), reports.height, "number"),
            Headline(tr("Ok"), confirmed.height, "number"),
            Headline(tr("To review"), counts.get("review", 0), "number"),
        ],
        [
            *(
                [Section(tr("To review"), [tabulate(to_review, words=["status", "reason"], context="reading")])]
                if to_review.height
                else []
            ),
            _inputs(paths, reports["sha256"]),
        ],
        {"reports": reports},
    )


def _inputs(paths: Sequence[str], checksums: pl.Series) -> Section:
    """Give one checksum for the set of files, whatever their names and order, as there may be too many to list."""
    known = checksums.drop_nulls().sort()
    whole = hashlib.sha256("".join(f"{each}\n" for each in known).encode()).hexdigest()
    unopened = checksums.null_count()
    text = paragraph(
        tr_count(
            "The SHA-256 of the set of {count:,} file is {checksum}.",
            "The SHA-256 of the set of {count:,} files is {checksum}.",
            known.len(),
            checksum=whole,
        ),
        tr_count(
            "It leaves out {count:,} file that could not be opened.",
            "It leaves out {count:,} files that could not be opened.",
            unopened,
        )
        * bool(unopened),
    )
    method = tr(
        "It is the checksum of the files' own checksums (the column sha256), sorted, one a line. "
        "To verify it: sha256sum FILES | cut -c 1-64 | LC_ALL=C sort | sha256sum"
    )
    given = [Grid(pl.DataFrame({tr("Input"): [name_as_text(path) for path in paths]}))] if paths else []
    return Section(tr("The files read"), [*given, text, method])
