import polars as pl
import pytest

from perilkit_cli.main import run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("wind")
    assert run(["sample", "wind", str(path)]) == 0
    # Five storms are enough here, and validating each of them is what takes the time.
    claims = pl.read_csv(path / "claims.csv", infer_schema=False)
    claims.filter(pl.col("event_id").is_in(["W15", "W18", "W19", "W22", "W24"])).write_csv(path / "claims.csv")
    tables = [f"--{name}={path / name}.csv" for name in ("claims", "footprints", "places")]
    outputs = [f"-o{path}/wind.model", f"--out-dir={path}/fit", f"--report={path}/fit.xlsx"]
    assert run(["fit", "wind", str(path / "exposure.csv"), *tables, *outputs]) == 0
    return path


@pytest.fixture
def predict(perilkit, folder):
    def call(*options, footprints=folder / "footprints.csv", **keywords):
        tables = [folder / "exposure.csv", "--footprints", footprints, "--places", folder / "places.csv"]
        return perilkit("predict", folder / "wind.model", *tables, *options, **keywords)

    return call


def test_the_examples_in_the_help_run(help_example, folder, tmp_path):
    truth = pl.read_csv(folder / "footprints.csv")["gust_kmh"]
    assert (help_example("footprint", folder).table["gust_kmh"] - truth).abs().mean() < 4
    assert help_example(f"predict {folder}/wind.model", folder).table.height == 24
    (tmp_path / "wind.model").unlink()
    assert help_example("fit wind", folder / "fit").table["model"].to_list() == ["wind", "baseline"]


def test_the_tables_of_the_fit(folder):
    def table(name):
        return pl.read_csv(folder / f"fit/{name}.csv", infer_schema_length=None)

    floods = pl.read_csv(folder / "claims.csv").filter(cover="flood")
    assert table("left-out")["cost"].sum() == pytest.approx(floods["cost"].sum())
    assert table("one-way").group_by("feature").agg(pl.sum("claims"))["claims"].n_unique() == 1
    assert table("storms")["pure_premium_index"].max() == 100
    assert table("selection")["term"].to_list()[:2] == ["wind", "occupancy"]
    assert table("tests").filter(pl.col("type3_p_value") > 0.01, part="frequency")["term"].to_list() == ["company"]
    assert table("screening").filter(feature="storm", against="company")["value"][0] == pytest.approx(0)
    worst = table("residuals").head(5).join(table("cells"), on=["event_id", "place", "occupancy", "company"])
    assert worst["observed"].to_list() == worst["claims"].to_list()


@pytest.mark.parametrize("source", [("--curve", "-"), ("--history", "-", "--observed", "1995-2024")])
def test_as_if_costs_pipe_into_the_simulation(perilkit, predict, folder, source):
    as_if = predict("--events", folder / "events.csv", "--show", "as-if")
    years = perilkit("simulate-storms", *source, "--years", 4000, stdin=as_if.data).table
    assert years["loss"].sum() / 4000 == pytest.approx(as_if.table["loss"].sum() / 30, rel=0.35)


def test_a_storms_total_is_a_prior_for_event_project(perilkit, predict, folder, storms):
    readings = [folder / "readings.csv", "--stations", folder / "stations.csv", "--places", folder / "places.csv"]
    day = pl.read_csv(folder / "events.csv")["end"][19]
    newest = pl.read_csv(storms / "events.csv").sort("start").row(-1, named=True)
    gusts = perilkit("footprint", *readings, "--start", day, "--end", day, "--event", newest["event_id"])
    prior = predict("--show", "totals", footprints="-", stdin=gusts.data)
    book = [storms / "claims.csv", "--events", storms / "events.csv", "--event", newest["event_id"], "--day", 1]
    alone, blended = (
        perilkit("event-project", *book, *more, stdin=prior.data).table for more in ([], ["--prior", "-"])
    )
    least, most = sorted([alone["ultimate"][0], prior.table["prediction"][0]])
    assert least < blended["ultimate"][0] < most


def test_totals_fit_one_block_at_a_terminal(predict):
    heading = predict("--event", "W19", "--show", "totals", "--to", "table").out.splitlines()[0]
    assert heading.split() == ["event_id", "family", "policies", "count", "mean_cost", "prediction", "low", "high"]


