"""Column names: comparing them whatever their case and accents, and the spellings of each role."""

import re
import unicodedata
from collections.abc import Iterable

from perilkit.messages import listed, quoted, warn

_FILLERS = {"de", "du", "d", "des", "la", "le", "l", "of", "the"}
_NUMBER_WORDS = {"n", "no", "nr", "num", "numero", "number", "ref", "reference", "id"}
_UNIT = re.compile(r"\s*(\((en |in )?k?(€|\$|£|eur|euros?|usd)\)|(en |in )?k?€|en euros?)\s*$", re.IGNORECASE)

# The first spelling found wins, so each list runs from the most specific to the vaguest.
_SPELLINGS = {
    "claim_id": "claim number, id claim, numero sinistre, sinistre id, numsin, nmsin, idsin, numero dossier",
    "policy_id": "policy number, id policy, idpol, numero police, numero contrat, police, contrat, policy",
    "loss_date": "date loss, accident date, occurrence date, occur date, incident date, acc date, "
    "date survenance, date sinistre, dtsurv, survenance",
    "report_date": "reported date, repor date, notification date, date received, date reported, "
    "date declaration, date ouverture, declaration",
    "close_date": "closing date, closed date, date closed, settlement date, date cloture, dtclot, cloture",
    "event_id": "event, event code, cat code, code evenement, evenement, numero evenement",
    "start": "start date, date debut, debut",
    "end": "end date, date fin, fin",
    "peril": "hazard, alea",
    "postcode": "code postal, postal code, zip code, cp",
    "area": "areas, department, departments, departement, departements, postcode, code postal",
    "date": "payment date, paid date, transaction date, movement date, booking date, date paiement, "
    "date reglement, date mouvement, date operation, date comptable",
    "paid": "paid amount, amount paid, claim paid, payment, montant paye, montant regle, paye, regle, reglement, "
    "paiement, montant reglement, claim amount, amount, montant",
    "incurred": "incurred amount, claim charge, charge, charge sinistre, cout total",
    "incurred_change": "variation charge",
    "case_reserve": "outstanding, psap, provision, provision dossier, reserve dossier",
    "expenses": "expense, expense amount, fees, fee, frais, honoraires, montant frais, amount, montant, paid",
    "type": "movement type, payment type, transaction type, expense type, "
    "type frais, type mouvement, type reglement, type paiement",
    "valid_from": "start date, effective date, inception date, date effet, date debut, debut validite, debut, "
    "date debut effet, debut effet, date debut validite, debut garantie, date prise effet, effet",
    "valid_to": "end date, expiry date, date fin, date echeance, fin validite, fin, date fin effet, "
    "fin effet, date fin validite, fin garantie, date expiration, expiration date, expiry, date resiliation",
    "origin": "origin year, origin period, accident year, accident period, underwriting year, ay, origine, "
    "annee survenance, exercice survenance, survenance, exercice",
    "development": "dev, development age, age, development year, development period, development lag, dev year, "
    "lag, developpement, annee developpement, valuation, valuation date, date inventaire, inventaire",
    "values": "value, cumulative, incremental, amount, valeur, montant, cumul",
}
ROLES = tuple(_SPELLINGS)
DATE_ROLES = ("loss_date", "report_date", "close_date", "date", "valid_from", "valid_to")

_CODE_WORDS = {"id", "code", "postcode", "zip", "zipcode", "insee", "siret", "siren", "numero", "cp"}
_CODE_WORDS |= {"department", "departement", "dept"}


def plain(text: str) -> str:
    """Lower case without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+|[%+<>]", plain(spaced))


def name_key(name: str) -> str:
    """Equal for names that differ only in case, accents, spaces and punctuation."""
    return "".join(_words(name)) or name


def warn_of_lookalikes(column: str, levels: Iterable[str | None]) -> None:
    """Water and WATER are probably one level, but merging them is the user's call."""
    spellings: dict[str, list[str]] = {}
    for level in sorted(filter(None, levels)):
        spellings.setdefault(" ".join(plain(level).split()).rstrip("."), []).append(level)
    if alike := [" and ".join(map(quoted, found)) for found in spellings.values() if len(found) > 1]:
        warn(f"{column}: {listed(alike, 3)} are kept apart, though they differ only in case, accents or punctuation.")


def role_key(name: str) -> str:
    """Looser still: 'N° de sinistre' meets 'numero sinistre', and 'Montant (€)' meets 'montant'."""
    words = [word for word in _words(_UNIT.sub("", name)) if word not in _FILLERS]
    return "".join("id" if word in _NUMBER_WORDS else word for word in words)


def columns_for_role(role: str, columns: list[str]) -> list[str]:
    """The columns with the best spelling of the role; more than one is a tie."""
    for spelling in (role, *_SPELLINGS[role].split(", ")):
        wanted, loosely = name_key(spelling), role_key(spelling)
        if found := [name for name in columns if name_key(name) == wanted or role_key(name) == loosely]:
            return found
    return []


def names_a_code(name: str) -> bool:
    is_key = any(columns_for_role(role, [name]) for role in ("claim_id", "policy_id"))
    return is_key or not _CODE_WORDS.isdisjoint(_words(name))


def names_a_date(name: str) -> bool:
    return "date" in _words(name) or any(columns_for_role(role, [name]) for role in DATE_ROLES)
