import polars as pl
from polars.testing import assert_frame_equal


def test_the_tables_agree_with_each_other(perilkit, book):
    joined = perilkit(
        "join", book / "claims.csv", "--risks", book / "risks.csv", "--movements", book / "movements.csv"
    ).table
    assert (joined["paid"] - joined["paid_movements"]).abs().max() < 0.005
    assert (joined["incurred"] - joined["incurred_change"]).abs().max() < 0.005
    assert joined.filter(status="closed").select((pl.col("paid") - pl.col("incurred")).abs().max()).item() < 0.015
    assert joined["rooms"].null_count() == 0
    by_movements = perilkit("triangle", book / "movements.csv", "--claims", book / "claims.csv", "--by", "segment")
    assert_frame_equal(by_movements.table, perilkit("triangle", book / "payments.csv", "--by", "segment").table)


def test_the_book_is_labelled_seeded_and_overwrites_nothing_real(perilkit, book, write, tmp_path):
    assert "SIMULATED" in (book / "SIMULATED.txt").read_text()
    for seed, is_same in ((1, True), (2, False)):
        perilkit("sample", "reserving", "again", "--seed", seed)
        assert ((tmp_path / "again/payments.csv").read_bytes() == (book / "payments.csv").read_bytes()) == is_same
    write("real", "claims.csv")
    assert perilkit("sample", "reserving", ".").refused(2, "claims.csv exists")
