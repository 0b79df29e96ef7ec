"""The fields that describe the risk and the loss. Each is a word of the vocabulary, never the report's own text."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from perilkit.adjusting.reader.fields.labelled_text import LabelledText
from perilkit.adjusting.reader.text.vocabulary import Vocabulary

_BOX = re.compile(r"[☐□\[]")
_UNTICKED = re.compile(r"[☐□] ?[^☐□☒☑■✓✔]*|\[ \] ?[^\[]*")
_UNTICKED_AFTER = re.compile(r"[^☐□☒☑:]*[☐□]")
_ROOM_COUNT = re.compile(r"(?i)\b(\d\d?|[^\W\d]+)[ -](?:pièces|pieces|rooms?\b|pièce principale)|\b[TF](\d)\b")
_NEGATED = re.compile(
    r"(?i)\b(?:aucune?|pas d[e']|n'a pas|n'est pas|ne sont pas|indemne|épargnée?|no damage|not |undamaged|unaffected)"
)
_LONGEST_HEADING = 45
_LONGEST_LABEL = 70
_SECTION_LINES = 8  # under a heading, that may answer it
_IN_PROSE = ("convention", "risk_compliant")
_OCCUPYING = re.compile(
    r"(?i)(?:\b(?:est|is|qualité de|en tant que|assurée?(?: :|,))(?!\w)|☒)(?: M\.| Mme)?[^☐.\n]{0,25}"
)
_INSURED = re.compile(r"(?i)(?:[nv]otre |y?our )?(?:assurée?|sociétaire|insured|policyholder) ?:?")
_ROLE_OF_INSURED = re.compile(r"(?i)\w++(?: occupante?)?(?:, | \(| [-–—] )(?:[nv]otre assurée?|y?our insured)\)? ?:?")
_HARM = re.compile(r"(?i)dommage|dégât|endommag|touché|sinistré|atteint|auréole|damage|affected")
_DWELLING = re.compile(
    r"(?i)(?:appartement|maison|pavillon|logement|habitation|villa|flat|house|home|property|apartment|dwelling)[^.;]{0,50}"
)
_SENTENCE_END = re.compile(r"(?<=\w\w)[.;] ")
_SEARCHED = 300  # characters of a field's text
_ANSWER_SEARCHED = 200  # characters, for a yes or a no
_SHORTEST_PROSE = 8  # characters
_LABEL_WORDS = 6  # before a colon
_TOO_MANY_ROOMS = 60


def find_descriptors(pieces: Sequence[LabelledText], vocabulary: Vocabulary) -> dict[str, Any]:
    """Find the occupant, rooms, peril, convention and the yes-or-no fields, by their column names."""
    texts: dict[str, list[str]] = {}
    for name, text in _answers(pieces, vocabulary):
        texts.setdefault(name, []).append(_ticked(text))
    for piece in pieces:
        is_insureds = (piece.left and _INSURED.fullmatch(piece.left)) or _ROLE_OF_INSURED.fullmatch(piece.text)
        if is_insureds and len(set(vocabulary.meanings("occupants", piece.text))) == 1:
            texts.setdefault("occupant", []).append(_ticked(piece.text))

    told = [_told_in_prose(piece.text, vocabulary) for piece in pieces if "." in piece.text or "☒" in piece.text]
    if not texts.keys() >= {"occupant", "rooms"}:
        texts.setdefault("description", []).extend(words for each in told for words in each.occupying)
        texts["description"].extend(words for each in told for words in each.dwelling)
    texts.setdefault("damaged_rooms", []).extend(sentence for each in told for sentence in each.harm)

    def first(group: str, *names: str) -> str | None:
        found = (vocabulary.meanings(group, text[:_SEARCHED]) for name in names for text in texts.get(name, []))
        return next((meanings[0] for meanings in found if meanings), None)

    def answer(name: str) -> bool | None:
        for text in texts.get(name, []):
            if found := vocabulary.meanings("answers", re.split(r"[.,;(]", text[:_ANSWER_SEARCHED])[0]):
                return "no" not in found
        return None

    named = [vocabulary.meanings("conventions", text[:_SEARCHED]) for text in texts.get("convention", [])]
    convention = next(("none" if "none" in each[1:2] else each[0] for each in named if each), None)
    sentences = (part for text in texts.get("damaged_rooms", []) for part in text.replace(";", ".").split("."))
    return {
        "indemnified": answer("indemnified"),
        "occupant": first("occupants", "occupant", "description"),
        "rooms": _room_count(texts, vocabulary),
        "peril": first("perils", "peril", "damaged_rooms"),
        "damaged_rooms": {
            room for each in sentences for room in vocabulary.meanings("rooms", each) if not _NEGATED.search(each)
        },
        "convention": convention,
        **{name: answer(name) for name in ("risk_compliant", "prevention", "recovery")},
    }


class _Told(NamedTuple):
    """The words of some sentences that say who lives in the insured's dwelling, what it is, and what was damaged."""

    occupying: list[str]
    dwelling: list[str]
    harm: list[str]


