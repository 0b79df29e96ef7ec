"""A population grid of any resolution, as people per km² in each hail cell."""

from pathlib import Path

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.geo.coordinates import check_coordinates
from perilkit.geo.hail.centres import Centres
from perilkit.hail.grids.cells import Cells
from perilkit.messages import counted, phrase, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table

_KM_A_DEGREE = 111.2
_MUCH_FINER = 16  # population cells in a hail cell, from which they are simply added up
_PROBES_ACROSS = (2, 8)  # the fewest and the most
_WITHIN_CELL = 0.51  # of a cell's diagonal


def density(source: Table | Path, cells: Cells) -> Floats:
    """Return the people per km² in each hail cell.

    `source` counts the people in each of its own cells, and may leave out the empty ones.
    """
    name = source.name if isinstance(source, Table) else str(source)
    if cells.population is not None:
        raise DataError(f"--cells has a population already, so {name} is one too many; drop either.")
    if cells.centres is None or cells.centres.area is None:
        raise DataError(f"the cells have no lat and lon by which to place {name}; add them to --cells.")
    lat, lon, people = _read_table(source) if isinstance(source, Table) else _read_raster(source)
    people, theirs, ours = np.where(people > 0, people, 0), Centres(lat, lon), cells.centres
    area, their_area = cells.centres.area, theirs.area or cells.centres.area
    # Points spread over each hail cell read the density where they fall, which suits a finer or a coarser source.
    across = int(np.clip(np.ceil(2 * np.sqrt(area / their_area)), *_PROBES_ACROSS))
    if their_area < area / _MUCH_FINER:
        cell = ours.nearest(lat, lon)
        found = np.bincount(cell[cell >= 0], people[cell >= 0], len(ours.lat)) / area
        found = found[ours.nearest(ours.lat, ours.lon)]  # a borrowed cell stands twice
    else:
        offsets = ((np.arange(across) + 0.5) / across - 0.5) * np.sqrt(area) / _KM_A_DEGREE
        stretch, padded = 1 / np.cos(np.radians(ours.lat)), np.append(people, 0)
        probes = (
            theirs.nearest(ours.lat + up, ours.lon + on * stretch, _WITHIN_CELL) for up in offsets for on in offsets
        )
        found = np.asarray(sum(padded[probe] for probe in probes)) / across**2 / their_area
    if not np.any(found):
        raise DataError(f"{name} puts nobody on the hail grid; check that it covers the same ground.")
    if empty := int((np.bincount(cells.zone, found) == 0).sum()):
        warn(phrase("{name} puts nobody in {zones}.", name=name, zones=counted(empty, "zone")))
    return np.asarray(found, float)


def _read_table(table: Table) -> tuple[Floats, Floats, Floats]:
    frame = table.read({role: (table.require(role), Kind.NUMBER) for role in ("lat", "lon", "population")})
    check_coordinates(table, frame)
    lat, lon, people = frame.group_by("lat", "lon", maintain_order=True).agg(pl.col("population").sum())
    return lat.to_numpy(), lon.to_numpy(), people.to_numpy()


def _read_raster(path: Path) -> tuple[Floats, Floats, Floats]:
    from perilkit.geo.grids.files import open_grid

    with open_grid(path, likely=("population", "pop")) as field:
        if len(field.steps) > 1:
            raise DataError(f"{path} has {len(field.steps)} layers; give a population grid with one.")
        lat, lon = field.centres()
        return lat.ravel(), lon.ravel(), field.read(0).ravel()
