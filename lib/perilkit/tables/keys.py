"""Keys as different systems write them: 'ab-0012 ' and 'AB0012' are one claim."""

import polars as pl


def normalised_key(text: pl.Expr, *, ignore_zeros: bool = False) -> pl.Expr:
    """Upper case without separators, and without the .0 that a spreadsheet adds to a number."""
    key = text.str.replace(r"^(\d+)[.,]0$", "$1").str.to_uppercase().str.replace_all(r"[\s\-_/.']", "")
    if ignore_zeros:
        key = key.str.replace(r"^(\D*)0+(\d)", "$1$2")
    return pl.when(key != "").then(key)