def test_a_french_export_gives_the_same_footprint(perilkit, write):
    readings = write("Poste;Date;Rafale (m/s);Latitude;Longitude\nA;25/01/2024;30,5;47,0;2,0\n".encode("cp1252"))
    places = write("Code postal;Latitude;Longitude\n01400;47,1;2,1\n", "places.csv")
    outcome = perilkit("footprint", readings, "--places", places, "--report", "gusts.docx")
    assert outcome.out.splitlines()[1].startswith("01400,47.1,2.1,109.8")


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--show", "as-if", "--by", "department"], 2, "--by and --surge go with"),
        (["--level", 0.8], 2, "--level is for"),
        (["--assume", "company=1"], 2, "every row has its own"),
        (["--event", "W99"], 1, "the storms are W01"),
        (["--units", "m/s"], 1, "--units says m/s"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(predict, options, code, words):
    assert predict(*options).refused(code, words)


def test_lothar_on_the_communes(perilkit, folder, shared, tmp_path):
    places = ["--places", shared("data/geo/communes.csv"), "--to", "arrow"]
    gusts = perilkit("footprint", shared("data/wind/wisc_fp_eraint_1999122606_507_0.nc"), *places)
    outcome = perilkit(
        *("predict", folder / "wind.model", "--by", "insee_dep", "--report", "lothar.html"),
        *("--col", "policies=menages_2021", "--col", "population=population_2021"),
        *("--assume", "occupancy=owner_house,norm_zone=3,company=1"),
        *("--zones", shared("data/geo/departements-version-simplifiee.geojson")),
        stdin=gusts.data,
    )
    rates = dict(outcome.table.select("insee_dep", pl.col("prediction") / pl.col("policies")).rows())
    assert rates["88"] > 100 * rates["31"]  # the Vosges lay on its track, and Toulouse far from it
    assert rates["974"] is None
    assert "comes again under another postcode" in outcome.err
    assert (tmp_path / "lothar.html").read_text().count("<img") == 3
    assert "outside the grid" in perilkit("footprint", shared("data/wind/fp_lothar_crop-test.nc"), *places).err


def test_loss_runs_give_the_cells_of_the_plain_list(perilkit, folder, tmp_path):
    claims = pl.read_csv(folder / "claims.csv", schema_overrides={"postcode": pl.String})
    runs = [("2024-06-30", 0.5), ("2024-12-31", 1.0)]
    stacked = pl.concat(claims.with_columns(pl.col("cost") * share, valuation_date=pl.lit(day)) for day, share in runs)
    stacked.write_csv(tmp_path / "runs.csv")
    tables = [f"--{name}={folder / name}.csv" for name in ("footprints", "places")]
    cells = perilkit("fit", "wind", folder / "exposure.csv", *tables, "--claims=runs.csv", "--show=cells").table
    wind = claims.filter(cover="storm")
    assert cells.select(pl.sum("claims", "cost")).row(0) == pytest.approx((wind.height, wind["cost"].sum()))


def test_the_event_loss_table_has_the_totals_of_each_storm(predict, perilkit, folder, write):
    names = pl.read_csv(folder / "events.csv").select("event_id", rate=1 / 30).head(6)
    chosen = ["--event", ",".join(names["event_id"])]
    rated = [*chosen, "--events", write(names.write_csv(), "rates.csv"), "--show", "elt"]
    totals, whole, zoned = (
        predict(*each) for each in ([*chosen, "--by=department"], rated, [*rated, "--by=department"])
    )
    assert zoned.table.columns == ["event_id", "rate", "mean", "std_dev", "zone"]
    both = totals.table.rename({"department": "zone"}).join(zoned.table, ["event_id", "zone"])
    assert (both.height, both["mean"].to_list()) == (totals.table.height, pytest.approx(both["prediction"].to_list()))
    added = zoned.table.group_by("event_id", maintain_order=True).agg(pl.sum("mean", "std_dev"))
    assert added[:, 1:].to_numpy() == pytest.approx(whole.table["mean", "std_dev"].to_numpy())
    # Two thirds of a nearly normal loss lie within one standard deviation of its mean.
    top = predict(*chosen, "--show", "totals", "--level", 0.683).table.hstack(whole.table[:, 3:]).sort("prediction")[-1]
    assert (top["high"] - top["low"]).item() / 2 == pytest.approx(top["std_dev"].item(), rel=0.15)
    assert perilkit("simulate-storms", "--elt", "-", "--years", 10, stdin=zoned.data).code == 0
    assert predict("--events", folder / "events.csv", "--show", "elt").refused(1, "return period is not a rate")


def test_the_event_loss_table_is_the_same_from_rows_that_hold_their_gusts(predict, perilkit, folder, write):
    rates = ["--events", write("event_id,rate,family\nW01,0.1,major\nW02,0.2,\n", "rates.csv"), "--show", "elt"]
    rows = predict("--event", "W01,W02")
    piped = perilkit("predict", folder / "wind.model", "--places", folder / "places.csv", *rates, stdin=rows.data)
    expected = predict("--event", "W01,W02", *rates).table
    assert piped.table[:, 1:].to_numpy() == pytest.approx(expected[:, 1:].to_numpy())
    assert expected["mean"][0] == pytest.approx(predict("--event=W01", "--family=major").table["prediction"].sum())
