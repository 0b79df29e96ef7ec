"""Which lines are owed to the insured: not those that are refused, nor another party's.

A line that its words put in question is left out of the damage. `checks` then needs a total or an indemnity that
leaves it out too.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from perilkit.adjusting.reader.text.vocabulary import Vocabulary
from perilkit.adjusting.reader.valuation.labels import read_item_label
from perilkit.adjusting.reader.valuation.lines import DamageLine
from perilkit.adjusting.reader.valuation.sheet import Entry, Sheet

NOT_OWED, OTHER_PARTY = "not owed", "another party's"
_NO = re.compile(r"(?i)(?:non?|n|✗|✘|☐)(?: *[-–,:(].*)?")
_YES = re.compile(r"(?i)(?:oui|yes|o|y|ok|✓|✔|☒)\b.*|[✓✔☒]")
_CHOSEN = re.compile(r"(?i)\b(?:retenue?|choisie?|adopted|accepted|agreed|selected|recommended|preferred)\b")
# "Assuré" and "insured" do not mean our insured in "assuré auprès de" or "the insured's neighbour".
_NOT_THE_INSURED = re.compile(
    r"(?i)(?:non |not )(?:assur|insur)\w+|assurée?s? (?:par|auprès|chez|ailleurs)"
    r"|insured (?:by|with|under|else|separ)\w*"
    r"|(?<=voisin )de l'assur\w+|(?<=locataire )de l'assur\w+|(?<=taire )de l'assur\w+|(?<=bailleur )de l'assur\w+"
    r"|(?:insured|policyholder)'s(?= (?:neigh|tenant|landlord))"
)
_NEARBY = re.compile(r"(?i)(?!.*\b(?:du|des|de la|le|la|aux?|chez)\b voisin)[^\W\d][\w' -]*\w (?-i:voisine?s?)")
_LONGEST_HEADING = 90  # characters
_LONGEST_CODE = 30  # characters of a cell that sorts lines, rather than describes them


@lru_cache(maxsize=20_000)
def parties_in(text: str, vocabulary: Vocabulary) -> frozenset[str]:
    """Return the parties that a heading or a cell names."""
    if not vocabulary.find("parties", text):
        return frozenset()
    return frozenset(vocabulary.meanings("parties", _NOT_THE_INSURED.sub("", text)))


def sheet_parties(sheet: Sheet, vocabulary: Vocabulary) -> frozenset[str]:
    """Return the parties that the nearest heading over a sheet names."""
    near = [text for at, text in enumerate(sheet.context[:2]) if not at or ":" not in text.rstrip(": ")]
    texts = [sheet.corner.partition("\t")[0], *(t for t in near if len(t) < _LONGEST_HEADING and t[-1:] != ".")]
    return next(filter(None, (parties_in(text, vocabulary) for text in texts)), frozenset())


def entry_parties(entry: Entry, vocabulary: Vocabulary) -> frozenset[str]:
    """Return the parties that a row names. A remark that mentions the insured does not make the line theirs."""
    remarked = frozenset().union(*(parties_in(text, vocabulary) for _, text in entry.notes))
    named = frozenset() if _may_be_insureds(entry.label, vocabulary) else parties_in(entry.label, vocabulary)
    return named or (remarked if "insured" not in remarked else frozenset())


def _may_be_insureds(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a party's name may not mean another party: "lave-linge voisin", or "landlord's cooker" in a let flat."""
    if label.lower().startswith("landlord's"):
        return True
    is_nearby = "voisin" in label and bool(_NEARBY.fullmatch(label))
    return is_nearby and read_item_label(label, vocabulary).item == "contents"


def is_refused(entry: Entry, vocabulary: Vocabulary) -> bool:
    """Whether a row says that it is not owed, in its label, in a remark, or under a heading such as "Covered"."""
    if "not_owed" in vocabulary.meanings("standing", entry.label):
        return True
    return any(
        "not_owed" in vocabulary.meanings("standing", text)
        or (_NO.fullmatch(text) and "question" in vocabulary.meanings("standing", heading))
        for heading, text in entry.notes
    )


def qualifications(entry: Entry, vocabulary: Vocabulary) -> set[str]:
    """Return what a row's label and remarks say of its standing, such as "unsure" or "capped"."""
    texts = (entry.label, *(text for _, text in entry.notes))
    said = {match.meaning for text in texts for match in vocabulary.find("standing", text)}
    return said | {"unsure"} if _may_be_insureds(entry.label, vocabulary) else said


def is_open_option(text: str, vocabulary: Vocabulary) -> bool:
    """Whether a label or a heading offers one of several ways to repair, without saying that it was chosen."""
    is_first = any(match.meaning == "option" and match.start < 2 for match in vocabulary.find("standing", text))
    return is_first and not _CHOSEN.search(text) and bool(re.search(r"(?i)[^\W\d] (?:n° ?)?[\dA-D]\b|^\w+ ?:", text))


def unknown_column(entries: Sequence[Entry], vocabulary: Vocabulary) -> str:
    """Return the heading of a column of text that sorts the lines in some way that is not understood, if any."""
    columns: dict[str, list[str]] = {}
    for entry in entries:
        for heading, text in entry.notes:
            columns.setdefault(heading, []).append(text)
    for heading, texts in columns.items():
        is_varied = len(set(texts)) > 1 or len(texts) < len(entries)
        if not heading or not is_varied or max(map(len, texts)) > _LONGEST_CODE:
            continue
        if "question" in vocabulary.meanings("standing", heading):
            is_understood = len(texts) == len(entries) and all(
                _YES.fullmatch(text)
                or _NO.fullmatch(text)
                or any(vocabulary.find(group, text) for group in ("standing", "perils", "categories"))
                for text in texts
            )
        elif parties_in(heading, vocabulary):
            is_understood = all(parties_in(text, vocabulary) for text in texts)
        else:
            named = [read_item_label(text, vocabulary) for text in texts]
            is_understood = any(each.item or each.room for each in named) or any(
                vocabulary.find(group, heading) for group in ("neutral", "amounts")
            )
        if not is_understood:
            return heading
    return ""


def mark_other_parties(lines: Sequence[DamageLine], occupant: str | None) -> None:
    """Mark as not owed the lines of any party but the insured, who is `occupant` (owner or tenant) if that is known."""
    named = {line.parties for line in lines}
    own = {"insured"}.union(*(each for each in named if "insured" in each))
    if occupant and own.isdisjoint(("owner", "tenant")):  # a heading such as "Tenant (insured)" knows better
        own.add(occupant)
    everyone = frozenset().union(*named)
    # One party's name over all the damage is the insured's, unless the insured is known to be someone else.
    if len(named) == 1 and len(everyone) == 1 and "other" not in everyone and (not occupant or "common" in everyone):
        return
    for line in lines:
        if line.parties and "insured" not in line.parties and not line.parties <= own - {"other"}:
            line.not_owed = OTHER_PARTY
