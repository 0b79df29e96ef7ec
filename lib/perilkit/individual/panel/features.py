"""The claims' own columns as features: which are safe to use, and how they become numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilkit.arrays import Array
from perilkit.errors import DataError, UsageError
from perilkit.individual.panel.claim_periods import Panel
from perilkit.individual.recipe import ClaimRecipe
from perilkit.messages import counted, listed, note, phrase, quoted, warn
from perilkit.tables.forms import Kind, as_text
from perilkit.tables.reader import Table
from perilkit.tables.roles import names_a_code, names_a_date, plain, warn_of_lookalikes

_NOT_FEATURES = ("claim_id", "policy_id", "event_id", "loss_date", "report_date", "close_date")
_LATER_ROLES = ("paid", "incurred", "incurred_change", "case_reserve", "status", "expenses")
_LATER_WORDS = re.compile(
    r"ultim|paid|pay[em]|paiem|regle|incurred|charge|reserv|provision|outstanding|clos|clot|settl|setl|reopen|reouv"
    r"|statu[st]$|final|recover|recours|cost|cout|total|future|true|truth|duration|duree|claim.?size|is.?open|is.?large"
)
_ORIGIN_WORDS = re.compile(
    r"(^|[^a-z])(ay|origin|exercice)($|[^a-z])|(accident|loss|occurrence|report).?(year|period|time)"
)
_MOST_LEVELS, _MOST_STATE_LEVELS = 200, 20
_FEWEST_CLAIMS = 30  # for a level to have its own code, or for a group of claims to be compared
_FEWEST_CLAIMS_NAMED = 5  # a rarer level may be a person's name or address, and stays out of the model
_MOST_BLANK = 0.8
_MOST_BLANK_GAP = 0.5  # the share blank on open claims, less that on closed ones
_MOST_COMPARED = 20_000
_LARGEST_NUMBER = 1e30  # engines work in 32-bit floats


@dataclass(frozen=True)
class Feature:
    """A column of the user's, and how its values become numbers."""

    # The names of the first four fields are keys of the model file.
    name: str
    levels: Sequence[str] | None = None  # of a category: level k has code k + 1; 0 is for rare, new and blank ones
    fill: float = 0.0  # for a blank number
    known: Sequence[str] = ()  # rare levels, kept only to tell them from new ones
    unnamed_levels: int = 0  # how many more were too rare to be kept

    def encode(self, column: pl.Series) -> Array:
        if self.levels is None:
            numbers = column.cast(pl.Float64, strict=False).fill_null(self.fill)
            return numbers.clip(-_LARGEST_NUMBER, _LARGEST_NUMBER).to_numpy()
        codes = {level: code for code, level in enumerate(self.levels, 1)}
        return as_text(column).replace_strict(codes, default=0, return_dtype=pl.Int32).fill_null(0).to_numpy()

    def as_factor(self, column: pl.Series, bands: int) -> Array:
        """Return a category's codes, or a number's quantile bands."""
        values = self.encode(column)
        return quantile_bands(values, bands) if self.levels is None else values

    def warn_of_gaps(self, column: pl.Series) -> None:
        """Warn of blanks and of new levels, and say what stands in for them."""
        if blanks := column.null_count():
            stand_in = phrase("the mean, {fill:g}", fill=self.fill) if self.levels is None else phrase("a rare level")
            warn(
                phrase(
                    "{name} is blank on {claims}, and taken as {own_value}.",
                    name=self.name,
                    claims=counted(blanks, "claim"),
                    own_value=stand_in,
                )
            )
        if self.levels is not None:
            self._warn_of_new_levels(column.filter(~as_text(column).is_in([*self.levels, *self.known])).drop_nulls())

    def _warn_of_new_levels(self, unlisted: pl.Series) -> None:
        """Unnamed levels cannot be recognised, so a new one shows by its many claims or by there being more of them."""
        if unlisted.is_empty():
            return
        if not self.unnamed_levels:
            warn(
                phrase(
                    "{name}: {levels} is new, and taken as a rare level.",
                    name=self.name,
                    levels=listed(map(quoted, sorted(unlisted.unique()))),
                )
            )
            return
        counts = unlisted.alias("level").value_counts().sort("count", "level", descending=[True, False])
        if frequent := sorted(counts.filter(pl.col("count") >= _FEWEST_CLAIMS_NAMED)["level"]):
            warn(
                phrase(
                    "{name}: {levels} is new or was very rare, and taken as a rare level.",
                    name=self.name,
                    levels=listed(map(quoted, frequent)),
                )
            )
        elif (surplus := counts.height - self.unnamed_levels) > 0:
            warn(
                phrase(
                    "{name} has at least {levels}, taken as rare; check the spelling of {names}.",
                    name=self.name,
                    levels=counted(surplus, "new level"),
                    names=listed(map(quoted, counts["level"])),
                )
            )


