"""Learning a GLM: its terms, their selection, and the trimming of outliers."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.models.dataset import Columns, Dataset, Rows
from perilkit.models.families import MOST_IMBALANCE, NEARLY_CERTAIN, Family
from perilkit.models.glm.design import Coding, Design, Term, build_design, column_name
from perilkit.models.glm.penalties import PenalisedNewton
from perilkit.models.glm.solver import (
    SEPARATED_VARIANCE,
    Newton,
    Solution,
    descend,
    solve_glm,
    solve_symmetric,
    solve_with_alpha,
)
from perilkit.models.glm.specification import Specification, specify
from perilkit.models.preparation.features import Preparation
from perilkit.models.recipe import Criterion, Recipe
from perilkit.models.relativities import Relativities

_TEST_LEVEL = 0.05  # of the chi-squared test in selection by deviance
_AIC_PENALTY = 2.0  # for each coefficient
_MANY_ROWS = 100_000  # from which a fold's fit is so near the whole one that its curvature can be kept
_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True)
class Glm:
    """A fitted GLM, as a model keeps it. Its methods take prepared columns.

    linear predictor = design x coefficients + the effects of the credibility factors + the fixed ln(relativities)
    """

    terms: Sequence[Term]
    references: Mapping[str, int]  # the code of each category's reference level, or the place of a smooth term's knot
    coefficients: Floats
    covariance: Floats  # rows of 0 for aliased columns
    logs: Sequence[str] = ()
    knots: Mapping[str, Sequence[float]] = field(default_factory=dict)
    credibility: Mapping[str, Floats] = field(default_factory=dict)  # each level's effect, and below it its error
    fixed: Relativities = field(default_factory=lambda: Relativities({}))

    @property
    def all_terms(self) -> list[Term]:
        """The design's terms, then the credibility factors and the fixed ones."""
        return list(dict.fromkeys([*self.terms, *((name,) for name in self.credibility), *self.fixed.factors]))

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.all_terms for name in term))

    @property
    def coding(self) -> Coding:
        return Coding(self.references, self.logs, self.knots)

    def design(self, columns: Columns, rows: int) -> Design:
        return build_design(columns, rows, self.terms, self.coding)

    def linear(self, columns: Columns, rows: int) -> Floats:
        """Return the linear predictor, without offset or exposure."""
        linear = self.design(columns, rows).times(self.coefficients)
        for term in (*((name,) for name in self.credibility), *self.fixed.factors):
            linear += self._outside_design(term, columns)
        return linear

    def effects(self, columns: Columns, rows: int) -> dict[str, Floats]:
        """Return each term's part of the linear predictor, but for the intercept's."""
        design = self.design(columns, rows)
        return {
            ":".join(term): design.only([term]).times(self.coefficients[design.columns_of([term])])
            + self._outside_design(term, columns)
            for term in self.all_terms
            if term
        }

    def _outside_design(self, term: Term, columns: Columns) -> Floats | float:
        if term in self.fixed.factors:
            return self.fixed.effect(term, columns)
        return self.credibility[term[0]][0, columns[term[0]].values] if term and term[0] in self.credibility else 0.0

    def covariance_for_totals(self, level_variance: float) -> Floats:
        """Return the covariance, less the doubt about the intercept that the credibility factors' effects offset.

        The data cannot tell a higher intercept from higher effects of all the levels, and a total depends on neither
        alone. With P the inverse of the covariance, that doubt is 1 / P[0, 0] less the variance of the overall level.
        """
        if not self.credibility:
            return self.covariance
        kept = np.flatnonzero(np.diag(self.covariance) > 0)
        precision = solve_symmetric(self.covariance[np.ix_(kept, kept)], (kept == 0).astype(float))[0]
        covariance = self.covariance.copy()
        covariance[0, 0] -= max(1 / precision - level_variance, 0)
        return covariance

    def is_uninformed(self, columns: Columns, rows: int) -> Flags:
        """Flag the rows whose log or logit rests on a level in which the target never varied."""
        if not (np.diag(self.covariance) > SEPARATED_VARIANCE).any():
            return np.zeros(rows, bool)
        return self.design(columns, rows).quadratic_forms(self.covariance) > SEPARATED_VARIANCE

    def unrated(self, columns: Columns) -> dict[str, Flags]:
        """Flag by feature the numbers that have no effect defined: a logarithm of 0, or a value in no fixed band."""
        fixed = {name: self.fixed.is_unrated(name, columns[name]) for name in self.fixed.columns}
        return fixed | {name: columns[name].values <= 0 for name in self.logs if name in columns}


