"""The reasons, warnings and notes that say why a figure is missing or needs care."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from perilkit.arrays import Flags
from perilkit.messages import listed, note, warn
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.arithmetic import ROUNDING, divide, is_last
from perilkit.reserving.methods.estimate import Estimate
from perilkit.reserving.methods.reasons import LIKE_INCREMENTS, UNFINISHED, Reasons, look_like_increments
from perilkit.reserving.triangles.measures import INCURRED, PAID, kinds_of, looks_incurred, standard_measure
from perilkit.reserving.triangles.periods import MONTH_END
from perilkit.reserving.triangles.stack import TriangleStack

_MATERIAL = 0.1  # of a reserve
_FEWEST_TO_TEST = 4  # link ratios at one age, for one to stand out
_FAR_FROM_THE_DATA = 3  # times, between the losses seen and those expected from the premium
_LATE_START = 2  # years, for a yield curve
_ASTRAY = 0.1  # of the larger plain ultimate, by which Munich's may lie outside the two
_OFF_CENTRE = 0.35  # standard errors, which 100 draws do not reach by chance


def add_cautions(analysis: Analysis, reasons: Reasons) -> None:
    """Look a finished run over. Notes on the whole run are issued at once, and the rest go to `reasons`."""
    _of_chain_ladder(analysis, reasons)
    _of_outliers(analysis, reasons)
    _of_case_reserves(analysis, reasons)
    _of_priors(analysis, reasons)
    if analysis.basis.method == "incremental":
        _of_increments(analysis.estimate, reasons)
    if analysis.basis.method == "munich":
        _of_munich(analysis, reasons)
    if analysis.range_settings.kind == "bootstrap":
        _of_bootstrap(analysis, reasons)
    if analysis.range_settings.calibration:
        _of_calibration(analysis, analysis.range_settings.calibration.own, reasons)
    if analysis.yield_curve or analysis.basis.inflation:
        _of_rates(analysis)
    if analysis.has_one_year and not analysis.stack.cells.calendar:
        note("The triangle has no dates, so --one-year takes one diagonal for a year.")
    if analysis.basis.selection.drops_extremes and analysis.range_settings.kind != "none":
        note("--exclude-extremes also takes those ratios out of the variability, which narrows the range.")


def _incurred(analysis: Analysis) -> list[str]:
    return [name for name in analysis.stack.measures if looks_incurred(name)]


def _of_chain_ladder(analysis: Analysis, reasons: Reasons) -> None:
    """Explain the gaps and oddities of the factors, the tail and Mack's errors, which every method starts from."""
    estimate = analysis.estimate
    stack, development, tail, projection = estimate.stack, estimate.development, estimate.tail, estimate.projection
    # The one-year error rests on Mack's, whatever the range.
    interval = "mack" if analysis.has_one_year else analysis.range_settings.kind
    is_mack, has_prior = interval not in ("bootstrap", "none"), estimate.prior is not None
    usable = estimate.is_live
    moves = usable & ((stack.latest != 0) | has_prior) & ~np.isnan(stack.latest)
    ahead = stack.ahead & moves[:, :, None]
    estimated = ~np.isnan(projection.ultimate)

    def at_step(steps: Flags, text: str, rows: Flags = moves) -> None:
        met = ahead & steps[:, None, :] & rows[:, :, None]
        reasons.add(met.any(axis=2), lambda s, o: text.format(age=stack.ages[s, met[s, o].argmax()]))

    def at_cell(cells: Flags, text: str, *, on_rows: bool = True) -> None:
        def say(s: int, o: int) -> str:
            return text.format(origin=stack.origin_labels[s, o], age=stack.ages[s, cells[s, o].argmax()])

        reasons.add(usable & cells.any(axis=2), say, on_rows=on_rows)

    reasons.add(
        np.isnan(stack.latest),
        lambda s, o: f"origin {stack.origin_labels[s, o]} has no known cumulative amount, as an increment is unknown",
    )
    failed, any_used = np.isnan(development.factors), development.used.any(axis=1)
    at_step(failed & ~any_used, "no link ratio is left for the factor from age {age}; give it with --factors")
    at_step(failed & (development.estimated < 0), "the factor from age {age} is negative; give one with --factors")
    at_step(
        failed & any_used & np.isnan(development.estimated),
        "the amounts at age {age} add up to 0, so no factor leads on from it; give one with --factors",
    )
    at_step(development.is_empty, "older origins hold only zeros, so nothing is added beyond age {age}")
    no_error = np.isnan(development.errors) & is_mack
    at_step(
        no_error, "no standard error: the factor from age {age} has too few link ratios (see --last-sigma)", estimated
    )
    has_error = ~np.isnan(projection.process + projection.parameter) & is_mack
    at_step(
        development.is_borrowed, "too few ages for the last-sigma rule: age {age} takes the sigma before it", has_error
    )
    varies = moves & (interval != "none")
    reasons.add(
        varies & np.isnan(tail.sigmas + tail.errors)[:, None],
        "no standard error for the tail; give --tail-sigma and --tail-se",
    )
    reasons.add(
        varies & tail.is_borrowed[:, None], "the tail takes the last step's variability (see --tail-se, --tail-sigma)"
    )
    stays_at_zero = (stack.latest == 0) & (projection.ultimate == 0) & (not has_prior)
    reasons.add(
        usable & stays_at_zero & (stack.ahead & (development.factors != 1)[:, None]).any(axis=2),
        lambda s, o: f"origin {stack.origin_labels[s, o]} stands at 0, so chain ladder reserves nothing for it",
    )
    is_mixed = (stack.cumulative > 0).any(axis=(1, 2), keepdims=True) & is_mack
    at_cell(
        (stack.cumulative < 0) & is_mixed,
        "origin {origin} is negative at age {age}; Mack's variance uses its absolute value",
    )
    at_cell(
        development.used & (stack.cumulative[:, :, :-1] == 0) & (stack.cumulative[:, :, 1:] != 0),
        "origin {origin} grows from 0 at age {age}, so it has no link ratio: it counts in a volume average only, "
        "and not in sigma",
        on_rows=False,
    )
    _of_dates(stack, moves, reasons)
    _of_shape(estimate, reasons)


