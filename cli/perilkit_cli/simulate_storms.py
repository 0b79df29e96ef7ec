"""Simulate years of storms from a curve, an event table, a history or two distributions."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View


@dataclass
class PerilOptions:
    """The options that describe one peril, where there is no --config."""

    curve: Annotated[
        str | None,
        Option(
            metavar="FILE", help="A table of return_period and loss: a vendor's curve, or past storms at today's cost."
        ),
    ] = None
    elt: Annotated[
        str | None, Option(metavar="FILE", help="An event loss table: event_id, rate, loss, [std_dev, max_loss].")
    ] = None
    history: Annotated[str | None, Option(metavar="FILE", help="Past events at today's cost: date or year, loss.")] = (
        None
    )
    frequency: Annotated[
        str | None,
        Option(
            metavar="NAME:X",
            help="The number of events a year: poisson:MEAN, negbin:MEAN,VARIANCE or floored-negbin:SIZE,Q.",
        ),
    ] = None
    severity: Annotated[
        str | None,
        Option(
            metavar="NAME:X",
            help="An event's loss: lognormal:LOG_MEAN,LOG_SD; also gamma, exponential, weibull, pareto, gpd, fixed.",
        ),
    ] = None
    value: Annotated[str | None, Option(metavar="COL", help="The table's column of losses.")] = None
    view: Annotated[
        str | None, Option(metavar="NAME", help="Which view of the loss to read, where the table has several.")
    ] = None
    fit: Annotated[
        Literal["points", "beta", "mbbefd"] | None,
        Option(help="The curve drawn through the points. Default: points, or beta with --anchor."),
    ] = None
    anchor: Annotated[float | None, Option(metavar="LOSS", help="The curve's greatest loss.")] = None
    anchor_period: Annotated[
        float | None, Option(metavar="YEARS", help="The return period of --anchor. Default: 1000.")
    ] = None
    cut: Annotated[
        float | None, Option(metavar="YEARS", help="Leave out the curve's storms of a shorter return period.")
    ] = None
    periods: Annotated[
        Literal["probability", "rate"] | None,
        Option(help="The curve's return period is 1 over the yearly probability (default), or over the rate."),
    ] = None
    benchmark: Annotated[str | None, Option(metavar="FILE", help="A second curve to compare with.")] = None
    observed: Annotated[
        str | None, Option(metavar="YEARS", help="The history's years, quiet ones included: 35 or 1990-2024.")
    ] = None
    threshold: Annotated[
        str | None,
        Option(metavar="LOSS", help="Where the history's Pareto tail starts, or none. Default: top quarter."),
    ] = None
    dispersion: Annotated[
        float | None,
        Option(metavar="X", help="The yearly count's variance over its mean; above 1, events cluster. Default: 1."),
    ] = None
    cap: Annotated[float | None, Option(metavar="LOSS", help="The most that one event can cost.")] = None
    inflation_factor: Annotated[float | None, Option(metavar="X", help="Multiplies every cost; 1.05 adds 5%.")] = None
    climate_factor: Annotated[
        float | None, Option(metavar="X", help="Multiplies the number of events; 1.1 adds 10%.")
    ] = None


@options.with_shared_options
def command(
    job: "Job",
    years: Annotated[int, Option(metavar="N", min=1, max=1_000_000_000, help="How many years to simulate.")],
    peril: PerilOptions,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Several perils, lines and recurring losses, in TOML.")
    ] = None,
    as_of: options.AsOf = None,
    level: options.Level = 0.9,
    seed: options.Seed = 1,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    show: Annotated[
        Literal["losses", "summary", "perils", "curve", "sensitivities", "history", "thresholds"] | None,
        Option(help="Print this table instead of the year losses."),
    ] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit simulate-storms --years 10000 --curve vendor_curve.csv | perilkit exceedance

    Write a row for each event of each simulated year. Give one of --config, --curve, --elt and --history, or
    --frequency with --severity.
    """
    from perilkit.treaties import simulate_storms

    terms = asdict(peril) | {"threshold": peril.threshold and options.number_or_word(peril.threshold)}
    if peril.benchmark and not (show in ("curve", "sensitivities") or report or job.writes_every_table):
        raise UsageError("--benchmark appears only in --show curve, --show sensitivities and --report; add one.")
    if level != 0.9 and not (show in ("curve", "thresholds") or report or job.writes_every_table):
        raise UsageError("--level appears only in --show curve, --show thresholds and --report; add one.")
    simulation = simulate_storms(
        years,
        job.uses(config) if config else None,
        seed=seed,
        level=level,
        as_of=options.parse_as_of(as_of),
        workers=job.workers(jobs, cluster),
        opener=lambda location: job.open([location]),
        **terms,
    )
    if show and show not in simulation.table_names:
        raise UsageError(f"--show {show} needs a {'peril' if show == 'curve' else 'history'}; choose another table.")

    def describe() -> "Report":
        from perilkit.publish.treaties.storms import storms_report

        return storms_report(simulation)

    def at_terminal(name: str) -> "View":
        from perilkit_cli.terminal import View

        return View(getattr(simulation, name))

    tables = {name: partial(getattr, simulation, name) for name in simulation.table_names}
    job.deliver({**tables, "losses": simulation.losses_to_write}, view=at_terminal, report=describe)
