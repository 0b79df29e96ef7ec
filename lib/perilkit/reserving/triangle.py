"""Building development triangles from payments, movements or claims."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.book.reading.needs import LAST_WORKING_DAY, unseen_days
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, muted, note, phrase, warn
from perilkit.reserving.triangles.binning import EVENT, SIZE, Binned, Binner, Contents
from perilkit.reserving.triangles.periods import (
    Calendar,
    Grain,
    GrainName,
    check_year_end,
    first_day,
    grain_named,
    period_label,
    period_offset,
    tick_of,
    ticks,
)
from perilkit.reserving.triangles.triangle_table import TRIANGLE_COLUMNS, without_float_noise
from perilkit.tables.limits import limit, stated
from perilkit.tables.reader import Data
from perilkit.tables.roles import warn_of_lookalikes


@plain_arguments
def build_triangle(
    data: Data | Book,
    *,
    origin: str | None = None,
    dated: str | None = None,
    values: Sequence[str] = (),
    by: Sequence[str] = (),
    grain: GrainName = "year",
    dev_grain: GrainName | None = None,
    year_end: int = 12,
    as_of: date | None = None,
    count: bool = False,
    count_claims: bool = False,
    balances: Sequence[str] = (),
    claims: Data | None = None,
    large: float | None = None,
    large_on: str | None = None,
    events_apart: bool = False,
    records_from: date | None = None,
    bad_dates: Literal["stop", "drop", "move"] = "stop",
) -> pl.DataFrame:
    """Sum payments, movements, loss runs or claims into development triangles.

    Diagonals are counted back from the valuation date, so each is as long as the last: yearly origins valued on
    31 August have ages 8, 20 and 32. Ages are in months, or in days when development is by day or week.

    Parameters
    ----------
    data
        A path, a frame or a `Book` of dated amounts.
    origin, dated
        The columns that set a row's origin and its age. By default loss_date, and the payment or valuation date.
    values
        The measures: paid (the default), case_reserve, incurred, recoveries, expenses, or any column.
    by
        Segment columns. Each segment gets its own triangle.
    grain, dev_grain
        The length of an origin period, and a finer step between ages.
    year_end
        The month that ends the fiscal year.
    as_of
        The valuation date; everything later is hidden. By default it is read from the data.
    count, count_claims
        Add a measure that counts rows, or each claim once at its first date.
    balances
        Columns that hold an amount to date, where the data cannot tell.
    claims
        A table in which to look up the origin and the segments, by claim_id.
    large, large_on
        Set apart the claims whose running total of `large_on` has ever been above `large`.
    events_apart
        Add the segment event_id, blank for the claims of no event. The events are the `Book`'s, or else those that
        the claims' codes name.
    records_from
        The day on which the records start. Earlier cells are then unknown, not 0.
    bad_dates
        What becomes of a row with no date, or dated before its origin.

    Returns
    -------
    polars.DataFrame
        [segments], measure, origin, age, valuation, incremental, cumulative: a row a known cell, for `chain_ladder`.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.reserving import build_triangle
    >>> payments = pl.DataFrame(
    ...     {
    ...         "loss_date": ["2023-03-01", "2023-03-01", "2024-05-10"],
    ...         "date": ["2023-06-30", "2024-02-15", "2024-11-20"],
    ...         "paid": [600.0, 400.0, 750.0],
    ...     }
    ... )
    >>> build_triangle(payments, as_of="2024-12-31").select("origin", "age", "cumulative").rows()
    [('2023', 12, 600.0), ('2023', 24, 1000.0), ('2024', 12, 750.0)]
    """
    origins, development = grain_named(grain), grain_named(dev_grain or grain)
    _check_options(origins, development, year_end, large, large_on)
    if clash := {*by} & {*TRIANGLE_COLUMNS, *[SIZE] * (large is not None), *[EVENT] * events_apart}:
        raise UsageError(f"--by {min(clash)} has the name of an output column; rename it first.")
    stated: dict[str, Any] = {
        "as_of": as_of,
        "balances": balances,
        "bad_dates": None if bad_dates == "stop" else bad_dates,
    }
    reader = Reader(data, name="the data", **stated) if claims is None else Reader(claims, _only_table(data), **stated)
    contents = Contents(
        origin,
        dated,
        values or ([] if count or count_claims else ["paid"]),
        by,
        count,
        count_claims,
        large,
        large_on,
        events_apart,
    )
    binner = Binner(reader, contents, origins, year_end, records_from)

    # Most extracts stop at a month's end, so bin on that footing and go round again only if this one does not.
    assumed = Calendar.through(reader.as_of, development.unit) if reader.as_of else Calendar(development.unit)
    binned = binner.run(assumed)
    if binned.cells.is_empty():
        cut = f" dated {reader.as_of} or earlier" if reader.as_of else ""
        raise DataError(f"{reader.tables[1].name} has no usable row{cut}.")
    valuation = reader.as_of or _infer_valuation(binned, development, year_end)
    calendar = Calendar.through(valuation, development.unit)
    if calendar != assumed:
        with muted():
            binned = binner.run(calendar)
    is_partial = valuation != _period_end(valuation, development, year_end)
    binner.check_periods(_longest_days(origins), _longest_days(development), is_partial=is_partial)
    binner.warn_of_young_events(valuation)

    for index, name in enumerate(by):
        warn_of_lookalikes(name, binned.cells[f"segment_{index}"].unique())
    triangle = _fill_grid(binned.cells, contents, origins, development, year_end, valuation)
    if binned.runs is not None:
        triangle = _at_loss_runs(triangle, binned.runs, development, calendar)
    elif not records_from:
        _warn_of_early_silence(triangle, binned.days, development)
    if records_from:
        triangle = _hide_unrecorded(triangle, records_from, development, calendar)
        if triangle.is_empty():
            raise DataError(f"no whole cell lies between --records-from and {valuation}; use a finer --dev-grain.")
    return triangle.select(
        *(pl.col(f"segment_{index}").alias(name) for index, name in enumerate(contents.segments)), *TRIANGLE_COLUMNS
    )


def _only_table(data: Data | Book) -> Data:
    if isinstance(data, Book):
        raise UsageError("a Book has its claims already; give them to read_book, not to build_triangle.")
    return data


def _check_options(
    origins: Grain, development: Grain, year_end: int, large: float | None, large_on: str | None
) -> None:
    if _longest_days(development) > _longest_days(origins):
        raise UsageError("--dev-grain cannot be coarser than --grain.")
    if development == Grain("day", 7) and origins.unit == "month":
        raise UsageError("weeks do not fit into months, quarters or years; use --dev-grain day or month.")
    check_year_end(year_end)
    if year_end != 12 and (origins.unit == "day" or origins.length == 1):
        raise UsageError("--year-end only applies to --grain quarter, half-year or year.")
    if large is None and large_on:
        raise UsageError("--large-on needs a threshold; give --large.")
    if large is not None and not 0 <= large < math.inf:
        raise UsageError("--large takes an amount of 0 or more.")


def _longest_days(grain: Grain) -> int:
    return grain.length * (31 if grain.unit == "month" else 1)


def _period_end(day: date, grain: Grain, year_end: int) -> date:
    tick = tick_of(day, grain.unit)
    last = tick + (period_offset(grain, year_end) - 1 - tick) % grain.length
    end: date = pl.select(Calendar(grain.unit).valuation(pl.lit(last))).item()
    return end


def _infer_valuation(binned: Binned, development: Grain, year_end: int) -> date:
    """The end of the last period or month, if the silence up to it is of a length the data has shown before."""
    days = binned.days
    last: date = days[-1]
    if last.year > 9000:
        raise DataError(f"the last date, {last}, must be a placeholder; give the valuation date with --as-of.")
    recent = days.tail(max(10, int((days > last - timedelta(366)).sum())))
    gaps = recent.to_physical().diff().max()
    tolerance = LAST_WORKING_DAY if binned.runs is not None else gaps if isinstance(gaps, int) else 366
    ends = [_period_end(last, development, year_end)]
    if development.unit == "month":
        ends.append(_period_end(last, Grain("month", 1), year_end))
    valuation = last if last in ends else next((end for end in ends if (end - last).days <= tolerance), last)
    found = (
        phrase("the last date in the data")
        if valuation == last
        else phrase("the last date in the data being {last}", last=last)
    )
    (warn if last > date.today() else note)(
        phrase("Valued at {day}, {own_source} (--as-of sets it).", day=valuation, own_source=found)
    )
    return valuation


def _fill_grid(
    cells: pl.DataFrame, contents: Contents, origins: Grain, development: Grain, year_end: int, valuation: date
) -> pl.DataFrame:
    """Every cell from each segment's first origin to the valuation date, zeros included."""
    segments = [f"segment_{index}" for index in range(len(contents.segments))]
    measures = [f"measure_{index}" for index in range(len(contents.measures))]
    last, step = tick_of(valuation, development.unit), development.length
    tick, start = pl.col("tick"), pl.col("start")
    cells = cells.group_by(*segments, "start", tick=tick + (last - tick) % step).agg(pl.col(measures).sum())

    firsts = cells.group_by(segments).agg(start.min()) if segments else cells.select(start.min())
    newest = tick_of(valuation, origins.unit)
    _check_size(firsts, newest, origins, development, len(measures))
    rows = (
        firsts.with_columns(start=pl.int_ranges(start, newest + 1, origins.length, dtype=pl.Int32))
        .explode("start")
        .with_columns(origin=period_label(start, origins, year_end), begins=first_day(start, origins.unit))
        .with_columns(opens=ticks(pl.col("begins"), development.unit))
        .sort(*segments, "start", nulls_last=True)
    )
    opens = pl.col("opens")
    grid = (
        rows.with_columns(tick=pl.int_ranges(opens + (last - opens) % step, last + 1, step, dtype=pl.Int32))
        .explode("tick")
        .join(cells, on=[*segments, "start", "tick"], how="left", nulls_equal=True, maintain_order="left")
        .with_columns(age=tick - opens + 1, valuation=Calendar.through(valuation, development.unit).valuation(tick))
    )
    stacked = pl.concat(
        _accumulate(grid, column, segments).with_columns(measure=pl.lit(name)).drop(measures)
        for column, name in zip(measures, contents.measures, strict=True)
    )
    return stacked.sort(segments, nulls_last=True, maintain_order=True) if segments and len(measures) > 1 else stacked


