"""Each line's premium, expenses, losses and reinsurance, year by year."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError
from perilkit.messages import listed, note, quoted
from perilkit.settings import Settings
from perilkit.tables.reader import Table
from perilkit.treaties.losses.columns import LINE_PREMIUM, value_column
from perilkit.treaties.losses.layouts import LossRequest
from perilkit.treaties.losses.ranking import Moments, WeightedMoments
from perilkit.treaties.losses.weights import YearWeights
from perilkit.treaties.losses.year_losses import YearLosses, read_losses

LINE_KEYS = ("premium", "expenses", "expense_rate", "contracts", "ceded_premium")
_HIGHEST_EXPENSE_RATE = 0.99
_ROUNDING_MARGIN = 1.001  # a rounded recovery may pass its rounded loss by a little
_SHARE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Accounts:
    """The insurer's weather accounts. The terms are arrays by line, and the losses by year and line."""

    lines: list[str]
    premium: Array
    fixed_expenses: Array
    expense_rate: Array
    contracts: Array  # NaN where not given
    gross: Array
    ceded: Array
    ceded_premium: Array
    weights: YearWeights | None
    read_again: Callable[[], YearLosses]  # the same losses, with every column of their table

    def mean(self, yearly: Array, among: Array | slice = slice(None)) -> Array:
        """Return each line's mean over all the years, or `among` some."""
        counts = self.weights.counts[among] if self.weights else None
        return np.asarray(np.average(yearly[among], axis=0, weights=counts))

    def moments(self, yearly: Array) -> Moments:
        return WeightedMoments(yearly, self.weights) if self.weights else Moments(yearly)

    @property
    def expenses(self) -> Array:
        return np.asarray(self.fixed_expenses + self.expense_rate * self.premium)

    @property
    def results(self) -> Array:
        """The underwriting result net of reinsurance, by year and line."""
        return np.asarray(self.premium - self.expenses - self.ceded_premium - self.gross + self.ceded)

    def together(self) -> "Accounts":
        """Return the accounts of all lines as one."""

        def added(amounts: Array) -> Array:
            return np.asarray(amounts.sum(axis=-1, keepdims=True))

        premium = added(self.premium)
        rate = added(self.expense_rate * self.premium) / premium
        summed = ("fixed_expenses", "contracts", "gross", "ceded", "ceded_premium")
        sums: dict[str, Any] = {name: added(getattr(self, name)) for name in summed}
        return replace(self, lines=["all"], premium=premium, expense_rate=rate, **sums)


def read_accounts(table: Table, whole: Settings, value: str | None, request: LossRequest) -> Accounts:
    """Build the accounts from a year-loss table and the tariff's settings.

    Without a [[line]], the file's own keys describe all the losses as one line.
    """
    stated = whole.tables("line", ("name", *LINE_KEYS, "ceded_premium_share"))
    if stated:
        whole.refuse(LINE_KEYS, "goes under each [[line]]")
    lines = [terms.text("name") for terms in stated] or ["all"]
    whole.check_distinct("line", lines)
    if value and table.find(value) in ("net", "ceded") and table.find("ceded"):
        raise DataError(f"--value names the gross losses, from which {table.name}'s ceded is taken; drop it.")
    recovery_column = next((name for name in ("ceded", "net") if table.find(name) and name != value), None)
    premium_column = next((name for name in ("ceded_premium", "reinstatement_premium") if table.find(name)), None)
    columns = {
        role: name
        for role, name in {"gross": value or "loss", "cover": recovery_column, "paid": premium_column}.items()
        if name
    }
    by_line = [LINE_PREMIUM + line for line in lines]
    if (
        premium_column
        and set(by_line) <= set(table.columns)
        and not any("ceded_premium_share" in each for each in stated)
    ):
        columns |= {name: name for name in by_line}
    request = replace(request, values=list(columns.values()), roles=["line"] if stated else [])
    remedy = "choose one with --view NAME, or blend them with --view NAME=WEIGHT"
    losses = read_losses(table, request, remedy)
    losses.check_empty_years()
    if premium_column == "ceded_premium" and len(losses.span) > losses.years_present:
        raise DataError(f"{table.name} lacks the ceded_premium of its empty years; give --years to reinsure instead.")
    _check_lines(whole, lines, losses)
    sums = dict(zip(columns, _by_year_and_line(losses, lines, has_cover=bool(recovery_column)), strict=True))
    gross = sums["gross"]
    ceded = (
        sums["cover"]
        if recovery_column == "ceded"
        else gross - sums["cover"]
        if recovery_column
        else np.zeros_like(gross)
    )
    stated = stated or [whole]
    premium = np.array([terms.positive("premium") for terms in stated])
    fixed = _fixed_ceded_premiums(stated, premium_column, ceded, table.name)
    if by_line[0] in sums:
        fixed = fixed + np.column_stack([sums[name].sum(axis=1) for name in by_line])
    elif premium_column:
        weighted = ceded * losses.weights.counts[:, None] if losses.weights else ceded
        fixed = fixed + sums["paid"].sum(axis=1, keepdims=True) * _ceded_premium_shares(stated, weighted, premium)
    else:
        for terms in stated:
            terms.refuse(["ceded_premium_share"], f"needs a ceded_premium column in {table.name}")
    return Accounts(
        lines,
        premium,
        np.array([terms.number("expenses", 0) for terms in stated]),
        np.array([terms.number("expense_rate", 0, most=_HIGHEST_EXPENSE_RATE) for terms in stated]),
        np.array([terms.positive("contracts") if "contracts" in terms else np.nan for terms in stated]),
        gross,
        ceded,
        np.broadcast_to(fixed, gross.shape),
        losses.weights,
        partial(read_losses, table, replace(request, carry=True), remedy),
    )