def _of_dates(stack: TriangleStack, moves: Flags, reasons: Reasons) -> None:
    """Point out the origins that are not over, or that stop short of the last diagonal."""
    if stack.cells.calendar is None:
        return
    valued = stack.latest_ticks
    ends = np.zeros_like(valued)
    ends[stack.has_origin] = stack.origins["end"].to_numpy()
    is_mid_month = stack.cells.calendar.day != MONTH_END
    reasons.add(
        moves & (ends + is_mid_month > valued),
        lambda s, o: (
            f"origin {stack.origin_labels[s, o]} is not over: its ultimate and reserve are for the whole "
            "period, losses yet to occur included (perilkit close leaves them out)"
        ),
    )
    newest = np.where(stack.has_origin & ~np.isnan(stack.latest), valued, 0).max(axis=1, keepdims=True)
    reasons.add(
        moves & (valued < newest) & stack.ahead.any(axis=2),
        lambda s, o: (
            f"origin {stack.origin_labels[s, o]} has no cell on the last diagonal, and is projected from an earlier one"
        ),
    )


def _of_shape(estimate: Estimate, reasons: Reasons) -> None:
    """Warn of a triangle that does not look like what the options say it is."""
    stack, development, tail, usable = estimate.stack, estimate.development, estimate.tail, estimate.is_live
    no_tail = usable & (tail.factors == 1)[:, None]
    last = np.where(is_last(stack.has_step), development.factors, 0).sum(axis=1)
    symptoms: list[tuple[Flags, Callable[[int, int], str] | str]] = [
        (usable & look_like_increments(stack, development)[:, None], LIKE_INCREMENTS),
        (
            no_tail & ~np.asarray(stack.ahead.any(axis=(1, 2)))[:, None],
            "every origin is at the last age, so nothing is left to project (see --as-of, --factors, --tail)",
        ),
        (
            no_tail & (last > UNFINISHED)[:, None],
            lambda s, o: f"the last factor is still {last[s]:.3f}, and nothing is added after it (see --tail)",
        ),
    ]
    for rows, text in symptoms:
        reasons.add(rows, text, on_rows=False)
    if development.is_imposed.any():
        note("Selected factors drive the projection and its errors; their variability is that of the link ratios.")


