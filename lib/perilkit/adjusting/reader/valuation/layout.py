"""From a document's rows to sheets: finding each table's headings, and each row's label and figures."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

from perilkit.adjusting.reader.formats.alignment import aligned_runs
from perilkit.adjusting.reader.text.document import MOST_CHARACTERS, Cell, Row
from perilkit.adjusting.reader.text.values import dates_in, money_in, read_value
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import read_amount_label, read_item_label
from perilkit.adjusting.reader.valuation.prose import labelled_figures, text_sheets
from perilkit.adjusting.reader.valuation.rearranging import cards_as_tables, one_under_the_other
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet, context_from

Spans = tuple[tuple[float, float], ...]
_CODE = re.compile(r"[A-Z\d/.-]*\d{4}[A-Z\d/.-]*")
_LONGEST_WRAPPED_HEADING = 25  # characters
_LONGEST_HEADING = 80  # characters
_MOST_HEADER_ROWS = 3
_SEARCHED = 500  # characters of a cell, for amounts in its text


def find_sheets(rows: list[Row], vocabulary: Vocabulary) -> list[Sheet]:
    """Cut a document's rows into sheets: its tables, its aligned lines, and the amounts in its sentences."""
    sheets: list[Sheet] = []
    above: list[str] = []
    for table, group in groupby(cards_as_tables(rows, vocabulary), lambda row: row.table):
        own = list(group)
        runs = [(True, [part for row in own for part in _unstacked(row)])] if table else aligned_runs(own)
        for is_grid, run in runs:
            sheets += (
                _grid_sheets(one_under_the_other(run), above, vocabulary)
                if is_grid
                else text_sheets(run, above, vocabulary)
            )
    for before, sheet in pairwise(each for each in sheets if each.is_table):
        # A table cut by a page break, or by a table nested in it, goes on under the same headings.
        columns = [max((column for e in each.entries for column in e.values), default=0) for each in (before, sheet)]
        if (
            not sheet.headings
            and columns[0] == columns[1]
            and any(len(e.values) > 1 for e in sheet.entries)
            and sheet.has_money
        ):
            sheet.headings = before.headings
    return _joined(sheets, vocabulary)


def _joined(sheets: list[Sheet], vocabulary: Vocabulary) -> list[Sheet]:
    """Join a table that breaks off among its lines to its rest, under the same headings on the next page."""
    joined = sheets[:1]
    for sheet in sheets[1:]:
        before = joined[-1]
        is_alike = sheet.headings and (sheet.headings, sheet.corner) == (before.headings, before.corner)
        if is_alike and not sheet.context and before.entries and sheet.entries:
            last, first = before.entries[-1], sheet.entries[0]
            is_next_page = first.place.startswith("page") and first.place.split(",")[0] != last.place.split(",")[0]
            is_line = read_item_label(last.label, vocabulary).item or not read_amount_label(last.label, vocabulary).key
            if is_next_page and is_line and not read_amount_label(last.label, vocabulary).is_total:
                before.entries += sheet.entries
                continue
        joined.append(sheet)
    return joined


def _unstacked(row: Row) -> Iterator[Row]:
    """Split a row in which several lines were typed, each cell holding a line of each."""
    if not any("\n" in cell.text for cell in row.cells):
        yield row
        return
    stacks = [cell.text.split("\n") for cell in row.cells]
    depths = {len(stack) for stack in stacks if len(stack) > 1 and all(map(read_value, stack))}
    is_uneven = any(len(stack) == 1 and (value := read_value(stack[0])) and value.cents for stack in stacks)
    is_uneven = is_uneven and any(len(stack) > 1 and "%" in stack[0] + stack[-1] for stack in stacks)
    if len(depths) != 1 or is_uneven or not any(len(s) >= min(depths) and not read_value(s[0]) for s in stacks):
        yield row
        return
    depth = depths.pop()
    for back in range(max(map(len, stacks)), 0, -1):
        cells = [
            replace(cell, text=stack[-back] if len(stack) >= depth else stack[0])
            for cell, stack in zip(row.cells, stacks, strict=True)
            if (len(stack) >= back if len(stack) >= depth else back == depth or not read_value(stack[0]))
        ]
        yield replace(row, cells=cells)


def _grid_sheets(rows: list[Row], above: list[str], vocabulary: Vocabulary) -> Iterator[Sheet]:
    """Cut a grid into a sheet for each header. `above` holds the text since the last sheet, and is updated."""
    header: list[Row] = []
    body: list[Row] = []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        is_repeat = bool(header and body) and _has_same_headings(row, header[-1])
        is_header = is_repeat or _is_header(row, following, bool(body), vocabulary)
        if is_header and body:
            trailing = _take_trailing_text(body)
            yield from _sheet(header, body, above, vocabulary)
            above += trailing
            header, body = [], []
        if is_header or (header and not body and _continues_header(row, header[-1], following)):
            header.append(row)
        elif header or body or _has_figure(row):
            body.append(row)
        else:
            above.append(row.text)
    trailing = _take_trailing_text(body) if body else [row.text for row in header]
    yield from _sheet(header, body, above, vocabulary)
    above += trailing


