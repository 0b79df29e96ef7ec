"""Which reading of a claim's reports agrees with its payments."""

from collections.abc import Iterator
from itertools import combinations

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reconciling.words import money
from perilkit.tables.files import ROW

# From the most convincing kind of agreement to none.
USUAL, UNUSUAL, STATED, EARLIER, NONE = range(5)
_MOST_MIXED = 5  # with more reports than this, only the latest few are added together


def match_payments(reports: pl.DataFrame, claims: pl.DataFrame, tolerance: float, share: float) -> pl.DataFrame:
    """A row a claim with a report: its best reading, `tier`, `rule`, `due`, `gap`, and any `rival`.

    `reports` run from each claim's oldest. `claims` has claim, paid and policy_deductible.
    """
    readings = _readings(reports).join(claims, "claim")
    readings = readings.with_columns(pl.coalesce("deductible", "last_deductible", "policy_deductible"))
    allowed = pl.max_horizontal(tolerance, share * pl.col("paid").abs()) + 1e-6
    candidates = (
        pl.concat(
            readings.filter(applies).with_columns(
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
    return [
        (USUAL, "exact", "the damage, with nothing to deduct", ~has_deductible & ~is_worn, net + deferred),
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
    ]


def _ways(count: int) -> Iterator[tuple[str, tuple[int, ...]]]:
    """How `count` reports might be read together; 0 is the latest."""
    earlier = range(1, count)
    yield "latest", (0,)
    for size in reversed(earlier):
        for others in combinations(earlier, size) if count <= _MOST_MIXED else [earlier[:size]]:
            yield "added", (0, *others)
    if earlier:
        yield "overwritten", (0, *earlier)
    yield from (("earlier", (back,)) for back in earlier)


def _readings(reports: pl.DataFrame) -> pl.DataFrame:
    """A row for each claim and way of reading its reports, with the amounts that result."""
    reports = reports.with_columns(
        count=pl.len().over("claim").cast(pl.Int64),
        back=pl.int_range(pl.len()).reverse().over("claim"),
        last_deductible=pl.col("deductible").drop_nulls().last().over("claim"),
    )
    ways = [
        (count, way, how, back)
        for count in reports["count"].unique()
        for way, (how, members) in enumerate(_ways(count))
        for back in members
    ]
    schema = {"count": pl.Int64, "way": pl.Int64, "how": pl.String, "back": pl.Int64}
    members = reports.join(pl.DataFrame(ways, schema, orient="row"), ["count", "back"], maintain_order="left")

    def standing(item: str) -> pl.Expr:
        latest = pl.when(pl.col(item) != 0).then("back").min().over("claim", "way")
        return pl.when(pl.col("how") == "overwritten", pl.col("back") > latest).then(0.0).otherwise(item).alias(item)

    # A report gives its depreciation in all, so what is left of it after overwriting is taken in proportion.
    left = (pl.sum_horizontal(ITEMS) / pl.col("summed")).fill_nan(1).fill_null(1)
    shared = ("total", "depreciation", "to_depreciate", "deferred", "immediate", "indemnity")
    members = members.with_columns(map(standing, ITEMS))
    members = members.with_columns(pl.when(pl.col("how") == "overwritten").then(left).otherwise(1.0).alias("left"))
    members = members.filter(pl.col("left") != 0).with_columns(pl.col(shared) * pl.col("left"))
    deductible = pl.col("deductible")
    return members.group_by("claim", "way", "how").agg(
        *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum().round(2)) for name in (*ITEMS, *shared)),
        pl.coalesce(deductible.filter(deductible > 0).last(), deductible.max()),
        pl.col("last_deductible").last(),
        last_report_date=pl.col("report_date").last(),
        is_refused=pl.col("indemnified").last() == "no",
        reports=pl.col("file").str.join("|"),
        report_rows=pl.col(ROW),
    )
