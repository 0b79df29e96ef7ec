"""Apply a model from fit hail."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.hail_aggregate import glance, outlines
from perilkit_cli.options import split
from perilkit_cli.predict.event_losses import offers_elt

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit.tables.writer import Frame
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by perilkit fit hail.")],
    files: options.Files = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="Show totals by these. Default: event_id.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add what each band of size, and each feature, adds.")] = False,
    retention: Annotated[
        float | None, Option(metavar="AMOUNT", help="Add the chance of passing it, and the expected recovery.")
    ] = None,
    limit: Annotated[float | None, Option(metavar="AMOUNT", help="The cover above --retention. Default: none.")] = None,
    notify: Annotated[
        float | None,
        Option(metavar="SHARE", help="The share of --retention from which a loss is notified. Default: 0.8."),
    ] = None,
    event_class: Annotated[
        int | None,
        Option(metavar="0|1", min=0, max=1, help="For a two-stage model: the event class, whatever its gate says."),
    ] = None,
    level: options.Level = 0.9,
    zones: Annotated[Path | None, Option(metavar="OUTLINES", help="Outlines, for the report's maps.")] = None,
    zone_key: Annotated[str | None, Option(metavar="NAME", help="The property of --zones that names a zone.")] = None,
    events: Annotated[str | None, Option(metavar="FILE", help="Each event_id's rate, for --show elt.")] = None,
    show: Annotated[
        Literal["rows", "totals", "members", "elt"] | None,
        Option(help="Default: rows, or totals with --by or --retention. elt is a catalogue's event loss table."),
    ] = None,
    report: options.ReportFile = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """\b
    Example: perilkit predict hail.model features.csv --retention 5000000

    Predict each zone's loss, or each event's total with its range. The totals can be event-project's --prior.
    """
    from perilkit.hail import predict_hail
    from perilkit.hail.model import KIND, rebuild

    is_summed = bool(by) or retention is not None
    shown = show or ("totals" if is_summed and not explain else "rows")
    if not job.writes_every_table and (
        (explain and shown != "rows") or (is_summed and shown not in ("totals", "elt") and not report)
    ):
        raise UsageError(
            "--explain goes with the rows, --by and --retention with the totals; for both, give --out-dir."
        )
    if shown == "elt" and (retention is not None or level != 0.9) and not (report or job.writes_every_table):
        raise UsageError("--retention and --level are for the totals; for those and --show elt, give --out-dir.")
    if events and shown != "elt" and not job.writes_every_table:
        raise UsageError("--events gives the rates for --show elt; add that, or drop it.")
    loaded, shapes = job.open_model(model, {KIND: rebuild}), outlines(job, zones, zone_key, report)
    result = predict_hail(
        loaded,
        job.open(files),
        by=split(by),
        explain=explain,
        level=level,
        retention=retention,
        limit=limit,
        notify=notify,
        event_class=event_class,
    )
    names = [shown, "rows", "totals", *(["members"] if loaded.method.startswith("source") else [])]
    listing, workers = job.open([events]) if events else None, job.workers(jobs, cluster)
    tables: dict[str, Callable[[], Frame]] = {name: functools.partial(getattr, result, name) for name in names}
    event_losses = functools.cache(functools.partial(result.event_losses, listing, workers))
    if offers_elt(job, event_losses, job.first_table, listing) or listing:
        tables["elt"] = event_losses

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name != "rows":
            return View(tables[name]())
        added = result.rows.columns[result.rows.columns.index("prediction") :]
        return glance(result.rows, ["event_id", "zone", "max_max", loaded.exposure, loaded.target, *added])

    def describe() -> "Report":
        from perilkit.publish.weather.hail import prediction_report

        return prediction_report(result, shapes)

    job.deliver(tables, view=view, report=describe)
