"""Every command, option and --show name that the source quotes exists, and an option is the same in every command."""

import ast
import functools
import re
from collections import defaultdict
from pathlib import Path

import command_calls

ROOT = Path(__file__).parents[2]
OPTION = r"(?<![\w-])--[a-z][a-z0-9]*(?:-[a-z0-9]+)*(?![\w{-])"
# The commands that can say what is written in each part of the source. Any command can say the rest.
SPEAKERS = {
    "events": ("event-project", "fit event-claims", "predict"),
    "individual": ("fit claim-reserves", "predict claim-reserves"),
    "adjusting/reader": ("extract-reports",),
    "adjusting/reconciling": ("reconcile",),
    "adjusting/items": ("fit items", "predict items"),
    "hail": ("hail-aggregate", "fit hail", "predict hail"),
    "wind": ("fit wind", "predict wind"),
    "vulnerability": ("fit vulnerability", "predict vulnerability"),
    "treaties": ("simulate-storms", "reinsure", "exceedance", "tariff"),
    "reserving": ("triangle", "chainladder", "close"),
}
# What a part says of another command, by that command's option or table.
OF_OTHER_COMMANDS = {("adjusting/reconciling/reports.py", "--basis"), ("predict/hail.py", "--prior")}
# The options of the programs that read older formats and scans, and of their installers.
OF_OTHER_PROGRAMS = {
    "--headless",
    "--norestore",
    "--convert-to",
    "--outdir",
    "--psm",
    "--dpi",
    "--cask",
    "--interactive",
}
# The commands in which an option has another type or metavar than elsewhere. A new option takes another name.
RELEASED_DIFFERENCES = {
    "--alpha": ["footprint"],
    "--cap": ["simulate-storms"],
    "--claims": ["sample"],
    "--compare": ["fit hail", "fit claim-reserves"],
    "--curve": ["fit wind"],
    "--engine": ["fit items"],
    "--event": ["footprint", "hail-aggregate"],
    "--exclude": ["chainladder", "fit hail"],
    "--exposure": ["hail-aggregate", "tariff"],
    "--inflation": ["predict claim-reserves"],
    "--on": ["footprint"],
    "--premium": ["reinsure"],
    "--reference": ["fit wind"],
    "--threshold": ["fit wind"],
    "--tolerance": ["reconcile"],
    "--units": ["hail-aggregate"],
    "--validate": ["fit event-claims", "fit items", "fit hail"],
    "--value": ["simulate-storms", "reinsure", "tariff"],
    "--view": ["simulate-storms"],
}


commands = functools.cache(command_calls.commands)


def options_of(names):
    found = {text for name in names for each in commands()[name].params for text in (*each.opts, *each.secondary_opts)}
    return found | {"--help", "--version"}


def tables_of(names):
    shows = [each for name in names for each in commands()[name].params if each.name == "show"]
    return {choice for each in shows for choice in each.type.choices}


@functools.cache
def texts():
    """Each string of the source, docstrings included, with its place and the commands that can show it."""
    found = []
    for root in (ROOT / "lib/perilkit", ROOT / "cli/perilkit_cli"):
        for path in sorted(root.rglob("*.py")):
            part = path.relative_to(root).with_suffix("").as_posix()
            if root.name == "perilkit":
                speakers = next((names for folder, names in SPEAKERS.items() if part.startswith(f"{folder}/")), None)
            else:
                name = part.replace("/", " ").replace("_", "-")
                speakers = (name,) if name in commands() else None
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    found.append((f"{part}.py", node.value, speakers or tuple(commands())))
    return found


def named_in(text):
    """The commands that a text names, whose options it may then quote."""
    return [name for name in commands() if re.search(rf"(perilkit {name.split()[0]}|{name} --|{name} [A-Z])", text)]


def test_every_quoted_command_exists():
    first_words = {name.split()[0] for name in commands()}
    calls = r"(?:^ *|`|Example: |\| |[Ss]ee |[Rr]un |from |by )perilkit ([a-z][a-z-]+)"
    unknown = {
        (place, word)
        for place, text, _ in texts()
        for word in re.findall(calls, text, re.MULTILINE)
        if word not in {*first_words, "valuation"}  # a saved close calls itself a "perilkit valuation"
    }
    kinds = r"(?:`|perilkit |from )(fit [a-z][a-z-]+)"
    unknown |= {
        (place, name) for place, text, _ in texts() for name in re.findall(kinds, text) if name not in commands()
    }
    assert unknown == set()


def test_every_quoted_option_exists():
    unknown = {
        (place, option)
        for place, text, speakers in texts()
        for option in re.findall(OPTION, text)
        if option not in OF_OTHER_PROGRAMS and option not in options_of([*speakers, *named_in(text)])
    }
    assert unknown - OF_OTHER_COMMANDS == set()


def test_every_quoted_table_exists():
    unknown = {
        (place, name)
        for place, text, speakers in texts()
        for names in re.findall(r"--show ([a-z][a-z|-]*)", text)
        for name in names.split("|")
        if name not in {*tables_of([*speakers, *named_in(text)]), "and", "or"}
    }
    assert unknown == set()


def test_an_option_has_one_type_and_metavar():
    forms = defaultdict(lambda: defaultdict(set))
    for name, command in commands().items():
        for each in command.params:
            is_model = each.name == "output" and name.startswith("fit ")  # there -o names the model
            is_excepted = is_model or name in RELEASED_DIFFERENCES.get(each.opts[0], ())
            if each.param_type_name == "option" and not is_excepted:
                kind = "choice" if hasattr(each.type, "choices") else each.type.name.removesuffix(" range")
                forms[each.opts[0]][kind if kind == "choice" else f"{kind} {each.metavar}"].add(name)
    assert {option: dict(found) for option, found in forms.items() if len(found) > 1} == {}


def test_every_command_with_a_report_can_word_it():
    for name in commands():
        own = options_of([name])
        assert ("--report" in own) == ({"--lang", "--currency", "--amounts-in"} <= own), name
