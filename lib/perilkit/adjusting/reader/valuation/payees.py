"""A table that shares the indemnity among those who are paid. Its rows are never damage."""

import re
from collections.abc import Sequence

from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.lines import agrees
from perilkit.adjusting.reader.valuation.statement import Statement

_PERSON = re.compile(r"(?:M\.|Mme|Monsieur|Madame|Mrs?|Ms|Miss)\W")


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
