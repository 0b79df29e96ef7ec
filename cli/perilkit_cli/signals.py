"""Stopping at Ctrl-C, a termination or a hang-up: at once, without a message, and with nothing left behind.

Python runs a handler only in the main thread, and only once a call to DuckDB, polars or xgboost has returned, which can
take minutes. It does write each signal's number to a pipe at once, so a thread waits there and ends the process.
"""

import functools
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from perilkit.stopping import STOP_SIGNALS, end_process, spare_inherited_children

_SIGNALLED = 128  # shells report a signal as this plus its number
_HANDOVER_SECONDS = 1
_ERASE_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"
_received: list[int] = []
hidden_cursor = threading.Event()  # set while a progress bar is on the screen


@functools.cache
def stop_at_signals() -> None:
    """Start to watch for signals. One that is ignored, as nohup ignores a hang-up, stays so."""
    watched = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    receive, sending_end = _socket_pair() if sys.platform == "win32" else _pipe()
    signal.set_wakeup_fd(sending_end, warn_on_full_buffer=False)

    def watch() -> None:
        while (number := receive(1)[0]) not in watched:
            pass
        _fall_silent()
        end_process(_SIGNALLED + number)

    threading.Thread(target=watch, name="signals", daemon=True).start()
    for number in watched:
        signal.signal(number, _stand_still)
    spare_inherited_children()


def _pipe() -> tuple[Callable[[int], bytes], int]:
    receiver, sender = os.pipe()
    os.set_blocking(sender, False)
    return functools.partial(os.read, receiver), sender


def _socket_pair() -> tuple[Callable[[int], bytes], int]:
    """Stand in for the pipe on Windows, where Python tells only a socket of signals."""
    import socket

    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    return receiver.recv, sender.detach()


def received_code() -> int | None:
    """Return the exit code that a signal calls for, if one has come."""
    return _SIGNALLED + _received[0] if _received else None


def _stand_still(number: int, _: object) -> None:
    """Keep the main thread from going on while the watcher ends the process."""
    _received.append(number)
    _fall_silent()
    time.sleep(_HANDOVER_SECONDS)
    # The watcher may be waiting for a lock that this thread holds, such as that of an import.
    raise SystemExit(_SIGNALLED + number)


def _fall_silent() -> None:
    """Tidy the terminal and close standard error, where threads that lose their files or children would complain."""
    with suppress(OSError):
        if hidden_cursor.is_set():
            os.write(2, _ERASE_LINE_AND_SHOW_CURSOR)
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
