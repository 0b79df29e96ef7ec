"""Fitting a model to the claims and movements, and the fit's tables, each worked out when it is first asked for."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import get_args

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.book.claims_book import Book, Reader
from perilkit.errors import DataError, UsageError, check_level
from perilkit.individual.backtest import Backtest, BacktestSettings, backtest, standings, verdict
from perilkit.individual.diagnostics import exploration
from perilkit.individual.panel.claim_periods import Panel, build_panel
from perilkit.individual.panel.features import columns_to_read
from perilkit.individual.panel.histories import read_histories
from perilkit.individual.recipe import ClaimRecipe, Engine
from perilkit.individual.training import TrainedModel, train
from perilkit.individual.validation import SCORE_COLUMNS, Holdout, hold_out
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Data
from perilkit.workers import Workers

_FEW_CLAIMS = 10_000  # for quarterly steps
_DORMANT_YEARS, _DORMANT_SHARE = 5, 0.05
_CLOSURE_WORDS = {
    "status": "by the status of its movements",
    "reserve": "when its case reserve falls to 0, or on its close_date",
    "date": "on its close_date",
    "idle": "after two years without a payment, as nothing else says when",
}


@plain_arguments
def fit_claim_reserves(
    claims: Data | Book,
    movements: Data | None = None,
    as_of: date | None = None,
    recipe: ClaimRecipe | None = None,
    *,
    compare: Sequence[Engine] = (),
    backtests: int = 3,
    level: float = 0.9,
    workers: Workers | None = None,
) -> "ClaimFit":
    """Learn what happens to a claim in one period, from all that was known at the valuation date.

    The method follows Jullia (2022); docs/claim-reserves.md describes it.

    Parameters
    ----------
    claims
        A path or a frame, a row a claim: claim_id, loss_date, report_date, [close_date, features].
        Or a `Book`, or one file of loss runs or transactions that also holds those columns.
    movements
        A path or a frame: claim_id, date, paid, [incurred_change, case_reserve or incurred; status; states].
    as_of
        The valuation date. Everything later is hidden. By default, the last date in the files.
    recipe
        The engine, grain, features and other choices. By default, boosted trees by year.
    compare
        Other engines to score beside the recipe's.
    backtests
        How many earlier valuations the back-test replays, if one of its tables is asked for.
    level
        The probability that lies between the back-test's `low` and `high`.
    workers
        Cores or a cluster. The result does not depend on them.

    Returns
    -------
    ClaimFit
        `model` goes to `predict_reserves`; `scores`, `backtest` and `verdict` say whether to trust it.

    Examples
    --------
    >>> import numpy as np
    >>> from perilkit.individual import ClaimRecipe, fit_claim_reserves
    >>> from perilkit.samples.claim_reserves import simulate
    >>> book = simulate(np.random.default_rng(1), claims=1000)
    >>> fit = fit_claim_reserves(book["claims"], book["movements"], "2024-12-31", ClaimRecipe(refits=2))
    >>> fit.model
    Claim-by-claim model of 988 claims at 2024-12-31: the boosted engine, by year.
                  setting                           value
                   refits                               2
                 features  cover, region, dwelling, rooms
                   states                            none
            case reserves                            used
    large-claim threshold                          50,000
          projected trend                    ... a year
    >>> fit.scores.sort("log_loss")["model"].to_list()
    ['boosted', 'mean by age']
    """
    recipe = recipe or ClaimRecipe()
    check_level(level)
    if backtests < 1:
        raise UsageError("--backtests takes 1 or more.")
    if not set(compare) <= set(get_args(Engine)):
        raise UsageError(f"--compare takes {listed(get_args(Engine))}.")
    rivals = [
        replace(recipe, engine=engine, grid={}, epochs=None, source_settings=False) for engine in dict.fromkeys(compare)
    ]
    for each in (recipe, *rivals):
        each.require_libraries()
    reader = Reader(claims, movements, as_of=as_of)
    kinds = columns_to_read(reader.claims, recipe, reader.movement_columns)
    histories = read_histories(reader, kinds, recipe, reserves=recipe.case_reserves)
    if not histories.has_reserves and recipe.case_reserves:
        warn(
            phrase(
                "The movements hold no case reserves, so the model has only payments to go on, and is less accurate."
            )
        )
    if recipe.grain == "quarter" and histories.has_reserves and histories.claims.height < _FEW_CLAIMS:
        warn(
            phrase("On so few claims, quarterly steps can compound into too high a reserve; compare with --grain year.")
        )
    panel = build_panel(histories, recipe.periods_a_year)
    note(f"A claim is taken as closed {_CLOSURE_WORDS[panel.closure]}.")
    _warn_if_dormant(panel)
    categorical = [name for name, kind in kinds.items() if kind is Kind.TEXT]
    rivals = [each for each in rivals if each != recipe]
    return ClaimFit(panel, recipe, categorical, rivals, BacktestSettings(backtests, level), workers or Workers())


def _warn_if_dormant(panel: Panel) -> None:
    """Warn if many open claims have long had neither a payment nor a reserve."""
    is_active = (panel.paid != 0) | (panel.reserve > 0) | panel.is_first
    active_lately = panel.claim[is_active & (panel.period > -_DORMANT_YEARS * panel.periods.per_year)]
    is_open = panel.latest_is_open
    dormant = int(is_open.sum() - is_open[np.unique(active_lately)].sum())
    if dormant > _DORMANT_SHARE * is_open.sum():
        warn(
            phrase(
                "No payment or case reserve for {years} years on {claims}; if they are over, give them a close_date, "
                "or the reserve will be too high.",
                years=_DORMANT_YEARS,
                claims=counted(dormant, "open claim"),
            )
        )


class ClaimFit(Summarised):
    """What `fit_claim_reserves` returns: the model, and the tables of `perilkit fit claim-reserves --show`.

    A table is worked out when it is first asked for. The scores need one more fit, and the back-test several.

    Attributes
    ----------
    model
        The `ClaimModel`, for `predict_reserves` and `save_claim_model`.
    scores
        One period ahead on the latest periods, from fits that did not see them: model, rows, log_loss,
        payment_log_loss, closing_log_loss, rmse, deviance, count_balance, amount_balance (predicted over observed).
    importance
        feature, log_loss_rise and rmse_rise when it is shuffled, outcome_impurity, amount_impurity.
    curves
        Losses by round of boosting or by epoch: model, stage, round, training, held_out. A forest has none.
    backtest
        Earlier valuations replayed: valuation, measure, method, predicted, actual, low, high, error_share, covered.
    backtest_origins
        The same for payments, with origin in place of measure.
    backtest_claims
        Errors on single open claims: valuation, measure, method, claims, mae, rmse.
    standings
        Over all those valuations: measure, method, valuations, error_share, covered_share, origin_error_share.
    verdict
        Which method to trust on this book, in words.
    panel
        A row a claim and period: claim_id, origin, development, valuation, paid, [incurred_change, case_reserve],
        is_open, paid_to_date, payments_to_date, [states].
    rates
        What happened in a period, by what was known before it: by, level, rows, payment_rate, closing_rate,
        [revision_rate], mean_payment.
    correlations
        variable, and its correlation with each of the others.
    missing
        column, blanks, share, rule (what stands in for a blank).
    large
        Claims that have passed the threshold: claim_id, origin, is_open, paid_to_date, case_reserve, highest, excess.
    timings
        step, seconds. It is the one table that differs between runs.
    level
        That of the back-test's ranges.
    """

    def __init__(
        self,
        panel: Panel,
        recipe: ClaimRecipe,
        categorical: list[str],
        rivals: Sequence[ClaimRecipe],
        backtest_settings: BacktestSettings,
        workers: Workers,
    ) -> None:
        self._panel, self._categorical, self._rivals, self._workers = panel, categorical, rivals, workers
        self._backtest_settings, self.level = backtest_settings, backtest_settings.level
        self._seconds: list[tuple[str, float]] = []
        candidates = (replace(recipe, grid=point) for point in recipe.grid_points())
        self._candidates = {_name(each): each for each in candidates}
        self._chosen = next(iter(self._candidates)) if len(self._candidates) == 1 else self._search_grid()
        with self._timed(f"fit {self._chosen}"):
            self.model = train(panel, self._candidates[self._chosen], categorical, workers).model

    def _summary(self) -> Summary:
        return self.model._summary()

    @contextmanager
    def _timed(self, step: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._seconds.append((step, round(time.perf_counter() - started, 3)))

    @cached_property
    def _holdout(self) -> Holdout | None:
        return hold_out(self._panel)

    def _required_holdout(self, purpose: str) -> Holdout:
        if self._holdout is None:
            raise DataError(f"the history is too short to hold out its last period, which {purpose} needs.")
        return self._holdout

    @cached_property
    def _trials(self) -> dict[str, TrainedModel]:
        """A fit without the latest periods, for each point of the grid and each engine compared."""
        trials = {}
        for name, recipe in (self._candidates | {_name(each): each for each in self._rivals}).items():
            with self._timed(f"validate {name}"):
                trials[name] = self._required_holdout("this table").fit(recipe, self._categorical)
        return trials

    def _search_grid(self) -> str:
        """Name the point of the grid with the lowest sum of log loss and deviance, each over its mean."""
        self._required_holdout("--grid")
        tried = self.scores.filter(pl.col("model").is_in(list(self._candidates)))
        loss = sum((pl.col(name) / pl.col(name).mean() for name in ("log_loss", "deviance")), pl.lit(0))
        chosen = str(tried.sort(loss, maintain_order=True)["model"][0])
        note(f"The grid's best on log loss and deviance together is {chosen}; being chosen flatters its scores.")
        return chosen

    @cached_property
    def scores(self) -> pl.DataFrame:
        if self._holdout is None:
            warn(phrase("The history is too short to hold out its last period, so the model has no scores."))
            return pl.DataFrame(schema=SCORE_COLUMNS)
        rows = [self._holdout.score(name, trained) for name, trained in self._trials.items()]
        return pl.DataFrame([*rows, self._holdout.baseline(next(iter(self._trials.values())))], SCORE_COLUMNS)

    @cached_property
    def importance(self) -> pl.DataFrame:
        return self._holdout.importance(self._trials[self._chosen]) if self._holdout else pl.DataFrame({"feature": []})

    @cached_property
    def curves(self) -> pl.DataFrame:
        rows = []
        for name, trained in (self._trials if self._holdout else {}).items():
            for stage, fit in trained.stages.items():
                # Trees learn the two amounts apart, and a network learns them together.
                is_apart = stage == "amounts" and not trained.model.recipe.is_neural
                rows += [(name, ("cost", "payment")[k] if is_apart else stage, *point) for k, *point in fit.curve]
        schema = {
            "model": pl.String,
            "stage": pl.String,
            "round": pl.Int64,
            "training": pl.Float64,
            "held_out": pl.Float64,
        }
        return pl.DataFrame(rows, schema, orient="row").fill_nan(None)

    @property
    def timings(self) -> pl.DataFrame:
        _ = self.scores  # so that the fits behind them are timed too
        return pl.DataFrame(self._seconds, {"step": pl.String, "seconds": pl.Float64}, orient="row")

    @cached_property
    def _tested(self) -> Backtest:
        with self._timed("back-test"):
            return backtest(self._panel, self.model.recipe, self._categorical, self._backtest_settings, self._workers)

    @property
    def backtest(self) -> pl.DataFrame:
        return self._tested.totals

    @property
    def backtest_origins(self) -> pl.DataFrame:
        return self._tested.origins

    @property
    def backtest_claims(self) -> pl.DataFrame:
        return self._tested.claims

    @property
    def standings(self) -> pl.DataFrame:
        return standings(self._tested)

    @property
    def verdict(self) -> str:
        return verdict(self._tested)

    @property
    def panel(self) -> pl.DataFrame:
        return exploration.panel_table(self._panel, self.model.recipe.states)

    @property
    def rates(self) -> pl.DataFrame:
        return exploration.rates(self._panel, self.model.encoder.layout.features, self.model.recipe.states)

    @property
    def correlations(self) -> pl.DataFrame:
        return exploration.correlations(self._panel)

    @property
    def missing(self) -> pl.DataFrame:
        return exploration.missing(self._panel, self.model.encoder.layout.features)

    @property
    def large(self) -> pl.DataFrame:
        return exploration.large_claims(self._panel, self.model.encoder.large)


def _name(recipe: ClaimRecipe) -> str:
    """Name a recipe in the tables, as "boosted depth=3"."""
    return " ".join([recipe.engine, *(f"{name}={values[0]:g}" for name, values in recipe.grid.items())])
