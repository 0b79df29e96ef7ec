"""How a footprint is made."""

from dataclasses import dataclass
from typing import Literal

from perilkit.errors import UsageError

_ALPHA = 0.16  # open country and shores


@dataclass(frozen=True, kw_only=True)
class FootprintSettings:
    """The options of `perilkit footprint`; what is None is worked out from the data."""

    measure: Literal["gust", "rain"] | None = None
    variable: str | None = None
    units: str | None = None
    gust_factor: float | None = None
    height: float | None = None
    alpha: float | None = None
    method: Literal["idw", "kriging"] | None = None
    variogram: Literal["spherical", "exponential", "gaussian"] | None = None
    neighbours: int | None = None
    max_km: float | None = None
    drop_spikes: bool = False

    def __post_init__(self) -> None:
        bounds = {"gust_factor": (1, 3), "height": (1, 300), "alpha": (0, 0.5), "neighbours": (1, 64)}
        for name, (least, most) in (bounds | {"max_km": (0.001, 1000)}).items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise UsageError(f"--{name.replace('_', '-')} {value:g} is not between {least} and {most}.")
        if self.variogram and self.method != "kriging":
            raise UsageError("--variogram is for --method kriging.")

    @property
    def exponent(self) -> float:
        return _ALPHA if self.alpha is None else self.alpha

    def refuse(self, why: str, *names: str) -> None:
        """No option is accepted and then ignored."""
        for name in names:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise UsageError(f"--{name.replace('_', '-')} does not apply {why}; drop it.")
