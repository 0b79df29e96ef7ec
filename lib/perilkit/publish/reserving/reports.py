"""The reports of `triangle` and `chainladder`."""

from functools import partial
from typing import Any

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.charts import bars_with_ranges, range_lines
from perilkit.publish.grids import Kind, tabulate
from perilkit.publish.language import money, number, recognised, tr, tr_count, translated
from perilkit.publish.report import (
    Block,
    Chart,
    Headline,
    Report,
    Section,
    estimate,
    paragraph,
    range_name,
    range_sentence,
)
from perilkit.publish.reserving import charts, review
from perilkit.publish.reserving.segments import (
    grids_by_kind,
    kind_of,
    largest_segments,
    measure_name,
    rows_of,
    segment_name,
    triangle_grid,
)
from perilkit.publish.reserving.workings.projection import chain_ladder_workings
from perilkit.reserving.results import ChainLadder
from perilkit.reserving.triangles.triangle_table import label_columns, link_ratios, wide

_AGES_IN_A_TABLE = 10
_MOST_AGES = 40
_ESTIMATES = ["latest", "ultimate", "reserve", "std_error", "low", "high"]
_SHEETS = ("totals", "origins", "factors", "ratios", "completed", "cashflows", "checks", "backtest", "coverage")
_METHODS = {
    "chainladder": phrase("Chain ladder"),
    "bf": "Bornhuetter-Ferguson",
    "cape-cod": "Cape Cod",
    "benktander": "Benktander",
    "munich": phrase("Munich chain ladder"),
    "incremental": phrase("Ratios of increments (not the standard chain ladder)"),
}
_RESERVE_NAMES = {  # for a sentence, and for a headline
    "values": (phrase("The reserve"), phrase("Reserve")),
    "paid": (phrase("The reserve on paid"), phrase("Reserve on paid")),
    **dict.fromkeys(("count", "claim_count"), (phrase("The number of late claims"), phrase("Late claims"))),
    "incurred": (phrase("The reserve on incurred (IBNR)"), phrase("Reserve on incurred (IBNR)")),
}


def triangle_report(triangle: pl.DataFrame) -> Report:
    """Describe triangles: their totals to date, then the cells and development curves of the largest."""
    labels, valuation = label_columns(triangle), triangle["valuation"].max()
    totals = (
        triangle.filter(pl.col("valuation") == pl.col("valuation").max())
        .group_by(labels, maintain_order=True)
        .agg(latest=pl.when(~pl.col("cumulative").has_nulls()).then(pl.col("cumulative").sum()), last="incremental")
        .with_columns(pl.col("last").list.sum())
    )
    by_measure = totals.group_by("measure", maintain_order=True).agg("latest").head(4)
    detailed, remark = largest_segments(totals, "latest")
    sections = []
    for row in detailed.iter_rows(named=True):
        cells, kind = rows_of(triangle, row, labels), kind_of(row["measure"])
        across = wide(cells.select(pl.lit("").alias("measure"), pl.all())).drop("measure")
        blocks = [*_by_age(across, kind), charts.development_curves(cells, kind)]
        sections.append(Section(segment_name(row, labels), blocks))
    origins = triangle["origin"].unique().sort()
    text = tr_count(
        "There is {count:,} triangle, with origins from {first} to {last}.",
        "There are {count:,} triangles, with origins from {first} to {last}.",
        totals.height,
        first=origins[0],
        last=origins[-1],
    )
    return Report(
        tr("Development triangles"),
        tr("Valued at {day}", day=valuation),
        [text, *grids_by_kind(totals, tr("Totals"), labels, ["latest", "last"]), *remark],
        [
            Headline(tr("To date: {measure}", measure=measure_name(measure)), sum(parts), kind_of(measure))
            for measure, parts in by_measure.iter_rows()
            if None not in parts
        ],
        sections,
        {"triangle": triangle, "wide": wide(triangle), "ratios": link_ratios(triangle)},
    )


def _by_age(across: pl.DataFrame, kind: Kind) -> list[Block]:
    """Split a wide triangle into tables of a few ages, each with the origins that have reached them."""
    origin, *ages = across.columns
    grids: list[Block] = []
    for start in range(0, min(len(ages), _MOST_AGES), _AGES_IN_A_TABLE):
        part = ages[start : start + _AGES_IN_A_TABLE]
        rows = across.select(origin, *part).filter(pl.any_horizontal(pl.col(part).is_not_null()) | (start == 0))
        title = tr("Cumulative, by age (continued)") if start else tr("Cumulative, by age")
        grids.append(tabulate(rows, title, money=part if kind == "money" else ()))
    if len(ages) > _MOST_AGES:
        grids.append(
            tr(
                "The first {shown} of {ages:,} ages are shown; --show wide has them all.",
                shown=_MOST_AGES,
                ages=len(ages),
            )
        )
    return grids


