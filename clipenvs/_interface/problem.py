"""All that a learner knows of an env: spaces, starts, discount, time limit and model."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._envs.env import ClippedEnv
from .._envs.layers import model_layer, time_limit
from .steps import Stepper

DEFAULT_GAMMA = 0.99


class Problem(ABC):
    """A state here is what the model steps from. It is the observation over `Stepper.scale`."""

    is_compiled: ClassVar[bool]  # and so is quick, and may run on many threads

    def __init__(self, env: gymnasium.Env[Any, Any], source: Any) -> None:
        self.env, self._source = env, source
        self.n = _size("observation", source.observation_space)
        self.m = _size("action", source.action_space)
        space = self.action_space = source.action_space
        if not space.is_bounded():
            raise ValueError(f"the action space must have finite bounds, got {space}")
        low, high = space.low.astype(np.float64), space.high.astype(np.float64)
        self.action_range: Array = np.array([(low + high) / 2, (high - low) / 2])
        self.gamma = float(getattr(source, "gamma", DEFAULT_GAMMA))
        self.time_limit = time_limit(env)

    @property
    def id(self) -> str | None:
        spec = self.env.unwrapped.spec
        return None if spec is None else spec.id

    @property
    def obs_scale(self) -> list[float] | None:
        """The factors from physical state to observation, where the env has a System."""
        return self._source._model.scale.tolist() if isinstance(self._source, ClippedEnv) else None

    def recipe(self) -> dict[str, Any] | None:
        """The keywords with which `gym.make(self.id)` gives this problem again, if any do."""
        return None

    def given_starts(self, given: ArrayLike) -> Array:
        """A checked copy of a user's physical starts, shape (count, n)."""
        states = checks.numbers("starts", given)
        if isinstance(self._source, ClippedEnv):
            states = self._source.system._with_clock("starts", states)
        if states.ndim != 2 or states.shape[1] != self.n or len(states) == 0:
            raise ValueError(f"starts must have shape (count, {self.n}), got shape {states.shape}")
        return checks.finite("starts", states).copy()

    @abstractmethod
    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        """States at which episodes begin, shape (count, n)."""

    @abstractmethod
    def starts_at(self, given: ArrayLike) -> Array:
        """The states, shape (count, n), of episodes that start where a user says."""

    @abstractmethod
    def stepper(self) -> Stepper: ...

    def running(self) -> AbstractContextManager[None]:
        """Surrounds each call of compiled code that uses the stepper."""
        return nullcontext()

    @abstractmethod
    def check_steps(self, states: Array, actions: Array) -> None:
        """Raise the model's own error, if it has one for any of these steps or its derivatives."""


def model_source(env: Any) -> Any:
    """The outermost layer with a model. The wrappers around it must leave the problem alone."""
    if not isinstance(env, gymnasium.Env):
        raise TypeError(
            f"env must be a Gymnasium env or its id, got {env!r}. Agents run their own "
            "batches, so in place of a vector env pass a single one and batch_size"
        )
    return model_layer(env)


def _size(what: str, space: gymnasium.Space[Any]) -> int:
    if not isinstance(space, Box) or len(space.shape) != 1:
        raise TypeError(f"the {what} space must be a one-dimensional Box, got {space}")
    return space.shape[0]