class Step(NamedTuple):
    """One step of a stepwise selection: a row of the selection table."""

    action: str
    term: str
    coefficients: int
    deviance: float
    gain: float | None


class LearntGlm(NamedTuple):
    """A GLM with what its diagnostics and its validation need."""

    glm: Glm
    solution: Solution
    kept: Rows  # the rows left after trimming
    steps: list[Step]
    specification: Specification
    newton: Newton  # with the design, and the kept rows as the solver saw them
    groups: Rows | None = None  # of the kept rows, if the errors are by group

    def by_groups(self, groups: Rows) -> "LearntGlm":
        """Return it with a covariance that lets the rows of a group err together."""
        from perilkit.models.glm.clusters import clustered_covariance

        independent = covariance_of(self.newton, self.solution)[0]
        covariance = clustered_covariance(self.newton, self.solution, groups[self.kept], independent)
        own = self.newton.design.columns_of(self.glm.terms)
        return self._replace(glm=replace(self.glm, covariance=covariance[np.ix_(own, own)]), groups=groups[self.kept])

    @property
    def shift(self) -> float:
        return _balancing_shift(self.specification.recipe, self.newton.data, self.solution)

    def refitted(self, is_used: Flags) -> tuple[Glm, float] | None:
        """Fit it again on some of its rows, with the same design and from its own coefficients, for prediction alone.

        Return it with its shift. If the rows leave a column aliased, as when they lack a level, they need a preparation
        of their own, and the answer is None.
        """
        whole, design, family = self.newton.data, self.newton.design, self.solution.family
        # The other rows get a weight of 0, which saves copying the design.
        data = whole.weighted(whole.weight * is_used)
        newton = self.specification.newton(
            design, data, family, self.solution.mean if len(whole) > _MANY_ROWS else None
        )
        if len(newton.kept) < len(design.terms):
            return None
        solution = descend(newton, self.solution.coefficients)
        no_errors = np.zeros((len(design.terms),) * 2), np.zeros(newton.width)
        glm = _assembled(self.specification, design, solution.coefficients, *no_errors)
        return glm, _balancing_shift(self.specification.recipe, data, solution)

    def standardised_residuals(self) -> Floats:
        """Return the kept rows' residuals. Under a penalty, every row is given the mean leverage."""
        is_penalised = isinstance(self.newton, PenalisedNewton)
        return standardised_residuals(None if is_penalised else self.newton.design, self.newton.data, self.solution)


def learn_glm(prepared: Dataset, family: Family, recipe: Recipe, preparation: Preparation) -> LearntGlm:
    """Fit a GLM to prepared data, then select its terms and trim its outliers if the recipe asks."""
    specification = specify(prepared, recipe, preparation)
    data = specification.for_solver(prepared, family)
    newton, solution = _solved(specification, data, family)
    steps: list[Step] = []
    if recipe.select:
        terms = list(specification.terms)
        chosen, steps = _stepwise(newton.design, data, solution, terms, recipe.select)
        left_out = listed(":".join(term) for term in terms if term not in chosen)
        note(f"Selection by {recipe.select} left out: {left_out or 'nothing'}.")
        specification = replace(specification, terms=[term for term in terms if term in chosen])
        newton, solution = _solved(specification, data, family)
    kept = np.arange(len(data))
    if recipe.trim:
        kept = _untrimmed(newton.design, data, solution, recipe)
        data = data.take(kept)
        newton, solution = _solved(specification, data, family)
    if solution.parameters >= len(data) and family.has_dispersion:
        raise DataError(
            f"{counted(len(data), 'row')} cannot support {len(solution.kept)} coefficients; use fewer features."
        )
    glm = _assembled(specification, newton.design, solution.coefficients, *covariance_of(newton, solution))
    _warn_of_weak_columns(specification, newton.design, data, solution)
    return LearntGlm(glm, solution, kept, steps, specification, newton)


