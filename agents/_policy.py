"""An actor in plain NumPy, so that using a trained agent needs no compiler."""

from typing import NamedTuple

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem, Walk, walk

from ._training.network import Shape
from ._training.plan import MOST_STEPS


class Policy(NamedTuple):
    shape: Shape
    weights: Array
    angles: tuple[bool, ...]
    action_range: Array

    def outputs(self, obs: Array, noise: Array | float = 0.0) -> Array:
        """In [-1, 1]. An angle wraps round where another action saturates."""
        drives = self.shape.output_drives(self.weights, obs) + noise
        bounded = np.tanh(drives)
        if not any(self.angles):
            return bounded
        return np.where(self.angles, drives - 2 * np.floor(drives / 2 + 0.5), bounded)

    def act(self, obs: Array, noise: Array | float = 0.0) -> Array:
        actions: Array = self.action_range[0] + self.action_range[1] * self.outputs(obs, noise)
        return actions

    def run(self, problem: Problem, starts: Array) -> Walk:
        return walk(problem, starts, self.act, min(problem.time_limit or MOST_STEPS, MOST_STEPS))
