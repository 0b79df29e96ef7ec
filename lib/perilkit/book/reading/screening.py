"""The rows that a run leaves out: dated after --as-of, badly dated, or outside --where.

This is the one place that applies --as-of to claims and movements.
"""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from perilkit.book.profile import BadDates
from perilkit.book.reading.plan import Plan, TablePlan, segments_in
from perilkit.book.tie_out import KEPT, LATER, Finding, Level, Side, TieOut
from perilkit.book.vocabulary import simplified
from perilkit.errors import DataError
from perilkit.messages import counted, listed, phrase, quoted
from perilkit.tables.forms import as_text

OUT_OF_SCOPE, BAD_DATES = "outside --where", "bad dates"
FATE = "fate"  # of a claim: why it is left out, or null
# What databases and spreadsheets write for "no date".
_PLACEHOLDERS = [date(1, 1, 1), date(1753, 1, 1), date(1800, 1, 1), date(1899, 12, 30), date(1899, 12, 31)]
_PLACEHOLDERS += [date(1900, 1, 1), date(1901, 1, 1)]
_EPOCHS = [date(1904, 1, 1), date(1960, 1, 1), date(1970, 1, 1)]  # a 0 read as a date; no claim still closes then
_DATES = ("loss_date", "report_date", "close_date", "date")
_NEVER = date(2999, 1, 1)


