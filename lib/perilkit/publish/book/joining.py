"""The report of `join`."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from perilkit.book.joining.account import MATCHED
from perilkit.book.joining.joined import Joined
from perilkit.book.tie_out import LATER
from perilkit.publish.charts import AMBER, BLUE, legend_beside
from perilkit.publish.grids import tabulate
from perilkit.publish.language import recognised, tr
from perilkit.publish.report import Block, Chart, Headline, Report, Section
from perilkit.tables.formats.excel_output import MOST_ROWS


def join_report(joined: Joined) -> Report:
    """Describe the share of each table's rows that matched, and list those that did not."""
    summary = joined.summary
    shares = (
        summary.filter(pl.col("outcome") != LATER, pl.col("table") != "risks")
        .group_by("join", "table", maintain_order=True)
        .agg(matched=pl.col("rows").filter(outcome=MATCHED).sum(), rows=pl.col("rows").sum())
    )
    names = [_share_name(link, table) for link, table in shares.select("join", "table").iter_rows()]

    def draw(axes: Axes) -> None:
        share = (shares["matched"] / shares["rows"]).to_numpy()
        axes.barh(names, share, color=BLUE, height=0.5, label=tr("Matched"))
        axes.barh(names, 1 - share, left=share, color=AMBER, height=0.5, label=tr("Not matched"))
        axes.set_ylim(len(names) - 0.3, -0.7)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(visible=False)
        legend_beside(axes)

    unmatched = joined.unmatched.head(MOST_ROWS + 1).collect()
    counts = list(zip(names, shares["matched"], shares["rows"], strict=True))
    words = ["join", "table", "outcome", "reason", "amount_of"]
    answer: list[Block] = [
        " ".join(
            tr("{name}: {part:,} of {whole:,}.", name=name, part=part, whole=whole) for name, part, whole in counts
        ),
        tabulate(summary, tr("What became of each row"), words=words, context="join"),
        Chart(tr("Share of rows matched"), draw),
    ]
    figures = [Headline(tr("Claims"), shares["rows"][0], "number")]
    figures += [Headline(name, part, "number", tr("of {whole:,}", whole=whole)) for name, part, whole in counts[:3]]
    rest = tabulate(unmatched.drop("table"), words=words, context="join")
    return Report(
        tr("Joined claims"),
        tr("What matched, and what did not"),
        answer,
        figures,
        [Section(tr("Rows that did not match"), [rest])] if unmatched.height else [],
        {"outcomes": summary, "unmatched": unmatched},
    )


def _share_name(link: str, table: str) -> str:
    if table != "claims":
        return tr("{table} with a claim", table=recognised(table).capitalize())
    return tr("Claims with a risk") if link == "risks" else tr("Claims with {table}", table=recognised(link))
