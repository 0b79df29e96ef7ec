"""How the library speaks without printing: notes go to the `perilkit` logger, progress to a listener.

A warning is a `Phrase`: English text that a report can also write in French. docs/development.md has the rules.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import date
from numbers import Integral, Real
from string import Formatter
from typing import Any, SupportsIndex

logger = logging.getLogger("perilkit")

Advance = Callable[[float], None]
progress_listener: ContextVar[Callable[[str], AbstractContextManager[Advance]] | None] = ContextVar(
    "progress_listener", default=None
)


_is_muted: ContextVar[bool] = ContextVar("is_muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """For work repeated on parts of the data, whose notes would echo those of the whole."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


def is_muted() -> bool:
    return _is_muted.get()


@contextmanager
def held_back() -> Iterator[None]:
    """Keep notes and warnings until the block ends, and drop them if it fails."""
    records: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger.addFilter(hold)
    try:
        yield
    finally:
        logger.removeFilter(hold)
    for record in records:
        logger.handle(record)


def note(text: str) -> None:
    """Say what was assumed or decided."""
    if not _is_muted.get():
        logger.info(text)


def warn(text: str) -> None:
    """Say what was left out, or may make a figure misleading."""
    if not _is_muted.get():
        logger.warning(text)


@contextmanager
def progress(task: str) -> Iterator[Advance]:
    """Yield a function to call with the share of the task done, from 0 to 1."""
    listener = progress_listener.get()
    if listener is None:
        yield lambda share: None
    else:
        with listener(task) as advance:
            yield advance


class Phrase(str):
    """English text that keeps the template and the values that it was made from. `phrase` makes one."""

    template: str
    plural: str | None
    values: dict[str, Any]

    def __str__(self) -> str:
        return self  # so that it is still a Phrase after logging, or as an exception's text

    def __add__(self, other: str) -> "Phrase":
        return joined("", [self, other]) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Phrase":
        return joined("", [other, self]) if isinstance(other, str) else NotImplemented

    def __mul__(self, times: SupportsIndex) -> "Phrase":
        return joined("", [self] * times)


class PhraseFormatter(Formatter):
    """Python's formats, and two for amounts: `money`, and `price`, which a report never shows in thousands."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.lstrip("+") in ("money", "price"):
            return "+" * (format_spec.startswith("+") and bool(value > 0)) + amount_text(value)
        return format(value, format_spec)


def phrase(template: str, /, **values: Any) -> Phrase:
    """Fill a template, which must be a literal, and mark it for translation. A value may be another phrase.

    `context` is no placeholder: it tells apart two meanings of the same English.

    >>> phrase("Left out {rows}, worth {cost:money}.", rows=counted(1200, "row"), cost=5432.1)
    'Left out 1,200 rows, worth 5,432.'
    """
    return _filled(template, None, values)


def phrase_count(singular: str, plural: str, count: int, /, **values: Any) -> Phrase:
    """Make a phrase whose form depends on a count, which fills `{count}`."""
    return _filled(singular, plural, {**values, "count": count})


def _filled(template: str, plural: str | None, values: dict[str, Any]) -> Phrase:
    english = template if plural is None or values["count"] == 1 else plural
    has_amounts = "money}" in english or "price}" in english
    # Python's own formatting is ten times as fast, and a run over many triangles makes a phrase for each.
    made = Phrase(PhraseFormatter().vformat(english, (), values) if has_amounts else english.format_map(values))
    made.template, made.plural, made.values = template, plural, values
    return made


def phrase_as_json(value: Any) -> Any:
    """Turn a phrase, or one of its values, into plain data from which `phrase_from_json` makes it again."""
    if isinstance(value, Phrase):
        values = {name: phrase_as_json(each) for name, each in value.values.items()}
        return {"template": value.template, "plural": value.plural, "values": values}
    if type(value) is date:
        return {"day": value.isoformat()}
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value)


def phrase_from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "day" in stored:
        return date.fromisoformat(stored["day"])
    values = {name: phrase_from_json(each) for name, each in stored["values"].items()}
    return _filled(stored["template"], stored["plural"], values)


def joined(separator: str, parts: Iterable[object]) -> Phrase:
    """Join as `str.join` does, but keep the phrases among the parts translatable."""
    values = {f"part{index}": part for index, part in enumerate(parts)}
    template = "{separator}".join(f"{{{name}}}" for name in values)
    return _filled(template, None, {**values, "separator": _MARKS.get(separator, separator)})


_MARKS = {"; ": phrase("; "), ": ": phrase(": "), " and ": phrase(" and "), " or ": phrase(" or ")}


def amount_text(value: float) -> str:
    """Write an amount for a sentence: whole from 1,000 up, and else with any cents."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or float(value).is_integer() else f"{value:z,.2f}"


def counted(count: int, noun: str) -> str:
    return _filled(f"{{count:,}} {noun}", f"{{count:,}} {noun}s", {"count": count})


def in_all(count: int, noun: str = "row") -> str:
    return phrase(" ({things} in all)", things=counted(count, noun)) if count > 1 else ""


def quoted(value: object) -> str:
    text = str(value)
    return phrase("'{text}'", text=text if len(text) <= 60 else f"{text[:57]}...")


def listed(items: Iterable[object], most: int = 8) -> str:
    names = [item if isinstance(item, Phrase) else str(item)[:80] for item in items]
    shown = joined(", ", names[:most])
    if len(names) <= most:
        return shown
    return phrase_count("{names} and {count:,} more", "{names} and {count:,} more", len(names) - most, names=shown)
