"""Column names: comparing them whatever their case and accents, and the spellings of each role."""

import functools
import re
import unicodedata
from collections.abc import Iterable

from perilkit.messages import joined, listed, phrase, quoted, warn
from perilkit.tables.spellings import SPELLINGS
from perilkit.tables.spellings.claims import DATE_PHRASES

_FILLERS = {"de", "du", "d", "des", "la", "le", "l", "of", "the"}
_NUMBER_WORDS = {"n", "no", "nr", "num", "numero", "number", "ref", "reference", "id"}
_ABBREVIATIONS = {"dt": "date", "clm": "claim", "sin": "sinistre", "nbr": "id", "mvt": "mouvement", "val": "valuation"}
_ABBREVIATIONS |= {"trans": "transaction", "txn": "transaction", "trx": "transaction", "pmt": "payment"}
_ABBREVIATIONS |= {"pol": "police", "ctr": "contrat", "cntr": "contrat", "cd": "code", "post": "postal", "eff": "effet"}
_ABBREVIATIONS |= {"deb": "debut", "ech": "echeance", "resil": "resiliation", "annul": "annulation", "mt": "montant"}
_ABBREVIATIONS |= {"mnt": "montant", "amt": "amount", "cap": "capital", "ass": "assure", "plaf": "plafond"}
_ABBREVIATIONS |= {"franch": "franchise", "frch": "franchise", "ded": "deductible", "nbre": "nombre", "rsq": "risque"}
_WORD, _CAPITAL_WITHIN = re.compile(r"[^\W_]+|[%+<>]"), re.compile(r"(?<=[a-z])(?=[A-Z])")
_UNIT = re.compile(r"\s*(\((en |in )?k?(€|\$|£|eur|euros?|usd)\)|(en |in )?k?€|en euros?)\s*$", re.IGNORECASE)

_NAMES_REMEMBERED = 4096  # each heading is compared with some hundreds of spellings

ROLES = tuple(SPELLINGS)
DATE_ROLES = ("loss_date", "report_date", "close_date", "date", "valid_from", "valid_to")
_ABBREVIATED_ROLES = (
    "claim_id",
    "movement_id",
    "loss_date",
    "report_date",
    "close_date",
    "date",
    "valuation_date",
)
_POLICY_ROLES = ("policy_id", "valid_from", "valid_to", "cancel_date", "postcode", "place", "insee", "policies")
_MONEY_ROLES = ("sum_insured", "deductible", "limit")
_MONEY_UNIT = re.compile(r"\b((en|in) )?(k ?|m ?|(milliers|millions) (d )?)?eur(os?)?\b")
_RISK_WORDS = {"risque", "risk", "site", "bien", "situation", "property", "location", "lieu"}

_CODE_WORDS = {"id", "code", "postcode", "zip", "zipcode", "insee", "siret", "siren", "numero", "cp"}
_CODE_WORDS |= {"department", "departement", "dept"}
_PLACE_WORDS = {"postcode", "postal", "zip", "zipcode", "insee", "cp", "commune"}


def plain(text: str) -> str:
    """Return the text in lower case, without accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


def name_words(name: str) -> list[str]:
    return _WORD.findall(plain(name if name.islower() else _CAPITAL_WITHIN.sub(" ", name)))


@functools.lru_cache(_NAMES_REMEMBERED)
def name_key(name: str) -> str:
    """Return a key that is the same for names that differ only in case, accents, spaces and punctuation."""
    return "".join(name_words(name)) or name


def warn_of_lookalikes(column: str, levels: Iterable[str | None]) -> None:
    """Warn of levels such as Water and WATER. They are probably one, but merging them is the user's call."""
    spellings: dict[str, list[str]] = {}
    for level in sorted(filter(None, levels)):
        spellings.setdefault(" ".join(plain(level).split()).rstrip("."), []).append(level)
    if alike := [joined(" and ", map(quoted, found)) for found in spellings.values() if len(found) > 1]:
        warn(
            phrase(
                "{column}: {alike} are kept apart, though they differ only in case, accents or punctuation.",
                column=column,
                alike=listed(alike, 3),
            )
        )


