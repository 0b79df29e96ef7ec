import numpy as np
import polars as pl
import pytest

from perilkit.samples.hail import VALUATION, World, simulate
from perilkit_cli.main import run

WEATHER = ["grid.csv", "--cells", "cells.csv", "--events", "events.csv", "--exposure", "exposure.csv"]
NEWEST = "2024-0710"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hail")
    for name, content in simulate(np.random.default_rng(2), World(events=6, side=32, zone_side=8)).items():
        (folder / name).write_bytes(content) if isinstance(content, bytes) else content.write_csv(
            folder / f"{name}.csv"
        )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(["hail-aggregate", *WEATHER, "--claims", "claims.csv", "-o", "features.csv"]) == 0
        assert run(["fit", "hail", "features.csv", "-o", "fitted.model", "--out-dir", "fit"]) == 0
    return folder


@pytest.fixture
def among_files(folder, tmp_path):
    for path in folder.iterdir():
        (tmp_path / path.name).symlink_to(path)


def test_the_examples_in_the_help(help_example, folder):
    assert help_example("hail-aggregate", folder).table.shape == (6 * 16, 2 + 200 + 42 + 4)
    assert help_example("fit hail", folder).table["model"].to_list() == ["curve", "flat"]
    assert help_example("predict hail.model", folder).table.height == 6


def test_an_event_whose_claims_are_still_coming_is_not_learnt_from(folder):
    assert NEWEST in pl.read_csv(folder / "features.csv")["event_id"]
    assert NEWEST not in pl.read_csv(folder / "fit/backtest.csv")["event_id"]


def test_a_fit_says_how_it_did_and_what_it_did_not_use(perilkit, among_files):
    events = pl.read_csv("fit/backtest.csv").with_columns(pl.col("error").abs())
    ours, flat = (events.filter(model=name)["error"].mean() for name in ("curve", "flat"))
    result = perilkit("fit", "hail", "features.csv", "--seed", 1, "--show", "coefficients")
    assert f"missed the total by {ours:.0%} on average, against {flat:.0%} for a flat rate" in result.err
    assert "--seed has no effect" in result.err
    assert "std_error is blank" in result.err  # five events
    assert "--seed" not in perilkit("fit", "hail", "features.csv", "--validate", "none").err


def test_the_total_is_a_prior_for_event_project(perilkit, among_files, write):
    features = perilkit("hail-aggregate", *WEATHER, "--event", NEWEST).data
    rows, totals = (perilkit("predict", "fitted.model", *show, stdin=features) for show in ([], ["--show", "totals"]))
    prior = totals.table.row(0, named=True)
    assert rows.table["prediction"].sum() == pytest.approx(prior["prediction"])
    assert rows.table.columns[-3:] == ["prediction", "low", "high"]
    project = ["event-project", "claims.csv", "--events", "events.csv", "--event", NEWEST, "--as-of", VALUATION]
    alone = perilkit(*project).table.row(0, named=True)
    blended = perilkit(*project, "--prior", write(totals.data)).table.row(0, named=True)
    weight = blended["prior_weight"]
    assert 0 < weight < 1
    assert blended["ultimate"] == pytest.approx(alone["ultimate"] ** (1 - weight) * prior["prediction"] ** weight)


def test_a_grid_without_events_gives_a_prior_too(perilkit, among_files, write):
    grid = pl.read_csv("grid.csv").filter(pl.col("time") > "2024").write_csv()
    features = perilkit("hail-aggregate", "--cells", "cells.csv", "--exposure", "exposure.csv", stdin=grid).data
    prior = write(perilkit("predict", "fitted.model", "--show", "totals", stdin=features).data)
    project = ["event-project", "claims.csv", "--events", "events.csv", "--event", NEWEST, "--as-of", VALUATION]
    assert perilkit(*project, "--prior", prior).table["prior_weight"][0] > 0


def test_other_settings_are_refused(perilkit, among_files):
    features = perilkit("hail-aggregate", *WEATHER, "--event", NEWEST, "--thresholds", "1.5,3")
    assert "count_1p5_3_sum" in features.table.columns
    assert perilkit("predict", "fitted.model", stdin=features.data).refused(1, "thresholds=1.5/3", "thresholds=2/4")


