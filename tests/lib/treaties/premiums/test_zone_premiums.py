"""Each zone's own share of the reinsurance, against hand arithmetic."""

import io

import polars as pl
import pytest

from perilkit.errors import DataError
from perilkit.treaties import tariff

ELT = pl.DataFrame(
    {"event_id": ["01", "01", "1.10", "1.10"], "zone": ["east", "west"] * 2, "mean": [30, 10, 20, 80], "rate": 0.25}
)
YEARS = pl.DataFrame(
    {"year": [1, 2, 3, 4], "event_id": ["01", "1.10", "01", None], "loss": [40, 100, 40, 0], "ceded": [0, 50, 0, 0]}
).with_columns(ceded_premium=20)
TERMS = {"premium": 100, "expenses": 9, "expense_rate": 0.2, "target": 1}


def test_zones_pay_as_they_cede():
    zones = tariff(YEARS, TERMS).zones(ELT)
    assert zones["zone"].to_list() == ["east", "west"]
    assert zones["expected_loss"].to_list() == pytest.approx([20, 25])
    assert zones["ceded"].to_list() == pytest.approx([2.5, 10])
    assert zones["ceded_premium"].to_list() == pytest.approx([4, 16])
    assert zones["cost_relativity"].to_list() == pytest.approx([0.2 / (20 / 45), 0.8 / (25 / 45)])
    assert zones["technical_premium"].to_list() == pytest.approx([(20 + 1.5 + 4) / 0.8, (25 + 6 + 5) / 0.8])


def test_weighted_years_count_by_their_weights():
    zones = tariff(YEARS.with_columns(weight=pl.Series([0.1, 0.4, 0.1, 0.4])), TERMS).zones(ELT)
    assert zones["expected_loss"].to_list() == pytest.approx([6 + 8, 2 + 32])


def test_a_loss_outside_the_catalogue_has_a_row_of_its_own(said):
    zones = tariff(YEARS.with_columns(loss=pl.Series([40, 100, 40, 8])), TERMS).zones(ELT)
    assert zones["zone"].to_list() == ["east", "west", None]
    assert zones["expected_loss"].to_list() == pytest.approx([20, 25, 2])
    assert "a row with no zone" in said()
    with pytest.raises(DataError, match="has no event_id"):
        tariff(YEARS.drop("event_id"), TERMS).zones(ELT)


def test_each_line_is_shared_apart():
    years = pl.concat([YEARS.with_columns(line=pl.lit(line)) for line in ("farm", "home")])
    elt = pl.concat(
        [ELT.with_columns(line=pl.lit("farm")), ELT.with_columns(line=pl.lit("home"), mean=1).cast(ELT.schema)]
    )
    zones = tariff(years, {"line": [{"name": name, "premium": 100} for name in ("farm", "home")]}).zones(elt)
    assert zones["ceded_premium"].to_list() == pytest.approx([4, 16, 10, 10])


def test_the_report_has_the_zones(perilkit, write, tmp_path):
    files = write(YEARS.write_csv(), "years.csv"), "--config", write("premium = 100\n", "tariff.toml")
    assert perilkit("tariff", *files, "--elt", write(ELT.write_csv(), "elt.csv"), "--report", "zones.html").code == 0
    assert "west" in (tmp_path / "zones.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("ids", [("01", "1.10"), ("1.1", "1.10"), ("7", "12"), ("26/12/1999", "27/12/1999")])
def test_event_ids_survive_the_simulation_and_the_zones_add_up(perilkit, write, ids):
    elt = ELT.with_columns(event_id=pl.Series([ids[0], ids[0], ids[1], ids[1]]), std_dev=1, exposure=1000)
    write(elt.write_csv(), "elt.csv")
    write("premium = 100\nexpenses = 9\n", "tariff.toml")
    gross = perilkit("simulate-storms", "--years", 2000, "--elt", "elt.csv")
    net = perilkit("reinsure", "--layer", "100 xs 60", "--premium", 20, stdin=gross.data)
    zones, lines = (
        pl.read_csv(io.BytesIO(perilkit("tariff", "--config", "tariff.toml", *options, stdin=net.data).data))
        for options in (("--elt", "elt.csv"), ())
    )
    assert zones["ceded_premium"].to_list() == pytest.approx([4, 16])
    assert zones["technical_premium"].sum() == pytest.approx(lines["required_premium"][0], rel=1e-9)
