"""From GLMs to one rate table, and from a rate table back to a model that predicts."""

import itertools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.arrays import Floats
from perilkit.errors import DataError, UsageError
from perilkit.messages import listed, note, phrase, quoted, warn
from perilkit.models.dataset import BLANK, BLANK_LEVEL, OTHER_LEVEL, Column, Columns, in_natural_order, matching_codes
from perilkit.models.families import NEARLY_CERTAIN, Family
from perilkit.models.model import RATE_TABLE, Model
from perilkit.models.preparation.features import Feature, Preparation
from perilkit.models.recipe import Recipe
from perilkit.models.relativities import (
    BASE,
    CROSS,
    LOAD,
    PER,
    SCHEMA,
    Condition,
    Factor,
    RateRow,
    Relativities,
    Shape,
    is_constant,
    is_plain_level,
    read_rate_rows,
)
from perilkit.models.trees.ensemble import Trees
from perilkit.tables.reader import Table
from perilkit.tables.values.numbers import LARGEST

_AS_EXCEL_KEEPS = Context(15, ROUND_FLOOR)  # downwards, so that a value on an edge stays in the band that it opens
_UNIT_VALUES = {"per unit": 1.0, "per doubling": 2.0, "blank": math.nan}  # at which such a row applies once
_SHAPE_ORDER: tuple[Shape, ...] = ("level", "band", "curve", "per unit", "per doubling", "blank")


@plain_arguments
def rate_table(frequency: Model, severity: Model | None = None) -> pl.DataFrame:
    """Write frequency times severity as one base and its relativities, as `perilkit rate-table` does.

    Parameters
    ----------
    frequency
        A GLM with a log link, of the number of claims. Alone, it may be of anything, such as the pure premium.
    severity
        A GLM with a log link, of the cost of one claim.

    Returns
    -------
    polars.DataFrame
        The columns factor, level, from, to and relativity, with rows for the base and the large-loss load. `predict`
        takes it in place of a model.

    Examples
    --------
    >>> from perilkit.models import fit_model
    >>> policies = pl.DataFrame({"zone": ["north", "south"], "years": [200, 100], "claims": [10, 15]})
    >>> claims = pl.DataFrame({"zone": ["north", "north", "south", "south"], "cost": [900, 1100, 400, 600]})
    >>> counts = Recipe(engine="glm", target="claims", features="zone", exposure="years")
    >>> costs = Recipe(engine="glm", target="cost", features="zone")
    >>> frequency = fit_model(policies, counts, validate="none").model
    >>> severity = fit_model(claims, costs, validate="none").model
    >>> rate_table(frequency, severity).select("factor", "level", pl.col("relativity").round(2)).rows()
    [('base', 'per years', 50.0), ('large_loss_load', None, 1.0), ('zone', 'north', 1.0), ('zone', 'south', 1.5)]
    """
    models = [frequency, *([severity] if severity else [])]
    _check_models(frequency, severity)
    log_base, factors = _multiplied(models)
    _check_extremes(log_base, factors)
    per = frequency.recipe.exposure and PER + frequency.recipe.exposure
    rows: list[RateRow] = [
        (BASE, per, None, None, math.exp(log_base)),
        (LOAD, None, None, None, math.prod(model.load for model in models)),
        *(row for names, factor in factors.items() for row in _rows(names, factor)),
    ]
    return pl.DataFrame(rows, SCHEMA, orient="row")


def _multiplied(models: Sequence[Model]) -> tuple[float, dict[tuple[str, ...], Factor]]:
    """Return the logarithms of the base and of the relativities of the models' product.

    Each term is evaluated at a value that stands for each row of its factor, so the table gives what `predict` does.
    """
    pieces = [piece for model in models for piece in _pieces(model)]
    axes = {name: _Axis(name, pieces) for name in dict.fromkeys(name for piece in pieces for name in piece.names)}
    factors: dict[tuple[str, ...], Factor] = {}
    references: dict[tuple[str, Shape], Condition | None] = {}
    for piece in pieces:
        names = next((names for names in factors if set(names) == set(piece.names)), piece.names)
        effects, factor = _tabulated(piece, [axes[name] for name in names]), factors.setdefault(names, {})
        factor |= {row: factor.get(row, 0) + effect for row, effect in effects.items()}
        if len(names) == 1 and (shape := axes[names[0]].shape_in(piece)) in ("level", "band", "curve"):
            at_one = (each for (each,), effect in effects.items() if effect == 0 and each.shape == shape)
            references.setdefault((names[0], shape), next(at_one, None))
    log_base = sum(_intercept(model) for model in models) + sum(piece.constant for piece in pieces)
    for name, axis in axes.items():
        if axis.origin and (Condition("per unit"),) in factors.get((name,), {}):
            log_base += _count_from(factors[name,], axis.origin)
    for (name, _), reference in references.items():
        log_base += _rebase(factors[name,], reference) if reference else 0
    return log_base, factors


