"""Everything that decides how the models by item are learnt."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from perilkit.errors import UsageError
from perilkit.messages import listed
from perilkit.models.recipe import Criterion, Engine, Imputation, Recipe

TOTAL = "total"
# Costs are noisy: deep trees would learn the noise, and more trees add little.
_SETTINGS: dict[Engine, dict[str, float]] = {
    "glm": {},
    "forest": {"trees": 60, "depth": 5, "min_leaf": 20},
    "xgboost": {"depth": 3},
}


class Candidate(NamedTuple):
    engine: Engine
    settings: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class ItemRecipe:
    """The fields mirror the options of `perilkit fit items`."""

    features: Sequence[str] = ()  # empty: the usual features of a home that the data has
    categorical: Sequence[str] = ()
    items: Sequence[str] = ()  # empty: those of finishes, building, contents and other that the data has

    impute: Imputation = "knn"
    neighbours: int | None = None  # None: tuned
    max_missing: float = 0.3
    bands: Mapping[str, int | Sequence[float]] = field(default_factory=dict)
    level_map: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    groups: Mapping[str, int | Literal["auto"]] = field(default_factory=dict)
    crosses: Sequence[Sequence[str]] = ()
    max_association: float | None = None
    large: float = 24_000
    large_claims: Literal["cap", "keep", "exclude"] = "cap"

    engines: Sequence[Engine] = ("glm", "forest")
    select: Criterion | None = "aic"
    merge_levels: bool = False
    grid: Mapping[str, Sequence[float]] = field(default_factory=dict)
    one_hot: bool = False

    validate: Literal["time", "random"] | None = None  # None: by time, if there is a loss_date
    folds: int = 4
    seed: int = 1

    def __post_init__(self) -> None:
        crossed = [name for cross in self.crosses for name in cross]
        has_trees = bool(set(self.engines) - {"glm"})
        rules = {
            f"--engine takes one or more of {listed(_SETTINGS)}, each once.": (
                0 < len(self.engines) == len(set(self.engines) & _SETTINGS.keys())
            ),
            "--items names a column twice, or the total.": len({*self.items, TOTAL}) == len(self.items) + 1,
            "--large takes a positive amount.": 0 < self.large < math.inf,
            "--large-claims takes cap, keep or exclude.": self.large_claims in ("cap", "keep", "exclude"),
            "--validate takes time or random.": self.validate in (None, "time", "random"),
            "--folds takes 2 or more.": self.folds >= 2,
            "--group takes 2 or more groups, or auto.": all(
                count == "auto" or (isinstance(count, int) and count >= 2) for count in self.groups.values()
            ),
            "--cross takes A:B, and each feature once.": (
                all(len(cross) > 1 for cross in self.crosses) and len(set(crossed)) == len(crossed)
            ),
            "a feature cannot be both in --cross and in --group.": self.groups.keys().isdisjoint(crossed),
            "--max-association takes a number between 0 and 1.": (
                self.max_association is None or 0 < self.max_association < 1
            ),
            "--grid and --one-hot need forest or xgboost in --engine.": has_trees or not (self.grid or self.one_hot),
            "--select and --merge-levels need glm in --engine.": (
                "glm" in self.engines or (self.select == "aic" and not self.merge_levels)
            ),
        }
        for message, holds in rules.items():
            if not holds:
                raise UsageError(message)
        for engine in set(self.engines) - {"glm"}:
            Recipe(engine=engine, target=TOTAL, features=["any"], grid=self.grid)

    def shared(self) -> Recipe:
        """The part of the preparation that every model has in common."""
        for option, names in (("--group", self.groups), ("--cross", itertools.chain(*self.crosses))):
            if absent := [name for name in names if name not in self.features]:
                raise UsageError(f"{option} names {absent[0]}, which is not among --features {listed(self.features)}.")
        crossed = [name for cross in self.crosses for name in cross if name not in self.bands]
        return Recipe(
            engine="glm",
            target=TOTAL,
            family="gamma",
            features=self.features,
            categorical=list(dict.fromkeys([*self.categorical, *self.groups, *self.level_map, *crossed])),
            impute=self.impute,
            neighbours=self.neighbours,
            max_missing=self.max_missing,
            bands=self.bands,
            level_map=self.level_map,
            seed=self.seed,
        )

    def candidates(self) -> list[Candidate]:
        points = [dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())]
        return [
            Candidate(engine, _SETTINGS[engine] | point)
            for engine in self.engines
            for point in ([{}] if engine == "glm" else points)
        ]
