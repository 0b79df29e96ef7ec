"""The item of a line of damage, from the words of every trade and from the grammar of its label.

`labels.read_item_label` knows the everyday words, by which rows are told apart. Once a row is known to be a line, its
label is read again here, to find the thing that it is about among those that it mentions.
"""

import re
from functools import lru_cache
from itertools import accumulate

from perilkit.adjusting.reader.text.vocabulary import Match, Vocabulary
from perilkit.adjusting.reader.valuation.item_qualifiers import qualified_items
from perilkit.adjusting.reader.valuation.labels import SEGMENTS, ItemLabel, read_item_label, things_in

_LIST_MARK = re.compile(r"(?<!\d)[,/]|[,/](?!\d)|;")  # not that of 12,5 or 1/2"
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_QUALIFIER = re.compile(r"(?i) - (?:construction|structural|decorative|(?:\w+ )?finish)\b")
# French practice makes what is sealed into the masonry a part of the building, and firms differ on fitted units.
_SEALED_FITTING = re.compile(r"(?i)^\W*(?:meuble|élément|placard|plan de travail|cuisine).*\b(?:scellé|maçonné)")
# One such piece may be fitted or may stand free, unless its label speaks of a kitchen, a bathroom or fixing it.
_LOOSE_OR_FITTED = re.compile(
    r"(?i)^(?!.*(?:cuisin|évier|caisson|travail|bain|vasque|encastr|fix|pose|kitchen|bath|sink|worktop|fit|built"
    r"|carcass|door|plinth|merisier|acajou|rotin|ancien|tv|télé|salon|séjour))"
    r".*\b(?:meuble bas|wall unit|base unit)\b"
)
# Levelling a floor goes with its covering, and so may be of either item where that is not named.
_LEVELLING = re.compile(r"(?i)\bragréage\b.*\b(?:avant|pour|sous)\b.*\b(?:revêtement|pose)\W*$")
_STAINING = re.compile(r"(?i)stain (?!(?:to|on|in|from|grade|resistant|glass)\b|remov|damage|clean|treat)[a-z]")
# Masking goes with the painting that it serves.
_MASKING = re.compile(
    r"(?i)^(?:[^\t]*\t)*(?:floor )?(?:protect|mask)[^\t,;]*\b(?:avant|pour|pendant|before|for|prior to|during) "
    r"(?:la |les )?(?:mise en |travaux de )?(?:peinture|(?:re)?paint|(?:re)?decorat)"
    r"|^protection[^\t,;]* chantier (?:de )?peinture"
)
# A section of the policy covers every trade, and a scan may run its column into that of the labels.
_LEADING_COVER = re.compile(r"(?i)(?:dwelling|other structures)[ \t]+(?=\w)")
_INCHES = re.compile(r"(?<=\d) ?in\b\.?")  # which is no preposition
_PURPOSE = re.compile(r"(?i) (?:à|en) ")
_PARTICIPLE = re.compile(r"(?i)\b(?:arm|bross|cadr|cintr|livr|meubl|montr|moul|napp|peign|perl|sci|tabl|verr)ée?s?\b")
_DONE_BY = re.compile(r"(?i)\w (?:par|by) ")  # the tradesman does not say what was done
_SURFACE_WORDS = ("finish", "decor")
_OF_BUILDING = ("finishes", "building")
_ASIDES = ("place", "inside", "including")  # what follows them is not what the line is about


