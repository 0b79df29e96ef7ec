"""Testing whether the weather premium is enough: combined ratios, the provision's paths and the premium required."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, muted, note
from perilkit.settings import Settings, read_toml
from perilkit.summaries import Summarised, Summary
from perilkit.tables.reader import Data, as_table
from perilkit.treaties.losses.layouts import LossRequest, Samples, ViewChoice
from perilkit.treaties.losses.ranking import ROUNDING, SOLVENCY_PERIOD, RankedYears, WeightedYears
from perilkit.treaties.premiums.accounts import LINE_KEYS, Accounts, read_accounts
from perilkit.treaties.premiums.cell_premiums import cell_premiums
from perilkit.treaties.premiums.provision import PROVISION_KEYS, Provision, read_provision
from perilkit.treaties.premiums.zone_premiums import means_by_event, zone_premiums

_KEYS = ("target", "cost_of_capital", "unit", "provision", "line", *LINE_KEYS)
_DEFAULT_TARGET = 0.95  # the highest acceptable net combined ratio in Lopes (2015)
_PREMIUM_PRECISION = 1e-7  # relative, of a premium found by bisection


class Tariff(Summarised):
    """The test of a tariff on year losses, as `tariff` returns it.

    Each table is worked out when it is first asked for. `cells` shares the premium among postcodes or other rows,
    and `zones` charges each zone of an event loss table its own reinsurance.

    Attributes
    ----------
    lines : polars.DataFrame
        A row a line: premium, the means of gross_loss, ceded, ceded_premium and expenses, gross_combined_ratio,
        net_combined_ratio, std_error, verdict, required_premium and required_ratio.
    totals : polars.DataFrame
        The same for all lines together. A provision adds shortfall_probability and steady_premium.
    provision : polars.DataFrame
        A row a year of the horizon: the means of `paths`, and the closing stock's 5% and 95% points.
    paths : polars.DataFrame
        A row a path and year: net_result, opening, allocation, release, expired, closing and result_after_provision.
    years : int
        How many years the losses stand for.
    target : float
        The highest acceptable net combined ratio.
    """

    def __init__(self, accounts: Accounts, settings: Settings) -> None:
        self._accounts, self._company = accounts, accounts.together()
        self.years = accounts.weights.years if accounts.weights else len(accounts.gross)
        self.target = settings.positive("target", _DEFAULT_TARGET, most=2)
        if accounts.expense_rate.max() >= self.target:
            raise settings.fault(
                f"an expense_rate leaves no premium that meets the target of {self.target:g}; lower it."
            )
        self._capital_rate = settings.number("cost_of_capital", 0, most=1)
        if self.years < SOLVENCY_PERIOD:
            settings.refuse(["cost_of_capital"], f"needs {SOLVENCY_PERIOD} years of losses or more")
        self._unit = settings.positive("unit", 1)
        self._provision = None
        if accounts.weights:
            settings.refuse(["provision"], "needs equally likely years, and these are weighted or blended")
        if "provision" in settings:
            self._provision = read_provision(settings.table("provision", PROVISION_KEYS), self.years)
            if rest := self.years % self._provision.horizon:
                note(f"The provision's paths leave out the last {counted(rest, 'year')}, too few for one more path.")

    @property
    def has_provision(self) -> bool:
        return self._provision is not None

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Each line's mean year, combined ratios and required premium."""
        return self._ratios(self._accounts, self._capital_costs).with_columns(**self._shares_of_flows(self._accounts))

    @cached_property
    def totals(self) -> pl.DataFrame:
        """All lines together. Its required premium is the sum of theirs."""
        required = self.lines["required_premium"].sum()
        totals = self._ratios(self._company, self._capital_costs.sum(keepdims=True), np.array([required])).drop("line")
        if not (rules := self._provision):
            return totals
        results = rules.in_paths(self._company.results[:, 0])

        def keeps_level(premium_rise: float) -> bool:
            shifted = results + premium_rise * self._margin
            return bool(np.where(shifted > 0, shifted * np.array(rules.rates), shifted).mean() >= 0)

        steady = self._least_premium(keeps_level)
        figures = {"shortfall_probability": self._shortfall_probability(0), "steady_premium": steady}
        if (allowed := rules.shortfall) is not None:
            figures["safe_premium"] = self._least_premium(
                lambda premium_rise: self._shortfall_probability(premium_rise) <= allowed
            )
        return totals.with_columns(**self._shares_of_flows(self._company), **figures)

    @cached_property
    def paths(self) -> pl.DataFrame:
        """The provision in each year of each path."""
        flows = self._flows(0)
        rules, (count, horizon) = self._rules, flows["closing"].shape
        columns = {"path": np.repeat(np.arange(1, count + 1), horizon)}
        columns["year"] = np.tile(np.arange(horizon) + rules.first_year, count)
        columns["net_result"] = rules.in_paths(self._company.results[:, 0]).ravel()
        return pl.DataFrame(columns | {name: values.ravel() for name, values in flows.items()})

    @cached_property
    def provision(self) -> pl.DataFrame:
        """The provision's means over the paths, and the closing stock's 5% and 95% points."""
        closing = pl.col("closing")
        return self.paths.group_by("year", maintain_order=True).agg(
            pl.exclude("path").mean(),
            closing_p05=closing.quantile(0.05, "linear"),
            closing_p95=closing.quantile(0.95, "linear"),
            allocation_probability=(pl.col("allocation") > 0).mean(),
            empty_probability=(closing <= 0).mean(),
        )

    @plain_arguments
    def cells(self, exposure: Data, weight: str | None = None) -> pl.DataFrame:
        """Share each line's mean loss and required premium among cells, such as postcodes.

        Parameters
        ----------
        exposure
            A row a cell, with its line if there are several, and optionally its number of policies.
        weight
            The column of modelled costs, in proportion to which cells share. By default prediction, or loss.

        Returns
        -------
        polars.DataFrame
            The rows given, with expected_loss, technical_premium and, given policies, premium_per_contract.
        """
        lines = self.lines.with_columns(contracts=pl.Series(self._accounts.contracts, nan_to_null=True))
        return cell_premiums(as_table(exposure, "the exposure"), weight, lines, self._unit)

    @plain_arguments
    def zones(self, elt: Data, by: Sequence[str] = ()) -> pl.DataFrame:
        """Charge each zone its share of the reinsurance, by what its losses add to the recoveries.

        Parameters
        ----------
        elt
            The event loss table that the years were drawn from, with a row for each event and zone.
        by
            Its columns that name a zone. By default, zone.

        Returns
        -------
        polars.DataFrame
            A row a line and zone: expected_loss, ceded, ceded_premium, reinsurance_cost and technical_premium, which
            add up to the line's; and cost_relativity, the zone's reinsurance over a share pro rata to expected loss.
        """
        accounts = self._accounts
        with muted():  # what there is to say of the years has been said
            events = means_by_event(accounts.read_again(), accounts.lines)
        lines = self.lines.with_columns(margin=self.target - accounts.expense_rate)
        return zone_premiums(as_table(elt, "the event loss table"), by, events, lines)

    def _summary(self) -> Summary:
        lines = self.lines.select("line", "premium", "net_combined_ratio", "verdict", "required_premium")
        years = counted(self.years, "year")
        return Summary(f"Premiums tested on {years}, against a net combined ratio of {self.target * 100:g}%.", lines)

    @property
    def _rules(self) -> Provision:
        if not self._provision:
            raise UsageError("the settings have no [provision]; add one, with its rate and cap.")
        return self._provision

    @property
    def _margin(self) -> float:
        """What one more unit of premium, spread over the lines as it is now, adds to the result."""
        return 1 - float(self._company.expense_rate[0])

    def _flows(self, premium_rise: float) -> dict[str, Array]:
        """Run the provision along every path, with the company's premium raised by this amount."""
        company, rules = self._company, self._rules
        bases = company.premium[0] + premium_rise - company.ceded_premium[:, 0]
        if rules.deducts_expenses:
            bases = bases - company.expenses[0] - premium_rise * company.expense_rate[0]
        return rules.flows(rules.in_paths(company.results[:, 0]) + premium_rise * self._margin, rules.in_paths(bases))

    def _shortfall_probability(self, premium_rise: float) -> float:
        """Return the share of paths with a loss that the provision cannot meet."""
        return float((self._flows(premium_rise)["result_after_provision"] < 0).any(axis=1).mean())

    def _least_premium(self, is_enough: Callable[[float], bool]) -> float:
        """Find the least premium whose rise over the present one `is_enough`.

        The bisection starts between no premium and one with which no year loses money.
        """
        premium = float(self._company.premium[0])
        low, high = -premium, max(-float(self._company.results.min()), 0) / self._margin * (1 + 1e-9)
        while high - low > _PREMIUM_PRECISION * max(premium, high):
            middle = (low + high) / 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return premium + high

    @cached_property
    def _capital_costs(self) -> Array:
        """Each line's cost of capital.

        Capital is the 200-year shortfall of the company's result from its mean. The lines share it as they do the
        shortfall in the years that bad or worse.
        """
        if not self._capital_rate:
            return np.zeros(len(self._accounts.lines))
        accounts = self._accounts
        shortfalls = accounts.mean(accounts.results) - accounts.results
        whole = shortfalls.sum(axis=1)
        ranked = WeightedYears(accounts.weights, whole) if accounts.weights else RankedYears(self.years, [whole])
        capital = ranked.loss(SOLVENCY_PERIOD) or 0
        worst = accounts.mean(shortfalls, whole >= capital)
        return np.asarray(self._capital_rate * capital * worst / worst.sum()) if capital > 0 else worst * 0

    def _ratios(self, accounts: Accounts, capital_costs: Array, required: Array | None = None) -> pl.DataFrame:
        """Return each line's mean year, combined ratios and required premium.

        Both ratios are over the gross premium, as in Lopes (2015):

            gross ratio = (gross loss + expenses) / premium
            net ratio   = (gross loss - ceded + ceded premium + expenses) / premium

        The required premium, unless it is given, is the one that meets the target:

            (gross loss - ceded + ceded premium + fixed expenses + capital cost) / (target - expense rate)
        """
        premium, expenses = accounts.premium, accounts.expenses
        gross, ceded, ceded_premium = map(accounts.mean, (accounts.gross, accounts.ceded, accounts.ceded_premium))
        ratio = (gross - ceded + ceded_premium + expenses) / premium
        if required is None:
            costs = gross - ceded + ceded_premium + accounts.fixed_expenses + capital_costs
            required = costs / (self.target - accounts.expense_rate)
        is_above_one, is_above_target = (ratio * (1 - ROUNDING) > bound for bound in (1, self.target))
        columns: dict[str, Any] = {"line": accounts.lines, "premium": premium, "gross_loss": gross, "ceded": ceded}
        columns |= {
            "ceded_premium": ceded_premium,
            "expenses": expenses,
            "gross_combined_ratio": (gross + expenses) / premium,
            "net_combined_ratio": ratio,
            "std_error": pl.Series(
                [accounts.moments(each).std_error for each in (accounts.results / premium).T], dtype=pl.Float64
            ),
            "verdict": np.select(
                [is_above_one & is_above_target, is_above_target], ["loses money", "too low"], "adequate"
            ).tolist(),
            **({"capital_cost": capital_costs} if self._capital_rate else {}),
            "required_premium": required,
            "required_ratio": required / premium,
        }
        if not np.isnan(self._accounts.contracts).all():
            per_contract = self._unit / accounts.contracts
            columns |= {"pure_premium": gross * per_contract, "required_per_contract": required * per_contract}
        return pl.DataFrame(columns, nan_to_null=True)

    def _shares_of_flows(self, accounts: Accounts) -> dict[str, pl.Series]:
        """Return each line's mean allocation and release, and how often it has one.

        The lines in profit share an allocation, and those in loss a release, in proportion to their results.
        """
        if not self._provision:
            return {}
        flows = self._flows(0)
        results = accounts.results[: flows["closing"].size]
        means: dict[str, Array] = {}
        for name, weights in (("allocation", np.maximum(results, 0)), ("release", np.maximum(-results, 0))):
            sums = weights.sum(axis=1, keepdims=True)
            shares = flows[name].reshape(-1, 1) * weights / np.where(sums > 0, sums, 1)
            means |= {name: shares.mean(axis=0), f"{name}_probability": (shares > 0).mean(axis=0)}
        return {name: pl.Series(values) for name, values in means.items()}