@functools.lru_cache(_NAMES_REMEMBERED)
def role_key(name: str) -> str:
    """Return a looser key: 'N° de sinistre' meets 'numero sinistre', and 'Montant (€)' meets 'montant'."""
    words = [word for word in name_words(_UNIT.sub("", name)) if word not in _FILLERS]
    return "".join("id" if word in _NUMBER_WORDS else word for word in words)


@functools.lru_cache(_NAMES_REMEMBERED)
def words_in_full(name: str) -> frozenset[str]:
    """Return the loosest key: 'CLM_NO' and 'Claim #' meet 'claim number', and 'TRANS_DT' meets 'date transaction'."""
    words = (word for word in name_words(name.replace("#", " id ")) if word not in _FILLERS)
    return frozenset("id" if word in _NUMBER_WORDS else _ABBREVIATIONS.get(word, word) for word in words)


def columns_for_role(role: str, columns: list[str]) -> list[str]:
    """Return the columns with the best spelling of the role; more than one is a tie."""
    if role == "paid":
        columns = [name for name in columns if name not in _dated_by_phrase("date", columns)]  # "Réglé le" is a day
    return _spelt_as(role, columns) or _dated_by_phrase(role, columns)


def _dated_by_phrase(role: str, columns: list[str]) -> list[str]:
    """Return the column that is headed word for word as one of the role's DATE_PHRASES. "Dû" is an amount."""
    for wanted in DATE_PHRASES[role].split(", ") if role in DATE_PHRASES else ():
        if found := [name for name in columns if name_key(name) == name_key(wanted) and "û" not in name.lower()]:
            return found[:1]
    return []


def _spelt_as(role: str, columns: list[str]) -> list[str]:
    spellings = (role, *SPELLINGS[role].split(", "))
    for spelling in spellings:
        wanted, loosely = name_key(spelling), role_key(spelling)
        if found := [name for name in columns if name_key(name) == wanted or role_key(name) == loosely]:
            return found
    if role in _ABBREVIATED_ROLES:
        found = [name for name in columns if words_in_full(name) in map(words_in_full, spellings)]
    elif role in (*_POLICY_ROLES, *_MONEY_ROLES):
        # One short word alone, such as CAP or EFF, could stand for too many things.
        keys = {name: amount_words(name) for name in columns if len(name_words(name)) > 1}
        spare = {"montant", "amount"} if role in _MONEY_ROLES else set()
        for words in map(words_in_full, spellings):
            if found := [name for name, key in keys.items() if words in (key, key - spare)]:
                break
    return found if len(found) == 1 else []


@functools.lru_cache(_NAMES_REMEMBERED)
def amount_words(name: str) -> frozenset[str]:
    """Return a heading's words in full, without its unit of money: 'CAP_BAT_KEUR' has capital and bat."""
    return words_in_full(_MONEY_UNIT.sub(" ", " ".join(name_words(re.sub("[€$£]", " eur ", name)))))


def columns_of_the_risk(role: str, columns: list[str]) -> list[str]:
    """Return the columns that play a role and are said to be the risk's own: 'CP risque', and not the mailing one."""
    stems = {name: words_in_full(name) - _RISK_WORDS for name in columns if words_in_full(name) & _RISK_WORDS}
    known = {words_in_full(spelling) for spelling in (role, *SPELLINGS[role].split(", "))}
    return [name for name, stem in stems.items() if stem in known]


def names_a_code(name: str) -> bool:
    is_key = any(columns_for_role(role, [name]) for role in ("claim_id", "policy_id"))
    return is_key or not _CODE_WORDS.isdisjoint(name_words(name))


def names_a_place(name: str) -> bool:
    return not _PLACE_WORDS.isdisjoint(name_words(name))


def names_a_date(name: str) -> bool:
    return "date" in name_words(name) or any(columns_for_role(role, [name]) for role in DATE_ROLES)
