"""The sections of the reserves report that say how far to trust it, and those that the options add."""

import polars as pl

from perilkit.messages import phrase
from perilkit.publish.grids import tabulate
from perilkit.publish.language import recognised, tr, tr_count, translated
from perilkit.publish.report import Block, Section, paragraph, range_name
from perilkit.publish.reserving import charts
from perilkit.publish.reserving.segments import (
    MOST_DETAILED,
    grids_by_kind,
    kind_of,
    measure_name,
    rows_of,
    segment_name,
    triangle_grid,
)
from perilkit.reserving.results import ChainLadder
from perilkit.reserving.triangles.triangle_table import label_columns

_MOST_VERDICTS = 12
_OPTIONAL_SECTIONS = {
    phrase("Premium and expected loss ratio"): (
        ["premium", "loss_ratio", "ultimate"],
        phrase(
            "What is still to come is the undeveloped share of the premium times the loss ratio. Benktander then "
            "repeats this with the resulting ultimate in their place."
        ),
    ),
    phrase("One-year risk"): (
        ["reserve", "one_year_error", "std_error"],
        phrase(
            "The one-year error is that of next year's change in the estimated ultimate (Merz and Wüthrich). The "
            "standard error covers the whole run-off. Neither allows for the model being wrong."
        ),
    ),
    phrase("Present values"): (
        ["reserve", "discounted", "discounted_low", "discounted_high"],
        phrase("Each period's payments are discounted from its middle. The rates are taken as certain."),
    ),
}
_CHECKS = {
    "through-origin": phrase("Growth is in proportion to the amount"),
    "residual-trend": phrase("No drift from origin to origin"),
    "residual-spread": phrase("Residuals are of one size"),
    "calendar-year": phrase("No calendar-year effect"),
    "correlation": phrase("No correlation between successive ratios"),
    "outlier": phrase("No outlying ratio"),
}


def summary(result: ChainLadder) -> list[Block]:
    """Say in a sentence or two what one triangle's checks and back-tests come to."""
    tested = result.checks.filter(pl.col("status") != "untested")
    inside = result.backtest["inside"]
    checks = tr_count(
        "Of {count} check of the assumptions, {failed} gave a warning.",
        "Of {count} checks of the assumptions, {failed} gave a warning.",
        tested["check"].n_unique(),
        failed=tested.filter(status="warning")["check"].n_unique(),
    )
    backtests = tr_count(
        "The range held the outcome in {held} of {count} back-test.",
        "The range held the outcome in {held} of {count} back-tests.",
        inside.count(),
        held=inside.sum(),
    )
    text = paragraph(checks * bool(tested.height), backtests * bool(inside.count()))
    return [text] if text else []


def sections(result: ChainLadder, detailed: pl.DataFrame, shown: list[str], level: float) -> list[Section]:
    """Return the sections that have something to say.

    `detailed` holds the totals of the triangles that are described one by one, and `shown` their names' columns.
    """
    found = [
        *(Section(translated(name), _added(result, *each, shown)) for name, each in _OPTIONAL_SECTIONS.items()),
        Section(tr("Distribution of the reserve"), _distributions(result, shown, level)),
        Section(tr("Checks of the assumptions"), _checks(result, detailed, shown)),
        Section(tr("Back-test"), _backtest(result, shown, level)),
    ]
    return [section for section in found if section.blocks]


def _added(result: ChainLadder, columns: list[str], text: str, shown: list[str]) -> list[Block]:
    """Tabulate the columns that an option adds; or nothing, if the option was not given."""
    totals = result.totals
    if not set(columns) <= set(totals.columns[len(label_columns(totals)) :]):
        return []
    if totals.height > 1:
        return [translated(text), *grids_by_kind(totals, "", shown, columns)]
    footer = totals.select(pl.lit(tr("Total")).alias("origin"), *columns)
    frame = pl.concat([result.origins.select("origin", *columns), footer])
    return [translated(text), triangle_grid(frame, kind_of(totals["measure"][0]), "", has_total=True)]


