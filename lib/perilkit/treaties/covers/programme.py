"""A reinsurance programme: its layers, the order in which they inure, and the premiums that follow from it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from perilkit.arguments import plain_arguments
from perilkit.errors import DataError, UsageError
from perilkit.messages import counted, listed, note, phrase, quoted, warn
from perilkit.settings import OptionSettings, Settings, read_toml
from perilkit.summaries import Summarised, Summary
from perilkit.treaties.covers.hours_clause import Hours
from perilkit.treaties.covers.layers import LAYER_KEYS, MOST_RANKS, Layer, needs_subject_premium, read_layer
from perilkit.treaties.losses.ranking import ROUNDING

Premiums = dict[str | None, float]  # by line, or under None for all
_MOST_HOURS = 366 * 24


@dataclass(frozen=True, repr=False)
class Programme(Summarised):
    """The layers of a reinsurance programme, for `reinsure`. Make one with `read_programme` or `tower`.

    Its fields are internal. Print it to see the main terms of each layer, and the step at which it inures.
    """

    name: str
    layers: tuple[Layer, ...]
    hours: Hours | None = field(default=None, hash=False)

    @property
    def stages(self) -> list[list[Layer]]:
        """The layers grouped by priority. Each stage sees the losses net of those before it."""
        priorities = sorted({layer.priority for layer in self.layers})
        return [[layer for layer in self.layers if layer.priority == priority] for priority in priorities]

    @property
    def is_priced(self) -> bool:
        """Whether every layer has a premium."""
        return all(layer.premium is not None for layer in self.layers)

    @property
    def suits_any_row(self) -> bool:
        """Whether it needs nothing of a row but its loss, and its layers cannot together recover more than that."""
        needs_more = any(each.lines or each.perils or each.type in ("per-risk", "surplus") for each in self.layers)
        pairs = [pair for stage in self.stages for pair in itertools.combinations(stage, 2)]
        are_stacked = all(
            one.type == other.type != "quota-share" and not _overlap(_bands(one, other)) for one, other in pairs
        )
        return not self.hours and not needs_more and are_stacked

    def terms_table(self) -> pl.DataFrame:
        """Return each layer's main terms, in the order in which they inure. An amount that sets no bound is empty."""
        rows = [
            {"step": step, "layer": layer.name, "type": layer.type, "placed": f"{layer.placed * 100:g}%"}
            | {"covers": ", ".join(layer.lines + layer.perils) or None}
            | {
                name: float(amount) if 0 < (amount := getattr(layer, name)) < math.inf else None
                for name in ("limit", "retention", "annual_deductible", "annual_limit")
            }
            for step, stage in enumerate(self.stages, 1)
            for layer in stage
        ]
        return pl.DataFrame(rows, infer_schema_length=None)

    def _summary(self) -> Summary:
        terms = pl.DataFrame([column for column in self.terms_table() if column.count()])
        return Summary(f"Reinsurance programme {quoted(self.name)}, with {counted(len(self.layers), 'layer')}.", terms)


@plain_arguments
def tower(covers: Sequence[str], **terms: Any) -> Programme:
    """Make a programme of layers that all see the same event loss.

    Parameters
    ----------
    covers
        One layer or several, each as its limit and then its retention: "30 xs 50", "1.5m xs 500k".
    **terms
        Keys of a layer (docs/reinsurance.md), which apply to each: `reinstatements`, `reinstatement_rates`,
        `annual_deductible`, `annual_limit`, `placed` and, for a single layer, `premium` or `rate_on_line`. Also
        `hours`, for an hours clause.

    Returns
    -------
    Programme
        For `reinsure`.

    Examples
    --------
    >>> tower(["30 xs 50", "100 xs 80"], reinstatements=1)
    Reinsurance programme 'programme', with 2 layers.
    step      layer       type  placed  limit  retention  annual_limit
       1   30 xs 50  per-event    100%     30         50            60
       1  100 xs 80  per-event    100%    100         80           200
    Attributes: ...
    """
    if len(covers) > 1 and terms.get("premium") is not None:
        raise UsageError("--premium is for one --layer; give a tower's premiums in a --programme file.")
    if len(covers) > 1 and terms.get("rate_on_line") is not None:
        raise UsageError("rate_on_line is for one layer; give a tower's quotes to read_programme.")
    whole = OptionSettings({"hours": terms.pop("hours", None)}, ["hours"])
    stated = [OptionSettings({"cover": cover, **terms}, LAYER_KEYS) for cover in covers]
    return _assembled("programme", whole, stated)


