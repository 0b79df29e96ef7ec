"""The reports of `fit items` and of `predict` with its model."""

from itertools import cycle

import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.items import ItemFit, ItemPredictions
from perilkit.adjusting.items.learning.trials import BASELINE, BY_ITEM, DIRECT, ITEMS_KNOWN
from perilkit.messages import phrase
from perilkit.publish.charts import (
    AMBER,
    BLUE,
    GREY,
    NAVY,
    PALE,
    bars_with_ranges,
    legend_beside,
    range_lines,
    show_amounts,
)
from perilkit.publish.grids import tabulate
from perilkit.publish.language import recognised, tr, tr_count
from perilkit.publish.models.charts import observed_against_predicted, residual_chart
from perilkit.publish.models.fit import coefficients_grid, comparison_grid, scores_grid
from perilkit.publish.models.rates import PREDICTED, rows_left_out
from perilkit.publish.report import (
    Block,
    Chart,
    Headline,
    Report,
    Section,
    estimate,
    name_of,
    paragraph,
    range_sentence,
)

_MOST_FEATURES = 8
_VERDICTS = {
    "better": phrase("better than"),
    "worse": phrase("worse than"),
    "not distinguishable": phrase("not distinguishable from"),
}
_MOST_BARS = 16


def item_fit_report(fit: ItemFit, level: float) -> Report:
    """Describe a fit: whether modelling by item beats one model of the total, then each part and feature."""
    costs = fit.scores.filter(part="cost").drop("target", "part", "sample", "chosen")
    own = costs.row(0, named=True)
    verdicts = dict(fit.comparison.filter(part="cost", model=BY_ITEM).select("against", "verdict").iter_rows())
    text = paragraph(
        tr(
            "On {claims:,} test claims, the sum of the models by item is {baseline} a flat mean, and {direct} one "
            "model of the total.",
            claims=own["rows"],
            baseline=_VERDICTS[verdicts[BASELINE]],
            direct=_VERDICTS[verdicts[DIRECT]],
        ),
        tr("It predicts {balance:.1%} of their cost.", balance=own["balance"]) if own["balance"] else "",
    )
    caution = tr(
        "The last two are told which items are damaged, as after the visit: compare them only with each other."
    )
    parts = _with_item_names(fit.scores.filter(pl.col("part") != "cost").drop("sample", "mae"))
    levels = fit.levels.filter(part="cost", sample="test")
    by_feature: list[Block] = [
        observed_against_predicted(
            name, levels.filter(feature=name), "level", tr("Cost of a test claim, all items."), "price"
        )
        for name in levels["feature"].unique(maintain_order=True).head(_MOST_FEATURES)
    ]
    mix = tabulate(
        _with_item_names(fit.mix.drop("count_share", "large_excess")),
        money=["cost"],
        prices=["mean_cost"],
        percent=["presence", "cost_share", "large_load"],
    )
    comparison = comparison_grid(_with_item_names(fit.comparison.drop("sample")), level)
    sections = [
        Section(tr("The items"), [mix, *([_trend_chart(fit.trend)] if fit.trend.height else [])]),
        Section(tr("Part by part"), [scores_grid(parts, "number"), comparison]),
        Section(tr("Feature by feature"), by_feature),
        Section(tr("Residuals of the severities"), [residual_chart(fit.residuals, "price")]),
    ]
    if fit.coefficients.height:
        shown = _with_item_names(fit.coefficients.select("target", "part", "term", "relativity", "low", "high"))
        caption = tr("Of the GLMs, whether chosen or not. For a presence, a relativity multiplies the odds.")
        sections.insert(2, Section(tr("Relativities"), [coefficients_grid(shown, caption)]))
    figures = [Headline(tr("Test claims"), own["rows"], "number"), Headline("RMSE", own["rmse"], "price")]
    figures += [] if own["gini"] is None else [Headline("Gini", own["gini"], "number")]
    tables = ("scores", "comparison", "folds", "coefficients", "levels", "mix", "one_way", "trend", "outliers")
    return Report(
        tr("Cost by item"),
        ", ".join(map(_item_name, fit.model.items)),
        [text, scores_grid(costs, "price", caution), _lorenz_chart(fit.lorenz)],
        figures,
        sections,
        {name: getattr(fit, name) for name in tables if getattr(fit, name).height},
    )


