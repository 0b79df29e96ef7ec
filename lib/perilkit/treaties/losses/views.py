"""Telling apart the views of one loss that a table holds: two vendors' models, or ground-up and insured amounts."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.treaties.losses.columns import column_called
from perilkit.treaties.losses.layouts import ViewChoice, label_aliases, risk_column, view_columns

_STOCHASTIC = "STC"  # Verisk's simulated catalogue, beside its historical events and scenarios
_PARTS = "parts"
# Values of loss_type that are totals of the others, or their insured share, or no money at all.
_NOT_A_PART = (
    r"(?i)\+|_ins$|^(total|all|gross|net|insured|ground.?up|gu|gr|gul|il|ri|claim|"
    r"occupants|fatalities|injured|residents|affectedpop|area|number)([ _]?loss)?$"
)
_WEIGHT_TOLERANCE = 1e-6
_MOST_VIEWS = 1000


@dataclass(frozen=True)
class View:
    """One view's rows of a table. Without a name, it is the whole table."""

    name: str | None = None
    mask: pl.Expr | None = None
    wanted: Mapping[str, tuple[str, Kind]] = field(default_factory=dict)  # the columns that the mask needs

    def rows_of(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Keep this view's rows, of some that were read with its `wanted` columns."""
        return batch if self.mask is None else batch.filter(self.mask).drop(*self.wanted)


def find_views(table: Table, choice: ViewChoice = (), segments: Collection[str] = ()) -> list[View]:
    """Return the views that were chosen or, without a choice, all those that the table holds.

    A column among the `segments` is kept apart already. Where no column names views, each file may be one.
    """
    _check_weights(choice)
    views = _views_in_columns(table, {table.find(name) for name in segments}, is_chosen=bool(choice))
    if not choice:
        return _default_views(table, views) if len(views) > 1 else [View()]
    if len(views) < 2 and not set(choice) <= set(views):
        views = _files_as_views(table, choice)
    if unknown := [name for name in choice if name not in views]:
        raise UsageError(f"--view: {table.name} has no view {quoted(unknown[0])}; it has {listed(views)}.")
    return [views[name] for name in dict.fromkeys(choice)]


def one_view(table: Table, name: str | None, remedy: str) -> View:
    """Return the view of that name, or the table's only one. Stop with the `remedy` if it has several."""
    views = find_views(table, [name] if name else ())
    if len(views) > 1:
        raise several_views_error(table, views, remedy)
    return views[0]


def several_views_error(table: Table, views: list[View], remedy: str) -> DataError:
    columns = listed(name for name, _ in views[0].wanted.values()) or "its files"
    names = listed(view.name for view in views)
    return DataError(f"{table.name} holds several views of one loss, in {columns} ({names}); {remedy}.")


def _check_weights(choice: ViewChoice) -> None:
    if isinstance(choice, Mapping) and choice:
        weights = list(choice.values())
        is_valid = all(isinstance(weight, int | float) and weight > 0 for weight in weights)
        if not is_valid or not math.isclose(sum(weights), 1, abs_tol=_WEIGHT_TOLERANCE):
            raise UsageError(f"--view: the weights are {listed(weights)}; give shares above 0 that add up to 1.")


def _views_in_columns(table: Table, skipped: Collection[str | None], *, is_chosen: bool) -> dict[str, View]:
    """Return a view for each label. A row without a label belongs to every view."""
    columns = view_columns(table)
    loss_type = None if table.find("view") or risk_column(table) else column_called(table, "loss type")
    aliases = label_aliases([name for name in (*columns, loss_type) if name and name not in skipped])
    if not aliases:
        return {}
    labels = {name: pl.col(alias) for name, alias in aliases.items()}
    if loss_type and loss_type in labels:
        labels[loss_type] = (
            pl.when(labels[loss_type].str.contains(_NOT_A_PART)).then(labels[loss_type]).otherwise(pl.lit(_PARTS))
        )
    wanted = {alias: (name, Kind.TEXT) for name, alias in aliases.items()}
    year = {"year": (found, Kind.TEXT)} if (found := table.find("year")) else {}
    rows = pl.concat(
        table.map_batches(wanted | year, lambda batch: batch.unique([*wanted, *year], maintain_order=True))
    )
    varying = [name for name in labels if rows.select(labels[name].drop_nulls().n_unique()).item() > 1]
    names = varying or [name for name in labels if name != loss_type]
    if not names:
        return {}
    label = pl.concat_str([labels[name] for name in names], separator="/")
    named = rows.select(*year, label=label).drop_nulls("label").unique(maintain_order=True)
    # A blend has been given weights, and a sampled logic tree shares its years out among its branches.
    is_blend = table.find("year_weight") and table.find("view")
    if year and named["label"].n_unique() > 1 and named["year"].is_unique().all():
        if is_blend and is_chosen:
            raise UsageError(f"--view: {table.name} has weights that blend its views already; drop it.")
        if not is_chosen and (is_blend or column_called(table, "rlz id, rlz")):
            return {}
    found_names = named["label"].unique(maintain_order=True)
    if len(found_names) > _MOST_VIEWS:
        raise DataError(
            f"{table.name}: {listed(names)} has {len(found_names):,} values, too many for views; rename it."
        )
    used = {aliases[name]: wanted[aliases[name]] for name in names}
    return {name: View(name, (label == name).fill_null(True), used) for name in found_names}


def _default_views(table: Table, views: dict[str, View]) -> list[View]:
    """Keep only the usual view, where the table has one."""
    columns = listed(name for name, _ in next(iter(views.values())).wanted.values())
    others = listed(name for name in views if name not in (_STOCHASTIC, _PARTS))
    if _STOCHASTIC in views:
        note(f"{table.name}: only the stochastic catalogue is read ({columns} {_STOCHASTIC}), not {others} (--view).")
        return [views[_STOCHASTIC]]
    if _PARTS in views:
        warn(
            phrase(
                "{name}: {columns} {others} is no part to add to the others, and is left out; --view chooses it.",
                name=table.name,
                columns=columns,
                others=others,
            )
        )
        return [views[_PARTS]]
    return list(views.values())


def _files_as_views(table: Table, choice: ViewChoice) -> dict[str, View]:
    names = file_labels(table)
    if len(names) < 2:
        raise UsageError(f"--view: {table.name} has no column of views; name one with --col view=NAME, or drop it.")
    if set(choice) < set(names):
        raise UsageError(f"--view takes each file as a view; name all of {listed(names)}, or give fewer files.")
    return {name: View(name, table.file_number() == number) for number, name in enumerate(names)}


def file_labels(table: Table) -> list[str]:
    """Name each file without its folder and extension or, if two are then alike, in full."""
    stems = [source.sheet or Path(source.name.removesuffix(".gz")).stem for source in table.sources]
    return stems if len(set(stems)) == len(stems) else [source.name for source in table.sources]
