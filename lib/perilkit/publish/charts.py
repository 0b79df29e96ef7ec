"""One look for every chart."""

import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, PercentFormatter, ScalarFormatter

from perilkit.publish.grids import Kind
from perilkit.publish.language import date_text, localised, money, money_unit, presentation, tr
from perilkit.publish.report import Chart, range_name

NAVY, BLUE, PALE, AMBER, GREY = "#1F3A5F", "#3C78B4", "#C5D5E6", "#C8781E", "#66707A"
WIDTH_INCHES, _HEIGHT_INCHES, DOTS_PER_INCH = 7.0, 2.8, 170
_CHARACTERS_ACROSS = 85  # that fit side by side under a chart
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


def show_figures(axis: Axis, kind: Kind) -> None:
    """Label an axis of money, prices, percentages or other numbers."""
    if kind == "percent":
        axis.set_major_formatter(PercentFormatter(1))
    elif kind == "number":
        show_counts(axis)
    else:
        show_amounts(axis, is_scaled=kind == "money")


def shortened(label: object, most: int = 24) -> str:
    text = date_text(label, in_full=False) if isinstance(label, date) else str(label)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def label_positions(axes: Axes, labels: Sequence[object], *, on: str = "x", most: int = 12) -> None:
    """Name positions 0, 1, 2..., thinning and slanting the labels so that they do not collide."""
    step = -(-len(labels) // most) or 1
    texts = [shortened(label, 24 if on == "x" else 44) for label in labels[::step]]
    is_crowded = on == "x" and len(texts) * (max(map(len, texts), default=0) + 1) > _CHARACTERS_ACROSS
    slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    (axes.xaxis if on == "x" else axes.yaxis).set_ticks(range(0, len(labels), step), texts, **slant)


def bars_with_ranges(
    title: str, labels: Sequence[object], rows: pl.DataFrame, value: str, caption: str, kind: Kind = "money"
) -> Chart:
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
        show_figures(axes.yaxis, kind)

    return Chart(title, draw, caption)


def range_lines(level: float) -> str:
    """Return the caption of a chart whose lines are ranges."""
    return tr("Lines show the {range}.", range=range_name(level))


def bridge_chart(title: str, steps: Mapping[str, float], caption: str = "") -> Chart:
    """Chart how a figure went from the first of the steps to the last, by the moves between them."""

    def draw(axes: Axes) -> None:
        level, last = 0.0, len(steps) - 1
        for place, amount in enumerate(steps.values()):
            is_balance = place in (0, last)
            start = 0.0 if is_balance else level
            axes.bar(place, amount, 0.65, start, color=NAVY if is_balance else AMBER if amount > 0 else BLUE)
            text = money(amount, sign="" if is_balance else "+")
            top = (place, max(start, start + amount))
            axes.annotate(text, top, (0, 3), textcoords="offset points", ha="center", fontsize=7.5)
            level += amount
            if place < last:
                axes.hlines(level, place + 0.325, place + 0.675, color=GREY, linewidth=0.6)
        axes.set_xticks(range(len(steps)), [textwrap.fill(name, 14, break_long_words=False) for name in steps])
        axes.use_sticky_edges = False  # a floating bar's end would otherwise become the frame
        low, high = axes.dataLim.intervaly
        axes.set_ylim(min(low, 0) * 1.1, max(high, 0) + 0.14 * (high - low) or 1)
        show_amounts(axes.yaxis)

    return Chart(title, draw, caption)
