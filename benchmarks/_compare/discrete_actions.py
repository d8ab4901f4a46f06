"""A finite set of actions, for DQN."""

from itertools import product
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from clipenvs import _checks as checks


class DiscreteActions(VectorActionWrapper):
    """Evenly spaced levels of each action, from its lower bound to its upper.

    Gymnasium's `DiscretizeAction` takes the centres of bins, so the lander could never cut its
    engine. It is also missing from Gymnasium 1.1.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], levels: int) -> None:
        super().__init__(env)
        box = env.single_action_space
        if not isinstance(box, Box):
            raise TypeError(f"only a Box of actions can be divided into levels, got {box}")
        grid = np.linspace(box.low, box.high, checks.whole("levels", levels, at_least=2))
        self._choices = np.array(list(product(*grid.T)))
        self.single_action_space = Discrete(len(self._choices))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Any:
        indices, count = np.asarray(actions), len(self._choices)
        if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count:
            raise ValueError(f"actions must be whole numbers from 0 to {count - 1}, got {actions}")
        return self._choices[indices]
