"""The reports of `fit wind` and of `predict` with its model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from perilkit.geo.places import no_zone_error, read_zone_ids
from perilkit.publish.charts import (
    AMBER,
    BLUE,
    GREY,
    NAVY,
    bars_with_ranges,
    label_positions,
    range_lines,
    show_amounts,
)
from perilkit.publish.grids import Grid, heading, tabulate
from perilkit.publish.language import chance, localised, recognised, separator, tr
from perilkit.publish.maps import point_map, zone_map
from perilkit.publish.report import (
    Block,
    Chart,
    Headline,
    Report,
    Section,
    dated,
    estimate,
    paragraph,
    range_name,
    range_sentence,
    rounded,
)
from perilkit.wind import WindFit, WindPrediction
from perilkit.wind.recipe import MAJOR

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_MOST_BARS = 15


_COSTS = ("cost", "prediction", "low", "high", "baseline")


def _grid(frame: pl.DataFrame, caption: str = "", *, money: Sequence[str] = (), keep: Sequence[str] = ()) -> Grid:
    return tabulate(
        frame,
        money=money,
        prices=["mean_cost", "pure_premium"],
        percent=["error", "frequency", "margin", *(name for name in frame.columns if name.startswith("at_"))],
        words=["family", "part", "step", "quantity", "method", "curve"],
        keep=keep,
        places=dict.fromkeys(("claims", "predicted_claims", "count", "policies", "gust_p95"), 0),
        context="wind",
        caption=caption,
    )


def wind_fit_report(fit: WindFit, level: float) -> Report:
    """Describe a fit: its back-test, curves, relativities and storms."""
    model, baseline = fit.scores.rows(named=True)
    spread, curve = fit.model.core.errors.cost.spread, fit.model.core.laws.cost_curve
    verdict = tr("There are too few storms to validate the model.")
    figures = [
        Headline(tr("Storms"), fit.storms.height, "number"),
        Headline(tr("Claims"), float(fit.storms["claims"].sum()), "number"),
    ]
    if model["storms"]:
        verdict = tr(
            "Predicted without its own claims, a storm's cost is out by {error:.0%} on average, against {baseline:.0%} "
            "for the mean of its family. The {range} holds {held} of the {storms} storms.",
            error=model["cost_error"],
            baseline=baseline["cost_error"],
            range=range_name(level),
            held=round(model["coverage"] * model["storms"]),
            storms=model["storms"],
        )
        figures.append(Headline(tr("Error on a storm's cost"), model["cost_error"], "percent"))
    answer: list[Block] = [
        paragraph(
            verdict,
            tr(
                "Storms with the same gusts differ in cost by about {spread:.0%}, one standard deviation.",
                spread=spread,
            ),
        ),
        *([_backtest(fit.backtest.drop_nulls("prediction"), level)] if model["storms"] else []),
        _grid(fit.backtest.drop("baseline_claims", "fitted", "mean_cost", "predicted_mean_cost"), money=_COSTS),
    ]
    rise = tr(
        "Flat up to {threshold:g} km/h, then {rise:.1%} more for each km/h.",
        threshold=curve.threshold,
        rise=np.expm1(curve.slope),
    )
    sections = [
        Section(
            tr("Wind"),
            [
                _curves(
                    fit.curves,
                    "frequency",
                    tr("Share of policies that claim"),
                    tr("For the most fragile kind of risk."),
                ),
                _curves(fit.curves, "severity", tr("Relative cost of a claim"), rise),
                _grid(
                    fit.shapes.drop("parameters"), tr("Frequencies at 120, 160 and 200 km/h; lower deviance is better.")
                ),
            ],
        ),
        Section(
            tr("Risk factors"),
            [
                _grid(_own_terms(fit.coefficients.select("part", "term", "relativity", "low", "high", "p_value"))),
                _grid(
                    _own_terms(fit.tests.drop("wald", "wald_p_value")),
                    tr("Each term dropped from the model with all of them."),
                ),
            ],
        ),
        Section(tr("Storms"), [_grid(fit.storms.select(pl.exclude("^.*_index$", "policies", "cost")))]),
        Section(tr("Quality of the fit"), [_grid(fit.steps)]),
    ]
    names = ("scores", "backtest", "coefficients", "storms", "curves", "shapes", "one_way", "left_out")
    data = {name.replace("_", "-"): getattr(fit, name) for name in names}
    return Report(tr("Wind model"), tr("From gusts to claims and cost"), answer, figures, sections, data)


def _own_terms(table: pl.DataFrame) -> pl.DataFrame:
    """Translate the terms that every wind model has. The others are the user's risk factors."""
    own = {name: recognised(name, "wind") for name in ("family=major", "family=minor", "storm", "wind")}
    return table.with_columns(pl.col("term").replace(own))


