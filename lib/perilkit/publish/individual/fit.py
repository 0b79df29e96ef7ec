"""The report of `fit claim-reserves`: which method to trust, and the evidence."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.individual import ClaimFit
from perilkit.messages import phrase
from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, label_positions, legend_beside, range_lines, show_amounts
from perilkit.publish.grids import tabulate
from perilkit.publish.individual.reserves import grid, with_feature_names
from perilkit.publish.language import recognised, term, tr, translated
from perilkit.publish.report import Block, Chart, Headline, Report, Section

_MEASURES = phrase(
    "Each method is run on what was known at an earlier date, and set against what has happened since on losses that "
    "had occurred by then. Paid is all payments since; rbns and ibnyr are its parts on reported and unreported claims; "
    "next_period is its first period, and open_claims its part on claims then open; "
    "payments counts the periods in which a claim was paid; run_off adds the case reserves still held. Chain ladder "
    "has no tail, and its range is Mack's."
)
_FEWEST_ABOVE = 5  # claims over a threshold, for its mean excess to be drawn


def fit_report(fit: ClaimFit) -> Report:
    """Describe the report: the verdict, the back-test, the scores, large claims and the book's rates."""
    model, standings = fit.model, fit.standings
    paid = fit.backtest.filter(measure="paid")
    answer: list[Block] = [translated(fit.verdict)]
    sections = []
    if paid.height:
        answer += [
            _errors_chart(paid, fit.level),
            grid(standings, caption=tr("Errors are absolute, over the actual amounts.")),
        ]
        first = fit.backtest_origins.filter(pl.col("valuation") == pl.col("valuation").min())
        covered = fit.backtest_origins.filter(pl.col("method") == "model", pl.col("high") > 0)["covered"]
        sections += [
            Section(tr("Back-test"), [translated(_MEASURES), *_backtest_grids(fit.backtest)]),
            Section(
                tr("By origin"),
                [
                    tr(
                        "The model's ranges held {held} of {origins} origins.", held=covered.sum(), origins=len(covered)
                    ),
                    _origins_chart(first),
                ],
            ),
            Section(tr("By claim"), [grid(fit.backtest_claims, caption=tr("On claims that were open."))]),
        ]
    if fit.scores.height:
        caption = tr("On the latest periods, which these fits did not see. A balance is predicted over observed.")
        blocks: list[Block] = [grid(fit.scores, caption=caption)]
        blocks += [_curves_chart(fit.curves)] if fit.curves.height else []
        sections.append(Section(tr("One period ahead"), [*blocks, tabulate(with_feature_names(fit.importance))]))
    large, rates = fit.large, fit.rates
    blocks = [
        tr(
            "{large:,} of {claims:,} claims have passed {threshold:price}.",
            large=large.height,
            claims=model.claims_seen,
            threshold=model.encoder.large,
        )
    ]
    blocks += [grid(large.head(10), caption=tr("The largest."))] if large.height else []
    blocks += [_mean_excess_chart(large["highest"])] if large.height >= 10 else []
    sections += [
        Section(tr("Large claims"), blocks),
        Section(tr("The book"), [grid(_named_rates(rates)), *[grid(fit.missing)] * bool(fit.missing.height)]),
    ]
    errors = standings.filter(measure="paid").drop_nulls("error_share").select("method", "error_share").iter_rows()
    return Report(
        tr("Claim-by-claim reserving model"),
        tr(
            "The {engine} engine, by {grain}, at {day}",
            engine=recognised(model.recipe.engine, "claims"),
            grain=recognised(model.recipe.grain, "claims"),
            day=model.as_of,
        ),
        answer,
        [
            Headline(tr("Claims"), model.claims_seen, "number"),
            *(
                Headline(tr("Error on later payments"), error, "percent", recognised(name, "claims"))
                for name, error in errors
            ),
        ],
        sections,
        {
            "backtest": fit.backtest,
            "backtest-origins": fit.backtest_origins,
            "backtest-claims": fit.backtest_claims,
            "scores": fit.scores,
            "rates": rates,
            "correlations": fit.correlations,
            "large": large,
        },
    )


