"""A hail grid, whatever its layout, reduced to the cell-hours with hail."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from perilkit.errors import DataError
from perilkit.hail.units import LARGEST_CM, Unit, choose_unit, in_cm
from perilkit.messages import in_all, warn
from perilkit.tables.files import ROW


@dataclass(frozen=True)
class Grid:
    name: str
    places: pl.DataFrame  # each cell that the file lists: cell_id, or lat and lon, or all three
    hail: pl.DataFrame  # place (a row of `places`), stamp, size (cm, above 0)
    stamps: pl.DataFrame  # stamp, rows: how many cells the file lists at each time, in order
    lists_dry_cells: bool
    is_dated: bool = True
    is_numbered: bool = False  # cell_id is only the position in a raster

    @property
    def is_dense(self) -> bool:
        return self.lists_dry_cells and bool((self.stamps["rows"] == self.places.height).all())

    @property
    def lists_every_cell(self) -> bool:
        """Whether `places` can be taken for the whole grid, and not just the part that had hail."""
        return self.lists_dry_cells and self.stamps["rows"].max() == self.places.height


def sized(
    hail: pl.DataFrame, name: str, stated: str | None, asked: Unit | None, place: Callable[[int], str]
) -> pl.DataFrame:
    """`hail` with its sizes in cm. `place` says where a value of its ROW points."""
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
            f"{name}: blank or negative sizes count as no hail ({missing:,} of {values:,}); "
            "if they are gaps in the radar's cover, the hail there is understated."
        )
