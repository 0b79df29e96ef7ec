"""The risk factors of a row, as given or derived: occupancy from dwelling and tenure, town size from population."""

import re
from collections.abc import Mapping

import polars as pl

from perilkit.messages import phrase, warn
from perilkit.models.dataset import level_text
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain

USUAL_REFERENCES = {"occupancy": "owner_house", "norm_zone": "4", "town_size": "small", "company": "1"}
PARTS = {"occupancy": ("dwelling_type", "tenure"), "town_size": ("population",)}  # what a factor is derived from
DERIVED_FROM = {name: " and ".join(parts) for name, parts in PARTS.items()}
_TOWNS = {"village": 5_000, "small": 10_000, "medium": 30_000}  # the most inhabitants; above, large
_TENURES = {
    "tenant": r"tenant|renter|locataire|^loc$",
    "owner": r"owner|landlord|manager|propri|bailleur|syndic|^pno$|^prop$",
}
_DWELLINGS = {
    "flat": r"flat|apartment|appart|studio|condo|^appt$",
    "house": r"house|home|manor|building|bungalow|maison|manoir|villa|pavillon|immeuble|dependance|chalet",
}


def read_factor(table: Table, name: str) -> pl.Series | None:
    """Read a risk factor, or derive it. Return None if the table has neither it nor its parts."""
    has_parts = name == "occupancy" and table.find("dwelling_type")
    if (found := table.find(name)) and not (has_parts and found == table.find("tenure")):
        if has_parts and plain(found).startswith("qualite") and name not in table.options.columns:
            warn(
                phrase(
                    "{name}: {column} is taken as the whole occupancy, without {part}; "
                    'if it only tells owners from tenants, give --col tenure="{column}".',
                    name=table.name,
                    column=found,
                    part=has_parts,
                )
            )
        return level_text(table.read({name: (table.require(name), Kind.TEXT)})[name])
    if has_parts and table.find("tenure"):
        return _occupancy(table)
    if name == "town_size" and (found := table.find("population")) and "densit" not in plain(found):
        people, size = pl.col("people"), pl.when(pl.col("people") > _TOWNS["medium"]).then(pl.lit("large"))
        sizes = [pl.when(people <= most).then(pl.lit(level)) for level, most in _TOWNS.items()]
        frame = table.read({"people": (table.require("population"), Kind.NUMBER)})
        return frame.select(pl.coalesce(*sizes, size).alias(name)).to_series()
    return None


def _occupancy(table: Table) -> pl.Series:
    frame = table.read({name: (table.require(name), Kind.TEXT) for name in ("dwelling_type", "tenure")})
    frame = frame.with_columns(
        who=_sorted_into(frame["tenure"], _TENURES), what=_sorted_into(frame["dwelling_type"], _DWELLINGS)
    )
    who, what = pl.col("who"), pl.col("what")
    for column, is_unknown, words in (
        ("tenure", who.is_null(), "owner or tenant"),
        ("dwelling_type", what.is_null() & (who == "owner"), "house or flat"),
    ):
        fault = f"{column} {{}} is not plainly {words}; write one of those, or add a column occupancy"
        table.refuse(frame.filter(is_unknown & pl.col(column).is_not_null()), fault, column)
    return frame.select(occupancy=pl.when(who == "tenant").then(who).otherwise(who + "_" + what)).to_series()


def _sorted_into(text: pl.Series, patterns: Mapping[str, str]) -> pl.Series:
    """Return, for each text, the first level whose pattern it matches."""
    found = {
        each: next((level for level, pattern in patterns.items() if re.search(pattern, plain(each))), None)
        for each in text.drop_nulls().unique()
    }
    return text.replace_strict(found, default=None, return_dtype=pl.String).cast(pl.String)
