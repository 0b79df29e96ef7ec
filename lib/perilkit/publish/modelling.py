"""The reports of `fit`, `rate-table` and `predict`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.messages import phrase
from perilkit.models import Fit, Model, Predictions
from perilkit.models.dataset import BLANK_LEVEL, OTHER_LEVEL, in_natural_order
from perilkit.models.model import RATE_TABLE
from perilkit.models.relativities import BASE, LOAD
from perilkit.models.results import BASELINE, GLM_TABLES, SHARED_TABLES, TREE_TABLES
from perilkit.publish.charts import (
    AMBER,
    BLUE,
    GREY,
    NAVY,
    PALE,
    bars_with_ranges,
    label_positions,
    legend_beside,
    range_lines,
    show_counts,
    show_figures,
)
from perilkit.publish.grids import Kind, heading, tabulate
from perilkit.publish.language import number, recognised, tr, tr_count
from perilkit.publish.report import (
    Block,
    Chart,
    Grid,
    Headline,
    Report,
    Section,
    estimate,
    name_of,
    paragraph,
    range_name,
    range_sentence,
)

_COST_FAMILIES = ("gamma", "tweedie", "inverse-gaussian")
PREDICTED = ("prediction", "std_error", "low", "high")
_ENGINES = {"glm": "GLM", "tree": phrase("tree"), "forest": phrase("random forest"), "xgboost": phrase("boosted trees")}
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
    text = paragraph(
        tr(
            "On the {rows:,} rows of {sample}, the model's deviance is {gain:.1%} below that of a flat rate."
            if gain > 0
            else "On the {rows:,} rows of {sample}, the model's deviance is {gain:.1%} above that of a flat rate.",
            rows=own["rows"],
            sample=sample_name(sample),
            gain=abs(gain),
        ),
        tr("It predicts {balance:.1%} of the observed total.", balance=own["balance"]) if own["balance"] else "",
        tr("It has not been validated, so these scores flatter it.") * (sample == "training"),
    )
    answer: list[Block] = [text, scores_grid(fit.scores, _kind_of(model))]
    answer += [comparison_grid(fit.comparison, level)] if fit.comparison.height else []
    figures: list[tuple[str, Any, Kind]] = [
        (tr("Deviance explained"), gain, "percent"),
        ("Gini", own["gini"], "number"),
        (tr("Predicted over observed"), own["balance"], "percent"),
    ]
    tables = [
        name
        for name in (*SHARED_TABLES, *(GLM_TABLES if is_glm else TREE_TABLES))
        if name not in ("residuals", "screening", "tests")
    ]
    return Report(
        tr("Model fit"),
        _title(model),
        answer,
        [Headline(label, value, kind) for label, value, kind in figures if value is not None],
        fit_sections(fit, level),
        {name: getattr(fit, name) for name in tables if getattr(fit, name).height},
    )


def sample_name(sample: str) -> str:
    return (
        tr("the training sample")
        if sample == "training"
        else tr("the held-out sample")
        if sample == "held-out"
        else recognised(sample)
    )


def _kind_of(model: Model) -> Kind:
    """Tell whether one row's prediction is money. Only a family of costs says so; a rate table may be of counts."""
    return "price" if not model.is_rate_table() and model.family.name in _COST_FAMILIES else "number"


def _title(model: Model) -> str:
    """Say what the model predicts and how. The target and the exposure are the user's columns."""
    recipe = model.recipe
    subject = tr("the rate") if model.is_rate_table() else recipe.target
    subject = tr("{target} per {exposure}", target=subject, exposure=recipe.exposure) if recipe.exposure else subject
    if model.is_rate_table():
        return tr("{subject}: rate table {file}", subject=subject, file=model.provenance[RATE_TABLE])
    engine, family = _ENGINES[recipe.engine], recognised(model.family.name, "scores")
    return tr("{subject}: {family} {engine}", subject=subject, family=family, engine=engine)


