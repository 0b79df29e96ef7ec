"""`close_reserves`: from paid and incurred triangles to the reserve that is booked, and why it moved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError
from perilkit.messages import note, phrase, warn
from perilkit.reserving.closing import estimates
from perilkit.reserving.closing.movement import check_previous
from perilkit.reserving.closing.patterns import fit_patterns
from perilkit.reserving.closing.position import EVENT, Footing, check_position, footing_of
from perilkit.reserving.closing.provisions import with_provisions
from perilkit.reserving.closing.results import Close
from perilkit.reserving.closing.selections import Selections, read_selections
from perilkit.reserving.closing.ultimates import Basis, check_rules, check_ultimates, project
from perilkit.reserving.closing.valuation import Valuation, load_valuation
from perilkit.reserving.methods.premium_tables import PremiumSource, find_premiums
from perilkit.reserving.methods.rate_tables import read_discount
from perilkit.reserving.triangles.cells import Layout
from perilkit.reserving.triangles.measures import INCURRED, PAID
from perilkit.reserving.triangles.periods import GrainName, check_year_end
from perilkit.reserving.triangles.reading import Triangles, open_triangles, read_cells
from perilkit.tables.files import ROW
from perilkit.tables.reader import Data, Table, as_table
from perilkit.tables.sources import Source


@plain_arguments
def close_reserves(
    triangles: Triangles,
    *,
    selections: Path | Mapping[str, Any] | None = None,
    premium: Data | None = None,
    events: Data | None = None,
    claim_reserves: Data | None = None,
    discount: float | Data | None = None,
    previous: Path | None = None,
    cell_range: str | None = None,
    origin: str | None = None,
    development: str | None = None,
    values: Sequence[str] = (),
    by: Sequence[str] = (),
    incremental: bool = False,
    blank_as_zero: bool = False,
    age_unit: GrainName | None = None,
    year_end: int = 12,
    as_of: date | None = None,
) -> Close:
    """Book the reserve for the losses that have occurred, and explain its movement since the previous close.

    Parameters
    ----------
    triangles
        Paid and incurred triangles, or one of the two, in any form that `chain_ladder` reads.
    selections
        A TOML file of rules for the patterns and the origins, or the same as a dict; docs/close.md has the keys.
        An origin without a rule takes a method by its maturity.
    premium
        A column of the triangles, or a table with origin, premium and the segment columns.
    events
        The main table of `project_events`, for the events that `build_triangle` has set apart.
    claim_reserves
        The `origins` of `predict_reserves`, as the method "claims".
    discount
        A yearly rate, or a table with maturity and rate.
    previous
        The file that `Close.save` wrote at an earlier date.
    cell_range, origin, development, values, by, incremental, blank_as_zero, age_unit, year_end, as_of
        How the triangles are laid out, as for `chain_ladder`.

    Returns
    -------
    Close
        `origins` and `totals` have the reserve, `methods` the figures behind it, and `bridge` its movement.

    Examples
    --------
    Incurred grows by 10% in the second year, so 2024 comes to 220, of which 80 is paid.

    >>> import polars as pl
    >>> paid = pl.DataFrame({"origin": [2023, 2024], "12": [40, 80], "24": [100, None]})
    >>> incurred = pl.DataFrame({"origin": [2023, 2024], "12": [100, 200], "24": [110, None]})
    >>> close = close_reserves({"paid": paid, "incurred": incurred})
    >>> close.origins.select("origin", pl.col("case_reserves", "ibnr", "unpaid").round()).rows()
    [('2023', 10.0, 0.0, 10.0), ('2024', 120.0, 20.0, 140.0)]
    """
    check_year_end(year_end)
    chosen = read_selections(selections)
    earlier = load_valuation(previous) if previous else None
    tables = open_triangles(triangles, cell_range)
    first = next(iter(tables.values()))
    premiums = _find_premiums(first, premium, chosen)
    if by and EVENT in first.columns and EVENT not in by:
        by = [*by, EVENT]
    beside = premiums.columns if premiums and not premiums.is_apart else ()
    layout = Layout(origin, development, values, by, incremental, age_unit, year_end, blank_as_zero, beside)
    known = read_cells(tables, layout, as_of).with_text_labels()
    if premiums and premium is None and ROW not in known.frame:
        note(f"{first.name}: {premiums.columns[0]} cannot be told by origin here, and is not used (see --premium).")
        premiums = None
    if premiums and incremental:
        known = premiums.with_claim_free_origins(known, year_end)
    footing = footing_of(known)
    rows = footing.position(footing.as_of)
    check_position(footing, rows)
    if earlier:
        check_previous(footing, rows, earlier, selections is not None)

    fit = None
    if not footing.ordinary.frame.is_empty():
        fit = fit_patterns(footing, chosen.patterns, earlier.patterns if earlier else None, year_end)
        rows = estimates.with_premiums(footing, rows, fit.stack, premiums, year_end) if premiums else rows
    elif chosen.patterns or premiums:
        warn(phrase("Every claim belongs to an event, so patterns and premiums are not used."))
    patterns = fit.patterns if fit else {}
    used = [*tables.values(), *([premiums.table] if premiums else [])]
    if events is not None:
        used.append(as_table(events, "the events' projections"))
        rows = estimates.with_events(footing, rows, used[-1])
    if claim_reserves is not None:
        used.append(as_table(claim_reserves, "the claim reserves"))
        rows = estimates.with_claim_reserves(footing, rows, used[-1])
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in estimates.ESTIMATES if name not in rows)
    if rows.is_empty():
        raise DataError("every amount is 0, so there is nothing to close.")
    if not isinstance(discount, int | float | None):
        used.append(discount := as_table(discount, "the yield curve"))

    check_rules(footing, rows, chosen.origins)
    rows = project(footing, rows, Basis(patterns, chosen.origins))
    check_ultimates(footing, rows)
    estimates.warn_of_unprojected(rows)
    _say_what_is_booked(footing, rows)
    rows = with_provisions(footing, rows, patterns, None if discount is None else read_discount(discount, known))
    valuation = Valuation(footing.as_of, footing.calendar.unit, list(footing.keys_by_name), chosen, patterns, rows)
    sources = [source for table in used for source in table.sources]
    sources += [Source(str(path), path, path, "model") for path in (selections, previous) if isinstance(path, Path)]
    return Close(footing, valuation, earlier, sources, year_end, fit)


def _find_premiums(triangles: Table, premium: Data | None, selections: Selections) -> PremiumSource | None:
    if premium is None and not triangles.find("earned_premium"):
        if "premium" in selections.written:
            raise DataError("the selections say what the premium is, but there is none; give --premium.")
        return None
    return replace(find_premiums(triangles, premium, None, needs_ratio=False), meaning=selections.premium)


def _say_what_is_booked(footing: Footing, rows: pl.DataFrame) -> None:
    if (unfinished := rows.filter(pl.col("elapsed") < 1, pl.col(EVENT).is_null())).height:
        origin, elapsed = unfinished.select("origin", "elapsed").row(0)
        note(
            f"Origin {origin} is {elapsed:.0%} over; only the losses that have occurred by {footing.as_of} are booked."
        )
    if PAID not in footing.cells.measures:
        warn(
            phrase(
                "Without paid amounts, the unpaid claims are unknown and only IBNR is given; add paid to the triangles."
            )
        )
    elif INCURRED not in footing.cells.measures:
        note("Without incurred amounts, the unpaid claims are not split into case reserves and IBNR.")
