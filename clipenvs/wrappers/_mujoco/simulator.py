"""Takes many single steps at once in MuJoCo's batched C code, and refuses any that went wrong."""

import copy
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array

_CAPACITY = 256
_CONTACT_FORCES = "cfrc_ext"  # no part of a step: Gymnasium works it out from what a step leaves
_CAPACITY_WITH_FORCES = 8  # each then has an MjData of its own, of 15 MB for Ant
_LARGEST = 1e10  # MuJoCo's own limit, which it applies only as the next step begins


class Stepped(NamedTuple):
    state: Array  # qpos, qvel and act
    warm_start: Array
    fields: dict[str, Array]  # of MjData, as the step left them


def is_available() -> bool:
    """Whether MuJoCo is 3.17 or later."""
    return find_spec("mujoco.batch") is not None


def is_tame(states: Array) -> Any:
    return np.abs(states).max(axis=-1) < _LARGEST


def unstable(state: Array, action: Array, reason: str = "") -> ValueError:
    return ValueError(
        f"the simulation is unstable in or beside the step from the state {state.tolist()} with "
        f"action {action.tolist()}, so that step has no result and no gradient. {reason}"
        "Try a smaller timestep, or a boundary that ends the episode before this"
    )


def warning_text(counters: Array) -> str:
    """MuJoCo's words for the first of these warnings that was given."""
    import mujoco

    given = np.flatnonzero(counters)
    return f"MuJoCo says: {mujoco.mju_warningText(int(given[0]), 0)} " if len(given) else ""


class Simulator:
    """A copy of a model as it is now. Any threads end when it is dropped."""

    def __init__(self, model: Any, frame_skip: int, reads: tuple[str, ...], threads: int) -> None:
        import mujoco
        from mujoco.batch import Batch

        self._frame_skip, self._reads = frame_skip, reads
        self._has_forces = _CONTACT_FORCES in reads
        self._capacity = _CAPACITY_WITH_FORCES if self._has_forces else _CAPACITY
        self._batch = batch = Batch(model, self._capacity, threads, persistent=self._has_forces)
        self._data = mujoco.MjData(model) if self._has_forces else None
        self._ids = np.arange(self._capacity, dtype=np.int32)
        self._bound = {name: batch.bind(name) for name in reads if name != _CONTACT_FORCES}
        # A row of the batch begins with the time, and then qpos, qvel and act.
        self._state = batch.state[:, 1 : 1 + model.nq + model.nv + model.na]
        self._warm_start, self._ctrl = batch.bind("qacc_warmstart"), batch.bind("ctrl")

    def step(self, states: Array, actions: Array, warm_starts: Array) -> Stepped:
        if len(states) <= self._capacity:
            return self._step(states, actions, warm_starts)
        cuts = range(self._capacity, len(states), self._capacity)
        parts = list(map(self._step, *(np.split(a, cuts) for a in (states, actions, warm_starts))))
        return Stepped(
            np.concatenate([part.state for part in parts]),
            np.concatenate([part.warm_start for part in parts]),
            {name: np.concatenate([part.fields[name] for part in parts]) for name in self._reads},
        )

    def _step(self, states: Array, actions: Array, warm_starts: Array) -> Stepped:
        from mujoco.batch import SimulationError

        batch, count = self._batch, len(states)
        self._state[:count], self._ctrl[:count] = states, actions
        self._warm_start[:count] = warm_starts
        try:
            batch.step(self._ids[:count], self._frame_skip)
        except SimulationError as error:
            row = error.ids[0]
            raise unstable(states[row], actions[row], f"{batch.error(row)}. ") from None
        ends, counters = self._state[:count].copy(), batch.warning[:count, :, 1]
        if counters.any() or not is_tame(ends.ravel()):
            row = np.argmax(counters.any(axis=1) | ~is_tame(ends))
            reason = warning_text(counters[row])
            batch.reset()
            raise unstable(states[row], actions[row], reason)
        fields = {name: values[:count].copy() for name, values in self._bound.items()}
        if self._has_forces:
            fields[_CONTACT_FORCES] = np.array([self._contact_forces(i) for i in range(count)])
        return Stepped(ends, self._warm_start[:count].copy(), fields)

    def _contact_forces(self, simulation: int) -> Array:
        import mujoco

        data = self._batch.get_data(simulation, self._data)
        mujoco.mj_rnePostConstraint(self._batch.model, data)
        return np.array(data.cfrc_ext)


def lean(model: Any) -> Any:
    """A copy that skips what no step needs."""
    import mujoco

    model = copy.copy(model)
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
    model.opt.enableflags &= ~int(mujoco.mjtEnableBit.mjENBL_ENERGY)
    return model
