"""The options that commands share, declared once."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from typer import Argument, Context, Option

from perilkit.errors import UsageError
from perilkit_cli.file_options import Reading, Writing
from perilkit_cli.file_options import pairs as pairs
from perilkit_cli.option_numbers import number_or_word as number_or_word
from perilkit_cli.option_numbers import with_local_numbers
from perilkit_cli.report_options import Wording

# The running command's --date-order, which also settles a date typed as an option.
_DATE_ORDER: ContextVar[Any] = ContextVar("date_order", default=None)

GrainName = Literal["day", "week", "month", "quarter", "half-year", "year"]

Files = Annotated[
    list[str] | None,
    Argument(metavar="[FILE]...", help="Paths or globs, stacked; - or nothing for standard input.", show_default=False),
]
By = Annotated[list[str] | None, Option(metavar="COLS", help="Give a separate result for each value of these columns.")]
AsOf = Annotated[
    str | None, Option(metavar="DATE", help="Hide everything dated later. A year, quarter or month means its last day.")
]
InForce = Annotated[
    str | None,
    Option(metavar="DATE", help="Count the policies in force on this day. Default: at the start of each event."),
]
YearEnd = Annotated[str, Option(metavar="MONTH", help="The month that ends the fiscal year: 6 or june.")]
Level = Annotated[float, Option(metavar="P", help="The chance that the outcome lies between low and high.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same result.")]
Jobs = Annotated[int | None, Option(metavar="N", min=1, max=10_000, help="The cores to use. Default: all.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, with the same result.")]
ReportFile = Annotated[Path | None, Option(metavar="FILE", help="Also write a report: .html, .docx or .xlsx.")]


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading and writing options, which reach it inside its first argument, a `Job`.

    A parameter annotated with a dataclass likewise stands for an option for each of its fields.
    """
    keyword = inspect.Parameter.KEYWORD_ONLY
    declared = list(inspect.signature(command).parameters.values())[1:]
    for place, each in enumerate(declared):
        if "report" in (each.name, *getattr(each.annotation, "__dataclass_fields__", ())):
            declared.insert(place + 1, inspect.Parameter("Wording", keyword, annotation=Wording))
            break
    declared += [inspect.Parameter(kind.__name__, keyword, annotation=kind) for kind in (Writing, Reading)]
    flat: dict[str, inspect.Parameter] = {}
    bundles: dict[str, tuple[Any, list[str]]] = {}
    for each in declared:
        if not dataclasses.is_dataclass(each.annotation):
            flat[each.name] = each.replace(kind=keyword)
            continue
        fields = [
            field
            for field in inspect.signature(cast(type, each.annotation)).parameters.values()
            if field.name not in flat
        ]
        flat |= {field.name: field.replace(kind=keyword) for field in fields}
        bundles[each.name] = each.annotation, [field.name for field in fields]

    @functools.wraps(command)
    def run(context: Context, **given: Any) -> None:
        from perilkit_cli.job import Job

        show, report = given.get("show"), given.get("report")
        for name, (kind, fields) in bundles.items():
            given[name] = kind(**{field: given.pop(field) for field in fields})
        wording = given.pop("Wording", Wording())
        job = Job(context, given.pop("Reading"), given.pop("Writing"), wording, show=show, report=report)
        _DATE_ORDER.set(job.read_options.date_order)
        # Left to Typer, a reader that has seen enough would count as a failure.
        with suppress(BrokenPipeError):
            command(job, **given)

    parameters = [inspect.Parameter("context", keyword, annotation=Context)]
    parameters += [each.replace(annotation=with_local_numbers(each.annotation)) for each in flat.values()]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def with_own_options(command: Callable[..., None]) -> Callable[..., None]:
    """Read the numbers of a command that takes no shared options, as those of the others are read."""
    command.__annotations__ = {name: with_local_numbers(kind) for name, kind in command.__annotations__.items()}
    return command


def split(lists: list[str] | None) -> list[str]:
    """Return the items of a list option, which is comma-separated and may be repeated."""
    return [item.strip() for text in lists or [] for item in text.split(",") if item.strip()]


def parse_month(text: str) -> int:
    """Read --year-end: a month's number, its name, or its last day as 06-30."""
    from perilkit.tables.dates import MONTHS, month_end
    from perilkit.tables.roles import plain

    match = re.fullmatch(r"(\d\d?)(?:-(\d\d))?", text)
    month = int(match[1]) if match else MONTHS.get(plain(text), 0)
    if not 1 <= month <= 12 or (match and match[2] and int(match[2]) < month_end(2001, month).day):
        raise UsageError(f"--year-end {text} is not a month; write 6 or june.")
    return month


def parse_as_of(text: str | None, year_end: int = 12) -> date | None:
    """Read --as-of as a date. A period means its last day."""
    from perilkit.tables.dates import parse_option_period

    if text is not None and year_end != 12:
        from perilkit.reserving.triangles.labels import period_readings

        if len(periods := set(period_readings(text, year_end).values())) == 1:
            text = str(periods.pop().end)
    return None if text is None else parse_option_period("--as-of", text, _DATE_ORDER.get()).end


def parse_in_force(text: str | None) -> date | None:
    """Read --in-force as a date. A period means its last day."""
    from perilkit.tables.dates import parse_option_period

    return None if text is None else parse_option_period("--in-force", text, _DATE_ORDER.get()).end


def check_model_name(output: Path | None, example: str) -> None:
    """Refuse a table's name for a model: under fit, -o names the model, and elsewhere the table."""
    from perilkit.tables.writer import format_of

    if output and (str(output) == "-" or format_of(output) in ("csv", "tsv", "parquet", "xlsx")):
        raise UsageError(f"here -o names the model's file, such as {example}; redirect the table, or give --out-dir.")
