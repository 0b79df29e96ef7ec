"""Telling Linux's C library what to do with the memory that arrays have freed. Elsewhere, nothing is done."""

import sys
from contextlib import suppress

_MALLOC_SETTINGS = {-1: 64, -2: 16, -3: 32}  # M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in megabytes


def keep_freed_memory() -> None:
    """Keep the memory that one batch's arrays free for the next, rather than fault it in again each time."""
    for setting, megabytes in _MALLOC_SETTINGS.items():
        _call_glibc("mallopt", setting, megabytes << 20)


def release_freed_memory() -> None:
    """Return freed memory to the system after a large step. The main thread cannot reuse what others freed."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):  # another C library
            getattr(ctypes.CDLL(None), function)(*arguments)
