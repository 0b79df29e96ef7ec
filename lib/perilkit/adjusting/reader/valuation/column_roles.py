"""The role of each column of figures: from its heading, and from arithmetic where the heading leaves a choice."""

import re
from collections.abc import Mapping, Sequence

from perilkit.adjusting.reader.text.values import Value, rate_in
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.column_doubts import doubt_guesses
from perilkit.adjusting.reader.valuation.column_readings import HIGHEST_PERCENTAGE, IGNORED, Columns, best_reading
from perilkit.adjusting.reader.valuation.column_relations import (
    has_units,
    is_derived,
    is_numbering,
    is_price,
    is_running_sum,
    is_sum_of,
    price_of_a_part,
)
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS, AmountLabel, read_amount_label, read_item_label
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet

_AGREED = re.compile(
    r"(?i)retenu|accord|admis|arrêté|validé|accepté|expert|révisé|actualisé|agreed|adjust|allowed|accepted|assessed"
    r"|approved|validated|revised|\bour\b"
)
_QUOTED = re.compile(
    r"(?i)devis|factur|présenté|entreprise|assuré|quot|invoice|tender|submitted|presented|contractor|builder|insured"
    r"|original|\bclaim\b"
)
_ALSO_AGREED = re.compile(r"(?i) (?:et|and|&) (?:admis|retenu|accept|agreed|allowed)")
_WITHIN_COVER = re.compile(r"(?i)indemnisable|retenu|admis|allowed")
_BARE_NET = re.compile(r"(?i)net(?: cost| amount| total)?\W*")
_NOTE_ON_VAT = re.compile(r"\([^()]*\b(?:TVA|VAT|GST)\b[^()]*\)")
_MOST_TRIED = 8  # lines on which each reading is tried
_ALL_ROLES = ("gross", "net", "depreciation", "ex_vat", "vat", "unit_price", "quantity", "deferred", IGNORED)
_LONGEST_HEADING = 120  # characters


def find_columns(sheet: Sheet, lines: Sequence[Entry], vocabulary: Vocabulary) -> Columns:
    """Give each column a role, and a doubt if a role is a guess that the arithmetic does not confirm."""
    present = sorted({column for entry in lines for column in entry.values})
    texts = {column: " ".join(sheet.headings.get(column, [])) for column in present}
    labels = {column: read_heading(sheet.headings.get(column, []), vocabulary) for column in present}
    labels |= _relative_headings(labels, texts, lines)
    labels |= price_of_a_part(labels, lines)
    is_claimed = [each.key for each in labels.values()] == ["aside"] and any(entry.notes for entry in lines)
    is_deferred = [each.key for each in labels.values()] == ["deferred"]
    if (is_claimed or is_deferred) and all(read_item_label(entry.label, vocabulary).item for entry in lines[:1]):
        labels = {column: each._replace(key="amount") for column, each in labels.items()}
    whole = read_amount_label(
        " ".join([sheet.corner, *(text for text in sheet.context[:1] if len(text) < _LONGEST_HEADING)]), vocabulary
    )
    if not any(each.tax for each in labels.values()) and not any(each.key == "vat" for each in labels.values()):
        labels = {column: each._replace(tax=whole.tax) for column, each in labels.items()}
    has_vat = any(each.key == "vat" or each.tax for each in labels.values())
    choices = {
        column: _possible_roles(labels[column], [e.values[column] for e in lines if column in e.values], has_vat)
        for column in present
    }
    amounts = [column for column in present if labels[column].key in (None, "amount") and "gross" in choices[column]]
    if whole.key == "net" and len(present) == len(amounts) == 1:
        choices[amounts[0]] = ("net",)
    choices |= {column: ("ex_vat",) for column in present if _is_net_of_vat(column, labels, sheet, vocabulary)}
    rates = {column: rate for column in present if labels[column].key == "vat" and (rate := rate_in(texts[column]))}
    if any(each.key in ("amount", "gross") for each in labels.values()):
        # Beside a column that is understood, an unknown one has a role only if the arithmetic gives it one.
        unknown = [column for column in present if labels[column].key is None and "net" in choices[column]]
        choices |= {column: tuple(dict.fromkeys((IGNORED, *choices[column]))) for column in unknown}
        if any(each.key in ("aside", *DEDUCTIONS) for each in labels.values()):
            # A movement since the last report, or what is left after a payment, is no amount after depreciation.
            choices |= {column: (IGNORED, "depreciation") for column in unknown if is_derived(column, lines)}
    for column in present:
        is_discount = labels[column].key is None and vocabulary.meanings("wording", texts[column]) == ["discount"]
        if is_discount and not any(entry.values[column].cents for entry in lines if column in entry.values):
            choices[column] = ("discount",)
    choices |= _estimate_roles(labels, texts, choices, lines)
    ex_vat = frozenset(column for column, each in labels.items() if each.tax == "ex_vat")
    tried = [entry for entry in lines if entry.values][:_MOST_TRIED]
    columns = best_reading(choices, Columns({}, rates, ex_vat=ex_vat), tried)
    columns.is_claimed = is_claimed and columns.has_amounts
    columns.says_with_vat = any(each.tax == "with_vat" for each in labels.values())
    is_worn = any(read_amount_label(e.label, vocabulary).key == "depreciation" for e in sheet.entries if e.values)
    is_worn = is_worn or any(each.key == "depreciation" for each in labels.values())
    doubt_guesses(columns, lines, labels, texts, choices, vocabulary, is_worn=is_worn)
    return columns


