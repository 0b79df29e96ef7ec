"""Columns of rates and shares, which spreadsheets write as plain numbers or with a percent sign."""

import polars as pl

from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table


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
