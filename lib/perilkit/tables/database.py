"""DuckDB for work beyond memory. Tables reach it through the one reader, as scratch Parquet files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from perilkit.errors import DataError
from perilkit.scratch import scratch_folder, scratch_path
from perilkit.tables.files import scan_parquet
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.writer import spill

# What does not fit goes to disk.
MEMORY_LIMIT = "1GB"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


class Database:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection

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
        self.connection.execute(f"COPY ({query}) TO {literal(path)} (FORMAT parquet, COMPRESSION lz4_raw)")
        return self._view(name, [path])

    def fetch(self, query: str) -> pl.DataFrame:
        return pl.DataFrame(self.connection.sql(query))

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
        "memory_limit": MEMORY_LIMIT,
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
            raise DataError(f"the work ran out of room ({cause}); point TMPDIR at a disk with more space.") from error
