"""The report of `footprint`."""

from typing import TYPE_CHECKING

import polars as pl
from matplotlib.axes import Axes

from perilkit.geo.footprints import Footprint, by_period
from perilkit.geo.measures import HAIL
from perilkit.publish.charts import AMBER, BLUE, GREY
from perilkit.publish.grids import tabulate
from perilkit.publish.language import recognised, separator, tr
from perilkit.publish.maps import point_map
from perilkit.publish.report import Block, Chart, Headline, Report, Section, dated, paragraph

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_MOST_MAPS = 3


def footprint_report(result: Footprint, zones: "Zones | None") -> Report:
    """Describe a footprint: maps of its worst periods, the stations' errors, and the rows left empty."""
    measure, located, value = result.measure, result.located, pl.col("value")
    name, unit = recognised(measure.name, "weather").capitalize(), measure.unit
    label = f"{name}, {unit}"
    windows = by_period(located).drop_nulls("highest").sort("p95", "highest", descending=True, maintain_order=True)
    maps = []
    # Places that were found on a list by their code may have no coordinates.
    for key in windows["window"].head(_MOST_MAPS if located["lat"].count() else 0):
        points = located.filter(pl.col("window").eq_missing(key)).group_by("lat", "lon", maintain_order=True)
        lat, lon, values = (column.to_numpy() for column in points.agg(value.mean()))
        caption = tr("The mean of the ensemble's members.") if located["member"].n_unique() > 1 else ""
        title = tr("{measure} by place", measure=name) + (separator(":") + key if key else "")
        maps.append(point_map(title, lat, lon, values, label, caption=caption, outlines=zones))
    top = windows.row(0, named=True)
    decimals = 1 if measure is HAIL else 0
    highest, p95 = round(top["highest"], decimals), round(top["p95"], decimals)
    answer: list[Block] = [
        paragraph(
            tr("The worst period is {period}.", period=top["window"]) * (windows.height > 1),
            tr(
                "The highest value is {highest:,g} {unit}, and one place in twenty passes {p95:,g} {unit}.",
                highest=highest,
                p95=p95,
                unit=unit,
            ),
            tr("Rows with no value: {empty:,} of {rows:,}.", empty=result.missing.height, rows=result.rows.height),
        ),
        *maps[:1],
    ]
    sections = (
        [
            Section(
                tr("Other periods"),
                [
                    tabulate(windows, places=dict.fromkeys(("mean", "p95", "highest"), decimals), context="weather"),
                    *maps[1:],
                ],
            )
        ]
        if windows.height > 1
        else []
    )
    data = {"footprint": result.rows}
    if result.stations is not None and result.validation is not None:
        checks: list[Block] = [
            _leave_one_out_chart(result.stations, measure.column, label),
            tabulate(
                result.validation, words=["method"], places=dict.fromkeys(("rmse", "mae", "bias"), 1), context="weather"
            ),
        ]
        sections.append(Section(tr("How well the stations predict each other"), checks))
        data |= {"stations": result.stations, "validation": result.validation}
    if result.missing.height:
        sections.append(
            Section(
                tr("Rows left empty"), [tabulate(result.missing[:, :5], keep=result.missing.columns, has_blanks=True)]
            )
        )
    figures = [
        Headline(tr("Highest, {unit}", unit=unit), highest, "number"),
        Headline(tr("95th percentile, {unit}", unit=unit), p95, "number"),
        Headline(tr("Rows"), result.rows.height, "number"),
        Headline(tr("Left empty"), result.missing.height, "number"),
    ]
    subtitle = tr("{measure} by place", measure=name) + (separator(":") + top["window"] if top["window"] else "")
    subtitle = dated(subtitle, *result._days.get(top["window"], (None, None)))
    return Report(tr("Footprint"), subtitle, answer, figures, sections, data)


def _leave_one_out_chart(stations: pl.DataFrame, column: str, label: str) -> Chart:
    def draw(axes: Axes) -> None:
        colours = [AMBER if is_spike else BLUE for is_spike in stations["spike"]]
        axes.scatter(stations[column], stations["left_out"], 10, colours, linewidths=0)
        middle = float(stations[column].to_numpy().mean())
        axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8)
        axes.set(xlabel=tr("{measure}, measured", measure=label), ylabel=tr("From the other stations"))

    caption = tr("Interpolation flattens peaks, so the highest readings fall below the line. Spikes are amber.")
    return Chart(tr("Each station, left out in turn"), draw, caption)
