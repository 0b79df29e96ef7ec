"""Columns of rates and shares, which spreadsheets write as plain numbers or with a percent sign."""

import re

import polars as pl

from perilkit.messages import note, phrase, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

_DIVISORS = {
    1000: r"‰|(?<![a-z])(per[\W_]?mill?e?|pour[\W_]?mille)(?![a-z])",
    100: r"%|(?<![a-z])(pct|per[\W_]?cent(age)?|pour[\W_]?cent(age)?)(?![a-z])",
}


def split_divisor(name: str) -> tuple[str, int]:
    """Split a heading into its stem and what its values are divided by: 'MDR (%)' is MDR, in hundredths."""
    for divisor, pattern in _DIVISORS.items():
        if re.search(pattern, text := plain(name)):
            return re.sub(rf"([\W_](en|in)[\W_]+)?({pattern})", " ", text), divisor
    return name, 1


def say_divided(table: Table, column: str, divisor: int, highest: float) -> None:
    """Say that a column, whose values reach `highest`, is divided as its heading asks."""
    # A spreadsheet stores a cell that shows 2% as 0.02, under the same heading.
    if highest <= 1 and any(source.format == "excel" for source in table.sources):
        warn(
            phrase(
                "{file}: {column} is divided by {divisor:,}, so it reaches only {highest:.3%}; if its cells "
                "are formatted as percentages, take the sign out of the heading.",
                file=table.name,
                column=column,
                divisor=divisor,
                highest=highest / divisor,
            )
        )
    else:
        note(f"{table.name}: {column} is divided by {divisor:,}, so it reaches {highest / divisor:.3%}.")


def has_percent_signs(table: Table, column: str) -> bool:
    return bool(table.read({"rate": (column, Kind.TEXT)})["rate"].str.ends_with("%").any())


def read_rates(table: Table, column: str) -> pl.DataFrame:
    """Read a column of rates, written 0.025 or 2,5 %, into ROW and `rate`. A nil rate needs no sign."""
    if not has_percent_signs(table, column):
        return table.read({"rate": (column, Kind.NUMBER)})
    frame, text = table.read({"rate": (column, Kind.TEXT)}), pl.col("rate")
    number = text.replace("0", "0%").str.extract(r"^(-?[\d.,]+)\s*%$").str.replace(",", ".")
    number = number.cast(pl.Float64, strict=False)
    table.refuse(
        frame.filter(number.is_null(), text.is_not_null()), f"{column} {{}} is no percentage; correct it", "rate"
    )
    return frame.with_columns(rate=number / 100)
