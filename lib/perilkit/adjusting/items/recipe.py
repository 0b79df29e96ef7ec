"""Everything that decides how the models by item are learnt."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from perilkit.arguments import plain_fields
from perilkit.errors import UsageError
from perilkit.messages import listed
from perilkit.models.recipe import Criterion, Engine, Imputation, Recipe

TOTAL = "total"
# Costs are noisy: deep trees would learn the noise, and more trees add little.
_DEFAULT_SETTINGS: dict[Engine, dict[str, float]] = {
    "glm": {},
    "forest": {"trees": 60, "depth": 5, "min_leaf": 20},
    "xgboost": {"depth": 3},
}


class Candidate(NamedTuple):
    """An engine with one choice of its settings."""

    engine: Engine
    settings: Mapping[str, float]


@plain_fields
@dataclass(frozen=True, kw_only=True)
class ItemRecipe:
    """How the models by item are learnt. The fields mirror the options of `perilkit fit items`.

    Parameters
    ----------
    features
        Columns to predict from. By default, any of rooms, occupant, dwelling, residence, outbuilding and zone.
    categorical
        Features whose numbers are codes.
    items
        The columns of cost. By default, any of finishes, building, contents and other.
    impute, neighbours
        How blanks are filled: "knn", "mean" or "mode"; and for "knn" from how many claims, which is tuned if None.
    max_missing
        A feature that is blank on more than this share of claims is dropped.
    bands
        For a number, the edges to cut it at, or a count of quantile bands: {"rooms": [3, 6]}.
    level_map
        For a category, the group of each level.
    groups
        For a category, how many groups k-means merges its levels into, or "auto" for the elbow: {"zone": 5}.
    crosses
        Categories to replace by their combinations: [["occupant", "dwelling"]].
    max_association
        Of two features more associated than this, between 0 and 1, the later is dropped.
    large, large_claims
        The cost above which a claim is large, by default that of the Generali France thesis; and whether to "cap" such
        claims and carry their excess as a load, "keep" them or "exclude" them.
    engines
        Of "glm", "forest" and "xgboost". The first is used for a part unless another is clearly better.
    select
        How a GLM chooses its features: "aic", "bic", "deviance", or None to keep them all.
    merge_levels
        Whether to merge a GLM's levels that do not differ significantly.
    grid
        For trees, the values to try of each setting: {"depth": [3, 5]}.
    one_hot
        Whether trees get a column for each level of a category, and not its rank.
    validate
        Which fifth of the claims is the test: the latest ("time", the default if there is a loss_date) or "random".
    folds
        How many folds of the other claims choose the engines; 2 or more.
    seed
        Fixes the folds and the trees.
    """

    features: Sequence[str] = ()
    categorical: Sequence[str] = ()
    items: Sequence[str] = ()

    impute: Imputation | None = "knn"
    neighbours: int | None = None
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

    validate: Literal["time", "random"] | None = None
    folds: int = 4
    seed: int = 1

    def __post_init__(self) -> None:
        crossed = [name for cross in self.crosses for name in cross]
        has_trees = bool(set(self.engines) - {"glm"})
        rules = {
            f"--engine takes one or more of {listed(_DEFAULT_SETTINGS)}, each once.": (
                0 < len(self.engines) == len(set(self.engines) & _DEFAULT_SETTINGS.keys())
            ),
            "--items names a column twice, or the total.": len({*self.items, TOTAL}) == len(self.items) + 1,
            "--large takes a positive amount, up to 1e100.": 0 < self.large <= 1e100,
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
        """Return the part of the preparation that every model has in common, as a plain model's recipe."""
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
        """List each engine with each point of the grid. A candidate is known by its position here."""
        points = [dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())]
        return [
            Candidate(engine, _DEFAULT_SETTINGS[engine] | point)
            for engine in self.engines
            for point in ([{}] if engine == "glm" else points)
        ]
