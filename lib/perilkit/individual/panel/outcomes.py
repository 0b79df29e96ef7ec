"""What can happen to a claim in one period: one of three payments, with one of three endings.

    outcome = 3 * payment + ending

    payment    none, a payment, or a net refund
    ending     the claim closes; it stays open and its incurred stands; it stays open and its incurred is revised

The codes are stored in model files. Other modules ask the questions below, and do no arithmetic on them.
"""

import numpy as np

from perilkit.arrays import Array, Flags
from perilkit.individual.panel.claim_periods import Panel

_NO_PAYMENT, _PAYMENT, _REFUND = range(3)
_CLOSES, _STANDS, _REVISED = range(3)
_ENDINGS = 3

COUNT = 9
ALL = np.arange(COUNT)
CLOSED_UNPAID = _ENDINGS * _NO_PAYMENT + _CLOSES
PAID_AND_CLOSED = _ENDINGS * _PAYMENT + _CLOSES
PAID_UNREVISED = _ENDINGS * _PAYMENT + _STANDS


def observed(panel: Panel, rows: Array) -> Array:
    """Return the outcome of each of these rows of the panel."""
    paid = panel.paid[rows]
    payment = np.select([paid > 0, paid < 0], [_PAYMENT, _REFUND], _NO_PAYMENT)
    ending_if_open = np.where(panel.incurred_change_at(rows) != 0, _REVISED, _STANDS)
    return np.asarray(_ENDINGS * payment + np.where(panel.is_open[rows], ending_if_open, _CLOSES))


def is_payment(outcome: Array) -> Flags:
    return np.asarray(outcome // _ENDINGS == _PAYMENT)


def is_refund(outcome: Array) -> Flags:
    return np.asarray(outcome // _ENDINGS == _REFUND)


def has_cash(outcome: Array) -> Flags:
    """Say whether there is a payment or a refund."""
    return np.asarray(outcome // _ENDINGS != _NO_PAYMENT)


def cash_sign(outcome: Array) -> Array:
    """Return 1 for a payment, -1 for a refund and 0 for neither."""
    return np.asarray(np.array([0, 1, -1])[outcome // _ENDINGS])


def closes(outcome: Array) -> Flags:
    return np.asarray(outcome % _ENDINGS == _CLOSES)


def incurred_stands(outcome: Array) -> Flags:
    """Say whether the claim stays open with its incurred unchanged, so that any payment comes off its reserve."""
    return np.asarray(outcome % _ENDINGS == _STANDS)


def is_revised(outcome: Array) -> Flags:
    """Say whether the claim stays open with another incurred."""
    return np.asarray(outcome % _ENDINGS == _REVISED)


def has_amount(outcome: Array) -> Flags:
    """Say whether there is any amount to predict: a payment, a refund or a revised reserve."""
    return has_cash(outcome) | is_revised(outcome)
