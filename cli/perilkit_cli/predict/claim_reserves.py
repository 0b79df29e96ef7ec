"""Reserves and cash flows from a claim-reserves model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, Movements

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Shown = Literal[
    "rows", "totals", "origins", "cashflows", "cells", "claim-cashflows", "draws", "thresholds", "checks", "explanation"
]


@options.with_shared_options
def command(
    job: "Job",
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by perilkit fit claim-reserves.")],
    files: options.Files = None,
    *,
    movements: Movements = None,
    as_of: Annotated[str | None, Option(metavar="DATE", help="The valuation date. Default: the model's.")] = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="Split totals, origins and cells by these.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add each feature's effect on each claim's reserve.")] = False,
    claim: Annotated[str | None, Option(metavar="ID", help="Only this claim's row, cash flows or explanation.")] = None,
    draws: Annotated[
        int | None,
        Option(
            metavar="N", max=100_000, help="How many futures to simulate. Default: 1000, down to 200 on a large book."
        ),
    ] = None,
    horizon: Annotated[
        int | None, Option(metavar="N", max=400, help="Stop after N periods. Default: when all is paid.")
    ] = None,
    inflation: Annotated[
        float | None, Option(metavar="RATE", help="Future inflation a year, in place of the book's own trend.")
    ] = None,
    level: options.Level = 0.9,
    seed: options.Seed = 1,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    show: Annotated[Shown | None, Option(help="Which table to print. Default: rows, or totals with --by.")] = None,
    report: options.ReportFile = None,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit predict reserves.model claims.csv --movements movements.csv --show origins

    Simulate every claim to its end, unreported ones too. A row's prediction is what remains to be paid on it.
    """
    from perilkit.individual import predict_reserves
    from perilkit.individual.model_file import KIND, rebuild
    from perilkit.messages import note
    from perilkit.publish.report import beyond_their_range
    from perilkit.workers import Workers

    shown = show or ("explanation" if explain and claim else "totals" if by and not explain else "rows")
    tables_of_option = {
        "--by": (by and not report, ("totals", "origins", "cells")),
        "--explain": (explain and not report, ("rows", "explanation")),
        "--claim": (claim, ("rows", "claim-cashflows", "explanation")),
        "--level": (level != 0.9 and not report, ("rows", "totals", "origins", "cashflows")),
    }
    for option, (is_given, names) in tables_of_option.items():
        if is_given and shown not in names and not job.writes_every_table:
            raise UsageError(f"{option} goes with --show {' or '.join(names)}, or with --out-dir.")
    workers, segments = Workers(jobs, cluster), options.split(by)
    loaded = job.open_model(model, {KIND: rebuild})
    book = inputs.open(job, files, movements, options.parse_as_of(as_of))
    result = predict_reserves(
        loaded,
        book,
        by=segments,
        draws=draws,
        horizon=horizon,
        inflation=inflation,
        level=level,
        seed=seed,
        workers=workers,
    )
    tables = {
        "rows": lambda: result.rows(explain=explain, claim=claim),
        "totals": lambda: result.totals,
        "origins": lambda: result.origins,
        "cashflows": lambda: result.cashflows,
        "cells": lambda: result.cells,
        "claim-cashflows": lambda: result.claim_cashflows(claim),
        "draws": lambda: result.draws,
        "thresholds": lambda: result.thresholds,
        "checks": lambda: result.checks,
    }
    if explain or shown == "explanation":
        tables["explanation"] = lambda: result.explanation(claim)

    if shown == "origins" and (remark := beyond_their_range(result.origins)):
        note(remark)

    def view(name: str) -> "View":
        import polars as pl

        from perilkit_cli.terminal import View

        table = tables[name]()
        if name == "rows":
            first, *others = table.collect_schema().names()
            added = [each for each in others if each not in job.first_table.columns]
            return View(table.select(first, *added), caption="A pipe or -o has every column.")
        if name != "origins":
            return View(table, alike=name == "totals")
        totals = result.totals
        if not segments:
            table, totals = (
                each.select(pl.lit(str(result.as_of)).alias("as of"), pl.all()) for each in (table, totals)
            )
        sections = table.columns[: table.columns.index("origin")]
        return View(table, sections, totals.rename(dict(zip(totals.columns, sections, strict=False))), alike=True)

    def describe() -> "Report":
        from perilkit.publish.individual.reserves import reserves_report

        return reserves_report(result, explain=explain)

    job.deliver({shown: tables[shown]} | tables, view=view, report=describe)
