"""The words of reports, from TOML, matched whatever their case, accents, plurals and small misspellings."""

import json
import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import OSA

from perilkit.errors import DataError
from perilkit.messages import listed
from perilkit.settings import read_toml
from perilkit.tables.roles import plain

Words = tuple[str, ...]
Entries = dict[str, dict[str, list[str]]]  # group -> meaning -> phrases
_WORDS = Path(__file__).with_name("words")
# The commonest words of a report: 1 for an English one and -1 for a French one.
_LEANING = dict.fromkeys(("the", "of", "and", "claim", "loss", "report"), 1)
_LEANING |= dict.fromkeys(("le", "la", "les", "de", "des", "du", "et", "sinistre", "rapport"), -1)
_OPEN_GROUPS = ("rooms", "perils", "conventions")  # where users may add meanings as well as phrases
_FILLERS = {"de", "du", "des", "d", "la", "le", "les", "l", "a", "au", "aux", "en", "the", "of", "s"}
# Materials and kinds of amount in one language that are everyday words in the other.
_FRENCH_ONLY = ("prime", "four", "store", "impression", "patent", "insert", "pavés", "dormant", "conduit", "carpette")
_ENGLISH_ONLY = ("vent", "pane", "rent", "verge", "permit", "grill", "couch", "basin", "gate", "partition")
# Words whose stem would be that of another: a lathe is no lath, and goods are not made good.
_OWN_STEMS = {"goods": "goods"} | {word + s: word for word in ("lathe", "grille", "till") for s in ("", "s")}
_ABBREVIATED = re.compile(r"([^\W\d_]{3,})\.")
_LONGEST_LABEL = 45
_SHORTEST_NAME = 3  # letters; what is shorter is a unit or a code
_ROOT = 6  # letters
_DIGITS = re.compile(r"\d+")
_WORD = re.compile(r"[^\W\d_]+|[%&+]")
_SHORTEST_CORRECTED = 5  # letters of a word whose slips are corrected
_SHORTEST_RARE_CORRECTED = 8  # among the thousands of words of the trades, a shorter one has too many neighbours
_LONGEST_CORRECTED = 30
_SHORTEST_WITH_TWO_SLIPS = 10


class Match(NamedTuple):
    """A phrase found in a text: its meaning in the vocabulary, and the words that it spans."""

    meaning: str
    start: int
    end: int


@lru_cache(maxsize=50_000)
def _stem(word: str) -> str:
    """Drop a word's plural, final e and doubled letters, so that its spellings compare equal."""
    if word in _OWN_STEMS:
        return _OWN_STEMS[word]
    if len(word) > 5 and word.endswith("aux") and not word.endswith("eaux"):
        word = word[:-2] + "l"
    if len(word) > 3:
        word = word[0] + re.sub(r"(.)\1", r"\1", word[1:].removesuffix("s").removesuffix("x"))
    return word.removesuffix("e") if len(word) > 4 else word


def _plain_words(text: str) -> list[str]:
    """Split text into plain lower-case words, without articles and prepositions."""
    text = text.replace("dû", "due").replace("DÛ", "DUE")  # without its accent it would be an article
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)).replace("œ", "oe")
    text = re.sub(r"\b(?:[a-z]\.){1,4}[a-z]\b", lambda initials: initials[0].replace(".", ""), text)
    return [word for word in _WORD.findall(text) if word not in _FILLERS]


@cache
def _stems(phrase: str) -> Words:
    """Return a phrase of the vocabulary as it is matched."""
    if phrase.isalpha() and phrase.islower() and phrase.isascii() and phrase not in _FILLERS:
        return (_stem(phrase),)  # most are, and this keeps the start quick
    return tuple(map(_stem, _plain_words(phrase)))


@cache
def _built_in(name: str) -> Entries:
    return read_toml(_WORDS / name)


@cache
def _built_in_words(language: str) -> set[str]:
    groups = [group for path in _WORDS.glob(f"{language}*.toml") for group in _built_in(path.name).values()]
    return {word for group in groups for phrases in group.values() for phrase in phrases for word in _stems(phrase)}


def trade_entries(language: str) -> Entries:
    """Read one language's wider vocabulary, where a meaning's phrases are listed by trade."""
    entries: Entries = {}
    for path in sorted((_WORDS / "trades").glob(f"{language}-*.toml")):
        for group, meanings in read_toml(path).items():
            for meaning, trades in meanings.items():
                phrases = trades if isinstance(trades, str) else " ".join(trades.values())
                entries.setdefault(group, {})[meaning] = phrases.split()
    return entries


