"""A person's corrections, and the status that a file has once they are applied."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.reading import Reading
from perilkit.adjusting.reader.result import LINES, REPORTS, REVIEW, STATUSES
from perilkit.adjusting.reader.text.values import dates_in, read_value
from perilkit.errors import DataError
from perilkit.messages import in_all, listed, phrase, quoted, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import ROLES, columns_for_role, name_key, plain

_FIELDS = [name for name in REPORTS if name not in ("file", "reason", "overridden", "cause")]
_ALLOWED_WORDS = {"status": STATUSES, "item": (*ITEMS, "ignore")}
_TRUTH = dict.fromkeys(("true", "yes", "oui", "vrai"), True) | dict.fromkeys(("false", "no", "non", "faux"), False)
_KINDS: dict[object, Kind] = {pl.Float64: Kind.NUMBER, pl.Date: Kind.DATE}
_REMARKS = [word + end for word in ("comment", "note", "remark", "commentaire", "remarque") for end in ("", "s")]
_MOST_REASONS = 3
_TOTAL_TOLERANCE = 0.011  # a cent, with a margin for floating point


@dataclass
class Correction:
    """What a person corrected in one file. `where` is its first row in the overrides, for messages."""

    where: str
    fields: dict[str, Any] = field(default_factory=dict)
    items: dict[str, str] = field(default_factory=dict)  # by place


def read_overrides(table: Table, names: Sequence[str]) -> dict[str, Correction]:
    """Read the corrections of each of the named files.

    The table is `file, field, value`, or an edited copy of the main table or of the items.
    """
    by_name: dict[str, list[str]] = {}
    for name in names:
        parts = PurePath(name).parts
        for start in range(len(parts)):
            by_name.setdefault("/".join(parts[start:]), []).append(name)
    corrections: dict[str, Correction] = {}
    strays: dict[str, str] = {}
    for where, file, place, name, value in _corrected_values(table):
        parts = PurePath(file.replace("\\", "/")).parts
        matches = by_name.get("/".join(parts), [])
        if len(matches) > 1 and file not in matches:
            raise DataError(f"{where}: {quoted(file)} could be {listed(matches, 3)}; add its folder.")
        if not matches:
            strays.setdefault(file, where)
            continue
        if name == "item" and not place:
            raise DataError(f"{where}: an item needs the line's place, as --show items gives it.")
        correction = corrections.setdefault(file if file in matches else matches[0], Correction(where))
        target, key = (correction.items, place) if name == "item" else (correction.fields, name)
        if target.setdefault(key, value) != value:
            raise DataError(f"{where}: {key} of {file} is {value} here and {target[key]} above; keep one.")
    for file, where in list(strays.items())[:1]:
        warn(
            phrase(
                "{place}: {file} is not among the files{in_all}, and is not corrected.",
                place=where,
                file=quoted(file),
                in_all=in_all(len(strays), "file"),
            )
        )
    return corrections


def _corrected_values(table: Table) -> Iterator[tuple[str, str, str, str, Any]]:
    """Yield each corrected value as: its row in the overrides, the file, the line's place, the field, the value."""
    file = table.require("file")
    value_column = table.find("field") and (table.find("value") or table.find("values"))
    is_long = bool(value_column)
    is_items = not is_long and bool(table.find("item"))
    wanted = ["field", "place", "sha256"] if is_long else ["item", "place"] if is_items else _FIELDS
    columns = {name: column for name in wanted if (column := table.find(name))}
    columns |= {"value": value_column} if value_column else {}
    known = {name_key(name) for name in (*REPORTS, *LINES, *REVIEW, *_REMARKS)}
    if unknown := [c for c in table.columns if c not in (file, *columns.values()) and name_key(c) not in known]:
        raise DataError(f"{table.name}: column {unknown[0]} is not a field; use comment, or {listed(_FIELDS, 40)}.")
    frame = table.read(
        {"file": (file, Kind.TEXT)} | {n: (c, _KINDS.get(REPORTS.get(n), Kind.TEXT)) for n, c in columns.items()}
    )
    table.refuse(frame.filter(pl.col("file").fill_null("") == ""), "the file is blank; fill it in")
    if is_long:
        frame = _with_plain_values(table, frame)
    for row in frame.iter_rows(named=True):
        where, name, place = table.place(row.pop(ROW)), row.pop("file"), row.pop("place", None) or ""
        if is_long:
            key, value = row.pop("field") or "", row.pop("value")
            if key not in (*_FIELDS, "item"):
                raise DataError(f"{where}: {quoted(key)} is not a field; use item, {listed(_FIELDS, 40)}.")
            yield where, name, place, key, None if value is None else _typed(where, key, value)
        yield from ((where, name, place, k, _typed(where, k, v)) for k, v in row.items() if v is not None)


def _field_named(text: str) -> str:
    """Return the field that a name stands for, under any spelling of its column."""
    for name in (*_FIELDS, "item"):
        role = "adjuster_date" if name == "report_date" else name
        if name_key(text) == name_key(name) or (role in ROLES and columns_for_role(role, [text])):
            return name
    return text


