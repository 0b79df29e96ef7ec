"""Project triangles to reserves, with their ranges, checks and back-tests."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from typer import Option

from perilkit.errors import DataError, UsageError
from perilkit_cli import options
from perilkit_cli.chainladder_options import MethodOptions, RangeOptions, RateOptions, TriangleOptions, parse_factors
from perilkit_cli.options import number_or_word, split

if TYPE_CHECKING:
    import polars as pl

    from perilkit.publish.report import Report
    from perilkit.reserving import ChainLadder
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Shown = Literal[
    "origins", "totals", "factors", "ratios", "completed", "cashflows", "checks", "backtest", "coverage", "draws"
]


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    *,
    layout: TriangleOptions,
    methods: MethodOptions,
    average: Annotated[
        Literal["volume", "simple", "regression"], Option(help="How link ratios are averaged.")
    ] = "volume",
    last: Annotated[
        int | None, Option(metavar="N", max=1_000_000, help="Use each step's N latest link ratios.")
    ] = None,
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
    interpolate: Annotated[
        bool, Option("--interpolate", help="--factors is a whole pattern at other ages: interpolate it to these.")
    ] = False,
    tail: Annotated[
        str | None,
        Option(
            metavar="FACTOR|CURVE",
            help="Development past the last age: a factor such as 1.05, exponential or inverse-power.",
        ),
    ] = None,
    tail_from: Annotated[
        int | None, Option(metavar="AGE", max=1_000_000, help="Fit the tail curve to factors from this age on.")
    ] = None,
    tail_steps: Annotated[
        int | None, Option(metavar="N", max=10_000, help="How many steps the tail curve runs for. Default: 100.")
    ] = None,
    tail_sigma: Annotated[float | None, Option(metavar="X", help="The tail's sigma. Default: extrapolated.")] = None,
    tail_se: Annotated[
        float | None, Option(metavar="X", help="The tail's standard error. Default: extrapolated.")
    ] = None,
    tail_delay: Annotated[
        float | None,
        Option(metavar="YEARS", help="How long after the last age the tail is paid. Default: half a step."),
    ] = None,
    last_sigma: Annotated[
        str, Option(metavar="RULE", help="Sigma for a step with one ratio: mack, log-linear or a number.")
    ] = "mack",
    rates: RateOptions,
    ranges: RangeOptions,
    calibrate: Annotated[
        Path | None, Option(metavar="FILE", help="Fit --range calibrated to these triangles, and save it as .toml.")
    ] = None,
    show: Annotated[
        Shown | None, Option(metavar="TABLE", help=f"The table to show: one of {', '.join(get_args(Shown))}.")
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit triangle payments.csv --by segment | perilkit chainladder

    Project the output of triangle, or your own long or wide triangle, to reserves. Ranges are Mack's
    unless --range says otherwise; --show backtest tells how they would have fared.
    """
    from perilkit.reserving import Tail, chain_ladder

    tail_options = tail_from, tail_steps, tail_sigma, tail_se, tail_delay
    if tail is None and any(each is not None for each in tail_options):
        raise UsageError("the --tail-... options need --tail.")
    chosen_tail = None if tail is None else Tail(number_or_word(tail), *tail_options)
    if calibrate and (show or report or ranges.interval or ranges.calibration or ranges.one_year or rates.discount):
        raise UsageError(
            "--calibrate gives its own table; drop --show, --report and the options of ranges and discount."
        )
    if calibrate and calibrate.suffix.lower() != ".toml":
        raise UsageError(f"--calibrate {calibrate}: the name must end in .toml.")
    runs_backtests = bool(show in ("backtest", "coverage") or report or calibrate or job.writes_every_table)
    arguments = layout.arguments()
    triangle = layout.open(job, files)
    result = chain_ladder(
        triangle,
        **arguments,
        average=average,
        last=last,
        exclude=split(exclude),
        exclude_valuations=split(exclude_valuation),
        exclude_extremes=exclude_extremes,
        factors=None if factors is None else parse_factors(job, factors),
        interpolate=interpolate,
        tail=chosen_tail,
        last_sigma=number_or_word(last_sigma),
        **methods.arguments(job),
        **rates.arguments(job),
        **ranges.arguments(job, runs_backtests=runs_backtests),
    )
    if calibrate:
        fit = result.calibrate()
        job.deliver({"calibration": lambda: fit.scores}, saved=(calibrate, fit.save))
        return
    _check_shown(result, show)

    def describe() -> "Report":
        from perilkit.publish.reserving.reports import chain_ladder_report

        return chain_ladder_report(result, result.interval, ranges.level, methods.method)

    names = [name for name in get_args(Shown) if name != "draws" or result.interval == "bootstrap"]
    job.deliver(
        {name: partial(getattr, result, name) for name in names},
        view=lambda name: _view(result, name, ranges.level),
        report=describe,
    )


def _check_shown(result: "ChainLadder", show: str | None) -> None:
    """Stop if the table asked for would be empty or blank."""
    if show == "draws" and result.interval != "bootstrap":
        raise UsageError("--show draws needs --range bootstrap.")
    # The factors and ratios are what a user needs to see to mend a failed run.
    if not result.origins["reserve"].count() and show not in ("factors", "ratios"):
        raise DataError(f"no reserve could be estimated: {result.origins['reason'][0]}.")
    if show in ("backtest", "coverage") and result.backtest.is_empty():
        raise DataError("with those diagonals hidden, nothing is left to forecast; give a smaller --holdout.")


def _for_terminal(table: "pl.DataFrame", hidden: list[str]) -> "pl.DataFrame":
    """Drop the hidden columns, and turn a loss ratio into text so that it is not rounded like the amounts."""
    import polars as pl

    from perilkit.tables.display import as_shown

    if table.schema.get("loss_ratio") == pl.Float64:
        table = table.with_columns(loss_ratio=pl.Series(as_shown(table["loss_ratio"], 4)))
    return table.drop(hidden)


def _view(result: "ChainLadder", name: str, level: float) -> "View":
    """Lay one of the result's tables out for a terminal."""
    from perilkit.reserving.triangles.triangle_table import label_columns, wide
    from perilkit_cli.terminal import View

    labels = label_columns(result.totals)
    parts = ["process_error", "parameter_error"]
    caption = f"low and high: {level * 100:g}% range of the reserve."
    if result.interval == "none":
        parts, caption = [*parts, "std_error", "low", "high"], ""
    totals = _for_terminal(result.totals, parts)
    if name == "origins":
        return View(_for_terminal(result.origins, parts), labels, totals, alike=True, caption=caption)
    if name == "totals":
        return View(totals, ["measure"] if len(labels) > 1 else [], alike=True, caption=caption)
    if name == "completed":
        return View(wide(result.completed), labels, alike=True, caption="Cumulative, by age, projections included.")
    if name == "cashflows":
        totals = result.totals.select(
            *labels, *{"discounted"} & {*result.totals.columns[len(labels) :]}, amount="reserve"
        )
        return View(result.cashflows, labels, totals, alike=True)
    if name == "checks":
        return View(result.checks.select(*labels, "check", "age", "statistic", "status", "verdict"), labels)
    if name == "backtest":
        return View(
            result.backtest, labels, alike=True, caption=f"low and high: {level * 100:g}% range of the forecast."
        )
    return View(getattr(result, name), [] if name == "coverage" else labels)
