"""A wind portfolio's sums insured, deductibles and limits: which are used, and what is said of the others."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perilkit.arrays import Floats
from perilkit.book.insured_amounts import read_amounts, read_sum_insured, sum_insured_columns, sum_insured_name
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, note, phrase, warn
from perilkit.models.dataset import Column
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table
from perilkit.wind.policy_effects import LOG_SIZE, PastTerms, RowTerms, SizeEffect

DEDUCTIBLE, LIMIT = "__deductible__", "__limit__"
_FEWEST_ROWS, _LEAST_SPREAD = 20, 0.5  # of the log of the policies, to judge whether sums insured grow with them
_SLOPE_OF_MEANS = -0.7  # of log (sum insured / policies) on log policies, which is near 0 for totals and -1 for means
_UNUSUAL_SIZE, _FARTHEST_SIZE = 2, 10  # times beyond the sums insured fitted: to warn, and to stop following


def amounts_of_rows(table: Table, policies: pl.Series, factors: Sequence[str]) -> list[pl.Series]:
    """Return those of LOG_SIZE, DEDUCTIBLE and LIMIT that the table gives. A column that is a factor is left to it."""
    unread = [own for name in factors if (own := table.find(name))]
    if (sums := sum_insured_columns(table)) and set(sums).isdisjoint(unread) and not has_numeric_sums(table):
        warn(
            phrase(
                "{name}: {column} is not used, as it is not amounts of 0 or more; correct it, or make it a feature.",
                name=table.name,
                column=sum_insured_name(table),
            )
        )
        unread += sums
    counts = policies.to_numpy()
    amounts = read_amounts(table, counts, unread=unread)
    found = {DEDUCTIBLE: amounts.deductible, LIMIT: amounts.limit}
    if (insured := amounts.sum_insured) is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            found[LOG_SIZE] = np.where((insured > 0) & (counts > 0), np.log(insured / counts), np.nan)
    return [pl.Series(name, values, nan_to_null=True) for name, values in found.items() if values is not None]


def has_numeric_sums(table: Table) -> bool:
    try:
        read_sum_insured(table)
    except DataError:
        return False
    return True


def are_sums_of_one_policy(frame: pl.DataFrame) -> bool:
    """Tell whether the sums insured fail to grow with the rows' policies, as they would if they were means."""
    rows = frame.select(LOG_SIZE, policies=pl.col("policies").log()).drop_nulls()
    if rows.height < _FEWEST_ROWS or np.std(rows["policies"].to_numpy()) < _LEAST_SPREAD:
        return False
    return bool(rows.select(pl.cov(LOG_SIZE, "policies") / pl.var("policies")).item() < _SLOPE_OF_MEANS)


def usual_deductible(deductibles: pl.Series, weights: pl.Series) -> float | None:
    """Return the deductible of the most policies or claims; of several, the lowest."""
    rows = pl.DataFrame({"amount": deductibles, "weight": weights}).drop_nulls()
    totals = rows.group_by("amount").agg(pl.sum("weight")).sort(-pl.col("weight"), "amount")
    return float(totals["amount"][0]) if totals.height else None


