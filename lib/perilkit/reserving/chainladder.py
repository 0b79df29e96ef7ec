"""`chain_ladder`: reserves from triangles, by chain ladder and the methods built on its factors.

What a plain call does not use is imported only where it is needed, so that the command starts quickly.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from perilkit.arguments import plain_arguments
from perilkit.arrays import Floats
from perilkit.errors import UsageError, check_level
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.cautions import add_cautions
from perilkit.reserving.methods.development import Average, LastSigma
from perilkit.reserving.methods.estimate import Basis, Method, estimate_reserves
from perilkit.reserving.methods.reasons import Reasons
from perilkit.reserving.methods.selection import Factors, imposed_array, select_ratios, selected_factors
from perilkit.reserving.methods.tails import Tail
from perilkit.reserving.options import WITH_PREMIUM, check_estimators, chosen_range
from perilkit.reserving.ranges.reserve_range import RangeKind, RangeSettings
from perilkit.reserving.results import OUTPUT_COLUMNS, ChainLadder
from perilkit.reserving.triangles.cells import Cells, Layout
from perilkit.reserving.triangles.periods import GrainName, check_year_end, grain_named
from perilkit.reserving.triangles.reading import Triangles, open_triangles, read_cells
from perilkit.reserving.triangles.stack import TriangleStack, build_stack, list_segments
from perilkit.tables.reader import Data
from perilkit.tables.roles import warn_of_lookalikes
from perilkit.workers import Workers

_DRAWS = 10_000
_SEED = 1
_BENKTANDER_ITERATIONS = 2


@plain_arguments
def chain_ladder(
    triangle: Triangles,
    *,
    cell_range: str | None = None,
    origin: str | None = None,
    development: str | None = None,
    values: Sequence[str] | None = (),
    by: Sequence[str] | None = (),
    incremental: bool = False,
    blank_as_zero: bool = False,
    age_unit: GrainName | None = None,
    year_end: int = 12,
    as_of: date | None = None,
    average: Average = "volume",
    last: int | None = None,
    exclude: Sequence[str | int] = (),
    exclude_valuations: Sequence[str | int | date] = (),
    exclude_extremes: bool = False,
    factors: Factors | None = None,
    interpolate: bool = False,
    tail: Tail | float | str | None = None,
    last_sigma: LastSigma = "mack",
    interval: RangeKind | None = None,
    level: float = 0.9,
    method: Method = "chainladder",
    premium: Data | None = None,
    loss_ratio: float | str | None = None,
    loss_ratio_cv: float | None = None,
    iterations: int | None = None,
    decay: float | None = None,
    trend: float | None = None,
    inflation: float | Data | None = None,
    future_inflation: float | Sequence[float] | None = None,
    discount: float | Data | None = None,
    one_year: bool = False,
    draws: int | None = None,
    seed: int = _SEED,
    calibration: str | Path | None = None,
    holdout: Sequence[int] = (),
    workers: Workers | None = None,
) -> ChainLadder:
    """Project each segment of a triangle to its ultimate, and give the reserves with their ranges.

    Selections apply in this order: `as_of`, `last`, `exclude` and `exclude_valuations`, `exclude_extremes`,
    `factors`, `tail`. An argument that the method or the range cannot honour raises UsageError.

    Parameters
    ----------
    triangle
        A path, a polars or pandas frame, or an open table: the result of `build_triangle`, which needs no other
        argument, or your own triangle: long, wide or in blocks on a sheet. A dict gives a table for each measure, as
        in ``{"paid": "a.csv", "incurred": "b.csv"}``.
    cell_range
        The range of a sheet or a CSV file to read, such as "B3:L13".
    origin, development
        In your own triangle, the column of origins and, if it is long, that of ages or valuations (--dev).
    values
        The column or columns of amounts, or which of `build_triangle`'s measures to keep.
    by
        The column or columns of segments, each projected as if alone. Segments of `build_triangle` that are not
        named are added up.
    incremental, blank_as_zero
        Whether your amounts are increments, and whether a blank increment is 0.
    age_unit
        What your ages count, such as "month" or "year", where the triangle's shape does not show it.
    year_end
        The last month of the financial year, 1 to 12.
    as_of
        Hide the cells valued after this date, such as "2024-12-31". A bare year means its 31 December.
    average
        The weights of the link ratios: "volume", "simple" or "regression".
    last
        Use only each step's `last` latest link ratios.
    exclude
        Leave out an origin's ratios, as "2017", or the one that starts at an age, as "2019:24".
    exclude_valuations
        Leave out the ratios that end in these periods, such as "2020".
    exclude_extremes
        Leave out each step's highest and lowest ratio.
    factors
        Your own factors: a list from the first age on, a dict by starting age, or a table with age, factor and any
        of the segment columns.
    interpolate
        Take `factors` as a whole pattern at other ages than the triangle's, and interpolate it.
    tail
        Development past the last age: a factor such as 1.02, "exponential", "inverse-power", or a `Tail`.
    last_sigma
        The sigma of a step with one ratio: "mack", "log-linear" or a number.
    interval
        The kind of range (--range): "mack", "mack-lognormal", "bootstrap", "calibrated" or "none". The default is
        Mack's, or the bootstrap for the methods that use a premium.
    level
        The probability that the range is meant to hold, between 0 and 1.
    method
        "chainladder", "bf" (Bornhuetter-Ferguson), "cape-cod", "benktander", "munich" or "incremental".
    premium
        For bf, cape-cod and benktander, the premium or exposure: a column of the triangle, or a table with origin,
        premium and the segment columns.
    loss_ratio, loss_ratio_cv
        For bf and benktander, the expected loss ratio, as a number or a column beside the premium, and its
        coefficient of variation for the range (0 by default).
    iterations
        For benktander: 2 by default, and 1 is bf.
    decay, trend
        For cape-cod, the weight of a neighbouring origin (1 by default) and the loss ratio's yearly growth (0).
    inflation
        Past claims inflation: a yearly rate such as 0.03, or a table with period and index.
    future_inflation
        A rate for each year ahead, of which the last goes on. By default, the past rate.
    discount
        Add present values, at a yearly rate or on a table with maturity and rate.
    one_year
        Add the one-year error of Merz and Wüthrich (2008).
    draws, seed
        The bootstrap's number of draws (10,000 by default) and its seed.
    calibration
        A file of your own constants for the calibrated range, saved from `ChainLadder.calibrate`.
    holdout
        How many diagonals each back-test hides: 1, 2 and 3 by default.
    workers
        Where a bootstrap's draws and the back-tests run. The figures do not depend on it.

    Returns
    -------
    ChainLadder
        `origins` and `totals` have the reserves; `factors`, `cashflows`, `checks` and `backtest` are among the rest.

    Examples
    --------
    The factors here are 330 / 220 = 1.5 and 153 / 150 = 1.02.

    >>> import polars as pl
    >>> paid = pl.DataFrame(
    ...     {"origin": [2022, 2023, 2024], "12": [100, 120, 200], "24": [150, 180, None], "36": [153, None, None]}
    ... )
    >>> result = chain_ladder(paid, interval="none")
    >>> result.origins["reserve"].round(1).to_list()
    [0.0, 3.6, 106.0]
    >>> chain_ladder(paid, tail=1.05, interval="none").origins["ultimate"].round().to_list()
    [161.0, 193.0, 321.0]
    """
    if not isinstance(tail, Tail | None):
        tail = Tail(tail)
    given = {
        "--premium": premium,
        "--loss-ratio": loss_ratio,
        "--loss-ratio-cv": loss_ratio_cv,
        "--decay": decay,
        "--iterations": iterations,
        "--trend": trend,
        "--inflation": inflation,
        "--one-year": one_year or None,
        "--factors": factors,
        "--tail": tail,
        "--draws": draws,
        "--calibration": calibration,
        "--seed": None if seed == _SEED else seed,
        "--average": None if average == "volume" else average,
    }
    interval = chosen_range(method, interval, given)
    check_estimators(average, last_sigma)
    check_level(level)
    check_year_end(year_end)
    if age_unit:
        grain_named(age_unit)
    if future_inflation is not None and inflation is None:
        raise UsageError("--future-inflation needs --inflation, as the factors already carry the past's forward.")
    if tail and tail.delay is not None and inflation is None and discount is None:
        raise UsageError("--tail-delay matters only with --inflation or --discount.")
    if interpolate and factors is None:
        raise UsageError("--interpolate needs --factors.")
    if any(hidden < 1 for hidden in holdout):
        raise UsageError("--holdout takes numbers of diagonals, each 1 or more.")
    range_settings = RangeSettings(interval, level, draws or _DRAWS, seed, workers=workers or Workers())
    if interval == "calibrated":
        from perilkit.reserving.ranges.calibration import load_calibration

        range_settings = replace(range_settings, calibration=load_calibration(calibration, level))

    tables = open_triangles(triangle, cell_range)
    table = next(iter(tables.values()))
    layout = Layout(origin, development, values or (), by or (), incremental, age_unit, year_end, blank_as_zero)
    if method in WITH_PREMIUM:
        from perilkit.reserving.methods.premium_tables import find_premiums

        premium_source = find_premiums(table, premium, loss_ratio, needs_ratio=method != "cape-cod")
        layout = replace(layout, beside=() if premium_source.is_apart else premium_source.columns)
    known = read_cells(tables, layout, as_of)
    if method in WITH_PREMIUM:
        known = known.with_text_labels()
        known = premium_source.with_claim_free_origins(known, year_end) if incremental else known
    stack, imposed = _stack_with_factors(known, factors, interpolate=interpolate)
    if method not in WITH_PREMIUM:  # only premiums are read from the rows again, and they outweigh the stack
        known = known.without_rows()
        stack = replace(stack, cells=stack.cells.without_rows())

    selection = select_ratios(
        stack,
        last=last,
        exclude=exclude,
        exclude_valuations=exclude_valuations,
        exclude_extremes=exclude_extremes,
        year_end=year_end,
    )
    basis, yield_curve = Basis(method, selection, average, last_sigma, imposed, tail), None
    if method in WITH_PREMIUM:
        from perilkit.reserving.methods.expected_losses import Premiums
        from perilkit.reserving.methods.inflation_and_discounting import check_rate

        premiums = Premiums(
            *premium_source.read(stack, known.names, year_end),
            iterations=iterations or (_BENKTANDER_ITERATIONS if method == "benktander" else 1),
            decay=1.0 if decay is None else decay,
            trend=check_rate("--trend", trend or 0.0),
            loss_ratio_cv=loss_ratio_cv or 0.0,
        )
        basis = replace(basis, premiums=premiums)
    elif method == "munich":
        from perilkit.reserving.methods.munich import partners

        basis = replace(basis, partners=partners(stack))
    if inflation is not None or discount is not None:
        from perilkit.reserving.methods.rate_tables import read_discount, read_inflation

        yield_curve = None if discount is None else read_discount(discount, known)
        if inflation is not None:
            basis = replace(basis, inflation=read_inflation(inflation, future_inflation, stack, year_end))

    reasons = Reasons(stack)
    estimate = estimate_reserves(stack, basis, reasons)
    analysis = Analysis(stack, basis, estimate, range_settings, yield_curve, one_year, tuple(sorted(set(holdout))))
    add_cautions(analysis, reasons)
    reasons.tell()
    return ChainLadder(analysis, reasons)


def _stack_with_factors(cells: Cells, factors: Factors | None, *, interpolate: bool) -> tuple[TriangleStack, Floats]:
    """Lay the cells out as arrays, with the user's own factors [s, k], which may run past the last age."""
    if len(set(cells.names)) < len(cells.names):
        raise UsageError("--by names a column twice, or one called measure.")
    names = [f"{name}_segment" if name in OUTPUT_COLUMNS else name for name in cells.names[:-1]]
    segments = list_segments(cells)
    for key, name in zip(cells.keys, cells.names, strict=True):
        warn_of_lookalikes(name, segments[key].unique())
    selected = selected_factors(cells, segments, factors, interpolate=interpolate)
    stack = build_stack(replace(cells, names=[*names, "measure"]), segments, selected)
    return stack, imposed_array(stack, selected)
