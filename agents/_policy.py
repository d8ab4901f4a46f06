"""An actor in plain NumPy, so that using a trained agent needs no compiler."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem, Walk, walk

from ._kernels.plan import MOST_STEPS
from ._shape import Shape


class Policy(NamedTuple):
    shape: Shape
    weights: Array
    angles: tuple[bool, ...]
    action_range: Array

    def outputs(self, obs: Array, noise: Array | float = 0.0) -> Array:
        """In [-1, 1]. An angle wraps round where another action saturates."""
        sums = self.shape.pre_activations(self.weights, obs) + noise
        bounded = np.tanh(sums)
        if not any(self.angles):
            return bounded
        return np.where(self.angles, sums - 2 * np.floor(sums / 2 + 0.5), bounded)

    def act(self, obs: Array, noise: Array | float = 0.0) -> Array:
        actions: Array = self.action_range[0] + self.action_range[1] * self.outputs(obs, noise)
        return actions

    def run(self, problem: Problem, starts: Array) -> Walk:
        return walk(problem, starts, self.act, min(problem.time_limit or MOST_STEPS, MOST_STEPS))
