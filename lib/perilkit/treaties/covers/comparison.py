"""Comparing programmes on the whole of a year's result: net losses, premiums, reinstatements and refunds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from perilkit.arrays import Array
from perilkit.treaties.covers.recoveries import Recovery
from perilkit.treaties.losses.blocks import YearBlock
from perilkit.treaties.losses.ranking import (
    ROUNDING,
    SOLVENCY_PERIOD,
    curve_points,
    ranked_years,
    summary_row,
)
from perilkit.treaties.losses.year_losses import YearLosses

SAMPLING_LEVEL = 0.9
_CURVE_COLUMNS = ("return_period", "oep", "aep", "oep_tvar", "aep_tvar")


class NetYears:
    """The insurer's years under one programme, or under none, gathered block by block."""

    def __init__(self, name: str, losses: YearLosses, *, is_priced: bool) -> None:
        self._name, self._losses, self._is_priced = name, losses, is_priced
        self._largest, self._totals, self._costs = (ranked_years(losses.years, losses.weights) for _ in range(3))
        self._ceded = self._premium = 0.0

    def add(self, block: YearBlock, net: Array, ceded: Array, recoveries: Sequence[Recovery]) -> None:
        yearly, premiums = block.by_year(net), [each.ceded_premium for each in recoveries]
        self._largest.add_block(block.largest_events(net), block)
        self._totals.add_block(yearly, block)
        if recoveries and self._is_priced:
            self._costs.add_block(yearly + sum(premiums), block)
        elif not recoveries:
            self._costs = self._totals
        if weights := self._losses.weights:
            counts = weights.of_block(block)
            self._ceded += float(block.by_year(ceded) @ counts)
            self._premium += sum(float(each @ counts) for each in premiums)
        else:
            self._ceded += float(np.sum(ceded))
            self._premium += sum(float(each.sum()) for each in premiums)

    @property
    def capital(self) -> float | None:
        """The 200-year cost less the mean one."""
        worst = self._costs.loss(SOLVENCY_PERIOD) if self._is_priced else None
        return None if worst is None else worst - self._costs.moments.mean

    def row(self, gross: "NetYears") -> dict[str, Any]:
        """Return the programme's row of the comparison.

        cost          = net loss + ceded premium, for each year
        capital saved = the capital without reinsurance - the capital with it
        margin        = mean ceded premium - mean recovery
        """
        years = self._losses.weights.total if self._losses.weights else self._losses.years
        net, recovered = summary_row(self._totals), self._ceded / years
        premium = self._premium / years if self._is_priced else None
        cost = summary_row(self._costs) if self._is_priced else {}
        capital, without = self.capital, gross.capital
        saved = None if capital is None or without is None else without - capital
        margin = None if premium is None else premium - recovered
        saves_some = saved is not None and saved > abs(without or 0) * ROUNDING
        return {
            "programme": self._name,
            "expected_ceded": recovered,
            "expected_net": net["mean"],
            "ceded_premium": premium,
            "result": None if premium is None else recovered - premium,
            **{f"net_{key}": net[key] for key in ("std_dev", "var_995", "tvar_995")},
            "expected_cost": cost.get("mean"),
            **{f"cost_{key}": cost.get(key) for key in ("var_995", "tvar_995")},
            "capital_saved": saved,
            "margin": margin,
            "margin_per_capital_saved": margin / saved if margin is not None and saved and saves_some else None,
        }

    def sampling_range(self) -> dict[str, Any]:
        """Return the range of the 200-year net loss that comes of having only so many years."""
        low, high = self._totals.bounds(SOLVENCY_PERIOD, SAMPLING_LEVEL)
        return {"programme": self._name, "low": low, "high": high}

    def curve(self) -> list[dict[str, Any]]:
        """Return the rows of its net exceedance curves."""
        periods = self._losses.usual_periods or [1]
        points = curve_points(self._largest, self._totals, periods, SAMPLING_LEVEL)
        return [{"programme": self._name} | {name: point[name] for name in _CURVE_COLUMNS} for point in points]
