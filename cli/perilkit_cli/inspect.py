"""Show how a claims file is read, with its control totals."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, Movements
from perilkit_cli.option_numbers import number_or_word

if TYPE_CHECKING:
    from perilkit.book.inspection import Inspection
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Shown = Literal["totals", "columns", "types", "checks", "left-out", "claims", "movements"]
_CAPTIONS = {
    "columns": "A balance counts at its latest value; changes are added up. See --col, --balances and --changes.",
    "types": "`paid` is what the type adds to paid. --type NAME=HOW corrects a treatment.",
    "checks": "Rows read are rows kept plus rows left out.",
    "movements": "Every amount is a change. Any command reads this table as a ledger.",
}


@options.with_shared_options
def command(
    job: "Job",
    *,
    files: options.Files = None,
    movements: Movements = None,
    events: Annotated[str | None, Option(metavar="FILE", help="Also give each claim its event.")] = None,
    as_of: options.AsOf = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="Give the totals of each segment.")] = None,
    control: Annotated[
        list[str] | None,
        Option(
            metavar="TOTAL=AMOUNT", help="Fail if a total differs from the general ledger's: paid=52897000. Repeatable."
        ),
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="AMOUNT", help="The largest gap that --control accepts. Default: 1.")
    ] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Write this reading as a profile, for --book.")] = None,
    show: Annotated[Shown | None, Option(help="Print this table instead of the totals.")] = None,
    report: options.ReportFile = None,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit inspect claims.csv --movements movements.csv

    Run this first on a new export. It says what each column was taken for and why, and gives totals to check against
    the accounts. Every other command reads the files the same way.
    """
    from perilkit.tables.writer import whole_file

    controls = {name: number_or_word(text) for name, text in options.pairs("--control", control, "paid=1000").items()}
    if words := [text for text in controls.values() if not (isinstance(text, float) and math.isfinite(text))]:
        raise UsageError(f"--control: '{words[0]}' is not plainly a number; write it as 52897000 or 1250.5.")
    if tolerance is not None and not (controls and tolerance >= 0):
        raise UsageError("--tolerance goes with --control, and takes an amount of 0 or more.")
    if save and save.suffix.lower() != ".toml":
        raise UsageError(f"--save writes a profile, such as book.toml; for a table, give -o {save}.")
    book = inputs.open(job, files, movements, options.parse_as_of(as_of), events=events)
    found = book._inspect(options.split(by))
    found.check_controls(controls, 1.0 if tolerance is None else tolerance)

    def write_profile(path: Path) -> None:
        with whole_file(path) as stream:
            stream.write(found.profile_text(job.read_options).encode())

    def describe() -> "Report":
        from perilkit.publish.book.inspection import inspection_report

        return inspection_report(found)

    job.deliver(
        {name: partial(getattr, found, name.replace("-", "_")) for name in get_args(Shown)},
        view=lambda name: _view(found, name),
        report=describe,
        saved=(save, write_profile) if save else None,
    )


def _view(found: "Inspection", name: str) -> "View":
    """At a terminal, the totals come with the reasons for them and with what to do next."""
    import polars as pl

    from perilkit_cli.terminal import View

    if name != "totals":
        sections = ["table"] if name == "columns" else []
        return View(getattr(found, name.replace("-", "_")), sections, caption=_CAPTIONS.get(name, ""))
    used = found.columns.drop_nulls("role")
    unused = found.columns.filter(pl.col("role").is_null())["column"].unique(maintain_order=True)
    before = [View(used, ["table"], caption=f"Not used for the totals: {', '.join(unused)}." if unused.len() else "")]
    before += [View(found.types, caption=_CAPTIONS["types"])] if found.types.height else []
    before.append(View(found.tie_out, caption=_CAPTIONS["checks"]))
    advice = (
        "Check these totals against the accounts; --control paid=AMOUNT does so in a batch. If a column is misread, "
        "correct it with --col, --balances, --changes or --type. Then --save book.toml keeps the reading, and any "
        "command takes it with --book. --show checks and --show left-out give the detail."
    )
    totals = found.totals.drop("as_of").with_columns(pl.selectors.float().round(2))
    return View(
        totals, caption=f"As of {found.totals['as_of'].max()!s}. {advice}", heading=found.headline, before=before
    )
