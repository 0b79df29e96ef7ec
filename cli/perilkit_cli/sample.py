"""Write a simulated book to try the other commands on."""

import importlib
import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit.messages import note
from perilkit_cli import options

_LABEL = "SIMULATED.txt"


@options.with_own_options
def command(
    name: Annotated[
        Literal[
            "events", "reserving", "pricing", "reports", "storms", "wind", "hail", "vulnerability", "claim-reserves"
        ],
        Argument(
            metavar="NAME",
            help="events, reserving, pricing, reports, storms, wind, hail, vulnerability or claim-reserves.",
        ),
    ],
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")],
    seed: options.Seed = 1,
    scenario: Annotated[
        str | None,
        Option(metavar="NAME", help="For claim-reserves: stable, shifting-mix, faster-settlement, inflation-shock."),
    ] = None,
    claims: Annotated[
        int | None,
        Option(metavar="N", min=1, max=50_000_000, help="For reports and claim-reserves: the size of the book."),
    ] = None,
    to: Annotated[Literal["csv", "parquet"], Option(help="The format of the tables.")] = "csv",
) -> None:
    """\b
    Example: perilkit sample reserving book

    Write a simulated book, with the truth that the methods should recover.
    """
    import numpy as np

    from perilkit.tables.writer import whole_file, write_table

    book = importlib.import_module(f"perilkit.samples.{name.replace('-', '_')}")
    settings = {key: value for key, value in {"scenario": scenario, "claims": claims}.items() if value is not None}
    if unused := [key for key in settings if key not in inspect.signature(book.simulate).parameters]:
        raise UsageError(f"--{unused[0]} does not apply to the {name} sample; drop it.")
    files = {
        folder / (stem if isinstance(content, bytes) else f"{stem}.{to}"): content
        for stem, content in book.simulate(np.random.default_rng(seed), **settings).items()
    }
    label = book.DESCRIPTION.replace(".csv", f".{to}").encode()
    _check_replaced(folder, files, label)
    for path, content in {folder / _LABEL: label, **files}.items():
        if isinstance(content, bytes):
            with whole_file(path) as stream:
                stream.write(content)
        else:
            write_table(content, path)
    note(f"Wrote a simulated book to {folder}; {_LABEL} describes it.")


def _check_replaced(folder: Path, files: dict[Path, Any], label: bytes) -> None:
    """Stop at a file of the user's, even one that was put among a sample's.

    An earlier sample's table has the same columns as the new one, or is listed in the label of another sample.
    """
    from perilkit_cli.overwriting import has_columns_of

    earlier = (folder / _LABEL).read_bytes() if (folder / _LABEL).exists() else None
    for path in filter(Path.exists, files):
        is_listed = earlier is not None and earlier != label and path.name.encode() in earlier.split()
        if earlier is None or not (is_listed or isinstance(files[path], bytes) or has_columns_of(path, files[path])):
            raise UsageError(f"{path} exists and is not from a sample; choose another folder.")
