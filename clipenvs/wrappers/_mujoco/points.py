"""All that a MuJoCo step depends on, as one row of numbers."""

from typing import Any

import numpy as np

from ..._checks import Array


class Layout:
    """A point is MuJoCo's own integration state, with the task's memory and the parameters.

    Attributes:
        joints: qpos, qvel and act.
        state: Those, and then the task's memory.
        warm_start: The constraint solver's first guess.
        parameters: This episode's.
        context: The time, and then what a user sets in MjData: forces, mocap poses and the like.
        action: The controls, which come last.
    """

    def __init__(self, model: Any, memory: int, parameters: int) -> None:
        import mujoco

        parts = mujoco.mjtState
        self._context = int(parts.mjSTATE_TIME) | int(parts.mjSTATE_USER) & ~int(parts.mjSTATE_CTRL)
        self.joints = slice(0, model.nq + model.nv + model.na)
        self.state = slice(0, self.joints.stop + memory)
        self.warm_start = _after(self.state, model.nv)
        self.parameters = _after(self.warm_start, parameters)
        self.context = _after(self.parameters, mujoco.mj_stateSize(model, self._context))
        self.action = _after(self.context, model.nu)

    def present(self, env: Any, state: Array, parameters: Array) -> Array:
        """The env's own point, less the action."""
        import mujoco

        context = np.empty(self.context.stop - self.context.start)
        mujoco.mj_getState(env.model, env.data, context, self._context)
        return np.concatenate([state, env.data.qacc_warmstart, parameters, context])

    def load(self, model: Any, data: Any, point: Array) -> None:
        """Put a point in an MjData, but for its parameters."""
        import mujoco

        data.qpos, data.qvel, data.act = np.split(
            point[self.joints], [model.nq, model.nq + model.nv]
        )
        data.qacc_warmstart, data.ctrl = point[self.warm_start], point[self.action]
        mujoco.mj_setState(model, data, point[self.context], self._context)


def _after(before: slice, size: int) -> slice:
    return slice(before.stop, before.stop + size)


def check_state_is_known(model: Any) -> None:
    """Refuse a model with any state, by MuJoCo's definition, for which a point has no place."""
    import mujoco

    parts = {k.removeprefix("mjSTATE_"): int(v) for k, v in mujoco.mjtState.__members__.items()}
    known = sum(parts[name] for name in ("TIME", "QPOS", "QVEL", "ACT", "WARMSTART", "USER"))
    terms = {"HISTORY": "delays", "PLUGIN": "plugin state", "PLASTIC": "plastic deformation"}
    found = [
        terms.get(name, f"mjSTATE_{name}")
        for name, bit in parts.items()
        if name != "mjNSTATE" and bit.bit_count() == 1 and not bit & known
        if mujoco.mj_stateSize(model, bit)
    ]
    if model.opt.enableflags & mujoco.mjtEnableBit.mjENBL_SLEEP:
        found.append("sleep")
    if found:
        raise ValueError(
            f"this MuJoCo model has {' and '.join(found)}, so its step does not follow from qpos, "
            "qvel and act, and clipenvs cannot differentiate it"
        )
