"""Codes of places: how a postcode is spelt, its department, and whether codes are postcodes or communes'.

A French postcode and a commune's INSEE code both have five characters and start with the department. The same
five digits often name two different places, so the two kinds are never compared.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import polars as pl

from perilkit.errors import DataError
from perilkit.messages import note, phrase, warn
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key, name_words, plain

CodeKind = Literal["postcode", "commune"]
_KIND_NAMES = {"postcode": phrase("postcodes"), "commune": phrase("communes' INSEE codes")}
_FIVE_CHARACTERS = r"^\d[\dAB]\d{3}$"
_DEPARTMENT = r"^(\d\d?|2[AB]|9[78]\d)$"
# Most postcodes end in 0, outside Paris, Lyon and Marseille. One commune's code in ten does.
_USUAL_POSTCODE = r"0$|^(750[012]|6900|130[01])\d$"
_MOSTLY = 0.6
_COMMUNE_CODES = ("codeinseecommune", "inseecommune", "codecommune", "communecode", "codgeo", "depcom")
# The arrondissements of Paris, Lyon and Marseille, by the code of the city as a whole.
CITIES = {
    "postcode": {"75000": r"^75(0[012]\d|116)$", "69000": r"^6900\d$", "13000": r"^130[01]\d$"},
    "commune": {"75056": r"^751[012]\d$", "69123": r"^6938\d$", "13055": r"^132[01]\d$"},
}


def code_key(text: pl.Series) -> pl.Series:
    """Return a key that is equal for what exports make of one code: 01400, 1400.0, '01 400', 'F-01400 CEDEX 2'."""
    return _for_each_distinct(text, lambda codes: _bare(codes).str.replace(r"^0+(\d+)$", "$1"))


def spell_postcode(text: pl.Series) -> pl.Series:
    """Spell each postcode, or commune's code, with its five characters and no town. Other codes are only tidied."""

    def spelt(codes: pl.Series) -> pl.Series:
        without_town = codes.str.replace(r"^\s*((?i:FR?)?[- ]?\d\d ?\d{3})\s+\p{L}.*$", "$1")
        return _bare(without_town).str.replace(r"^(\d{4})$", "0$1")

    return _for_each_distinct(text, spelt)


def place_key(text: pl.Series) -> pl.Series:
    """Return the key by which a postcode or a commune's code is looked up.

    Corsica's 2A and 2B meet 20, which its postcodes have kept. Its communes kept their numbers when it was split.
    """
    return _for_each_distinct(
        text, lambda codes: code_key(spell_postcode(codes)).str.replace(r"^2[AB](\d{3})$", "20$1")
    )


def city_of(keys: pl.Series, kind: str) -> pl.Series:
    """Return the code of Paris, Lyon or Marseille for each of their arrondissements, and null for any other place."""
    cities = (pl.when(keys.str.contains(pattern)).then(pl.lit(city)) for city, pattern in CITIES[kind].items())
    return pl.select(pl.coalesce(cities)).to_series()


def postcodes_near_cedex(keys: pl.Series) -> list[pl.Series]:
    """Return the keys of the postcodes from which CEDEX codes may have been numbered, the likeliest first.

    92105 comes from 92100, and 35042 from 35000. Those of Paris may be any number, so they stand for the whole city.
    """
    patterns = (
        (r"^75\d{3}$", "75000"),
        (r"^(\d\d?0)\d\d$", "${1}00"),
        (r"^(\d{3,4})\d$", "${1}0"),
        (r"^(\d{2,3})\d\d$", "${1}00"),
    )
    return [keys.str.replace(pattern, postcode) for pattern, postcode in patterns]


def department_of(text: pl.Series) -> pl.Series:
    """Return the department of each French postcode, commune's code or department's code; null for anything else.

    A few postcodes reach into the next department, which the code cannot show.
    """
    code = pl.first()
    department = (
        pl.when(code.str.contains(_DEPARTMENT))
        .then(code.str.zfill(2))
        .when(~code.str.contains(_FIVE_CHARACTERS))
        .then(None)
        .when(code.str.starts_with("20"))
        .then(pl.when(code < "20200").then(pl.lit("2A")).otherwise(pl.lit("2B")))
        .otherwise(code.str.head(pl.when(code.str.contains("^9[78]")).then(3).otherwise(2)))
    )
    return _for_each_distinct(text, lambda codes: spell_postcode(codes).to_frame().select(department).to_series())


def are_departments(codes: pl.Series) -> bool:
    return bool(code_key(codes).str.contains(_DEPARTMENT).all())


def lies_in(places: pl.Series, areas: Sequence[str]) -> pl.Series:
    """Say whether each place is one of the areas, or is a postcode in one that is a department or a prefix."""
    named = pl.Series(areas, dtype=pl.String)
    keys = set(map(plain, code_key(spell_postcode(named))))
    prefixes = tuple(area.zfill(2) for area in _bare(named) if area.isdecimal() and len(area) <= 3)

    def is_inside(distinct: pl.Series) -> pl.Series:
        codes = spell_postcode(distinct)
        is_named = [plain(key) in keys for key in code_key(codes)]
        is_below = [len(code) == 5 and code.isdecimal() and code.startswith(prefixes) for code in codes]
        departments = code_key(department_of(codes)).str.to_lowercase()
        is_corsican = departments.is_in(["2a", "2b"]) & ("20" in keys)
        is_in_department = (departments.is_in(list(keys)) | is_corsican).fill_null(False)
        return pl.Series(is_named, dtype=pl.Boolean) | pl.Series(is_below, dtype=pl.Boolean) | is_in_department

    distinct = places.drop_nulls().unique()
    return places.is_in(distinct.filter(is_inside(distinct)).implode()).fill_null(False)


