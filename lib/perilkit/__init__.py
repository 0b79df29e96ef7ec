"""Tools for a property insurer's actuary. docs/library.md lists the public names."""

from perilkit.errors import DataError, PerilkitError, UsageError

__version__ = "0.2.0"
__all__ = ["DataError", "PerilkitError", "UsageError", "__version__"]
