"""Reduce hail-size grids to a row an event and zone."""

import functools
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, ClaimMovements
from perilkit_cli.option_numbers import number_list
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Names = list[str] | None
_AT_A_GLANCE = "event_id zone max_max q99_max footprint_q90 episodes reports exposure claims loss"


@dataclass
class Tables:
    cells: Annotated[Names, Option(metavar="FILE", help="cell_id (or lat, lon), zone, [population].")] = None
    events: Annotated[Names, Option(metavar="FILE", help="event_id, start, end. Default: the grid is one event.")] = (
        None
    )
    exposure: Annotated[Names, Option(metavar="FILE", help="sum_insured by zone, cell, site or postcode.")] = None
    reports: Annotated[Names, Option(metavar="FILE", help="Ground reports: ESWD, SPC, NOAA, or time, lat, lon.")] = None
    stations: Annotated[Names, Option(metavar="FILE", help="Daily hail flags: Météo-France or GSOD.")] = None
    postcodes: Annotated[Names, Option(metavar="FILE", help="postcode, insee and zone or department.")] = None
    line_map: Annotated[Names, Option(metavar="FILE", help="Your own labels, then their lines.")] = None
    index: Annotated[Names, Option(metavar="FILE", help="Restate losses at the last prices: period, value.")] = None
    exposure_index: Annotated[Names, Option(metavar="FILE", help="The portfolio's growth: period, value.")] = None
    develop: Annotated[
        Names, Option(metavar="FILE", help="Take losses to ultimate by the output of event-project or chainladder.")
    ] = None


@dataclass
class Choices:
    zone_key: Annotated[str | None, Option(metavar="NAME", help="The property of --zones that names a zone.")] = None
    variable: Annotated[str | None, Option(metavar="NAME", help="The hail size in a NetCDF or GRIB file.")] = None
    units: Annotated[
        Literal["cm", "mm", "in", "m"] | None, Option(help="The unit of the grid's sizes. Default: as it states.")
    ] = None
    step: Annotated[
        int | None, Option(metavar="HOURS", min=1, max=10_000, help="The grid's time step. Default: from its times.")
    ] = None
    hours_clause: Annotated[
        int | None,
        Option(metavar="HOURS", min=1, max=100_000, help="Find events of this length, or cut --events to their worst."),
    ] = None
    min_quality: Annotated[
        Literal["QC0", "QC0+", "QC1", "QC2"] | None,
        Option(help="The least quality of ESWD reports to keep. Default: QC0+."),
    ] = None
    line: Annotated[str | None, Option(metavar="NAME", help="Keep one line, such as residential.")] = None
    match: Annotated[
        Literal["code", "window"] | None,
        Option(help="How claims find their event. Default: by code if they have one, else by date and area."),
    ] = None
    claim_lag: Annotated[
        int | None,
        Option(
            metavar="DAYS",
            min=0,
            max=10_000,
            help="How many days a loss date may trail its event. Default: 0 with --events, else 2.",
        ),
    ] = None
    retention: Annotated[float | None, Option(metavar="AMOUNT", help="Add event_class: 1 above this total.")] = None


