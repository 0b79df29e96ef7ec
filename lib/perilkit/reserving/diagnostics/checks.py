"""Tests of chain ladder's assumptions on the link ratios in use, each with a verdict in plain words."""

from collections.abc import Iterable

import numpy as np
import polars as pl
from scipy import special

from perilkit.reserving.methods.estimate import Estimate
from perilkit.reserving.triangles.stack import positions

_ALARM = 0.05  # the p-value under which a check warns
_TIED_DIGITS = 12
_NO_VARIATION = 1e-9
# Past these, a triangle is too small for the test: no outcome could fail it.
_LEAST_CALENDAR_STD_DEV = 0.9
_MOST_CORRELATION_STD_DEV = 0.5
# Floors that keep the t statistic of a perfect fit finite.
_LEAST_UNEXPLAINED = 1e-30
_LEAST_REST = 1e-12
_MATERIAL = 0.005  # how far an outlier must move its factor
_FIGURES = dict.fromkeys(("statistic", "expected", "std_dev", "p_value"), pl.Float64)
_SCHEMA = {"s": pl.Int64, "check": pl.String, "origin": pl.String, "age": pl.Int64, **_FIGURES}
_STEP = ("s", "k")
_STATISTIC, _P = pl.col("statistic"), pl.col("p_value")


def run_checks(estimate: Estimate) -> pl.DataFrame:
    """Run every check on every triangle.

    The rows have s, check, origin, age, statistic, expected, std_dev, p_value, status and verdict.
    """
    ratios = _with_residuals(_ratios(estimate, slice(0, None)), estimate)
    tests = {
        "through-origin": _through_origin(ratios),
        "residual-trend": _residual_trend(ratios),
        "residual-spread": _residual_spread(ratios),
        "calendar-year": _calendar_year(ratios),
        "correlation": _correlation(ratios),
        "outlier": _outliers([ratios]),
    }
    segments = pl.DataFrame({"s": np.arange(len(estimate.unusable))})
    parts = [pl.DataFrame(schema={**_SCHEMA, "status": pl.String, "verdict": pl.String})]
    for check, rows in tests.items():
        rows = rows.with_columns(pl.col("p_value", "statistic").fill_nan(None)).filter(pl.col("verdict").is_not_null())
        untested = segments.join(rows, on="s", how="anti").with_columns(
            status=pl.lit("untested"), verdict=pl.lit("There are too few link ratios that vary for this test.")
        )
        parts += [each.with_columns(check=pl.lit(check)) for each in (rows, untested)]
    return pl.concat(parts, how="diagonal_relaxed").select(parts[0].columns).sort("s", maintain_order=True)


