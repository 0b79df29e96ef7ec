"""The reports of `rate-table` and of `predict` with a pricing model."""

from collections.abc import Sequence

import polars as pl
from matplotlib.axes import Axes

from perilkit.models import Model, Predictions
from perilkit.models.relativities import BASE, CROSS, LOAD
from perilkit.publish.charts import (
    bars_with_ranges,
    range_lines,
)
from perilkit.publish.grids import Kind, heading, tabulate, with_total
from perilkit.publish.language import localised, money, number, tr, tr_count
from perilkit.publish.models.charts import (
    MOST_BARS,
    SERIES_COLOURS,
    finish_levels,
    level_name,
    observed_against_predicted,
    one_way_section,
    relativity_chart,
)
from perilkit.publish.models.fit import kind_of, model_title
from perilkit.publish.report import (
    Block,
    Chart,
    Grid,
    Headline,
    Report,
    Section,
    estimate,
    name_of,
    paragraph,
    range_sentence,
)

PREDICTED = ("prediction", "std_error", "low", "high")
_ROUNDING = 1e-9


def rate_table_report(models: Sequence[Model], rates: pl.DataFrame) -> Report:
    """Describe a rate table: its base and load, its rows, and a chart for each factor."""
    base, load = (rates.filter(factor=name).row(0, named=True) for name in (BASE, LOAD))
    kind: Kind = "price" if any(kind_of(model) == "price" for model in models) else "number"
    text = tr(
        "The base is {base} {unit}. A policy's rate is the base, times the large-loss load of {load:.4f}, times "
        "the relativity of each row that applies to it.",
        base=money(base["relativity"], is_scaled=False) if kind == "price" else number(base["relativity"], ",.6g"),
        unit=_per(base["level"]) if base["level"] else tr("a row"),
        load=load["relativity"],
    )
    labels = pl.Series([_row_name(*row) for row in rates.select("level", "from", "to").iter_rows()], dtype=pl.String)
    is_slope = pl.col("level").str.contains(r"\(per (unit|doubling)\)").fill_null(False)
    charts = [
        relativity_chart(
            tr("{name}: {text}", name=heading("relativity"), text=name),
            rows,
            "relativity",
            "",
        )
        for (name,), rows in rates.with_columns(is_slope=is_slope, level=labels)
        .filter(~pl.col("is_slope"))
        .group_by("factor", maintain_order=True)
        if rows.height > 1
    ]
    return Report(
        tr("Rate table"),
        " × ".join(model_title(model) for model in models),
        [text, _rates_grid(rates, labels)],
        [
            Headline(tr("Base"), base["relativity"], kind),
            Headline(tr("Large-loss load"), load["relativity"] - 1, "percent"),
        ],
        [Section(tr("Factor by factor"), charts)] if charts else [],
        {"rates": rates},
    )


def _per(level: str) -> str:
    """Translate the base's level, which names the user's column of exposure."""
    return tr("per {exposure}", exposure=level.removeprefix("per ")) if level.startswith("per ") else level


def _row_name(level: str | None, low: float | None, high: float | None) -> str | None:
    """Say what a row of a rate table applies to. A band includes its start and not its end."""
    start, end = (f"{edge or 0:.10g}" for edge in (low, high))
    if level is None:
        if low is None:
            return None if high is None else level_name(f"< {end}")
        return level_name(f">= {start}" if high is None else f"[{start}, {end})")
    per_unit = tr("for each unit above {start}", start=localised(start)) if low else tr("for each unit")
    shapes = {"(curve)": localised(start), "(per unit)": per_unit, "(per doubling)": tr("for each doubling")}
    return CROSS.join(shapes.get(part) or level_name(part) for part in level.split(CROSS))


def _rates_grid(rates: pl.DataFrame, labels: pl.Series) -> Grid:
    is_own = pl.col("factor").is_in([BASE, LOAD])
    own = {text: _per(text) for text in rates.filter(is_own)["level"].drop_nulls()}
    named = rates.drop("from", "to").with_columns(
        pl.col("factor").replace({BASE: tr("Base"), LOAD: tr("Large-loss load")}),
        level=pl.when(is_own).then(pl.col("level").replace(own)).otherwise(labels),
    )
    caption = tr("Between the points of a curve, the relativity is interpolated.") * ("(curve)" in rates["level"])
    return tabulate(named, tr("Relativities"), context="pricing", caption=caption)