@options.with_shared_options
def command(
    job: "Job",
    tables: Tables,
    choices: Choices,
    grid: Annotated[
        Names,
        Argument(metavar="[GRID]...", help="Tables, or NetCDF, GRIB or GeoTIFF files.", show_default=False),
    ] = None,
    claims: Annotated[
        Names, Option(metavar="FILE", help="Claims, a ledger or loss runs, with event_id or loss_date, and a place.")
    ] = None,
    movements: ClaimMovements = None,
    zones: Annotated[Path | None, Option(metavar="OUTLINES", help="The zones' outlines.")] = None,
    communes: Annotated[Path | None, Option(metavar="OUTLINES", help="The places that reports are counted by.")] = None,
    population: Annotated[
        str | None, Option(metavar="FILE", help="People by cell: a raster, or lat, lon, population.")
    ] = None,
    event: Annotated[Names, Option(metavar="ID,...", help="Only these events.")] = None,
    thresholds: Annotated[str, Option(metavar="CM,CM", help="Sizes that harm roofs, then windows.")] = "2,4",
    carry: Annotated[Names, Option(metavar="COLS", help="Numbers in --exposure to average by zone.")] = None,
    insee_first: Annotated[
        Names, Option(metavar="ENTITY,...", help="Entities whose postcode column holds commune codes.")
    ] = None,
    class_cuts: Annotated[
        str | None, Option(metavar="AMOUNTS", help="The amounts that part the loss classes. Default: 1e4,1e5,1e6,1e7.")
    ] = None,
    in_force: options.InForce = None,
    as_of: options.AsOf = None,
    show: Annotated[
        Literal["features", "events", "footprint", "reconciliation", "reports", "stations"] | None,
        Option(help="Print this table instead of the features."),
    ] = None,
    report: options.ReportFile = None,
    mapped: Annotated[
        Names, Option("--map", metavar="COLS", help="Features to map in the report, with --zones.")
    ] = None,
    *,
    book: BookInputs,
) -> None:
    """\b
    Example: perilkit hail-aggregate grid.csv --cells cells.csv --events events.csv --exposure exposure.csv

    Describe each event's hail in each zone, and join exposure, ground reports and claims for fit hail and predict.
    """
    from perilkit.hail import HailInputs, aggregate_hail

    needs = {"reports": tables.reports, "stations": tables.stations, "reconciliation": tables.exposure or claims}
    if show in needs and not needs[show]:
        raise UsageError(
            f"--show {show} needs {'--exposure or --claims' if show == 'reconciliation' else f'--{show}'}."
        )
    if mapped and not (report and zones):
        raise UsageError("--map draws in the report; add --report and --zones.")
    source = _rasters(job, grid or []) or job.open(grid)
    opened: dict[str, Any] = {name: job.open(given) for name, given in asdict(tables).items() if given}
    opened["claims"] = book.open_if_given(job, claims, movements)
    if population:
        opened["population"] = next(iter(_rasters(job, [population])), None) or job.open([population])
    inputs = HailInputs(
        **opened,
        **asdict(choices),
        zones=zones and job.uses(zones),
        communes=communes and job.uses(communes),
        event=split(event),
        thresholds=number_list("--thresholds", split([thresholds])),
        carry=split(carry),
        insee_first=split(insee_first),
        class_cuts=number_list("--class-cuts", split([class_cuts or ""])),
        in_force=options.parse_in_force(in_force),
        as_of=options.parse_as_of(as_of),
    )
    result = aggregate_hail(source, inputs)

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name != "features":
            return View(getattr(result, name))
        return glance(result.features, _AT_A_GLANCE.split())

    def describe() -> "Report":
        from perilkit.publish.weather.hail import features_report

        return features_report(result, split(mapped))

    names = ["features", "events", "footprint", *(name for name, given in needs.items() if given)]
    job.deliver({name: functools.partial(getattr, result, name) for name in names}, view=view, report=describe)


def glance(frame: Any, columns: list[str]) -> "View":
    """Show a few columns, since some 250 do not suit a terminal."""
    from perilkit_cli.terminal import View

    shown = frame.select(name for name in columns if name in frame.columns)
    return View(shown, caption=f"{shown.width} of {frame.width} columns; a pipe or -o FILE gets them all.")


def outlines(job: "Job", path: Path | None, key: str | None, report: Path | None) -> "Zones | None":
    """Read the zones, for a command that needs them only to draw them."""
    if (path and not report) or (key and not path):
        raise UsageError("--zones is for the maps of --report, and --zone-key for --zones; add that, or drop it.")
    if not path:
        return None
    from perilkit.geo.zones import read_zones

    return read_zones(job.uses(path), key)


def _rasters(job: "Job", locations: list[str]) -> list[Path]:
    """Return the files if they are rasters, and nothing if they are tables."""
    from perilkit.geo.grids.files import grid_format
    from perilkit.tables.patterns import matching_paths

    names = [name for each in locations for name in matching_paths(each) or [each]]
    found = [name for name in names if grid_format(name)]
    if found and (others := [name for name in names if name not in found]):
        job.uses(Path(others[0]))
        raise UsageError(f"{found[0]} is a raster and {others[0]} is not; give files of one kind.")
    return [job.uses(Path(name)) for name in found]
