"""Claims and their movements, cut at the valuation date before anything else looks at them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

import polars as pl

from perilkit.arrays import Array
from perilkit.book.claims_book import Reader
from perilkit.book.reading.needs import Needs, Records, unseen_days
from perilkit.book.reading.run import Run
from perilkit.book.reading.staging import Staged
from perilkit.book.vocabulary import states_of
from perilkit.errors import DataError
from perilkit.individual.recipe import ClaimRecipe
from perilkit.messages import counted, in_all, listed, phrase, warn
from perilkit.reserving.triangles.periods import Calendar, tick_of
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, as_text
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table

_ROLES = ("claim_id", "loss_date", "report_date", "close_date")
CLAIMS_A_BLOCK = 250_000
_CLAIMS_JUDGED = 10_000  # to tell whether a column of text repeats its values


@dataclass(frozen=True)
class ClaimHistories:
    """The claims and their movements, as known at the valuation date.

    Claims are in order of report, so that the order of a file's rows changes nothing.
    """

    claims: pl.DataFrame  # claim_id, loss_date, report_date, close_date, ROW
    columns: pl.DataFrame  # the user's own, for the same claims; text with few values is held as categories
    # claim (its position), date, paid, [reserve, is_open, state_0...], in order, as a batch for each block of claims.
    # It may run past `as_of`: read it through `blocks` or `movements`.
    _movements: Staged
    as_of: date

    @cached_property
    def has_reserves(self) -> bool:
        return self.has("reserve") and not self.movements.filter(pl.col("reserve") > 0).head(1).collect().is_empty()

    def has(self, movement_column: str) -> bool:
        return movement_column in self._movements.columns

    @property
    def movements(self) -> pl.LazyFrame:
        return self._movements.lazy.filter(pl.col("date") <= self.as_of)

    def blocks(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Yield runs of claims, each with its position as `claim`, and their movements."""
        firsts = range(0, self.claims.height, CLAIMS_A_BLOCK)
        for first, movements in zip(firsts, self._movements.frames(), strict=False):
            claims = self.claims.slice(first, CLAIMS_A_BLOCK).with_row_index("claim", first)
            yield claims, movements.filter(pl.col("date") <= self.as_of)

    def column(self, name: str, claims: Array | None = None) -> pl.Series:
        """One of the user's columns as it was read, for all the claims or for these."""
        cells = self.columns[name] if claims is None else self.columns[name].gather(claims)
        return as_text(cells) if cells.dtype == pl.Categorical else cells

    def until(self, day: date) -> "ClaimHistories":
        """The book as it stood on an earlier day."""
        claims = _closed_by(self.claims.head(int((self.claims["report_date"] <= day).sum())), day)
        return ClaimHistories(claims, self.columns.head(claims.height), self._movements, day)


def read_histories(
    reader: Reader, columns: Mapping[str, Kind], recipe: ClaimRecipe, *, reserves: bool
) -> ClaimHistories:
    """Read the book at its valuation date, or else its last. `columns` are those of the claims to bring along."""
    claims, movements = reader.claims, reader.tables[1]
    roles = [role for role in _ROLES if role != "close_date" or claims.find(role)]
    played = {claims.find(role): role for role in roles}
    own = {f"own_{place}": (name, kind) for place, (name, kind) in enumerate(columns.items()) if name not in played}
    states = {f"state_{n}": (movements.require(name, "--states"), Kind.TEXT) for n, name in enumerate(recipe.states)}
    needs = Needs(
        roles=roles,
        claim_columns=own,
        movement_columns=states,
        measures=["paid"],
        optional_measures=["case_reserve"] * reserves,
        default_as_of="last date",
    )
    run = reader.start(needs)
    frame, moved = _read_in_parts(run, [*roles, ROW], list(own), list(states))
    as_of = run.screen.as_of
    assert as_of
    _check_history(run, frame, moved, (claims, movements), recipe.periods_a_year)
    if "close_date" not in roles:
        frame = frame.with_columns(close_date=pl.lit(None, pl.Date))
    frame = _with_sound_dates(claims, frame)
    order = _order_of_report(frame)
    for place, cells in enumerate(frame.get_column(name) for name in frame.columns):  # one at a time, for memory
        frame.replace_column(place, cells.gather(order))
    aliases = {name: alias for alias, (name, _) in own.items()} | played
    return ClaimHistories(
        frame.select(*_ROLES, ROW),
        frame.select(frame[aliases[name]].alias(name) for name in columns),
        _in_blocks(moved, order.arg_sort(), frame["report_date"], movements),
        as_of,
    )


