"""The model file: a zip of one JSON document and plain numeric arrays. docs/model-file.md describes it."""

import dataclasses
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from perilkit.errors import DataError, PerilkitError
from perilkit.models.dataset import Column
from perilkit.models.families import Family
from perilkit.models.model import Model
from perilkit.models.neighbours import Neighbours
from perilkit.models.preparation import Feature, Preparation
from perilkit.models.recipe import Recipe
from perilkit.models.trees import Trees
from perilkit.tables.sources import check_unpacked_size
from perilkit.tables.writer import whole_file

FORMAT, VERSION = "perilkit-model", 1
_DOCUMENT = "model.json"
_NUMBERS = ("shift", "cap", "load", "dispersion", "level_variance")
_TREE_ARRAYS = ("starts", "feature", "threshold", "left", "right", "value", "cover")


def save_model(model: Model, path: str | Path) -> None:
    """The same model always gives the same bytes."""
    core, neighbours = model.core, model.preparation.neighbours
    described: dict[str, Any]
    if isinstance(core, Trees):
        described = {"kind": "trees", "features": core.features, "ranks": core.ranks, "is_mean": core.is_mean}
        arrays = {name: getattr(core, name) for name in _TREE_ARRAYS}
    else:
        described = {"kind": "glm", "terms": core.terms, "references": core.references}
        arrays = {"coefficients": core.coefficients, "covariance": core.covariance}
    if neighbours:
        arrays["donors"] = neighbours.donors
    document = {
        "format": FORMAT,
        "version": VERSION,
        "recipe": dataclasses.asdict(model.recipe),
        "family": dataclasses.asdict(model.family),
        "features": [dataclasses.asdict(feature) for feature in model.preparation.features],
        "neighbours": neighbours.count if neighbours else None,
        "core": described,
        **{name: getattr(model, name) for name in _NUMBERS},
        "provenance": model.provenance,
    }
    members = {_DOCUMENT: json.dumps(document, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        stream = io.BytesIO()
        np.save(stream, array, allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    with whole_file(Path(path)) as file:
        file.write(packed.getvalue())


def load_model(path: str | Path) -> Model:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}; name a model written by perilkit fit.") from error
    if _DOCUMENT.encode() not in content or not content.startswith(b"PK"):
        raise DataError(f"{path} is not a perilkit model; name a file written by perilkit fit -o.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(str(path), len(content), unpacked, "PERILKIT_MAX_WORKBOOK_BYTES")
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] == FORMAT and document["version"] > VERSION:
                raise _NewerError
            return _checked(_rebuild(document, archive))
    except _NewerError:
        raise DataError(
            f"{path} is in model format {document['version']}, and this perilkit reads up to {VERSION}; upgrade it."
        ) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        EOFError,
        RuntimeError,
        MemoryError,
        PerilkitError,
    ) as error:
        raise DataError(f"{path} is damaged ({str(error)[:100]}); copy it again, or fit the model again.") from error


class _NewerError(Exception):
    pass


def _rebuild(document: dict[str, Any], archive: zipfile.ZipFile) -> Model:
    def array(name: str) -> Any:
        loaded = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        if not np.isfinite(loaded).all():
            raise ValueError(f"{name} is not finite")
        return loaded

    if (document["format"], document["version"]) != (FORMAT, 1):
        raise ValueError("unknown format")
    described = document["core"]
    core: Any
    if described["kind"] == "trees":
        core = Trees(described["features"], described["ranks"], described["is_mean"], *map(array, _TREE_ARRAYS))
        core.check()
    else:
        from perilkit.models.glm import Glm

        core = Glm(
            list(map(tuple, described["terms"])), described["references"], array("coefficients"), array("covariance")
        )
    neighbours = Neighbours(array("donors"), document["neighbours"]) if document["neighbours"] else None
    preparation = Preparation([Feature(**feature) for feature in document["features"]], neighbours)
    numbers = {name: document[name] for name in _NUMBERS}
    return Model(
        Recipe(**document["recipe"]),
        Family(**document["family"]),
        preparation,
        core,
        provenance=document["provenance"],
        **numbers,
    )


def _checked(model: Model) -> Model:
    """Predict one blank row, so that parts which do not fit together fail here and not in the middle of a run."""
    if model.recipe.law(model.family.name).link != model.family.link:
        raise ValueError("the links disagree")
    blank = {
        feature.name: Column(np.array([np.nan])) if feature.codes is None else Column(np.array([-1]), [])
        for feature in model.preparation.features
    }
    if not np.isfinite(model.rate(model.preparation.apply(blank), np.zeros(1)) * model.dispersion).all():
        raise ValueError("it predicts no number")
    return model