def _with_plain_values(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Rewrite the dates and amounts of the `value` column in their plain form.

    One column holds values of every kind, so its dates and amounts are settled apart, as columns of their own.
    """
    frame = frame.with_columns(
        pl.col("field").replace({text: _field_named(text) for text in frame["field"].drop_nulls().unique()})
    )
    for dtype, kind in _KINDS.items():
        rows = frame.filter(
            pl.col("field").is_in([name for name, each in REPORTS.items() if each is dtype]),
            pl.col("value").is_not_null(),
        )
        if rows.height and (kind is Kind.DATE or table.options.decimal):
            part = table.subset(rows.select("value", ROW))
            part.options = replace(part.options, decimal=table.options.decimal, date_order=table.options.date_order)
            values = part.read({"value": ("value", kind)}).cast({"value": pl.String})
            frame = frame.update(values, on=ROW)
    return frame


def _typed(where: str, name: str, value: Any) -> Any:
    """Convert a value to its field's type, or stop with what is wanted."""
    kind = REPORTS.get(name, pl.String)
    if not isinstance(value, str):
        return value.isoformat() if kind is pl.Date else value
    text, wanted = plain(value).strip(), "a number"
    found: object = None
    if name in _ALLOWED_WORDS:
        found, wanted = text if text in _ALLOWED_WORDS[name] else None, f"one of {listed(_ALLOWED_WORDS[name])}"
    elif kind is pl.String:
        return value
    elif kind is pl.Boolean:
        found, wanted = _TRUTH.get(text), "yes or no"
    elif kind is pl.Date:
        days = [each.day_first for each in dates_in(value) if each.day_first]
        found, wanted = days[0].isoformat() if len(days) == 1 else None, "a date such as 2021-03-14"
    elif (
        (figure := read_value(value)) and figure.cents is not None and figure.number in (None, abs(figure.cents) / 100)
    ):
        found = figure.cents / 100 if kind is pl.Float64 else figure.cents // 100
    if found is None:
        raise DataError(f"{where}: {name} is {quoted(value)}; give {wanted}.")
    return found


def _main_cause(causes: Sequence[str]) -> str:
    """Return the cause under which a file is grouped: an unknown label only if the vocabulary alone would clear it."""
    return next((cause for cause in causes if cause != "unknown_label"), "unknown_label" if causes else "unreadable")


def final_row(reading: Reading, correction: Correction | None) -> dict[str, Any]:
    """Return a file's row with its corrections applied, and the status and reason that its remaining doubts give."""
    row, doubts = dict(reading.row), list(reading.doubts)
    fields = dict(correction.fields) if correction else {}
    status = fields.pop("status", None)
    if fields.pop("sha256", row.get("sha256")) != row.get("sha256"):
        doubts.insert(
            0, ("document", "the file has changed since its corrections, which were not applied", "correction")
        )
        status, fields, correction = None, {}, None
    places = Counter(line["place"] for line in reading.lines)
    for place, item in correction.items.items() if correction else ():
        if place not in places and item != "ignore":
            raise DataError(
                f"{correction and correction.where}: the file has no line at {quoted(place)}; see --show items."
            )
        if places[place] > 1:
            doubts.append(
                ("valuation", f"{place}: its correction moves {places[place]} lines; correct the amounts", "correction")
            )
    changed = {name: value for name, value in fields.items() if value != row.get(name)}
    row |= changed
    # In an edited copy of the main table, a value left as it was confirms nothing.
    settled = set(changed if status == "review" else fields)
    if changed.keys() & {*ITEMS, "total"}:
        row["total"] = round(sum(row.get(item) or 0 for item in ITEMS), 2)
        stated = changed.get("total", row.get("stated_total") or reading.row.get("total"))
        if stated is None or abs(stated - row["total"]) > _TOTAL_TOLERANCE:
            doubts.append(
                (
                    "valuation",
                    f"no stated total confirms the corrected items, which add up to {row['total']:,.2f}",
                    "correction",
                )
            )
        else:
            settled.add("valuation")
    doubts = [doubt for doubt in doubts if doubt[0] not in settled]
    touched = [*changed, *(["item"] if correction and correction.items else [])]
    if status in ("ok", "not_report") and status != row.get("status", "review" if doubts else "ok"):
        lacking = [name for name in ("claim_id", "report_date", "total") if status == "ok" and row.get(name) is None]
        doubts = [("document", f"it is marked ok, but has no {listed(lacking)}", "correction")] if lacking else []
        row |= {"status": "review" if lacking else status, "reason": None}
        touched.append("status")
    if doubts or "status" not in row:
        more = f"; and {len(doubts) - _MOST_REASONS} more" if len(doubts) > _MOST_REASONS else ""
        reason = "; ".join(text for _, text, _ in doubts[:_MOST_REASONS]) + more
        row |= {"status": "review" if doubts else "ok", "reason": reason or None}
    if row["status"] in ("review", "error"):
        row["cause"] = _main_cause([cause for _, _, cause in doubts])
    return row | {"overridden": "|".join(touched) or None}
