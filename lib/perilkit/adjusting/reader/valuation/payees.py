"""A table that shares the indemnity among those who are paid. Its rows are never damage."""

import re
from collections.abc import Sequence

from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.figures import Figure
from perilkit.adjusting.reader.valuation.lines import agrees, total_cost
from perilkit.adjusting.reader.valuation.statement import Statement

_PERSON = re.compile(r"(?:M\.|Mme|Monsieur|Madame|Mrs?|Ms|Miss)\W")


def total_paid(statements: Sequence[Statement]) -> list[Figure]:
    """Return the indemnity that a table of payees adds up to, where it has no total of its own."""
    tables = [each for each in statements if each.topic == "payees" and each.lines]
    if len(tables) != 1 or any(figure.is_total for figure in tables[0].figures):
        return []
    own = sum(figure.cents for figure in tables[0].figures if figure.key == "indemnity")
    return [Figure("indemnity", (round(total_cost(tables[0].lines).gross) + own,), tables[0].place)]


def direct_payments(statements: Sequence[Statement], checked: CheckedLines) -> int | None:
    """Return the cents paid to others than the insured, if a table of payees adds up to the indemnity."""
    indemnities = [checked.stated[key] for key in ("indemnity", "immediate") if key in checked.stated]
    for table in statements:
        if table.topic != "payees" or not table.lines:
            continue
        others = [line for line in table.lines if "insured" not in line.parties and not _PERSON.match(line.label)]
        paid = round(sum(line.cost.gross for line in others))
        # The insured's row, whose label names no item, may have been taken for a figure.
        own = [line.cost.gross for line in table.lines if line not in others] + [each.cents for each in table.figures]
        if paid and any(agrees(whole, paid + share) for whole in indemnities for share in own):
            return paid
    return None
