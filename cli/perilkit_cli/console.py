"""Standard error: notes, warnings and progress bars."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from perilkit.messages import Advance, logger, progress_listener
from perilkit_cli.signals import hidden_cursor

_PATIENCE_SECONDS = 0.7
said: dict[str, str] = {}  # for the report: each message, and whether it is a "note" or a "warning"


def printable(text: str) -> str:
    """Return the text as one line, with no control character from a user's file left to act on the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


class _Handler(logging.Handler):
    """Prints each of the library's messages once."""

    def __init__(self, program: str) -> None:
        super().__init__()
        self.program = program

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in said:
            said[text] = "warning" if record.levelno >= logging.WARNING else "note"
            say(f"{self.program}: {said[text]}: {text}")


@contextmanager
def messages_to_stderr(program: str) -> Iterator[None]:
    """Show the library's notes, warnings and progress while a command runs."""
    said.clear()
    handler, level = _Handler(program), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    token = progress_listener.set(_progress_bar if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress_listener.reset(token)
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _progress_bar(task: str) -> Iterator[Advance]:
    """Show a progress bar, but only once the work has proved long."""
    started = time.monotonic()
    shown: list[Advance] = []
    with ExitStack() as stack:

        def advance(share: float) -> None:
            if not shown and share < 1 and time.monotonic() - started > _PATIENCE_SECONDS:
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                hidden_cursor.set()
                stack.callback(hidden_cursor.clear)
                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
                line = bar.add_task(escape(printable(task)), total=1)
                shown.append(lambda share: bar.update(line, completed=share))
            for update in shown:
                update(share)

        yield advance
