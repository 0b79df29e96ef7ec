"""A deductible and a limit on a claim's distribution, against numerical integration."""

import numpy as np
import pytest
from scipy import integrate, stats

from perilkit.models.policy_terms import BetaCost, GammaCost, LognormalCost, after_terms

SIGMA = np.sqrt(np.log(1 + 1.5**2))
PAIRS = [
    (GammaCost(2000, 1.5), stats.gamma(1 / 1.5**2, scale=2000 * 1.5**2)),
    (LognormalCost(2000, 1.5), stats.lognorm(SIGMA, scale=2000 * np.exp(-(SIGMA**2) / 2))),
    (BetaCost(0.2, 0.2, 20_000), stats.beta(0.6, 2.4, scale=20_000)),
]


@pytest.mark.parametrize(("cost", "reference"), PAIRS)
@pytest.mark.parametrize(("deductible", "limit"), [(0, np.inf), (150, np.inf), (5000, 3000), (0, 800), (25_000, 10)])
def test_moments_equal_integrals_of_the_survival_function(cost, reference, deductible, limit):
    top = min(limit, max(reference.support()[1] - deductible, 0))
    first = integrate.quad(lambda paid: reference.sf(deductible + paid), 0, top)[0]
    second = integrate.quad(lambda paid: 2 * paid * reference.sf(deductible + paid), 0, top)[0]
    assert after_terms(cost, deductible, limit) == pytest.approx((reference.sf(deductible), first, second), rel=1e-5)


@pytest.mark.parametrize("kind", [GammaCost, LognormalCost, lambda mean, spread: BetaCost(mean / 1000, spread, 1000)])
def test_a_certain_cost_is_plain_arithmetic(kind):
    paid = after_terms(kind(np.array([0, 100, 500, 1000.0]), 0), 150, np.array([np.inf, np.inf, np.inf, 600]))
    assert paid.mean == pytest.approx([0, 0, 350, 600])
    assert paid.variance == pytest.approx([0, 0, 0, 0], abs=1e-6)


def test_too_wide_a_ratio_is_all_or_nothing():
    assert after_terms(BetaCost(0.1, 0.9, 1000), 200) == pytest.approx((0.1, 80, 64_000), rel=1e-6)
