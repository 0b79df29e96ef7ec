"""The labelled amounts that are not lines: totals, VAT, depreciation and the settlement."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perilkit.adjusting.reader.text.values import Tax, Value, money_in, rate_in
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.column_readings import IGNORED, Columns
from perilkit.adjusting.reader.valuation.column_roles import read_heading
from perilkit.adjusting.reader.valuation.labels import SETTLEMENT, names_shelter, read_amount_label, read_item_label
from perilkit.adjusting.reader.valuation.lines import DamageLine
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet
from perilkit.adjusting.reader.valuation.vat_and_depreciation import (
    apply_depreciation,
    apply_markup,
    apply_sales_tax,
    apply_vat,
    apply_vat_of_total,
)

SUMS = ("amount", "gross", "net")
_DEDUCTIBLE_BEFORE = re.compile(r"(?i)(?:franchise|excess|deductible)(?: [^\W\d]+){0,2} [(\[]?$")
_DEDUCTIBLE_AFTER = re.compile(r"(?i) (?:de franchise|(?:policy )?excess|deductible)")
_EXCEPT = re.compile(r"(?i)\b(?:hors(?! ta| tva)|sauf|except)\b")
_LESS = re.compile(r"(?i)\w (?:less|moins) ")
_FRACTION = re.compile(r"(?<![\d/])([$£]?\d[\d ,]{0,10})€? ?/ ?([$£]?\d[\d ,]{0,10})(?![\d/])")


class Figure(NamedTuple):
    """A stated amount that is not a line, of the kind `key`. A row of totals has one amount a column."""

    key: str
    amounts: tuple[int, ...]
    place: str
    after: int = 0  # how many of its statement's lines come before it
    tax: Tax | None = None
    item: str | None = None
    room: str | None = None
    is_sentence: bool = False
    is_total: bool = False
    rate: float | None = None  # of an average that gives no amount
    is_sales_tax: bool = False
    label: str = ""
    sentence: str = ""  # in which it stands, if that is in running text

    @property
    def cents(self) -> int:
        return abs(self.amounts[-1])


def as_figure(line: DamageLine) -> Figure:
    """Return a line that is not in the valuation as an amount with no name, which the arithmetic may give one."""
    cents = round(line.cost.gross)
    return Figure("amount", (cents,), line.place, is_sentence=True, label=line.label, sentence=line.sentence)


def column_figures(entry: Entry, sheet: Sheet, after: int, vocabulary: Vocabulary) -> Iterator[Figure]:
    """Yield the figures of a row whose amounts are named by the columns' headings."""
    named = read_item_label(entry.label, vocabulary)
    for column, value in entry.values.items():
        amount_label = read_heading(sheet.headings.get(column, []), vocabulary)
        if amount_label.key and value.cents is not None:
            yield Figure(
                amount_label.key,
                (value.cents,),
                entry.place,
                after,
                amount_label.tax,
                named.category,
                None,
                False,
                amount_label.is_total,
            )


