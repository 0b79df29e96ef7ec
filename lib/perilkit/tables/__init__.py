"""Reading, writing and joining tables."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from perilkit.tables.options import ReadOptions

if TYPE_CHECKING:
    from perilkit.tables.reader import open_table, read_table
    from perilkit.tables.writer import write_table

__all__ = ["ReadOptions", "open_table", "read_table", "write_table"]
_HOMES = {"open_table": "reader", "read_table": "reader", "write_table": "writer"}


def __getattr__(name: str) -> Any:
    """Imported on demand, so that the package's light modules can be had without polars."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
