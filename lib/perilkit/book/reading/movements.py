"""Following each claim and cover through time, so that every amount becomes a change."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.arrays import Array, Flags, Floats
from perilkit.book.reading.checks import check_measures, count_blanks
from perilkit.book.reading.claim_numbers import claim_ids
from perilkit.book.reading.claims import latest_by_account, refuse_repeats, refuse_reused_numbers
from perilkit.book.reading.histories import CENT, Histories, booking_order, same
from perilkit.book.reading.plan import TRIED, TRIO, Plan, covers_in, segments_in
from perilkit.book.reading.shapes import Layout, accounts_of, as_incurred, days_of
from perilkit.book.tie_out import AMOUNT, IS_ADDED, Finding, TieOut
from perilkit.book.vocabulary import states_of
from perilkit.messages import counted, phrase
from perilkit.tables.files import ROW
from perilkit.tables.grouping import has_repeats

_AMOUNTS = (*TRIO, "indemnity", "recoveries", "expenses")
_CLAIM_ROLES = ("loss_date", "report_date", "close_date", "status")
_FEWEST_TO_TELL = 20  # rows
_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Follower:
    """Makes every measure a change. The rows have claim, date, ends_closed and, if known, closed_on."""

    plan: Plan
    layout: Layout
    dates: pl.Series  # the book's distinct dates, in order
    tie_out: TieOut

    def as_changes(self, rows: pl.DataFrame, listed: pl.DataFrame | None) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """The clean movements; and where one file is the whole book, the latest row of each claim and cover."""
        rows, measures = self._only_needed(as_incurred(rows) if self.layout.reserves_are_incurred else rows)
        accounts = None
        if self.plan.needs.follows_claims or any(map(self.layout.is_balance, measures)):
            rows, accounts = self._by_account(rows, measures)
        rows = _with_derived_measures(count_blanks(self.plan, rows, measures, self.tie_out), self.plan)
        check_measures(self.plan, rows, self.layout.shape, self.tie_out)
        if self.layout.lists_open_claims_only and "paid" in rows.columns and self._asks_for_paid:
            rows = self._with_last_payments(rows, listed)
        return rows, accounts if listed is None else None

    @property
    def _asks_for_paid(self) -> bool:
        return bool({"paid", "incurred", "indemnity"} & set(self.plan.measures.values()))

    def _only_needed(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
        """Drop what served only as evidence, and name the measures that are left."""
        if "reserve_change" in rows.columns and "case_reserve" not in rows.columns:
            rows = rows.rename({"reserve_change": "case_reserve"})
        amounts = [
            name for name in dict.fromkeys([*self.plan.movements.columns.amounts, *_AMOUNTS]) if name in rows.columns
        ]
        measures = [name for name in amounts if name in self.plan.needed]
        spent = ["movement_id", "currency", "payment_status", *["reserve_change"] * ("case_reserve" not in measures)]
        spent += [name for name in rows.columns if name.startswith(TRIED) and name not in self.layout.covers]
        return rows.drop(*(set(amounts) - set(measures)), *spent, strict=False), measures

    def _by_account(self, rows: pl.DataFrame, measures: list[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Follow each claim and cover, and gather the latest that is known of it."""
        plan, needs, is_extract = self.plan.movements, self.plan.needs, self.layout.shape == "extract"
        covers = covers_in(rows) if is_extract else self.layout.covers
        if (
            self.layout.shape == "loss-runs"
            and not covers
            and covers_in(rows)
            and has_repeats(rows.select("claim", "date"))
        ):
            covers = covers_in(rows)  # the few claims that have several were not among those judged
        if is_extract and "claim_id" in rows.columns and not self.plan.is_for_triangle:
            refuse_repeats(plan, rows, covers)
        if any(map(self.layout.is_balance, measures)):
            plan.table.refuse(
                rows.filter(pl.col("claim_id").is_null()), f"{plan.heading('claim_id')} is blank; fill it in"
            )
            plan.table.refuse(
                rows.filter(pl.col("date").is_null()),
                "the date is blank, so the row cannot be placed in time; fill it in",
            )
        ids = claim_ids(rows, plan.table.name)
        rows, histories = self._followed(rows.drop("claim_id", strict=False), measures, covers)

        features = [ROW, "claim", "date", *needs.claim_columns, *plan.where, *_CLAIM_ROLES, *needs.roles]
        features = [*dict.fromkeys([*features, *needs.optional_roles, *segments_in(rows)])]
        accounts = latest_by_account(rows, histories, features, is_listing=self.layout.shape == "loss-runs")
        accounts = accounts if ids is None else accounts.with_columns(ids.gather(accounts["claim"]))
        # A loss date, and in loss runs a segment, takes its latest value on every row.
        corrected = segments_in(rows) if self.layout.shape == "loss-runs" else []
        if "loss_date" in rows.columns and ids is not None and not is_extract:
            refuse_reused_numbers(plan, rows, histories, accounts["claim_id"])
            corrected.append("loss_date")
        rows = rows.with_columns(accounts[name].gather(histories.account) for name in corrected)
        if covers and needs.follows_claims:
            rows = rows.sort("claim", "date", *{"time"}.intersection(rows.columns), maintain_order=True)
        return rows, accounts

    def _followed(self, rows: pl.DataFrame, measures: list[str], covers: list[str]) -> tuple[pl.DataFrame, Histories]:
        """The rows by account and date, with a row added wherever a claim's closing releases a reserve."""
        balances = [measure for measure in measures if self.layout.is_balance(measure)]
        account, day = accounts_of(rows, covers), days_of(rows)
        time = rows["time"].to_numpy() if "time" in rows.columns else None
        order = booking_order(account, day, time, is_newest_first=self.layout.is_newest_first)
        account, day = account.take(order), day.take(order)
        after, added_days = self._closings(rows, order, Histories(account), day, balances)
        is_added = np.zeros(len(order), bool)
        if after.size:
            order, account = (np.insert(each, after + 1, each[after]) for each in (order, account))
            day, is_added = np.insert(day, after + 1, added_days), np.insert(is_added, after + 1, True)
        rows = rows.drop("claim", "date")[order].with_columns(
            pl.Series("claim", rows["claim"].to_numpy()[order] if covers else account),
            pl.Series("date", day, pl.Int32).cast(pl.Date) if not rows["date"].has_nulls() else rows["date"][order],
            pl.Series(IS_ADDED, is_added),
        )
        if after.size:
            rows = _as_closings(rows, [*measures, "reserve_change", AMOUNT])
        histories = Histories(account)
        if balances:
            self._check_ties(rows, histories, day, balances)
            rows = self._differenced(rows, histories, day, balances)
        return rows, histories

    def _closings(
        self, rows: pl.DataFrame, order: Array, histories: Histories, day: Array, balances: list[str]
    ) -> tuple[Array, Array]:
        """The sorted rows after which a claim closes with no row to show it, and the days on which it does."""
        if self.layout.shape == "loss-runs":
            runs = self.dates.to_physical().to_numpy()
            following = np.full(runs[-1] - runs[0] + 1, _NEVER, np.int32)
            following[runs[:-1] - runs[0]] = runs[1:]
            next_run, next_row = following.take(day - runs[0]), np.roll(day, -1)
            next_row[histories.ends] = _NEVER
            gone = np.flatnonzero(next_row > next_run)
            return gone, next_run[gone]
        if "case_reserve" not in balances or "closed_on" not in rows.columns:
            return order[:0], day[:0]
        last = rows["case_reserve", "closed_on"][order[histories.ends]]
        closed_on = last["closed_on"].to_physical().fill_null(0).to_numpy()
        is_unreleased = last["case_reserve"].is_null().to_numpy() & (closed_on > day[histories.ends])
        return histories.ends[is_unreleased], closed_on[is_unreleased]

    def _check_ties(self, rows: pl.DataFrame, histories: Histories, day: Array, balances: list[str]) -> None:
        """Two balances of one account at one moment: the later in the file stands, but loss runs cannot have them."""
        is_tied = (day == np.roll(day, 1)) & ~histories.is_first
        if "time" in rows.columns and is_tied.any():
            is_tied &= (rows["time"] == rows["time"].shift()).fill_null(False).to_numpy()
        if not is_tied.any():
            return
        moments, plan = Histories(np.cumsum(~is_tied)), self.plan.movements
        for measure in balances:
            values = rows[measure].to_numpy()
            before = np.roll(values[moments.last_given(~np.isnan(values))], 1)
            differing = rows.filter(is_tied & (np.abs(values - before) > 0))
            if self.layout.shape == "loss-runs":
                plan.table.refuse(differing, plan.columns.describe_missing_cover())
            heading = plan.heading(measure)
            differing = differing.with_columns(heading=pl.lit(heading))
            self.tie_out.notice(
                "movements", f"several values of {heading} at once", differing, "warning", self._tie_wording
            )

    def _tie_wording(self, found: Finding) -> str:
        taken = (
            phrase("first is taken, as the file runs newest first")
            if self.layout.is_newest_first
            else phrase("last is taken")
        )
        return phrase(
            "{place}: a claim has several values of {column} at one date and time{in_all}; the {own_choice}. "
            "If they are for separate covers, name that column with --col cover=NAME.",
            place=found.place,
            column=found.first["heading"],
            in_all=found.in_all,
            own_choice=taken,
        )

    def _differenced(self, rows: pl.DataFrame, histories: Histories, day: Array, balances: list[str]) -> pl.DataFrame:
        levels: dict[str, Floats] = {}
        is_added = rows[IS_ADDED].to_numpy()
        for measure in sorted(balances, key=lambda name: name != "paid"):
            values = rows[measure].to_numpy()
            if measure == "case_reserve" and rows[measure].has_nulls():
                values = np.where(np.isnan(values) & self._is_released(rows, histories, day, values), 0, values)
            elif measure == "incurred" and self.layout.shape == "loss-runs" and "paid" in levels and is_added.any():
                values = np.where(is_added, levels["paid"], values)
            self._count_blanks(rows, measure, values)
            if measure == "case_reserve" and "reserve_change" in rows.columns:
                moved = histories.to_date(rows["reserve_change"].to_numpy())
                levels[measure] = histories.carried(values - moved) + moved
            else:
                levels[measure] = histories.carried(values)
        if self.layout.shape == "loss-runs" and is_added.any():
            self._tell_of_gone(rows, levels)
        changes = (pl.Series(measure, histories.changes(level)) for measure, level in levels.items())
        return rows.with_columns(changes).drop(["reserve_change"] if "case_reserve" in balances else [], strict=False)

    def _is_released(self, rows: pl.DataFrame, histories: Histories, day: Array, reserves: Floats) -> Flags:
        """Where a blank reserve means 0: on a closed claim, or in loss runs that never write a 0."""
        if self.layout.shape == "loss-runs" and not (reserves == 0).any():
            return np.ones(len(day), bool)
        is_released = rows[IS_ADDED].to_numpy(writable=True).copy()
        if "status" in rows.columns:
            is_closed = (states_of(rows["status"]) != "open").fill_null(False).to_numpy()
            # Many ledgers repeat today's status on every row, which says nothing of the earlier ones.
            if (
                self.layout.shape == "loss-runs"
                or (is_closed & ~histories.previous(is_closed) & ~histories.is_first).any()
            ):
                is_released |= is_closed
        closed_on = (
            rows["closed_on"].to_physical().fill_null(_NEVER).to_numpy() if "closed_on" in rows.columns else _NEVER
        )
        # A reserve set after the closing is a reopening.
        is_released |= (day >= closed_on) & (day[histories.last_given(~np.isnan(reserves))] <= closed_on)
        is_undated = rows["ends_closed"].to_numpy() & (closed_on == _NEVER)
        is_released[histories.ends] |= is_undated[histories.ends]
        return is_released

    def _count_blanks(self, rows: pl.DataFrame, measure: str, values: Floats) -> None:
        if measure not in self.plan.movements.columns.amounts or not rows[measure].has_nulls():
            return
        self.tie_out.notice(
            "movements",
            f"blank {self.plan.movements.heading(measure)}",
            rows.select(ROW, IS_ADDED).filter(np.isnan(values) & ~rows[IS_ADDED].to_numpy()),
            "warning" if self.layout.shape == "loss-runs" else "note",
            lambda found: phrase(
                "{column} is blank on {rows}, such as {place}; the claim's last value stands, or 0 if it has none.",
                column=self.plan.movements.heading(measure),
                rows=counted(found.rows, "row"),
                place=found.place,
            ),
        )

    def _tell_of_gone(self, rows: pl.DataFrame, levels: dict[str, Floats]) -> None:
        """A claim that is missing from a run is closed. That is plain in a list of open claims, and odd otherwise."""
        gone = np.flatnonzero(rows[IS_ADDED].to_numpy())
        before = {name: levels[name][gone - 1] for name in TRIO if name in levels}
        reserve = before.get("case_reserve", before.get("incurred", np.zeros(len(gone))) - before.get("paid", 0))
        has_reserves = "case_reserve" in levels or {"incurred", "paid"} <= levels.keys()
        amounts = reserve if has_reserves else before.get("paid", reserve)
        is_felt = ~same(amounts, 0) | ~same(before.get("paid", amounts), 0)
        found_rows = rows.select(ROW, "date")[gone].with_columns(pl.Series(AMOUNT, amounts)).filter(is_felt)
        is_expected = self.layout.lists_open_claims_only and self.plan.options.shape == "loss-runs"
        self.tie_out.notice(
            "movements",
            "claims missing from a later run",
            found_rows,
            "note" if is_expected or (has_reserves and (abs(amounts) < 1 + CENT).all()) else "warning",
            lambda found: phrase(
                "{place}: the claim is missing from the run of {day}{own_cases}, so it is taken as closed. What was "
                "paid stays{own_release}; if a date lists only the claims that moved, give --shape ledger.",
                place=found.place,
                day=found.first["date"],
                own_cases=phrase(" ({cases:,} such cases)", cases=found.rows) * (found.rows > 1),
                own_release=phrase(", and reserves of {amount:z,.2f} are released", amount=found.amount)
                if has_reserves
                else "",
            ),
        )

    def _with_last_payments(self, rows: pl.DataFrame, listed: pl.DataFrame | None) -> pl.DataFrame:
        """Complete lists of open claims, which never show a claim's last payments, from the claims' own totals."""
        if listed is None or "paid" not in listed.columns:
            if rows.height < _FEWEST_TO_TELL and IS_ADDED in rows.columns and not rows[IS_ADDED].any():
                return rows  # a few claims may simply all be open
            self.tie_out.remark(
                "lists of open claims",
                "warning",
                phrase(
                    "{name} lists only open claims, so paid and incurred lack what was paid as each closed; "
                    "give a claims table with each claim's paid and close_date.",
                    name=self.plan.movements.table.name,
                ),
            )
            return rows
        seen = rows.group_by("claim").agg(seen=pl.col("paid").sum(), last_run=pl.col("date").max())
        closed = listed.with_columns(claim=pl.int_range(pl.len(), dtype=pl.Int32)).filter("is_closed")
        closed = closed.join(seen, on="claim", how="left", maintain_order="left")
        known_on = closed.select(pl.max_horizontal("last_run", "^(close|report|loss)_date$")).to_series()
        run = self.dates.search_sorted(known_on.fill_null(self.dates[-1]))
        closed = closed.with_columns(
            (pl.col("paid") - pl.col("seen").fill_null(0)).alias(AMOUNT),
            date=self.dates.gather(run.clip(0, self.dates.len() - 1)),
        ).filter(run < self.dates.len(), pl.col(AMOUNT).abs() > CENT)
        self.tie_out.notice(
            "claims",
            "last payments taken from the claims",
            closed,
            "note",
            lambda found: (
                f"The runs list only open claims, so {found.amount:,.2f} paid on {counted(found.rows, 'closed claim')} "
                f"is taken from {found.table.name}, and dated on the first run after each closed."
            ),
        )
        amounts = [name for name in rows.columns if name in _AMOUNTS or name.startswith("value_")]
        added = closed.select("claim", "date", AMOUNT).join(
            rows.unique("claim", keep="last").drop("date", AMOUNT), "claim", "left"
        )
        # A claim that no run lists has its origin and segments in the claims table alone.
        own = [
            listed[name].gather(added["claim"])
            for name in ["loss_date", *segments_in(rows)]
            if name in set(rows.columns) & set(listed.columns)
        ]
        added = added.with_columns(
            *(
                (pl.col(AMOUNT) if name in ("paid", "incurred", "indemnity") else pl.lit(0.0)).alias(name)
                for name in amounts
            ),
            *(pl.coalesce(cells.name, cells) for cells in own),
            pl.col(ROW).fill_null(rows[ROW][0]),
            pl.lit(None, pl.Float64).alias(AMOUNT),
            pl.lit(True).alias(IS_ADDED),
        )
        return pl.concat([rows, added.select(rows.columns)]).sort("claim", "date", maintain_order=True)