@lru_cache(maxsize=50_000)
def read_line_label(label: str, vocabulary: Vocabulary) -> ItemLabel:
    """Find the item of a line: its category if it names one, or else the item of the thing that it is about."""
    if (cover := _LEADING_COVER.match(label)) and (rest := read_line_label(label[cover.end() :], vocabulary)).item:
        return rest
    label = _INCHES.sub("", label)
    named = read_item_label(label, vocabulary)
    if not named.category and (_LOOSE_OR_FITTED.search(label) or _LEVELLING.search(label)):
        return ItemLabel(is_mixed=True, room=named.room, guess=named.material)
    if not named.category and (_MASKING.search(label) or _STAINING.match(label)):
        return ItemLabel(material="finishes", room=named.room)
    is_one_name = len(vocabulary.find("materials", label)) + len(vocabulary.find("categories", label)) == 1
    is_plain = named.item and is_one_name and vocabulary.is_only(label, "materials", "categories", "rooms")
    if is_plain and (named.category or not vocabulary.has_slips(label)):
        return named
    if named.category in ("finishes", "building") and not vocabulary.is_english:
        return named
    vocabulary = vocabulary.with_trades
    if named.category:
        return _despite_category(label, named, vocabulary)
    if named.is_mixed and len(set(vocabulary.meanings("categories", label))) > 1:
        return named
    items = _items(_BRACKETED.sub(" ", label), vocabulary) or _items(label, vocabulary)
    if items == {"building"} and _is_makeshift(label, vocabulary):
        items = {"other"}
    hints = [] if items else _hints(label, vocabulary)
    if hints and not _has_unknown_head(label, vocabulary):
        items = set(hints)
    plain_items, items = items, qualified_items(label, items, vocabulary)
    if items == {"finishes"} and _SEALED_FITTING.search(label):
        return ItemLabel(is_mixed=True, room=named.room, guess="finishes")
    if len(items) == 1:
        return ItemLabel(material=min(items), room=named.room)
    if named.material in items and items == plain_items:
        return named  # a rare word does not put an everyday one in doubt
    guess = named.guess or named.material or next(iter([*vocabulary.meanings("materials", label), *hints]), None)
    return ItemLabel(is_mixed=len(items) > 1, room=named.room, guess=guess)


def _despite_category(label: str, named: ItemLabel, vocabulary: Vocabulary) -> ItemLabel:
    """Keep a line's category, unless the word is none: "livres, divers" are contents, and moving contents is a cost."""
    wording = vocabulary.meanings("wording", label)
    if named.category == "other" and "vague" in wording and named.material == "contents":
        return named._replace(category=None)
    is_moved = "handling" in wording and vocabulary.meanings("materials", label) == ["other"]
    if named.category == "contents" and is_moved and "\t" not in label:
        return ItemLabel(material="other", room=named.room)
    if not named.material:
        return named
    # An estimate qualifies its lines after a dash: "Final cleaning - construction", "Oak flooring - no finish".
    is_qualifier = vocabulary.is_english and bool(_QUALIFIER.search(label))
    return named._replace(category=None) if is_qualifier else named


def _is_makeshift(label: str, vocabulary: Vocabulary) -> bool:
    """Whether work on the building is only an emergency measure. What is replaced in a hurry is still replaced."""
    wording = vocabulary.meanings("wording", label)
    if "including" in wording or "joint" in vocabulary.meanings("neutral", label):
        return False
    return "makeshift" in wording or ("urgent" in wording and "renewal" not in wording)


def _items(label: str, vocabulary: Vocabulary) -> set[str]:
    """Return the items that a label is about. Of several segments, the first may only say where the damage is."""
    read = [(part, found) for part in SEGMENTS.split(label) if (found := _segment_items(part, vocabulary))]
    items = set().union(*(found for _, found in read))
    if len(items) < 2 or len(read) < 2:
        return set() if len(read) == 1 and _only_locates(read[0][0], label, vocabulary) else items
    if vocabulary.is_only(read[0][0], "places", "rooms", "neutral"):
        return _items(label.partition(read[0][0])[2], vocabulary)
    read[1:] = [(part, found) for part, found in read[1:] if not _is_aside(part, vocabulary)]
    (first, leading), rest = read[0], set().union(*(found for _, found in read[1:]))
    items = leading | rest
    wording = [vocabulary.meanings("wording", part) for part, _ in read]
    is_bare = vocabulary.is_only(first, "materials", "categories", "rooms", "neutral")
    if leading == {"building"} and is_bare and len(rest) == 1:
        # "Shed: mower", "Toiture - bâchage", "Cloison - papier peint"
        is_cost = rest == {"other"} and not any("site" in each for each in wording)
        if "shelter" in wording[0] or is_cost or rest == {"finishes"}:
            return rest
    is_painting = any(each[:1] == ["coating"] for each in wording)
    if is_painting and items == {"finishes", "building"} and not any("renewal" in each for each in wording):
        return {"finishes"}
    is_described = "\t" not in label and not any("renewal" in each for each in wording[1:])
    return leading if is_described and leading != {"building"} else items


