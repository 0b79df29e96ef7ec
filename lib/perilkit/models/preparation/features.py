"""What is learnt from the training rows before any engine sees them: levels, groups, bands and fills."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from perilkit.arrays import Flags, Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, warn
from perilkit.models.dataset import BLANK, BLANK_LEVEL, OTHER_LEVEL, Column, Columns, Dataset, matching_codes
from perilkit.models.preparation.levels import group_by_mean
from perilkit.models.preparation.neighbours import Neighbours
from perilkit.models.recipe import Recipe

_NEIGHBOURS = 5  # unless a number is given
_MOST_THIN_LEVELS = 100  # more levels, with under two rows each on average, are taken for identifiers


@dataclass(frozen=True)
class Feature:
    """How one column is prepared. The fields' names are keys of the model file.

    It is a number, a number cut at `edges` into `levels`, or a category whose texts `codes` maps to `levels`.
    """

    name: str
    takes_blanks: bool  # the training data or --impute gave a rule for them
    fill: float  # for a blank: a number, a level's code, or NaN where a rate table has a row for blanks
    levels: Sequence[str] | None = None
    codes: Mapping[str, int] | None = None
    common: int = 0  # the level that an unseen one takes: (other), or else the one with the most volume
    edges: Sequence[float] = ()
    low: float = 0.0  # with high, a number's range in training
    high: float = 0.0

    @property
    def takes_unseen(self) -> bool:
        """Whether it has a level that stands for every unseen one."""
        return self.levels is not None and self.levels[self.common] == OTHER_LEVEL

    def _codes_of(self, column: Column) -> list[int | None]:
        return matching_codes(self.codes or {}, column.levels or ())

    def encode(self, column: Column) -> Floats:
        """Return numbers or codes, with NaN for a blank. An unseen level becomes the most common."""
        if self.codes is None:
            return np.asarray(column.values)
        lookup = [self.common if code is None else code for code in self._codes_of(column)]
        return np.asarray(np.array([*lookup, np.nan])[column.values])

    def is_unseen(self, column: Column) -> Flags:
        if self.codes is None:
            return np.zeros(len(column.values), bool)
        is_new = np.array([*(code is None for code in self._codes_of(column)), False])
        return np.asarray(is_new[column.values])

    def finish(self, values: Floats) -> Column:
        """Fill the blanks of encoded values, and cut a number into its bands."""
        if (is_blank := np.isnan(values)).any():
            values = np.where(is_blank, self.fill, values)
        if self.levels is None:
            return Column(values)
        codes = values if self.codes is not None else np.searchsorted(self.edges, values, side="right")
        return Column(codes.astype(np.int32), self.levels)

    def apply(self, column: Column) -> Column:
        """Encode and finish a column. A category's levels are done once each rather than once a row."""
        if self.codes is None:
            return self.finish(self.encode(column))
        each_level = Column(np.array([*range(len(column.levels or ())), BLANK]), column.levels)
        return self.finish(self.encode(each_level)).take(column.values)


@dataclass(frozen=True)
class Preparation:
    """How all of a model's features are prepared, in training and in prediction alike."""

    features: Sequence[Feature] = field(default_factory=list)
    neighbours: Neighbours | None = None

    def apply(self, columns: Columns) -> dict[str, Column]:
        if not self.neighbours:
            return {feature.name: feature.apply(columns[feature.name]) for feature in self.features}
        encoded = np.column_stack([feature.encode(columns[feature.name]) for feature in self.features])
        filled = self.neighbours.fill(encoded, [feature.codes is not None for feature in self.features]).T
        return {feature.name: feature.finish(values) for feature, values in zip(self.features, filled, strict=True)}

    def only(self, names: set[str]) -> "Preparation":
        """Drop the features that the engine did not keep, unless they serve to find neighbours."""
        return self if self.neighbours else Preparation([each for each in self.features if each.name in names])


def learn_preparation(data: Dataset, recipe: Recipe) -> Preparation:
    """Learn each feature's levels, bands and fill from the training rows, dropping those that are too often blank."""
    features = []
    for name in recipe.features:
        column = data.columns[name]
        blanks = int(column.is_blank.sum())
        if blanks == len(data) or (recipe.max_missing is not None and blanks > recipe.max_missing * len(data)):
            warn(
                phrase("{name} is blank on {share:.0%} of rows, and was dropped.", name=name, share=blanks / len(data))
            )
            continue
        if blanks:
            warn(
                phrase(
                    "{name} is blank on {rows}: {own_treatment} (see --impute).",
                    name=name,
                    rows=counted(blanks, "row"),
                    own_treatment=blank_treatment(column, recipe, name),
                )
            )
        learn = _learn_number if column.levels is None else _learn_category
        feature = replace(learn(name, column, data, recipe), takes_blanks=bool(blanks or recipe.impute))
        features.append(_with_given_levels(feature, recipe))
    _warn_of_single_rows(features, data)
    if recipe.impute != "knn" or not features:
        return Preparation(features)
    matrix = np.column_stack([feature.encode(data.columns[feature.name]) for feature in features])
    return Preparation(features, Neighbours.learn(matrix, recipe.neighbours or _NEIGHBOURS, recipe.seed))


def _with_given_levels(feature: Feature, recipe: Recipe) -> Feature:
    """Add the levels that need no training rows: those with a fixed relativity, and (other) under credibility."""
    fixed, name = recipe.fixed_relativities, feature.name
    if feature.levels is None or feature.codes is None:
        return replace(feature, takes_blanks=True, fill=np.nan) if fixed.takes_blanks(name) else feature
    given = [OTHER_LEVEL] if name in recipe.credibility else fixed.levels(name)
    added = [text for text, code in zip(given, matching_codes(feature.codes, given), strict=True) if code is None]
    if not added:
        return feature
    codes = {**feature.codes, **{text: code for code, text in enumerate(added, len(feature.levels))}}
    return replace(
        feature,
        levels=[*feature.levels, *added],
        codes=codes,
        common=codes[OTHER_LEVEL] if OTHER_LEVEL in added else feature.common,
        takes_blanks=feature.takes_blanks or BLANK_LEVEL in added,
        fill=codes[BLANK_LEVEL] if BLANK_LEVEL in added else feature.fill,
    )