def _check_size(firsts: pl.DataFrame, newest: int, origins: Grain, development: Grain, measures: int) -> None:
    count = ((newest - pl.col("start")) // origins.length + 1).cast(pl.Float64)
    steps = _longest_days(origins) / _longest_days(development)
    cells, oldest = firsts.select(
        (count * (count + 1) / 2).sum() * steps * measures, oldest=first_day(pl.col("start").min(), origins.unit)
    ).row(0)
    if cells > limit("PERILKIT_MAX_TRIANGLE_CELLS"):
        raise DataError(
            f"{firsts.height:,} segment(s) with origins from {oldest} would make {cells:,.0f} cells "
            f"({stated('PERILKIT_MAX_TRIANGLE_CELLS')}); look for a stray date, or use a coarser grain."
        )


def _accumulate(grid: pl.DataFrame, measure: str, segments: list[str]) -> pl.DataFrame:
    amount = pl.col(measure).fill_null(0)
    largest = amount.abs().max().over(segments) if segments else amount.abs().max()
    return grid.with_columns(
        incremental=without_float_noise(amount, largest),
        cumulative=without_float_noise(amount.cum_sum().over(*segments, "start"), largest),
    )


def _hide_unrecorded(
    triangle: pl.DataFrame, records_from: date, development: Grain, calendar: Calendar
) -> pl.DataFrame:
    """Cells that began before the records are unknown, and so is every later cumulative of their origin."""
    is_whole = pl.col("begins") >= records_from
    previous = calendar.valuation(pl.col("tick") - development.length)
    return triangle.filter(is_whole | (previous >= records_from - timedelta(1))).with_columns(
        cumulative=pl.when(is_whole).then("cumulative")
    )


def _at_loss_runs(triangle: pl.DataFrame, runs: pl.Series, development: Grain, calendar: Calendar) -> pl.DataFrame:
    """Keep the cells that a loss run shows. Between two runs amounts are unknown, and so are they before the first."""
    if (unseen := unseen_days(triangle["valuation"], runs)).len():
        raise DataError(
            f"no loss run was taken on {listed(unseen.reverse(), 3)}, so those diagonals are unknown; the latest runs "
            f"are of {listed(runs.reverse(), 4)}. Choose --grain, --dev-grain and --as-of to match them."
        )
    shown = triangle.filter(pl.col("valuation") >= runs[0])
    if shown.height < triangle.height:
        note(f"The first loss run is of {runs[0]}, so earlier cells are unknown and are left out.")
    previous = calendar.valuation(pl.col("tick") - development.length)
    is_known = (previous >= runs[0]) | (previous < pl.col("begins"))
    return shown.with_columns(incremental=pl.when(is_known).then("incremental"))


def _warn_of_early_silence(triangle: pl.DataFrame, days: pl.Series, development: Grain) -> None:
    """A long silence at the start may be missing records rather than true zeros."""
    oldest = triangle["begins"].min()
    if isinstance(oldest, date) and (days[0] - oldest).days > max(2 * _longest_days(development), 366):
        warn(
            phrase(
                "Origins start on {oldest} but the first record is of {first}; earlier cells are written as 0. "
                "If they are unknown, give --records-from.",
                oldest=oldest,
                first=days[0],
            )
        )
