"""Each method's ultimate, and the one that is booked. All are for the losses that have occurred.

With C an amount to date, e the share of the origin period gone by, P the whole period's premium and L the loss ratio:

    paid, incurred          U = C / d,    d = the pattern's share developed / e
    paid-bf, incurred-bf    U = C + (1 - d) e P L
    expected                U = e P L
    claims                  U = paid + the claim-by-claim reserve

Losses of an unfinished origin are never taken as more developed than the pattern has them once it is over. Unless it is
selected, L is Cape Cod's for the segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from perilkit.arrays import Array, Floats
from perilkit.errors import DataError
from perilkit.messages import note, phrase
from perilkit.reserving.closing.patterns import Patterns, developed_by
from perilkit.reserving.closing.position import EVENT, IS_EVENT, MEASURES, Footing, refuse_rows, warn_of_rows
from perilkit.reserving.closing.selections import METHODS, Rows, Rule
from perilkit.reserving.methods.arithmetic import ROUNDING, divide
from perilkit.reserving.methods.premium_tables import FAR_FROM_THE_DATA
from perilkit.reserving.triangles.measures import INCURRED, PAID

_MATURE = 2 / 3  # developed; before that, chain ladder multiplies an origin's luck by more than 1.5
_VERY_YOUNG = 0.25  # developed
_DEFAULTS = {"loss_ratio": np.nan, "ultimate": np.nan, "floor_at_incurred": 0, "handling_rate": 0, "quota_share": 0}
_WHY = {
    "incurred": "default: chain ladder on incurred, which counts the case reserves",
    "paid": "default: chain ladder on paid, as incurred is absent or projects to less than is paid",
    "incurred-bf": "default: under two thirds developed, so Bornhuetter-Ferguson on incurred",
    "paid-bf": "default: under two thirds developed, so Bornhuetter-Ferguson on paid",
}
_NEEDS = {
    **dict.fromkeys(("paid", "incurred"), "that measure, and a factor for each age ahead"),
    **dict.fromkeys(("paid-bf", "incurred-bf"), "that measure, its factors and a --premium"),
    "expected": "a --premium",
    "claims": "paid amounts and a row of --claim-reserves",
}
_AMOUNTS = ("weights", "loss_ratio", "ultimate", "floor_at_incurred")  # the keys whose reasons explain an ultimate


@dataclass(frozen=True)
class Basis:
    """All that turns a position into ultimates, so that one close's basis can be tried on another's amounts."""

    patterns: Patterns
    rules: Sequence[Rule]
    fallback: Patterns | None = None  # for the segments and ages that `patterns` lack

    def developed(self, rows: pl.DataFrame, keys: list[str], measure: str, spans: Array) -> Floats:
        developed = developed_by(self.patterns, rows, keys, measure, spans)
        if self.fallback is None or not np.isnan(developed).any():
            return developed
        return np.where(np.isnan(developed), developed_by(self.fallback, rows, keys, measure, spans), developed)


def project(footing: Footing, rows: pl.DataFrame, basis: Basis) -> pl.DataFrame:
    """Add to a position the columns by_METHOD, weight_METHOD, ultimate, method, reason, and what the rules select."""
    chosen, weights, reasons = _selected(footing, rows, basis.rules)
    is_event = rows[EVENT].is_not_null().to_numpy()
    amounts = {name: rows[name].to_numpy() for name in MEASURES}
    premium = rows["premium"].to_numpy() * rows["elapsed"].to_numpy()
    developed = {name: np.where(is_event, np.nan, _developed(footing, rows, basis, name)) for name in MEASURES}
    leading = INCURRED if INCURRED in footing.cells.measures else PAID
    estimated = _cape_cod(rows, footing.keys, amounts[leading], premium * developed[leading])
    loss_ratio = np.where(np.isnan(chosen["loss_ratio"]), estimated, chosen["loss_ratio"])

    by_method = {"expected": premium * loss_ratio, "claims": amounts[PAID] + rows["claim_reserve"].to_numpy()}
    for name, amount in amounts.items():
        by_method[name] = np.where((amount == 0) & ~is_event, 0, divide(amount, developed[name]))
        by_method[f"{name}-bf"] = amount + (1 - developed[name]) * by_method["expected"]
    ultimates = np.column_stack([by_method[name] for name in METHODS])

    default = _default_methods(by_method, developed[leading], amounts[PAID], leading)
    is_default = np.isnan(weights[:, 0])
    weights = np.where(is_default[:, None], default[:, None] == np.array(METHODS), weights)
    is_manual = ~np.isnan(chosen["ultimate"])
    weights[is_manual | is_event] = 0
    ultimate = np.where(weights > 0, weights * ultimates, 0).sum(axis=1)
    projected = rows["event_ultimate"].to_numpy()
    ultimate = np.select(
        [is_manual, is_event & np.isnan(projected), is_event],
        [chosen["ultimate"], amounts[leading], projected],
        ultimate,
    )
    is_floored = (chosen["floor_at_incurred"] > 0) & (ultimate < amounts[INCURRED])

    mixes, mix_of_row = np.unique(weights, axis=0, return_inverse=True)
    method = np.array([_mix_name(mix) for mix in mixes], object)[mix_of_row.ravel()]
    method[is_event] = np.where(np.isnan(projected[is_event]), "as it stands", "event")
    method[is_manual], method[is_floored] = "manual", "floor at incurred"
    by_default = is_default & ~is_event & ~is_manual
    said = [
        "; ".join([*([_WHY[name]] if is_own else []), *dict.fromkeys(filter(None, given))]) or None
        for name, is_own, given in zip(default.tolist(), by_default.tolist(), reasons.tolist(), strict=True)
    ]
    columns: dict[str, Any] = {
        **{f"by_{name}": ultimates[:, index] for index, name in enumerate(METHODS)},
        **{f"weight_{name}": weights[:, index] for index, name in enumerate(METHODS)},
        **{f"developed_{name}": shares for name, shares in developed.items()},
        **{name: chosen[name] for name in ("handling_rate", "quota_share")},
        **{f"own_{name}": chosen[name] for name in ("loss_ratio", "ultimate")},
        "floor": chosen["floor_at_incurred"],
        "loss_ratio": np.where(np.isnan(premium), np.nan, loss_ratio),
        "ultimate": np.where(is_floored, amounts[INCURRED], ultimate),
    }
    return rows.with_columns(
        *(pl.Series(name, values, pl.Float64, nan_to_null=True) for name, values in columns.items()),
        method=pl.Series(method.tolist(), dtype=pl.String),
        reason=pl.Series(said, dtype=pl.String),
        default=pl.when(pl.Series(by_default)).then(pl.Series(default)),
    )


def _selected(footing: Footing, rows: pl.DataFrame, rules: Sequence[Rule]) -> tuple[dict[str, Floats], Floats, Array]:
    """Return what the rules select for each row, its weights (NaN if none), and the reason behind each of _AMOUNTS."""
    chosen = {key: np.full(rows.height, float(default)) for key, default in _DEFAULTS.items()}
    chosen["weights"] = np.full((rows.height, len(METHODS)), np.nan)
    reasons = np.full((rows.height, len(_AMOUNTS)), "", object)
    indexed, is_ordinary = _indexed(footing, rows), rows[EVENT].is_null().to_numpy()
    for rule in rules:
        applies = rule.applies_to(indexed)
        own = np.flatnonzero(applies if EVENT in rule.conditions.get("segment", {}) else applies & is_ordinary)
        if "weights" in rule.choices:
            chosen["ultimate"][own], reasons[own, _AMOUNTS.index("ultimate")] = np.nan, ""
        for key, value in rule.choices.items():
            chosen[key][own if key in ("weights", "loss_ratio", "ultimate") else applies] = value
            if key in _AMOUNTS:
                reasons[own, _AMOUNTS.index(key)] = rule.reason
    return chosen, chosen.pop("weights"), reasons


def _indexed(footing: Footing, rows: pl.DataFrame) -> Rows:
    return Rows(rows, footing.keys_by_name | {EVENT: EVENT})


def _developed(footing: Footing, rows: pl.DataFrame, basis: Basis, measure: str) -> Floats:
    """Return the share developed of the losses that have occurred."""
    span, elapsed = rows["span"].to_numpy(), rows["elapsed"].to_numpy()
    length = (rows["end"] - rows["start"] + 1).to_numpy()
    once_over = np.where(elapsed < 1, span + length, span)
    now, later = basis.developed(rows, footing.keys, measure, np.column_stack([span, once_over])).T
    return np.asarray(np.where(elapsed < 1, np.minimum(now / elapsed, np.maximum(later, now)), now))


def _cape_cod(rows: pl.DataFrame, keys: list[str], amounts: Floats, used_up: Floats) -> Floats:
    """Return each row's segment's losses to date over the premium that they have used up."""
    segment = rows.select(pl.struct(keys).rank("dense")).to_series().to_numpy() if keys else np.zeros(rows.height, int)
    is_counted = ~np.isnan(amounts * used_up)
    losses, premium = (np.bincount(segment, np.where(is_counted, part, 0)).astype(float) for part in (amounts, used_up))
    return np.asarray(divide(losses, premium)[segment])


def _default_methods(by_method: dict[str, Floats], developed: Floats, paid: Floats, leading: str) -> Array:
    is_young = (developed < _MATURE) & ~np.isnan(by_method[f"{leading}-bf"])
    ultimate = np.where(is_young, by_method[f"{leading}-bf"], by_method[leading])
    is_under_paid = (ultimate < paid - ROUNDING * np.abs(paid)) & (by_method[PAID] > ultimate)
    return np.select([is_under_paid, is_young], [PAID, f"{leading}-bf"], leading)


def _mix_name(weights: Floats) -> str:
    used = {method: weight for method, weight in zip(METHODS, weights, strict=True) if weight}
    return " + ".join(method if len(used) == 1 else f"{weight:.0%} {method}" for method, weight in used.items())


def check_rules(footing: Footing, rows: pl.DataFrame, rules: Sequence[Rule]) -> None:
    """Stop at a rule that cannot do what it says. A rule by age may wait for an origin to reach it."""
    indexed = _indexed(footing, rows)
    for rule in rules:
        indexed.refuse_unknown(rule)
        if "loss_ratio" in rule.choices and not rows["premium"].count():
            raise DataError(f"{rule.place}: loss_ratio needs a premium; give --premium.")
        if rule.choices.get("floor_at_incurred") and INCURRED not in footing.cells.measures:
            raise DataError(f"{rule.place}: floor_at_incurred needs incurred amounts; drop it.")
        applies = rule.applies_to(indexed)
        names_event = EVENT in rule.conditions.get("segment", {})
        if names_event and rule.choices.keys() & {"weights", "loss_ratio"}:
            raise DataError(
                f"{rule.place}: an event is booked at its projection or a manual ultimate; drop the method."
            )
        if "ultimate" in rule.choices and (count := rows.filter(applies).filter(names_event | ~IS_EVENT).height) != 1:
            raise DataError(f"{rule.place}: the manual ultimate applies to {count} rows; name one segment and origin.")
        if not applies.any():
            note(f"{rule.place} applies to no origin at this close.")


def check_ultimates(footing: Footing, rows: pl.DataFrame) -> None:
    """Stop if a method with a weight has no figure, and warn of figures that need a second look."""
    for method in METHODS:
        lacking = rows.filter(pl.col(f"weight_{method}") > 0, pl.col(f"by_{method}").is_null())
        refuse_rows(footing, lacking, f"the method {method} needs {_NEEDS[method]}; supply that, or select another")
    leading = INCURRED if INCURRED in footing.cells.measures else PAID
    ultimate, developed = pl.col("ultimate"), pl.col(f"developed_{leading}")
    warn_of_rows(
        footing,
        rows.filter(
            pl.col("default") == leading,
            (developed < _VERY_YOUNG) | ((developed.fill_null(0) < _MATURE) & (ultimate == 0)),
        ),
        phrase("too little has developed for chain ladder to be reliable; give its --premium, or select an ultimate"),
    )
    warn_of_rows(
        footing,
        rows.filter(ultimate < pl.col(PAID) - 0.005),
        phrase("the ultimate is under the amount paid; unless recoveries are expected, select another method"),
    )
    warn_of_rows(
        footing,
        rows.filter(pl.col("weight_paid") + pl.col("weight_paid-bf") > 0, ultimate < pl.col(INCURRED) - 0.005),
        phrase("paid methods book less than is already incurred; see floor_at_incurred"),
    )
    _warn_of_distant_priors(footing, rows, leading)
    if (counts := rows["default"].drop_nulls().value_counts().sort("default")).height:
        chosen = ", ".join(f"{method} for {count:,}" for method, count in counts.iter_rows())
        note(f"Origins without a selection take a method by maturity: {chosen} (--write-selections writes it out).")


def _warn_of_distant_priors(footing: Footing, rows: pl.DataFrame, leading: str) -> None:
    """Warn where an ultimate rests on a premium and a loss ratio that are far from the segment's losses."""
    used_up = pl.col("by_expected") * pl.col(f"developed_{leading}")
    segment = footing.keys or pl.col("start").is_null()
    times = pl.col(leading).filter(used_up.is_not_null()).sum().over(segment) / used_up.sum().over(segment)
    far = rows.with_columns(times=times).filter(
        pl.sum_horizontal("weight_paid-bf", "weight_incurred-bf", "weight_expected") > 0,
        pl.col("times").is_finite() & (pl.col("times") > 0),
        ~pl.col("times").is_between(1 / FAR_FROM_THE_DATA, FAR_FROM_THE_DATA),
    )
    if far.height:
        fault = phrase(
            "losses run at {times:.3g} times the premium times the loss ratio; check their units", times=far["times"][0]
        )
        warn_of_rows(footing, far, fault)


def default_rules(footing: Footing, rows: pl.DataFrame) -> list[dict[str, Any]]:
    """Put the default choices as [[origin]] rules by age, which leave no age of a segment uncovered."""
    rules: list[dict[str, Any]] = []
    chosen = rows.drop_nulls("default").sort(*footing.keys, "age").select(*footing.keys, "age", "default").rows()
    for segment, own in groupby(chosen, lambda row: row[:-2]):
        runs = [(method, max(row[-2] for row in run)) for method, run in groupby(own, lambda row: row[-1])]
        labels = {name: value or "" for name, value in zip(footing.keys_by_name, segment, strict=True)}
        for index, (method, oldest) in enumerate(runs):
            rule: dict[str, Any] = {"segment": labels} if labels else {}
            rule |= {"from_age": runs[index - 1][1] + 1} if index else {}
            rule |= {"to_age": oldest} if index < len(runs) - 1 else {}
            rules.append(rule | {"weights": {method: 1}, "reason": _WHY[method]})
    return rules