def comparison_grid(comparison: pl.DataFrame, level: float) -> Grid:
    caption = tr("Difference in mean deviance on the same rows, with its {range}.", range=range_name(level))
    words = ["model", "against", "verdict", "part"]
    return tabulate(comparison, tr("Comparison"), words=words, context="scores", caption=caption)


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
    kind = _kind_of(fit.model)
    ranking: list[Block] = [
        observed_against_predicted(
            tr("Lift"), fit.lift, "band", tr("Rows in bands of equal exposure, from the lowest prediction up."), kind
        )
    ]
    ranking += [_lorenz(fit)] * (fit.scores["gini"][0] is not None)
    features = fit.importance["feature"].head(_MOST_FEATURES).to_list()
    sections = [Section(tr("How well it ranks"), ranking)]
    if features:
        sections += [
            Section(tr("What drives it"), [_importance(fit.importance)]),
            _one_way(tr("Feature by feature"), fit.levels, features, kind),
        ]
    if outside := [
        name for name in fit.levels["feature"].unique(maintain_order=True) if name not in fit.model.recipe.features
    ]:
        sections.append(_one_way(tr("Outside the model"), fit.levels, outside, kind))
    if fit.model.recipe.engine == "glm":
        sections.insert(2, Section(tr("Relativities"), _relativities(fit, features, level)))
    sections.append(Section(tr("Residuals"), [residual_chart(fit.residuals, kind)]))
    return sections


def _one_way(title: str, levels: pl.DataFrame, features: Sequence[str], kind: Kind) -> Section:
    caption = tr("Observed and predicted, per unit of exposure.")
    charts = [
        observed_against_predicted(name, levels.filter(feature=name), "level", caption, kind) for name in features
    ]
    return Section(title, charts)


def observed_against_predicted(title: str, rows: pl.DataFrame, label: str, caption: str, kind: Kind) -> Chart:
    """Chart the rows' observed and predicted values and any premiums, over their exposure, along the column `label`."""
    rows, cut = _levels_to_chart(rows, label)

    def draw(axes: Axes) -> None:
        for name, colour in _SERIES.items():
            if name in rows.columns and rows[name].count():
                axes.plot(
                    rows[name],
                    "o-",
                    color=colour,
                    linewidth=1,
                    markersize=_marker(rows),
                    label=heading(name, "pricing"),
                )
        _finish_levels(axes, rows, label, kind)

    return Chart(title, draw, paragraph(caption, cut))


def _levels_to_chart(rows: pl.DataFrame, label: str) -> tuple[pl.DataFrame, str]:
    """Return the levels in their natural order, keeping those with most exposure, and what to say if some are cut."""
    labels = [text for text in rows[label] if text not in (BLANK_LEVEL, OTHER_LEVEL)]
    # Bands and numbers are in order already; only text is in the alphabet's.
    if rows[label].dtype == pl.String and labels == sorted(labels):
        rows = rows.sort(pl.col(label).cast(pl.Enum(in_natural_order(rows[label].unique().to_list()))))
    if rows.height <= _MOST_LEVELS or "exposure" not in rows.columns:
        return rows, ""
    largest = rows.filter(pl.col("exposure").rank("ordinal", descending=True) <= _MOST_LEVELS)
    return largest, tr(
        "These are the {shown} levels with most exposure, of {levels:,}.", shown=_MOST_LEVELS, levels=rows.height
    )


def _level_name(level: object) -> object:
    """Translate the levels that stand for blanks and for rare values. The others are the user's."""
    return recognised(str(level)) if level in (BLANK_LEVEL, OTHER_LEVEL) else level


def _marker(rows: pl.DataFrame) -> float:
    return min(5, 200 / rows.height)


