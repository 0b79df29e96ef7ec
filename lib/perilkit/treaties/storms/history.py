"""Reading a history of losses as a catalogue: its own events below a threshold, and a generalised Pareto tail above."""

import calendar
import math
import re
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, note, phrase, warn
from perilkit.settings import Settings
from perilkit.tables.reader import Table
from perilkit.treaties.losses.columns import DATE, value_column
from perilkit.treaties.losses.layouts import LossRequest
from perilkit.treaties.losses.year_losses import read_losses
from perilkit.treaties.storms.catalogues import Catalogue, ParetoTail, events_and_line_shares
from perilkit.treaties.storms.pareto_tails import FEWEST_IN_TAIL, fit_pareto
from perilkit.treaties.storms.peril_tables import by_peril, check_labels

_SHARE_IN_TAIL = 0.25
_FEWEST_YEARS_FOR_DISPERSION = 10
_DAYS_A_YEAR = 365.25


def read_history(table: Table, terms: Settings, as_of: date | None) -> dict[str | None, Catalogue]:
    """Read past events as a catalogue for each peril, where each has the rate 1 / years observed."""
    request = LossRequest(
        [terms.text("value", "loss")], roles=["line"], views=terms.texts("view"), as_of=as_of, is_history=True
    )
    losses = read_losses(table, request, f"choose one with {terms.called('view')}")
    if losses.weights:
        raise DataError(f"{table.name} weights its years, and a history cannot; give it to reinsure or exceedance.")
    blocks = [block.rows.with_columns(key=pl.Series(block.event_of_row)) for block in losses.blocks()]
    rows = pl.concat(blocks).rename({value_column(0): "loss"}).with_columns(key=pl.format("{}/{}", "year", "key"))
    if "recurring" in rows.columns and rows["recurring"].any():
        raise DataError(f"{table.name} has recurring amounts, which are not events; remove them.")
    check_labels(losses.table, rows)
    if as_of:
        rows = _known_by(table.name, rows, as_of)
    rows, observed = _within_years_observed(table.name, rows, terms, as_of, losses.stated_years)
    catalogues = {}
    for peril, part in by_peril(table, rows):
        events, lines, shares = events_and_line_shares(part)
        rates, amounts = np.full(events.height, 1 / observed), events["loss"].to_numpy()
        ids = events["event"].cast(pl.String) if "event" in events.columns else None
        catalogue = Catalogue(
            lines, ids, rates, amounts, shares, years=events["year"].to_numpy(), years_observed=observed
        )
        name = f"{table.name}, {peril}" if peril else table.name
        note(f"{name}: {counted(events.height, 'event')} with a loss, over a {observed:.6g}-year history.")
        if "dispersion" not in terms:
            _warn_of_clusters(name, catalogue, terms)
        catalogues[peril] = replace(catalogue, tail=_fitted_tail(name, amounts, terms))
    return catalogues