def prediction_report(
    model: Model, predictions: Predictions, level: float, *, max_change: float | None = None
) -> Report:
    """Describe the predicted totals and their ranges, after any impact on premiums."""
    totals = predictions.totals
    keys = totals.columns[: totals.columns.index("rows")]
    # Beside premiums, a prediction is money whatever the model's family.
    kind: Kind = kind_of(model) if predictions.impact is None else "price"
    summed: Kind = "money" if kind == "price" else "number"
    low, high = (None, None) if keys else totals.select("low", "high").row(0)
    total, skipped = float(totals["prediction"].sum()), int(totals["skipped"].sum())
    text = paragraph(
        tr_count(
            "The predicted total over {count:,} row is {total}."
            if summed != "money"
            else "The expected cost over {count:,} row is {total}."
            if predictions.impact is None
            else "The expected cost of claims on {count:,} policy is {total}.",
            "The predicted total over {count:,} rows is {total}."
            if summed != "money"
            else "The expected cost over {count:,} rows is {total}."
            if predictions.impact is None
            else "The expected cost of claims on {count:,} policies is {total}.",
            int(totals["rows"].sum()),
            total=Headline("", total, summed).text,
        ),
        range_sentence(low, high, level, summed),
        rows_left_out(skipped),
        tr("Ranges take rows as independent, so they do not allow for a storm or for inflation that touches them all.")
        * (not model.is_rate_table()),
    )
    label = tr("Expected cost of claims" if summed == "money" else "Predicted total")
    figures = [estimate(label, total, low, high, level, summed)]
    answer: list[Block] = [text]
    if keys:
        largest = totals.sort("prediction", descending=True, nulls_last=True).head(MOST_BARS)
        names = [name_of(row) for row in largest.select(keys).iter_rows()]
        lines = range_lines(level) * (not model.is_rate_table())
        places = None if summed == "money" else dict.fromkeys(PREDICTED, 1 if abs(total) >= 100 else 3)
        answer.append(tabulate(totals, money=PREDICTED * (summed == "money"), keep=keys, places=places))
        answer += [bars_with_ranges(tr("Predicted totals"), names, largest, "prediction", lines, summed)] * (
            len(names) > 1
        )
    sections = []
    if predictions.impact is not None and predictions.lift is not None:
        lead, *evidence = _impact(predictions.impact)
        answer = [lead, _constraints(predictions, max_change), text, *evidence, *answer[1:]]
        current, proposed = (float(predictions.impact[name].sum()) for name in ("current", "proposed"))
        figures = [Headline(tr("Current premium"), current), Headline(tr("Proposed premium"), proposed), *figures]
        if current:
            figures.insert(2, Headline(tr("Change"), proposed / current - 1, "percent", tr("set in advance"), True))
        caption = tr(
            "Bands of equal exposure, from the lowest prediction over current premium up. Each line is relative to "
            "its own mean, and the better tariff is the one nearer to the actual claims."
        )
        chart = observed_against_predicted(tr("Double lift"), predictions.lift, "band", caption, "number")
        sections.append(Section(tr("Which tariff is nearer"), [chart]))
    if (levels := predictions.levels) is not None and levels.height:
        features = levels["feature"].unique(maintain_order=True).to_list()
        sections.append(one_way_section(tr("Factor by factor"), levels, features, kind))
    tables = {name: table for name, table in vars(predictions).items() if isinstance(table, pl.DataFrame)}
    title = tr("Predictions" if predictions.impact is None else "Impact of the proposed tariff")
    return Report(title, model_title(model), answer, figures, sections, tables)


def _constraints(predictions: Predictions, max_change: float | None) -> str:
    """Say what the user imposed on the proposed premiums, which would otherwise pass for a finding."""
    text = tr("The change in the total is a choice, not a result: the tariff only shares that total between policies.")
    if max_change is None:
        return text
    is_held = pl.col("change").abs() >= max_change - _ROUNDING
    held, policies = predictions.rows.select(held=is_held.sum(), policies=is_held.count()).collect().row(0)
    capped = tr(
        "No premium may move by more than {cap:.4g}%, and this cap holds {held:,} of the {policies:,} policies.",
        cap=max_change * 100,
        held=held,
        policies=policies,
    )
    return paragraph(text, capped)


def rows_left_out(skipped: int) -> str:
    text = tr_count(
        "This leaves out {count:,} row without a prediction.",
        "This leaves out {count:,} rows without a prediction.",
        skipped,
    )
    return text * bool(skipped)


def _band_name(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return f"< {number(high or 0, '+.0%')}" if low is None else f"> {number(low, '+.0%')}"
    return tr("{low:+.0%} to {high:+.0%}", low=low, high=high)


def _impact(impact: pl.DataFrame) -> list[Block]:
    """Say how far premiums move, then chart the exposure and the loss ratios in each band of change."""
    labels = [_band_name(low, high) for low, high in impact.select("from", "to").iter_rows()]
    rows = impact.select(pl.Series("band", labels), pl.exclude("from", "to"))
    rises, falls = (impact.filter(side)["rows"].sum() for side in (pl.col("from") > 0, pl.col("to") < 0))
    text = tr(
        "Of {rows:,} premiums, {rises:,} rise and {falls:,} fall by more than 2%. The total goes from {before:money} "
        "to {after:money}.",
        rows=impact["rows"].sum(),
        rises=rises,
        falls=falls,
        before=float(impact["current"].sum()),
        after=float(impact["proposed"].sum()),
    )
    ratios = {"current": tr("Loss ratio on current premium"), "proposed": tr("Loss ratio on proposed premium")}

    def draw(axes: Axes) -> None:
        for name, label in ratios.items() if impact["actual"].count() else ():
            axes.plot(rows[f"{name}_loss_ratio"], "o-", color=SERIES_COLOURS[name], label=label)
        finish_levels(axes, rows, "band", "percent")
        axes.yaxis.set_visible(bool(impact["actual"].count()))

    caption = tr("Where the change is right, the current loss ratio rises with it, and the proposed one is level.")
    chart = Chart(tr("Premium change"), draw, caption if impact["actual"].count() else "")
    shares = ["change", "current_loss_ratio", "proposed_loss_ratio"]
    summed = with_total(rows, ["rows", "exposure", "current", "proposed", "actual"]).with_columns(
        change=pl.col("proposed") / pl.col("current") - 1,
        current_loss_ratio=pl.col("actual") / pl.col("current"),
        proposed_loss_ratio=pl.col("actual") / pl.col("proposed"),
    )
    table = tabulate(
        summed.drop("predicted"),
        tr("By band of change"),
        money=["current", "proposed", "actual"],
        percent=shares,
        headings={"rows": tr("Policies")},
        places={"exposure": 0},
        has_total=True,
        context="pricing",
    )
    return [text, chart, table]
