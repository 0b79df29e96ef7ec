"""From a table to a dataset: kinds of features, the date cut, as-if amounts, and rows that cannot be modelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, quoted, warn
from perilkit.models.dataset import Column, Dataset, level_text
from perilkit.models.families import Family, Floats, likely_family
from perilkit.models.folds import Validation
from perilkit.models.indexing import as_if_factors
from perilkit.models.recipe import Recipe
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, tidy_text
from perilkit.tables.numbers import read_numbers
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code, warn_of_lookalikes

BadRows = Literal["stop", "drop"]


@dataclass(frozen=True)
class Dating:
    column: str | None = None
    as_of: date | None = None
    index: Table | None = None
    index_to: date | None = None


@dataclass(frozen=True)
class Loaded:
    data: Dataset
    family: Family
    rows: pl.Series  # of ROW
    indexed_to: date | None


def load(table: Table, recipes: Sequence[Recipe], validation: Validation, dating: Dating, bad_rows: BadRows) -> Loaded:
    """The first recipe sets the target and the law; the others only add their features."""
    recipe = recipes[0]
    names = list(dict.fromkeys(name for each in recipes for name in each.features))
    declared = {name for each in recipes for name in (*each.categorical, *each.groups, *each.level_map)}
    frame = _read(table, recipe, names, declared, validation, dating)
    if dating.as_of:
        known = frame.filter(pl.col("date").is_null() | (pl.col("date") <= dating.as_of))
        if known.height < frame.height:
            note(f"Hidden by --as-of: {counted(frame.height - known.height, 'row')}.")
        frame = known
    y = _target(table, recipe, frame["y"])
    name = recipe.family or ("binomial" if recipe.positive else likely_family(y, has_exposure=bool(recipe.exposure)))
    if not recipe.family:
        note(f"The family is {name}, from the values of {recipe.target} (--family sets it).")
    family = recipe.law(name)
    usable = _usable_rows(table, recipe, family, frame, y, validation, dating, bad_rows)
    if not usable.all():
        frame, y = frame.filter(usable), y[usable]
    if frame.height < 2 or y.min() == y.max():
        raise DataError(f"{table.name}: {recipe.target} does not vary over the {counted(frame.height, 'usable row')}.")
    indexed_to = None
    if dating.index:
        factors, indexed_to = as_if_factors(dating.index, frame["date"], dating.index_to, dating.as_of)
        y = y * factors

    def numbers(alias: str, default: float) -> Floats:
        return frame[alias].to_numpy() if alias in frame.columns else np.full(frame.height, default)

    columns = {
        name: _feature(table, name, frame[f"x{index}"], frame[ROW], name in declared)
        for index, name in enumerate(names)
    }
    if inferred := [name for name in names if columns[name].levels is not None and name not in declared]:
        note(f"Taken as categories: {listed(inferred, 20)}.")
    units = frame["unit"].rank("dense").to_numpy() - 1 if validation.column else np.arange(frame.height)
    data = Dataset(
        columns,
        y,
        numbers("weight", 1),
        numbers("exposure", 1),
        numbers("offset", 0),
        units,
        validation.method == "time",
    )
    return Loaded(data, family, frame[ROW], indexed_to)


def _read(
    table: Table, recipe: Recipe, names: list[str], declared: set[str], validation: Validation, dating: Dating
) -> pl.DataFrame:
    wanted = {"y": (table.require(recipe.target, "--target"), Kind.TEXT if recipe.positive else Kind.NUMBER)}
    for index, name in enumerate(names):
        kind = Kind.NUMBER if name in recipe.bands or name in recipe.monotone else Kind.INFERRED
        wanted[f"x{index}"] = (table.require(name, "--features"), Kind.TEXT if name in declared else kind)
        if wanted[f"x{index}"][0] == wanted["y"][0]:
            raise UsageError(f"{name} cannot be both the target and a feature.")
    for alias in ("exposure", "weight", "offset"):
        if column := getattr(recipe, alias):
            wanted[alias] = (table.require(column, f"--{alias}"), Kind.NUMBER)
    if validation.column:
        kind = Kind.PERIOD_END if validation.method == "time" else Kind.TEXT
        wanted["unit"] = (table.require(validation.column, "--validate"), kind)
    if dating.as_of or dating.index:
        dated = dating.column or (validation.column if validation.method == "time" else None) or "loss_date"
        wanted["date"] = (table.require(dated, "--date"), Kind.PERIOD_END)
    elif dating.column:
        raise UsageError("--date is for --as-of and --index; to validate by time, give --validate time:COL.")
    if dating.index_to and not dating.index:
        raise UsageError("--index-to needs --index.")
    return table.read(wanted)


def _target(table: Table, recipe: Recipe, values: pl.Series) -> Floats:
    if recipe.positive is None:
        return values.to_numpy()
    values = level_text(values)
    if not (values == recipe.positive).any():
        raise DataError(
            f"{table.name}: {recipe.target} is never {quoted(recipe.positive)}; "
            f"--positive takes {listed(values.unique().drop_nulls().sort())}."
        )
    warn_of_lookalikes(recipe.target, values.unique())
    return (values == recipe.positive).cast(pl.Float64).to_numpy()


def _usable_rows(
    table: Table,
    recipe: Recipe,
    family: Family,
    frame: pl.DataFrame,
    y: Floats,
    validation: Validation,
    dating: Dating,
    bad_rows: BadRows,
) -> NDArray[np.bool_]:
    impossible, needed = family.impossible(y)
    checks: list[tuple[str, str | None, NDArray[Any], str]] = [
        (
            "y",
            recipe.target,
            np.isnan(y) | impossible,
            f"a number {needed} for --family {family.name}" if family.power != 0 else "a number",
        )
    ]
    for alias, name in (("exposure", recipe.exposure), ("weight", recipe.weight)):
        if name:
            checks.append((alias, name, ~(frame[alias].to_numpy() > 0), "a number above 0"))
    for alias, name in (("offset", recipe.offset), ("unit", validation.column), ("date", dating.column or "date")):
        if alias in frame.columns:
            checks.append((alias, name, frame[alias].is_null().to_numpy(), "a value"))
    usable = np.ones(frame.height, bool)
    for alias, name, is_bad, expected in checks:
        if not (bad := np.flatnonzero(is_bad & usable)).size:
            continue
        value = frame[alias][int(bad[0])]
        place = table.place(frame[ROW][int(bad[0])])
        fault = f"{place}, column {name}: {'a blank' if value is None else value} is not {expected}"
        if bad_rows == "stop":
            raise DataError(f"{fault}{in_all(bad.size)}; --bad-rows drop leaves such rows out.")
        warn(f"Left out: {counted(bad.size, 'row')} ({recipe.target} {np.nansum(y[bad]):,.2f}) like {fault}.")
        usable[bad] = False
    return usable


def _feature(table: Table, name: str, values: pl.Series, rows: pl.Series, is_declared: bool) -> Column:
    if values.dtype.is_numeric():
        if (infinite := values.cast(pl.Float64).is_infinite().arg_true()).len():
            raise DataError(f"{table.place(rows[infinite[0]])}, column {name}: the value is infinite; correct it.")
        return Column.of(values)
    if values.dtype.is_temporal():
        raise DataError(f"{table.name}: {name} holds dates; derive a year or an age from it with perilkit sql.")
    text = level_text(values if values.dtype == pl.String else tidy_text(values))
    column = Column.of(text)
    levels = pl.Series(column.levels, dtype=pl.String)
    if not is_declared and not names_a_code(name) and not levels.str.contains(r"^0\d+$").any():
        # One stray word should not turn a measurement into hundreds of categories.
        words = levels.filter(read_numbers(levels, "point").is_null())
        if words.len() * 4 <= levels.len() and levels.len() > 3:
            found = f"{quoted(words[0])} is not a number" if words.len() else "numbers are stored as text"
            first = text.is_in(words.implode()).arg_max() or 0
            raise DataError(
                f"{table.place(rows[first])}, column {name}: {found}; correct it, or give --categorical {name}."
            )
    warn_of_lookalikes(name, levels)
    return column
