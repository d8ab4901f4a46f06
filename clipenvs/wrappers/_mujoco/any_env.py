"""What the wrappers need to know of any MuJoCo env. MuJoCo is imported only if one is met."""

import copy
import sys
from typing import Any

import numpy as np

from ..._checks import Array
from .instability import is_tame, unstable, warning_text


def is_mujoco(env: Any) -> bool:
    mujoco = sys.modules.get("mujoco")
    return mujoco is not None and all(
        isinstance(getattr(env, name, None), kind)
        for name, kind in (("model", mujoco.MjModel), ("data", mujoco.MjData))
    )


def joints(env: Any) -> Array:
    return np.concatenate((env.data.qpos, env.data.qvel, env.data.act))


def check_stable(env: Any, state: Array, action: Array) -> None:
    """Refuse the step just taken if MuJoCo gave up on it, or on any since this was last called."""
    if is_mujoco(env):
        counters = env.data.warning.number
        if counters.any() or not is_tame(joints(env)):
            reason, counters[:] = warning_text(counters), 0
            raise unstable(state, action, reason)


def refresh(env: Any) -> None:
    """Work out all that follows from the joints, which a step leaves as it was a substep ago."""
    env.data.qacc_warmstart = 0.0
    sys.modules["mujoco"].mj_forward(env.model, env.data)


def settings_of(env: Any) -> bytes:
    """The model, and all that a user sets in the data but the controls, to tell if they change."""
    mujoco = sys.modules["mujoco"]
    model = np.empty(mujoco.mj_sizeModel(env.model), np.uint8)
    mujoco.mj_saveModel(env.model, None, model)
    parts = int(mujoco.mjtState.mjSTATE_USER) & ~int(mujoco.mjtState.mjSTATE_CTRL)
    applied = np.empty(mujoco.mj_stateSize(env.model, parts))
    mujoco.mj_getState(env.model, env.data, applied, parts)
    return model.tobytes() + applied.tobytes()


def adopt(env: Any, model: Any, data: Any) -> None:
    """Give `env` this simulation. In place if it fits, since the env may hold views of its own."""
    if _shapes(env.model) != _shapes(model):
        model, data = copy.copy(model), copy.copy(data)
        env.model, env.data = model, data
        if renderer := getattr(env, "mujoco_renderer", None):
            renderer.model, renderer.data = model, data
        return
    for source, target in (
        (model, env.model),
        (model.opt, env.model.opt),
        (model.stat, env.model.stat),
    ):
        for name, value in _numbers(source).items():
            if not np.array_equal(value, getattr(target, name)):
                setattr(target, name, value)
    sys.modules["mujoco"].mj_copyData(env.data, env.model, data)


def _numbers(struct: Any) -> dict[str, Any]:
    """The fields that can be edited."""
    fields = vars(type(struct)).items()
    values = {k: getattr(struct, k) for k, v in fields if isinstance(v, property) and v.fset}
    return {k: v for k, v in values.items() if isinstance(v, np.ndarray | int | float)}


def _shapes(model: Any) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(value) for name, value in _numbers(model).items()}
