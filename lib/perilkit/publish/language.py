"""The language, currency and unit of the report being written, and its text and numbers in them.

Text is marked with `tr` and `tr_count`, and `translations` finds its French. docs/development.md has the rules.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Number
from typing import Any

from perilkit.messages import Phrase, PhraseFormatter, amount_text, phrase, phrase_count
from perilkit.publish import translations

NO_BREAK = "\u00a0"
_POWERS = {"units": 0, "thousands": 1, "millions": 2}  # of 1,000
_FRAGMENT = r"[\d,]+ [a-z]|.*, row \d| \(.* in all\)"  # what counted, Table.place and in_all write
_MOST_DECIMALS = 6
_LOCALES = {"en": "en_GB", "fr": "fr_FR"}
_PREFIXES = {"en": ("", "k", "m"), "fr": ("", "k", "M")}


@dataclass(frozen=True)
class Presentation:
    """How a report is worded. The currency is an ISO code; it labels amounts and never converts them."""

    language: str = "en"
    currency: str | None = None
    amounts_in: str = "units"
    held_in: str = "units"  # the unit of the files' own amounts, as a reinsurer's losses are often in millions

    @property
    def locale(self) -> str:
        return _LOCALES[self.language]

    @property
    def thousands(self) -> int:
        """How many times money is divided by 1,000."""
        return max(_POWERS[self.amounts_in] - _POWERS[self.held_in], 0)

    @property
    def divisor(self) -> float:
        return float(1000**self.thousands)

    def affixes(self, *, is_scaled: bool = True) -> tuple[str, str]:
        """Return what stands before and after an amount's digits: ("€", "k") in English, ("", " k€") in French."""
        from babel.numbers import get_currency_symbol

        symbol = get_currency_symbol(self.currency, self.locale) if self.currency else ""
        prefix = _PREFIXES[self.language][_POWERS[self.held_in] + self.thousands * is_scaled]
        if self.language == "en":
            return symbol + NO_BREAK * symbol[-1:].isalpha(), prefix
        return "", NO_BREAK + prefix + symbol if prefix or symbol else ""


_presentation: ContextVar[Presentation] = ContextVar("presentation", default=Presentation())  # noqa: B039


def presentation() -> Presentation:
    return _presentation.get()


@contextmanager
def presented(chosen: Presentation) -> Iterator[None]:
    """Describe and write a report in this language, currency and unit."""
    token = _presentation.set(chosen)
    try:
        yield
    finally:
        _presentation.reset(token)


def tr(template: str, /, **values: Any) -> str:
    """Translate a sentence and fill its placeholders, which are those of `messages.phrase`.

    >>> with presented(Presentation("fr")):
    ...     tr("Valued at {day}", day=date(2024, 12, 31)).split()
    ['Arrêté', 'au', '31', 'décembre', '2024']
    """
    return translated(phrase(template, **values))


def tr_count(singular: str, plural: str, count: int, /, **values: Any) -> str:
    """Translate a sentence whose form depends on `{count}`."""
    return translated(phrase_count(singular, plural, count, **values))


def translated(text: str) -> str:
    """Write a `Phrase` in the report's language. Any other text may be the user's own, and is left as it is."""
    if not isinstance(text, Phrase):
        return text
    template = translations.lookup(presentation().language, text.template, text.plural, text.values)
    stored = {name: recognised(value) for name, value in text.values.items() if name.startswith("own_")}
    return _LocalFormatter().vformat(template, (), text.values | stored)


def recognised(text: str, context: str | None = None) -> str:
    """Translate text of ours that comes out of a table, such as a reason or a method. Never give it users' text."""
    if isinstance(text, Phrase) or presentation().language == "en":
        return translated(text)
    found = translations.match(presentation().language, text, context)
    if found is not None:
        return found[0].format_map({name: _stored_value(name, *each) for name, each in found[1].items()})
    # Reasons are joined by semicolons, and one reason may hold a semicolon of its own.
    parts = text.split("; ")
    for end in range(len(parts) - 1, 0, -1):
        if end == 1 or translations.match(presentation().language, "; ".join(parts[:end]), context):
            halves = (recognised("; ".join(half), context) for half in (parts[:end], parts[end:]))
            return separator(";").join(halves)
    return text


def term(word: str, context: str) -> str:
    """Translate a word only if it is listed under this context, for a column that mixes ours with the user's."""
    return translations.in_context(presentation().language, word, context)


