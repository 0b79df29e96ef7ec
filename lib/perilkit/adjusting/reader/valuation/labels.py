"""What a label means: the item of damage that it names, or the kind of amount."""

import re
from functools import lru_cache
from typing import NamedTuple

from perilkit.adjusting.reader.text.values import Tax
from perilkit.adjusting.reader.text.vocabulary import Match, Vocabulary

DEDUCTIONS = ("advance", "direct", "limit", "average", "deduction")
SETTLEMENT = ("deductible", "immediate", "deferred", "indemnity", *DEDUCTIONS)
SET_ASIDE = ("third_party", "sums_insured", "aside", "payees")
SEGMENTS = re.compile(r"[\t\n:()\[\]]| [-–—>] ")
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_AFTER = re.compile(r"(?i)\b(?:après|after|net of|déduction|déduite?s?|less|hors|excluding|solde|balance|reste)\b")
_INSUREDS_SHARE = re.compile(r"(?i)(?:sur|de|pour) la part\b")  # of the damage, where alone it is the deductible
_DOOR_SILL = re.compile(r"(?i)\bseuils?\b(?!.*(?:irsi|convention|intervention|garanti))")  # elsewhere a threshold
_PAID_TO_FIRM = re.compile(
    r"(?i)(?:less:? )?(?:paid|payment) to (?:[\w'-]+ ){1,3}(?:contractors?|company|firm|specialists?|suppliers?)"
)
# What remains after the deductible, whatever else is listed with it.
_NET_OF_DEDUCTIBLE = re.compile(
    r"(?i)\W*(?:indemni|règlement|solde|montant|total|net\b|settlement|amount|payment|balance)[^\d(\[]*?"
    r"\b(?:nette d|net d|net of|après|after|déduction faite)[^\d(\[]*\b(?:et|and)\b[^\d(\[]*"
    r"\b(?:franchise|excess|deductible)(?: contractuelle)?[ :]*"
)
_LINKS = {"to", "on", "for", "in"}
# Where a label has several, the first of these decides.
_PRECEDENCE = (
    *("average", "limit", "sums_insured", "aside", "unit_price", "quantity", "unrecoverable", "direct"),
    *("immediate", "deferred", "advance", "deduction", "markup"),
)


class ItemLabel(NamedTuple):
    """What a label says was damaged, and where. `material` is the item implied by a word such as "parquet"."""

    category: str | None = None  # the item, by its own name
    material: str | None = None
    is_mixed: bool = False  # it names two items
    room: str | None = None
    guess: str | None = None  # for want of an item

    @property
    def item(self) -> str | None:
        return self.category or self.material


@lru_cache(maxsize=50_000)
def read_item_label(label: str, vocabulary: Vocabulary) -> ItemLabel:
    """Find the item and the room that a label names."""
    categories, materials = set(), set()
    for segment in SEGMENTS.split(label):
        named = vocabulary.find("categories", segment)
        things = things_in(segment, vocabulary)
        if named and not things and vocabulary.is_only(segment, "categories", "neutral", "rooms", "amounts"):
            found = {match.meaning for match in named}
            is_joined = "joint" in vocabulary.meanings("neutral", segment)
            categories |= found - {"other"} if len(found) > 1 and not is_joined else found
        else:
            # "Divers" and "frais" say too little when they only qualify something else.
            named = tuple(match for match in named if match.meaning != "other" or match.end - match.start > 1)
            if not _is_only_a_place(segment, things, vocabulary):
                materials |= _governing_items(segment, [*named, *things], vocabulary)
    if len(materials) > 1:
        materials = _main_items(label, vocabulary) or materials
    rooms = vocabulary.meanings("rooms", label)
    room = rooms[0] if rooms else None
    hints = (
        meaning for group in ("categories", "materials", "guesses") for meaning in vocabulary.meanings(group, label)
    )
    if len(categories) > 1 or (not categories and len(materials) > 1):
        return ItemLabel(is_mixed=True, room=room, guess=next(hints))
    material = min(materials) if len(materials) == 1 else None
    return ItemLabel(
        min(categories, default=None),
        material,
        room=room,
        guess=vocabulary.guess(label),
    )


