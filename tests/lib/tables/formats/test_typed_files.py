import json
from datetime import date
from decimal import Decimal

import duckdb
import polars as pl
import pytest

from perilkit import DataError
from perilkit.tables import read_table, write_table
from perilkit.tables.forms import Kind
from saved_files import read_column, saved


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["2021-03-24"]), pl.Binary])
def test_dates_stored_as_a_dictionary_or_as_bytes(write, dtype):
    path = write(saved(pl.DataFrame({"day": ["2021-03-24", None]}).cast(dtype).write_parquet))
    assert read_column(path, "day", Kind.DATE) == [date(2021, 3, 24), None]


def test_true_bytes_stay_bytes(write, tmp_path):
    frame = pl.DataFrame({"a": [b"ok", b"\xff"], "b": [b"\1\0", b""]})
    assert read_table(write(saved(frame.write_parquet))).equals(frame)
    write_table(frame, tmp_path / "a.jsonl")
    assert read_table(tmp_path / "a.jsonl")["a"].to_list() == ["b'ok'", r"b'\xff'"]


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_files_joined_by_cat_are_refused(perilkit, method):
    first, second = (saved(getattr(pl.DataFrame({"a": [-1, 2**32 - 1, -1, last]}), method)) for last in (1, 2))
    assert perilkit("sql", "from stdin", stdin=first).table.height == 4
    assert perilkit("sql", "from stdin", stdin=first + second).refused(1, "end to end")


@pytest.mark.parametrize("rows_after", [0, 3])
def test_a_long_arrow_file_with_another_joined_to_it_is_refused(write, rows_after):
    long = pl.DataFrame({"a": pl.int_range(600_000, eager=True)})
    with pytest.raises(DataError, match="end to end"):
        read_table(write(saved(long.write_ipc) + saved(long.head(rows_after).write_ipc)))


@pytest.mark.parametrize("compression", ["uncompressed", "zstd"])
def test_an_arrow_file_that_its_footer_accounts_for_is_not_searched(write, compression):
    frame = pl.DataFrame({"a": [b"ARROW1ARROW1\0", b"b", b"c"], "b": pl.Series(["x", "y", "x"], dtype=pl.Categorical)})
    content = saved(lambda stream: frame.write_ipc(stream, compression=compression, record_batch_size=2))
    assert read_table(write(content))["a"].equals(frame["a"])


@pytest.mark.parametrize("kept", [9, 200, -3])
def test_an_arrow_file_that_was_cut_short_is_refused(write, kept):
    with pytest.raises(DataError, match="cut short"):
        read_table(write(saved(pl.DataFrame({"a": range(100)}).write_ipc)[:kept]))


def test_a_partitioned_folder(tmp_path, said):
    rows = "values ('01', 1), ('a/b', 2), (null, 3)"
    duckdb.sql(f"copy (from ({rows}) t(area, paid)) to '{tmp_path}/t' (format parquet, partition_by area)")
    (tmp_path / "t/_SUCCESS").touch()
    assert read_table(tmp_path / "t").sort("paid").rows() == [(1, "01"), (2, "a/b"), (3, None)]
    assert read_table(tmp_path / "t/*/*.parquet").columns == ["paid"]
    assert "to read area from the folders' names" in said()
    (tmp_path / "t/_delta_log").mkdir()
    with pytest.raises(DataError, match="is a folder"):
        read_table(tmp_path / "t")


def test_json_as_python_writes_it(write):
    rows = [{"a": 1, "b": 'x" NaN'}] * 300 + [{"a": float("nan")}, {"a": 1.5, "c": 2}]
    table = read_table(write("\n".join(map(json.dumps, rows))))
    assert table.tail(3).rows() == [(1, 'x" NaN', None), (None, None, None), (1.5, None, 2)]


def test_a_whole_decimal_is_the_same_code_as_the_integer(write):
    path = write(saved(pl.DataFrame({"key": [Decimal("10.000"), Decimal("1.500")]}).write_parquet))
    assert read_column(path, "key", Kind.TEXT) == ["10", "1.500"]


def test_a_json_number_among_french_texts(write):
    path = write('{"a": "1,5", "b": 2.345}\n{"a": 1.234, "b": 1}\n{"a": -1.2340, "b": 1}\n')
    assert (read_column(path, "a"), read_column(path, "b")) == ([1.5, 1.234, -1.234], [2.345, 1, 1])
