"""The projection and its mean squared error, by the recursion of Mack (1999)."""

from dataclasses import dataclass

import numpy as np

from perilkit.reserving.development import Development
from perilkit.reserving.stack import Floats, Stack
from perilkit.reserving.tails import TailFit


@dataclass(frozen=True)
class Projection:
    completed: Floats  # [s, o, k]
    cdf: Floats  # [s, k]: from each age to ultimate
    ultimate: Floats  # [s, o]
    process: Floats  # [s, o], a variance
    parameter: Floats  # [s, o], a variance
    total_parameter: Floats  # [s]; more than the origins' sum, as they share the factors


def project(stack: Stack, development: Development, tail: TailFit) -> Projection:
    """For each step ahead, with C the amount before it:

    process'   = f^2 process   + sigma^2 C^(2 - alpha)
    parameter' = f^2 parameter + se(f)^2 C^2

    and the total's parameter variance follows the second line with C summed over origins. The tail is one more step.
    """
    factors = np.column_stack([development.factors, tail.factors])
    sigmas = np.column_stack([development.sigmas, tail.sigmas])
    errors = np.column_stack([development.errors, tail.errors])
    completed = stack.cumulative.copy()
    amount = np.where(stack.has_origin, stack.latest, 0)
    process = np.where(np.isnan(amount), np.nan, 0)
    parameter, total_parameter = process.copy(), np.zeros(len(amount))
    # Zero stays zero under any factor, even one that could not be estimated.
    has_amount = amount != 0
    for k in range(factors.shape[1]):
        is_ahead = stack.latest_index <= k
        completed[:, :, k] = np.where(is_ahead, amount, completed[:, :, k])
        moves = is_ahead & has_amount
        f, sigma, error = factors[:, k, None], sigmas[:, k, None], errors[:, k, None]
        process = np.where(moves, f**2 * process + sigma**2 * np.abs(amount) ** (2 - development.alpha), process)
        parameter = np.where(moves, f**2 * parameter + (error * amount) ** 2, parameter)
        moving = np.where(moves, amount, 0).sum(axis=1)
        total_parameter = np.where(
            moves.any(axis=1), factors[:, k] ** 2 * total_parameter + (errors[:, k] * moving) ** 2, total_parameter
        )
        amount = np.where(moves, f * amount, amount)
    cdf = np.cumprod(factors[:, ::-1], axis=1, dtype=np.float64)[:, ::-1]
    return Projection(completed, cdf, amount, process, parameter, total_parameter)
