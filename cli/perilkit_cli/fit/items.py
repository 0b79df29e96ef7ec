"""The cost of a claim by item: finishes, building, contents and other."""

import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Option

from perilkit.errors import UsageError
from perilkit_cli import options
from perilkit_cli.option_numbers import number_list
from perilkit_cli.options import pairs, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job
    from perilkit_cli.terminal import View

Names = list[str] | None
Shown = Literal[
    "scores", "comparison", "folds", "search", "lorenz", "levels", "importance", "residuals",
    "coefficients", "tests", "selection", "groups", "elbow", "screening", "missing", "neighbours",
    "mix", "one-way", "trend", "outliers",
]  # fmt: skip
_NOT_AT_A_TERMINAL = {"coefficients": ("feature", "level", "exposure"), "comparison": ("sample",)}


@options.with_shared_options
def command(
    job: "Job",
    files: options.Files = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None,
    features: Annotated[
        Names,
        Option(
            metavar="COLS",
            help="Columns to predict from. Default: any of rooms, occupant, dwelling, residence, outbuilding, zone.",
        ),
    ] = None,
    categorical: Annotated[Names, Option(metavar="COLS", help="Features whose numbers are codes.")] = None,
    items: Annotated[
        Names, Option(metavar="COLS", help="The columns of cost. Default: finishes, building, contents, other.")
    ] = None,
    engine: Annotated[
        Names,
        Option(
            metavar="NAMES",
            help="Any of glm, forest, xgboost; the first is used unless another is clearly better. "
            "Default: glm,forest.",
        ),
    ] = None,
    select: Annotated[
        Literal["aic", "bic", "deviance", "none"] | None, Option(help="How a GLM chooses its features. Default: aic.")
    ] = None,
    merge_levels: Annotated[bool, Option("--merge-levels", help="Merge a GLM's levels that do not differ.")] = False,
    grid: Annotated[
        Names, Option(metavar="SETTING=VALUES", help="Try each of these values: depth=3,5,8. Repeatable.")
    ] = None,
    one_hot: Annotated[bool, Option("--one-hot", help="Give trees a column for each level, not its rank.")] = False,
    impute: Annotated[Literal["knn", "mean", "mode"], Option(help="How blanks are filled.")] = "knn",
    neighbours: Annotated[
        int | None,
        Option(
            metavar="K", max=1_000_000, help="How many similar claims fill a blank under --impute knn. Default: tuned."
        ),
    ] = None,
    max_missing: Annotated[
        float, Option(metavar="SHARE", help="Drop a feature that is blank on more than this share of rows.")
    ] = 0.3,
    band: Annotated[
        Names,
        Option(metavar="COL=EDGES", help="Cut a number: age=25,40,60 or age=q5. Repeatable."),
    ] = None,
    group: Annotated[
        Names, Option(metavar="COL=K,...", help="Merge a category's levels into K groups by k-means; auto chooses K.")
    ] = None,
    level_map: Annotated[
        str | None, Option(metavar="FILE", help="Merge levels by a table: feature, level, group.")
    ] = None,
    cross: Annotated[Names, Option(metavar="A:B,...", help="Replace categories by their combinations.")] = None,
    max_association: Annotated[
        float | None, Option(metavar="V", help="Of two features more associated than this, drop the later.")
    ] = None,
    large: Annotated[float, Option(metavar="AMOUNT", help="A claim above this is large.")] = 24_000,
    large_claims: Annotated[
        Literal["cap", "keep", "exclude"],
        Option(help="What to do with large claims. Cap adds their excess back to the predictions as a load."),
    ] = "cap",
    index: Annotated[str | None, Option(metavar="FILE", help="Restate costs by an index: period, value.")] = None,
    index_to: Annotated[
        str | None, Option(metavar="DATE", help="Restate at this date's prices. Default: the index's last.")
    ] = None,
    as_of: options.AsOf = None,
    validate: Annotated[
        Literal["time", "random"] | None,
        Option(help="Test on the latest fifth of claims, or a random fifth. Default: time, if there is a loss_date."),
    ] = None,
    folds: Annotated[
        int,
        Option(metavar="N", max=10_000, help="How many folds of the training claims choose the engines and settings."),
    ] = 4,
    level: options.Level = 0.9,
    seed: options.Seed = 1,
    show: Annotated[Shown | None, Option(metavar="TABLE", help=f"One of {', '.join(get_args(Shown))}.")] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit fit items items.csv --features rooms,occupant,dwelling --engine glm -o items.model

    Learn the chance that each item is damaged and its cost when it is, from the table that reconcile writes.
    Their sum is scored beside one model of the total, and a flat mean.
    """
    from perilkit.adjusting.items import ItemRecipe, fit_items, save_item_model
    from perilkit.models.preparation.levels import read_level_map
    from perilkit.tables.dates import parse_option_period
    from perilkit_cli.fit.run import grid_values

    engines = split(engine) or ["glm", "forest"]
    options.check_model_name(output, "items.model")
    if "glm" not in engines and (select or show in ("coefficients", "tests", "selection")):
        raise UsageError(f"{'--select' if select else f'--show {show}'} needs glm in --engine.")
    if (show == "selection" and select == "none") or (show == "elbow" and not group):
        raise UsageError("--show selection needs a --select, and --show elbow a --group.")
    data = job.open(files)
    converted: dict[str, Any] = {
        "engines": engines,
        "groups": {
            name: int(k) if k.isdecimal() else k for name, k in pairs("--group", split(group), "zone=5").items()
        },
        "select": None if select == "none" else select or "aic",
    }
    recipe = ItemRecipe(
        features=split(features),
        categorical=split(categorical),
        items=split(items),
        impute=impute,
        neighbours=neighbours,
        max_missing=max_missing,
        bands={
            name: int(edges[1:]) if re.fullmatch(r"q\d+", edges) else number_list("--band", edges.split(","))
            for name, edges in pairs("--band", band, "rooms=3,6").items()
        },
        level_map=read_level_map(job.open([level_map])) if level_map else {},
        crosses=[term.split(":") for term in split(cross)],
        max_association=max_association,
        large=large,
        large_claims=large_claims,
        merge_levels=merge_levels,
        grid=grid_values(grid),
        one_hot=one_hot,
        validate=validate,
        folds=folds,
        seed=seed,
        **converted,
    )
    fit = fit_items(
        data,
        recipe,
        as_of=options.parse_as_of(as_of),
        index=job.open([index]) if index else None,
        index_to=parse_option_period("--index-to", index_to).end if index_to else None,
        level=level,
    )
    tables = {name: functools.partial(getattr, fit, name.replace("-", "_")) for name in get_args(Shown)}

    def view(name: str) -> "View":
        from perilkit_cli.terminal import View

        if name != "scores":
            table = tables[name]().drop(_NOT_AT_A_TERMINAL.get(name, ()), strict=False)
            sections = ["target", "part", *["model"] * (name == "comparison")]
            return View(table, sections=sections if table.height and "part" in table else [])
        caption = "On the test claims. Lower deviance is better. Compare 'items known' models only with each other."
        return View(fit.scores.drop("sample", "normalised_gini"), sections=["target", "part"], caption=caption)

    def describe() -> "Report":
        from perilkit.publish.adjusting.items import item_fit_report

        return item_fit_report(fit, level)

    saved = (output, functools.partial(save_item_model, fit.model)) if output else None
    job.deliver(tables, view=view, report=describe, saved=saved)
