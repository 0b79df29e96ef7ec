"""Applying one or several reinsurance programmes to year losses."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.summaries import Summarised, Summary
from perilkit.tables.files import ROW
from perilkit.tables.reader import Data, as_table
from perilkit.treaties.covers import ceded_columns
from perilkit.treaties.covers.comparison import NetYears
from perilkit.treaties.covers.layer_prices import LayerPrice
from perilkit.treaties.covers.programme import Programme
from perilkit.treaties.covers.recoveries import Recovery, recover
from perilkit.treaties.covers.table_checks import check_rows, check_terms_apply, roles_needed
from perilkit.treaties.losses.blocks import YearBlock
from perilkit.treaties.losses.columns import LINE_PREMIUM, value_column
from perilkit.treaties.losses.layouts import LossRequest, Samples, ViewChoice
from perilkit.treaties.losses.ranking import with_integer_periods
from perilkit.treaties.losses.store import stacked, streamed
from perilkit.treaties.losses.year_losses import YearLosses, read_views

GROSS = "gross"
_LOSS = value_column(0)
_Rows = list[dict[str, Any]]


class Reinsurance(Summarised):
    """Year losses through reinsurance, as `reinsure` returns them.

    Each table is worked out when it is first asked for. Views that stand side by side add a column `view` to each.

    Attributes
    ----------
    losses : polars.LazyFrame
        The rows given, with ceded and net and, where the layers have premiums, reinstatement_premium and
        ceded_premium. It needs a single programme.
    layers : polars.DataFrame
        A row a layer: expected_ceded, pure_premium, the attachment, exhaustion and full-loss probabilities,
        technical_rate_on_line, std_dev, std_error and, where it has a premium, quoted_rate_on_line and the result.
    programmes : polars.DataFrame
        A row for gross, then one a programme: expected_ceded, expected_net, ceded_premium, result, net_std_dev,
        net_var_995 and net_tvar_995; then, with the premiums counted in, expected_cost, cost_var_995, cost_tvar_995,
        capital_saved, margin and margin_per_capital_saved.
    curves : polars.DataFrame
        A row a programme and return_period: oep, aep, oep_tvar and aep_tvar.
    years : int
        How many years the losses stand for, those without a row included.
    """

    def __init__(self, views: Sequence[YearLosses], programmes: Sequence[Programme], loading: float | None) -> None:
        self._views, self._loading = views, loading
        self.applied = programmes

    @property
    def years(self) -> int:
        return max(view.years for view in self._views)

    @property
    def blend(self) -> dict[str, float]:
        """The weight of each view, if they are blended."""
        return {str(view.view): share for view, share in self._views[0].blended}

    def unblended(self) -> "Reinsurance":
        """Return the same programmes on each view of a blend, side by side."""
        return Reinsurance([view for view, _ in self._views[0].blended], self.applied, self._loading)

    def _recovered(
        self, losses: YearLosses, *, every_year: bool
    ) -> Iterator[tuple[YearBlock, Array, list[tuple[list[Recovery], Array]]]]:
        """Yield each block, its gross losses, and each programme's recoveries and ceded total."""
        unreached = {(each.name, layer.name) for each in self.applied for layer in each.layers}
        for block in losses.blocks(every_year=every_year):
            check_rows(losses, block, self.applied)
            gross = block.rows[_LOSS].to_numpy()
            outcomes = [recover(programme, block, gross) for programme in self.applied]
            for programme, (recoveries, _) in zip(self.applied, outcomes, strict=True):
                unreached -= {(programme.name, each.layer.name) for each in recoveries if each.yearly.any()}
            yield block, gross, outcomes
        if unreached:
            names = listed(sorted({name for _, name in unreached}))
            warn(
                phrase(
                    "Nothing is ever recovered from {names}; check that the terms are in the unit of the losses.",
                    names=names,
                )
            )

    @cached_property
    def losses(self) -> pl.LazyFrame:
        """The rows given, with `ceded` and `net`."""
        return stacked(self._ceded_pieces())

    def losses_to_write(self) -> pl.LazyFrame:
        """Return `losses` for a single writing: worked out as they are written, if no row can be refused."""
        is_plain = len(self._views) == 1 and not self.blend and self.applied[0].suits_any_row
        return streamed(self._ceded_pieces) if is_plain else self.losses

    def _ceded_pieces(self) -> Iterator[pl.DataFrame]:
        if len(self.applied) > 1:
            raise UsageError("the table of losses is for one programme; give one, or --show programmes or layers.")
        programme = self.applied[0]
        if not programme.is_priced and any(layer.premium is not None for layer in programme.layers):
            warn(phrase("Some layers have no premium, so the table has no ceded_premium."))
        if len({view.weights is None for view in self._views}) > 1:
            raise UsageError("only some of the views have weighted years; choose one with --view, or blend them.")
        return (piece for view in self._views for piece in self._ceded_rows(programme, view))

    def _ceded_rows(self, programme: Programme, losses: YearLosses) -> Iterator[pl.DataFrame]:
        # A premium is due in a year without a loss too, so that year needs a row; and so does its weight.
        needs_every_year = programme.is_priced or losses.stated_years is not None or losses.weights is not None
        fills = needs_every_year and len(losses.span) > losses.years_present
        if fills:
            note(
                f"A row with no loss is added for each of the {len(losses.span) - losses.years_present:,} empty years."
            )
        names = ceded_columns.output_names(losses)
        earlier = {name: value_column(number) for number, name in enumerate(losses.values) if number > 1}
        if earlier and programme.is_priced != ("ceded_premium" in earlier):
            warn(phrase("Only one of the two programmes has its premiums, so the table has no ceded_premium."))
        shares = self._premium_shares(programme, losses, is_chained=bool(earlier))
        for block, gross, [(recoveries, ceded)] in self._recovered(losses, every_year=fills):
            added = {"ceded": ceded, "net": gross - ceded} | ceded_columns.premium_columns(programme, block, recoveries)
            added = ceded_columns.with_earlier_programme(
                added, {name: block.rows[alias].to_numpy() for name, alias in earlier.items()}
            )
            if shares is not None:
                added |= ceded_columns.line_premium_columns(losses.labels["line"], shares, block, recoveries)
            rows = pl.DataFrame({name: block.rows[alias] for alias, name in names.items()} | added)
            more = ceded_columns.year_columns(losses, block, has_views=len(self._views) > 1)
            if more := [*more, *ceded_columns.window_column(block, recoveries)]:
                rows = rows.with_columns(block.rows.select(ROW, *more).drop(ROW))
            if block.is_reordered or not losses.is_sorted:
                rows = rows[block.rows.select(pl.arg_sort_by(["year", ROW] if fills else ROW)).to_series()]
            yield rows

    def _premium_shares(self, programme: Programme, losses: YearLosses, *, is_chained: bool) -> Array | None:
        """Return each layer's premium as shares of the lines, where the programme says whose it is."""
        if not programme.is_priced or len(losses.labels.get("line", ())) < 2:
            return None
        says_whose = any(layer.lines or layer.premium_by_line for layer in programme.layers)
        if is_chained and (says_whose or any(name.startswith(LINE_PREMIUM) for name in losses.table.columns)):
            warn(
                phrase(
                    "The table does not say which line pays each premium; put all the layers in one programme for that."
                )
            )
        if is_chained or not says_whose:
            return None
        passed = ((block, recoveries) for block, _, [(recoveries, _)] in self._recovered(losses, every_year=False))
        return ceded_columns.premium_shares(losses, passed)

    def _table(self, rows_by_view: Sequence[_Rows]) -> pl.DataFrame:
        """Stack the rows of each view, under its name if there are several."""
        rows = [
            ({"view": view.view} if len(self._views) > 1 else {}) | row
            for view, own in zip(self._views, rows_by_view, strict=True)
            for row in own
        ]
        return pl.DataFrame(rows, infer_schema_length=None).cast({pl.Null: pl.Float64})

    @cached_property
    def layers(self) -> pl.DataFrame:
        """Each layer's expected recovery and price."""
        table = self._table([self._priced_layers(view) for view in self._views])
        rates = [name for name in ("technical_rate_on_line", "quoted_rate_on_line") if name in table.columns]
        return table.select(pl.exclude(rates), *rates)

    def _priced_layers(self, losses: YearLosses) -> _Rows:
        prices = [[LayerPrice(layer, losses.weights) for layer in programme.layers] for programme in self.applied]
        for block, _, outcomes in self._recovered(losses, every_year=True):
            for own, (recoveries, _) in zip(prices, outcomes, strict=True):
                for price, recovery in zip(own, recoveries, strict=True):
                    price.add(block, recovery)
        return [
            ({"programme": programme.name} if len(prices) > 1 else {}) | price.row(self._loading)
            for programme, own in zip(self.applied, prices, strict=True)
            for price in own
        ]

    @cached_property
    def _compared(self) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The tables of programmes, of curves and of sampling ranges, from one pass over the years."""
        rows, points, ranges = zip(*map(self._compare, self._views), strict=True)
        return self._table(rows), with_integer_periods(self._table(points)), self._table(ranges)

    def _compare(self, losses: YearLosses) -> tuple[_Rows, _Rows, _Rows]:
        nets = [NetYears(GROSS, losses, is_priced=True)]
        nets += [NetYears(each.name, losses, is_priced=each.is_priced) for each in self.applied]
        for block, gross, outcomes in self._recovered(losses, every_year=True):
            for net, (recoveries, ceded) in zip(nets, [([], np.zeros_like(gross)), *outcomes], strict=True):
                net.add(block, gross - ceded, ceded, recoveries)
        points = [point for net in nets for point in net.curve()]
        return [net.row(nets[0]) for net in nets], points, [net.sampling_range() for net in nets]

    @property
    def programmes(self) -> pl.DataFrame:
        """The programmes side by side, after a first row for no reinsurance."""
        return self._compared[0]

    @property
    def curves(self) -> pl.DataFrame:
        """The exceedance curves, gross and net of each programme."""
        return self._compared[1]

    @property
    def _sampling_ranges(self) -> pl.DataFrame:
        """For each row of `programmes`, the low and the high of its 200-year net loss."""
        return self._compared[2]

    def _summary(self) -> Summary:
        rows = [(each.name, layer.name, layer.type) for each in self.applied for layer in each.layers]
        headline = f"The losses of {self._views[0].name} through {counted(len(self.applied), 'programme')}."
        return Summary(headline, pl.DataFrame(rows, ["programme", "layer", "type"], orient="row"))


@plain_arguments
def reinsure(
    data: Data,
    programmes: Programme | Sequence[Programme],
    *,
    value: str | None = None,
    years: int | None = None,
    loading: float | None = None,
    samples: Samples | None = None,
    views: ViewChoice = (),
) -> Reinsurance:
    """Apply each reinsurance programme to every year of losses.

    Parameters
    ----------
    data
        A year-loss table: year or date, loss, and optionally event, day, line, peril, weight, view, risk_id and
        sum_insured.
    programmes
        One programme, or several to compare, from `tower` or `read_programme`.
    value
        The column of gross losses; by default, loss. "net" covers what an earlier `reinsure` left.
    years
        The number of years, where those without a loss have no row.
    loading
        The share of a layer's standard deviation that its loaded_premium adds.
    samples
        For a table with samples, as Oasis's: "mean" (the default) reads its mean losses, and "all" its samples. A
        number reads them too, and says how many the run had.
    views
        For a table with several views of one loss: their names, to have them side by side under a column `view`, or
        a dict of their weights, to blend them. By default all stand side by side.

    Returns
    -------
    Reinsurance
        `losses` has what is ceded and kept of each loss, and `layers` the price of each layer.

    Examples
    --------
    >>> import polars as pl
    >>> from perilkit.treaties import tower
    >>> losses = pl.DataFrame({"year": [1, 1, 2], "loss": [65, 140, 20]})
    >>> result = reinsure(losses, tower("30 xs 50"))
    >>> result.losses.collect()["ceded"].to_list()
    [15.0, 30.0, 0.0]
    >>> result.layers.select("layer", "expected_ceded", "attachment_probability").row(0)
    ('30 xs 50', 22.5, 0.5)
    """
    programmes = [programmes] if isinstance(programmes, Programme) else list(programmes)
    if not all(isinstance(each, Programme) for each in programmes):
        raise UsageError('reinsure: make each of the programmes with read_programme(path) or tower("30 xs 50").')
    names = [GROSS, *(programme.name for programme in programmes)]
    if len(set(names)) < len(names):
        raise UsageError(f"the programmes are called {listed(names[1:])}; give each its own name, other than {GROSS}.")
    if loading is not None and not 0 <= loading < math.inf:
        raise UsageError("--loading takes a share of the standard deviation, such as 0.2.")
    table = as_table(data)
    earlier = [name for name in ceded_columns.ADDED_COLUMNS if name in table.columns]
    if earlier and not value:
        raise DataError(
            f"{table.name} already has a column {earlier[0]}; give --value net to cover what is left, "
            "or --value loss to start again."
        )
    values = [value or "loss"]
    if table.find(values[0]) == "net" and {"loss", "ceded"} <= set(table.columns):
        values += ["loss", *(name for name in earlier if name != "net")]
        note("ceded and net count the earlier reinsurance too; in the other tables, gross is what it left.")
    elif earlier:
        note(f"{table.name}: the earlier {listed(earlier)} play no further part.")
    has_hours = any(each.hours for each in programmes)
    request = LossRequest(
        values,
        roles=roles_needed(programmes),
        carry=True,
        years=years,
        samples=samples,
        views=views,
        has_hours_clause=has_hours,
    )
    each_view = read_views(table, request)
    for losses, programme in itertools.product(each_view, programmes):
        check_terms_apply(programme, losses)
    return Reinsurance(each_view, programmes, loading)
