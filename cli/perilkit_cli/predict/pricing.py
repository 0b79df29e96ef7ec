"""Apply a pricing model, a rate table, or the pricing models of a fit event-claims, to new rows."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from perilkit.errors import DataError, UsageError
from perilkit_cli import options
from perilkit_cli.book_options import BookInputs
from perilkit_cli.options import split

if TYPE_CHECKING:
    from perilkit.publish.report import Report
    from perilkit_cli.job import Job


@options.with_shared_options
def command(
    job: "Job",
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by perilkit fit, or a rate table.")],
    files: options.Files = None,
    by: Annotated[list[str] | None, Option(metavar="COLS", help="Show totals by these columns.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add each feature's effect: GLM terms or SHAP values.")] = False,
    unseen: Annotated[
        Literal["stop", "common", "skip"], Option(help="A new level: score it as the commonest, or leave it blank.")
    ] = "stop",
    blanks: Annotated[
        Literal["stop", "impute", "skip"], Option(help="A blank in a feature that had none in training.")
    ] = "stop",
    events: Annotated[str | None, Option(metavar="FILE", help="For an event-claims model: each claim's peril.")] = None,
    movements: Annotated[
        str | None, Option(metavar="FILE", help="For an event-claims model: opening reserves.")
    ] = None,
    current: Annotated[
        str | None,
        Option(metavar="COL", help="Today's premium for the row's exposure: propose a new one, and compare."),
    ] = None,
    max_change: Annotated[
        float | None, Option(metavar="SHARE", help="The most that one premium may move; the others make up the total.")
    ] = None,
    total_change: Annotated[
        float | None, Option(metavar="SHARE", help="How much the total premium moves. Default: 0.")
    ] = None,
    actual: Annotated[
        str | None, Option(metavar="COL", help="The actual claims to compare with. Default: the model's target.")
    ] = None,
    one_way: Annotated[
        list[str] | None, Option(metavar="COLS", help="Add these columns, from outside the model, to --show levels.")
    ] = None,
    level: options.Level = 0.9,
    show: Annotated[
        Literal["rows", "totals", "impact", "lift", "levels"] | None,
        Option(help="Which table to print. Default: rows; totals with --by, and levels with --one-way."),
    ] = None,
    report: options.ReportFile = None,
    *,
    inputs: BookInputs,
) -> None:
    """\b
    Example: perilkit predict freq.model policies.csv --by zone --show totals

    Add a prediction to each row, or total the predictions with a range. With --current, compare with today's premiums.
    Models from fit items, wind, hail and claim-reserves have their own options: see perilkit predict MODEL --help.
    """
    from perilkit.models import Model, predict

    shown = show or ("totals" if by and not explain else "levels" if one_way else "rows")
    if not job.writes_every_table and ((explain and shown != "rows") or (by and shown != "totals" and not report)):
        raise UsageError("--explain goes with the rows and --by with the totals; for both, give --out-dir.")
    shows_all = bool(report or job.writes_every_table)
    if level != 0.9 and shown != "totals" and not shows_all:
        raise UsageError("--level is for the range of totals; add --show totals.")
    review: dict[str, Any] = {
        "current": current,
        "max_change": max_change,
        "total_change": total_change,
        "actual": actual,
        "one_way": split(one_way),
    }
    _check_review(review, shown, shows_all)
    loaded = _open_model(job, model)
    shared: dict[str, Any] = {"by": split(by), "explain": explain, "unseen": unseen, "blanks": blanks, "level": level}
    if isinstance(loaded, Model):
        if events or movements or inputs.is_given:
            raise UsageError(
                "--events, --movements and the options of a claims book are for a model from fit event-claims."
            )
        if loaded.is_rate_table() and level != 0.9:
            raise UsageError("a rate table has no errors, so its totals have no range; drop --level.")
        if shown == "levels" and not (current or actual or one_way):
            if loaded.is_rate_table() or loaded.recipe.positive:
                raise UsageError("--show levels needs the actual amounts; give --actual COL.")
            review["actual"] = loaded.recipe.target
        result = predict(loaded, job.open(files), **shared, **review)
    else:
        if shown == "levels" or any(value not in (None, []) for value in review.values()):
            raise UsageError(
                "--current, --actual, --one-way and --show levels are for a pricing model or a rate table."
            )
        from perilkit.events.claim_model.model import predict_claims

        book = inputs.open(job, files, [movements] if movements else None, events=events)
        result, loaded = predict_claims(loaded, book, **shared), next(iter(loaded.segments.values()))

    def describe() -> "Report":
        from perilkit.publish.models.rates import prediction_report

        return prediction_report(loaded, result, level, max_change=max_change)

    tables = {name: table.lazy for name, table in vars(result).items() if table is not None}
    job.deliver({shown: tables[shown]} | tables, report=describe)


def _check_review(review: dict[str, Any], shown: str, shows_all: bool) -> None:
    """Refuse a table that lacks its option, and an option that plays no part in the table."""
    if shown in ("impact", "lift") and not review["current"]:
        raise UsageError(f"--show {shown} needs --current COL.")
    served = {
        "current": ("rows", "impact", "lift", "levels"),
        "max_change": ("rows", "impact", "levels"),
        "total_change": ("rows", "impact", "levels"),
        "actual": ("impact", "lift", "levels"),
        "one_way": ("levels",),
    }
    for name, tables in served.items():
        if review[name] not in (None, []) and shown not in tables and not shows_all:
            option = name.replace("_", "-")
            raise UsageError(
                f"--{option} plays no part in the {shown}; give --show {tables[-1]}, --report or --out-dir."
            )


def _open_model(job: "Job", path: Path) -> Any:
    """Open a model file, or else a rate table. The options that describe one file, such as --sheet, are the data's."""
    from perilkit.models.model_file import is_archive, rebuild
    from perilkit.models.rating import model_of_table
    from perilkit.tables import ReadOptions, open_table

    table = None
    if not is_archive(path) and (path.is_file() or "#" in path.name):
        with suppress(DataError):  # opened as a model, it is then said to be none
            table = open_table(path, ReadOptions(decimal=job.read_options.decimal, keep_totals=True))
    if table is None or not (table.find("factor") or table.find("relativity")):
        return job.open_model(path, {"plain": rebuild, "event-claims": _rebuild_event_claims})
    job.uses(table.sources[0].received)
    return model_of_table(table)


def _rebuild_event_claims(*parts: Any) -> Any:
    from perilkit.events.claim_model.model import rebuild

    return rebuild(*parts)
