"""The reports of `hail-aggregate`, `fit hail` and its `predict`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.errors import UsageError
from perilkit.hail import HailFeatures, HailFit, HailPredictions
from perilkit.hail.columns import positions
from perilkit.hail.damage.curve import SIZES_CM, DamageCurve
from perilkit.hail.fitting import CAUSES, verdict
from perilkit.hail.grids.statistics import BANDS
from perilkit.hail.loss_classes import loss_class
from perilkit.messages import listed, phrase, warn
from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, bars_with_ranges, range_lines, show_amounts
from perilkit.publish.grids import Grid, Kind, heading, tabulate
from perilkit.publish.language import chance, recognised, tr, tr_count, translated
from perilkit.publish.maps import Scale, point_map, zone_map
from perilkit.publish.report import (
    Block,
    Chart,
    Headline,
    Report,
    Section,
    estimate,
    name_of,
    paragraph,
    range_sentence,
    rounded,
)

if TYPE_CHECKING:
    from perilkit.geo.zones import Zones

_EVENTS_MAPPED = 2
_ZONES_LISTED = 12
# Exposure is not among them, as it may be a number of policies.
_MONEY = ("loss", "observed", "prediction", "low", "high", "difference", "expected_recovery", "zone_mae", "zone_rmse")
_HEADINGS = {
    "model": phrase("Method"),
    "event_error": phrase("Mean error"),
    "total_error": phrase("Bias"),
    "coverage": phrase("Within range"),
    "zone_r2": phrase("R² by zone"),
    "zone_mae": phrase("MAE by zone"),
    "zone_rmse": phrase("RMSE by zone"),
    "exposure": phrase("Exposure, as given"),
    "largest_cm": phrase("Largest stone, cm"),
}


def _grid(frame: pl.DataFrame, caption: str = "", keep: Sequence[str] = ()) -> Grid:
    return tabulate(
        frame,
        money=_MONEY,
        percent=["event_error", "total_error", "coverage", "error", "exceedance_probability"],
        words=["model", "table", "outcome", "placed_by"],
        keep=keep,
        headings=_HEADINGS,
        places={"zone_r2": 2, "largest_cm": 1},
        context="hail",
        caption=caption,
    )


def _map(title: str, zones: "Zones | None", rows: pl.DataFrame, column: str, scale: Scale) -> list[Block]:
    if zones is None:
        return []
    ids = pl.Series(zones.ids)
    names = ids.gather(positions(rows["zone"], ids))
    if not names.count():
        warn(
            phrase(
                "{file} has none of the zones {zones}, so the maps are empty; see --zone-key.",
                file=zones.name,
                zones=listed(rows["zone"], 3),
            )
        )
    kind: Kind = "money" if column in _MONEY else "number"
    return [
        zone_map(
            title, zones, dict(zip(names, rows[column], strict=True)), heading(column, "hail"), scale=scale, kind=kind
        )
    ]


def features_report(result: HailFeatures, mapped: Sequence[str] = ()) -> Report:
    """Describe the events, with maps of the worst and the account of every row."""
    features, events, zones = result.features, result.events, result.outlines
    if unknown := [name for name in mapped if not features.schema.get(name, pl.String).is_numeric()]:
        raise UsageError(f"--map {unknown[0]} is not one of the features; check the spelling.")
    worst = features.group_by("event_id", maintain_order=True).agg(pl.col("sum_cubes_sum").sum())
    sections = []
    for event in worst.sort("sum_cubes_sum", descending=True, maintain_order=True)["event_id"][:_EVENTS_MAPPED]:
        rows = features.filter(event_id=event)
        blocks: list[Block] = [*_footprint(result, event), _bands(rows)]
        for name in mapped or [name for name in ("loss", "hazard_band") if name in rows.columns and rows[name].count()]:
            blocks += _map(
                tr("{feature}, by zone", feature=heading(name, "hail")),
                zones,
                rows,
                name,
                "log" if name == "loss" else "linear",
            )
        sections.append(Section(tr("Event {name}", name=event), blocks))
    if result.reconciliation.height:
        sections.append(Section(tr("Where every row went"), [_grid(result.reconciliation)]))
    first, last = events.select(pl.min("start").dt.date(), pl.max("end").dt.date()).row(0)
    text = paragraph(
        tr_count(
            "There is {count:,} event, with times in UTC.",
            "There are {count:,} events, with times in UTC.",
            events.height,
        ),
        tr("The {count} with most hail follow; --event picks others.", count=_EVENTS_MAPPED)
        * (events.height > _EVENTS_MAPPED),
    )
    return Report(
        tr("Hail by event and zone"),
        tr("From {start} to {end}", start=first, end=last) if first and last else "",
        [text, _grid(events, tr("Settings: {settings}", settings=features["settings"][0]))],
        [
            Headline(tr("Events"), events.height, "number"),
            Headline(tr("Zones"), features["zone"].n_unique(), "number"),
            Headline(tr("Largest stone, cm"), float(np.nanmax(features["max_max"].to_numpy())), "number"),
        ],
        sections,
        {"events": events, "features": features},
    )


def _footprint(result: HailFeatures, event: str) -> list[Block]:
    cells = result.footprint.filter(event_id=event)
    if "lat" not in cells.columns or not cells["lat"].count():
        return _map(
            tr("Largest stone, cm"), result.outlines, result.features.filter(event_id=event), "max_max", "linear"
        )
    lat, lon, sizes = (cells[name].to_numpy() for name in ("lat", "lon", "hail_cm"))
    chart = point_map(tr("Footprint"), lat, lon, sizes, tr("Largest stone, cm"), outlines=result.outlines)
    seen = {tr("Ground report"): (result.reports, "+"), tr("Station with hail"): (result.stations, "^")}

    def draw(axes: Axes) -> None:
        chart.draw(axes)
        axes.set_autoscale_on(False)
        for name, (rows, marker) in seen.items():
            if (own := rows.filter(event_id=event)).height:
                axes.plot(own["lon"], own["lat"], marker, color=NAVY, markersize=4, markeredgewidth=0.7, label=name)
                axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return [replace(chart, draw=draw)]


def _bands(rows: pl.DataFrame) -> Chart:
    whole = "exposure" if "exposure" in rows.columns and rows["exposure"].sum() else "cells"
    measure = "share" if whole == "exposure" else "area"
    shares = rows.select((pl.col(f"{measure}_{band}") * pl.col(whole)).sum() / pl.col(whole).sum() for band in BANDS)

    def draw(axes: Axes) -> None:
        axes.bar(
            [band.removesuffix("mm").replace("_", "–").replace("from–", "≥") for band in BANDS],
            shares.row(0),
            color=BLUE,
        )
        axes.set_xlabel(tr("Largest stone, mm"))
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    return Chart(
        tr("Share of the exposure under each size" if whole == "exposure" else "Share of the cells under each size"),
        draw,
    )


def fit_report(fit: HailFit, zones: "Zones | None" = None) -> Report:
    """Describe a fit: its scores, its misses and what it learnt."""
    method, level = fit.recipe.method, fit.recipe.level
    events, rows = fit.backtest.filter(model=method).drop("model"), fit.zones.filter(model=method).drop("model")
    ours, baseline = (fit.scores.filter(model=name).row(0, named=True) for name in (method, "flat"))
    answer: list[Block] = [tr("No event was held out, so the model has no scores.")]
    figures, sections = [Headline(tr("Events"), len(fit.model.events), "number")], []
    if words := verdict(fit):
        caption = tr(
            "The mean error and the range are on events' totals; the bias is the sum of the predictions over that of "
            "the losses, less 1. By zone, MAE is the mean absolute error and RMSE the root mean square error."
        )
        answer = [
            paragraph(translated(words), translated(CAUSES)),
            _grid(fit.scores, caption),
            _against_outcomes(events, level),
        ]
        figures += [
            Headline(tr("Mean error"), ours["event_error"], "percent"),
            Headline(tr("A flat rate's error"), baseline["event_error"], "percent"),
        ]
        largest = events.sort("observed")["event_id"][-1]
        misses = rows.sort(pl.col("difference").abs(), descending=True, maintain_order=True).head(_ZONES_LISTED)
        blocks: list[Block] = [
            _scatter(rows),
            *_map(tr("Loss in event {name}", name=largest), zones, rows.filter(event_id=largest), "observed", "log"),
            *_map(
                tr("Prediction less loss in event {name}", name=largest),
                zones,
                rows.filter(event_id=largest),
                "difference",
                "diverging",
            ),
            _grid(misses, tr("The largest misses.")),
            _scaled_inputs(fit, misses.head(3)),
        ]
        sections += [Section(tr("By event"), [_grid(events)]), Section(tr("By zone"), blocks)]
    learner = fit.model.learner
    learnt: list[Block] = [
        *([_curve(learner)] if isinstance(learner, DamageCurve) else []),
        _importance(fit.importance),
    ]
    return Report(
        tr("Hail model"),
        paragraph(
            tr("Method: {method}.", method=recognised(method, "hail")),
            fit.model.settings and tr("Settings: {settings}", settings=fit.model.settings),
        ),
        answer,
        figures,
        [*sections, Section(tr("What the model learnt"), learnt)],
        {"scores": fit.scores, "backtest": fit.backtest, "zones": fit.zones},
    )


def _against_outcomes(events: pl.DataFrame, level: float) -> Chart:
    caption = paragraph(tr("Bars are predictions from the other events, and dots are the losses."), range_lines(level))
    chart = bars_with_ranges(tr("Events held out"), events["event_id"].to_list(), events, "prediction", caption)

    def draw(axes: Axes) -> None:
        chart.draw(axes)
        axes.plot(events["observed"], "o", color=AMBER, markersize=4)

    return replace(chart, draw=draw)


def _scatter(rows: pl.DataFrame) -> Chart:
    observed, predicted = rows["observed"].to_numpy(), rows["prediction"].to_numpy()
    most = max(observed.max(), predicted.max())
    least = most / 1e5

    def draw(axes: Axes) -> None:
        colours = loss_class(observed)
        axes.scatter(
            np.maximum(predicted, least), np.maximum(observed, least), 8, colours, cmap="viridis_r", linewidths=0
        )
        axes.plot([least, most], [least, most], color=GREY, linewidth=0.8)
        axes.set(xscale="log", yscale="log", xlabel=tr("Predicted"), ylabel=tr("Observed"))
        show_amounts(axes.xaxis)
        show_amounts(axes.yaxis)

    return Chart(
        tr("Each zone in each event"), draw, tr("Colours are loss classes. The smallest amounts lie along the edges.")
    )


def _scaled_inputs(fit: HailFit, misses: pl.DataFrame) -> Grid:
    rows = misses.select("event_id", "zone").join(fit.inputs, ["event_id", "zone"], maintain_order="left")
    names = [f"{event}, {zone}" for event, zone in rows.select("event_id", "zone").iter_rows()]
    values = rows.select(pl.exclude("event_id", "zone", "^(area|hours)_.*mm$"))
    caption = tr("The inputs of the three largest misses, from 0 at their least in any zone to 1 at their most.")
    return Grid(values.transpose(include_header=True, header_name=tr("Feature"), column_names=names), caption=caption)


def _curve(curve: DamageCurve) -> Chart:
    def draw(axes: Axes) -> None:
        axes.plot(SIZES_CM, curve.damage, "o-", color=BLUE, markersize=3)
        axes.set(xlabel=tr("Size on the grid, cm"), ylabel=tr("Loss for a unit of exposure"), ylim=(0, None))

    return Chart(
        tr("Damage curve"), draw, tr("At sizes that few zones have seen, it follows its prior more than the claims.")
    )


def _importance(importance: pl.DataFrame) -> Chart:
    shares = importance.group_by("feature", maintain_order=True).agg(pl.col("share").sum() / importance["share"].sum())
    top = shares.sort("share", descending=True, maintain_order=True).head(10).reverse()

    def draw(axes: Axes) -> None:
        axes.barh(top["feature"], top["share"], color=BLUE, height=0.6)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)

    return Chart(tr("What moves the predictions"), draw)


def prediction_report(result: HailPredictions, zones: "Zones | None" = None) -> Report:
    """Describe a prediction, leading with its largest total."""
    totals, level, cover = result.totals, result.level, result.cover
    keys = totals.columns[: totals.columns.index("zones")]
    top = totals.row(int(totals["prediction"].arg_max() or 0), named=True)
    label, low, high = name_of(top[key] for key in keys), top["low"], top["high"]
    cost = rounded(top["prediction"], low, high)
    sentences = [
        tr("The largest of {count:,} is {name}.", count=totals.height, name=label) * (totals.height > 1),
        tr("{name} is expected to cost {cost:money}.", name=label or tr("The event"), cost=cost),
        range_sentence(low, high, level),
    ]
    figures = [estimate(tr("Expected cost"), top["prediction"], low, high, level)]
    if cover:
        sentences.append(
            tr(
                "The chance that it passes the retention of {retention:money} is {passing}; that it reaches the level "
                "for notification, {notified}.",
                retention=cover.retention,
                passing=chance(top["exceedance_probability"]),
                notified=chance(top["notification_probability"]),
            )
        )
        figures.append(Headline(tr("Expected recovery"), rounded(top["expected_recovery"], low, high)))
        figures.append(Headline(tr("Net cost"), rounded(top["prediction"] - top["expected_recovery"], low, high)))
    by_event = result.zones.group_by("event_id", maintain_order=True).agg(pl.col("prediction").sum())
    sections = []
    for event in by_event.sort("prediction", descending=True, maintain_order=True)["event_id"][:_EVENTS_MAPPED]:
        rows = result.zones.filter(event_id=event).sort("prediction", descending=True, maintain_order=True)
        worst = rows.head(_ZONES_LISTED)
        bars = bars_with_ranges(
            tr("The costliest zones"), worst["zone"].to_list(), worst, "prediction", range_lines(level)
        )
        sections.append(
            Section(
                tr("Event {name}", name=event), [*_map(tr("Predicted loss"), zones, rows, "prediction", "log"), bars]
            )
        )
    table = totals.select(*keys, pl.col("^(prediction|low|high|observed|exceedance_probability|expected_recovery)$"))
    return Report(
        tr("Hail loss"),
        tr("From weather and exposure, before claims"),
        [paragraph(*sentences), _grid(table, keep=[key for key in keys if key != "event_id"])],
        figures,
        sections,
        {"totals": totals, "zones": result.zones.select("event_id", "zone", "prediction", "low", "high")},
    )