def _stored_value(name: str, text: str, spec: str) -> str:
    """Write again a value that was read back from English text. `{own_…}` stands for more text of ours."""
    if spec in ("money", "price"):
        return money(float(text.replace(",", "")), is_scaled=spec == "money")
    if spec or re.fullmatch(r"-?\d{1,3}(,\d{3})+", text):
        return localised(text)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text) and name.endswith("day"):
        return date_text(date.fromisoformat(text))
    return recognised(text) if name.startswith("own_") or re.match(_FRAGMENT, text) else text


def separator(mark: str) -> str:
    """Return a colon or a semicolon with the spaces that the language gives it."""
    return f"{NO_BREAK * (presentation().language == 'fr')}{mark} "


def localised(digits: str) -> str:
    """Give a number that Python has formatted, such as 1,234.5 or 12%, the marks of the report's language."""
    if (chosen := presentation()).language == "en":
        return digits
    return digits.translate(translations.number_marks(chosen.locale))


def number(value: float, spec: str = ",") -> str:
    """Format a count, a ratio or a percentage as `format` does, in the report's language."""
    return localised(format(value, spec))


def chance(probability: float) -> str:
    """Write a probability to follow "is". A model is in no position to say 0% or 100%."""
    return (
        tr("below 1%")
        if probability < 0.01
        else tr("above 99%")
        if probability > 0.99
        else tr("{chance:.0%}", chance=probability, context="chance")
    )


def money(value: float, *, is_scaled: bool = True, sign: str = "") -> str:
    """Write an amount with its unit and currency. A price, such as the mean cost of a claim, is not scaled."""
    chosen = presentation()
    if not math.isfinite(value):
        return str(value)
    if is_multiple := chosen.held_in != "units" or (is_scaled and chosen.thousands):
        size = abs(value) / (chosen.divisor if is_scaled else 1)
        digits = f"{size:,.{scaled_decimals(size)}f}"
    else:
        digits = amount_text(abs(value))
    if "." in digits and is_multiple:
        digits = digits.rstrip("0").rstrip(".")
    before, after = chosen.affixes(is_scaled=is_scaled)
    sign = "" if not digits.strip("0.,") else "-" if value < 0 else sign
    return f"{sign}{before}{localised(digits)}{after}"


def rounded_alike(*amounts: float) -> list[float]:
    """Round amounts to the last digit that `money` shows of the largest, so that their differences are as they read."""
    chosen, largest = presentation(), max(map(abs, amounts))
    if chosen.held_in == "units" and not chosen.thousands:
        return [round(amount, 0 if largest >= 1000 else 2) for amount in amounts]
    return [round(amount, scaled_decimals(largest / chosen.divisor) - 3 * chosen.thousands) for amount in amounts]


def scaled_decimals(largest: float) -> int:
    """Choose the decimals of amounts in thousands or millions, so that the largest keeps three digits or more."""
    if not 0 < largest < 1000:
        return 0
    fewest = int("millions" in (presentation().amounts_in, presentation().held_in))
    return min(max(2 - math.floor(math.log10(largest)), fewest), _MOST_DECIMALS)


def money_unit(*, is_scaled: bool = True) -> str:
    """Name the unit of a table's or an axis's money: "k€", "thousands", or nothing if there is nothing to say."""
    chosen = presentation()
    if chosen.currency:
        return "".join(chosen.affixes(is_scaled=is_scaled)).strip()
    if not chosen.thousands:
        return ""
    return (tr("units"), tr("thousands"), tr("millions"))[chosen.thousands * is_scaled]


def date_text(day: date, *, in_full: bool = True) -> str:
    """Write a date for a sentence, or else for a table or an axis, where English keeps the ISO form."""
    from babel.dates import format_date

    chosen = presentation()
    time = f" {day:%H:%M}" if isinstance(day, datetime) else ""
    if not in_full:
        return (f"{day:%Y-%m-%d}" if chosen.language == "en" else format_date(day, "short", chosen.locale)) + time
    text = format_date(day, "long", chosen.locale)
    if chosen.language == "fr" and day.day == 1:
        text = f"1er{text[1:]}"
    return text + time


class _LocalFormatter(PhraseFormatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.lstrip("+") in ("money", "price"):
            return money(value, is_scaled=format_spec.endswith("money"), sign="+" * format_spec.startswith("+"))
        if isinstance(value, str):
            return format(translated(value), format_spec)
        if isinstance(value, date) and not format_spec:
            return date_text(value)
        text = super().format_field(value, format_spec)
        return localised(text) if isinstance(value, Number) else text
