"""Amounts outside a claims book whose headings give a unit, as "Primes (k€)" does.

Losses stay in their own unit, and so do the results. Premiums are brought to the unit of the losses that they meet.
"""

import math
import re
from collections.abc import Iterable

from perilkit.book.vocabulary import Unit, unit_of
from perilkit.messages import note, quoted
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

USUAL_LOSS_RATIO = 0.7  # it only has to tell apart units that are a thousandfold apart
_SCALES = {1.0: "units", 1e3: "thousands", 1e6: "millions"}


def with_units(headings: Iterable[str]) -> list[str]:
    """Return the headings that state a unit or a currency."""
    return [heading for heading in dict.fromkeys(headings) if unit_of(heading) != Unit()]


def scale_name(heading: str) -> str:
    """Return units, thousands or millions."""
    return _SCALES[unit_of(heading).scale]


def keep_unit(table: Table, heading: str) -> None:
    """Say that results stay in the unit of these losses, and leave the heading on the table, for a report's labels."""
    if heading in table.unit_headings or not with_units([heading]):
        return
    table.unit_headings.append(heading)
    if unit_of(heading).scale != 1:
        note(
            f"{table.name}: {quoted(heading)} is in {scale_name(heading)}, and is not converted. The results are in "
            "that unit too, and so must be any layer, threshold or other amount that you give."
        )


def factor_to_losses(name: str, heading: str, loss_headings: Iterable[str], times_expected: float) -> float:
    """Return what brings the premiums or other amounts of the table `name` to the unit of the losses, and say so.

    `times_expected` is the losses over those that these amounts lead one to expect, both as written. Where one side is
    in thousands or millions and the other states nothing, the unit that brings this nearest to 1 is taken.
    """
    words = plain(heading)
    if re.search("expos|capita|insured|polic", words) and not re.search("prem|prime|cotis", words):
        return 1.0  # the loss ratio is then the cost of one unit as written
    scale, theirs = unit_of(heading).scale, {unit_of(each).scale for each in with_units(loss_headings)}
    if len(theirs) > 1:
        return 1.0
    factors = {own / other for own in _possible(heading, theirs) for other in theirs or _up_to(scale)}
    if len(factors) == 1:
        factor, why = factors.pop(), "as the headings say"
    elif times_expected > 0 and math.isfinite(times_expected):
        factor = min(factors, key=lambda each: abs(math.log(times_expected / each)))
        why = "judging by their size, as only one of the two states its unit"
    else:
        return 1.0
    if factor != 1:
        change = f"multiplied by {factor:,.0f}" if factor > 1 else f"divided by {1 / factor:,.0f}"
        note(f"{name}: {heading} is {change} to be in the unit of the losses, {why}.")
    elif scale != 1 and not theirs:
        note(f"{name}: the losses are taken to be in {scale_name(heading)}, like {heading}, {why}.")
    return factor


def _possible(heading: str, scales_of_losses: set[float]) -> list[float]:
    return [unit_of(heading).scale] if with_units([heading]) else _up_to(max(scales_of_losses, default=1.0))


def _up_to(scale: float) -> list[float]:
    return [each for each in _SCALES if each <= scale]
