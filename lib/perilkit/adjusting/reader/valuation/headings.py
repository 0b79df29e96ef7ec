"""Lines whose label gives another item than the heading of their table.

"Buildings" may be the report's own class, or only the name of the cover, standing over every trade. It is a class if
the report has another for the line's item and did not put the line there.
"""

from collections.abc import Sequence

from perilkit.adjusting.reader.text.document import Doubt, short_quote
from perilkit.adjusting.reader.valuation.lines import DamageLine


def settle_disputed_items(lines: Sequence[DamageLine]) -> list[Doubt]:
    """Give each disputed line the item of its heading if the report classes it so, and doubt those left unsettled."""
    classes = {line.item for line in lines if line.is_explicit and not line.dispute}
    doubts = []
    for line in lines:
        if not line.dispute:
            continue
        heading, own = line.dispute
        if not line.is_explicit:  # its table holds several trades
            line.item = heading if "finishes" in classes and own != "contents" else own
        elif own not in classes:
            text = f"{short_quote(line.label)} stands under {heading}, but is {own}"
            doubts.append(Doubt("valuation", line.place, text, cause="layout"))
    return doubts
