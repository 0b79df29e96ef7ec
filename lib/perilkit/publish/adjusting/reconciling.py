"""The report of `reconcile`."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reconciling import Reconciliation
from perilkit.adjusting.reconciling.result import STEPS
from perilkit.publish.charts import BLUE, GREY, NAVY, PALE, label_positions, legend_beside
from perilkit.publish.grids import Grid, heading, tabulate
from perilkit.publish.language import recognised, tr, tr_count
from perilkit.publish.report import Block, Chart, Headline, Report, Section, paragraph

_MOST_GAPS = 20
_OWN_FEATURES = ("all", "paid", "loss_year")


def reconciliation_report(result: Reconciliation) -> Report:
    """Describe the funnel, how the kept claims agree, how they differ from the others, and the largest gaps."""
    funnel = result.funnel.slice(1).filter((pl.col("claims_removed") > 0) | (pl.col("step") == "out_of_scope"))
    funnel = funnel.with_columns(
        pl.col("step").replace({step: recognised(text, "funnel") for step, text in STEPS.items()})
    )
    scope, end = funnel.row(0, named=True), funnel.row(-1, named=True)
    text = tr_count(
        "Of {count:,} claim in scope, {kept:,} have reports that agree with their payments. They carry "
        "{paid:money} of the {whole:money} paid.",
        "Of {count:,} claims in scope, {kept:,} have reports that agree with their payments. They carry "
        "{paid:money} of the {whole:money} paid.",
        scope["claims"],
        kept=end["claims"],
        paid=end["paid"],
        whole=scope["paid"],
    )
    overall = result.profile.filter(feature="all").drop_nulls()
    means = [
        tr(
            "A kept claim was paid {kept:price} on average, and a dropped one that was paid {dropped:price}.",
            kept=round(kept),
            dropped=round(dropped),
        )
        for kept, dropped in overall.select("mean_paid_kept", "mean_paid_dropped").iter_rows()
    ]
    answer: list[Block] = [
        paragraph(text, *means),
        _funnel_chart(funnel),
        _grid(funnel.drop("claims_share", "paid_share"), tr("Steps that remove nothing are not shown.")),
    ]
    outcomes = result.kept.group_by("outcome").agg(pl.len().alias("claims"), pl.col(*ITEMS, "total", "paid").sum())
    files = result.reports.group_by("outcome").agg(files=pl.len()).sort("files", "outcome", descending=[True, False])
    gaps = result.left_out.filter(
        pl.col("outcome").is_in(["unexplained", "stated_only", "restated", "ambiguous", "review"])
    )
    gaps = gaps.sort(pl.col("gap").abs(), descending=True, nulls_last=True, maintain_order=True)
    years = result.profile.filter(feature="loss_year")
    profile = _grid(
        _own_features(result.profile), tr("A level with a low kept share is under-represented in any model.")
    )
    sections = [
        Section(tr("How the kept claims agree"), [_grid(outcomes.sort("claims", "outcome", descending=[True, False]))]),
        Section(tr("Kept against dropped"), [*([_kept_by_year(years)] if years.height else []), profile]),
        Section(tr("What became of the files"), [_grid(files)]),
    ]
    if gaps.height:
        caption = tr("The largest gaps, up to {count}.", count=_MOST_GAPS)
        shown = _grid(gaps.head(_MOST_GAPS).select("claim_id", "gap", "reason"), caption)
        sections.append(Section(tr("Claims to look at"), [shown]))
    figures = [
        Headline(tr("Claims in scope"), scope["claims"], "number"),
        Headline(tr("Kept"), end["claims"], "number"),
    ]
    figures += [Headline(tr("Share of payments kept"), end["paid_share"], "percent")] if end["paid_share"] else []
    data = {name: getattr(result, name) for name in ("funnel", "claims", "reports", "profile")}
    return Report(tr("Reconciliation"), tr("Adjusters' reports against payments"), answer, figures, sections, data)


def _grid(frame: pl.DataFrame, caption: str = "") -> Grid:
    return tabulate(
        frame,
        money=[*ITEMS, "total", "paid", "paid_removed"],
        prices=["mean_paid_kept", "mean_paid_dropped", "gap"],
        percent=["kept_share"],
        words=["outcome", "reason"],
        context="item",
        caption=caption,
    )


def _own_features(profile: pl.DataFrame) -> pl.DataFrame:
    """Translate the features that every profile has, and their levels. The others are the user's columns."""
    rows = [
        (recognised(feature, "profile"), level and recognised(level, "profile"))
        if feature in _OWN_FEATURES
        else (feature, level)
        for feature, level in profile.select("feature", "level").iter_rows()
    ]
    return profile.with_columns(pl.DataFrame(rows, {"feature": pl.String, "level": pl.String}, orient="row"))


def _funnel_chart(funnel: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        places = np.arange(funnel.height)
        for shift, name, colour in ((-0.2, "claims", NAVY), (0.2, "paid", PALE)):
            axes.barh(places + shift, funnel[f"{name}_share"].fill_null(0), 0.38, color=colour, label=heading(name))
        axes.set_yticks(places, funnel["step"])
        axes.invert_yaxis()
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)
        legend_beside(axes)

    return Chart(tr("The funnel"), draw, tr("What is left after each step, as a share of the claims in scope."))


def _kept_by_year(years: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        axes.bar(np.arange(years.height), years["kept_share"], 0.6, color=BLUE)
        axes.axhline(float(years["kept"].sum()) / float(years["claims"].sum()), color=GREY, linewidth=0.8)
        label_positions(axes, years["level"].fill_null(tr("(blank)")).to_list(), most=20)
        axes.yaxis.set_major_formatter(PercentFormatter(1))

    return Chart(tr("Share kept, by year of loss"), draw, tr("The line is the share over all years."))
