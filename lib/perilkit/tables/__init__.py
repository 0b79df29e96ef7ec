"""Reading and writing tables. It knows files and formats, and nothing of insurance but the spellings of columns.

A table is read in this order:

options         what the user can say about the files
patterns        the files that a name or a glob stands for, on every system
sources         a path, a glob or standard input becomes files, unpacked, each with its format
formats/        a module for each format, which opens one file
files           what an opened file offers: batches of numbered rows
non_data_rows   totals, repeated headers and remarks are taken out
roles           the wanted columns are found by name, with the help of spellings/
values/         each column's way of writing numbers and dates is decided, and it is converted
batches         these steps are run on each batch of each file
reader          `Table` finds columns, asks for their batches and points to rows
writer          a result is written, whole or not at all

Beside these steps:

forms, dates    the kinds of value, and the reading of one date or period
limits          the sizes past which an input is refused
database, query DuckDB, for work beyond memory and for `perilkit sql`
shares          rates written with a percent sign
grouping        fast sums by group, and matching of keys
display         rounding for people
"""

from typing import TYPE_CHECKING

from perilkit.imports import on_demand
from perilkit.tables.options import ReadOptions

if TYPE_CHECKING:
    from perilkit.tables.reader import open_table, read_table
    from perilkit.tables.writer import write_table

__all__ = ["ReadOptions", "open_table", "read_table", "write_table"]
# The package's light modules can then be had without polars.
__getattr__ = on_demand(__name__, {"open_table": "reader", "read_table": "reader", "write_table": "writer"})
