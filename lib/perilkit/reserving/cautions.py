"""Reasons and warnings that come with the further methods, ranges and rates."""

from dataclasses import replace

import numpy as np

from perilkit.messages import listed, note, warn
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.other_methods import looks_incurred
from perilkit.reserving.reasons import Reasons
from perilkit.reserving.stack import Flags

_FAR_FROM_THE_DATA = 3
_OFF_CENTRE = 0.35  # standard errors, which 100 draws do not reach by chance


def caution(analysis: Analysis, reasons: Reasons) -> None:
    _of_priors(analysis, reasons)
    _of_other_methods(analysis, reasons)
    if analysis.ranging.kind == "bootstrap":
        _of_bootstrap(analysis, reasons)
    if analysis.ranging.calibration:
        _of_calibration(analysis, reasons)
    if analysis.curve or analysis.basis.prices:
        _of_rates(analysis)
    if analysis.has_one_year and not analysis.stack.cells.calendar:
        note("The triangle has no dates, so --one-year takes one diagonal for a year.")


def _incurred(analysis: Analysis) -> list[str]:
    return [name for name in analysis.stack.segments[:, -1].unique(maintain_order=True) if looks_incurred(name)]


def _is_live(analysis: Analysis) -> Flags:
    """[s, 1]"""
    return np.asarray(~analysis.found.unusable & np.nan_to_num(analysis.stack.cumulative).any(axis=(1, 2)))[:, None]


def _of_priors(analysis: Analysis, reasons: Reasons) -> None:
    stack, found, prior = analysis.stack, analysis.found, analysis.found.prior
    if prior is None or found.loss_ratios is None:
        return
    needs = _is_live(analysis) & (stack.to_come & (found.steps.factors != 1)[:, None]).any(axis=2)
    labels, has_premium = stack.origin_labels, ~np.isnan(prior.premium)
    reasons.add(needs & ~has_premium, lambda s, o: f"origin {labels[s, o]} has no premium, or a negative one")
    reasons.add(needs & (prior.premium == 0), lambda s, o: f"origin {labels[s, o]} has a premium of 0")
    reasons.add(
        needs & has_premium & np.isnan(found.loss_ratios), lambda s, o: f"origin {labels[s, o]} has no loss ratio"
    )
    is_wiped = (stack.to_come & (found.steps.factors == 0)[:, None]).any(axis=2)
    reasons.add(needs & is_wiped, "a factor of 0 leaves no share of the ultimate developed; give one with --factors")
    if prior.loss_ratio is None:
        reasons.add(
            _is_live(analysis) & ~needs & ~(prior.premium > 0) & (stack.latest != 0),
            lambda s, o: f"origin {labels[s, o]} has no positive premium, and does not count in the loss ratio",
        )
        return
    expected = replace(prior, loss_ratio=None, premium=prior.premium * prior.loss_ratio)
    seen = expected.loss_ratios(stack.latest, found.developed)
    reasons.add(
        needs & ((seen > _FAR_FROM_THE_DATA) | (seen < 1 / _FAR_FROM_THE_DATA)),
        lambda s, o: f"losses run at {seen[s, o]:.3g} times the premium times the loss ratio; check their units",
        on_rows=False,
    )
    if analysis.ranging.kind == "bootstrap" and not prior.variation:
        note("The range takes the loss ratio as certain; --loss-ratio-cv allows for its error.")


