"""How figures are rounded for people, the same at the terminal and in reports."""

import re

import polars as pl

from perilkit.tables.forms import as_text

_RATIOS = re.compile(r"(?i)cdf|factor|ratio|.*residual|.*gini|balance|share|relativity|.*p.value")
_LABELS = re.compile(r"(?i)year|annee|origin|(^|_)(age|period|row|id|code)$|id[a-z]{0,3}$")


def decimals(frame: pl.DataFrame, *, alike: bool = False) -> dict[str, int]:
    """Choose the decimals to show for each column of amounts. With `alike`, they all get the same."""
    numeric = [c for c in frame.iter_columns() if c.dtype.is_float() or c.dtype.is_decimal()]
    places = {c.name: 4 if _RATIOS.fullmatch(c.name) else _places(c.cast(pl.Float64)) for c in numeric}
    if alike and (amounts := [c.cast(pl.Float64) for c in numeric if not _RATIOS.fullmatch(c.name)]):
        places |= dict.fromkeys((c.name for c in amounts), _places(pl.concat([c.alias("") for c in amounts])))
    whole = [c.name for c in frame.iter_columns() if c.dtype.is_integer() and not _LABELS.search(c.name)]
    return places | dict.fromkeys(whole, 0)


def _places(column: pl.Series) -> int:
    column = column.alias("")  # polars takes a name such as ^a$ for a pattern
    values = column.filter(column.is_finite()).abs()
    largest = values.max()
    if not isinstance(largest, float) or largest >= 10_000 or (values == values.round()).all():
        return 0
    return 2 if largest >= 100 else 4


def as_shown(column: pl.Series, places: int | None) -> list[str]:
    """Write a column for people: amounts with these decimals and grouped thousands, or without `places` as text."""
    if column.dtype == pl.Datetime:
        return [(text or "").replace(".000000", "") for text in column.dt.cast_time_unit("us").cast(pl.String)]
    if places is None:
        return [text or "" for text in as_text(column)]
    return ["" if value is None else f"{value:z,.{places}f}" for value in column]


def chance_text(chance: float) -> str:
    """Write a probability as a percentage. A model is in no position to say 0% or 100%."""
    return "below 1%" if chance < 0.01 else "above 99%" if chance > 0.99 else f"{chance:.0%}"