def quantile_bands(values: Array, count: int) -> Array:
    """Number the values from 0 by bands of about equal size."""
    edges = np.unique(np.quantile(values, np.arange(1, count) / count)) if len(values) else values
    return np.asarray(np.searchsorted(edges, values))


def columns_to_read(claims: Table, recipe: ClaimRecipe, of_movements: Sequence[str]) -> dict[str, Kind]:
    """Pick, by their names alone, the columns of the claims that may become features.

    `of_movements` describe a row and not its claim, where one file holds both.
    """
    categorical = [claims.require(name, "--categorical") for name in recipe.categorical]
    if recipe.features is not None:
        names = [claims.require(name, "--features") for name in recipe.features]
        for name in names:
            if any(claims.plays(name, role) for role in (*_LATER_ROLES, "close_date")):
                raise UsageError(f"--features {name} is as extracted, not as it stood at the time; leave it out.")
        if unused := set(categorical) - set(names):
            raise UsageError(f"--categorical {min(unused)} is not among --features; add it there.")
    else:
        others = [name for name in claims.columns if not any(claims.plays(name, role) for role in _NOT_FEATURES)]
        others = (
            [name for name in others if name not in {*of_movements, *recipe.states} or name in categorical]
            if of_movements
            else others
        )
        later = [name for name in others if name not in categorical and _may_be_known_later(claims, name)]
        if later:
            note(f"Not used, as they may date the claim or hold what was learnt later: {listed(later, 20)}.")
        names = list(dict.fromkeys([*(name for name in others if name not in later), *categorical]))
    return {name: Kind.TEXT if name in categorical else Kind.CARRIED for name in names}


def _may_be_known_later(claims: Table, name: str) -> bool:
    is_dated = names_a_date(name) or claims.plays(name, "origin") or bool(_ORIGIN_WORDS.search(plain(name)))
    return is_dated or bool(_LATER_WORDS.search(plain(name))) or any(claims.plays(name, role) for role in _LATER_ROLES)


def choose_features(panel: Panel, recipe: ClaimRecipe, categorical: Sequence[str]) -> list[Feature]:
    """Screen the columns by their values, and learn the coding of those that are kept.

    Columns that were not asked for by name are left out at the first doubt.
    """
    features, is_asked = [], recipe.features is not None
    for given in map(panel.histories.column, panel.histories.columns.columns):
        column = given if given.name in categorical else _as_number_if_it_is(given)
        doubt = _doubt(panel, column)
        if column.dtype.is_temporal() and is_asked:
            raise DataError(f"--features {column.name} holds dates; derive a number from it first, or leave it out.")
        if doubt:
            fate = phrase("it is used as asked") if is_asked else phrase("it is not used as a feature")
            warn(phrase("{name} {own_doubt}; {own_fate}.", name=column.name, own_doubt=doubt, own_fate=fate))
        if is_asked or not doubt:
            features.append(_learn_feature(column, np.log1p(panel.peak_incurred)))
            features[-1].warn_of_gaps(column)
    if not is_asked:
        names = listed((feature.name for feature in features), 30)
        note(f"Features, taken as known when a claim is reported: {names or 'none'}; --features chooses others.")
    return features


def learn_state(name: str, column: pl.Series) -> Feature:
    """Give a code to every level of a column of the movements."""
    levels = sorted(column.drop_nulls().unique())
    if not 0 < len(levels) <= _MOST_STATE_LEVELS:
        raise DataError(
            f"--states {name} has {counted(len(levels), 'level')}; a state takes from 1 to {_MOST_STATE_LEVELS}."
        )
    warn_of_lookalikes(name, levels)
    return Feature(name, levels)


