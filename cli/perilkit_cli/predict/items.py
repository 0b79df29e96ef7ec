"""Apply a model from fit items."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by perilkit fit items.")],
    files: options.Files = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="Show totals by these columns.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add each item's chance and its cost when present.")] = False,
    items_known: Annotated[
        bool, Option("--items-known", help="After the visit: an item is present where its column is above 0.")
    ] = False,
    unseen: Annotated[
        Literal["stop", "common", "skip"],
        Option(help="For a level not seen in training: stop, use the commonest, or skip the row."),
    ] = "stop",
    blanks: Annotated[
        Literal["stop", "impute", "skip"],
        Option(help="For a blank where training had none: stop, fill it in, or skip the row."),
    ] = "impute",
    level: options.Level = 0.9,
    show: Annotated[
        Literal["rows", "totals", "items"] | None,
        Option(help="Which table to print. Default: rows, or totals with --by."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit predict items.model items.csv --by dwelling --show items

    Add the expected cost of a claim to each row, in all and by item, or total it with a range.
    """
    from perilkit.adjusting.items import predict_items
    from perilkit.adjusting.items.model import KIND, rebuild

    shown = show or ("totals" if by and not explain else "rows")
    if not job.writes_every_table and explain and shown != "rows":
        raise UsageError("--explain goes with the rows; for the totals too, give --out-dir.")
    if shown == "rows" and (by or level != 0.9) and not (report or job.writes_every_table):
        raise UsageError("--by and --level are for totals; add --show totals, or give --out-dir.")
    loaded, claims = job.open_model(model, {KIND: rebuild}), job.open(files)
    result = predict_items(
        loaded,
        claims,
        by=options.split(by),
        explain=explain,
        items_known=items_known,
        unseen=unseen,
        blanks=blanks,
        level=level,
    )

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name != "rows":
            return View(getattr(result, name))
        # Forty columns from reconcile would bury the answer.
        first, *others = result.rows.collect_schema().names()
        added = [each for each in others if each not in claims.columns or each.startswith("prediction")]
        return View(result.rows.select(first, *added), caption="A pipe or -o has every column.")

    def describe() -> "Report":
        from perilkit.publish.adjusting.items import item_prediction_report

        return item_prediction_report(result, level, items_known=items_known)

    tables = {"rows": lambda: result.rows, "totals": result.totals.lazy, "items": lambda: result.items.lazy()}
    job.deliver({shown: tables[shown]} | tables, view=view, report=describe)
