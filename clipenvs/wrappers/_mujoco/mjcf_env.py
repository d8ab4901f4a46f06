"""The plain Gymnasium env of a user's MJCF file. Importing this imports MuJoCo."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import mujoco
import numpy as np
from gymnasium.envs.mujoco import MujocoEnv
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from ... import _checks as checks
from ..._checks import Array
from ..._compiler.tracing.trace import trace
from .any_env import joints


class MjcfEnv(MujocoEnv, EzPickle):
    """Observes qpos, qvel and act. See `from_mjcf`."""

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": ["human", "rgb_array", "depth_array", "rgbd_tuple"]
    }

    def __init__(
        self,
        file: str,
        reward: Any,
        boundaries: Mapping[str, Any],
        start: ArrayLike | None,
        start_noise: float,
        unobserved: Sequence[int],
        frame_skip: int,
        render_mode: str | None,
    ) -> None:
        given = file, reward, boundaries, start, start_noise, unobserved, frame_skip, render_mode
        EzPickle.__init__(self, *given)
        MujocoEnv.__init__(self, file, frame_skip, None, render_mode)
        model, n = self.model, len(joints(self))
        self.metadata = {**self.metadata, "render_fps": max(round(1 / self.dt), 1)}  # type: ignore[misc]
        self.observation_space = Box(-np.inf, np.inf, (n,), np.float64)
        _check_actuators(file, model)
        self.start = joints(self) if start is None else checks.shaped("start", start, (n,)).copy()
        self.start_noise = start_noise
        self.unobserved = sorted(
            {checks.whole("unobserved", i, at_least=0, at_most=model.nq - 1) for i in unobserved}
        )
        self.boundaries = boundaries
        self.reward = trace("reward", reward, (n, model.nu), 1)
        self.heights = [trace(f"boundary {k!r}", f, (n,), 1) for k, f in boundaries.items()]

    def reset_model(self) -> Array:
        model, data = self.model, self.data
        data.qpos, data.qvel, data.act = np.split(self.start, [model.nq, model.nq + model.nv])
        shift, push = self.np_random.uniform(-self.start_noise, self.start_noise, (2, model.nv))
        mujoco.mj_integratePos(model, data.qpos, shift, 1.0)
        data.qvel += push
        mujoco.mj_forward(model, data)
        return joints(self)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        self.do_simulation(action, self.frame_skip)
        state = joints(self)
        if self.render_mode == "human":
            self.render()  # type: ignore[no-untyped-call]
        reward = self.reward.on_rows(np.append(state, action)[None]).item()
        is_inside = all(height.on_rows(state[None]).item() > 0 for height in self.heights)
        return state, reward, not is_inside, False, {}


def _check_actuators(file: str, model: Any) -> None:
    if not model.nu:
        raise ValueError(f"{file} has no <actuator>, so there is nothing for an agent to do")
    for index in np.flatnonzero(~model.actuator_ctrllimited.astype(bool))[:1]:
        raise ValueError(
            f"actuator {model.actuator(index).name or index} of {file} has no limits, and actions "
            'need bounds: give it ctrlrange="-1 1"'
        )
