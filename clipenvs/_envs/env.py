"""The Gymnasium env of a System."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from .. import _checks as checks
from .._checks import Array
from .._dynamics.system import LONGEST_LIMIT, System
from .._jacobians import Jacobians
from .model import model_of
from .rendering import Renderer, frames_per_second


class NoStateYet(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "state")` has an answer before a reset."""

    def __init__(self, message: str = "there is no state yet: call reset() first") -> None:
        super().__init__(message)


class SystemFacts:
    """What the single and the vector env both tell of their System."""

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012

    def _adopt(
        self, system: System, clip: bool, scaled: bool, render_mode: Any, max_episode_steps: Any
    ) -> None:
        self._model = model_of(system, clip, scaled)
        checks.choice("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.render_mode: str | None = render_mode
        self.metadata = {**self.metadata, "render_fps": frames_per_second(system)}
        self._has_surfaces = bool(system.surfaces)
        self._time_limit: int | None = system.horizon
        if max_episode_steps == -1:
            self._time_limit = None
        elif max_episode_steps is not None:
            name = "max_episode_steps (or -1 for none)"
            self._time_limit = checks.whole(name, max_episode_steps, at_most=LONGEST_LIMIT)

    @property
    def system(self) -> System:
        return self._model.system

    @property
    def clip(self) -> bool:
        return self._model.clip

    @property
    def gamma(self) -> float:
        return self.system.gamma

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """What `info["boundary"]` indexes."""
        return tuple(self.system.boundaries)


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

    _constants: tuple[str, ...] = ("dt", "gamma")  # the keywords that its System was built from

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
        self.observation_space = self._model.observation_space()
        self.action_space = self._model.action_space()
        self._action_shape = (self._model.m,)
        self._obs_offset = 5 + self._model.n
        self._state: Sequence[float] | None = None
        self._last_step: tuple[Sequence[float], list[float]] | None = None
        self._is_running = False
        self._elapsed = 0

    @property
    def state(self) -> Array:
        """A copy of the physical state."""
        if self._state is None:
            raise NoStateYet
        return np.array(self._state)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, from the physical state `options["state"]` if it is given."""
        checks.known_names("reset option", options or (), ["state"], ValueError)
        if options:
            given = self.system._with_clock("the state", options["state"])
            given = checks.shaped("the state", given, (self._model.n,))
            [state] = self.system._checked_starts("the state", given[None])
        super().reset(seed=seed)
        if not options:
            state = self._model.draw_start(self.np_random)
        self._state, self._last_step = state.tolist(), None
        self._is_running, self._elapsed = True, 0
        if self._renderer is not None:
            self._renderer.reset(state)
        return state * self._model.scale, {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        state = self._state
        if state is None or not self._is_running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        # The usual action skips the full check, which takes longer than the physics.
        if not (
            type(action) is np.ndarray
            and action.shape == self._action_shape
            and action.dtype.char in "df"
        ):
            action = checks.shaped("action", action, self._action_shape)
        u = action.tolist()
        out = self._model.step(*state, *u)
        if not isfinite(out[0]):
            checks.finite("action", action)
            raise self._model.not_finite(state, u)
        self._state, self._last_step = out[5 : self._obs_offset], (state, u)
        self._elapsed += 1
        terminated, truncated = out[3] >= 0, self._elapsed == self._time_limit
        self._is_running = not (terminated or truncated)
        info = {"fraction": out[2], "boundary": int(out[3])}
        if self._has_surfaces:
            info["crossings"] = int(out[4])
        if self._renderer is not None:
            self._renderer.step(self.state, self._model.physical_action(action))
        return np.array(out[self._obs_offset :]), out[1], terminated, truncated, info

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> bool:
        if name in self._constants and name not in vars(self):
            raise AttributeError(
                f"{name} is compiled into the env's step: make a new env with {name}={value!r}"
            )
        return super().set_wrapper_attr(name, value, **options)

    def render(self) -> Any:
        """An RGB array of the current state in "rgb_array" mode, and otherwise None."""
        if self._renderer is None:
            gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "human"')
            return None
        if self._state is None:
            raise ResetNeeded("there is nothing to draw yet: call reset() first")
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The derivatives of the step just taken, or of the step from `obs` with `action`.

        Leading batch axes are allowed, and the env is left as it was. A single point on or past a
        boundary is an error. In a batch, such a row is terminated, unmoved and otherwise zero.
        """
        if obs is not None or action is not None:
            return self._model.jacobians(obs, action)
        if self._last_step is None:
            raise RuntimeError("no step has been taken: call step() first, or pass obs and action")
        return self._model.jacobians_at(*map(np.array, self._last_step), observed=False)
