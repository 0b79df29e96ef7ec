"""Fit a model, general or for one workflow, and validate it."""

import importlib
from collections.abc import Sequence

from typer import Typer

from perilkit_cli.help_layout import CommandWithHeadings, GroupWithHeadings

_HELP = """\b
    Example: perilkit fit glm policies.csv --target claims --exposure exposure --features zone,rooms -o freq.model

    Fit a model, score it on held-out rows beside a baseline, and save it for perilkit predict.
    """
# Each is a function of the module `pricing`.
ENGINES = {
    "glm": "A generalised linear model.",
    "tree": "One regression or classification tree.",
    "forest": "A random forest.",
    "xgboost": "Gradient-boosted trees.",
}
# Each is the `command` of the module of that name.
WORKFLOWS = ("event-claims", "items", "wind", "hail", "vulnerability", "claim-reserves")


def command_for(arguments: Sequence[str]) -> Typer:
    """Build the group of commands, loading only the one that is named; all of them, if none is."""
    group, names = Typer(cls=GroupWithHeadings, rich_markup_mode=None, help=_HELP), (*ENGINES, *WORKFLOWS)
    for name in [name for name in arguments[:1] if name in names] or names:
        if name in ENGINES:
            module = importlib.import_module("perilkit_cli.fit.pricing")
            group.command(name, cls=CommandWithHeadings, short_help=ENGINES[name])(getattr(module, name))
        else:
            module = importlib.import_module(f"perilkit_cli.fit.{name.replace('-', '_')}")
            group.command(name, cls=CommandWithHeadings, short_help=module.__doc__)(module.command)
    return group
