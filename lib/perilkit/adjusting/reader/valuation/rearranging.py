"""Rewriting valuations as tables with one line a row: from lists side by side, or from cards.

A card is a small table about one thing, with the same labels down it as the next.
"""

from dataclasses import replace

from perilkit.adjusting.reader.text.document import Cell, Row
from perilkit.adjusting.reader.text.values import read_value
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import SETTLEMENT, read_amount_label, read_item_label

_MOST_ROWS_BETWEEN = 2  # of headings, from one card to the next
_LONGEST_HEADING = 60  # characters


def one_under_the_other(rows: list[Row]) -> list[Row]:
    """Move the right half of a grid under its left half, if both have labels and the same headings of amounts."""
    heads = rows[0].cells
    half, is_odd = divmod(len(heads), 2)
    texts = [cell.text for cell in heads]
    if is_odd or half < 2 or texts[1:half] != texts[half + 1 :] or any(map(read_value, texts)):
        return rows
    edge = heads[half].left
    left, right, foot = [], [], []
    for row in rows:
        own, other = [c for c in row.cells if c.left < edge], [c for c in row.cells if c.left >= edge]
        if other and read_value(other[0].text):
            foot.append(row)  # its label is on the left, and its amount on the right
            continue
        left += [replace(row, cells=own)] if own else []
        moved = [replace(cell, left=cell.left - edge, right=cell.right - edge) for cell in other]
        right += [replace(row, cells=moved, place=f"{row.place}, right")] if other else []
    return [*left, *right, *foot] if len(right) > 1 and all(len(row.cells) == 2 for row in foot) else rows


def cards_as_tables(rows: list[Row], vocabulary: Vocabulary) -> list[Row]:
    """Rewrite each series of cards as one table, with their labels as its headings and a row for each card."""
    labels = [row.cells[0].text if len(row.cells) == 2 else "" for row in rows]
    rewritten: list[Row] = []
    at = 0
    while at < len(rows):
        cards = _series(rows, labels, at) if labels[at] and labels.count(labels[at]) > 1 else []
        if len(cards) < 2 or not _is_card([rows[each] for each in cards[0]], vocabulary):
            rewritten.append(rows[at])
            at += 1
            continue
        table = rows[at].table or -1
        # The heading over the first card belongs under the table's own headings, as those over the others do.
        has_heading = cards[1].start > cards[0].stop and bool(rewritten) and _is_heading(rewritten[-1])
        headings = [rewritten.pop()] if has_heading else []
        rewritten.append(_across([rows[each] for each in cards[0]], 0, table))
        for card in cards:
            headings += rows[at : card.start]
            rewritten += [Row([Cell(row.text, 0, 1)], row.place, table) for row in headings]
            rewritten.append(_across([rows[each] for each in card], 1, table))
            at, headings = card.stop, []
    return rewritten


def _series(rows: list[Row], labels: list[str], start: int) -> list[range]:
    """Return the rows of each card that repeats the labels of the one at `start`."""
    end = start + 1
    while end < len(rows) and labels[end] not in ("", labels[start]):
        end += 1
    cards, size = [range(start, end)], end - start
    while True:
        at = cards[-1].stop
        while at < min(len(rows), cards[-1].stop + _MOST_ROWS_BETWEEN) and _is_heading(rows[at]):
            at += 1
        if labels[at : at + size] != labels[start:end]:
            return cards
        cards.append(range(at, at + size))


def _is_heading(row: Row) -> bool:
    return len(row.cells) == 1 and len(row.text) < _LONGEST_HEADING


def _is_card(rows: list[Row], vocabulary: Vocabulary) -> bool:
    """Whether the rows name a thing and then give its amounts, and are not lines of damage under a heading."""
    labels = [row.cells[0].text for row in rows]
    keys = [read_amount_label(row.cells[0].text, vocabulary).key for row in rows if read_value(row.cells[1].text)]
    return (
        not read_value(rows[0].cells[1].text)
        and any(key in ("amount", "gross") for key in keys)
        and not set(keys) & (set(SETTLEMENT) - {"indemnity"})
        and not any(read_item_label(label, vocabulary).item for label in labels[1:])
    )


def _across(card: list[Row], side: int, table: int) -> Row:
    """Return a card's labels (side 0) or its values (side 1) as one row."""
    return Row([Cell(row.cells[side].text, at, at + 1) for at, row in enumerate(card)], card[0].place, table)
