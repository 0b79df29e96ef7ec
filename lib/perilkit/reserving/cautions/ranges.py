"""Cautions on the bootstrap and on the calibrated range."""

import numpy as np

from perilkit.messages import listed, note, phrase
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.arithmetic import ROUNDING
from perilkit.reserving.methods.reasons import Reasons
from perilkit.reserving.triangles.measures import kinds_of, looks_incurred

_OFF_CENTRE = 0.35  # standard errors, which 100 draws do not reach by chance


def caution_on_bootstrap(analysis: Analysis, reasons: Reasons) -> None:
    """Explain a missing bootstrap range, and point out wild or off-centre draws."""
    from perilkit.reserving.ranges.bootstrap import MOST_WILD

    reserve_range, draws = analysis.reserve_range, analysis.range_settings.draws
    wild = reserve_range.columns["wild_draws"][:, -1:]
    has_reserve = analysis.estimate.is_live & ~np.isnan(analysis.projection.ultimate)
    is_open = has_reserve & (analysis.estimate.future != 0).any(axis=2)
    reasons.add(is_open & np.isnan(wild), phrase("no bootstrap range: too few residuals are left to draw from"))
    reasons.add(
        is_open & (wild > draws * MOST_WILD),
        lambda s, o: phrase(
            "no bootstrap range: {wild:,.0f} of {draws:,} draws are wild; try --range calibrated",
            wild=wild[s, 0],
            draws=draws,
        ),
    )
    reasons.add(
        has_reserve & (wild <= draws * MOST_WILD) & np.isnan(reserve_range.low[:, :-1]),
        phrase("no bootstrap range: the draws need a factor that cannot be estimated"),
    )
    drift = np.abs(reserve_range.columns["bootstrap_mean"] - analysis.estimate.value(analysis.estimate.price_levels))
    reasons.add(
        (drift > _OFF_CENTRE * reserve_range.error + ROUNDING * np.abs(reserve_range.high))[:, -1:],
        phrase(
            "the draws do not centre on the reserve (see bootstrap_mean), so the bootstrap suits this triangle badly"
        ),
        on_rows=False,
    )
    reasons.add(
        is_open & (wild > 0) & (wild <= draws * MOST_WILD),
        lambda s, o: phrase(
            "{wild:,.0f} of {draws:,} draws are wild, the amounts under a factor falling to about 0; "
            "they count in low and high but not in std_error",
            wild=wild[s, 0],
            draws=draws,
        ),
    )


def caution_on_calibration(analysis: Analysis, own: frozenset[str], reasons: Reasons) -> None:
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
    is_named = stack.segments[:, -1].is_in(list(filter(looks_incurred, stack.measures))).to_numpy()
    reasons.add(
        analysis.estimate.is_live & (kinds.is_incurred & ~is_named)[:, None],
        phrase(
            "amounts often fall, so the calibrated range takes them for incurred; if they are paid, "
            "name the column paid"
        ),
        on_rows=False,
    )
    reserve = analysis.estimate.value(analysis.estimate.price_levels)[:, -1:]
    reasons.add(
        (reserve < reserve_range.low[:, -1:]) | (reserve > reserve_range.high[:, -1:]),
        phrase("the total reserve lies outside its calibrated range, as the triangle's trends point away from it"),
        on_rows=False,
    )
