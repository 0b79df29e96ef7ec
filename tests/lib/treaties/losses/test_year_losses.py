import itertools

import numpy as np
import polars as pl
import pytest

from perilkit import DataError
from perilkit.tables import files, open_table
from perilkit.tables.forms import Kind
from perilkit.treaties import exceedance, reinsure, simulate_storms, tariff, tower
from perilkit.treaties.losses import store
from perilkit.treaties.losses.weights import probability_of_bunching


def test_empty_years_count(said):
    losses = pl.DataFrame({"year": np.arange(1, 301) * 3, "loss": np.arange(1.0, 301)})
    result = exceedance(losses, years=1000, return_periods=[100, 2])
    assert (result.curves["oep"].to_list(), result.summary["mean"][0]) == ([291, 0], 45.15)
    assert result.summary["std_dev"][0] == pytest.approx(np.std([*range(301), *[0] * 699], ddof=1))
    assert not said()
    assert exceedance(losses).years == 900
    assert "300 of the 900 years" in said()
    with pytest.raises(DataError, match="more than --years 300"):
        exceedance(losses, years=300)


def test_years_cut_by_batches_and_spilled_to_disk_stay_whole(monkeypatch):
    rng = np.random.default_rng(1)
    years = np.sort([*rng.integers(1, 40, 60), *[20] * 25])
    losses = pl.DataFrame({"year": years, "loss": rng.integers(0, 40, len(years))})

    def figures():
        result = reinsure(losses, tower(["10 xs 10"], reinstatements=1, premium=2), years=45)
        return result.losses.collect().rows(), exceedance(losses, years=45).curves.rows()

    whole = figures()
    monkeypatch.setattr(files, "BATCH_ROWS", 7)
    monkeypatch.setattr(store, "_MEMORY_BYTES", 500)
    assert figures() == whole
    assert {row[0] for row in whole[0]} == set(range(1, 46))


@pytest.mark.parametrize(
    "use",
    [
        lambda losses: exceedance(losses, years=1000),
        lambda losses: reinsure(losses, tower("30 xs 20"), years=1000).layers,
        lambda losses: reinsure(losses, tower("30 xs 20"), years=1000).losses,
        lambda losses: tariff(losses, {"premium": 50}, years=1000),
    ],
)
def test_a_table_that_stops_far_short_of_its_years_gets_a_warning(said, use):
    losses = simulate_storms(1000, frequency="poisson:3", severity="lognormal:2,1.2").losses
    use(losses.filter(pl.col("year") <= 22))
    assert said().count("only for years 1 to 22, and the other 978 of its 1,000 years") == 1
    assert "make it again; if it covers fewer years, give their number with --years." in said()


@pytest.mark.parametrize("kept", [pl.col("year") <= 6000, pl.col("year") > 4000])
def test_a_cut_at_either_end_is_noticed_though_the_empty_years_have_no_row(said, kept):
    losses = simulate_storms(10_000, frequency="poisson:0.01", severity="fixed:1").losses
    exceedance(losses.filter(kept, pl.col("loss") > 0), years=10_000)
    assert "cut short" in said()


@pytest.mark.parametrize("share_with_a_loss", [0.002, 0.02, 0.5, 0.99])
def test_a_table_that_only_omits_its_empty_years_gets_no_warning(said, share_with_a_loss):
    for has_loss in np.random.default_rng(1).random((25, 1000)) < share_with_a_loss:
        if has_loss.any():
            exceedance(pl.DataFrame({"year": np.flatnonzero(has_loss) + 1, "loss": 1}), years=1000, return_periods=2)
    assert not said()


@pytest.mark.parametrize(("present", "width"), [(1, 1), (2, 2), (3, 5), (4, 4), (4, 9)])
def test_the_probability_of_bunching_is_that_found_by_counting(present, width):
    is_bunched = [years[-1] - years[0] < width for years in itertools.combinations(range(9), present)]
    assert probability_of_bunching(present, width, 9) == pytest.approx(np.mean(is_bunched))


def test_a_long_arrow_table_is_read_in_place_and_written_as_it_is_made(monkeypatch, tmp_path):
    losses = simulate_storms(60, frequency="poisson:2", severity="lognormal:2,1").losses.collect()
    losses = losses.with_columns(line=pl.lit("home"), gust=pl.col("loss") / 2)
    programme = tower("10 xs 10", reinstatements=1, premium=2)
    whole = reinsure(losses, programme).losses.collect()
    losses.write_ipc(tmp_path / "gross.arrow")
    monkeypatch.setattr(files, "BATCH_ROWS", 25)
    streamed = reinsure(tmp_path / "gross.arrow", programme).losses_to_write()
    assert streamed.collect().equals(whole)
    assert streamed.select("net").head(30).collect().equals(whole.select("net").head(30))
    losses.with_columns(losses["loss"].clone().scatter(70, -1)).write_ipc(tmp_path / "bad.arrow")
    with pytest.raises(DataError, match="row 71: loss is -1"):
        exceedance(tmp_path / "bad.arrow")


def test_a_long_arrow_file_is_sliced_only_a_few_times(monkeypatch, tmp_path):
    losses = pl.DataFrame({"year": np.arange(1000), "loss": np.arange(1000.0)})
    losses.write_ipc(tmp_path / "gross.arrow", record_batch_size=7)
    monkeypatch.setattr(files, "BATCH_ROWS", 3)
    pieces = store.pieces_in_place(open_table(tmp_path / "gross.arrow"), {"loss": ("loss", Kind.NUMBER)})
    slices, sliced = [], pl.LazyFrame.slice
    monkeypatch.setattr(pl.LazyFrame, "slice", lambda *call: slices.append(call) or sliced(*call))
    rows = pl.concat(piece() for piece in pieces)
    assert rows.rows() == [(loss, loss + 1) for loss in range(1000)]
    assert 1 < len(slices) <= 64