def row_figures(
    entry: Entry, key: str, sheet: Sheet, columns: Columns, lines: Sequence[DamageLine], vocabulary: Vocabulary
) -> Iterator[Figure]:
    """Yield the figures of a row that its label names, giving its lines any VAT or depreciation that they lack."""
    amount_label, named = read_amount_label(entry.label, vocabulary), read_item_label(entry.label, vocabulary)
    if key == "unrecoverable" and lines and not any(line.has_depreciation for line in lines):
        key = "depreciation"
    tax = next((value.tax for value in entry.values.values() if value.tax), amount_label.tax)
    is_of_place = key in SUMS and named.material and not named.category and names_shelter(entry.label, vocabulary)
    is_of_place = is_of_place or bool(_EXCEPT.search(entry.label))
    if key == "deductible" and _LESS.search(entry.label) and _deductible_within(entry.label):
        key = "amount"  # "Loss less £100 excess" is what remains
    figure = Figure(
        key, (), entry.place, len(lines), tax, None if is_of_place else named.item, named.room, entry.is_sentence,
        amount_label.is_total, is_sales_tax=key == "vat" and "tax" in vocabulary.words(entry.label),
        label=entry.label, sentence=entry.sentence,
    )  # fmt: skip
    if key in (*SUMS, "indemnity", "immediate") and (inner := _deductible_within(entry.label)):
        yield Figure("deductible", (inner,), entry.place, len(lines), is_sentence=True)
    scope = [line for line in lines if line.item == named.category] if named.category else lines
    if key == "depreciation" and not named.category:
        scope = [line for line in lines if line.item and line.item == named.material] or lines
    values = dict(entry.values)
    for column, value in entry.values.items() if len(values) > 1 and key in (*SUMS, "indemnity") else ():
        heading = read_heading(sheet.headings.get(column, []), vocabulary).key
        is_settling = heading in SETTLEMENT and columns.roles.get(column, heading) == heading
        if heading and (is_settling or heading in ("average", "limit")) and value.cents is not None:
            yield figure._replace(key=heading, amounts=(values.pop(column).cents or 0,))
        elif heading in ("depreciation", "vat") and column not in columns.roles:
            _adjust(heading, scope, value.cents, value.rate, is_within=False)
        elif columns.roles.get(column) == IGNORED:
            del values[column]
    amounts = _amounts(key, list(values.values()))
    if key == "average" and (
        share := next((each.rate for each in values.values() if each.rate), _share_in(entry.label))
    ):
        yield figure._replace(amounts=amounts or (0,), rate=share)
        return
    if key == "markup" and lines and amounts:
        apply_markup(lines, amounts[-1])
        return
    if key in ("vat", "depreciation") and lines and (not entry.is_sentence or lines[-1].place == entry.place):
        rate = next((value.rate for value in values.values() if value.rate is not None), rate_in(entry.label))
        is_within = columns.says_with_vat or "part" in vocabulary.meanings("neutral", entry.label)
        if _adjust(key, scope, amounts[0] if amounts else None, rate, is_within=is_within):
            return
        if figure.is_sales_tax and amounts and not is_within and apply_sales_tax(scope, amounts[0]):
            return
    elif tax == "with_vat" and amounts:
        apply_vat_of_total(lines, max(amounts))
    if amounts:
        yield figure._replace(amounts=amounts)


def _deductible_within(label: str) -> int | None:
    """Return the deductible that another figure's label gives, as in "Indemnité après franchise de 150 €"."""
    for each in money_in(label):
        is_named = _DEDUCTIBLE_BEFORE.search(label, 0, each.start) or _DEDUCTIBLE_AFTER.match(label, each.end)
        if is_named and each.value.cents:
            return abs(each.value.cents)
    return None


def _share_in(label: str) -> float | None:
    """Return the share that a label gives, as a percentage or as a fraction such as 320/400."""
    fraction = _FRACTION.search(label)
    part, whole = (int(re.sub(r"\D", "", each)) for each in fraction.groups()) if fraction else (0, 0)
    return rate_in(label) or (part / whole if 0 < part < whole else None)


def _amounts(key: str, values: Sequence[Value]) -> tuple[int, ...]:
    amounts = [value.cents for value in values if value.cents is not None]
    amounts = list(filter(None, amounts)) or amounts[:1]
    if key in SUMS or not amounts:
        return tuple(amounts)
    # A deduction may share its row with its base, or with what remains.
    return (min(amounts) if key in ("vat", "depreciation", "deductible") or min(amounts) < 0 else amounts[-1],)


def _adjust(key: str, lines: Sequence[DamageLine], cents: int | None, rate: float | None, *, is_within: bool) -> bool:
    """Give VAT or depreciation to the lines, and return whether that also checked the figure."""
    size = None if cents is None else abs(cents)
    if key == "vat":
        return apply_vat(lines, size, rate, is_within=is_within)
    apply_depreciation(lines, size, rate)
    return False
