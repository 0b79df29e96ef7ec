"""Reading and checking settings, from a TOML file or from a command's options.

The checks are strict, since a misspelt key would otherwise change a figure in silence.
"""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from perilkit.errors import DataError, PerilkitError, UsageError
from perilkit.messages import listed, note, quoted

_MOST_BYTES = 10_000_000
_LARGEST_NUMBER = 1e300
_LARGEST_WHOLE = 1_000_000_000
_NAMES_A_SHARE = re.compile(r"(^|_)(rate|ratio|share)(_|$)")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REMEDY_BY_SLIP = {
    r"[“”‘’«»]": "use straight quotes",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no separator, as 1250000.5",
    r"=\s*[-+]?\d+\s+\d": "write numbers without spaces, as 1250000 or 1_250_000",
    r"=\s*[\d.]+\s*%": "write a share as 0.75",
    r"=\s*\".*\\": "write a path with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r"=\s*[^\"'\[{]*[^\W\d_]": "put text in quotes",
}


def read_toml(path: str | Path) -> dict[str, Any]:
    """Read a TOML file's keys and values, whatever its encoding and line ends.

    Wrap them in `Settings` to check them.
    """
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path}: {(error.strerror or 'cannot be read').lower()}; check the name.") from error
    if len(content) > _MOST_BYTES:
        raise DataError(f"{path} is too large to be a TOML settings file; check the name.")
    text = re.sub(r"\r\n?", "\n", _decoded(path, content)).rstrip("\x1a")
    # No-break spaces come with text pasted from a document, and cannot be seen.
    for attempt in (text, re.sub("[\u00a0\u202f]", " ", text)):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            cause = str(error)
    place = re.search(r"at line (\d+)", cause)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else text.rstrip().rpartition("\n")[2]
    hint = next((hint for slip, hint in _REMEDY_BY_SLIP.items() if re.search(slip, line)), "mend that line")
    raise DataError(f"{path} is not valid TOML: {cause}, in {quoted(line)}; {hint}.")


