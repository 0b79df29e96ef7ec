"""Tables in thousands, where a sentence above them plainly says so."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from perilkit.adjusting.reader.text.document import Cell, Row
from perilkit.adjusting.reader.text.values import read_value
from perilkit.adjusting.reader.valuation.choice import Valuation

_THOUSAND = 1000
_CUE = re.compile(r"milliers|k€|K€|thousands|000|£k|\$k")  # which passes over most rows quickly
_IN_THOUSANDS = re.compile(
    r"(?:^|[.,;:] |\b(?:les|nos|all|the|our) )"
    r"(?:montants|chiffres|sommes|valeurs|pertes|dommages|amounts|figures|values|sums)\b(?P<between>[^.;\d]{0,60}?)"
    r" (?:sont|s'entendent|are)(?: (?:tous|all|exprimée?s|donnée?s|indiquée?s|présentée?s|ci-après|ci-dessous"
    r"|stated|shown|given|expressed|below))* "
    r"(?:en milliers d'euros|en k€|in thousands(?! of (?!pounds|dollars|euros))|in [£$€] ?(?:'?000|k\b))"
    r"(?P<rest>[^.]*)"
)
_QUALIFIED = re.compile(
    r"\b(?:ne|sauf|hormis|except|apart|but|mais|assurée?s|garantie?s|insured|capita\w+|turnover|affaires)\b"
)
_BARE_FIGURE = re.compile(r"-?\d{1,3}(?: \d{3}(?=[.,]))?(?:[.,]\d\d?)?")


class Scaled(NamedTuple):
    """A document's rows with their bare figures multiplied by a thousand."""

    rows: list[Row]
    statement: str  # the place of the sentence that gives the scale
    places: set[str]  # of the rows whose every amount was multiplied


def scale_thousands(rows: Sequence[Row]) -> Scaled | None:
    """Multiply the figures that have no currency, below a sentence that says that amounts are in thousands."""
    for at, row in enumerate(rows):
        text = row.cells[0].text if len(row.cells) == 1 else ""
        said = _CUE.search(text) and _IN_THOUSANDS.search(text.lower())
        if said and not _QUALIFIED.search(f"{said['between']} {said['rest']}"):
            below = [
                replace(each, cells=[*each.cells[:1], *map(_multiplied, each.cells[1:])]) for each in rows[at + 1 :]
            ]
            return Scaled([*rows[: at + 1], *below], row.place, {r.place for r in rows[at + 1 :] if _is_all_bare(r)})
    return None


def is_borne_out(scaled: Scaled, valuation: Valuation) -> bool:
    """Whether every line was multiplied and the sums hold. Only an indemnity shows the scale of a bare deductible."""
    checked = valuation.checked
    if checked is None or any(line.place not in scaled.places for line in checked.lines):
        return False
    deductibles = {f.place for each in valuation.statements for f in each.figures if f.key == "deductible"}
    is_deducted = checked.is_settled and checked.settlement.is_deducted
    return is_deducted or (checked.is_summed and deductibles.isdisjoint(scaled.places))


def _multiplied(cell: Cell) -> Cell:
    value = read_value(cell.text) if _BARE_FIGURE.fullmatch(cell.text) else None
    return replace(cell, text=f"{value.cents * _THOUSAND // 100}.00") if value and value.cents else cell


def _is_all_bare(row: Row) -> bool:
    amounts = [cell.text for cell in row.cells[1:] if (value := read_value(cell.text)) and value.cents]
    return bool(amounts) and all(map(_BARE_FIGURE.fullmatch, amounts))
