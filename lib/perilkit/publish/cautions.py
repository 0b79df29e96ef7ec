"""Warnings as a first page gives them. Its reader runs no command, so it has each fact and not the option to type."""

import re

from perilkit.messages import phrase
from perilkit.publish.language import recognised, separator, translated

# Warnings, by their English, that say how a file was tidied or the run went, and leave no doubt about a figure.
_HOUSEKEEPING = re.compile(
    r"left out as a (total|repeated header|remark)|so files are read afresh|so the table has no ceded_premium"
    r"|^--return-periods is for the curves"
)
_OPTION = r"(?<![\w-])--[a-z]|\bfloor_at_incurred\b"
_ASIDE = re.compile(rf" \([^()]*(?:{_OPTION})[^()]*\)")
_SEMICOLON = re.compile(r"\s?; (?![^()]*\))")
# What joins a remedy to a fact within one clause, in English and in French.
_REMEDY = re.compile(rf"(?:, (?:so|unless|which|donc|sauf|à moins|ce que)|\s:) (?=[^,]*(?:{_OPTION})).*")
_CONDITION = re.compile(r"(if|si|s’)", re.IGNORECASE)
_OTHER_CASES = re.compile(r" \([^()]*\d[^()]*\)$")  # such as " (likewise in 3 more of the 5 triangles)"
# The options that a fact may use as the name of a thing.
_THINGS = {
    "--as-of": phrase("the as-of date"),
    "--movements": phrase("the claims' movements"),
    "--min-claims": phrase("the least number that makes an event"),
    "--records-from": phrase("the start of the records"),
}


def is_housekeeping(warning: str) -> bool:
    return bool(_HOUSEKEEPING.search(warning))


def fact_of(warning: str) -> str:
    """Translate a warning, less the remedies that name an option. Its first clause is always kept.

    >>> fact_of("Costs of different years are mixed as they stand; give --index, or see --as-if.")
    'Costs of different years are mixed as they stand.'
    """
    sentences = []
    for at, sentence in enumerate(re.split(r"(?<=\.) ", _ASIDE.sub("", recognised(warning)))):
        clauses = _SEMICOLON.split(sentence.removesuffix("."))
        text = clauses.pop(0) if at == 0 else ""
        for clause in clauses:
            if fact := _without_remedy(clause):
                text += separator(";") * bool(text) + fact
            elif text and (others := _OTHER_CASES.search(clause)):
                text += others[0]
        sentences += [text + "." * sentence.endswith(".")] * bool(text)
    text = " ".join(sentences)
    for option, thing in _THINGS.items():
        name = translated(thing)
        text = re.sub(rf"^{option}\b", name[0].upper() + name[1:], text).replace(option, name)
    return text


def _without_remedy(clause: str) -> str:
    """Return what a clause states before it names an option, which is mostly nothing."""
    if not re.search(_OPTION, clause):
        return clause
    fact = _REMEDY.sub("", clause)
    return "" if re.search(_OPTION, fact) or _CONDITION.match(fact) else fact
