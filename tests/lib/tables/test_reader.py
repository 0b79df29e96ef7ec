import gzip
from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perilkit import DataError, UsageError
from perilkit.tables import ReadOptions, open_table, read_table, write_table
from perilkit.tables.forms import Kind
from perilkit.tables.query import run_query
from saved_files import BODY, CLEAN, FRENCH, HEADER, PLAIN, ROWS, saved, xls, xlsx

COPIES = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "french": FRENCH,
    "french windows": FRENCH.encode("cp1252"),
    "bars": PLAIN.replace(",", "|"),
    "old mac": PLAIN.replace("\n", "\r"),
    "decomposed accents": PLAIN.replace("ê", "e\u0302"),
    "no last newline": PLAIN.rstrip(),
    "quoted": CLEAN.write_csv(quote_style="always"),
    "spaced": CLEAN.write_csv(quote_style="always").replace(",", ", "),
    "sep line": "sep=;\n" + FRENCH,
    "titles": "Sinistres, exercice 2021\nExporté le;12/01/2022\n\n" + FRENCH,
    "group headings": "Claim,,,Amounts\n" + PLAIN,
    "units": HEADER + ",,,EUR\n" + "".join(BODY),
    "blank rows": HEADER + "\n".join(BODY) + ",,,\n  \n",
    "trailing columns": PLAIN.replace("\n", ",,\n"),
    "total": PLAIN + "Total,,,1154.5\n",
    "total in the middle": HEADER + BODY[0] + "Sous-total Grêle,,,1234.5\n" + "".join(BODY[1:]),
    "total with a count": FRENCH + "TOTAL GÉNÉRAL;3;;1 154,50\r\n",
    "footnote": PLAIN + "\nSource: claims system\n",
    "stacked exports": HEADER + BODY[0] + HEADER + "".join(BODY[1:]),
    "gzip": gzip.compress(FRENCH.encode("cp1252")),
    "parquet": saved(CLEAN.write_parquet),
    "arrow": saved(CLEAN.write_ipc),
    "arrow stream": saved(CLEAN.write_ipc_stream),
    "json lines": CLEAN.write_ndjson(),
    "json array": CLEAN.write_json(),
    "xlsx": xlsx(a=[["Claims"], [], *ROWS, ["Total", None, None, "=SUM(D4:D6)"]]),
    "xlsx with notes": xlsx(notes=[["Read me"], ["Amounts in euros"]], empty=[], claims=ROWS),
    "xls": xls(ROWS),
}


@pytest.mark.parametrize("name", COPIES)
def test_every_saved_copy_reads_the_same(name, write, perilkit):
    assert_frame_equal(read_table(write(COPIES[name], "no-extension")), CLEAN)
    assert perilkit("sql", "from stdin", stdin=COPIES[name]).out == PLAIN


def test_a_clean_file_is_read_once(write, monkeypatch):
    monkeypatch.setattr("perilkit.tables.batches.BatchReader._survey", None)
    assert open_table(write(PLAIN)).read({"a": ("loss_date", Kind.DATE), "b": ("paid", Kind.NUMBER)}).height == 3


def test_globs_stack_files_saved_differently(write, tmp_path):
    write(FRENCH.replace("paid", "Paid "), "b.csv")
    write(saved(CLEAN.select(reversed(CLEAN.columns)).write_parquet), "c.csv")
    write(PLAIN, "a.csv")
    assert_frame_equal(read_table(tmp_path / "*.csv"), pl.concat([CLEAN] * 3))
    write("other,paid\n1,2\n", "d.csv")
    with pytest.raises(DataError, match="differ in columns"):
        read_table(tmp_path / "*.csv")
    assert read_table(write(PLAIN, "x [1].txt")).height == 3


def test_roles_in_french_and_by_option(write):
    path = write("N° de sinistre;DATE DE SURVENANCE;Date de règlement;Montant réglé (€);X\n1;2;3;4;5\n")
    assert [open_table(path).find(role) for role in ("claim_id", "loss_date", "date", "paid")] == open_table(
        path
    ).columns[:4]
    assert open_table(path, ReadOptions(columns={"paid": "x"})).find("paid") == "X"
    with pytest.raises(DataError, match="two columns called paid"):
        open_table(write("paid,paid\n1,2\n")).find("paid")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("LINE_BYTES", "a,b\n" + "1,2\n" * 300 + "x" * 3000 + ",1\n"),
        ("COLUMNS", ",".join(f"c{index}" for index in range(1001))),
        ("UNPACKED_BYTES", gzip.compress(b"a,b\n" * 1000)),
        ("WORKBOOK_BYTES", COPIES["xlsx"]),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_limits(write, monkeypatch, name, content):
    monkeypatch.setenv(f"PERILKIT_MAX_{name}", "1000")
    with pytest.raises(DataError, match=f"PERILKIT_MAX_{name} raises it"):
        read_table(write(content))


DAY_AND_TIME = [datetime(2024, 1, 2), datetime(2024, 1, 3, 8)]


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


@pytest.mark.parametrize("name", ["^a$", "*"])
@pytest.mark.parametrize("output", ["a.csv", "a.parquet", "a.jsonl", "a.xlsx"])
@pytest.mark.parametrize("values", [["x", "y"], [1.5, 2.5], [date(2021, 3, 24)] * 2])
def test_a_name_that_looks_like_a_pattern_is_only_a_name(perilkit, name, output, values):
    text = f"{name},id,paid\n{values[0]},A,1\n{values[1]},B,2\nTotal,,3\n"
    assert perilkit("sql", "from stdin", "-o", output, stdin=text).code == 0
    assert read_table(output).to_dict(as_series=False) == {name: values, "id": ["A", "B"], "paid": [1, 2]}
    assert name in perilkit("sql", "from a", output, "--to", "table").out


def test_what_a_notebook_passes(write, tmp_path):
    pandas = pytest.importorskip("pandas")
    write_table(pandas.DataFrame({"a": [1, 2]}), str(tmp_path / "a.csv"))
    tables = {"p": pandas.DataFrame({"a": [4]}), "q": tmp_path / "a.csv"}
    assert run_query("select sum(p.a + q.a) from p, q", tables).collect().item() == 11
    assert read_table(write(xlsx(a=[["x", "y"]], b=ROWS)), ReadOptions(sheet=2)).height == 3
    table = open_table(write(PLAIN))
    assert "4 columns" in repr(table)
    assert "loss_date" in table._repr_html_()
    with pytest.raises(UsageError, match="'excel' or 'sas'"):
        ReadOptions(day_numbers="SAS")
    with pytest.raises(UsageError, match="location"):
        read_table(CLEAN)


def test_options_that_are_changed_apply_to_the_next_reading(write):
    table = open_table(write("claim;paid\nC1;1,234\n"), ReadOptions(decimal="point"))
    assert table.read()["paid"].to_list() == [1234]
    table.options = ReadOptions(decimal="comma")
    assert table.read()["paid"].to_list() == [1.234]