def _warn_of_single_rows(features: Sequence[Feature], data: Dataset) -> None:
    """Warn of the levels that only one row has, since a model file names every level and may be handed on."""
    found = []
    for feature in features:
        if feature.codes is not None:
            rows = np.bincount(data.columns[feature.name].values - BLANK)[1:]
            if single := int((rows == 1).sum()):
                found.append(phrase("{name} has {levels}", name=feature.name, levels=counted(single, "level")))
    if found:
        warn(
            phrase(
                "{found} seen on a single row, which a saved model names; if they could identify a person, "
                "drop the feature or recode it before sharing the model.",
                found=listed(found),
            )
        )


def blank_treatment(column: Column, recipe: Recipe, name: str = "") -> str:
    """Say in words what becomes of a column's blanks."""
    if recipe.impute == "knn":
        return phrase("filled from the nearest rows")
    if column.levels is None and recipe.fixed_relativities.takes_blanks(name):
        return phrase("given their fixed relativity")
    if column.levels is not None and not recipe.impute:
        return phrase("a level of its own")
    return (
        phrase("filled with the mode")
        if column.levels is not None or recipe.impute == "mode"
        else phrase("filled with the mean")
    )


def _learn_number(name: str, column: Column, data: Dataset, recipe: Recipe) -> Feature:
    """Learn a number's fill, its range and, if it is banded, its edges."""
    is_known = ~column.is_blank
    known = column.values if is_known.all() else column.values[is_known]
    fill = float(known.mean())
    if recipe.impute == "mode":
        distinct, counts = np.unique(known, return_counts=True)
        fill = float(distinct[counts.argmax()])
    feature = Feature(name, False, fill, low=float(known.min()), high=float(known.max()))
    if (band := recipe.bands.get(name)) is None:
        return feature
    asked = (
        np.quantile(known, np.arange(1, band) / band, method="higher")
        if isinstance(band, int)
        else np.array(band, float)
    )
    asked = np.unique(asked)
    volumes = np.bincount(np.searchsorted(asked, known, side="right"), data.volume[is_known], len(asked) + 1)
    # An empty band could have no effect of its own, so it joins its neighbour.
    edges = asked[np.flatnonzero(volumes)[1:] - 1].tolist()
    if len(edges) + 1 < (band if isinstance(band, int) else len(band) + 1):
        note(f"{name} has {counted(len(edges) + 1, 'band')}, as the others would be empty.")
    levels = ["all"]
    if edges:
        levels = [f"< {edges[0]:.10g}", *(f"[{a:.10g}, {b:.10g})" for a, b in pairwise(edges)), f">= {edges[-1]:.10g}"]
    return replace(feature, edges=edges, levels=levels, common=int(volumes[volumes > 0].argmax()))


def _learn_category(name: str, column: Column, data: Dataset, recipe: Recipe) -> Feature:
    """Learn a category's levels: the user's map is applied first, and then the grouping by mean target."""
    if name in recipe.bands or name in recipe.monotone:
        raise UsageError(f"{name} is a category; --band and --monotone take numbers.")
    texts = [*(column.levels or ()), BLANK_LEVEL]
    is_blank = column.is_blank
    places = np.where(is_blank, len(texts) - 1, column.values) if is_blank.any() else column.values
    volumes = np.bincount(places, data.volume, len(texts))
    if recipe.impute:
        volumes[-1] = 0
    mapped = recipe.level_map.get(name, {})
    label_of = {text: mapped.get(text, text) for text, volume in zip(texts, volumes, strict=True) if volume}
    if mapped and (unmapped := [text for text in label_of if text not in mapped and text != BLANK_LEVEL]):
        note(f"{name}: {listed(unmapped)} not in the level map, and kept apart.")
    # A level that the map sends to a known group is known, even if no training row has it.
    labels = set(label_of.values())
    label_of |= {text: label for text, label in mapped.items() if label in labels}

    def totals(amounts: Floats) -> dict[str, float]:
        sums = dict.fromkeys(label_of.values(), 0.0)
        for text, amount, volume in zip(texts, amounts, volumes, strict=True):
            if volume:
                sums[label_of[text]] += amount
        return sums

    if name in recipe.groups:
        observed = totals(np.bincount(places, data.weight * data.y, len(texts)).astype(float))
        group_of = group_by_mean(observed, totals(volumes.astype(float)), recipe.groups[name], recipe.seed)
        label_of = dict(
            sorted(
                ((text, group_of[label]) for text, label in label_of.items()), key=lambda pair: int(pair[1].split()[1])
            )
        )
    by_level = totals(volumes.astype(float))
    levels = list(by_level)
    is_thin = len(levels) >= len(data) if name in recipe.credibility else len(levels) * 2 > len(data)
    if len(levels) > _MOST_THIN_LEVELS and is_thin:
        raise DataError(
            f"{name} has {len(levels):,} levels in {len(data):,} rows; it looks like an identifier, so drop it."
        )
    position = {label: index for index, label in enumerate(levels)}
    codes = {text: position[label] for text, label in label_of.items()}
    common = position[max(by_level, key=by_level.__getitem__)]
    return Feature(name, False, codes.get(BLANK_LEVEL, common), levels, codes, common)