def _check_models(frequency: Model, severity: Model | None) -> None:
    for model in filter(None, (frequency, severity)):
        if isinstance(model.core, Trees) or model.family.link != "log":
            raise UsageError(f"a rate table needs a GLM with a log link; the model of {model.title()} is not one.")
        names = [*model.core.features, *filter(None, [model.recipe.offset])]
        if clashing := [name for name in names if name in (BASE, LOAD) or CROSS in name]:
            raise UsageError(f"a rate table cannot have a factor called {clashing[0]}; rename it, and fit again.")
        if model.preparation.neighbours:
            warn(
                phrase(
                    "A rate table cannot fill blanks as --impute knn does, so it has no rows for them; fill them first."
                )
            )
        if prices := model.provenance.get("prices_of"):
            note(f"The table is at the prices of the period from {prices}.")
    counts = frequency.recipe
    if severity and (costs := severity.recipe).target == counts.target:
        raise UsageError(
            f"both models are of {counts.target}; give one of the number of claims, then one of their cost."
        )
    if severity and costs.exposure not in (None, counts.target):
        raise UsageError(
            f"the second model is of {costs.target} per {costs.exposure}, not of one claim's cost; give the frequency "
            f"model first, and fit the severity by claim or with --exposure {counts.target}."
        )
    if severity and (severity.family.name == "tweedie" or (costs.weight and costs.weight == counts.exposure)):
        warn(
            phrase(
                "The model of {target} looks like a pure premium, which would count the frequency twice; "
                "if it is one, give it alone.",
                target=costs.target,
            )
        )
    if not counts.exposure:
        note(
            f"The model of {counts.target} has no exposure, so the rate is for one row; to multiply it by a column, "
            f"write '{PER}{counts.weight or 'COL'}' as the base's level."
        )


class _Piece(NamedTuple):
    """One term of one model."""

    features: dict[str, Feature]
    shapes: dict[str, Shape]
    breaks: dict[str, Sequence[float]]  # a number's band edges, the outer ones included, or its curve's points
    effect: Callable[[Columns], Floats]  # its ln(relativity), for prepared columns
    target: str
    constant: float = 0.0  # what it adds to the base besides

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.features)


def _pieces(model: Model) -> Iterator[_Piece]:
    glm, target = model.core, model.recipe.target
    assert not isinstance(glm, Trees)
    features = {each.name: each for each in model.preparation.features}
    if model.preparation.neighbours:
        features = {name: replace(each, takes_blanks=False) for name, each in features.items()}
    for term in filter(None, glm.all_terms):
        own = {name: features[name] for name in term}
        if term in glm.fixed.factors and own[term[0]].codes is None:
            yield from _fixed_number_pieces(own[term[0]], glm.fixed.factors[term], target)
            continue
        shapes = {name: _shape(each, glm.knots, glm.logs) for name, each in own.items()}
        breaks = {name: glm.knots.get(name, [-math.inf, *each.edges, math.inf]) for name, each in own.items()}
        yield _Piece(own, shapes, breaks, partial(_term_effect, model, term), target)
    if name := model.recipe.offset:
        yield _Piece({name: Feature(name, False, 0)}, {name: "per unit"}, {}, lambda c: c[name].values, target)


def _term_effect(model: Model, term: tuple[str, ...], columns: Columns) -> Floats:
    assert not isinstance(model.core, Trees)
    rows = len(columns[term[0]].values)
    others = {name: column.take(np.zeros(rows, int)) for name, column in model.blank_row().items()}
    return model.core.effects({**others, **columns}, rows)[":".join(term)]


def _shape(feature: Feature, smooth: Container[str], logs: Sequence[str]) -> Shape:
    if feature.levels is not None:
        return "band" if feature.codes is None else "level"
    return "curve" if feature.name in smooth else "per doubling" if feature.name in logs else "per unit"


def _fixed_number_pieces(feature: Feature, factor: Factor, target: str) -> Iterator[_Piece]:
    """Yield a piece for each shape among a number's fixed rows."""
    name = feature.name
    for shape in dict.fromkeys(each.shape for (each,) in factor):
        own = Relativities({(name,): {row: effect for row, effect in factor.items() if row[0].shape == shape}})
        breaks = [bound for each in own.conditions(name) for bound in (each.low, each.high)]
        effect = partial(own.effect, (name,))
        # Units that are counted from an origin are a slope from 0 and a constant.
        at_zero = float(effect({name: Column(np.zeros(1))})[0]) if shape == "per unit" else 0.0
        yield _Piece(
            {name: feature}, {name: shape}, {name: breaks}, partial(_effect_less, effect, at_zero), target, at_zero
        )


