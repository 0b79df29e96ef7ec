"""Reading, writing and joining tables."""

from perilkit.tables.options import ReadOptions
from perilkit.tables.reader import open_table, read_table
from perilkit.tables.writer import write_table

__all__ = ["ReadOptions", "open_table", "read_table", "write_table"]
