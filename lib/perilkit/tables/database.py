"""DuckDB for work beyond memory. Tables reach it through the one reader, as scratch Parquet files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import duckdb
import polars as pl

from perilkit.errors import DataError
from perilkit.scratch import scratch_folder, scratch_path
from perilkit.tables.files import scan_parquet
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.writer import spill

T = TypeVar("T")
# What does not fit goes to disk.
MEMORY_MEGABYTES = 1000


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def _machine_megabytes() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e6 if hasattr(os, "sysconf") else 0


class Database:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._megabytes = MEMORY_MEGABYTES

    def stage(
        self, name: str, table: Table, wanted: Wanted, prepare: Callable[[pl.DataFrame], pl.DataFrame]
    ) -> pl.LazyFrame:
        """Make the prepared batches a view of this name, and return the same rows for polars."""
        return self._view(name, table.map_batches(wanted, lambda batch: spill(prepare(batch))))

    def hold(self, name: str, frame: pl.DataFrame) -> None:
        """Make a frame a view of this name."""
        self._view(name, [spill(frame)])

    def store(self, name: str, query: str) -> pl.LazyFrame:
        """Run a query to disk, make the result a view of this name, and return the same rows for polars."""
        path = scratch_path(".parquet")
        copy = f"COPY ({query}) TO {literal(path)} (FORMAT parquet, COMPRESSION lz4_raw)"
        self._with_room(lambda: self.connection.execute(copy))
        return self._view(name, [path])

    def fetch(self, query: str) -> pl.DataFrame:
        return self._with_room(lambda: pl.DataFrame(self.connection.sql(query)))

    def _with_room(self, run: Callable[[], T]) -> T:
        """Not every step can spill to disk, so one that runs out is tried again with more of the machine's memory."""
        while True:
            try:
                return run()
            except (duckdb.OutOfMemoryException, pl.exceptions.ComputeError) as error:
                if (
                    "Out of Memory" not in str(error)
                    or "offload" in str(error)
                    or 4 * self._megabytes > _machine_megabytes() / 2
                ):
                    raise
            self._megabytes *= 4
            self.connection.execute(f"SET memory_limit = '{self._megabytes}MB'")

    def _view(self, name: str, paths: list[Path]) -> pl.LazyFrame:
        files = ", ".join(map(literal, paths))
        self.connection.execute(
            f"CREATE OR REPLACE VIEW {identifier(name)} AS FROM read_parquet([{files}], hive_partitioning = false)"
        )
        return scan_parquet(paths)


@contextmanager
def open_database() -> Iterator[Database]:
    """A database that can reach the scratch folder and nothing else: no other file, no network, no extension."""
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
            cause = str(error).partition("\n")[0]
            raise DataError(
                f"the work ran out of room ({cause}); give TMPDIR more space, or split the input."
            ) from error