def _read_in_parts(run: Run, roles: list[str], own: list[str], states: list[str]) -> tuple[pl.DataFrame, Staged]:
    """Keep what the model needs of each part of the book: the claims, and their movements with `claim` into them."""
    claims: list[pl.DataFrame] = []
    repetitive: dict[str, pl.DataType] = {}

    def movements_of(records: Records) -> pl.DataFrame:
        if not claims:
            texts = records.claims.select(own).head(_CLAIMS_JUDGED).select(pl.selectors.string())
            repetitive.update({each.name: pl.Categorical() for each in texts if each.n_unique() < len(each) / 10})
        earlier = sum(part.height for part in claims)
        claims.append(records.claims.select(*roles, *own).cast(pl.Schema(repetitive)))
        rows = records.movements
        if records.has("case_reserve"):
            rows = rows.with_columns(reserve=records.to_date("case_reserve"))
        return rows.select(
            pl.col("claim").cast(pl.UInt32) + earlier,
            *(ROW, "date", "paid"),
            *(pl.col(name).forward_fill().over("claim") for name in states),
            pl.col("^(reserve|status)$"),
        )

    moved = Staged.of(map(movements_of, run.parts()))
    return pl.concat(claims, how="vertical_relaxed"), moved


def _check_history(
    run: Run, listed_claims: pl.DataFrame, moved: Staged, tables: tuple[Table, Table], periods_a_year: int
) -> None:
    """Stop unless the book shows each claim at the end of every period."""
    as_of, (claims, movements) = run.screen.as_of, tables
    if listed_claims.is_empty():
        raise DataError(f"{claims.name} has no claim reported by {as_of}; check --as-of.")
    if not moved.rows:
        raise DataError(f"{movements.name} has no movement on these claims by {as_of}; check claim_id and --as-of.")
    if "extract" in (run.shape, run.plan.options.shape):
        raise DataError(f"{claims.name} holds no history of its claims; give their transactions with --movements.")
    if run.shape != "loss-runs" or run.observed is None or as_of is None:
        return
    runs, months = run.observed, 12 // periods_a_year
    ticks = pl.int_range(tick_of(as_of, "month"), tick_of(runs[0], "month") - months - 1, -months)
    ends = pl.select(Calendar.through(as_of, "month").valuation(ticks)).to_series()
    if (unseen := unseen_days(ends, runs)).len():
        raise DataError(
            f"no loss run was taken on {listed(unseen.reverse(), 3)}, so amounts then are unknown; the latest runs are "
            f"of {listed(runs.reverse(), 4)}. Choose --grain and --as-of to match them."
        )
    if (early := listed_claims.filter(pl.col("report_date") <= ends.filter(ends < runs[0]).max())).height:
        warn(
            phrase(
                "{claims} date from over a period before the first loss run, of {day}; "
                "all their earlier payments count in that period. Leave them out if they are many.",
                claims=counted(early.height, "claim"),
                day=runs[0],
            )
        )


def _closed_by(claims: pl.DataFrame, day: date) -> pl.DataFrame:
    return claims.with_columns(pl.when(pl.col("close_date") <= day).then("close_date"))


