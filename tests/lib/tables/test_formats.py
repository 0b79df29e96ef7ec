"""Files as other programs write them, where a library's own reading would give a wrong figure."""

import io
import json
import re
import zipfile
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import polars as pl
import pytest
import xlsxwriter
import xlwt

from perilkit import DataError
from perilkit.tables import open_table, read_table, write_table
from perilkit.tables.forms import Kind
from perilkit.tables.query import run_query

SHEET = "xl/worksheets/sheet1.xml"
DAY_AND_TIME = [datetime(2024, 1, 2), datetime(2024, 1, 3, 8)]


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def column(path, name, kind=Kind.NUMBER):
    return open_table(path).read({name: (name, kind)})[name].to_list()


def xlsx(rows, finish=lambda book, sheet: None, **options):
    """The table starts at B2."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "default_date_format": "dd/mm/yy", **options}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows, 1):
            sheet.write_row(number, 1, row)
        finish(book, sheet)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def with_cell(cell, prefix=b""):
    archive = zipfile.ZipFile(io.BytesIO(xlsx([["a", "b"], [1, 2], [3, 4]])))
    members = {name: archive.read(name) for name in archive.namelist()}
    members[SHEET] = re.sub(rb"<(/?)(?=\w)", rb"<\1" + prefix, re.sub(rb'<c r="C4".*?</c>', cell, members[SHEET]))
    return zipped(members)


@pytest.mark.parametrize(
    ("cell", "prefix"),
    [
        (b'<c r="C4"><f>C3*2</f><v>0</v></c>', b""),
        (b'<c r="C4" t="n"><f>C3*2</f></c>', b""),
        (b'<c r="C4" t="str">\n <f>C3*2</f>\n</c>', b""),
        (b'<c r="C4"><f t="shared" ref="C4:C5" si="0">C3*2</f><v/></c>', b""),
        (b'<c t="e" r="C4"><v>#REF!</v></c>', b""),
        (b'<c r="C4" t="e"><v>#REF!</v></c>', b"x:"),
    ],
)
def test_a_formula_without_a_result_is_neither_blank_nor_zero(write, cell, prefix):
    with pytest.raises(DataError, match=r"row 4, column b: '#(NOT CALCULATED|REF!)'"):
        column(write(with_cell(cell, prefix)), "b")


def test_calculated_zeros_and_blanks_stand(write):
    def results(book, sheet):
        sheet.write_formula("C3", "=B3-1", None, 0)
        sheet.write_formula("C4", "=B4-1", None, 2)

    assert column(write(xlsx([["a", "b"], [1], [3]], results)), "b") == [0, 2]
    assert column(write(with_cell(b'<c r="C4" t="str"><f>""</f><v></v></c>')), "b") == [2, None]


def xls_with_errors():
    book = xlwt.Workbook()
    book.add_sheet("notes").row(0).set_cell_error(0, "#REF!")
    sheet = book.add_sheet("claims")
    for y, row in enumerate([["a", "b", "c"], [1, 2, 3], [4, None, xlwt.Formula("1/0")]], 1):
        for x, cell in enumerate(row, 2):
            sheet.write(y, x, cell) if cell else sheet.row(y).set_cell_error(x, 0x0F)
    # xlwt gives a formula the result "", where Excel would store #DIV/0!.
    return saved(book.save).replace(b"\3\0\0\0\0\0\xff\xff", b"\2\0\7\0\0\0\xff\xff")


def test_errors_in_xls(write):
    path = f"{write(xls_with_errors())}#claims"
    assert column(path, "a") == [1, 4]
    for name, shown in (("b", "#VALUE!"), ("c", "#DIV/0!")):
        with pytest.raises(DataError, match=f"row 4, column {name}: '{shown}'"):
            column(path, name)


@pytest.mark.parametrize("stored", ['"string" office:string-value=""', '"float" office:value="0"'])
def test_errors_in_ods(write, stored):
    def row(*cells):
        return "".join(
            f"<table:table-cell office:value-type={a}><text:p>{b}</text:p></table:table-cell>" for a, b in cells
        )

    one, error = ('"float" office:value="1"', "1"), (f'{stored} calcext:value-type="error"', "#DIV/0!")
    rows = [row(('"string"', "a"), ('"string"', "b")), row(one, one), row(one, error)]
    table = "".join(f"<table:table-row>{each}</table:table-row>" for each in rows)
    members = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<a/>"}
    path = write(zipped(members | {"content.xml": f'<table:table table:name="s">{table}</table:table>'}))
    with pytest.raises(DataError, match="row 3, column b: '#DIV/0!'"):
        column(path, "b")


def test_codes_keep_the_zeros_of_their_format_and_1904_dates_their_year(write):
    def pad(book, sheet):
        sheet.write_row("B3", [1001, 7], book.add_format({"num_format": "00000"}))

    day = date(2021, 3, 24)
    rows = [["Code postal", "rooms", "day"], [None, None, day], [501, 8, day]]
    assert read_table(write(xlsx(rows, pad, date_1904=True))).rows() == [("01001", 7, day), ("501", 8, day)]


@pytest.mark.parametrize(
    ("heading", "code", "message"),
    [("CP", "00012", "read with the zeros"), ("claim_id", "12", "00012 is stored, and read, as 12")],
)
def test_a_code_formatted_on_some_rows_only_stays_one_code(write, said, heading, code, message):
    def pad(book, sheet):
        sheet.write("B3", 12, book.add_format({"num_format": "00000"}))

    path = write(xlsx([[heading, "paid"], [None, 100], [12, 900]], pad))
    assert column(path, heading, Kind.TEXT) == [code, code]
    assert f"column {heading}: {message}" in said()


def test_hidden_rows_and_merged_cells_are_told_of(write, said):
    def finish(book, sheet):
        sheet.merge_range("A1:A2", "region")
        sheet.merge_range("A3:A4", "north")
        for row in (0, 3, 4):
            sheet.set_row(row, options={"hidden": True})

    assert column(write(xlsx([["a", "paid"], [1, 2], [3, 4]], finish)), "paid") == [2, 4]
    assert "row 4: hidden" in said()
    assert "cells A3:A4: merged" in said()


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["2021-03-24"]), pl.Binary])
def test_dates_stored_as_a_dictionary_or_as_bytes(write, dtype):
    path = write(saved(pl.DataFrame({"day": ["2021-03-24", None]}).cast(dtype).write_parquet))
    assert column(path, "day", Kind.DATE) == [date(2021, 3, 24), None]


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


def test_decimals_are_json_numbers_and_long_ones_excel_text(tmp_path):
    frame = pl.DataFrame({"id": [Decimal(2**60 + 1)], "paid": [Decimal("1234.10")]})
    write_table(frame, tmp_path / "a.jsonl")
    write_table(frame, tmp_path / "a.xlsx")
    assert json.loads((tmp_path / "a.jsonl").read_text()) == {"id": 2**60 + 1, "paid": 1234.1}
    assert list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)[1] == (str(2**60 + 1), 1234.1)


def test_row_groups_have_a_fixed_size(tmp_path):
    write_table(pl.select(a=pl.int_range(200_000)), tmp_path / "a.parquet")
    sizes = duckdb.sql(f"select row_group_num_rows from parquet_metadata('{tmp_path}/a.parquet')").fetchall()
    assert sizes == [(122_880,), (77_120,)]


def test_a_query_takes_days_in_the_zone_of_its_input(said):
    times = pl.DataFrame({"t": [datetime(2021, 1, 1, 0, 30)]})
    paris, tokyo = (times.select(pl.col("t").dt.replace_time_zone(zone)) for zone in ("Europe/Paris", "Asia/Tokyo"))
    result = run_query("select t, year(t) as y from a", {"a": paris}).collect()
    assert (result["y"].item(), result["t"].dt.date().item()) == (2021, date(2021, 1, 1))
    assert run_query("select hour(t) from b", {"a": paris, "b": tokyo}).collect().item() == 15
    assert "mix the time zones" in said()


def test_types_that_parquet_lacks_cross_a_query(said):
    frame = pl.DataFrame({"n": pl.Series([2**70], dtype=pl.Int128), "N": [1], "wait": [timedelta(1)]})
    query = "select n + 1, [9007199254740993::hugeint], {'JSON': interval 1 day}, to_json([1]), 1::variant from t"
    assert run_query(query, {"t": frame}).collect().row(0) == (2**70 + 1, [2**53 + 1], {"JSON": "1 day"}, "[1]", "1")
    assert "N means the column n" in said()
    assert "duration as a number of microseconds" in said()


def test_a_query_adds_in_the_order_of_the_rows():
    amounts = np.random.default_rng(1).lognormal(5, 2, 600_000)
    frame = pl.DataFrame({"k": np.arange(len(amounts)) % 20, "x": amounts})
    sums = run_query("select k, sum(x) as x from t group by k order by k", {"t": frame}).collect()["x"]
    assert sums.to_list() == np.bincount(frame["k"], amounts).tolist()
    assert run_query("set threads = 2; select current_setting('threads')", {}).collect().item() == 2


@pytest.mark.parametrize(
    ("first", "second", "both"),
    [
        (pl.Series([None]), pl.Series([1.5]), [None, 1.5]),
        (pl.Series([None]), pl.Series([date(2024, 1, 2)]), [None, date(2024, 1, 2)]),
        (pl.Series([None]), pl.Series([2**60 + 1]), [None, 2**60 + 1]),
        (pl.Series([1], dtype=pl.Int32), pl.Series([2**60 + 1]), [1, 2**60 + 1]),
        (pl.Series([date(2024, 1, 2)]), pl.Series([datetime(2024, 1, 3, 8)]), DAY_AND_TIME),
        (pl.Series(["2024-01-02"]), pl.Series(["2024-01-03 08:00"]), DAY_AND_TIME),
    ],
)
def test_stacked_files_whose_types_differ(tmp_path, first, second, both):
    for name, values in (("1", first), ("2", second)):
        values.to_frame("value").write_parquet(tmp_path / f"{name}.parquet")
    assert read_table(tmp_path / "*.parquet")["value"].to_list() == both


def test_a_whole_decimal_is_the_same_code_as_the_integer(write):
    path = write(saved(pl.DataFrame({"key": [Decimal("10.000"), Decimal("1.500")]}).write_parquet))
    assert column(path, "key", Kind.TEXT) == ["10", "1.500"]


def test_a_json_number_among_french_texts(write):
    path = write('{"a": "1,5", "b": 2.345}\n{"a": 1.234, "b": 1}\n{"a": -1.2340, "b": 1}\n')
    assert (column(path, "a"), column(path, "b")) == ([1.5, 1.234, -1.234], [2.345, 1, 1])


def test_an_infinite_date_from_a_query_is_blank(said):
    query = "select d::date as day, d::timestamp as time from (values ('2024-01-02'), ('infinity'), ('-infinity')) t(d)"
    assert run_query(query, {}).collect().rows() == [(date(2024, 1, 2), datetime(2024, 1, 2)), *[(None, None)] * 2]
    assert "day has infinite dates" in said()