def _known_by(name: str, rows: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """Keep the rows up to `as_of`. One without a date counts at the end of its year."""
    if DATE not in rows.columns and (as_of.month, as_of.day) != (12, 31):
        raise UsageError(f"{name} has years but no dates, so --as-of must be the end of a year.")
    year_end = pl.date(pl.col("year"), 12, 31)
    known = rows.filter((pl.coalesce(DATE, year_end) if DATE in rows.columns else year_end) <= as_of)
    if known.is_empty():
        raise DataError(f"{name} has no event by {as_of}; give a later --as-of.")
    if known.height < rows.height:
        note(f"{name}: {counted(rows.height - known.height, 'row')} after {as_of} left out.")
    return known


def _within_years_observed(
    name: str, rows: pl.DataFrame, terms: Settings, as_of: date | None, periods: int | None
) -> tuple[pl.DataFrame, float]:
    """Keep the rows of the years observed, and count those years, with or without an event.

    The setting `observed` gives their number, or the first and last. `periods` is an Oasis table's own number.
    """
    first, last = int(rows["year"][0]), as_of.year if as_of else int(rows["year"][-1])
    stated = str(terms.values.get("observed", periods or "")).strip()
    option = terms.called("observed")
    if window := re.fullmatch(r"(\d{1,9})\s*[-:–]\s*(\d{1,9})", stated):
        first, last = int(window[1]), min(int(window[2]), as_of.year if as_of else int(window[2]))
        inside = rows.filter(pl.col("year").is_between(first, last))
        if inside.is_empty():
            raise terms.fault(f"{name} has no event in {option} {stated}; widen it.")
        if inside.height < rows.height:
            note(f"{name}: {counted(rows.height - inside.height, 'row')} outside {first}-{last} left out.")
        rows = inside
    elif re.fullmatch(r"\d{1,9}", stated):
        # Winters straddle two calendar years.
        days = (rows[DATE] - rows[DATE].min()).dt.total_days().max() if DATE in rows.columns else None
        if int(stated) <= (days / _DAYS_A_YEAR if isinstance(days, int) else last - first):
            raise terms.fault(
                f"{name} spans more than {option} {stated}; to cut it, name the years, as {last - 14}-{last}."
            )
        return rows, int(stated)
    elif stated:
        raise terms.error("observed", "a number of years, or the first and last, as 1990-2024")
    else:
        note(f"{name} is taken to cover {first} to {last}; if quiet years came before or after, give {option}.")
    share_after_as_of = 0.0
    if as_of and as_of.year == last:
        share_after_as_of = (date(last, 12, 31) - as_of).days / (365 + calendar.isleap(last))
    return rows, last - first + 1 - share_after_as_of


def _warn_of_clusters(name: str, catalogue: Catalogue, terms: Settings) -> None:
    """Warn if the yearly counts vary more than Poisson's, by over two standard errors.

    For n Poisson years, variance / mean is about 1, with a standard error of sqrt(2 / (n - 1)).
    """
    years = math.ceil(catalogue.years_observed)
    counts = np.unique(np.asarray(catalogue.years), return_counts=True)[1]
    mean = counts.sum() / years
    if years >= _FEWEST_YEARS_FOR_DISPERSION:
        dispersion = (np.square(counts).sum() - years * mean**2) / (years - 1) / mean
        if dispersion > 1 + 2 * math.sqrt(2 / (years - 1)):
            warn(
                phrase(
                    "{name}: the yearly counts vary more than Poisson's, through clusters or a trend; "
                    "{option} {dispersion} would match them.",
                    name=name,
                    option=terms.called("dispersion"),
                    dispersion=f"{dispersion:.2f}",  # to be typed, so with a point in any language
                )
            )


def _fitted_tail(name: str, losses: Array, terms: Settings) -> ParetoTail | None:
    """Fit a tail to the rising losses above the threshold given, or above the default one."""
    option = terms.called("threshold")
    if terms.values.get("threshold") == "none":
        return None
    if "threshold" in terms:
        threshold = terms.number("threshold")
    else:
        threshold = float(losses[max(len(losses) - max(FEWEST_IN_TAIL, int(len(losses) * _SHARE_IN_TAIL)) - 1, 0)])
    excess = losses[losses > threshold] - threshold
    if len(excess) < FEWEST_IN_TAIL or excess[0] == excess[-1]:
        if "threshold" in terms:
            raise terms.fault(
                f"{name} has too few losses above {threshold:,.10g}, of {FEWEST_IN_TAIL} needed; lower {option}.",
            )
        warn(phrase("{name} has too few events to fit a tail, so no simulated event exceeds its largest.", name=name))
        return None
    shape, scale = map(float, fit_pareto(excess))
    note(
        f"{name}: the {len(excess):,} losses above {threshold:,.10g} get a generalised Pareto tail "
        f"of shape {shape:.2f} ({option}; see --show thresholds)."
    )
    return ParetoTail(threshold, shape, scale)
