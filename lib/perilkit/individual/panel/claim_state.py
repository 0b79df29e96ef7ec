"""What is known of a claim at the start of a period, as an array [field, claim].

`StateLayout.history` reads it from the panel, and `advance` carries it through a simulated period. The two must agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from perilkit.arrays import Array
from perilkit.individual.panel import outcomes
from perilkit.individual.panel.claim_periods import Panel, PanelRows
from perilkit.individual.panel.features import Feature

DAYS_A_YEAR = 365.25


class Field(IntEnum):
    """The first rows of a state. Times are in years since 2000."""

    PERIOD_END = 0  # of the coming period
    LOSS_TIME = 1
    REPORT_TIME = 2
    STATUS = 3
    RESERVE = 4
    PAID = 5
    PAYMENT_COUNT = 6
    PERIODS_OPEN = 7
    REVISION_COUNT = 8
    PERIODS_IDLE = 9  # since a payment or the report


class Status(IntEnum):
    CLOSED = 0
    OPEN = 1
    NEW = 2  # reported in the coming period


# A lag is one of the claim's latest periods. Its status is open (1), closed (0) or NOT_REPORTED.
LAG_PAID, LAG_INCURRED_CHANGE, LAG_STATUS = range(3)
FIELDS_A_LAG = 3
NOT_REPORTED = -1
_FIRST_LAG = len(Field)
_ROUNDING = 1e-6  # a change in incurred under this share of the payment is no revision


class Transition(NamedTuple):
    """What happened to some claims in one period."""

    outcome: Array
    paid: Array
    reserve: Array  # at its end
    state_codes: Array  # [state, claim]


def years_since_2000(day: date) -> float:
    return (day - date(1999, 12, 31)).days / DAYS_A_YEAR


@dataclass(frozen=True)
class StateLayout:
    """Builds and updates states. After the fixed fields come the lags, newest first, then `states`, then `features`."""

    periods_a_year: int
    lags: int
    states: Sequence[Feature]  # the user's columns that change over a claim's life
    features: Sequence[Feature]

    @property
    def _first_state(self) -> int:
        return _FIRST_LAG + FIELDS_A_LAG * self.lags

    @property
    def _first_feature(self) -> int:
        return self._first_state + len(self.states)

    @property
    def field_count(self) -> int:
        return self._first_feature + len(self.features)

    def as_new(self, panel: Panel, claims: Array, periods: Array) -> Array:
        """Return the claims' states with no history, as if they were to be reported in these periods."""
        histories = panel.histories
        state = np.zeros((self.field_count, len(claims)), np.float32)
        state[Field.PERIOD_END] = years_since_2000(histories.as_of) + periods / self.periods_a_year
        state[Field.STATUS] = Status.NEW
        for field, name in ((Field.LOSS_TIME, "loss_date"), (Field.REPORT_TIME, "report_date")):
            days_since_1970 = histories.claims[name].to_physical().to_numpy()[claims]
            state[field] = days_since_1970 / DAYS_A_YEAR + years_since_2000(date(1970, 1, 1))
        state[_FIRST_LAG + LAG_STATUS : self._first_state : FIELDS_A_LAG] = NOT_REPORTED
        for place, feature in enumerate(self.features, self._first_feature):
            state[place] = feature.encode(histories.column(feature.name, claims))
        return state

    def before_rows(self, panel: Panel, rows: Array) -> Array:
        return self.history(panel, panel.claim[rows], panel.period[rows])

    def at_valuation(self, panel: Panel, claims: Array) -> Array:
        return self.history(panel, claims, np.ones(len(claims), int))

    def history(self, panel: Panel, claims: Array, periods: Array) -> Array:
        """Return each claim's state as it really was at the start of its period."""
        state = self.as_new(panel, claims, periods)
        rows = panel.rows_of(claims)
        # A book may have millions of other claims.
        paid_to_date, own = panel.paid_to_date[rows], panel.take(rows)
        last = own.find(claims, periods - 1)[0]
        reported = np.flatnonzero((last >= 0) & (own.claim[last] == claims))
        last, claims, periods = last[reported], claims[reported], periods[reported]
        active_rows = np.where((own.paid != 0) | own.is_first, np.arange(len(own.claim)), 0)
        state[Field.PERIODS_IDLE, reported] = periods - 1 - own.period[np.maximum.accumulate(active_rows)[last]]
        state[Field.STATUS, reported] = own.is_open[last]
        state[Field.RESERVE, reported] = own.reserve[last]
        state[Field.PAID, reported] = paid_to_date[last]
        state[Field.PAYMENT_COUNT, reported] = own.to_date(own.paid != 0)[last]
        state[Field.PERIODS_OPEN, reported] = own.to_date(own.is_open)[last]
        state[Field.REVISION_COUNT, reported] = own.to_date(own.incurred_change != 0)[last]
        report_period = own.period[np.searchsorted(own.claim, claims)]
        for lag in range(self.lags):
            period, first = periods - 1 - lag, _FIRST_LAG + FIELDS_A_LAG * lag
            row, has_row = own.find(claims, period)
            was_open = own.is_open[row] & has_row
            state[first + LAG_PAID, reported] = own.paid[row] * has_row
            state[first + LAG_INCURRED_CHANGE, reported] = own.incurred_change[row] * has_row
            state[first + LAG_STATUS, reported] = np.where(period < report_period, NOT_REPORTED, was_open)
        state[self._first_state : self._first_feature, reported] = self.state_codes(own, last)
        return state

    def state_codes(self, panel: PanelRows, rows: Array) -> Array:
        """Return the codes [state, row] of the user's states at the end of these rows."""
        codes = [each.encode(panel.states[f"state_{place}"].gather(rows)) for place, each in enumerate(self.states)]
        return np.array(codes, int).reshape(len(codes), len(rows))

    def advance(self, state: Array, transition: Transition, has_reserves: bool) -> None:
        """Carry the state, in place, through one period."""
        outcome, paid, reserve, state_codes = transition
        is_open = ~outcomes.closes(outcome)
        incurred_change = (paid + reserve - state[Field.RESERVE]) * (has_reserves & ~outcomes.incurred_stands(outcome))
        self._shift_lags(state, slice(None))
        state[_FIRST_LAG + LAG_PAID] = paid
        state[_FIRST_LAG + LAG_INCURRED_CHANGE] = incurred_change
        state[_FIRST_LAG + LAG_STATUS] = is_open
        is_idle = (paid == 0) & (state[Field.STATUS] != Status.NEW)
        state[Field.PERIODS_IDLE] = (state[Field.PERIODS_IDLE] + 1) * is_idle
        state[Field.PERIOD_END] += 1 / self.periods_a_year
        state[Field.STATUS], state[Field.RESERVE] = is_open, reserve
        state[Field.PAID] += paid
        state[Field.PAYMENT_COUNT] += paid != 0
        state[Field.PERIODS_OPEN] += is_open
        state[Field.REVISION_COUNT] += np.abs(incurred_change) > _ROUNDING * np.abs(paid)
        state[self._first_state : self._first_feature] = state_codes

    def stay_closed(self, state: Array, periods: Array) -> None:
        """Carry closed claims, in place, through this many periods in which nothing happens."""
        state[Field.PERIOD_END] += periods / self.periods_a_year
        state[Field.PERIODS_IDLE] += periods
        for passed in range(min(self.lags, periods.max(initial=0))):
            claims = np.flatnonzero(periods > passed)
            self._shift_lags(state, claims)
            state[_FIRST_LAG : _FIRST_LAG + FIELDS_A_LAG, claims] = 0

    def _shift_lags(self, state: Array, claims: Array | slice) -> None:
        """Make each lag one period older, and drop the oldest."""
        end = self._first_state
        state[_FIRST_LAG + FIELDS_A_LAG : end, claims] = state[_FIRST_LAG : end - FIELDS_A_LAG, claims]
