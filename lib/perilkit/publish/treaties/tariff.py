"""The report of `tariff`."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from perilkit.messages import phrase
from perilkit.publish.charts import AMBER, BLUE, GREY, NAVY, PALE, label_positions, legend_beside, show_amounts
from perilkit.publish.grids import Grid, tabulate
from perilkit.publish.language import tr, translated
from perilkit.publish.report import Chart, Headline, Report, Section, paragraph
from perilkit.publish.treaties.reinsurance import grid
from perilkit.treaties import Tariff

_VERDICTS = {
    "adequate": phrase("The tariff is adequate."),
    "too low": phrase("The tariff is too low."),
    "loses money": phrase("The tariff loses money."),
}
_PER_CONTRACT = ("pure_premium", "required_per_contract")


def tariff_report(result: Tariff, cells: pl.DataFrame | None, zones: pl.DataFrame | None = None) -> Report:
    """Describe the verdict, the mean year, the provision and, if given, the premiums by cell and by zone."""
    whole, has_total = result.totals.row(0, named=True), result.lines.height > 1
    lines = result.lines
    if has_total:
        lines = pl.concat([lines, result.totals.with_columns(line=pl.lit(tr("Total"))).select(lines.columns)])

    data = {"lines": result.lines, "totals": result.totals}
    accounts = lines.select("line", "premium", "gross_loss", "ceded", "ceded_premium", "expenses")
    flows = lines.select("line", "^(allocation|release).*$")
    ratios = lines.drop(*accounts.columns[1:], *flows.columns[1:])
    sections = [Section(tr("The mean year"), [grid(accounts, has_total=has_total)])]
    if result.has_provision:
        data["provision"] = result.provision
        text = tr(
            "An allocation is made in {allocated:.0%} of years. In {short:.0%} of the {years}-year paths, some year "
            "loses more than the provision holds. At a premium of {premium:money}, its share of the profits would "
            "just pay for the losses.",
            allocated=whole["allocation_probability"],
            short=whole["shortfall_probability"],
            years=result.provision.height,
            premium=whole["steady_premium"],
        )
        yearly = grid(result.provision.drop("^.*_(p05|p95|probability)$"), tr("Means over the paths."))
        by_line = grid(flows, tr("Yearly means."), has_total=has_total)
        sections.append(
            Section(tr("The equalisation provision"), [text, _provision_chart(result.provision), yearly, by_line])
        )
    if cells is not None:
        data["cells"] = cells
        sections.append(Section(tr("Premiums by cell"), [_cells_grid(cells)]))
    if zones is not None:
        data["zones"] = zones
        sections.append(Section(tr("Each zone's share of the reinsurance"), [_zones_grid(zones)]))
    figures = tr(
        "Over {years:,} years, the combined ratio is {gross:.1%} gross and {net:.1%} net of reinsurance, against a "
        "target of {target:g}%. The premium required is {premium:money}, a change of {change:+.1%}.",
        years=result.years,
        gross=whole["gross_combined_ratio"],
        net=whole["net_combined_ratio"],
        target=result.target * 100,
        premium=whole["required_premium"],
        change=whole["required_ratio"] - 1,
    )
    text = paragraph(translated(_VERDICTS[whole["verdict"]]), figures)
    caption = tr("Both ratios are over the gross premium. The required premium holds the reinsurance's price as it is.")
    return Report(
        tr("The weather tariff"),
        tr("Whether the premium is enough after reinsurance"),
        [
            text,
            grid(ratios, caption, has_total=has_total, prices=_PER_CONTRACT, shares=["std_error"]),
            _ratio_chart(lines, result.target),
        ],
        [
            Headline(tr("Premium"), whole["premium"]),
            Headline(tr("Premium required"), whole["required_premium"]),
            Headline(tr("Change required"), whole["required_ratio"] - 1, "percent", is_change=True),
            Headline(
                tr("Net combined ratio"),
                whole["net_combined_ratio"],
                "percent",
                tr("target {target:g}%", target=result.target * 100),
            ),
        ],
        sections,
        data,
    )


def _zones_grid(zones: pl.DataFrame) -> Grid:
    money = ["expected_loss", "ceded", "ceded_premium", "reinsurance_cost", "technical_premium"]
    return tabulate(
        zones,
        money=money,
        keep=[name for name in zones.columns if name not in (*money, "cost_relativity", "line")],
        headings={
            "reinsurance_cost": phrase("Net cost of the cover"),
            "cost_relativity": phrase("Times pro rata"),
            "technical_premium": phrase("Premium required"),
        },
        caption=tr("Each zone pays the ceded premium in proportion to what its losses recover."),
        context="treaties",
    )


def _cells_grid(cells: pl.DataFrame) -> Grid:
    """Tabulate the cells. The user's own columns stay as they are."""
    money, each = ["expected_loss", "technical_premium"], "premium_per_contract"
    return tabulate(
        cells,
        money=money,
        keep=[name for name in cells.columns if name not in (*money, each, "line")],
        headings={"technical_premium": tr("Premium required"), each: tr("For one contract, in units")},
        places={each: 2},
        context="treaties",
    )


def _ratio_chart(lines: pl.DataFrame, target: float) -> Chart:
    def draw(axes: Axes) -> None:
        positions = np.arange(lines.height)
        axes.bar(positions - 0.18, lines["gross_combined_ratio"], 0.34, color=PALE, label=tr("Gross"))
        axes.bar(positions + 0.18, lines["net_combined_ratio"], 0.34, color=BLUE, label=tr("Net"))
        axes.axhline(target, color=AMBER, linestyle="--", label=tr("Target"))
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        label_positions(axes, lines["line"].to_list())
        legend_beside(axes)

    return Chart(tr("Combined ratios"), draw)


def _provision_chart(yearly: pl.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        axes.fill_between(yearly["year"], yearly["closing_p05"], yearly["closing_p95"], color=PALE, linewidth=0)
        axes.plot(yearly["year"], yearly["closing"], "o-", color=NAVY, markersize=3)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel=tr("Year"), ylim=(0, None))
        show_amounts(axes.yaxis)

    return Chart(
        tr("The provision at each year's end"), draw, tr("The mean, and the band that holds 90% of the paths.")
    )