def _take_trailing_text(body: list[Row]) -> list[str]:
    texts: list[str] = []
    while body and len(body[-1].cells) == 1 and not _has_figure(body[-1]):
        texts.insert(0, body.pop().text)
    return texts


def _has_figure(row: Row) -> bool:
    return any(_is_figure(cell.text) for cell in row.cells)


@lru_cache(maxsize=5000)
def _is_figure(text: str) -> bool:
    if value := read_value(text):
        return not (value.is_pending and text.lower() == "reserve")  # in English, the heading of a column
    return bool(money_in(text[:MOST_CHARACTERS]))


def _has_same_headings(row: Row, header: Row) -> bool:
    """Whether a row heads the same columns again, perhaps for another item."""
    return len(row.cells) == len(header.cells) > 1 and all(
        one.text == other.text and not one.is_repeat for one, other in zip(row.cells[1:], header.cells[1:], strict=True)
    )


def _continues_header(row: Row, before: Row, following: Row | None) -> bool:
    """Whether a row is a wrapped heading, or on a page one that is centred between two rows of them."""
    is_between = following is not None and following.cells[0].left > 0 and not _has_figure(following)
    return (
        not _has_figure(row)
        and len(row.cells[0].text) < _LONGEST_WRAPPED_HEADING
        and (is_between or row.cells[0].left > before.cells[0].left)
    )


def _is_header(row: Row, following: Row | None, is_under_way: bool, vocabulary: Vocabulary) -> bool:
    cells = [cell for cell in row.cells if not cell.is_repeat]
    if any(_is_figure(cell.text) or len(cell.text) > _LONGEST_HEADING for cell in cells):
        return False
    if any(cell.left > 0 and _is_reference(cell.text) for cell in cells):
        return False
    known = [
        cell
        for cell in cells
        if cell.left > 0
        and (
            read_amount_label(cell.text, vocabulary).key not in (None, "detail")
            or read_item_label(cell.text, vocabulary).category
        )
    ]
    figures = [cell for cell in following.cells if read_value(cell.text)] if following else []
    heads_figures = bool(figures) and all(any(_overlap(cell, each) for cell in cells) for each in figures)
    if is_under_way:
        return len(known) > 1 or (heads_figures and bool(known) and not read_item_label(cells[0].text, vocabulary).item)
    return (len(row.cells) > 1 and (bool(known) or heads_figures)) or (bool(known) and heads_figures)


@lru_cache(maxsize=5000)
def _is_reference(text: str) -> bool:
    """Whether a cell is a code or a date and no more, which answers a label and heads no column."""
    return bool(_CODE.fullmatch(text)) or _is_date(text)


def _is_date(text: str) -> bool:
    return any(each.end - each.start == len(text) for each in dates_in(text))


def _overlap(one: Cell, other: Cell) -> bool:
    return one.left < other.right and other.left < one.right


def _sheet(header: list[Row], body: list[Row], above: list[str], vocabulary: Vocabulary) -> Iterator[Sheet]:
    if not body:
        return
    # Rows of labels and values may stand above the true headings, in the same table.
    while len(header) > _MOST_HEADER_ROWS or (len(header) > 1 and any(":" in cell.text for cell in header[0].cells)):
        above.append(header.pop(0).text)
    heads = tuple((cell.left, cell.right) for row in header for cell in row.cells if not cell.is_repeat)
    texts = [" ".join(cell.text.split()) for row in header for cell in row.cells if not cell.is_repeat]
    columns = {_column(cell.left, cell.right, heads) for row in body for cell in row.cells if read_value(cell.text)}
    covered = [[column for column in columns if left <= column < right] for left, right in heads]
    headings = {column: [t for t, own in zip(texts, covered, strict=True) if column in own] for column in columns}
    corner = "\t".join(text for text, own in zip(texts, covered, strict=True) if not own)
    worded = {head: text for head, text, own in zip(heads, texts, covered, strict=True) if not own}
    remarks = {
        head for head, text in zip(heads, texts, strict=True) if "remarks" in vocabulary.meanings("neutral", text)
    }
    if remarks:
        # "Paid to date" is no payee, and "Supplier's price" is no supplier where nothing else has an amount.
        figured = {head: text for head, text, own in zip(heads, texts, covered, strict=True) if own}
        keys = {head: read_amount_label(text, vocabulary).key for head, text in figured.items()}
        has_others = any(key in ("amount", "gross") for head, key in keys.items() if head not in remarks)
        amounts = ("advance", "gross") if has_others else ("advance", "gross", "amount")
        remarks -= {head for head, key in keys.items() if key in amounts}
    if worded.keys() <= remarks and worded:
        remarks.discard(min(worded))  # nothing else labels the lines
    # The settlement's figures may stand under the remarks, which are remarks all the same.
    noted = {head: text for head, text in zip(heads, texts, strict=True) if head in worded or head in remarks}
    entries = []
    for row in body:
        kept = _without_remarks(row, remarks) if remarks else row.cells
        own = list(_entries(replace(row, cells=kept) if remarks and kept else row, heads, headings, vocabulary))
        if len(noted) > 1 and len(own) == 1:
            cells = [cell for cell in row.cells if not read_value(cell.text)][1:]
            own[0].notes = tuple((noted.get((cell.left, cell.right), ""), cell.text) for cell in cells)
        entries += own
    yield Sheet(
        _unwrapped(entries, vocabulary), headings if heads else {}, context_from(above), corner, is_table=bool(columns)
    )
    above.clear()


