"""What a fit learns of the past policies' sums insured and deductibles."""

from dataclasses import replace

import numpy as np
import polars as pl

from perilkit.book.insured_amounts import sum_insured_name
from perilkit.errors import DataError
from perilkit.messages import counted, muted, note, phrase, warn
from perilkit.models.dataset import Column, Dataset
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.wind.damage.learning import Cells, fit_size_effect, gust_of
from perilkit.wind.damage.local_effects import Sites
from perilkit.wind.damage.parameters import Estimates
from perilkit.wind.damage.storm_totals import StormRows
from perilkit.wind.policy_effects import LOG_SIZE, LOG_SIZE_VARIANCE, PaidClaims, PastTerms, balanced_terms
from perilkit.wind.portfolio.amounts import (
    DEDUCTIBLE,
    LIMIT,
    are_sums_of_one_policy,
    has_numeric_sums,
    row_terms,
    usual_deductible,
)
from perilkit.wind.portfolio.exposure import ExposedPortfolio
from perilkit.wind.recipe import WindRecipe

_MOST_BANDS = 12  # in --features, so few distinct sums insured are bands, and stay a category
_LOOSEST_ELASTICITY = 0.25  # a standard error, above which the term is kept only if it was asked for
_ROWS_BALANCED = 50_000
_MOSTLY = 0.8  # of the claims


def split_off_size(table: Table, recipe: WindRecipe) -> tuple[WindRecipe, bool]:
    """Take the sum insured out of the recipe's categories, and say whether it was among them as an amount."""
    column = table.find("sum_insured")
    names = [name for name in (*(recipe.features or ()), *(recipe.cost_features or ())) if table.find(name) == column]
    if not (column and names and has_numeric_sums(table)):
        return recipe, False
    if set(names) & set(recipe.features or ()):
        if table.read({"amount": (column, Kind.TEXT)})["amount"].n_unique() <= _MOST_BANDS:
            return recipe, False
        note(f"{column} changes the cost of a claim, and not the frequency; for that, give it in bands.")
    features, cost_features = (
        None if each is None else [name for name in each if name not in names]
        for each in (recipe.features, recipe.cost_features)
    )
    return replace(recipe, features=features, cost_features=cost_features), True


def with_sizes(
    cells: Cells, frame: pl.DataFrame, claims: pl.DataFrame | None, table: Table, *, is_asked: bool, is_default: bool
) -> Cells:
    """Give the cells their sums insured, if the cost is to depend on them and the data can show how.

    `claims` has each claim's cell, cost and, where it is known, LOG_SIZE.
    """
    if LOG_SIZE not in frame.columns:
        return cells
    unused = phrase("{name}: {column} does not change a claim's cost", name=table.name, column=sum_insured_name(table))
    if not (is_asked or is_default):
        warn(phrase("{unused}; add it to --cost-features if it should.", unused=unused))
        return cells
    if are_sums_of_one_policy(frame):
        fault = phrase(
            "{unused}, since it does not grow with a row's policies; give each row's total, not its mean.",
            unused=unused,
        )
        return _refused_or_unchanged(cells, fault, is_asked=is_asked)
    spread = frame[LOG_SIZE_VARIANCE].fill_null(0) if LOG_SIZE_VARIANCE in frame else pl.zeros(frame.height, eager=True)
    sizes = {LOG_SIZE: Column(frame[LOG_SIZE].to_numpy(), None), LOG_SIZE_VARIANCE: Column(spread.to_numpy(), None)}
    counts, hit = replace(cells.counts, columns={**cells.counts.columns, **sizes}), np.flatnonzero(cells.counts.y)
    costs = replace(cells.costs, columns=counts.take(hit).columns)
    is_by_claim = claims is not None and LOG_SIZE in claims.columns and claims[LOG_SIZE].count() > 0
    sized = replace(cells, counts=counts, costs=costs)
    sized = replace(sized, sizes=_by_claim(counts, frame, claims) if claims is not None and is_by_claim else costs)
    with muted():
        size = fit_size_effect(sized)
    if size is None or (size.std_error > _LOOSEST_ELASTICITY and not is_asked):
        fault = phrase(
            "{unused}, since it varies too little to show how; give each claim its own sum_insured or policy_id.",
            unused=unused,
        )
        return _refused_or_unchanged(cells, fault, is_asked=is_asked)
    if blanks := frame[LOG_SIZE].null_count():
        warn(
            phrase(
                "{name} has no sum insured for {rows} of cells, taken as usual ones; fill it in.",
                name=table.name,
                rows=counted(blanks, "row"),
            )
        )
    note(
        f"A claim's cost follows the sum insured a policy to the power {size.elasticity:.2f} (standard error "
        f"{size.std_error:.2f}), measured between {'claims' if is_by_claim else 'cells'}."
    )
    return sized


