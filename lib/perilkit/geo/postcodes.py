"""A table of postcodes, or of other codes, with their coordinates: the point that stands for each code.

La Poste's file has a row for each commune, postcode and locality. A postcode covers six communes on average, and a
town may have several postcodes, so a code stands at the mean of its communes' points, weighted by their households.
"""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.book.places import CITIES, city_of, code_columns, place_key, spell_postcode
from perilkit.errors import DataError
from perilkit.geo.columns import column_named
from perilkit.geo.coordinates import has_coordinates, read_coordinates
from perilkit.geo.sphere import unit_vectors
from perilkit.messages import in_all, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import name_key

_POINT_COLUMNS = ("coordonnees gps", "coordonnees geographiques", "geopoint", "geo point 2d", "coordonnees")
# Names with a census year, such as menages_2021 or P21_MEN. Households are preferred to people.
_COUNTS_BY_YEAR = (r"(menages|households|logements)\d{4}|p\d\dmen", r"(population|pop)\d{4}|p\d\dpop")
_FORMER_COMMUNES = ["COMD", "COMA"]  # INSEE's types for parts of a merged commune, which repeat its households
_LEAST_WEIGHT = 1e-9  # so that the places of a code with no households at all count alike
_AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Postcodes:
    """The rows of a table of codes."""

    name: str
    columns: dict[str, str]  # the table's own name for each kind of code that it has: postcode, commune or code
    points: pl.DataFrame  # a key for each of those kinds, written (the first kind's code), lat, lon and weight

    def centres(self, kind: str) -> pl.DataFrame:
        """Return each code's key, lat and lon: the weighted mean of its points, taken on the sphere."""
        points = self.points.drop_nulls([kind, "lat"]).rename({kind: "key"})
        vectors = unit_vectors(points["lat"].to_numpy(), points["lon"].to_numpy())
        points = points.with_columns(**dict(zip(_AXES, vectors.T * points["weight"].to_numpy(), strict=True)))
        # Paris, Lyon and Marseille have a code as a whole, which tables of their arrondissements lack.
        if kind in CITIES:
            cities = points.with_columns(key=city_of(points["key"], kind)).drop_nulls("key")
            points = pl.concat([points, cities.join(points, on="key", how="anti")])
        x, y, z = (pl.col(axis).sum() for axis in _AXES)
        mean = {"lat": pl.arctan2(z, (x**2 + y**2).sqrt()).degrees(), "lon": pl.arctan2(y, x).degrees()}
        is_one_point = (pl.col("lat").n_unique() == 1) & (pl.col("lon").n_unique() == 1)
        return points.group_by("key", maintain_order=True).agg(
            pl.when(is_one_point).then(pl.col(name).first()).otherwise(value).alias(name)
            for name, value in mean.items()
        )

    def main_codes(self, kind: str, other: str) -> pl.DataFrame:
        """Pair each `key` of one kind with every `other` code that it meets, the main one first.

        The main one has the most households or, among equals, lies nearest to the centre.
        """
        pairs = self.points.drop_nulls([kind, other]).select("lat", "lon", "weight", key=kind, other=other)
        pairs = pairs.join(self.centres(kind), on="key", how="left", suffix="_centre")
        north, east = pl.col("lat") - pl.col("lat_centre"), pl.col("lon") - pl.col("lon_centre")
        away = (north**2 + (east * pl.col("lat").radians().cos()) ** 2).round(12)
        pairs = pairs.group_by("key", "other").agg(pl.col("weight").sum(), away=away.min())
        return pairs.sort("key", -pl.col("weight"), "away", "other", nulls_last=True).select("key", "other")

    def as_places(self) -> pl.DataFrame:
        """Return each of the table's codes once, as a table of places."""
        kind, column = next(iter(self.columns.items()))
        codes = self.points.drop_nulls(kind).unique(kind, keep="first").sort("written")
        return codes.select(pl.col("written").alias({"postcode": "postcode", "commune": "insee"}.get(kind, column)))


