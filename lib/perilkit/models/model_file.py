"""The model file: a zip of one JSON document and plain numeric arrays. docs/model-file.md describes it."""

import dataclasses
import functools
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, PerilkitError
from perilkit.imports import missing_library
from perilkit.models.families import Family
from perilkit.models.model import Model
from perilkit.models.preparation.features import Feature, Preparation
from perilkit.models.preparation.neighbours import Neighbours
from perilkit.models.recipe import Recipe
from perilkit.models.trees.ensemble import Trees
from perilkit.tables.limits import check_unpacked_size
from perilkit.tables.writer import whole_file

T = TypeVar("T")
Arrays = Callable[[str], Any]  # reads one of a file's arrays, by its name
FORMAT, VERSION = "perilkit-model", 1
_NEWEST_VERSIONS = {"plain": 2, "event-claims": 2, "wind": 2}  # of the kinds that have a later format than the first
# The recipe's keys that format 2 added. A model that uses none of them is written in format 1.
_FORMAT_2_KEYS = ("log", "smooth", "credibility", "penalties", "fixed")
# Whatever reading a damaged file can raise.
_FAULTS = (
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
)
_DOCUMENT = "model.json"
_NUMBERS = ("shift", "cap", "load", "dispersion", "level_variance")


@plain_arguments
def save_model(model: Model, path: str | Path) -> None:
    """Write a model to a file, whole or not at all. The same model always gives the same bytes.

    Parameters
    ----------
    model
        The `model` of a `Fit`.
    path
        The file to write, which `load_model` and `perilkit predict` read.
    """
    write_archive(Path(path), "plain", *describe(model), version=2 if _needs_format_2(model) else 1)


@plain_arguments
def load_model(path: str | Path) -> Model:
    """Read a model that `save_model` or `perilkit fit` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path
        The file of a GLM, a tree, a forest or boosted trees.

    Returns
    -------
    Model
        For `predict`. A damaged file, a newer format or another kind of model raises `DataError`.
    """
    return read_archive(Path(path), {"plain": rebuild})


def _needs_format_2(model: Model) -> bool:
    return any(getattr(model.recipe, key) for key in _FORMAT_2_KEYS)


