"""The reports of `triangle` and `chainladder`."""

from typing import Any

import polars as pl

from perilkit.messages import counted
from perilkit.publish import reserving_charts as charts
from perilkit.publish.charts import bars_with_ranges
from perilkit.publish.report import Block, Chart, Grid, Report, Section, amount_text
from perilkit.reserving.results import ChainLadder
from perilkit.reserving.views import label_columns, link_ratios, wide

_MOST_DETAILED = 8
_AGES_ON_A_PAGE = 8
_HEADINGS = {
    "measure": "Measure",
    "origin": "Origin",
    "latest": "To date",
    "ultimate": "Ultimate",
    "reserve": "Reserve",
    "std_error": "Standard error",
    "low": "Low",
    "high": "High",
}
_ESTIMATES = list(_HEADINGS)[2:]


def _name(row: dict[str, Any], labels: list[str]) -> str:
    return ", ".join(row[label] or "(blank)" for label in labels)


def _rows_of(frame: pl.DataFrame, row: dict[str, Any], labels: list[str]) -> pl.DataFrame:
    return frame.filter(pl.col(label).eq_missing(row[label]) for label in labels).drop(labels)


def _headed(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.rename(
        {old: new for old, new in _HEADINGS.items() if old in frame.columns and new not in frame.columns}
    )


def _largest(totals: pl.DataFrame, amount: str) -> tuple[pl.DataFrame, list[Block]]:
    """The triangles that get a section of their own, and a sentence if some do not."""
    if totals.height <= _MOST_DETAILED:
        return totals, []
    largest = totals.sort(pl.col(amount).abs(), descending=True, nulls_last=True, maintain_order=True)
    return largest.head(_MOST_DETAILED), [
        f"The {_MOST_DETAILED} largest of {totals.height:,} triangles are detailed below."
    ]


def triangle_report(triangle: pl.DataFrame) -> Report:
    labels, valuation = label_columns(triangle), triangle["valuation"].max()
    totals = (
        triangle.filter(pl.col("valuation") == pl.col("valuation").max())
        .group_by(labels, maintain_order=True)
        .agg(latest=pl.when(~pl.col("cumulative").has_nulls()).then(pl.col("cumulative").sum()), last="incremental")
        .with_columns(pl.col("last").list.sum())
    )
    by_measure = totals.group_by("measure", maintain_order=True).agg("latest").head(4)
    detailed, remark = _largest(totals, "latest")
    sections = []
    for row in detailed.iter_rows(named=True):
        cells = _rows_of(triangle, row, labels)
        across = wide(cells.select(pl.lit("").alias("measure"), pl.all())).drop("measure")
        caption = "Cumulative, by age." + f" The first {_AGES_ON_A_PAGE} ages are shown." * (
            across.width > _AGES_ON_A_PAGE + 1
        )
        grid = Grid(_headed(across[:, : _AGES_ON_A_PAGE + 1]), caption=caption)
        sections.append(Section(_name(row, labels), [grid, charts.development_curves(cells)]))
    return Report(
        "Development triangles",
        f"Valued at {valuation!s}",
        [Grid(_headed(totals).rename({"last": "Of which in the last period"})), *remark],
        [(f"To date: {measure}", sum(parts)) for measure, parts in by_measure.iter_rows() if None not in parts],
        sections,
        {"triangle": triangle, "wide": wide(triangle), "ratios": link_ratios(triangle)},
    )


def chain_ladder_report(result: ChainLadder, interval: str, level: float) -> Report:
    totals, labels = result.totals, label_columns(result.totals)
    shown = labels[:-1] if totals["measure"].n_unique() == 1 and len(labels) > 1 else labels
    range_name = f"{level * 100:g}% range"
    answer: list[Block] = [_sentence(part, range_name) for part in totals.partition_by("measure")]
    detailed, remark = _largest(totals, "reserve")
    if totals.height > 1:
        answer.append(
            Grid(_headed(totals.select(*shown, *_ESTIMATES)), caption=f"Low and high: the reserve's {range_name}.")
        )
        if totals["measure"].n_unique() == 1:
            names = [_name(row, shown) for row in detailed.iter_rows(named=True)]
            answer.append(
                bars_with_ranges("Reserves by segment", names, detailed, "reserve", f"Lines show the {range_name}.")
            )
    sections = [_detail(result, row, labels, shown, range_name) for row in detailed.iter_rows(named=True)]
    if totals.height == 1:
        # With one triangle, its table and first chart are the answer.
        lead = sections[0].blocks
        first_chart = next(index for index, block in enumerate(lead) if isinstance(block, Chart))
        answer += lead[: first_chart + 1]
        sections = [Section("Development", lead[first_chart + 1 :])]
    answer.append(
        f"Ranges are {'lognormal' if interval == 'mack-lognormal' else 'normal'}, on Mack's standard error. "
        "They assume that claims go on developing as they have, and on real data they tend to be too narrow. "
        "Amounts are undiscounted. The reserve is the ultimate less the amount to date, so on incurred amounts "
        "it excludes case reserves."
    )
    valuation = result.completed.filter("known")["valuation"].max()
    return Report(
        "Claims reserves",
        "Chain ladder" + (f", valued at {valuation!s}" if valuation else ""),
        answer + remark,
        _figures(totals.partition_by("measure")[0], range_name, is_named=totals["measure"].n_unique() > 1),
        sections,
        {name: getattr(result, name) for name in ("totals", "origins", "factors", "ratios", "completed", "cashflows")},
    )


def _sentence(totals: pl.DataFrame, range_name: str) -> str:
    measure, estimated = totals["measure"][0], totals.drop_nulls("reserve")
    subject = "The reserve" if measure == "values" else f"The reserve on {measure}"
    if estimated.is_empty():
        return f"{subject} could not be estimated in full: {totals['reason'][0]}."
    row = estimated.select(_ESTIMATES).sum().row(0, named=True)
    text = f"{subject} is {amount_text(row['reserve'])}, taking {amount_text(row['latest'])} to date"
    text += f" to an ultimate of {amount_text(row['ultimate'])}."
    if totals.height == 1:
        has_range = totals["low"].count()
        return (
            text + f" Its {range_name} runs from {amount_text(row['low'])} to {amount_text(row['high'])}." * has_range
        )
    if missing := totals.height - estimated.height:
        text += f" This leaves out {counted(missing, 'segment')} of {totals.height:,} for which there is no estimate."
    return text + " Ranges are given by segment; they cannot be added up."


def _figures(totals: pl.DataFrame, range_name: str, *, is_named: bool) -> list[tuple[str, float]]:
    if totals["reserve"].has_nulls():
        return []
    labels = {
        "reserve": "Reserve" + f" on {totals['measure'][0]}" * is_named,
        "ultimate": "Ultimate",
        "latest": "To date",
    }
    if totals.height == 1 and totals["low"].count():
        del labels["latest"]
        labels |= {"low": f"Low ({range_name})", "high": "High"}
    return [(label, float(totals[name].sum())) for name, label in labels.items()]


def _detail(
    result: ChainLadder, total: dict[str, Any], labels: list[str], shown: list[str], range_name: str
) -> Section:
    origins, ratios = _rows_of(result.origins, total, labels), _rows_of(result.ratios, total, labels)
    footer = _rows_of(result.totals, total, labels).select(pl.lit("Total").alias("origin"), *_ESTIMATES)
    blocks: list[Block] = [Grid(_headed(pl.concat([origins.select("origin", *_ESTIMATES), footer])), has_total=True)]
    blocks += [f"Note: {total['reason']}."] if total["reason"] else []
    if origins["reserve"].count():
        names = origins["origin"].to_list()
        blocks.append(
            bars_with_ranges("Reserves by origin", names, origins, "reserve", f"Lines show the {range_name}.")
        )
    blocks.append(charts.development_curves(_rows_of(result.completed, total, labels)))
    if ratios["ratio"].count():
        blocks.append(charts.ratio_heat_map(ratios))
    if ratios.filter("used")["residual"].count():
        blocks.append(charts.residuals(ratios))
    return Section(_name(total, shown), blocks)
