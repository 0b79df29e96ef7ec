"""How a column's figures relate to the others' on every line, which is better evidence than its heading."""

import itertools
from collections.abc import Mapping, Sequence

from perilkit.adjusting.reader.text.values import Value
from perilkit.adjusting.reader.valuation.labels import AmountLabel
from perilkit.adjusting.reader.valuation.lines import VAT_RATES, DamageLine, agrees
from perilkit.adjusting.reader.valuation.sheet import Entry

_HIGHEST_LINE_NUMBER = 100


def price_of_a_part(labels: Mapping[int, AmountLabel], lines: Sequence[Entry]) -> dict[int, AmountLabel]:
    """Set aside a quantity and a price that give only a part of each line, as hours and their rate give its labour."""
    by_key = {each.key: column for column, each in labels.items()}
    if not by_key.keys() >= {"quantity", "unit_price", "detail"}:
        return {}
    parts = [column for column, each in labels.items() if each.key == "detail"]
    factors = by_key["quantity"], by_key["unit_price"]
    rows = [entry.values for entry in lines if entry.values.keys() >= set(factors)]
    products = [(row[factors[0]].number or 0) * (row[factors[1]].cents or 0) for row in rows]
    is_part = any(products) and any(
        all(agrees(row.get(part, Value()).cents or 0, each) for row, each in zip(rows, products, strict=True))
        for part in parts
    )
    return dict.fromkeys(factors, AmountLabel("detail")) if is_part else {}


def has_units(column: int, lines: Sequence[Entry]) -> bool:
    """Whether a column has figures such as "12 m²", and each line's, times another of its figures, gives a third."""
    rows = [entry.values for entry in lines if column in entry.values]
    if not any(row[column].number and row[column].cents is None for row in rows):
        return False
    return all(
        any(
            agrees(total.cents, (row[column].number or 0) * price.cents * (1 + rate), 2)
            for price, total in itertools.permutations((value for at, value in row.items() if at != column), 2)
            if price.cents and total.cents
            for rate in (0, *VAT_RATES)
        )
        for row in rows
    )


def is_numbering(column: int, lines: Sequence[Entry]) -> bool:
    """Whether the first column, before the labels, numbers the lines, as 1.1, 1.2 and 2.1 do."""
    values = [entry.values[column] for entry in lines if column in entry.values]
    numbers = [value.number or 0 for value in values]
    is_rising = numbers == sorted(set(numbers)) and numbers[-1] < _HIGHEST_LINE_NUMBER
    return column == 0 and len(numbers) > 1 and is_rising and all(len(entry.values) > 1 for entry in lines)


def is_running_sum(column: int, lines: Sequence[Entry]) -> bool:
    """Whether a column adds up the one before it, from the top or group by group, as an account's outer column does."""
    inner = max((at for entry in lines for at in entry.values if at < column), default=None)
    if inner is None or not all(inner in entry.values for entry in lines):
        return False
    whole = group = 0
    is_sum = False
    for entry in lines:
        own = entry.values[inner].cents or 0
        whole, group = whole + own, group + own
        if column in entry.values:
            if entry.values[column].cents not in (whole, group):
                return False
            is_sum, group = is_sum or entry.values[column].cents != own, 0
    return is_sum


def is_price(column: int, labels: Mapping[int, AmountLabel], lines: Sequence[Entry]) -> bool:
    """Whether a column, times the quantity, gives another on every line whose quantity is more than one.

    That other may include the line's tax, and its overhead and profit.
    """
    extras = [at for at, each in labels.items() if each.key in ("vat", "markup")]
    quantity = next(at for at, each in labels.items() if each.key == "quantity")
    rows = [e.values for e in lines if quantity in e.values and (e.values[quantity].number or 0) > 1]
    return bool(rows) and all(
        (price := row.get(column))
        and price.cents
        and any(
            agrees(each.cents or 0, price.cents * (row[quantity].number or 0) + added, 1 + bool(added))
            for added in (0, sum(row[at].cents or 0 for at in extras if at in row))
            for each in row.values()
        )
        for row in rows
    )


def is_derived(column: int, lines: Sequence[Entry]) -> bool:
    """Whether a column is, on every line, the difference of two others: a movement, or one part of a cost."""
    rows = [{at: value.cents or 0 for at, value in entry.values.items()} for entry in lines]
    others = {at for row in rows for at in row} - {column}
    return len(rows) > 1 and any(
        all(abs(row.get(column, 0)) == abs(row.get(one, 0) - row.get(other, 0)) for row in rows)
        for one, other in itertools.combinations(others, 2)
    )


def is_minor(column: int, lines: Sequence[Entry], solved: Sequence[DamageLine]) -> bool:
    """Whether a column cannot be the cost before depreciation: it follows from the others, or is smaller."""
    pairs = [(e.values[column].cents or 0, line) for e, line in zip(lines, solved, strict=True) if column in e.values]
    return is_derived(column, lines) or all(abs(cents) <= line.cost.gross for cents, line in pairs)


def is_sum_of(column: int, parts: Sequence[int], lines: Sequence[Entry]) -> bool:
    """Whether a column adds up some others, on every line."""
    rows = [{at: value.cents or 0 for at, value in entry.values.items()} for entry in lines]
    return all(agrees(row.get(column, 0), sum(row.get(at, 0) for at in parts), len(parts)) for row in rows)
