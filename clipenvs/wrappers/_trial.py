"""Tries out a copy of an env, to learn what the wrappers cannot read from it."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from .. import _checks as checks
from .._checks import Array
from .._envs.layers import is_transparent, layers
from ._hidden_state import check_repeats, check_replay
from ._known_envs import GetState, SetState
from ._mujoco.any_env import is_mujoco, refresh
from ._twin import Twin, scalars_of

_STARTS = 16
MOST_RESETS = 10_000  # in search of a start inside the boundaries


class Trial(NamedTuple):
    starts: Array
    points: Array  # (state, action) rows of the steps that were played
    observes_state: bool
    action_dtype: np.dtype[Any]
    needs_refresh: bool  # before each step, of a MuJoCo env that reads what the last left stale


def check_env(env: Any) -> None:
    """Refuse what can be seen to be unfit without stepping it."""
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


def run_trial(
    twin: Twin, get_state: GetState, set_state: SetState, time_limit: int | None
) -> Trial:
    """See what an env is like, and refuse it unless its step follows from its state and action."""
    try:
        return _trial(twin, get_state, set_state, time_limit, needs_refresh=False)
    except ValueError:
        if not is_mujoco(twin.env):
            raise
    return _trial(twin, get_state, set_state, time_limit, needs_refresh=True)


def more_starts(env: Any, get_state: GetState, set_state: SetState) -> Array:
    """For boundaries that leave so few starts inside that the trial has met none."""
    twin, starts = Twin(env, get_state, set_state), []
    twin.reset(_STARTS)
    for _ in range(MOST_RESETS):
        twin.env.reset()
        starts.append(twin.state())
    return np.array(starts)


def _trial(
    twin: Twin, get_state: GetState, set_state: SetState, limit: int | None, needs_refresh: bool
) -> Trial:
    """Play two steps of some episodes, and see that each can be replayed from its state."""
    rng = np.random.default_rng(0)
    space = twin.env.action_space
    middle = np.clip(0.0, space.low, space.high)
    low, high = np.maximum(space.low, middle - 1), np.minimum(space.high, middle + 1)
    action_dtype = _action_dtype(twin, rng.uniform(low, high))

    starts, points, results, observes_state = [], [], [], True
    for seed in range(_STARTS):
        twin.reset(seed)
        starts.append(_checked_state(twin))
        for action in rng.uniform(low, high, (2, len(low))).astype(action_dtype):
            points.append(np.append(twin.state(), action))
            if needs_refresh:
                refresh(twin.env)
            obs, reward, terminated, *_ = twin.env.step(action)
            results.append(np.append(_checked_state(twin), [reward, terminated]))
            observes_state &= _is_close(obs, results[-1][:-2])
            if terminated:
                break
    states, actions = np.hsplit(np.array(points), [len(starts[0])])
    actions = actions.astype(action_dtype)
    _check_settable(twin, Twin(twin.env, get_state, set_state), set_state, states)

    twin.reset(_STARTS)
    replayed = twin.steps(states, actions, scalars_of(twin.env))
    twin.check_alike(replayed, np.array(results), tolerance=1e-4)
    check_replay(twin, actions, needs_refresh)
    ordinary = replayed[:, -1].argmin()
    check_repeats(twin, states[ordinary], actions[ordinary], limit)
    return Trial(np.array(starts), np.array(points), observes_state, action_dtype, needs_refresh)


def _action_dtype(twin: Twin, action: Array) -> np.dtype[Any]:
    """float64, unless the env takes only its Box's own dtype, as `action_space.contains` does."""
    twin.reset(0)
    try:
        twin.env.step(action)
    except Exception:
        own: np.dtype[Any] = np.dtype(twin.env.action_space.dtype)
        return own
    return action.dtype


def _checked_state(twin: Twin) -> Array:
    state = twin.state()
    if state.ndim != 1 or not state.size:
        raise ValueError(f"get_state(env) must return a vector, got shape {state.shape}")
    return checks.finite("get_state(env)", state)


def _check_settable(twin: Twin, its_copy: Twin, set_state: SetState, states: Array) -> None:
    before = twin.state()
    state = states[np.abs(states - before).sum(axis=1).argmax()]
    set_state(its_copy.env, state.copy())
    if not _is_close(its_copy.state(), state):
        raise ValueError(
            f"after set_state(env, {state.tolist()}), get_state(env) must return that state, "
            f"got {its_copy.state().tolist()}"
        )
    if np.array_equal(twin.state(), state):
        raise ValueError(
            f"a copy of {type(twin.env).__name__} shares its state with the original, so probing "
            "would disturb the episode. get_state and set_state must use the env that they are "
            "passed, and its simulator must support copy.deepcopy"
        )


def _is_close(seen: Any, state: Array) -> bool:
    is_alike = isinstance(seen, np.ndarray) and seen.shape == state.shape
    return is_alike and np.allclose(seen, state, rtol=1e-6, atol=1e-12)
