"""A join seen from the policies: each period of cover with its claims, which is what a frequency model is fitted on."""

from datetime import date

import polars as pl

from perilkit.book.joining.links import RISK_ROW
from perilkit.book.vocabulary import amount_named, without_unit
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.reader import Table, Wanted
from perilkit.tables.roles import columns_for_role

_STARTS = "__starts__"


def claims_by_risk(risks: Table, claims: pl.LazyFrame, period: Wanted, as_of: date | None) -> pl.DataFrame:
    """Add to every risk the count of its claims and the sums of their amounts. `claims` have their RISK_ROW."""
    if as_of and "valid_from" in period:
        rows = risks.read({**risks.everything(), _STARTS: period["valid_from"]})
        rows = rows.filter((pl.col(_STARTS) <= as_of).fill_null(True)).drop(_STARTS)
    else:
        rows = risks.read()
    amounts = [name for name, kind in claims.collect_schema().items() if kind.is_numeric() and _is_cost(name)]
    sums = {"claim_count": pl.len().cast(pl.Int64)}
    sums |= {name: pl.selectors.by_name(name).sum().round(8) for name in amounts}
    taken = {name.casefold() for name in risks.columns}
    sums = {f"{name}_claims" if name.casefold() in taken else name: each for name, each in sums.items()}
    totals = claims.group_by(RISK_ROW).agg(**sums).collect()
    if unplaced := totals.filter(pl.col(RISK_ROW).is_null())[next(iter(sums))].sum():
        warn(
            phrase(
                "The risks' totals lack {claims} that no risk covered; --show unmatched lists them.",
                claims=counted(int(unplaced), "claim"),
            )
        )
    note(f"Added to each row of {risks.name}, from its claims: {listed(sums)}.")
    rows = rows.join(totals, left_on=ROW, right_on=RISK_ROW, how="left", maintain_order="left")
    return rows.with_columns(pl.selectors.by_name(sums).fill_null(0)).drop(ROW)


def _is_cost(heading: str) -> bool:
    return bool(amount_named(heading) or columns_for_role("loss", [without_unit(heading)]))
