"""Apply a saved model to new rows."""

import importlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path

from perilkit.errors import DataError

KINDS_WITH_OWN_OPTIONS = ("items", "wind", "hail", "vulnerability", "claim-reserves")


def command_for(arguments: Sequence[str]) -> Callable[..., None]:
    """Load the command for the kind of model that is named, since the options depend on it."""
    for place, path in enumerate(map(Path, arguments)):
        if (kind := _kind_of(path)) is not None:
            first = Path(arguments[0])
            if place == 1 and first.is_file():
                raise DataError(f"{first} is not a perilkit model; the model comes first: predict {path} {first}.")
            return _command_of(kind if kind in KINDS_WITH_OWN_OPTIONS else "pricing")
    _check_model(arguments)
    return _command_of("pricing")


def _command_of(kind: str) -> Callable[..., None]:
    command: Callable[..., None] = importlib.import_module(f"perilkit_cli.predict.{kind.replace('-', '_')}").command
    return command


def _check_model(arguments: Sequence[str]) -> None:
    """Report a model that cannot be opened, which would otherwise show as its kind's options being unknown."""
    parameters = inspect.signature(_command_of("pricing")).parameters
    known = {"--help", *(f"--{name.replace('_', '-')}" for name in parameters)}
    given = {each.partition("=")[0] for each in arguments if each.startswith("--")}
    is_rate_table = arguments and Path(arguments[0]).suffix.lower() in (".csv", ".xlsx")
    is_model = arguments and "--help" not in given and Path(arguments[0]).suffix.lower() == ".model"
    if (given - known or is_model) and not arguments[0].startswith("-") and not is_rate_table:
        from perilkit.models.model_file import read_archive

        read_archive(Path(arguments[0]), dict.fromkeys(("plain", "event-claims"), lambda *_: None))


def _kind_of(path: Path) -> str | None:
    """Read a model's kind from the start of its document; None for anything that is not a model."""
    import json
    import zipfile

    try:
        if not path.is_file():
            return None
        with zipfile.ZipFile(path) as archive, archive.open("model.json") as document:
            head = document.read(200).decode(errors="replace")
        return str(json.loads(head.partition('"kind":')[2].partition(",")[0]))
    except Exception:  # whatever is wrong with a model, opening it says so
        return None
