"""The gust, rain or hail at each place, from stations, reports or a grid."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.option_numbers import number_list

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job


@dataclass
class Settings:
    measure: Annotated[
        Literal["gust", "rain", "hail"] | None, Option(help="What to read. Default: gust, if the file has it.")
    ] = None
    variable: Annotated[str | None, Option(metavar="NAME", help="The column or the grid's variable to read.")] = None
    units: Annotated[
        str | None, Option(metavar="UNIT", help="If the file does not say: km/h, m/s, knots, mph; mm, cm, m, inches.")
    ] = None
    gust_factor: Annotated[float | None, Option(metavar="X", help="Read the mean wind, and take X times it.")] = None
    height: Annotated[float | None, Option(metavar="M", help="The height of the speeds, if it is not 10 m.")] = None
    alpha: Annotated[float | None, Option(metavar="X", help="The height correction's exponent. Default: 0.16.")] = None
    method: Annotated[
        Literal["idw", "kriging"] | None,
        Option(help="How to interpolate between stations. Default: idw, inverse squared distance."),
    ] = None
    variogram: Annotated[
        Literal["spherical", "exponential", "gaussian"] | None,
        Option(help="The shape for kriging. Default: the one that best predicts each station."),
    ] = None
    neighbours: Annotated[
        int | None,
        Option(metavar="K", max=64, help="How many stations serve each place. Default: 8, or 16 for kriging."),
    ] = None
    max_km: Annotated[
        float | None,
        Option(metavar="KM", help="The furthest that the nearest station may be; or a hail report, by default 5."),
    ] = None
    drop_spikes: Annotated[bool, Option("--drop-spikes", help="Leave out the gusts flagged as implausible.")] = False


@dataclass
class ZoneFile:
    zones: Annotated[
        Path | None, Option(metavar="OUTLINES", help="Zones for the maps, and for places without coordinates.")
    ] = None
    zone_key: Annotated[str | None, Option(metavar="NAME", help="The property that holds a zone's code.")] = None

    def open(self, job: "Job") -> "Zones | None":
        if self.zones is None:
            if self.zone_key:
                raise UsageError("--zone-key is for --zones.")
            return None
        from perilkit.geo.zones import read_zones

        return read_zones(job.uses(self.zones), self.zone_key)


@options.with_shared_options
def command(
    job: "Job",
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="[READINGS_OR_GRID]...",
            help="Readings, hail reports, a list of communes, or NetCDF, GRIB or GeoTIFF files.",
        ),
    ] = None,
    *,
    places: Annotated[
        str | None,
        Option(metavar="FILE", help="The rows that want a value, with lat and lon or a code. Default: every postcode."),
    ] = None,
    postcodes: Annotated[
        str | None, Option(metavar="FILE", help="La Poste's file, or any codes with lat, lon and perhaps households.")
    ] = None,
    stations: Annotated[str | None, Option(metavar="FILE", help="Each station's lat, lon and sensor_height.")] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="The first day, or time, of the storm.")] = None,
    end: Annotated[str | None, Option(metavar="DATE", help="The last day, or time, which is included.")] = None,
    events: Annotated[str | None, Option(metavar="FILE", help="Make a footprint for each event of this list.")] = None,
    event: Annotated[str | None, Option(metavar="ID", help="Pick this event, or give the footprint this id.")] = None,
    on: Annotated[str | None, Option(metavar="COL", help="Give each row the value of its own day.")] = None,
    match: Annotated[
        Literal["code", "window"] | None,
        Option(help="Give each row its own event: by its event_id, or by its loss date, area and peril."),
    ] = None,
    in_force: options.InForce = None,
    by: options.By = None,
    bands: Annotated[
        str | None, Option(metavar="VALUES", help="The values that part the bands of --show bands, such as 2,4.")
    ] = None,
    settings: Settings,
    zone_file: ZoneFile,
    show: Annotated[
        Literal["places", "bands", "missing", "unplaced", "stations", "validation"] | None,
        Option(help="Give this table instead of the places."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit footprint readings.csv --stations stations.csv --places places.csv --events events.csv

    Add the highest gust (gust_kmh), the total rain (rain_mm) or the largest hail (hail_cm) to each place. A place out
    of reach is left empty. With --show bands, add up the policies and sums insured by band instead.
    """
    from perilkit.geo import FootprintSettings, footprint
    from perilkit.geo.coordinates import has_coordinates
    from perilkit.geo.from_lists import is_list_by_code, needs_outlines
    from perilkit.geo.periods import is_risks_table

    chosen = FootprintSettings(**asdict(settings))
    if not (places or postcodes):
        raise UsageError("give --places, the rows that want a value; or --postcodes alone, for every postcode.")
    if show == "unplaced" and not postcodes:
        raise UsageError("--show unplaced lists the codes that --postcodes lacks; add that, or give --show missing.")
    if (by or bands) and show != "bands" and not job.writes_every_table:
        raise UsageError("--by and --bands are for --show bands; add that, or drop them.")
    edges = number_list("--bands", options.split([bands or ""]))
    grids = _grids(files or [])
    if grids and show in ("stations", "validation"):
        raise UsageError(f"--show {show} is for readings; a grid is not interpolated.")
    source = [job.uses(path) for path in grids] or job.open(files)
    table, zones = job.open([places]) if places else None, zone_file.open(job)
    if zones and not report:
        if table is None or postcodes:
            is_unused = True
        elif not isinstance(source, list) and not stations and is_list_by_code(source):
            is_unused = not needs_outlines(source, table)
        else:
            is_unused = has_coordinates(table)
        if is_unused:
            raise UsageError("the places have coordinates or codes, so --zones only serves the maps of --report.")
    others: dict[str, Any] = {
        name: job.open([given])
        for name, given in (("stations", stations), ("events", events), ("postcodes", postcodes))
        if given
    }
    others["in_force"] = options.parse_in_force(in_force)
    result = footprint(
        source, table, chosen, start=start, end=end, event=event, on=on, zones=zones, match=match, **others
    )

    def describe() -> "Report":
        from perilkit.publish.weather.footprints import footprint_report

        return footprint_report(result, zones)

    tables = {"places": result.rows, "missing": result.missing}
    if result.stations is not None and result.validation is not None:
        tables |= {"stations": result.stations, "validation": result.validation}
    if result.unplaced is not None:
        tables["unplaced"] = result.unplaced
    if show == "bands" or by or bands or (job.writes_every_table and table and is_risks_table(table)):
        tables["bands"] = result.bands(options.split(by), edges)
    job.deliver({name: frame.clone for name, frame in tables.items()}, report=describe)


def _grids(files: list[str]) -> list[Path]:
    """Return the files as paths if they are grids, and nothing if they are tables."""
    from perilkit.geo.grids.files import grid_format
    from perilkit.tables.patterns import matching_paths

    paths = [Path(each) for name in files for each in matching_paths(name) or [name]]
    grids = [path for path in paths if grid_format(path)]
    if grids and (others := [path for path in paths if path not in grids]):
        raise UsageError(f"{grids[0]} is a grid and {others[0]} is not; give grids or tables, not both.")
    return grids
