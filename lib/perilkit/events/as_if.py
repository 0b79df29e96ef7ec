"""Past costs at the latest year's level, in the source's three forms. Each gives a coefficient by year."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import polars as pl

from perilkit.errors import DataError
from perilkit.messages import listed, note
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

Coefficients = dict[int, float]
KEYWORDS = {
    "roof": "toiture toit plafond taule tole roof ceiling",
    "glazing": "veranda velux vitrage verriere vitre verre glass glazing skylight conservatory",
    "tiles": "tuile tile",
    "joinery": "volet roulant shutter",
}
_FEWEST_CLAIMS = 20


def read_indices(table: Table, names: list[str], years: list[int], as_of: date) -> pl.DataFrame:
    """A row for each of the years, the last being the reference. The table's first column is the year."""
    if names == ["index"] and len(table.columns) == 2:
        columns = {"index": table.columns[1]}
    else:
        columns = {name: table.require(name) for name in names}
    frame = table.read(
        {"year": (table.columns[0], Kind.PERIOD_START)} | {n: (c, Kind.NUMBER) for n, c in columns.items()}
    )
    frame = frame.filter(pl.col("year") <= as_of)
    # Of several values in a year, the last stands for it.
    frame = frame.filter(pl.col(name) > 0 for name in names).sort("year").group_by(pl.col("year").dt.year()).last()
    if absent := sorted(set(years) - set(frame["year"])):
        raise DataError(
            f"{table.name} has no value for {listed(absent)} by {as_of}; add a row for each year with claims."
        )
    return frame.filter(pl.col("year").is_in(years)).sort("year").select("year", *names)


def by_index(indices: pl.DataFrame) -> Coefficients:
    return dict(indices.select("year", pl.col("index").last() / pl.col("index")).iter_rows())


def keyword_shares(descriptions: pl.Series) -> dict[str, float]:
    """Each part of the building's share of all mentions; a claim may mention several. Equal if there are none."""
    texts = pl.Series([plain(text) for text in descriptions.drop_nulls()], dtype=pl.String)
    counts = {
        part: int(texts.str.contains(rf"\b({'|'.join(map(re.escape, words.split()))})s?\b").sum())
        for part, words in KEYWORDS.items()
    }
    return {
        part: count / total if (total := sum(counts.values())) else 1 / len(counts) for part, count in counts.items()
    }


def by_basket(indices: pl.DataFrame, shares: Mapping[int, Mapping[str, float]]) -> Coefficients:
    reference = indices.row(-1, named=True)
    return {
        row["year"]: sum(share * reference[part] / row[part] for part, share in shares[row["year"]].items())
        for row in indices.iter_rows(named=True)
    }


def by_day_seven_cost(years: pl.DataFrame, wanted: list[int]) -> Coefficients:
    """`years` has year, reported, nil and incurred at day 7. A thin or absent year is interpolated."""
    paying = pl.col("reported") - pl.col("nil")
    usable = years.filter(paying >= _FEWEST_CLAIMS, pl.col("incurred") > 0).sort("year")
    if usable.is_empty():
        raise DataError(f"no year has {_FEWEST_CLAIMS} claims at day 7 to set a cost level; use another --as-if.")
    if thin := sorted(set(wanted) - set(usable["year"])):
        note(f"The day-7 cost of {listed(thin)} rests on too few claims, and is taken from the years around.")
    levels = np.interp(wanted, usable["year"], usable.select((pl.col("incurred") / paying).log()).to_series())
    return dict(zip(wanted, np.exp(levels[-1] - levels).tolist(), strict=True))
