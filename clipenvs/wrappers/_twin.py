"""A private copy of an env to probe, so that the real one never notices."""

import copy
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array, Mask
from ._known_envs import GetState, SetState
from ._mujoco.any_env import adopt, check_stable, is_mujoco, settings_of
from ._parameters import Parameters

_DRAWING = ("pygame", "gymnasium.envs.mujoco.mujoco_rendering")
_WARM_START = ". In MuJoCo, set_state must also set env.data.qacc_warmstart = 0"
_UNCONVERGED = (
    ". If the solver's iterations are too few to converge, its warm start is such a part: raise "
    "them, or use clipenvs.from_mjcf, which keeps it"
)
_SCALARS = (int, float, str, np.generic, type(None))


def scalars_of(env: Any) -> dict[str, Any]:
    """An env's plain attributes: its constants, and any step counter or done flag."""
    return {name: value for name, value in vars(env).items() if isinstance(value, _SCALARS)}


def is_for_drawing(value: Any) -> bool:
    return type(value).__module__.startswith(_DRAWING)


class Twin:
    """Takes single steps from any state, in a copy of `original`."""

    def __init__(
        self,
        original: Any,
        get_state: GetState,
        set_state: SetState,
        parameters: Parameters | None = None,
    ) -> None:
        self._get_state, self._set_state = get_state, set_state
        self._parameters = parameters or Parameters(original, {})
        self._settings = settings_of(original) if is_mujoco(original) else b""
        self.env = _copy_of(original)
        self.env.render_mode = None
        self._own: dict[str, Any] = {"render_mode": None}

    def reset(self, seed: int) -> None:
        before = dict(vars(self.env))
        self.env.reset(seed=seed)
        self._own |= {k: v for k, v in vars(self.env).items() if v is not before.get(k, before)}

    def state(self) -> Array:
        return checks.numbers("get_state(env)", self._get_state(self.env)).copy()

    def set_state(self, state: Array) -> None:
        self._set_state(self.env, state.copy())

    def step(self, action: Array) -> tuple[Array, bool]:
        """Carry the episode on. Returns a row as `steps` does, and whether it was truncated."""
        _, reward, terminated, truncated, _ = self.env.step(action.copy())
        return np.append(self.state(), [reward, terminated]), bool(truncated)

    def follow(self, original: Any) -> None:
        """Take up any edits to the original's arrays, and to its MuJoCo model and forces."""
        for name, value in vars(original).items():
            own = vars(self.env).get(name)
            if isinstance(value, np.ndarray) and isinstance(own, np.ndarray):
                if own.shape == value.shape and own.dtype == value.dtype and own.flags.writeable:
                    own[...] = value
            elif isinstance(value, tuple) and all(isinstance(each, _SCALARS) for each in value):
                vars(self.env)[name] = value
        if is_mujoco(original) and (settings := settings_of(original)) != self._settings:
            adopt(self.env, original.model, original.data)
            self._settings = settings

    def steps(
        self, states: Array, actions: Array, scalars: dict[str, Any], values: Array | None = None
    ) -> Array:
        """A row for each step: its next state, its reward, and 1 if it terminated. Each has its
        own row of `values` for the parameters, if those are given.

        Each step begins with these `scalars`, so none sees a counter or flag that another has set.
        One is taken twice, to see that it repeats: all are, if the env drew random numbers.
        """
        generator, scalars = self.env.np_random.bit_generator, scalars | self._own
        before = generator.state
        values = states[:, :0] if values is None else values
        rows = self._run(states, actions, values, scalars)
        if len(rows):
            first = rows[:, -1].argmax()  # an end, if there is one, since envs remember those
            some = slice(first, first + 1) if _is_same(before, generator.state) else slice(None)
            again = self._run(states[some], actions[some], values[some], scalars)
            self.check_alike(again, rows[some], tolerance=1e-12)
        return rows

    def check_alike(self, a: Array, b: Array, tolerance: float) -> None:
        if self.are_unlike(a, b, tolerance).any():
            raise self.unrepeatable()

    @staticmethod
    def are_unlike(a: Array, b: Array, tolerance: float) -> Mask:
        return np.asarray((np.abs(a - b) > tolerance * (np.abs(b).max(axis=0) + 0.01)).any(axis=1))

    def unrepeatable(self, advice: str = "") -> ValueError:
        if is_mujoco(self.env):
            self.env.data.qacc_warmstart = 1e9
            self.set_state(self.state())
            advice = _WARM_START if (self.env.data.qacc_warmstart == 1e9).any() else advice
            advice = advice or _UNCONVERGED
        return ValueError(
            f"{type(self.env).__name__} is stochastic, or get_state and set_state miss part of its "
            f"state: the same state and action gave two results, so it has no derivative{advice}"
        )

    def _run(self, states: Array, actions: Array, values: Array, scalars: dict[str, Any]) -> Array:
        env, get_state, set_state = self.env, self._get_state, self._set_state
        rows = np.empty((len(states), states.shape[1] + 2))
        counters = env.data.warning.number if is_mujoco(env) else None
        # Copies, because an env may keep its arguments and write to them.
        for row, state, action, p in zip(rows, states.copy(), actions.copy(), values, strict=True):
            vars(env).update(scalars)
            if len(p) and not np.array_equal(self._parameters.read(env), p):
                self._parameters.write(env, p)
            set_state(env, state)
            _, row[-2], row[-1], _, _ = env.step(action)
            row[:-2] = get_state(env)
            if counters is not None and counters.any():
                check_stable(env, state, action)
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
        if name != "spec" and not is_for_drawing(value):
            before = set(memo)  # one memo throughout, since it has an entry under its own id
            try:
                value = copy.deepcopy(value, memo)
            except Exception:  # a file, a lock or a window, which the two can share
                for half_made in memo.keys() - before - {id(memo)}:
                    del memo[half_made]
                memo[id(value)] = value
        vars(twin)[name] = value
    return twin
