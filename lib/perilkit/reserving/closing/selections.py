"""The actuary's selections: rules for the patterns and rules for the origins.

A rule applies wherever all of its conditions hold. Where several set the same key, the last one wins.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

from perilkit.arrays import Flags
from perilkit.errors import DataError
from perilkit.messages import listed, quoted
from perilkit.reserving.methods.development import ALPHAS
from perilkit.reserving.triangles.measures import INCURRED, PAID
from perilkit.settings import Settings, read_toml

METHODS = ("paid", "incurred", "paid-bf", "incurred-bf", "expected", "claims")
PREVIOUS = "previous"
AVERAGING = ("average", "last", "exclude", "exclude_valuations", "exclude_extremes")
_PATTERN_KEYS = ("segment", "measure", *AVERAGING, "factors", "interpolate", "tail", "borrow", "reason")
_ORIGIN_KEYS = (
    *("segment", "origin", "from_age", "to_age"),
    *("weights", "loss_ratio", "ultimate", "floor_at_incurred", "handling_rate", "quota_share", "reason"),
)
_CONDITIONS = ("segment", "measure", "origin", "from_age", "to_age")
WEIGHTS_ROUNDING = 0.002  # three thirds may be written 0.333


@dataclass(frozen=True)
class Rule:
    """One [[pattern]] or [[origin]] table, checked."""

    place: str
    conditions: Mapping[str, Any]
    choices: Mapping[str, Any]
    reason: str

    def applies_to(self, rows: "Rows") -> Flags:
        """Flag the rows that meet the conditions."""
        applies = np.ones(rows.frame.height, bool)
        wanted = {name: self.conditions[name] for name in ("measure", "origin") if name in self.conditions}
        for name, values in (rows.keyed(self.conditions.get("segment", {}), self.place) | wanted).items():
            applies &= rows.having(name, values)
        if "from_age" in self.conditions or "to_age" in self.conditions:
            ages = rows.frame["age"].to_numpy()
            applies &= (ages >= self.conditions.get("from_age", -math.inf)) & (
                ages <= self.conditions.get("to_age", math.inf)
            )
        return applies


class Rows:
    """The rows that rules are tried on, indexed so that thousands of rules are quick. `keys` are by segment name."""

    def __init__(self, frame: pl.DataFrame, keys: Mapping[str, str]) -> None:
        self.frame, self._keys = frame, keys
        self._positions: dict[str, dict[str, list[int]]] = {}

    def keyed(self, segment: Mapping[str, Sequence[str]], place: str) -> dict[str, Sequence[str]]:
        """Replace the names of segment columns by the frame's."""
        if unknown := [name for name in segment if name not in self._keys]:
            raise DataError(
                f"{place}: {quoted(unknown[0])} is no segment column; there is {listed(self._keys) or 'none'}."
            )
        return {self._keys[name]: values for name, values in segment.items()}

    def having(self, column: str, values: Sequence[str]) -> Flags:
        if column not in self._positions:
            labels = self.frame.select(pl.col(column).fill_null("")).with_row_index()
            self._positions[column] = dict(labels.group_by(column).agg("index").iter_rows())
        flags = np.zeros(self.frame.height, bool)
        for value in values:
            flags[self._positions[column].get(value, [])] = True
        return flags

    def refuse_unknown(self, rule: Rule) -> None:
        """Stop at a segment, measure or origin that the triangles do not have, as it is probably misspelt."""
        named = {name: rule.conditions[name] for name in ("measure", "origin") if name in rule.conditions}
        for column, values in (self.keyed(rule.conditions.get("segment", {}), rule.place) | named).items():
            for value in values:
                if not self.having(column, [value]).any():
                    held = listed(self.frame[column].drop_nulls().unique(maintain_order=True))
                    raise DataError(f"{rule.place}: the triangles have no {quoted(value)}; they have {held}.")


@dataclass(frozen=True)
class Selections:
    """A file of selections. `written` is as the user wrote it, and is what a saved close keeps."""

    written: Mapping[str, Any]
    patterns: Sequence[Rule]
    origins: Sequence[Rule]
    premium: Literal["earned", "whole", "either"]


def read_selections(given: Path | Mapping[str, Any] | None, place: str = "the selections") -> Selections:
    """Read and check selections, from a TOML file or from what such a file holds."""
    written = read_toml(given) if isinstance(given, Path) else given or {}
    settings = Settings(written, str(given) if isinstance(given, Path) else place, ("premium", "pattern", "origin"))
    premium: Any = settings.text("premium", among=("earned", "whole")) if "premium" in settings else "either"
    return Selections(
        written,
        [_rule(each) for each in settings.tables("pattern", _PATTERN_KEYS)],
        [_rule(each) for each in settings.tables("origin", _ORIGIN_KEYS)],
        premium,
    )