def things_in(segment: str, vocabulary: Vocabulary) -> tuple[Match, ...]:
    """Find the materials that a segment names, but not within a room's name, as in "cage d'escalier"."""
    things = vocabulary.find("materials", segment)
    rooms = vocabulary.find("rooms", segment) if things else ()
    return tuple(t for t in things if not any(room.start <= t.start and t.end <= room.end for room in rooms))


def names_shelter(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a heading or a total names a place such as a shed, which may hold damage of any item."""
    return vocabulary.with_trades.meanings("wording", label) == ["shelter"]


def _is_only_a_place(segment: str, things: tuple[Match, ...], vocabulary: Vocabulary) -> bool:
    """Whether the one material named only says where something else is, as in "carpet to staircase"."""
    if len(things) != 1 or things[0].meaning != "building":
        return False
    places = {match.start for match in vocabulary.find("wording", segment) if match.meaning == "place"}
    guesses = vocabulary.find("guesses", segment)
    return things[0].start - 1 in places and any(g.end in places and g.meaning == "finishes" for g in guesses)


def _main_items(label: str, vocabulary: Vocabulary) -> set[str]:
    """Return the one item of a label that names several, where the others are in brackets or are what is painted."""
    if _BRACKETED.search(label) and (outside := read_item_label(_BRACKETED.sub(" ", label), vocabulary).material):
        return {outside}
    parts = [part for part in SEGMENTS.split(label) if vocabulary.find("materials", part)]
    is_painting = [vocabulary.meanings("wording", part)[:1] == ["coating"] for part in parts]
    items = {read_item_label(part, vocabulary).material for part in parts} if len(parts) > 1 else set()
    if (
        any(is_painting)
        and items == {"finishes", "building"}
        and "renewal" not in vocabulary.meanings("wording", label)
    ):
        return {"finishes"}
    return set()


def _governing_items(segment: str, matches: list[Match], vocabulary: Vocabulary) -> set[str]:
    """Return the items that a segment is about: 'peinture de la cloison' is paint; 'peinture et cloison' is both."""
    matches = sorted(
        (m for m in matches if not any(o.start <= m.start and m.end <= o.end and o[1:] != m[1:] for o in matches)),
        key=lambda match: match.start,
    )
    meanings = {match.meaning for match in matches}
    if len(meanings) < 2:
        return meanings
    first = matches[0]
    rival = next(match for match in matches if match.meaning != first.meaning)
    wording = vocabulary.find("wording", segment)
    between = [match.meaning for match in wording if first.end <= match.start < rival.start]
    if "including" in between:
        return {first.meaning}
    joints = [match.start for match in vocabulary.find("neutral", segment) if match.meaning == "joint"]
    words = vocabulary.words(segment)
    is_listed = any(max(first.start, rival.start - 3) < at < rival.start for at in joints) or bool(
        re.search(r"[,/;]", segment)
    )
    is_coating = any(match.meaning == "coating" and match.start <= first.start < match.end for match in wording)
    is_renewed = any(match.meaning == "renewal" and match.start > first.start for match in wording)
    if is_coating and not is_renewed and meanings == {"finishes", "building"}:
        # What follows is what is painted: "paint door and trim", "peinture des murs, du plafond et des plinthes".
        is_joined = any(first.end <= at < rival.start for at in joints) or bool(re.search(r"\w ?[,/;]", segment))
        if "surface" in between or not is_joined or not re.match(r"(?i)\W*\w+ ?(?:[,/;&+]|et |and )", segment):
            return {"finishes"}
    is_linked = (
        first.meaning == "other" or " of " in segment.lower() or not _LINKS.isdisjoint(words[first.end : rival.start])
    )
    # English puts the governing word last, as in "door painting".
    return meanings if is_listed or (vocabulary.is_english and not is_linked) else {first.meaning}


class AmountLabel(NamedTuple):
    """What kind of amount a label announces. `key` is a meaning under [amounts] in the vocabulary, or None."""

    key: str | None = None
    tax: Tax | None = None
    is_total: bool = False
    is_rate: bool = False


@lru_cache(maxsize=50_000)
def read_amount_label(label: str, vocabulary: Vocabulary) -> AmountLabel:
    """Find the kind of amount that a label announces, such as the net amount with VAT."""
    things = [*vocabulary.find("materials", label), *vocabulary.find("categories", label)]
    keys = [
        match.meaning
        for match in vocabulary.find("amounts", label)
        if not any(t.start <= match.start and match.end <= t.end and t[1:] != match[1:] for t in things)
    ]
    if keys == ["aside"] and vocabulary.find("materials", label) and _DOOR_SILL.search(label):
        keys = []
    if _PAID_TO_FIRM.fullmatch(label):
        keys = ["direct"]
    if "whole" in keys:
        is_bare = "\t" not in label and vocabulary.is_only(label, "amounts", "neutral", "categories", "materials")
        keys = [key.replace("whole", "total") for key in keys if is_bare or key != "whole"]
    if keys[:1] == ["depreciation"] and _INSUREDS_SHARE.search(label):
        keys = [key for key in keys if key != "deductible"]
    if keys[:2] == ["total", "with_vat"]:
        keys = [key for key in keys if key != "vat"]  # "Total TTC (TVA 20 %)"
    if keys[:1] == ["deductible"] and "aside" in keys and (bare := _BRACKETED.sub("", label)) != label:
        return read_amount_label(bare, vocabulary)  # "Franchise (récupérable sur recours)"
    tax: Tax | None = "with_vat" if "with_vat" in keys else "ex_vat" if "ex_vat" in keys else None
    key = _deciding_key(keys)
    if key == "deductible" and _NET_OF_DEDUCTIBLE.fullmatch(label):
        key = "indemnity"
    if key in DEDUCTIONS and _AFTER.search(label) and keys[0] in ("indemnity", "immediate", "net", "total", "amount"):
        # "Balance after the advance" is what remains to be paid, and not the advance.
        rest = [each for each in keys if each not in DEDUCTIONS]
        is_remainder = keys[0] != "amount" and (key in ("advance", "direct") or "indemnity" in rest)
        key = _deciding_key(rest) if is_remainder and not re.search(r"(?i)à déduire", label) else key
    return AmountLabel(key, tax, "total" in keys, "rate" in keys)


def _deciding_key(keys: list[str]) -> str | None:
    """Of the kinds of amount that one label names, return the one that it stands for."""
    specific = [key for key in keys if key not in ("amount", "total", "rate", "ex_vat", "with_vat", "detail")]
    if specific[:1] == ["deductible"]:
        return "aside" if "aside" in keys else "deductible"
    if found := next((key for key in _PRECEDENCE if key in specific), None):
        # "Immediate indemnity, within the limit" is an indemnity.
        is_qualifier = found in ("sums_insured", "advance") and specific[0] in ("indemnity", "immediate")
        return _deciding_key([key for key in keys if key != found]) if is_qualifier and len(specific) > 2 else found
    if "before_deductible" in specific:
        return _deciding_key([key for key in keys if key not in ("before_deductible", "indemnity")]) or "amount"
    if "after_deductible" in specific:
        return "indemnity" if len(specific) > 1 or keys[0] in ("total", "amount") else "deductible"
    if "deductible" in specific:
        return "deductible"
    if "indemnity" in specific and specific[0] in ("indemnity", "net"):
        return "indemnity"
    if specific:
        return "net" if "net" in specific else specific[0]
    general = [key for key in keys if key != "rate"]
    return None if not general else "detail" if general[0] == "detail" else "amount"


@lru_cache(maxsize=5000)
def topic(heading: str, vocabulary: Vocabulary) -> str | None:
    """Return what a heading announces: the valuation, sums insured, or something to set aside."""
    if re.search(r"(?i)\b(hors|sans|aucun|pas de|excluding|no)\b", heading):
        heading = re.sub(r"(?i)\b(hors(?! garantie)|sans|aucun|pas de|excluding|no)\b[^.;()]*", "", heading)
    things = vocabulary.find("materials", heading)
    found = {
        match.meaning
        for match in vocabulary.find("tables", heading)
        if not any(thing.start <= match.start and match.end <= thing.end for thing in things)
    }
    return next((name for name in (*SET_ASIDE, "valuation", "annex") if name in found), None)