def test_the_two_stage_method_is_scored_like_the_others_on_any_number_of_cores(perilkit, among_files):
    call = ["fit", "hail", "features.csv", "--compare", "source,source-corrected", "--screen", 1, "--folds", 2]
    one, two = (perilkit(*call, "--validate", "time", "--jobs", jobs) for jobs in (1, 2))
    assert one.data == two.data
    assert one.table["model"].to_list() == ["curve", "source", "source-corrected", "flat"]
    assert one.table["event_error"].n_unique() == 4


def test_the_reports_of_features_and_of_a_fit_have_maps(perilkit, among_files, tmp_path):
    maps = ["--zones", "zones.geojson", "--report", "report.html"]
    for call, titles in (
        (["hail-aggregate", *WEATHER, "--event", NEWEST, "--reports", "reports.csv"], ["Footprint", "Hazard band, by"]),
        (["fit", "hail", "features.csv"], ["Prediction less loss", "Damage curve", "R² by zone"]),
    ):
        assert perilkit(*call, *maps).code == 0
        assert all(title in (tmp_path / "report.html").read_text() for title in titles)


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        ("hail-aggregate grid.csv", 2, "--cells or --zones"),
        ("hail-aggregate grid.csv --cells cells.csv --index events.csv", 2, "--index needs --claims"),
        ("hail-aggregate grid.csv --cells cells.csv --thresholds 4,2", 2, "rising"),
        ("hail-aggregate grid.csv --cells cells.csv --variable mesh", 2, "--variable"),
        ("hail-aggregate grid.csv --cells cells.csv --events events.csv --event 7", 2, "--event '7'"),
        ("hail-aggregate claims.csv --cells cells.csv", 1, "hail_cm"),
        ("fit hail claims.csv", 1, "output of hail-aggregate"),
        ("fit hail features.csv --gate 5,5", 2, "--method source"),
        ("fit hail features.csv --show pairs", 2, "--method curve"),
        ("fit hail features.csv --compare best", 2, "not a method"),
        ("fit hail features.csv --zones zones.geojson", 2, "--report"),
        ("predict fitted.model features.csv --limit 5", 2, "--retention"),
        ("predict fitted.model features.csv --retention 5 --by zone", 2, "event_id"),
        ("predict fitted.model features.csv --event-class 1", 2, "two-stage model"),
    ],
)
def test_a_bad_call_gets_one_line(perilkit, among_files, call, code, words):
    assert perilkit(*call.split()).refused(code, words)


def test_claims_with_their_movements_give_the_losses_of_the_plain_list(perilkit, among_files):
    claims = pl.read_csv("claims.csv")
    claims.drop("incurred").write_csv("listed.csv")
    claims.select("claim_id", date="report_date", paid=0, case_reserve="incurred").write_csv("ledger.csv")
    result = perilkit("hail-aggregate", *WEATHER, "--claims", "listed.csv", "--movements", "ledger.csv")
    assert result.table["loss"].sum() == pytest.approx(claims["incurred"].sum())
    assert "give --claims" in perilkit("hail-aggregate", *WEATHER, "--where", "zone=Z01").err


def test_the_event_loss_table_has_the_totals_of_each_event(perilkit, among_files, write):
    call = ["predict", "fitted.model", "features.csv"]
    totals = perilkit(*call, "--show", "totals", "--level", 0.683).table
    rates = ["--events", write(totals.select("event_id", rate=0.2).write_csv(), "rates.csv"), "--show", "elt"]
    whole, zoned = perilkit(*call, *rates).table, perilkit(*call, *rates, "--by", "zone")
    assert whole["mean"].to_list() == pytest.approx(totals["prediction"].to_list())
    # Two thirds of a nearly normal loss lie within one standard deviation of its mean.
    top = totals.hstack(whole.select("std_dev")).sort("prediction")[-1]
    assert (top["high"] - top["low"]).item() / 2 == pytest.approx(top["std_dev"].item(), rel=0.35)
    added = zoned.table.group_by("event_id", maintain_order=True).agg(pl.sum("mean", "std_dev"))
    assert added[:, 1:].to_numpy() == pytest.approx(whole["mean", "std_dev"].to_numpy())
    assert zoned.table.columns == ["event_id", "rate", "mean", "std_dev", "exposure", "zone"]
    assert "warning" not in perilkit("simulate-storms", "--elt", "-", "--years", 10, stdin=zoned.data).err
    assert perilkit(*call, "--show", "elt").refused(1, "no column rate")
