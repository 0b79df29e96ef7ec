"""The French of the reports: the .po files of `fr/`, one for each area, compiled in memory into one catalogue."""

import gettext
import io
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from babel.messages import Message

_NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?%?"
_IN_ALL = r"(?: \([^()]* in all\))?"  # what messages.in_all writes
_PLURAL_FORMS = {"fr": "nplurals=2; plural=(n > 1);"}  # as in the files; Babel's own rule has a form for millions
_PROSE = re.compile(r"\b(the|is|are|was|were|has|have|that|which|than|with|without|from|for|not)\b")
_LEAST_LETTERS = 6  # a template with less text of its own, such as "{a} to {b}", would match what it should not


def entries(language: str) -> Iterator[tuple[str, "Message"]]:
    """Yield every entry of a language, with the name of its file."""
    from babel.messages.pofile import read_po

    for file in sorted(files("perilkit.publish").joinpath(language).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".po"):
            with file.open("rb") as stream:
                yield from ((file.name, entry) for entry in read_po(stream, abort_invalid=True) if entry.id)


@cache
def _entries(language: str) -> list["Message"]:
    return [entry for _, entry in entries(language)]


@cache
def _catalogue(language: str) -> gettext.NullTranslations:
    if language == "en":
        return gettext.NullTranslations()
    from babel.messages import Catalog
    from babel.messages.mofile import write_mo

    catalogue, compiled = Catalog(language), io.BytesIO()
    catalogue.mime_headers = [("Plural-Forms", _PLURAL_FORMS[language])]
    for entry in _entries(language):
        texts = _typeset(entry.string) if isinstance(entry.string, str) else tuple(map(_typeset, entry.string or ()))
        catalogue.add(entry.id, texts, context=entry.context)
    write_mo(compiled, catalogue)
    compiled.seek(0)
    return gettext.GNUTranslations(compiled)


def _typeset(text: str) -> str:
    """Give French its no-break spaces and curly apostrophes, so that the .po files can be typed plainly."""
    return re.sub(r" (?=[:;?!%»])|(?<=«) ", "\u00a0", re.sub(r"(?<=\w)'(?=[\w{])", "’", text))


def lookup(language: str, template: str, plural: str | None, values: Mapping[str, Any]) -> str:
    """Return the template in the language, or in English if it has no translation."""
    catalogue, context = _catalogue(language), values.get("context")
    if plural is not None:
        count = abs(int(values["count"]))
        if context:
            return catalogue.npgettext(context, template, plural, count)
        return catalogue.ngettext(template, plural, count)
    if context and (found := in_context(language, template, context)) is not template:
        return found
    return catalogue.gettext(template) if template else ""


def in_context(language: str, text: str, context: str) -> str:
    """Return the translation that text has under a context, or else the text."""
    return _catalogue(language).pgettext(context, text)


def match(language: str, text: str, context: str | None) -> tuple[str, dict[str, tuple[str, str]]] | None:
    """Find the entry that English text was made from.

    Return its translation with bare placeholders, and for each the text that filled it and its format.
    """
    if (found := lookup(language, text, None, {"context": context})) is not text and "{" not in text:
        return found, {}
    for pattern, specs, singular, plural in _patterns(language):
        if (filled := pattern.fullmatch(text)) and not _swallows_prose(filled):
            count = filled.groupdict().get("count", "1").replace(",", "")
            template = lookup(language, singular, plural, {"count": count if count.isdigit() else 2})
            values = {name: (value, specs[name]) for name, value in filled.groupdict().items()}
            return re.sub(r"\{(\w+):[^}]*\}", r"{\1}", template), values
    return None


def _swallows_prose(filled: re.Match[str]) -> bool:
    """Tell whether a placeholder for a name holds part of a sentence, so that the template fits only by accident."""
    return any(_PROSE.search(value) for name, value in filled.groupdict().items() if not name.startswith("own_"))


@cache
def _patterns(language: str) -> list[tuple[re.Pattern[str], dict[str, str], str, str | None]]:
    """Turn each template into a regular expression, those with the most text of their own first."""
    found = []
    for entry in _entries(language):
        forms = [entry.id] if isinstance(entry.id, str) else list(entry.id)
        for form in forms * (entry.context is None):
            pattern, letters, specs = "", 0, dict[str, str]()
            for literal, name, spec, _ in Formatter().parse(form):
                pattern, letters = pattern + re.escape(literal), letters + len(literal)
                if name:
                    filling = _NUMBER if spec else _IN_ALL if name == "in_all" else "[^;]*?"
                    pattern += f"(?P={name})" if name in specs else f"(?P<{name}>{filling})"
                    specs[name] = spec or ""
            if specs and (letters >= _LEAST_LETTERS or all(specs.values())):
                found.append((letters, re.compile(pattern), specs, forms[0], forms[1] if forms[1:] else None))
    return [each[1:] for each in sorted(found, key=lambda each: -each[0])]


@cache
def number_marks(locale: str) -> dict[int, str]:
    """Map the marks of an English number to those of the locale."""
    from babel.numbers import format_percent, get_decimal_symbol, get_group_symbol

    marks = {",": get_group_symbol(locale), ".": get_decimal_symbol(locale), "%": format_percent(0, locale=locale)[1:]}
    return {ord(english): local for english, local in marks.items()}
