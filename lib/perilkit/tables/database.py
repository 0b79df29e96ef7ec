"""DuckDB for work beyond memory. Tables reach it through the one reader, as scratch Parquet files."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import duckdb
import polars as pl

from perilkit.errors import DataError
from perilkit.scratch import full_scratch, scratch_folder, scratch_path
from perilkit.tables.files import scan_parquet
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.writer import spill

T = TypeVar("T")
# What does not fit goes to disk.
MEMORY_MEGABYTES = 1000
_SHARE_OF_MACHINE = 0.5  # of its memory, at most, for a step that cannot spill
_DUCKDB_SHARE = 0.8  # of the memory, which DuckDB would take by default
_UNIT_BYTES = {"MiB": 2**20, "GiB": 2**30, "TiB": 2**40}


def identifier(name: str) -> str:
    """Quote a name for SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    """Quote a text for SQL."""
    return "'" + str(text).replace("'", "''") + "'"


@functools.cache
def _machine_megabytes() -> float:
    """Ask DuckDB for the machine's memory, which it knows on every system, and for a container's share."""
    with duckdb.connect() as connection:
        ((default,),) = connection.sql("SELECT current_setting('memory_limit')").fetchall()
    amount, unit = default.split()
    return float(amount) * _UNIT_BYTES[unit] / _DUCKDB_SHARE / 1e6


def _is_out_of_memory(error: Exception) -> bool:
    """DuckDB gives the same error when it cannot offload to a full disk."""
    return "Out of Memory" in str(error) and "offload" not in str(error)


class Database:
    """A DuckDB connection whose views are scratch Parquet files. Make one with `open_database`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._megabytes = MEMORY_MEGABYTES

    def stage(
        self, name: str, table: Table, wanted: Wanted, prepare: Callable[[pl.DataFrame], pl.DataFrame]
    ) -> pl.LazyFrame:
        """Make the prepared batches a view of this name, and return the same rows for polars."""
        return self.view(name, table.map_batches(wanted, lambda batch: spill(prepare(batch))))

    def hold(self, name: str, frame: pl.DataFrame) -> None:
        """Make a frame a view of this name."""
        self.view(name, [spill(frame)])

    def store(self, name: str, query: str) -> pl.LazyFrame:
        """Run a query to disk, make the result a view of this name, and return the same rows for polars."""
        path = scratch_path(".parquet")
        copy = f"COPY ({query}) TO {literal(path)} (FORMAT parquet, COMPRESSION lz4_raw)"
        self.with_enough_memory(lambda: self.connection.execute(copy))
        return self.view(name, [path])

    def fetch(self, query: str) -> pl.DataFrame:
        """Run a query whose result fits in memory."""
        return self.with_enough_memory(lambda: pl.DataFrame(self.connection.sql(query)))

    def with_enough_memory(self, run: Callable[[], T]) -> T:
        """Run a step. Not every step can spill to disk, so one that runs out is tried again with more memory."""
        while True:
            try:
                return run()
            except (duckdb.OutOfMemoryException, pl.exceptions.ComputeError) as error:
                most = int(_machine_megabytes() * _SHARE_OF_MACHINE)
                if not _is_out_of_memory(error) or self._megabytes >= most:
                    raise
            self._megabytes = min(4 * self._megabytes, most)
            self.connection.execute(f"SET memory_limit = '{self._megabytes}MB'")

    def view(self, name: str, paths: list[Path]) -> pl.LazyFrame:
        """Make scratch Parquet files a view of this name, and return the same rows for polars."""
        files = ", ".join(map(literal, paths))
        self.connection.execute(
            f"CREATE OR REPLACE VIEW {identifier(name)} AS FROM read_parquet([{files}], hive_partitioning = false)"
        )
        return scan_parquet(paths)


@contextmanager
def open_database() -> Iterator[Database]:
    """Open a database that can reach the scratch folder and nothing else: no other file, network or extension."""
    settings: dict[str, str | bool | int | float | list[str]] = {
        "memory_limit": f"{MEMORY_MEGABYTES}MB",
        "temp_directory": str(scratch_path()),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
    }
    with duckdb.connect(config=settings) as connection:
        connection.execute("SET enable_progress_bar = false; SET enable_external_file_cache = false")
        connection.execute(f"SET allowed_directories = [{literal(scratch_folder())}]")
        connection.execute("SET enable_external_access = false")
        try:
            yield Database(connection)
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            if full := full_scratch(error):
                raise full from error
            cause = str(error).partition("\n")[0]
            remedy = "use a machine with more memory" if _is_out_of_memory(error) else "give TMPDIR more space"
            raise DataError(f"the work ran out of room ({cause}); {remedy}, or split the input.") from error
