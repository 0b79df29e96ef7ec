"""One line of damage in a valuation, and the identities that its figures must meet.

    ex VAT       = quantity x unit price
    with VAT     = ex VAT + VAT,           VAT = its rate x ex VAT
    net          = gross - depreciation,   depreciation = its rate x gross

They are French market practice, and serve only as checks: what the report states is what is kept.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from perilkit.adjusting.reader.text.values import Value, money_text

VAT_RATES = (0.2, 0.1, 0.055, 0.196, 0.07, 0.085, 0.021, 0.05, 0.175, 0.21, 0.06, 0.077, 0.081, 0.135, 0.23)
HIGHEST_VAT = 0.27
HIGHEST_SALES_TAX = 0.12  # which falls on materials alone, and so on a line at no fixed rate
_CENT, _HALF_EURO = 1.01, 50.01  # in cents, with a margin for floating point
_MOST_EURO_ROUNDINGS = 8


class Cost(NamedTuple):
    """An amount in cents, before depreciation (gross) and after it (net)."""

    gross: float
    net: float


@dataclass(slots=True)
class DamageLine:
    """One thing that was damaged, and its cost. That includes VAT, unless `is_ex_vat` says that none was given."""

    label: str
    place: str
    cost: Cost
    vat_rate: float | None = None
    is_ex_vat: bool = False
    has_depreciation: bool = False
    is_net_only: bool = False  # its value before depreciation is not given
    is_shared_out: bool = False  # its depreciation is a share of a figure for several items
    is_depreciated_below: bool = False  # by a figure under the lines, and not in its own row
    is_pending: bool = False  # still to be valued
    checks: int = 0  # how many identities its figures confirm
    fault: str = ""  # the first that they contradict
    stated: dict[str, int] = field(default_factory=dict)  # its cells as written, by role
    item: str | None = None
    room: str | None = None
    is_explicit: bool = False  # its item is named, not inferred from a material
    is_guessed: bool = False
    dispute: tuple[str, str] | None = None  # the item that heads its table and the one that its label gives, if unlike
    is_under_cover: bool = False  # its heading only names the cover, such as "Dwelling"
    is_with_vat: bool = False  # its column says so, whether or not it gives the VAT
    markup: float = 0  # a contractor's overhead and profit, within its cost
    parties: frozenset[str] = frozenset()  # whose damage it is said to be
    not_owed: str = ""  # why it may be no part of the insured's damage
    sentence: str = ""  # in which it stands, if that is in running text

    @property
    def before_vat(self) -> Cost:
        cost, rate = self.cost, self.vat_rate
        return Cost(cost.gross / (1 + rate), cost.net / (1 + rate)) if rate else cost

    def add_vat(self, rate: float) -> None:
        self.cost = Cost(*(amount * (1 + rate) for amount in self.cost))
        self.vat_rate, self.is_ex_vat = rate, False


def total_cost(lines: Sequence[DamageLine]) -> Cost:
    return _added([line.cost for line in lines])


def total_before_vat(lines: Sequence[DamageLine]) -> Cost:
    return _added([line.before_vat for line in lines])


def _added(costs: Sequence[Cost]) -> Cost:
    return Cost._make(map(sum, zip(*costs, strict=True))) if costs else Cost(0, 0)


def agrees(stated: float, computed: float, roundings: int = 1) -> bool:
    """Whether a stated amount equals a computed one, allowing for `roundings` rounded terms.

    Each may be out by a cent; or by half a euro, where the stated amount is whole and the computed one has cents.
    """
    gap = abs(stated - computed)
    if gap <= _CENT * roundings:
        return True
    is_near = gap <= _HALF_EURO * min(roundings, _MOST_EURO_ROUNDINGS)
    return is_near and stated % 100 == 0 and abs(computed - round(computed, -2)) > 0.5


def agrees_with_any(stated: float, computed: Iterable[float], roundings: int = 1) -> bool:
    """Whether a stated amount equals one of several that were computed."""
    widest = _HALF_EURO * roundings
    return any(agrees(stated, each, roundings) for each in computed if -widest <= stated - each <= widest)


def usual_rate(vat: float, base: float, roundings: int = 1) -> float | None:
    """Return the usual rate of VAT that gives this amount on this base, if any."""
    return next((rate for rate in VAT_RATES if agrees(vat, rate * base, roundings)), None)


def solve(cells: Mapping[str, Value]) -> DamageLine:
    """Work out the line that these cells, by role, describe. Depreciation may come off before or after VAT."""
    amounts = {
        role: abs(v.cents) if role in ("depreciation", "vat") else v.cents
        for role, v in cells.items()
        if v.cents is not None
    }
    rates = {role.removesuffix("_rate"): value.rate for role, value in cells.items() if value.rate is not None}
    for name in ("depreciation", "vat"):
        if (
            (plain_number := cells.get(f"{name}_rate"))
            and plain_number.rate is None
            and plain_number.number is not None
        ):
            rates[name] = plain_number.number / 100 if abs(plain_number.number) >= 1 else plain_number.number
    if "sales_tax" in amounts or "markup" in amounts:
        return _estimate_line(cells, amounts)
    attempts = [_LineSolver(amounts, rates, cells, is_vat_last=False)]
    if attempts[0].line.fault or "net_ex_vat" in amounts:
        attempts.insert("net_ex_vat" not in amounts, _LineSolver(amounts, rates, cells, is_vat_last=True))
    return next((each.line for each in attempts if not each.line.fault), attempts[0].line)


def _estimate_line(cells: Mapping[str, Value], amounts: Mapping[str, int]) -> DamageLine:
    """Work out a line of an American estimate: its cost = quantity x unit prices + tax + overhead and profit."""
    extras = ("sales_tax", "markup", "quantity", "unit_price", "removal_price")
    line = solve({role: value for role, value in cells.items() if role not in extras})
    tax, markup, gross = amounts.get("sales_tax", 0), amounts.get("markup", 0), line.cost.gross
    line.stated, line.markup = dict(amounts), markup
    if "ex_vat" in amounts and "gross" not in amounts:
        line.fault = line.fault or "no amount includes the tax"
    elif "sales_tax" in amounts and gross > tax:
        line.vat_rate = tax / (gross - tax)
    price = amounts.get("unit_price", 0) + amounts.get("removal_price", 0)
    if price and "quantity" in cells and (count := cells["quantity"].number):
        if agrees(round(gross), computed := count * price + tax + markup, roundings=3):
            line.checks += 2
        else:
            text = f"the amount is {money_text(gross)}, but the line's other figures give {money_text(computed)}"
            line.fault = line.fault or text
    elif tax > HIGHEST_VAT * (gross - tax):
        line.fault = line.fault or f"{money_text(tax)} is no usual tax within {money_text(gross)}"
    return line


class _LineSolver:
    """Works out a line with VAT added before depreciation or after it, counting the identities that hold."""

    def __init__(
        self, amounts: Mapping[str, int], rates: Mapping[str, float], cells: Mapping[str, Value], *, is_vat_last: bool
    ) -> None:
        self._amounts, self._rates = amounts, rates
        self.line = line = DamageLine("", "", Cost(0, 0), stated=dict(amounts))
        get = amounts.get
        ex_vat: float | None = get("ex_vat")
        gross: float | None = get("gross")
        net = get("net", get("net_ex_vat"))
        if is_vat_last:
            line.cost = self._depreciated(ex_vat, get("net_ex_vat", None if self._has_vat() else net))
            rate = self._vat_rate(line.cost.net, get("net") if "net_ex_vat" in amounts or self._has_vat() else None)
            line.is_ex_vat = True
            if rate is not None or (gross and ex_vat):
                line.add_vat(rate if rate is not None else self._vat_rate(ex_vat or 0, gross) or 0)
            if gross is not None:
                self._check("the amount with VAT", gross, line.cost.gross, roundings=2)
                line.cost = line.cost._replace(gross=gross)
        else:
            if ex_vat is not None and (ex_vat or not gross):
                line.vat_rate = self._vat_rate(ex_vat, gross)
                line.is_ex_vat = line.vat_rate is None
                gross = gross if gross is not None else round(ex_vat * (1 + (line.vat_rate or 0)))
            elif gross and self._has_vat():
                vat = get("vat")
                line.vat_rate = rates.get("vat") if vat is None else vat / (gross - vat) if gross > vat else None
                if vat and "vat" in rates:
                    self._check("the VAT", vat, gross * rates["vat"] / (1 + rates["vat"]))
                elif vat and usual_rate(vat, gross - vat) is None:
                    line.fault = f"{money_text(vat)} is no usual VAT within {money_text(gross)}"
            line.cost = self._depreciated(gross, net)
            if "net_ex_vat" in amounts and "net" in amounts:
                self._check("the net amount before VAT", amounts["net_ex_vat"], line.before_vat.net, roundings=2)
        self._check_price(cells)
        if rates.get("depreciation") == 1:
            line.stated.setdefault("depreciation", round(line.cost.gross))
        line.is_pending = any(v.is_pending for role, v in cells.items() if role in ("gross", "ex_vat", "net"))

    def _has_vat(self) -> bool:
        return "vat" in self._amounts or "vat" in self._rates

    def _check(self, name: str, stated: float, computed: float, roundings: int = 1) -> None:
        if agrees(stated, computed, roundings):
            self.line.checks += stated != 0
        elif not self.line.fault:
            self.line.fault = (
                f"{name} is {money_text(stated)}, but the line's other figures give {money_text(computed)}"
            )

    def _vat_rate(self, base: float, with_vat: float | None) -> float | None:
        """Return the rate of VAT on `base`, stated or implied, and check the figures that give it."""
        vat: float | None = self._amounts.get("vat")
        if "vat" in self._rates:
            if vat is not None:
                self._check("the VAT", vat, base * self._rates["vat"])
            elif with_vat is not None:
                self._check("the amount with VAT", with_vat, base * (1 + self._rates["vat"]))
        if vat is not None and with_vat is not None:
            self._check("the amount with VAT", with_vat, base + vat)
        vat = with_vat - base if with_vat is not None else vat
        if vat is None or not base:
            return self._rates.get("vat", None if vat is None else 0)
        if not 0 <= vat / base <= HIGHEST_VAT:
            self.line.fault = self.line.fault or f"{money_text(vat)} of VAT on {money_text(base)} is no usual rate"
            return 0
        if usual_rate(vat, base) is not None:
            self.line.checks += 1
        return vat / base

    def _depreciated(self, gross: float | None, net: float | None) -> Cost:
        """Complete gross and net from the depreciation or its rate, and check those that are stated."""
        get, rate, line = self._amounts.get, self._rates.get("depreciation"), self.line
        depreciation: float | None = get("depreciation")
        if depreciation is None and "unrecoverable" in self._amounts:
            depreciation = abs(get("unrecoverable", 0)) + abs(get("deferred", 0))
        is_alone = gross is None or (depreciation is None and rate is None)
        if net is None and "immediate" in self._amounts and "deductible" not in self._amounts and is_alone:
            # A cost that is paid only once it is invoiced loses nothing to depreciation.
            net = gross if not get("immediate") and get("deferred") == gross else get("immediate")
        line.has_depreciation = depreciation is not None or rate is not None or None not in (gross, net)
        if gross is None:
            line.is_net_only = bool(net) and depreciation is None and rate is None
            if net is None and depreciation:
                line.fault = f"{money_text(depreciation)} of depreciation stands on a line with no amount"
            net = net or 0
            gross = (
                net + depreciation
                if depreciation is not None
                else round(net / (1 - rate))
                if rate and rate < 1
                else net
            )
            if depreciation is not None and rate is not None:
                self._check("the depreciation", depreciation, gross * rate)
            return Cost(gross, net)
        if depreciation is not None and rate is not None:
            # A rate printed as 33% may stand for a third.
            self._check(
                "the depreciation",
                depreciation,
                depreciation if gross and round(100 * depreciation / gross) == 100 * rate else gross * rate,
            )
        depreciation = depreciation if depreciation is not None else None if rate is None else gross * rate
        if net is not None and (depreciation is not None or net == gross):
            self._check("the net amount", net, gross - (depreciation or 0))
        net = net if net is not None else gross - round(depreciation or 0)
        if not 0 <= net <= gross and gross >= 0:
            line.fault = (
                line.fault or f"the net amount {money_text(net)} is not between nothing and {money_text(gross)}"
            )
        return Cost(gross, net)

    def _check_price(self, cells: Mapping[str, Value]) -> None:
        quantity, price = cells.get("quantity"), cells.get("unit_price")
        if not quantity or not price or not quantity.number or not price.cents:
            return
        each: float = price.cents + self._amounts.get("removal_price", 0)
        if discount := cells.get("discount"):
            each *= 1 - (discount.rate or (discount.number or 0) / 100)
        products = [count * each for count in (quantity.number, (quantity.cents or 0) / 100)]
        gross = self.line.cost.gross
        if price.tax == "ex_vat" and self.line.vat_rate is None and not self.line.is_ex_vat:
            # A price without VAT beside a total with it: one of the usual rates must lead from the one to the other.
            rate = usual_rate(round(gross - products[0]), products[0], roundings=2)
            self.line.vat_rate = None if rate is None or gross <= products[0] else gross / products[0] - 1
        sides = (self.line.cost.gross, self.line.before_vat.gross)
        pairs = [(round(side), product) for side in sides for product in products]
        stated, computed = min(pairs, key=lambda pair: abs(pair[0] - pair[1]))
        self._check("the amount", stated, computed, roundings=2)