def chain_ladder_report(result: ChainLadder, interval: str, level: float, method: str = "chainladder") -> Report:
    """Describe reserves: the answer first, then the largest triangles in detail, then the checks and back-tests."""
    totals, labels = result.totals, label_columns(result.totals)
    measures = totals.partition_by("measure")
    shown = labels[:-1] if len(measures) == 1 and len(labels) > 1 else labels
    lines = range_lines(level) * (interval != "none")
    answer: list[Block] = [_reserve_in_words(part, level) for part in measures]
    answer += review.summary(result) if totals.height == 1 else []
    detailed, remark = largest_segments(totals, "reserve")
    if totals.height > 1:
        answer += grids_by_kind(totals, tr("Reserves"), shown, _estimate_columns(result), _range_caption(result, level))
        if len(measures) == 1:
            names = [segment_name(row, shown) for row in detailed.iter_rows(named=True)]
            kind = kind_of(totals["measure"][0])
            answer.append(bars_with_ranges(tr("Reserves by segment"), names, detailed, "reserve", lines, kind))
    sections = [_triangle_section(result, row, labels, shown, level) for row in detailed.iter_rows(named=True)]
    if totals.height == 1:
        # With one triangle, its table and first chart are the answer.
        lead = sections[0].blocks
        first_chart = next(index for index, block in enumerate(lead) if isinstance(block, Chart))
        answer += lead[: first_chart + 1]
        sections = [Section(tr("Development"), lead[first_chart + 1 :])]
    answer.append(_basis_in_words(interval, method, is_discounted="discounted" in totals))
    sections += review.sections(result, detailed, shown, level)
    valuation, name = result.completed.filter("known")["valuation"].max(), translated(_METHODS[method])
    return Report(
        tr("Claims reserves"),
        tr("{method}, valued at {day}", method=name, day=valuation) if valuation else name,
        answer + remark,
        _headlines(measures[0], level),
        sections,
        {name: getattr(result, name) for name in _SHEETS},
        lambda: chain_ladder_workings(result, {name: _reserve_names(name)[1] for name in totals["measure"].unique()}),
    )


def _estimate_columns(result: ChainLadder) -> list[str]:
    return _ESTIMATES[:3] if result.interval == "none" else _ESTIMATES


def _range_caption(result: ChainLadder, level: float) -> str:
    return tr("Low and high: the reserve's {range}.", range=range_name(level)) * (result.interval != "none")


def _basis_in_words(interval: str, method: str, *, is_discounted: bool) -> str:
    """Say where the ranges come from, and what the reserve holds."""
    error = tr("an extension of Mack's standard error") if method == "munich" else tr("Mack's standard error")
    ranges = {
        "mack": tr("Ranges are normal, on {error}.", error=error),
        "mack-lognormal": tr("Ranges are lognormal, on {error}.", error=error),
        "bootstrap": tr("Ranges come from an over-dispersed Poisson bootstrap."),
        "calibrated": tr(
            "Ranges are calibrated on the errors that chain ladder has made on other triangles, so they allow for the "
            "model being wrong. The tables give {error}, which does not.",
            error=error,
        ),
        "none": tr("There are no ranges."),
    }
    narrow = tr("They assume that claims go on developing as they have, and on real data they tend to be too narrow.")
    return paragraph(
        ranges[interval],
        narrow * (interval not in ("calibrated", "none")),
        tr("Amounts are undiscounted, but for the present values.")
        if is_discounted
        else tr("Amounts are undiscounted."),
        tr("The reserve is the ultimate less the amount to date, so on incurred amounts it excludes case reserves."),
    )


def _reserve_names(measure: str) -> tuple[str, str]:
    """Name a measure's reserve, as the subject of a sentence and as a headline."""
    if measure in _RESERVE_NAMES:
        return translated(_RESERVE_NAMES[measure][0]), translated(_RESERVE_NAMES[measure][1])
    name = measure_name(measure)
    if kind_of(measure) == "number":
        return tr("The number still to come ({measure})", measure=name), tr("Still to come ({measure})", measure=name)
    return tr("The reserve on {measure}", measure=name), tr("Reserve on {measure}", measure=name)


