"""Cautions on the factors, the tail and the shape of a triangle, which every method starts from."""

from collections.abc import Callable

import numpy as np
import polars as pl

from perilkit.arrays import Flags
from perilkit.messages import note, phrase
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.arithmetic import divide, is_last
from perilkit.reserving.methods.estimate import Estimate
from perilkit.reserving.methods.reasons import LIKE_INCREMENTS, UNFINISHED, Reasons, look_like_increments
from perilkit.reserving.triangles.measures import INCURRED, PAID, standard_measure
from perilkit.reserving.triangles.periods import MONTH_END
from perilkit.reserving.triangles.stack import TriangleStack

_MATERIAL = 0.1  # of a reserve
_FEWEST_TO_TEST = 4  # link ratios at one age, for one to stand out


def caution_on_chain_ladder(analysis: Analysis, reasons: Reasons) -> None:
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

    def at_step(steps: Flags, text: Callable[[int], str], rows: Flags = moves) -> None:
        met = ahead & steps[:, None, :] & rows[:, :, None]
        reasons.add(met.any(axis=2), lambda s, o: text(stack.ages[s, met[s, o].argmax()]))

    def at_cell(cells: Flags, text: Callable[[str, int], str], *, on_rows: bool = True) -> None:
        def say(s: int, o: int) -> str:
            return text(stack.origin_labels[s, o], stack.ages[s, cells[s, o].argmax()])

        reasons.add(usable & cells.any(axis=2), say, on_rows=on_rows)

    reasons.add(
        np.isnan(stack.latest),
        lambda s, o: phrase(
            "origin {origin} has no known cumulative amount, as an increment is unknown",
            origin=stack.origin_labels[s, o],
        ),
    )
    failed, any_used = np.isnan(development.factors), development.used.any(axis=1)
    at_step(
        failed & ~any_used,
        lambda age: phrase("no link ratio is left for the factor from age {age}; give it with --factors", age=age),
    )
    at_step(
        failed & (development.estimated < 0),
        lambda age: phrase("the factor from age {age} is negative; give one with --factors", age=age),
    )
    at_step(
        failed & any_used & np.isnan(development.estimated),
        lambda age: phrase(
            "the amounts at age {age} add up to 0, so no factor leads on from it; give one with --factors", age=age
        ),
    )
    at_step(
        development.is_empty,
        lambda age: phrase("older origins hold only zeros, so nothing is added beyond age {age}", age=age),
    )
    no_error = np.isnan(development.errors) & is_mack
    at_step(
        no_error,
        lambda age: phrase(
            "no standard error: the factor from age {age} has too few link ratios (see --last-sigma)", age=age
        ),
        estimated,
    )
    has_error = ~np.isnan(projection.process + projection.parameter) & is_mack
    at_step(
        development.is_borrowed,
        lambda age: phrase("too few ages for the last-sigma rule: age {age} takes the sigma before it", age=age),
        has_error,
    )
    varies = moves & (interval != "none")
    reasons.add(
        varies & np.isnan(tail.sigmas + tail.errors)[:, None],
        phrase("no standard error for the tail; give --tail-sigma and --tail-se"),
    )
    reasons.add(
        varies & tail.is_borrowed[:, None],
        phrase("the tail takes the last step's variability (see --tail-se, --tail-sigma)"),
    )
    stays_at_zero = (stack.latest == 0) & (projection.ultimate == 0) & (not has_prior)
    reasons.add(
        usable & stays_at_zero & (stack.ahead & (development.factors != 1)[:, None]).any(axis=2),
        lambda s, o: phrase(
            "origin {origin} stands at 0, so chain ladder reserves nothing for it", origin=stack.origin_labels[s, o]
        ),
    )
    is_mixed = (stack.cumulative > 0).any(axis=(1, 2), keepdims=True) & is_mack
    at_cell(
        (stack.cumulative < 0) & is_mixed,
        lambda origin, age: phrase(
            "origin {origin} is negative at age {age}; Mack's variance uses its absolute value", origin=origin, age=age
        ),
    )
    at_cell(
        development.used & (stack.cumulative[:, :, :-1] == 0) & (stack.cumulative[:, :, 1:] != 0),
        lambda origin, age: phrase(
            "origin {origin} grows from 0 at age {age}, so it has no link ratio: it counts in a volume average only, "
            "and not in sigma",
            origin=origin,
            age=age,
        ),
        on_rows=False,
    )
    _caution_on_dates(stack, moves, reasons)
    _caution_on_shape(estimate, reasons)


