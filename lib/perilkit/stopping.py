"""Ending a process at once and cleanly, from any thread, whatever the others are doing.

Only the command and its worker processes use this. A script that imports the library keeps its own signals.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from perilkit.scratch import remove_scratch

if TYPE_CHECKING:
    import psutil

# Windows has no SIGHUP, and sends SIGBREAK for Ctrl-Break.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_CHILDREN_SECONDS = 0.5
_ending = threading.Lock()
_inherited: set[int] = set()


def spare_inherited_children() -> None:
    """Note the children that the shell left to this process, such as the gzip of `> >(gzip)`, which must finish."""
    if os.name == "posix" and _may_have_children():
        import psutil

        _inherited.update(child.pid for child in psutil.Process().children())


def end_process(code: int) -> NoReturn:
    """End the child processes, remove the temporary files, and exit. Of several callers, the first does it."""
    _ending.acquire()
    try:
        # Otherwise a busy thread would hold this one up for 5 ms at each file.
        sys.setswitchinterval(1e-5)
        with suppress(Exception):
            _end_children()
        remove_scratch()
    finally:
        os._exit(code)


def _end_children() -> None:
    """Kill every process that descends from this one: workers, converters, and what those have started."""
    if not _may_have_children():
        return
    import psutil

    # Each is paused first, so that none starts another after the last look.
    children: set[psutil.Process] = set()
    while found := _own_descendants() - children:
        for child in found:
            with suppress(psutil.Error):
                child.suspend()
        children |= found
    # A pool's named locks would outlast it. Freed any sooner, they would be missed by a worker that is starting.
    if pools := sys.modules.get("multiprocessing.util"):
        pools._run_finalizers(0)
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    psutil.wait_procs([each for each in psutil.Process().children() if each in children], _CHILDREN_SECONDS)


def _own_descendants() -> "set[psutil.Process]":
    import psutil

    found = {child for child in psutil.Process().children() if child.pid not in _inherited}
    for child in list(found):
        with suppress(psutil.Error):
            found.update(child.children(recursive=True))
    return found


def _may_have_children() -> bool:
    """Tell cheaply that there is none, which spares most commands an import."""
    if os.name != "posix":
        return "subprocess" in sys.modules
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return False
    return True
