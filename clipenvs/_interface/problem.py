"""All that a learner knows of an env: spaces, starts, discount, time limit and model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.clock import added_states
from .._dynamics.parameters import check_names
from .._dynamics.system import System
from .._envs.env import ClippedEnv
from .._envs.layers import model_layer, time_limit
from .events import Events
from .limits import NO_LIMITS, Limits, Penalties, Reading
from .steps import Stepper

DEFAULT_GAMMA = 0.99
_NOTHING = nullcontext()


class Units(NamedTuple):
    """What the user calls things, and how a learner's numbers become physical ones."""

    states: tuple[str, ...]
    actions: tuple[str, ...]
    boundaries: tuple[str, ...]
    dt: float | None  # None where time is counted in steps
    scale: Array  # a `Problem`'s state is the physical one times this
    action_range: Array  # the physical centre and radius of `Problem.action_range`
    end_time: float | None = None  # if it is fixed
    paced_steps: int | None = None  # how many there are, if the end time is free


class Problem(ABC):
    """A state here is what the model steps from. It is the observation over `Stepper.scale`, and
    then the hidden rows of its `Layout`."""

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
        self.is_clipped: bool | None = getattr(source, "clip", None)  # None if it does not say

    @property
    def id(self) -> str | None:
        spec = self.env.unwrapped.spec
        return None if spec is None else spec.id

    @property
    def obs_scale(self) -> list[float] | None:
        """The factors from physical state to observation, where the env has a System."""
        return self._source._model.scale.tolist() if isinstance(self._source, ClippedEnv) else None

    @property
    def scoring_gamma(self) -> float:
        """A System's discount is part of its problem. Other envs are scored by their return."""
        return self.gamma if isinstance(self._source, ClippedEnv) or not self.time_limit else 1.0

    @property
    def is_steady(self) -> bool:
        """Whether its steps and its starts are sure to stay as they are."""
        return False

    @property
    def is_random(self) -> bool:
        """Whether episodes from one physical start differ, by their parameters or their noise."""
        return False

    @property
    def is_outdated(self) -> bool:
        """Whether the env has been given other parameters since, and is now another problem."""
        return False

    def with_parameters(self, given: Mapping[str, Any]) -> "Problem":
        """The same, but for these values or ranges. The env is left as it is."""
        check_names(named("parameters", given), {})
        return self

    def redrawn(self, starts: Array, rng: np.random.Generator) -> Array:
        """The same physical starts, with new draws of whatever `is_random`."""
        return starts

    @property
    def obs_bounds(self) -> Array:
        space = self._source.observation_space
        return np.array([space.low, space.high], np.float64)

    @property
    def probes(self) -> int:
        """How many steps it has simulated only to find slopes, where it counts those."""
        return 0

    @property
    def goals(self) -> tuple[str, ...]:
        """The names of the `Stepper`'s goals."""
        return ()

    @property
    def angles(self) -> tuple[bool, ...]:
        """Whether each action's two bounds are one and the same action."""
        is_system = isinstance(self._source, ClippedEnv)
        return self._source.system._angles if is_system else (False,) * self.m

    @property
    def units(self) -> Units:
        boundaries = tuple(getattr(self._source, "boundary_names", ()))
        if not isinstance(self._source, ClippedEnv):
            states = tuple(f"obs[{i}]" for i in range(self.n))
            actions = tuple(f"action[{j}]" for j in range(self.m))
            return Units(states, actions, boundaries, None, np.ones(self.n), self.action_range)
        model = self._source._model
        system, (low, high) = model.system, np.array(list(model.system.action.values())).T
        span = np.array([low + high, high - low]) / 2 if model.scaled else self.action_range
        scale = np.ones(self.n) if self.is_compiled else model.scale
        names = tuple(system.state), tuple(system.action), boundaries
        end_time = None if isinstance(system.end_time, tuple) else system.end_time
        return Units(*names, system.dt, scale, span, end_time, system._physics.paced_steps)

    def only_start(self) -> Array | None:
        """The state, as one row, at which every episode begins, if there is known to be one."""
        return None

    def boundary_met(self, index: int) -> str:
        """The name of the boundary on which a step ended, given its `Layout`'s row."""
        names = self.units.boundaries
        return names[index] if self.is_compiled or len(names) == 1 else "unnamed"

    def recipe(self) -> dict[str, Any] | None:
        """The keywords with which `gym.make(self.id)` gives this problem again, if any do."""
        return None

    def given_starts(self, given: ArrayLike) -> Array:
        """A checked copy of a user's physical starts, shape (count, n)."""
        states = checks.numbers("starts", given)
        shape, size = states.shape, self.n
        if isinstance(self._source, ClippedEnv):
            states = self._source.system._with_clock("starts", states)
            size -= added_states(self._source.system.end_time)
        if states.ndim != 2 or states.shape[1] != self.n or len(states) == 0:
            raise ValueError(f"starts must have shape (count, {size}), got shape {shape}")
        return checks.finite("starts", states).copy()

    @abstractmethod
    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        """States at which episodes begin, a row for each."""

    @abstractmethod
    def starts_at(self, given: ArrayLike) -> Array:
        """The states of episodes that start where a user says."""

    @abstractmethod
    def stepper(self) -> Stepper: ...

    def running(
        self, threads: int | None = None, is_rough: bool = False
    ) -> AbstractContextManager[None]:
        """Surrounds each call of compiled code that uses the stepper.

        A simulator may run this many `threads`, and if `is_rough`, give quicker derivatives that
        are only near the true ones.
        """
        return _NOTHING

    def events(self) -> Events:
        """Its event functions, if it says what they are."""
        return Events()

    @property
    def has_pace(self) -> bool:
        """Whether an action sets the length of a step, so that the state "time" tells the time."""
        return isinstance(self._source, ClippedEnv) and isinstance(
            self._source.system.end_time, tuple
        )

    @property
    def has_noise(self) -> bool:
        return False

    @property
    def limits(self) -> Limits:
        return NO_LIMITS

    def penalties(self) -> Penalties:
        return Penalties()

    def readings(self, start: Array, states: Array, actions: Array) -> list[Reading]:
        """Of each constraint along an episode from this start, given in physical units."""
        return []

    def apart(self) -> "Problem":
        """The same, but that drawing its starts leaves the env's own episode running."""
        return self

    @abstractmethod
    def check_steps(self, states: Array, actions: Array) -> None:
        """Raise the model's own error, if it has one for any of these steps or its derivatives.

        Each action is followed by its step's draws of noise.
        """


def model_source(env: Any) -> Any:
    """The outermost layer with a model. The wrappers around it must leave the problem alone."""
    if isinstance(env, System):
        raise TypeError("env must be a Gymnasium env, got a System: pass ClippedEnv(system)")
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