def _caution_on_dates(stack: TriangleStack, moves: Flags, reasons: Reasons) -> None:
    """Point out the origins that are not over, or that stop short of the last diagonal."""
    if stack.cells.calendar is None:
        return
    valued = stack.latest_ticks
    ends = np.zeros_like(valued)
    ends[stack.has_origin] = stack.origins["end"].to_numpy()
    is_mid_month = stack.cells.calendar.day != MONTH_END
    reasons.add(
        moves & (ends + is_mid_month > valued),
        lambda s, o: phrase(
            "origin {origin} is not over: its ultimate and reserve are for the whole period, "
            "losses yet to occur included (perilkit close leaves them out)",
            origin=stack.origin_labels[s, o],
        ),
    )
    newest = np.where(stack.has_origin & ~np.isnan(stack.latest), valued, 0).max(axis=1, keepdims=True)
    reasons.add(
        moves & (valued < newest) & stack.ahead.any(axis=2),
        lambda s, o: phrase(
            "origin {origin} has no cell on the last diagonal, and is projected from an earlier one",
            origin=stack.origin_labels[s, o],
        ),
    )


def _caution_on_shape(estimate: Estimate, reasons: Reasons) -> None:
    """Warn of a triangle that does not look like what the options say it is."""
    stack, development, tail, usable = estimate.stack, estimate.development, estimate.tail, estimate.is_live
    no_tail = usable & (tail.factors == 1)[:, None]
    last = np.where(is_last(stack.has_step), development.factors, 0).sum(axis=1)
    symptoms: list[tuple[Flags, Callable[[int, int], str] | str]] = [
        (usable & look_like_increments(stack, development)[:, None], LIKE_INCREMENTS),
        (
            no_tail & ~np.asarray(stack.ahead.any(axis=(1, 2)))[:, None],
            phrase("every origin is at the last age, so nothing is left to project (see --as-of, --factors, --tail)"),
        ),
        (
            no_tail & (last > UNFINISHED)[:, None],
            lambda s, o: phrase(
                "the last factor is still {factor:.3f}, and nothing is added after it (see --tail)", factor=last[s]
            ),
        ),
    ]
    for rows, text in symptoms:
        reasons.add(rows, text, on_rows=False)
    if development.is_imposed.any():
        note("Selected factors drive the projection and its errors; their variability is that of the link ratios.")


def caution_on_outliers(analysis: Analysis, reasons: Reasons) -> None:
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
    outliers = outlying_ratios(analysis.estimate).select("s", "origin", "age", pl.col("statistic", "expected").round(3))
    for s, origin, age, ratio, usual in outliers.iter_rows():
        o, k = np.argmax(stack.origin_labels[s] == origin), np.argmax(stack.ages[s] == age)
        if matters[s, o, k]:
            is_flagged[s, o] = True
            said[s, int(o)] = phrase(
                "origin {origin} has a ratio of {ratio:.15} from age {age}, against {usual:.15} for the others; "
                "if it will not recur, --exclude {origin}:{age}",
                origin=origin,
                ratio=ratio,
                age=age,
                usual=usual,
            )
    reasons.add(is_flagged, lambda s, o: said[s, o])


def caution_on_case_reserves(analysis: Analysis, reasons: Reasons) -> None:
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
        lambda s, o: phrase(
            "paid ultimates are {shortfall:,.0f} under what is already incurred, "
            "with case reserves of {case_reserves:,.0f}; perilkit close sets the two side by side",
            shortfall=shortfall[s].sum(),
            case_reserves=case_reserves[s],
        ),
    )
