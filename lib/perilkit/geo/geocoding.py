"""Placing rows by their postcode or commune, once for each distinct code, and listing those that cannot be placed."""

import polars as pl

from perilkit.arrays import Array
from perilkit.book.places import city_of, code_columns, columns_for_zones, place_key, postcodes_near_cedex
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.geo.postcodes import Postcodes
from perilkit.messages import counted, listed, note, phrase
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_TOWNS = ("ville", "town", "city", "localite", "bureau distributeur", "libelle acheminement", "commune", "nom commune")
_CEDEX = r"(?i)c[eé]dex"


def shared_codes(table: Table, columns: dict[str, str], other: str, keys: pl.Series) -> dict[str, str]:
    """Return the table's own column for each kind of code in the `columns` of the file `other`, the finest first.

    If the name of the other file's column does not show the kind of its codes, their `keys` may.
    """
    own = code_columns(table)
    pairs: dict[str, str] = {kind: own[kind] for kind in ("commune", "postcode") if kind in own and kind in columns}
    if pairs:
        return pairs
    theirs = next(iter(columns))
    namesake = next((name for name in table.columns if name_key(name) == name_key(columns[theirs])), None)
    if not namesake and theirs == "code" and own:
        namesake = columns_for_zones(
            table, own.values(), columns[theirs], keys.drop_nulls(), phrase("give both the same kind")
        )[0]
    if column := namesake or own.get("code"):
        return {theirs: column}
    if own:
        raise DataError(
            f"{table.name} has {listed(own.values())} and {other} has {listed(columns.values())}, but a postcode is "
            "not a commune's INSEE code; give --postcodes a table that has both, such as La Poste's."
        )
    raise DataError(
        f"{table.name} has no column with the codes of {other}; it has {listed(table.columns, 25)}; "
        "name one with --col postcode=NAME or --col insee=NAME."
    )


def distinct_codes(table: Table, columns: dict[str, str]) -> tuple[pl.DataFrame, Array]:
    """Return each distinct combination of the codes as they are written, and each row's position among them.

    With postcodes, `is_cedex` says whether the code or the row's town is marked CEDEX.
    """
    wanted = {kind: (name, Kind.TEXT) for kind, name in columns.items()}
    town = column_named(table, *_TOWNS) if "postcode" in columns else None
    rows = table.read(wanted | ({"town": (town, Kind.TEXT)} if town else {}))
    marked = pl.col("town").str.contains(_CEDEX).fill_null(False) if town else pl.lit(False)
    rows = rows.select(*columns, is_cedex=marked)
    distinct = rows.unique(maintain_order=True).with_row_index("position")
    positions = rows.join(distinct, on=rows.columns, how="left", nulls_equal=True, maintain_order="left")["position"]
    if "postcode" in columns:
        distinct = distinct.with_columns(is_cedex=pl.col("is_cedex") | pl.col("postcode").str.contains(_CEDEX))
    return distinct.drop("position"), positions.to_numpy()


def known_keys(name: str, codes: pl.DataFrame, kind: str, known: pl.Series) -> pl.Series:
    """Return the one of the `known` keys that each code of this kind stands for; null if there is none.

    An arrondissement falls back on its city. A CEDEX code, which belongs to a firm or a post office and is in no
    public table, falls back on the ordinary postcode from which it was numbered.
    """

    def if_known(keys: pl.Series) -> pl.Series:
        return pl.select(pl.when(keys.is_in(known.implode())).then(keys)).to_series()

    keys = place_key(codes[kind])
    found = if_known(keys)
    if kind == "commune":
        return found.fill_null(if_known(city_of(keys, kind)))
    if kind == "postcode" and (is_cedex := codes["is_cedex"].fill_null(False) & found.is_null()).any():
        near = pl.select(pl.when(is_cedex).then(pl.coalesce(map(if_known, postcodes_near_cedex(keys))))).to_series()
        if (moved := pl.DataFrame({"code": keys, "near": near}).drop_nulls().unique(maintain_order=True)).height:
            examples = listed((f"{code:0>5} at {to:0>5}" for code, to in moved.iter_rows()), 3)
            note(f"{name}: {counted(moved.height, 'CEDEX code')} placed at the postcode of the town ({examples}).")
        return found.fill_null(near)
    return found


def geocode(table: Table, postcodes: Postcodes) -> tuple[pl.DataFrame, Array]:
    """Return code, lat and lon for each distinct code of the table, and each row's position among them.

    A commune's code places a row more closely than its postcode, and so is tried first.
    """
    if not postcodes.points["lat"].count():
        raise DataError(
            f"{postcodes.name} has no lat and lon, and no column coordonnees_gps or _geopoint; download the edition "
            "that has coordinates, or name them with --col lat=NAME --col lon=NAME."
        )
    columns = shared_codes(
        table, postcodes.columns, postcodes.name, postcodes.points["written"].unique(maintain_order=True)
    )
    codes, positions = distinct_codes(table, columns)
    sites = codes.select(
        code=pl.coalesce(reversed(columns)), lat=pl.lit(None, pl.Float64), lon=pl.lit(None, pl.Float64)
    )
    for kind in columns:
        centres = postcodes.centres(kind)
        keys = known_keys(table.name, codes, kind, centres["key"]).to_frame("key")
        found = keys.join(centres, on="key", how="left", maintain_order="left")
        sites = sites.with_columns(pl.col(axis).fill_null(found[axis]) for axis in ("lat", "lon"))
    return sites, positions
