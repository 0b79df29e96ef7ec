"""A fit's scores in words, with what is needed to judge them."""

import numpy as np

from perilkit.hail.fitting import HailFit
from perilkit.messages import counted

CAUSES = (
    "Damage rises so steeply with size that a radar's small errors move a total much, and the grid shows neither the "
    "wind nor the stones' hardness; quote the range with any prediction."
)


def verdict(fit: HailFit) -> str | None:
    """None if no event with a loss was held out."""
    method, level = fit.recipe.method, fit.recipe.level
    ours, flat = (fit.scores.filter(model=name).row(0, named=True) for name in (method, "flat"))
    if ours["event_error"] is None:
        return None
    observed, predicted = fit.backtest.filter(model=method).select("observed", "prediction").to_numpy().T
    beside = f", against {flat['event_error']:.0%} for a flat rate on the exposure hit" * (method != "flat")
    return (
        f"On {counted(len(observed), 'event')} held out, the model missed the total by {ours['event_error']:.0%} on "
        f"average{beside}. Its misses add up to {np.abs(predicted - observed).sum() / observed.sum():.0%} of the "
        f"losses, and its {level:.0%} range held {round(ours['coverage'] * len(observed))} of the totals."
    )
