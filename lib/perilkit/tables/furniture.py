"""Rows that are part of a sheet's presentation, not its data: blanks, totals, repeated headers and footnotes."""

import re
from collections.abc import Collection

import polars as pl

from perilkit.tables.files import ROW
from perilkit.tables.roles import plain

_WORD = r"(grand |sous[- ]?|sub[- ]?)?(total|totals|totaux|somme|sum)"
_BARE_TOTAL = re.compile(rf"[*\s]*{_WORD}( general| generale)?[*:\s]*")
_NAMED_TOTAL = re.compile(rf"{_WORD}[ :(](?!loss|theft).*|.+ total")
_SUSPECT = r"(?i)tota[lu]|somme|^\s*sum\b"


def find_furniture(
    frame: pl.DataFrame, typed: Collection[str], *, last_row: int | None, keep_totals: bool
) -> dict[str, list[int]]:
    """Row numbers by kind. `typed` names the columns that should hold dates or numbers."""
    names = [name for name in frame.columns if name != ROW]
    texts = [name for name in names if frame.schema[name] == pl.String]
    if not texts or frame.is_empty():
        return {}
    typed_texts = set(typed) & set(texts)
    # A cheap first look: a record starts with two filled cells, the first of them no label.
    lead, second = frame[texts[0]], frame[names[min(1, len(names) - 1)]]
    is_odd = lead.is_null() | second.is_null() | (lead == texts[0]) | lead.str.contains(_SUSPECT + r"|^\s*$")
    for name in typed_texts:
        is_odd |= frame[name].str.contains(_SUSPECT)
    frame = frame.filter(is_odd)
    if frame.is_empty():
        return {}
    cells = [frame[name].str.strip_chars().replace("", None) if name in texts else frame[name] for name in names]
    filled = pl.select(pl.sum_horizontal(cell.is_not_null() for cell in cells)).to_series()
    first = pl.select(pl.coalesce(cell for cell in cells if cell.name in texts)).to_series()
    suspect = first.str.contains(_SUSPECT) | (first == texts[0]) | ((filled == 1) & (len(names) > 2))
    for name in typed_texts:
        suspect |= frame[name].str.contains(_SUSPECT)

    found: dict[str, list[int]] = {"blank": frame[ROW].filter(filled == 0).to_list()}
    for *row, number in pl.DataFrame([*cells, frame[ROW]]).filter(suspect).iter_rows():
        values = ["" if cell is None else str(cell) for cell in row]
        if values == names:
            found.setdefault("repeated header", []).append(number)
        elif _is_total(dict(zip(names, values, strict=True)), typed, is_last=number == last_row):
            if not keep_totals:
                found.setdefault("total", []).append(number)
        elif (
            len(texts) == len(names) > 2
            and not any(values[1:])
            and re.search(r"[^\W\d].*[ :]|^```|^#| [^\W\d]", values[0])
        ):
            found.setdefault("remark", []).append(number)
    return found


def _is_total(row: dict[str, str], typed: Collection[str], *, is_last: bool) -> bool:
    """A label alone is not enough: Total is also a policyholder, and Somme a department."""
    if any(_is_label(plain(row[name])) for name in typed if name in row):
        return True
    label, *rest = [plain(cell) for cell in row.values() if cell]
    if not _is_label(label) or not rest:
        return False
    if any(re.search(r"[a-z]{2}", re.sub("eur|usd|^#.*", "", cell)) and not _is_label(cell) for cell in rest):
        return False
    has_gaps = len(rest) + 1 < len(row)
    if not _BARE_TOTAL.fullmatch(label):
        return has_gaps and not label.startswith(("somme", "sum"))
    if "tota" not in label:
        return has_gaps and is_last
    has_dates = any(re.search(r"\d[-/.]\d+[-/.]\d", cell) for cell in rest)
    return has_gaps or is_last or not has_dates


def _is_label(cell: str) -> bool:
    return bool(_BARE_TOTAL.fullmatch(cell) or _NAMED_TOTAL.fullmatch(cell))
