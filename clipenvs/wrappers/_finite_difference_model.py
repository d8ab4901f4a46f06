"""`model_jacobians` for any deterministic env whose state can be set."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._envs.layers import is_transparent, layers, time_limit
from .._jacobians import Jacobians, checked_points, unpack
from ._differences import COARSE, calibrate, differences
from ._edits import attributes_to_carry, restore
from ._known_envs import Ending, GetState, SetState, known, unknown_env
from ._mujoco.any_env import check_stable, refresh
from ._portable import portable
from ._seams import turns
from ._trial import Trial, run_trial
from ._twin import Twin, scalars_of


class FiniteDifferenceModel(gymnasium.Wrapper[Array, Any, Any, Any], RecordConstructorArgs):
    """Observes an env's state in float64, and differentiates its step by probing a copy of it.

    Args:
        env: A deterministic env with a Box of actions.
        get_state: `env -> vector`, all that the next step depends on. It is passed a bare env.
        set_state: `(env, vector) -> None`, its inverse. The envs that `wrap` knows need neither.
        gamma: The discount per step, for agents and for `ClipAtBoundaries`.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        get_state: GetState | None = None,
        set_state: SetState | None = None,
        *,
        gamma: float = 0.99,
    ) -> None:
        _check_env(env)
        gymnasium.Wrapper.__init__(self, env)
        self._gamma = checks.number("gamma", gamma, above=0, at_most=1)
        facts, functions = known(env), {}
        self._get_state: GetState
        self._set_state: SetState
        if get_state is not None or set_state is not None:
            self._get_state = functions["get_state"] = portable("get_state", get_state)
            self._set_state = functions["set_state"] = portable("set_state", set_state)
        elif facts is not None:
            self._get_state, self._set_state = facts.get_state, facts.set_state
        else:
            raise unknown_env(env)
        RecordConstructorArgs.__init__(self, gamma=self._gamma, **functions)  # type: ignore[arg-type]
        self._reset_options = None if facts is None else ["state", *facts.reset_options]
        self._twin: Twin | None = None
        self._last_step: tuple[Array, Array] | None = None
        self._scalars_before_step: dict[str, Any] = {}
        self._is_running, self._wants_slopes = False, True

        self._trial = self._try_out()
        actions: Any = env.unwrapped.action_space
        self._n, self._m = self._trial.starts.shape[1], actions.shape[0]
        low, high = self._state_bounds()
        self.observation_space = Box(low, high, dtype=np.float64)
        self.action_space = actions  # ClipAction hides the bounds, and this wrapper does its job
        self._low, self._high = np.append(low, actions.low), np.append(high, actions.high)
        self._calibrate()

    def _try_out(self) -> Trial:
        return run_trial(self.unwrapped, self._get_state, self._set_state, time_limit(self.env))

    def _state_bounds(self) -> tuple[Array, Array]:
        space = self.env.observation_space
        if self._trial.observes_state and isinstance(space, Box):
            return space.low.astype(np.float64), space.high.astype(np.float64)
        warnings.warn(
            f"{type(self.unwrapped).__name__}'s observation is not its state, so the wrapped "
            f"env observes the state ({self._n} numbers) instead. A policy trained on it needs "
            "that state too, which clipenvs.wrap(env, clip=False) gives with the stock rewards",
            stacklevel=3,
        )
        return np.full(self._n, -np.inf), np.full(self._n, np.inf)

    def _calibrate(self) -> None:
        points = self._trial.points
        self._ruler, self._scheme = calibrate(self._probe, points, self._low, self._high)

    def _ending(self) -> Ending | None:
        """How the env's episodes end, if that is known."""
        facts = known(self.env)
        return None if facts is None else facts.ending(self.unwrapped)

    @property
    def _is_rounded(self) -> bool:
        return self._scheme == COARSE

    @property
    def gamma(self) -> float:
        return self._gamma

    @property
    def state(self) -> Array:
        """A copy of the env's state."""
        return np.array(self._get_state(self.unwrapped), dtype=np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, from `options["state"]` if it is given. Other options go to the env."""
        start, others = self._split_options(options)
        _, info = self.env.reset(seed=seed, options=others or None)
        if start is not None:
            self._set_state(self.unwrapped, start.copy())
        self._twin, self._last_step, self._is_running = None, None, True
        return self.state, info

    def _spare(self) -> Self:
        """This wrapper round a private copy of the bare env."""
        spare = object.__new__(type(self))
        vars(spare).update(vars(self), env=self._bare_copy(), _twin=None)
        return spare

    def _bare_copy(self) -> Any:
        return Twin(self.unwrapped, self._get_state, self._set_state).env

    def _split_options(self, options: dict[str, Any] | None) -> tuple[Array | None, dict[str, Any]]:
        others = dict(options or {})
        # Of an unknown env's options, only a near miss of ours can be told to be a mistake.
        allowed = self._reset_options or [
            "state",
            *(key for key in others if not get_close_matches(str(key), ["state"], cutoff=0.81)),
        ]
        checks.known_names("reset option", others, allowed, ValueError)
        if "state" not in others:
            return None, others
        return checks.shaped("the state", others.pop("state"), (self._n,)), others

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        u = checks.shaped("action", action, (self._m,)).copy()
        before, self._scalars_before_step = self.state, scalars_of(self.unwrapped)
        if self._trial.needs_refresh:
            refresh(self.unwrapped)
        _, reward, terminated, truncated, info = self.env.step(
            self._as_taken(self._saturated(u), action)
        )
        self._last_step, self._is_running, obs = (before, u), False, self.state
        check_stable(self.unwrapped, before, u)
        if not np.isfinite(obs.sum() + float(reward)):
            raise _not_finite(before, u)
        self._is_running = not (terminated or truncated)
        info = {k: v.item() if isinstance(v, np.generic) else v for k, v in info.items()}
        info |= {"fraction": 1.0, "boundary": -1}
        return obs, float(reward), bool(terminated), bool(truncated), info

    def _as_taken(self, u: Array, given: ArrayLike) -> Array:
        return u.astype(self._trial.action_dtype)

    def model_jacobians(
        self, obs: ArrayLike | None = None, action: ArrayLike | None = None
    ) -> Jacobians:
        """The derivatives of the step just taken, or of the step from `obs` with `action`.

        Leading batch axes are allowed, and the env is left as it was.
        """
        x, u = self._points(obs, action)
        n, m = x.shape[-1], u.shape[-1]
        flat = self._packed(x.reshape(-1, n), u.reshape(-1, m))
        return unpack(flat.reshape(*x.shape[:-1], flat.shape[-1]), n, m)

    def _points(self, obs: ArrayLike | None, action: ArrayLike | None) -> tuple[Array, Array]:
        if obs is not None or action is not None:
            return checked_points(obs, action, self._n, self._m)
        if self._last_step is None:
            raise RuntimeError("no step has been taken: call step() first, or pass obs and action")
        return self._last_step

    def _packed(self, x: Array, u: Array) -> Array:
        """The Jacobians of rows of states and actions, as `unpack` reads them."""
        n, saturated = self._n, self._saturated(u)
        points = np.concatenate([x, saturated], axis=1)
        if self._wants_slopes:
            with np.errstate(invalid="ignore"):
                values, slopes = differences(self._probe, points, self._ruler, self._scheme)
        else:
            values, slopes = self._probe(points), np.zeros((*points.shape, n + 2))
        slopes[:, n:][saturated != u] = 0.0
        slopes[..., -1] = 0.0  # the place of `terminated` is that of the fraction, which is 1
        by_row = slopes.transpose(0, 2, 1).reshape(len(x), (n + 2) * points.shape[1])
        flat = np.concatenate([values[:, :-1], np.ones((len(x), 1)), values[:, -1:], by_row], 1)
        if not np.isfinite(flat).all():
            row = np.argwhere(~np.isfinite(flat))[0, 0]
            raise _not_finite(x[row], u[row])
        return flat

    @contextmanager
    def _values_only(self) -> Iterator[None]:
        """Meanwhile every derivative is 0, and a step takes one probe."""
        self._wants_slopes = False
        try:
            yield
        finally:
            self._wants_slopes = True

    def _turns(self, x: Array, u: Array, end: Array) -> Array:
        """What of the step from `x` to `end` is whole periods of a state such as an angle."""
        n, action = self._n, self._saturated(u)

        def after(state: Array) -> Array:
            return self._probe(np.append(state, action)[None])[0, :n]

        return turns(after, x, end, (self._high - self._low)[:n])

    def _saturated(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._low[self._n :]), self._high[self._n :])

    def _probe(self, points: Array) -> Array:
        has_ended = not self._is_running and self._last_step is not None
        if self._twin is None:
            self._twin = Twin(self.unwrapped, self._get_state, self._set_state)
            if not (self._is_running or has_ended):
                self._twin.reset(0)
        # An env that knows its episode is over may step differently, as CartPole does.
        scalars = self._scalars_before_step if has_ended else scalars_of(self.unwrapped)
        actions = points[:, self._n :].astype(self._trial.action_dtype)
        return self._twin.steps(points[:, : self._n], actions, scalars)

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any], Array | None]:
        state = self.state if self._is_running else None
        return {**vars(self), "_twin": None}, attributes_to_carry(self.unwrapped), state

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Any], Array | None]) -> None:
        own, of_env, state = saved
        vars(self).update(own)
        restore(self.unwrapped, of_env)
        if state is not None and not np.array_equal(self.state, state):  # its simulator is new
            self._set_state(self.unwrapped, state)


def _check_env(env: Any) -> None:
    if not isinstance(env, gymnasium.Env):
        raise TypeError(f"env must be a single Gymnasium env, got {env!r}")
    if env.has_wrapper_attr("model_jacobians"):
        raise ValueError(f"{env} already has model_jacobians: use it as it is")
    for wrapper in list(layers(env))[:-1]:
        if not is_transparent(wrapper) or isinstance(wrapper, gymnasium.wrappers.Autoreset):
            raise ValueError(
                f"{type(wrapper).__name__} may change observations, actions or rewards, and probes "
                "step the bare env: wrap the env without it"
            )
    space = env.unwrapped.action_space
    if not (isinstance(space, Box) and len(space.shape) == 1 and space.dtype.kind == "f"):
        raise TypeError(f"a derivative needs a flat Box of continuous actions, got {space}")


def _not_finite(state: Array, action: Array) -> ValueError:
    return ValueError(
        f"the env gave NaN or infinity in or beside the step from the state {state.tolist()} with "
        f"action {action.tolist()}"
    )