def _item_name(items: str) -> str:
    """Translate our own items, alone or pooled as in "finishes+building". Any other is the user's column."""
    return " + ".join(recognised(item, "item") if item in (*ITEMS, "total") else item for item in items.split("+"))


def _with_item_names(table: pl.DataFrame) -> pl.DataFrame:
    column = table["item" if "item" in table.columns else "target"]
    return table.with_columns(column.replace({name: _item_name(name) for name in column.unique()}))


def _lorenz_chart(curves: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        for name, colour in ((BASELINE, GREY), (BY_ITEM + ITEMS_KNOWN, PALE), (DIRECT, AMBER), (BY_ITEM, NAVY)):
            curve = curves.filter(model=name)
            axes.plot(
                curve["claims_share"],
                curve["cost_share"],
                color=colour,
                linewidth=1.2,
                label=recognised(name, "scores"),
            )
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel=tr("Share of test claims, lowest predictions first"), ylabel=tr("Share of their cost"))
        legend_beside(axes)

    return Chart(
        tr("Lorenz curves"), draw, tr("The lower the curve, the better the model tells cheap claims from dear ones.")
    )


def _trend_chart(trend: pl.DataFrame) -> Chart:
    items = trend.filter(pl.col("firm").is_null(), pl.col("item") != "total").partition_by("item", as_dict=True)

    def draw(axes: Axes) -> None:
        for ((name,), rows), colour in zip(items.items(), cycle((NAVY, AMBER, BLUE, GREY))):
            axes.plot(rows["year"], rows["mean_cost"], "o-", color=colour, markersize=3, label=f" {_item_name(name)}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylim(bottom=0)
        show_amounts(axes.yaxis, is_scaled=False)
        legend_beside(axes)

    return Chart(tr("Mean cost of an item when present"), draw, tr("By year of loss, at the prices of the time."))


def item_prediction_report(predictions: ItemPredictions, level: float, *, items_known: bool) -> Report:
    """Describe predictions: their total with its range, then each item's."""
    totals, items = predictions.totals, predictions.items
    keys = totals.columns[: totals.columns.index("rows")]
    total, skipped = float(totals["prediction"].sum()), int(totals["skipped"].sum())
    low, high = (None, None) if keys else totals.select("low", "high").row(0)
    text = paragraph(
        tr_count(
            "If the {count:,} row is a claim, it is expected to cost {total:money}.",
            "If each of the {count:,} rows is a claim, they are expected to cost {total:money}.",
            int(totals["rows"].sum()) - skipped,
            total=total,
        ),
        range_sentence(low, high, level),
        rows_left_out(skipped),
        tr("Ranges take claims as independent, and do not allow for inflation."),
    )
    named = _with_item_names(items)
    largest = named.sort("prediction", descending=True, nulls_last=True, maintain_order=True).head(_MOST_BARS)
    names = [name_of(row) for row in largest.select(*keys, "item").iter_rows()]
    chart = bars_with_ranges(tr("Cost by item"), names, largest, "prediction", range_lines(level))
    return Report(
        tr("Predicted cost by item"),
        tr("With the damaged items known" if items_known else "Before the adjuster's visit"),
        [text, *([tabulate(totals, money=PREDICTED, keep=keys)] if keys else []), chart],
        [estimate(tr("Predicted total"), total, low, high, level)],
        [Section(tr("By item"), [tabulate(named.drop("rows", "skipped"), money=PREDICTED, keep=keys)])],
        {"totals": totals, "items": items},
    )
