"""A private copy of an env to probe, so that the real one never notices."""

import copy
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from ._known_envs import GetState, SetState

_DRAWING = ("pygame", "gymnasium.envs.mujoco.mujoco_rendering")
_SCALARS = (bool, int, float, str)


class Twin:
    """Takes single steps from any state, in a copy of `original`."""

    def __init__(self, original: Any, get_state: GetState, set_state: SetState) -> None:
        self._original, self._get_state, self._set_state = original, get_state, set_state
        self.env = _copy_of(original)
        self.follow_constants()

    def follow_constants(self) -> None:
        """Take on the original's plain numbers, which is far cheaper than a new copy."""
        constants = {k: v for k, v in vars(self._original).items() if type(v) in _SCALARS}
        vars(self.env).update(constants, render_mode=None)

    def state(self) -> Array:
        return checks.numbers("get_state(env)", self._get_state(self.env)).copy()

    def steps(self, states: Array, actions: Array) -> Array:
        """A row for each step: its next state, its reward, and 1 if it terminated.

        Some steps are taken twice, to see that they repeat: all, if the env drew random numbers.
        """
        generator = self.env.np_random.bit_generator
        before = generator.state
        rows = self._run(states, actions)
        repeated = slice(1 if _is_same(before, generator.state) else None)
        again = self._run(states[repeated], actions[repeated])
        if not np.allclose(again, rows[repeated], rtol=1e-12, atol=1e-14, equal_nan=True):
            raise ValueError(
                f"{type(self.env).__name__} is stochastic, or get_state and set_state miss part of "
                "its state: the same state and action gave two results, so it has no derivative"
            )
        return rows

    def _run(self, states: Array, actions: Array) -> Array:
        env, get_state, set_state = self.env, self._get_state, self._set_state
        rows = np.empty((len(states), states.shape[1] + 2))
        # Copies, because an env may keep its arguments and write to them.
        for row, state, action in zip(rows, states.copy(), actions.copy(), strict=True):
            set_state(env, state)
            _, row[-2], row[-1], _, _ = env.step(action)
            row[:-2] = get_state(env)
        return rows


def _is_same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return all(_is_same(a[key], b[key]) for key in a)
    return np.array_equal(a, b) if isinstance(a, np.ndarray) else bool(a == b)


def _copy_of(env: Any) -> Any:
    """Attribute by attribute: deepcopy would rebuild a MuJoCo env from some of its arguments, and
    lose the rest, with any later change to its model."""
    twin = object.__new__(type(env))
    memo: dict[int, Any] = {id(env): twin}
    for name, value in vars(env).items():
        if name != "spec" and not type(value).__module__.startswith(_DRAWING):
            attempt = dict(memo)
            try:
                value, memo = copy.deepcopy(value, attempt), attempt
            except Exception:  # a file, a lock or a window, which the two can share
                memo[id(value)] = value
        vars(twin)[name] = value
    return twin
