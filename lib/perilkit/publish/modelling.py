"""The reports of `fit`, `rate-table` and `predict`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.messages import counted
from perilkit.models import Fit, Model, Predictions
from perilkit.models.dataset import BLANK_LEVEL, OTHER_LEVEL, in_natural_order
from perilkit.models.relativities import BASE, LOAD
from perilkit.models.results import BASELINE, GLM_TABLES, SHARED_TABLES, TREE_TABLES
from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, PALE, bars_with_ranges, label_positions, show_amounts
from perilkit.publish.grids import Kind, tabulate
from perilkit.publish.language import tr
from perilkit.publish.report import Block, Chart, Grid, Report, Section, amount_text, headed, paragraph

_MOST_FEATURES = 10
_MOST_POINTS = 5000
_MOST_BARS = 24
_MOST_IMPORTANCES = 20
_MOST_LEVELS = 60  # on one chart
_EXPOSURE_HEIGHT = 0.45  # of the tallest exposure bar, as a share of the chart
_SERIES = {"observed": NAVY, "actual": NAVY, "predicted": AMBER, "current": GREY, "proposed": BLUE}


def fit_report(fit: Fit, level: float) -> Report:
    """Describe a fit: its scores against a flat rate first, then its charts."""
    model = fit.model
    is_glm, sample = model.recipe.engine == "glm", fit.scores["sample"][0]
    own, *_, baseline = fit.scores.filter(sample=sample).iter_rows(named=True)
    gain = 1 - own["deviance"] / baseline["deviance"]
    answer: list[Block] = [
        f"On {own['rows']:,} {sample} rows, the model's deviance is {abs(gain):.1%} {'below' if gain > 0 else 'above'} "
        "that of a flat rate."
        + (f" It predicts {own['balance']:.1%} of the observed total." if own["balance"] else "")
        + " It has not been validated, so these scores flatter it." * (sample == "training"),
        Grid(
            headed(fit.scores.drop("normalised_gini")),
            caption="Balance is the predicted total over the observed one.",
            alike=False,
        ),
    ]
    if fit.comparison.height:
        caption = f"Difference in mean deviance on the same rows, with its {level * 100:g}% interval."
        answer.append(Grid(headed(fit.comparison), caption=caption, alike=False))
    figures = [
        ("Deviance explained, %", 100 * gain),
        ("Gini", own["gini"]),
        ("Predicted over observed, %", own["balance"] and 100 * own["balance"]),
    ]
    tables = [
        name
        for name in (*SHARED_TABLES, *(GLM_TABLES if is_glm else TREE_TABLES))
        if name not in ("residuals", "screening", "tests")
    ]
    return Report(
        "Model fit",
        model.title(),
        answer,
        [(label, value) for label, value in figures if value is not None],
        fit_sections(fit, level),
        {name: getattr(fit, name) for name in tables if getattr(fit, name).height},
    )


def scores_grid(scores: pl.DataFrame, kind: Kind, caption: str = "") -> Grid:
    """Tabulate models' scores. `kind` is that of one row's target."""
    return tabulate(
        scores.drop("normalised_gini", strict=False),
        tr("Scores"),
        prices=["rmse", "mae"] if kind == "price" else (),
        percent=["balance"],
        words=["model", "sample", "segment", "part"],
        places={"gini": 3},
        context="scores",
        caption=paragraph(tr("Balance is the predicted total over the observed one."), caption),
    )


def fit_sections(fit: Fit, level: float) -> list[Section]:
    """Chart how well a model ranks, what drives it, each feature's fit, and its residuals."""
    ranking: list[Block] = [
        observed_against_predicted(
            "Lift", fit.lift, "band", "Rows in bands of equal exposure, from the lowest prediction up."
        )
    ]
    ranking += [_lorenz(fit)] * (fit.scores["gini"][0] is not None)
    features = fit.importance["feature"].head(_MOST_FEATURES).to_list()
    sections = [Section("How well it ranks", ranking)]
    if features:
        sections += [
            Section("What drives it", [_importance(fit.importance)]),
            _one_way("Feature by feature", fit.levels, features),
        ]
    if outside := [
        name for name in fit.levels["feature"].unique(maintain_order=True) if name not in fit.model.recipe.features
    ]:
        sections.append(_one_way("Outside the model", fit.levels, outside))
    if fit.model.recipe.engine == "glm":
        sections.insert(2, Section("Relativities", _relativities(fit, features, level)))
    sections.append(Section("Residuals", [residual_chart(fit.residuals)]))
    return sections