def _of_outliers(analysis: Analysis, reasons: Reasons) -> None:
    """Repeat a failed outlier check where leaving the ratio out would move the reserve by a material share."""
    stack, development, projection = analysis.estimate.stack, analysis.estimate.development, analysis.projection
    if analysis.basis.method == "incremental":
        return
    reserve = np.nansum(projection.ultimate - stack.latest, axis=1)[:, None, None]
    can_fail = ((development.counts >= _FEWEST_TO_TEST) & ~development.is_imposed)[:, None]
    matters = np.zeros(development.used.shape, bool)
    for steps in stack.step_ranges():
        ratios, factors = stack.ratios(steps), development.estimated[:, None, steps]
        has_ratio = development.used[:, :, steps] & ~np.isnan(ratios)
        weights = np.where(has_ratio, stack.around(steps)[0] ** development.alpha, 0)
        change = divide(weights * (factors - ratios), (weights.sum(axis=1, keepdims=True) - weights) * factors)
        exposed = np.nansum(stack.ahead[:, :, steps] * projection.ultimate[:, :, None], axis=1, keepdims=True)
        is_material = np.abs(change * exposed) > _MATERIAL * np.abs(reserve)
        matters[:, :, steps] = has_ratio & can_fail[:, :, steps] & is_material
    if not matters.any():
        return
    from perilkit.reserving.diagnostics.checks import outlying_ratios

    is_flagged, said = np.zeros(stack.has_origin.shape, bool), {}
    for s, origin, age, verdict in outlying_ratios(analysis.estimate)["s", "origin", "age", "verdict"].iter_rows():
        o, k = np.argmax(stack.origin_labels[s] == origin), np.argmax(stack.ages[s] == age)
        if matters[s, o, k]:
            is_flagged[s, o], said[s, int(o)] = True, verdict[0].lower() + verdict[1:].rstrip(".")
    reasons.add(is_flagged, lambda s, o: said[s, o])


def _of_case_reserves(analysis: Analysis, reasons: Reasons) -> None:
    """Point out paid ultimates that fall short of what is already incurred, on the origins that do so most."""
    stack = analysis.stack
    if len(stack.measures) < 2:
        return
    kinds = {name: standard_measure(name) for name in stack.measures}
    triangles = {(*segment, kinds[measure]): s for s, (*segment, measure) in enumerate(stack.segments.rows())}
    incurred = np.full(stack.latest.shape, np.nan)
    for (*segment, kind), s in triangles.items():
        other = triangles.get((*segment, INCURRED))
        if kind == PAID and other is not None and (stack.starts[s] == stack.starts[other]).all():
            incurred[s] = stack.latest[other]
    shortfall = np.maximum(np.nan_to_num(incurred - analysis.projection.ultimate), 0)
    case_reserves = np.nansum(incurred - stack.latest, axis=1)
    is_short = (case_reserves > 0) & (shortfall.sum(axis=1) > _MATERIAL * case_reserves)
    reasons.add(
        is_short[:, None] & (2 * shortfall > shortfall.max(axis=1, keepdims=True)),
        lambda s, o: (
            f"paid ultimates are {shortfall[s].sum():,.0f} under what is already incurred, with case reserves of "
            f"{case_reserves[s]:,.0f}; perilkit close sets the two side by side"
        ),
    )


