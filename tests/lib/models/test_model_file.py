import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from perilkit import DataError
from perilkit.models import load_model, predict
from perilkit.tables import read_table

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize(
    "path",
    sorted(path for name in ("glm", "forest", "xgboost") for path in FIXTURES.glob(f"model-format-*/{name}.model")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_models_of_every_released_format_predict_as_they_did(path):
    stored, model = read_table(path.with_suffix(".csv")), load_model(path)
    result = predict(model, stored.drop("prediction", "total_error"))
    assert result.rows.collect()["prediction"].to_list() == approx(stored["prediction"].to_list(), rel=1e-9)
    error, as_released = result.totals["std_error"].item(), stored["total_error"][0]
    if getattr(model.core, "credibility", None):  # 0.1.0 counted a doubt about the intercept that the levels offset
        assert 0.95 * as_released < error < as_released
    else:
        assert error == approx(as_released, rel=1e-9)


def edited(change):
    with zipfile.ZipFile(FIXTURES / "model-format-1/forest.model") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.loads(members["model.json"])
    change(members)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            if isinstance(content, np.ndarray):
                np.save(stream := io.BytesIO(), content)
                content = stream.getvalue()
            archive.writestr(name, json.dumps(content) if isinstance(content, dict) else content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"a,b\n1,2\n", "not a perilkit model"),
        (lambda: edited(lambda members: None)[:-100], "damaged"),
        (lambda: edited(lambda members: None).replace(b'"load": 1', b'"load": 2'), "damaged"),
        (lambda: edited(lambda members: members["model.json"].update(version=3)), "format 3.*upgrade"),
        (lambda: edited(lambda members: members["model.json"]["features"].pop()), "damaged"),
        (lambda: edited(lambda members: members.pop("value.npy")), "damaged"),
        (
            lambda: edited(lambda members: members.update({"left.npy": 0 * np.load(io.BytesIO(members["left.npy"]))})),
            "malformed",
        ),
        (lambda: edited(lambda members: members.update({"value.npy": np.array([{}], object)})), "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(write, make, message):
    with pytest.raises(DataError, match=message):
        load_model(write(make()))