def read_postcodes(table: Table) -> Postcodes:
    """Read the codes of a table, with their points and weights where it has them."""
    columns = code_columns(table) or {"code": table.columns[0]}
    wanted = {kind: (name, Kind.TEXT) for kind, name in columns.items()}
    if weight := _weight_column(table):
        note(f"{table.name}: the places that share a code are weighted by {weight}.")
        wanted["weight"] = (weight, Kind.NUMBER)
    if commune_type := column_named(table, "commune type", "typecom"):
        wanted["type"] = (commune_type, Kind.TEXT)
    frame = table.read(wanted).with_columns(**_points(table))
    if weight:
        table.refuse(frame.filter(pl.col("weight") < 0), f"{weight} is {{}}, below 0; correct it", "weight")
        if (blank := frame.filter(pl.col("weight").is_null())).height:
            warn(
                phrase(
                    "{place}: {column} is blank{in_all}, and is taken as 0; fill it in.",
                    place=table.place(blank[ROW][0]),
                    column=weight,
                    in_all=in_all(blank.height),
                )
            )
    first = frame[next(iter(columns))]
    frame = frame.with_columns(
        *(place_key(frame[kind]).alias(kind) for kind in columns),
        written=first if "code" in columns else spell_postcode(first),
        weight=pl.col("weight").fill_null(0) if weight else pl.lit(1.0),
    )
    if commune_type:
        frame = frame.with_columns(weight=pl.col("weight") * ~pl.col("type").is_in(_FORMER_COMMUNES).fill_null(False))
    if "commune" in columns:
        frame = frame.unique([*columns, "lat", "lon", "weight"], keep="first", maintain_order=True)
    if weight and len(columns) == 2:
        # A town's households are repeated on the row of each of its postcodes.
        repeats = pl.len().over("commune", "lat", "lon", "weight")
        frame = frame.with_columns(
            weight=pl.col("weight") / pl.when(pl.col("commune").is_null()).then(1).otherwise(repeats)
        )
    points = frame.select(*columns, "written", "lat", "lon", pl.col("weight").clip(_LEAST_WEIGHT))
    return Postcodes(table.name, columns, points)


def _weight_column(table: Table) -> str | None:
    """Return the column of households, or else of people; of several censuses, the latest."""
    for role, pattern in zip(("households", "population"), _COUNTS_BY_YEAR, strict=True):
        dated = [name for name in table.columns if re.fullmatch(pattern, name_key(name))]
        if found := table.find(role) or max(dated, key=name_key, default=None):
            return found
    return None


def _points(table: Table) -> dict[str, pl.Series]:
    """Read each row's lat and lon, from two columns or from one such as '48.11, -1.68'; null without either."""
    if not has_coordinates(table):
        if not (column := column_named(table, *_POINT_COLUMNS)):
            return {name: pl.Series([None], dtype=pl.Float64) for name in ("lat", "lon")}
        frame = table.read({"text": (column, Kind.TEXT)})
        number = r"-?\d+(?:[.,]\d+)?(?:[eE]-\d+)?"
        parts = (
            frame["text"].str.extract_groups(rf"^\W??(?<lat>{number})\s*[,; ]\s*(?<lon>{number})\W?$").struct.unnest()
        )
        bad = frame.filter(pl.col("text").is_not_null() & parts["lat"].is_null())
        table.refuse(bad, f"{column} is {{}}; write a latitude and a longitude, as in 48.11, -1.68", "text")
        table = table.subset(parts.select(pl.all().str.replace(",", ".").cast(pl.Float64), frame[ROW]))
    lat, lon = read_coordinates(table)
    if np.isnan(lat).all():
        raise DataError(f"{table.name}: the coordinates are all blank; give a table of codes with lat and lon.")
    return {"lat": pl.Series(lat, nan_to_null=True), "lon": pl.Series(lon, nan_to_null=True)}
