"""Tries out a copy of an env, to learn what the wrappers cannot read from it."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array
from ._known_envs import GetState, SetState
from ._twin import Twin, scalars_of

_STARTS = 16


class Trial(NamedTuple):
    starts: Array
    points: Array  # (state, action) rows of the steps that were played
    observes_state: bool
    action_dtype: np.dtype[Any]


def run_trial(env: Any, get_state: GetState, set_state: SetState) -> Trial:
    """Play two steps of some episodes, and see that each can be replayed from its state."""
    twin, rng = Twin(env, get_state, set_state), np.random.default_rng(0)
    space = env.action_space
    middle = np.clip(0.0, space.low, space.high)
    low, high = np.maximum(space.low, middle - 1), np.minimum(space.high, middle + 1)
    action_dtype = _action_dtype(twin, rng.uniform(low, high))

    starts, points, results, observes_state = [], [], [], True
    for seed in range(_STARTS):
        twin.reset(seed)
        starts.append(_checked_state(twin))
        for action in rng.uniform(low, high, (2, len(low))).astype(action_dtype):
            points.append(np.append(twin.state(), action))
            obs, reward, terminated, *_ = twin.env.step(action)
            results.append(np.append(_checked_state(twin), [reward, terminated]))
            observes_state &= _is_close(obs, results[-1][:-2])
            if terminated:
                break
    states, actions = np.hsplit(np.array(points), [len(starts[0])])
    _check_settable(twin, Twin(twin.env, get_state, set_state), set_state, states)

    # This finds what the state leaves out, such as a goal drawn at each reset.
    twin.reset(_STARTS)
    replayed = twin.steps(states, actions.astype(action_dtype), scalars_of(twin.env))
    twin.check_alike(replayed, np.array(results), tolerance=1e-4)
    return Trial(np.array(starts), np.array(points), observes_state, action_dtype)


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
