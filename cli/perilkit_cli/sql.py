"""Run a DuckDB query over files or standard input."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from perilkit.errors import UsageError
from perilkit.tables.patterns import matching_paths
from perilkit_cli import options

if TYPE_CHECKING:
    from perilkit_cli.job import Job

_STDIN = "stdin"


@options.with_shared_options
def command(
    job: "Job",
    query: Annotated[str, Argument(metavar="QUERY", help="DuckDB SQL. Standard input is the table stdin.")],
    tables: Annotated[
        list[str] | None,
        Argument(metavar="[NAME=FILE]...", help="A bare FILE is named after its stem.", show_default=False),
    ] = None,
) -> None:
    """\b
    Example: perilkit sql "select segment, sum(paid) as paid from p group by all" p=payments.csv

    Run a query over files, read as the other commands read them.
    """
    from perilkit.tables.query import run_query

    opened = {name: job.open(locations) for name, locations in _name_inputs(query, tables or []).items()}
    result = run_query(query, opened)
    job.deliver({"result": lambda: result})


def _name_inputs(query: str, arguments: list[str]) -> dict[str, list[str]]:
    """Return the location of each table that the query uses, by its name there."""
    inputs: dict[str, list[str]] = {}
    for argument in arguments:
        name, _, location = argument.partition("=")
        if not location or Path(argument).exists():
            name, location = _STDIN if argument == "-" else Path(argument).name.partition(".")[0], argument
        if not name or name.casefold() in map(str.casefold, inputs):
            raise UsageError(
                f"{argument}: each table needs a name of its own; write NAME=FILE, or a glob to stack files."
            )
        if not re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", query):
            raise UsageError(f"the query does not mention {name}; use it, or name the table with NAME={location}.")
        inputs[name] = [location]
    # DuckDB looks for a table called 'claims.csv' before it tries the file, so these too go through our reader.
    for location in re.findall(r"(?i)(?:\bfrom|\bjoin|\bdescribe|\bsummarize)\s+'([^']+\.[^']+)'", query):
        if matching_paths(location):
            inputs.setdefault(location, [location])
    if re.search(rf"(?i)(\bfrom|\bjoin|\bpivot|\bunpivot|\bdescribe|\bsummarize|,)\s+\"?{_STDIN}\b", query):
        inputs.setdefault(_STDIN, ["-"])
    return inputs