def kind_by_name(column: str) -> CodeKind | None:
    """Say what a column's name shows of its codes."""
    key = name_key(column)
    if re.search(r"postal|postcode|zip", key) or "cp" in name_words(column):
        return "postcode"
    return "commune" if re.search(r"insee|commune|codgeo|depcom", key) else None


def code_columns(table: Table) -> dict[str, str]:
    """Return the table's columns of postcodes and of communes' codes; or else, as "code", one of other places."""
    communes = (name for name in table.columns if _holds_communes_codes(table, name))
    postcode, insee = (table.code_of_the_risk(role) or table.find(role) for role in ("postcode", "insee"))
    found = {"postcode": postcode, "commune": insee or next(communes, None)}
    if columns := {kind: name for kind, name in found.items() if name}:
        return columns
    if not (other := table.find("place") or table.find("zone") or table.find("code")):
        return {}
    return {"postcode" if kind_by_name(other) == "postcode" else "code": other}


def _holds_communes_codes(table: Table, column: str) -> bool:
    """Tell by a column's name; or, since one called commune may well hold names, by its first values."""
    if name_key(column) not in ("commune", "insee"):
        return name_key(column) in _COMMUNE_CODES
    codes = spell_postcode(table.sample()[column]).drop_nulls()
    return bool(codes.str.contains(_FIVE_CHARACTERS).sum() > _MOSTLY * codes.len())


def same_kind_of_place(table: Table, column: str | None) -> str:
    """Return the table's column of places that can be compared with the `column` of another table."""
    if column in table.columns:
        own = table.code_of_the_risk("place")
        return own if own and kind_by_name(own) == kind_by_name(column) else column
    found, kind = table.require("place"), kind_by_name(column or "")
    if kind is None or kind_by_name(found) in (kind, None):
        return found
    if alike := [name for name in table.columns if kind_by_name(name) == kind and table.plays(name, "place")]:
        note(f"{table.name}: column {alike[0]} is used instead, since {column} holds {_KIND_NAMES[kind]}.")
        return alike[0]
    raise DataError(
        f"{table.name} has {found} where the other files have {column}, and a postcode is not a commune's INSEE code; "
        "give every file the same kind of code, under the same name."
    )


def zone_code_kind(key: str, ids: pl.Series) -> tuple[CodeKind | None, bool]:
    """Say whether zones are postcodes or communes, and whether that is sure. `key` names the column of their ids."""
    codes = spell_postcode(ids)
    if codes.is_empty() or not codes.str.contains(_FIVE_CHARACTERS).all():
        return None, True
    if kind := kind_by_name(key):
        return kind, True
    if codes.str.contains("^2[AB]").any():
        return "commune", True
    return "postcode" if codes.str.contains(_USUAL_POSTCODE).sum() >= _MOSTLY * codes.len() else "commune", False


def columns_for_zones(table: Table, columns: Iterable[str], key: str, ids: pl.Series, remedy: str) -> list[str]:
    """Keep those of the table's `columns` whose codes may be compared with the `ids` of zones.

    If only the other kind of code is there, it is refused; or kept with a warning, if the zones' kind is a guess.
    """
    columns, (kind, is_sure) = list(columns), zone_code_kind(key, ids)
    others = [name for name in columns if kind and kind_by_name(name) not in (kind, None)]
    if kind is None or not others:
        return columns
    if is_sure:
        zones = phrase("the zones, such as {example}, are {own_kind}", example=ids[0], own_kind=_KIND_NAMES[kind])
    else:
        zones = phrase("the zones, such as {example}, look like {own_kind}", example=ids[0], own_kind=_KIND_NAMES[kind])
    if fitting := [name for name in columns if name not in others]:
        if not is_sure:
            note(f"{table.name}: {others[0]} is not used to find the zone, since {zones}.")
        return fitting
    fault = phrase(
        "{name} has only {column}, and {own_zones}. The same digits name different places in the two",
        name=table.name,
        column=others[0],
        own_zones=zones,
    )
    if is_sure:
        raise DataError(f"{fault}; {remedy}.")
    warn(
        phrase(
            "{own_fault}, so rows may be in the wrong zone; {own_remedy}. If the codes are alike, "
            "call the zones' {column}.",
            own_fault=fault,
            own_remedy=remedy,
            column=others[0],
        )
    )
    return columns


def _bare(codes: pl.Series) -> pl.Series:
    """Take off spaces, CEDEX, the country's letters and a spreadsheet's decimals."""
    codes = codes.str.to_uppercase().str.replace(r"\s*C[EÉ]DEX.*$", "").str.replace_all(r"\s", "")
    return codes.str.replace(r"^FR?-?(\d{5})$", "$1").str.replace(r"^(\d+)[.,]00?$", "$1")


def _for_each_distinct(text: pl.Series, work: Callable[[pl.Series], pl.Series]) -> pl.Series:
    text = text.cast(pl.String)
    distinct = text.drop_nulls().unique()
    return text.replace_strict(distinct, work(distinct), default=None, return_dtype=pl.String)