def describe(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take a model apart into its JSON document and its arrays. `rebuild` puts them together again."""
    core, neighbours = model.core, model.preparation.neighbours
    recipe = dataclasses.asdict(model.recipe)
    described: dict[str, Any]
    if isinstance(core, Trees):
        described = {"kind": "trees", "features": core.features, "ranks": core.ranks, "is_mean": core.is_mean}
        arrays = core.arrays()
    else:
        described = {"kind": "glm", "terms": core.terms, "references": core.references}
        arrays = {"coefficients": core.coefficients, "covariance": core.covariance}
        if _needs_format_2(model):
            described |= {"logs": core.logs, "knots": core.knots, "credibility": list(core.credibility)}
            arrays |= {f"credibility/{place}": each for place, each in enumerate(core.credibility.values())}
    if neighbours:
        arrays["donors"] = neighbours.complete_rows
    document = {
        "recipe": {key: each for key, each in recipe.items() if key not in _FORMAT_2_KEYS or _needs_format_2(model)},
        "family": dataclasses.asdict(model.family),
        "features": [
            dataclasses.asdict(feature) | ({"fill": None} if np.isnan(feature.fill) else {})
            for feature in model.preparation.features
        ],
        "neighbours": neighbours.count if neighbours else None,
        "core": described,
        **{name: getattr(model, name) for name in _NUMBERS},
        "provenance": model.provenance,
    }
    return document, arrays


def in_folder(folder: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Name the arrays of one part of a model so that the file keeps them in a folder of their own."""
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def from_folder(folder: str, array: Arrays) -> Arrays:
    """Return a reader of the arrays that `in_folder` named."""
    return lambda name: array(f"{folder}/{name}")


def write_archive(
    path: Path, kind: str, document: dict[str, Any], arrays: dict[str, Any], *, version: int = VERSION
) -> None:
    """Write any kind of model's document and arrays as a model file."""
    document = {"format": FORMAT, "version": version, "kind": kind, **document}
    members = {_DOCUMENT: json.dumps(document, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        stream = io.BytesIO()
        np.save(stream, array, allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    with whole_file(path) as file:
        file.write(packed.getvalue())


def is_archive(path: Path) -> bool:
    """Tell whether a file is a model file, whole or damaged."""
    return path.is_file() and _is_archive(path.read_bytes())


def _is_archive(content: bytes) -> bool:
    return content.startswith(b"PK") and _DOCUMENT.encode() in content


def read_archive(path: Path, builders: Mapping[str, Callable[[dict[str, Any], Arrays], T]]) -> T:
    """Read any kind of model file. `builders` has the `rebuild` function of each kind that will do."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}; name a model written by perilkit fit.") from error
    if not _is_archive(content):
        raise DataError(f"{path} is not a perilkit model; name a file written by perilkit fit -o.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_unpacked_size(str(path), len(content), unpacked, "PERILKIT_MAX_WORKBOOK_BYTES")
            document = json.loads(archive.read(_DOCUMENT))
            version, newest = document["version"], _NEWEST_VERSIONS.get(document.get("kind"), VERSION)
            kind = document["kind"] if version <= newest else ""
            if document["format"] != FORMAT or version < 1:
                raise ValueError("unknown format")
            if kind in builders:
                return builders[kind](document, functools.partial(_array, archive))
    except _FAULTS as error:
        if missing := missing_library(error):
            raise missing from error
        raise DataError(f"{path} is damaged ({str(error)[:100]}); copy it again, or fit the model again.") from error
    if version > newest:
        raise DataError(f"{path} is in model format {version}, and this perilkit reads up to {newest}; upgrade it.")
    raise DataError(f"{path} is a model of kind {kind}, and this needs {' or '.join(builders)}.")


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    loaded = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
    if not np.isfinite(loaded).all():
        raise ValueError(f"{name} is not finite")
    return loaded


def rebuild(document: dict[str, Any], array: Arrays) -> Model:
    """Make a model from the document and arrays that `describe` gave, and check that it predicts."""
    if not isinstance(document["recipe"].get("fixed", []), list):
        raise ValueError("the fixed relativities are not rows")  # a recipe would take text for a file to open
    described, recipe = document["core"], Recipe(**document["recipe"])
    core: Any
    if described["kind"] == "trees":
        core = Trees.read(array, described["features"], described["ranks"], is_mean=described["is_mean"])
    else:
        from perilkit.models.glm.learning import Glm

        core = Glm(
            list(map(tuple, described["terms"])),
            described["references"],
            array("coefficients"),
            array("covariance"),
            described.get("logs", ()),
            described.get("knots", {}),
            {name: array(f"credibility/{place}") for place, name in enumerate(described.get("credibility", ()))},
            recipe.fixed_relativities,
        )
    neighbours = Neighbours(array("donors"), document["neighbours"]) if document["neighbours"] else None
    features = [Feature(**each | ({"fill": np.nan} if each["fill"] is None else {})) for each in document["features"]]
    preparation = Preparation(features, neighbours)
    numbers = {name: document[name] for name in _NUMBERS}
    model = Model(
        recipe,
        Family(**document["family"]),
        preparation,
        core,
        provenance=document["provenance"],
        **numbers,
    )
    return _checked(model)


def _checked(model: Model) -> Model:
    """Predict one blank row, so that parts which do not fit together fail here and not in the middle of a run."""
    if model.recipe.family_named(model.family.name).link != model.family.link:
        raise ValueError("the links disagree")
    if not np.isfinite(model.rate(model.blank_row(), np.zeros(1)) * model.dispersion).all():
        raise ValueError("it predicts no number")
    credibility = {} if isinstance(model.core, Trees) else model.core.credibility
    for each in model.preparation.features:
        if each.name in credibility and credibility[each.name].shape != (2, len(each.levels or ())):
            raise ValueError(f"the effects of {each.name} do not match its levels")
    return model