def _one_way(heading: str, levels: pl.DataFrame, features: Sequence[str]) -> Section:
    caption = "Observed and predicted, per unit of exposure."
    charts = [observed_against_predicted(name, levels.filter(feature=name), "level", caption) for name in features]
    return Section(heading, charts)


def observed_against_predicted(title: str, rows: pl.DataFrame, label: str, caption: str) -> Chart:
    """Chart the rows' observed and predicted values and any premiums, over their exposure, along the column `label`."""
    rows, cut = _levels_to_chart(rows, label)

    def draw(axes: Axes) -> None:
        for name, colour in _SERIES.items():
            if name in rows.columns and rows[name].count():
                axes.plot(
                    rows[name], "o-", color=colour, linewidth=1, markersize=_marker(rows), label=name.capitalize()
                )
        _finish_levels(axes, rows, label)

    return Chart(title, draw, caption + cut)


def _levels_to_chart(rows: pl.DataFrame, label: str) -> tuple[pl.DataFrame, str]:
    """Return the levels in their natural order, keeping those with most exposure, and what to say if some are cut."""
    labels = [text for text in rows[label] if text not in (BLANK_LEVEL, OTHER_LEVEL)]
    # Bands and numbers are in order already; only text is in the alphabet's.
    if rows[label].dtype == pl.String and labels == sorted(labels):
        rows = rows.sort(pl.col(label).cast(pl.Enum(in_natural_order(rows[label].unique().to_list()))))
    if rows.height <= _MOST_LEVELS or "exposure" not in rows.columns:
        return rows, ""
    largest = rows.filter(pl.col("exposure").rank("ordinal", descending=True) <= _MOST_LEVELS)
    return largest, f" These are the {_MOST_LEVELS} levels with most exposure, of {rows.height:,}."


def _marker(rows: pl.DataFrame) -> float:
    return min(5, 200 / rows.height)


def _finish_levels(axes: Axes, rows: pl.DataFrame, label: str) -> None:
    """Name the levels, and put their exposure behind them as bars, on a scale of its own."""
    label_positions(axes, rows[label].to_list(), most=_MOST_BARS)
    show_amounts(axes.yaxis)
    handles: list[Any] = axes.get_legend_handles_labels()[0]
    if "exposure" in rows.columns and (tallest := rows["exposure"].to_numpy().max()) > 0:
        behind = axes.twinx()
        handles.append(
            behind.bar(np.arange(rows.height), rows["exposure"], color=PALE, width=0.7, label="Exposure (right)")
        )
        behind.set_ylim(0, tallest / _EXPOSURE_HEIGHT)
        behind.grid(visible=False)
        show_amounts(behind.yaxis)
        axes.set_zorder(behind.get_zorder() + 1)
        axes.patch.set_visible(False)
    if handles:
        axes.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(handles))


def _lorenz(fit: Fit) -> Chart:
    def draw(axes: Axes) -> None:
        shares = np.linspace(0, 1, 201)
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label="No ranking")
        curves = [(name, curve) for name, curve in fit._lorenz_curves().items() if name != BASELINE]
        for (name, curve), colour in zip(curves, (NAVY, AMBER), strict=False):
            axes.plot(shares, np.interp(shares, *curve), color=colour, label=name)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel="Share of exposure, lowest predictions first", ylabel="Share of the observed total")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))

    return Chart("Lorenz curve", draw, "The further below the diagonal, the better the model tells risks apart.")


