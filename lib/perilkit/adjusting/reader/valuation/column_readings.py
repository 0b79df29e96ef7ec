"""A sheet's lines under one role for each column, and the search for the roles that its arithmetic best confirms."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from perilkit.adjusting.reader.text.values import Value
from perilkit.adjusting.reader.valuation.lines import DamageLine, solve
from perilkit.adjusting.reader.valuation.sheet import Entry

IGNORED = "ignored"
HIGHEST_PERCENTAGE = 100
_AMOUNT_ROLES = {"gross", "ex_vat", "net", "net_ex_vat", "immediate"}
_MOST_READINGS = 400
_MOST_PLACINGS = 70  # of a row's figures among the columns
_MOST_COLUMNS = 14
_MOST_CHECKS_COUNTED = 9  # of one line


@dataclass
class Columns:
    """One way to read a sheet: a role, such as "gross" or "vat_rate", for each column of figures."""

    roles: dict[int, str]
    rates: dict[int, float] = field(default_factory=dict)  # stated in a heading, as in "TVA 10%"
    doubt: str = ""
    open_doubt: str = ""  # one that an indemnity which follows from the lines removes
    needs_settlement: bool = False  # only the indemnity can show that its amounts are before depreciation
    says_with_vat: bool = False
    is_capped: bool = False  # its lower amounts are limits, and not amounts after depreciation
    is_claimed: bool = False  # its only amounts are those claimed, which an indemnity may show to be accepted
    ex_vat: frozenset[int] = frozenset()  # the columns whose headings say so
    _lines: dict[int, DamageLine] = field(default_factory=dict, init=False)

    @property
    def has_amounts(self) -> bool:
        return not _AMOUNT_ROLES.isdisjoint(self.roles.values())

    def line(self, entry: Entry) -> DamageLine:
        """Return the line that an entry gives under these roles; the same object each time for one entry."""
        if id(entry) not in self._lines:
            self._lines[id(entry)] = self._best_line(entry)
        return self._lines[id(entry)]

    def _best_line(self, entry: Entry) -> DamageLine:
        """Solve an entry. If its columns were guessed and do not add up, try its figures in other columns."""
        line = self._solved(entry.values)
        if entry.is_unaligned and (line.fault or not line.checks or line.is_net_only):
            fits = [
                self._solved(dict(zip(columns, entry.values.values(), strict=True)))
                for columns in itertools.islice(
                    itertools.combinations(sorted(self.roles), len(entry.values)), _MOST_PLACINGS
                )
            ]
            fits = [each for each in fits if not each.fault and each.cost.gross and not each.is_net_only]
            best = max(fits, key=lambda each: each.checks, default=line)
            line = best if line.fault or line.is_net_only or best.checks or not line.cost.gross else line
        return line

    def _solved(self, values: Mapping[int, Value]) -> DamageLine:
        cells: dict[str, Value] = {}
        for column, value in values.items():
            role = self.roles.get(column, "gross")
            if role == "unit_price" and column in self.ex_vat:
                value = value._replace(tax="ex_vat")
            if role == "gross" and value.tax == "ex_vat":
                role = "ex_vat"
            if (
                role.endswith("_rate")
                and value.is_money
                and value.rate is None
                and abs(value.cents or 0) > 100 * HIGHEST_PERCENTAGE
            ):
                role = role.removesuffix("_rate")
            if role != IGNORED:
                is_rated = column in self.rates and value.cents and value.rate is None
                cells[role] = value._replace(rate=self.rates[column]) if is_rated else value
        return solve(cells)


def best_reading(choices: Mapping[int, tuple[str, ...]], blank: Columns, lines: Sequence[Entry]) -> Columns:
    """Choose the roles under which the fewest lines fail, then those best confirmed, then the likeliest."""
    best: tuple[tuple[float, ...], Columns] | None = None
    for roles in itertools.islice(_assignments(list(choices.values()), ()), _MOST_READINGS):
        columns = Columns(dict(zip(choices, roles, strict=True)), blank.rates, ex_vat=blank.ex_vat)
        is_lopsided = (
            {"gross", "net_ex_vat"} <= set(roles)
            and "ex_vat" not in roles
            and _is_avoidable("net_ex_vat", roles, choices)
        )
        if (
            not columns.has_amounts
            or is_lopsided
            or ("unit_price" in roles and "quantity" not in roles and _is_avoidable("unit_price", roles, choices))
        ):
            continue
        solved = [columns.line(entry) for entry in lines]
        rank = sum((*options, IGNORED).index(role) for options, role in zip(choices.values(), roles, strict=True))
        faults = sum(bool(line.fault) for line in solved)
        is_net_only = any(line.is_net_only for line in solved)
        score = (faults, -sum(min(line.checks, _MOST_CHECKS_COUNTED) for line in solved), is_net_only, rank)
        if best is None or score < best[0]:
            best = score, columns
        is_open = any(options[0] == IGNORED and len(options) > 1 for options in choices.values())
        is_best = all(line.checks for line in solved) or (len(roles) == 1 and not is_net_only)
        if not faults and not rank and not is_open and is_best:
            break
    if best is None:
        clash = any(_AMOUNT_ROLES & set(options) for options in choices.values())
        roles = tuple(options[0] for options in choices.values())
        return Columns(dict(zip(choices, roles, strict=True)), doubt="two columns have the same role" if clash else "")
    return best[1]


def _is_avoidable(role: str, roles: tuple[str, ...], choices: Mapping[int, tuple[str, ...]]) -> bool:
    return list(choices.values())[roles.index(role)][0] != role


def _assignments(choices: list[tuple[str, ...]], taken: tuple[str, ...]) -> "itertools.chain[tuple[str, ...]]":
    """Yield each way to give every column one of its roles, with no role but IGNORED used twice."""
    if len(taken) == len(choices) or len(choices) > _MOST_COLUMNS:
        return itertools.chain([taken] if len(taken) == len(choices) else [])
    free = [role for role in choices[len(taken)] if role == IGNORED or role not in taken] or [IGNORED]
    return itertools.chain.from_iterable(_assignments(choices, (*taken, role)) for role in free)
