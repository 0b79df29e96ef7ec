"""The cost of a weather claim, for event-project."""

import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Option

from perilkit.errors import UsageError
from perilkit.messages import phrase, warn
from perilkit_cli import options
from perilkit_cli.event_options import EventInputs
from perilkit_cli.options import number_or_word, pairs, split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job

Names = list[str] | None
Shown = Literal["scores", "as-if", "as-if-choices", "closures", "importance", "residuals", "screening"]


@options.with_shared_options
def command(
    job: "Job",
    inputs: EventInputs,
    output: Annotated[Path | None, Option("--output", "-o", metavar="MODEL", help="Save the model here.")] = None,
    features: Annotated[
        Names,
        Option(metavar="COLS", help="Columns to predict from, or report_delay, opening_reserve, peril, department."),
    ] = None,
    categorical: Annotated[Names, Option(metavar="COLS", help="Features whose numbers are codes.")] = None,
    engine: Annotated[
        Literal["glm", "tree", "forest", "xgboost"], Option(help="The kind of model that learns the cost.")
    ] = "xgboost",
    as_if: Annotated[
        Names,
        Option(
            metavar="[SEGMENT=]FORM,...",
            help="How past costs are restated: none, index, basket or day7. Default: index if given, else none.",
        ),
    ] = None,
    index: Annotated[
        str | None,
        Option(metavar="FILE", help="Restate costs by an index: period, and value or roof, glazing, tiles, joinery."),
    ] = None,
    description: Annotated[str | None, Option(metavar="COL", help="The text whose keywords weight the basket.")] = None,
    as_if_floor: Annotated[
        Names, Option(metavar="[SEGMENT=]X,...", help="The least coefficient for a past year.")
    ] = None,
    as_if_load: Annotated[Names, Option(metavar="[SEGMENT=]X,...", help="Multiplies past years' coefficients.")] = None,
    no_censoring: Annotated[
        bool, Option("--no-censoring", help="Keep open claims at their incurred, unweighted.")
    ] = False,
    one_model: Annotated[bool, Option("--one-model", help="Do not set hail apart from other perils.")] = False,
    source_grid: Annotated[
        bool, Option("--source-grid", help="Search the xgboost settings of Chahwane (c. 2024), on squared error.")
    ] = False,
    impute: Annotated[
        Literal["mean", "mode", "knn"] | None,
        Option(help="How blanks are filled. Default: the mean for a number, a level of its own for a category."),
    ] = None,
    validate: Annotated[
        Literal["year", "event", "random", "none"],
        Option(help="What is held out: the last year, whole events or random claims."),
    ] = "year",
    seed: options.Seed = 1,
    show: Annotated[Shown | None, Option(help="Print this table instead of the scores.")] = None,
    report: options.ReportFile = None,
) -> None:
    """\b
    Example: perilkit fit event-claims claims.csv --events events.csv --movements movements.csv -o claims.model

    Learn the ultimate cost of a weather claim from what is known when it is reported, for event-project --model.
    """
    from perilkit.events.claim_model.fitting import fit_event_claims
    from perilkit.events.claim_model.model import save_claim_model
    from perilkit.events.claim_model.recipe import EventClaimRecipe

    forms = _by_segment("--as-if", as_if)
    is_unused = (description and "basket" not in forms.values()) or (
        index and set(forms) == {"all"} and forms["all"] in ("none", "day7")
    )
    if is_unused and show != "as-if-choices" and not job.writes_every_table:
        raise UsageError("--description is for --as-if basket, and --index for --as-if index or basket.")
    recipe = EventClaimRecipe(
        features=split(features),
        categorical=split(categorical),
        engine=engine,
        as_if=forms,
        floor=_by_segment("--as-if-floor", as_if_floor, float),
        load=_by_segment("--as-if-load", as_if_load, float),
        description=description,
        censoring=not no_censoring,
        one_model=one_model,
        source_grid=source_grid,
        impute=impute,
        validate=validate,
        seed=seed,
    )
    fit = fit_event_claims(inputs.event_data(job), recipe, job.open([index]) if index else None)

    def describe() -> "Report":
        from perilkit.publish.events.fit import claim_fit_report

        return claim_fit_report(fit)

    job.deliver(
        {name: functools.partial(getattr, fit, name.replace("-", "_")) for name in get_args(Shown)},
        report=describe,
        saved=(output, lambda path: save_claim_model(fit.model, path)) if output else None,
    )


def _by_segment(option: str, items: Names, kind: type = str) -> dict[str, Any]:
    """Read `hail=1.1,other=1` by segment. A bare value is for all."""
    named = pairs(option, [item if "=" in item else f"all={item}" for item in split(items)], "hail=...")
    values = {name: number_or_word(text) for name, text in named.items()}
    if not all(isinstance(value, kind) for value in values.values()):
        raise UsageError(f"{option} takes {'a number' if kind is float else 'a name'}, for all or by segment.")
    for text in items or []:
        if found := re.search(r"(\w+=\d+),(\d+)(?=,|$)", text):
            warn(
                phrase(
                    "{option} {typed} is read as {first} and all={rest}; for one factor, use a decimal point.",
                    option=option,
                    typed=found[0],
                    first=found[1],
                    rest=found[2],
                )
            )
    return values
