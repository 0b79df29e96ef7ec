"""Which reading of a claim's reports agrees with its payments."""

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reconciling.versions import readings
from perilkit.adjusting.reconciling.words import money

# From the most convincing kind of agreement to none.
USUAL, UNUSUAL, STATED, EARLIER, BOUNDED, NONE = range(6)


def match_payments(reports: pl.DataFrame, claims: pl.DataFrame, tolerance: float, share: float) -> pl.DataFrame:
    """A row a claim with a report: its best reading, `tier`, `rule`, `due`, `gap`, and any `rival`.

    `reports` run from each claim's oldest. `claims` has claim, paid and policy_deductible.
    """
    ways = readings(reports).join(claims, "claim")
    ways = ways.with_columns(pl.coalesce("deductible", "last_deductible", "policy_deductible"))
    allowed = pl.max_horizontal(tolerance, share * pl.col("paid").abs()) + 1e-6
    candidates = (
        pl.concat(
            ways.filter(applies).with_columns(
                order=order, tier=tier, rule=pl.lit(rule), wording=pl.lit(wording), due=due.round(2)
            )
            for order, (tier, rule, wording, applies, due) in enumerate(_rules())
        )
        .with_columns(gap=(pl.col("paid") - pl.col("due")).round(2), allowed=allowed)
        .filter(pl.col("gap").is_not_null())
    )
    is_match = pl.col("gap").abs() <= pl.col("allowed")
    is_default = (pl.col("way") == 0) & (pl.col("order") == pl.col("order").min().over("claim", "way"))
    tier = pl.when(~is_match).then(NONE).when(pl.col("how") == "earlier").then(EARLIER).otherwise("tier")
    ranked = (
        candidates.filter(is_match | is_default)
        .with_columns(tier=tier)
        .sort("claim", "tier", pl.col("gap").abs(), "way", "order")
    )
    differs = pl.any_horizontal(
        ((pl.col(name) - pl.col(name).first().over("claim")).abs() > tolerance + 0.005).fill_null(False)
        for name in (*ITEMS, "total")
    )
    rival = pl.format("{} ({}, total {})", "reports", "how", money("total"))
    rivals = (
        ranked.filter(differs, pl.col("tier") <= UNUSUAL)
        .unique("claim", keep="first")
        .select("claim", rival=rival, rival_tier="tier")
    )
    return ranked.unique("claim", keep="first").join(rivals, "claim", "left")


def _rules() -> list[tuple[int, str, str, pl.Expr, pl.Expr]]:
    """Each has a tier, an outcome, its wording, when it applies, and what it would have paid."""
    total, worn, deferred = pl.col("total"), pl.col("to_depreciate"), pl.col("deferred")
    deductible, net = pl.col("deductible").fill_null(0), total - worn
    now, always = (net - deductible).clip(0), pl.lit(True)
    has_deductible, has_deferred, is_worn = deductible > 0, deferred > 0, worn > deferred
    settled = "the damage less unrecoverable depreciation and the deductible"
    least, most = ((total - pl.col(name) - deductible).clip(0) for name in ("most_worn", "least_lost"))
    nearest = pl.min_horizontal(pl.max_horizontal("paid", least), most)
    return [
        (USUAL, "exact", "the whole damage", ~has_deductible & ~is_worn, net + deferred),
        (USUAL, "exact", "the damage less unrecoverable depreciation", ~has_deductible & is_worn, net + deferred),
        (USUAL, "deductible", "the damage less the deductible", has_deductible & ~is_worn, now + deferred),
        (USUAL, "deductible", settled, has_deductible & is_worn, now + deferred),
        (USUAL, "deductible", settled, has_deferred & (net < deductible), (net + deferred - deductible).clip(0)),
        (USUAL, "deferred_unpaid", "the immediate indemnity, without the deferred", has_deferred, now),
        (UNUSUAL, "deductible_refunded", "the indemnity and the deductible", has_deductible, net + deferred),
        (UNUSUAL, "deductible_refunded", "the immediate indemnity and the deductible", has_deductible, net),
        (
            UNUSUAL,
            "depreciation_refunded",
            "the damage less the deductible alone",
            is_worn,
            (total - deductible).clip(0),
        ),
        (UNUSUAL, "depreciation_refunded", "the whole damage", is_worn, total),
        (STATED, "stated_only", "the stated indemnity", always, pl.col("indemnity")),
        (STATED, "stated_only", "the stated immediate indemnity", always, pl.col("immediate")),
        (BOUNDED, "versions_combined", "within what depreciation allows", pl.col("is_apportioned"), nearest),
    ]
