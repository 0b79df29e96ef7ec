"""From a grid to each event's hail, cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from perilkit.book.events import SCHEMA, in_order, read_events
from perilkit.book.times import DAY, HOUR, moment, seconds
from perilkit.errors import DataError, UsageError
from perilkit.geo.hail.grid import Grid, Unit
from perilkit.geo.hail.grid_tables import read_grid_table
from perilkit.hail.grids.cells import Cells
from perilkit.hail.grids.statistics import TOP, CellHours
from perilkit.hail.grids.windows import (
    WHOLE_GRID,
    Window,
    choose_events,
    detect_events,
    event_of,
    hail_windows,
    time_step,
    worst_hours,
)
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.reader import Data, Table, as_table, open_table

GridSource = Data | Sequence[str | Path]
_LONGEST_DAYS = 14


@dataclass(frozen=True)
class Storms:
    """The events, with the hail of each."""

    windows: list[Window]  # all that have started, in order
    hits: dict[int, CellHours]  # of those in the table, by position among the windows
    step: int
    events: pl.DataFrame  # those that claims may belong to, other perils' too, as book.events.SCHEMA


@dataclass(frozen=True, kw_only=True)
class EventRules:
    """How the grid's hail is cut into events."""

    events: Table | None
    asked: Sequence[str]  # the events wanted in the table; none for all
    hours_clause: int | None
    step_hours: int | None
    damaging_cm: float
    as_of: date | None


def read_grid(source: GridSource, variable: str | None, unit: Unit | None, as_of: date | None) -> Grid:
    """Read a grid from a table or from rasters, up to `as_of`."""
    paths = [source] if isinstance(source, str | Path) else source
    if isinstance(paths, Sequence) and any(map(is_raster, paths)):
        from perilkit.geo.hail.rasters import read_grid_files

        grid = read_grid_files([Path(path) for path in paths], variable, unit)
    elif variable:
        raise UsageError("--variable is for NetCDF, GRIB and GeoTIFF; for a table, give --col hail_cm=NAME.")
    else:
        grid = read_grid_table(open_table(paths) if isinstance(paths, Sequence) else as_table(paths, "the grid"), unit)
    if as_of is None:
        return grid
    is_known = pl.col("stamp") < seconds(as_of) + DAY
    if not grid.is_dated or grid.stamps.filter(is_known).is_empty():
        raise DataError(f"{grid.name} has nothing dated up to --as-of {as_of}; check the date.")
    return replace(grid, hail=grid.hail.filter(is_known), stamps=grid.stamps.filter(is_known))


def is_raster(path: str | Path) -> bool:
    from perilkit.geo.grids.files import grid_format

    return bool(grid_format(path))


