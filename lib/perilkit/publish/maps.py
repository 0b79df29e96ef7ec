"""Maps for reports: values by zone or by point. What has no value is grey, never the colour of zero."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.path import Path
from matplotlib.ticker import NullFormatter

from perilkit.arrays import Flags, Floats
from perilkit.publish.charts import GREY, WIDTH_INCHES, show_figures
from perilkit.publish.grids import Kind
from perilkit.publish.language import tr
from perilkit.publish.report import Chart, paragraph

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

Scale = Literal["linear", "log", "diverging"]  # log suits losses; diverging, centred on 0, suits errors
_NO_VALUE = "#D9DDE1"
_HEIGHT_INCHES = 4.8
_LOG_SPAN = 1e3  # from the lowest colour to the highest, at most
_MOST_BORDERS = 1000  # the borders of more zones would hide their colours
_TOTAL_DOT_AREA, _SMALLEST_DOT, _LARGEST_DOT = 90_000, 1.5, 60  # in square points
_FEWEST_TO_CROP = 20


def zone_map(
    title: str,
    zones: "Zones",
    values: Mapping[str, float | None],
    label: str,
    *,
    scale: Scale = "linear",
    caption: str = "",
    kind: Kind = "number",
) -> Chart:
    """Draw each zone coloured by its value, looked up by id. `label` and `kind` are the colour bar's."""
    shown = np.array([values.get(zone) for zone in zones.ids], float)

    def draw(axes: Axes) -> None:
        colours, norm, drawn = _colouring(shown, scale)
        width = 0.3 if len(shown) < _MOST_BORDERS else 0
        layer = PathCollection(_outlines(zones), array=drawn, cmap=colours, norm=norm, edgecolor=GREY, linewidth=width)
        axes.add_collection(layer)
        axes.autoscale_view()
        _finish(axes, layer, label, kind)

    return Chart(title, draw, _with_blanks(caption, shown))


def point_map(
    title: str,
    lat: Floats,
    lon: Floats,
    values: Floats,
    label: str,
    *,
    scale: Scale = "linear",
    caption: str = "",
    kind: Kind = "number",
    outlines: "Zones | None" = None,
) -> Chart:
    """Draw a dot for each point or cell centre, the largest values on top, under the borders of `outlines`.

    A few points far from the rest, such as overseas places, are left off, and the caption counts them.
    """
    lat, lon, values = (np.asarray(each, float).ravel() for each in (lat, lon, values))
    is_seen = _in_view(lat, lon)
    if left_off := int((~is_seen).sum()):
        caption = paragraph(
            caption, tr("Off the map: {count:,} of {points:,} points.", count=left_off, points=len(lat))
        )
    lat, lon, values = lat[is_seen], lon[is_seen], values[is_seen]
    order = np.argsort(np.nan_to_num(np.abs(values), nan=-1), kind="stable")

    def draw(axes: Axes) -> None:
        colours, norm, drawn = _colouring(values[order], scale)
        size = float(np.clip(_TOTAL_DOT_AREA / max(len(order), 1), _SMALLEST_DOT, _LARGEST_DOT))
        layer = axes.scatter(
            lon[order], lat[order], size, drawn, cmap=colours, norm=norm, linewidths=0, plotnonfinite=True
        )
        if outlines:
            borders = PathCollection(_outlines(outlines), facecolor="none", edgecolor=GREY, linewidth=0.3)
            axes.add_collection(borders, autolim=False)
        _finish(axes, layer, label, kind)

    return Chart(title, draw, _with_blanks(caption, values))


def _with_blanks(caption: str, values: Floats) -> str:
    return paragraph(caption, tr("Grey: no value.")) if np.isnan(values).any() else caption


def _in_view(lat: Floats, lon: Floats) -> Flags:
    """Say which points are drawn: those near the box that holds the middle nine tenths of them."""
    is_seen = np.isfinite(lat + lon)
    for axis in (lat, lon) if is_seen.sum() >= _FEWEST_TO_CROP else ():
        low, high = np.nanquantile(axis, [0.05, 0.95])
        is_seen &= np.abs(axis - (low + high) / 2) <= 1.5 * (high - low) + 1
    return is_seen


def _colouring(values: Floats, scale: Scale) -> tuple[Any, Normalize, Floats]:
    """Return the colour map, its scale, and the values as they are drawn."""
    colours = colormaps["RdBu_r" if scale == "diverging" else "YlOrRd"].with_extremes(bad=_NO_VALUE)
    if scale == "diverging":
        return colours, CenteredNorm(0), values
    if scale == "linear" or len(np.unique(positive := values[values > 0])) < 2:
        return colours, Normalize(), values
    least = max(positive.min(), positive.max() / _LOG_SPAN)
    return colours, LogNorm(least, positive.max()), np.maximum(values, least)


def _outlines(zones: "Zones") -> list[Path]:
    import shapely

    paths = []
    for shape in shapely.orient_polygons(zones.shapes):  # holes must run against their shell to stay empty
        rings = shapely.get_rings(shapely.get_parts(shape))
        paths.append(Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings)))
    return paths


def _finish(axes: Axes, layer: Any, label: str, kind: Kind) -> None:
    """Give a map its proportions on the ground, its labels and its colour bar."""
    figure: Any = axes.figure
    figure.set_size_inches(WIDTH_INCHES, _HEIGHT_INCHES)
    axes.set_aspect(1 / max(np.cos(np.radians(np.mean(axes.get_ylim()))), 0.1))
    axes.grid(visible=False)
    axes.set(xlabel=tr("Longitude"), ylabel=tr("Latitude"))
    bar = figure.colorbar(layer, ax=axes, shrink=0.75, label=label)
    bar.outline.set_visible(False)
    show_figures(bar.ax.yaxis, kind)
    if isinstance(layer.norm, LogNorm):
        is_narrow = bar.vmax < 10 * bar.vmin
        bar.ax.yaxis.set_minor_formatter(bar.ax.yaxis.get_major_formatter() if is_narrow else NullFormatter())
