"""Amounts, rates, dates and references as they are written in a report. Money is held in cents."""

import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from perilkit.tables.dates import MONTHS
from perilkit.tables.roles import plain

Tax = Literal["ex_vat", "with_vat"]

DIGIT = re.compile(r"\d")
_CURRENCY = r"(?:€|£|\$|euros?\b|eur\b|gbp\b|usd\b|chf\b)"
_GROUPED = r"[1-9]\d{0,2}(?P<group>[ .,'])\d{3}(?:(?P=group)\d{3}){0,2}"
_MONEY = re.compile(
    r"(?=[-–+(€£$\d]|eur|gbp|usd|chf)"
    rf"(?P<open>\( ?)?(?P<sign>[-–+] ?)?(?P<before>(?:(?<![^\W\d])|(?=[€£$])){_CURRENCY} ?)?"  # no "téléviseur 55"
    r"(?P<inner>-)?(?<![\d/])(?<!\d[.,])"
    rf"(?P<whole>{_GROUPED}|\d{{1,11}})(?:(?P<mark>[.,])(?P<cents>\d\d?)|€ ?(?P<late>\d\d)(?![\d,.]| \d)|[.,]-{{1,2}})?"
    rf"(?![\d/]|[.,]\d| ?%)(?P<kilo> ?k(?:€|£|eur\b)|(?(before)k\b|(?!)))?"
    rf"(?P<after> ?{_CURRENCY})?(?P<tax> ?(?:h\.?t\b\.?|t\.?t\.?c\b\.?|(?:ex|inc)c?l?\.? vat\b))?"
    r"(?(open) ?\))",
    re.IGNORECASE,
)
_MAY_BE_MONEY = re.compile(r"[€£$]|\d(?:[.,]\d\d|(?:[.,]-+)? ?[ehikt])|eur|gbp|usd|chf")  # in lower case
_TAX_NOTE = re.compile(
    r"(?P<amount>.*[\d€]) ?\(?(?:(?P<without>h\.?t\.?|(?:ex(?:cl?|cluding)?\.?|\+|plus) ?vat)"
    r"|t\.?t\.?c\.?|inc(?:l|luding)?\.? vat)\)?",
    re.IGNORECASE,
)
_PRICE_PER_UNIT = re.compile(
    r"(?i)(.*\d.*?) ?(?:/ ?|per |le )(?:m[²³23l]?|u|h|hr|hour|j|jour|nuit|mois|day|night|week|month|sf|lf|sq|ea)\.?"
)
_TICKED = re.compile(r"(?i)^(?:\[x\]|☒) ?(?:oui|yes)[ :,]+")
_RATE = re.compile(r"(?<![\d.,])(\d{1,3}(?:[.,]\d{1,3})?) ?%")
_QUANTITY = re.compile(
    r"(\d{1,3},\d{3}\.\d\d|\d{1,6}(?:[.,]\d{1,4})?) ?(?:[^\W\d]{1,8}\.?[23²³]?|m\. ?l\.?|(?:sq|lin)\.? ?(?:m|ft"
    r"|yd)\.?)?",
    re.IGNORECASE,
)
_NUMBERED_HEADING = re.compile(  # "2.3 Contenu", but not "2.5 Hours"
    r"\d\d?(?:\.\d\d?)? (?!(?i:forfait|heure|hour|jour|day|each|item|unit|week|semaine|mois|month|nuit|night|pi[eè]ce"
    r"|pair|m[eè]t|litre|roul|roll|sheet|visit|ensemble))[A-ZÉ][^\W\d]{3,}"
)
_NOTHING = re.compile(
    r"[-–—/ ]{1,5}€?|n[ée]ant|nil|none|aucune?( dommage)?|n/?\.?a\.?|sans objet|s\.?o\.?|pas de dommages?|ras|z[ée]ro"
    r"|sans( franchise)?|non (applicable|appliqu[ée]e)|abrog[ée]e|rachet[ée]e|waived|not applicable",
    re.IGNORECASE,
)
_PENDING = re.compile(
    r"p\.? ?m\.?|(pour )?m[ée]moire|[àa] (chiffrer|pr[ée]ciser|d[ée]terminer|justifier|venir)|non chiffr[ée]e?s?"
    r"|en attente.{0,20}|r[ée]serv[ée]e?s?|tb[acd]|to be (advised|confirmed|assessed|determined)|pending",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?<![\w/.-])(?:(?i:(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|(?:mon|tues|wednes|thurs|fri|satur|sun)day),? )?"
    r"(?:(?P<a>\d\d?) ?(?P<mark>[/.-]) ?(?P<b>\d\d?) ?(?P=mark) ?(?P<c>(?:19|20)?\d\d)"
    r"|(?P<y>(?:19|20)\d\d)(?P<dash>[/.-])(?P<m>\d\d)(?P=dash)(?P<d>\d\d)"
    r"|(?P<day>\d\d?) ?(?:er|st|nd|rd|th|ᵉʳ)?(?:(?: day)? of)?[ ./-]{0,2}"
    r"(?P<name>[^\W\d]{3,9})[ .,/-]{1,3}(?P<year>(?:19|20)?\d\d)"
    r"|(?P<us_name>[^\W\d]{3,9})\.? (?P<us_day>\d\d?)(?:st|nd|rd|th)?,? (?P<us_year>(?:19|20)\d\d))(?![\w/]|[.-]\d)"
)
_NOT_PREFIXES = {"N", "NO", "NR", "NUM", "REF", "CLAIM", "FILE", "DU", "LE", "ID"}  # they label a code
_NOT_PREFIXES |= {"SIRET", "SIREN", "RCS", "ORIAS", "TVA", "VAT", "TEL", "FAX", "IBAN", "SINCE"}
_MAY_BE_DATE = re.compile(r"\d ?[/.-] ?\d\d? ?[/.-] ?\d|[^\W\d][ .,/-]{1,3}\d\d(?![,\d]|\.\d)|(?:19|20)\d\d")
# A key letter may close a sentence, where an initial such as that of "M. Le Goff" leads to a name.
_LAST_KEY = (
    r" [A-Z]{1,3}(?=\.\s*$)| (?!M[MRS]?\.)[A-Z]{1,3}(?=\. (?:L'|(?:Les?|La|Une?|Il|Nous|Notre|Votre|Sinistre|Police"
    r"|Contrat|Dossier|Rapport|Visite|Date|Assurée?|Franchise|The|We|Our|Your|Claim|Policy|Report|Insured)\b))"
)
_REFERENCE = re.compile(
    r"(?<![\w'])(?:[A-Z]{1,5} )?[A-Za-z0-9]+"
    rf"(?:[-/._][A-Za-z0-9]+| [-/] \d+|/ \d{{3,}}| \d+(?:[A-Z]\b)?"
    rf"| (?!DU )[A-Z]{{1,3}}(?![\w'°.]|/R[ée]f)|{_LAST_KEY})*+"
)
_LONGEST_VALUE = 60  # characters
_FIRST_YEAR_OF_1900S = 70  # of those written with two digits
_LONGEST_PREFIX = 5  # letters before a code's digits
_LONGEST_EXACT_MONTH = 5  # letters; a longer name may be misspelt


