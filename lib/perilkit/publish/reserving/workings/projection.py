"""The workings of `chainladder`: from each triangle's factors to its ultimates and reserves."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perilkit.publish.formulas import MISSING, Term, absolute, is_number, sum_product, total, when
from perilkit.publish.grids import heading
from perilkit.publish.language import recognised, tr
from perilkit.publish.reserving.segments import kind_of, measure_name, segment_name
from perilkit.publish.reserving.workings import overview
from perilkit.publish.reserving.workings.development import Choices, add_factors, add_triangle
from perilkit.publish.workings import Cells, LiveFigure, Sheet, Table, Workings
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.methods.expected_losses import Prior
from perilkit.reserving.results import ChainLadder, analysis_of
from perilkit.reserving.triangles.triangle_table import label_columns

_FIXED = ("std_error", "low", "high", "discounted")  # columns of the result that no formula gives


def chain_ladder_workings(result: ChainLadder, names: Mapping[str, str]) -> Workings:
    """Lay out a sheet for each triangle, after one that adds them up. `names` are those of each measure's reserve."""
    analysis, totals = analysis_of(result), result.totals
    stack, labels = analysis.stack, label_columns(totals)
    run = {name: totals[name].to_numpy() for name in ("ultimate", "reserve")}
    usable = np.flatnonzero(~analysis.estimate.unusable)
    chosen = usable[overview.largest_that_fit(run["reserve"][usable], overview.cells_of(stack)[usable])].tolist()
    first = overview.new_overview(overview.size_of(*run.values()), len(usable) - len(chosen))

    sheets, live, figures = [first], {}, []
    starts = np.concatenate([[0], np.cumsum(stack.has_origin.sum(axis=1))]).tolist()
    for number, s in enumerate(chosen, 1):
        origins, own = result.origins[starts[s] : starts[s + 1]], totals.row(s, named=True)
        name = segment_name(own, labels)
        sheet = Sheet(f"{number} {name}", name, overview.size_of(*origins["latest", "ultimate"].to_numpy().T))
        sums, more_sheets = _project(sheet, analysis, s, origins, totals[s])
        sheets += [sheet, *more_sheets]
        live[s] = f"{number}. {name}", sums

    headings = {"ultimate": tr("Ultimate"), "reserve": tr("Reserve")}
    for measure in stack.measures:
        members = np.flatnonzero(totals["measure"] == measure)
        first.text(measure_name(measure), "heading")
        sums = overview.add_totals(
            first,
            headings,
            {name: figures_of_run[members] for name, figures_of_run in run.items()},
            {int(np.searchsorted(members, s)): live[s] for s in chosen if s in members},
            ("reserve", tr("The run's reserve")),
        )
        if not np.isnan(reserves := run["reserve"][members]).all():
            label = names[measure] if not np.isnan(reserves).any() else tr("{name}, in part", name=names[measure])
            figures.append(LiveFigure(label, sums["reserve"], float(np.nansum(reserves)), kind_of(measure)))
    return Workings(sheets, figures)


def _project(
    sheet: Sheet, analysis: Analysis, s: int, origins: pl.DataFrame, totals: pl.DataFrame
) -> tuple[dict[str, Term], list[Sheet]]:
    """Fill a triangle's sheet from its rows of the result. Return its totals, and any sheet that its tail needs."""
    stack, basis, estimate = analysis.stack, analysis.basis, analysis.estimate
    triangle, more_sheets = add_triangle(sheet, stack, s), list[Sheet]()
    if analysis.follows_factors:
        development = estimate.development
        choices = Choices(development.used, development.is_imposed, development.is_empty, estimate.steps.factors)
        cdf_by_age, _, more_sheets = add_factors(triangle, choices, s, basis.average, basis.tail)

    sheet.text(tr("Estimates"), "heading")
    table = Table(sheet, tr("Origin"), triangle.origins, tr("Total"))
    reached = np.minimum(stack.latest_index[s, : origins.height], len(triangle.ages) - 1).tolist()
    table.column(tr("Age"), [triangle.ages[k] for k in reached], "whole", "label")
    cells = [triangle.amounts[k][o] for o, k in enumerate(reached)]
    latest = table.summed(tr("To date"), [np.nan if cell.is_missing else cell for cell in cells])
    run = origins["ultimate"].to_numpy()
    if analysis.follows_factors:
        cdf = table.column(heading("cdf"), [cdf_by_age[k] for k in reached], "factor")
        if estimate.prior:
            terms = _from_premiums(table, estimate.prior.of_segment(s, origins.height), latest, cdf)
        else:
            terms = [*map(_chain_ladder, latest, cdf)]
        ultimate = table.summed(tr("Ultimate"), terms, run=run)
    else:
        ultimate = table.summed(tr("Ultimate"), run, "fixed")
        sheet.text(_why_values(analysis))
    reserve = table.summed(tr("Reserve"), [whole - part for whole, part in zip(ultimate, latest, strict=True)])
    table.check(tr("The run's reserve"), reserve, origins["reserve"].to_numpy(), totals["reserve"].to_numpy()[0])

    fixed = [name for name in _FIXED if name in origins.columns and origins[name].count()]
    for name in fixed:
        table.column(heading(name), origins[name].to_numpy(), role="fixed", foot=totals[name].to_numpy()[0])
    if fixed:
        sheet.text(tr("Errors, ranges and present values are the run's: they take more than a cell's formula."))
    if reason := totals["reason"][0]:
        sheet.text(tr("Note: {reason}.", reason=recognised(reason)))
    return {"ultimate": ultimate.sum or MISSING, "reserve": reserve.sum or MISSING}, more_sheets


