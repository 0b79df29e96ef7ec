"""What could make a book's totals wrong although its rows were read: each check names the rows and the remedy."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.profile import Shape
from perilkit.book.reading.needs import Records
from perilkit.book.reading.plan import TRIO, Plan, segments_in
from perilkit.book.tie_out import AMOUNT, IS_ADDED, Finding, TieOut
from perilkit.errors import DataError
from perilkit.messages import counted, listed, phrase
from perilkit.tables.files import ROW

OWN_TOTALS = "{} against the claims' own totals"
PARTS, CLOSED, NEGATIVE = "paid + case reserve = incurred", "reserves left on closed claims", "negative reserves"
UNRESERVED, STALE, CURRENCIES = "open claims with no movement", "data up to --as-of", "one currency"
_ROUNDING = 1.0  # a claims table often rounds to the unit
_LONG_SILENCE, _SHORT_SILENCE = 92, 14  # days
_BUSY_DATES = 20  # with this many, the gaps between dates tell what silence is usual


def count_blanks(plan: Plan, rows: pl.DataFrame, measures: list[str], tie_out: TieOut) -> pl.DataFrame:
    """Take a blank change as 0, and count those of the file's own columns."""
    blank = [measure for measure in measures if rows[measure].has_nulls()]
    own = rows.filter(~pl.col(IS_ADDED)) if blank and IS_ADDED in rows.columns else rows
    for measure in (each for each in blank if each in plan.movements.columns.amounts):
        heading = plan.movements.heading(measure)
        found = own.filter(pl.col(measure).is_null()).select(ROW, heading=pl.lit(heading))
        tie_out.notice("movements", f"blank {heading}", found, "warning", _blank_wording)
    return rows.with_columns(pl.col(blank).fill_null(0)) if blank else rows


def _blank_wording(found: Finding) -> str:
    return phrase(
        "{column} is blank on {rows}, taken as 0; the first is {place}.",
        column=found.first["heading"],
        rows=counted(found.rows, "row"),
        place=found.place,
    )


def check_measures(plan: Plan, rows: pl.DataFrame, shape: Shape, tie_out: TieOut) -> None:
    """Stop if a measure that the types might have given is not there, and warn if incurred can only be paid."""
    name, columns = plan.movements.table.name, plan.movements.columns
    for asked in plan.needs.measures:
        if plan.measures[asked] not in rows.columns and rows.height:
            raise DataError(
                f"{name} has neither a column nor a type of movement for {asked}{columns.suggestion(asked)}; "
                f"give --col {asked}=NAME, or --type NAME=HOW."
            )
    if "incurred" in plan.needs.optional_measures and "incurred" not in rows.columns and "paid" in rows.columns:
        role = (
            "incurred" if columns.suggestion("incurred") and not columns.suggestion("case_reserve") else "case_reserve"
        )
        perhaps = columns.suggestion(role)
        # An extract's one amount, if it is not called paid, is the claim's cost.
        if perhaps or shape != "extract" or not columns.amounts["paid"].is_nameless:
            tie_out.remark(
                "a column of reserves",
                "warning",
                phrase(
                    "{name} has no case_reserve or incurred{own_guess}, so incurred is what has been paid; "
                    "--col {role}=NAME names {own_what}.",
                    name=name,
                    own_guess=perhaps,
                    role=role,
                    own_what=phrase("the reserves") if role == "case_reserve" else phrase("the column"),
                ),
            )
    if "paid" in plan.needs.optional_measures and "paid" not in rows.columns and columns.suggestion("paid"):
        text = phrase(
            "{name} has no paid{own_guess}; --col paid=NAME names it.", name=name, own_guess=columns.suggestion("paid")
        )
        tie_out.remark("a column of payments", "warning", text)


def currency_totals(plan: Plan, rows: pl.DataFrame) -> list[pl.DataFrame]:
    """The amounts by currency, unless their heading gives one or each has its own segment."""
    movements = plan.movements
    if "currency" not in rows.columns or AMOUNT not in rows.columns:
        return []
    is_segment = movements.heading("currency") in map(movements.heading, segments_in(rows))
    if is_segment or movements.columns.amounts[movements.amount or "paid"].unit.currency:
        return []
    code = pl.col("currency").str.to_uppercase().replace({"€": "EUR", "EURO": "EUR", "EUROS": "EUR"})
    return [rows.filter(pl.col(AMOUNT) != 0).drop_nulls("currency").group_by(code).agg(pl.sum(AMOUNT))]


def check_currencies(plan: Plan, parts: list[pl.DataFrame], tie_out: TieOut) -> None:
    """Warn of amounts in several currencies. It is no fault, since they may have been converted already."""
    tie_out.currencies |= {code for each in plan.movements.columns.amounts.values() if (code := each.unit.currency)}
    if not parts:
        return
    tie_out.make(CURRENCIES)
    tie_out.currencies |= {code for part in parts for code in part["currency"]}
    if (totals := pl.concat(parts).group_by("currency").sum().sort("currency")).height > 1:
        amounts = listed(
            phrase("{amount:,.2f} {currency}", amount=amount, currency=currency)
            for currency, amount in totals.iter_rows()
        )
        where = f"'{plan.movements.heading('currency')}={totals[0, 0]}'"
        tie_out.remark(
            CURRENCIES,
            "warning",
            phrase(
                "{name}: amounts in several currencies are added up as they stand ({amounts}); convert them, "
                "or keep one with --where {where}.",
                name=plan.movements.table.name,
                amounts=amounts,
                where=where,
            ),
        )


