"""Fits SHAC's critic of the cost-to-go to the windows in a replay buffer.

Its output is in the env's own units, and only Adam's steps pass through the deviation of the
targets. So costs of any size are learned alike, and the deviation can grow without changing a
value.
"""

import math
from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._compiler.loops import LANES

from .._kernels.regression import Regression
from .._kernels.windows import Transitions
from .._settings import WindowSettings
from .._shape import Shape
from .lookahead import Lookahead
from .normalisation import Normalisation
from .optimiser import Moments, Optimiser

FOLLOWING = 0.1  # the weight of an iteration in a running figure


class Replay(NamedTuple):
    """`Transitions` by window, the newest first, and then by step."""

    obs: Array
    next_obs: Array
    cost: Array
    future: Array
    goes_on: Array

    @classmethod
    def empty(cls, steps: int, n: int) -> "Replay":
        return cls(*np.zeros((2, 0, steps, n)), *np.zeros((3, 0, steps)))

    def with_windows(self, seen: Transitions, iterations: int) -> "Replay":
        """These, and those of the iterations before, up to so many in all."""
        kept = (iterations - 1) * len(seen.cost)
        pairs = zip(self._fields, self, strict=True)
        return Replay(*(np.concatenate([getattr(seen, name), old[:kept]]) for name, old in pairs))


class ValueCritic(NamedTuple):
    weights: Array
    moments: Moments
    target_weights: Array  # a Polyak average
    target_mean: float = 0.0  # running figures of the values that it is fitted to
    target_std: float = 0.0


def td_lambda(replay: Replay, next_values: Array, lam: float) -> Array:
    """U + gamma (lambda * the next step's target + (1 - lambda) * the next value).

    gamma is 0 past a boundary, and lambda is 0 at the end of an episode or of a window.
    """
    targets = replay.cost + replay.future * next_values
    weights = lam * replay.future * replay.goes_on
    for t in range(targets.shape[1] - 2, -1, -1):
        targets[:, t] += weights[:, t] * (targets[:, t + 1] - next_values[:, t])
    return targets


class ValueFitting:
    def __init__(self, settings: WindowSettings, shape: Shape, optimiser: Optimiser) -> None:
        self._settings, self._optimiser, self._network = settings, optimiser, Regression(shape)
        self._last_unit = slice(-shape.unit_count, None)

    def fitted(
        self,
        critic: ValueCritic,
        replay: Replay,
        normalisation: Normalisation,
        ahead: Lookahead,
        iteration: int,
        rng: np.random.Generator,
    ) -> ValueCritic:
        """After descending (V - target)**2 / 2 on random batches. The target critic follows."""
        settings, n = self._settings, len(normalisation.mean)
        inputs, next_inputs = (normalisation.of(each).reshape(-1, n) for each in replay[:2])
        next_values = self._network.values(critic.target_weights, next_inputs)
        targets = td_lambda(replay, next_values.reshape(replay.cost.shape), ahead.lam).ravel()

        weights, moments, target_weights, mean, std = critic
        rate, square = FOLLOWING if std > 0 else 1.0, float(np.mean((targets - mean) ** 2))
        mean += rate * (float(targets.mean()) - mean)
        std = math.sqrt(std * std + rate * (square - std * std))

        batch_size = -(-settings.critic_batch_size // LANES) * LANES
        for _ in range(settings.critic_updates):
            batch = rng.integers(len(targets), size=batch_size)
            gradient = self._network.gradient(weights, inputs[batch], targets[batch])
            gradient[self._last_unit] *= std
            step, moments = self._optimiser.direction(moments, gradient)
            step[self._last_unit] *= std
            weights = self._optimiser.moved(weights, step, iteration)
        target_weights = target_weights + ahead.target_rate * (weights - target_weights)
        return ValueCritic(weights, moments, target_weights, mean, std)
