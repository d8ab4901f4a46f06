"""How an env's episodes end, and what `ClipAtBoundaries` asks of a way to clip them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._checks import Array, Mask
from .._dynamics.surfaces import OfState
from ._event_functions import EventFunctions


class Ending(NamedTuple):
    """The arguments of `ClipAtBoundaries`."""

    boundaries: Mapping[str, OfState]
    survival_reward: float | OfState = 0.0
    terminal_reward: Any = 0.0
    states_rewards: bool = False  # whether the user gave either of those two
    settings: tuple[Any, ...] = ()  # of the env, from which the rest were made


class LastStep(NamedTuple):
    """A step as far as the boundary that it meets."""

    state: Array
    reward: float
    fraction: float
    boundary: int


class Clipping(ABC):
    """Ends the steps of `env`, a `FiniteDifferenceModel`, on the boundaries of an `Ending`."""

    def __init__(self, env: Any, ending: Ending) -> None:
        self.env, self.names, self.settings = env, tuple(ending.boundaries), ending.settings

    @abstractmethod
    def are_inside(self, states: Array) -> Mask:
        """Whether an episode can start at each."""

    @abstractmethod
    def check_start(self, name: str, state: Array) -> None:
        """Refuse a state at which none can."""

    @abstractmethod
    def last_step(self, end: Array, reward: float, terminated: bool) -> LastStep | None:
        """The step that the env has just taken, or None if it met no boundary."""

    @abstractmethod
    def packed(self, x: Array, u: Array, is_last: bool, by_parameters: bool) -> Array:
        """The Jacobians of the clipped steps from these states, as `FiniteDifferenceModel._packed`
        gives those of whole ones."""

    @abstractmethod
    def event_functions(self) -> EventFunctions: ...

    @abstractmethod
    def simulation(self, clipped: Any) -> Any:
        """How learners step the `clipped` env: a `Simulation` of `clipenvs._interface`."""

    @abstractmethod
    def row(self, obs: Array) -> Array:
        """The learner's row for the episode that has just begun with this observation."""
