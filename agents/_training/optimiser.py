"""One update of one network's weights."""

import math
from typing import NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import compiled

_EPSILON = 1e-8

WEIGHTS, MOMENTUM, SQUARES = range(3)  # the rows of the parameters


class Optimiser(NamedTuple):
    is_adam: int
    rate: float
    half_life: float  # the number of updates after which the rate has halved
    betas: tuple[float, float]  # Adam's
    decay: float  # each update takes this times the rate off each weight, as a share of it
    first: int  # this network's weights, among the parameters
    end: int


@compiled
def norm(optimiser: Optimiser, gradient: Array) -> float:
    """Scaled before it is squared, since gamma**T may be near the smallest float."""
    largest, squares = 1e-300, 0.0
    for k in range(optimiser.first, optimiser.end):
        largest = max(largest, abs(gradient[k]))
    for k in range(optimiser.first, optimiser.end):
        squares += (gradient[k] / largest) ** 2
    return largest * math.sqrt(squares)


@compiled
def propose(
    optimiser: Optimiser, updates: int, gradient: Array, size: float, old: Array, new: Array
) -> bool:
    """Write the updated parameters to `new`, and say whether they are finite.

    Adam is given the gradient's direction alone. Its size falls by orders of magnitude as episodes
    grow longer, which Adam's running average would take thousands of updates to forget.
    """
    rate = optimiser.rate / (1 + updates / optimiser.half_life)
    beta1, beta2 = optimiser.betas
    unbias1, unbias2 = 1 / (1 - beta1 ** (updates + 1)), 1 / (1 - beta2 ** (updates + 1))
    checksum = 0.0
    for k in range(optimiser.first, optimiser.end):
        change, momentum, squares = gradient[k], old[MOMENTUM, k], old[SQUARES, k]
        if optimiser.is_adam and size != 0:
            direction = change / size
            momentum += (1 - beta1) * (direction - momentum)
            squares += (1 - beta2) * (direction * direction - squares)
            change = momentum * unbias1 / (math.sqrt(squares * unbias2) + _EPSILON)
        new[WEIGHTS, k] = old[WEIGHTS, k] - rate * (change + optimiser.decay * old[WEIGHTS, k])
        new[MOMENTUM, k], new[SQUARES, k] = momentum, squares
        checksum += 0.0 * new[WEIGHTS, k]
    return checksum == 0