class Value(NamedTuple):
    """What one cell states: an amount, a rate, a quantity, or that it is still to be valued."""

    cents: int | None = None
    rate: float | None = None  # 0.2 for 20%
    number: float | None = None  # as a quantity
    tax: Tax | None = None
    is_money: bool = False  # it has a currency, or cents
    is_pending: bool = False  # still to be valued


class AmountInText(NamedTuple):
    """An amount, and the characters of the text that it spans."""

    value: Value
    start: int
    end: int


def money_text(cents: float) -> str:
    """Write cents as a message shows them, such as 1,234.50."""
    return f"{cents / 100:,.2f}"


@lru_cache(maxsize=4096)
def amounts_in(text: str) -> tuple[AmountInText, ...]:
    """Find every number in the text that could be an amount."""
    return tuple(_amounts(text)) if DIGIT.search(text) else ()


def money_in(text: str) -> list[AmountInText]:
    """Find the amounts in the text that have a currency or cents."""
    return [each for each in amounts_in(text) if each.value.is_money] if _MAY_BE_MONEY.search(text.lower()) else []


def _amounts(text: str) -> Iterator[AmountInText]:
    for match in _MONEY.finditer(text):
        is_glued = match.start() > 0 and text[match.start() - 1].isalpha() and not match["before"]
        if not is_glued and (value := _money(match)):
            # In running text a dash before a space is a bullet or a pause.
            if value.cents and match["sign"] and match["sign"].endswith(" ") and match.start():
                value = value._replace(cents=abs(value.cents))
            yield AmountInText(value, match.start(), match.end())


def _money(match: re.Match[str]) -> Value | None:
    if match["group"] and match["group"] == match["mark"]:
        return None
    whole = int(match["whole"].replace(match["group"] or " ", ""))
    cents = whole * 100 + int((match["cents"] or match["late"] or "").ljust(2, "0"))
    if match["kilo"] and match["group"] in (".", ","):
        return None  # 1,250 k€ may be 1,250 euros or a thousand times as much
    cents *= 1000 if match["kilo"] else 1
    is_negative = bool(match["open"] or match["inner"] or (match["sign"] or "+")[0] != "+")
    tax: Tax | None = None
    if match["tax"]:
        tax = "ex_vat" if match["tax"].strip()[0] in "hHeE" else "with_vat"
    has_currency = bool(match["before"] or match["after"] or match["late"] or match["kilo"] or tax)
    has_three_decimals = match["group"] in (".", ",") and whole < 10**6 and not match["cents"]
    return Value(
        -cents if is_negative else cents,
        number=whole / 1000 if has_three_decimals else cents / 100,
        tax=tax,
        is_money=has_currency or len(match["cents"] or "") == 2,
    )


