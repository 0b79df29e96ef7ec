"""The choices of a fit, each engine's default settings, and the streams of random numbers that a seed gives."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np

from perilkit.arguments import plain_fields
from perilkit.errors import UsageError
from perilkit.imports import require_extra
from perilkit.messages import listed

Engine = Literal["boosted", "gru", "mlp", "forest"]
EngineSettings = Mapping[str, float]

_NETWORK = {"learning_rate": 0.005, "batch": 256, "dropout": 0.05, "patience": 4, "max_epochs": 40}
_DEFAULTS: dict[str, EngineSettings] = {
    "boosted": {"depth": 4, "min_leaf": 20, "trees": 120, "learning_rate": 0.2, "patience": 6},
    "forest": {"depth": 12, "min_leaf": 40, "trees": 30, "rows_a_tree": 50_000, "feature_share": 0.4},
    "gru": {"width": 20, **_NETWORK},
    "mlp": {"width": 32, **_NETWORK},
}
# As in Jullia (2022): for what happens, then for how much. A feature_share of 0 is the square root of their number.
_JULLIA_NETWORK = {"learning_rate": 1e-4, "dropout": 0.2, "patience": 10, "max_epochs": 300, "width": 20}
_JULLIA: dict[str, tuple[EngineSettings, EngineSettings]] = {
    "forest": (
        {"depth": 25, "min_leaf": 5, "trees": 200, "rows_a_tree": 800_000, "feature_share": 0},
        {"depth": 20, "min_leaf": 20, "trees": 300, "rows_a_tree": 100_000, "feature_share": 0},
    ),
    **dict.fromkeys(("gru", "mlp"), (_JULLIA_NETWORK | {"batch": 512}, _JULLIA_NETWORK | {"batch": 64})),
}
_JULLIA_LAGS, _GRU_LAGS, _USUAL_LAGS = 11, 5, 3
_BOOSTED_REFITS, _OTHER_REFITS = 8, 4
_LARGEST_SETTING, _LARGEST_SETTINGS = 999_999_999, {"trees": 999_999, "max_epochs": 100_000, "width": 4096}


class RandomStream(IntEnum):
    """What random numbers are drawn for. Each use has its own stream, so that a change to one leaves the rest alone."""

    HELD_OUT_CLAIMS = 1
    ENGINE = 2
    PATHS = 3
    PRICES = 4
    LATE_REPORTS = 5
    DIRECT_MODEL = 6
    BALANCING = 6  # shared, since the two are never used together
    SHAPLEY_ORDERS = 7
    EXPLAINED_CLAIMS = 8

    def generator(self, seed: int, *part: int) -> np.random.Generator:
        """Return this stream's generator. `part` tells apart the refits or blocks that run side by side."""
        return np.random.default_rng([seed, self.value, *part])


@plain_fields
@dataclass(frozen=True, kw_only=True)
class ClaimRecipe:
    """The choices of `fit_claim_reserves`, which are the options of `perilkit fit claim-reserves`.

    Parameters
    ----------
    engine
        What learns each period: "boosted" trees, a "forest", or the networks "gru" and "mlp" (extra `neural`).
    grain
        The length of a period, "year" or "quarter".
    features
        Columns of the claims that are known at report. By default, all those that seem so; `[]` for none.
    categorical
        Features whose numbers are codes.
    states
        Columns of the movements that change over a claim's life, such as a court level. They are simulated too.
    case_reserves
        False to learn from payments alone.
    large
        The large-claim threshold. By default 50,000, or more if over 0.5% of claims pass that.
    refits
        How many fits to make, each on half of the claims. By default 8 if boosted, else 4.
    grid
        Settings of the engine, such as `{"depth": [3, 5]}`. Several values are searched on the latest year.
    epochs
        Train a network for this many epochs, with no early stop.
    source_settings
        Train a network or a forest with the settings of Jullia (2022).
    seed
        The same seed gives the same model.
    """

    # The names of the fields are keys of the model file.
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
        if self.large is not None and not 0 < self.large < math.inf:
            raise UsageError("--large takes an amount above 0.")
        if any(count is not None and count < 1 for count in (self.refits, self.epochs)):
            raise UsageError("--refits and --epochs take 1 or more.")
        if self.epochs and (not self.is_neural or {"patience", "max_epochs"} & set(self.grid)):
            raise UsageError("--epochs is for --engine gru or mlp, in place of patience and max_epochs.")
        if self.source_settings and self.engine not in _JULLIA:
            raise UsageError("--source-settings is for --engine gru, mlp or forest.")
        grid = {name: [values] if np.ndim(values) == 0 else values for name, values in self.grid.items()}
        object.__setattr__(self, "grid", grid)
        for name, values in self.grid.items():
            if name not in _DEFAULTS[self.engine]:
                raise UsageError(f"--grid {name}: the settings of {self.engine} are {listed(_DEFAULTS[self.engine])}.")
            if not values or not all(_is_allowed(name, value) for value in values):
                most = _LARGEST_SETTINGS.get(name, _LARGEST_SETTING)
                raise UsageError(
                    f"--grid {name}: give whole numbers from 1 to {most:,}, or for a rate or share, numbers up to 1."
                )

    @property
    def is_neural(self) -> bool:
        return self.engine in ("gru", "mlp")

    @property
    def periods_a_year(self) -> int:
        return 4 if self.grain == "quarter" else 1

    @property
    def lags(self) -> int:
        """How many of a claim's latest periods the engine sees one by one."""
        if self.source_settings:
            return _JULLIA_LAGS
        return _GRU_LAGS if self.engine == "gru" else _USUAL_LAGS

    @property
    def refit_count(self) -> int:
        return self.refits or (_BOOSTED_REFITS if self.engine == "boosted" else _OTHER_REFITS)

    members = refit_count  # its released name

    def require_libraries(self) -> None:
        if self.is_neural:
            require_extra("neural", f"the {self.engine} engine", "jax", "optax")

    def settings(self, *, for_amounts: bool) -> EngineSettings:
        """Return the engine's settings for one stage, once the grid has come down to one value of each."""
        published = _JULLIA[self.engine][for_amounts] if self.source_settings else {}
        chosen = {name: values[0] for name, values in self.grid.items()}
        fixed_epochs = {"max_epochs": self.epochs, "patience": 0} if self.epochs else {}
        return {**_DEFAULTS[self.engine], **published, **chosen, **fixed_epochs}

    def grid_points(self) -> list[dict[str, list[float]]]:
        """List every combination of the grid's values, each as a grid of its own."""
        points = itertools.product(*self.grid.values())
        return [{name: [value] for name, value in zip(self.grid, point, strict=True)} for point in points]


def _is_allowed(name: str, value: float) -> bool:
    if not isinstance(value, numbers.Real):
        return False
    if name == "dropout":
        return 0 <= value < 1
    if name in ("learning_rate", "feature_share"):
        return 0 < value <= 1
    return 1 <= value <= _LARGEST_SETTINGS.get(name, _LARGEST_SETTING) and value == int(value)