def _backtest(rows: pl.DataFrame, level: float) -> Chart:
    rows = rows.sort("cost")

    def draw(axes: Axes) -> None:
        positions = np.arange(rows.height)
        axes.vlines(positions, rows["low"], rows["high"], color=BLUE, linewidth=1.2)
        axes.plot(positions, rows["prediction"], "_", color=NAVY, markersize=10, label=tr("Predicted"))
        axes.plot(positions, rows["cost"], "o", color=AMBER, markersize=4, label=tr("Actual"))
        axes.set_yscale("log")
        show_amounts(axes.yaxis)
        label_positions(axes, rows["event_id"].to_list(), most=2 * _MOST_BARS)
        axes.legend()

    return Chart(
        tr("Each storm, left out in turn"), draw, paragraph(range_lines(level), tr("The scale is logarithmic."))
    )


def _curves(curves: pl.DataFrame, part: str, title: str, caption: str) -> Chart:
    def draw(axes: Axes) -> None:
        for (family,), rows in curves.filter(part=part).group_by("family", maintain_order=True):
            colour = AMBER if family == MAJOR else BLUE
            axes.plot(rows["gust_kmh"], rows["observed"], "o", color=colour, markersize=3.5)
            axes.plot(rows["gust_kmh"], rows["smoothed"], color=colour, label=family and recognised(family, "wind"))
        axes.set_xlabel(tr("Gust, km/h"), color=GREY)
        if part == "frequency":
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: localised(f"{100 * share:g}%")))
        if curves.filter(part=part)["family"].n_unique() > 1:
            axes.legend()

    return Chart(
        title, draw, paragraph(caption, tr("Dots are observed, net of the risk factors and of each storm's level."))
    )


def wind_prediction_report(result: WindPrediction, level: float, zones: "Zones | None") -> Report:
    """Describe a prediction, leading with its costliest storm."""
    whole = result.whole.drop_nulls("prediction").sort("prediction", descending=True, maintain_order=True)
    top = whole.row(0, named=True)
    name = top.get("event_id", "")
    shown = ["policies", "count", "mean_cost", "prediction", "low", "high"]
    keys = result.totals.columns[: result.totals.columns.index("family")]
    largest = result.totals.sort("prediction", descending=True, nulls_last=True, maintain_order=True)
    own = [key for key in keys if key not in ("event_id", "member")]
    totals: list[Block] = [_grid(largest.select(*keys, "family", *shown), money=_COSTS, keep=own)]
    if whole.height > 1:
        worst = whole.head(_MOST_BARS)
        caption = paragraph(tr("The {count} costliest, on this portfolio.", count=worst.height), range_lines(level))
        totals.insert(0, bars_with_ranges(tr("As-if costs"), worst["event_id"].to_list(), worst, "prediction", caption))
    margins = result.margins.filter(event_id=name).drop("event_id") if name else result.margins
    sections = [Section(tr("Totals"), totals)]
    if "member" not in margins.columns:
        sections.append(Section(tr("Margins"), _margins(margins)))
    figures = [
        estimate(tr("Expected cost"), top["prediction"], top["low"], top["high"], level),
        Headline(tr("Expected claims"), rounded(round(top["count"]), 0, top["count"]), "number"),
    ]
    data = {"totals": result.totals, "margins": result.margins, "as-if": result.as_if}
    answer = [_in_words(top, whole.height, level), *_maps(result, name, zones)]
    storms = result.exposed.storms
    storm = (storms.filter(storm=name) if name else storms).row(0, named=True)
    subtitle = dated(tr("From gusts and the portfolio"), storm["start"], storm["end"])
    return Report(tr("Windstorm loss"), subtitle, answer, figures, sections, data)


