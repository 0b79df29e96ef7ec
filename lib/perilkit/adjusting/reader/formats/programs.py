"""Finding and running LibreOffice and Tesseract, so that neither they nor their copies of a report are left behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import UnreadableError
from perilkit.messages import phrase
from perilkit.scratch import scratch_path
from perilkit.tables.limits import limit, stated

_POLL_SECONDS = 0.25
_ERRORS = "errors.txt"
_WINDOWS_FOLDERS = ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")


class Program(NamedTuple):
    """A program that some formats need: where it may be, and the command that installs it on each system."""

    name: str
    commands: tuple[str, ...]
    usual_places: Mapping[str, tuple[str, ...]]  # patterns; on Windows, within the folders of programs
    installers: Mapping[str, str]

    def find(self) -> str | None:
        """Return the program's path, from PATH or else from where its installer puts it."""
        if found := next(filter(None, map(shutil.which, self.commands)), None):
            return found
        roots = ["/", os.environ.get("HOME")] if sys.platform != "win32" else map(os.environ.get, _WINDOWS_FOLDERS)
        patterns = self.usual_places.get(sys.platform, ())
        places = (path for root in roots if root for pattern in patterns for path in sorted(Path(root).glob(pattern)))
        return next(map(str, places), None)

    def missing(self) -> "ProgramError":
        command = self.installers.get(sys.platform, self.installers["linux"])
        return ProgramError(
            phrase("it needs {name}, which is not installed", name=self.name),
            phrase("{name}; to install it: {command}", name=self.name, command=command),
        )

    def overdue(self) -> "ProgramError":
        return ProgramError(
            phrase(
                "{name} took too many seconds, and was stopped ({own_limit})",
                name=self.name,
                own_limit=stated("PERILKIT_MAX_SECONDS"),
            )
        )


class ProgramError(UnreadableError):
    """A program is missing, hung or failed, so the same file may be read another day."""

    def __init__(self, reason: str, need: str = "") -> None:
        super().__init__(reason)
        self.need = need  # a missing program, with the command that installs it


_setbacks: ContextVar[list[ProgramError]] = ContextVar("setbacks")


@contextmanager
def noting_setbacks() -> Iterator[list[ProgramError]]:
    """Collect the failures of programs while a file is read, even those that cost it only a page."""
    setbacks: list[ProgramError] = []
    token = _setbacks.set(setbacks)
    try:
        yield setbacks
    finally:
        _setbacks.reset(token)


def noted(error: ProgramError) -> ProgramError:
    _setbacks.get([]).append(error)
    return error


class Workplace(NamedTuple):
    """A private folder in which programs are run."""

    folder: Path

    def run(self, command: Sequence[str], progress: Callable[[], int] = int, **environment: str) -> int | None:
        """Run a program and return its exit code, or None if it was stopped because `progress` stood still too long."""
        seconds = limit("PERILKIT_MAX_SECONDS")
        temporary = dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(self.folder))
        try:
            with (self.folder / _ERRORS).open("wb") as errors:
                process = subprocess.Popen(
                    command,
                    cwd=self.folder,
                    env=os.environ | temporary | environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                    start_new_session=True,
                )
        except OSError as error:
            raise ProgramError(
                phrase(
                    "{command} cannot be started ({cause}); install it again",
                    command=command[0],
                    cause=error.strerror,
                )
            ) from error
        try:
            done, since = progress(), time.monotonic()
            while time.monotonic() - since < seconds:
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(_POLL_SECONDS)
                if (now_done := progress()) != done:
                    done, since = now_done, time.monotonic()
            return None
        finally:
            _stop_with_children(process)
            process.wait()

    def errors(self) -> str:
        """Return what the last program wrote to its standard error."""
        return (self.folder / _ERRORS).read_text("utf-8", "replace")


def _stop_with_children(process: "subprocess.Popen[bytes]") -> None:
    """Kill a program and all that it started. LibreOffice's command only starts the process that does the work."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)


@contextmanager
def workplace() -> Iterator[Workplace]:
    """Make a folder to run programs in. It is within the scratch folder, which an interrupt removes."""
    folder = scratch_path()
    folder.mkdir()
    try:
        yield Workplace(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