def _refused_or_unchanged(cells: Cells, fault: str, *, is_asked: bool) -> Cells:
    if is_asked:
        raise DataError(fault)
    warn(fault)
    return cells


def _by_claim(counts: Dataset, frame: pl.DataFrame, claims: pl.DataFrame) -> Dataset:
    """Return a row a claim, with its own sum insured, or else its cell's."""
    claims = claims.join(frame.select("cell").with_row_index("position"), on="cell", maintain_order="left")
    data, own, ones = counts.take(claims["position"].to_numpy()), claims[LOG_SIZE].to_numpy(), np.ones(claims.height)
    sizes = {
        LOG_SIZE: Column(np.where(np.isnan(own), data.columns[LOG_SIZE].values, own), None),
        LOG_SIZE_VARIANCE: Column(data.columns[LOG_SIZE_VARIANCE].values * np.isnan(own), None),
    }
    return replace(data, columns={**data.columns, **sizes}, y=claims["cost"].to_numpy(), weight=ones, exposure=ones)


def past_terms(
    core: Estimates,
    exposed: ExposedPortfolio,
    frame: pl.DataFrame,
    cells: Cells,
    claims: pl.DataFrame | None,
    stated: float | None,
) -> PastTerms | None:
    """Find the deductible that the claims were net of: as stated, or the exposure's, or the claims' own."""
    if stated is not None:
        return PastTerms(stated)
    rows, remedy = exposed.frame, "if they were before any deductible, give --past-deductible 0"
    if DEDUCTIBLE in rows.columns and (usual := usual_deductible(rows[DEDUCTIBLE], rows["policies"])) is not None:
        note(f"The claims are taken as net of their policies' deductibles, most often {usual:,.0f}; {remedy}.")
        return _balanced(core, exposed, frame, cells, usual)
    if LIMIT in rows.columns:
        warn(
            phrase(
                "{name} has limits but no deductible, so the fit does not use them; add the deductible.",
                name=exposed.table.name,
            )
        )
    if claims is None or DEDUCTIBLE not in claims.columns:
        return None
    if (usual := usual_deductible(claims[DEDUCTIBLE], pl.ones(claims.height, eager=True))) is None:
        return None
    if (claims[DEDUCTIBLE].drop_nulls() == usual).to_numpy().mean() < _MOSTLY:
        warn(
            phrase(
                "The claims' deductibles vary, and all are taken as {amount:price}; give the exposure's "
                "deductibles too.",
                amount=usual,
            )
        )
    note(f"The claims are taken as net of a deductible of {usual:,.0f}; {remedy}.")
    return PastTerms(usual)


def _balanced(core: Estimates, exposed: ExposedPortfolio, frame: pl.DataFrame, cells: Cells, usual: float) -> PastTerms:
    """Balance the terms on the past rows, each of which takes its cell's frequency and its own mean cost."""
    rows = exposed.frame.filter(pl.col("gust").is_not_null(), pl.col("policies") > 0)
    terms = row_terms(rows, PastTerms(usual))
    if (terms.deductible == usual).all() and np.isinf(terms.limit).all():
        return terms.past
    keys = ["storm", "place", *exposed.factors] if "cell" in frame.columns else ["storm", "row"]
    positions = frame.select(keys).with_row_index("position").unique(keys, keep="first")
    rows = rows.join(positions, on=keys, nulls_equal=True, maintain_order="left")
    if rows.height > _ROWS_BALANCED:
        rows = rows[np.sort(np.random.default_rng(0).choice(rows.height, _ROWS_BALANCED, replace=False))]
    data = cells.counts.take(rows["position"].to_numpy())
    columns = {name: column for name, column in data.columns.items() if name != LOG_SIZE_VARIANCE}
    data = replace(data, exposure=rows["policies"].to_numpy(), columns=columns)
    if LOG_SIZE in columns:
        columns[LOG_SIZE] = Column(rows[LOG_SIZE].to_numpy(), None)
    count, mean_cost = np.zeros((2, rows.height))
    for family in core.laws.curves:
        part = data.take(own := cells.in_family(data, family))
        storm = StormRows(family, part.columns, gust_of(part), part.exposure, Sites(own, own))
        count[own], mean_cost[own] = storm.expected(core)
    terms = row_terms(rows, PastTerms(usual))
    return balanced_terms(
        usual, terms.deductible, terms.limit, PaidClaims(count, mean_cost, core.errors.dispersions[1])
    )