def _of_other_methods(analysis: Analysis, reasons: Reasons) -> None:
    stack, found, method = analysis.stack, analysis.found, analysis.basis.method
    is_live, labels = _is_live(analysis), stack.origin_labels
    if method == "incremental":
        warn(
            "--method incremental is not the standard chain ladder: each origin hangs on its latest increment alone. "
            "It has no range."
        )
        reasons.add(
            is_live & np.isnan(found.projection.ultimate) & ~np.isnan(stack.latest),
            lambda s, o: f"origin {labels[s, o]} needs a ratio from increments that are unknown or add up to 0",
        )
    if method == "munich":
        note("Munich chain ladder has no standard error, so it comes without a range.")
        slope = found.by_step["munich_lambda"]
        reasons.add(
            is_live & np.isnan(slope).all(axis=1, keepdims=True),
            "paid and incurred give too few residuals to be related, so this is the plain chain ladder",
        )
        reasons.add(
            is_live
            & np.isnan(found.projection.ultimate)
            & np.isnan(found.projection.ultimate[analysis.basis.partners]),
            "paid and incurred are projected together, so a gap in one leaves both blank",
        )
        reasons.add(
            is_live & (slope < 0).any(axis=1, keepdims=True),
            "Munich's lambda is negative, so the correction drives paid and incurred apart",
        )
        reasons.add(
            is_live & (stack.latest > 0) & (found.projection.completed < 0).any(axis=2, where=~stack.known),
            lambda s, o: f"Munich's correction overshoots, taking origin {labels[s, o]} below 0",
        )


def _of_bootstrap(analysis: Analysis, reasons: Reasons) -> None:
    spread, draws = analysis.spread, analysis.ranging.draws
    wild = spread.columns["wild_draws"][:, -1:]
    has_reserve = _is_live(analysis) & ~np.isnan(analysis.projection.ultimate)
    is_open = has_reserve & (analysis.found.future != 0).any(axis=2)
    reasons.add(is_open & np.isnan(wild), "no bootstrap range: too few residuals are left to draw from")
    reasons.add(
        is_open & (wild > draws / 2),
        lambda s, o: f"no bootstrap range: {wild[s, 0]:,.0f} of {draws:,} draws are wild; try --range calibrated",
    )
    reasons.add(
        has_reserve & (wild <= draws / 2) & np.isnan(spread.low[:, :-1]),
        "no bootstrap range: the draws need a factor that cannot be estimated",
    )
    drift = np.abs(spread.columns["bootstrap_mean"] - analysis.found.value(analysis.found.prices))
    reasons.add(
        (drift > _OFF_CENTRE * spread.error + 1e-9 * np.abs(spread.high))[:, -1:],
        "the draws do not centre on the reserve (see bootstrap_mean), so the bootstrap suits this triangle badly",
        on_rows=False,
    )
    reasons.add(
        is_open & (wild > 0) & (wild <= draws / 2),
        lambda s, o: (
            f"{wild[s, 0]:,.0f} of {draws:,} draws are wild, the amounts under a factor falling to about 0; "
            "they count in low and high but not in std_error"
        ),
    )


def _of_calibration(analysis: Analysis, reasons: Reasons) -> None:
    calibration, spread = analysis.ranging.calibration, analysis.spread
    if calibration and calibration.is_built_in:
        note("The calibrated range's constants come from US casualty paid triangles; --calibrate fits your own.")
        if incurred := _incurred(analysis):
            warn(f"{listed(incurred)}: the constants are for paid amounts; check the range with --show coverage.")
    reserve = analysis.found.value(analysis.found.prices)[:, -1:]
    reasons.add(
        (reserve < spread.low[:, -1:]) | (reserve > spread.high[:, -1:]),
        "the total reserve lies outside its calibrated range, as the triangle's trends point away from it",
        on_rows=False,
    )


def _of_rates(analysis: Analysis) -> None:
    tail, curve = analysis.basis.tail, analysis.curve
    if incurred := _incurred(analysis):
        warn(f"{listed(incurred)}: inflation and discounting take increments for payments, so they suit paid amounts.")
    if analysis.basis.prices:
        note("Factors and ratios are in the money of the last diagonal; amounts are in the money of their day.")
    if tail and tail.delay is None:
        note("The tail is taken to be paid in the period after the last age (--tail-delay sets it).")
    due = analysis.years_ahead[np.nan_to_num(analysis.found.future) != 0]
    if curve and len(curve.years) > 1 and due.max(initial=0) > curve.years[-1]:
        warn(f"The yield curve ends at {curve.years[-1]:g} years; its last rate is used up to {due.max():.1f}.")
