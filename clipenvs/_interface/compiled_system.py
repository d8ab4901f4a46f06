"""A System as a learner's problem. Its state is the physical one, just as `step` carries it."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._dynamics.arguments import named
from .._dynamics.parameters import ranges_of
from .._envs.env import ClippedEnv
from .._envs.model import model_of
from .events import Events
from .limits import Limits, Penalties, Reading
from .problem import Problem
from .steps import Layout, Stepper


def is_plain_system(source: Any) -> bool:
    """A subclass may have changed what the System says, so only its own methods are trusted."""
    return isinstance(source, ClippedEnv) and all(
        getattr(getattr(source, name), "__func__", None) is getattr(ClippedEnv, name)
        for name in ("reset", "model_jacobians")
    )


class CompiledSystem(Problem):
    is_compiled = True

    def __init__(self, env: gymnasium.Env[Any, Any], source: ClippedEnv) -> None:
        super().__init__(env, source)
        self._model = self._envs_model = source._model
        self._keywords = source._keywords

    def recipe(self) -> dict[str, Any] | None:
        spec = self.env.unwrapped.spec
        if spec is None:
            return None
        keywords = {
            name: _plain(value)
            for name, value in (spec.kwargs | dict(self._keywords.given)).items()
            if name not in ("system", "render_mode")
        }
        return keywords | {"max_episode_steps": self.time_limit or -1}

    @property
    def is_steady(self) -> bool:
        return not callable(self._model.system.start)

    @property
    def is_random(self) -> bool:
        return self._model.draws > 0 or not np.array_equal(
            *ranges_of(self._model.system.parameters)
        )

    @property
    def is_outdated(self) -> bool:
        return self._source._model is not self._envs_model

    def with_parameters(self, given: Mapping[str, Any]) -> "CompiledSystem":
        if not named("parameters", given):
            return self
        other, model = copy.copy(self), self._model
        system, other._keywords = self._keywords.changed(given, model.system)
        other._model = model_of(system, model.clip, model.scaled)
        return other

    @property
    def goals(self) -> tuple[str, ...]:
        return tuple(self.units.boundaries[index] for index in self._model.goals)

    def only_start(self) -> Array | None:
        start = self._model.system.start
        if callable(start) or self.is_random or not np.array_equal(*np.array(start)):
            return None
        return self.fresh_starts(np.random.default_rng(0), 1)

    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        return self._with_counters(self._model.system._draw_starts(rng, count), rng)

    def starts_at(self, given: ArrayLike) -> Array:
        return self.redrawn(self.given_starts(given), np.random.default_rng(0))

    def redrawn(self, starts: Array, rng: np.random.Generator) -> Array:
        points = self._model.system._starts_at("the start", starts[:, : self.n], rng)
        return self._with_counters(points, rng)

    def _with_counters(self, points: Array, rng: np.random.Generator) -> Array:
        if not self._model.draws:
            return points
        return np.column_stack([points, rng.integers(2**52, size=len(points))])

    def stepper(self) -> Stepper:
        model = self._model
        kernels = model.learner_kernels
        backward = kernels.address("backward") if model.graph.is_large else 0
        hidden = len(model.system.parameters) + (model.draws > 0)
        at = Layout.of(self.n, self.m, kernels.output_count("forward"), hidden, model.draws)
        work = model.system._physics.work
        goals = np.array(model.goals, np.int64)
        height = model.goal_kernel.address("height") if len(goals) else 0
        forward = kernels.address("forward")
        return Stepper(forward, backward, self.n, self.m, model.scale, at, work, goals, height)

    @property
    def has_noise(self) -> bool:
        return self._model.draws > 0

    def events(self) -> Events:
        physics = self._model.system._physics
        if not (size := len(physics.boundaries) + len(physics.jumps)):
            return Events()
        kernels = self._model.event_kernels
        return Events(kernels.address("ends"), kernels.address("at"), len(physics.boundaries), size)

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self._model.system._constraints)

    def penalties(self) -> Penalties:
        if not len(is_path := self.limits.is_path):
            return Penalties()
        address = self._model.penalty_kernel.address("penalty")
        return Penalties(address, int(is_path.sum()), len(is_path))

    def readings(self, start: Array, states: Array, actions: Array) -> list[Reading]:
        stated, size = self._model.system._constraints, self._model.point_size
        points = np.hstack([states, np.tile(start[self.n : size], (len(states), 1))])
        if not stated.names:
            return []
        path = stated.path.on_rows(np.hstack([points, np.vstack([actions, actions[-1]])]))
        return [
            *map(Reading, stated.path_rows, [True] * len(path), path),
            *map(
                Reading, stated.end_rows, [False] * len(stated.end_rows), stated.end.on_rows(points)
            ),
        ]

    def check_steps(self, states: Array, actions: Array) -> None:
        points = states[:, : self._model.point_size]
        self._model.whole.jacobians_at(points, actions, observed=False)


def _plain(value: Any) -> Any:
    """A keyword's value, as JSON can hold it."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
