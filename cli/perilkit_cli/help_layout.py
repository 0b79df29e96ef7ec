"""Laying out --help under the headings of `help_groups`."""

from collections.abc import Mapping
from typing import Any, TypeVar

from typer.core import TyperCommand, TyperGroup

T = TypeVar("T")
UNPLACED = "Other"
_EARLY_SHARED_HEADINGS = 2  # what to write, and the report


def _under_headings(items: Mapping[str, T], headings: Mapping[str, str]) -> dict[str, list[T]]:
    """Put each item under the first heading that names it, and the rest last."""
    left = dict(items)
    placed = {
        heading: [left.pop(name) for name in names.split() if name in left] for heading, names in headings.items()
    }
    return {heading: found for heading, found in (placed | {UNPLACED: list(left.values())}).items() if found}


def options_by_purpose(command: Any, parameters: list[Any]) -> dict[str, list[Any]]:
    """Group these of a command's options: the everyday ones, what to write, its other own ones, the shared ones."""
    from perilkit_cli.help_groups import EVERYDAY, OWN_OPTIONS, SHARED_OPTIONS

    own = OWN_OPTIONS.get(command.callback.__module__.removeprefix("perilkit_cli."), {})
    shown = [each for each in parameters if each.param_type_name == "option" and not each.hidden]
    named = {next(flag for flag in each.opts if flag.startswith("--"))[2:]: each for each in shown}
    groups = _under_headings(named, own | SHARED_OPTIONS)
    first = [EVERYDAY, *list(SHARED_OPTIONS)[:_EARLY_SHARED_HEADINGS]]
    return {heading: groups[heading] for heading in (*first, *groups) if heading in groups}


class CommandWithHeadings(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        arguments = [each for each in parameters if each.param_type_name == "argument"]
        for heading, group in {"Arguments": arguments, **options_by_purpose(self, parameters)}.items():
            if records := [record for each in group if (record := each.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(records)


class GroupWithHeadings(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        from perilkit_cli.help_groups import JOBS

        width = max(map(len, self.commands))
        rows = {name: (name.ljust(width), each.short_help or "") for name, each in self.commands.items()}
        options = [record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))]
        for heading, records in {**_under_headings(rows, JOBS), "Options": options}.items():
            with formatter.section(heading):
                formatter.write_dl(records)