def check_silence(plan: Plan, days: pl.Series, as_of: date | None, tie_out: TieOut) -> None:
    """Warn of files that stop before the valuation date: they look like a book in which nothing has happened lately."""
    if not (as_of and days.len()):
        return
    tie_out.make(STALE)
    silence = (as_of - days[-1]).days
    gaps = days.tail(100).diff().dt.total_days().fill_null(0).sort()
    if silence > _LONG_SILENCE or (days.len() >= _BUSY_DATES and silence > max(_SHORT_SILENCE, 2 * gaps[-1])):
        tie_out.remark(
            STALE,
            "warning",
            phrase(
                "Nothing is recorded after {last_day} in {name}, {days} days before {day}; if the files end there, "
                "so must --as-of.",
                last_day=days[-1],
                name=plan.movements.table.name,
                days=silence,
                day=as_of,
            ),
        )


@dataclass(frozen=True)
class ClaimChecks:
    """The checks that need each claim's totals. Its claims have is_closed, and the claims table's own totals."""

    plan: Plan
    records: Records
    is_current: bool  # nothing is hidden, so the claims table and the movements are of one date
    tie_out: TieOut

    def run(self) -> None:
        claims = self.records.claims
        closed = claims["is_closed"].to_numpy()
        own = [name for name in ("paid", "incurred") if self.records.has(name) and name in claims.columns]
        own = own if self.plan.claims and self.is_current else []
        self._own_totals({name: self.records.by_claim(name) for name in own}, closed)
        if self.records.has("case_reserve") and self.plan.needed & {"case_reserve", "incurred"}:
            self._reserves(closed)

    def _reserves(self, closed: Array) -> None:
        claims = self.records.claims
        reserve = self.records.by_claim("case_reserve")
        is_left = closed & (reserve > _ROUNDING)
        if "close_date" in claims.columns and is_left.any():
            rows = self.records.movements
            is_reopening = (rows["date"] > claims["close_date"].gather(rows["claim"])) & (rows["case_reserve"] > 0)
            is_left &= self.records.sum_by_claim(is_reopening) == 0
        self._notice(
            CLOSED,
            is_left,
            reserve,
            phrase("is closed, but has a case reserve"),
            phrase("release it, or correct its status"),
        )
        self._notice(
            NEGATIVE,
            reserve < -_ROUNDING,
            reserve,
            phrase("has a negative case reserve"),
            phrase("it is kept; look for an overpayment or a misread column"),
        )
        if set(TRIO) <= self.plan.movements.columns.amounts.keys():
            gap = self.records.by_claim("incurred") - self.records.by_claim("paid") - reserve
            self._notice(
                PARTS,
                np.abs(gap) > _ROUNDING,
                gap,
                phrase("has an incurred other than its paid plus its case reserve"),
                phrase("each is taken from its own column"),
            )
        if self.plan.is_for_triangle and not self.is_current:
            return  # a triangle keeps the claims that come after --as-of, and sees none of their movements
        has_moved = np.bincount(self.records.movements["claim"].to_numpy(), minlength=claims.height) > 0
        self.tie_out.notice(
            self.plan.tables[0].side,
            UNRESERVED,
            claims.select(ROW).filter(~has_moved & ~closed),
            "note",
            lambda found: f"No movement yet on {counted(found.rows, 'open claim')}: they are unreserved, not nil.",
        )

    def _notice(self, check: str, is_found: Array, amounts: Array, fault: str, outcome: str) -> None:
        self.tie_out.make(check)
        if not is_found.any():
            return
        rows = self.records.claims.select(ROW, "^claim_id$").with_columns(pl.Series(AMOUNT, amounts)).filter(is_found)
        self.tie_out.notice(
            self.plan.tables[0].side,
            check,
            rows,
            "warning",
            lambda found: phrase(
                "{place}: the claim {own_fault} ({claims}, {amount:z,.2f} in all); {own_outcome}.",
                place=found.place,
                own_fault=fault,
                claims=counted(found.rows, "claim"),
                amount=found.amount,
                own_outcome=outcome,
            ),
        )

    def _own_totals(self, totals: dict[str, Array], closed: Array) -> None:
        claims = self.records.claims
        for measure in totals:
            gap = totals[measure] - claims[measure].to_numpy()
            # With --as-of, the claims table may be the later of the two, and only closed claims must agree.
            is_found = (np.abs(gap) > _ROUNDING) & (closed if self.records.as_of and closed.any() else True)
            self._notice(
                OWN_TOTALS.format(measure),
                is_found,
                gap,
                phrase("has movements that do not add up to its own {measure}", measure=measure),
                phrase("the movements are used, so check that they are complete with perilkit inspect"),
            )