def sizes_to_price(frame: pl.DataFrame, table: Table, size: SizeEffect | None) -> dict[str, Column]:
    """Return the column that the model's term in the sum insured needs, if it has one."""
    if size is None:
        if LOG_SIZE in frame.columns:
            warn(
                phrase(
                    "{name}: {column} does not change a claim's cost, as the model has no term for it; fit the "
                    "model on an exposure with sum_insured.",
                    name=table.name,
                    column=sum_insured_name(table),
                )
            )
        return {}
    usual = round(size.reference)
    if LOG_SIZE not in frame.columns:
        if sum_insured_name(table):
            read_sum_insured(table)  # which stops at the value that kept the column from being used
        warn(
            phrase(
                "{name} has no sum_insured, so every row is priced at the model's usual {usual:price} a "
                "policy; add that column.",
                name=table.name,
                usual=usual,
            )
        )
        return {LOG_SIZE: Column(np.full(frame.height, np.nan), None)}
    rows, amount = frame.filter(pl.col("policies") > 0).unique("row", maintain_order=True), pl.col(LOG_SIZE).exp()
    if (blank := rows.filter(amount.is_null())).height:
        warn(
            phrase(
                "{place}: the sum insured is blank or 0{in_all}, so it is priced at the model's usual "
                "{usual:price} a policy; fill it in.",
                place=table.place(blank[ROW][0]),
                in_all=in_all(blank.height),
                usual=usual,
            )
        )
    if (far := rows.filter(~amount.is_between(size.lowest / _UNUSUAL_SIZE, size.highest * _UNUSUAL_SIZE))).height:
        warn(
            phrase(
                "{place}: {amount:price} insured a policy{in_all} is far from the {lowest:price} to "
                "{highest:price} fitted; check that sum_insured is the row's total.",
                place=table.place(far[ROW][0]),
                in_all=in_all(far.height),
                amount=np.exp(far[LOG_SIZE][0]),
                lowest=size.lowest,
                highest=size.highest,
            )
        )
    bounds = np.log([size.lowest / _FARTHEST_SIZE, size.highest * _FARTHEST_SIZE])
    return {LOG_SIZE: Column(np.clip(frame[LOG_SIZE].to_numpy(), *bounds), None)}


def terms_to_price(frame: pl.DataFrame, table: Table, past: PastTerms | None, stated: float | None) -> RowTerms | None:
    """Return each row's terms, if the table gives any, and say what they are measured from."""
    deductibles = frame[DEDUCTIBLE] if DEDUCTIBLE in frame.columns else pl.Series([], dtype=pl.Float64)
    if stated is not None:
        if not deductibles.count():
            raise UsageError(f"--past-deductible needs a deductible in {table.name}; add that column, or drop it.")
        past = past if past and past.deductible == stated else PastTerms(stated)
    if not deductibles.count():
        if LIMIT not in frame.columns:
            return None
        past = PastTerms(0) if past is None else past
    elif past is None:
        past = PastTerms(usual_deductible(deductibles, frame["policies"]) or 0)
        warn(
            phrase(
                "The model does not know what deductible its claims were net of, so {amount:price}, the "
                "commonest in {name}, is assumed; give --past-deductible AMOUNT, or 0 if they were before "
                "any deductible.",
                name=table.name,
                amount=past.deductible,
            )
        )
    terms = row_terms(frame, past)
    rows = frame.filter(pl.col("policies") > 0).unique("row")
    if deductibles.count() and (blanks := rows[DEDUCTIBLE].null_count()):
        warn(
            phrase(
                "{name}: no deductible on {rows}, so {amount:price} is used; give it, or 0.",
                name=table.name,
                rows=counted(blanks, "row"),
                amount=past.deductible,
            )
        )
    if deductibles.count() and (lower := rows.filter(pl.col(DEDUCTIBLE) < past.deductible).height):
        warn(
            phrase(
                "{name}: on {rows} the deductible is below the past claims' {amount:price}. Each claim gains "
                "the difference, but the smaller claims that come in are not counted; allow for them.",
                name=table.name,
                rows=counted(lower, "row"),
                amount=past.deductible,
            )
        )
    applied = ["deductible"] * bool(deductibles.count()) + ["limit"] * (LIMIT in frame.columns)
    beyond = f"; the deductible is measured from the {past.deductible:,.0f} that past claims were net of" * (
        "deductible" in applied
    )
    note(f"The distribution of a claim's cost is cut by each row's {' and '.join(applied)}{beyond}.")
    return terms


def row_terms(frame: pl.DataFrame, past: PastTerms) -> RowTerms:
    """Return the frame's terms, with the past deductible and no limit where it gives none."""

    def filled(name: str, otherwise: float) -> Floats:
        return (
            frame[name].fill_null(otherwise).to_numpy() if name in frame.columns else np.full(frame.height, otherwise)
        )

    return RowTerms(past, filled(DEDUCTIBLE, float(past.deductible)), filled(LIMIT, np.inf))
