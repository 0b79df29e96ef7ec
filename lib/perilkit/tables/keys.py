"""Keys as different systems write them: 'ab-0012 ' and 'AB0012' are one claim."""

from typing import Literal

import polars as pl

KeyRule = Literal["normalised", "ignore-zeros", "exact"]
_SEPARATORS = list(" \t\xa0\u202f-_/.'")


def normalised_key(text: pl.Series, rule: KeyRule = "normalised") -> pl.Series:
    """Upper case without separators, and without the .0 that a spreadsheet adds to a number."""
    if rule == "exact":
        return text
    key = text
    if text.str.contains(r"[^A-Z0-9]").any():
        if text.str.contains(r"^\d+[.,]0$").any():
            key = key.str.replace(r"^(\d+)[.,]0$", "$1")
        key = key.str.to_uppercase().str.replace_many(_SEPARATORS, [""]).replace("", None)
    if rule == "ignore-zeros":
        key = key.str.replace(r"^(\D*)0+(\d)", "$1$2")
    return key
