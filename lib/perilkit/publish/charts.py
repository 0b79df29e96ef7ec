"""One look for every chart."""

import io
import warnings
from collections.abc import Sequence
from datetime import date
from typing import Any

import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, PercentFormatter, ScalarFormatter

from perilkit.publish.language import date_text, localised, money_unit, presentation
from perilkit.publish.report import Chart

NAVY, BLUE, PALE, AMBER, GREY = "#1F3A5F", "#3C78B4", "#C5D5E6", "#C8781E", "#66707A"
WIDTH_INCHES, _HEIGHT_INCHES, DOTS_PER_INCH = 7.0, 2.8, 170
_STYLE: Any = {
    "text.parse_math": False,  # a segment called $A$ is not a formula
    "text.usetex": False,
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": GREY,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#E4E8EC",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 15),
    "legend.frameon": False,
}


def as_png(chart: Chart) -> bytes:
    """Draw a chart in the house style, and return the picture."""
    stream = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(WIDTH_INCHES, _HEIGHT_INCHES), layout="constrained")
        chart.draw(figure.subplots())
        for axes in figure.axes:
            _localise(axes.xaxis)
            _localise(axes.yaxis)
        figure.savefig(stream, format="png", dpi=DOTS_PER_INCH)
    return stream.getvalue()


class _Money(Formatter):
    def __init__(self, *, is_scaled: bool) -> None:
        self.divisor, self.unit = presentation().divisor if is_scaled else 1, money_unit(is_scaled=is_scaled)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return _tick(x / self.divisor)


class _Localised(Formatter):
    """One of Matplotlib's own formats, with the marks of the report's language."""

    def __init__(self, english: Formatter) -> None:
        self.english = english

    def set_locs(self, locs: list[float]) -> None:
        self.english.set_locs(locs)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return localised(self.english(x, pos))


def _tick(value: float) -> str:
    return localised(f"{value:z,.10g}" if abs(value) < 1e9 else f"{value:,.0f}")


def _localise(axis: Axis) -> None:
    """Write an axis's plain numbers and percentages in the report's language, and name the unit of its money."""
    formatter = axis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter | PercentFormatter):
        axis.set_major_formatter(_Localised(formatter))
    elif isinstance(formatter, _Money) and formatter.unit:
        label = axis.get_label_text()
        axis.set_label_text(f"{label} ({formatter.unit})" if label else formatter.unit)


def show_amounts(axis: Axis, *, is_scaled: bool = True) -> None:
    """Label an axis of money, in the report's unit and currency. Prices are not scaled."""
    axis.set_major_formatter(_Money(is_scaled=is_scaled))


def show_counts(axis: Axis) -> None:
    """Label an axis of numbers that are not money, with thousands separators."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))


def legend_beside(axes: Axes) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def label_positions(axes: Axes, labels: Sequence[object], *, on: str = "x", most: int = 12) -> None:
    """Name positions 0, 1, 2..., thinning the labels so that they do not collide."""
    step = -(-len(labels) // most) or 1
    texts = [
        date_text(label, in_full=False) if isinstance(label, date) else str(label)[:24] for label in labels[::step]
    ]
    axis = axes.xaxis if on == "x" else axes.yaxis
    axis.set_ticks(range(0, len(labels), step), texts)
    if on == "x" and sum(map(len, texts)) > 80:
        axes.tick_params("x", labelrotation=30)


def bars_with_ranges(title: str, labels: list[str], rows: pl.DataFrame, value: str, caption: str) -> Chart:
    """Chart a bar for each row's `value`, with a line from its low to its high."""

    def draw(axes: Axes) -> None:
        heights, low, high = (rows[name].to_numpy() for name in (value, "low", "high"))
        positions = np.arange(rows.height)
        axes.bar(positions, heights, color=BLUE, width=0.6)
        axes.vlines(positions, low, high, color=NAVY, linewidth=1.2)
        axes.plot(
            np.tile(positions, 2), np.concatenate([low, high]), "_", color=NAVY, markersize=min(8, 300 / rows.height)
        )
        axes.axhline(0, color=GREY, linewidth=0.8)
        label_positions(axes, labels, most=24)
        show_amounts(axes.yaxis)

    return Chart(title, draw, caption)
