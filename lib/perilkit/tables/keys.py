"""Keys as different systems write them: 'ab-0012 ' and 'AB0012' are one claim."""

import string
from typing import Literal

import polars as pl

from perilkit.tables.forms import all_bytes

KeyRule = Literal["normalised", "ignore-zeros", "exact"]
_SEPARATORS = " \t\xa0\u202f-_/.'"
_CAPITALS_AND_DIGITS = (string.ascii_uppercase + string.digits).encode()


def normalised_key(text: pl.Series, rule: KeyRule = "normalised") -> pl.Series:
    """Upper case without separators, and without the .0 that a spreadsheet adds to a number."""
    if rule == "exact":
        return text
    key = text
    if others := all_bytes(text).translate(None, _CAPITALS_AND_DIGITS):
        if b"." in others or b"," in others:
            key = key.str.replace(r"^(\d+)[.,]0$", "$1")
        key = _capitals_without(key, _SEPARATORS).replace("", None)
    if rule == "ignore-zeros":
        key = key.str.replace(r"^(\D*)0+(\d)", "$1$2")
    return key


def rough_key(text: pl.Series) -> pl.Series:
    """A text that all spellings of a key share under any rule, as a few other keys may. It is quick to make."""
    return _capitals_without(text, _SEPARATORS + ",0")


def _capitals_without(text: pl.Series, marks: str) -> pl.Series:
    """Upper case without these marks. A null becomes an empty text."""
    text = text.fill_null("")
    lines = all_bytes(text, "\n")
    if not lines.isascii() or lines.count(b"\n") != len(text) - 1:
        return text.str.to_uppercase().str.replace_many(list(marks), [""])
    # Changing all the keys as one text is several times faster than changing each.
    changed = lines.upper().translate(None, marks.encode("ascii", "ignore")).decode()
    return pl.Series(text.name, [changed]).str.split("\n").explode()