def _only_locates(segment: str, label: str, vocabulary: Vocabulary) -> bool:
    """Whether a segment is only the name of a place, and another names a surface there: "Vestiaire - plafond"."""
    is_place = segment != label and vocabulary.is_only(segment, "places", "rooms", "neutral")
    return is_place and "surface" in vocabulary.meanings("wording", label)


def _is_aside(segment: str, vocabulary: Vocabulary) -> bool:
    """Whether all that a segment names is a substance, or follows "including" or "for"."""
    things, wording = _named_things(segment, vocabulary), vocabulary.find("wording", segment)
    if all(_says(thing, wording, "substance") for thing in things) and len(vocabulary.words(segment)) == len(things):
        return True
    asides = [match for match in wording if match.meaning in _ASIDES and match.end <= things[0].start]
    return any(match.meaning == "including" or vocabulary.words(segment)[match.start] == "for" for match in asides)


def _segment_items(segment: str, vocabulary: Vocabulary) -> set[str]:
    """Return the items of one segment: one for each thing in a list, without those that only qualify another."""
    things = _without_places(segment, _named_things(segment, vocabulary), vocabulary)
    if not things or _follows_its_subject(segment, things[0], vocabulary):
        return set()
    wording, first = vocabulary.find("wording", segment), things[0]
    before = [match for match in wording if match.end <= first.start]
    if _is_only_where(segment, first, before, vocabulary) or _is_only_a_qualifier(segment, things, vocabulary):
        return set()
    if first.meaning == "contents" and _is_handled(first, wording, vocabulary):
        return {"other"}
    aside = next((m.start for m in wording if m.meaning in _ASIDES and m.start >= first.end), None)
    things = [thing for thing in things if aside is None or thing.start < aside]
    if len({thing.meaning for thing in things}) == 1:
        return {first.meaning}
    cuts = _list_cuts(segment, vocabulary)
    groups: dict[int, list[Match]] = {}
    for thing in things:
        groups.setdefault(sum(cut <= thing.start for cut in cuts), []).append(thing)
    heads = [_head(group, wording, is_last=_is_head_last(segment, vocabulary)) for group in groups.values()]
    # Protecting and clearing up go with the work that they serve.
    heads = [head for head in heads if not _says(head, wording, "site")] or heads
    lead, items = heads[0], {head.meaning for head in heads}
    if any(match.meaning == "renewal" and match.start > lead.start for match in wording):
        return items
    if lead.meaning != "other" and all(_says(head, wording, "substance", "part") for head in heads[1:]):
        is_painted = _says(lead, wording, "coating") and lead.end in cuts  # "peinture et porte" is two things
        return items if is_painted else {lead.meaning}  # "buffet, 3 portes"
    # What follows is what is painted or dried: "paint door and trim", "séchage des murs et de la chape".
    is_treatment = lead.meaning == "other" or (items == {"finishes", "building"} and _says(lead, wording, "coating"))
    return {lead.meaning} if is_treatment and lead.end not in cuts else items