def _in_words(top: dict[str, Any], storms: int, level: float) -> str:
    name, low, high = top.get("event_id", ""), top["low"], top["high"]
    sentences = [
        tr("The costliest of {storms:,} storms is {name}.", storms=storms, name=name) * (storms > 1),
        tr(
            "{storm} is expected to bring about {claims:,.0f} claims, costing {cost:money}.",
            storm=tr("The storm {name}", name=name) if name else tr("The storm"),
            claims=rounded(top["count"], 0, top["count"]),
            cost=rounded(top["prediction"], low, high),
        ),
        range_sentence(low, high, level),
        tr(
            "Gusts outside those the model was fitted on make {share:.1%} of the cost.", share=top["outside_share"] or 0
        ),
    ]
    if (other := top["other_family"]) is not None:
        sentences.append(
            tr(
                "It is near the threshold, and in the other family would cost {cost:money}.",
                cost=rounded(other, low, high),
            )
        )
    if top["unpriced_policies"]:
        sentences.append(
            tr("{policies:,.0f} policies have no gust, and are not counted.", policies=top["unpriced_policies"])
        )
    if "surge_probability" in top:
        sentences.append(
            tr(
                "The chance that claims pass the surge plan's trigger is {chance}.",
                chance=chance(top["surge_probability"]),
            )
        )
    return paragraph(*sentences)


def _margins(margins: pl.DataFrame) -> list[Block]:
    """Tabulate each quantity apart, as one is a count, one a price and one money."""
    figures = ("mean", "std_error", "prudent")
    grids = [
        tabulate(
            rows.drop("quantity"),
            heading(str(quantity), "wind"),
            money=figures * (quantity == "cost"),
            prices=figures * (quantity == "mean_cost"),
            percent=["margin"],
            words=["method"],
            places=dict.fromkeys(figures * (quantity == "count"), 0),
            context="wind",
        )
        for (quantity,), rows in margins.group_by("quantity", maintain_order=True)
    ]
    text = tr(
        "Estimation and bootstrap: the parameters alone. Msep adds chance in the claims; storm, the storm's effect."
    )
    return [text, *grids]


def _maps(result: WindPrediction, event: str, zones: "Zones | None") -> list[Block]:
    """Map one storm's loss and gusts, by point and by zone as far as the data allow."""
    rows, loss = result.priced.filter(storm=event), pl.col("prediction")
    members = rows["member"].n_unique()
    if "weight" in (storms := result.exposed.storms.filter(storm=event)).columns:
        weight = pl.col("member").replace_strict(storms["member"], storms["weight"])
        rows = rows.with_columns(loss * weight * members)
    sums = {"gust": pl.col("gust").mean(), "loss": pl.when(loss.count() > 0).then(loss.sum() / members)}
    suffix, caption = (
        separator(":") + event if event else "",
        tr("The mean of the ensemble's members.") if members > 1 else "",
    )
    points = rows.group_by("lat", "lon", maintain_order=True).agg(**sums)
    lat, lon, gust, amount = (column.to_numpy() for column in points)
    maps: list[Block] = []
    if has_points := bool(np.isfinite(lat).any()):
        maps.append(
            point_map(
                tr("Loss by place") + suffix,
                lat,
                lon,
                amount,
                tr("Loss"),
                kind="money",
                scale="log",
                caption=caption,
                outlines=zones,
            )
        )
        maps.append(point_map(tr("Gust") + suffix, lat, lon, gust, "km/h", caption=caption, outlines=zones))
    if zones is None:
        return maps or [tr("For maps, give the rows lat and lon, or give --zones.")]
    if has_points:
        zone = zones.locate(rows["lat"].to_numpy(), rows["lon"].to_numpy())
    elif (named := read_zone_ids(result.exposed.table, zones)) is not None:
        zone = named[rows["row"]]
    else:
        raise no_zone_error(result.exposed.table, zones)
    by_zone = rows.group_by(zone.alias("zone")).agg(**sums)
    if outside := by_zone.filter(pl.col("zone").is_null())["loss"].sum():
        caption = paragraph(caption, tr("A loss of {loss:money} lies in no zone.", loss=outside))
    maps.insert(
        0,
        zone_map(
            tr("Loss by zone") + suffix,
            zones,
            dict(by_zone["zone", "loss"].rows()),
            tr("Loss"),
            kind="money",
            scale="log",
            caption=caption,
        ),
    )
    if not has_points:
        maps.append(zone_map(tr("Mean gust") + suffix, zones, dict(by_zone["zone", "gust"].rows()), "km/h"))
    return maps
