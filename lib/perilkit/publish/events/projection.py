"""The report of `event-project`."""

from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from perilkit.events import EventProjection
from perilkit.events.explanation import CHANGE_PARTS
from perilkit.messages import phrase
from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, PALE, legend_beside, show_figures
from perilkit.publish.grids import Grid, tabulate
from perilkit.publish.language import chance, recognised, rounded_alike, tr, tr_count, translated
from perilkit.publish.report import (
    Block,
    Caution,
    Chart,
    Headline,
    Report,
    Section,
    dates_of_event,
    estimate,
    paragraph,
    range_name,
    range_sentence,
    rounded,
    three_digits,
)

Row = dict[str, Any]
_CURVE_DAYS, _MOST_CURVES = 42, 60
_PARTS = {
    "paid": phrase("Paid"),
    "case_reserves": phrase("Case reserves"),
    "known_development": phrase("Development on known claims"),
    "late_claims": phrase("Late claims"),
    "ultimate": phrase("Ultimate"),
}
_MOVES = {
    "previous_ultimate": phrase("Previous estimate"),
    "new_event": phrase("New event"),
    "reports": phrase("More or fewer reports than expected"),
    "revaluation": phrase("Revaluation of known claims"),
    "changed_factors": phrase("Changed factors"),
    "ultimate": phrase("Present estimate"),
}
_COSTS, _COUNTS = ("ultimate", "low", "high"), ("ultimate_count", "count_low", "count_high")
_HEADINGS = {"count_low": phrase("Low"), "count_high": phrase("High"), "reported": phrase("Claims reported")}


def event_report(
    result: EventProjection,
    level: float,
    retention: float | None,
    *,
    limit: float | None = None,
    has_budget: bool,
    has_change: bool = False,
    has_split: bool = False,
) -> Report:
    """Describe the newest event shown: its estimate and path, then earlier events and the back-test."""
    row = result.path.row(-1, named=True)
    names = _COSTS if row["incurred"] is not None else _COUNTS
    move = result.change.row(-1, named=True) if has_change else {}
    budget = result.budget.filter(method=row["method"]).row(0, named=True) if has_budget else {}
    answer: list[Block] = [paragraph(_estimate_in_words(row, level), _move_in_words(move, row))]
    cover = paragraph(_layer_in_words(retention, limit), _cover_in_words(row, retention))
    answer += filter(None, [cover, _budget_in_words(budget)])
    answer += [tr("Set by the user: {factors}.", factors=row["overridden"])] if row["overridden"] else []
    answer += [_path_chart(result.path, names, level)] if result.path[names[0]].count() > 1 else []
    if row["ultimate"] is not None:
        answer.append(_footing(tr("What the estimate is made of"), {label: row[key] for key, label in _PARTS.items()}))
    past: list[Block] = [_reporting_curves(result, row)]
    if "improved" in result.projections["method"] and result.clusters.height:
        past.append(_cluster_chart(result.clusters))
    shown = result.projections.reverse().select(
        "event_id", "method", "day", "reported", *(["incurred"] if row["incurred"] is not None else []), *names
    )
    caption = tr("Low and high: the {range}.", range=range_name(level))
    sections = [
        Section(tr("The estimate in detail"), _details(result, row, move, has_budget=has_budget, has_split=has_split)),
        Section(tr("Against past events"), past),
        Section(tr("Back-test"), _backtest(result.accuracy)),
        Section(tr("Events"), [_grid(shown, "", caption=caption)]),
    ]
    return Report(
        tr("Event {name}", name=row["event_id"]),
        _dates(result, row),
        answer,
        _headlines(row, move, level),
        [section for section in sections if section.blocks],
        {name: getattr(result, name) for name in ("projections", "path", "accuracy", "backtest", "clusters", "events")},
    )


def _dates(result: EventProjection, row: Row) -> str:
    """Say when the event was, and as of when it is estimated."""
    event = result.events.filter(event_id=row["event_id"]).row(0, named=True)
    span = dates_of_event(event["start"], event["end"])
    what = ", ".join(filter(None, [span, event["peril"] and recognised(event["peril"], "peril")]))
    method = recognised(row["method"], "event method")
    as_of = event["start"] + timedelta(row["day"])
    return tr("{event}. Estimated as of {day}, by the {method} method.", event=what, day=as_of, method=method)


