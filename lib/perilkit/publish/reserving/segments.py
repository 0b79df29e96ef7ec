"""Picking out and naming the triangles that a report shows, and telling those of money from those of counts."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.grids import Grid, Kind, tabulate
from perilkit.publish.language import tr, translated
from perilkit.publish.report import Block, name_of
from perilkit.reserving.triangles.measures import is_count

MOST_DETAILED = 8
_MEASURES = {
    "paid": phrase("paid"),
    "incurred": phrase("incurred"),
    "case_reserve": phrase("case reserves"),
    "recoveries": phrase("recoveries"),
    "count": phrase("count"),
    "claim_count": phrase("claim count"),
    "values": phrase("values"),
}
_HEADINGS = {
    "latest": phrase("To date"),
    "last": phrase("Of which in the last period"),
    "one_year_error": phrase("One-year error"),
    "hidden": phrase("Diagonals hidden"),
}
_AMOUNTS = (
    *("latest", "last", "ultimate", "reserve", "std_error", "low", "high", "one_year_error"),
    *("discounted", "discounted_low", "discounted_high", "expected", "actual", "naive"),
)


def kind_of(measure: str) -> Kind:
    return "number" if is_count(measure) else "money"


def measure_name(measure: str) -> str:
    """Translate one of our own measures. Any other is the name of the user's column."""
    return translated(_MEASURES.get(measure, measure))


def segment_name(row: dict[str, Any], labels: list[str]) -> str:
    return name_of(measure_name(row[label]) if label == "measure" else row[label] for label in labels)


def rows_of(frame: pl.DataFrame, row: dict[str, Any], labels: list[str]) -> pl.DataFrame:
    """Return the rows of the triangle that `row` belongs to, without the `labels` columns that identify it."""
    return frame.filter(pl.col(label).eq_missing(row[label]) for label in labels).drop(labels)


def triangle_grid(
    frame: pl.DataFrame,
    kind: Kind,
    title: str,
    labels: Sequence[str] = (),
    *,
    caption: str = "",
    has_total: bool = False,
) -> Grid:
    """Tabulate figures that are all money or all counts. `labels` are the columns that name the triangles."""
    if "measure" in labels:
        frame = frame.with_columns(pl.col("measure").replace({name: measure_name(name) for name in _MEASURES}))
    return tabulate(
        frame,
        title,
        money=["premium", *_AMOUNTS] if kind == "money" else (),
        percent=["loss_ratio"] if kind == "money" else (),
        keep=[label for label in labels if label != "measure"],
        headings=_HEADINGS,
        places=None if kind == "money" else dict.fromkeys(_AMOUNTS, 1),
        context=None if kind == "money" else "counts",
        caption=caption,
        has_total=has_total,
    )


def grids_by_kind(
    frame: pl.DataFrame, title: str, labels: Sequence[str], columns: Sequence[str], caption: str = ""
) -> list[Block]:
    """Tabulate several triangles, with money and counts in tables of their own."""
    kinds = pl.Series([kind_of(measure) for measure in frame["measure"]])
    each: tuple[Kind, ...] = ("money", "number")
    return [
        triangle_grid(frame.filter(kinds == kind).select(*labels, *columns), kind, title, labels, caption=caption)
        for kind in each
        if kind in kinds
    ]


def largest_segments(totals: pl.DataFrame, amount: str) -> tuple[pl.DataFrame, list[Block]]:
    """Pick the triangles that get a section of their own, with a sentence if some do not."""
    if totals.height <= MOST_DETAILED:
        return totals, []
    largest = totals.sort(pl.col(amount).abs(), descending=True, nulls_last=True, maintain_order=True)
    text = tr(
        "The {shown} largest of {count:,} triangles are detailed below.", shown=MOST_DETAILED, count=totals.height
    )
    return largest.head(MOST_DETAILED), [text]