@plain_arguments
def read_programme(source: str | Path | Mapping[str, Any]) -> Programme:
    """Read a reinsurance programme, and check its terms.

    Parameters
    ----------
    source
        A TOML file, or a mapping with the same keys: `layer`, a list with the terms of each, and optionally `name`,
        `subject_premium` and `hours`. docs/reinsurance.md lists the terms.

    Returns
    -------
    Programme
        For `reinsure`.

    Examples
    --------
    >>> read_programme({"name": "renewal", "layer": [{"type": "quota-share", "share": 0.3}, {"cover": "45 xs 35"}]})
    Reinsurance programme 'renewal', with 2 layers.
    step            layer         type  placed  limit  retention
       1  quota share 30%  quota-share    100%
       2         45 xs 35    per-event    100%     45         35
    Attributes: ...
    """
    values, place = (source, "programme") if isinstance(source, Mapping) else (read_toml(source), str(source))
    whole = Settings(values, place, ("name", "subject_premium", "hours", "layer"))
    return _assembled(whole.text("name", Path(place).stem), whole, whole.tables("layer", (*LAYER_KEYS, "hours")))


def _assembled(name: str, whole: Settings, stated: Sequence[Settings]) -> Programme:
    """Read the layers, and give each its priority and its premium."""
    if not stated:
        raise whole.fault('there is no layer; add one under a line [[layer]], with cover = "30 xs 50".')
    if misplaced := [terms for terms in stated if "hours" in terms]:
        raise misplaced[0].fault("hours is for the whole programme; move it above the first [[layer]].")
    layers = [read_layer(terms) for terms in stated]
    layers = [replace(layer, priority=each) for layer, each in zip(layers, _priorities(layers, stated), strict=True)]
    whole.check_distinct("layer", [layer.name for layer in layers])
    programme = Programme(name, tuple(_with_premiums(whole, layers, stated)), _hours(whole, layers))
    if len(programme.stages) > 1:
        order = "; then ".join(listed(layer.name for layer in stage) for stage in programme.stages)
        note(f"{name}: each step sees the losses net of those before it: {order}.")
    for stage in programme.stages:
        _warn_of_overlaps(stage)
    return programme


def _hours(whole: Settings, layers: Sequence[Layer]) -> Hours | None:
    """Read the hours clause: one number, or one for each peril."""
    if "hours" not in whole:
        return None
    if all(layer.type != "per-event" for layer in layers):
        whole.refuse(["hours"], "applies only to per-event layers")
    if limited := [layer.name for layer in layers if math.isfinite(layer.event_limit)]:
        warn(
            phrase(
                "The hours clause is for per-event layers; the event_limit of {layers} sees the table's events.",
                layers=listed(limited),
            )
        )
    if isinstance(whole.values["hours"], Mapping):
        by_peril = whole.table("hours")
        return {peril: by_peril.whole(peril, least=1, most=_MOST_HOURS) for peril in by_peril.values}
    return {None: whole.whole("hours", least=1, most=_MOST_HOURS)}


def _priorities(layers: Sequence[Layer], stated: Sequence[Settings]) -> list[int]:
    """Return each layer's priority.

    By default it is the order written, where neighbours of one type are equal, and a stop loss comes last.
    """
    if any("priority" in terms for terms in stated):
        return [terms.whole("priority") for terms in stated]
    runs = itertools.groupby(layer.type for layer in layers)
    return [len(layers) if kind == "stop-loss" else number for number, (kind, run) in enumerate(runs) for _ in run]


def _with_premiums(whole: Settings, layers: Sequence[Layer], stated: Sequence[Settings]) -> list[Layer]:
    """Work out the terms that follow from the subject premium.

    A quota share takes its share of that premium. A stop loss in % and a premium_rate are measured on what such covers
    leave, and a rate_on_line on the limit.
    """
    subject: Premiums = {}
    if isinstance(whole.values.get("subject_premium"), Mapping):
        by_line = whole.table("subject_premium")
        subject = {line: by_line.positive(line) for line in by_line.values}
    elif "subject_premium" in whole:
        subject = {None: whole.positive("subject_premium")}
    priced, is_used = [], False
    for layer, terms in zip(layers, stated, strict=True):
        if needs_subject_premium(terms, layer.type, is_in_ratios=layer.is_in_ratios):
            base = None
            if "subject_premium" in terms:
                base = terms.positive("subject_premium")
            elif subject:
                retained, is_used = _retained_premiums(subject, layer, layers, terms), True
                base = sum(retained.values())
                if layer.type == "quota-share":
                    layer = replace(layer, premium_by_line=tuple((line, own) for line, own in retained.items() if line))
            layer = _on_subject_premium(layer, terms, base)
        if "rate_on_line" in terms:
            layer = replace(layer, premium=terms.positive("rate_on_line", most=1) * layer.limit)
        if layer.premium is None:
            terms.refuse(("commission", "profit_commission", "no_claim_bonus"), "needs the layer's premium")
        priced.append(layer)
    if subject and not is_used:
        raise whole.fault("subject_premium is only for a quota share, a premium_rate or a stop loss in %; drop it.")
    return priced


