"""From a list of communes or postcodes, each with its hail, gust or rain, to the rows that lie in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.events import event_column
from perilkit.book.places import CITIES, city_of, code_columns, columns_for_zones, place_key
from perilkit.errors import DataError, UsageError
from perilkit.geo.columns import column_named
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.from_hail import hail_unit
from perilkit.geo.geocoding import distinct_codes, known_keys, shared_codes
from perilkit.geo.hail.grid import choose_unit, in_cm, unit_in
from perilkit.geo.hail.grid_tables import size_column
from perilkit.geo.measures import GUST, HAIL, Measure, check_gusts, split_unit, unit_factor
from perilkit.geo.places import Places
from perilkit.geo.postcodes import Postcodes
from perilkit.geo.readings.reading_times import reading_times
from perilkit.geo.readings.station_tables import measured
from perilkit.geo.settings import FootprintSettings
from perilkit.geo.sparse_source import Reach, SparseSource, own_spot, times_of
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.forms import Kind
from perilkit.tables.grouping import has_repeats
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_OTHER_KIND = {"commune": "postcode", "postcode": "commune"}


@dataclass(frozen=True)
class CodeList:
    """The codes of a list, which are all of one kind."""

    table: Table
    kind: str  # commune, postcode or code
    column: str
    keys: pl.Series  # distinct; a key's position is its spot

    @property
    def name(self) -> str:
        return self.table.name


def is_list_by_code(table: Table) -> bool:
    """Tell whether a table names its places by a code, and has no stations, cells or coordinates."""
    others = column_named(table, "station", "station id", "numer sta", "num poste", "cell id", "slat", "begin lat")
    return not has_coordinates(table) and not others and bool(code_columns(table))


def needs_outlines(source: Table, places: Table) -> bool:
    """Tell whether the source is a list by code, and the places have coordinates in place of that code."""
    return (
        is_list_by_code(source) and has_coordinates(places) and [*code_columns(source)][-1] not in code_columns(places)
    )


def open_list(table: Table, settings: FootprintSettings) -> tuple[SparseSource, CodeList]:
    """Read a list. A place that is not on it had no hail; its gust or its rain is unknown."""
    for_stations = ("method", "neighbours", "max_km", "gust_factor", "height", "alpha", "drop_spikes")
    settings.refuse("to a list of places, which is taken as it is", *for_stations)
    kind, column = list(code_columns(table).items())[-1]
    measure, values = _hail(table, settings) if settings.measure == "hail" else _gust_or_rain(table, settings)
    texts = {"code": column, "event_id": event_column(table), "member": table.find("member")}
    rows = table.read({role: (name, Kind.TEXT) for role, name in texts.items() if name}).with_columns(value=values)
    if (times := reading_times(table)) is not None:
        rows = rows.with_columns(time=times)
    keys = [role for role in ("code", "event_id", "member", "time") if role in rows.columns]
    for role in keys:
        table.refuse(rows.filter(pl.col(role).is_null()), f"the {texts.get(role, role)} is blank; fill it in")
    bad = rows.filter(~pl.col("value").is_between(0, measure.impossible))
    table.refuse(bad, f"{{}} {measure.unit} is impossible as {measure.name}; correct it, or give --units", "value")
    rows = rows.with_columns(code=place_key(rows["code"]))
    if kind == "code" and name_key(column) == "commune":
        warn(
            phrase(
                "{name} gives communes by name, so another spelling is missed and namesakes are mixed; add a "
                "column insee.",
                name=table.name,
            )
        )
    _check_repeats(table, rows, keys, measure)
    codes = CodeList(table, kind, column, rows["code"].unique(maintain_order=True))
    rows = rows.with_columns(spot=_spots(rows["code"], codes)).drop("code")

    def reach(places: Places) -> Reach:
        spots = _spots(places.code if places.code is not None else pl.Series(dtype=pl.String), codes).to_numpy()
        elsewhere = np.where(places.is_placed & (measure is HAIL), 0, np.nan)
        return own_spot(np.where(places.is_placed, spots, -1), len(codes.keys), elsewhere, is_total=measure.is_total)

    return SparseSource(table.name, measure, rows, reach, times_of(rows)), codes


def _spots(keys: pl.Series, codes: CodeList) -> pl.Series:
    return keys.replace_strict(codes.keys, pl.int_range(len(codes.keys), eager=True), default=-1)


def _hail(table: Table, settings: FootprintSettings) -> tuple[Measure, pl.Series]:
    if not (column := size_column(table)):
        raise DataError(
            f"{table.name} has no column of hail sizes; it has {listed(table.columns, 25)}; add hail_cm, or name it "
            "with --variable."
        )
    sizes = table.read({"size": (column, Kind.NUMBER)})
    table.refuse(sizes.filter(pl.col("size").is_null()), f"{column} is blank; give a size, or 0 for no hail")
    values = sizes["size"].to_numpy()
    unit = choose_unit(
        phrase("{name}, column {column}", name=table.name, column=column) + ",",
        unit_in(column),
        hail_unit(settings),
        values.max(),
    )
    return HAIL, pl.Series(np.where(values < 0, values, in_cm(values, unit)))


def _gust_or_rain(table: Table, settings: FootprintSettings) -> tuple[Measure, pl.Series]:
    measure, column = measured(table, settings)
    what = phrase("{name}, column {column}", name=table.name, column=column)
    factor = unit_factor(measure, what, split_unit(column, measure)[1], settings.units)
    values = table.read({"value": (column, Kind.NUMBER)})["value"] * factor
    if measure is GUST:
        check_gusts(values.to_numpy(), what, factor)
    return measure, values


def _check_repeats(table: Table, rows: pl.DataFrame, keys: Sequence[str], measure: Measure) -> None:
    """Refuse a place that is listed twice for one event, unless the higher of its values is plainly meant."""
    if not has_repeats(rows.select(keys)):
        return
    again = rows.filter(~pl.struct(keys).is_first_distinct())
    if measure.is_total or column_named(table, "prob", "probability", "probabilite"):
        table.refuse(again, "this place is listed again; keep one row for each place, event and time")
    note(f"{table.name} lists {counted(again['code'].n_unique(), 'place')} more than once; each keeps its highest.")


def places_on_list(
    table: Table, codes: CodeList, zones: "Zones | None", lookup: Postcodes | None
) -> tuple[Places, Array]:
    """Return the places of a table, with the key of the list's kind as their code, and each row's position among them.

    A row is found by that kind of code; or else by the other kind, through `lookup`; or else by its
    coordinates in `zones`.
    """
    can_cross = lookup is not None and {codes.kind, _OTHER_KIND.get(codes.kind)} == lookup.columns.keys()
    if zones and not lookup and needs_outlines(codes.table, table):
        return _by_outline(table, codes, zones)
    if has_coordinates(table) and not code_columns(table) and codes.column not in table.columns:
        raise UsageError(f"{codes.name} lists places by code; give their outlines with --zones, and no --postcodes.")
    columns = shared_codes(
        table, lookup.columns if lookup and can_cross else {codes.kind: codes.column}, codes.name, codes.keys
    )
    written, positions = distinct_codes(table, columns)
    keys = pl.repeat(None, written.height, dtype=pl.String, eager=True)
    is_checked = lookup is not None and codes.kind in lookup.columns
    if codes.kind in columns:
        keys = known_keys(table.name, written, codes.kind, codes.keys)
        own = place_key(written[codes.kind])
        if lookup and is_checked:
            own = known_keys(table.name, written, codes.kind, lookup.points[codes.kind].drop_nulls().unique())
        keys = keys.fill_null(own)
    if lookup and can_cross and _OTHER_KIND[codes.kind] in columns and keys.has_nulls():
        rows = np.bincount(positions, minlength=written.height) * keys.is_null().to_numpy()
        keys = keys.fill_null(_crossed(table.name, written, rows, codes, lookup))
    if lookup and is_checked:
        _warn_of_unknown_codes(codes, lookup, keys)
    points = keys.to_frame("key").with_columns(lat=np.nan, lon=np.nan)
    if lookup and is_checked:
        points = points.select("key").join(lookup.centres(codes.kind), on="key", how="left", maintain_order="left")
    code = pl.select(pl.coalesce(keys, *(written[kind] for kind in reversed(columns)))).to_series()
    return Places(
        points["lat"].to_numpy(), points["lon"].to_numpy(), code=code, is_known=keys.is_not_null().to_numpy()
    ), positions


def _crossed(name: str, written: pl.DataFrame, rows: Array, codes: CodeList, lookup: Postcodes) -> pl.Series:
    """Return the main commune of each postcode, or the reverse. `rows` counts the rows that depend on each."""
    kind = _OTHER_KIND[codes.kind]
    pairs = lookup.main_codes(kind, codes.kind)
    # A list may name Paris where the table has its arrondissements.
    listed_as = known_keys(
        name, pairs.select(pl.col("other").alias(codes.kind), is_cedex=False), codes.kind, codes.keys
    )
    pairs = pairs.with_columns(other=listed_as.fill_null(pairs["other"]), is_listed=listed_as.is_not_null())
    main = pairs.group_by("key").agg(
        pl.col("other").first(), is_split=pl.col("is_listed").any() & (pl.col("other").n_unique() > 1)
    )
    found = (
        known_keys(name, written, kind, main["key"]).to_frame("key").join(main, "key", "left", maintain_order="left")
    )
    if split := int(rows[found["is_split"].fill_null(False).to_numpy()].sum()):
        several = phrase(
            "a postcode that spans several communes" if kind == "postcode" else "a commune that spans several postcodes"
        )
        warn(
            phrase(
                "{rows} of {name} have {several}, of which {listing} lists some. Each takes the value of the main"
                " one; to be exact, add the kind of code that the list has.",
                rows=counted(split, "row"),
                name=name,
                several=several,
                listing=codes.name,
            )
        )
    return found["other"]


def _warn_of_unknown_codes(codes: CodeList, lookup: Postcodes, matched: pl.Series) -> None:
    """Name the listed codes that neither a row nor the lookup has, such as that of a commune since merged."""
    known = lookup.points[codes.kind].drop_nulls().unique()
    cities = city_of(known, codes.kind) if codes.kind in CITIES else known
    known = pl.concat([known, cities, matched]).drop_nulls()
    if (unknown := codes.keys.filter(~codes.keys.is_in(known.implode()))).len():
        warn(
            phrase(
                "{lookup} lacks {codes} of {listing} ({which}), so no row is matched with them through it; give a"
                " table of the same year.",
                lookup=lookup.name,
                codes=counted(unknown.len(), "code"),
                listing=codes.name,
                which=listed(unknown.str.zfill(5), 5),
            )
        )


def _by_outline(table: Table, codes: CodeList, zones: "Zones") -> tuple[Places, Array]:
    columns_for_zones(
        codes.table, [codes.column], zones.key, pl.Series(zones.ids), phrase("give outlines of the same kind")
    )
    lat, lon = read_coordinates(table)
    if not place_key(pl.Series(zones.ids)).is_in(codes.keys.implode()).any():
        raise DataError(f"no zone of {zones.name}, such as {zones.ids[0]}, is in {codes.name}; check --zone-key.")
    keys = place_key(zones.locate(lat, lon))
    return Places(lat, lon, code=keys, is_known=keys.is_not_null().to_numpy()), np.arange(len(lat))
