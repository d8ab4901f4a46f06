"""Tries out a copy of an env, to learn what the wrappers cannot read from it."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks as checks
from .._checks import Array
from ._known_envs import GetState, SetState
from ._twin import Twin

_STARTS = 16


class Trial(NamedTuple):
    starts: Array
    points: Array  # (state, action) rows, a step after each start
    observes_state: bool
    action_dtype: np.dtype[Any]


def run_trial(env: Any, get_state: GetState, set_state: SetState) -> Trial:
    twin, rng = Twin(env, get_state, set_state), np.random.default_rng(0)
    space = env.action_space
    middle = np.clip(0.0, space.low, space.high)
    low, high = np.maximum(space.low, middle - 1), np.minimum(space.high, middle + 1)
    actions = rng.uniform(low, high, (2, _STARTS, len(low)))

    twin.env.reset(seed=0)
    action_dtype = np.dtype(np.float64)
    try:
        twin.env.step(actions[0, 0].copy())
    except Exception:  # an env that checks action_space.contains takes only the Box's own dtype
        action_dtype = space.dtype

    starts, states, observes_state = [], [], True
    for seed, action in enumerate(actions[0].astype(action_dtype)):
        twin.env.reset(seed=seed)
        starts.append(twin.state())
        obs = twin.env.step(action)[0]
        states.append(twin.state())
        observes_state &= _is_close(obs, states[-1])
    if starts[0].ndim != 1 or not starts[0].size:
        raise ValueError(f"get_state(env) must return a vector, got shape {starts[0].shape}")
    checks.finite("get_state(env)", np.array([starts, states]))

    # The copy of the copy must be settable, and must leave the copy alone.
    other = Twin(twin.env, get_state, set_state)
    set_state(other.env, starts[0].copy())
    if not _is_close(other.state(), starts[0]):
        raise ValueError(
            f"after set_state(env, {starts[0].tolist()}), get_state(env) must return that state, "
            f"got {other.state().tolist()}"
        )
    if not np.array_equal(twin.state(), states[-1]):
        raise ValueError(
            f"a copy of {type(env).__name__} shares its state with the original, so probing would "
            "disturb the episode. get_state and set_state must use the env that they are passed, "
            "and its simulator must support copy.deepcopy"
        )
    return Trial(np.array(starts), np.hstack([states, actions[1]]), observes_state, action_dtype)


def _is_close(seen: Any, state: Array) -> bool:
    is_alike = isinstance(seen, np.ndarray) and seen.shape == state.shape
    return is_alike and np.allclose(seen, state, rtol=1e-6, atol=1e-12)