def _on_subject_premium(layer: Layer, terms: Settings, base: float | None) -> Layer:
    """Turn the terms that are shares of the premium `base` into amounts. A quota share can do without a premium."""
    if base is None:
        if layer.is_in_ratios or "premium_rate" in terms:
            raise terms.error("subject_premium", "the premium that the percentages apply to")
        return layer
    if layer.is_in_ratios:
        layer = replace(layer, limit=layer.limit * base, retention=layer.retention * base, is_in_ratios=False)
    if "premium_rate" in terms:
        return replace(layer, premium=terms.positive("premium_rate", most=1) * base)
    return replace(layer, premium=layer.share * base) if layer.type == "quota-share" else layer


def _retained_premiums(subject: Premiums, layer: Layer, layers: Sequence[Layer], terms: Settings) -> Premiums:
    """Return the subject premium of each of a layer's lines, net of the quota shares that inure to it."""
    before = [each for each in layers if each.priority < layer.priority and each.type in ("quota-share", "surplus")]
    lines = [*layer.lines] if layer.lines else [*subject]
    # A rate is quoted on the lines' whole premium, whichever perils the layer covers.
    own = replace(layer, perils=(), type="per-event") if "premium_rate" in terms and not layer.is_in_ratios else layer
    if any(each.perils or each.type == "surplus" or set(each.lines) - set(subject) for each in (*before, own)):
        raise DataError(
            f"{terms.place}: the premium of {quoted(layer.name)} cannot be worked out from the programme's "
            "subject_premium, given a surplus or a cover of some lines or perils; give this layer its own."
        )
    retained: Premiums = {}
    for line in lines:
        kept = subject[line]
        for priority in {each.priority for each in before}:
            covering = [each for each in before if each.priority == priority and (not each.lines or line in each.lines)]
            kept *= 1 - sum(each.share * each.placed for each in covering)
        retained[line] = kept
    if sum(retained.values()) <= 0:
        raise terms.fault(f"the quota shares leave no premium for {quoted(layer.name)}; lower them.")
    return retained


def _warn_of_overlaps(stage: Sequence[Layer]) -> None:
    """Warn of two layers of one stage that would both pay the same part of a loss."""
    for one, other in itertools.combinations(stage, 2):
        is_alike = one.type == other.type and one.share * one.placed + other.share * other.placed > 1 + ROUNDING
        scopes = ((one.lines, other.lines), (one.perils, other.perils))
        meets = all(not ours or not theirs or set(ours) & set(theirs) for ours, theirs in scopes)
        bands = _bands(one, other)
        # A back-up has the same band, and its annual deductible lasts until the other's annual limit is spent.
        takes_over = bands[0] == bands[1] and not _overlap(
            [(each.annual_deductible, each.annual_limit) for each in (one, other)]
        )
        if (
            is_alike
            and meets
            and _overlap(bands)
            and not takes_over
            and any(one.covers_rank(rank) and other.covers_rank(rank) for rank in range(1, MOST_RANKS + 2))
        ):
            warn(
                phrase(
                    "{one} and {other} overlap, so part of a loss is recovered twice; the limit comes first, "
                    "and a lower priority makes one inure to the other.",
                    one=one.name,
                    other=other.name,
                )
            )


def _bands(*layers: Layer) -> list[tuple[float, float]]:
    """Return the bottom and the height of the part of a whole loss that each layer covers."""
    return [(layer.retention / layer.share, layer.limit / layer.share) for layer in layers]


def _overlap(bands: Sequence[tuple[float, float]]) -> bool:
    """Tell whether bands, each a bottom and a height, have some part in common."""
    return max(bottom for bottom, _ in bands) < min(bottom + height for bottom, height in bands) * (1 - ROUNDING)
