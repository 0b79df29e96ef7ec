"""Estimating the constants of calibrated ranges from back-tests, and scoring them on triangles left out."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import minimize

from perilkit.arguments import plain_arguments
from perilkit.arrays import Integers
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.reserving.diagnostics.backtest import BacktestPlan, forecastable, hide, range_scores, replay
from perilkit.reserving.methods.arithmetic import divide
from perilkit.reserving.methods.estimate import Basis
from perilkit.reserving.ranges.calibration import (
    HIGHEST_LEVEL,
    PROBABILITIES,
    SCALES,
    SETS,
    SHIFTS,
    Calibration,
    ErrorDistribution,
    set_names,
)
from perilkit.reserving.ranges.calibration_features import Features, range_features
from perilkit.reserving.ranges.reserve_range import RangeSettings, range_of
from perilkit.reserving.triangles.measures import looks_incurred
from perilkit.reserving.triangles.stack import TriangleStack
from perilkit.summaries import Summarised, Summary
from perilkit.tables.writer import whole_file

_CUTS = 3  # back-tests of each triangle
_FOLDS = 5
_NO_FOLD = -1  # leaving it out leaves every case in the fit
_FEWEST_CASES = 20
_FEW_TRIANGLES = 50
_DEGREES_OF_FREEDOM = 3
_PENALTY = 3.0  # on the squared distance from the start, which holds the constants steady where cases are few
_LARGEST_CONSTANT = 8
_USUAL_LOG_SCALE = -1.5
_SMALL_LOG_SCALES = {"gross": -2.5, "open": -3.0}
# The point that is optimised: the shifts, the scales' logarithms, short, and the two constants of skew.
_START = np.array([0.0] * len(SHIFTS) + [_SMALL_LOG_SCALES.get(name, _USUAL_LOG_SCALE) for name in SCALES] + [0.0] * 3)


@dataclass(frozen=True, repr=False)
class CalibrationFit(Summarised):
    """Constants of calibrated ranges fitted to your own triangles, from `ChainLadder.calibrate`.

    Attributes
    ----------
    scores
        law (the set of constants), hidden, range, ranges, coverage, below, above, interval_score: the calibrated
        range beside Mack's, scored on triangles left out of the fit.
    """

    scores: pl.DataFrame
    _text: str

    def _summary(self) -> Summary:
        return Summary("Calibrated ranges beside Mack's, on triangles left out of the fit.", self.scores)

    @plain_arguments
    def save(self, path: str | Path) -> None:
        """Write the constants to a TOML file, for the `calibration` argument of `chain_ladder`."""
        with whole_file(Path(path)) as stream:
            stream.write(self._text.encode())


def _richest_cuts(stack: TriangleStack) -> list[int]:
    """Return the numbers of diagonals to hide that leave the most cells to forecast."""
    count = int(stack.diagonals_back[stack.known].max())
    cells = {hidden: int(forecastable(stack, hide(stack, hidden)).sum()) for hidden in range(1, count)}
    return sorted(sorted(cells, key=cells.__getitem__, reverse=True)[:_CUTS]) or [1]


def _cases(stack: TriangleStack, basis: Basis, level: float, hidden: int) -> pl.DataFrame:
    """Back-test once, and list the features and outcome of each total and origin.

    Only those count that had a positive amount, something to forecast, and a Mack error.
    """
    past = replay(stack, basis, hidden)
    macks = range_of(past.estimate, past.weights, RangeSettings("mack", level))
    features = range_features(past.estimate, past.weights, macks.error)
    latest, cells = (past.before.with_total(each) for each in (past.before.latest, 1.0 * (past.weights != 0).sum(2)))
    at = np.nonzero((latest > 0) & (cells > 0) & ~np.isnan(macks.error) & (features["sign"] > 0))
    sets = set_names(features["is_incurred"], features["is_sparse"])
    figures = {"law": sets, "latest": latest, "actual": past.actual, **features}
    figures |= {"low": macks.low, "high": macks.high}
    return pl.DataFrame({"s": at[0], **{name: each[at] for name, each in figures.items()}}).with_columns(
        hidden=pl.lit(hidden, pl.Int64)
    )


def _folds(stack: TriangleStack) -> Integers:
    """Deal the triangles into folds: by the first segment column, such as the company, if it has enough values."""
    keys = stack.cells.keys
    first = stack.segments[keys[0]]
    groups = pl.col(keys[0]).fill_null("") if first.n_unique() >= _FOLDS else pl.struct(keys[:-1] or keys)
    return stack.segments.select(groups.rank("dense") % _FOLDS).to_series().to_numpy().astype(np.int64)


def _as_features(cases: pl.DataFrame) -> Features:
    return {name: cases[name].to_numpy() for name in {"forecast", "actual", "shortness", *SHIFTS, *SCALES}}


def _fit_distribution(cases: pl.DataFrame) -> ErrorDistribution:
    """Fit one set of constants: the shape by penalised likelihood, and the quantiles from the errors seen.

    The likelihood is a two-piece Student's with v degrees of freedom. With z the error over its side's scale:

        loss = sum(log(below + above) + (v + 1) / 2 log(1 + z^2 / v)) + penalty |point - start|^2
    """
    # A forecast of no movement is mostly met exactly, which a density cannot score.
    moving, every = _as_features(cases.filter(pl.col("gross") > 0)), _as_features(cases)

    def distribution_at(point: np.ndarray) -> ErrorDistribution:
        shifts, scales, [short], skew = np.split(point, [len(SHIFTS), -3, -2])
        return ErrorDistribution(shifts, np.exp(scales), short, skew, np.empty(0), cases.height)

    def errors(distribution: ErrorDistribution, features: Features) -> tuple[np.ndarray, np.ndarray]:
        centre, below, above = distribution.shape(features)
        error = features["actual"] - centre
        return divide(error, np.where(error < 0, below, above)), below + above

    def loss(point: np.ndarray) -> float:
        z, width = errors(distribution_at(point), moving)
        minus_log_density = np.log(width / moving["gross"]) + (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(
            z**2 / _DEGREES_OF_FREEDOM
        )
        return float((minus_log_density.sum() + _PENALTY * ((point - _START) ** 2).sum()) / len(z))

    distribution = distribution_at(
        minimize(loss, _START, method="L-BFGS-B", bounds=[(-_LARGEST_CONSTANT, _LARGEST_CONSTANT)] * len(_START)).x
    )
    # At these plotting positions, a new error falls below each quantile with its stated probability.
    return replace(
        distribution, quantiles=np.nanquantile(errors(distribution, every)[0], PROBABILITIES, method="weibull")
    )


def fit_calibration(plan: BacktestPlan) -> CalibrationFit:
    """Fit every set of constants that has enough cases, and score it by cross-validation."""
    stack, level, workers = plan.stack, plan.range_settings.level, plan.range_settings.workers
    if plan.basis.method != "chainladder":
        raise UsageError("--calibrate is for --method chainladder.")
    if not level <= HIGHEST_LEVEL:
        raise UsageError(f"--level goes up to {HIGHEST_LEVEL:g} for calibrated ranges.")
    measures = [name for name in stack.measures if not looks_incurred(name)]
    if len(measures) > 1:
        raise DataError(
            f"--calibrate takes one measure besides incurred, and finds {listed(measures)}; choose with --value."
        )
    cuts = plan.holdout or _richest_cuts(stack)
    cases = pl.concat(workers.map(partial(_cases, stack, plan.basis, level), cuts, threads=True))
    cases = cases.filter(~pl.col("s").is_in(np.flatnonzero(plan.unusable).tolist()))
    cases = cases.with_columns(fold=_folds(stack)[cases["s"].to_numpy()])
    parts = {name: cases.filter(pl.col("law") == name) for name in SETS}
    parts = {name: part for name, part in parts.items() if _is_enough(part)}
    triangles = cases["s"].n_unique()
    if not any(name.endswith("total") for name in parts):
        raise DataError(
            f"--calibrate needs {_FEWEST_CASES} back-tested totals from {_FOLDS} triangles or more, and has "
            f"{counted(triangles, 'triangle')} with {counted(len(cuts), 'cut')}; add segments, or cuts with --holdout."
        )
    if triangles < _FEW_TRIANGLES:
        warn(
            phrase(
                "With only {triangles} triangles, both the constants and their scores are rough.", triangles=triangles
            )
        )
    note(f"Calibrated on {triangles:,} triangles, with {listed(cuts)} diagonals hidden.")

    tasks = [(name, fold) for name, part in parts.items() for fold in (_NO_FOLD, *part["fold"].unique().sort())]
    trainings = (parts[name].filter(pl.col("fold") != fold) for name, fold in tasks)
    distributions = dict(zip(tasks, workers.map(_fit_distribution, trainings, threads=True), strict=True))
    scored = []
    for (name, fold), distribution in distributions.items():
        left_out = parts[name].filter(fold=fold)
        low, high = distribution.interval(_as_features(left_out), level)
        scored.append(left_out.with_columns(range=pl.lit("calibrated"), low=low, high=high))
        scored.append(left_out.with_columns(range=pl.lit("mack")))
    scores = pl.concat(scored).group_by("law", "hidden", "range").agg(**range_scores(level))
    remark = f"Constants of perilkit's calibrated ranges, fitted to back-tests of {triangles:,} triangles."
    text = Calibration({name: distributions[name, _NO_FOLD] for name in parts}).as_toml(remark)
    return CalibrationFit(scores.sort(pl.col("law").cast(pl.Enum(SETS)), "hidden", "range"), text)


def _is_enough(cases: pl.DataFrame) -> bool:
    fitted = cases.filter(pl.col("gross") > 0)
    return fitted.height >= _FEWEST_CASES and fitted["s"].n_unique() >= _FOLDS and fitted["fold"].n_unique() > 1