def _of_priors(analysis: Analysis, reasons: Reasons) -> None:
    """Explain missing premiums and loss ratios, and point out those that are far from the losses."""
    stack, estimate, prior = analysis.stack, analysis.estimate, analysis.estimate.prior
    if prior is None or estimate.loss_ratios is None:
        return
    needs = analysis.estimate.is_live & (stack.to_come & (estimate.steps.factors != 1)[:, None]).any(axis=2)
    labels, has_premium = stack.origin_labels, ~np.isnan(prior.premium)
    reasons.add(needs & ~has_premium, lambda s, o: f"origin {labels[s, o]} has no premium, or a negative one")
    reasons.add(needs & (prior.premium == 0), lambda s, o: f"origin {labels[s, o]} has a premium of 0")
    reasons.add(
        needs & has_premium & np.isnan(estimate.loss_ratios), lambda s, o: f"origin {labels[s, o]} has no loss ratio"
    )
    is_wiped = (stack.to_come & (estimate.steps.factors == 0)[:, None]).any(axis=2)
    reasons.add(needs & is_wiped, "a factor of 0 leaves no share of the ultimate developed; give one with --factors")
    if prior.loss_ratio is None:
        reasons.add(
            analysis.estimate.is_live & ~needs & ~(prior.premium > 0) & (stack.latest != 0),
            lambda s, o: f"origin {labels[s, o]} has no positive premium, and does not count in the loss ratio",
        )
        return
    expected = replace(prior, loss_ratio=None, premium=prior.premium * prior.loss_ratio)
    seen = expected.loss_ratios(stack.latest, estimate.developed)
    reasons.add(
        needs & ((seen > _FAR_FROM_THE_DATA) | (seen < 1 / _FAR_FROM_THE_DATA)),
        lambda s, o: f"losses run at {seen[s, o]:.3g} times the premium times the loss ratio; check their units",
    )
    if analysis.range_settings.kind == "bootstrap" and not prior.loss_ratio_cv:
        note("The range takes the loss ratio as certain; --loss-ratio-cv allows for its error.")


def _of_increments(estimate: Estimate, reasons: Reasons) -> None:
    stack, is_live, labels = estimate.stack, estimate.is_live, estimate.stack.origin_labels
    warn(
        "--method incremental is not the standard chain ladder: each origin hangs on its latest increment alone. "
        "It has no range."
    )
    reasons.add(
        is_live & np.isnan(estimate.projection.ultimate) & ~np.isnan(stack.latest),
        lambda s, o: f"origin {labels[s, o]} needs a ratio from increments that are unknown or add up to 0",
    )


def _of_munich(analysis: Analysis, reasons: Reasons) -> None:
    stack, estimate = analysis.stack, analysis.estimate
    is_live, labels = estimate.is_live, stack.origin_labels
    slope = estimate.by_step["munich_lambda"]
    reasons.add(
        is_live & np.isnan(slope).all(axis=1, keepdims=True),
        "paid and incurred give too few residuals to be related, so this is the plain chain ladder",
    )
    reasons.add(
        is_live
        & np.isnan(estimate.projection.ultimate)
        & np.isnan(estimate.projection.ultimate[analysis.basis.partners]),
        "paid and incurred are projected together, so a gap in one leaves both blank",
    )
    reasons.add(
        is_live & (slope < 0).any(axis=1, keepdims=True),
        "Munich's lambda is negative, so the correction drives paid and incurred apart",
    )
    reasons.add(
        is_live & (stack.latest > 0) & (estimate.projection.completed < 0).any(axis=2, where=~stack.known),
        lambda s, o: f"Munich's correction overshoots, taking origin {labels[s, o]} below 0",
    )
    _of_munichs_figures(analysis, reasons)


def _of_munichs_figures(analysis: Analysis, reasons: Reasons) -> None:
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
        lambda s, o: (
            f"Munich's total ultimate is far outside those of the plain chain ladder, {least[s]:,.0f} and "
            f"{most[s]:,.0f}, so its correction is unstable here"
        ),
    )
    if analysis.range_settings.kind != "none":
        reasons.add(
            is_live & np.isnan(analysis.reserve_range.error[:, :-1]) & ~np.isnan(ultimate),
            "no standard error: Munich chain ladder needs the sigmas of both measures",
        )


