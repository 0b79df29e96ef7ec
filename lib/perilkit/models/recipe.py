"""Everything that decides how a model is learnt. It is saved with the model, so the model can be learnt again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, cast

from perilkit.arguments import plain_fields
from perilkit.errors import UsageError
from perilkit.messages import listed, note
from perilkit.models.families import Family, FamilyName, Link
from perilkit.models.relativities import RateRow, Relativities, is_constant, read_rate_rows
from perilkit.tables.reader import Data, as_table

Engine = Literal["glm", "tree", "forest", "xgboost"]
Imputation = Literal["mean", "mode", "knn"]
Criterion = Literal["aic", "bic", "deviance"]

_SETTINGS: dict[Engine, tuple[str, ...]] = {
    "glm": (),
    "tree": ("depth", "min_leaf"),
    "forest": ("depth", "min_leaf", "trees", "subsample", "feature_share"),
    "xgboost": ("depth", "min_leaf", "trees", "subsample", "feature_share", "learning_rate", "patience", "min_gain"),
}
_SHARES = ("subsample", "feature_share", "learning_rate")
# For each way of entering a GLM, the other options that may name the same feature.
_COMPANIONS = {
    "--log": ("--interaction",),
    "--smooth": (),
    "--credibility": ("--categorical", "--level-map"),
    "--fixed": ("--categorical", "--reference"),
}
_LARGEST_WHOLE_SETTING = 999_999
_MOST_BANDS = 1_000_000
_TWEEDIE_POWER = 1.5  # unless one is given
_FIRST_ALPHA = 1.0  # where the negative binomial's estimate starts


@plain_fields
@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings that decide how a model is learnt. They mirror the options of `perilkit fit`.

    Parameters
    ----------
    engine
        "glm", "tree", "forest" or "xgboost".
    target
        The column to predict.
    features
        The columns to predict it from. A GLM may have none.
    categorical
        The features whose numbers are codes. Text is a category in any case.
    family
        The target's distribution, such as "poisson" or "gamma". By default it is chosen from the target's values.
    link
        A GLM's link. By default identity for "gaussian", logit for "binomial", and otherwise log.
    power
        Tweedie's power, between 1 and 2; by default 1.5.
    alpha
        The negative binomial's alpha; by default estimated.
    positive
        The level of the target whose probability is predicted.
    exposure, weight, offset
        The columns that hold what the prediction is proportional to, how many observations a row's target averages,
        and what is added to the linear predictor.
    impute
        How blanks are filled: "mean", "mode" or "knn". By default a number takes the mean, and a category's blank is
        a level of its own.
    neighbours
        How many rows "knn" fills a blank from; by default 5.
    max_missing
        A feature that is blank on more than this share of the rows is dropped.
    bands
        By numeric feature, the edges at which it is cut, or a number of quantile bands.
    groups
        By category, how many groups its levels are merged into, by k-means on their mean target.
    level_map
        By category, the group of each level.
    cap, cap_quantile
        The amount, or the quantile of the positive values, at which the target is capped. The excess is loaded back.
    interactions
        A GLM's products of features, such as [("zone", "rooms")].
    log
        The numeric features that enter a GLM as their logarithm.
    smooth
        The numeric features that enter a GLM as a smooth curve.
    credibility
        The categories whose levels a GLM draws towards 1, the more so the thinner they are.
    penalties
        By smooth or credibility feature, the strength of its penalty; by default it is learnt.
    fixed
        Rows of a rate table, as a path or a frame. A GLM keeps their relativities, and fits the rest around them.
    references
        By category, the level whose relativity is 1 in a GLM; by default the one with most exposure.
    select
        The criterion by which a GLM's terms are chosen stepwise: "aic", "bic" or "deviance".
    trim
        The share of extreme residuals without which a GLM is fitted again.
    settings
        For trees: depth and min_leaf; for a forest also trees, subsample and feature_share; for xgboost also
        learning_rate, patience and min_gain. docs/models.md has the defaults.
    grid
        By setting, the values to try.
    monotone
        By numeric feature, whether the prediction goes "up" or "down" with it. In a GLM it must be smooth.
    top
        How many of the most important features the trees keep.
    top_by_forest
        Whether a forest ranks the features for `top`, in place of the engine itself.
    seed
        The seed of the folds and of every other random draw.
    """

    engine: Engine
    target: str
    features: Sequence[str]
    categorical: Sequence[str] = ()
    family: FamilyName | None = None
    link: Link | None = None
    power: float | None = None
    alpha: float | None = None
    positive: str | None = None
    exposure: str | None = None
    weight: str | None = None
    offset: str | None = None

    impute: Imputation | None = None
    neighbours: int | None = None
    max_missing: float | None = None
    bands: Mapping[str, int | Sequence[float]] = field(default_factory=dict)
    groups: Mapping[str, int] = field(default_factory=dict)
    level_map: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    cap: float | None = None
    cap_quantile: float | None = None

    interactions: Sequence[Sequence[str]] = ()
    log: Sequence[str] = ()
    smooth: Sequence[str] = ()
    credibility: Sequence[str] = ()
    penalties: Mapping[str, float] = field(default_factory=dict)
    fixed: Data | Sequence[RateRow] = ()
    references: Mapping[str, str] = field(default_factory=dict)
    select: Criterion | None = None
    trim: float | None = None

    settings: Mapping[str, float] = field(default_factory=dict)
    grid: Mapping[str, Sequence[float]] = field(default_factory=dict)
    monotone: Mapping[str, Literal["up", "down"]] = field(default_factory=dict)
    top: int | None = None
    top_by_forest: bool = False

    seed: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.fixed, Data):
            object.__setattr__(self, "fixed", read_fixed_rows(self.fixed))
        self._check_columns()
        self._check_preparation()
        self._check_engine()
        self._check_terms()

    @cached_property
    def fixed_relativities(self) -> Relativities:
        return Relativities.of(cast(Sequence[RateRow], self.fixed))

    @property
    def declared_categories(self) -> set[str]:
        """The features that the options say are categories, whatever their values look like."""
        return {
            *self.categorical,
            *self.groups,
            *self.level_map,
            *self.credibility,
            *self.fixed_relativities.categories,
        }

    @property
    def declared_numbers(self) -> set[str]:
        """The features that the options say are numbers."""
        fixed = set(self.fixed_relativities.columns) - set(self.fixed_relativities.categories)
        return {*self.bands, *self.monotone, *self.log, *self.smooth, *fixed}

    def _check_columns(self) -> None:
        _require(len(set(self.features)) == len(self.features), "--features names a column twice.")
        _require(self.target not in self.features, f"{self.target} cannot be both the target and a feature.")
        _require(bool(self.features) or self.engine == "glm", "--features is needed.")
        named = {
            "--categorical": self.categorical,
            "--band": self.bands,
            "--group": self.groups,
            "--level-map": self.level_map,
            "--interaction": [name for term in self.interactions for name in term],
            "--reference": self.references,
            "--monotone": self.monotone,
            "--log": self.log,
            "--smooth": self.smooth,
            "--credibility": self.credibility,
            "--fixed": self.fixed_relativities.columns,
        }
        for option, names in named.items():
            for name in names:
                _require(
                    name in self.features,
                    f"{option} names {name}, which is not among --features {listed(self.features)}.",
                )

    def _check_preparation(self) -> None:
        _require(
            self.neighbours is None or (self.impute == "knn" and self.neighbours > 0),
            "--neighbours takes 1 or more, with --impute knn.",
        )
        _require(self.max_missing is None or 0 <= self.max_missing < 1, "--max-missing takes a share, such as 0.3.")
        _require(
            self.cap is None or (0 < self.cap < math.inf and self.cap_quantile is None),
            "--cap takes one positive amount.",
        )
        _require(self.cap_quantile is None or 0 < self.cap_quantile < 1, "--cap takes a percentile below 100%.")
        _require(all(count >= 2 for count in self.groups.values()), "--group takes 2 or more groups.")
        for name, band in self.bands.items():
            is_valid = (
                2 <= band <= _MOST_BANDS
                if isinstance(band, int)
                else list(band) == sorted(set(band)) and all(map(math.isfinite, band))
            )
            _require(is_valid, f"--band {name}: give rising edges, or from q2 to q{_MOST_BANDS}.")

    def _check_engine(self) -> None:
        if self.engine == "glm":
            _require(not self.top, "--top is for trees, not a GLM.")
            _require({*self.monotone} <= {*self.smooth}, "in a GLM, --monotone is for the features of --smooth.")
        else:
            is_plain = not (self.interactions or self.references or self.select or self.trim or self.link)
            _require(is_plain, "--interaction, --reference, --select, --trim and --link are for a GLM.")
            is_plain = not (self.log or self.smooth or self.credibility or self.fixed)
            _require(is_plain, "--log, --smooth, --credibility and --fixed are for a GLM.")
        _require(all(len(set(term)) == len(term) > 1 for term in self.interactions), "--interaction takes A:B.")
        _require(self.trim is None or 0 < self.trim < 0.5, "--trim takes a small share, such as 0.001.")
        _require(self.top is None or 0 < self.top <= len(self.features), "--top takes 1 to the number of features.")
        _require(all(way in ("up", "down") for way in self.monotone.values()), "--monotone takes COL=up or COL=down.")
        _require(not self.grid.keys() & self.settings.keys(), "a setting cannot be both fixed and in --grid.")
        for name, values in [*((name, [value]) for name, value in self.settings.items()), *self.grid.items()]:
            known = [each.replace("_", "-") for each in _SETTINGS[self.engine]]
            shown = name.replace("_", "-")
            _require(shown in known, f"{self.engine} has no setting {shown}; it has {', '.join(known) or 'none'}.")
            if name in _SHARES:
                _require(all(0 < value <= 1 for value in values), f"{shown} takes a share above 0, up to 1.")
            elif name == "min_gain":
                _require(all(0 <= value < math.inf for value in values), f"{shown} takes 0 or more.")
            else:
                least = 0 if name == "patience" else 1
                _require(
                    all(least <= v <= _LARGEST_WHOLE_SETTING and v % 1 == 0 for v in values),
                    f"{shown} takes a whole number from {least} to {_LARGEST_WHOLE_SETTING:,}.",
                )

    def _check_terms(self) -> None:
        """Refuse a feature that is asked to enter a GLM in two ways that do not go together."""
        fixed, penalised = self.fixed_relativities, {*self.smooth, *self.credibility}
        named = {
            "--log": self.log,
            "--smooth": self.smooth,
            "--credibility": self.credibility,
            "--fixed": fixed.columns,
            "--band": self.bands,
            "--categorical": self.categorical,
            "--group": self.groups,
            "--level-map": self.level_map,
            "--interaction": [name for term in self.interactions for name in term],
            "--reference": self.references,
        }
        for option, companions in _COMPANIONS.items():
            _require(len(set(named[option])) == len(named[option]), f"{option} names a column twice.")
            for other in (other for other in named if other not in (option, *companions)):
                both = [name for name in named[option] if name in named[other]]
                _require(not both, f"{option} and {other} both name {listed(both)}; keep one.")
        _require(all(len(names) == 1 for names in fixed.factors), "--fixed takes single factors, not interactions.")
        _require({*self.penalties} <= penalised, "--penalty is for the features of --smooth and --credibility.")
        _require(all(0 < each < math.inf for each in self.penalties.values()), "--penalty takes a number above 0.")
        _require(
            not (penalised and (self.select or self.trim)),
            "--select and --trim do not go with --smooth or --credibility; choose the terms first, and see --cap.",
        )

    def family_named(self, name: FamilyName) -> Family:
        """Return that family with this recipe's link and parameter, or refuse it if the recipe does not suit it."""
        default: Link = "identity" if name == "gaussian" else "logit" if name == "binomial" else "log"
        link = self.link or default
        _require(
            (link == "logit") == (name == "binomial"), "the logit link goes with --family binomial, and only with it."
        )
        _require(
            self.power is None or (name == "tweedie" and 1 < self.power < 2),
            "--power is between 1 and 2, with --family tweedie.",
        )
        is_alpha_valid = self.alpha is None or (name == "negative-binomial" and 0 < self.alpha < math.inf)
        _require(is_alpha_valid, "--alpha is above 0, with --family negative-binomial.")
        _require(not self.fixed or link == "log", f"--fixed multiplies, so it needs a log link; {name} has {link}.")
        _require(self.positive is None or name == "binomial", "--positive goes with --family binomial.")
        _require(
            not self.exposure or link == "log", f"--exposure needs a log link, and {name} has {link}; see --weight."
        )
        _require(
            name != "binomial" or not (self.cap or self.cap_quantile), "--cap does not apply to --family binomial."
        )
        if self.engine != "glm":
            _require(
                name not in ("negative-binomial", "inverse-gaussian"), f"{self.engine} has no {name} loss; use a GLM."
            )
            _require(
                self.engine == "xgboost" or link == "log" or not self.offset,
                f"{self.engine} takes --offset only with a log link.",
            )
        parameters = {"tweedie": self.power or _TWEEDIE_POWER, "negative-binomial": self.alpha or _FIRST_ALPHA}
        return Family(name, link, parameters.get(name, 0.0))

    law = family_named  # its released name


def read_fixed_rows(data: Data) -> list[RateRow]:
    """Read the rows of a rate table that a fit is to keep. The base and the loads are not among them."""
    table = as_table(data, "the fixed relativities")
    rows = read_rate_rows(table)
    _require(not all(map(is_constant, rows)), f"--fixed {table.name} has no factor; give rows with a level or a band.")
    if constants := [row[0] for row in rows if is_constant(row)]:
        note(f"--fixed passes over {listed(constants)}: the overall level is fitted afresh.")
    return [row for row in rows if not is_constant(row)]


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise UsageError(otherwise)