def _rule(settings: Settings) -> Rule:
    values = {key: _value(settings, key) for key in settings.values if key != "reason"}
    choices = {key: value for key, value in values.items() if key not in _CONDITIONS}
    if not choices:
        raise settings.fault("this rule selects nothing; add a key or drop it.")
    if "borrow" in settings:
        settings.refuse([*AVERAGING, "factors", "interpolate", "tail"], "has no effect on a borrowed pattern")
    if "factors" not in settings:
        settings.refuse(["interpolate"], "needs factors")
    if "ultimate" in settings:
        settings.refuse(["weights", "loss_ratio"], "has no effect beside a manual ultimate")
        if len(values.get("origin", [])) != 1:
            raise settings.fault("a manual ultimate is for one origin; name it with origin.")
    if values.get("from_age", 0) > values.get("to_age", math.inf):
        raise settings.fault("from_age is after to_age; swap them.")
    conditions = {key: value for key, value in values.items() if key in _CONDITIONS}
    return Rule(settings.place, conditions, choices, settings.text("reason", ""))


def _value(settings: Settings, key: str) -> Any:
    is_text = isinstance(settings.values[key], str)
    match key:
        case "borrow" if is_text:
            return settings.text(key, among=[PREVIOUS])
        case "segment" | "borrow":
            segment = settings.table(key)
            return {name: _labels(segment, name) for name in segment.values}
        case "measure":
            return [settings.text(key, among=(PAID, INCURRED))]
        case "origin" | "exclude" | "exclude_valuations":
            return _labels(settings, key)
        case "average":
            return settings.text(key, among=ALPHAS)
        case "last":
            return settings.whole(key, least=1)
        case "from_age" | "to_age":
            return settings.whole(key)
        case "exclude_extremes" | "interpolate" | "floor_at_incurred":
            return settings.flag(key)
        case "factors":
            return _factors(settings.table(key))
        case "tail":
            return settings.text(key, among=("exponential", "inverse-power")) if is_text else settings.positive(key)
        case "weights":
            return _weights(settings.table(key, METHODS))
        case "handling_rate" | "quota_share":
            return settings.number(key, most=1)
        case "ultimate":
            return settings.number(key, least=-math.inf)
        case _:
            return settings.number(key)


def _labels(settings: Settings, key: str) -> tuple[str, ...]:
    """Read one label or a list of them. A year or a date need not be in quotes."""
    value = settings.values[key]
    labels = value if isinstance(value, list | tuple) else [value]
    if not labels or any(isinstance(label, bool | float | Mapping | list) for label in labels):
        raise settings.error(key, "a label, or a list of labels")
    return tuple(str(label) for label in labels)


def _factors(settings: Settings) -> dict[int, float]:
    if not settings.values or not all(str(age).isdecimal() for age in settings.values):
        raise settings.fault("write each factor after its starting age, as in factors = { 12 = 1.5, 24 = 1.1 }.")
    return {int(age): settings.positive(age) for age in settings.values}


def _weights(settings: Settings) -> list[float]:
    """Return a weight for each of METHODS."""
    weights = [settings.number(method, 0, most=1) for method in METHODS]
    if abs(sum(weights) - 1) > WEIGHTS_ROUNDING:
        raise settings.fault(f"the weights add up to {sum(weights):g}; make it 1.")
    return [weight / sum(weights) for weight in weights]


def as_toml(written: Mapping[str, Any]) -> str:
    """Write selections in the form that `read_selections` reads."""
    lines = [f"premium = {_toml(written['premium'])}"] if "premium" in written else []
    for kind in ("pattern", "origin"):
        for rule in written_rules(written, kind):
            lines += ["", f"[[{kind}]]", *(f"{key} = {_toml(value)}" for key, value in rule.items())]
    return "\n".join(lines).lstrip() + "\n"


def written_rules(written: Mapping[str, Any], kind: str) -> list[Mapping[str, Any]]:
    rules = written.get(kind, [])
    return [rules] if isinstance(rules, Mapping) else list(rules)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = [
            key if key.isascii() and key.replace("-", "_").isidentifier() else _toml(key) for key in map(str, value)
        ]
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
