from datetime import date

import polars as pl
import pytest
from pytest import approx

from perilkit.book.reading import staging
from perilkit.book.reading.parts import Parts, split
from perilkit.reserving import build_triangle
from perilkit.scratch import scratch_folder
from perilkit.tables.join import join_claims
from perilkit.tables.reader import open_table


@pytest.mark.parametrize("to_disk", [False, True])
def test_each_part_has_its_rows_in_the_order_of_the_file_and_leaves_no_file(to_disk):
    before = set(scratch_folder().iterdir())
    batches = [
        pl.DataFrame({"key": [2, 0, 2]}),
        pl.DataFrame({"key": ["0", "2"]}),
        pl.DataFrame({"key": ["0"]}).clear(),
    ]
    batches = [batch.with_row_index("row", 10 * number) for number, batch in enumerate(batches)]
    parts = Parts([split(batch, batch["key"].cast(pl.Int64), 3, to_disk=to_disk) for batch in batches])
    assert [sorted(frame["row"]) for frame in parts.frames()] == [[0, 1, 2], [10, 11], []]
    assert [part.rows() for part in parts] == [[(1, "0"), (10, "0")], [], [(0, "2"), (2, "2"), (11, "2")]]
    assert set(scratch_folder().iterdir()) == before


@pytest.mark.parametrize("rows_in_memory", [50, 1000])
def test_loss_runs_in_parts_keep_their_segments_and_the_latest_corrections(rows_in_memory, monkeypatch):
    monkeypatch.setattr(staging, "ROWS_IN_MEMORY", rows_in_memory)
    monkeypatch.setattr(staging, "ROWS_IN_A_PART", 50)
    lines = {2022: ["home", "home", None], 2023: ["home", "motor", None]}
    runs = pl.DataFrame(
        {"claim_id": f"C{n}", "line": lines[year][n % 3], "valuation_date": date(year, 12, 31), "paid": paid + n % 3}
        for year, paid in ((2022, 10.0), (2023, 30.0))
        for n in range(90)
    )
    triangle = build_triangle(runs.with_columns(loss_date=date(2022, 6, 1)), by=["line"])
    found = dict(triangle.filter(pl.col("cumulative") > 0).group_by("line").agg("cumulative").iter_rows())
    assert found == {"home": [300, 900], "motor": [330, 930], None: [360, 960]}


def test_a_piece_on_disk_holds_only_its_own_long_texts():
    batch = pl.select(key=pl.format("a claim with a long number, {}", pl.int_range(10_000)))
    pieces = split(batch, pl.int_range(10_000, eager=True) % 20, 20, to_disk=True)
    assert pieces[0].path.stat().st_size < 10_000 * 100


def test_rows_are_foreseen_although_a_file_starts_with_shorter_lines_than_it_ends(tmp_path):
    (tmp_path / "a.csv").write_text("claim_id,paid\n" + "C1,0\n" * 50_000 + "C1000000,123456.78\n" * 50_000)
    pl.DataFrame({"claim_id": ["C1"] * 5000, "paid": 1.0}).write_parquet(tmp_path / "b.parquet")
    assert open_table([tmp_path / "a.csv", tmp_path / "b.parquet"]).expected_rows() == approx(105_000, rel=0.03)


@pytest.mark.parametrize("rows_in_memory", [50, 1000])
def test_keys_that_are_written_differently_meet_in_one_part(rows_in_memory, monkeypatch):
    monkeypatch.setattr(staging, "ROWS_IN_MEMORY", rows_in_memory)
    monkeypatch.setattr(staging, "ROWS_IN_A_PART", 50)
    numbers = range(1, 121)
    claims = pl.DataFrame({"claim_id": [f"c-{n:04}" for n in numbers], "policy_id": [f"{n}.0" for n in numbers]})
    risks = pl.DataFrame({"policy_id": [f"{n:05}" for n in numbers], "rooms": numbers}).reverse()
    payments = pl.DataFrame({"claim_id": [f"C{n}" for n in numbers], "paid": [2.0 * n for n in numbers]}).reverse()
    joined = join_claims(claims, risks=risks, movements=payments, keys="ignore-zeros").claims.collect()
    assert joined.select("rooms", "paid").rows() == [(n, 2.0 * n) for n in numbers]
