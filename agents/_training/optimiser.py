"""One step of gradient descent or of Adam, for one network."""

import math
from typing import NamedTuple

from clipenvs._checks import Array
from clipenvs._compiler.loops import Floats, as_floats, compiled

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
def norm(vector: Floats, first: int, end: int) -> float:
    """Scaled before it is squared, since gamma**T may be near the smallest float."""
    largest, squares = 1e-300, 0.0
    for k in range(first, end):
        largest = max(largest, abs(vector[k]))
    for k in range(first, end):
        squares += (vector[k] / largest) ** 2
    return largest * math.sqrt(squares)


@compiled
def direct(optimiser: Optimiser, updates: int, gradient: Floats, parameters: Array) -> float:
    """Turn `gradient` into the step to take at a rate of 1. Returns the norm that it had.

    Adam is given the gradient's direction alone. Its size falls by orders of magnitude as episodes
    grow longer, which Adam's running average would take thousands of updates to forget.
    """
    size = norm(gradient, optimiser.first, optimiser.end)
    beta1, beta2 = optimiser.betas
    unbias1, unbias2 = 1 / (1 - beta1 ** (updates + 1)), 1 / (1 - beta2 ** (updates + 1))
    for k in range(optimiser.first, optimiser.end if optimiser.is_adam and size != 0 else 0):
        direction, momentum, squares = (
            gradient[k] / size,
            parameters[MOMENTUM, k],
            parameters[SQUARES, k],
        )
        momentum += (1 - beta1) * (direction - momentum)
        squares += (1 - beta2) * (direction * direction - squares)
        gradient[k] = momentum * unbias1 / (math.sqrt(squares * unbias2) + _EPSILON)
        parameters[MOMENTUM, k], parameters[SQUARES, k] = momentum, squares
    return size


@compiled
def descend(optimiser: Optimiser, updates: int, pace: float, step: Floats, weights: Array) -> bool:
    """Take `step` at `pace` times the scheduled rate, and say whether the weights are finite."""
    rate = pace * optimiser.rate / (1 + updates / optimiser.half_life)
    checksum = 0.0
    for k in range(optimiser.first, optimiser.end):
        weights[k] -= rate * (step[k] + optimiser.decay * weights[k])
        checksum += 0.0 * weights[k]
    return checksum == 0


@compiled
def copy(source: Array, target: Array) -> None:
    for k in range(source.size):
        as_floats(target)[k] = as_floats(source)[k]


@compiled
def clear(array: Array) -> None:
    for k in range(array.size):
        as_floats(array)[k] = 0.0
