"""Doubts about the columns whose roles neither their headings nor the lines' arithmetic settle."""

from collections.abc import Mapping, Sequence

from perilkit.adjusting.reader.text.document import short_quote
from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.column_readings import IGNORED, Columns
from perilkit.adjusting.reader.valuation.column_relations import (
    is_minor,
)
from perilkit.adjusting.reader.valuation.labels import DEDUCTIONS, AmountLabel
from perilkit.adjusting.reader.valuation.sheet import Entry
from perilkit.adjusting.reader.valuation.standing import is_refused, qualifications


def doubt_guesses(
    columns: Columns,
    lines: Sequence[Entry],
    labels: Mapping[int, AmountLabel],
    texts: Mapping[int, str],
    choices: Mapping[int, tuple[str, ...]],
    vocabulary: Vocabulary,
    *,
    is_worn: bool,
) -> None:
    """Mark the roles that their headings left open, and that the lines' arithmetic does not settle."""
    roles = set(columns.roles.values())
    is_depreciated = not roles.isdisjoint(("depreciation", "depreciation_rate", "unrecoverable"))
    solved = [columns.line(entry) for entry in lines]
    is_proven = all(line.checks and not line.fault for line in solved if line.cost.gross)
    is_checked = is_proven or roles.isdisjoint(("net", "net_ex_vat"))  # or the indemnity would not check the gross
    is_alone = sum(options != (IGNORED,) for options in choices.values()) == 1
    is_cut = any(each.key in ("sums_insured", *DEDUCTIONS) for each in labels.values()) and any(
        line.cost.gross != line.cost.net for line in solved
    )
    for column, role in columns.roles.items():
        key, is_main = labels[column].key, role in ("gross", "ex_vat")
        is_guessed = len(choices[column]) > 1 and key in (None, "amount")
        is_idle = role == IGNORED and not any(e.values[column].is_money for e in lines if column in e.values)
        # Arithmetic can show what a column is, but not that the largest is the adjuster's own figure.
        is_shown = is_idle or (is_proven and role not in (IGNORED, "deferred") and not is_main)
        # What comes off a price, with no column of the amount before it, may be a discount.
        is_shown &= not role.startswith("depreciation") or not roles.isdisjoint(("gross", "ex_vat"))
        if is_guessed and key is None and not is_shown and (texts[column] or not is_alone):
            text = texts[column]
            doubt = f"the column {short_quote(text)} is not understood" if text else "the columns have no headings"
            # An indemnity can show it: depreciation comes off it, a price leads to it, or nothing depends on it.
            is_before_wear = is_worn or (is_proven and "unit_price" in roles and len(roles) == 3)
            if (is_main and is_before_wear) or (role == IGNORED and is_checked and is_minor(column, lines, solved)):
                columns.open_doubt = doubt
            else:
                columns.doubt = doubt
        elif is_guessed and role.startswith("net") and not is_depreciated and not roles.isdisjoint(("gross", "ex_vat")):
            lowered = [entry for entry in lines if len(set(columns.line(entry).cost)) > 1]
            columns.is_capped = not is_worn and _are_said_to_be_capped(lowered, vocabulary)
            if lowered and not columns.is_capped:
                columns.doubt = f"nothing says why {short_quote(texts[column])} differs from the other amounts"
        elif is_guessed and not is_idle and (role == IGNORED or (role == "depreciation" and not is_proven)):
            columns.doubt = f"the column {short_quote(texts[column])} does not follow from the others"
        elif is_guessed and is_main and is_depreciated and not roles & {"net", "net_ex_vat"}:
            columns.needs_settlement = not is_proven
        elif key == "indemnity" and role.startswith("net") and not is_depreciated and is_cut:
            columns.is_capped = all(_is_at_limit(e, column) for e in lines if len(set(columns.line(e).cost)) > 1)
            if not columns.is_capped:
                columns.doubt = f"{short_quote(texts[column])} may be after a limit, and not after depreciation"
        elif key == "indemnity" and is_main:
            columns.needs_settlement = True


def _are_said_to_be_capped(entries: Sequence[Entry], vocabulary: Vocabulary) -> bool:
    """Whether some of these rows are owed, and each of those says that it reaches a limit."""
    owed = [entry for entry in entries if not is_refused(entry, vocabulary)]
    return bool(owed) and all("capped" in qualifications(entry, vocabulary) for entry in owed)


def _is_at_limit(entry: Entry, column: int) -> bool:
    """Whether a row's indemnity repeats another of its cells, which is then its limit."""
    amounts = [value.cents for value in entry.values.values()]
    return column in entry.values and amounts.count(entry.values[column].cents) > 1