@lru_cache(maxsize=4096)
def _told_in_prose(text: str, vocabulary: Vocabulary) -> _Told:
    def is_own(words: str) -> bool:
        return "third_party" not in vocabulary.meanings("tables", words)

    sentences = _SENTENCE_END.split(text) if len(text) > _SHORTEST_PROSE else []
    own = list(filter(is_own, sentences))
    return _Told(
        [words for each in own for words in _OCCUPYING.findall(each)],
        [words for each in own for words in _DWELLING.findall(each)],
        [each for each in sentences if (harm := _HARM.search(each)) and is_own(each[harm.start() :])],
    )


def _ticked(text: str) -> str:
    """Drop the choices whose boxes are not ticked."""
    if not _BOX.search(text):
        return text
    return (_UNTICKED_AFTER if text.rstrip()[-1:] in "☐□☒☑" else _UNTICKED).sub(" ", text)


@lru_cache(maxsize=8192)
def _field(vocabulary: Vocabulary, label: str) -> str | None:
    """Return the field that a label names, if any."""
    found = vocabulary.find("fields", label) if 0 < len(label) <= _LONGEST_LABEL else ()
    if found and found[0].meaning == "rooms" and not vocabulary.is_only(label, "fields", "neutral"):
        return None
    found = () if vocabulary.find("rooms", label) else found
    return max(found, key=lambda match: (match.end - match.start, -match.start)).meaning if found else None


@lru_cache(maxsize=8192)
def _labelled_answers(text: str, vocabulary: Vocabulary) -> tuple[tuple[str | None, str, int], ...]:
    """Return the field before each colon, its answer, and how many more lines may answer it. None ends a section."""
    parts = text.split(":")
    found: list[tuple[str | None, str, int]] = []
    for before, after, rest in zip(parts, parts[1:], range(len(parts) - 1, 0, -1), strict=False):
        label = re.split(r"[.;] | [-–—] ", before)[-1]
        if name := _field(vocabulary, " ".join(label.split()[-_LABEL_WORDS:])):
            answer = after if rest == 1 else re.split(r"[;] | [-–—] ", after)[0]
            found.append((name, answer, _SECTION_LINES if name == "damaged_rooms" or not after.strip() else 0))
        elif len(before) < _LONGEST_HEADING:
            found.append((None, "", 0))
    return tuple(found)


def _answers(pieces: Sequence[LabelledText], vocabulary: Vocabulary) -> Iterator[tuple[str, str]]:
    """Yield each field's name, with the text after its colon, beside it, or under its heading."""

    field = partial(_field, vocabulary)
    section, remaining = None, 0
    for piece in pieces:
        text = piece.text
        if ":" in text:
            for name, answer, lines in _labelled_answers(text, vocabulary):
                section, remaining = name or section, lines
                if name:
                    yield name, answer
            continue
        if name := field(piece.left) or (field(piece.above) if piece.above and "table" in piece.place else None):
            yield name, text
        is_heading = len(text) <= _LONGEST_HEADING and not text.endswith(".") and not text[:1].islower()
        if is_heading and (name := field(text)) and not piece.left:
            yield name, text if name in ("convention", "peril") else ""
            section, remaining = name, _SECTION_LINES
        elif is_heading and (text.isupper() or vocabulary.find("tables", text)) and remaining < _SECTION_LINES:
            remaining = 0
        elif section and remaining > 0:
            yield section, text
            remaining = remaining - 1 if section in ("damaged_rooms", "description") else 0
        else:
            for name in vocabulary.meanings("fields", text[:_SEARCHED]):
                if name in _IN_PROSE:
                    yield name, text


def _room_count(texts: dict[str, list[str]], vocabulary: Vocabulary) -> int | None:
    def number(word: str) -> int | None:
        spelt = [word] if word.isdecimal() else vocabulary.meanings("numbers", word)
        return int(spelt[0]) if spelt and 0 < int(spelt[0]) < _TOO_MANY_ROOMS else None

    for text in texts.get("rooms", []):
        if (word := re.match(r"\s*[TF]?(\d\d?\b|[^\W\d]+)", text)) and (count := number(word[1])):
            return count
    for text in (*texts.get("description", []), *texts.get("occupant", [])):
        for match in _ROOM_COUNT.finditer(text):
            if count := number(match[1] or match[2]):
                return count
    return None