@dataclass
class Screen:
    plan: Plan
    as_of: date | None
    _levels: dict[str, set[str]] = field(default_factory=dict)  # by name in --where: the values met

    @property
    def _rule(self) -> BadDates | None:
        return self.plan.options.bad_dates or self.plan.needs.bad_dates

    def _is_later(self, day: pl.Expr) -> pl.Expr:
        return (day > self.as_of).fill_null(False) if self.as_of else pl.repeat(False, pl.len())

    def without_placeholders(self, plan: TablePlan, rows: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        """Make blanks of dates such as 1900-01-01."""
        for name in (name for name in _DATES if name in rows.columns):
            marks = [*_PLACEHOLDERS, *_EPOCHS] if name == "close_date" else _PLACEHOLDERS
            if isinstance(first := rows[name].min(), date) and first <= marks[-1]:
                is_mark = pl.col(name).is_in(marks)
                marked = rows.filter(is_mark).with_columns(mark=name, heading=pl.lit(plan.heading(name)))
                level: Level = "warning" if name in plan.wanted else "quiet"
                tie_out.notice(plan.side, f"placeholders in {plan.heading(name)}", marked, level, _placeholder_wording)
                rows = rows.with_columns(pl.when(~is_mark).then(name))
        if "close_date" in rows.columns:
            rows = rows.with_columns(pl.when(pl.col("close_date") < _NEVER).then("close_date"))
        return rows

    def known_movements(self, rows: pl.DataFrame, heading: str, tie_out: TieOut) -> pl.DataFrame:
        """The movements dated by --as-of. `heading` is the user's name for their date."""
        day = pl.coalesce("date", "loss_date") if "loss_date" in rows.columns else pl.col("date")
        if self.as_of:
            rows = self._hide("movements", rows, self._is_later(day), tie_out)
        if not (rows["date"].has_nulls() and (self.plan.needs.needs_dates or self.as_of)):
            return rows
        amounts = [pl.col(name).fill_null(0) != 0 for name in self.plan.needed if name in rows.columns]
        is_undated = pl.col("date").is_null()
        rows = tie_out.leave_out(
            "movements",
            "no date and no amount",
            rows,
            is_undated & ~pl.any_horizontal(*amounts, pl.lit(False)),
            "warning",
            lambda found: phrase(
                "Left out as not yet happened: {extent} with no {column}.", extent=found.extent(), column=heading
            ),
        )
        rule = self.plan.options.bad_dates or "stop"
        return _leave_out_bad(
            rows, is_undated, "no date", phrase("an amount has no {column}", column=heading), rule, tie_out
        )

    @staticmethod
    def _hide(side: Side, rows: pl.DataFrame, is_later: pl.Expr, tie_out: TieOut) -> pl.DataFrame:
        noun = "claim" if side == "claims" else "row"
        has_types = "type" in rows.columns  # the rows' amounts then mix payments, recoveries and reserves

        def wording(found: Finding) -> str:
            return f"Hidden by --as-of: {counted(found.rows, noun) if has_types else found.extent(noun)}."

        return tie_out.leave_out(side, LATER, rows, is_later, "note", wording)

    def movements_after_their_loss(self, rows: pl.DataFrame, heading: str, tie_out: TieOut) -> pl.DataFrame:
        """Apply --bad-dates to movements that are dated before their loss, or whose loss has no date."""
        rule = self._rule
        if rule is None or "loss_date" not in rows.columns or (rows["date"] >= rows["loss_date"]).sum() == rows.height:
            return rows
        holder = self.plan.movements if "loss_date" in self.plan.movements.wanted else self.plan.tables[0]
        origin = holder.heading("loss_date")
        blank = phrase("{column} is blank", column=origin)
        if holder.side == "claims":
            blank = phrase(
                "its claim is not in {name}, or has no {column} there", name=holder.table.name, column=origin
            )
        rows = _leave_out_bad(rows, pl.col("loss_date").is_null(), "no loss date", blank, rule, tie_out)
        is_early = pl.col("date") < pl.col("loss_date")

        def fault(found: Finding) -> str:
            return phrase(
                "{column} {day} is before {origin} {loss_day}",
                column=heading,
                day=found.first["date"],
                origin=origin,
                loss_day=found.first["loss_date"],
            )

        if rule != "move":
            remedy = f"--bad-dates drop leaves such rows out, and --bad-dates move dates them on {origin}"
            return tie_out.leave_out(
                "movements",
                "dated before its loss",
                rows,
                is_early,
                "stop" if rule == "stop" else "warning",
                lambda found: (
                    f"{found.place}: {fault(found)}{found.in_all}; {remedy}."
                    if rule == "stop"
                    else phrase(
                        "Left out: {extent} like {place}, where {own_fault}.",
                        extent=found.extent(),
                        place=found.place,
                        own_fault=fault(found),
                    )
                ),
            )
        rows = self._hide("movements", rows, self._is_later(pl.col("loss_date")), tie_out)
        tie_out.notice(
            "movements",
            "dated before its loss",
            rows.filter(is_early),
            "warning",
            lambda found: phrase(
                "Moved to {origin}: {extent} like {place}, where {own_fault}.",
                origin=origin,
                extent=found.extent(),
                place=found.place,
                own_fault=fault(found),
            ),
        )
        return rows.with_columns(date=pl.max_horizontal("date", "loss_date"))

    def _scope_fault(self, plan: TablePlan, rows: pl.DataFrame) -> pl.Expr:
        """Why each row is outside --where, or null. Values match whatever their case and accents."""
        faults = [pl.repeat(None, pl.len(), dtype=pl.String)]
        for alias, name in plan.where.items():
            levels = rows[alias].unique().drop_nulls().to_list()
            self._levels.setdefault(name, set()).update(levels)
            chosen = [level for level in levels if simplified(level) in map(simplified, self._wanted_values(name))]
            fault = pl.lit(f"{name} is ") + pl.col(alias).fill_null("blank")
            faults.append(pl.when(~pl.col(alias).is_in(chosen).fill_null(False)).then(fault))
        return pl.coalesce(faults)

    def in_scope(self, rows: pl.DataFrame, tie_out: TieOut, *, are_runs: bool) -> pl.DataFrame:
        """Apply --where to the movements. In loss runs a claim goes by its latest value, which may be a correction."""
        plan = self.plan.movements
        if not plan.where or (self.plan.needs.marks_scope and not self.plan.claims):
            return rows
        is_out = self._scope_fault(plan, rows).is_not_null()
        are_runs = are_runs and "claim_id" in rows.columns and "type" not in rows.columns
        if are_runs and rows.n_unique(["claim_id", "date"]) == rows.height:
            is_out = is_out.sort_by("date").last().over("claim_id")
        fates = rows.with_columns(pl.when(is_out).then(pl.lit(OUT_OF_SCOPE)).alias(FATE))
        return self.leave_out_by_fate("movements", fates, tie_out)

    def wanted_claims(
        self, rows: pl.DataFrame, claims: pl.DataFrame, tie_out: TieOut
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Leave out the claims that have a FATE, with their movements; give the others their origin and segments."""
        claims = self.with_fates(self.plan.tables[0], claims, tie_out)
        if not (is_kept := claims[FATE].is_null()).all():
            rows = self.leave_out_by_fate("movements", rows.with_columns(claims[FATE].gather(rows["claim"])), tie_out)
            rows = rows.with_columns(claim=(is_kept.cum_sum().cast(pl.Int32) - 1).gather(rows["claim"]))
        if self.plan.claims:
            claims = self.leave_out_by_fate("claims", claims, tie_out)
            tie_out.count("claims", KEPT, claims)
        else:
            claims = claims.filter(is_kept).drop(FATE)
        if "claim_id" in claims.columns and not self.plan.is_for_triangle:
            claims = claims.with_columns(as_text(claims["claim_id"]))
        lent = [*segments_in(claims), *["loss_date"] * (self._rule is not None and "loss_date" in claims.columns)]
        return rows.with_columns(
            claims[name].gather(rows["claim"]) for name in lent if name not in rows.columns
        ), claims

    def _wanted_values(self, name: str) -> list[str]:
        values = self.plan.options.where[name]
        return [str(each) for each in ([values] if isinstance(values, str | int) else values)]

    def refuse_unknown_values(self) -> None:
        """A value in --where that no row has is a slip."""
        for name, levels in self._levels.items():
            for value in self._wanted_values(name):
                if simplified(value) not in map(simplified, levels):
                    table = next(plan.table for plan in self.plan.tables if name in plan.where.values())
                    raise DataError(
                        f"{table.name}: {name} is never {quoted(value)}; --where takes {listed(sorted(levels), 20)}."
                    )

    def with_fates(self, plan: TablePlan, claims: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        """Add FATE to the claims, and hide closings that are yet to come. A triangle goes by its rows' dates alone."""
        dated = [name for name in ("loss_date", "report_date") if name in claims.columns]
        fates = []
        if dated and not self.plan.is_for_triangle:
            fates.append(pl.when(self._is_later(pl.max_horizontal(dated))).then(pl.lit(LATER)))
        is_claims_scope = plan.side == "claims" or self.plan.needs.marks_scope
        scope = self._scope_fault(plan, claims) if is_claims_scope else pl.repeat(None, pl.len(), dtype=pl.String)
        if self.plan.needs.marks_scope:
            claims = claims.with_columns(out_of_scope=scope)
        else:
            fates.append(pl.when(scope.is_not_null()).then(pl.lit(OUT_OF_SCOPE)))
        if "close_date" in claims.columns:
            closes_later = self._is_later(pl.col("close_date"))
            claims = claims.with_columns(
                pl.when(~closes_later).then("close_date"), later_close_date=pl.when(closes_later).then("close_date")
            )
        claims = claims.with_columns(pl.coalesce(*fates, pl.repeat(None, pl.len(), dtype=pl.String)).alias(FATE))
        return self._with_sound_dates(plan, claims, tie_out)

    def _with_sound_dates(self, plan: TablePlan, claims: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        """Apply --bad-dates to claims that lack a date, or were reported before they happened."""
        rule, dated = self._rule, [name for name in ("loss_date", "report_date") if name in plan.wanted]
        if rule is None or not dated or self.plan.is_for_triangle:
            return claims
        is_kept, is_blank = pl.col(FATE).is_null(), pl.any_horizontal(pl.col(dated).is_null())
        is_early = pl.col(dated[-1]) < pl.col(dated[0])
        level: Level = "stop" if rule == "stop" else "warning"
        outcome = phrase("Taken as reported on the loss date") if rule == "move" else phrase("Left out")

        def without_date(found: Finding) -> str:
            if rule == "stop":
                return f"{found.place}: the loss or report date is blank{found.in_all}; see --bad-dates."
            return phrase(
                "Left out: {claims} without a loss or report date, such as {place}.",
                claims=counted(found.rows, "claim"),
                place=found.place,
            )

        def reversed_dates(found: Finding) -> str:
            first = found.first
            fault = phrase(
                "{place}: report_date {report_day} is before loss_date {loss_day}",
                place=found.place,
                report_day=first["report_date"],
                loss_day=first["loss_date"],
            )
            if rule == "stop":
                return f"{fault}{found.in_all}; see --bad-dates."
            return phrase(
                "{own_outcome}: {claims} like {own_fault} (see --bad-dates).",
                own_outcome=outcome,
                claims=counted(found.rows, "claim"),
                own_fault=fault,
            )

        tie_out.notice(plan.side, "claims without a date", claims.filter(is_kept, is_blank), level, without_date)
        tie_out.notice(plan.side, "reported before the loss", claims.filter(is_kept, is_early), level, reversed_dates)
        is_out = is_blank if rule == "move" else is_blank | is_early
        claims = claims.with_columns(pl.coalesce(FATE, pl.when(is_out).then(pl.lit(BAD_DATES))))
        return claims.with_columns(pl.max_horizontal(dated).alias(dated[-1]))

    def leave_out_by_fate(self, side: Side, rows: pl.DataFrame, tie_out: TieOut) -> pl.DataFrame:
        """Leave out the claims that have a FATE, or their movements."""
        if rows[FATE].null_count() < rows.height:
            noun = "claim" if side == "claims" else "row"
            rows = self._hide(side, rows, pl.col(FATE) == LATER, tie_out)
            rows = tie_out.leave_out(
                side,
                OUT_OF_SCOPE,
                rows,
                pl.col(FATE) == OUT_OF_SCOPE,
                "note",
                lambda found: f"Outside --where: {found.extent(noun)}.",
            )
            rows = tie_out.leave_out(side, BAD_DATES, rows, pl.col(FATE) == BAD_DATES, "quiet", str)
        return rows.drop(FATE)


def _placeholder_wording(found: Finding) -> str:
    heading, mark = found.first["heading"], found.first["mark"]
    return phrase(
        "{place}: {column} is {mark}, a placeholder{in_all}; it is taken as blank.",
        place=found.place,
        column=heading,
        mark=mark,
        in_all=found.in_all,
    )


def _leave_out_bad(
    rows: pl.DataFrame, is_bad: pl.Expr, reason: str, fault: str, rule: BadDates, tie_out: TieOut
) -> pl.DataFrame:
    def wording(found: Finding) -> str:
        if rule == "stop":
            return f"{found.place}: {fault}{found.in_all}; --bad-dates drop leaves such rows out."
        return phrase(
            "Left out: {extent} like {place}, where {own_fault}.",
            extent=found.extent(),
            place=found.place,
            own_fault=fault,
        )

    return tie_out.leave_out("movements", reason, rows, is_bad, "stop" if rule == "stop" else "warning", wording)
