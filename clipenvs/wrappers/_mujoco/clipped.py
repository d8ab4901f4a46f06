"""A clipped MuJoCo env that is observed as the stock env is."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ... import _checks as checks
from ..._checks import Array
from ..._jacobians import checked_points
from .._clip_at_boundaries import ClipAtBoundaries
from .._ending import Ending
from .._guarded import in_turn
from .clipping import MujocoClipping
from .model import MujocoModel
from .observation import Observation, untold

_SHIFTS = (-13.7, -0.61, 0.83, 17.3)  # of positions that an observation leaves out


class ClippedMujoco(ClipAtBoundaries):
    """What `wrap` makes of a MuJoCo env that it knows. `reset` takes a state or an observation."""

    env: MujocoModel
    _kept: MujocoClipping

    def __init__(self, env: MujocoModel, *args: Any, **keywords: Any) -> None:
        self._seen = Observation(env._task)
        super().__init__(env, *args, **keywords)
        self.observation_space = Box(-np.inf, np.inf, (self._seen.size,), np.float64)

    def _clipping_for(self, ending: Ending) -> MujocoClipping:
        return MujocoClipping(self.env, ending, self.clip, self._seen)

    @property
    def _observed_size(self) -> int:
        return self._seen.size

    @in_turn
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and "state" in options:
            options = options | {"state": self._whole(options["state"])}
        state, info = super().reset(seed=seed, options=options)
        return self._seen.of(state, self.env._readings()), info

    @in_turn
    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        state, *outcome = super().step(action)
        return self._seen.of(state, self.env._last_readings), *outcome  # type: ignore[return-value]

    def _points(self, obs: Any, action: Any) -> tuple[Array, Array]:
        model, seen = self.env, self._seen
        if obs is None and action is None:
            return model._points(None, None)
        obs, u = checked_points(obs, action, seen.size, model._m)
        is_present = (obs == seen.of(model.state, model._readings())).all(
            axis=-1
        ) & model._is_running
        if is_present.all() and (seen.hidden >= model._task.env.model.nq).any():
            return np.broadcast_to(model.state, (*obs.shape[:-1], model._n)), u
        x = model._task.with_memory(seen.joints_behind(obs, model._task))
        if len(seen.hidden) and x.size:
            self._check_hidden_is_idle(x.reshape(-1, model._n), u.reshape(-1, model._m))
        x[is_present] = model.state
        return x, u

    def _check_hidden_is_idle(self, x: Array, u: Array) -> None:
        """See that these steps look and pay the same wherever the hidden positions are."""
        model, seen, is_live = self.env, self._seen, self._clipping.are_inside(x)
        if not is_live.any():
            return
        transition = model._transition(self._kept.cut)
        points = transition.saturated(model._points_at(x[is_live], u[is_live]))
        points[:, model._at.warm_start] = 0.0

        def outcome(shift: float) -> Array:
            points[:, seen.hidden] = shift * np.arange(1, len(seen.hidden) + 1)
            steps = transition.steps(points)
            obs = seen.of(steps.after[:, model._at.state], steps.readings)
            return np.column_stack([obs, *steps[2:]])

        usual = outcome(0.0)
        with suppress(ValueError):  # it may be unstable elsewhere
            if all(np.allclose(outcome(shift), usual, rtol=1e-5, atol=1e-6) for shift in _SHIFTS):
                return
        raise untold("leaves out a position that this step or its reward depends on")

    def _whole(self, given: ArrayLike) -> Array:
        start, seen, task = checks.numbers("the state", given), self._seen, self.env._task
        size = self.env._n - task.memory
        if start.shape == (seen.size,) and seen.size != size:
            start = seen.joints_behind(checks.finite("the state", start), task)
            if len(seen.hidden):
                self._check_hidden_is_idle(
                    task.with_memory(start)[None], np.zeros((1, self.env._m))
                )
        elif start.shape == (self.env._n,):
            return start
        return task.with_memory(checks.shaped("the state", start, (size,)))

    def _observing_state(self) -> ClipAtBoundaries:
        """The same env and episode."""
        view, clipping = object.__new__(ClipAtBoundaries), copy.copy(self._kept)
        clipping.seen = Observation(self.env._task, is_whole=True)
        vars(view).update(vars(self), _observation_space=None, _kept=clipping)
        return view
