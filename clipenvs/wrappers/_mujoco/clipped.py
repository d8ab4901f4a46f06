"""A clipped MuJoCo env that is observed as the stock env is."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ... import _checks as checks
from ..._checks import Array
from ..._jacobians import Jacobians, checked_points, pack, unpack
from .._clip_at_boundaries import ClipAtBoundaries
from .._event_functions import EventFunctions
from .learning import Simulation
from .model import MujocoModel, readings, with_memory
from .observation import Observation


class ClippedMujoco(ClipAtBoundaries):
    """What `wrap` makes of a MuJoCo env that it knows. `reset` takes a state or an observation."""

    env: MujocoModel

    def __init__(self, env: MujocoModel, *args: Any, **keywords: Any) -> None:
        super().__init__(env, *args, **keywords)
        self.observation_space = Box(-np.inf, np.inf, (self._observation.size,), np.float64)

    @cached_property
    def _observation(self) -> Observation:
        return Observation(self.env._task)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and "state" in options:
            options = options | {"state": self._whole(options["state"])}
        state, info = super().reset(seed=seed, options=options)
        return self._observation.of(np.append(state, readings(self.unwrapped))), info

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        state, *outcome = super().step(action)
        return self._observation.of(np.append(state, self.env._last_readings)), *outcome  # type: ignore[return-value]

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The derivatives of the step just taken, or of the step from `obs` with `action`.

        What the observation does not show is held fixed. An `obs` that does not tell the state is
        refused. Leading batch axes are allowed, and the env is left as it was.
        """
        seen, m = self._observation, self.env._m
        if obs is None and action is None:
            x, u = self.env._points(None, None)
        else:
            obs, u = checked_points(obs, action, seen.size, m)
            x = with_memory(self.unwrapped, seen.joints_behind(obs, self.env._task))
        by_state = pack(super().model_jacobians(x, u))
        batch, n = x.shape[:-1], x.shape[-1]
        x, u, by_state = (
            x.reshape(-1, n),
            u.reshape(-1, m),
            by_state.reshape(-1, by_state.shape[-1]),
        )
        flat = self._observed(x, u, by_state)
        return unpack(flat.reshape(*batch, flat.shape[1]), seen.size, m)

    def _observed(self, x: Array, u: Array, by_state: Array) -> Array:
        """Packed Jacobians by the observation, from those by the state."""
        seen, (count, n), m = self._observation, x.shape, u.shape[1]
        end, of_readings = np.zeros((count, seen.readings)), np.zeros((count, seen.readings, n + m))
        if seen.readings and (is_live := self._are_inside(x)).any():
            values, slopes = self.env._readings_after(x[is_live], u[is_live], seen.readings)
            end[is_live], of_readings[is_live] = values, slopes
        state, slopes = by_state[:, :n], by_state[:, n + 3 :].reshape(count, n + 2, n + m)
        of_shown = slopes[:, seen.shown] * seen.passes(state)[..., None]
        rows = np.concatenate([of_shown, of_readings, slopes[:, n:]], axis=1)
        by_shown = rows[..., seen.shown] * seen.passes(x)[:, None]
        by_readings = np.zeros((count, seen.size + 2, seen.readings))
        matrix = np.concatenate([by_shown, by_readings, rows[..., n:]], axis=2)
        obs = seen.of(np.concatenate([state, end], axis=1))
        flat = matrix.reshape(count, (seen.size + 2) * (seen.size + m))
        return np.concatenate([obs, by_state[:, n : n + 3], flat], axis=1)

    def _whole(self, given: ArrayLike) -> Array:
        start, seen, task = checks.numbers("the state", given), self._observation, self.env._task
        size = self.env._n - task.memory
        if start.shape == (seen.size,) and seen.size != size:
            start = seen.joints_behind(checks.finite("the state", start), task)
        elif start.shape == (self.env._n,):
            return start
        return with_memory(self.unwrapped, checks.shaped("the state", start, (size,)))

    def _observing_state(self) -> ClipAtBoundaries:
        """The same env and episode."""
        view = object.__new__(ClipAtBoundaries)
        vars(view).update(vars(self), _observation_space=None)
        return view

    def _row(self, obs: Array) -> Array:
        return self._simulation().present_row()

    def _event_functions(self) -> EventFunctions | None:
        seen = self._observation
        state = slice(seen.size, seen.size + self.env._n)

        def by_observation(rows: Array, slopes: Array) -> Array:
            shown = slopes[:, seen.shown] * seen.passes(rows[:, state])
            return np.pad(shown, [(0, 0), (0, seen.readings)])

        physics = self._model.system._physics
        return EventFunctions(physics, state, by_observation) if self.boundary_names else None

    def _simulation(self) -> Simulation:
        return Simulation(self._observing_state(), self._observation)
