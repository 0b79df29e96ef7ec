"""Adjusters' reports, in Word or PDF, to one row a file."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from perilkit.adjusting.reader.extraction import Extraction, extract_reports

__all__ = ["Extraction", "extract_reports"]


def __getattr__(name: str) -> Any:
    """Imported on demand, since the workers that read the files need no tables."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from perilkit.adjusting.reader import extraction

    return getattr(extraction, name)
