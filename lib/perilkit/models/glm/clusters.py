"""A GLM's covariance when rows err together in groups, as the claims of one storm do (Liang and Zeger, 1986).

    covariance = G / (G - 1) x (n - 1) / (n - k) x B (the sum over the groups of s s') B

There are G groups, n rows and k parameters; s is a group's score, and B the inverse of the observed information.
These are the errors of statsmodels' cov_type="cluster".
"""

import numpy as np

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.messages import listed, phrase, warn
from perilkit.models.dataset import Rows
from perilkit.models.glm.design import column_name
from perilkit.models.glm.solver import SEPARATED_VARIANCE, Newton, Solution
from perilkit.tables.grouping import renumber

_FEW_GROUPS = 20
_NO_SCORE = 1e-8  # a column's squared scores, over what independent rows would give


def clustered_covariance(newton: Newton, solution: Solution, group_of_row: Rows, independent: Floats) -> Floats:
    """Return the covariance of the design's coefficients by group. `independent` is the ordinary one."""
    from statsmodels.stats.sandwich_covariance import cov_white_simple

    data, design = newton.data, newton.design
    distinct, group_of_row = renumber(group_of_row)
    if (groups := len(distinct)) < 2:
        raise DataError("errors by group need two groups or more; give --errors independent.")
    if groups < _FEW_GROUPS:
        warn(
            phrase(
                "With only {groups} groups, the errors by group are rough, and tend to be too small; add more groups.",
                groups=groups,
            )
        )
    score, curvature = _score_and_observed_curvature(newton, solution.mean)
    bread, scores, prior = newton.sandwich(curvature, score, group_of_row, groups)
    correction = groups / (groups - 1) * (len(data) - 1) / max(len(data) - solution.parameters, 1)
    dispersion = solution.dispersion(data)
    # The groups' sums of scores are independent, so White's covariance of them is the clustered one.
    covariance = (
        correction * cov_white_simple((scores, bread), use_correction=False) + dispersion * bread @ prior @ bread
    )
    # A level that lies in one group, or has no claims, is fitted to a score of 0, and would seem to have no error.
    information = dispersion * np.diag(design.gram(solution.information_weights(data)))
    is_exact = ((scores**2).sum(axis=0) < _NO_SCORE * information) & (np.diag(prior) == 0) & (np.diag(independent) > 0)
    is_exact[: design.cell_width] |= (np.diag(independent) > SEPARATED_VARIANCE)[: design.cell_width] & (
        solution.family.link != "identity"
    )
    if is_exact.any():
        names = [column_name(design.terms[index], design.levels[index]) for index in np.flatnonzero(is_exact)]
        warn(
            phrase(
                "The groups cannot measure the error of {names}, which lies in one group or never varies; "
                "its error with independent rows is added. Merge such levels (--group, --level-map).",
                names=listed(names),
            )
        )
        covariance += independent * np.outer(is_exact, is_exact)
    return np.asarray(covariance)


def _score_and_observed_curvature(newton: Newton, mean: Floats) -> tuple[Floats, Floats]:
    """Return by row the first and negated second derivative of the log-likelihood in the linear predictor.

    score = w (y - m) m' / V,   curvature = w m'^2 / V - score x (m'' / m' - m' V' / V)
    """
    data, family = newton.data, newton.family
    slope, variance = family.slope(mean), family.variance(mean)
    score, expected = data.weight * (data.y - mean) * slope / variance, data.weight * slope**2 / variance
    if family.link == "logit" or (family.link == "identity" and family.power == 0):
        return score, expected
    variance_growth = (1 + 2 * family.parameter * mean) / variance if family.power is None else family.power / mean
    return score, expected - score * ((family.link == "log") - slope * variance_growth)
