"""The commands that fit a pricing model: glm, tree, forest and xgboost."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from perilkit_cli import options
from perilkit_cli.fit.pricing_options import Common, Ensemble, Growth, Names, SharedTable
from perilkit_cli.options import pairs, split

if TYPE_CHECKING:
    from perilkit_cli.job import Job


@options.with_shared_options
def glm(
    job: "Job",
    common: Common,
    link: Annotated[
        Literal["log", "identity", "logit"] | None,
        Option(help="The link from the mean to the linear predictor. Default: log, where it suits."),
    ] = None,
    alpha: Annotated[
        float | None, Option(metavar="A", help="The negative binomial's alpha. Default: estimated.")
    ] = None,
    interaction: Annotated[Names, Option(metavar="A:B,...", help="Products of features.")] = None,
    log: Annotated[Names, Option(metavar="COLS", help="Numbers that enter as their logarithm.")] = None,
    smooth: Annotated[Names, Option(metavar="COLS", help="Numbers that enter as a smooth curve.")] = None,
    monotone: Annotated[Names, Option(metavar="COL=up|down,...", help="Smooth curves that move one way.")] = None,
    credibility: Annotated[
        Names, Option(metavar="COLS", help="Categories whose thin levels are drawn towards a relativity of 1.")
    ] = None,
    penalty: Annotated[
        Names, Option(metavar="COL=STRENGTH", help="For --smooth or --credibility. Repeatable. Default: learnt.")
    ] = None,
    fixed: Annotated[
        str | None, Option(metavar="FILE", help="Keep the relativities in these rows of a rate table; fit the rest.")
    ] = None,
    errors: Annotated[
        str | None,
        Option(
            metavar="HOW", help="Which rows have correlated errors: group:COL or independent. Default: as --validate."
        ),
    ] = None,
    reference: Annotated[Names, Option(metavar="COL=LEVEL", help="The level with relativity 1. Repeatable.")] = None,
    select: Annotated[Literal["aic", "bic", "deviance"] | None, Option(help="Choose whole terms stepwise.")] = None,
    trim: Annotated[
        float | None, Option(metavar="SHARE", help="Refit without this share of extreme residuals.")
    ] = None,
    show: Annotated[
        Literal[SharedTable, "coefficients", "tests", "selection", "terms"] | None,
        Option(help="Print this table instead of the scores."),
    ] = None,
) -> None:
    """\b
    Example: perilkit fit glm policies.csv --target claims --exposure exposure --features zone,rooms -o freq.model

    Fit a generalised linear model.
    """
    from perilkit_cli.fit.run import penalty_values, run_fit

    run_fit(
        job,
        "glm",
        common,
        errors=errors,
        fixed=fixed,
        link=link,
        alpha=alpha,
        interactions=[term.split(":") for term in split(interaction)],
        log=split(log),
        smooth=split(smooth),
        monotone=pairs("--monotone", split(monotone), "rooms=up"),
        credibility=split(credibility),
        penalties=penalty_values(penalty),
        references=pairs("--reference", reference, "zone=01"),
        select=select,
        trim=trim,
    )


@options.with_shared_options
def tree(job: "Job", common: Common, growth: Growth) -> None:
    """\b
    Example: perilkit fit tree policies.csv --target claims --exposure exposure --features zone,rooms -o tree.model

    Fit one tree.
    """
    _fit_trees(job, "tree", common, growth, {})


@options.with_shared_options
def forest(job: "Job", common: Common, growth: Growth, ensemble: Ensemble) -> None:
    """\b
    Example: perilkit fit forest claims.csv --target cost --features zone,rooms,peril -o cost.model

    Fit a random forest.
    """
    _fit_trees(job, "forest", common, growth, vars(ensemble))


@options.with_shared_options
def xgboost(
    job: "Job",
    common: Common,
    growth: Growth,
    ensemble: Ensemble,
    learning_rate: Annotated[
        float | None, Option(metavar="RATE", help="How much of each tree's correction is taken. Default: 0.1.")
    ] = None,
    patience: Annotated[
        int | None,
        Option(metavar="N", max=999_999, help="Stop after N trees without gain; 0 never stops. Default: 20."),
    ] = None,
) -> None:
    """\b
    Example: perilkit fit xgboost claims.csv --target cost --features zone,rooms,peril -o cost.model

    Fit gradient-boosted trees.
    """
    _fit_trees(job, "xgboost", common, growth, {**vars(ensemble), "learning_rate": learning_rate, "patience": patience})


def _fit_trees(job: "Job", engine: Any, common: Common, growth: Growth, settings: dict[str, Any]) -> None:
    from perilkit.workers import Workers
    from perilkit_cli.fit.run import grid_values, run_fit

    settings = {"depth": growth.depth, "min_leaf": growth.min_leaf, **settings}
    run_fit(
        job,
        engine,
        common,
        Workers(growth.jobs, growth.cluster) if growth.jobs or growth.cluster else None,
        settings={name: value for name, value in settings.items() if value is not None},
        grid=grid_values(growth.grid),
        monotone=pairs("--monotone", split(growth.monotone), "rooms=up"),
        top=growth.top,
    )