class Vocabulary:
    """Finds the phrases of the TOML files in a text. It knows both languages, but corrects slips towards one.

    A group, such as "materials", maps phrases to meanings, such as "finishes". These four remember their answers:

        words(text)             the text as stems, with slips corrected and abbreviations written out
        find(group, text)       the group's phrases in the text, as matches
        meanings(group, text)   what each of them means, in order
        is_only(text, *groups)  whether the text has no word outside these groups
    """

    def __init__(self, entries: Entries, *, is_english: bool = False, trades: Entries | None = None) -> None:
        self._entries, self.is_english = entries, is_english
        self._groups: dict[str, dict[Words, str]] = {
            group: {_stems(phrase): meaning for meaning, phrases in meanings.items() for phrase in phrases}
            for group, meanings in entries.items()
        }
        for word in _FRENCH_ONLY if is_english else _ENGLISH_ONLY:
            for group in ("materials", "amounts"):
                self._groups[group].pop((_stem(plain(word)),), None)
        usual = {word for phrases in self._groups.values() for phrase in phrases for word in phrase}
        for group, meanings in (trades or {}).items():
            wider = {_stems(phrase): meaning for meaning, phrases in meanings.items() for phrase in phrases}
            own_phrases = self._groups.get(group, {})
            self._groups[group] = wider | own_phrases if group == "materials" else own_phrases | wider
        self._longest: dict[str, dict[str, int]] = {group: {} for group in self._groups}
        for group, phrases in self._groups.items():
            for phrase in sorted(filter(None, phrases), key=len):
                self._longest[group][phrase[0]] = len(phrase)
        self._known = {word for phrases in self._groups.values() for phrase in phrases for word in phrase}
        own, foreign = (_built_in_words(name) for name in ("english", "french")[:: 1 if is_english else -1])
        native = self._known - (foreign - own)  # "certain" is no slip for "curtain" in French
        self._meaning_of_word = {
            p[0]: meaning for phrases in self._groups.values() for p, meaning in phrases.items() if len(p) == 1
        }
        self._abbreviable = {
            phrase[0]: meaning
            for group in ("categories", "amounts")
            for phrase, meaning in self._groups[group].items()
            if len(phrase) == 1 and phrase[0] in native
        }
        materials = reversed(self._groups["materials"].items())
        self._roots = {p[0][:_ROOT]: item for p, item in materials if len(p) == 1 and len(p[0]) >= _ROOT}
        self._long_words = sorted(
            word for word in native if len(word) >= (_SHORTEST_CORRECTED if word in usual else _SHORTEST_RARE_CORRECTED)
        )
        self._usual = usual
        self._spelt = lru_cache(maxsize=50_000)(self._spell)
        # A firm's sentences come back with other figures in them, so what is remembered leaves figures out.
        words, find = lru_cache(maxsize=20_000)(self._words), lru_cache(maxsize=50_000)(self._find)
        self.is_only = lru_cache(maxsize=20_000)(self._is_only)
        self.words: Callable[[str], Words] = lru_cache(maxsize=5000)(lambda text: words(_DIGITS.sub("0", text)))
        self.find: Callable[[str, str], tuple[Match, ...]] = lru_cache(maxsize=20_000)(
            lambda group, text: find(group, self.words(text))
        )
        self.meanings = lru_cache(maxsize=20_000)(self._meanings)

    def suited_to(self, text: str) -> "Vocabulary":
        """Return the vocabulary that corrects towards the language of this text."""
        leanings = map(_LEANING.get, text.replace(":", " ").split())
        return self._english if sum(filter(None, leanings)) > 0 else self

    @cached_property
    def _english(self) -> "Vocabulary":
        return Vocabulary(self._entries, is_english=True)

    @cached_property
    def with_trades(self) -> "Vocabulary":
        """This vocabulary and the words of every trade in its language, which are read only when a label needs them."""
        trades = trade_entries("english" if self.is_english else "french")
        return Vocabulary(self._entries, is_english=self.is_english, trades=trades)

    def _words(self, text: str) -> Words:
        cut = {plain(word) for word in _ABBREVIATED.findall(text)} if len(text) < _LONGEST_LABEL else ()
        written = _plain_words(text)
        for at in range(len(written) - 1, 0, -1) if len(text) < _LONGEST_LABEL else ():
            # A narrow column may break a word.
            if _stem(written[at - 1]) not in self._known and _stem(written[at - 1] + written[at]) in self._abbreviable:
                written[at - 1 : at + 1] = [written[at - 1] + written[at]]
        return tuple(self._expanded(word) if word in cut else self._spelt(word) for word in written)

    def _expanded(self, written: str) -> str:
        """Return the word that an abbreviation stands for, if it can mean only one thing."""
        start = _stem(written)
        fuller = sorted(word for word in self._abbreviable if word.startswith(start))
        is_clear = start not in self._known and len({self._abbreviable[word] for word in fuller}) == 1
        fuller = fuller or [word for word in self._long_words if word.startswith(start)]
        return fuller[0] if is_clear or (len(fuller) == 1 and start not in self._known) else self._spelt(written)

    def _spell(self, written: str) -> str:
        """Return the one known word that this is a slip for, or else its own stem."""
        word = _stem(written)
        if word in self._known or not _SHORTEST_CORRECTED <= len(written) <= _LONGEST_CORRECTED:
            return word
        near = process.extract(
            word,
            self._long_words,
            scorer=OSA.distance,
            score_cutoff=1 + (len(word) >= _SHORTEST_WITH_TWO_SLIPS),
            limit=9,
        )
        # Two slips from a rare word there is often another word: "boulangerie" is not "boulonnerie".
        near = [each for each in near if each[1] < 2 or each[0] in self._usual]
        best = [known for known, distance, _ in near if distance == near[0][1]]
        # The first letter is all that parts peinture from ceinture, or mobilier from immobilier.
        is_one_meaning = len(best) == 1 or len({self._meaning_of_word.get(known, known) for known in best}) == 1
        if (
            is_one_meaning
            and best[0][0] == word[0]
            and (len(best[0]) > _SHORTEST_CORRECTED or sorted(best[0]) == sorted(word))
        ):
            return best[0]
        return word

    def _find(self, group: str, words: Words) -> tuple[Match, ...]:
        """Find the group's phrases among the words, in order; where two overlap, the longer."""
        phrases, longest = self._groups[group], self._longest[group]
        if longest.keys().isdisjoint(words):
            return ()
        found = [
            Match(phrases[words[start:end]], start, end)
            for start, word in enumerate(words)
            if word in longest
            for end in range(start + 1, min(start + longest[word], len(words)) + 1)
            if words[start:end] in phrases
        ]
        if len(found) < 2:
            return tuple(found)
        kept: list[Match] = []
        taken: set[int] = set()
        for match in sorted(found, key=lambda match: match.start - match.end):
            if taken.isdisjoint(span := range(match.start, match.end)):
                taken.update(span)
                kept.append(match)
        return tuple(sorted(kept, key=lambda match: match.start))

    def _meanings(self, group: str, text: str) -> list[str]:
        return [match.meaning for match in self.find(group, text)]

    def knows(self, word: str) -> bool:
        """Whether one of `words` is in some phrase, or is too short to name anything."""
        return word in self._known or len(word) < _SHORTEST_NAME

    def has_slips(self, text: str) -> bool:
        """Whether some word of the text was corrected, which a wider vocabulary might know as it stands."""
        return self.words(text) != tuple(map(_stem, _plain_words(text)))

    def guess(self, text: str) -> str | None:
        """Guess an item from a word with a material's root, or else from a word that suggests one."""
        related = (self._roots.get(word[:_ROOT]) for word in self.words(text) if word not in self._known)
        return next(filter(None, [*related, *self.meanings("guesses", text)]), None)

    def _is_only(self, text: str, *groups: str) -> bool:
        """Whether the text has no word outside these groups."""
        covered = {at for group in groups for match in self.find(group, text) for at in range(match.start, match.end)}
        return all(at in covered or len(word) < 2 for at, word in enumerate(self.words(text)))