def find_storms(grid: Grid, cells: Cells, hail: pl.DataFrame, rules: EventRules) -> Storms:
    """Find the events' windows, and share the cell-hours with `hail` out among them."""
    events, hours_clause, damaging = rules.events, rules.hours_clause, rules.damaging_cm
    stamps = grid.stamps["stamp"].to_numpy()
    step = time_step(stamps, rules.step_hours)
    if step != HOUR and not rules.step_hours and len(stamps) > 1:
        note(f"{grid.name} is taken to have a value every {step // HOUR} hours; --step says otherwise.")
    if hours_clause and hours_clause * HOUR < step:
        raise UsageError(f"--hours-clause {hours_clause} is shorter than the grid's step of {step // HOUR} hours.")
    listing = read_events(events) if events else None
    if events and listing is not None:
        windows = _known(hail_windows(events.name, listing, int(stamps[-1])), rules.as_of)
        if not grid.is_dated and len(windows) == 1:
            note(f"{grid.name} has no dates, so it is taken to begin on the first day of {windows[0].event_id}.")
            shift = windows[0].start // DAY * DAY if stamps.any() else windows[0].start
            stamps, hail = stamps + shift, hail.with_columns(pl.col("stamp") + shift)
        if hours_clause:
            severe = _severe(hail, cells, damaging)
            cut = [worst_hours(each, severe, hours_clause) for each in windows]
            redated = _days_of([each for each in cut if each not in windows]).select("event_id", "start", "end")
            listing = listing.update(redated, on="event_id").sort("start", maintain_order=True)
            windows = sorted(cut, key=lambda each: each.start)
    elif hours_clause:
        windows = detect_events(_severe(hail, cells, damaging), hours_clause, step)
    else:
        windows = [Window(WHOLE_GRID, int(stamps[0]), int(stamps[-1]) + step)]
        if not grid.is_dense and windows[0].steps(step) < TOP:
            note(f"{grid.name} spans under five steps, over which top5 is averaged; --events gives the full window.")
        if (days := (stamps[-1] - stamps[0]) // DAY) > _LONGEST_DAYS:
            warn(
                phrase(
                    "The {days} days of {name} are one event; give --events or --hours-clause.",
                    days=days,
                    name=grid.name,
                )
            )
    kept = choose_events(windows, rules.asked, stamps, grid, step)
    if len(windows) > 1 or windows[0].event_id != WHOLE_GRID:
        zones = cells.frame["zone"].gather(hail["cell"]) if any(each.areas for each in windows) else None
        hail = hail.with_columns(event=event_of(hail["stamp"].to_numpy(), windows, zones))
        if outside := hail.filter(pl.col("size") >= damaging, event=-1).height:
            note(f"{grid.name}: {counted(outside, 'cell-hour')} of {damaging:g} cm or more lie in no event.")
        parts = hail.partition_by("event", as_dict=True)
    else:
        parts = {(0,): hail}
    is_finer = bool((np.diff(stamps) < step).any())
    if is_finer:
        note(f"{grid.name} has several values within {counted(step // HOUR, 'hour')}; each cell keeps its largest.")
    hits = {i: _hits(parts.get((i,), hail.clear()), windows[i], step, is_finer=is_finer) for i in kept}
    if dry := [windows[index].event_id for index, each in hits.items() if not len(each.size)]:
        warn(phrase("No zone had any hail in event {events}.", events=listed(dry)))
    return Storms(windows, hits, step, _days_of(windows) if listing is None else listing.select(SCHEMA.names()))


def _days_of(windows: Sequence[Window]) -> pl.DataFrame:
    """Return the windows as a table of events, in whole days."""
    rows = [(each.event_id, moment(each.start).date(), moment(each.end - 1).date()) for each in windows]
    return in_order(pl.DataFrame(rows, {name: SCHEMA[name] for name in ("event_id", "start", "end")}, orient="row"))


def _known(windows: list[Window], as_of: date | None) -> list[Window]:
    """Keep the windows that had started by `as_of`."""
    if as_of is None:
        return windows
    limit = seconds(as_of) + DAY
    if not (started := [window for window in windows if window.start < limit]):
        raise DataError(f"no event had started by --as-of {as_of}; check the date.")
    if running := [window.event_id for window in started if window.end > limit]:
        warn(
            phrase(
                "Event {events} was not over on {as_of}, and has only its hail until then.",
                events=listed(running),
                as_of=as_of,
            )
        )
    return started


def _severe(hail: pl.DataFrame, cells: Cells, damaging: float) -> pl.DataFrame:
    """Return each stamp's severity: Σ size³ over the damaging stones, weighted by population."""
    hail = hail.filter(pl.col("size") >= damaging)
    people = np.ones(cells.frame.height) if cells.population is None else cells.population + 1
    severity = hail["size"].to_numpy() ** 3 * (people / people.mean())[hail["cell"].to_numpy()]
    stamps, index = np.unique(hail["stamp"].to_numpy(), return_inverse=True)
    return pl.DataFrame({"stamp": stamps, "severity": np.bincount(index, severity), "hits": np.bincount(index)})


def _hits(hail: pl.DataFrame, window: Window, step: int, *, is_finer: bool) -> CellHours:
    """Number an event's cell-hours by time step. With `is_finer`, a cell keeps its largest size in each."""
    start = window.start // HOUR * HOUR
    hail = hail.select("cell", step=(pl.col("stamp") - start) // step, size="size")
    if is_finer:
        hail = hail.group_by("cell", "step").max()
    cell, steps, size = (column.to_numpy() for column in hail)
    return CellHours(cell, steps, size, max(window.steps(step), int(steps.max(initial=0)) + 1))
