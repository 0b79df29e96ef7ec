"""Write commands.md from the commands' own help: `make docs`."""

import importlib
from pathlib import Path

import typer

from perilkit_cli.book_options import BookInputs
from perilkit_cli.fit import ENGINES
from perilkit_cli.fit.pricing_options import Common
from perilkit_cli.help_layout import options_by_purpose
from perilkit_cli.main import build_app
from perilkit_cli.options import Reading, Writing
from perilkit_cli.predict import KINDS_WITH_OWN_OPTIONS
from perilkit_cli.report_options import Wording

SHARED = {*Reading.__annotations__, *Writing.__annotations__, *Wording.__annotations__}
OF_BOOKS = set(BookInputs.__annotations__)
PRICING = [f"fit {engine}" for engine in ENGINES]
OPENING = """# Commands

Generated from `--help` by `make docs`. Every command but `sample` also takes the [shared options](#shared-options).
"""


def commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        inner = getattr(command, "commands", {"": command})
        yield from ((f"{name} {word}".strip(), inner[word]) for word in inner)
        for kind in KINDS_WITH_OWN_OPTIONS if name == "predict" else ():
            app = typer.Typer(add_completion=False, rich_markup_mode=None)
            app.command()(importlib.import_module(f"perilkit_cli.predict.{kind.replace('-', '_')}").command)
            yield f"predict, with a model from fit {kind}", typer.main.get_command(app)


def table(command, parameters):
    context = typer.Context(command)
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    groups, rows = options_by_purpose(command, parameters), []
    for heading, group in {"": arguments, **groups}.items():
        rows += [f"| **{heading}** | |"] if heading and len(groups) > 1 else []
        for name, text in filter(None, (parameter.get_help_record(context) for parameter in group)):
            name = name.replace("|", "\\|")
            rows.append(f"| `{name}` | {' '.join(text.split())} |")
    return "\n".join(["| argument or option | meaning |", "|---|---|", *rows])


def page():
    parts, listed = [OPENING], dict(commands())
    for name, command in listed.items():
        example, _, purpose = command.help.strip("\b\n ").partition("\n\n")
        is_shared = name != "sample"
        own = [each for each in command.params if not (is_shared and each.name in SHARED and each.metavar != "MODEL")]
        if {each.name for each in own} >= OF_BOOKS:
            own = [each for each in own if each.name not in OF_BOOKS]
            purpose += " It takes the [options of a claims book](#options-of-a-claims-book)."
        if name in PRICING:
            common = [each for each in own if each.name in Common.__annotations__]
            own = [each for each in own if each not in common]
            purpose += " It takes the [options of pricing models](#options-of-pricing-models), and these."
            if name == PRICING[0]:
                parts.append(f"## Options of pricing models\n\nFor {', '.join(PRICING)}.\n\n{table(command, common)}\n")
        call = " ".join(example.removeprefix("Example: ").split())
        parts.append(f"## {name}\n\n{' '.join(purpose.split())}\n\n    {call}\n\n{table(command, own)}\n")
    of_books = [each for each in listed["triangle"].params if each.name in OF_BOOKS]
    parts.append(f"## Options of a claims book\n\n{table(listed['triangle'], of_books)}\n")
    shared = [each for each in listed["triangle"].params if each.name in SHARED]
    return "\n".join([*parts, f"## Shared options\n\n{table(listed['triangle'], shared)}\n"])


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page())
