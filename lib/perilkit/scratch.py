"""Temporary files: one private folder, and the drafts of outputs. All go when the process ends, however it ends."""

import atexit
import errno
import itertools
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from perilkit.errors import MachineError, PerilkitError, causes
from perilkit.messages import phrase, warn

_NO_ROOM_CODES = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# polars and DuckDB pass on only the system's words. The last three are those of Windows.
_NO_ROOM_WORDS = re.compile(
    r"(?i)No space left on device|File too large|Dis[kc] quota exceeded"
    r"|not enough space on the disk|Espace insuffisant sur le disque|os error 112\b"
)
_REMOVE_ONCE_CLOSED = """
import os, shutil, sys, time
for _ in range(100):
    time.sleep(0.1)
    for path in sys.argv[1:]:
        try:
            shutil.rmtree(path) if os.path.isdir(path) else os.remove(path)
        except OSError:
            pass
    if not any(map(os.path.exists, sys.argv[1:])):
        break
"""

_numbers = itertools.count()
_lock = threading.Lock()
_folders: list[Path] = []
_drafts: set[Path] = set()


def scratch_folder() -> Path:
    """Return this process's folder, which only its user can read."""
    with _lock:
        if not _folders:
            # It is listed before it is made, so that a signal in between leaves nothing behind.
            _folders.append(_temporary_folder() / f"perilkit-{os.urandom(8).hex()}")
            try:
                _folders[0].mkdir(0o700)
            except OSError as error:
                raise _unwritable(_folders.pop().parent, error.strerror) from error
        return _folders[0]


def scratch_path(suffix: str = "") -> Path:
    """Return an unused name in the scratch folder."""
    return scratch_folder() / f"{next(_numbers):08}{suffix}"


def discard(path: Path) -> None:
    """Free a scratch file's room early, if the system allows: Windows does not while the file is mapped."""
    with suppress(PermissionError):
        path.unlink()


def _temporary_folder() -> Path:
    import tempfile

    asked = os.environ.get("TMPDIR")
    is_usable = asked and Path(asked).is_dir() and os.access(asked, os.W_OK | os.X_OK)
    # Left to itself, tempfile would pass over a full folder in silence, and put the claims where nobody expects them.
    if asked and is_usable and not tempfile.tempdir:
        return Path(asked).absolute()
    try:
        folder = Path(tempfile.gettempdir())
    except OSError as error:
        raise _unwritable(asked or "of this machine", "it is full, missing or closed to you") from error
    if asked and not is_usable:
        warn(
            phrase(
                "TMPDIR is {asked}, which is missing or closed to you, so scratch files go to {folder}; check it.",
                asked=asked,
                folder=folder,
            )
        )
    return folder


@contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """Yield a hidden name beside a file. Whatever still has that name at the end is removed."""
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
    _drafts.add(draft)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def full_scratch(error: BaseException) -> MachineError | None:
    """Return the error to report in place of this one, if it comes from a disk without room."""
    for cause in causes(error):
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM_CODES:
            reason = cause.strerror
        elif not isinstance(cause, PerilkitError) and (found := _NO_ROOM_WORDS.search(str(cause))):
            reason = found[0]
        else:
            continue
        return _unwritable(_folders[0].parent if _folders else _temporary_folder(), reason)
    return None


@contextmanager
def writing_scratch() -> Iterator[None]:
    """Surround work that writes only scratch files, so that a full disk is not taken for a damaged input."""
    try:
        yield
    except MachineError:
        raise
    except Exception as error:
        if full := full_scratch(error):
            raise full from error
        raise


def _unwritable(folder: Path | str, reason: str | None) -> MachineError:
    return MachineError(
        f"the scratch folder {folder} could not be written ({reason}); "
        "make room there, or set TMPDIR to a folder that has more."
    )


@atexit.register
def remove_scratch() -> None:
    """Remove the scratch folder and any draft, even while other threads are writing to them."""
    paths = list(_drafts)
    for draft in paths:
        with suppress(OSError):
            draft.unlink()
    for folder in _folders:
        # Under another name it can receive no more files.
        with suppress(OSError):
            folder = folder.rename(folder.with_suffix(".old"))
        shutil.rmtree(folder, ignore_errors=True)
        paths.append(folder)
    if kept := [path for path in paths if path.exists()]:
        _remove_after_exit(kept)


def _remove_after_exit(paths: list[Path]) -> None:
    """Leave a small process to finish the work: Windows deletes no file that this one still has open or mapped."""
    import subprocess

    nowhere = subprocess.DEVNULL
    with suppress(OSError):
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _REMOVE_ONCE_CLOSED, *paths],
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )


def cache_folder() -> Path:
    """Return the user's folder for what is kept from one run to the next, and can be deleted at any time."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "perilkit"
