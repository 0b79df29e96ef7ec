"""A storm's claims and cost, from a model of `fit wind`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.fit.wind import Names, PastDeductible, WindInputs
from perilkit_cli.footprint import ZoneFile
from perilkit_cli.options import pairs, split
from perilkit_cli.predict.event_losses import offers_elt

if TYPE_CHECKING:
    import polars as pl

    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Shown = Literal["rows", "totals", "as-if", "families", "margins", "elt"]
_REMARKS = ("unpriced_policies", "other_family", "outside_share", "above_share")
_WORTH_SHOWING = 0.005


@options.with_shared_options
def command(
    job: "Job",
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by perilkit fit wind.")],
    inputs: WindInputs,
    zone_file: ZoneFile,
    event: Annotated[Names, Option(metavar="IDS", help="Only these storms.")] = None,
    family: Annotated[
        Literal["major", "minor"] | None, Option(help="The storms' family. Default: by the gusts, or as --events says.")
    ] = None,
    assume: Annotated[
        Names, Option(metavar="COL=LEVEL,...", help="The level to take where a factor is missing or blank.")
    ] = None,
    past_deductible: PastDeductible = None,
    by: Annotated[Names, Option(metavar="COLS", help="Show totals by these columns.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add each term of the log of the cost a policy.")] = False,
    surge: Annotated[
        float | None, Option(metavar="CLAIMS", min=0, help="Add the chance of more claims than this.")
    ] = None,
    level: options.Level = 0.9,
    show: Annotated[Shown | None, Option(help="Default: rows, or totals with --by or --surge.")] = None,
    report: options.ReportFile = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """\b
    Example: perilkit predict wind.model exposure.csv --footprints footprints.csv --places places.csv --show totals

    Claims and cost under each storm: by row, in total with a range, or as as-if costs or an event loss table.
    """
    from perilkit.wind import predict_wind, wind_event_losses
    from perilkit.wind.model import KIND, rebuild

    shown = show or ("totals" if (by or surge is not None) and not explain else "rows")
    is_whole = report or job.writes_every_table
    if explain and shown != "rows" and not job.writes_every_table:
        raise UsageError("--explain goes with the rows; for them and another table, give --out-dir.")
    if ((by and shown != "elt") or surge is not None) and shown != "totals" and not is_whole:
        raise UsageError("--by and --surge go with --show totals; for that and another table, give --out-dir.")
    if level != 0.9 and shown in ("rows", "as-if", "elt") and not is_whole:
        raise UsageError("--level is for the range of totals; add --show totals.")
    if zone_file.zones and not report:
        raise UsageError("--zones is for the maps of --report.")
    loaded, zones = job.open_model(model, {KIND: rebuild}), zone_file.open(job)
    data, workers = inputs.open(job), job.workers(jobs, cluster)
    chosen: dict[str, Any] = {"events": split(event), "family": family, "by": split(by)}
    chosen |= {"assume": pairs("--assume", split(assume), "norm_zone=2"), "past_deductible": past_deductible}
    # It holds every row under every storm, which the event loss table does without.
    result = functools.cache(lambda: predict_wind(loaded, data, level=level, surge=surge, explain=explain, **chosen))
    event_losses = functools.cache(lambda: wind_event_losses(loaded, data, workers=workers, **chosen))
    # The inputs are read here, since the job checks that each option has been used before it asks for a table.
    if shown != "elt":
        result()

    def table(name: str) -> "pl.DataFrame":
        frame: pl.DataFrame = event_losses() if name == "elt" else getattr(result(), name.replace("-", "_"))
        return frame

    def view(name: str) -> "View":
        import polars as pl

        from perilkit_cli.terminal import View

        frame = tables[name]()
        if name not in ("totals", "families"):
            return View(frame)
        # The answer fits one block once the columns with nothing to say are gone.
        silent = [each for each in _REMARKS if each in frame.columns and not (frame[each] >= _WORTH_SHOWING).any()]
        frame = frame.drop("gust_p95", "count_low", "count_high", *silent)
        caption = f"Low to high is the {level * 100:g}% range of the cost. A pipe or -o has every column."
        return View(frame.with_columns(pl.col("mean_cost").round()), caption=caption)

    def describe() -> "Report":
        from perilkit.publish.weather.wind import wind_prediction_report

        return wind_prediction_report(result(), level, zones)

    is_rated = offers_elt(job, event_losses, data.table("footprints") or job.first_table, data.table("events"))
    names = [shown, *(name for name in get_args(Shown) if name != "elt" or is_rated)]
    tables = {name: functools.partial(table, name) for name in names}
    job.deliver(tables, view=view, report=describe)
