"""Cautions on what goes beyond chain ladder: priors, increments, Munich, inflation and discounting."""

from dataclasses import replace

import numpy as np

from perilkit.messages import listed, note, phrase, warn
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.estimate import Estimate
from perilkit.reserving.methods.premium_tables import FAR_FROM_THE_DATA
from perilkit.reserving.methods.reasons import Reasons
from perilkit.reserving.triangles.measures import looks_incurred

_LATE_START = 2  # years, for a yield curve
_ASTRAY = 0.1  # of the larger plain ultimate, by which Munich's may lie outside the two


def caution_on_priors(analysis: Analysis, reasons: Reasons) -> None:
    """Explain missing premiums and loss ratios, and point out those that are far from the losses."""
    stack, estimate, prior = analysis.stack, analysis.estimate, analysis.estimate.prior
    if prior is None or estimate.loss_ratios is None:
        return
    needs = analysis.estimate.is_live & (stack.to_come & (estimate.steps.factors != 1)[:, None]).any(axis=2)
    labels, has_premium = stack.origin_labels, ~np.isnan(prior.premium)
    reasons.add(
        needs & ~has_premium,
        lambda s, o: phrase("origin {origin} has no premium, or a negative one", origin=labels[s, o]),
    )
    reasons.add(
        needs & (prior.premium == 0), lambda s, o: phrase("origin {origin} has a premium of 0", origin=labels[s, o])
    )
    reasons.add(
        needs & has_premium & np.isnan(estimate.loss_ratios),
        lambda s, o: phrase("origin {origin} has no loss ratio", origin=labels[s, o]),
    )
    is_wiped = (stack.to_come & (estimate.steps.factors == 0)[:, None]).any(axis=2)
    reasons.add(
        needs & is_wiped, phrase("a factor of 0 leaves no share of the ultimate developed; give one with --factors")
    )
    if prior.loss_ratio is None:
        reasons.add(
            analysis.estimate.is_live & ~needs & ~(prior.premium > 0) & (stack.latest != 0),
            lambda s, o: phrase(
                "origin {origin} has no positive premium, and does not count in the loss ratio", origin=labels[s, o]
            ),
        )
        return
    expected = replace(prior, loss_ratio=None, premium=prior.premium * prior.loss_ratio)
    seen = expected.loss_ratios(stack.latest, estimate.developed)
    reasons.add(
        needs & ((seen > FAR_FROM_THE_DATA) | (seen < 1 / FAR_FROM_THE_DATA)),
        lambda s, o: phrase(
            "losses run at {times:.3g} times the premium times the loss ratio; check their units", times=seen[s, o]
        ),
    )
    if analysis.range_settings.kind == "bootstrap" and not prior.loss_ratio_cv:
        note("The range takes the loss ratio as certain; --loss-ratio-cv allows for its error.")


def caution_on_increments(estimate: Estimate, reasons: Reasons) -> None:
    stack, is_live, labels = estimate.stack, estimate.is_live, estimate.stack.origin_labels
    warn(
        phrase(
            "--method incremental is not the standard chain ladder: each origin hangs on its latest increment alone. "
            "It has no range."
        )
    )
    reasons.add(
        is_live & np.isnan(estimate.projection.ultimate) & ~np.isnan(stack.latest),
        lambda s, o: phrase(
            "origin {origin} needs a ratio from increments that are unknown or add up to 0", origin=labels[s, o]
        ),
    )


def caution_on_munich(analysis: Analysis, reasons: Reasons) -> None:
    stack, estimate = analysis.stack, analysis.estimate
    is_live, labels = estimate.is_live, stack.origin_labels
    slope = estimate.by_step["munich_lambda"]
    reasons.add(
        is_live & np.isnan(slope).all(axis=1, keepdims=True),
        phrase("paid and incurred give too few residuals to be related, so this is the plain chain ladder"),
    )
    reasons.add(
        is_live
        & np.isnan(estimate.projection.ultimate)
        & np.isnan(estimate.projection.ultimate[analysis.basis.partners]),
        phrase("paid and incurred are projected together, so a gap in one leaves both blank"),
    )
    reasons.add(
        is_live & (slope < 0).any(axis=1, keepdims=True),
        phrase("Munich's lambda is negative, so the correction drives paid and incurred apart"),
    )
    reasons.add(
        is_live & (stack.latest > 0) & (estimate.projection.completed < 0).any(axis=2, where=~stack.known),
        lambda s, o: phrase("Munich's correction overshoots, taking origin {origin} below 0", origin=labels[s, o]),
    )
    _caution_on_munichs_figures(analysis, reasons)


def _caution_on_munichs_figures(analysis: Analysis, reasons: Reasons) -> None:
    """Point out a Munich total far from those of the plain chain ladder, and a missing standard error."""
    stack, estimate, partner = analysis.stack, analysis.estimate, analysis.basis.partners
    is_live, ultimate = analysis.estimate.is_live, estimate.projection.ultimate
    plain = stack.with_total(stack.latest * estimate.latest_cdf)[:, -1]
    least, most, total = (
        np.minimum(plain, plain[partner]),
        np.maximum(plain, plain[partner]),
        stack.with_total(ultimate),
    )
    reasons.add(
        is_live & (np.maximum(least - total[:, -1], total[:, -1] - most) > _ASTRAY * np.abs(most))[:, None],
        lambda s, o: phrase(
            "Munich's total ultimate is far outside those of the plain chain ladder, {least:,.0f} and {most:,.0f}, "
            "so its correction is unstable here",
            least=least[s],
            most=most[s],
        ),
    )
    if analysis.range_settings.kind != "none":
        reasons.add(
            is_live & np.isnan(analysis.reserve_range.error[:, :-1]) & ~np.isnan(ultimate),
            phrase("no standard error: Munich chain ladder needs the sigmas of both measures"),
        )


def caution_on_rates(analysis: Analysis) -> None:
    """Say what inflation and discounting assume, and warn of a yield curve that does not span the payments."""
    tail, curve = analysis.basis.tail, analysis.yield_curve
    if incurred := list(filter(looks_incurred, analysis.stack.measures)):
        warn(
            phrase(
                "{measures}: inflation and discounting take increments for payments, so they suit paid amounts.",
                measures=listed(incurred),
            )
        )
    if analysis.basis.inflation:
        note("Factors and ratios are in the money of the last diagonal; amounts are in the money of their day.")
    if tail and tail.delay is None:
        note("The tail is taken to be paid in the period after the last age (--tail-delay sets it).")
    due = analysis.years_ahead[np.nan_to_num(analysis.estimate.future) != 0]
    if curve and curve.years[0] > _LATE_START:
        warn(
            phrase(
                "The yield curve starts at {years:g} years, whose rate is used before that; are these months?",
                years=curve.years[0],
            )
        )
    if curve and len(curve.years) > 1 and due.max(initial=0) > curve.years[-1]:
        warn(
            phrase(
                "The yield curve ends at {years:g} years; its last rate is used up to {last:.1f}.",
                years=curve.years[-1],
                last=due.max(),
            )
        )
