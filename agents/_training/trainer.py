"""What every way of training has in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np

from clipenvs._checks import Array
from clipenvs._interface import Problem

from .._kernels.plan import Plan
from .._settings import Settings
from .._shape import Shape
from .normalisation import Normalisation
from .optimiser import Optimiser
from .progress import Progress
from .starts import start_schedule
from .validation import Candidate, Validation


class Trainer(ExitStack):
    """It lasts for one call of `learn`, and holds the engines. All that lasts is in `Progress`.

    Args:
        fixed: The starts of every iteration, or None if each draws its own.
        repeats: Whether their parameters and their noise are the same each time too.
    """

    def __init__(self, plan: Plan, settings: Settings, fixed: Array | None, repeats: bool) -> None:
        super().__init__()
        self.plan, self.settings, self.fixed = plan, settings, fixed
        self.repeats_starts, self.limits = repeats, plan.problem.limits
        half_life = settings.half_life if isinstance(settings.half_life, float) else math.inf
        is_adam, rate = settings.optimizer == "adam", settings.learning_rate
        optimiser = Optimiser(is_adam, rate, half_life, settings.betas, settings.weight_decay)
        self.actor_optimiser = optimiser
        self.critic_optimiser = Optimiser(is_adam, settings.critic_rate, half_life, settings.betas)
        self.validation = Validation(plan, fixed, repeats, count=8)

    def __enter__(self) -> Self:
        return self

    @cached_property
    def starts_at(self) -> Callable[[int], Array]:
        """By iteration."""
        plan, fixed = self.plan, self.fixed
        if fixed is not None and self.repeats_starts:
            return lambda iteration: fixed
        return start_schedule(plan.problem, fixed, self.settings.batch_size, plan.seed)

    @staticmethod
    @abstractmethod
    def calibration(
        problem: Problem, fixed: Array | None, rng: np.random.Generator
    ) -> Normalisation: ...

    @staticmethod
    @abstractmethod
    def first_state(
        settings: Any, actor: Shape, critic: Shape, calibration: Normalisation, seed: int
    ) -> Any:
        """`Progress.state` before any learning. Its `weights` are the latest of its first
        attempt."""

    @staticmethod
    @abstractmethod
    def starting_from(state: Any, actor_weights: Array) -> Any:
        """`state`, but that learning goes on from this policy, and forgets any better one."""

    @abstractmethod
    def advanced(self, progress: Progress, iterations: int, steps: int) -> Progress:
        """After at least one more iteration and at most this many. None begins after `steps`.

        Raises NotFiniteError if the first diverges.
        """

    @abstractmethod
    def policy(self, progress: Progress) -> Array:
        """The weights to act on: the actor's, and then the critic's."""

    def incumbent(self, progress: Progress) -> Candidate | None:
        """The best on record, where one is kept."""
        return None

    def resumed(self, progress: Progress) -> Progress:
        """`progress`, less any scores that a change of env has outdated."""
        return progress
