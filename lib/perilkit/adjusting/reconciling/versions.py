"""The ways in which a claim's reports might be read together, and the amounts that each way gives."""

from collections.abc import Iterator
from itertools import combinations

import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.tables.files import ROW

_MOST_MIXED = 5  # with more reports than this, only the latest few are added together
_DEDUCTIONS = ("depreciation", "to_depreciate", "deferred")
_STATED = ("immediate", "indemnity")


def _ways(count: int) -> Iterator[tuple[str, bool, tuple[int, ...]]]:
    """How `count` reports combine, whether a restated item kept its rates, and which take part; 0 is the latest."""
    earlier = range(1, count)
    yield "latest", False, (0,)
    for size in reversed(earlier):
        for others in combinations(earlier, size) if count <= _MOST_MIXED else [earlier[:size]]:
            yield "added", False, (0, *others)
    if earlier:
        yield from (("overwritten", keeps_rates, (0, *earlier)) for keeps_rates in (True, False))
    yield from (("earlier", False, (back,)) for back in earlier)


def readings(reports: pl.DataFrame) -> pl.DataFrame:
    """A row for each claim and way of reading its reports, which run from the oldest."""
    reports = reports.with_columns(
        count=pl.len().over("claim").cast(pl.Int64),
        back=pl.int_range(pl.len()).reverse().over("claim"),
        last_deductible=pl.col("deductible").drop_nulls().last().over("claim"),
    )
    ways = [
        (count, way, how, keeps_rates, back)
        for count in reports["count"].unique()
        for way, (how, keeps_rates, members) in enumerate(_ways(count))
        for back in members
    ]
    schema = {"count": int, "way": int, "how": str, "keeps_rates": bool, "back": int}
    members = reports.join(pl.DataFrame(ways, schema, orient="row"), ["count", "back"], maintain_order="left")
    deductible, summed = pl.col("deductible"), ("total", *_DEDUCTIONS, "most_worn", "least_lost")
    return (
        _without_restated(members)
        .group_by("claim", "way", "how")
        .agg(
            # One report that is not split by item leaves the split of them all unknown.
            *(pl.when(~pl.col(item).has_nulls()).then(pl.col(item).sum().round(2)) for item in ITEMS),
            *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum().round(2)) for name in (*summed, *_STATED)),
            pl.coalesce(deductible.filter(deductible > 0).last(), deductible.max()),
            pl.col("last_deductible").last(),
            pl.col("is_apportioned").any(),
            last_report_date=pl.col("report_date").last(),
            is_refused=pl.col("indemnified").last() == "no",
            reports=pl.col("file").str.join("|"),
            report_rows=pl.col(ROW),
        )
    )


def _without_restated(members: pl.DataFrame) -> pl.DataFrame:
    """Take out of each report the items that a later one overwrites, with their part of its deductions.

    A report gives its deductions in all, so that part is taken at the latest report's rates, or else in proportion.
    Whatever it was, the depreciation left is at most `most_worn`, and that not paid back at least `least_lost`.
    """
    is_overwritten = pl.col("how") == "overwritten"

    def standing(item: str) -> pl.Expr:
        latest = pl.when(pl.col(item) != 0).then("back").min().over("claim", "way")
        return pl.when(is_overwritten, pl.col("back") > latest).then(0 * pl.col(item)).otherwise(item).alias(item)

    members = members.with_columns(map(standing, ITEMS)).with_columns(
        gone=(pl.col("summed") - pl.sum_horizontal(ITEMS)).round(2).fill_null(0)
    )
    total, gone, worn = pl.col("total"), pl.col("gone"), pl.col("to_depreciate")
    rest, lost, is_cut = total - gone, worn - pl.col("deferred"), gone != 0

    def left_of(name: str) -> pl.Expr:
        rate = (pl.col(name) / total).last().over("claim", "way").fill_nan(0).fill_null(0)
        left = pl.when("keeps_rates").then((pl.col(name) - rate * gone).clip(0)).otherwise(pl.col(name) * rest / total)
        return pl.when(is_cut).then(left).otherwise(name).alias(name)

    return members.filter(~is_cut | pl.any_horizontal(pl.col(ITEMS) != 0)).with_columns(
        *map(left_of, _DEDUCTIONS),
        pl.when(~is_overwritten).then(pl.col(_STATED)),
        total=rest,
        most_worn=pl.min_horizontal(worn, rest),
        least_lost=pl.min_horizontal(lost, (lost - gone).clip(0)),
        is_apportioned=is_cut & ((worn > 0) | (pl.col("deferred") > 0)),
    )
