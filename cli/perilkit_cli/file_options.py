"""The options with which every command reads and writes its files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from perilkit.errors import UsageError


@dataclass
class Reading:
    """The options that say how a file is read."""

    col: Annotated[list[str] | None, Option(metavar="ROLE=NAME", help="Say which column plays a role. Repeatable.")] = (
        None
    )
    sheet: Annotated[str | None, Option(metavar="NAME", help="The Excel sheet, by name or number.")] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="The decimal mark, for numbers such as 1,234.")
    ] = None
    date_order: Annotated[
        Literal["day-first", "month-first", "year-first"] | None, Option(help="How to read dates such as 03/04/2021.")
    ] = None
    day_numbers: Annotated[
        Literal["excel", "sas"] | None, Option(help="For dates such as 22281: days since 1900, or since 1960.")
    ] = None
    time_zone: Annotated[
        str | None, Option(metavar="ZONE", help="Give times stored as UTC their day in this zone: Europe/Paris.")
    ] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="For text that is not Unicode or Windows-1252.")] = None
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="The field separator, 'tab' or 'space'.")] = None
    header_row: Annotated[int | None, Option(metavar="N", min=1, max=200, help="The row with the column names.")] = None
    keep_totals: Annotated[bool, Option("--keep-totals", help="Read rows labelled Total as data.")] = False


@dataclass
class Writing:
    """The options that say where the tables go."""

    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table here, as its extension says.")
    ] = None
    to: Annotated[
        Literal["csv", "parquet", "json", "arrow", "table"] | None,
        Option(help="The format. Default: table at a terminal, csv in a pipe."),
    ] = None
    out_dir: Annotated[Path | None, Option(metavar="DIR", help="Write all of the command's tables here.")] = None


def pairs(option: str, items: list[str] | None, example: str) -> dict[str, str]:
    """Read an option's NAME=VALUE items."""
    found = dict(item.partition("=")[::2] for item in items or [])
    if len(found) < len(items or []) or not all(name and value for name, value in found.items()):
        raise UsageError(f"{option}: give each name once, as in {option} {example}.")
    return found