def _finish_levels(axes: Axes, rows: pl.DataFrame, label: str, kind: Kind = "number") -> None:
    """Name the levels, and put their exposure behind them as bars, on a scale of its own."""
    label_positions(axes, [_level_name(each) for each in rows[label]], most=_MOST_BARS)
    axes.set_xlim(-0.6, rows.height - 0.4)
    show_figures(axes.yaxis, kind)
    handles: list[Any] = axes.get_legend_handles_labels()[0]
    if "exposure" in rows.columns and (tallest := rows["exposure"].to_numpy().max()) > 0:
        behind = axes.twinx()
        handles.append(
            behind.bar(np.arange(rows.height), rows["exposure"], color=PALE, width=0.7, label=tr("Exposure (right)"))
        )
        behind.set_ylim(0, tallest / _EXPOSURE_HEIGHT)
        behind.grid(visible=False)
        show_counts(behind.yaxis)
        axes.set_zorder(behind.get_zorder() + 1)
        axes.patch.set_visible(False)
    if handles:
        axes.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=len(handles),
            columnspacing=0.8,
            handlelength=1.2,
        )


def _lorenz(fit: Fit) -> Chart:
    def draw(axes: Axes) -> None:
        shares = np.linspace(0, 1, 201)
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label=tr("No ranking"))
        curves = [(name, curve) for name, curve in fit._lorenz_curves().items() if name != BASELINE]
        for (name, curve), colour in zip(curves, (NAVY, AMBER), strict=False):
            axes.plot(shares, np.interp(shares, *curve), color=colour, label=recognised(name, "scores"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel=tr("Share of exposure, lowest predictions first"), ylabel=tr("Share of the observed total"))
        legend_beside(axes)

    return Chart(
        tr("Lorenz curve"), draw, tr("The further below the diagonal, the better the model tells risks apart.")
    )


def _importance(importance: pl.DataFrame) -> Chart:
    rows = importance.head(_MOST_IMPORTANCES).reverse()

    def draw(axes: Axes) -> None:
        axes.barh(np.arange(rows.height), rows["share"].fill_null(0), color=BLUE, height=0.6)
        label_positions(axes, rows["feature"].to_list(), on="y", most=_MOST_IMPORTANCES)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)

    return Chart(
        tr("Importance"), draw, tr("Each feature's share of the rise in deviance when its values are shuffled.")
    )


def coefficients_grid(table: pl.DataFrame, caption: str = "") -> Grid:
    table = table.with_columns(pl.col("term").replace({"intercept": tr("intercept")}))
    return tabulate(table, words=["part"], context="pricing", caption=caption)


def _relativities(fit: Fit, features: list[str], level: float) -> list[Block]:
    coefficients = fit.coefficients
    shown = "relativity" if coefficients["relativity"][0] is not None else "estimate"
    blocks: list[Block] = [coefficients_grid(coefficients.select("term", shown, "low", "high", "p_value"))]
    if fit.terms["penalty"].count():
        blocks.append(
            tabulate(
                fit.terms,
                words=["penalty"],
                context="pricing",
                caption=tr("Under a penalty, the effective number of parameters."),
            )
        )
    for name in features:
        if (rows := coefficients.filter(feature=name)).height > 1:
            caption = paragraph(range_lines(level), tr("A reference or fixed level has none."))
            blocks.append(_relativity_chart(tr("{name}: {text}", name=heading(shown), text=name), rows, shown, caption))
    return blocks


def _relativity_chart(title: str, rows: pl.DataFrame, shown: str, caption: str) -> Chart:
    rows, cut = _levels_to_chart(rows, "level")

    def draw(axes: Axes) -> None:
        axes.axhline(int(shown == "relativity"), color=GREY, linewidth=0.8)
        if "low" in rows.columns:
            axes.vlines(
                np.arange(rows.height), rows["low"].to_numpy(), rows["high"].to_numpy(), color=BLUE, linewidth=1.2
            )
        axes.plot(rows[shown], "o", color=NAVY, markersize=_marker(rows), label=heading(shown))
        _finish_levels(axes, rows, "level")

    return Chart(title, draw, paragraph(caption, cut))


