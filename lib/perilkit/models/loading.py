"""From a table to a dataset: kinds of features, the date cut, as-if amounts, and rows that cannot be modelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from perilkit.arrays import Array, Flags, Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, phrase, quoted, warn
from perilkit.models.dataset import Column, Dataset, level_key, level_text
from perilkit.models.families import Family, likely_family
from perilkit.models.preparation.indexing import as_if_factors
from perilkit.models.recipe import Recipe
from perilkit.models.validation.folds import Validation
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind, tidy_text
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code, warn_of_lookalikes
from perilkit.tables.values.numbers import read_numbers

BadRows = Literal["stop", "drop"]
# Text with at least this many distinct values, and no more than this share of words among them, is a measurement.
_FEWEST_MEASURED_VALUES, _MOST_STRAY_WORDS = 4, 0.25


@dataclass(frozen=True)
class Dating:
    """What a row's date serves for: hiding the rows after `as_of`, and restating amounts by a price index."""

    column: str | None = None
    as_of: date | None = None
    index: Table | None = None
    index_to: date | None = None


@dataclass(frozen=True)
class Loaded:
    """A table, read and checked for modelling."""

    table: Table
    data: Dataset
    family: Family
    rows: pl.Series  # where each row of the data is in the table: its ROW
    indexed_to: date | None  # the start of the period whose prices the target is at
    columns: list[dict[str, Column]]  # of each recipe, which may read one column as different kinds
    groups: Array | None  # of each row, numbered from 0, if a column of them was asked for


def load(
    table: Table,
    recipes: Sequence[Recipe],
    validation: Validation,
    dating: Dating,
    bad_rows: BadRows,
    grouped_by: str | None = None,
) -> Loaded:
    """Read the columns that the recipes name, and keep the rows that can be modelled.

    The first recipe sets the target and the family; the others only add their features. `grouped_by` is the column
    of the groups whose rows err together.
    """
    recipe = recipes[0]
    frame = _read(table, recipes, validation, dating, grouped_by)
    if dating.as_of:
        known = frame.filter(pl.col("date").is_null() | (pl.col("date") <= dating.as_of))
        if known.height < frame.height:
            note(f"Hidden by --as-of: {counted(frame.height - known.height, 'row')}.")
        if known.is_empty():
            raise DataError(f"{table.name} has no row dated {dating.as_of} or earlier; check --as-of.")
        frame = known
    _refuse_blank_columns(table, frame, recipe)
    y = _target(table, recipe, frame["y"])
    needs_log_link = bool(recipe.exposure or recipe.fixed) and not recipe.link
    name = recipe.family or (
        "binomial"
        if recipe.positive
        else likely_family(y, has_exposure=bool(recipe.exposure), needs_log_link=needs_log_link)
    )
    if not recipe.family:
        note(f"The family is {name}, from the values of {recipe.target} (--family sets it).")
    family = recipe.family_named(name)
    checks = _row_checks(frame, y, recipes, family, validation, dating)
    if grouped_by:
        checks.append(_RowCheck("group", grouped_by, frame["group"].is_null().to_numpy(), phrase("a value")))
    usable = _usable_rows(table, frame, y, checks, bad_rows)
    if not usable.all():
        frame, y = frame.filter(usable), y[usable]
    if frame.height < 2 or y.min() == y.max():
        raise DataError(f"{table.name}: {recipe.target} does not vary over the {counted(frame.height, 'usable row')}.")
    indexed_to = None
    if dating.index:
        if family.name == "binomial":
            raise UsageError("--index restates amounts; it does not apply to --family binomial.")
        if family.name in ("poisson", "quasi-poisson", "negative-binomial"):
            warn(phrase("--index restates {target} as an amount; drop it if that is a count.", target=recipe.target))
        factors, indexed_to = as_if_factors(dating.index, frame["date"], dating.index_to, dating.as_of)
        y = y * factors

    def numbers(alias: str, default: Callable[[int], Floats]) -> Floats:
        return frame[alias].to_numpy() if alias in frame.columns else default(frame.height)

    columns = [
        {
            name: feature_column(table, name, frame[f"x{which}_{index}"], frame[ROW], name in each.declared_categories)
            for index, name in enumerate(each.features)
        }
        for which, each in enumerate(recipes)
    ]
    if inferred := [
        name for name, column in columns[0].items() if column.levels and name not in recipe.declared_categories
    ]:
        note(f"Taken as categories: {listed(inferred, 20)}.")
    units = frame["unit"].rank("dense").to_numpy() - 1 if validation.column else np.arange(frame.height)
    data = Dataset(
        columns[0],
        y,
        numbers("weight", np.ones),
        numbers("exposure", np.ones),
        numbers("offset", np.zeros),
        units,
        validation.method == "time",
    )
    groups = frame["group"].rank("dense").to_numpy() - 1 if grouped_by else None
    return Loaded(table, data, family, frame[ROW], indexed_to, columns, groups)


