"""From claims and exposure to cells: a storm, a place and a kind of risk, with its policies, claims and cost."""

import polars as pl

from perilkit.book.events import event_column
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, note, phrase, warn
from perilkit.models.dataset import level_key
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.wind.policy_effects import LOG_SIZE, LOG_SIZE_VARIANCE
from perilkit.wind.portfolio.amounts import DEDUCTIBLE
from perilkit.wind.portfolio.checks import warn_of_unpriced
from perilkit.wind.portfolio.claims import LEFT_OUT, ClaimFilter, ClaimSource, read_claims
from perilkit.wind.portfolio.exposure import ExposedPortfolio
from perilkit.wind.portfolio.risk_factors import DERIVED_FROM
from perilkit.wind.recipe import WindRecipe

_CLAIMS = "__claims__"
_MOST_UNMATCHED, _NOTABLE_UNMATCHED = 0.5, 0.01  # shares of the cost: to refuse the fit, and to warn


def build_cells(
    exposed: ExposedPortfolio, source: ClaimSource, recipe: WindRecipe
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the cells, including those that have no claim; and the claims that are in no cell."""
    reader = source.reader
    frame, table = exposed.frame, exposed.table
    if frame["member"].n_unique() > 1:
        raise DataError("the gusts are an ensemble of forecasts; fit on one measured footprint a storm.")
    if not frame["storm"][0]:
        raise DataError(f"neither {table.name} nor the gusts have an event_id; name it with --col event_id=NAME.")
    left_out = pl.DataFrame(schema=LEFT_OUT | {"reason": pl.String, "loaded": pl.Boolean})
    if reader is None:
        if recipe.covers or recipe.waived or recipe.drop_unmatched or source.postcodes or source.match:
            raise UsageError(
                "--covers, --waived, --postcodes, --match and --drop-unmatched apply to single claims; give --claims."
            )
        frame = frame.with_columns(_own_totals(table, frame))
    warn_of_unpriced(frame, table, phrase("they are left out of the fit"))
    frame = frame.filter(pl.col("gust").is_not_null(), pl.col("policies") > 0)
    if reader is None:
        return frame, left_out
    if not exposed.place_column:
        table.require("place")
    claim_filter = read_claims(reader, source, exposed, recipe)
    matched = [name for name in exposed.own_factors if name in claim_filter.factors]
    claim_filter.frame = claim_filter.frame.with_columns(
        _level_keys(claim_filter.factors[name][claim_filter.frame["index"]]).alias(name) for name in matched
    )
    cells = _one_row_a_cell(frame, exposed, matched, reader.claims)
    keys = ["storm", "place", *matched]
    index = cells.with_columns(_level_keys(cells[name]) for name in matched).select(keys).with_row_index("cell")
    if index.select(keys).is_duplicated().any():
        raise DataError(f"{table.name} spells one level in two ways, such as 1 and 01; keep one.")
    claim_filter.frame = claim_filter.frame.join(index, on=keys, how="left", nulls_equal=True, maintain_order="left")
    claim_filter.drop(
        ~pl.col("storm").is_in(cells["storm"].unique().to_list()), phrase("of no storm that has gusts"), "storm"
    )
    _drop_unmatched(
        claim_filter, exposed.frame, index, matched, loaded=not (recipe.drop_unmatched or recipe.follows_lopes)
    )
    amounts = [name for name in (LOG_SIZE, DEDUCTIBLE) if name in claim_filter.frame.columns]
    singly = [pl.struct("cost", *amounts).alias(_CLAIMS)] if amounts else []
    sums = claim_filter.frame.group_by("cell").agg(
        *singly, claims=pl.len().cast(pl.Float64), cost=pl.col("cost").sort().sum()
    )
    cells = cells.with_row_index("cell").join(sums, on="cell", how="left", maintain_order="left")
    cells = cells.with_columns(pl.col("claims", "cost").fill_null(0))
    return cells, pl.concat([left_out, *claim_filter.left_out])


def single_claims_of(cells: pl.DataFrame) -> pl.DataFrame | None:
    """Return each claim's cell, storm, cost, and LOG_SIZE or DEDUCTIBLE; None if the claims have neither."""
    if _CLAIMS not in cells.columns:
        return None
    return cells.select("cell", "storm", _CLAIMS).drop_nulls().explode(_CLAIMS).unnest(_CLAIMS)


def _drop_unmatched(
    claim_filter: ClaimFilter, exposed: pl.DataFrame, cells: pl.DataFrame, factors: list[str], *, loaded: bool
) -> None:
    """Leave out the claims that are in no cell, marking those that are to be loaded back.

    A claim with a wrong or blank code is still the portfolio's. One whose policies are not in the fit is not.
    """
    is_unmatched, whole = pl.col("cell").is_null(), float(claim_filter.frame["cost"].sum())

    def is_among(rows: pl.DataFrame, name: str) -> pl.Expr:
        return pl.struct("storm", name).is_in(rows.select(pl.struct("storm", name)).to_series().unique().implode())

    unpriced = exposed.filter(pl.col("gust").is_null() | pl.col("policies").is_null())
    claim_filter.drop(
        is_unmatched & is_among(unpriced, "place"), phrase("where the gust or the policies are blank"), "label"
    )
    for name in factors:
        is_foreign = is_unmatched & pl.col(name).is_not_null() & ~is_among(cells, name)
        claim_filter.drop(
            is_foreign, phrase("of a level of {name} that has no policies in that storm", name=name), name
        )
    unmatched = float(claim_filter.frame.filter(is_unmatched)["cost"].sum())
    claim_filter.drop(
        is_unmatched & ~is_among(cells, "place").fill_null(False),
        phrase("in no place with policies"),
        "label",
        loaded=loaded,
    )
    claim_filter.drop(
        is_unmatched, phrase("of a kind of risk that has no policies in that place"), "label", loaded=loaded
    )
    kept = float(claim_filter.frame["cost"].sum())
    if (lost := 1 - kept / whole) > _MOST_UNMATCHED:
        raise DataError(
            f"{claim_filter.table.name}: {lost:.0%} of the cost matches no policies; check the places and the levels."
        )
    if unmatched > _NOTABLE_UNMATCHED * kept:
        fate = phrase("predictions carry no load for them")
        if loaded:
            fate = phrase("predictions are loaded for them; if they are another portfolio's, give --drop-unmatched")
        warn(
            phrase(
                "Unmatched claims add {share:.1%} to the cost, and {own_fate} (--show left-out).",
                share=unmatched / kept,
                own_fate=fate,
            )
        )


def _level_keys(levels: pl.Series) -> pl.Series:
    keys = {text: level_key(text) for text in levels.drop_nulls().unique()}
    return levels.replace_strict(keys, default=None, return_dtype=pl.String)


def _own_totals(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Read the claims and cost of an exposure that has its own."""
    if not event_column(table) or not (table.find("claims") or table.find("cost")):
        raise DataError(
            f"{table.name} lacks event_id, claims or cost; add them, or give the claims with --claims FILE."
        )
    totals = table.read({name: (table.require(name), Kind.NUMBER) for name in ("claims", "cost")})
    claims, cost = pl.col("claims"), pl.col("cost")
    if blanks := totals["claims"].null_count():
        note(f"{table.name}: claims is blank on {counted(blanks, 'row')}, and is taken as 0.")
    totals = totals.with_columns(claims.fill_null(0)).with_columns(
        pl.when(claims > 0).then(cost).otherwise(cost.fill_null(0)).alias("cost")
    )
    totals = totals[frame["row"]].with_columns(frame["policies"])
    for is_bad, fault in (
        (claims < 0, "the claims are negative"),
        (cost.is_null() | ((claims == 0) & (cost != 0)), "there are claims without a cost, or a cost without claims"),
        ((claims > 0) & (pl.col("policies") == 0), "there are claims but no policies"),
    ):
        table.refuse(totals.filter(is_bad), f"{fault}; mend the row")
    if (nil := totals.filter(claims > 0, cost <= 0)).height:
        warn(
            phrase(
                "{place}: claims that cost nothing, or less, are not counted{in_all}.",
                place=table.place(nil[ROW][0]),
                in_all=in_all(nil.height),
            )
        )
    return totals.select(pl.when(cost > 0).then(pl.col("claims", "cost")).otherwise(0.0).name.keep())


def _size_moments() -> dict[str, pl.Expr]:
    """Return the mean and the variance of the log of the sum insured, over the policies that have one."""
    size, policies = pl.col(LOG_SIZE), pl.col("policies")
    mean, square = ((size**power * policies).sum() / (policies * size.is_not_null()).sum() for power in (1, 2))
    return {LOG_SIZE: mean.fill_nan(None), LOG_SIZE_VARIANCE: (square - mean**2).fill_nan(None).clip(0)}


def _one_row_a_cell(frame: pl.DataFrame, exposed: ExposedPortfolio, matched: list[str], claims: Table) -> pl.DataFrame:
    """Merge the exposure into one row for each set of keys that a claim can carry."""
    gust, policies = pl.col("gust"), pl.col("policies")
    others = [name for name in exposed.factors if name not in matched]
    cells = frame.group_by("storm", "place", *matched, maintain_order=True).agg(
        pl.col("label", "lat", "lon", *others).first(),
        policies.sum(),
        gust=gust.first() + ((gust - gust.first()) * policies).sum() / policies.sum(),
        **{f"{name} levels": pl.col(name).n_unique() for name in others},
        **(_size_moments() if LOG_SIZE in frame.columns else {}),
    )
    if split := [name for name in others if (cells[f"{name} levels"] > 1).any()]:
        sources = f" (or {DERIVED_FROM[split[0]]})" if split[0] in DERIVED_FROM else ""
        raise DataError(
            f"{claims.name} has no {split[0]}{sources}, which divides a place's policies; add it, or choose --features."
        )
    return cells
