"""What a footprint says of a portfolio with no model at all: the policies and sums insured that it could not place."""

import polars as pl

from perilkit.book.places import spell_postcode
from perilkit.messages import counted, listed, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table


def read_amounts(table: Table) -> pl.DataFrame:
    """Read each row's policies, which is 1 without such a column, and its sum_insured if the table has one."""
    wanted = {role: (name, Kind.NUMBER) for role in ("policies", "sum_insured") if (name := table.find(role))}
    frame = table.read(wanted or {"first": (table.columns[0], Kind.RAW_TEXT)})
    return frame.select(
        pl.col("policies") if "policies" in wanted else pl.lit(1).alias("policies"), pl.col("^sum_insured$"), ROW
    ).drop(ROW)


def list_unplaced(
    name: str, amounts: pl.DataFrame, codes: pl.Series, is_unplaced: pl.Series, lookup: str
) -> pl.DataFrame:
    """Add up the rows that could not be placed by code, the largest first, and warn of their share of the whole."""
    lost = amounts.filter(is_unplaced).with_columns(code=spell_postcode(codes.filter(is_unplaced)))
    reason = pl.when(pl.col("code").is_null()).then(pl.lit("blank")).otherwise(pl.lit("unknown code"))
    totals = lost.group_by("code", maintain_order=True).sum().select("code", reason.alias("reason"), *amounts.columns)
    totals = totals.sort(amounts.columns[-1], descending=True, maintain_order=True)
    if totals.height:
        words = {"policies": "policies", "sum_insured": "sums insured"}
        shares = (f"{_percent(lost[each].sum(), amounts[each].sum())} of the {words[each]}" for each in amounts.columns)
        warn(
            f"{counted(lost.height, 'row')} of {name}, with {' and '.join(shares)}, could not be placed by {lookup} "
            f"({listed(totals['code'].fill_null('blank'), 5)}), and left empty; --show unplaced lists the codes to "
            "correct or to add."
        )
    return totals


def _percent(part: float, whole: float) -> str:
    share = part / whole if whole else 0
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