def _refuse_blank_columns(table: Table, frame: pl.DataFrame, recipe: Recipe) -> None:
    """Stop at a column that every row needs and none has, before a family is guessed from nothing."""
    roles = {"y": recipe.target, "exposure": recipe.exposure, "weight": recipe.weight, "offset": recipe.offset}
    for alias, name in roles.items():
        if name and (frame[alias] if frame[alias].dtype == pl.String else frame[alias].fill_nan(None)).count() == 0:
            raise DataError(f"{table.name}: {name} is blank on every row; fill it, or name another column.")


def _read(
    table: Table, recipes: Sequence[Recipe], validation: Validation, dating: Dating, grouped_by: str | None
) -> pl.DataFrame:
    """Read each column under its role's name: y, exposure, weight, offset, unit, group, date, or xRECIPE_FEATURE."""
    recipe = recipes[0]
    target = table.require(recipe.target, "--target")
    wanted = {"y": (target, Kind.TEXT if recipe.positive else Kind.NUMBER)}
    for which, each in enumerate(recipes):
        for index, name in enumerate(each.features):
            if (column := table.require(name, "--features")) == target:
                raise UsageError(f"{name} cannot be both the target and a feature.")
            kind = Kind.TEXT if names_a_code(column) else Kind.INFERRED
            kind = Kind.NUMBER if name in each.declared_numbers else kind
            wanted[f"x{which}_{index}"] = (column, Kind.TEXT if name in each.declared_categories else kind)
    for alias in ("exposure", "weight", "offset"):
        if column := getattr(recipe, alias):
            wanted[alias] = (table.require(column, f"--{alias}"), Kind.NUMBER)
    if validation.column:
        kind = Kind.PERIOD_END if validation.method == "time" else Kind.TEXT
        wanted["unit"] = (table.require(validation.column, "--validate"), kind)
    if grouped_by:
        wanted["group"] = (table.require(grouped_by, "--errors"), Kind.TEXT)
    if dating.as_of or dating.index:
        dated = dating.column or (validation.column if validation.method == "time" else None) or "loss_date"
        wanted["date"] = (table.require(dated, "--date"), Kind.PERIOD_END)
    elif dating.column:
        raise UsageError("--date is for --as-of and --index; to validate by time, give --validate time:COL.")
    if dating.index_to and not dating.index:
        raise UsageError("--index-to needs --index.")
    try:
        return table.read(wanted)
    except DataError as error:
        if f"column {target}: " not in str(error) or "is not a number" not in str(error):
            raise
        raise DataError(f"{str(error).rstrip('.')}, or for a category give --positive LEVEL.") from error


def _target(table: Table, recipe: Recipe, values: pl.Series) -> Floats:
    """Return the target as numbers: with --positive, 1 for that level and 0 for the others."""
    if recipe.positive is None:
        return values.to_numpy()
    values = level_text(values)
    positive = next(
        (text for text in values.unique().drop_nulls() if level_key(text) == level_key(recipe.positive)), None
    )
    if positive is None:
        raise DataError(
            f"{table.name}: {recipe.target} is never {quoted(recipe.positive)}; "
            f"--positive takes {listed(values.unique().drop_nulls().sort())}."
        )
    warn_of_lookalikes(recipe.target, values.unique())
    return np.asarray((values == positive).cast(pl.Float64))


