"""Any DuckDB query over tables that the one reader has read."""

from collections.abc import Mapping

import duckdb
import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.scratch import scratch_path
from perilkit.tables.database import identifier, open_database
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.reader import Table, as_table

# Parquet has no place for these, and would turn a sum of integers into a float.
_CASTS = {"HUGEINT": "DECIMAL(38, 0)", "UHUGEINT": "DECIMAL(38, 0)", "INTERVAL": "VARCHAR", "UUID": "VARCHAR"}
_FAULTS_OF_THE_QUERY = (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException)


def run_query(query: str, tables: Mapping[str, Table | pl.DataFrame]) -> pl.LazyFrame:
    """The result of the last statement. The query can reach the given tables, and no other file or address."""
    with open_database() as database:
        connection = database.connection
        try:
            connection.extract_statements(query)
            for name, data in tables.items():
                table = as_table(data, name)
                database.stage(name, table, table.everything(), lambda batch: batch.drop(ROW))
            connection.execute("SET lock_configuration = true")
            result = connection.sql(query)
            if result is None:
                raise UsageError("the query returns no table; end it with a SELECT.")
            columns = [
                f"#{position}::{_CASTS[str(kind)]} AS {identifier(name)}" if str(kind) in _CASTS else f"#{position}"
                for position, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1)
            ]
            path = scratch_path(".parquet")
            result.project(", ".join(columns)).write_parquet(str(path))
        except duckdb.PermissionException as error:
            raise UsageError(
                "a query cannot open files, addresses or extensions itself; pass inputs as NAME=FILE and write with -o."
            ) from error
        except (duckdb.IOException, duckdb.OutOfMemoryException):
            raise
        except duckdb.Error as error:
            message = " ".join(str(error).partition("\n\nLINE")[0].split())
            raise (UsageError if isinstance(error, _FAULTS_OF_THE_QUERY) else DataError)(message) from error
    return scan_parquet(path)
