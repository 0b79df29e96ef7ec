"""Rows that are part of a table's presentation, not its data: blanks, totals, repeated headers and footnotes.

A label is not enough to make a total: Total is also a policyholder, and Somme a department.
"""

import re
from dataclasses import dataclass, field

import polars as pl

from perilkit.messages import listed, phrase
from perilkit.tables.files import ROW, Batch
from perilkit.tables.roles import names_a_code, plain
from perilkit.tables.values.numbers import read_numbers

_REMARK = re.compile(r"[^\W\d].*[ :]|^```|^#| [^\W\d]")
_STEMS = ["tota", "somme", "sum", "ensemble", "cumul"]
_WORD = r"(?:grand |sous[- ]?|sub[- ]?)?(?:total|totals|totaux|somme|sum|ensemble|cumul)"
_BARE = re.compile(rf"[*\s]*{_WORD}(?: general| generale)?[*:\s]*")
_NAMED = re.compile(rf"{_WORD}[ :(]+(?!loss|theft)(.*?)[): ]*|(.+) total")
_LETTERS = r"(?i)[a-z]{2}"
_ROUNDING = 0.011  # a total may be a cent off
_SHARE_OF_SUMS = 0.8  # if this share of a column's labelled rows are sums, all of them are totals
_OUTCOMES = {
    "total": phrase("left out as a total (--keep-totals reads it as data)"),
    "header": phrase("left out as a repeated header"),
    "remark": phrase("left out as a remark"),
    "label": phrase("labelled Total but shaped like a record, and read as data; remove it if it is a total"),
}


@dataclass
class NonDataRows:
    """Takes such rows out of one file's batches, and remembers them for the warnings."""

    keep_totals: bool
    found: dict[str, list[int]] = field(default_factory=lambda: {what: [] for what in _OUTCOMES})

    def strip(self, batch: Batch) -> pl.DataFrame:
        """Return the batch's rows of data."""
        frame = batch.frame
        if frame.is_empty() or pl.String not in frame.dtypes:
            return frame
        # Polars takes a name such as ^a$ for a pattern.
        cells = pl.DataFrame([each.alias(f" {each.name}") if each.name[:1] in "^*" else each for each in frame])
        unwanted = self._blanks_headers_and_remarks(cells) if batch.is_text else []
        if batch.has_words and not self.keep_totals:
            totals, labelled = _find_totals(cells, frame[ROW][-1] if batch.done == 1 else None)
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

    @property
    def rules_out_totals(self) -> bool:
        """Whether the batches were searched, and no row was left out or doubted."""
        return not (self.keep_totals or any(self.found.values()))

    def warnings(self, name: str) -> list[str]:
        return [
            phrase("{name}, row {rows}: {own_outcome}.", name=name, rows=listed(rows), own_outcome=_OUTCOMES[what])
            for what, rows in self.found.items()
            if rows
        ]


def _find_totals(frame: pl.DataFrame, last_row: int | None) -> tuple[list[int], list[int]]:
    """Return the rows that are totals, and those that only bear the label."""
    labels = {column.name: found for column in frame if column.dtype == pl.String and (found := _labels_in(column))}
    if not labels:
        return [], []
    cells = frame.drop(ROW)
    masks = {name: cells[name].is_in(found).fill_null(False) for name, found in labels.items()}
    is_labelled = pl.select(pl.any_horizontal(*masks.values())).to_series()
    records = cells.filter(~is_labelled)
    sums = _matches_of_sums(cells, is_labelled)
    is_total = pl.repeat(False, frame.height, eager=True)
    for name, mask in masks.items():
        others = records[name].drop_nulls().unique()
        is_among_figures = (
            others.len()
            and others.str.contains(_LETTERS).sum() * 2 < others.len()
            and others.str.contains(r"^\W*\d").any()
        )
        if is_among_figures or any(int(match.filter(mask).sum()) / int(mask.sum()) >= _SHARE_OF_SUMS for match in sums):
            is_total |= mask
        elif subjects := {label: subject for label in labels[name] if (subject := _subject(label))}:
            known = set(map(plain, others))
            named = [label for label, subject in subjects.items() if subject in known or subject[0].isdigit()]
            is_total |= cells[name].is_in(named).fill_null(False)
    lead = cells[cells.columns[0]].cast(pl.String)
    is_level = lead.is_duplicated() & cells.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    totals, doubtful = frame[ROW].filter(is_total).to_list(), []
    for *row, number, repeats in (
        cells.hstack([frame[ROW], is_level.alias(f"{ROW}level")]).filter(is_labelled & ~is_total).iter_rows()
    ):
        texts = [plain(str(cell)).strip() for cell in row if cell is not None and str(cell).strip()]
        # A label that opens several complete rows, none of them a sum, is a level.
        if not repeats and _is_shaped_like_a_total(texts, has_gaps=len(texts) < len(row), is_last=number == last_row):
            totals.append(number)
        elif any("tota" in text and _BARE.fullmatch(text) for text in texts):
            doubtful.append(number)
    return sorted(totals), doubtful


def _is_label(text: str) -> bool:
    return bool(_BARE.fullmatch(text) or _NAMED.fullmatch(text))


def _labels_in(column: pl.Series) -> list[str]:
    # One search through all the text is several times faster than one in each cell, and seldom finds anything.
    if not column.str.join("\n").str.contains(f"(?i-u){'|'.join(_STEMS)}").item():
        return []
    suspects = column.filter(column.str.contains_any(_STEMS, ascii_case_insensitive=True))
    return [text for text in suspects.unique() if _is_label(plain(text).strip())]


def _subject(label: str) -> str | None:
    """Return the 'storm' of 'Total storm'."""
    match = _NAMED.fullmatch(plain(label).strip())
    return (match[1] or match[2]) if match else None


def _matches_of_sums(cells: pl.DataFrame, is_labelled: pl.Series) -> list[pl.Series]:
    """For each column of amounts, where a row holds the sum since the last labelled row, or since the top."""
    matches = []
    for column in cells.iter_columns():
        if names_a_code(column.name) or not (column.dtype == pl.String or column.dtype.is_numeric()):
            continue
        if column.dtype == pl.String and not read_numbers(column.filter(is_labelled).head(20), "point").count():
            continue
        amounts = read_numbers(column, "point") if column.dtype == pl.String else column.cast(pl.Float64)
        running = amounts.fill_null(0).set(is_labelled, 0).cum_sum()
        block = running - running.set(~is_labelled, None).forward_fill().shift().fill_null(0)
        is_sum = ((amounts - block).abs() < _ROUNDING) | ((amounts - running).abs() < _ROUNDING)
        matches.append((is_sum & (amounts != 0)).fill_null(False))
    return matches


def _is_shaped_like_a_total(texts: list[str], *, has_gaps: bool, is_last: bool) -> bool:
    """Tell whether a row is a label and then only figures."""
    label, *rest = texts
    if not _is_label(label) or not rest:
        return False
    if any(re.search(_LETTERS, re.sub("eur|usd|^#.*", "", text)) and not _is_label(text) for text in rest):
        return False
    if not _BARE.fullmatch(label):
        return has_gaps and "tota" in label
    if "tota" not in label:
        return has_gaps and is_last
    has_dates = any(re.search(r"\d[-/.]\d+[-/.]\d", text) for text in rest)
    return has_gaps or is_last or not has_dates
