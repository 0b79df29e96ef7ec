"""The report of `predict` with a claim-reserves model."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from perilkit.individual import Reserves
from perilkit.publish.charts import AMBER, BLUE, NAVY, PALE, bars_with_ranges, range_lines, shortened, show_amounts
from perilkit.publish.grids import Grid, tabulate
from perilkit.publish.language import recognised, term, tr, translated
from perilkit.publish.report import (
    Block,
    Chart,
    Headline,
    Report,
    Section,
    beyond_their_range,
    estimate,
    paragraph,
    range_name,
    range_sentence,
    rounded,
)
from perilkit.tables.formats.excel_output import MOST_ROWS

_MAIN_COLUMNS = ("paid", "case_reserve", "rbns", "ibnyr", "reserve", "low", "high")
_MONEY = (
    *_MAIN_COLUMNS,
    "amount",
    "model",
    "other",
    "threshold",
    "mean_excess",
    "case_excess",
    "capped",
    "excess",
    "paid_to_date",
    "highest",
    "predicted",
    "actual",
)
_NEGLIGIBLE_SHARE = 0.001  # of the reserve; the last periods, which hold less, are not shown


def grid(
    frame: pl.DataFrame, title: str = "", caption: str = "", *, keep: Sequence[str] = (), has_total: bool = False
) -> Grid:
    """Tabulate one of the claim-by-claim tables, whose columns mean the same in all of them."""
    return tabulate(
        frame,
        title,
        money=_MONEY,
        prices=["mae", "rmse", "mean_payment"],
        percent=[name for name in frame.columns if name.endswith(("share", "_rate", "_balance"))],
        words=["measure", "method", "model", "check", "rule"],
        keep=keep,
        places={"ratio": 2, "payments": 0},
        context="claims",
        caption=caption,
        has_total=has_total,
    )


def with_feature_names(table: pl.DataFrame, column: str = "feature") -> pl.DataFrame:
    """Translate the features that describe a claim's history. The others are the user's columns."""
    return table.with_columns(pl.col(column).replace({name: term(name, "feature") for name in table[column].unique()}))


def reserves_report(result: Reserves, *, explain: bool) -> Report:
    """Describe the report: the reserve by origin, its range, cash flows, checks and large claims."""
    total, level = result.overall.row(0, named=True), result.level
    origins, rows = result.origins, result.rows(explain=explain)
    keys = origins.columns[: origins.columns.index("origin") + 1]
    text = paragraph(
        tr(
            "{reserve:money} remains to be paid: {rbns:money} on reported claims (RBNS) and {ibnyr:money} on about "
            "{unreported_claims:,.0f} not yet reported (IBNyR).",
            **{name: total[name] for name in ("reserve", "rbns", "ibnyr", "unreported_claims")},
        ),
        range_sentence(total["low"], total["high"], level),
        tr("Amounts are undiscounted."),
        tr(
            "The error of the simulation itself is about {error:money}.",
            error=rounded(total["simulation_error"], 0, total["simulation_error"]),
        ),
    )
    answer: list[Block] = [text, _with_total(origins if len(keys) == 1 else result.totals, result.overall)]
    if len(keys) == 1:
        names = origins["origin"].to_list()
        answer.append(bars_with_ranges(tr("Reserve by origin"), names, origins, "reserve", range_lines(level)))
    still_to_pay = pl.col("amount").abs().cum_sum(reverse=True)
    flows = result.cashflows.filter(still_to_pay >= _NEGLIGIBLE_SHARE * abs(total["reserve"]))
    dates = flows["valuation"].dt.strftime("%Y" if flows["valuation"].dt.month().n_unique() == 1 else "%Y-%m").to_list()
    sections = [
        Section(tr("Range"), [_draws_chart(result, total)]),
        Section(
            tr("Cash flows"),
            [
                bars_with_ranges(
                    tr("Payments by period"), dates, flows, "amount", tr("Periods are named by their end.")
                ),
                grid(
                    flows, caption=tr("Later periods hold under {share:.1%} of the reserve.", share=_NEGLIGIBLE_SHARE)
                ),
            ],
        ),
        Section(tr("Checks"), [tr("A ratio far from 1 calls for an explanation."), grid(result.checks)]),
        Section(
            tr("Large claims"),
            [
                tr(
                    "Of the reserve, {excess:money} falls above {large:price} a claim.",
                    excess=total["excess"],
                    large=result.large,
                ),
                grid(result.thresholds, caption=tr("Case excess is the handlers' estimate above the threshold.")),
            ],
        ),
    ]
    if len(keys) > 1:
        sections.insert(0, Section(tr("By origin"), [grid(origins.select(*keys, *_MAIN_COLUMNS), keep=keys[:-1])]))
    data = {"totals": result.totals, "origins": origins, "cashflows": result.cashflows, "cells": result.cells}
    if explain:
        data["explanation"] = result.explanation()
        effects = with_feature_names(data["explanation"])
        sections.append(
            Section(
                tr("What moves a reserve"),
                [_effects_chart(effects), tabulate(effects, prices=["reserve"], context="claims")],
            )
        )
    figures = [
        estimate(tr("Reserve"), total["reserve"], total["low"], total["high"], level),
        Headline(tr("Case reserves"), total["case_reserve"]),
        Headline(tr("Open claims"), total["open_claims"], "number"),
    ]
    return Report(
        tr("Reserves claim by claim"),
        tr("Valued at {day}, by the {engine} engine", day=result.as_of, engine=recognised(result.engine, "claims")),
        answer,
        figures,
        sections,
        data | ({"claims": rows} if rows.height < MOST_ROWS else {}),
    )


def _with_total(table: pl.DataFrame, overall: pl.DataFrame) -> Grid:
    keys = table.columns[: table.columns.index("paid")]
    last = overall.select(pl.lit(tr("Total")).alias(keys[0]), *_MAIN_COLUMNS)
    whole = pl.concat([table.select(pl.col(keys).cast(pl.String), *_MAIN_COLUMNS), last], how="diagonal")
    caption = translated(beyond_their_range(table)) if "origin" in keys else ""
    return grid(whole, tr("Reserves"), caption, keep=[key for key in keys if key != "origin"], has_total=True)


def _draws_chart(result: Reserves, total: dict[str, float]) -> Chart:
    def draw(axes: Axes) -> None:
        axes.hist(result.draws["reserve"].to_numpy(), bins=30, color=PALE)
        axes.axvline(total["reserve"], color=NAVY, label=tr("Mean"))
        axes.axvline(total["low"], color=AMBER, linestyle="--", label=range_name(result.level))
        axes.axvline(total["high"], color=AMBER, linestyle="--")
        axes.set_ylabel(tr("Draws"))
        axes.locator_params("x", nbins=6)
        show_amounts(axes.xaxis)
        axes.legend()

    caption = tr("Draws differ in what happens to each claim, in the fit they use, in prices and in late reports.")
    return Chart(tr("The reserve in each draw"), draw, caption)


def _effects_chart(effects: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        top = effects.head(12).reverse()
        axes.barh(np.arange(top.height), top["reserve"].to_numpy(), color=BLUE, height=0.6)
        axes.set_yticks(np.arange(top.height), [shortened(name, 32) for name in top["feature"]])
        axes.grid(visible=False)
        show_amounts(axes.xaxis, is_scaled=False)

    return Chart(tr("Mean effect on an open claim's reserve"), draw, tr("Shapley values, whatever their sign."))
