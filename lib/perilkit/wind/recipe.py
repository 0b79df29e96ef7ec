"""What `fit wind` is asked to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from perilkit.arguments import plain_fields
from perilkit.errors import UsageError

CurveName = Literal["beta", "lognormal", "weibull", "makeham", "mbbefd"]
MINOR, MAJOR, ALL = "minor", "major", "all"
CLASS_KMH = 5  # the width of a wind class
_LEAST_KMH, _MOST_KMH = 50, 300
_MOST_TRIMMED = 0.1
_FEWEST_DRAWS = 20


def check_past_deductible(amount: float | None) -> None:
    if amount is not None and not 0 <= amount < float("inf"):
        raise UsageError("--past-deductible takes an amount of 0 or more.")


@plain_fields
@dataclass(frozen=True, kw_only=True)
class WindRecipe:
    """The settings of `fit_wind`, which are the options of `perilkit fit wind`.

    Attributes
    ----------
    features, cost_features
        The risk factors of the frequency, and of the mean cost if they differ. By default, those of occupancy,
        norm_zone, town_size and company that the tables have. The cost also follows a sum_insured, by default
        or if it is named.
    references
        By factor, the level whose relativity is 1.
    level_map
        By factor, the group that each level is merged into.
    method
        "storm-effects" gives each storm its own level. "source" follows Lopes (2015), who pools the storms.
    threshold
        A storm is major if the 95th percentile of its gusts passes this many km/h. None fits a single family.
    curve
        The distribution function that smooths the frequency.
    wind_range
        The lowest and highest wind classes to fit on, in km/h.
    cost_threshold
        The gust from which a claim's cost rises. By default, the one that fits best.
    trim
        The share of the cells, those with the most extreme residuals, that is kept out of the curves.
    covers
        The covers that are wind damage. By default their names decide.
    waived
        The storms whose deductible was waived, and is to be taken off.
    drop_unmatched
        Whether claims that match no policies are dropped. Otherwise they are a load on their storm.
    draws, bootstrap, seed
        How many bootstrap draws to keep for the margins (0, or at least 20), how to make them, and their seed.
    past_deductible
        The deductible that the claims are net of; 0 if they are before any. By default, as the tables say.
    """

    features: Sequence[str] | None = None
    cost_features: Sequence[str] | None = None
    references: Mapping[str, str] = field(default_factory=dict)
    level_map: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    method: Literal["storm-effects", "source"] = "storm-effects"
    threshold: float | None = 130.0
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
    past_deductible: float | None = None

    def __post_init__(self) -> None:
        check_past_deductible(self.past_deductible)
        if not 0 <= self.trim <= _MOST_TRIMMED:
            raise UsageError("--trim is a share of the cells from 0 to 0.1; for 0.1% write 0.001.")
        for option, kmh in (("--threshold", self.threshold), ("--cost-threshold", self.cost_threshold)):
            if kmh is not None and not _LEAST_KMH <= kmh <= _MOST_KMH:
                raise UsageError(f"{option} is in km/h, from {_LEAST_KMH} to {_MOST_KMH}.")
        if self.wind_range and not 0 <= self.wind_range[0] <= self.wind_range[1] - 2 * CLASS_KMH:
            raise UsageError("--wind-range takes the lowest and highest km/h to fit on, as in 70,160.")
        if 0 < self.draws < _FEWEST_DRAWS or (self.bootstrap == "residual" and not self.draws):
            raise UsageError(f"a bootstrap needs --draws {_FEWEST_DRAWS} or more; 200 is usual.")

        if self.drop_unmatched and self.follows_lopes:
            raise UsageError("--method source always drops unmatched claims; leave out --drop-unmatched.")

    @property
    def follows_lopes(self) -> bool:
        """Whether the method is that of Lopes (2015), unchanged."""
        return self.method == "source"

    is_source = follows_lopes  # its released name
