"""What a reinsurance report rests on, in words: where its losses came from, and each programme's layers."""

import math
from collections.abc import Sequence

from perilkit.messages import listed
from perilkit.publish.language import money, separator, tr
from perilkit.publish.report import paragraph
from perilkit.tables.sources import STANDARD_INPUT
from perilkit.trace import Step
from perilkit.treaties.covers.layers import Layer


def simulations(steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if step.command.endswith("simulate-storms")]


def source_in_words(name: str, steps: Sequence[Step]) -> str:
    """Say what the losses were simulated from, or else name their table. `steps` are the runs that led to it."""
    if simulated := simulations(steps):
        return paragraph(*dict.fromkeys(map(_simulation_in_words, simulated)))
    return tr("The losses are those of {name}.", name=name) if name != STANDARD_INPUT else ""


def _simulation_in_words(step: Step) -> str:
    if not (files := [tr("standard input") if each.name == STANDARD_INPUT else each.name for each in step.inputs]):
        return tr("The losses were simulated from assumed distributions of the number and the cost of events.")
    if period := step.options.get("--observed"):
        return tr(
            "The losses were simulated from the past events of {files} (observed: {period}).",
            files=listed(files),
            period=period,
        )
    return tr("The losses were simulated from {files}.", files=listed(files))


def layer_label(layer: Layer) -> str:
    """Name a layer. One that is named after its terms, as "8000 xs 2000", has them in the report's unit."""
    limit = "unlimited" if math.isinf(layer.limit) else f"{layer.limit:.15g}"
    before, cover, after = layer.name.partition(f"{limit} xs {layer.retention:.15g}")
    if not cover or before.strip() not in ("", layer.type.replace("-", " ")) or after[:1] not in ("", ","):
        return layer.name
    return before + _cover(layer) + after


def _cover(layer: Layer) -> str:
    return f"{tr('unlimited') if math.isinf(layer.limit) else money(layer.limit)} xs {money(layer.retention)}"


def layers_in_words(layers: Sequence[Layer]) -> str:
    """List a programme's layers, with the terms that their names do not give."""
    texts = []
    for layer in layers:
        label = layer_label(layer)
        is_excess = layer.type != "quota-share" and not layer.is_in_ratios
        terms = [_cover(layer)] if is_excess and " xs " not in label else []
        terms += [tr("{share:.4g}% placed", share=layer.placed * 100)] * (layer.placed < 1)
        texts.append(f"{label} ({', '.join(terms)})" if terms else label)
    return tr("Its cover: {layers}.", layers=separator(";").join(texts))
