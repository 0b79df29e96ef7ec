"""The entry point, and the one place where errors become messages and exit codes."""

import gc
import importlib
import io
import os
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

import perilkit
from perilkit.errors import MachineError, causes
from perilkit.imports import missing_library
from perilkit.memory import keep_freed_memory
from perilkit.scratch import full_scratch
from perilkit.stopping import end_process
from perilkit.tables.patterns import with_home
from perilkit_cli.console import messages_to_stderr, say
from perilkit_cli.help_layout import CommandWithHeadings, GroupWithHeadings
from perilkit_cli.signals import received_code, stop_at_signals

COMMANDS = (
    *("inspect", "event-project", "footprint", "hail-aggregate", "triangle", "chainladder", "close"),
    *("extract-reports", "reconcile", "simulate-storms", "reinsure", "exceedance", "tariff"),
    *("fit", "rate-table", "predict", "join", "sql", "sample"),
)
_HELP = """Example: perilkit triangle payments.csv --by segment | perilkit chainladder

From claims files, adjusters' reports and weather to a storm's cost, reserves and the price of a year.
Each command reads a file or standard input and writes one table.
"""
_INTERNAL_FAULT = 70


def _print_version(asked: bool) -> None:
    if asked:
        print(f"perilkit {perilkit.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def build_app(names: Sequence[str] = COMMANDS, arguments: Sequence[str] = ()) -> typer.Typer:
    """Build the program from the modules of these commands. `fit` and `predict` depend on the `arguments`."""
    app = typer.Typer(
        cls=GroupWithHeadings,
        help=_HELP,
        callback=_root,
        rich_markup_mode=None,
        add_completion=len(names) > 1,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in names:
        module = importlib.import_module(f"perilkit_cli.{name.replace('-', '_')}")
        command = module.command_for(arguments) if hasattr(module, "command_for") else module.command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, short_help=module.__doc__)
        else:
            app.command(name, cls=CommandWithHeadings, short_help=module.__doc__)(command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit code."""
    named = [name for name in arguments[:1] if name in COMMANDS]
    program = " ".join(["perilkit", *named])
    try:
        with messages_to_stderr(program):
            command = typer.main.get_command(build_app(named or COMMANDS, arguments[1:]))
            code = command.main(list(arguments) or ["--help"], "perilkit", standalone_mode=False)
            sys.stdout.flush()
        return int(code or 0) if arguments else 2
    except BrokenPipeError:
        return 0
    except typer.TyperException as error:
        called = getattr(getattr(error, "ctx", None), "command_path", program)
        fault = error.format_message()
        say(f"{program}: error: {fault}{'' if fault.endswith(('.', '?')) else '.'} See {called} --help.")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except SystemExit:
        raise
    except BaseException as error:  # a panic in polars is no Exception
        return _report(program, _fault_of_the_machine(error) or error)


def _report(program: str, error: BaseException) -> int:
    """Say what went wrong in one line, and return the exit code."""
    if isinstance(error, perilkit.PerilkitError):
        say(f"{program}: error: {error}")
        return 2 if isinstance(error, perilkit.UsageError) else 1
    if isinstance(error, OSError):
        say(f"{program}: error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}.")
        return 1
    if os.environ.get("PERILKIT_TRACEBACK"):
        raise error
    cause = str(error).strip().partition("\n")[0]
    say(
        f"{program}: a fault in perilkit, not in your data ({type(error).__name__}: {cause}); "
        "PERILKIT_TRACEBACK=1 shows where."
    )
    return _INTERNAL_FAULT


def _fault_of_the_machine(error: BaseException) -> MachineError | None:
    """Find a lack of memory, of a library or of scratch room, whatever error it has since been turned into."""
    for cause in causes(error):
        if isinstance(cause, MachineError):
            return cause
    if isinstance(error, MemoryError):
        return MachineError("the machine ran out of memory; ask for a smaller size, split the input, or try --jobs 1.")
    # Besides scratch files and named outputs, which have their own error, a command writes only standard output.
    may_be_output = isinstance(error, OSError) and not error.filename and _output_can_fill()
    return missing_library(error) or (None if may_be_output else full_scratch(error))


def _output_can_fill() -> bool:
    try:
        return not (sys.stdout.isatty() or stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode))
    except OSError:
        return False


def main() -> None:
    """Run the command on the command line, and end the process."""
    stop_at_signals()
    # These three each save a tenth of a short run: no collecting during imports, no idle BLAS threads, no teardown.
    gc.set_threshold(500_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    # Otherwise polars adds a large group's amounts in an order that varies, and their last digit with it.
    os.environ.setdefault("POLARS_NO_PARTITION", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for the help, which a Windows code page may not cover
    code = run([with_home(argument) for argument in sys.argv[1:]])
    with suppress(OSError):
        sys.stderr.flush()
    end_process(received_code() or code)
