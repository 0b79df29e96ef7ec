"""A reserve for every claim, back-tested beside chain ladder."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs, Movements
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job

Names = list[str] | None
Shown = Literal[
    "scores",
    "backtest",
    "backtest-origins",
    "backtest-claims",
    "standings",
    "importance",
    "curves",
    "panel",
    "rates",
    "correlations",
    "missing",
    "large",
    "timings",
]


@options.with_shared_options
def command(
    job: "Job",
    *,
    files: options.Files = None,
    movements: Movements = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="The valuation date; everything later is hidden. Default: the last.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None,
    engine: Annotated[
        Literal["boosted", "gru", "mlp", "forest"], Option(help="The kind of model that learns each period.")
    ] = "boosted",
    grain: Annotated[Literal["year", "quarter"], Option(help="The length of a period.")] = "year",
    features: Annotated[
        Names,
        Option(
            metavar="COLS", help="Columns of the claims that are known at report, or none. Default: all that seem so."
        ),
    ] = None,
    categorical: Annotated[Names, Option(metavar="COLS", help="Features whose numbers are codes.")] = None,
    states: Annotated[Names, Option(metavar="COLS", help="Columns of the movements that change over time.")] = None,
    no_case_reserves: Annotated[bool, Option("--no-case-reserves", help="Learn from payments alone.")] = False,
    large: Annotated[
        float | None,
        Option(
            metavar="AMOUNT", help="The large-claim threshold. Default: 50000, or more if over 0.5% of claims pass it."
        ),
    ] = None,
    refits: Annotated[
        int | None,
        Option(
            metavar="N",
            max=1000,
            help="How many fits to make, each on half of the claims. Default: 8 if boosted, else 4.",
        ),
    ] = None,
    grid: Annotated[
        Names,
        Option(
            metavar="SETTING=VALUES",
            help="Set one of the engine's settings, or search several values: depth=3,5. Repeatable.",
        ),
    ] = None,
    epochs: Annotated[
        int | None, Option(metavar="N", max=100_000, help="Train a network for N epochs, with no early stop.")
    ] = None,
    source_settings: Annotated[
        bool, Option("--source-settings", help="Train gru, mlp or forest with the settings of Jullia (2022).")
    ] = False,
    compare: Annotated[Names, Option(metavar="ENGINES", help="Score these engines too.")] = None,
    backtests: Annotated[
        int | None, Option(metavar="N", max=1000, help="How many earlier valuations the back-test replays. Default: 3.")
    ] = None,
    level: options.Level = 0.9,
    seed: options.Seed = 1,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    show: Annotated[Shown | None, Option(metavar="TABLE", help=f"One of {', '.join(get_args(Shown))}.")] = None,
    report: options.ReportFile = None,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit fit claim-reserves claims.csv --movements movements.csv --as-of 2024-12-31 -o reserves.model

    Learn how claims develop, one period at a time, for perilkit predict. --report says which method to trust.
    """
    from perilkit.individual import ClaimRecipe, fit_claim_reserves, save_claim_model
    from perilkit.messages import note
    from perilkit.workers import Workers
    from perilkit_cli.fit.run import grid_values

    options.check_model_name(output, "reserves.model")
    writes_everything = bool(report) or job.writes_every_table
    is_backtested = writes_everything or (show or "").startswith(("backtest", "standings"))
    if (backtests is not None or level != 0.9) and not is_backtested:
        raise UsageError("--backtests and --level are for the back-test; add --show backtest or --report.")
    if compare and not writes_everything and show not in (None, "scores", "curves", "timings"):
        raise UsageError("--compare is for the scores, curves and timings; drop it, or --show.")
    recipe = ClaimRecipe(
        engine=engine,
        grain=grain,
        features=None if features is None else [] if features == ["none"] else split(features),
        categorical=split(categorical),
        states=split(states),
        case_reserves=not no_case_reserves,
        large=large,
        refits=refits,
        grid=grid_values(grid),
        epochs=epochs,
        source_settings=source_settings,
        seed=seed,
    )
    rivals: Any = split(compare)
    valuation, workers = options.parse_as_of(as_of), Workers(jobs, cluster)
    fit = fit_claim_reserves(
        inputs.open(job, files, movements, valuation),
        recipe=recipe,
        compare=rivals,
        backtests=3 if backtests is None else backtests,
        level=level,
        workers=workers,
    )
    if is_backtested:
        note(fit.verdict)

    def describe() -> "Report":
        from perilkit.publish.individual.fit import fit_report

        return fit_report(fit)

    job.deliver(
        {name: functools.partial(getattr, fit, name.replace("-", "_")) for name in get_args(Shown)},
        report=describe,
        saved=(output, lambda path: save_claim_model(fit.model, path)) if output else None,
    )
