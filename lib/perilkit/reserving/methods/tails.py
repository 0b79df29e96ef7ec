"""The tail: development beyond the triangle's last age, as a given factor or a fitted curve."""

import math
from dataclasses import dataclass

import numpy as np

from perilkit.arguments import plain_fields
from perilkit.arrays import Flags, Floats
from perilkit.errors import UsageError
from perilkit.reserving.methods.arithmetic import LARGEST_EXPONENT, is_last, log_line
from perilkit.reserving.methods.development import Development
from perilkit.reserving.triangles.stack import TriangleStack

DEFAULT_STEPS = 100
# A curve is fitted to log(f - 1), where a factor of about 1 would be a far outlier.
SMALLEST_FITTED = 1.00001
_LARGEST_AT_HORIZON = 0.001  # f - 1 at the curve's last step
_FLAT_SLOPE = 1e-9
_MOST_STEPS = 10_000
_LONGEST_DELAY = 100  # years


@plain_fields
@dataclass(frozen=True)
class Tail:
    """Development beyond the last age, for `chain_ladder`: a constant factor or a fitted curve.

    Parameters
    ----------
    factor
        A positive factor such as 1.05, or the curve to fit: "exponential" or "inverse-power".
    from_age
        Fit the curve to the factors from this age on. By default, to all of them.
    steps
        How many steps the curve runs for, up to 10,000. By default it runs for 100 and must have died down by then.
    sigma, std_error
        The tail's variability in Mack's model. By default they are extrapolated from the other steps.
    delay
        Years from the last age to the tail's payment, for inflation and discounting. By default, half a step.

    Examples
    --------
    >>> Tail("exponential", from_age=36)
    Tail(factor='exponential', from_age=36, steps=None, sigma=None, std_error=None, delay=None)
    """

    factor: float | str
    from_age: int | None = None
    steps: int | None = None
    sigma: float | None = None
    std_error: float | None = None
    delay: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.factor, str):
            if self.factor not in ("exponential", "inverse-power"):
                raise UsageError(f"--tail {self.factor}: give a factor, exponential or inverse-power.")
        elif isinstance(self.factor, bool) or not 0 < self.factor < math.inf:
            raise UsageError("--tail takes a positive factor, such as 1.05.")
        elif self.from_age is not None or self.steps is not None:
            raise UsageError("--tail-from and --tail-steps apply to a fitted tail, not a constant one.")
        if self.steps is not None and not 1 <= self.steps <= _MOST_STEPS:
            raise UsageError(f"--tail-steps takes 1 to {_MOST_STEPS:,}.")
        if not all(0 <= value < math.inf for value in (self.sigma, self.std_error) if value is not None):
            raise UsageError("--tail-sigma and --tail-se take 0 or more.")
        if self.delay is not None and not 0 <= self.delay <= _LONGEST_DELAY:
            raise UsageError(f"--tail-delay takes 0 to {_LONGEST_DELAY} years.")


@dataclass(frozen=True)
class TailFit:
    """Each triangle's tail factor, sigma and standard error. Arrays are [s]; a refused curve has factor NaN."""

    factors: Floats
    sigmas: Floats
    errors: Floats
    points: Flags  # [s, k]: the factors that the curve was fitted to
    is_borrowed: Flags  # its variability is the last step's


def fit_tail(stack: TriangleStack, development: Development, tail: Tail | None) -> TailFit:
    """Find each triangle's tail factor and its variability. Without a tail, it is a certain factor of 1."""
    count, width = stack.has_step.shape
    points = np.zeros((count, width), bool)
    if tail is None:
        return TailFit(np.ones(count), np.zeros(count), np.zeros(count), points, np.zeros(count, bool))
    is_real = stack.has_step & ~development.is_empty
    rising = is_real & (development.factors > SMALLEST_FITTED)
    if isinstance(tail.factor, str):
        points = rising & (stack.ages[:, :-1] >= (tail.from_age or 0))
        factors = _extrapolate(development.factors, points, is_real, tail)
    else:
        factors = np.full(count, float(tail.factor))

    # As in R's ChainLadder: find the step at which the factors' decay would give the tail, and read sigma there.
    steps = np.arange(1.0, width + 1)
    decay = log_line(steps, development.factors - 1, rising)
    can_place = (decay.slope < 0) & (factors[:, None] > 1)
    log_excess = np.log(np.where(can_place, factors[:, None] - 1, np.nan))
    position = (log_excess - decay.intercept) / np.where(can_place, decay.slope, np.nan)
    last_step = is_last(is_real)
    is_borrowed = np.zeros(count, bool)
    variability = []
    for given, by_step in ((tail.sigma, development.sigmas), (tail.std_error, development.errors)):
        if given is not None:
            variability.append(np.full(count, float(given)))
            continue
        read_off = log_line(steps, by_step, is_real & (by_step > 0)).at(position)[:, 0]
        last = np.where(last_step.any(axis=1), np.where(last_step, by_step, 0).sum(axis=1), np.nan)
        variability.append(np.select([factors == 1, np.isnan(read_off)], [0.0, last], read_off))
        is_borrowed |= (factors != 1) & np.isnan(read_off) & ~np.isnan(last * factors)
    return TailFit(factors, variability[0], variability[1], points, is_borrowed)


def _extrapolate(factors: Floats, points: Flags, is_real: Flags, tail: Tail) -> Floats:
    """Fit a curve to the factors f of steps k = 1, 2, ... and multiply its factors beyond the last age.

    exponential      log(f - 1) = a + b k
    inverse power    log(f - 1) = a + b log k        (Sherman 1984)
    """
    is_power = tail.factor == "inverse-power"
    steps = np.arange(1.0, factors.shape[1] + 1)
    ahead = is_real.sum(axis=1, keepdims=True) + np.arange(1.0, (tail.steps or DEFAULT_STEPS) + 1)
    line = log_line(np.log(steps) if is_power else steps, factors - 1, points)
    excess = line.at(np.log(ahead) if is_power else ahead)
    decays = line.slope[:, 0] < -_FLAT_SLOPE
    if tail.steps is None:
        # Left to run on, the curve must have died down, and a power of -1 or more never does.
        decays &= (excess[:, -1] < _LARGEST_AT_HORIZON) & (line.slope[:, 0] < (-1 if is_power else 0))
    return np.asarray(
        np.exp(np.minimum(np.log1p(np.where(decays[:, None], excess, np.nan)).sum(axis=1), LARGEST_EXPONENT))
    )