def rate_table_report(models: Sequence[Model], rates: pl.DataFrame) -> Report:
    """Describe a rate table: its base and load, its rows, and a chart for each factor."""
    base, load = (rates.filter(factor=name).row(0, named=True) for name in (BASE, LOAD))
    kind: Kind = "price" if any(_kind_of(model) == "price" for model in models) else "number"
    text = tr(
        "The base is {base:,.6g} {unit}. A policy's rate is the base, times the large-loss load of {load:.4f}, times "
        "the relativity of each row that applies to it.",
        base=base["relativity"],
        unit=_per(base["level"]) if base["level"] else tr("a row"),
        load=load["relativity"],
    )
    start = pl.col("from").cast(pl.String).str.strip_suffix(".0")
    below = "< " + pl.col("to").cast(pl.String).str.strip_suffix(".0")
    labels = pl.when(pl.col("level") == "(curve)").then(start).otherwise(pl.coalesce("level", "≥ " + start, below))
    is_slope = pl.col("level").str.contains(r"\(per (unit|doubling)\)").fill_null(False)
    charts = [
        _relativity_chart(
            tr("{name}: {text}", name=heading("relativity"), text=name),
            rows.with_columns(level=labels),
            "relativity",
            "",
        )
        for (name,), rows in rates.filter(~is_slope).group_by("factor", maintain_order=True)
        if rows.height > 1
    ]
    return Report(
        tr("Rate table"),
        " × ".join(_title(model) for model in models),
        [text, _rates_grid(rates)],
        [
            Headline(tr("Base"), base["relativity"], kind),
            Headline(tr("Large-loss load"), load["relativity"] - 1, "percent"),
        ],
        [Section(tr("Factor by factor"), charts)] if charts else [],
        {"rates": rates},
    )


def _per(level: str) -> str:
    """Translate the base's level, which names the user's column of exposure."""
    return tr("per {exposure}", exposure=level.removeprefix("per ")) if level.startswith("per ") else level


def _rates_grid(rates: pl.DataFrame) -> Grid:
    is_own = pl.col("factor").is_in([BASE, LOAD])
    own = {text: _per(text) for text in rates.filter(is_own)["level"].drop_nulls()}
    named = rates.with_columns(
        pl.col("factor").replace({BASE: tr("Base"), LOAD: tr("Large-loss load")}),
        level=pl.when(is_own).then(pl.col("level").replace(own)).otherwise("level"),
    )
    return tabulate(named, tr("Relativities"), context="pricing")


def residual_chart(residuals: pl.DataFrame, kind: Kind) -> Chart:
    """Chart a sample of the deviance residuals against the fitted values."""
    points = residuals.sample(min(residuals.height, _MOST_POINTS), seed=1)

    def draw(axes: Axes) -> None:
        axes.plot(points["fitted"], points["deviance_residual"], "o", color=BLUE, markersize=2, alpha=0.35)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel=tr("Fitted"), ylabel=tr("Deviance residual"))
        show_figures(axes.xaxis, kind)

    return Chart(
        tr("Residuals against fitted values"),
        draw,
        tr("{shown:,} of the {rows:,} training rows.", shown=points.height, rows=residuals.height),
    )


