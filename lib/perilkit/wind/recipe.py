"""What `fit wind` is asked to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from perilkit.errors import UsageError

CurveName = Literal["beta", "lognormal", "weibull", "makeham", "mbbefd"]
MINOR, MAJOR, ALL = "minor", "major", "all"
CLASS_KMH = 5


@dataclass(frozen=True, kw_only=True)
class WindRecipe:
    """The options of `perilkit fit wind`."""

    features: Sequence[str] | None = None  # by default, those of occupancy, norm_zone, town_size and company found
    cost_features: Sequence[str] | None = None
    references: Mapping[str, str] = field(default_factory=dict)
    level_map: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    method: Literal["storm-effects", "source"] = "storm-effects"
    threshold: float | None = 130.0  # None: one family
    curve: CurveName = "beta"
    wind_range: tuple[float, float] | None = None
    cost_threshold: float | None = None
    trim: float = 0.001
    covers: Sequence[str] = ()
    waived: Sequence[str] = ()
    drop_unmatched: bool = False
    draws: int = 0
    bootstrap: Literal["parametric", "residual"] = "parametric"
    seed: int = 1

    def __post_init__(self) -> None:
        if not 0 <= self.trim <= 0.1:
            raise UsageError("--trim is a share of the cells from 0 to 0.1; for 0.1% write 0.001.")
        for option, kmh in (("--threshold", self.threshold), ("--cost-threshold", self.cost_threshold)):
            if kmh is not None and not 50 <= kmh <= 300:
                raise UsageError(f"{option} is in km/h, from 50 to 300.")
        if self.wind_range and not 0 <= self.wind_range[0] <= self.wind_range[1] - 2 * CLASS_KMH:
            raise UsageError("--wind-range takes the lowest and highest km/h to fit on, as in 70,160.")
        if 0 < self.draws < 20 or (self.bootstrap == "residual" and not self.draws):
            raise UsageError("a bootstrap needs --draws 20 or more; 200 is usual.")

        if self.drop_unmatched and self.is_source:
            raise UsageError("--method source always drops unmatched claims; leave out --drop-unmatched.")

    @property
    def is_source(self) -> bool:
        return self.method == "source"
