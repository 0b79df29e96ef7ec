"""The charts that the reports on year losses share."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, PALE, legend_beside, shortened, show_amounts
from perilkit.publish.language import number, tr
from perilkit.publish.report import Chart, paragraph
from perilkit.publish.treaties.terms import layer_label
from perilkit.treaties.covers.layers import Layer

_COLOURS = (NAVY, AMBER, BLUE, "#4E9A6B", "#9A4E7E", GREY)
_TOWER_INCHES = 3.6
_HEADROOM = 1.5
_THINNEST_NAMED = 1 / 24  # of the chart's height
_CHARACTERS_ACROSS = 64  # of a layer's name, in a tower of one column
_TICKS = [step * 10**power for power in range(7) for step in (1, 2, 5)]


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """Give each programme one colour, for all the charts of a report."""
    return dict(zip(names, itertools.cycle(_COLOURS)))


def over_return_periods(axes: Axes) -> None:
    """Finish a chart of amounts against return periods, on a log scale."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [tick for tick in _TICKS if low <= tick <= high]
    axes.set_xticks(ticks, list(map(number, ticks)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(tr("Return period, in years"))
    axes.set_ylim(bottom=0)
    show_amounts(axes.yaxis)
    axes.legend(loc="upper left")


def curves_chart(
    title: str, curves: Mapping[str, pl.DataFrame], column: str, caption: str, colours: Sequence[str] = _COLOURS
) -> Chart:
    """Chart one column of each named curve, with its band of sampling error if it has one."""

    def draw(axes: Axes) -> None:
        for (name, rows), colour in zip(curves.items(), colours[: len(_COLOURS)], strict=False):
            rows = rows.sort("return_period")
            periods = rows["return_period"].to_numpy()
            axes.plot(
                periods,
                rows[column].to_numpy(),
                "o-",
                color=colour,
                markersize=3,
                label=shortened(name.lstrip("_"), 40),
            )
            if f"{column}_low" in rows.columns:
                low, high = (rows[f"{column}_{side}"].to_numpy() for side in ("low", "high"))
                axes.fill_between(periods, low, high, color=colour, alpha=0.15, linewidth=0)
        over_return_periods(axes)

    cut = tr("Only the first {shown} of {curves:,} curves are drawn.", shown=len(_COLOURS), curves=len(curves))
    return Chart(title, draw, paragraph(caption, cut * (len(curves) > len(_COLOURS))))


def margins_chart(title: str, programmes: pl.DataFrame, colours: Mapping[str, str]) -> Chart:
    """Chart each programme's margin against the capital that it saves."""
    points = programmes.select("programme", "capital_saved", "margin").drop_nulls().rows()

    def draw(axes: Axes) -> None:
        for name, saved, margin in points:
            colour = colours[name]
            axes.plot([0, saved], [0, margin], color=colour, linewidth=0.8, linestyle="--")
            axes.plot(saved, margin, "o", color=colour, label=shortened(name.lstrip("_"), 40))
        axes.set(xlabel=tr("Capital saved"), ylabel=tr("Margin paid a year"))
        show_amounts(axes.xaxis)
        show_amounts(axes.yaxis)
        axes.locator_params("x", nbins=6)
        legend_beside(axes)

    return Chart(title, draw, tr("The flatter a programme's line, the less it pays for each unit of capital."))


def tower_chart(title: str, layers: Sequence[Layer], gross: pl.DataFrame) -> Chart:
    """Chart the layers as stacked bars, against the gross events of a few return periods.

    There is a column for each rank of event, and for each step where one layer inures to another.
    """
    ranks = max(max((*layer.events, layer.from_event, 1)) for layer in layers)
    ranks += any(ranks in layer.events for layer in layers) and not all(layer.events for layer in layers)
    steps = sorted({(layer.priority, layer.lines, layer.perils) for layer in layers})
    columns = [(step, rank) for step in steps for rank in range(1, ranks + 1)]
    marks = gross.filter(pl.col("return_period").is_in([10, 50, 200])).select("return_period", "oep").rows()
    tops = [layer.retention + (layer.limit if math.isfinite(layer.limit) else 0) for layer in layers]
    # An event far above the layers would flatten them, so it is given in the caption.
    above = [(period, loss) for period, loss in marks if loss > _HEADROOM * max(tops) > 0]
    marks = [mark for mark in marks if mark not in above]
    top = 1.12 * max([*tops, *(loss for _, loss in marks)]) or 1

    def draw(axes: Axes) -> None:
        labels = []
        for position, (step, rank) in enumerate(columns):
            own = [
                each for each in layers if (each.priority, each.lines, each.perils) == step and each.covers_rank(rank)
            ]
            for index, layer in enumerate(own):
                height = min(layer.limit, top - layer.retention)
                left = position - 0.4 + 0.8 * sum(x.placed for x in own[:index] if x.retention == layer.retention) % 0.8
                colour = (BLUE, NAVY)[index % 2]
                axes.bar(left, height, 0.8 * layer.placed, layer.retention, align="edge", color=colour, ec="white")
                middle = (left + 0.4 * layer.placed, layer.retention + height / 2)
                room = int(_CHARACTERS_ACROSS * layer.placed / len(columns))
                if height > top * _THINNEST_NAMED:
                    text = layer_label(layer) if len(layer_label(layer)) <= room else f"[{layers.index(layer) + 1}]"
                    axes.text(*middle, text, color="white", ha="center", va="center", fontsize=7.5)
                else:
                    axes.text(left, middle[1], f"[{layers.index(layer) + 1}] ", ha="right", va="center", fontsize=6)
            axes.bar(position, top, 0.8, color=PALE, alpha=0.45, zorder=0.8)
            is_open_ended = rank == ranks and any(layer.covers_rank(rank + 1) for layer in own)
            label = (
                tr("Each event")
                if ranks == 1
                else tr("Event no. {rank} and later" if is_open_ended else "Event no. {rank}", rank=rank)
            )
            scope = shortened(", ".join(step[1] + step[2]), _CHARACTERS_ACROSS // len(columns) + 4)
            scope = scope or tr("step {step}", step=steps.index(step) + 1)
            labels.append(label + (f"\n{scope}" if len(steps) > 1 else ""))
        right = len(columns) - 0.55
        free = 0.0  # the lowest height at which a label would not overprint the last
        for period, loss in sorted(marks):
            axes.hlines(loss, -0.5, right, color=AMBER, linewidth=0.8, linestyle="--", zorder=0.9)
            height, free = max(loss, free), max(loss, free) + top / 22
            axes.text(
                right + 0.02, height, tr("{period:g}-year event", period=period), color=AMBER, va="center", fontsize=7.5
            )
        axes.set_xticks(np.arange(len(columns)), labels)
        axes.set(xlim=(-0.5, right + 0.27 * len(columns)), ylim=(0, top))
        axes.grid(visible=False)
        axes.figure.set_figheight(_TOWER_INCHES)  # type: ignore[union-attr]
        show_amounts(axes.yaxis)

    caption = tr("A layer's width is the share placed. Dashes mark the cost of an event before any reinsurance.")
    beyond = [
        tr("The {period:g}-year event, at {loss:money}, is above the chart.", period=period, loss=loss)
        for period, loss in above
    ]
    # A layer that is too thin or too narrow for its name has it here.
    unnamed = [
        tr(
            "[{number}] {name}, from {retention:money}.",
            number=index,
            name=layer_label(layer),
            retention=layer.retention,
        )
        for index, layer in enumerate(layers, 1)
        if min(layer.limit, top - layer.retention) <= top * _THINNEST_NAMED
        or len(layer_label(layer)) > _CHARACTERS_ACROSS * layer.placed / len(columns)
    ]
    return Chart(title, draw, paragraph(caption, *beyond, *unnamed))
