"""What a wind model has learnt. The fields' names are keys of the model file.

frequency = curve[family](gust) * exp(level[family] + Σ effect[factor, level])
mean cost = cost_curve(gust)    * exp(level[family] + Σ effect[factor, level]) * (sum insured / reference) ** elasticity
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perilkit.arrays import Floats
from perilkit.models.dataset import Columns
from perilkit.wind.damage.curves import CostCurve, Curve
from perilkit.wind.damage.local_effects import LocalEffect
from perilkit.wind.policy_effects import PastTerms, SizeEffect


@dataclass(frozen=True)
class LinearPredictor:
    """The log-linear part of the frequency or of the mean cost."""

    levels: Mapping[str, float]  # by family
    effects: Mapping[str, Sequence[float]]  # by factor, for each of its levels
    size: SizeEffect | None = None

    def linear(self, columns: Columns, rows: int) -> Floats:
        """Return each row's sum of the factors' effects, without the family's level."""
        start = self.size.log_factor(columns) if self.size else np.zeros(rows)
        return sum((np.asarray(each)[columns[name].values] for name, each in self.effects.items()), start)


@dataclass(frozen=True)
class DamageFunctions:
    """The frequency and the mean cost, as functions of the gust and the risk factors."""

    curves: Mapping[str, Curve]  # by family
    cost_curve: CostCurve
    frequency: LinearPredictor
    severity: LinearPredictor

    def rates(self, family: str, columns: Columns, gust: Floats) -> tuple[Floats, Floats]:
        """Return the claims a policy, before any cap, and the mean cost of one."""
        frequency, severity = (
            np.exp(part.levels[family] + part.linear(columns, len(gust))) for part in (self.frequency, self.severity)
        )
        return frequency * self.curves[family](gust), severity * self.cost_curve(gust)


@dataclass(frozen=True)
class StormEffect:
    """How a whole storm differs from the model, on the log scale."""

    spread: float
    median: float  # below 0, as the prediction is a mean
    freedom: int


@dataclass(frozen=True)
class Uncertainty:
    """How far an outcome may fall from its prediction. A tilt is a change in a curve's steepness."""

    dispersions: Sequence[float]  # frequency, severity
    covariances: Sequence[Floats]  # of each family's level, each family's tilt, then each level of each factor
    count: StormEffect
    cost: StormEffect
    level_shares: Mapping[str, float]  # by family: the variance of its level, over a storm's; 1/n for n equal storms
    local: Sequence[LocalEffect]  # on the count, on the cost


@dataclass(frozen=True)
class Estimates:
    """All that is learnt from the claims."""

    laws: DamageFunctions
    errors: Uncertainty
    ranges: Mapping[str, Sequence[float]]  # by family: the gusts that it was fitted on
    most_frequency: float | None
    past_terms: PastTerms | None = None  # None if they are not known

    def family_used(self, family: str) -> str:
        """Return the family whose curve prices a storm: its own, or else the only one fitted."""
        return family if family in self.laws.curves else next(iter(self.laws.curves))