def _relative_headings(
    labels: Mapping[int, AmountLabel], texts: Mapping[int, str], lines: Sequence[Entry]
) -> dict[int, AmountLabel]:
    """Read the headings that depend on the others: a quote beside the agreed amount, and a rate beside a quantity."""
    agreed = {column for column, text in texts.items() if _AGREED.search(text)}
    changed = {}
    if not any(each.key == "quantity" for each in labels.values()):
        # Figures with units are quantities, whatever their heading.
        measures = [column for column, each in labels.items() if each.key in (None, "detail", "amount")]
        measures = [column for column in measures if has_units(column, lines)]
        changed = {column: AmountLabel("quantity") for column in measures if len(measures) == 1}
    has_quantity = bool(changed) or any(each.key == "quantity" for each in labels.values())
    for column, label in labels.items():
        if label.key not in (None, "amount") or column in changed:
            continue
        if (agreed and column not in agreed and _QUOTED.search(texts[column])) or is_running_sum(column, lines):
            changed[column] = label._replace(key="aside")
        elif has_quantity and (
            (label.is_rate and any(e.values[column].is_money for e in lines if column in e.values))
            or is_price(column, {**labels, **changed}, lines)
        ):
            changed[column] = label._replace(key="unit_price")
        elif label.key is None and is_numbering(column, lines):
            changed[column] = label._replace(key="detail")
    if (
        sorted(each.key or "" for each in labels.values())[1:]
        in (["amount", "sums_insured"], ["gross", "sums_insured"])
        and labels[last := max(labels)].key == "amount"
        and _WITHIN_COVER.search(texts[last])
    ):
        changed[last] = labels[last]._replace(key="indemnity")  # the damage, its limit, and what is left
    return changed


def _estimate_roles(
    labels: Mapping[int, AmountLabel],
    texts: Mapping[int, str],
    choices: Mapping[int, tuple[str, ...]],
    lines: Sequence[Entry],
) -> dict[int, tuple[str, ...]]:
    """Return the roles that only an American estimate has: sales tax, and one price to remove and one to replace."""
    words = {column: text.lower().strip(". ") for column, text in texts.items()}
    roles: dict[int, tuple[str, ...]] = {}
    if {"remove", "replace"} <= set(words.values()):
        prices = {"remove": ("removal_price",), "replace": ("unit_price",)}
        roles |= {column: prices[text] for column, text in words.items() if text in prices}
    amounts = [column for column, each in labels.items() if each.key in ("amount", "gross")]
    markups = [column for column, each in labels.items() if each.key == "markup"]
    if markups and len(amounts) > 1 and is_sum_of(amounts[-1], [amounts[0], *markups], lines):
        is_marked_up = any(entry.values[at].cents for entry in lines for at in markups if at in entry.values)
        roles |= {amounts[0]: (IGNORED,), amounts[-1]: ("gross",)} if is_marked_up else {}
    for column, text in words.items():
        if text in ("tax", "sales tax") and "vat" in choices[column] and all(each > column for each in amounts):
            roles |= {column: ("sales_tax",)} | dict.fromkeys(amounts[-1:], ("gross",))
        elif text in ("tax", "sales tax") and len(amounts) > 1:
            parts = [amounts[0], column, *markups]
            if markups and is_sum_of(amounts[-1], parts, lines):
                roles |= {amounts[0]: (IGNORED,), column: ("sales_tax",), amounts[-1]: ("gross",)}
    return roles