def _effect_less(effect: Callable[[Columns], Floats], constant: float, columns: Columns) -> Floats:
    return effect(columns) - constant


class _Axis:
    """One column of the table: the rows that it needs for all the models, and a value that stands for each row."""

    def __init__(self, name: str, pieces: Sequence[_Piece]) -> None:
        self.name, self._pieces = name, [piece for piece in pieces if name in piece.names]
        features = {piece.target: piece.features[name] for piece in self._pieces}
        self._blank = [Condition("blank")] * all(each.takes_blanks for each in features.values())
        self._levels = _merged_levels(features)
        # Counted from 0, a slope in a number such as the year would leave a base that no reader recognises.
        low, high = min(each.low for each in features.values()), max(each.high for each in features.values())
        self.origin = float(math.floor(low)) if low > high - low else 0.0

    def shape_in(self, piece: _Piece) -> Shape:
        """A column that is a category in one model is one in the table."""
        return "level" if self._levels else piece.shapes[self.name]

    def probe(self, piece: _Piece) -> tuple[list[Condition], Column]:
        """Return the rows that a piece adds to, and for each a prepared value to which that row applies once."""
        feature, shape = piece.features[self.name], self.shape_in(piece)
        breaks = sorted(
            {at for each in self._pieces if each.shapes[self.name] == shape for at in each.breaks.get(self.name, ())}
        )
        conditions = [] if shape == "blank" else [Condition(shape)]
        if shape == "level":
            conditions = [Condition(shape, level) for level in self._levels]
        elif shape in ("band", "curve"):
            spans = itertools.pairwise(breaks) if shape == "band" else zip(breaks, breaks, strict=True)
            conditions = [Condition(shape, "", *span) for span in spans]
        if feature.codes is not None:
            column = Column(np.array([*range(len(conditions)), *[BLANK] * len(self._blank)]), self._levels)
        else:
            column = Column(np.array([self._value(each) for each in (*conditions, *self._blank)]))
        return [*conditions, *self._blank], feature.apply(column)

    def _value(self, condition: Condition) -> float:
        if condition.shape == "level":
            try:
                return float(condition.level)
            except ValueError:
                raise DataError(
                    f"{self.name} is a number in one model, and has the level {quoted(condition.level)} in the other; "
                    "fit both with --categorical."
                ) from None
        lowest = condition.low if condition.low > -math.inf else math.nextafter(condition.high, -math.inf)
        return _UNIT_VALUES.get(condition.shape, lowest)


def _merged_levels(features: dict[str, Feature]) -> list[str]:
    """Return every level that some model knows, with groups spelt out; none for a number. The keys are targets."""
    levels: dict[str, int] = {}
    for feature in features.values():
        own = [text for text in feature.codes or () if text not in (BLANK_LEVEL, OTHER_LEVEL)]
        levels |= {text: 0 for text, code in zip(own, matching_codes(levels, own), strict=True) if code is None}
    for target, feature in features.items():
        if feature.codes and feature.levels and not feature.takes_unseen:
            codes = matching_codes(feature.codes, list(levels))
            if unseen := [text for text, code in zip(levels, codes, strict=True) if code is None]:
                warn(
                    phrase(
                        "The model of {target} has not seen {name} {unseen}, "
                        "which the table rates as its commonest level, {level}; fit it with --credibility {name}.",
                        target=target,
                        name=feature.name,
                        unseen=listed(unseen),
                        level=feature.levels[feature.common],
                    )
                )
    return in_natural_order([*levels, *[OTHER_LEVEL] * all(each.takes_unseen for each in features.values())])


def _tabulated(piece: _Piece, axes: Sequence[_Axis]) -> Factor:
    """Return a piece's ln(relativity) in each row of its factor."""
    conditions, columns = zip(*(axis.probe(piece) for axis in axes), strict=True)
    places = np.indices([len(each) for each in conditions]).reshape(len(axes), -1)
    effects = piece.effect({axis.name: each.take(at) for axis, each, at in zip(axes, columns, places, strict=True)})
    return dict(zip(itertools.product(*conditions), effects.tolist(), strict=True))


def _intercept(model: Model) -> float:
    assert not isinstance(model.core, Trees)
    return float(model.core.coefficients[0]) + model.shift


def _rebase(factor: Factor, reference: Condition) -> float:
    """Bring the reference's relativity to 1, as it is in the first model, and return what the base must take."""
    shift = 0.0 if math.isnan(factor[reference,]) else factor[reference,]
    factor |= {row: effect - shift for row, effect in factor.items() if row[0].shape in (reference.shape, "blank")}
    return shift


