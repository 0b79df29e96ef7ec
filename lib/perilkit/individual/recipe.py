"""The choices of a fit."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from perilkit.errors import UsageError
from perilkit.extras import require_extra
from perilkit.messages import listed

Array = NDArray[Any]
Engine = Literal["boosted", "gru", "mlp", "forest"]
Settings = Mapping[str, float]

_NETWORK = {"learning_rate": 0.005, "batch": 256, "dropout": 0.05, "patience": 4, "max_epochs": 40}
_DEFAULTS: dict[str, Settings] = {
    "boosted": {"depth": 4, "min_leaf": 20, "trees": 120, "learning_rate": 0.2, "patience": 6},
    "forest": {"depth": 12, "min_leaf": 40, "trees": 30, "rows_a_tree": 50_000, "feature_share": 0.4},
    "gru": {"width": 20, **_NETWORK},
    "mlp": {"width": 32, **_NETWORK},
}
# As published: for what happens, then for how much. A feature_share of 0 is the square root of their number.
_SOURCE_NETWORK = {"learning_rate": 1e-4, "dropout": 0.2, "patience": 10, "max_epochs": 300, "width": 20}
_SOURCE: dict[str, tuple[Settings, Settings]] = {
    "forest": (
        {"depth": 25, "min_leaf": 5, "trees": 200, "rows_a_tree": 800_000, "feature_share": 0},
        {"depth": 20, "min_leaf": 20, "trees": 300, "rows_a_tree": 100_000, "feature_share": 0},
    ),
    **dict.fromkeys(("gru", "mlp"), (_SOURCE_NETWORK | {"batch": 512}, _SOURCE_NETWORK | {"batch": 64})),
}


@dataclass(frozen=True, kw_only=True)
class ClaimRecipe:
    """The fields are the options of `perilkit fit claim-reserves`. With `features` None, the claims' own are chosen."""

    engine: Engine = "boosted"
    grain: Literal["year", "quarter"] = "year"
    features: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    states: Sequence[str] = ()
    case_reserves: bool = True
    large: float | None = None
    refits: int | None = None
    grid: Mapping[str, Sequence[float]] = field(default_factory=dict)
    epochs: int | None = None
    source_settings: bool = False
    seed: int = 1

    def __post_init__(self) -> None:
        if self.engine not in _DEFAULTS or self.grain not in ("year", "quarter"):
            raise UsageError(f"--engine takes {listed(_DEFAULTS)}, and --grain year or quarter.")
        if self.large is not None and not 0 < self.large < math.inf:
            raise UsageError("--large takes an amount above 0.")
        if any(count is not None and count < 1 for count in (self.refits, self.epochs)):
            raise UsageError("--refits and --epochs take 1 or more.")
        if self.epochs and (not self.is_neural or {"patience", "max_epochs"} & set(self.grid)):
            raise UsageError("--epochs is for --engine gru or mlp, in place of patience and max_epochs.")
        if self.source_settings and self.engine not in _SOURCE:
            raise UsageError("--source-settings is for --engine gru, mlp or forest.")
        for name, values in self.grid.items():
            if name not in _DEFAULTS[self.engine]:
                raise UsageError(f"--grid {name}: the settings of {self.engine} are {listed(_DEFAULTS[self.engine])}.")
            if not values or not all(_is_allowed(name, value) for value in values):
                raise UsageError(f"--grid {name}: give whole numbers from 1, or for a rate or share, numbers up to 1.")

    @property
    def is_neural(self) -> bool:
        return self.engine in ("gru", "mlp")

    @property
    def periods_a_year(self) -> int:
        return 4 if self.grain == "quarter" else 1

    @property
    def lags(self) -> int:
        return 11 if self.source_settings else 5 if self.engine == "gru" else 3

    @property
    def members(self) -> int:
        return self.refits or (8 if self.engine == "boosted" else 4)

    def require_libraries(self) -> None:
        if self.is_neural:
            require_extra("neural", f"the {self.engine} engine", "jax", "optax")

    def settings(self, *, for_amounts: bool) -> Settings:
        """Once the grid has come down to one value of each."""
        source = _SOURCE[self.engine][for_amounts] if self.source_settings else {}
        fixed = {"max_epochs": self.epochs, "patience": 0} if self.epochs else {}
        return {**_DEFAULTS[self.engine], **source, **{name: each[0] for name, each in self.grid.items()}, **fixed}

    def grid_points(self) -> list[dict[str, list[float]]]:
        points = itertools.product(*self.grid.values())
        return [{name: [value] for name, value in zip(self.grid, point, strict=True)} for point in points]


def _is_allowed(name: str, value: float) -> bool:
    if name == "dropout":
        return 0 <= value < 1
    return 0 < value <= 1 if name in ("learning_rate", "feature_share") else 1 <= value < 1e9 and value == int(value)