def read_entries(extensions: Sequence[Path] = ()) -> Entries:
    """Read the built-in phrases, then the user's, which take over from any that mean something else."""
    entries: Entries = {}
    for path in sorted(_WORDS.glob("*.toml")):
        for group, meanings in _built_in(path.name).items():
            for meaning, phrases in meanings.items():
                entries.setdefault(group, {}).setdefault(meaning, []).extend(phrases)
    for path in extensions:
        for group, meanings in read_toml(path).items():
            if group not in entries or not isinstance(meanings, dict):
                raise DataError(f"{path}: [{group}] is not a part of the vocabulary; use {listed(entries, 30)}.")
            for meaning, phrases in meanings.items():
                if meaning not in entries[group] and group not in _OPEN_GROUPS:
                    raise DataError(f"{path}: [{group}] has no key {meaning}; use {listed(entries[group], 30)}.")
                if not isinstance(phrases, list) or not all(
                    isinstance(each, str) and _plain_words(each) for each in phrases
                ):
                    raise DataError(f'{path}: {group}.{meaning} must be a list of phrases, such as ["toile tendue"].')
                added = set(map(_stems, phrases))
                for known in entries[group].values():
                    known[:] = [phrase for phrase in known if _stems(phrase) not in added]
                entries[group].setdefault(meaning, []).extend(phrases)
    return entries


@cache
def build_vocabulary(entries_as_json: str) -> Vocabulary:
    """Build the vocabulary, once in each worker."""
    return Vocabulary(json.loads(entries_as_json))
