"""What is fixed when an agent is made, and which envs and other agents fit it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from clipenvs import _checks as checks
from clipenvs._checks import Array
from clipenvs._interface import Problem, as_agents_observe

from ._shape import Shape
from ._training.normalisation import Normalisation


@dataclass(frozen=True)
class Identity:
    learner: str
    seed: int
    obs_size: int
    obs_scale: list[float] | None
    action_range: Array  # the centre and the radius of the action Box
    angles: tuple[bool, ...]  # the actions that wrap round, where the others saturate
    starts: Array | None
    env_id: str | None
    env_keywords: dict[str, Any] | None  # None if gym.make alone cannot remake the env

    @classmethod
    def of(
        cls,
        problem: Problem,
        learner: str,
        seed: int,
        starts: ArrayLike | None,
        angles: tuple[bool, ...],
    ) -> Self:
        return cls(
            learner=learner,
            seed=checks.whole("seed", seed, at_least=0),
            obs_size=problem.n,
            obs_scale=problem.obs_scale,
            action_range=problem.action_range.copy(),
            angles=angles,
            starts=None if starts is None else problem.given_starts(starts),
            env_id=problem.id,
            env_keywords=problem.recipe(),
        )

    def actor(self, hidden: tuple[int, ...]) -> Shape:
        return Shape(self.obs_size, *hidden, self.action_range.shape[1])

    def checked(self, observation: ArrayLike) -> Array:
        obs, n = checks.numbers("observation", observation), self.obs_size
        obs = as_agents_observe(self.env_id, n, obs)
        if obs.shape[-1:] != (n,):
            raise ValueError(f"observation must have shape (..., {n}), got shape {obs.shape}")
        return checks.finite("observation", obs)

    def matching(self, problem: Problem) -> Problem:
        """`problem`, if this agent's weights mean the same there."""
        n, own_range = self.obs_size, self.action_range
        scale, own_scale = problem.obs_scale, self.obs_scale
        if problem.n == n and scale and own_scale and scale != own_scale:
            raise ValueError(
                f"this agent observes the state times {own_scale}, but the env gives it times "
                f"{scale}: make the env with the same `scaled` and `scale`"
            )
        if problem.n != n or not np.array_equal(problem.action_range, own_range):
            low, high = own_range[0] - own_range[1], own_range[0] + own_range[1]
            cure = (
                ": make the env with the same `scaled` and bounds"
                if scale and problem.n == n
                else ""
            )
            raise ValueError(
                f"this agent takes {n} observations and acts from {low} to {high}, but the env has "
                f"{problem.n} observations and the action space {problem.action_space}{cure}"
            )
        return problem

    def inherited(self, actor: Shape, source: Self, theirs: Shape, weights: Array) -> Array:
        """Another agent's weights, made to give the same outputs at each physical state here."""
        if theirs.sizes != actor.sizes:
            raise ValueError(
                f"warm_start must have this agent's layers, {actor.sizes} from observation to "
                f"action, got {theirs.sizes}"
            )
        if not (self.obs_scale and source.obs_scale):
            return weights
        ratio = np.divide(self.obs_scale, source.obs_scale)
        return Normalisation(np.zeros(self.obs_size), ratio).folded(actor, weights)
