"""Columns that could change the totals, and that the reading does not apply: each is named with the remedy."""

import re
from datetime import date

import polars as pl

from perilkit.book.reading.histories import CENT
from perilkit.book.reading.plan import Plan
from perilkit.book.tie_out import TieOut
from perilkit.book.vocabulary import VOID, is_total, may_be_part, simplified, without_unit
from perilkit.messages import listed, phrase

VOIDED = "payments that did not go through"
_SIGN_HEADINGS = re.compile(
    r"sens|signe?|d ?c|dr ?cr|debit credit|(is )?(void|voided|reversed|cancell?ed|annulee?|deleted|supprimee?)"
    r"|quote part|(our )?share"
)


def _named_by_user(plan: Plan) -> set[str]:
    """The columns that --type, --where or --by name, of which the user needs no reminder."""
    return set(map(simplified, [*plan.options.types, *plan.options.where, *plan.needs.segments]))


def check_unused_columns(plan: Plan, rows: pl.DataFrame, tie_out: TieOut) -> None:
    """Name the columns that could change paid, and that nothing applies."""
    movements, asked = plan.movements, set(plan.needs.measures)
    amounts, name = movements.columns.amounts, movements.table.name
    if "paid" not in plan.needed or "paid" not in rows.columns or "indemnity" in asked:
        return
    stated = _named_by_user(plan)
    is_whole = "paid" not in amounts or is_total(amounts["paid"].column)
    for measure, how, verb in (
        ("recoveries", "recovery", phrase("taken off")),
        ("expenses", "expense", phrase("added to")),
    ):
        column = amounts[measure].column if measure in amounts and measure in rows.columns else None
        if not column or is_whole or simplified(column) in stated or {column, measure} & asked:
            continue
        given = rows.filter(pl.col(measure) != 0)
        if given.height and not ((given["paid"].abs() - given[measure].abs()).abs() < CENT).all():
            tie_out.remark(
                f"the column {column}",
                "warning",
                phrase(
                    "{name}: {column} is not {own_verb} {paid}; if it should be, give --type {used}, "
                    "and otherwise --type {ignored}.",
                    name=name,
                    column=column,
                    own_verb=verb,
                    paid=amounts["paid"].column,
                    used=f"'{column}={how}'",
                    ignored=f"'{column}=ignored'",
                ),
            )
    for cells in movements.table.sample():
        is_unused = cells.name not in movements.columns.evidence and simplified(cells.name) not in stated
        if is_unused and _SIGN_HEADINGS.fullmatch(without_unit(cells.name)) and cells.n_unique() > 1:
            tie_out.remark(
                f"the column {cells.name}",
                "warning",
                phrase(
                    "{name}: {column} is not applied to the amounts. If it gives their sign, name it with --col "
                    "type=NAME and give --type VALUE=reversal; if it marks rows to leave out, use --where; "
                    "otherwise --type {ignored}.",
                    name=name,
                    column=cells.name,
                    ignored=f"'{cells.name}=ignored'",
                ),
            )


def check_unused_parts(plan: Plan, tie_out: TieOut) -> None:
    """Name the columns such as Paid Medical, which may be parts of an amount that is being read without them."""
    columns, stated = plan.movements.columns, set(map(simplified, plan.options.types))
    for measure, how in (("paid", "payment"), ("case_reserve", "reserve"), ("incurred", "incurred")):
        amount = columns.amounts.get(measure)
        if not amount or measure not in plan.needed or is_total(amount.column):
            continue
        if amount.column != measure and amount.column in plan.measures:  # the user has asked for that very column
            continue
        names = [each for each in columns.candidates(measure) if may_be_part(each, measure)]
        if not (names := [each for each in names if simplified(each) not in stated]):
            continue
        values = columns.unused_values([amount.column, *names]).select(pl.selectors.numeric()).fill_null(0)
        parts = [cells for cells in values if cells.name != amount.column and cells.sum()]
        whole = float(values[amount.column].sum()) if amount.column in values.columns else 0.0
        if parts and abs(whole - sum(float(cells.sum()) for cells in parts)) > 1:
            options = " ".join(f"--type '{cells.name}={how}'" for cells in parts)
            tie_out.remark(
                f"parts of {amount.column}",
                "warning",
                phrase(
                    "{name}: {measure} is {column} alone, without {parts}; {options} adds them, "
                    "and =ignored confirms this.",
                    name=columns.table.name,
                    measure=measure,
                    column=amount.column,
                    parts=listed(cells.name for cells in parts),
                    options=options,
                ),
            )


def check_claim_numbers(plan: Plan, rows: pl.DataFrame, as_of: date | None, tie_out: TieOut) -> None:
    """Warn if rows with no claim number look like a history, which is then added up as though each were a claim."""
    dated = next((name for name in ("date", "valuation") if name in rows.columns), None)
    if "claim_id" in rows.columns or not plan.needed:
        return
    if not (plan.dates_in_names or (dated and rows[dated].min() != rows[dated].max())):
        return
    amounts = {name: each for name, each in plan.movements.columns.amounts.items() if name in plan.needed}
    are_runs = dated != "date" and bool({"case_reserve", "incurred"} & plan.movements.columns.amounts.keys())
    balances = [
        each.column
        for name, each in amounts.items()
        if (each.stated or each.named or ("balance" if are_runs or name == "case_reserve" else None)) == "balance"
    ]
    runs_on = bool(as_of and dated == "date" and not plan.is_for_triangle and (rows["date"] > as_of).any())
    if balances or runs_on:
        outcome = (
            phrase("{columns} is added up over all dates", columns=listed(balances))
            if balances
            else phrase("--as-of hides no payment")
        )
        repeating = [cells.name for cells in plan.movements.columns.unused_values() if cells.is_duplicated().any()]
        perhaps = phrase(" (perhaps {columns})", columns=listed(repeating, 3)) if repeating else ""
        tie_out.remark(
            "a column of claim numbers",
            "warning",
            phrase(
                "{name} has no claim number{own_guess}, so each row counts as a claim and {own_outcome}; "
                "name it with --col claim_id=NAME.",
                name=plan.movements.table.name,
                own_guess=perhaps,
                own_outcome=outcome,
            ),
        )


def check_voided(plan: Plan, rows: pl.DataFrame, tie_out: TieOut) -> None:
    """Warn of payments whose status says that they did not go through, unless other rows take them back."""
    name = "payment_status" if "payment_status" in rows.columns else "status"
    heading = plan.movements.heading(name)
    is_stated = simplified(heading) in _named_by_user(plan)
    if is_stated or not {name, "paid"} <= set(rows.columns) or "paid" not in plan.needed:
        return
    levels = rows[name].unique().drop_nulls().sort()
    void = [level for level in levels if re.search(VOID, simplified(level))]
    voided = rows.filter(pl.col(name).is_in(void), pl.col("paid") != 0) if void else rows.clear()
    if float(voided["paid"].sum()) * float(rows["paid"].sum()) > CENT:  # a row of the other sign takes a payment back
        where = f"'{heading}={','.join(level for level in levels if level not in void)}'"
        tie_out.notice(
            "movements",
            VOIDED,
            voided,
            "warning",
            lambda found: phrase(
                "Counted as paid: {extent} like {place}, whose {column} is {value}; --where {where} leaves them out, "
                "and --type {ignored} confirms them.",
                extent=found.extent(),
                place=found.place,
                column=heading,
                value=found.first[name],
                where=where,
                ignored=f"'{heading}=ignored'",
            ),
        )