def _headlines(row: Row, move: Row, level: float) -> list[Headline]:
    figures = []
    if row["ultimate"] is not None:
        figures.append(estimate(tr("Ultimate cost"), row["ultimate"], row["low"], row["high"], level))
    if move.get("change") is not None and move["previous_day"] is not None:
        since, change = (
            tr("since day {day}", day=move["previous_day"]),
            rounded(move["change"], row["low"], row["high"]),
        )
        figures.append(Headline(tr("Change"), change, remark=since, is_change=True))
    if row.get("net_cost") is not None:
        figures.append(estimate(tr("Net cost"), row["net_cost"], row["net_low"], row["net_high"], level))
    if row["incurred"] is not None:
        claims = tr_count("on {count:,} claim", "on {count:,} claims", row["reported"])
        figures.append(Headline(tr("Incurred so far"), row["incurred"], remark=claims))
    if row["ultimate_count"] is not None:
        low, high = (None if row[name] is None else round(row[name]) for name in _COUNTS[1:])
        figures.append(
            estimate(tr("Ultimate number of claims"), round(row["ultimate_count"]), low, high, level, "number")
        )
    return figures[:4]


def _estimate_in_words(row: Row, level: float) -> str:
    is_cost = row["incurred"] is not None
    value, low, high = (row[name] for name in (_COSTS if is_cost else _COUNTS))
    reported = tr_count(
        "On day {day}, {count:,} claim has been reported.",
        "On day {day}, {count:,} claims have been reported.",
        row["reported"],
        day=row["day"],
    )
    if value is None:
        unknown = tr(
            "The ultimate cost cannot be estimated." if is_cost else "The ultimate number cannot be estimated."
        )
        return paragraph(reported, unknown)
    if not is_cost:
        text = tr("The ultimate number of claims is estimated at {number:,.0f}.", number=rounded(value, low, high))
        return paragraph(reported, text, range_sentence(low and round(low), high and round(high), level, "number"))
    text = tr("The ultimate cost is estimated at {cost:money}, before reinsurance.", cost=rounded(value, low, high))
    return paragraph(reported, text, range_sentence(low, high, level))


def _move_in_words(move: Row, row: Row) -> str:
    if move.get("change") is None:
        return ""
    if move["previous_day"] is None:
        return tr("The previous run had no estimate for this event.")
    return tr(
        "The estimate has risen by {change:money} since day {day}."
        if move["change"] >= 0
        else "The estimate has fallen by {change:money} since day {day}.",
        change=rounded(abs(move["change"]), row["low"], row["high"]),
        day=move["previous_day"],
    )


def _layer_in_words(retention: float | None, limit: float | None) -> str:
    if retention is None or limit is None:
        return ""
    return tr(
        "The reinsurance layer has a limit of {limit:money}, above a retention of {retention:money}.",
        limit=limit,
        retention=retention,
    )


def _cover_in_words(row: Row, retention: float | None) -> str:
    if not retention or row["exceedance_probability"] is None:
        return ""
    passing = chance(row["exceedance_probability"])
    text = tr(
        "The chance of passing the retention of {retention:money} is {chance}.", retention=retention, chance=passing
    )
    if row.get("net_cost") is None:
        return text
    recovery = rounded(row["expected_recovery"], row["low"], row["high"])
    net = rounded(row["net_cost"], row["net_low"], row["net_high"])
    return paragraph(
        text, tr("The expected recovery is {recovery:money}, and the net cost {net:money}.", recovery=recovery, net=net)
    )


def _budget_in_words(budget: Row) -> str:
    if not budget:
        return ""
    used, allowed = rounded_alike(three_digits(budget["used"]), budget["budget"])
    if (used - allowed) * budget["left"] >= 0:  # three digits would hide which side of the budget it is on
        used, allowed = rounded_alike(budget["used"], budget["budget"])
    values = {"year": budget["year"], "used": used, "budget": allowed, "gap": round(abs(used - allowed), 6)}
    if budget["left"] < 0:
        return Caution(
            tr(
                "The budget for {year} is overrun by {gap:money}: the year's events cost {used:money} before "
                "reinsurance, against {budget:money}.",
                **values,
            )
        )
    return tr(
        "The events of {year} cost {used:money} before reinsurance, which leaves {gap:money} of a budget of "
        "{budget:money}.",
        **values,
    )


def _footing(title: str, amounts: dict[Any, float]) -> Grid:
    """Tabulate amounts that add up to the last."""
    rows = pl.DataFrame({"part": list(map(translated, amounts)), "amount": list(amounts.values())})
    return tabulate(rows, title, money=["amount"], has_total=True)


def _grid(frame: pl.DataFrame, title: str, keep: list[str] | None = None, caption: str = "") -> Grid:
    return tabulate(
        frame,
        title,
        money=["incurred", *_COSTS, "budget", "used", "left"],
        words=["method"],
        keep=keep or (),
        headings=_HEADINGS,
        places=dict.fromkeys(_COUNTS, 0),
        context="event method",
        caption=caption,
    )


