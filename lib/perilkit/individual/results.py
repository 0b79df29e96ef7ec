"""The tables of a prediction."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Array
from perilkit.errors import DataError
from perilkit.individual.diagnostics.chain_ladders import project_ladder
from perilkit.individual.diagnostics.direct_model import direct_payments
from perilkit.individual.diagnostics.explanation import Explainer
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.periods.claim_model import ClaimModel
from perilkit.individual.simulation.paths import AT_THRESHOLD, THRESHOLD_MULTIPLES
from perilkit.individual.simulation.whole_book import IBNYR, RBNS, SimulatedBook, SimulationSettings
from perilkit.messages import note, quoted
from perilkit.ranges import range_tails
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW


class Reserves(Summarised):
    """What `predict_reserves` returns: the future payments of a book, in total, by origin and by claim.

    Amounts are undiscounted means over the draws, and `low` and `high` are quantiles of the draws. The tables by claim
    come from the methods `rows`, `claim_cashflows` and `explanation`.

    Attributes
    ----------
    totals
        A row a segment: [segments], paid, case_reserve, rbns (on reported claims), ibnyr (on unreported ones), reserve
        (their sum), low, high, std_error, simulation_error (of the mean), capped and excess (the reserve below and
        above the large-claim threshold), ultimate, open_claims, unreported_claims.
    origins
        The same for each segment and origin.
    overall
        The same in one row, whatever the segments.
    cashflows
        period, valuation, amount, low, high, payments (their number), for the whole book.
    cells
        The future of the triangle: [segments], origin, period, valuation, amount, payments.
    draws
        draw, rbns, ibnyr, reserve, for the whole book.
    thresholds
        threshold, claims (that have passed it), mean_excess, case_excess, then the reserve as capped and excess.
    checks
        check, model, other, ratio: figures of the whole book that should be near one another.
    as_of, level, engine, large
        The valuation date, the level of the ranges, the model's engine and its large-claim threshold.
    """

    def __init__(
        self,
        model: ClaimModel,
        panel: Panel,
        simulated: SimulatedBook,
        settings: SimulationSettings,
        by: Sequence[str],
        user_columns: pl.DataFrame,
    ) -> None:
        self._model, self._panel, self._simulated, self._settings = model, panel, simulated, settings
        self._by, self._user_columns = by, user_columns
        self._explainer = Explainer(model, panel, simulated.claims.mean, settings.seed)
        self.as_of, self.level = panel.histories.as_of, settings.level
        self.engine, self.large = model.recipe.engine, model.encoder.large

    def _summary(self) -> Summary:
        reserve, low, high = self.overall.select("reserve", "low", "high").row(0)
        table = self.totals if self._by else self.origins
        keys = table.columns[: table.columns.index("paid")]
        return Summary(
            f"Claim-by-claim reserve at {self.as_of}: {reserve:,.0f}, "
            f"with a {self.level:.0%} range of {low:,.0f} to {high:,.0f}.",
            table.select(*keys, "paid", "case_reserve", "rbns", "ibnyr", "reserve", "low", "high"),
        )

    @cached_property
    def totals(self) -> pl.DataFrame:
        return self._reserves_by([name for name in self._simulated.groups.columns if name != "origin"])

    @cached_property
    def origins(self) -> pl.DataFrame:
        return self._reserves_by(self._simulated.groups.columns)

    @cached_property
    def overall(self) -> pl.DataFrame:
        return self._reserves_by([])

    def _reserves_by(self, names: Sequence[str]) -> pl.DataFrame:
        """Sum the groups into a row for each value of these, the first of their keys."""
        simulated, panel = self._simulated, self._panel
        # Groups are in the order of their keys, so those of a row follow one another.
        keys = simulated.groups.with_columns(row=pl.struct(*names).rle_id() if names else pl.lit(0))
        row, keys = keys["row"].to_numpy().astype(int), keys.unique("row", maintain_order=True)

        def sum_groups(by_group: Array) -> Array:
            total = np.zeros((keys.height, *by_group.shape[1:]))
            np.add.at(total, row, by_group)
            return total

        def sum_claims(by_claim: Array) -> Array:
            return np.bincount(row[simulated.claim_group], by_claim, keys.height)

        rbns, ibnyr = sum_groups(simulated.paid[RBNS]), sum_groups(simulated.paid[IBNYR])
        draws, paid = rbns + ibnyr, sum_claims(panel.latest_paid)
        reserve, std_error = draws.mean(axis=1), draws.std(axis=1, ddof=1)
        excess = sum_groups(simulated.excess[:, AT_THRESHOLD])
        columns = {
            **({"origin": panel.periods.origin_labels(keys["origin"].to_numpy())} if "origin" in names else {}),
            "paid": paid,
            "case_reserve": self._blank_without_reserves(sum_claims(panel.latest_reserve)),
            "rbns": rbns.mean(axis=1),
            "ibnyr": ibnyr.mean(axis=1),
            "reserve": reserve,
            **self._range(draws),
            "std_error": std_error,
            "simulation_error": std_error / math.sqrt(draws.shape[1]),
            "capped": reserve - excess,
            "excess": excess,
            "ultimate": paid + reserve,
            "open_claims": sum_claims(panel.latest_is_open).astype(int),
            "unreported_claims": sum_groups(simulated.unreported_count),
        }
        segments = self._segments(keys) if any(name != "origin" for name in names) else pl.DataFrame()
        return _after_user_columns(segments, pl.DataFrame(columns, nan_to_null=True))

    @plain_arguments
    def rows(self, *, explain: bool = False, claim: str | None = None) -> pl.DataFrame:
        """Return the claims as given, with what remains to be paid on each.

        Parameters
        ----------
        explain
            Add `base` and an `effect_` column a feature, which add up to the prediction.
        claim
            A claim_id, for that claim alone.

        Returns
        -------
        polars.DataFrame
            The claims' own columns, then is_open, is_large, paid_to_date, case_reserve, prediction, low, high, excess.
        """
        panel, claims = self._panel, self._simulated.claims
        columns = {
            "is_open": panel.latest_is_open,
            "is_large": panel.peak_incurred > self.large,
            "paid_to_date": panel.latest_paid.round(6),
            "case_reserve": self._blank_without_reserves(panel.latest_reserve.round(6)),
            "prediction": claims.mean,
            "low": claims.low,
            "high": claims.high,
            "excess": claims.excess,
        }
        if explain:
            base, effects = self._explainer.reserve_effects
            names = (f"effect_{name}" for name in (*self._explainer.features, "other"))
            columns |= {"base": np.full(panel.claim_count, base), **dict(zip(names, effects.T, strict=True))}
        given = self._user_columns.cast({pl.Categorical: pl.String})
        rows = _after_user_columns(given, pl.DataFrame(columns, nan_to_null=True))
        return rows[panel.histories.claims[ROW].arg_sort()] if claim is None else rows.slice(self._position(claim), 1)

    @plain_arguments
    def explanation(self, claim: str | None = None) -> pl.DataFrame:
        """Return each feature's effect on the reserve, and on next period's probability and size of a payment.

        Parameters
        ----------
        claim
            A claim_id, for that claim's effects from base to total. By default, their mean size over open claims.

        Returns
        -------
        polars.DataFrame
            feature, [value], reserve, payment_probability, payment_amount.
        """
        return self._explainer.overall() if claim is None else self._explainer.of_claim(self._position(claim))

    @plain_arguments
    def claim_cashflows(self, claim: str | None = None) -> pl.DataFrame:
        """Return each reported claim's mean payment in each future period.

        Parameters
        ----------
        claim
            A claim_id, for that claim alone.

        Returns
        -------
        polars.DataFrame
            claim_id, period, valuation, amount.
        """
        claims, period, amount = map(np.concatenate, zip(*self._simulated.claim_cashflows, strict=True))
        claim_ids = self._panel.histories.claims["claim_id"].gather(claims)
        flows = pl.DataFrame({"claim_id": claim_ids, **self._dated(period), "amount": amount})
        return flows if claim is None else flows.filter(claims == self._position(claim))

    @cached_property
    def cashflows(self) -> pl.DataFrame:
        draws = self._simulated.paid_by_period.T
        draws = draws[: np.flatnonzero(draws.any(axis=1)).max(initial=0) + 1]
        columns = {**self._dated(np.arange(len(draws))), "amount": draws.mean(axis=1), **self._range(draws)}
        return pl.DataFrame(columns | {"payments": self._simulated.payment_counts.sum(axis=0)[: len(draws)]})

    @cached_property
    def cells(self) -> pl.DataFrame:
        simulated = self._simulated
        group, period = np.nonzero(simulated.payment_counts)
        keys = simulated.groups[group]
        columns = {
            "origin": self._panel.periods.origin_labels(keys["origin"].to_numpy()),
            **self._dated(period),
            "amount": simulated.cashflows[group, period],
            "payments": simulated.payment_counts[group, period],
        }
        return _after_user_columns(self._segments(keys), pl.DataFrame(columns))

    @cached_property
    def draws(self) -> pl.DataFrame:
        rbns, ibnyr = self._simulated.paid.sum(axis=1)
        return pl.DataFrame({"draw": np.arange(len(rbns)) + 1, "rbns": rbns, "ibnyr": ibnyr, "reserve": rbns + ibnyr})

    @cached_property
    def thresholds(self) -> pl.DataFrame:
        panel, reserve, rows = self._panel, self._simulated.reserve, []
        paid, incurred = panel.latest_paid, panel.latest_paid + panel.latest_reserve
        for threshold, excess in zip(self.large * THRESHOLD_MULTIPLES, self._simulated.excess.sum(axis=0), strict=True):
            above = panel.peak_incurred[panel.peak_incurred > threshold] - threshold
            mean_excess = float(above.mean()) if len(above) else None
            reserved_above = float((np.maximum(incurred, threshold) - np.maximum(paid, threshold)).sum())
            case_excess = reserved_above if self._model.has_reserves else None
            rows.append((threshold, len(above), mean_excess, case_excess, reserve - excess, excess))
        amounts = dict.fromkeys(("mean_excess", "case_excess", "capped", "excess"), pl.Float64)
        return pl.DataFrame(rows, {"threshold": pl.Float64, "claims": pl.Int64, **amounts}, orient="row")

    @cached_property
    def checks(self) -> pl.DataFrame:
        panel, simulated, horizon = self._panel, self._simulated, self._settings.horizon or math.inf
        reserve, is_open = simulated.reserve, panel.latest_is_open
        direct = direct_payments(panel, self._model.encoder, self._settings.seed)
        ahead = int(min(direct.shape[1], horizon))
        on_open = sum(
            float(amount[is_open[claim] & (period < ahead)].sum())
            for claim, period, amount in simulated.claim_cashflows
        )
        paid_ladder = project_ladder(panel, "paid")
        rows = [
            ("reserve against paid chain ladder", reserve, paid_ladder and paid_ladder.total(horizon)),
            ("payments on open claims against a direct model", on_open, float(direct[:, :ahead].sum())),
        ]
        if self._model.has_reserves:
            paid, case_reserves = float(panel.paid.sum()), float(panel.latest_reserve.sum())
            incurred_ladder, left = project_ladder(panel, "incurred"), simulated.total_reserve_left
            by_incurred = incurred_ladder and case_reserves + incurred_ladder.total(horizon)
            on_reported = float(np.sum([simulated.claims.mean, simulated.claims.reserve_left]))
            rows += [
                ("reserve against incurred chain ladder", reserve + left, by_incurred),
                ("reported claims against case reserves", on_reported, case_reserves),
                ("projected paid against projected incurred", paid + reserve, paid + reserve + left),
            ]
        checks = pl.DataFrame(rows, {"check": pl.String, "model": pl.Float64, "other": pl.Float64}, orient="row")
        return checks.with_columns(ratio=pl.when(pl.col("other") != 0).then(pl.col("model") / pl.col("other")))

    def _position(self, claim: str) -> int:
        found = self._panel.histories.claims["claim_id"].index_of(claim.strip())
        if found is None:
            raise DataError(f"--claim {quoted(claim)} is not among the claims reported by {self.as_of}; check it.")
        return found

    def _range(self, draws: Array) -> dict[str, Array]:
        low, high = np.quantile(draws, range_tails(self.level), axis=-1)
        return {"low": low, "high": high}

    def _dated(self, period: Array) -> dict[str, Array | pl.Series]:
        """Return the columns period and valuation, for periods counted from 0."""
        return {"period": period + 1, "valuation": self._panel.periods.ends(period + 1)}

    def _segments(self, keys: pl.DataFrame) -> pl.DataFrame:
        return keys.select(pl.col(f"by_{place}").alias(name) for place, name in enumerate(self._by))

    def _blank_without_reserves(self, case_reserves: Array) -> Array:
        return case_reserves + (0 if self._model.has_reserves else np.nan)


def _after_user_columns(user_columns: pl.DataFrame, figures: pl.DataFrame) -> pl.DataFrame:
    """Put the two side by side, renaming any of the user's columns that has a figure's name."""
    clashes = {name: f"{name}_input" for name in user_columns.columns if name in figures.columns}
    for name, other in clashes.items():
        note(f"Your column {name} is written as {other}.")
    return user_columns.rename(clashes).hstack(figures) if user_columns.width else figures
