"""What each row of a sheet is: a heading, a line, or a figure such as a total or the deductible."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import (
    DEDUCTIONS,
    SETTLEMENT,
    ItemLabel,
    names_shelter,
    read_amount_label,
    read_item_label,
    topic,
)
from perilkit.adjusting.reader.valuation.lines import agrees
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet

_ADJUSTMENTS = ("depreciation", "vat", "unrecoverable")
UNEXPLAINED = "unexplained"  # the kind of a deduction whose reason is not known
_LESS = re.compile(r"(?i)\W*(?:less|deduct|minus|moins(?!-)|[àa] d[ée]duire|d[ée]duction)\b")
_ADOPTED = re.compile(r"(?i)\b(?:je|nous|we|i) (?:les? |l'|have )?(?:ret[ie]|repren|accept|agree|adopt|valid)")
_BRACKET = re.compile(r"[(\[]")
_ROUNDING = 2  # cents
_TRADE_WORDS = 7
_HEADING_WORDS = 12  # more, and it is a sentence
_LONGEST_HEADING = 60  # characters


def sheet_topic(sheet: Sheet, vocabulary: Vocabulary) -> str | None:
    """Return what a sheet is announced as: the valuation, sums insured, or something to set aside.

    The nearest heading decides; a sentence counts only when it introduces the table.
    """
    own = topic(sheet.corner, vocabulary)
    if own == "payees" and topic(sheet.corner.partition("\t")[0], vocabulary) != own:
        own = None  # a column that says who is paid for each line
    if own not in (None, "valuation", "annex"):
        return own
    for distance, text in enumerate(sheet.context):
        is_sentence = len(text.split()) > _HEADING_WORDS or text.rstrip().endswith(".")
        if is_sentence and not (distance == 0 and text.rstrip().endswith(":")):
            continue
        is_field = ":" in text.rstrip(": ") and not is_sentence
        if found := topic(text.rpartition(". ")[2] if is_sentence else text, vocabulary):
            if found == "aside" and _ADOPTED.search(text):
                return "valuation"
            return None if is_field and found != "valuation" and distance else found
    return own


def opening_section(sheet: Sheet, vocabulary: Vocabulary) -> ItemLabel:
    """Return the category or room that a sheet is headed with."""
    if not sheet.headings and not sheet.has_money:
        return ItemLabel()
    texts = [
        sheet.corner,
        *(text for text in sheet.context[:2] if len(text) < _LONGEST_HEADING and ":" not in text.rstrip(": ")),
    ]
    named = [read_item_label(text, vocabulary) for text in texts]
    category = next((each.category for each in named if each.category), None)
    materials = {read_item_label(entry.label, vocabulary).material for entry in sheet.entries} - {None, category}
    cover, category = category, None if len(materials) > 1 else category  # "Dommages au bâtiment" over everything
    corner = sheet.corner.partition("\t")[0]
    headings = [*([] if vocabulary.is_only(corner, "neutral", "amounts") else [corner]), *sheet.context[:1]]
    cases = [entry.label[0].islower() for entry in sheet.entries if entry.label and entry.values]
    if not sheet.headings and cases[:1] == [True] and cases[1:2] == [False]:
        headings = []  # what stands above is the start of the first label
    trades = (trade_of(text, vocabulary) for text in headings)
    room = next((each.room for each in named if each.room), None)
    return ItemLabel(category, next(filter(None, trades), None), room=room, guess=cover)


@lru_cache(maxsize=5000)
def trade_of(heading: str, vocabulary: Vocabulary) -> str | None:
    """Return the item of a heading that names a trade or a part of the building and no more, such as "Lot toiture"."""
    material = read_item_label(heading, vocabulary).material
    if not material or len(vocabulary.words(heading)) > _TRADE_WORDS or heading.endswith("."):
        return None
    is_bare = vocabulary.is_only(heading, "materials", "categories", "neutral", "rooms", "amounts", "guesses")
    return material if is_bare and not heading[:1].islower() and not names_shelter(heading, vocabulary) else None


def row_kinds(
    entries: Sequence[Entry], opening: ItemLabel, corrected: Collection[str], vocabulary: Vocabulary
) -> list[str]:
    """Return for each entry 'heading', 'line', or the key of its figure."""
    kinds = [_kind(entry, entry.place in corrected, vocabulary) for entry in entries]
    _find_deductions(entries, kinds, corrected, vocabulary)
    _find_summed_lines(entries, kinds, vocabulary)
    # A total with nothing above it to add up is a line, as in a summary by item.
    seen: set[str | None] = {None}
    # An estimate's summary, which adds tax and overhead to the total of its lines, has none of its own.
    is_summary = "markup" in kinds or any(entry.label.lower().startswith("line item") for entry in entries)
    section, is_open = None if is_summary else opening.category, False
    for index, (entry, kind) in enumerate(zip(entries, kinds, strict=True)):
        named = read_item_label(entry.label, vocabulary)
        if kind == "heading" and named.category:
            section, is_open = named.category, False
        elif kind == "line":
            seen |= {section, named.item}
            is_open = True
        elif kind in ("amount", "gross") and not is_open and (named.item or section) not in seen:
            kinds[index] = "line"
            seen.add(named.item or section)
        elif kind == "amount":
            is_open = False
    return kinds


def _find_summed_lines(entries: Sequence[Entry], kinds: list[str], vocabulary: Vocabulary) -> None:
    """Make lines of the rows that a total below adds up, whatever their words: a fee, or stock at purchase price."""
    end = kinds.index("deductible") if "deductible" in kinds else len(kinds)
    doubtful = [at for at in range(end - 1) if _may_be_line(entries[at], kinds[at], vocabulary)]
    sums: Counter[int] = Counter()
    for index in range(end if doubtful and "line" in kinds else 0):
        amounts = {column: value.cents for column, value in entries[index].values.items() if value.cents}
        waiting = [at for at in doubtful if at < index]
        if any(sums[column] == amounts.get(column) for at in waiting for column in entries[at].values):
            for at in waiting:
                kinds[at] = "line"
            sums, doubtful = Counter(), doubtful[len(waiting) :]
        elif kinds[index] == "line" or index in doubtful:
            sums.update(amounts)


def _may_be_line(entry: Entry, kind: str, vocabulary: Vocabulary) -> bool:
    """Whether a row that one of its words makes a figure has other words, which could describe some damage."""
    if kind in ("line", "heading", "amount", "gross", "net", "markup", UNEXPLAINED) or entry.is_sentence:
        return False
    if kind in _ADJUSTMENTS:  # "Loss of rent (no VAT)", but not "VAT on the roof"
        return read_amount_label(_BRACKET.split(entry.label)[0], vocabulary).key != kind
    return not entry.is_negative and not vocabulary.is_only(entry.label, "amounts", "neutral", "categories")


def _find_deductions(
    entries: Sequence[Entry], kinds: list[str], corrected: Collection[str], vocabulary: Vocabulary
) -> None:
    """Change the kind of each row that takes something off the indemnity, whatever item its label names."""
    for index, (entry, kind) in enumerate(zip(entries, kinds, strict=True)):
        if kind not in ("line", "amount", "gross", "sums_insured") or entry.place in corrected:
            continue
        key = read_amount_label(entry.label, vocabulary).key
        if kind == "line" and key in ("deferred", "immediate") and len(entry.values) == 1:
            is_settling = not {"deductible", "immediate", "deferred"}.isdisjoint(kinds[:index])
            kinds[index] = key if is_settling else kind
        is_taken_off = not entry.is_sentence and (entry.is_negative or bool(_LESS.match(entry.label)))
        if not is_taken_off and key not in DEDUCTIONS:
            continue
        below = next((each for each in kinds[index + 1 :] if each not in ("line", "heading")), None)
        is_among_lines = kinds[index - 1 : index] == ["line"] or below in ("amount", "gross", "net")
        if key in (*SETTLEMENT, *_ADJUSTMENTS):
            # "Drying (paid directly)" among the lines is damage all the same.
            is_led = all(match.start == 0 for match in vocabulary.find("amounts", entry.label)[:1])
            kinds[index] = key if is_taken_off or is_led or not is_among_lines else kind
        elif key == "sums_insured":
            kinds[index] = "limit"
        elif key == "aside":
            kinds[index] = key
        elif entry.label and not (is_among_lines and "discount" in vocabulary.meanings("wording", entry.label)):
            kinds[index] = UNEXPLAINED


def _kind(entry: Entry, is_corrected: bool, vocabulary: Vocabulary) -> str:
    if not entry.values:
        return "heading"
    return _kind_of_label(entry.label, len(entry.values), entry.is_sentence, is_corrected, vocabulary)


@lru_cache(maxsize=20_000)
def _kind_of_label(label: str, figures: int, is_sentence: bool, is_corrected: bool, vocabulary: Vocabulary) -> str:
    amount_label, named = read_amount_label(label, vocabulary), read_item_label(label, vocabulary)
    words = vocabulary.words(label)
    if is_corrected and not amount_label.is_total:
        return "line"
    if not words:
        return "amount"
    linking = vocabulary.meanings("neutral", label)
    if ("carried" in linking and vocabulary.is_only(label, "neutral")) or (
        linking[:1] == ["part"] and amount_label.key not in (*SETTLEMENT, *_ADJUSTMENTS)
    ):
        return "aside"
    first = vocabulary.find("amounts", label)[:1]
    leads = bool(first) and first[0].start == 0
    if named.item or named.is_mixed:
        if amount_label.key in ("sums_insured", "aside"):
            is_listed = any(vocabulary.find(group, label) for group in ("parties", "standing"))
            is_listed = is_listed and amount_label.key == "aside" and not (is_sentence or amount_label.is_total)
            # "Television (bought in 2017)"
            is_remark = not is_sentence and amount_label.key == "aside"
            is_remark = is_remark and read_amount_label(_BRACKET.split(label)[0], vocabulary).key is None
            return amount_label.key if figures == 1 and not (is_listed or is_remark) else "line"
        is_figure = amount_label.key in (*_ADJUSTMENTS, "deductible", "deferred", "immediate") and figures < 3
        is_bare = named.category and vocabulary.is_only(label, "amounts", "categories")
        if is_figure and (leads or is_bare):
            return amount_label.key or ""
        is_rated_wear = amount_label.key == "depreciation" and "%" in label and label.endswith("soit")
        if is_sentence and (amount_label.key in SETTLEMENT or is_rated_wear):
            return amount_label.key or ""
        is_bare = vocabulary.is_only(label, "amounts", "neutral", "categories", "materials", "rooms")
        if "\t" in label and "total" not in vocabulary.meanings("amounts", label):
            return "line"  # "ensemble" in a cell of its own is a place or a unit
        return "amount" if amount_label.is_total and (is_bare or (leads and first[0].meaning == "total")) else "line"
    if amount_label.key in (None, "detail", "quantity", "unit_price"):
        return "line"
    if amount_label.key in ("amount", "gross") and not amount_label.is_total and not is_sentence:
        is_bare = vocabulary.is_only(label, "amounts", "neutral")
        return amount_label.key if is_bare and not named.room else "line"
    return amount_label.key


def leading_totals(labels: Sequence[str], costs: Sequence[float], vocabulary: Vocabulary) -> set[int]:
    """Find the lines that name a category or a room, and hold the sum of the lines under them."""
    if heads := _heads_throughout(costs):
        return heads
    found = set()
    for rank, label in enumerate(labels):
        named = read_item_label(label, vocabulary)
        is_bare = vocabulary.is_only(label, "categories", "rooms", "neutral", "amounts")
        if not is_bare or not (named.category or named.room) or not costs[rank]:
            continue
        total = 0.0
        for at in range(rank + 1, len(labels)):
            under = read_item_label(labels[at], vocabulary)
            if under.category not in (None, named.category) if named.category else under.room not in (None, named.room):
                break
            total += costs[at]
            if agrees(costs[rank], total, roundings=3):
                found.add(rank)
                break
    return found


def _heads_throughout(costs: Sequence[float]) -> set[int]:
    """Find the heads of a table that is wholly in groups, each under its own sum, whatever their labels."""
    heads: set[int] = set()
    remaining = 0.0
    for rank, cost in enumerate(costs):
        if abs(remaining) > _ROUNDING:
            remaining -= cost
        elif cost:
            heads.add(rank)
            remaining = cost
    # Pairs of equal lines, or one line that happens to equal the rest, are too easily chance.
    return heads if abs(remaining) <= _ROUNDING and 1 < len(heads) < len(costs) / 2 else set()
