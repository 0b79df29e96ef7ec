"""Write a simulated book to try the other commands on."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from perilkit.errors import UsageError
from perilkit.messages import note
from perilkit_cli import options

_LABEL = "SIMULATED.txt"


def command(
    name: Annotated[
        Literal["events", "reserving", "pricing"],
        Argument(metavar="NAME", help="The book: events, reserving or pricing."),
    ],
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")],
    seed: options.Seed = 1,
    to: Annotated[Literal["csv", "parquet"], Option(help="The format of the tables.")] = "csv",
) -> None:
    """\b
    Example: perilkit sample reserving book

    Write a simulated book, with the truth that the methods should recover.
    """
    import numpy as np

    from perilkit.samples import events, pricing, reserving
    from perilkit.tables.writer import whole_file, write_table

    book = {"events": events, "reserving": reserving, "pricing": pricing}[name]
    tables = {folder / f"{stem}.{to}": frame for stem, frame in book.simulate(np.random.default_rng(seed)).items()}
    if not (folder / _LABEL).exists() and (taken := [path for path in tables if path.exists()]):
        raise UsageError(f"{taken[0]} exists and is not from a sample; choose another folder.")
    with whole_file(folder / _LABEL) as stream:
        stream.write(book.DESCRIPTION.replace(".csv", f".{to}").encode())
    for path, frame in tables.items():
        write_table(frame, path)
    note(f"Wrote a simulated book to {folder}; {_LABEL} describes it.")