def _backtest_grids(backtest: pl.DataFrame) -> list[Block]:
    """Tabulate the amounts, then the numbers of payments, which are not money."""
    ordered = ["valuation", "measure", "method", "predicted", "low", "high", "actual", "error_share", "covered"]
    is_count = pl.col("measure") == "payments"
    counts = tabulate(
        backtest.filter(is_count).select(ordered).drop("measure"),
        tr("Numbers of payments"),
        percent=["error_share"],
        words=["method"],
        places=dict.fromkeys(("predicted", "low", "high", "actual"), 0),
        context="claims",
    )
    return [grid(backtest.filter(~is_count).select(ordered)), counts]


def _named_rates(rates: pl.DataFrame) -> pl.DataFrame:
    """Translate the levels of our own groupings, and their names."""
    levels = [
        term(level, "feature") if level and by.startswith("previous ") else level
        for by, level in rates.select("by", "level").iter_rows()
    ]
    named = rates.with_columns(pl.Series("level", levels, pl.String), pl.col("by").str.replace(" from$", " ≥"))
    return with_feature_names(named, "by")


def _errors_chart(paid: pl.DataFrame, level: float) -> Chart:
    def draw(axes: Axes) -> None:
        for ((method,), rows), colour, shift in zip(
            paid.group_by("method", maintain_order=True), (BLUE, AMBER), (-0.08, 0.08), strict=True
        ):
            mean, low, high = ((rows[name] / rows["actual"] - 1).to_numpy() for name in ("predicted", "low", "high"))
            axes.plot(np.arange(rows.height) + shift, mean, "o", color=colour, label=recognised(method, "claims"))
            axes.vlines(np.arange(rows.height) + shift, low, high, color=colour)
        axes.axhline(0, color=GREY, linewidth=0.8)
        label_positions(axes, rows["valuation"].to_list())
        axes.set_xlim(-0.5, rows.height - 0.5)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        legend_beside(axes)

    return Chart(tr("Error on the payments made since each valuation"), draw, range_lines(level))


def _origins_chart(rows: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        model, ladder = rows.filter(method="model"), rows.filter(pl.col("method") != "model")
        series = (
            (tr("Actual"), model["actual"], GREY),
            (tr("Model"), model["predicted"], BLUE),
            (tr("Chain ladder"), ladder["predicted"], AMBER),
        )
        for place, (label, values, colour) in enumerate(series):
            axes.bar(np.arange(model.height) + 0.27 * (place - 1), values.to_numpy(), 0.27, color=colour, label=label)
        label_positions(axes, model["origin"].to_list())
        show_amounts(axes.yaxis)
        axes.legend()

    return Chart(tr("Payments since {day}, by origin", day=rows["valuation"][0]), draw)


def _curves_chart(curves: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        stages = curves.filter(model=curves["model"][0]).partition_by("stage")
        for rows, colour in zip(stages, (BLUE, AMBER, NAVY, GREY), strict=False):
            for name, style, label in (
                ("held_out", "-", recognised(rows["stage"][0], "claims")),
                ("training", ":", None),
            ):
                axes.plot(rows["round"], (rows[name] / rows[name][0]).to_numpy(), style, color=colour, label=label)
        axes.set_xlabel(tr("Round or epoch"))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend()

    return Chart(
        tr("Learning curves: {model}", model=recognised(curves["model"][0], "claims")),
        draw,
        tr("Loss over its first value; dotted on training claims."),
    )


def _mean_excess_chart(sizes: pl.Series) -> Chart:
    def draw(axes: Axes) -> None:
        ordered = sizes.sort(descending=True).to_numpy()
        excess = ordered.cumsum()[:-1] / np.arange(1, len(ordered)) - ordered[1:]
        axes.plot(ordered[_FEWEST_ABOVE:], excess[_FEWEST_ABOVE - 1 :], ".", color=BLUE)
        axes.set_xlabel(tr("Threshold"))
        axes.locator_params("x", nbins=6)
        show_amounts(axes.xaxis)
        show_amounts(axes.yaxis)

    return Chart(tr("Mean excess over a threshold"), draw, tr("A rising line marks a heavy tail."))
