"""What `aggregate_hail` is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path

from perilkit.arguments import plain_fields
from perilkit.book.claims_book import Book, Reader
from perilkit.book.event_matching import Match
from perilkit.errors import UsageError
from perilkit.geo.hail.grid import Unit, check_thresholds
from perilkit.geo.hail.reports import Quality
from perilkit.hail.loss_classes import check_cuts
from perilkit.tables.reader import Data, Table, as_table

_PORTFOLIO = ("exposure", "claims")
_NEEDS = {
    "zone_key": ("zones",),
    "communes": ("reports",),
    "min_quality": ("reports",),
    "carry": ("exposure",),
    "in_force": ("exposure",),
    "exposure_index": ("exposure",),
    "postcodes": _PORTFOLIO,
    "insee_first": ("postcodes",),
    "line": _PORTFOLIO,
    "line_map": ("line",),
    **dict.fromkeys(("index", "develop", "claim_lag", "match", "retention", "class_cuts"), ("claims",)),
}


@plain_fields
@dataclass(frozen=True, kw_only=True)
class HailInputs:
    """The tables and settings of `aggregate_hail`, which are the options of `perilkit hail-aggregate`.

    A table is a path or a frame. Either `cells` or `zones` is needed. docs/hail.md has the rules.

    Attributes
    ----------
    cells
        cell_id (or lat and lon), zone; optionally population.
    zones, zone_key
        A GeoJSON file of the zones' outlines, and the property that names a zone.
    population
        People by cell: a raster, or a table of lat, lon and population.
    variable, units, step
        The grid's field, its unit and its time step in hours, where the file does not say.
    thresholds
        Two sizes in cm: those that harm roofs, and windows.
    events, event
        A table of event_id, start and end; and the events to keep. Without a table, the grid is one event.
    hours_clause
        Find events of this many hours, or cut those listed to their worst hours.
    as_of
        Later hail, reports, claims and movements are hidden.
    reports, min_quality, communes, stations
        Ground reports, the least ESWD quality kept, outlines to count them by, and stations' daily hail flags.
    exposure, carry, exposure_index
        sum_insured by place; other numbers in it to average by zone; and the portfolio's growth (period, value).
    in_force
        The day on which an exposure with periods of cover is counted. By default, the start of each event.
    claims
        A list of claims, a ledger, loss runs, or a `Book` from `perilkit.book.read_book`. Each claim needs an event_id
        (or a loss_date), a place and a cost.
    match, claim_lag
        Whether a claim finds its event by "code" or "window", and by how many days its loss date may trail it.
    index, develop
        A price index that restates losses; and the output of event-project or chainladder, to take them to ultimate.
    postcodes, insee_first
        A table from postcodes to zones; and the entities whose postcode column holds commune codes.
    line, line_map
        The line of business to keep; and a table from your own labels to lines.
    retention, class_cuts
        The event total above which event_class is 1; and four amounts that part the loss classes.
    """

    cells: Data | None = None
    zones: str | Path | None = None
    zone_key: str | None = None
    population: Data | None = None
    variable: str | None = None
    units: Unit | None = None
    step: int | None = None
    thresholds: Sequence[float] = (2, 4)

    events: Data | None = None
    event: Sequence[str] = ()
    hours_clause: int | None = None
    as_of: date | None = None

    reports: Data | None = None
    min_quality: Quality | None = None
    communes: str | Path | None = None
    stations: Data | None = None

    exposure: Data | None = None
    carry: Sequence[str] = ()
    exposure_index: Data | None = None
    claims: Data | Book | None = None
    claim_lag: int | None = None
    match: Match | None = None
    index: Data | None = None
    develop: Data | None = None
    postcodes: Data | None = None
    insee_first: Sequence[str] = ()
    line: str | None = None
    line_map: Data | None = None
    retention: float | None = None
    class_cuts: Sequence[float] = ()
    in_force: date | None = None

    def __post_init__(self) -> None:
        if not (self.has("cells") or self.has("zones")):
            raise UsageError("give --cells or --zones, to say which cells make up each zone.")
        for option, needed in _NEEDS.items():
            if self.has(option) and not any(map(self.has, needed)):
                flags = [f"--{name.replace('_', '-')}" for name in (option, *needed)]
                raise UsageError(f"{flags[0]} needs {' or '.join(flags[1:])}; add that, or drop it.")
        check_thresholds(tuple(self.thresholds))
        if self.class_cuts:
            check_cuts(self.class_cuts)
        if self.retention is not None and not self.retention > 0:
            raise UsageError("--retention takes an amount above 0.")

    @cached_property
    def _reader(self) -> Reader | None:
        return None if self.claims is None else Reader(self.claims, as_of=self.as_of)

    def with_book_defaults(self) -> "HailInputs":
        """Return these inputs, with the date and the events of a `Book` of claims wherever they give none."""
        if not (reader := self._reader):
            return self
        return replace(self, as_of=reader.as_of, events=reader.events if self.events is None else self.events)

    def has(self, name: str) -> bool:
        """Tell whether an input is given."""
        value = getattr(self, name)
        return bool(value) if isinstance(value, list | tuple) else value is not None

    def table(self, name: str) -> Table | None:
        """Open an input as a table, if it is given."""
        return as_table(getattr(self, name), f"the {name.replace('_', ' ')}") if self.has(name) else None
