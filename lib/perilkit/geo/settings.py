"""How a footprint is made."""

from dataclasses import dataclass
from typing import Literal

from perilkit.arguments import plain_fields
from perilkit.errors import UsageError

_DEFAULT_EXPONENT = 0.16  # of the wind's power law, for open country and shores: Lopes (2015)


@plain_fields
@dataclass(frozen=True, kw_only=True)
class FootprintSettings:
    """What `footprint` reads, and how it interpolates. What is left at None is worked out from the data.

    Parameters
    ----------
    measure
        "gust", "rain" or "hail". By default gust, if the source has it.
    variable
        The column, or the grid's variable, to read.
    units
        If the source does not state them: km/h, m/s, knots or mph; mm, cm, m or inches.
    gust_factor
        Read the mean wind instead, and multiply it by this, from 1 to 3.
    height
        The height of the speeds in metres, if it is not 10 and the source does not state it.
    alpha
        The exponent that brings speeds to 10 m, from 0 to 0.5. By default 0.16.
    method
        Between stations: "idw", inverse squared distance (the default), or "kriging".
    variogram
        The shape for kriging. By default, the one with the lowest leave-one-out error.
    neighbours
        How many stations serve each place: by default 8, or 16 for kriging.
    max_km
        A place whose nearest station is further than this is left empty. By default 200, or less among dense points.
        For hail, the radius within which a report counts: by default 5.
    drop_spikes
        Leave out the gusts that are flagged as implausible.
    """

    measure: Literal["gust", "rain", "hail"] | None = None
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
        return _DEFAULT_EXPONENT if self.alpha is None else self.alpha

    def refuse(self, why: str, *names: str) -> None:
        """Stop if any of the named settings is given, so that none is accepted and then ignored."""
        for name in names:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise UsageError(f"--{name.replace('_', '-')} does not apply {why}; drop it.")