class _RowCheck(NamedTuple):
    alias: str  # the column's name in the frame
    name: str | None  # and in the user's file
    is_bad: Array
    expected: str


def _row_checks(
    frame: pl.DataFrame, y: Floats, recipes: Sequence[Recipe], family: Family, validation: Validation, dating: Dating
) -> list[_RowCheck]:
    """List what a row needs in order to be modelled, beginning with its target."""
    recipe = recipes[0]
    impossible, needed = family.impossible(y)
    expected = (
        phrase("a number {own_range} for --family {family}", own_range=needed, family=family.name)
        if family.power != 0
        else phrase("a number")
    )
    checks = [_RowCheck("y", recipe.target, np.isnan(y) | impossible, expected)]
    for alias, name in (("exposure", recipe.exposure), ("weight", recipe.weight)):
        if name:
            checks.append(_RowCheck(alias, name, ~(frame[alias].to_numpy() > 0), phrase("a number above 0")))
    for alias, name in (("offset", recipe.offset), ("unit", validation.column), ("date", dating.column or "date")):
        if alias in frame.columns:
            checks.append(_RowCheck(alias, name, frame[alias].is_null().to_numpy(), phrase("a value")))
    for which, each in enumerate(recipes):
        for name in each.log:
            alias = f"x{which}_{each.features.index(name)}"
            checks.append(
                _RowCheck(alias, name, frame[alias].to_numpy() <= 0, phrase("a number above 0, as --log needs"))
            )
    return checks


def _usable_rows(table: Table, frame: pl.DataFrame, y: Floats, checks: list[_RowCheck], bad_rows: BadRows) -> Flags:
    """Flag the rows that pass every check. Any other stops the fit, or is left out with a warning."""
    target, usable = checks[0].name, np.ones(frame.height, bool)
    for alias, name, is_bad, expected in checks:
        if not (bad := np.flatnonzero(is_bad & usable)).size:
            continue
        value = frame[alias][int(bad[0])]
        place = table.place(frame[ROW][int(bad[0])])
        fault = phrase(
            "{place}, column {column}: {value} is not {own_need}",
            place=place,
            column=name,
            value=phrase("a blank") if value is None else value,
            own_need=expected,
        )
        if bad_rows == "stop":
            raise DataError(f"{fault}{in_all(bad.size)}; --bad-rows drop leaves such rows out.")
        warn(
            phrase(
                "Left out: {rows} ({target} {amount:,.2f}) like {own_fault}.",
                rows=counted(bad.size, "row"),
                target=target,
                amount=np.nansum(y[bad]),
                own_fault=fault,
            )
        )
        usable[bad] = False
    return usable


def feature_column(table: Table, name: str, values: pl.Series, rows: pl.Series, is_declared: bool) -> Column:
    """Make a number or a category of one column that was read, refusing dates and numbers that are mixed with words."""
    if values.dtype.is_numeric():
        if values.dtype.is_float() and (is_infinite := values.is_infinite()).any():
            table.refuse(rows.filter(is_infinite).to_frame(), f"{name} is infinite; correct it")
        return Column.of(values)
    if values.dtype.is_temporal():
        raise DataError(f"{table.name}: {name} holds dates; derive a year or an age from it with perilkit sql.")
    text = level_text(values if values.dtype == pl.String else tidy_text(values))
    column = Column.of(text)
    levels = pl.Series(column.levels, dtype=pl.String)
    if not is_declared and not names_a_code(name) and not levels.str.contains(r"^0\d+$").any():
        # One stray word should not turn a measurement into hundreds of categories.
        words = levels.filter(read_numbers(levels, "point").is_null())
        if words.len() <= _MOST_STRAY_WORDS * levels.len() and levels.len() >= _FEWEST_MEASURED_VALUES:
            found = f"{quoted(words[0])} is not a number" if words.len() else "numbers are stored as text"
            first = text.is_in(words.implode()).arg_max() or 0
            raise DataError(
                f"{table.place(rows[first])}, column {name}: {found}; correct it, or give --categorical {name}."
            )
    warn_of_lookalikes(name, levels)
    return column
