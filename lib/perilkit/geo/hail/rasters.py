"""Hail grids in NetCDF, GeoTIFF and GRIB files."""

import re
from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.book.times import DAY, seconds, shown, stamp_in_name
from perilkit.errors import DataError
from perilkit.geo.grids.fields import Field, Step
from perilkit.geo.grids.files import grid_format, open_grid
from perilkit.geo.hail.grid import Grid, Unit, unit_in, warn_of_missing, with_sizes_in_cm
from perilkit.messages import phrase, phrase_count, quoted, warn
from perilkit.tables.files import ROW

_LIKELY = ("hail_cm", "hail_mm", "hail_1h", "hail_size", "hail", "mesh", "meshs", "mzc", "max_hail_diameter")
_RADAR_PRODUCTS = ("mesh", "meshs", "mzc")  # published in mm


def read_grid_files(paths: Sequence[Path], variable: str | None, unit: Unit | None) -> Grid:
    """Read rasters that share one grid.

    Cells are numbered from 0, row by row as the file stores them.
    """
    name = str(paths[0])
    if len(paths) > 1:
        name = phrase_count("{names} and {count:,} more", "{names} and {count:,} more", len(paths) - 1, names=name)
    parts, file_of_time, units, missing = [], dict[int | None, Path](), set(), 0
    is_dated_late = False
    for number, path in enumerate(paths):
        with open_grid(path, variable, likely=_LIKELY) as field:
            centres = np.array([each.ravel() for each in field.centres()])
            if not number:
                first, layout = centres, field.layout
            elif centres.shape != first.shape or not np.allclose(centres, first, 0, 1e-4, equal_nan=True):
                raise DataError(f"{path} is not on the grid of {paths[0]}; aggregate each grid in a run of its own.")
            units.add(_unit(field, unit))
            is_dated_late |= any(_spans_days(step) and step.time == step.end for step in field.steps)
            for index, step in enumerate(field.steps):
                stamp = _stamp(step, file_of_time) if step.time else stamp_in_name(str(path))
                _register_time(file_of_time, stamp, path)
                values = field.read(index).ravel()
                missing += int((~(values >= 0)).sum())
                wet = np.flatnonzero(values > 0)
                parts.append((wet, np.full(len(wet), stamp or 0), values[wet], np.full(len(wet), number)))
    if is_dated_late:
        warn(
            phrase(
                "{name} has steps that run over midnight and count on the day they end; let each event include "
                "that day.",
                name=name,
            )
        )
    if len(units) > 1:
        raise DataError(f"{name} differ in their units; aggregate each kind in a run of its own.")
    columns = map(np.concatenate, zip(*parts, strict=True))
    hail = pl.DataFrame(dict(zip(("place", "stamp", "size", ROW), columns, strict=True)))
    cells = first.shape[1]
    warn_of_missing(name, missing, cells * len(file_of_time))
    hail = with_sizes_in_cm(hail, name, units.pop(), unit, lambda number: str(paths[number])).drop(ROW)
    # Packing turns 2 cm into 1.999, which is on the other side of a threshold.
    hail = hail.with_columns(pl.col("size").round(2 if grid_format(paths[0]) == "grib" else 5)).filter(
        pl.col("size") > 0
    )
    return Grid(
        name,
        pl.DataFrame({"cell_id": np.arange(cells), "lat": first[0], "lon": first[1]}),
        hail,
        pl.DataFrame({"stamp": sorted(stamp or 0 for stamp in file_of_time), "rows": [cells] * len(file_of_time)}),
        lists_dry_cells=True,
        is_dated=None not in file_of_time,
        is_numbered=True,
        layout=layout,
    )


def _stamp(step: Step, taken: Container[int | None]) -> int | None:
    """Return the time that a layer counts at.

    A day's maximum is often stamped at the midnight that ends it. Maxima since one start keep their own stamps.
    """
    if step.start and step.time == step.end and not _spans_days(step) and seconds(step.start) not in taken:
        return seconds(step.start)
    return seconds(step.time) if step.time else None


def _spans_days(step: Step) -> bool:
    """Tell whether a step runs over midnight.

    Dated by its start, such a step would bring in hail from after --as-of.
    """
    return bool(step.start and step.end and seconds(step.start) // DAY < (seconds(step.end) - 1) // DAY)


def _unit(field: Field, asked: Unit | None) -> str | None:
    """Return the unit that the field's attribute or name gives."""
    stated = (field.units or "").strip()
    if stated not in ("", "1", "-", "unknown"):
        if not (unit_in(stated) and re.fullmatch(r"[^\s\d/]+", stated)) and not asked:
            raise DataError(
                f"{field.name}: {field.variable} is in {quoted(stated)}, which is not a size; name another "
                "--variable, or give --units."
            )
        return unit_in(stated)
    # A centre's own GRIB parameters have no name, so MRMS files say what they hold only in theirs.
    names = re.findall("[a-z]+", Path(field.name).name.lower()) if field.variable == "unknown" else []
    is_radar = any(name in _RADAR_PRODUCTS for name in (field.variable.lower(), *names))
    return unit_in(field.variable) or ("mm" if is_radar else None)


def _register_time(file_of_time: dict[int | None, Path], stamp: int | None, path: Path) -> None:
    """Record which file gives a time, refusing one that is missing or given twice."""
    if file_of_time and (stamp is None or None in file_of_time):
        raise DataError(
            f"{file_of_time.get(None, path)} does not say when its hail fell; give a file an hour, named like "
            "hail_2024-06-01T15."
        )
    if stamp is not None and stamp in file_of_time:
        raise DataError(
            f"{path} gives {shown(stamp)} again, after {file_of_time[stamp]}; keep one layer for each time."
        )
    file_of_time[stamp] = path
