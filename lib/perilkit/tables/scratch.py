"""Temporary files, all in one private folder that goes when the process ends."""

import functools
import itertools
import tempfile
from pathlib import Path

_numbers = itertools.count()


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="perilkit-", ignore_cleanup_errors=True)


def scratch_folder() -> Path:
    return Path(_folder().name)


def scratch_path(suffix: str = "") -> Path:
    return scratch_folder() / f"{next(_numbers):08}{suffix}"
