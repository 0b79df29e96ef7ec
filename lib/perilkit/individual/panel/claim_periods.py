"""The panel: a row for each claim and period. A closed claim has a row only in a period when something happened."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.book.reading.staging import Staged
from perilkit.individual.panel.histories import ClaimHistories
from perilkit.memory import release_freed_memory
from perilkit.messages import counted, phrase, warn
from perilkit.reserving.triangles.periods import Calendar, Grain, day_ticks, period_label, tick_of

# What says that a claim is closed: its movements' status, a nil case reserve, its close_date, or a long idle spell.
ClosureRule = Literal["status", "reserve", "date", "idle"]
_IDLE_YEARS = 2
_LEAST_DATED_SHARE = 0.9  # of the claims with a nil reserve; below it, a nil reserve does not mean closed
_NEGLIGIBLE_SHARE, _HALF_A_CENT = 1e-4, 0.005  # of the median payment; and the amount, if there is no payment
_PERIOD_BITS = 20


@dataclass(frozen=True)
class Periods:
    """Years or quarters counted back from the valuation date, so that each is whole. Period 0 ends on that date."""

    as_of: date
    per_year: int

    @property
    def _months(self) -> int:
        return 12 // self.per_year

    @property
    def _calendar(self) -> Calendar:
        return Calendar.through(self.as_of, "month")

    def of(self, days: pl.Series) -> Array:
        """Return the period that holds each day."""
        months = day_ticks(days.to_physical().to_numpy(), self._calendar) - tick_of(self.as_of, "month")
        return np.asarray(-(-months // self._months))

    def ends(self, periods: Array) -> pl.Series:
        """Return the last day of each period."""
        months = pl.Series(tick_of(self.as_of, "month") + np.asarray(periods, np.int64) * self._months)
        return pl.select(self._calendar.valuation(pl.lit(months))).to_series()

    def origin_of(self, days: pl.Series) -> Array:
        """Return each day's origin: its calendar year or quarter, numbered from year 0."""
        return np.asarray((days.dt.year() * self.per_year + (days.dt.month() - 1) // self._months).to_numpy())

    def origin_labels(self, origins: Array) -> pl.Series:
        starts = pl.lit(pl.Series(np.asarray(origins, np.int64) * self._months))
        return pl.select(origin=period_label(starts, Grain("month", self._months), 12)).to_series()


@dataclass(frozen=True)
class PanelRows:
    """What happened to some claims in each period. Every array has a value a row.

    Rows are in order of claim and then period. Balances and states are those at the period's end.
    """

    negligible: float  # a smaller amount is rounding
    has_reserves: bool  # at the end of any period
    claim: Array  # its position in the histories
    period: Array
    paid: Array
    reserve: Array
    is_open: Array
    states: pl.DataFrame

    @cached_property
    def is_first(self) -> Array:
        """Whether the row is that of its claim's report."""
        return np.append(True, self.claim[1:] != self.claim[:-1])[: len(self.claim)]

    @cached_property
    def _keys(self) -> Array:
        return _key(self.claim, self.period)

    def find(self, claims: Array, periods: Array) -> tuple[Array, Array]:
        """Find each claim's last row up to a period (or else an earlier claim's), and whether it is of that period."""
        wanted = _key(claims, periods)
        rows = np.searchsorted(self._keys, wanted, "right") - 1
        return rows, self._keys[rows] == wanted

    def previous(self, values: Array) -> Array:
        """Return the value on the claim's previous row, and 0 on its first."""
        return np.where(self.is_first, np.zeros(1, values.dtype), np.roll(values, 1))

    def to_date(self, values: Array) -> Array:
        """Return the running total within each claim."""
        total = np.cumsum(values, dtype=float)
        firsts = np.flatnonzero(self.is_first)
        total -= np.repeat(total[firsts] - values[firsts], np.diff(firsts, append=len(values)))
        return total

    @cached_property
    def incurred_change(self) -> Array:
        """The payment plus the change in the case reserve. Without case reserves it is 0."""
        return self.incurred_change_at(np.arange(len(self.claim)))

    def incurred_change_at(self, rows: Array) -> Array:
        reserve_before = np.where(self.is_first[rows], 0, self.reserve[rows - 1])
        change = (self.paid[rows] + self.reserve[rows] - reserve_before) * self.has_reserves
        return np.where(np.abs(change) < self.negligible, 0, change)


@dataclass(frozen=True)
class Panel(PanelRows):
    """The rows of all the claims of a book. Arrays have a value a row, unless they are said to be by claim."""

    histories: ClaimHistories
    periods: Periods
    closure: ClosureRule

    def rows_of(self, claims: Array) -> Array:
        """Return all the rows of these claims, in order."""
        claims = np.unique(claims)
        ends = self.last_rows[claims] + 1
        counts = ends - np.where(claims > 0, self.last_rows[claims - 1] + 1, 0)
        return np.asarray(np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts))

    def take(self, rows: Array) -> PanelRows:
        """Return these rows, which hold whole claims."""
        arrays = {name: getattr(self, name)[rows] for name in ("claim", "period", "paid", "reserve", "is_open")}
        states = self.states[rows] if self.states.width else self.states
        return PanelRows(self.negligible, self.has_reserves, **arrays, states=states)

    @cached_property
    def paid_to_date(self) -> Array:
        total = self.to_date(self.paid)
        total[(-self.negligible < total) & (total < self.negligible)] = 0
        return total

    @property
    def development(self) -> Array:
        """Periods since that of the loss."""
        return np.asarray(self.period - self.periods.of(self.histories.claims["loss_date"])[self.claim])

    @property
    def claim_count(self) -> int:
        return self.histories.claims.height

    @cached_property
    def last_rows(self) -> Array:
        """By claim, its latest row."""
        return np.flatnonzero(np.append(self.is_first[1:], True)).astype(np.int32)

    @property
    def latest_is_open(self) -> Array:
        """By claim, whether it is open at the valuation date."""
        return np.asarray(self.is_open[self.last_rows])

    @property
    def latest_paid(self) -> Array:
        """By claim, all that was paid up to the valuation date."""
        return np.asarray(self.paid_to_date[self.last_rows])

    @property
    def latest_reserve(self) -> Array:
        """By claim, the case reserve at the valuation date."""
        return np.asarray(self.reserve[self.last_rows])

    @cached_property
    def origin(self) -> Array:
        """By claim, the origin of its loss."""
        return self.periods.origin_of(self.histories.claims["loss_date"])

    @property
    def report_period(self) -> Array:
        """By claim, the period of its report."""
        return np.asarray(self.period[self.is_first])

    @property
    def report_delay(self) -> Array:
        """By claim, the days from loss to report."""
        claims = self.histories.claims
        return (claims["report_date"] - claims["loss_date"]).dt.total_days().to_numpy()

    @cached_property
    def peak_incurred(self) -> Array:
        """By claim, the most that its incurred has been at the end of a day."""
        claim, reserve = pl.col("claim"), pl.col("reserve") if self.histories.has("reserve") else pl.lit(0.0)
        is_day_end = (claim != claim.shift(-1)).fill_null(True) | (pl.col("date") != pl.col("date").shift(-1))
        peak = np.zeros(self.claim_count)
        for _, movements in self.histories.blocks():
            rows = movements.select("claim", "date", incurred=pl.col("paid").cum_sum().over("claim") + reserve)
            day_ends = rows.filter(is_day_end)
            np.maximum.at(peak, day_ends["claim"].to_numpy(), day_ends["incurred"].to_numpy())
        return peak


def _key(claims: Array, periods: Array) -> Array:
    """Return one number that sorts as the pair does."""
    return np.asarray((claims.astype(np.int64) << _PERIOD_BITS) + periods)


def build_panel(histories: ClaimHistories, periods_a_year: int, closure: ClosureRule | None = None) -> Panel:
    """Sum the movements by claim and period, and add a row for each period in which an open claim did not move.

    `closure` says how an open claim is told from a closed one; by default, by the best evidence in the files.
    """
    periods = Periods(histories.as_of, periods_a_year)
    negligible = _negligible_amount(histories)
    states = [name for name in histories.movements.collect_schema() if name.startswith("state_")]
    active = Staged.of(_active_periods(*block, periods, negligible, states) for block in histories.blocks())
    if negative := active.lazy.filter("was_negative").select(pl.col("claim").n_unique()).collect().item():
        warn(
            phrase(
                "The case reserve of {claims} is negative at the end of a period; it is taken as 0.",
                claims=counted(negative, "claim"),
            )
        )
    closure = closure or _best_closure_rule(histories, active.lazy)
    blocks, stale = [], []
    for rows in active.frames():
        rows = _with_status(rows, closure)
        stale.append(rows.filter(pl.col("reserve") > 0, ~pl.col("is_open"), pl.col("claim").is_last_distinct()))
        blocks.append(_every_period(rows, closure, periods_a_year, states))
    if (left := pl.concat(stale)["reserve"]).len():
        warn(
            phrase(
                "Case reserves of {total:,.2f} are left on {claims}; they are taken as 0.",
                total=left.sum(),
                claims=counted(left.len(), "closed claim"),
            )
        )
    state_rows = pl.concat(frame for _, frame in blocks)
    columns = {name: np.concatenate([arrays.pop(name) for arrays, _ in blocks]) for name in list(blocks[0][0])}
    release_freed_memory()
    has_reserves = bool(columns["reserve"].any())
    return Panel(
        negligible, has_reserves, **columns, states=state_rows, histories=histories, periods=periods, closure=closure
    )


def _negligible_amount(histories: ClaimHistories) -> float:
    amounts = histories.movements.select(pl.col("paid").abs()).filter(pl.col("paid") > 0)
    median = amounts.collect(engine="streaming")["paid"].median()
    return _NEGLIGIBLE_SHARE * median if isinstance(median, float) else _HALF_A_CENT


def _every_period(
    active: pl.DataFrame, closure: ClosureRule, periods_a_year: int, states: Sequence[str]
) -> tuple[dict[str, Array], pl.DataFrame]:
    """Turn the active periods into the panel's arrays and states. Case reserves left on closed claims are released."""
    active = active.with_columns(pl.col("reserve") * pl.col("is_open"))
    if closure == "idle":
        active = active.filter((pl.col("paid") != 0) | pl.col("claim").is_first_distinct())
    was_open = pl.col("is_open").shift() | pl.col("claim").is_first_distinct()
    active = active.filter(was_open | pl.col("is_open") | (pl.col("paid") != 0))

    # An open row is repeated, with no payment, up to the claim's next active period or the valuation date.
    claim, period, is_open = (active[name].to_numpy() for name in ("claim", "period", "is_open"))
    next_active = np.where(np.diff(claim, append=claim[-1] + 1) != 0, 1, np.roll(period, -1))
    most_repeats = _IDLE_YEARS * periods_a_year + 1 if closure == "idle" else np.iinfo(np.int32).max
    repeats = np.where(is_open, np.minimum(next_active - period, most_repeats), 1)
    copied = np.arange(len(claim)).repeat(repeats)
    periods_idle = np.arange(len(copied)) - (repeats.cumsum() - repeats)[copied]
    arrays = {
        "claim": claim[copied],
        "period": (period[copied] + periods_idle).astype(np.int32),
        "paid": np.where(periods_idle == 0, active["paid"].to_numpy()[copied], 0),
        "reserve": active["reserve"].to_numpy()[copied],
        "is_open": is_open[copied] & (periods_idle < most_repeats - 1),
    }
    return arrays, active.select(states)[copied] if states else pl.DataFrame()


def _active_periods(
    claims: pl.DataFrame, movements: pl.DataFrame, periods: Periods, negligible: float, states: Sequence[str]
) -> pl.DataFrame:
    """Return a row for each claim of a block and each period with a report, a movement or a closing."""
    absent = {"reserve": pl.lit(0.0), "is_open": pl.lit(None, pl.Boolean)}
    movements = movements.with_columns(**{name: fill for name, fill in absent.items() if name not in movements.columns})
    has_reserve = pl.col("reserve") > negligible
    is_raised = has_reserve & (pl.col("reserve") > pl.col("reserve").shift()).fill_null(True)
    movements = movements.with_columns(
        last_seen_open=pl.when(pl.col("is_open").fill_null(is_raised)).then("date"),
        # A reserve set and released within one period leaves no trace at its end.
        had_amount=pl.when(has_reserve | (pl.col("paid").abs() >= negligible)).then(True),
    )
    dated = [claims.select("claim", date=name).drop_nulls() for name in ("report_date", "close_date")]
    rows = pl.concat([movements, *dated], how="diagonal")
    carried = ["reserve", "is_open", "last_seen_open", "had_amount", *states]
    rows = (
        rows.with_columns(pl.col("claim").cast(pl.Int32), period=periods.of(rows["date"]))
        .sort("claim", "period", maintain_order=True)
        .with_columns(pl.col(carried).forward_fill().over("claim"))
    )
    is_last = rows.select((pl.col("claim").diff(-1) != 0) | (pl.col("period").diff(-1) != 0)).to_series()
    is_last = is_last.fill_null(True)
    paid = np.bincount(is_last.cum_sum().shift(fill_value=0), rows["paid"].fill_null(0))
    active = rows.filter(is_last).with_columns(
        pl.col("reserve").fill_null(0),
        pl.col("had_amount").is_not_null(),
        paid=np.where(abs(paid) < negligible, 0, paid),
    )
    close_date = claims["close_date"].gather(active["claim"] - claims["claim"][0])
    closing_period = pl.Series(periods.of(close_date.fill_null(periods.as_of)))
    return active.with_columns(
        reserve=pl.when(has_reserve).then("reserve").otherwise(0.0),
        was_negative=pl.col("reserve") < -negligible,
        close_date=close_date,
        is_past_closing=close_date.is_not_null() & (active["period"] >= closing_period),
    )


def _best_closure_rule(histories: ClaimHistories, active: pl.LazyFrame) -> ClosureRule:
    if active.select(pl.col("is_open").eq(False).any()).collect().item():
        return "status"
    dated = histories.claims["close_date"].count()
    if not histories.has_reserves:
        return "date" if dated else "idle"
    # A reopening often overwrites the closing date, so a nil reserve is the better guide wherever the two agree.
    is_nil_yet_open = (pl.col("reserve") == 0) & pl.col("had_amount") & ~pl.col("is_past_closing")
    nil_yet_open = active.filter(is_nil_yet_open).select(pl.col("claim").n_unique()).collect().item()
    return "date" if 0 < dated < _LEAST_DATED_SHARE * (dated + nil_yet_open) else "reserve"


def _with_status(active: pl.DataFrame, closure: ClosureRule) -> pl.DataFrame:
    """Set is_open by the closure rule."""
    has_reserve = pl.col("reserve") > 0
    seems_open = {
        "status": pl.col("is_open").fill_null(True),
        "reserve": has_reserve | ~pl.col("had_amount"),
        "date": has_reserve | ~pl.col("is_past_closing"),
        "idle": pl.lit(True),
    }[closure]
    stayed_closed = pl.col("is_past_closing") & (pl.col("last_seen_open") <= pl.col("close_date")).fill_null(True)
    return active.with_columns(is_open=seems_open & ~stayed_closed)
