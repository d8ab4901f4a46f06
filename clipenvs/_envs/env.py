"""The Gymnasium env of a System."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks
from .._checks import Array
from .._dynamics.system import System
from .._jacobians import Jacobians
from .model import model_of
from .rendering import Renderer
from .system_facts import SystemFacts


@dataclass(slots=True)
class _Episode:
    """All that a step changes. It is kept apart since the env's own `__setattr__` is slow."""

    point: Sequence[float] | None = None
    last_step: tuple[Sequence[float], list[float]] | None = None
    elapsed: int = 0
    is_running: bool = False


class ClippedEnv(SystemFacts, gymnasium.Env[NDArray[Any], Any]):
    """A System as a Gymnasium env, with the exact derivatives of its step.

    Args:
        system: The problem.
        clip: Stop exactly on the boundary. If false, overshoot it as an ordinary simulator does.
        scaled: Observe the state times `system.scale`, and act in [-1, 1]. If false, both are in
            physical units.
        render_mode: None, "rgb_array" or "human".
        max_episode_steps: A time limit in place of `system.horizon`, or -1 for none.
    """

    _is_steady = False

    def __init__(
        self,
        system: System,
        *,
        clip: bool = True,
        scaled: bool = True,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self._adopt(system, clip, scaled, render_mode, max_episode_steps)
        self._renderer = None if render_mode is None else Renderer(system, render_mode)
        self._describe_spaces()
        self._action_shape = (self._model.m,)
        self._under_way = _Episode()
        self._carry_on_from(None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Even a shallow copy has an episode of its own."""
        vars(self).update(state, _under_way=replace(state["_under_way"]))

    def _describe_spaces(self) -> None:
        self.observation_space = self._model.observation_space()
        self.action_space = self._model.action_space()

    def _carry_on_from(self, points: Array | None) -> None:
        self._under_way.point = None if points is None else points.tolist()
        self._under_way.last_step = None
        self._obs_offset, self._draws = 5 + self._model.point_size, self._model.draws
        if self._renderer is not None and points is not None:
            self._renderer.change_to(self.system, points)

    def _points(self) -> Array | None:
        return None if self._under_way.point is None else np.array(self._under_way.point)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. `options["state"]` gives its physical state, and
        `options["parameters"]` the values of any parameters that are not to be drawn."""
        ranges, given = None, None
        if options:
            checks.known_names("reset option", options, ["state", "parameters"], ValueError)
            if "state" in options:
                given = self.system._with_clock("the state", options["state"])
                given = checks.shaped("the state", given, (self._model.n,))[None]
            ranges = self._pinned(options.get("parameters"), ())
        if given is not None and not self.system.parameters:
            self.system._checked_starts("the state", given)  # first, so that nothing changes
        super().reset(seed=seed)
        if given is None:
            point = self._model.draw_start(self.np_random, ranges)
        elif self.system.parameters:
            [point] = self.system._starts_at("the state", given, self.np_random, ranges)
        else:
            [point] = given
        episode = self._under_way
        episode.point, episode.last_step = point.tolist(), None
        episode.is_running, episode.elapsed = True, 0
        if self._renderer is not None:
            self._renderer.reset(point)
        return point[: self._model.n] * self._model.scale, {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episode = self._under_way
        state = episode.point
        if state is None or not episode.is_running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        # The usual action skips the full check, which takes longer than the physics.
        if not (
            type(action) is np.ndarray
            and action.shape == self._action_shape
            and action.dtype.char in "df"
        ):
            action = checks.shaped("action", action, self._action_shape)
        u = action.tolist()
        if self._draws:
            checks.finite("action", action)  # first, so that a refused step draws nothing
            u += self._next_draws().tolist()
        out = self._model.step(*state, *u)
        if not isfinite(out[0]):
            checks.finite("action", action)
            raise self._model.not_finite(state, u)
        episode.point, episode.last_step = out[5 : self._obs_offset], (state, u)
        episode.elapsed += 1
        terminated, truncated = out[3] >= 0, episode.elapsed == self._time_limit
        episode.is_running = not (terminated or truncated)
        info = {"fraction": out[2], "boundary": int(out[3])}
        if self._has_surfaces:
            info["crossings"] = int(out[4])
        if self._renderer is not None:
            self._renderer.step(np.array(episode.point), self._model.physical_action(action))
        return np.array(out[self._obs_offset :]), out[1], terminated, truncated, info

    def _next_draws(self) -> Array:
        if self._is_steady:
            return np.asarray(self._draws_at_rest)
        return self.np_random.standard_normal(self._draws)

    @contextmanager
    def _steadied(self, rng: np.random.Generator) -> Iterator[None]:
        """With one draw of the parameters and of the noise for every step, so that steps repeat."""
        model = self._model
        if model.is_varied:  # the episode that is running is lost
            drawn = model.system._draw_starts(rng, 1)[0, model.n :]
            system = model.system._with_parameters(dict(zip(self.parameters, drawn, strict=True)))
            self._model, self._is_steady = model_of(system, model.clip, model.scaled), True
            self._draws_at_rest = rng.standard_normal(model.draws)
        try:
            yield
        finally:
            self._model, self._is_steady, self._draws_at_rest = model, False, 0.0

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> bool:
        """A parameter takes a value from now on, or a range from the next episode."""
        if self._set_parameter(name, value):
            return True
        self._refuse_if_misspelt(name)
        if name in self._keywords.names and name not in vars(self):
            raise AttributeError(
                f"{name} is compiled into the env's step: make a new env with {name}={value!r}"
            )
        return super().set_wrapper_attr(name, value, **options)

    def get_wrapper_attr(self, name: str) -> Any:
        return self._attribute(name)

    def render(self) -> Any:
        """An RGB array of the current state in "rgb_array" mode, and otherwise None."""
        if self._renderer is None:
            gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "human"')
            return None
        if self._under_way.point is None:
            raise ResetNeeded("there is nothing to draw yet: call reset() first")
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

    def _last_jacobians(self) -> Jacobians:
        if (last_step := self._under_way.last_step) is None:
            raise RuntimeError(
                "no step has been taken since the last reset or change of parameter: "
                "call step() first, or pass obs and action"
            )
        return self._model.whole.jacobians_at(*map(np.array, last_step), observed=False)