def _as_number_if_it_is(column: pl.Series) -> pl.Series:
    """Turn text into numbers if all of it is numbers. The reader judged the column by hidden rows too."""
    if column.dtype != pl.String or names_a_code(column.name) or column.str.contains(r"^0\d").any():
        return column
    numbers = column.cast(pl.Float64, strict=False)
    return numbers if numbers.null_count() == column.null_count() and numbers.is_finite().all() else column


def _doubt(panel: Panel, column: pl.Series) -> str | None:
    """Say why the column may be unfit as a feature, if it may."""
    is_blank, is_open = column.is_null().to_numpy(), panel.latest_is_open
    if column.dtype.is_temporal():
        return phrase("holds dates")
    if is_blank.mean() > _MOST_BLANK:
        return phrase("is blank on {share:.0%} of claims", share=is_blank.mean())
    if not column.dtype.is_numeric() and column.n_unique() > max(_MOST_LEVELS, len(column) / 10):
        return phrase("has too many levels")
    if min(is_open.sum(), (~is_open).sum()) < _FEWEST_CLAIMS:
        return None
    if is_blank[is_open].mean() - is_blank[~is_open].mean() > _MOST_BLANK_GAP:
        return phrase("is filled in mostly on closed claims, so may reveal the future")
    return _leak(panel, column) if column.dtype.is_numeric() else None


def _leak(panel: Panel, column: pl.Series) -> str | None:
    """Say whether a number is another form of a closed claim's dates or cost, by Spearman's rank correlation."""
    is_compared = ~panel.latest_is_open & (panel.latest_paid > 0) & column.is_not_null().to_numpy()
    claims = np.flatnonzero(is_compared)[:: is_compared.sum() // _MOST_COMPARED + 1]
    closed = panel.histories.claims[claims].with_columns(
        feature=column.gather(claims).cast(pl.Float64), cost=panel.paid_to_date[panel.last_rows[claims]]
    )
    for name, other, highest_correlation in (
        (phrase("their final cost"), pl.col("cost"), 0.98),
        (phrase("their dates"), pl.col("report_date").to_physical(), 0.98),
        (phrase("their closing dates"), pl.col("close_date").to_physical(), 0.98),
        (phrase("their time to close"), (pl.col("close_date") - pl.col("report_date")).dt.total_days(), 0.85),
        (phrase("their age at closing"), (pl.col("close_date") - pl.col("loss_date")).dt.total_days(), 0.95),
    ):
        pairs = closed.select("feature", other=other).drop_nulls()
        if (
            pairs.height > _FEWEST_CLAIMS
            and abs(pairs.select(pl.corr("feature", "other", method="spearman")).item()) > highest_correlation
        ):
            return phrase("ranks closed claims by {own_what}, so may mislead about open ones", own_what=name)
    return None


def _learn_feature(column: pl.Series, claim_size: Array) -> Feature:
    """Find a number's mean, or a category's common and rare levels."""
    if column.dtype.is_numeric():
        given = column.drop_nulls().cast(pl.Float64).to_numpy()
        return Feature(column.name, fill=float(given.mean()) if len(given) else 0.0)
    levels = (
        pl.DataFrame({"level": as_text(column), "size": claim_size})
        .lazy()
        .drop_nulls()
        .group_by("level")
        .agg(pl.len(), pl.col("size").mean().round(6))
        .collect(engine="streaming")
        .sort("len", "level", descending=True)
    )
    warn_of_lookalikes(column.name, levels["level"])
    common = levels.head(_MOST_LEVELS).filter(pl.col("len") >= _FEWEST_CLAIMS)
    rare = levels.slice(common.height)
    named = rare.filter(pl.col("len") >= _FEWEST_CLAIMS_NAMED)["level"].sort().to_list()
    # In order of size, so that a tree can split many levels at once.
    coded = common.sort("size", "level")["level"].to_list()
    return Feature(column.name, coded, known=named, unnamed_levels=rare.height - len(named))