def _count_from(factor: Factor, origin: float) -> float:
    """Count a factor's units from an origin rather than from 0, and return what the base must take."""
    slope = factor.pop((Condition("per unit"),))
    factor |= {row: effect - slope * origin for row, effect in factor.items() if row[0].shape == "blank"}
    factor[Condition("per unit", "", origin),] = slope
    return slope * origin


def _rows(names: tuple[str, ...], factor: Factor) -> Iterator[RateRow]:
    """Yield a factor's rows, but for those that a model cannot rate."""
    for row, effect in sorted(factor.items(), key=lambda item: [_SHAPE_ORDER.index(each.shape) for each in item[0]]):
        row = tuple(map(_as_written, row))
        for name, each in zip(names, row, strict=True):
            if each.shape == "level" and not is_plain_level(each.level, is_crossed=len(names) > 1):
                raise DataError(f"a rate table would misread the level {quoted(each.level)} of {name}; rename it.")
        is_empty = any(each.shape == "band" and each.low == each.high for each in row)
        # A number left with one band has no effect, and its row would read as a load.
        if not (math.isnan(effect) or is_empty or row == (Condition("band"),)):
            cells = row[0].cells() if len(row) == 1 else (CROSS.join(each.text() for each in row), None, None)
            yield CROSS.join(names), *cells, math.exp(effect)


def _as_written(condition: Condition) -> Condition:
    if condition.shape != "band":
        return condition
    low, high = (float(_AS_EXCEL_KEEPS.create_decimal(repr(float(edge)))) for edge in (condition.low, condition.high))
    return condition._replace(low=low, high=high)


def _check_extremes(log_base: float, factors: dict[tuple[str, ...], Factor]) -> None:
    """Refuse a relativity that no table can hold, and warn of one that is all but 0 or infinite."""
    for name, effects in [(BASE, [log_base]), *((CROSS.join(names), each.values()) for names, each in factors.items())]:
        if any(abs(effect) > math.log(LARGEST) for effect in effects):
            raise DataError(f"a relativity of {name} is too extreme for a table; band or rescale it, and fit again.")
    extreme = [
        f"{CROSS.join(names)} {CROSS.join(each.text() for each in row)}"
        for names, factor in factors.items()
        for row, effect in factor.items()
        if abs(effect) > -math.log(NEARLY_CERTAIN) and all(each.shape != "per unit" for each in row)
    ]
    if extreme:
        warn(
            phrase(
                "The relativity of {extreme} means nothing, as it rests on a level without claims; "
                "fit with --credibility, merge levels (--group, --level-map), or edit the table.",
                extreme=listed(extreme),
            )
        )


def model_of_table(table: Table) -> Model:
    """Read a rate table as a GLM whose relativities are all fixed. It knows no errors, so its totals have no range."""
    from perilkit.models.glm.learning import Glm

    rows = read_rate_rows(table)
    base = next((row for row in rows if row[0] == BASE), None)
    if base is None or base[2:4] != (None, None) or not (base[1] or PER).startswith(PER):
        raise DataError(
            f"{table.name} needs a row whose factor is {BASE}, with no band, and whose level is blank or names the "
            f"exposure, as in '{PER}exposure'; see perilkit rate-table."
        )
    if added := [row[0] for row in rows if is_constant(row) and row[0] not in (BASE, LOAD)]:
        note(f"With no level or band, {listed(added)} multiplies every rate.")
    fixed, exposure = Relativities.of(rows), base[1] and base[1].removeprefix(PER)
    log_base = sum(math.log(row[4]) for row in rows if is_constant(row))
    return Model(
        Recipe(engine="glm", target="", features=fixed.columns, exposure=exposure),
        Family("quasi-poisson", "log"),
        Preparation([_feature_of_table(name, fixed) for name in fixed.columns]),
        Glm([()], {}, np.array([log_base]), np.zeros((1, 1)), fixed=fixed),
        dispersion=math.nan,
        provenance={RATE_TABLE: table.name},
    )


def _feature_of_table(name: str, fixed: Relativities) -> Feature:
    if levels := fixed.levels(name):
        codes = {level: code for code, level in enumerate(levels)}
        return Feature(name, BLANK_LEVEL in codes, codes.get(BLANK_LEVEL, 0), levels, codes, codes.get(OTHER_LEVEL, 0))
    points = [each.low for each in fixed.conditions(name) if each.shape == "curve"] or [-math.inf, math.inf]
    return Feature(name, fixed.takes_blanks(name), math.nan, low=min(points), high=max(points))
