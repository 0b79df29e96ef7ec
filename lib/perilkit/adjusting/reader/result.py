"""The result of reading reports, and the columns of its tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.messages import counted
from perilkit.summaries import Summarised, Summary

STATUSES = ("ok", "review", "not_report", "error")
Schema = dict[str, type[pl.DataType]]


def _typed(kind: type[pl.DataType], *names: str) -> Schema:
    return dict.fromkeys(names, kind)


REPORTS = (
    _typed(pl.String, "file", "status", "reason", "claim_id", "policy_id")
    | _typed(pl.Date, "report_date")
    | _typed(pl.Float64, *ITEMS, "total", "deductible")
    | _typed(pl.String, "version")
    | _typed(pl.Date, "visit_date", "loss_date")
    | _typed(pl.Float64, "stated_total", "depreciation", "vat", "immediate", "deferred", "indemnity")
    | {"indemnified": pl.Boolean, "occupant": pl.String, "rooms": pl.Int64}
    | _typed(pl.String, "peril", "damaged_rooms", "convention")
    | {"risk_compliant": pl.Boolean, "prevention": pl.Boolean, "sums_insured": pl.Float64, "recovery": pl.Boolean}
    | _typed(pl.String, "basis", "overridden", "sha256")
    | _typed(pl.Float64, "over_limit", "average", "other_deductions", "advances", "direct_payments", "set_aside")
    | {"ocr": pl.Boolean, "cause": pl.String}
)
REVIEW = ("cause_files", "unknown_label", "unknown_amount")  # the columns that the table to review adds
LINES = (
    _typed(pl.String, "file", "claim_id", "place", "label", "room", "item")
    | _typed(pl.Float64, "amount", "gross", "depreciation", "vat")
    | {"is_unknown": pl.Boolean}
)
SET_ASIDE = _typed(pl.String, "file", "claim_id", "place", "label", "item", "reason") | {"amount": pl.Float64}
TEXT = _typed(pl.String, "file", "place", "text")


@dataclass(frozen=True, repr=False)
class Extraction(Summarised):
    """What `extract_reports` read. The lazy tables scan scratch files, which last as long as the process.

    Attributes
    ----------
    reports
        Lazy, a row a file: file, status (ok, review, not_report or error), reason, claim_id, policy_id, report_date,
        finishes, building, contents, other, total, deductible, and the other fields of docs/reports.md.
    items
        Lazy, a row a line of damage: file, claim_id, place, label, room, item, amount, gross, depreciation, vat,
        is_unknown (its item is missing or guessed).
    set_aside
        Lazy, a row a line that is no part of the insured's damage: file, claim_id, place, label, item, reason, amount.
    review
        Lazy: the rows of `reports` whose status is review or error, the commonest cause first. It adds cause_files,
        and the file's unknown_label that has the largest unknown_amount over all the files.
    labels
        Lazy, a row a label whose item is not known, the largest amount first: label, guess, files, lines, amount.
    summary
        A row a status: status, files, total.
    files
        The names of the files, in the order of `reports`.
    """

    reports: pl.LazyFrame
    items: pl.LazyFrame
    files: Sequence[str]
    set_aside: pl.LazyFrame = field(default_factory=lambda: pl.LazyFrame(schema=SET_ASIDE))

    @property
    def _unknown_lines(self) -> pl.LazyFrame:
        """The lines of unknown item in the files to review, labelled without their figures and punctuation."""
        words = pl.col("label").str.to_lowercase().str.replace_all(r"\S*\d\S*|[^\w'&-]", " ")
        waiting = self.reports.filter(status="review").select("file")
        lines = self.items.filter(pl.col("is_unknown")).join(waiting, "file", "semi")
        return lines.with_columns(label=words.str.replace_all(r"\s+", " ").str.strip_chars(" -"))

    @property
    def labels(self) -> pl.LazyFrame:
        counts = self._unknown_lines.group_by("label").agg(
            guess=pl.col("item").min(),
            files=pl.col("file").n_unique(),
            lines=pl.len(),
            amount=pl.col("amount").sum().round(2),
        )
        return counts.sort("amount", "label", descending=[True, False])

    @property
    def review(self) -> pl.LazyFrame:
        ranked = self._unknown_lines.select("file", "label").join(self.labels, "label")
        largest = ranked.sort("amount", "label", descending=[True, False]).unique("file", keep="first")
        return (
            self.reports.filter(pl.col("status").is_in(["review", "error"]))
            .with_columns(cause_files=pl.len().over("cause"))
            .join(
                largest.select("file", unknown_label="label", unknown_amount="amount"),
                "file",
                "left",
                maintain_order="left",
            )
            .sort(
                ["cause_files", "cause", "unknown_amount", "unknown_label"],
                descending=[True, False, True, False],
                nulls_last=True,
                maintain_order=True,
            )
        )

    @property
    def summary(self) -> pl.DataFrame:
        counts = self.reports.group_by("status").agg(files=pl.len(), total=pl.col("total").sum().round(2))
        return counts.sort(pl.col("status").cast(pl.Enum(STATUSES))).collect()

    def _summary(self) -> Summary:
        files = counted(len(self.files), "file")
        return Summary(f"Adjusters' reports: {files} read. Only the amounts marked ok are confirmed.", self.summary)


def as_frame(rows: Sequence[dict[str, Any]], schema: Schema) -> pl.DataFrame:
    """Build a table from rows whose dates are ISO text."""
    dates = [name for name, kind in schema.items() if kind is pl.Date]
    columns = {name: [row.get(name) for row in rows] for name in schema}
    frame = pl.DataFrame(columns, schema | _typed(pl.String, *dates), strict=False)
    return frame.with_columns(pl.col(dates).str.to_date("%Y-%m-%d"))
