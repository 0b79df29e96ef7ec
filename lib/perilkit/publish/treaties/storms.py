"""The report of `simulate-storms`."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, PALE, show_amounts
from perilkit.publish.language import recognised, tr, translated
from perilkit.publish.report import Block, Chart, Headline, Report, Section, paragraph, range_name, three_digits
from perilkit.publish.treaties.charts import over_return_periods
from perilkit.publish.treaties.reinsurance import KEY_FIGURES, grid
from perilkit.treaties import Simulation
from perilkit.treaties.losses.ranking import summary_row

_MOST_PERILS = 8
_SHEETS = {"summary": "yearly loss", "history": "past events"}  # the report takes one name, and Excel the other


def storms_report(simulation: Simulation) -> Report:
    """Describe the yearly loss, each peril's input against its simulation, and the sensitivities."""
    whole = summary_row(simulation.annual)
    below = float(np.mean(simulation.annual.amounts <= whole["mean"]))
    text = paragraph(
        tr(
            "Over {years:,} simulated years, a year costs {mean:money} on average.",
            years=simulation.years,
            mean=whole["mean"],
        ),
        tr("Of those years, {share:.0%} cost no more than that.", share=below),
        ""
        if whole["std_error"] is None
        else tr("The standard error of the mean is {error:money}.", error=whole["std_error"]),
    )
    data = {name: getattr(simulation, name) for name in simulation.table_names if name != "losses"}
    sections = [Section(tr("Perils"), [grid(simulation.perils)])]
    curves = simulation.curve.partition_by("peril", as_dict=True) if "curve" in data else {}
    for (peril,), rows in list(curves.items())[:_MOST_PERILS]:
        blocks: list[Block] = [_curve_chart(rows, simulation.level), grid(_range_beside(rows.drop("peril")))]
        if "thresholds" in data and (fits := simulation.thresholds.filter(peril=peril).drop("peril")).height:
            blocks += [_threshold_chart(fits), grid(fits.drop("chosen"))]
        sections.append(Section(tr("Input against simulation: {peril}", peril=peril), blocks))
    caption = tr(
        "Each test reuses the same random numbers, except that of the count distribution. "
        "The error is that of the change."
    )
    sections.append(
        Section(
            tr("Sensitivities"), [_sensitivity_chart(simulation.sensitivities), grid(data["sensitivities"], caption)]
        )
    )
    return Report(
        tr("Simulated years of weather"),
        tr("What a mean year, and a bad one, cost before reinsurance"),
        [
            text,
            grid(simulation.summary.drop("years"), prices=["pure_premium"]),
            _distribution_chart(simulation, whole["mean"]),
        ],
        [
            Headline(translated(label), three_digits(whole[name]))
            for name, label in KEY_FIGURES.items()
            if whole[name] is not None
        ],
        sections,
        {_SHEETS.get(name, name): table for name, table in data.items()},
    )


def _range_beside(curve: pl.DataFrame) -> pl.DataFrame:
    last = ["simulated", "low", "high", "simulated_return_period"]
    return curve.select(pl.exclude(last), *last)


def _distribution_chart(simulation: Simulation, mean: float) -> Chart:
    amounts = simulation.annual.amounts
    top = max(simulation.annual.loss(100) or amounts[0], mean) or 1

    def draw(axes: Axes) -> None:
        counts, edges = np.histogram(np.minimum(amounts, top), 60, (0, top))
        axes.stairs(100 * counts / len(amounts), edges, fill=True, color=BLUE)
        axes.axvline(mean, color=AMBER, label=tr("Mean"))
        axes.set(xlabel=tr("The year's loss"), ylabel=tr("% of years"))
        show_amounts(axes.xaxis)
        axes.legend()

    return Chart(tr("The yearly loss"), draw, tr("The last bar holds all the years beyond it."))


def _curve_chart(rows: pl.DataFrame, level: float) -> Chart:
    def draw(axes: Axes) -> None:
        values = {name: rows[name].to_numpy() for name in rows.columns[1:]}
        periods = values["return_period"]
        # At the cut the curve leaps from nothing, and chance decides on which side the simulation falls.
        for name in ("low", "simulated", "model"):
            values[name] = np.where(values[name] > 0, values[name], np.nan)
        axes.fill_between(periods, values["low"], values["high"], color=PALE, linewidth=0)
        axes.plot(periods, values["simulated"], color=BLUE, linewidth=2, label=tr("Simulated"))
        axes.plot(periods, values["model"], color=NAVY, linestyle="--", linewidth=1, label=tr("Model"))
        if "benchmark" in values and rows["benchmark"].count():
            axes.plot(periods, values["benchmark"], color=GREY, linestyle=":", label=tr("Benchmark"))
        if rows["input"].count():
            axes.plot(periods, values["input"], "o", color=AMBER, markersize=4, label=tr("Input", context="treaties"))
        over_return_periods(axes)

    caption = tr(
        "The band is the {range} of sampling error. The simulation should follow the model, "
        "unless a cap, a climate factor, secondary uncertainty or the floored count distribution moves it.",
        range=range_name(level),
    )
    return Chart(tr("The year's largest event (OEP)"), draw, caption)


def _threshold_chart(fits: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        thresholds, chosen = fits["threshold"].to_numpy(), fits.filter("chosen")
        axes.vlines(thresholds, fits["shape_low"], fits["shape_high"], color=PALE, linewidth=3)
        axes.plot(thresholds, fits["shape"], "o-", color=NAVY, markersize=3)
        axes.plot(chosen["threshold"], chosen["shape"], "o", color=AMBER, markersize=7)
        axes.set(xlabel=tr("Threshold"), ylabel=tr("Shape"))
        show_amounts(axes.xaxis)

    return Chart(
        tr("The tail's shape by threshold"),
        draw,
        tr("Above a sound threshold the shape is level. Amber is the one used."),
    )


def _sensitivity_chart(tests: pl.DataFrame) -> Chart:
    rows = tests.slice(1).with_columns(percent=100 * (pl.col("relativity").fill_null(1) - 1))

    def draw(axes: Axes) -> None:
        names = [
            f"{recognised(test, 'treaties')} {recognised(setting, 'treaties')}"
            for test, setting in rows.select("test", "setting").rows()
        ]
        axes.barh(range(rows.height), rows["percent"], color=[AMBER if x > 0 else BLUE for x in rows["percent"]])
        axes.set_yticks(range(rows.height), names)
        axes.figure.set_figheight(max(2.8, 0.17 * rows.height + 0.6))  # type: ignore[union-attr]
        axes.invert_yaxis()
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.grid(visible=False)
        axes.set_xlabel(tr("% of the mean yearly loss"))

    return Chart(tr("What moves the mean"), draw)
