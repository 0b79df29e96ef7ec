"""Storms with the same gusts do not cost the same. This measures by how much, from the storms themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perilkit.models.families import Floats
from perilkit.wind.model import StormEffect

FEWEST_FREEDOM = 3
# Within their families, six French storms of 1999 to 2011 differed by this much in frequency and in cost.
PUBLISHED_SPREADS, _PUBLISHED_FREEDOM = (0.18, 0.25), 4
_ROUNDS = 5


@dataclass(frozen=True)
class Levels:
    frequency_logs: Floats  # by storm: the log of observed over expected, before any level; 0 if it has no claims
    severity_logs: Floats
    weights: Floats  # by storm, adding up to 1 in each family
    frequency_levels: dict[str, float]
    severity_levels: dict[str, float]
    level_shares: dict[str, float]
    count: StormEffect
    cost: StormEffect
    is_borrowed: bool  # too few storms to measure their spread


def pool_storms(
    families: Sequence[str],
    claims: Floats,
    expected_claims: Floats,
    cost: Floats,
    expected_cost: Floats,
    *,
    dispersion: float,
    intercepts: Sequence[float] | None = None,
) -> Levels:
    """A random effect by storm. Large storms weigh alike, and one with few claims weighs less.

    The spread keeps each storm's own noise, which errs on the wide side. `intercepts` fixes the two levels.
    """
    seen = (claims > 0) & (cost > 0)
    frequency, severity = (
        np.log(np.divide(observed, expected, out=np.ones(len(seen)), where=seen))
        for observed, expected in ((claims, expected_claims), (cost, expected_cost))
    )
    names = sorted({family for family, is_seen in zip(families, seen, strict=True) if is_seen})
    is_of = np.array([[each == name for each in families] for name in names]) & seen
    freedom, logs = int(seen.sum()) - len(names), np.stack([frequency, frequency + severity])
    spreads = np.array(PUBLISHED_SPREADS)
    for _ in range(_ROUNDS):
        precision = seen / (spreads[1] ** 2 + dispersion / np.maximum(claims, 1e-9) + 1e-12)
        shares = is_of * precision / (is_of @ precision)[:, None]
        means = logs @ shares.T if intercepts is None else np.tile(np.cumsum(intercepts)[:, None], len(names))
        residuals = (logs - means @ is_of) * seen
        weights = precision / precision.sum()
        spreads = np.sqrt(residuals**2 @ weights / max(1 - weights @ shares.sum(axis=0), 1e-9)) * (freedom > 0)
        if freedom < FEWEST_FREEDOM:
            spreads = np.maximum(spreads, PUBLISHED_SPREADS)
    # The mean of the logs is a median; the prediction is to be a mean.
    smears = np.log(np.exp(residuals) @ weights) if intercepts is None else np.zeros(2)
    levels = means + smears[:, None]
    count, total = (
        StormEffect(float(spread), -float(smear), freedom if freedom >= FEWEST_FREEDOM else _PUBLISHED_FREEDOM)
        for spread, smear in zip(spreads, smears, strict=True)
    )
    by_family = [
        dict(zip(names, each.tolist(), strict=True))
        for each in (levels[0], levels[1] - levels[0], (shares**2).sum(axis=1))
    ]
    return Levels(
        frequency,
        severity,
        shares.sum(axis=0),
        by_family[0],
        by_family[1],
        by_family[2],
        count,
        total,
        freedom < FEWEST_FREEDOM,
    )
