"""Temporary files, all in one private folder that goes when the process ends."""

import atexit
import itertools
import shutil
import threading
from pathlib import Path

_numbers = itertools.count()
_lock = threading.Lock()
_folders: list[Path] = []


def scratch_folder() -> Path:
    import tempfile

    with _lock:
        if not _folders:
            _folders.append(Path(tempfile.mkdtemp(prefix="perilkit-")))
        return _folders[0]


def scratch_path(suffix: str = "") -> Path:
    return scratch_folder() / f"{next(_numbers):08}{suffix}"


@atexit.register
def remove_scratch() -> None:
    while _folders:
        shutil.rmtree(_folders.pop(), ignore_errors=True)