def _named_things(segment: str, vocabulary: Vocabulary) -> list[Match]:
    """Find the materials and the categories that a segment names, in order."""
    # "Divers" and "frais" say too little when they only qualify something else.
    named = [m for m in vocabulary.find("categories", segment) if m.meaning != "other" or m.end - m.start > 1]
    false = vocabulary.find("false_friends", segment)
    things = [t for t in things_in(segment, vocabulary) if not any(f.start <= t.start < f.end for f in false)]
    words = vocabulary.words(segment)
    if things and vocabulary.is_english:
        named = [m for m in named if m.start == 0 or words[m.end - 1] not in _SURFACE_WORDS]  # "door, satin finish"
    elif participles := {vocabulary.words(each) for each in _PARTICIPLE.findall(segment)}:
        # Accents are lost in matching, but "enduit armé" is no weapon, nor "acier brossé" a brush.
        things = [t for t in things if t.meaning != "contents" or words[t.start : t.end] not in participles]
    found = [*named, *things]
    whole = [m for m in found if not any(o.start <= m.start and m.end <= o.end and o[1:] != m[1:] for o in found)]
    return sorted(whole, key=lambda match: match.start)


def _without_places(segment: str, things: list[Match], vocabulary: Vocabulary) -> list[Match]:
    """Drop the things that here name a room or a business, as in "porte du vestiaire" and "restaurant ceiling"."""
    places = vocabulary.find("places", segment)
    places = tuple(p for p in places if not any(t.start <= p.start < t.end and t[1:] != p[1:] for t in things))
    if not places:
        return things
    if _is_head_last(segment, vocabulary):
        # What is kept in a building only names it: "hay barn roof", "tool shed".
        housing = {place.start for place in places if place.meaning == "housing"}
        if kept := [thing for thing in things if thing.meaning == "contents" and thing.end in housing]:
            return [thing for thing in things if thing not in kept]
    rest = [thing for thing in things if all(thing[1:] != place[1:] for place in places)]
    others = [*rest, *(guess for guess in vocabulary.find("guesses", segment) if guess.meaning != "other")]
    cuts = _list_cuts(segment, vocabulary)
    is_first = all(places[0].start <= other.start for other in others)
    is_qualifier = _is_head_last(segment, vocabulary) and any(other.start == places[0].end for other in others)
    is_subject = is_first and not is_qualifier
    return things if is_subject or (rest and places[0].start in cuts) else rest


def _follows_its_subject(segment: str, first: Match, vocabulary: Vocabulary) -> bool:
    """Whether the first thing that French names only describes another: "mur du lit", "épandeur à béton"."""
    if vocabulary.is_english or first.start == 0 or first.meaning == "other" or vocabulary.find("qualifiers", segment):
        return False
    cuts = _list_cuts(segment, vocabulary)
    if any(0 < cut <= first.start for cut in cuts):
        return False
    guesses = vocabulary.find("guesses", segment)
    if first.meaning == "contents" and any(g.end <= first.start and g.meaning in _OF_BUILDING for g in guesses):
        return True
    link = _PURPOSE.search(segment)
    is_linked = bool(link and len(vocabulary.words(segment[: link.end()])) == first.start)
    return is_linked and first.start == 1 and not vocabulary.knows(vocabulary.words(segment)[0])


def _is_head_last(segment: str, vocabulary: Vocabulary) -> bool:
    """Whether the governing noun stands last, as in "garage door" and not in "door of the garage"."""
    return vocabulary.is_english and " of " not in segment.lower()


def _says(thing: Match, wording: tuple[Match, ...], *meanings: str) -> bool:
    """Whether a thing's name is listed under one of these meanings of [wording]."""
    return any(m.meaning in meanings and m.start <= thing.start and thing.end <= m.end for m in wording)


def _is_only_where(segment: str, first: Match, before: list[Match], vocabulary: Vocabulary) -> bool:
    """Whether the first thing named only says where something else is, as in "carpet to staircase"."""
    if first.meaning != "building":
        return False
    places = {match.start for match in before if match.meaning in ("place", "inside")}
    is_inside = any(match.meaning == "inside" and 0 < match.start == first.start - 1 for match in before)
    is_by_trade = bool(places and _DONE_BY.search(segment) and vocabulary.find("hints", segment))
    guesses = vocabulary.find("guesses", segment)
    return is_inside or is_by_trade or any(guess.end in places and guess.meaning == "finishes" for guess in guesses)


