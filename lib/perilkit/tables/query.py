"""Any DuckDB query over tables that the one reader has read."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import duckdb
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, warn
from perilkit.scratch import scratch_path
from perilkit.tables.database import identifier, literal, open_database
from perilkit.tables.files import ROW, scan_parquet
from perilkit.tables.reader import Data, as_table

# Parquet has no place for these, and would turn a sum of integers into a float.
_CASTS = dict.fromkeys(("HUGEINT", "UHUGEINT"), "DECIMAL(38, 0)")
_CASTS |= dict.fromkeys(("INTERVAL", "UUID", "JSON", "VARIANT"), "VARCHAR")
_CAST_TYPE = re.compile(rf"\b({'|'.join(_CASTS)})(?=$|[\[,)])")  # alone, or within a list, a struct or a map
_NO_RESULT = "the query returns no table; end it with a SELECT."
_FAULTS_OF_THE_QUERY = (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException)


@plain_arguments
def run_query(query: str, tables: Mapping[str, Data]) -> pl.LazyFrame:
    """Run DuckDB SQL over tables. The query can reach those tables, and no other file or address.

    Parameters
    ----------
    query
        One or more statements, the last of which gives the result.
    tables
        The tables by the name that the query uses for each: paths, frames, or handles from `open_table`.

    Returns
    -------
    polars.LazyFrame
        The result, which lies in a scratch file until the process ends.

    Examples
    --------
    >>> payments = pl.DataFrame({"peril": ["hail", "storm", "hail"], "paid": [100.0, 50.0, 25.0]})
    >>> run_query("select peril, sum(paid) from p group by all order by 1", {"p": payments}).collect().rows()
    [('hail', 125.0), ('storm', 50.0)]
    """
    with open_database() as database:
        connection = database.connection
        try:
            if not (statements := connection.extract_statements(query)):
                raise UsageError(_NO_RESULT)
            schemas = {}
            for name, data in tables.items():
                table = as_table(data, name)
                schemas[table.name] = database.stage(name, table, table.everything(), _staged).collect_schema()
            _report_changes(schemas)
            if zone := _time_zone(schemas):
                connection.execute(f"SET TimeZone = {literal(zone)}")
            # Threads would add amounts, and return groups, in another order each time.
            connection.execute("SET threads = 1; SET allowed_configs = ['threads', 'memory_limit']")
            connection.execute("SET lock_configuration = true")
            for statement in statements[:-1]:
                database.with_enough_memory(partial(connection.execute, statement))
            path = database.with_enough_memory(lambda: _stored(connection.sql(statements[-1])))
        except duckdb.PermissionException as error:
            raise UsageError(
                "a query cannot open files, addresses or extensions itself; pass inputs as NAME=FILE and write with -o."
            ) from error
        except (duckdb.IOException, duckdb.OutOfMemoryException):
            raise
        except duckdb.Error as error:
            message = " ".join(str(error).partition("\n\nLINE")[0].split())
            raise (UsageError if isinstance(error, _FAULTS_OF_THE_QUERY) else DataError)(message) from error
    scan = _without_infinite_dates(scan_parquet(path))
    return scan.with_columns(pl.selectors.datetime(time_zone="*").dt.convert_time_zone(zone)) if zone else scan


def _stored(result: duckdb.DuckDBPyRelation | None) -> Path:
    if result is None:
        raise UsageError(_NO_RESULT)
    columns = [
        _storable(position, name, str(kind))
        for position, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1)
    ]
    path = scratch_path(".parquet")
    result.project(", ".join(columns)).write_parquet(str(path))
    return path


def _without_infinite_dates(scan: pl.LazyFrame) -> pl.LazyFrame:
    """Blank out infinite dates. DuckDB stores them as the largest integers, which no other program takes for dates."""
    for name, dtype in scan.collect_schema().items():
        if dtype in (pl.Date, pl.Datetime):
            column = pl.selectors.by_name(name).as_expr()
            is_finite = column.to_physical().abs() < 2 ** (31 if dtype == pl.Date else 63) - 1
            if not scan.select(is_finite.all()).collect().item():
                warn(phrase("{name} has infinite dates, which are written as blanks.", name=name))
                scan = scan.with_columns(pl.when(is_finite).then(column))
    return scan


def _staged(batch: pl.DataFrame) -> pl.DataFrame:
    # DuckDB would take 128-bit integers for bytes.
    return batch.drop(ROW).cast({pl.Int128: pl.Decimal(38, 0)})


def _storable(position: int, name: str, kind: str) -> str:
    stored = _CAST_TYPE.sub(lambda found: _CASTS[found[1]], kind)
    return f"#{position}" if stored == kind else f"#{position}::{stored} AS {identifier(name)}"


def _report_changes(schemas: Mapping[str, pl.Schema]) -> None:
    for table, schema in schemas.items():
        firsts: dict[str, str] = {}
        for name, dtype in schema.items():
            if (first := firsts.setdefault(name.lower(), name)) != name:
                warn(
                    phrase(
                        "{table}: SQL ignores case, so {name} means the column {first}; the later one gets a suffix.",
                        table=table,
                        name=name,
                        first=first,
                    )
                )
            if isinstance(dtype, pl.Duration):
                unit = {"ms": "milli", "us": "micro", "ns": "nano"}[dtype.time_unit]
                note(f"{table}, column {name}: the query sees this duration as a number of {unit}seconds.")


def _time_zone(schemas: Mapping[str, pl.Schema]) -> str | None:
    """Return the inputs' zone. DuckDB forgets a column's, and would take its days and years in the machine's."""
    types = [dtype for schema in schemas.values() for dtype in schema.values()]
    zones = sorted({dtype.time_zone for dtype in types if isinstance(dtype, pl.Datetime) and dtype.time_zone})
    if len(zones) > 1:
        warn(
            phrase(
                "The inputs mix the time zones {zones}; the query takes its days and hours in UTC.", zones=listed(zones)
            )
        )
        return "UTC"
    return zones[0] if zones else None
