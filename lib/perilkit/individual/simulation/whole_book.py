"""Simulating a whole book: cutting it into blocks, and adding up what comes back."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import UsageError
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.panel.claim_state import Field, StateLayout
from perilkit.individual.periods.claim_model import ClaimModel
from perilkit.individual.recipe import RandomStream
from perilkit.individual.simulation.paths import (
    THRESHOLD_MULTIPLES,
    BlockResult,
    ClaimCashflows,
    ClaimFigures,
    ReportedBlock,
    SharedDraws,
    UnreportedBlock,
    run_block,
)
from perilkit.individual.simulation.unreported import UnreportedClaims, expect_unreported
from perilkit.messages import progress
from perilkit.workers import Workers

RBNS, IBNYR = range(2)  # reported but not settled; incurred but not yet reported
_PATHS_A_BLOCK = 400_000
_CLOSED_CLAIM_WORK = 0.06  # against an open claim's; it also bounds a block's memory
_MOST_CELLS = 50_000_000  # groups times draws
_USUAL_PATHS, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 200, 1000  # these set the default number of draws
_SPARE_YEARS = 2  # of the default horizon, beyond the age at which every claim is settled


@dataclass(frozen=True)
class SimulationSettings:
    """The arguments of `predict_reserves` that steer the simulation."""

    draws: int | None = None
    horizon: int | None = None
    inflation: float | None = None
    level: float = 0.9
    seed: int = 1


class SimulatedBook:
    """The future payments of a book, summed over its blocks.

    A group is an origin within a segment. Means are over the draws. A payment counts once a claim and period.
    """

    def __init__(
        self, groups: pl.DataFrame, claim_group: Array, unreported_count: Array, draws: int, horizon: int
    ) -> None:
        self.groups = groups  # the segment's columns as by_0..., and origin
        self.claim_group = claim_group  # by reported claim
        self.unreported_count = unreported_count  # by group, as expected
        self.paid = np.zeros((2, groups.height, draws))  # [RBNS or IBNYR, group, draw]
        self.reserve_left = np.zeros((groups.height, draws))  # case reserves at the horizon
        self.cashflows = np.zeros((groups.height, horizon))  # mean
        self.payment_counts = np.zeros((groups.height, horizon))  # mean
        self.paid_by_period = np.zeros((draws, horizon))
        self.payment_count_by_draw = np.zeros(draws)
        self.excess = np.zeros((groups.height, len(THRESHOLD_MULTIPLES)))  # mean
        self.claims = ClaimFigures(*np.zeros((len(ClaimFigures._fields), len(claim_group))))
        self.claim_cashflows: list[ClaimCashflows] = []  # by block

    @property
    def reserve(self) -> float:
        """The mean of all future payments."""
        return float(self.paid.sum(axis=(0, 1)).mean())

    @property
    def total_reserve_left(self) -> float:
        """The mean of all case reserves at the horizon."""
        return float(self.reserve_left.sum(axis=0).mean())

    def add_reported(self, claims: Array, block: BlockResult) -> None:
        self._add(RBNS, self.claim_group[claims], block)
        for whole, part in zip(self.claims, block.claims, strict=True):
            whole[claims] = part
        self.claim_cashflows.append(block.claim_cashflows._replace(claim=claims[block.claim_cashflows.claim]))

    def add_unreported(self, group: Array, block: BlockResult) -> None:
        self._add(IBNYR, group, block)

    def _add(self, kind: int, group: Array, block: BlockResult) -> None:
        self.paid[kind, block.groups] += block.paid
        self.reserve_left[block.groups] += block.reserve_left
        self.cashflows[block.groups] += block.cashflows
        self.payment_counts[block.groups] += block.payment_counts
        self.paid_by_period += block.paid_by_period
        self.payment_count_by_draw += block.payment_count_by_draw
        np.add.at(self.excess, group, block.excess)


def simulate(
    model: ClaimModel, panel: Panel, settings: SimulationSettings, workers: Workers, by: Sequence[str] = ()
) -> SimulatedBook:
    """Run every reported and unreported claim forward, and sum the payments by origin and by the columns `by`."""
    layout = model.encoder.layout
    unreported = expect_unreported(panel, layout.features)
    shared = _shared_draws(model, unreported, settings, panel.latest_is_open.sum() + unreported.expected_count.sum())
    draws, horizon = shared.price_shocks.shape
    groups, claim_group, unreported_group = _groups(panel, unreported, by)
    if groups.height * draws > _MOST_CELLS:
        raise UsageError(
            f"{groups.height:,} segments and origins in {draws:,} draws are too many; use fewer --by or --draws."
        )
    unreported_count = np.bincount(unreported_group, unreported.expected_count, groups.height).astype(float)
    total = SimulatedBook(groups, claim_group, unreported_count, draws, horizon)
    reported_parts = _cut(np.where(panel.latest_is_open, 1, _CLOSED_CLAIM_WORK) * draws)
    parts = reported_parts + _cut(np.maximum(unreported.expected_count, _CLOSED_CLAIM_WORK) * draws)

    def blocks() -> Iterator[ReportedBlock | UnreportedBlock]:
        for number, rows in enumerate(parts):
            if number < len(reported_parts):
                periods_closed = -panel.period[panel.last_rows[rows]]
                yield ReportedBlock(number, layout.at_valuation(panel, rows), claim_group[rows], periods_closed)
            else:
                new, period = _unreported_states(layout, panel, unreported.template[rows], unreported.years_later[rows])
                counts, lags = unreported.expected_count[rows], unreported.lag[rows]
                yield UnreportedBlock(number, new, unreported_group[rows], period, counts, lags)

    with progress("Simulating") as advance:
        results = workers.map(functools.partial(run_block, shared), blocks(), threads=True)
        for number, (rows, result) in enumerate(zip(parts, results, strict=True)):
            if number < len(reported_parts):
                total.add_reported(rows, result)
            else:
                total.add_unreported(unreported_group[rows], result)
            advance((number + 1) / len(parts))
    return total


def _shared_draws(
    model: ClaimModel, unreported: UnreportedClaims, settings: SimulationSettings, paths_a_draw: float
) -> SharedDraws:
    """Settle the number of draws and the horizon, and draw the shocks to prices and to late reports."""
    refits, periods_a_year, prices = len(model.refits), model.recipe.periods_a_year, model.encoder.prices
    usual_draws = np.clip(_USUAL_PATHS / (paths_a_draw + 1), _FEWEST_DRAWS, _MOST_DRAWS)
    draws = settings.draws or refits * math.ceil(usual_draws / refits)
    horizon = settings.horizon or math.ceil(model.settlement_age() + _SPARE_YEARS) * periods_a_year
    mid_periods = (np.arange(horizon) + 0.5) / periods_a_year
    price_shocks = prices.shocks(RandomStream.PRICES.generator(settings.seed), draws, mid_periods)
    if settings.inflation is not None:
        price_shocks = price_shocks * np.exp((math.log1p(settings.inflation) - prices.trend) * mid_periods)
    count_shocks = unreported.shocks(RandomStream.LATE_REPORTS.generator(settings.seed), draws)
    return SharedDraws(model, price_shocks, count_shocks, settings.level, settings.seed)


def _groups(panel: Panel, unreported: UnreportedClaims, by: Sequence[str]) -> tuple[pl.DataFrame, Array, Array]:
    """Return the groups in order, the group of each reported claim, and that of each unreported one."""
    claims = np.concatenate([np.arange(panel.claim_count), unreported.template])
    periods_later = np.concatenate([np.zeros_like(panel.origin), unreported.years_later * panel.periods.per_year])
    columns = {f"by_{place}": panel.histories.columns[name].gather(claims) for place, name in enumerate(by)}
    keys = pl.DataFrame(columns | {"origin": panel.origin[claims] + periods_later})
    groups = keys.lazy().unique().collect(engine="streaming").sort(keys.columns, nulls_last=True)
    matched = keys.join(groups.with_row_index("group"), keys.columns, "left", nulls_equal=True, maintain_order="left")
    group = matched["group"].to_numpy().astype(np.intp)
    return groups.cast({pl.Categorical: pl.String}), group[: panel.claim_count], group[panel.claim_count :]


def _cut(work: Array) -> list[Array]:
    """Cut claims into runs of about equal work, which is counted in paths."""
    if not len(work):
        return []
    return np.split(np.arange(len(work)), np.flatnonzero(np.diff(work.cumsum() // _PATHS_A_BLOCK)) + 1)


def _unreported_states(layout: StateLayout, panel: Panel, template: Array, years_later: Array) -> tuple[Array, Array]:
    """Return the states and report periods of claims like the templates, but some whole years later."""
    report_period = panel.report_period[template] + years_later * layout.periods_a_year
    state = layout.as_new(panel, template, report_period)
    state[[Field.LOSS_TIME, Field.REPORT_TIME]] += years_later.astype(np.float32)
    return state, report_period