def _of_bootstrap(analysis: Analysis, reasons: Reasons) -> None:
    """Explain a missing bootstrap range, and point out wild or off-centre draws."""
    from perilkit.reserving.ranges.bootstrap import MOST_WILD

    reserve_range, draws = analysis.reserve_range, analysis.range_settings.draws
    wild = reserve_range.columns["wild_draws"][:, -1:]
    has_reserve = analysis.estimate.is_live & ~np.isnan(analysis.projection.ultimate)
    is_open = has_reserve & (analysis.estimate.future != 0).any(axis=2)
    reasons.add(is_open & np.isnan(wild), "no bootstrap range: too few residuals are left to draw from")
    reasons.add(
        is_open & (wild > draws * MOST_WILD),
        lambda s, o: f"no bootstrap range: {wild[s, 0]:,.0f} of {draws:,} draws are wild; try --range calibrated",
    )
    reasons.add(
        has_reserve & (wild <= draws * MOST_WILD) & np.isnan(reserve_range.low[:, :-1]),
        "no bootstrap range: the draws need a factor that cannot be estimated",
    )
    drift = np.abs(reserve_range.columns["bootstrap_mean"] - analysis.estimate.value(analysis.estimate.price_levels))
    reasons.add(
        (drift > _OFF_CENTRE * reserve_range.error + ROUNDING * np.abs(reserve_range.high))[:, -1:],
        "the draws do not centre on the reserve (see bootstrap_mean), so the bootstrap suits this triangle badly",
        on_rows=False,
    )
    reasons.add(
        is_open & (wild > 0) & (wild <= draws * MOST_WILD),
        lambda s, o: (
            f"{wild[s, 0]:,.0f} of {draws:,} draws are wild, the amounts under a factor falling to about 0; "
            "they count in low and high but not in std_error"
        ),
    )


def _of_calibration(analysis: Analysis, own: frozenset[str], reasons: Reasons) -> None:
    """Say which constants are used, and point out a reserve outside its own range. `own` are the user's sets."""
    from perilkit.reserving.ranges.calibration import SETS, set_names

    stack, reserve_range, kinds = analysis.stack, analysis.reserve_range, kinds_of(analysis.estimate.stack)
    # Two columns: one for the origins, and one for the total.
    needed = set_names(*(np.column_stack([flags, flags]) for flags in (kinds.is_incurred, kinds.is_sparse)))
    needed = needed[analysis.estimate.is_live[:, 0]]
    if not own:
        note("The calibrated range's constants come from US casualty triangles; --calibrate fits your own.")
    elif absent := [name for name in SETS if name in needed and name not in own]:
        note(f"The calibration has no constants for {listed(absent)}; the built-in ones stand in.")
    is_named = stack.segments[:, -1].is_in(_incurred(analysis)).to_numpy()
    reasons.add(
        analysis.estimate.is_live & (kinds.is_incurred & ~is_named)[:, None],
        "amounts often fall, so the calibrated range takes them for incurred; if they are paid, name the column paid",
        on_rows=False,
    )
    reserve = analysis.estimate.value(analysis.estimate.price_levels)[:, -1:]
    reasons.add(
        (reserve < reserve_range.low[:, -1:]) | (reserve > reserve_range.high[:, -1:]),
        "the total reserve lies outside its calibrated range, as the triangle's trends point away from it",
        on_rows=False,
    )


def _of_rates(analysis: Analysis) -> None:
    """Say what inflation and discounting assume, and warn of a yield curve that does not span the payments."""
    tail, curve = analysis.basis.tail, analysis.yield_curve
    if incurred := _incurred(analysis):
        warn(f"{listed(incurred)}: inflation and discounting take increments for payments, so they suit paid amounts.")
    if analysis.basis.inflation:
        note("Factors and ratios are in the money of the last diagonal; amounts are in the money of their day.")
    if tail and tail.delay is None:
        note("The tail is taken to be paid in the period after the last age (--tail-delay sets it).")
    due = analysis.years_ahead[np.nan_to_num(analysis.estimate.future) != 0]
    if curve and curve.years[0] > _LATE_START:
        warn(f"The yield curve starts at {curve.years[0]:g} years, whose rate is used before that; are these months?")
    if curve and len(curve.years) > 1 and due.max(initial=0) > curve.years[-1]:
        warn(f"The yield curve ends at {curve.years[-1]:g} years; its last rate is used up to {due.max():.1f}.")