def _details(result: EventProjection, row: Row, move: Row, *, has_budget: bool, has_split: bool) -> list[Block]:
    """Return the tables that --previous, --by and --budget add."""
    blocks: list[Block] = []
    if move.get("change") is not None:
        parts = [name for name in _MOVES if move[name] or name not in ("previous_ultimate", CHANGE_PARTS[0])]
        blocks.append(_footing(tr("The move since the previous run"), {_MOVES[name]: move[name] for name in parts}))
    if has_split:
        own = result.split.filter(event_id=row["event_id"], method=row["method"]).drop("event_id", "method", "day")
        keys, caption = (
            own.columns[: own.columns.index("reported")],
            tr("The estimate is shared out by the claims reported so far."),
        )
        blocks.append(_grid(own, tr("The estimate by {columns}", columns=", ".join(keys)), keys, caption))
    if has_budget:
        blocks.append(_grid(result.budget, tr("The year's events against the budget")))
    return blocks


def _backtest(accuracy: pl.DataFrame) -> list[Block]:
    if accuracy.is_empty():
        return []
    shares = ["mean_absolute_error", "total_error", "count_error", "coverage"]
    caption = tr(
        "Each past event is projected from what was known then. Coverage is how often the range held the outcome."
    )
    scores = accuracy.select("method", "day", "events", *shares)
    return [tabulate(scores, percent=shares, words=["method"], context="event method", caption=caption)]


def _path_chart(path: pl.DataFrame, names: tuple[str, ...], level: float) -> Chart:
    def draw(axes: Axes) -> None:
        value, low, high = (path[name].to_numpy() for name in names)
        booked = "incurred" if path["incurred"].count() else "reported"
        axes.fill_between(path["day"], low, high, color=PALE, label=range_name(level))
        axes.plot(path["day"], value, "o-", color=NAVY, markersize=3.5, label=tr("Estimate"))
        axes.plot(
            path["day"], path[booked], color=AMBER, label=tr("Incurred" if booked == "incurred" else "Claims reported")
        )
        axes.set(xlabel=tr("Day"), ylim=(0, min(axes.get_ylim()[1], 3 * np.nanmax(value) or 1)))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        show_figures(axes.yaxis, "money" if names == _COSTS else "number")
        legend_beside(axes)

    return Chart(tr("The estimate, day by day"), draw, tr("Each day uses only what was known on it."))


def _reporting_curves(result: EventProjection, row: Row) -> Chart:
    def draw(axes: Axes) -> None:
        curves = result.development.with_columns(share=pl.col("reported") / pl.col("reported").last().over("event_id"))
        past = curves.filter(pl.col("day").max().over("event_id") > _CURVE_DAYS, pl.col("event_id") != row["event_id"])
        for index, curve in enumerate(
            past.filter(pl.col("day") <= _CURVE_DAYS).partition_by("event_id")[-_MOST_CURVES:]
        ):
            axes.plot(
                curve["day"],
                curve["share"],
                color=GREY,
                alpha=0.25,
                linewidth=0.8,
                label=None if index else tr("Other events"),
            )
        own = curves.filter(pl.col("event_id") == row["event_id"], pl.col("day") <= min(row["day"], _CURVE_DAYS))
        axes.plot(
            own["day"],
            own["reported"] / (row["ultimate_count"] or np.nan),
            "o-",
            color=AMBER,
            markersize=3.5,
            label=tr("This event"),
        )
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel(tr("Day"))
        legend_beside(axes)

    return Chart(
        tr("Reporting curves"),
        draw,
        tr("The share of claims reported: of those known now, or of this event's estimate."),
    )


def _cluster_chart(clusters: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        for (number,), rows in sorted(clusters.filter("is_donor").partition_by("cluster", as_dict=True).items()):
            colour = (BLUE, GREY, NAVY, PALE)[(number - 1) % 4]
            axes.plot(
                rows["component_1"],
                rows["component_2"],
                "os^"[number % 3],
                color=colour,
                markersize=4.5,
                label=tr("Cluster {number}", number=number),
            )
        own = clusters.row(-1, named=True)
        axes.plot(
            own["component_1"],
            own["component_2"],
            "*",
            color=AMBER,
            markersize=14,
            label=tr("This event (cluster {number})", number=own["cluster"]),
        )
        axes.set(xlabel=tr("First component"), ylabel=tr("Second component"))
        legend_beside(axes)

    return Chart(
        tr("Clusters"), draw, tr("Events by the shape of their first week, as the improved method groups them.")
    )