def _ratios(estimate: Estimate, steps: slice) -> pl.DataFrame:
    """List these steps' link ratios in use, a row each, with their amounts and weights."""
    stack, development = estimate.stack, estimate.development
    ratios = stack.ratios(steps)
    is_listed = development.used[:, :, steps] & ~np.isnan(ratios) & ~estimate.unusable[:, None, None]
    s, o, offset = at = np.nonzero(is_listed)
    k = offset + steps.start
    before, after = (amounts[at] for amounts in stack.around(steps))
    columns = {
        "s": s,
        "o": o,
        "k": k,
        "origin": pl.Series(stack.origin_labels[s, o].tolist(), dtype=pl.String),
        "age": stack.ages[s, k],
        "before": before,
        "after": after,
        # Equal ratios must tie, whatever the rounding of their division.
        "ratio": ratios[at].round(_TIED_DIGITS),
        "weight": np.abs(before) ** development.alpha,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _with_residuals(ratios: pl.DataFrame, estimate: Estimate) -> pl.DataFrame:
    """Add each ratio's diagonal and standardised residual."""
    stack, (s, o, k) = estimate.stack, positions(ratios, "sok")
    residuals = pl.Series(estimate.development.residuals(stack)[s, o, k], nan_to_null=True)
    return ratios.with_columns(diagonal=stack.diagonals[s, o, k + 1], residual=residuals)


def _student_p(rows: pl.DataFrame, t: str) -> pl.Series:
    """Return the two-sided p-values of column `t`, with the degrees of freedom in column freedom."""
    return pl.Series(2 * special.stdtr(rows["freedom"].cast(pl.Float64).to_numpy(), -np.abs(rows[t].to_numpy())))


def _normal_p(rows: pl.DataFrame) -> pl.Series:
    """Return the two-sided p-values of (statistic - expected) / std_dev."""
    z = ((rows["statistic"] - rows["expected"]) / rows["std_dev"]).to_numpy()
    return pl.Series(2 * special.ndtr(-np.abs(z)))


def _judged(rows: pl.DataFrame, fine: str, amiss: pl.Expr | str) -> pl.DataFrame:
    """Add each row's status and verdict, from its p-value."""
    is_amiss = _P < _ALARM
    return rows.with_columns(
        status=pl.when(is_amiss).then(pl.lit("warning")).otherwise(pl.lit("ok")),
        verdict=pl.when(is_amiss).then(pl.lit(amiss) if isinstance(amiss, str) else amiss).otherwise(pl.lit(fine)),
    )


def _by_sign(sign: pl.Expr, positive: str, negative: str) -> pl.Expr:
    return pl.when(sign > 0).then(pl.lit(positive)).otherwise(pl.lit(negative))


def _through_origin(ratios: pl.DataFrame) -> pl.DataFrame:
    """Test each step's line for an intercept, which is a slope of the ratio on 1 / amount.

    The statistic shown is the R squared of the line through 0.
    """
    before, after, weight = map(pl.col, ("before", "after", "weight"))
    x, y = (each - (weight * each).sum() / weight.sum() for each in (1 / before, pl.col("ratio")))
    line = before * (before * after).sum() / (before**2).sum()
    steps = (
        ratios.group_by(*_STEP, "age", maintain_order=True)
        .agg(
            statistic=1 - ((after - line) ** 2).sum() / ((after - after.mean()) ** 2).sum(),
            r=(weight * x * y).sum() / ((weight * x**2).sum() * (weight * y**2).sum()).sqrt(),
            freedom=pl.len().cast(pl.Int64) - 2,
            varies=pl.min_horizontal(pl.col("ratio", "before", "after").n_unique()) > 1,
        )
        .filter("varies", pl.col("freedom") > 0)
        .sort(_STEP)
    )
    steps = steps.with_columns(p_value=_correlation_p(steps)).with_columns((_P * pl.len().over("s")).clip(0, 1))
    amiss = _by_sign(
        pl.col("r"),
        "Part of the growth does not depend on the amount so far, so factors exaggerate large and small origins; "
        "compare with --method bf or cape-cod.",
        "Large amounts grow by larger ratios than small ones, so one factor does not suit all origins.",
    )
    return _judged(steps, "The next amount is in proportion to this one, as chain ladder assumes.", amiss)


def _correlation_p(rows: pl.DataFrame) -> pl.Series:
    """Return the p-values of correlations r, from t = r sqrt(freedom / (1 - r^2))."""
    r = pl.col("r")
    return _student_p(rows.with_columns(t=r * (pl.col("freedom") / (1 - r**2).clip(_LEAST_UNEXPLAINED)).sqrt()), "t")


def _within_steps(ratios: pl.DataFrame, x: pl.Expr, y: pl.Expr) -> pl.DataFrame:
    """Test the correlation of x and y once each step's means are taken out."""
    points = ratios.drop_nulls("residual").filter(pl.len().over(_STEP) > 2).select(*_STEP, x=x, y=y)
    x, y = pl.col("x"), pl.col("y")
    rows = (
        points.with_columns(x - x.mean().over(_STEP), y - y.mean().over(_STEP))
        .group_by("s", maintain_order=True)
        .agg(
            r=(x * y).sum() / ((x**2).sum() * (y**2).sum()).sqrt(),
            freedom=pl.len().cast(pl.Int64) - pl.col("k").n_unique() - 1,
            varies=(x.abs().max() > _NO_VARIATION) & (y.abs().max() > _NO_VARIATION),
        )
        .filter("varies", pl.col("freedom") > 1)
    )
    return rows.with_columns(statistic="r", expected=0.0, p_value=_correlation_p(rows))


def _residual_trend(ratios: pl.DataFrame) -> pl.DataFrame:
    """Test whether the residuals drift from origin to origin."""
    amiss = _by_sign(
        _STATISTIC,
        "Link ratios have been rising, as with more inflation or slower settlement, so averages of all years may "
        "understate the reserve; compare with --last.",
        "Link ratios have been falling, as with less inflation or faster settlement, so averages of all years may "
        "overstate the reserve; compare with --last.",
    )
    rows = _within_steps(ratios, pl.col("o").cast(pl.Float64), pl.col("residual"))
    return _judged(rows, "The residuals do not drift over time.", amiss)


def _residual_spread(ratios: pl.DataFrame) -> pl.DataFrame:
    """Test whether the size of the residuals depends on the amount, which the weights should have removed."""
    amiss = _by_sign(
        _STATISTIC,
        "Large origins vary more than the weights assume; compare with an --average that weighs them less.",
        "Small origins vary more than the weights assume; compare with an --average that weighs them less.",
    )
    rows = _within_steps(ratios, pl.col("before").abs().log(), pl.col("residual").abs())
    return _judged(rows, "The residuals are of one size for large and small origins.", amiss)


def _calendar_year(ratios: pl.DataFrame) -> pl.DataFrame:
    """Test for diagonals whose ratios are mostly high or mostly low (Mack 1994, appendix H).

    Of a diagonal's n ratios above or below their step's median, Z counts the rarer kind. With m = floor((n - 1) / 2)
    and B = choose(n - 1, m) n / 2^n:

        E(Z)   = n / 2 - B
        Var(Z) = n (n - 1) / 4 - B (n - 1) + E(Z) - E(Z)^2
    """
    side = (pl.col("ratio") - pl.col("ratio").median().over(_STEP)).sign()
    diagonals = (
        ratios.with_columns(side=side)
        .filter(pl.col("side") != 0)
        .group_by("s", "diagonal", maintain_order=True)
        .agg(n=pl.len(), statistic=(pl.len() - pl.col("side").sum().abs()) / 2)
    )
    n = diagonals["n"].to_numpy().astype(float)
    half = (n - 1) // 2
    middle = n * np.exp(special.gammaln(n) - special.gammaln(half + 1) - special.gammaln(n - half) - n * np.log(2))
    mean = n / 2 - middle
    rows = (
        diagonals.with_columns(expected=mean, variance=n * (n - 1) / 4 - middle * (n - 1) + mean - mean**2)
        .filter(pl.col("n") > 1)
        .group_by("s", maintain_order=True)
        .agg(pl.col("statistic", "expected").sum(), std_dev=pl.col("variance").sum().sqrt())
        .filter(pl.col("std_dev") > _LEAST_CALENDAR_STD_DEV)
    )
    amiss = _by_sign(
        pl.col("expected") - _STATISTIC,
        "Some diagonals are mostly high or mostly low, as after a change of inflation or claims handling, so Mack's "
        "range is too narrow; see --exclude-valuation and --inflation.",
        "High and low ratios share the diagonals more evenly than chance would have it; check the data.",
    )
    return _judged(rows.with_columns(p_value=_normal_p(rows)), "No diagonal effect shows in the link ratios.", amiss)


def _correlation(ratios: pl.DataFrame) -> pl.DataFrame:
    """Test for correlation between an origin's successive ratios (Mack 1994, appendix G).

    T is the mean of the steps' Spearman coefficients, each weighted by its pairs less one. Var(T) = 1 / sum(weights).
    """
    following = ratios.select("s", "o", k=pl.col("k") - 1, following="ratio")
    x, y = (pl.col(name).rank() - (pl.len() + 1) / 2 for name in ("ratio", "following"))
    weight = pl.col("weight")
    rows = (
        ratios.join(following, on=["s", "o", "k"], maintain_order="left")
        .group_by(_STEP, maintain_order=True)
        .agg(r=(x * y).sum() / ((x**2).sum() * (y**2).sum()).sqrt(), weight=pl.len() - 1.0)
        .filter(pl.col("r").is_finite())
        .group_by("s", maintain_order=True)
        .agg(statistic=(pl.col("r") * weight).sum() / weight.sum(), expected=0.0, std_dev=weight.sum() ** -0.5)
        .filter(pl.col("std_dev") <= _MOST_CORRELATION_STD_DEV)
    )
    amiss = _by_sign(
        _STATISTIC,
        "An origin that grows fast at one age does so again at the next, so Mack's range is too narrow.",
        "An origin that grows fast at one age grows slowly at the next, so factors overreact to the latest amount; "
        "compare with --method bf or cape-cod.",
    )
    fine = "An origin's successive link ratios show no clear correlation."
    return _judged(rows.with_columns(p_value=_normal_p(rows)), fine, amiss)


def outlying_ratios(estimate: Estimate) -> pl.DataFrame:
    """Return the rows of `run_checks` for the ratios that fail the outlier test."""
    return _outliers(_ratios(estimate, steps) for steps in estimate.stack.step_ranges()).filter(status="warning")


def _against_the_others(ratios: pl.DataFrame) -> pl.DataFrame:
    """Give each ratio that can be tested the mean of the others at its age, `usual`, and Student's p-value."""
    ratio, weight, gap = map(pl.col, ("ratio", "weight", "gap"))
    whole = weight.sum().over(_STEP)
    points = (
        ratios.filter(pl.len().over(_STEP) > 3, ratio.n_unique().over(_STEP) > 1)
        .with_columns(gap=ratio - (weight * ratio).sum().over(_STEP) / whole, freedom=pl.len().over(_STEP) - 2)
        .with_columns(own=weight * gap**2 / (1 - weight / whole), usual=ratio - gap / (1 - weight / whole))
        .with_columns(rest=((weight * gap**2).sum().over(_STEP) - pl.col("own")).clip(_LEAST_REST * pl.col("own")))
        .with_columns(t=(pl.col("own") * pl.col("freedom") / pl.col("rest")).sqrt())
    )
    return points.with_columns(p_value=_student_p(points, "t"))


def _outliers(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Test each ratio against the mean and sigma of the others at its age. The p-value allows for the number tried.

    Each of the `parts` lists the ratios of whole steps.
    """
    ratio, gap, usual = map(pl.col, ("ratio", "gap", "usual"))
    counts, suspects = [], []
    for points in map(_against_the_others, parts):
        counts.append(points.group_by("s").agg(tried=pl.len()))
        suspects.append(points.filter(_P < _ALARM, (ratio - gap - usual).abs() > _MATERIAL * usual.abs()))
    tried = pl.concat(counts).group_by("s").sum()
    outliers = pl.concat(suspects).join(tried, on="s").with_columns(_P * pl.col("tried"))
    outliers = outliers.filter(_P < _ALARM).sort("s", "o", "k")
    amiss = pl.format(
        "Origin {} has a ratio of {} from age {}, against {} for the others; if it will not recur, --exclude {}:{}.",
        *("origin", ratio.round(3), "age", usual.round(3), "origin", "age"),
    )
    outliers = _judged(outliers, "", amiss).select(
        "s", "origin", "age", "p_value", "status", "verdict", statistic=ratio, expected=usual
    )
    clear = tried.select("s").join(outliers, on="s", how="anti")
    clear = clear.with_columns(status=pl.lit("ok"), verdict=pl.lit("No link ratio stands out enough to matter."))
    return pl.concat([outliers, clear], how="diagonal")
