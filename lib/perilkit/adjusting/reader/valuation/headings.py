"""Lines whose label gives another item than the heading of their table.

"Buildings" may be the report's own class, or only the name of the cover, standing over every trade. It is a class if
the report has another for the line's item and did not put the line there.
"""

import re
from collections.abc import Sequence

from perilkit.adjusting.reader.text.document import Doubt, short_quote
from perilkit.adjusting.reader.valuation.labels import ItemLabel
from perilkit.adjusting.reader.valuation.lines import DamageLine

_COVER = re.compile(r"(?i)\b(?:dwelling|cov(?:erage|\.)? [ab]|other structures|buildings? (?:cover|section))\b")
_CLEARING = re.compile(r"(?i)\b(?:skips?|dumpster|strip.out)\b")  # which goes with the work that it serves


def names_cover(heading: str) -> bool:
    """Whether a heading names a section of the policy, which covers every trade and so classes none."""
    return bool(_COVER.search(heading))


def is_by_cover(lines: Sequence[DamageLine]) -> bool:
    """Whether some lines are a summary by section of the policy, with no class for finishes."""
    return any(names_cover(line.label) for line in lines) and all(line.item != "finishes" for line in lines)


def class_under_cover(line: DamageLine, named: ItemLabel) -> None:
    """Let a line's own label speak against the name of the cover, or put it in doubt if it only hints at finishes."""
    if named.material not in (None, "building"):
        line.is_under_cover, line.dispute = True, ("building", named.material or "")
    elif not named.material and (named.guess == "finishes" or named.is_mixed):
        line.is_guessed = True


def settle_disputed_items(lines: Sequence[DamageLine]) -> list[Doubt]:
    """Give each disputed line the item of its heading if the report classes it so, and doubt those left unsettled."""
    classes = {line.item for line in lines if line.is_explicit and not line.dispute}
    doubts = []
    for line in lines:
        if not line.dispute:
            continue
        heading, own = line.dispute
        if line.is_under_cover or not line.is_explicit:  # its table holds several trades
            line.item = heading if "finishes" in classes and own != "contents" else own
        elif heading == "other" and "building" not in classes:  # "Sundries", among the headings of trades
            line.item = own
        elif own not in classes and not (own == "other" and "finishes" in classes and _CLEARING.search(line.label)):
            text = f"{short_quote(line.label)} stands under {heading}, but is {own}"
            doubts.append(Doubt("valuation", line.place, text, cause="layout"))
    return doubts
