"""One step of gradient descent or of Adam, for one network."""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array

from .._kernels.engine import NotFiniteError

_EPSILON = 1e-8
_EXPLODED = 1e4  # usual norms
_FOLLOWING = 0.05  # the weight of a gradient in the usual norm


class Moments(NamedTuple):
    """What an optimiser remembers."""

    momentum: Array
    squares: Array
    updates: int = 0
    usual_norm: float = 0.0
    explosions: int = 0  # gradients that were far longer than that

    @classmethod
    def zeros(cls, size: int) -> "Moments":
        return cls(np.zeros(size), np.zeros(size))

    def at_rest(self) -> "Moments":
        return self._replace(momentum=np.zeros_like(self.momentum))


class Optimiser(NamedTuple):
    is_adam: bool
    learning_rate: float
    half_life: float  # the number of updates after which the rate has halved
    betas: tuple[float, float]
    weight_decay: float = 0.0  # decoupled, as in AdamW
    longest: float = 1.0  # see `direction`

    def direction(self, moments: Moments, gradient: Array) -> tuple[Array, Moments]:
        """The step against which to move at a rate of 1.

        A gradient's size falls by orders of magnitude as episodes grow longer, which Adam's running
        average would take thousands of updates to forget. So Adam is given it in units of its own
        norm, or if it may be `longest` times longer, in units of the usual norm. Then a rare near
        miss counts in full. But at first no norm is usual, and where paths are chaotic enough for
        a gradient to explode, long ones are mostly noise.
        """
        size, (momentum, squares, updates, usual, explosions) = norm(gradient), moments
        if size == 0 or not self.is_adam:
            return gradient, Moments(momentum, squares, updates + (size > 0), usual, explosions)
        explosions += self.longest > 1 and 0 < _EXPLODED * usual < size
        longest = 1.0 if explosions else min(self.longest, 1 + updates * _FOLLOWING)
        unit = min(max(usual, size / longest), size * longest) if usual else size
        usual = usual * min(size / usual, self.longest) ** _FOLLOWING if usual else size
        (beta1, beta2), gradient, updates = self.betas, gradient / unit, updates + 1
        momentum = momentum + (1 - beta1) * (gradient - momentum)
        squares = squares + (1 - beta2) * (gradient * gradient - squares)
        root = math.sqrt(1 - beta2**updates)
        step = momentum * (root / (1 - beta1**updates)) / (np.sqrt(squares) + _EPSILON * root)
        return step, Moments(momentum, squares, updates, usual, explosions)

    def moved(self, weights: Array, step: Array, updates: int, factor: float = 1.0) -> Array:
        """`weights` after a step at `factor` times the rate that is due after so many updates."""
        if self.weight_decay:
            step = step + self.weight_decay * weights
        weights = weights - factor * self.learning_rate / (1 + updates / self.half_life) * step
        if not math.isfinite(norm(weights)):
            raise NotFiniteError
        return weights

    def update(
        self, weights: Array, moments: Moments, gradient: Array, factor: float = 1.0
    ) -> tuple[Array, Moments]:
        if not len(weights):
            return weights, moments
        step, after = self.direction(moments, gradient)
        return self.moved(weights, step, moments.updates, factor), after


def norm(vector: Array) -> float:
    size = math.sqrt(vector.dot(vector))
    # The squares may have left the range of floats: gamma**T can be near the smallest.
    return size if 1e-150 < size < 1e150 else float(np.hypot.reduce(vector, initial=0.0))