def rate_in(text: str) -> float | None:
    """Find the first percentage in the text, as a share: 0.2 for 20%."""
    match = _RATE.search(text) if "%" in text else None
    return float(match[1].replace(",", ".")) / 100 if match else None


@lru_cache(maxsize=8192)
def read_value(text: str) -> Value | None:
    """Read a cell that holds a figure and nothing else, or return None.

    The figure is an amount, a rate, both, a quantity, or a word standing for one, such as "néant".
    """
    if len(text) > _LONGEST_VALUE:
        return None
    if match := _MONEY.fullmatch(text):
        return _money(match)
    text = re.sub(r"(?<=[\d€])\s?(\*+|\(\d\)|[¹²³⁰⁴-⁹]+)$", "", " ".join(text.split()).lstrip(":= "))
    text = _TICKED.sub("", text)
    if text.startswith("<") and text.endswith(">"):  # how American estimates mark unrecoverable depreciation
        return read_value(f"({text[1:-1]})")
    if (noted := _TAX_NOTE.fullmatch(text)) and (amount := read_value(noted["amount"])) and amount.cents is not None:
        return amount._replace(tax="ex_vat" if noted["without"] else "with_vat")
    if (price := _PRICE_PER_UNIT.fullmatch(text)) and (amount := read_value(price[1])) and amount.is_money:
        return amount
    if _NOTHING.fullmatch(text):
        return Value(0)
    if _PENDING.fullmatch(text):
        return Value(is_pending=True)
    if (rate := rate_in(text)) is not None:
        rest = re.sub(r"soit|[()=:/→]|^ ?[-–] |[-–] ?$", " ", _RATE.sub("", text, count=1)).strip()
        amount = read_value(rest) if rest and "%" not in rest else None
        return Value(rate=rate) if not rest else amount._replace(rate=rate) if amount else None
    if match := _MONEY.fullmatch(f"-{text[:-1].strip()}" if re.search(r"[\d€] ?-$", text) else text):
        return _money(match)
    if (match := _QUANTITY.fullmatch(text)) and not _NUMBERED_HEADING.fullmatch(text):
        return Value(number=float(match[1].replace(",", "" if "." in match[1] else ".")))
    return None


class WrittenDate(NamedTuple):
    """A date under each order of day and month, None where that is no date, and the characters that it spans."""

    day_first: date | None
    month_first: date | None
    start: int
    end: int


def dates_in(text: str) -> Iterator[WrittenDate]:
    """Find every date in the text, in figures or in French or English words."""
    position = 0 if _MAY_BE_DATE.search(text) else len(text)
    while match := _DATE.search(text, position):
        position = match.end()
        if match["a"]:
            first, second = int(match["a"]), int(match["b"])
            readings = _date(match["c"], second, first), _date(match["c"], first, second)
        elif match["y"]:
            readings = (_date(match["y"], int(match["m"]), int(match["d"])),) * 2
        elif month := _month(match["name"] or match["us_name"]):
            readings = (_date(match["year"] or match["us_year"], month, int(match["day"] or match["us_day"])),) * 2
        else:
            position = match.start() + 1  # "no. 1 dated 14 March" only looks like a date up to its 14
            continue
        yield WrittenDate(*readings, match.start(), match.end())


@lru_cache(maxsize=1024)
def _month(name: str) -> int | None:
    """Return the number of a month's name, allowing one slip of spelling in a long one."""
    from rapidfuzz.distance import OSA

    name = plain(name)
    near = {
        number
        for known, number in MONTHS.items()
        if len(known) > _LONGEST_EXACT_MONTH and OSA.distance(name, known) < 2
    }
    return MONTHS.get(name) or (near.pop() if len(near) == 1 else None)


def _date(year: str, month: int, day: int) -> date | None:
    try:
        return date(
            int(year) + (0 if len(year) == 4 else 2000 if int(year) < _FIRST_YEAR_OF_1900S else 1900), month, day
        )
    except ValueError:
        return None


def references_in(text: str) -> Iterator[re.Match[str]]:
    """Find the codes with three digits or more, such as 19-0012345 or AH 123 456."""
    position = 0
    while match := _REFERENCE.search(text, position):
        first = re.split(r"[ ./_-]", match[0], maxsplit=1)[0]
        is_word = first.isalpha() and match[0][len(first) :].startswith((" ", "."))
        is_label = first in _NOT_PREFIXES or (first == "OF" and text[: match.start()].rstrip()[-1:].isalpha())
        if is_word and (not first.isupper() or len(first) > _LONGEST_PREFIX or is_label):
            position = match.start() + len(first)
            continue
        position = match.end()
        if sum(map(str.isdigit, match[0])) >= 3 and len(match[0]) >= 4:
            yield match
