"""Exceedance curves, TVaR and the mean of year losses."""

import re
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit.errors import UsageError
from perilkit.messages import phrase, warn
from perilkit_cli import options
from perilkit_cli.option_numbers import number_list, share_or_word

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Years = Annotated[
    int | None,
    Option(metavar="N", min=1, max=1_000_000_000, help="The number of years, where those without a loss have no row."),
]
Samples = Annotated[
    str | None,
    Option(
        metavar="mean|all|N",
        help="Read an Oasis period loss table's mean losses (default), or all its samples, of which the run had N.",
    ),
]
Views = Annotated[
    list[str] | None,
    Option(
        metavar="NAMES",
        help="Which views of the loss to read, from a column or a file each: a,b side by side, or a=0.6,b=0.4 blended.",
    ),
]


def chosen_samples(text: str | None) -> 'Literal["mean", "all"] | int | None':
    if text is None or text == "mean" or text == "all":
        return text  # type: ignore[return-value]
    if not text.isdecimal() or not int(text):
        raise UsageError(f"--samples {text}: give mean, all, or the number of samples.")
    return int(text)


def chosen_views(lists: list[str] | None) -> list[str] | dict[str, float]:
    """Return the names of --view, or their weights."""
    if not any("=" in text for text in lists or []):
        return options.split(lists)
    items = [item.strip() for text in lists or [] for item in re.split(r",(?=[^,]*=)", text)]
    weights = {name: share_or_word(text) for name, text in options.pairs("--view", items, "a=0.6,b=0.4").items()}
    if words := [weight for weight in weights.values() if isinstance(weight, str)]:
        raise UsageError(f"--view: '{words[0]}' is not a weight; give each view one, as a=0.6,b=0.4.")
    return {name: float(weight) for name, weight in weights.items()}


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    value: Annotated[
        list[str] | None, Option(metavar="COLS", help="The losses to rank, as net or loss,net. Default: loss.")
    ] = None,
    years: Years = None,
    return_periods: Annotated[
        list[str] | None,
        Option(
            metavar="YEARS",
            help="The return periods to give, as 10,100,200. Default: 2 to 1000, within the years given.",
        ),
    ] = None,
    by: options.By = None,
    samples: Samples = None,
    view: Views = None,
    level: options.Level = 0.9,
    show: Annotated[Literal["curves", "summary"] | None, Option(help="Print this table instead of the curves.")] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit simulate-storms --years 10000 --elt elt.csv | perilkit exceedance --return-periods 10,100,200

    Rank each year's largest event (oep) and each year's total (aep). A return period is 1 over a yearly probability.
    """
    from perilkit.treaties import exceedance

    periods = number_list("--return-periods", options.split(return_periods))
    if show == "summary" and not (report or job.writes_every_table):
        if level != 0.9:
            raise UsageError("--level is for the ranges of the curves; drop it, or --show summary.")
        if periods:
            warn(
                phrase(
                    "--return-periods is for the curves; the summary's var_995 and tvar_995 are always at 200 years."
                )
            )
    result = exceedance(
        job.open(files),
        values=options.split(value),
        by=options.split(by),
        years=years,
        return_periods=periods,
        level=level,
        samples=chosen_samples(samples),
        views=chosen_views(view),
    )
    tables = {"curves": result.curves, "summary": result.summary}

    def at_terminal(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name == "summary":
            return View(result.summary)
        caption = f"Over {result.years:,} years. Low and high are {level * 100:g}% bounds for sampling error alone."
        return View(result.curves, result.keys, alike=True, caption=caption)

    def describe() -> "Report":
        from perilkit.publish.treaties.reinsurance import exceedance_report

        return exceedance_report(result)

    job.deliver({name: table.clone for name, table in tables.items()}, view=at_terminal, report=describe)
