"""Keys as different systems write them: 'ab-0012 ' and 'AB0012' are one claim."""

from typing import Literal

import polars as pl

KeyRule = Literal["normalised", "ignore-zeros", "exact"]


def normalised_key(text: pl.Expr, rule: KeyRule = "normalised") -> pl.Expr:
    """Upper case without separators, and without the .0 that a spreadsheet adds to a number."""
    if rule == "exact":
        return text
    key = text.str.replace(r"^(\d+)[.,]0$", "$1").str.to_uppercase().str.replace_all(r"[\s\-_/.']", "")
    if rule == "ignore-zeros":
        key = key.str.replace(r"^(\D*)0+(\d)", "$1$2")
    return pl.when(key != "").then(key)
