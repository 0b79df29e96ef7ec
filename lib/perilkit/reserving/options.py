"""Checking the options of a run against each other, before any data is read."""

import math
from collections.abc import Mapping

from perilkit.errors import UsageError
from perilkit.reserving.methods.development import ALPHAS, LastSigma
from perilkit.reserving.ranges.reserve_range import RangeKind

WITH_PREMIUM = ("bf", "cape-cod", "benktander")
_WITH_FACTORS = ("chainladder", *WITH_PREMIUM, "munich")
# The ranges that each method can give. The first is its default.
_RANGES: dict[str, tuple[RangeKind, ...]] = {
    "chainladder": ("mack", "mack-lognormal", "bootstrap", "calibrated", "none"),
    **dict.fromkeys(WITH_PREMIUM, ("bootstrap", "none")),
    "munich": ("mack", "mack-lognormal", "none"),
    "incremental": ("none",),
}
# The methods, and below the range, that an option is limited to.
_METHODS_OF = {
    "--premium": WITH_PREMIUM,
    "--loss-ratio": ("bf", "benktander"),
    "--loss-ratio-cv": ("bf", "benktander"),
    "--iterations": ("benktander",),
    "--decay": ("cape-cod",),
    "--trend": ("cape-cod",),
    "--inflation": ("chainladder",),
    "--one-year": ("chainladder",),
    "--average": ("chainladder", *WITH_PREMIUM),
    "--factors": _WITH_FACTORS,
    "--tail": _WITH_FACTORS,
}
_RANGE_OF = {
    "--draws": "bootstrap",
    "--seed": "bootstrap",
    "--loss-ratio-cv": "bootstrap",
    "--calibration": "calibrated",
}
# An option's least and greatest values, and how a message puts them.
_BOUNDS = {
    "--loss-ratio": (0, 1e15, "a number of 0 or more, such as 0.65, or a column"),
    "--loss-ratio-cv": (0, 2, "0 to 2; for 10% write 0.1"),
    "--iterations": (1, 1000, "1 to 1,000"),
    "--decay": (0, 1, "0 to 1"),
    "--draws": (100, 10_000_000, "100 or more, up to 10,000,000"),
}


def _either(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}" if len(names) > 1 else names[0]


def chosen_range(method: str, interval: RangeKind | None, options: Mapping[str, object]) -> RangeKind:
    """Return the kind of range to give, refusing any option that does not fit it or the method.

    `options` are by their names on the command line, and None where they were not given.
    """
    if method not in _RANGES:
        raise UsageError(f"--method takes {_either(tuple(_RANGES))}.")
    interval = interval or _RANGES[method][0]
    if interval not in _RANGES[method]:
        raise UsageError(f"--range takes {_either(_RANGES[method])} with --method {method}.")
    for option, value in options.items():
        if value is None:
            continue
        if method not in _METHODS_OF.get(option, [method]):
            raise UsageError(f"{option} is for --method {_either(_METHODS_OF[option])}, not {method}.")
        if interval != _RANGE_OF.get(option, interval):
            raise UsageError(f"{option} needs --range {_RANGE_OF[option]}.")
        least, most, wanted = _BOUNDS.get(option, (-math.inf, math.inf, "a number"))
        if isinstance(value, int | float) and not least <= value <= most:
            raise UsageError(f"{option} takes {wanted}.")
    return interval


def check_estimators(average: str, last_sigma: LastSigma) -> None:
    """Refuse an unknown average, or an unknown rule for the last sigma."""
    if average not in ALPHAS:
        raise UsageError(f"--average takes {', '.join(ALPHAS)}.")
    if last_sigma not in ("mack", "log-linear") and (isinstance(last_sigma, str) or not 0 <= last_sigma < math.inf):
        raise UsageError("--last-sigma takes mack, log-linear or a number of 0 or more.")
