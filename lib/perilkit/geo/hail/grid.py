"""A hail grid, whatever its layout and unit, reduced to the cell-hours with hail, in centimetres."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.errors import DataError, UsageError
from perilkit.geo.grids.layouts import Axes, Mesh
from perilkit.geo.measures import HAIL
from perilkit.messages import in_all, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.roles import plain

Unit = Literal["cm", "mm", "in", "m"]
LARGEST_CM = HAIL.impossible
_SMALLEST_CM = 1e-6
_IN_CM = {"cm": 1.0, "mm": 0.1, "in": 2.54, "m": 100.0}
_SPELLINGS = {
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "in": "in|inch|inches|pouces?",
    "m": "m|met(er|re)s?",
}


def unit_in(text: str) -> str | None:
    """Return the unit that ends a name such as hail_mm or 'Size (inches)'."""
    last = re.findall(r"[a-z]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))[-1:]
    return next((unit for unit, pattern in _SPELLINGS.items() if last and re.fullmatch(pattern, last[0])), None)


def choose_unit(place: str, stated: str | None, asked: Unit | None, largest: float) -> str:
    """Return the unit asked for, or else the one stated, or else the one that the largest size suggests."""
    if asked and stated and asked != stated:
        warn(
            phrase(
                "{place} is labelled as {stated}, but is read as {asked}, as --units says.",
                place=place,
                stated=stated,
                asked=asked,
            )
        )
    if asked or stated:
        return asked or stated or ""
    if largest * _IN_CM["m"] <= LARGEST_CM:
        raise DataError(f"{place} states no unit, and its largest size, {largest:g}, may be in m or cm; give --units.")
    unit = "mm" if largest > LARGEST_CM else "cm"
    (note if unit == "mm" else warn)(
        phrase(
            "{place} states no unit; its largest size is {largest:g}, so {unit} is assumed. --units settles it.",
            place=place,
            largest=largest,
            unit=unit,
        )
    )
    return unit


def in_cm(sizes: Floats, unit: str) -> Floats:
    """Convert sizes to cm, rounding where a conversion or single precision would put 2 cm just under 2."""
    is_single = np.minimum(sizes, 1e30).astype(np.float32) == sizes
    converted = np.where(is_single, sizes.round(5), sizes) * _IN_CM[unit]
    converted = converted if unit == "cm" else converted.round(9)
    return np.where(converted < _SMALLEST_CM, 0, converted)


def check_thresholds(thresholds: tuple[float, ...]) -> tuple[float, float]:
    if len(thresholds) != 2 or not 0 < thresholds[0] < thresholds[1] < np.inf:
        raise UsageError("--thresholds takes two rising sizes in cm, such as 2,4.")
    return thresholds[0], thresholds[1]


@dataclass(frozen=True)
class Grid:
    """The cell-hours with hail. A stamp is a time, in seconds since 1970 in UTC."""

    name: str
    places: pl.DataFrame  # each cell that the file lists: cell_id, or lat and lon, or all three
    hail: pl.DataFrame  # place (a row of `places`), stamp, size (cm, above 0)
    stamps: pl.DataFrame  # stamp, rows: how many cells the file lists at each time, in order
    lists_dry_cells: bool
    is_dated: bool = True
    is_numbered: bool = False  # cell_id is only the position in a raster
    layout: Axes | Mesh | None = None  # of a raster

    @property
    def is_dense(self) -> bool:
        """Whether every cell is listed at every time."""
        return self.lists_dry_cells and bool((self.stamps["rows"] == self.places.height).all())

    @property
    def lists_every_cell(self) -> bool:
        """Whether `places` can be taken for the whole grid, and not just the part that had hail."""
        return self.lists_dry_cells and self.stamps["rows"].max() == self.places.height


def with_sizes_in_cm(
    hail: pl.DataFrame, name: str, stated: str | None, asked: Unit | None, place: Callable[[int], str]
) -> pl.DataFrame:
    """Convert the sizes of `hail`, and refuse impossible ones. `place` says where a value of its ROW points."""
    sizes = hail["size"].to_numpy()
    unit = choose_unit(name, stated, asked, sizes.max()) if len(sizes) else "cm"
    converted = pl.Series("size", in_cm(sizes, unit))
    if (bad := hail.filter(converted > LARGEST_CM)).height:
        raise DataError(
            f"{place(bad[ROW][0])}: no hailstone measures {bad['size'][0]:g} {unit}{in_all(bad.height, 'value')}; "
            "give the right --units, or blank the value if it is a missing-value code."
        )
    return hail.with_columns(converted).filter(pl.col("size") > 0)


def warn_of_missing(name: str, missing: int, values: int) -> None:
    if missing:
        warn(
            phrase(
                "{name}: blank or negative sizes count as no hail ({missing:,} of {values:,}); if they are gaps "
                "in the radar's cover, the hail there is understated.",
                name=name,
                missing=missing,
                values=values,
            )
        )
