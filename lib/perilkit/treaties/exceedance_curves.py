"""Ranking year losses into exceedance curves, and measuring their mean."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import UsageError, check_level
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.reader import Data
from perilkit.tables.roles import warn_of_lookalikes
from perilkit.treaties.losses.blocks import YearBlock, differs_from_previous
from perilkit.treaties.losses.columns import by_column, value_column
from perilkit.treaties.losses.layouts import LossRequest, Samples, ViewChoice
from perilkit.treaties.losses.ranking import (
    RETURN_PERIODS,
    RankedYears,
    curve_points,
    ranked_years,
    summary_row,
    with_integer_periods,
)
from perilkit.treaties.losses.year_losses import YearLosses, read_views

SegmentKey = tuple[str | None, ...]
_CURVE_COLUMNS = ["return_period", "oep", "aep", "oep_tvar", "aep_tvar", "oep_low", "oep_high", "aep_low", "aep_high"]
_CURVE_COLUMNS += ["oep_tvar_std_error", "aep_tvar_std_error"]
_SUMMARY_COLUMNS = ["mean", "std_dev", "std_error", "loss_probability", "var_995", "tvar_995"]


@dataclass(frozen=True, repr=False)
class Exceedance(Summarised):
    """Exceedance curves and the mean year, as `exceedance` returns them.

    Attributes
    ----------
    curves : polars.DataFrame
        A row a curve and return_period: oep, aep, their TVaRs, bounds and standard errors, and the reason for a
        row left empty.
    summary : polars.DataFrame
        A row a curve: mean, std_dev, std_error, loss_probability, var_995, tvar_995 and years.
    keys : tuple of str
        The columns that tell one curve from another.
    years : int
        How many years were ranked, those without a row included.
    level : float
        The probability that a pair of bounds holds the true loss.
    """

    curves: pl.DataFrame
    summary: pl.DataFrame
    keys: tuple[str, ...]
    years: int
    level: float

    def _summary(self) -> Summary:
        curves = self.curves.select(*self.keys, "return_period", "oep", "aep", "oep_tvar", "aep_tvar")
        return Summary(f"Exceedance curves over {counted(self.years, 'year')}.", curves)


@plain_arguments
def exceedance(
    data: Data,
    *,
    values: Sequence[str] = (),
    by: Sequence[str] = (),
    years: int | None = None,
    return_periods: Sequence[float] = (),
    level: float = 0.9,
    samples: Samples | None = None,
    views: ViewChoice = (),
) -> Exceedance:
    """Rank each year's largest event (OEP) and each year's total (AEP) into exceedance curves.

    A return period is 1 / yearly probability: the k-th largest of N years has the period N / k.

    Parameters
    ----------
    data
        A year-loss table: year or date, loss, and optionally event, day, peril, weight and view.
    values
        The columns of losses to rank; by default, loss. Several add a column `value` to the result.
    by
        Columns of segments. Each segment is ranked over all the years of the table.
    years
        The number of years, where those without a loss have no row.
    return_periods
        In years, each 1 or more. By default 2 to 1,000, within the years given.
    level
        The probability, between 0 and 1, that the bounds hold the true loss.
    samples
        For a table with samples, as Oasis's: "mean" (the default) reads its mean losses, and "all" its samples. A
        number reads them too, and says how many the run had.
    views
        For a table with several views of one loss: their names, to have them side by side under a column `view`, or
        a dict of their weights, to blend them. By default all stand side by side.

    Returns
    -------
    Exceedance
        `curves` has the losses by return period, and `summary` the mean year.

    Examples
    --------
    >>> import polars as pl
    >>> losses = pl.DataFrame({"year": [1, 1, 2, 3], "loss": [6, 5, 8, 1]})
    >>> exceedance(losses, years=4, return_periods=[2, 4])
    Exceedance curves over 4 years.
    return_period  oep  aep  oep_tvar  aep_tvar
                2    6    8         7    9.5000
                4    8   11         8   11.0000
    """
    check_level(level)
    if wrong := [period for period in return_periods if not 1 <= period < math.inf]:
        raise UsageError(f"--return-periods {wrong[0]:g}: a return period is 1 year or more; for 0.5% write 200.")
    request = LossRequest(values or ["loss"], by, years=years, samples=samples, views=views)
    each_view = read_views(data, request)
    losses, has_views = each_view[0], len(each_view) > 1
    keys = [*(["view"] if has_views else []), *losses.by, *(["value"] if len(values) > 1 else [])]
    names = [*keys, *_CURVE_COLUMNS, *_SUMMARY_COLUMNS, "years", "reason", *losses.values]
    if twice := [
        name for name in (*keys, *losses.values) if (names if name in keys else losses.values).count(name) > 1
    ]:
        raise UsageError(f"{twice[0]} is named twice, or is also a column of the result; drop or rename it.")
    if not values and losses.table.find("net"):
        note("These are the gross losses; --value net gives them after reinsurance, and --value loss,net both.")
    year_count = max(view.years for view in each_view)
    usual = max((view.usual_periods for view in each_view), key=len)
    periods = return_periods or usual or RETURN_PERIODS[:1]
    curves, summary = [], []
    for view in each_view:
        for key, largest, totals in _ranked_by_segment(view):
            labels = dict(zip(keys, (view.view, *key) if has_views else key, strict=False))
            curves += [labels | point for point in curve_points(largest, totals, periods, level)]
            summary.append(labels | summary_row(totals))
    if beyond := {f"{point['return_period']:g}": point["reason"] for point in curves if point["reason"]}:
        warn(
            phrase(
                "Return period {periods} is {own_reason}, and is left empty.",
                periods=listed(beyond),
                own_reason=next(iter(beyond.values())),
            )
        )
    texts = dict.fromkeys(keys, pl.String)
    return Exceedance(
        pl.DataFrame(curves, {**texts, **dict.fromkeys(_CURVE_COLUMNS, pl.Float64), "reason": pl.String}).pipe(
            with_integer_periods
        ),
        pl.DataFrame(summary, {**texts, **dict.fromkeys(_SUMMARY_COLUMNS, pl.Float64), "years": pl.Int64}),
        tuple(keys),
        year_count,
        level,
    )


def _ranked_by_segment(losses: YearLosses) -> Iterator[tuple[SegmentKey, RankedYears, RankedYears]]:
    """Yield each segment and value, with its years' largest events and their totals."""
    unfilled = partial(ranked_years, losses.years, losses.weights)
    largest: dict[tuple[SegmentKey, int], RankedYears] = defaultdict(unfilled)
    totals: dict[tuple[SegmentKey, int], RankedYears] = defaultdict(unfilled)
    for whole in losses.blocks():
        for key, block in _segments(whole, len(losses.by)):
            for number in range(len(losses.values)):
                amounts = block.rows[value_column(number)].to_numpy()
                for kept, yearly in ((largest, block.largest_events(amounts)), (totals, block.by_year(amounts))):
                    kept[key, number].add_block(yearly, block, skip_empty=True)
    keys = sorted({key for key, _ in totals}, key=lambda key: [(label is None, label) for label in key])
    for position, name in enumerate(losses.by):
        warn_of_lookalikes(name, {key[position] for key in keys})
    for key in keys:
        slots = [(key, number) for number in range(len(losses.values))]
        # The rows that stand for empty years belong to no segment.
        if len(keys) == 1 or any(key) or any(totals[slot].loss_probability for slot in slots):
            for slot, name in zip(slots, losses.values, strict=True):
                yield (*key, name), largest.pop(slot), totals.pop(slot)


def _segments(block: YearBlock, columns: int) -> Iterator[tuple[SegmentKey, YearBlock]]:
    """Split a block by its columns of segments, keeping its events as they are."""
    if not columns:
        yield (), block
        return
    rows = block.rows.with_columns(__event__=pl.Series(block.event_of_row))
    for key, part in rows.partition_by([by_column(number) for number in range(columns)], as_dict=True).items():
        yield (
            key,
            YearBlock(
                part,
                differs_from_previous(part["year"].to_numpy()),
                differs_from_previous(part["__event__"].to_numpy()),
            ),
        )