def _reserve_in_words(totals: pl.DataFrame, level: float) -> str:
    """State one measure's reserve in words."""
    measure, estimated = totals["measure"][0], totals.drop_nulls("reserve")
    subject, kind = _reserve_names(measure)[0], kind_of(measure)
    if estimated.is_empty():
        reason = recognised(totals["reason"][0] or "")
        return tr("{subject} could not be estimated in full: {reason}.", subject=subject, reason=reason)
    write = money if kind == "money" else partial(number, spec=",.0f")
    sums = {name: write(float(estimated[name].sum())) for name in _ESTIMATES[:3]}
    text = tr("{subject} is {reserve}, taking {latest} to date to an ultimate of {ultimate}.", subject=subject, **sums)
    if totals.height == 1:
        return paragraph(text, range_sentence(totals["low"][0], totals["high"][0], level, kind))
    missing = totals.height - estimated.height
    left_out = tr_count(
        "This leaves out {count:,} segment of {whole:,} for which there is no estimate.",
        "This leaves out {count:,} segments of {whole:,} for which there is no estimate.",
        missing,
        whole=totals.height,
    )
    no_sum = tr("Ranges are given by segment; they cannot be added up.")
    return paragraph(text, left_out * bool(missing), no_sum * bool(totals["low"].count()))


def _headlines(totals: pl.DataFrame, level: float) -> list[Headline]:
    """Return the figures that head the report; none if a reserve is missing."""
    if totals["reserve"].has_nulls():
        return []
    measure, sums = totals["measure"][0], totals.select(pl.selectors.float().sum()).row(0, named=True)
    kind, own = kind_of(measure), totals.row(0, named=True) if totals.height == 1 else {}
    low, high = own.get("low"), own.get("high")
    ultimates = [None if bound is None else sums["latest"] + bound for bound in (low, high)]
    figures = [
        estimate(_reserve_names(measure)[1], sums["reserve"], low, high, level, kind),
        estimate(
            tr("Ultimate") if kind == "money" else tr("Ultimate", context="counts"),
            sums["ultimate"],
            ultimates[0],
            ultimates[1],
            level,
            kind,
        ),
        Headline(tr("To date"), sums["latest"], kind),
    ]
    if "discounted" in sums and not totals["discounted"].has_nulls():
        bounds = own.get("discounted_low"), own.get("discounted_high")
        figures.append(estimate(tr("Discounted reserve"), sums["discounted"], *bounds, level, kind))
    return figures


def _factor_table(result: ChainLadder, segment: list[Any]) -> list[Block]:
    """Tabulate one triangle's development factors, if it has any."""
    labels = label_columns(result.factors)
    rows = rows_of(result.factors, dict(zip(labels, segment, strict=True)), labels)
    if "factor" not in rows.columns or not rows["factor"].count():
        return []
    steps = [
        tr("{age} to ultimate", age=age) if end is None else tr("{age} to {next_age}", age=age, next_age=end)
        for age, end in rows.select("age", "next_age").iter_rows()
    ]
    shown = rows.select(pl.Series("ages", steps), "factor", "cdf", "ratios", "source")
    caption = paragraph(
        tr("The CDF is the product of a factor and all later ones."),
        tr("Munich chain ladder then corrects the factors for each origin.") * ("munich_lambda" in rows.columns),
    )
    title, places = tr("Development factors"), {"factor": 4, "cdf": 4}
    return [tabulate(shown, title, words=["source"], places=places, context="factors", caption=caption)]


def _triangle_section(
    result: ChainLadder, total: dict[str, Any], labels: list[str], shown: list[str], level: float
) -> Section:
    """Describe the triangle whose row of the totals is `total`."""
    origins, ratios = rows_of(result.origins, total, labels), rows_of(result.ratios, total, labels)
    columns, kind = _estimate_columns(result), kind_of(total["measure"])
    footer = rows_of(result.totals, total, labels).select(pl.lit(tr("Total")).alias("origin"), *columns)
    table = pl.concat([origins.select("origin", *columns), footer])
    blocks: list[Block] = [
        triangle_grid(table, kind, tr("Estimates"), caption=_range_caption(result, level), has_total=True)
    ]
    blocks += [tr("Note: {reason}.", reason=recognised(total["reason"]))] if total["reason"] else []
    if origins["reserve"].count():
        names, lines = origins["origin"].to_list(), range_lines(level) * (result.interval != "none")
        blocks.append(bars_with_ranges(tr("Reserves by origin"), names, origins, "reserve", lines, kind))
    blocks.append(charts.development_curves(rows_of(result.completed, total, labels), kind))
    blocks += _factor_table(result, [total[label] for label in labels])
    if ratios["ratio"].count():
        blocks.append(charts.ratio_heat_map(ratios))
    if ratios.filter("used")["residual"].count():
        blocks.append(charts.residuals(ratios))
    return Section(segment_name(total, shown), blocks)
