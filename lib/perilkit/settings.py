"""The one reader of TOML settings. It is strict, since a misspelt key would otherwise change a figure in silence."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from perilkit.errors import DataError
from perilkit.messages import listed, note, quoted

_MOST_BYTES = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = {
    r"[“”‘’«»]": "use straight quotes",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no separator, as 1250000.5",
    r"=\s*[-+]?\d+\s+\d": "write numbers without spaces, as 1250000 or 1_250_000",
    r"=\s*[\d.]+\s*%": "write a share as 0.75",
    r"=\s*\".*\\": "write a path with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r"=\s*[^\"'\[{]*[^\W\d_]": "put text in quotes",
}


def read_toml(path: str | Path) -> dict[str, Any]:
    """The file's keys and values, however it was saved. Wrap them in `Settings` to check them."""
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
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "mend that line")
    raise DataError(f"{path} is not valid TOML: {cause}, in {quoted(line)}; {hint}.")


def _decoded(path: str | Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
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
    """One table of a settings file, with typed access. A key that is not `known` is refused."""

    def __init__(self, values: Mapping[str, Any], place: str, known: Collection[str]) -> None:
        self.values, self.place = values, place
        for key in values:
            if key not in known:
                near = difflib.get_close_matches(key.lower(), known, 1, 0.7)
                remedy = f"did you mean {near[0]}?" if near else f"the keys are {listed(known, 40)}."
                raise DataError(f"{place}: unknown key {quoted(key)}; {remedy}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, wanted: str) -> DataError:
        found = f"is {quoted(self.values[key])}" if key in self else "is missing"
        return DataError(f"{self.place}: {key} {found}; give {wanted}.")

    def number(self, key: str, default: float | None = None, *, least: float = 0, most: float = math.inf) -> float:
        """Without a default, the key is required. `inf` is accepted only where it is the default."""
        value = self.values.get(key, default)
        if not _fits(value, least, most) and not value == default == math.inf:
            raise self.error(key, f"a number {_span(least, most)}")
        return float(value)

    def whole(self, key: str, default: int | None = None, *, least: int = 0, most: float = math.inf) -> int:
        value = self.values.get(key, default)
        if not _fits(value, least, most) or value != int(value):
            raise self.error(key, f"a whole number {_span(least, most)}")
        return int(value)

    def numbers(self, key: str, *, least: float = 0, most: float = math.inf) -> list[float]:
        """A list, or one number as a list of one. Empty if the key is absent."""
        values = self._listed(key)
        if not all(_fits(value, least, most) for value in values):
            raise self.error(key, f"a list of numbers {_span(least, most)}")
        return [float(value) for value in values]

    def text(self, key: str, default: str | None = None, *, among: Collection[str] = ()) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or (key in self and not value.strip()) or (among and value not in among):
            raise self.error(key, f"one of {listed(among, 40)}" if among else "text in quotes")
        return value.strip()

    def texts(self, key: str) -> list[str]:
        values = self._listed(key)
        if not all(isinstance(value, str) and value.strip() for value in values):
            raise self.error(key, "a list of texts in quotes")
        return [value.strip() for value in values]

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, "true or false")
        return value

    def tables(self, key: str, known: Collection[str]) -> list["Settings"]:
        """Each [[key]], or the one [key]."""
        values = self._listed(key)
        if not all(isinstance(value, Mapping) for value in values):
            raise self.error(key, f"tables, each under a line [[{key}]]")
        return [Settings(value, f"{self.place}, [[{key}]] {number}", known) for number, value in enumerate(values, 1)]

    def table(self, key: str, known: Collection[str] | None = None) -> "Settings":
        """The [key] table, empty if absent. Without `known`, its keys are the user's own names."""
        values = self.values.get(key, {})
        if not isinstance(values, Mapping):
            raise self.error(key, f"one table, under a line [{key}]")
        return Settings(values, f"{self.place}, [{key}]", values if known is None else known)

    def _listed(self, key: str) -> list[Any]:
        value = self.values.get(key, [])
        if key in self and value == []:
            raise DataError(f"{self.place}: {key} is an empty list; fill it or drop it.")
        return list(value) if isinstance(value, list | tuple) else [value]


def _fits(value: Any, least: float, most: float) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300 and least <= value <= most
    )


def _span(least: float, most: float) -> str:
    if math.isinf(most):
        return "of either sign" if math.isinf(least) else f"of {least:,.12g} or more"
    return f"from {least:,.12g} to {most:,.12g}"