def _importance(importance: pl.DataFrame) -> Chart:
    rows = importance.head(_MOST_IMPORTANCES).reverse()

    def draw(axes: Axes) -> None:
        axes.barh(np.arange(rows.height), rows["share"].fill_null(0), color=BLUE, height=0.6)
        label_positions(axes, rows["feature"].to_list(), on="y", most=_MOST_IMPORTANCES)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)

    return Chart("Importance", draw, "Each feature's share of the rise in deviance when its values are shuffled.")


def _relativities(fit: Fit, features: list[str], level: float) -> list[Block]:
    coefficients = fit.coefficients
    shown = "relativity" if coefficients["relativity"][0] is not None else "estimate"
    blocks: list[Block] = [Grid(headed(coefficients.select("term", shown, "low", "high", "p_value")), alike=False)]
    if fit.terms["penalty"].count():
        blocks.append(
            Grid(headed(fit.terms), caption="Under a penalty, the effective number of parameters.", alike=False)
        )
    for name in features:
        if (rows := coefficients.filter(feature=name)).height > 1:
            caption = f"Lines show the {level * 100:g}% interval; a reference or fixed level has none."
            blocks.append(_relativity_chart(f"{shown.capitalize()}: {name}", rows, shown, caption))
    return blocks


def _relativity_chart(title: str, rows: pl.DataFrame, shown: str, caption: str) -> Chart:
    rows, cut = _levels_to_chart(rows, "level")

    def draw(axes: Axes) -> None:
        axes.axhline(int(shown == "relativity"), color=GREY, linewidth=0.8)
        if "low" in rows.columns:
            axes.vlines(
                np.arange(rows.height), rows["low"].to_numpy(), rows["high"].to_numpy(), color=BLUE, linewidth=1.2
            )
        axes.plot(rows[shown], "o", color=NAVY, markersize=_marker(rows), label=shown.capitalize())
        _finish_levels(axes, rows, "level")

    return Chart(title, draw, caption + cut)


def rate_table_report(models: Sequence[Model], rates: pl.DataFrame) -> Report:
    """Describe a rate table: its base and load, its rows, and a chart for each factor."""
    base, load = (rates.filter(factor=name).row(0, named=True) for name in (BASE, LOAD))
    text = (
        f"The base is {base['relativity']:,.6g} {base['level'] or 'a row'}. A policy's rate is the base, times the "
        f"large-loss load of {load['relativity']:.4f}, times the relativity of each row that applies to it."
    )
    start = pl.col("from").cast(pl.String).str.strip_suffix(".0")
    below = "< " + pl.col("to").cast(pl.String).str.strip_suffix(".0")
    labels = pl.when(pl.col("level") == "(curve)").then(start).otherwise(pl.coalesce("level", "from " + start, below))
    is_slope = pl.col("level").str.contains(r"\(per (unit|doubling)\)").fill_null(False)
    charts = [
        _relativity_chart(f"Relativity: {name}", rows.with_columns(level=labels), "relativity", "")
        for (name,), rows in rates.filter(~is_slope).group_by("factor", maintain_order=True)
        if rows.height > 1
    ]
    return Report(
        "Rate table",
        " × ".join(model.title() for model in models),
        [text, Grid(headed(rates), alike=False)],
        [("Base", base["relativity"]), ("Large-loss load, %", 100 * (load["relativity"] - 1))],
        [Section("Factor by factor", charts)] if charts else [],
        {"rates": rates},
    )


def residual_chart(residuals: pl.DataFrame) -> Chart:
    """Chart a sample of the deviance residuals against the fitted values."""
    points = residuals.sample(min(residuals.height, _MOST_POINTS), seed=1)

    def draw(axes: Axes) -> None:
        axes.plot(points["fitted"], points["deviance_residual"], "o", color=BLUE, markersize=2, alpha=0.35)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="Fitted", ylabel="Deviance residual")
        show_amounts(axes.xaxis)

    return Chart(
        "Residuals against fitted values", draw, f"{points.height:,} of the {residuals.height:,} training rows."
    )