def _solved(specification: Specification, data: Dataset, family: Family) -> tuple[Newton, Solution]:
    design, latest = specification.design(data), list[Newton]()

    def solve(family: Family, start: Floats | None) -> Solution:
        latest[:] = [specification.newton(design, data, family)]
        return descend(latest[0], start)

    finds_alpha = family.name == "negative-binomial" and specification.recipe.alpha is None
    solution = solve_with_alpha(solve, data, family) if finds_alpha else solve(family, None)
    return latest[0], solution


def _balancing_shift(recipe: Recipe, data: Dataset, solution: Solution) -> float:
    """Return what to add to the linear predictor of a Tweedie pure premium whose total is too far from the observed.

    Its likelihood does not balance the total, as Poisson's does. For any other model the shift is 0.
    """
    if solution.family.name != "tweedie" or not recipe.exposure or not data.y.any():
        return 0.0
    balance = float(data.weight @ solution.mean) / float(data.weight @ data.y)
    return -float(np.log(balance)) if abs(balance - 1) > MOST_IMBALANCE else 0.0


def covariance_of(newton: Newton, solution: Solution) -> tuple[Floats, Floats]:
    """Return the covariance of the design's coefficients for independent rows, and every coefficient's variance.

    It is the dispersion times the inverse of the information, to which any penalties are added (Wahba, 1983).
    """
    data, dispersion = newton.data, solution.dispersion(newton.data)
    if not isinstance(newton, PenalisedNewton):
        covariance = dispersion * solution.unscaled_covariance(newton.design, data)
        return covariance, np.diag(covariance)
    inverse = newton.inverse(newton.information(solution.information_weights(data)))
    return dispersion * inverse.narrow, dispersion * np.concatenate([np.diag(inverse.narrow), inverse.wide])


def _assembled(
    specification: Specification, design: Design, coefficients: Floats, covariance: Floats, variances: Floats
) -> Glm:
    """Make a GLM of the solver's coefficients, setting apart those of the credibility factors."""
    recipe, coding = specification.recipe, specification.coding
    terms = [term for term in specification.terms if not set(term) & set(recipe.credibility)]
    places = {term[0]: design.columns_of([term]) for term in specification.terms if term not in terms}
    if specification.wide:
        places[specification.wide] = np.arange(len(design.terms), len(coefficients))
    credibility = {name: np.array([coefficients[own], np.sqrt(variances[own])]) for name, own in places.items()}
    own = design.columns_of(terms)
    return Glm(
        terms,
        coding.references,
        coefficients[own],
        covariance[np.ix_(own, own)],
        coding.logs,
        coding.knots,
        credibility,
        recipe.fixed_relativities,
    )


def _stepwise(
    design: Design, data: Dataset, full: Solution, terms: list[Term], criterion: Criterion
) -> tuple[list[Term], list[Step]]:
    """Select terms: from the intercept, add or drop the whole term that gains most, until none does.

        gain of adding = fall in deviance / the full model's dispersion - penalty

    For k coefficients the penalty is 2 k (AIC), k ln(rows) (BIC), or chi-squared's critical value with k degrees of
    freedom. An interaction needs its main effects.
    """
    from scipy.special import chdtri

    dispersion = full.dispersion(data)
    fitted: dict[frozenset[Term], tuple[int, float]] = {}

    def size_and_deviance(chosen: frozenset[Term]) -> tuple[int, float]:
        if chosen not in fitted:
            solution = solve_glm(design.only(list(chosen)), data, full.family)
            fitted[chosen] = len(solution.kept), solution.deviance
        return fitted[chosen]

    def gain(term: Term) -> float:
        (small, worse), (large, better) = size_and_deviance(current - {term}), size_and_deviance(current | {term})
        added = max(large - small, 1)
        penalties = {
            "aic": _AIC_PENALTY * added,
            "bic": np.log(len(data)) * added,
            "deviance": chdtri(added, _TEST_LEVEL),
        }
        worth = float((worse - better) / dispersion - penalties[criterion])
        return -worth if term in current else worth

    def may_move(term: Term) -> bool:
        if term in current:
            return bool(term) and not any(set(term) < set(other) for other in current)
        return all(other in current for other in terms if set(other) < set(term))

    current = frozenset[Term]({()})
    visited, steps = {current}, [Step("start", "intercept", *size_and_deviance(current), None)]
    while gains := {term: gain(term) for term in terms if may_move(term) and current ^ {term} not in visited}:
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= 0:
            break
        current ^= {best}
        visited.add(current)
        steps.append(
            Step("add" if best in current else "drop", ":".join(best), *size_and_deviance(current), gains[best])
        )
    return list(current), steps