@plain_arguments
def tariff(
    data: Data,
    config: str | Path | Mapping[str, Any],
    *,
    value: str | None = None,
    years: int | None = None,
    samples: Samples | None = None,
    views: ViewChoice = (),
) -> Tariff:
    """Test whether premiums are enough for the year losses, gross or after `reinsure`.

    Parameters
    ----------
    data
        A year-loss table, with line if there are several, and ceded and ceded_premium if it is reinsured.
    config
        A TOML file, or a mapping with its keys (docs/tariff.md): the premium and expenses of each line, the
        target ratio, and optionally the rules of the equalisation provision.
    value
        The column of gross losses; by default, loss.
    years
        The number of years, where those without a loss have no row.
    samples
        As for `exceedance`.
    views
        For a table with several views of one loss: the name of one, or a dict of their weights, to blend them.

    Returns
    -------
    Tariff
        `lines` has each line's combined ratios, its verdict and the premium that would meet the target.

    Examples
    --------
    >>> import polars as pl
    >>> losses = pl.DataFrame({"year": [1, 2, 3, 4], "loss": [20, 40, 200, 48]})
    >>> tariff(losses, {"premium": 100, "expenses": 20, "target": 0.95})
    Premiums tested on 4 years, against a net combined ratio of 95%.
    line  premium  net_combined_ratio  verdict  required_premium
     all      100              0.9700  too low            102.11
    Attributes: ...
    """
    values, place = (config, "the settings") if isinstance(config, Mapping) else (read_toml(config), str(config))
    settings = Settings(values, place, _KEYS)
    if "line" not in settings and "premium" not in settings:
        raise DataError(f"{place} has no premium; give one, or a [[line]] for each line with its name and premium.")
    request = LossRequest(years=years, samples=samples, views=views)
    return Tariff(read_accounts(as_table(data), settings, value, request), settings)
