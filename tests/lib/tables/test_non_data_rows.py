import polars as pl
import pytest

from perilkit.tables import ReadOptions, open_table, read_table
from perilkit.tables.forms import Kind


def test_only_real_totals_are_left_out(write, said):
    text = (
        "insured,type,date,paid\nTotal,fire,2021-01-01,1\nTotal loss,,,2\nSomme,,,3\nb,Total,2021-01-01,4\nTotal,,,10\n"
    )
    assert read_table(write(text))["paid"].to_list() == [1, 2, 3, 4]
    assert "row 6: left out as a total" in said()
    assert read_table(write(text), ReadOptions(keep_totals=True)).height == 5


@pytest.mark.parametrize(
    "text",
    [
        "claim;date;paid/S1;2022-04-20;100/S1;2022-05-20;20/S1;Total;120/S2;2022-05-20;50",
        "claim;paid/S1;100/S1;20/Total S1;120/S2;50/Total S2;50/Total général;170",
        "line;paid/home;100/motor;70/Total 2023;170",
        "line;cover;paid/home;water;100/home;theft;20/home;Total;120/motor;glass;50/motor;Sous-total;50",
        "line;cover;paid/home;water;100/home;theft;20/Somme home;;120/motor;glass;50",
        "line;paid/home;100/motor;70/Ensemble;170",
    ],
)
def test_sub_totals_anywhere_are_left_out(write, text):
    assert read_table(write(text.replace("/", "\n")))["paid"].sum() == 170


@pytest.mark.parametrize("first", [("line", Kind.TEXT), ("paid", Kind.NUMBER)])
def test_a_total_is_left_out_of_every_reading_even_after_one_that_could_not_judge_it(tmp_path, said, first):
    pl.DataFrame({"line": ["home", "motor", "Total"], "paid": [100, 70, 170]}).write_parquet(tmp_path / "a.parquet")
    table = open_table(tmp_path / "a.parquet")
    table.read({first[0]: first})
    assert [table.read()["paid"].sum() for _ in range(2)] == [170, 170]


def test_a_record_labelled_total_is_kept_with_a_warning(write, said):
    assert read_table(write("claim,extent,paid\na,Partial,1\nb,Total,20\nc,Total,30\n")).height == 3
    assert "row 3, 4: labelled Total" in said()