def _without_remarks(row: Row, remarks: set[tuple[float, float]]) -> list[Cell]:
    """Return a row's cells but for its remarks. Its only amount is kept, since a foot may be set out more widely."""
    kept = [cell for cell in row.cells if (cell.left, cell.right) not in remarks]
    last = read_value(row.cells[-1].text)
    return row.cells if len(row.cells) == 2 and last and last.is_money else kept


def _unwrapped(entries: list[Entry], vocabulary: Vocabulary) -> list[Entry]:
    """Join a label that runs over two lines, the second starting in lower case, with its figures on one of them."""
    joined: list[Entry] = []
    for entry in entries:
        before = joined[-1] if joined else None
        is_rest = before and entry.label[:1].islower() and bool(before.values) != bool(entry.values)
        if (
            before
            and is_rest
            and (before.values or read_item_label(before.label, vocabulary).material)
            and not entry.shares_amount
        ):
            joined[-1] = replace(entry if entry.values else before, label=f"{before.label} {entry.label}")
        else:
            joined.append(entry)
    return joined


@lru_cache(maxsize=4096)
def _column(left: float, right: float, heads: Spans) -> int:
    """Return where a cell's lowest heading starts. A figure merged over several columns goes to the last."""
    over = [head for head in heads if head[0] < right and left < head[1]]
    if not over:
        return int(right) - 1
    lowest = [head for head in over if not any(o != head and head[0] <= o[0] and o[1] <= head[1] for o in over)]
    return int(max(lowest, key=lambda head: (min(head[1], right) - max(head[0], left), head[0]))[0])


def _entries(row: Row, heads: Spans, headings: dict[int, list[str]], vocabulary: Vocabulary) -> Iterator[Entry]:
    """Read a row as a label and its figures, or as several where labels and figures alternate."""
    entry = Entry("", {}, row.place, is_unaligned=row.is_measured)
    for cell in row.cells:
        value = read_value(cell.text)
        if value and cell.is_repeat:
            entry.shares_amount = True
        elif value:
            entry.values[_column(cell.left, cell.right, heads)] = value
        elif (not heads or len(row.cells) == 1) and money_in(cell.text[:_SEARCHED]):
            if entry.values:
                yield entry
            inner = list(
                labelled_figures(f"{entry.label} {cell.text}" if not entry.values else cell.text, row.place, vocabulary)
            )
            if len(inner) > 1 or cell is row.cells[-1]:
                yield from inner
                entry = Entry("", {}, row.place)
            else:
                entry.label = cell.text
        else:
            if entry.values and entry.label and (not heads or _is_second_label(entry.label, cell.text, vocabulary)):
                yield entry
                entry = Entry("", {}, row.place)
            column = _column(cell.left, cell.right, heads)
            if heads and column in headings and entry.label and re.fullmatch(r"[^a-z]*\d.*", cell.text):
                key = read_amount_label(" ".join(headings[column]), vocabulary).key
                if key not in ("detail", "quantity", "aside") and not _is_date(cell.text):
                    entry.unread = cell.text
            entry.has_words_for_amount |= bool(heads and column in headings and entry.label)
            if not entry.label:
                entry.indent = cell.left
            entry.label = f"{entry.label}\t{cell.text}" if entry.label else cell.text
    if _is_numbered_heading(row, entry, headings, vocabulary):
        yield replace(entry, values={}, indent=0)
    elif entry.values or (entry.label and entry.indent == row.cells[0].left):
        yield entry


def _is_numbered_heading(row: Row, entry: Entry, headings: dict[int, list[str]], vocabulary: Vocabulary) -> bool:
    """Whether a row's only figure is the number before its label, in a table whose amounts come after theirs."""
    first = read_value(row.cells[0].text) if len(row.cells) == 2 and len(headings) > 1 else None
    if not first or first.is_money or not entry.label or list(entry.values) != [min(headings)]:
        return False
    return read_amount_label(" ".join(headings[min(headings)]), vocabulary).key in (None, "detail")


def _is_second_label(first: str, second: str, vocabulary: Vocabulary) -> bool:
    return all(
        read_amount_label(text, vocabulary).key and vocabulary.is_only(text, "amounts", "neutral", "categories")
        for text in (first, second)
    )
