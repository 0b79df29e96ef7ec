"""A valuation's amounts as output columns, on the basis asked for: gross or net, with VAT or without."""

from collections.abc import Sequence
from typing import Any, Literal

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.reader.text.document import Doubt
from perilkit.adjusting.reader.valuation.checks import CheckedLines
from perilkit.adjusting.reader.valuation.choice import Valuation
from perilkit.adjusting.reader.valuation.lines import DamageLine

Basis = Literal["gross", "net", "gross-ex-vat", "net-ex-vat"]
_LONGEST_LABEL = 200  # characters kept


def _on_basis(line: DamageLine, basis: Basis) -> float:
    cost = line.before_vat if basis.endswith("ex-vat") else line.cost
    return cost.net if basis.startswith("net") else cost.gross


def amount_columns(result: CheckedLines, basis: Basis, doubts: list[Doubt]) -> dict[str, Any]:
    """Return a report's amounts by column name, adding a doubt if its lines cannot give this basis."""
    lines = result.lines
    valued = [line for line in lines if line.cost.gross]
    is_net = basis.startswith("net")
    for line in valued:
        lack = (
            "its amount before depreciation is not given" if line.is_net_only and not is_net
            else "depreciation is given only for several items together" if line.is_shared_out and is_net
            else "its VAT is not given" if basis.endswith("ex-vat") and line.vat_rate is None and not line.is_ex_vat
            else None
        )  # fmt: skip
        if lack:
            doubts.append(Doubt("valuation", line.place, f"{lack}; see --basis", cause="basis"))
            break
    items = _rounded([sum(_on_basis(line, basis) for line in lines if line.item == item) for item in (*ITEMS, None)])
    row: dict[str, Any] = {item: cents / 100 for item, cents in zip(ITEMS, items, strict=False)}
    row |= {line.item: None for line in lines if line.is_pending and line.item and not row[line.item]}
    is_ex_vat = basis.endswith("ex-vat") or (bool(valued) and all(line.is_ex_vat for line in valued))
    is_net = is_net or (bool(valued) and all(line.is_net_only for line in valued))
    row |= {"total": sum(items) / 100, "basis": ("net" if is_net else "gross") + "-ex-vat" * is_ex_vat}
    if any(line.has_depreciation for line in lines):
        sides = [line.before_vat if is_ex_vat else line.cost for line in lines]
        row["depreciation"] = round(sum(cost.gross - cost.net for cost in sides)) / 100
    if any(line.vat_rate is not None for line in lines):
        row["vat"] = round(sum(line.cost.gross - line.before_vat.gross for line in lines)) / 100
    return row | {"stated_total" if key == "total" else key: cents / 100 for key, cents in result.stated.items()}


def _rounded(amounts: Sequence[float]) -> list[int]:
    """Round amounts to whole cents that add up to their rounded total."""
    cents = [round(amount) for amount in amounts]
    if gap := round(sum(amounts)) - sum(cents):
        cents[max(range(len(cents)), key=lambda at: gap * (amounts[at] - cents[at]))] += gap
    return cents


def line_columns(line: DamageLine, basis: Basis) -> dict[str, Any]:
    """Return a line's row of the items table."""
    amounts = {
        "amount": _on_basis(line, basis),
        "gross": None if line.is_net_only else line.cost.gross,
        "depreciation": line.cost.gross - line.cost.net if line.has_depreciation else None,
        "vat": None if line.vat_rate is None else line.cost.gross - line.before_vat.gross,
    }
    known = {name: round(cents) / 100 for name, cents in amounts.items() if cents is not None and not line.is_pending}
    known |= {"is_unknown": True} if line.item is None or line.is_guessed else {}
    return {"place": line.place, "label": line.label[:_LONGEST_LABEL], "room": line.room, "item": line.item, **known}


def sums_insured(valuation: Valuation) -> float | None:
    """Return the stated total of the sums insured, or else the sum of the different ones that are given."""
    figures = [figure for each in valuation.statements for figure in each.figures if figure.key == "sums_insured"]
    tables = [statement for statement in valuation.statements if statement.topic == "sums_insured"]
    totals = [figure.cents for figure in figures if figure.is_total]
    parts = {(figure.item, figure.cents) for figure in figures} | {
        (line.item, round(line.cost.gross)) for statement in tables for line in statement.lines if line.item
    }
    return totals[0] / 100 if totals else sum(cents for _, cents in parts) / 100 if parts else None
