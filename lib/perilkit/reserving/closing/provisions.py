"""From the unpaid claims to the provision: handling costs, discounting and reinsurance.

With v the discount factor of an origin's payments, and R the recoveries expected on an event, up to its unpaid claims:

    handling = handling_rate * unpaid
    booked   = v (unpaid + handling)
    ceded    = v (R + quota_share (unpaid - R))
    net      = booked - ceded
"""

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.errors import DataError
from perilkit.messages import note, phrase, warn
from perilkit.reserving.closing.patterns import Patterns, developed_by
from perilkit.reserving.closing.position import Footing
from perilkit.reserving.methods.arithmetic import ROUNDING
from perilkit.reserving.methods.inflation_and_discounting import YieldCurve
from perilkit.reserving.triangles.measures import INCURRED, PAID
from perilkit.reserving.triangles.periods import TICKS_A_YEAR
from perilkit.reserving.triangles.stack import age_step

FOOTING = ("paid", "case_reserves", "ibnr", "unpaid", "ultimate")
PROVISIONS = ("unpaid", "handling", "discount", "booked", "ceded", "net")


def with_provisions(footing: Footing, rows: pl.DataFrame, patterns: Patterns, curve: YieldCurve | None) -> pl.DataFrame:
    """Add the columns of FOOTING and PROVISIONS. Those that need a measure which is absent are empty."""
    has_rates = rows.select((pl.col("handling_rate") + pl.col("quota_share")).sum()).item()
    if PAID not in footing.cells.measures and (curve or has_rates):
        raise DataError(
            "handling costs, discounting and reinsurance apply to the unpaid claims; add paid to the triangles."
        )
    ultimate, unpaid, handling = pl.col("ultimate"), pl.col("unpaid"), pl.col("handling")
    factor = pl.lit(pl.Series(_discount_factors(footing, rows, patterns, curve))) if curve else pl.lit(1.0)
    recovery = pl.col("recovery").fill_null(0).clip(0, unpaid.clip(0))
    return (
        rows.with_columns(
            discount_factor=factor,
            case_reserves=pl.col(INCURRED) - pl.col(PAID),
            ibnr=ultimate - pl.col(INCURRED),
            unpaid=ultimate - pl.col(PAID),
        )
        .with_columns(handling=pl.col("handling_rate") * unpaid.clip(0))
        .with_columns(
            booked=factor * (unpaid + handling), ceded=factor * (recovery + pl.col("quota_share") * (unpaid - recovery))
        )
        .with_columns(discount=unpaid + handling - pl.col("booked"), net=pl.col("booked") - pl.col("ceded"))
    )


def _discount_factors(footing: Footing, rows: pl.DataFrame, patterns: Patterns, curve: YieldCurve) -> Floats:
    """Spread each row's unpaid claims over the steps ahead as its segment's paid pattern does, and discount them.

    Payments fall in the middle of their step, and the tail in the step after the pattern's last age. Steps in which the
    pattern falls take no share, and where it has nothing left all is paid in the next step.
    """
    step = age_step(footing.cells) * footing.cells.scale.ticks
    spans = rows["span"].to_numpy()
    oldest = max((pattern.ages[-1] for pattern in patterns.values()), default=0)
    steps = np.arange(max(int(np.ceil((oldest - spans.min()) / step)), 0) + 2)
    ages = spans[:, None] + step * steps
    developed = developed_by(patterns, rows, footing.keys, PAID, 1.0 * ages)
    ends = [
        pattern.ages[-1] if (pattern := patterns.get((*key, PAID))) else 0
        for *key, _ in rows[[*footing.keys, "span"]].rows()
    ]
    developed[:, 1:][ages[:, :-1] >= np.array(ends)[:, None]] = 1
    if np.isnan(developed).any():
        warn(
            phrase(
                "Some unpaid claims have no paid pattern, such as events in a segment of their own, "
                "and are taken as paid in the next step."
            )
        )
    shares = np.where(np.isnan(developed).any(axis=1, keepdims=True), 0, np.diff(developed, axis=1).clip(0))
    shares[shares.sum(axis=1) < ROUNDING, 0] = 1
    note("All unpaid claims, case reserves and events included, are discounted on their segment's paid pattern.")
    years = (steps[:-1] + 0.5) * step / TICKS_A_YEAR[footing.calendar.unit]
    return np.asarray(shares @ curve.discount(years) / shares.sum(axis=1))