def _check_lines(whole: Settings, lines: list[str], losses: YearLosses) -> None:
    """Stop unless the settings and the table have the same lines."""
    found = losses.labels.get("line")
    if found is None and len(lines) > 1:
        raise DataError(f"{losses.name} has no column of lines for {listed(lines)}; name one with --col line=NAME.")
    if found is not None and set(found) != set(lines):
        raise whole.fault(
            f"its lines are {listed(lines)}, and those of {losses.name} {listed(found)}; make them agree."
        )


def _by_year_and_line(losses: YearLosses, lines: list[str], *, has_cover: bool) -> list[Array]:
    """Sum each column of amounts into an array of year by line. The gross losses come first."""
    span, gross = losses.span, pl.col(value_column(0))
    sums = [np.zeros((len(span), len(lines))) for _ in losses.values]
    positions: Mapping[str, int] = {line: number for number, line in enumerate(lines)}
    for block in losses.blocks():
        rows, line = block.rows, np.zeros(block.rows.height, int)
        if has_cover:
            fault = f"{losses.values[1]} is {{}}, more than the gross {quoted(losses.values[0])}; check --value"
            losses.table.refuse(rows.filter(pl.col(value_column(1)) > gross * _ROUNDING_MARGIN), fault, value_column(1))
        if "line" in rows.columns:
            losses.table.refuse(rows.filter(pl.col("line").is_null() & (gross > 0)), "the line is blank; name it")
            line = rows["line"].replace_strict(positions, default=0, return_dtype=pl.Int64).to_numpy()
        cells = (rows["year"].to_numpy() - span.start) * len(lines) + line
        for number, total in enumerate(sums):
            np.add.at(total.reshape(-1), cells, rows[value_column(number)].to_numpy())
    return sums


def _fixed_ceded_premiums(stated: Sequence[Settings], premium_column: str | None, ceded: Array, name: str) -> Array:
    """Read the ceded premium that the settings give each line, and require one for recoveries."""
    for terms, recovered in zip(stated, ceded.sum(axis=0), strict=True):
        if premium_column == "ceded_premium":
            terms.refuse(["ceded_premium"], f"is already a column of {name}")
        elif recovered and "ceded_premium" not in terms:
            raise terms.error("ceded_premium", "the price of its recoveries here, or give every layer its premium")
    fixed = np.array([terms.number("ceded_premium", 0) for terms in stated])
    if fixed.any() and not ceded.any():
        note(f"{name} has no recoveries, though a ceded_premium is paid; pipe it through reinsure if there are any.")
    return fixed


def _ceded_premium_shares(stated: Sequence[Settings], ceded: Array, premium: Array) -> Array:
    """Return each line's share of the table's ceded premium: by default, that of the recoveries."""
    if any("ceded_premium_share" in terms for terms in stated):
        shares = np.array([terms.number("ceded_premium_share", most=1) for terms in stated])
        if abs(shares.sum() - 1) > _SHARE_TOLERANCE:
            raise stated[-1].fault(f"the lines' ceded_premium_share add up to {shares.sum():g}; make that 1.")
    else:
        shares = ceded.sum(axis=0) if ceded.any() else premium
        if len(stated) > 1:
            note("The lines share the ceded premium as they do the recoveries (ceded_premium_share).")
    return np.asarray(shares / shares.sum())
