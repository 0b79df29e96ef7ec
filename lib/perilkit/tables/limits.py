"""Sizes past which an input is refused rather than left to exhaust the machine."""

import os

from perilkit.errors import DataError, UsageError
from perilkit.messages import phrase

_DEFAULTS = {
    "PERILKIT_MAX_LINE_BYTES": 1_000_000,
    "PERILKIT_MAX_COLUMNS": 10_000,
    "PERILKIT_MAX_UNPACKED_BYTES": 20_000_000_000,
    "PERILKIT_MAX_WORKBOOK_BYTES": 2_000_000_000,
    "PERILKIT_MAX_EXPANSION": 500,
    "PERILKIT_MAX_DOCUMENT_BYTES": 20_000_000,
    "PERILKIT_MAX_FILE_BYTES": 200_000_000,
    "PERILKIT_MAX_PAGES": 500,
    "PERILKIT_MAX_PIXELS": 100_000_000,
    "PERILKIT_MAX_MEMBERS": 100_000,
    "PERILKIT_MAX_SECONDS": 60,
    "PERILKIT_MAX_TRIANGLE_CELLS": 20_000_000,
}
_HARMLESS_BYTES = 100_000_000


def limit(name: str) -> int:
    """The limit in force: the environment variable of that name, or its default."""
    setting = os.environ.get(name)
    if setting is None:
        return _DEFAULTS[name]
    if not setting.isdecimal():
        raise UsageError(f"{name} is '{setting}'; set it to a whole number.")
    return int(setting)


def stated(name: str) -> str:
    """Word a limit for a message."""
    return phrase("the limit is {limit:,}; {name} raises it", limit=limit(name), name=name)


def check_unpacked_size(name: str, packed: int, unpacked: int, most: str = "PERILKIT_MAX_UNPACKED_BYTES") -> None:
    """Refuse an archive that unpacks to more than the limit called `most`, or to a suspect multiple of its size."""
    if unpacked > limit(most):
        raise DataError(f"{name} unpacks to too many bytes ({stated(most)}).")
    # Real exports pack 5 to 50 times. The ratio gives a bomb away long before the size does.
    if unpacked > _HARMLESS_BYTES and unpacked > packed * limit("PERILKIT_MAX_EXPANSION"):
        raise DataError(f"{name} unpacks to too many times its size ({stated('PERILKIT_MAX_EXPANSION')}).")
