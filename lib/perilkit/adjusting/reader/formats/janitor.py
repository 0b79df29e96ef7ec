"""A small process that waits for its parent to finish or die, then stops the parent's program and removes its files.

A worker that is killed cannot clear up after itself. This is run as a script, and imports nothing of perilkit.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

_REMOVAL_ATTEMPTS = 20  # a program that is being killed may still write, or hold a file open
_PAUSE_SECONDS = 0.1


def stop_with_children(process_id: int) -> None:
    """Kill a program that leads its own process group, and all that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process_id)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process_id, signal.SIGKILL)


def _watch(folder: str) -> None:
    running = 0
    for line in sys.stdin:  # a program's process id when it starts, and 0 when it has ended
        running = int(line)
    if running:
        stop_with_children(running)
    for _ in range(_REMOVAL_ATTEMPTS):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):  # noqa: PTH110
            break
        time.sleep(_PAUSE_SECONDS)


if __name__ == "__main__":
    _watch(sys.argv[1])
