"""Adjusters' reports against the payments: which versions count, which claims agree, and why the others do not."""

from perilkit.adjusting.reconciling.outcomes import reconcile
from perilkit.adjusting.reconciling.result import Reconciliation

__all__ = ["Reconciliation", "reconcile"]
