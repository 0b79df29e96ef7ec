import runpy
from pathlib import Path

from perilkit_cli.help_groups import OWN_OPTIONS
from perilkit_cli.help_layout import UNPLACED, options_by_purpose

COMMANDS = dict(runpy.run_path(Path(__file__).parents[2] / "docs/commands.py")["commands"]())


def test_every_option_has_a_heading_and_every_heading_names_real_options():
    flags = {module: set() for module in OWN_OPTIONS}
    for name, command in COMMANDS.items():
        assert UNPLACED not in options_by_purpose(command, command.params), name
        module = command.callback.__module__.removeprefix("perilkit_cli.")
        flags.get(module, set()).update(flag.removeprefix("--") for each in command.params for flag in each.opts)
    for module, headings in OWN_OPTIONS.items():
        assert set(" ".join(headings.values()).split()) <= flags[module], module


def test_commands_are_listed_by_job_and_everyday_options_come_first(perilkit):
    for call in ([], ["fit"]):
        assert f"\n{UNPLACED}:" not in perilkit(*call, "--help").out
    assert "\nReserves:\n  triangle " in perilkit("--help").out
    text = perilkit("chainladder", "--help").out
    places = [text.index(f"\n  {flag} ") for flag in ("--method", "--report", "--tail-sigma", "--encoding")]
    assert places == sorted(places)
