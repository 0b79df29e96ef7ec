"""The words of a label that give a thing another item than it has by itself.

Tiles are building, but tiles in stock are contents. A generator is contents, but a hired one is a cost.
"""

import re

from perilkit.adjusting.reader.text.vocabulary import Vocabulary

_DURATION = re.compile(
    r"(?i)[,(] ?(?:\d+|deux|trois|quatre|cinq|six|sept|huit|dix|quinze|two|three|four|five|ten) "
    r"(?:jours?|semaines?|days?|weeks?)\W*$"
)
_STOCKROOM = re.compile(r"(?i)\b(?:du|le|au|to|the) stock\b")
_WITH = re.compile(r"(?i)\b(?:avec|with)\b")
# No part of a building has a name with these endings, unless the vocabulary lists it.
_MACHINE = re.compile(r"(?i)\W*(?:\d+ )?([^\W\d_]{3,}(?:euse|graphe|scope))s?\b")


def qualified_items(label: str, items: set[str], vocabulary: Vocabulary) -> set[str]:
    """Return the items of a label, given those of the things that it names. Two items leave it for review."""
    said, things = vocabulary.meanings("qualifiers", label), vocabulary.meanings("materials", label)
    is_renewed = "renewal" in vocabulary.meanings("wording", label)
    if not items and _names_machine(label, vocabulary):
        items = {"contents"}
    if items == {"other"} or _is_hired(label, vocabulary) or (items == {"contents"} and _DURATION.search(label)):
        return {"other"}
    if "stock" in said and things and not _STOCKROOM.search(label):
        return {*items, "contents"} if is_renewed and "contents" not in items else {"contents"}
    if "polish" in said and _is_about_furniture(label, vocabulary):
        return {"contents"}
    if "building" in items and not is_renewed:
        if "finishes" not in items and _begins_with_service(label, vocabulary):
            # Firms differ on cleaning or clearing a part of the building, unless it goes with another cost.
            return {"other"} if "other" in things else {"building", "other"}
        if items <= {"building", "finishes"} and _is_repainted(label, vocabulary):
            return {"finishes"}
    if settled := _loose_or_fixed(label, items, vocabulary):
        return settled
    return {"building", "contents"} if items == {"building"} and _may_be_loose(label, vocabulary) else items


def _begins_with_service(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label begins with a word such as "nettoyage", which is no part of a name such as "access panel"."""
    is_name = any(thing.start == 0 and thing.meaning == "building" for thing in vocabulary.find("materials", label))
    return not is_name and any(match[:2] == ("service", 0) for match in vocabulary.find("qualifiers", label))


def _names_machine(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a French label begins with a word that is not known, but ends as the name of a machine does."""
    name = None if vocabulary.is_english else _MACHINE.match(label)
    return bool(name and not vocabulary.knows(vocabulary.words(name[1])[0]))


def _is_hired(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label is about hiring something: "location d'un portail", "fence hire", "hire of heaters"."""
    words = vocabulary.words(label)
    at = [match.start for match in vocabulary.find("qualifiers", label) if match.meaning == "hire"]
    if not at or "including" in vocabulary.meanings("wording", label) or "\t" in label:
        return False
    if not vocabulary.is_english:
        return at[0] == 0
    is_joined = "joint" in vocabulary.meanings("neutral", label)
    return not is_joined and (0 < at[0] == len(words) - 1 or bool(re.match(r"(?i)\w+ of ", label) and at[0] == 0))


def _is_repainted(label: str, vocabulary: Vocabulary) -> bool:
    """Whether painting is named after what is painted: "porte à repeindre", "corniche, mise en peinture"."""
    if "to_paint" in vocabulary.meanings("qualifiers", label):
        return "joint" not in vocabulary.meanings("neutral", label)
    thing, _, work = label.partition(",")
    is_coating = vocabulary.meanings("wording", work)[:1] == ["coating"] and "joint" not in vocabulary.meanings(
        "neutral", work
    )
    is_paintable = vocabulary.meanings("qualifiers", thing) == ["paintable"]
    return is_paintable and is_coating and set(vocabulary.meanings("materials", work)) == {"finishes"}


def _is_about_furniture(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label names contents, and nothing of the building that could be what is varnished."""
    things = [*vocabulary.meanings("materials", label), *vocabulary.meanings("guesses", label)]
    rivals = len(things) - things.count("contents") - vocabulary.meanings("qualifiers", label).count("polish")
    is_elsewhere = vocabulary.find("places", label) or "inside" in vocabulary.meanings("wording", label)
    return "contents" in things and rivals <= 0 and not is_elsewhere


def _may_be_loose(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a label says "mobile" or the like of a thing, and not as a part of its name, as in "porte pliante"."""
    names = vocabulary.find("materials", label)
    return any(
        match.meaning == "loose" and not any(name.start <= match.start < name.end for name in names)
        for match in vocabulary.find("qualifiers", label)
    )


def _loose_or_fixed(label: str, items: set[str], vocabulary: Vocabulary) -> set[str]:
    """Return the item of a thing that may be fixed or may stand free, if the label is about one and says which."""
    either, things = vocabulary.find("either", label), vocabulary.find("materials", label)
    said = [match for match in vocabulary.find("qualifiers", label) if match.meaning in ("loose", "fixed")]
    if not either or len({match.meaning for match in said}) != 1 or "coating" in vocabulary.meanings("wording", label):
        return set()
    thing, qualifier = either[0], said[0]
    # Another thing may be what is qualified: "armoire à miroir intégré", "fridge with built-in freezer".
    others = [*either[1:], *(other for other in things if other.start != thing.start and other.end != thing.end)]
    substances = {match[1:] for match in vocabulary.find("wording", label) if match.meaning == "substance"}
    others = [other for other in others if other[1:] not in substances]
    if any(other.end <= qualifier.start or other.end <= thing.start for other in others):
        return set()
    if qualifier.meaning == "loose":
        return {"contents"}
    if any(other.start <= thing.start and thing.end < other.end for other in things) or _WITH.search(label):
        return set()
    if thing.meaning == "appliance":  # firms differ on one that is built in
        return {"contents", "building"} if items == {"contents"} else set()
    is_finish = thing.meaning == "covering" or (thing.meaning == "joinery" and not vocabulary.is_english)
    return {"finishes" if is_finish else "building"}
