"""Rows that are part of a sheet's presentation, not its data: blanks, totals, repeated headers and footnotes."""

import re
from dataclasses import dataclass, field

import polars as pl

from perilkit.messages import listed
from perilkit.tables.files import ROW, Batch
from perilkit.tables.total_rows import find_totals

_REMARK = re.compile(r"[^\W\d].*[ :]|^```|^#| [^\W\d]")
_OUTCOMES = {
    "total": "left out as a total (--keep-totals reads it as data)",
    "header": "left out as a repeated header",
    "remark": "left out as a remark",
    "label": "labelled Total but shaped like a record, and read as data; remove it if it is a total",
}


@dataclass
class Furniture:
    """Strips one file's batches, and remembers what it found."""

    keep_totals: bool
    found: dict[str, list[int]] = field(default_factory=lambda: {what: [] for what in _OUTCOMES})

    def strip(self, batch: Batch) -> pl.DataFrame:
        frame = batch.frame
        if frame.is_empty() or pl.String not in frame.dtypes:
            return frame
        unwanted = self._blanks_headers_and_remarks(frame) if batch.is_text else []
        if batch.has_words and not self.keep_totals:
            totals, labelled = find_totals(frame, frame[ROW][-1] if batch.done == 1 else None)
            self.found["total"] += sorted(set(totals) - set(unwanted))
            self.found["label"] += sorted(set(labelled) - set(unwanted))
            unwanted += totals
        return frame.filter(~pl.col(ROW).is_in(unwanted)) if unwanted else frame

    def _blanks_headers_and_remarks(self, frame: pl.DataFrame) -> list[int]:
        names = frame.columns[:-1]
        # A cheap first look: a record starts with two filled cells.
        lead, second = frame[names[0]], frame[names[min(1, len(names) - 1)]]
        is_odd = lead.is_null() | second.is_null() | (lead == names[0]) | lead.str.starts_with(" ")
        if not is_odd.any():
            return []
        cells = frame.filter(is_odd).with_columns(pl.selectors.string().str.strip_chars().replace("", None))
        filled = cells.drop(ROW).select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
        unwanted = cells[ROW].filter(filled == 0).to_list()
        for *row, number in cells.filter((cells[names[0]] == names[0]) | (filled == 1)).iter_rows():
            is_remark = len(names) > 2 and row[0] and not any(row[1:]) and _REMARK.search(row[0])
            if row == names or is_remark:
                self.found["remark" if is_remark else "header"].append(number)
                unwanted.append(number)
        return unwanted

    def warnings(self, name: str) -> list[str]:
        return [f"{name}, row {listed(rows)}: {_OUTCOMES[what]}." for what, rows in self.found.items() if rows]
