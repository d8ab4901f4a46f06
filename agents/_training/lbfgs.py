"""L-BFGS, at one trial an iteration. It refines what Adam began where the cost is exact and fixed.

Stiff penalties and actions that must reach their bounds leave valleys too narrow for Adam. The line
search asks only for the weak Wolfe conditions, and bisects, which copes with kinks and cliffs.

SciPy's own calls the cost, and so can neither be saved between trials nor share a batch with other
attempts. This one is told the result of each trial, and says which to try next.
"""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .optimiser import norm

_MOST_PAIRS, _FEWEST_PAIRS, _PAIR_WEIGHTS = 100, 4, 2**17  # a large network keeps fewer pairs
_FIRST_STEP, _LONGEST_STEP = 0.01, 3.0  # in normalised weights
_LEAST_FALL, _LEAST_FLATTENING = 1e-4, 0.9  # Wolfe's two constants
_FUSSY_TRIES, _MOST_TRIES = 6, 14


class Curvature(NamedTuple):
    """The inverse Hessian in the compact form of Byrd, Nocedal and Schnabel (1994).

    Each pair is scaled to a product of 1. A new one takes the row of the oldest.
    """

    steps: Array  # S, a row for each pair
    changes: Array  # Y: how the gradient changed over each step
    inverse: Array  # of the matrix of S_i . Y_j, for pairs i no newer than j
    pairs: int = 0  # how many there have been

    @classmethod
    def unknown(cls, size: int) -> "Curvature":
        memory = min(max(_PAIR_WEIGHTS // size, _FEWEST_PAIRS), _MOST_PAIRS, size)
        return cls(np.zeros((memory, size)), np.zeros((memory, size)), np.zeros((memory, memory)))

    def with_pair(self, step: Array, change: Array) -> "Curvature":
        product = step.dot(change)
        if not 1e-200 < product < math.inf:  # the cost did not curve upwards
            return self
        steps, changes, inverse = self.steps.copy(), self.changes.copy(), self.inverse.copy()
        row, root = self.pairs % len(steps), math.sqrt(product)
        steps[row], changes[row], inverse[row] = step / root, change / root, 0.0
        inverse[:, row] = -inverse.dot(steps.dot(changes[row]))
        inverse[row, row] = 1.0
        return Curvature(steps, changes, inverse, self.pairs + 1)

    def newton_step(self, gradient: Array) -> Array:
        steps, changes, inverse, pairs = self
        if not pairs:
            return gradient * (-_FIRST_STEP / (norm(gradient) + 1e-300))
        newest, shares = changes[(pairs - 1) % len(steps)], inverse.dot(steps.dot(gradient))
        rest = (shares.dot(changes) - gradient) / newest.dot(newest)
        step: Array = rest - (shares + changes.dot(rest)).dot(inverse).dot(steps)
        return step


class LBFGS(NamedTuple):
    """The next trial is `length * direction` from the last point that was accepted."""

    curvature: Curvature
    gradient: Array  # at that point
    direction: Array
    cost: float = 0.0  # at that point
    length: float = 0.0  # 0 to try the point itself
    too_short: float = 0.0
    too_long: float = 0.0  # 0 if no trial has been
    tries: int = 0

    @classmethod
    def new(cls, size: int) -> "LBFGS":
        return cls(Curvature.unknown(size), np.zeros(size), np.zeros(size))

    def told(self, cost: float, gradient: Array) -> tuple[bool, "LBFGS | None"]:
        """Whether the trial is accepted, and the state after it, or None if there is no way down.

        A trial that failed has an infinite cost.
        """
        length, slope = self.length, self.gradient.dot(self.direction)
        is_lower = cost < (self.cost + _LEAST_FALL * length * slope if length else math.inf)
        if is_lower and not (
            length
            and self.tries < _FUSSY_TRIES
            and gradient.dot(self.direction) < _LEAST_FLATTENING * slope
            and length * norm(self.direction) < _LONGEST_STEP / 2
        ):
            return True, self._accepting(cost, gradient)
        if length and self.tries < _MOST_TRIES:
            return False, self._bisected(is_lower)
        return False, LBFGS.new(len(gradient)) if length and self.curvature.pairs else None

    def _accepting(self, cost: float, gradient: Array) -> "LBFGS | None":
        curvature = self.curvature.with_pair(self.length * self.direction, gradient - self.gradient)
        direction = curvature.newton_step(gradient)
        if not 0 < (size := norm(direction)) < 1e100:
            return None
        return LBFGS(curvature, gradient, direction, cost, min(1.0, _LONGEST_STEP / size))

    def _bisected(self, is_short: bool) -> "LBFGS":
        short, long = (self.length, self.too_long) if is_short else (self.too_short, self.length)
        length = 3 * short if not long else 0.3 * long if not short else (short + long) / 2
        return self._replace(length=length, too_short=short, too_long=long, tries=self.tries + 1)