def _as_closings(rows: pl.DataFrame, amounts: list[str]) -> pl.DataFrame:
    """Make the added rows, which are copies of the row before, say only that the claim has closed."""
    is_added = pl.col(IS_ADDED)
    changed: list[pl.Expr] = [pl.when(~is_added).then(name) for name in dict.fromkeys(amounts) if name in rows.columns]
    if "status" in rows.columns:
        changed.append(pl.when(is_added).then(pl.lit("closed")).otherwise("status").alias("status"))
    if "close_date" in rows.columns:
        changed.append(pl.coalesce("close_date", pl.when(is_added).then("date")))
    return rows.with_columns(changed)


def _with_derived_measures(rows: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """Fill in whichever of paid, case reserve and incurred follows from the other two."""
    amounts = plan.movements.columns.amounts
    if "reserve_change" in rows.columns:
        rows = rows.with_columns(case_reserve=pl.sum_horizontal("^case_reserve$", "reserve_change")).drop(
            "reserve_change"
        )
    paid = pl.col("paid")
    for measure, sign in (("recoveries", -1), ("expenses", 1)):
        if measure in amounts and amounts[measure].is_apart and "paid" in rows.columns:
            if "indemnity" not in rows.columns:
                rows = rows.with_columns(indemnity=paid)
            # A column of recoveries may be written with either sign.
            size = pl.col(measure) * (pl.col(measure).sum().sign() if measure == "recoveries" else 1)
            rows = rows.with_columns(paid + sign * size, size)
    formulas = {
        "incurred": paid + pl.col("case_reserve"),
        "case_reserve": pl.col("incurred") - paid,
        "paid": pl.col("incurred") - pl.col("case_reserve"),
    }
    if len(absent := [measure for measure in TRIO if measure not in rows.columns]) == 1 and absent[0] in plan.needed:
        rows = rows.with_columns(formulas[absent[0]].alias(absent[0]))
    if "indemnity" in plan.needed and "indemnity" not in rows.columns:
        rows = rows.with_columns(indemnity=paid)
    return rows