def prediction_report(model: Model, predictions: Predictions, level: float) -> Report:
    """Describe the predicted totals and their ranges."""
    totals, range_name = predictions.totals, f"{level * 100:g}% range"
    keys = totals.columns[: totals.columns.index("rows")]
    total, skipped = float(totals["prediction"].sum()), int(totals["skipped"].sum())
    extent = counted(int(totals["rows"].sum()), "row")
    subject = "by the rate table" if model.is_rate_table() else f"of {model.recipe.target}"
    text = f"The predicted total {subject} over {extent} is {amount_text(total)}."
    text += f" This leaves out {counted(skipped, 'row')} without a prediction." * bool(skipped)
    if not model.is_rate_table():
        text += (
            " Ranges take rows as independent, so they do not allow for a storm or for inflation that touches them all."
        )
    largest = totals.sort("prediction", descending=True, nulls_last=True).head(_MOST_BARS)
    names = [", ".join(value or "(blank)" for value in row) for row in largest.select(keys).iter_rows()] or ["All rows"]
    figures = [("Predicted total", total)]
    if not keys and totals["low"].count():
        figures += [(f"Low ({range_name})", totals["low"].item()), ("High", totals["high"].item())]
    caption = "" if model.is_rate_table() else f"Lines show the {range_name}."
    answer: list[Block] = [text, Grid(headed(totals, keep=keys))]
    answer.append(bars_with_ranges("Predicted totals", names, largest, "prediction", caption))
    sections = []
    if predictions.impact is not None and predictions.lift is not None:
        answer = [*_impact(predictions.impact), *answer]
        figures += [
            (f"{name.capitalize()} premium", float(predictions.impact[name].sum())) for name in ("current", "proposed")
        ]
        caption = (
            "Bands of equal exposure, from the lowest prediction over current premium up. Each line is relative to "
            "its own mean, and the better tariff is the one nearer to the actual claims."
        )
        sections.append(
            Section(
                "Which tariff is nearer", [observed_against_predicted("Double lift", predictions.lift, "band", caption)]
            )
        )
    if (levels := predictions.levels) is not None and levels.height:
        sections.append(_one_way("Factor by factor", levels, levels["feature"].unique(maintain_order=True).to_list()))
    tables = {name: table for name, table in vars(predictions).items() if isinstance(table, pl.DataFrame)}
    return Report("Predictions", model.title(), answer, figures, sections, tables)


def _impact(impact: pl.DataFrame) -> list[Block]:
    """Say how far premiums move, then chart the exposure and the loss ratios in each band of change."""
    labels = [
        f"below {high:+.0%}" if low is None else f"above {low:+.0%}" if high is None else f"{low:+.0%} to {high:+.0%}"
        for low, high in impact.select("from", "to").iter_rows()
    ]
    rows = impact.select(pl.Series("band", labels), pl.exclude("from", "to"))
    rises, falls = (impact.filter(side)["rows"].sum() for side in (pl.col("from") > 0, pl.col("to") < 0))
    before, after = (amount_text(float(impact[name].sum())) for name in ("current", "proposed"))
    text = (
        f"Of {counted(int(impact['rows'].sum()), 'premium')}, {rises:,} rise and {falls:,} fall by more than 2%. "
        f"The total goes from {before} to {after}."
    )

    def draw(axes: Axes) -> None:
        for name in ("current", "proposed") if impact["actual"].count() else ():
            axes.plot(rows[f"{name}_loss_ratio"], "o-", color=_SERIES[name], label=f"Loss ratio on {name} premium")
        _finish_levels(axes, rows, "band")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_visible(bool(impact["actual"].count()))

    caption = "Where the change is right, the current loss ratio rises with it, and the proposed one is level."
    chart = Chart("Premium change", draw, caption if impact["actual"].count() else "")
    return [text, chart, Grid(headed(rows.drop("predicted")), alike=False)]