def _is_only_a_qualifier(segment: str, things: list[Match], vocabulary: Vocabulary) -> bool:
    """Whether the one thing named in English qualifies a noun that is not known: "vinyl banner", "pipe bender"."""
    words, end = vocabulary.words(segment), things[0].end
    if not _is_head_last(segment, vocabulary) or len(things) > 1 or end == len(words):
        return False
    is_vague = any(
        hint.start == end and hint.meaning != things[0].meaning for hint in vocabulary.find("hints", segment)
    )
    is_unknown = not vocabulary.knows(words[end])
    is_substance = _says(things[0], vocabulary.find("wording", segment), "substance")
    is_tool = is_unknown and things[0].meaning in _OF_BUILDING and words[end].endswith(("er", "or"))
    return (is_tool or (is_substance and (is_vague or is_unknown))) and end not in _list_cuts(segment, vocabulary)


def _is_handled(contents: Match, wording: tuple[Match, ...], vocabulary: Vocabulary) -> bool:
    """Whether contents are only moved, covered or thrown away, which is a cost and not their damage."""
    is_replaced = any(match.meaning == "renewal" for match in wording) and not vocabulary.is_english
    at = [match.start for match in wording if match.meaning == "handling" and match.start != contents.start]
    return not is_replaced and any(start == 0 or (vocabulary.is_english and start == contents.end) for start in at)


def _list_cuts(segment: str, vocabulary: Vocabulary) -> list[int]:
    """Return the positions, in words, at which a comma or an "and" begins another member of a list."""
    marks = accumulate(len(vocabulary.words(part)) for part in _LIST_MARK.split(segment)[:-1])
    return [*marks, *(match.start for match in vocabulary.find("neutral", segment) if match.meaning == "joint")]


def _head(things: list[Match], wording: tuple[Match, ...], *, is_last: bool) -> Match:
    """Return the thing that governs the others: the first in French, and in English a verb or else the last noun."""
    # What a thing is made of stands after it in French and before it in English: "porte laquée", "vinyl door".
    noun = things[-1] if is_last else things[0]
    things = [thing for thing in things if thing is noun or not _says(thing, wording, "substance")]
    # A part goes with what it is a part of: "porte du four", "wardrobe door".
    if not any(_says(thing, wording, "coating") or thing.meaning == "other" for thing in things):
        things = [thing for thing in things if not _says(thing, wording, "part")] or things
    first = things[0]
    if not is_last or first.meaning == "other" or _says(first, wording, "coating"):
        return first
    head = first
    for thing in things[1:]:
        if thing.start != head.end:
            break
        head = thing
    return head


def _has_unknown_head(label: str, vocabulary: Vocabulary) -> bool:
    """Whether a word that is not known stands next to a hint, and so may be what the line is about."""
    words = vocabulary.words(label)
    hints = vocabulary.find("hints", label)
    beside = (hints[0].start - 1, hints[0].end) if len(hints) == 1 else ()  # two that agree bear each other out
    return any(0 <= at < len(words) and not vocabulary.knows(words[at]) for at in beside)


def _hints(label: str, vocabulary: Vocabulary) -> list[str]:
    """Return the items that a label's vaguer words point to, if it names nothing that could overrule them."""
    hints = vocabulary.meanings("hints", label)
    if "finishes" in vocabulary.meanings("guesses", label):  # "plafond WC"
        places = {match[1:] for group in ("rooms", "places") for match in vocabulary.find(group, label)}
        hints = [hint.meaning for hint in vocabulary.find("hints", label) if hint[1:] not in places]
    if hints and _is_makeshift(label, vocabulary):
        return ["other"]
    # A wall, a ceiling or a carpet may be of either item, and nothing vaguer than it can say which.
    is_open = "finishes" in vocabulary.meanings("guesses", label) and set(hints).isdisjoint(_OF_BUILDING)
    return [*hints, "finishes"] if hints and is_open else hints