def _is_net_of_vat(column: int, labels: Mapping[int, AmountLabel], sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Whether a column is "net" as on a British invoice: VAT is added under it or beside it."""
    if labels[column].key != "net" or not _BARE_NET.fullmatch(" ".join(sheet.headings.get(column, []))):
        return False
    if len(labels) == 1:
        return any(entry.label.startswith("VAT") for entry in sheet.entries)
    keys = [each.key for each in labels.values()]
    return vocabulary.is_english and keys[-3:] == ["net", "vat", "amount"] and "depreciation" not in keys


def read_heading(texts: list[str], vocabulary: Vocabulary) -> AmountLabel:
    """Find the kind of amount that a column's headings announce.

    The lowest heading that says something decides, unless one above sets the column aside.
    """
    if vocabulary.words(" ".join(texts)) == ("plafond",):  # elsewhere a ceiling
        return AmountLabel("sums_insured")
    if " ".join(texts).strip("()") in ("€", "£", "$", "CHF"):
        return AmountLabel("amount")
    if " ".join(texts).lower() == "remplacement":  # elsewhere a line's first word
        return AmountLabel("gross")
    whole = read_amount_label(" ".join(texts), vocabulary)
    if whole.key == "vat" and (bare := read_amount_label(_NOTE_ON_VAT.sub("", " ".join(texts)), vocabulary)).key:
        whole = bare  # "TTC (TVA 10 %)"
        texts = [_NOTE_ON_VAT.sub("", text) for text in texts]
    if whole.key == "detail" and whole.is_total:  # "Line total"
        return whole._replace(key="amount")
    if whole.key == "aside" and _ALSO_AGREED.search(" ".join(texts)):
        return whole._replace(key="amount")
    lowest = read_amount_label(texts[-1], vocabulary) if texts else whole
    is_plain = lowest.key in ("gross", "net", "depreciation", "vat") and whole.key not in ("aside", "sums_insured")
    is_wrapped = (whole.key, lowest.key) == ("net", "depreciation") and texts[-1][:1].islower()  # "Après / vétusté"
    return whole._replace(key=lowest.key) if is_plain and not is_wrapped else whole


def _possible_roles(heading: AmountLabel, values: list[Value], has_vat: bool) -> tuple[str, ...]:
    """Return the roles that a column may have, likeliest first."""
    key = heading.key
    are_rates = any(value.rate is not None for value in values) and not any(value.cents for value in values)
    are_small = all(abs(value.number or 0) <= HIGHEST_PERCENTAGE for value in values)
    are_bare = are_small and not any(value.is_money for value in values)
    if key == "advance":
        return (key,)
    if key in ("aside", "sums_insured", "detail", *DEDUCTIONS):
        return (IGNORED,)
    if key == "markup":
        return (IGNORED,) if are_rates else (key,)
    if key in ("depreciation", "vat"):
        if are_rates or (heading.is_rate and are_bare):
            return (f"{key}_rate",)
        may_be_rates = are_small and all(value.rate is None for value in values)
        if may_be_rates and (are_bare or heading.is_rate):
            return (f"{key}_rate", key) if heading.is_rate else (key, f"{key}_rate")
        return (key, IGNORED) if key == "depreciation" and heading.tax else (key,)
    if are_rates and key == "amount" and heading.is_total:
        return (IGNORED,)  # each line's share of the total
    if are_rates:
        return ("depreciation_rate", "vat_rate", IGNORED) if key in (None, "amount") else (IGNORED,)
    if key in ("quantity", "unit_price", "deductible", "immediate", "deferred", "unrecoverable"):
        return (key,)
    gross = {"ex_vat": ("ex_vat",), "with_vat": ("gross",), None: ("gross", "ex_vat") if has_vat else ("gross",)}
    net = {"ex_vat": ("net_ex_vat",), "with_vat": ("net",), None: ("net", "net_ex_vat") if has_vat else ("net",)}
    if key == "gross":
        return (*gross[heading.tax], "unit_price")
    if key == "net":
        return (*net[heading.tax], "depreciation", *(["ex_vat"] if has_vat and heading.tax != "with_vat" else []))
    if key == "indemnity":
        return (*net[heading.tax], "indemnity", *gross[heading.tax])
    if key == "amount":
        return (*gross[heading.tax], *net[heading.tax], "depreciation", "unit_price", IGNORED)
    if not any(value.cents for value in values):
        return (IGNORED,)
    counts = [value.number for value in values]
    is_numbering = are_bare and len(counts) > 1 and counts == list(range(1, len(counts) + 1))
    return (
        (IGNORED,)
        if is_numbering
        else (*gross[heading.tax], *(role for role in _ALL_ROLES if role not in gross[heading.tax]))
    )
