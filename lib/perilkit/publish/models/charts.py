"""The charts that the reports on pricing models share."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.models import Fit
from perilkit.models.dataset import BLANK_LEVEL, OTHER_LEVEL, in_natural_order
from perilkit.models.results import BASELINE
from perilkit.publish.charts import (
    AMBER,
    BLUE,
    GREY,
    NAVY,
    PALE,
    label_positions,
    legend_beside,
    show_counts,
    show_figures,
)
from perilkit.publish.grids import Kind, heading
from perilkit.publish.language import localised, recognised, tr
from perilkit.publish.report import (
    Chart,
    Section,
    paragraph,
)

_EDGE = r"-?[\d.]+(?:e[-+]\d+)?"
_MOST_POINTS = 5000
MOST_BARS = 24
_MOST_IMPORTANCES = 20
_MOST_LEVELS = 60  # on one chart
_EXPOSURE_HEIGHT = 0.45  # of the tallest exposure bar, as a share of the chart
SERIES_COLOURS = {"observed": NAVY, "actual": NAVY, "predicted": AMBER, "current": GREY, "proposed": BLUE}


def one_way_section(title: str, levels: pl.DataFrame, features: Sequence[str], kind: Kind) -> Section:
    caption = tr("Observed and predicted, per unit of exposure.")
    charts = [
        observed_against_predicted(name, levels.filter(feature=name), "level", caption, kind) for name in features
    ]
    return Section(title, charts)


def observed_against_predicted(title: str, rows: pl.DataFrame, label: str, caption: str, kind: Kind) -> Chart:
    """Chart the rows' observed and predicted values and any premiums, over their exposure, along the column `label`."""
    rows, cut = _levels_to_chart(rows, label)

    def draw(axes: Axes) -> None:
        for name, colour in SERIES_COLOURS.items():
            if name in rows.columns and rows[name].count():
                axes.plot(
                    rows[name],
                    "o-",
                    color=colour,
                    linewidth=1,
                    markersize=_marker(rows),
                    label=heading(name, "pricing"),
                )
        finish_levels(axes, rows, label, kind)

    return Chart(title, draw, paragraph(caption, cut))


def relativity_chart(title: str, rows: pl.DataFrame, shown: str, caption: str) -> Chart:
    rows, cut = _levels_to_chart(rows, "level")

    def draw(axes: Axes) -> None:
        axes.axhline(int(shown == "relativity"), color=GREY, linewidth=0.8)
        if "low" in rows.columns:
            axes.vlines(
                np.arange(rows.height), rows["low"].to_numpy(), rows["high"].to_numpy(), color=BLUE, linewidth=1.2
            )
        axes.plot(rows[shown], "o", color=NAVY, markersize=_marker(rows), label=heading(shown))
        finish_levels(axes, rows, "level")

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
    return level_name(level) if isinstance(level, str) else level


def level_name(level: str) -> str:
    """Word our own levels: a band, and those that stand for blanks and for rare values. The others are the user's."""
    if band := re.fullmatch(rf"\[({_EDGE}), ({_EDGE})\)", level):
        return tr("{low} to under {high}", low=localised(band[1]), high=localised(band[2]))
    if end := re.fullmatch(rf"(<|>=) ({_EDGE})", level):
        return tr("under {edge}" if end[1] == "<" else "{edge} or more", edge=localised(end[2]))
    return recognised(level) if level in (BLANK_LEVEL, OTHER_LEVEL) else level


def _marker(rows: pl.DataFrame) -> float:
    return min(5, 200 / rows.height)


def finish_levels(axes: Axes, rows: pl.DataFrame, label: str, kind: Kind = "number") -> None:
    """Name the levels, and put their exposure behind them as bars, on a scale of its own."""
    label_positions(axes, [_level_name(each) for each in rows[label]], most=MOST_BARS)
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


def lorenz_chart(fit: Fit) -> Chart:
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


def importance_chart(importance: pl.DataFrame) -> Chart:
    rows = importance.head(_MOST_IMPORTANCES).reverse()

    def draw(axes: Axes) -> None:
        axes.barh(np.arange(rows.height), rows["share"].fill_null(0), color=BLUE, height=0.6)
        label_positions(axes, rows["feature"].to_list(), on="y", most=_MOST_IMPORTANCES)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)

    return Chart(
        tr("Importance"), draw, tr("Each feature's share of the rise in deviance when its values are shuffled.")
    )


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
