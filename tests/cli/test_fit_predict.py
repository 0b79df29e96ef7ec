import subprocess
import sys

import openpyxl
import pytest
from pytest import approx

FREQUENCY = ["--target", "claims", "--exposure", "exposure", "--features", "zone,dwelling,rooms"]


def test_fit_writes_the_model_and_shows_scores_beside_a_baseline(perilkit, portfolio, policies):
    scores = perilkit("fit", "glm", portfolio / "policies.csv", *FREQUENCY, "-o", "m").table
    assert scores.select("model", "sample").rows()[:2] == [("glm", "held-out"), ("baseline", "held-out")]
    french = policies.rename(str.upper).write_csv(separator=";", decimal_comma=True).encode("utf-16")
    assert perilkit("predict", "m", stdin=french).table["prediction"].sum() == approx(policies["claims"].sum())
    assert perilkit("predict", "m", "--by", "zone", stdin=french).out.splitlines()[1].startswith("01,")
    coefficients = perilkit("fit", "glm", *FREQUENCY, "--show", "coefficients", stdin=french).table
    assert coefficients.columns[:5] == ["term", "estimate", "std_error", "p_value", "relativity"]


def test_numeric_codes_match_however_they_were_saved(perilkit):
    perilkit(
        "fit",
        "glm",
        "--target",
        "y",
        "--categorical",
        "c",
        "--validate",
        "none",
        "-o",
        "m",
        stdin="c,y\n1,2\n1,4\n2,9\n",
    )
    assert perilkit("predict", "m", stdin="c,prediction\n1.0,0\n2.0,0\n").table.select(
        "prediction_before", "prediction"
    ).rows() == [approx((0, 3)), approx((0, 9))]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("glm --power 1.5", "with --family tweedie"),
        ("glm --family gaussian", "--exposure needs a log link"),
        ("glm --interaction zone:age", "not among --features"),
        ("glm --band zone=q3 --categorical zone", "zone is a category"),
        ("glm --validate time", "time:COL"),
        ("glm --date year", "--date is for"),
        ("glm --neighbours 3", "--impute knn"),
        ("glm -o scores.csv", "names the model's file"),
        ("glm --depth 3", "No such option"),
        ("tree --grid trees=5,10", "no setting trees"),
        ("xgboost --family negative-binomial", "use a GLM"),
        ("forest --subsample 2", "share"),
    ],
)
def test_options_that_cannot_apply_are_refused(perilkit, portfolio, arguments, words):
    assert perilkit("fit", *arguments.split(), portfolio / "policies.csv", *FREQUENCY).refused(2, words)


@pytest.mark.parametrize("engine", ["glm", "tree"])
def test_reports(perilkit, portfolio, tmp_path, engine):
    data = portfolio / "policies.csv"
    assert perilkit("fit", engine, data, *FREQUENCY, "-o", "m", "--report", "fit.html", "--out-dir", "all").code == 0
    page = (tmp_path / "fit.html").read_text()
    assert all(part in page for part in ("Lift", "Lorenz curve", "Importance", "Residuals"))
    assert ("Relativity: zone" in page) == (engine == "glm")
    totals = perilkit("predict", "m", data, "--by", "zone", "--report", "p.xlsx").table
    assert openpyxl.load_workbook(tmp_path / "p.xlsx")["totals"]["D2"].value == approx(totals["prediction"][0])
    assert perilkit("predict", "m", data, "-o", "m", "--to", "csv").refused(2, "also an input")


@pytest.mark.parametrize("engine", ["glm", "forest", "xgboost"])
def test_predict_imports_no_training_library(perilkit, portfolio, engine):
    data = portfolio / "policies.csv"
    perilkit("fit", engine, data, *FREQUENCY, "--validate", "none", "-o", "m", *(["--trees", "3"] * (engine != "glm")))
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "perilkit_cli", "predict", "m", data],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert imported.isdisjoint({"sklearn", "xgboost", "statsmodels", "pandas", "duckdb", "matplotlib"})


def test_levels_match_across_formats_and_other_columns_pass_through(perilkit):
    training = "department,pool,excess,y\n" + "01,True,0.5,2\n06,False,0.5,4\n01,False,1.5,3\n06,True,1.5,7\n" * 2
    perilkit(
        "fit",
        "glm",
        "--target",
        "y",
        "--features",
        "department,pool",
        "--categorical",
        "excess",
        "-o",
        "m",
        stdin=training,
    )
    french = perilkit("predict", "m", stdin="department;pool;excess;since;plate\n1;VRAI;0,5;03/04/2021;12E3\n")
    assert french.table["prediction"].item() == approx(perilkit("predict", "m", stdin=training).table["prediction"][0])
    assert ",03/04/2021,12E3," in french.out


def test_awkward_targets(perilkit):
    separated = perilkit(
        "fit", "glm", "--target", "y", "--features", "z", "--validate", "none", stdin="z,y\n" + "A,0\nTotal,1\n" * 3
    )
    assert separated.table["rows"][0] == 6
    assert "never varies in z=A, z=Total" in separated.err
    assert perilkit("fit", "glm", "--target", "y", stdin="z,y\na,True\nb,False\n").refused(1, "--positive")
    assert perilkit("fit", "glm", "--target", "y", stdin="z,y\n" + "a,1\nb,3\n" * 40 + "c,-1\n").refused(
        1, "row 82", "--bad-rows"
    )
