"""From a table with a row a claim to arrays of features and of cost by item."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from perilkit.adjusting.item_names import ITEMS
from perilkit.adjusting.items.recipe import TOTAL, ItemRecipe
from perilkit.arrays import Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, in_all, listed, note, phrase, quoted, warn
from perilkit.models.dataset import Dataset, Rows
from perilkit.models.loading import Dating, load
from perilkit.models.preparation.indexing import as_if_factors
from perilkit.models.validation.folds import Validation
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code

_USUAL_FEATURES = ("rooms", "occupant", "dwelling", "residence", "outbuilding", "zone")
_KNOWN_AFTER_THE_VISIT = (*ITEMS, TOTAL, "report_total", "depreciation", "due", "paid", "gap", "outcome")
FEWEST_CLAIMS = 30  # with a cost
_TOTAL_TOLERANCE = 1  # between the items' sum and a stated total, for rounding


@dataclass(frozen=True)
class ItemClaims:
    """The claims to learn from: their features, their cost by item, and what identifies each."""

    data: Dataset  # y is the total, and the units are policies
    amounts: Floats  # [claim, item], at the index's prices
    identifiers: pl.DataFrame  # ROW, claim_id, loss_date, firm, and the items as they were, as item_0...

    def take(self, rows: Rows) -> "ItemClaims":
        return ItemClaims(self.data.take(rows), self.amounts[rows], self.identifiers[rows])


def complete_recipe(table: Table, recipe: ItemRecipe) -> ItemRecipe:
    """Return the recipe with the items, features and validation that it leaves to the data."""
    items = list(recipe.items) or [name for name in ITEMS if table.find(name)]
    if not items:
        raise DataError(
            f"{table.name} has none of {listed(ITEMS)}; it has {listed(table.columns, 25)}; name them with --items."
        )
    features, categorical = list(recipe.features), list(recipe.categorical)
    if not features:
        features = [name for name in _USUAL_FEATURES if table.find(name)]
        if not features and not categorical:
            raise UsageError(
                f"--features is needed: {table.name} has none of {listed(_USUAL_FEATURES)}; "
                f"it has {listed(table.columns, 40)}."
            )
        note(f"The features are {listed(dict.fromkeys(features + categorical), 20)} (--features sets them).")
    # Zones are often numbered, and a slope across their numbers would mean nothing.
    zones = [name for name in features if table.find(name) and table.find(name) == table.find("zone")]
    categorical += [name for name in zones if name not in {*categorical, *recipe.bands}]
    features += [name for name in categorical if name not in features]
    outcomes = {table.require(name, "--items") for name in items}
    if len(outcomes) < len(items):
        raise UsageError("--items names a column twice.")
    for name in features:
        if (column := table.require(name, "--features")) in outcomes or name == TOTAL:
            raise UsageError(f"{name} cannot be both a cost and a feature.")
        if column in _KNOWN_AFTER_THE_VISIT:
            warn(
                phrase(
                    "{name} is known only once the claim is valued, so the scores flatter a model that uses it.",
                    name=name,
                )
            )
    validate = recipe.validate or ("time" if table.find("loss_date") else "random")
    return replace(recipe, items=items, features=features, categorical=categorical, validate=validate)


def read_item_claims(table: Table, recipe: ItemRecipe, dating: Dating) -> tuple[ItemClaims, date | None]:
    """Return the claims that have amounts, and the period whose prices they are restated at."""
    frame = _read(table, recipe, dating)
    items = [f"item_{position}" for position in range(len(recipe.items))]
    if dating.as_of:
        frame = _known_on(frame, dating.as_of)
    if "stated_total" in frame:
        _check_totals(table, frame, items)
    frame = _with_amounts(table, frame, items, recipe)
    if recipe.validate == "time" or dating.index or dating.as_of:
        remedy = "fill it in" if dating.index or dating.as_of else "fill it in, or give --validate random"
        table.refuse(frame.filter(pl.col("loss_date").is_null()), f"loss_date is blank; {remedy}")
    amounts, prices = frame.select(items).to_numpy(), None
    if dating.index:
        factors, prices = as_if_factors(dating.index, frame["loss_date"], dating.index_to, dating.as_of)
        amounts = amounts * factors[:, None]
    features = [frame[f"feature_{position}"].alias(name) for position, name in enumerate(recipe.features)]
    known = table.subset(pl.DataFrame([*features, pl.Series(TOTAL, amounts.sum(axis=1)), frame[ROW]]))
    plain = replace(recipe.shared(), family="gaussian")
    data = load(known, [plain], Validation("none"), Dating(), "stop").data
    policy = frame.select(pl.coalesce("policy_id", pl.format("\0{}", ROW)).rank("dense") - 1).to_series()
    identifiers = frame.select(ROW, "claim_id", "loss_date", "firm", *items)
    return ItemClaims(replace(data, units=policy.to_numpy().astype(np.intp)), amounts, identifiers), prices


def _read(table: Table, recipe: ItemRecipe, dating: Dating) -> pl.DataFrame:
    if dating.index_to and not dating.index:
        raise UsageError("--index-to needs --index.")
    if recipe.validate == "time" or dating.index or dating.as_of:
        table.require("loss_date")
    optional = {"claim_id": Kind.TEXT, "policy_id": Kind.TEXT, "firm": Kind.TEXT, "loss_date": Kind.DATE}
    optional |= dict.fromkeys(("close_date", "last_report_date"), Kind.DATE) if dating.as_of else {}
    wanted = {name: (table.require(name), kind) for name, kind in optional.items() if table.find(name)}
    if {"status", "sha256"} <= set(table.columns):
        raise DataError(f"{table.name} has a row a file, doubtful ones included; pass it through perilkit reconcile.")
    wanted |= {f"item_{position}": (table.require(name), Kind.NUMBER) for position, name in enumerate(recipe.items)}
    if table.find(TOTAL) and list(recipe.items) == [name for name in ITEMS if table.find(name)]:
        wanted["stated_total"] = (table.require(TOTAL), Kind.INFERRED)
    categorical = recipe.shared().categorical
    for position, name in enumerate(recipe.features):
        column = table.require(name)
        kind = Kind.TEXT if name in categorical or names_a_code(column) else Kind.INFERRED
        wanted[f"feature_{position}"] = (column, Kind.NUMBER if name in recipe.bands else kind)
    blanks = {name: pl.lit(None, pl.Date if kind is Kind.DATE else pl.String) for name, kind in optional.items()}
    return table.read(wanted).with_columns(blank.alias(name) for name, blank in blanks.items() if name not in wanted)


def _known_on(frame: pl.DataFrame, as_of: date) -> pl.DataFrame:
    known = frame.filter(~(pl.max_horizontal("loss_date", "close_date", "last_report_date") > as_of).fill_null(False))
    if known.height < frame.height:
        note(f"Hidden by --as-of: {counted(frame.height - known.height, 'claim')} that occurred or were settled later.")
    return known


def _check_totals(table: Table, frame: pl.DataFrame, items: list[str]) -> None:
    if not frame["stated_total"].dtype.is_numeric():
        return
    is_split = pl.any_horizontal(pl.col(items).is_not_null())
    if (
        off := frame.filter(is_split, (pl.sum_horizontal(items) - pl.col("stated_total")).abs() > _TOTAL_TOLERANCE)
    ).height:
        warn(
            phrase(
                "{place}: the items do not add up to {column}{in_all}; it is their sum that is predicted.",
                place=table.place(off[ROW][0]),
                column=table.find(TOTAL),
                in_all=in_all(off.height),
            )
        )


def _with_amounts(table: Table, frame: pl.DataFrame, items: list[str], recipe: ItemRecipe) -> pl.DataFrame:
    """Keep the rows with an amount, with their blank items at 0, and refuse costs that cannot be modelled."""
    valued = frame.filter(pl.any_horizontal(pl.col(items).is_not_null()))
    if valued.height < frame.height:
        note(f"Left out: {counted(frame.height - valued.height, 'row')} with every item blank, as not reconciled.")
    if blanks := int(valued.select(items).null_count().sum_horizontal().item()):
        note(f"{counted(blanks, 'blank item')} beside other amounts: taken as absent.")
    for alias, name in zip(items, recipe.items, strict=True):
        if (negative := valued.filter(pl.col(alias) < 0)).height:
            raise DataError(
                f"{table.place(negative[ROW][0])}, column {name}: {negative[alias][0]} is negative"
                f"{in_all(negative.height)}; a cost is 0 or more, so correct it or remove the row."
            )
    if (again := valued.filter(pl.col("claim_id").is_not_null(), ~pl.col("claim_id").is_first_distinct())).height:
        warn(
            phrase(
                "{place}: the claim {claim} comes again{in_all}; each row is taken as a claim, "
                "so put versions through perilkit reconcile first.",
                place=table.place(again[ROW][0]),
                claim=quoted(again["claim_id"][0]),
                in_all=in_all(again.height),
            )
        )
    if (count := valued.filter(pl.sum_horizontal(items) > 0).height) < FEWEST_CLAIMS:
        raise DataError(f"{table.name} has {counted(count, 'claim')} with a cost; at least {FEWEST_CLAIMS} are needed.")
    if absent := [name for alias, name in zip(items, recipe.items, strict=True) if not valued[alias].sum()]:
        warn(
            phrase(
                "No claim has {absent}: the chance is taken as 0, and the cost if present is borrowed.",
                absent=listed(absent),
            )
        )
    if count < valued.height:
        note(f"{counted(valued.height - count, 'row')} with every item at 0: taken as claims that cost nothing.")
    return valued.with_columns(pl.col(items).fill_null(0))
