"""A hailstorm's loss by zone, from the table of hail-aggregate."""

import functools
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.hail_aggregate import outlines
from perilkit_cli.option_numbers import number_list
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job

Names = list[str] | None
Shown = Literal[
    "scores", "backtest", "zones", "importance", "inputs", "coefficients", "screening", "pairs", "confusion", "quotas"
]
_OF_TWO_STAGE = ("screening", "pairs", "confusion", "quotas")


@dataclass
class TwoStageOptions:
    screen: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=10_000,
            help="Two-stage: how many features to try in the classifier. Default: 20 of 200.",
        ),
    ] = None
    folds: Annotated[
        int | None,
        Option(metavar="N", min=2, max=10_000, help="Two-stage: how many pseudo-events to validate on. Default: 10."),
    ] = None
    gamma: Annotated[
        str | None,
        Option(metavar="WEIGHTS", help="Two-stage: an error's weight in each loss class. Default: 1,1,1,1,5,10."),
    ] = None
    class_cuts: Annotated[
        str | None,
        Option(metavar="AMOUNTS", help="Two-stage: the amounts that part the loss classes. Default: 1e4,1e5,1e6,1e7."),
    ] = None
    gate: Annotated[
        str | None,
        Option(metavar="N,N", help="Two-stage: the cell-hours that make an event class 1. Default: 1000,200."),
    ] = None
    quotas: Annotated[
        str | None, Option(metavar="COUNTS", help="Two-stage: zones out of 94 by loss class, for event class 0 then 1.")
    ] = None


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None,
    method: Annotated[
        Literal["curve", "glm", "xgboost", "source", "source-corrected", "flat"],
        Option(help="The model to save; source is the two-stage method of Kunaseelan (2025)."),
    ] = "curve",
    compare: Annotated[Names, Option(metavar="METHODS", help="Score these too, on the same events.")] = None,
    target: Annotated[str, Option(metavar="COL", help="The loss of a zone in an event.")] = "loss",
    exposure: Annotated[str, Option(metavar="COL", help="The zone's sum insured.")] = "exposure",
    features: Annotated[
        Names, Option(metavar="COLS", help="Numbers to use beside the hail, or none. Default: house_share.")
    ] = None,
    exclude: Annotated[Names, Option(metavar="ID,...", help="Events not to learn from.")] = None,
    min_age: Annotated[
        int, Option(metavar="DAYS", min=0, max=100_000, help="Leave out events whose claims are younger.")
    ] = 30,
    validate: Annotated[
        Literal["event", "time", "none"], Option(help="Predict each event from the others, or from earlier ones.")
    ] = "event",
    *,
    source: TwoStageOptions,
    level: options.Level = 0.9,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="For xgboost and the two-stage method. Default: 1.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    zones: Annotated[Path | None, Option(metavar="OUTLINES", help="Outlines, for the report's maps.")] = None,
    zone_key: Annotated[str | None, Option(metavar="NAME", help="The property of --zones that names a zone.")] = None,
    show: Annotated[Shown | None, Option(help="Print this table instead of the scores.")] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit fit hail features.csv -o hail.model

    Learn the damage rate from hail size, and score it on events held out, beside a flat rate on the exposure hit.
    """
    from perilkit.hail import HailRecipe, SourceSettings, fit_hail, save_hail_model
    from perilkit.hail.fitting import verdict
    from perilkit.messages import note
    from perilkit.workers import Workers

    options.check_model_name(output, "hail.model")
    compared = split(compare)
    given: dict[str, Any] = {
        name.replace("_", "-"): value for name, value in asdict(source).items() if value is not None
    }
    if given and not any(name.startswith("source") for name in (method, *compared)):
        raise UsageError(f"--{next(iter(given))} is for the two-stage method; add --method source, or drop it.")
    if features and method == "flat" and not compared:
        raise UsageError("--features does not apply to --method flat; drop it.")
    names = ["scores", "backtest", "zones", "importance", "inputs", *(["coefficients"] if method != "xgboost" else [])]
    names += _OF_TWO_STAGE if method.startswith("source") else ()
    if show and show not in names:
        raise UsageError(f"--show {show} does not apply to --method {method}; drop it.")
    settings: dict[str, Any] = {
        name.replace("-", "_"): number_list(f"--{name}", split([value])) if isinstance(value, str) else value
        for name, value in given.items()
    }
    recipe = HailRecipe(
        method=method,
        compare=cast(Any, compared),
        target=target,
        exposure=exposure,
        features=[name for name in split(features) if name != "none"] if features else None,
        exclude=split(exclude),
        min_age=min_age,
        validate=validate,
        level=level,
        seed=1 if seed is None else seed,
        source=SourceSettings(**settings),
    )
    if seed is not None and set(recipe.methods) <= {"curve", "glm", "flat"}:
        note(f"--seed has no effect, since {method} draws nothing at random.")
    shapes = outlines(job, zones, zone_key, report)
    fit = fit_hail(job.open(files), recipe, Workers(jobs, cluster))
    if words := verdict(fit):
        note(words)

    def describe() -> "Report":
        from perilkit.publish.weather.hail import fit_report

        return fit_report(fit, shapes)

    job.deliver(
        {name: functools.partial(getattr, fit, name) for name in names},
        report=describe,
        saved=(output, lambda path: save_hail_model(fit.model, path)) if output else None,
    )
