"""Charts of triangles and reserves. Each takes one segment's rows."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from perilkit.publish.charts import (
    AMBER,
    BLUE,
    GREY,
    NAVY,
    PALE,
    label_positions,
    legend_beside,
    shortened,
    show_figures,
)
from perilkit.publish.grids import Kind
from perilkit.publish.language import number, tr
from perilkit.publish.report import Chart, paragraph, range_name

_MOST_CURVES = 60
_MOST_IN_LEGEND = 12
_MOST_TICKS = 16
_MOST_WRITTEN_RATIOS = 16
_DARKEST_RESIDUAL = 4.5


def development_curves(cells: pl.DataFrame, kind: Kind) -> Chart:
    """Draw each origin's cumulative amount by age.

    `cells` has origin, age, cumulative and, if some are projected, known.
    """
    origins = cells.partition_by("origin")[-_MOST_CURVES:]
    is_projected = "known" in cells.columns

    def draw(axes: Axes) -> None:
        colours = colormaps["viridis_r"](np.linspace(0.12, 1, len(origins)))
        step = -(-len(origins) // _MOST_IN_LEGEND)
        for index, (rows, colour) in enumerate(zip(origins, colours, strict=True)):
            known = rows.filter("known") if is_projected else rows
            label = shortened(rows["origin"][0]) if (len(origins) - 1 - index) % step == 0 else None
            axes.plot(rows["age"], rows["cumulative"], color=colour, linewidth=1, linestyle=(0, (2, 2)))
            axes.plot(
                known["age"], known["cumulative"], color=colour, linewidth=1.5, marker="o", markersize=2.5, label=label
            )
        if (ages := cells["age"].unique()).len() <= _MOST_TICKS:
            axes.set_xticks(ages)
        axes.set_xlabel(tr("Age"))
        show_figures(axes.yaxis, kind)
        legend_beside(axes)

    caption = paragraph(
        tr("Cumulative amounts, a line for each origin."),
        tr("Dashes are projected.") * is_projected,
        tr("The latest {count} origins are drawn.", count=len(origins)) * (cells["origin"].n_unique() > len(origins)),
    )
    return Chart(tr("Development curves"), draw, caption)


def ratio_heat_map(ratios: pl.DataFrame) -> Chart:
    """Draw the link ratios, shaded by their residuals. `ratios` has origin, age, ratio, used and residual."""

    def draw(axes: Axes) -> None:
        origins, ages = ratios["origin"].unique(maintain_order=True).to_list(), ratios["age"].unique().sort().to_list()
        down = ratios["origin"].replace_strict({name: index for index, name in enumerate(origins)}).to_numpy()
        across = np.searchsorted(ages, ratios["age"].to_numpy())
        shades = np.full((len(origins), len(ages)), np.nan)
        shades[down, across] = ratios["residual"].fill_null(0).to_numpy()
        axes.imshow(
            shades, cmap="RdBu_r", norm=CenteredNorm(0, _DARKEST_RESIDUAL), aspect="auto", interpolation="nearest"
        )
        if max(shades.shape) <= _MOST_WRITTEN_RATIOS:
            for y, x, ratio, used in zip(down, across, ratios["ratio"], ratios["used"], strict=True):
                text = "" if ratio is None else number(ratio, ".3f") if used else f"({number(ratio, '.3f')})"
                axes.text(x, y, text, ha="center", va="center", fontsize=7.5)
        label_positions(axes, ages, most=_MOST_WRITTEN_RATIOS)
        label_positions(axes, origins, on="y", most=_MOST_WRITTEN_RATIOS)
        axes.grid(visible=False)
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        axes.set_xlabel(tr("Age at the start of the step"))

    return Chart(
        tr("Link ratios"),
        draw,
        tr("Red is faster than the step's average and blue slower. Brackets mark excluded ratios."),
    )


def residuals(ratios: pl.DataFrame) -> Chart:
    """Plot the link ratios' residuals by valuation, or by age if the triangle has no dates."""
    by = "valuation" if ratios["valuation"].count() else "age"
    points = ratios.filter("used").drop_nulls("residual")

    def draw(axes: Axes) -> None:
        means = points.group_by(by).agg(pl.col("residual").mean()).sort(by)
        positions = means[by].search_sorted(points[by])
        axes.axhspan(-2, 2, color="#EEF3F8", zorder=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(positions, points["residual"], "o", color=BLUE, markersize=3.5, alpha=0.7, label=tr("Link ratio"))
        axes.plot(means["residual"], color=AMBER, linewidth=1.6, label=tr("Mean"))
        label_positions(axes, means[by].to_list(), most=8)
        axes.set_xlabel(tr("Valuation") if by == "valuation" else tr("Age"))
        legend_beside(axes)

    caption = tr(
        "Standardised. They should scatter round 0, mostly in the band; a drift means that the past is a poor guide."
    )
    return Chart(tr("Residuals"), draw, caption)


def distribution(name: str, draws: pl.DataFrame, total: dict[str, Any], level: float, kind: Kind) -> Chart:
    """Draw a histogram of the bootstrap's draws. `draws` has reserve, and `total` reserve, low and high."""

    def draw(axes: Axes) -> None:
        values = draws["reserve"].to_numpy()
        low, high = np.quantile(values, [0.001, 0.999])
        reach = 2 * (total["high"] - total["low"])
        limits = max(low, total["low"] - reach), min(high, total["high"] + reach)
        axes.hist(values, bins=60, range=limits, weights=np.full(len(values), 100 / len(values)), color=PALE)
        axes.axvline(total["reserve"], color=NAVY, linewidth=1.6, label=tr("Reserve"))
        for bound, label in (("low", range_name(level)), ("high", None)):
            axes.axvline(total[bound], color=AMBER, linewidth=1.2, linestyle="--", label=label)
        axes.set_ylabel(tr("% of draws"))
        axes.locator_params("x", nbins=6)
        show_figures(axes.xaxis, kind)
        legend_beside(axes)

    return Chart(
        tr("Bootstrap draws: {name}", name=name),
        draw,
        tr("The total over {draws:,} draws; the most extreme are cut off.", draws=draws.height),
    )


def actual_against_expected(rows: pl.DataFrame, level: float, kind: Kind) -> Chart:
    """Plot each back-test's outcome on its forecast and range. `rows` has hidden, expected, actual, low and high."""

    def draw(axes: Axes) -> None:
        positions = np.arange(rows.height)
        expected, actual, low, high = (rows[name].to_numpy() for name in ("expected", "actual", "low", "high"))
        if rows["low"].count():
            axes.bar(positions, high - low, bottom=low, width=0.3, color=PALE, label=range_name(level))
        axes.plot(positions, expected, "_", color=NAVY, markersize=22, markeredgewidth=1.8, label=tr("Expected"))
        axes.plot(positions, actual, "o", color=AMBER, label=tr("Actual"))
        axes.use_sticky_edges = False
        axes.set_xlim(-0.6, rows.height - 0.4)
        label_positions(axes, rows["hidden"].to_list())
        axes.set_xlabel(tr("Diagonals hidden"))
        show_figures(axes.yaxis, kind)
        legend_beside(axes)

    return Chart(tr("Actual against expected"), draw, tr("What the hidden diagonals held, beside their forecast."))
