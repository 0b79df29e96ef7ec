"""The options that fit glm, tree, forest and xgboost share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from perilkit_cli import options

Names = list[str] | None
SharedTable = Literal[
    "scores", "comparison", "importance", "lift", "levels", "residuals", "screening", "missing", "groups"
]


@dataclass(kw_only=True)
class Common:
    """The options of every engine."""

    files: options.Files = None
    target: Annotated[str, Option(metavar="COL", help="The column to predict.")]
    features: Annotated[Names, Option(metavar="COLS", help="The columns to predict it from.")] = None
    categorical: Annotated[Names, Option(metavar="COLS", help="Features whose numbers are codes.")] = None
    family: Annotated[
        Literal[
            "poisson",
            "quasi-poisson",
            "negative-binomial",
            "gamma",
            "tweedie",
            "inverse-gaussian",
            "gaussian",
            "binomial",
        ]
        | None,
        Option(help="The target's distribution. Default: chosen from its values."),
    ] = None
    power: Annotated[float | None, Option(metavar="P", help="Tweedie's power. Default: 1.5.")] = None
    positive: Annotated[str | None, Option(metavar="LEVEL", help="Classify: predict the chance of this level.")] = None
    exposure: Annotated[str | None, Option(metavar="COL", help="The exposure, such as policy years.")] = None
    weight: Annotated[str | None, Option(metavar="COL", help="How many observations a row's target averages.")] = None
    offset: Annotated[str | None, Option(metavar="COL", help="Added to the linear predictor.")] = None
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None

    impute: Annotated[
        Literal["mean", "mode", "knn"] | None,
        Option(help="How blanks are filled. Default: the mean for a number, a level of its own for a category."),
    ] = None
    neighbours: Annotated[
        int | None,
        Option(metavar="K", max=1_000_000, help="How many rows --impute knn fills a blank from. Default: 5."),
    ] = None
    max_missing: Annotated[
        float | None, Option(metavar="SHARE", help="Drop a feature that is blank on more than this share of rows.")
    ] = None
    band: Annotated[
        Names, Option(metavar="COL=EDGES", help="Cut a number: age=25,40,60, or age=q5 up to q1000000. Repeatable.")
    ] = None
    group: Annotated[
        Names, Option(metavar="COL=K,...", help="Merge levels into K groups by k-means on the target.")
    ] = None
    level_map: Annotated[str | None, Option(metavar="FILE", help="Merge levels by a table: feature, level, group.")] = (
        None
    )
    cap: Annotated[str | None, Option(metavar="AMOUNT|P%", help="Cap the target, and load the excess back.")] = None
    index: Annotated[str | None, Option(metavar="FILE", help="Restate the target by an index: period, value.")] = None
    index_to: Annotated[
        str | None, Option(metavar="DATE", help="Restate at this date's prices. Default: the index's last.")
    ] = None
    date: Annotated[
        str | None, Option(metavar="COL", help="A row's date, for --index and --as-of. Default: loss_date.")
    ] = None
    as_of: options.AsOf = None
    bad_rows: Annotated[
        Literal["stop", "drop"], Option(help="What to do with rows whose target, exposure or weight is impossible.")
    ] = "stop"

    validate: Annotated[
        str, Option(metavar="HOW", help="Which rows are held out together: random, group:COL, time:COL or none.")
    ] = "random"
    folds: Annotated[int | None, Option(metavar="N", max=10_000, help="How many folds to validate on. Default: 5.")] = (
        None
    )
    compare: Annotated[Path | None, Option(metavar="MODEL", help="Learn this model's recipe on the same folds.")] = None
    one_way: Annotated[
        Names, Option(metavar="COLS", help="Add these columns, from outside the model, to --show levels.")
    ] = None
    level: options.Level = 0.9
    seed: options.Seed = 1
    report: options.ReportFile = None


@dataclass(kw_only=True)
class Growth:
    """The options of every engine that grows trees."""

    depth: Annotated[int | None, Option(metavar="N", max=999_999, help="The most splits from root to leaf.")] = None
    min_leaf: Annotated[int | None, Option(metavar="N", max=999_999, help="The fewest rows in a leaf.")] = None
    monotone: Annotated[Names, Option(metavar="COL=up|down,...", help="The prediction moves one way with these.")] = (
        None
    )
    grid: Annotated[
        Names,
        Option(metavar="SETTING=VALUES", help="Try each of these values: depth=3,5,8, at most 999,999. Repeatable."),
    ] = None
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, max=10_000, help="Try this many of the grid's settings at once.")
    ] = None
    cluster: options.Cluster = None
    top: Annotated[int | None, Option(metavar="N", max=10_000, help="Keep the N most important features.")] = None
    show: Annotated[Literal[SharedTable, "search"] | None, Option(help="Print this table instead of the scores.")] = (
        None
    )


@dataclass(kw_only=True)
class Ensemble:
    """The options of the engines that grow many trees."""

    trees: Annotated[
        int | None, Option(metavar="N", max=999_999, help="How many trees; the most, where boosting stops early.")
    ] = None
    subsample: Annotated[float | None, Option(metavar="SHARE", help="The share of rows that a tree sees.")] = None
    feature_share: Annotated[
        float | None, Option(metavar="SHARE", help="The share of features that a split or a tree may choose from.")
    ] = None