def prediction_report(model: Model, predictions: Predictions, level: float) -> Report:
    """Describe the predicted totals and their ranges."""
    totals = predictions.totals
    keys = totals.columns[: totals.columns.index("rows")]
    # Beside premiums, a prediction is money whatever the model's family.
    kind: Kind = _kind_of(model) if predictions.impact is None else "price"
    summed: Kind = "money" if kind == "price" else "number"
    low, high = (None, None) if keys else totals.select("low", "high").row(0)
    total, skipped = float(totals["prediction"].sum()), int(totals["skipped"].sum())
    text = paragraph(
        tr_count(
            "The predicted total over {count:,} row is {total}.",
            "The predicted total over {count:,} rows is {total}.",
            int(totals["rows"].sum()),
            total=Headline("", total, summed).text,
        ),
        range_sentence(low, high, level, summed),
        rows_left_out(skipped),
        tr("Ranges take rows as independent, so they do not allow for a storm or for inflation that touches them all.")
        * (not model.is_rate_table()),
    )
    figures = [estimate(tr("Predicted total"), total, low, high, level, summed)]
    answer: list[Block] = [text]
    if keys:
        largest = totals.sort("prediction", descending=True, nulls_last=True).head(_MOST_BARS)
        names = [name_of(row) for row in largest.select(keys).iter_rows()]
        lines = range_lines(level) * (not model.is_rate_table())
        answer.append(tabulate(totals, money=PREDICTED * (summed == "money"), keep=keys))
        answer += [bars_with_ranges(tr("Predicted totals"), names, largest, "prediction", lines, summed)] * (
            len(names) > 1
        )
    sections = []
    if predictions.impact is not None and predictions.lift is not None:
        lead, *evidence = _impact(predictions.impact)
        answer = [lead, text, *evidence, *answer[1:]]
        current, proposed = (float(predictions.impact[name].sum()) for name in ("current", "proposed"))
        figures = [Headline(tr("Current premium"), current), Headline(tr("Proposed premium"), proposed), *figures]
        figures[2:2] = [Headline(tr("Change"), proposed / current - 1, "percent", is_change=True)] if current else []
        caption = tr(
            "Bands of equal exposure, from the lowest prediction over current premium up. Each line is relative to "
            "its own mean, and the better tariff is the one nearer to the actual claims."
        )
        chart = observed_against_predicted(tr("Double lift"), predictions.lift, "band", caption, "number")
        sections.append(Section(tr("Which tariff is nearer"), [chart]))
    if (levels := predictions.levels) is not None and levels.height:
        features = levels["feature"].unique(maintain_order=True).to_list()
        sections.append(_one_way(tr("Factor by factor"), levels, features, kind))
    tables = {name: table for name, table in vars(predictions).items() if isinstance(table, pl.DataFrame)}
    return Report(tr("Predictions"), _title(model), answer, figures, sections, tables)


def rows_left_out(skipped: int) -> str:
    text = tr_count(
        "This leaves out {count:,} row without a prediction.",
        "This leaves out {count:,} rows without a prediction.",
        skipped,
    )
    return text * bool(skipped)


def _band_name(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return f"< {number(high or 0, '+.0%')}" if low is None else f"> {number(low, '+.0%')}"
    return tr("{low:+.0%} to {high:+.0%}", low=low, high=high)


def _impact(impact: pl.DataFrame) -> list[Block]:
    """Say how far premiums move, then chart the exposure and the loss ratios in each band of change."""
    labels = [_band_name(low, high) for low, high in impact.select("from", "to").iter_rows()]
    rows = impact.select(pl.Series("band", labels), pl.exclude("from", "to"))
    rises, falls = (impact.filter(side)["rows"].sum() for side in (pl.col("from") > 0, pl.col("to") < 0))
    text = tr(
        "Of {rows:,} premiums, {rises:,} rise and {falls:,} fall by more than 2%. The total goes from {before:money} "
        "to {after:money}.",
        rows=impact["rows"].sum(),
        rises=rises,
        falls=falls,
        before=float(impact["current"].sum()),
        after=float(impact["proposed"].sum()),
    )
    ratios = {"current": tr("Loss ratio on current premium"), "proposed": tr("Loss ratio on proposed premium")}

    def draw(axes: Axes) -> None:
        for name, label in ratios.items() if impact["actual"].count() else ():
            axes.plot(rows[f"{name}_loss_ratio"], "o-", color=_SERIES[name], label=label)
        _finish_levels(axes, rows, "band", "percent")
        axes.yaxis.set_visible(bool(impact["actual"].count()))

    caption = tr("Where the change is right, the current loss ratio rises with it, and the proposed one is level.")
    chart = Chart(tr("Premium change"), draw, caption if impact["actual"].count() else "")
    shares = ["change", "current_loss_ratio", "proposed_loss_ratio"]
    table = tabulate(
        rows.drop("predicted"),
        tr("By band of change"),
        money=["current", "proposed", "actual"],
        percent=shares,
        places={"exposure": 0},
        context="pricing",
    )
    return [text, chart, table]