def standardised_residuals(design: Design | None, data: Dataset, solution: Solution) -> Floats:
    """Return Pearson's residuals, standardised by the dispersion and by each row's leverage h.

        residual = (y - mean) / sqrt(dispersion V(mean) (1 - h) / weight)

    A row that is fitted exactly gets 0. Without a design, h is the mean leverage.
    """
    leverage = np.full(len(data), solution.parameters / len(data))
    if design:
        forms = design.quadratic_forms(solution.unscaled_covariance(design, data))
        leverage = solution.information_weights(data) * forms
    variance = solution.dispersion(data) * solution.family.variance(solution.mean) * (1 - leverage) / data.weight
    return np.asarray(
        (data.y - solution.mean) / np.sqrt(np.where((leverage < _FULL_LEVERAGE) & (variance > 0), variance, np.inf))
    )


def _untrimmed(design: Design, data: Dataset, solution: Solution, recipe: Recipe) -> Rows:
    """Return the rows left once the recipe's share of extreme residuals is removed, half at each end."""
    residuals, tail = standardised_residuals(design, data, solution), (recipe.trim or 0) / 2
    low, high = np.quantile(residuals, [tail, 1 - tail])
    is_kept = (residuals >= low) & (residuals <= high)
    removed, total = data.weight[~is_kept] @ data.y[~is_kept], data.weight @ data.y
    warn(
        phrase(
            "Trimming removed {rows} with {removed:,.2f} of {target}, out of {total:,.2f}; "
            "predictions carry no load for them.",
            rows=counted(int((~is_kept).sum()), "row"),
            removed=removed,
            target=recipe.target,
            total=total,
        )
    )
    return np.flatnonzero(is_kept)


def _warn_of_weak_columns(specification: Specification, design: Design, data: Dataset, solution: Solution) -> None:
    """Warn of coefficients that are aliased, and of levels in which the target never varies."""
    fixed = {
        ((name,), (level,))
        for name, is_fixed in specification.fixed_levels.items()
        for level in itertools.compress(data.columns[name].levels or (), is_fixed)
    }
    unestimated = (
        each for j, each in enumerate(zip(design.terms, design.levels, strict=True)) if j not in solution.kept
    )
    if aliased := [column_name(*each, specification.coding.logs) for each in unestimated if each not in fixed]:
        warn(
            phrase(
                "No estimate for {aliased}: each has no rows or repeats other terms, and counts as no effect.",
                aliased=listed(aliased),
            )
        )
    family = solution.family
    if family.link == "identity":
        return
    is_extreme = (
        solution.mean < NEARLY_CERTAIN * np.average(data.y, weights=data.weight) * data.exposure / data.exposure.mean()
    )
    if family.link == "logit":
        is_extreme |= solution.mean > 1 - NEARLY_CERTAIN
    if is_extreme.any():
        levels = [
            f"{name}={column.levels[code]}"
            for name, column in data.columns.items()
            if column.levels
            for code in np.setdiff1d(column.values[is_extreme], column.values[~is_extreme])
        ]
        warn(
            phrase(
                "{rows} are fitted as certain, because the target never varies in {own_where}; "
                "those estimates mean nothing, so give --credibility, or merge levels (--group, --level-map).",
                rows=counted(int(is_extreme.sum()), "row"),
                own_where=listed(levels) or phrase("part of the data"),
            )
        )