def _decoded(path: str | Path, content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    for each in (encoding, "cp1252") if encoding == "utf-8-sig" else (encoding,):
        try:
            text = content.decode(each)
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if each == "cp1252":
            note(f"{path} is not UTF-8 and was read as Windows-1252.")
        return text
    raise DataError(f"{path} is not a text file; save the settings as UTF-8 TOML.")


class Settings:
    """One table of a settings file, whose values are checked as they are asked for.

    A key that is not `known` is refused. `place` names the table in messages. A key without a default is required.
    """

    def __init__(self, values: Mapping[str, Any], place: str, known: Collection[str]) -> None:
        self.values, self.place = values, place
        for key in values:
            if key not in known:
                near = difflib.get_close_matches(key.lower(), known, 1, 0.7)
                remedy = f"did you mean {near[0]}?" if near else f"the keys are {listed(known, 40)}."
                raise DataError(f"{place}: unknown key {quoted(key)}; {remedy}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def called(self, key: str) -> str:
        """Return the key as the user wrote it, for a message."""
        return key

    def fault(self, text: str) -> PerilkitError:
        """Return an error that gives the place of these settings, then `text`."""
        return DataError(f"{self.place}: {text}")

    def error(self, key: str, wanted: str) -> PerilkitError:
        """Return an error that shows the key's value, and asks for what is `wanted`."""
        found = f"is {quoted(self.values[key])}" if key in self else "is missing"
        return self.fault(f"{self.called(key)} {found}; give {wanted}.")

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Stop if any of these keys is given, since it would have no effect."""
        for key in keys:
            if key in self:
                raise self.fault(f"{self.called(key)} {reason}; drop it.")

    def check_distinct(self, what: str, names: list[str]) -> None:
        """Stop if two things of one kind, such as two layers, share a name."""
        if twice := [name for name in names if names.count(name) > 1]:
            raise self.fault(f"two {what}s are called {quoted(twice[0])}; give each its own name.")

    def number(self, key: str, default: float | None = None, *, least: float = 0, most: float = math.inf) -> float:
        """Return a number from `least` to `most`. Infinity is accepted only where it is the default."""
        value = self.values.get(key, default)
        if isinstance(value, str) and (most <= 1 or _NAMES_A_SHARE.search(key)):
            value = _percentage(value)
        if not _is_number_within(value, least, most) and not value == default == math.inf:
            raise self.error(key, f"a number {_range_in_words(least, most)}")
        return float(value)

    def positive(self, key: str, default: float | None = None, *, most: float = math.inf) -> float:
        """Return a number above 0."""
        value = self.number(key, default, most=most)
        if value == 0:
            raise self.error(key, "a number above 0")
        return value

    def whole(self, key: str, default: int | None = None, *, least: int = 0, most: float = _LARGEST_WHOLE) -> int:
        """Return a whole number from `least` to `most`. One that sets a size should be given its own `most`."""
        value = self.values.get(key, default)
        if not _is_number_within(value, least, most) or value != int(value):
            raise self.error(key, f"a whole number {_range_in_words(least, most)}")
        return int(value)

    def numbers(self, key: str, *, least: float = 0, most: float = math.inf) -> list[float]:
        """Return a list of numbers: of one if a number is given alone, and empty if the key is absent."""
        values = self._listed(key)
        if not all(_is_number_within(value, least, most) for value in values):
            raise self.error(key, f"a list of numbers {_range_in_words(least, most)}")
        return [float(value) for value in values]

    def text(self, key: str, default: str | None = None, *, among: Collection[str] = ()) -> str:
        """Return a text that is not blank, and is one of `among` if that is given."""
        value = self.values.get(key, default)
        if not isinstance(value, str) or (key in self and not value.strip()) or (among and value not in among):
            raise self.error(key, f"one of {listed(among, 40)}" if among else "text in quotes")
        return value.strip()

    def texts(self, key: str) -> list[str]:
        """Return a list of texts: of one if a text is given alone, and empty if the key is absent."""
        values = self._listed(key)
        if not all(isinstance(value, str) and value.strip() for value in values):
            raise self.error(key, "a list of texts in quotes")
        return [value.strip() for value in values]

    def flag(self, key: str, default: bool = False) -> bool:
        """Return true or false."""
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, "true or false")
        return value

    def tables(self, key: str, known: Collection[str]) -> list["Settings"]:
        """Return each [[key]] table, or the one [key]."""
        values = self._listed(key)
        if not all(isinstance(value, Mapping) for value in values):
            raise self.error(key, f"tables, each under a line [[{key}]]")
        return [Settings(value, f"{self.place}, [[{key}]] {number}", known) for number, value in enumerate(values, 1)]

    def table(self, key: str, known: Collection[str] | None = None) -> "Settings":
        """Return the [key] table, empty if absent. Without `known`, its keys are the user's own names."""
        values = self.values.get(key, {})
        if not isinstance(values, Mapping):
            raise self.error(key, f"one table, under a line [{key}]")
        return Settings(values, f"{self.place}, [{key}]", values if known is None else known)

    def _listed(self, key: str) -> list[Any]:
        value = self.values.get(key, [])
        if key in self and value == []:
            raise DataError(f"{self.place}: {key} is an empty list; fill it or drop it.")
        return list(value) if isinstance(value, list | tuple) else [value]


class OptionSettings(Settings):
    """A command's options, checked by the same code as a file's keys, and named as options in messages.

    None stands for an option that was not given.
    """

    def __init__(self, values: Mapping[str, Any], known: Collection[str]) -> None:
        super().__init__({key: value for key, value in values.items() if value is not None}, "the options", known)

    def called(self, key: str) -> str:
        return f"--{key.replace('_', '-')}"

    def fault(self, text: str) -> PerilkitError:
        return UsageError(text)


def _percentage(text: str) -> float | str:
    """Return the share that a text such as "5,2 %" is, or else the text."""
    found = re.fullmatch(r"\s*([-+]?[0-9]+([.,][0-9]+)?)\s*%\s*", text)
    return float(found[1].replace(",", ".") + "e-2") if found else text


def _is_number_within(value: Any, least: float, most: float) -> bool:
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and bool(abs(value) < _LARGEST_NUMBER and least <= value <= most)


def _range_in_words(least: float, most: float) -> str:
    if math.isinf(most):
        return "of either sign" if math.isinf(least) else f"of {least:,.12g} or more"
    return f"from {least:,.12g} to {most:,.12g}"
