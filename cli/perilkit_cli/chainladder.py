"""Project triangles to reserves, with Mack's standard errors."""

import re
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit.errors import DataError, UsageError
from perilkit_cli import options
from perilkit_cli.options import GrainName, number_or_word, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit.reserving import ChainLadder
    from perilkit.reserving.selection import Factors
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    origin: Annotated[str | None, Option(metavar="COL", help="In your own triangle: the origin periods.")] = None,
    dev: Annotated[
        str | None, Option(metavar="COL", help="In your own long triangle: ages or valuation periods.")
    ] = None,
    value: Annotated[
        list[str] | None, Option(metavar="COLS", help="The amounts, or which of triangle's measures.")
    ] = None,
    incremental: Annotated[bool, Option("--incremental", help="The amounts are increments, not cumulative.")] = False,
    blank_as_zero: Annotated[
        bool, Option("--blank-as-zero", help="A blank increment is 0, as in a pivot table.")
    ] = False,
    by: options.By = None,
    age_unit: Annotated[
        GrainName | None, Option(help="What your ages count, where the shape does not show it.")
    ] = None,
    year_end: options.YearEnd = "12",
    as_of: options.AsOf = None,
    average: Annotated[
        Literal["volume", "simple", "regression"], Option(help="How link ratios are averaged.")
    ] = "volume",
    last: Annotated[int | None, Option(metavar="N", help="Use each step's N latest link ratios.")] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="ORIGIN[:AGE],...", help="Leave out an origin's ratios, or the one from an age."),
    ] = None,
    exclude_valuation: Annotated[
        list[str] | None, Option(metavar="PERIODS", help="Leave out the ratios that end in these periods.")
    ] = None,
    exclude_extremes: Annotated[
        bool, Option("--exclude-extremes", help="Leave out each step's highest and lowest ratio.")
    ] = False,
    factors: Annotated[
        str | None,
        Option(metavar="LIST|FILE", help="Your own factors: 2.1,1.3 from the first age, 12=2.1,36=1.1, or a table."),
    ] = None,
    tail: Annotated[str | None, Option(metavar="FACTOR|CURVE", help="1.05, exponential or inverse-power.")] = None,
    tail_from: Annotated[int | None, Option(metavar="AGE", help="Fit the curve to factors from this age on.")] = None,
    tail_steps: Annotated[int | None, Option(metavar="N", help="How far the curve runs. Default: 100 steps.")] = None,
    tail_sigma: Annotated[float | None, Option(metavar="X", help="The tail's sigma. Default: extrapolated.")] = None,
    tail_se: Annotated[
        float | None, Option(metavar="X", help="The tail's standard error. Default: extrapolated.")
    ] = None,
    last_sigma: Annotated[
        str, Option(metavar="RULE", help="Sigma for a step with one ratio: mack, log-linear or a number.")
    ] = "mack",
    interval: Annotated[
        Literal["mack", "mack-lognormal"], Option("--range", help="A normal or lognormal range on Mack's error.")
    ] = "mack",
    level: options.Level = 0.9,
    show: Annotated[
        Literal["origins", "totals", "factors", "ratios", "completed", "cashflows"] | None,
        Option(help="Another table than the reserves by origin."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit triangle payments.csv --by segment | perilkit chainladder

    Project the output of triangle, or your own long or wide triangle, to reserves with Mack's standard errors.
    """
    from perilkit.reserving import Tail, chain_ladder

    if tail is None and any(each is not None for each in (tail_from, tail_steps, tail_sigma, tail_se)):
        raise UsageError("the --tail-... options need --tail.")
    chosen_tail = None if tail is None else Tail(number_or_word(tail), tail_from, tail_steps, tail_sigma, tail_se)
    month = options.parse_month(year_end)
    valuation = options.parse_as_of(as_of, month)
    result = chain_ladder(
        job.open(files),
        origin=origin,
        development=dev,
        values=split(value),
        by=split(by),
        incremental=incremental,
        blank_as_zero=blank_as_zero,
        age_unit=age_unit,
        year_end=month,
        as_of=valuation,
        average=average,
        last=last,
        exclude=split(exclude),
        exclude_valuations=split(exclude_valuation),
        exclude_extremes=exclude_extremes,
        factors=None if factors is None else _parse_factors(job, factors),
        tail=chosen_tail,
        last_sigma=number_or_word(last_sigma),
        interval=interval,
        level=level,
    )
    # The factors and ratios are what a user needs to see to mend a failed run.
    if not result.origins["reserve"].count() and show not in ("factors", "ratios"):
        raise DataError(f"no reserve could be estimated: {result.origins['reason'][0]}.")

    def describe() -> "Report":
        from perilkit.publish.reserving import chain_ladder_report

        return chain_ladder_report(result, interval, level)

    job.deliver(
        {
            "origins": lambda: result.origins,
            "totals": lambda: result.totals,
            "factors": lambda: result.factors,
            "ratios": lambda: result.ratios,
            "completed": lambda: result.completed,
            "cashflows": lambda: result.cashflows,
        },
        view=lambda name: _view(result, name, level),
        report=describe,
    )


def _parse_factors(job: "Job", text: str) -> "Factors":
    if not re.fullmatch(r"[\d.,=\s-]+", text) or text == "-":
        return job.open([text])
    items = split([text])
    try:
        if "=" in text:
            by_age = {int(age): float(factor) for age, factor in (item.split("=") for item in items)}
            if len(by_age) == len(items):
                return by_age
        # "1,05" is a decimal comma, not the two factors 1 and 5.
        elif len(items) == 1 or "." in text:
            return [float(item) for item in items]
    except ValueError:
        pass
    raise UsageError(f"--factors {text}: write 2.1,1.3 or 12=2.1,36=1.1, with decimal points and each age once.")


def _view(result: "ChainLadder", name: str, level: float) -> "View":
    from perilkit.reserving.views import label_columns, wide
    from perilkit_cli.terminal import View

    labels = label_columns(result.totals)
    parts = ["process_error", "parameter_error"]
    caption = f"low and high: {level * 100:g}% range of the reserve."
    if name == "origins":
        return View(result.origins.drop(parts), labels, result.totals, alike=True, caption=caption)
    if name == "totals":
        return View(result.totals.drop(parts), ["measure"] if len(labels) > 1 else [], alike=True, caption=caption)
    if name == "completed":
        return View(wide(result.completed), labels, alike=True, caption="Cumulative, by age, projections included.")
    if name == "cashflows":
        return View(result.cashflows, labels, result.totals.select(*labels, amount="reserve"), alike=True)
    return View(result.factors if name == "factors" else result.ratios, labels)
