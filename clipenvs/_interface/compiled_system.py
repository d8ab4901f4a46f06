"""A System as a learner's problem. Its state is the physical one, just as `step` carries it."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._envs.env import ClippedEnv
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
        self._model = source._model

    def recipe(self) -> dict[str, Any] | None:
        spec = self.env.unwrapped.spec
        if spec is None:
            return None
        keywords = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in spec.kwargs.items()
            if name not in ("system", "render_mode")
        }
        return keywords | {"max_episode_steps": self.time_limit or -1}

    @property
    def is_steady(self) -> bool:
        return not callable(self._model.system.start)

    @property
    def goals(self) -> tuple[str, ...]:
        return tuple(self._model.system.goal or ())

    def only_start(self) -> Array | None:
        start = self._model.system.start
        if callable(start) or not np.array_equal(*np.array(start)):
            return None
        return self.fresh_starts(np.random.default_rng(0), 1)

    def fresh_starts(self, rng: np.random.Generator, count: int) -> Array:
        return self._model.system._draw_starts(rng, count)

    def starts_at(self, given: ArrayLike) -> Array:
        return self._model.system._checked_starts("the start", self.given_starts(given))

    def stepper(self) -> Stepper:
        model = self._model
        kernels = model.learner_kernels
        backward = kernels.address("backward") if model.graph.is_large else 0
        at = Layout.of(self.n, self.m, kernels.output_count("forward"))
        work = model.system._physics.work
        goals = np.array(model.system._physics.goals, np.int64)
        height = model.goal_kernel.address("height") if len(goals) else 0
        forward = kernels.address("forward")
        return Stepper(forward, backward, self.n, self.m, model.scale, at, work, goals, height)

    def check_steps(self, states: Array, actions: Array) -> None:
        self._model.jacobians_at(states, actions, observed=False)
