"""Combined ratios, the equalisation provision and the premium required."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.exceedance import Samples, Views, Years, chosen_samples, chosen_views

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit.tables.writer import Frame
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    config: Annotated[Path, Option(metavar="FILE", help="Premiums, expenses and the provision's rules, in TOML.")],
    files: options.Files = None,
    value: Annotated[str | None, Option(metavar="COL", help="The gross losses. Default: loss.")] = None,
    years: Years = None,
    samples: Samples = None,
    view: Views = None,
    exposure: Annotated[
        str | None, Option(metavar="FILE", help="Share each line's premium among these rows, such as postcodes.")
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="COL", help="The exposure's modelled cost. Default: prediction, or loss.")
    ] = None,
    elt: Annotated[
        str | None,
        Option(metavar="FILE", help="The event loss table that was simulated: charge its zones their own reinsurance."),
    ] = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="The zones of --elt. Default: zone.")] = None,
    show: Annotated[
        Literal["lines", "totals", "provision", "paths", "cells", "zones"] | None,
        Option(help="Default: lines, or cells with --exposure, or zones with --elt."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit simulate-storms --years 10000 --config storms.toml | perilkit tariff --config tariff.toml

    Test each line's premium on year losses, gross or after reinsure.
    """
    from perilkit.treaties import tariff

    if not exposure and (weight or show == "cells"):
        raise UsageError("--weight and --show cells need --exposure FILE.")
    if exposure and show not in (None, "cells") and not (report or job.writes_every_table):
        raise UsageError(f"--exposure plays no part in --show {show}; drop one.")
    if not elt and (by or show == "zones"):
        raise UsageError("--by and --show zones need --elt FILE.")
    if elt and (exposure or show not in (None, "zones")) and not job.writes_every_table:
        raise UsageError("--elt gives the table of zones; for that and another table, give --out-dir.")
    result = tariff(
        job.open(files),
        job.uses(config),
        value=value,
        years=years,
        samples=chosen_samples(samples),
        views=chosen_views(view),
    )
    names = [
        "lines",
        "totals",
        *(["provision", "paths"] if result.has_provision or show in ("provision", "paths") else []),
    ]
    cells = result.cells(job.open([exposure]), weight) if exposure else None
    zones = result.zones(job.open([elt]), options.split(by)) if elt else None

    def describe() -> "Report":
        from perilkit.publish.treaties.tariff import tariff_report

        return tariff_report(result, cells, zones)

    def at_terminal(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name != "lines" or result.lines.height == 1:
            return View(tables[name]())
        whole = result.totals.row(0, named=True)
        caption = (
            f"All lines: net combined ratio {whole['net_combined_ratio']:.4f}, {whole['verdict']}; "
            f"required premium {whole['required_premium']:,.2f} (--show totals)."
        )
        return View(result.lines, caption=caption)

    tables: dict[str, Callable[[], Frame]] = {} if cells is None else {"cells": cells.clone}
    tables |= {} if zones is None else {"zones": zones.clone}
    tables |= {name: partial(getattr, result, name) for name in names}
    job.deliver(tables, view=at_terminal, report=describe)