def _with_sound_dates(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    for role in _ROLES[:3]:
        blank = frame.filter(pl.col(role).is_null()).sort(ROW)
        table.refuse(blank, f"{table.find(role)} is blank; fill it in, or give --bad-dates drop")
    for wrong, rule, mended in (
        (pl.col("report_date") < pl.col("loss_date"), phrase("report_date is before loss_date"), "loss_date"),
        (pl.col("close_date") < pl.col("report_date"), phrase("close_date is before report_date"), "close_date"),
    ):
        if (rows := frame.filter(wrong).sort(ROW)).height:
            warn(
                phrase(
                    "{place}: {own_fault}{in_all}; {column} is taken as the report date.",
                    place=table.place(rows[ROW][0]),
                    own_fault=rule,
                    in_all=in_all(rows.height),
                    column=mended,
                )
            )
            frame = frame.with_columns(pl.when(wrong).then("report_date").otherwise(mended).alias(mended))
    _refuse_stray_dates(table, frame)
    return frame


def _order_of_report(frame: pl.DataFrame) -> pl.Series:
    """The claims' positions by report date and then number, sorted some days at a time to save memory."""
    days = frame["report_date"]
    by_day = days.arg_sort()
    ends = days.gather(by_day[CLAIMS_A_BLOCK::CLAIMS_A_BLOCK]).unique(maintain_order=True)
    cuts = [0, *days.sort().search_sorted(ends, "left"), frame.height]
    runs = []
    for first, end in pairwise(cuts):
        rows = frame.select("report_date", "claim_id")[by_day[first:end]].with_columns(position=by_day[first:end])
        runs.append(rows.sort("report_date", normalised_key(rows["claim_id"]), "claim_id")["position"])
    return pl.concat(runs, rechunk=True)


def _refuse_stray_dates(table: Table, frame: pl.DataFrame) -> None:
    """A placeholder such as 1900-01-01 would stretch every triangle, and the reporting delays with it."""
    early = frame.filter(pl.col("loss_date") < pl.col("loss_date").median().cast(pl.Date).dt.offset_by("-60y"))
    if early.height:
        raise DataError(
            f"{table.place(early[ROW][0])}: loss_date {early['loss_date'][0]} is over 60 years before most"
            f"{in_all(early.height)}; correct it."
        )


def _in_blocks(moved: Staged, positions: pl.Series, reported: pl.Series, table: Table) -> Staged:
    """Give the movements their claims' new `positions`, and sort them into blocks. None comes before its report."""
    has_status = "status" in moved.columns and _is_status_a_history(moved, table)
    early: list[pl.Series] = []

    def in_order(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.with_columns(claim=positions.gather(rows["claim"])).sort("claim", maintain_order=True)
        report_date = reported.gather(rows["claim"])
        early.append(rows[ROW].filter(rows["date"] < report_date))
        if has_status:
            rows = rows.with_columns(is_open=states_of(rows["status"]) == "open")
        return rows.with_columns(pl.max_horizontal("date", report_date)).drop(ROW, "status", strict=False)

    count = math.ceil(len(positions) / CLAIMS_A_BLOCK)
    blocks = moved.regrouped(lambda rows: positions.gather(rows["claim"]) // CLAIMS_A_BLOCK, count, is_last_use=True)
    staged = Staged.of(map(in_order, blocks))
    if (rows := pl.concat(early)).len():
        warn(
            phrase(
                "{place}: the movement is dated before its claim was reported{in_all}; it is taken on the report date.",
                place=table.place(rows[0]),
                in_all=in_all(rows.len()),
            )
        )
    return staged


def _is_status_a_history(moved: Staged, table: Table) -> bool:
    """Tell whether the movements' status says when each claim was open, and warn if it does not."""
    written = moved.lazy.select(pl.col("status").drop_nulls().unique()).collect(engine="streaming").to_series()
    heading = phrase("{name}, column {column}", name=table.name, column=table.find("status"))
    if (unknown := written.filter(states_of(written).is_null()).sort()).len():
        warn(
            phrase(
                "{heading}: {unknown} is neither open nor closed; not used.", heading=heading, unknown=listed(unknown)
            )
        )
    if unknown.len() or written.is_empty():
        return False
    # An extract often repeats a claim's present status on all its movements, which would reveal the future.
    is_open, claim, is_closed_at_once = pl.col("is_open"), pl.col("claim"), False
    for rows in moved.frames():
        rows = rows.select("claim", is_open=states_of(rows["status"]) == "open")
        if rows.select(((is_open != is_open.shift()) & (claim == claim.shift())).any()).item():
            return True
        is_closed_at_once |= rows.select(
            (~is_open).filter(claim.is_first_distinct() & claim.is_duplicated()).any()
        ).item()
    if is_closed_at_once:
        warn(phrase("{heading}: it never changes on a claim, so is no history; not used.", heading=heading))
    return not is_closed_at_once