def _why_values(analysis: Analysis) -> str:
    if analysis.basis.inflation:
        cause = tr("each increment is restated for inflation, and the factors are those of the restated triangle")
    elif analysis.basis.method == "munich":
        cause = tr("Munich chain ladder corrects each origin's factors from the other triangle")
    else:
        cause = tr("this method carries increments forward, and does not use the cumulative factors")
    return tr("The ultimates are the run's values, because {cause}. The sheet factors has the factors.", cause=cause)


def _chain_ladder(latest: Term, cdf: Term) -> Term:
    """Zero stays zero under any factor, even one that could not be estimated."""
    return when(latest.equals(0), 0, latest * cdf) if cdf.is_missing else latest * cdf


def _from_premiums(table: Table, prior: Prior, latest: Cells, cdf: Cells) -> list[Term]:
    """Add the columns of Bornhuetter-Ferguson, Cape Cod or Benktander, and return the ultimates.

    With q the share to come, n iterations give U = (1 - q^n) C cdf + q^n P L, which is C + q P L for one.
    """
    premium = table.summed(tr("Premium"), prior.premium)
    if prior.loss_ratio is None:
        ratios = table.column(tr("Loss ratio"), _cape_cod(table, prior, latest, cdf, premium), "share")
    else:
        ratios = table.column(tr("Loss ratio"), prior.loss_ratio, "share", "choice")
    expected = table.summed(tr("Expected losses"), [each * ratio for each, ratio in zip(premium, ratios, strict=True)])
    to_come = table.column(tr("Share to come"), [1 - 1 / each for each in cdf], "share")
    if prior.iterations > 1:
        (iterations,) = table.sheet.line(tr("Iterations"), [prior.iterations], "whole", "choice")
        weights = table.column(tr("Weight of the expected losses"), [share**iterations for share in to_come], "share")
    ultimates = []
    for o, amount in enumerate(latest):
        ultimate = amount + to_come[o] * expected[o]
        if prior.iterations > 1:
            ultimate = (1 - weights[o]) * amount * cdf[o] + weights[o] * expected[o]
        # An origin with nothing to come needs no premium.
        ultimates.append(when(cdf[o].equals(1), amount, ultimate) if expected[o].is_missing else ultimate)
    return ultimates


def _cape_cod(table: Table, prior: Prior, latest: Cells, cdf: Cells, premium: Cells) -> list[Term]:
    """Add the premium used up, and return each origin's loss ratio: the losses to date over that premium."""
    parts = [
        np.nan if amount.is_missing else when(each > 0, each / factor, MISSING)
        for amount, factor, each in zip(latest, cdf, premium, strict=True)
    ]
    used_up = table.column(tr("Premium used up"), parts).range
    if prior.decay == 1 and not prior.trend:
        return [sum_product(latest.range, is_number(used_up)) / total(used_up)] * len(parts)

    (decay,) = table.sheet.line(tr("Decay"), [prior.decay], "factor", "choice")
    (trend,) = table.sheet.line(tr("Yearly trend"), [prior.trend], "share", "choice")
    places = table.column(tr("Number", context="origin"), range(1, len(parts) + 1), "whole", "label")
    years = table.column(tr("Years after the first"), prior.years - prior.years[0], "factor", "label")
    levels = table.column(tr("Trend index"), [(1 + trend) ** each for each in years], "factor")
    levelled = table.column(tr("Losses without trend"), [a / b for a, b in zip(latest, levels, strict=True)]).range
    ratios = []
    for place, level in zip(places, levels, strict=True):
        # Excel has no 0^0, so with no decay an origin's own weight is spelt out.
        weights = (decay if prior.decay else decay + places.range.equals(place)) ** absolute(places.range - place)
        ratios.append(level * sum_product(weights, levelled, is_number(used_up)) / sum_product(weights, used_up))
    return ratios