def _distributions(result: ChainLadder, shown: list[str], level: float) -> list[Block]:
    totals, blocks = result.totals, list[Block]()
    if result.interval == "bootstrap" and totals.height <= MOST_DETAILED:
        for row in totals.filter(pl.col("high") > pl.col("low")).iter_rows(named=True):
            labels = label_columns(result.draws)
            draws = rows_of(result.draws, dict(zip(labels, row.values(), strict=False)), labels)
            blocks.append(charts.distribution(segment_name(row, shown), draws, row, level, kind_of(row["measure"])))
    return blocks


def _checks(result: ChainLadder, detailed: pl.DataFrame, shown: list[str]) -> list[Block]:
    checks, labels = result.checks, label_columns(result.checks)
    status = pl.col("status")
    outcome = (status == "warning").any().alias("warning"), (status == "untested").all().alias("untested")
    by_check = checks.group_by(*labels, "check", maintain_order=True).agg(*outcome)
    if by_check["untested"].all():
        return [tr("The triangles are too small, or too even, to be tested.")]
    by_check = by_check.with_columns(pl.col("check").replace({key: translated(text) for key, text in _CHECKS.items()}))
    blocks: list[Block] = [
        tr("Each check raises a false alarm about once in 20 times, and has little power on a small triangle.")
    ]
    if result.totals.height > 1:
        counts = by_check.group_by("check", maintain_order=True).agg(
            triangles_tested=(~pl.col("untested")).sum(), warnings=pl.col("warning").sum()
        )
        blocks.append(tabulate(counts))
    else:
        verdict = pl.when("warning").then(pl.lit(tr("Warning"))).when("untested").then(pl.lit(tr("Not tested")))
        blocks.append(tabulate(by_check.select("check", result=verdict.otherwise(pl.lit(tr("Passed"))))))
    chosen = detailed.select(label_columns(detailed)).rename(dict(zip(label_columns(detailed), labels, strict=True)))
    warnings = checks.filter(status="warning").join(
        chosen, on=labels, how="semi", nulls_equal=True, maintain_order="left"
    )
    for row in warnings.head(_MOST_VERDICTS).iter_rows(named=True):
        place = [segment_name(row, labels[: len(shown)])] * (result.totals.height > 1)
        place += [tr("From age {age}", age=row["age"])] * (row["age"] is not None and row["origin"] is None)
        blocks.append(". ".join([*place, recognised(row["verdict"])]))
    if (more := checks.filter(status="warning").height - min(warnings.height, _MOST_VERDICTS)) > 0:
        blocks.append(
            tr_count(
                "--show checks lists {count:,} other warning.", "--show checks lists {count:,} other warnings.", more
            )
        )
    return blocks


def _backtest(result: ChainLadder, shown: list[str], level: float) -> list[Block]:
    rows = result.backtest.drop_nulls("expected")
    if rows.is_empty():
        return []
    blocks: list[Block] = [
        tr(
            "The last diagonals were hidden and forecast with the same choices, up to the oldest age seen by then. "
            "The naive forecast repeats the last increment seen at each age."
        )
    ]
    has_range = result.interval != "none"
    if result.totals.height > 1:
        shares = ["error", "naive_error", *["coverage"] * has_range]
        measures = pl.Series("measure", list(map(measure_name, result.coverage["measure"])), pl.String)
        caption = paragraph(
            tr("Errors are absolute, over the actual amounts."),
            tr("Coverage is the share of outcomes inside the {range}.", range=range_name(level)) * has_range,
        )
        summed = result.coverage.select(measures, "hidden", "triangles", *shares)
        blocks.append(tabulate(summed, percent=shares, headings={"hidden": tr("Diagonals hidden")}, caption=caption))
    if result.totals.height <= MOST_DETAILED:
        names = label_columns(rows)[: len(shown)] * (result.totals.height > 1)
        columns = ["hidden", "expected", *["low", "high"] * has_range, "actual", "naive"]
        blocks += grids_by_kind(rows, tr("Forecasts and outcomes"), names, columns)
    if result.totals.height == 1:
        blocks.append(charts.actual_against_expected(rows, level, kind_of(rows["measure"][0])))
    return blocks
