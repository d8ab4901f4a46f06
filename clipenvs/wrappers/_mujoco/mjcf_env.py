"""The plain Gymnasium env of a user's MuJoCo model. Importing this imports MuJoCo."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import mujoco
import numpy as np
from gymnasium.envs.mujoco import MujocoEnv
from gymnasium.spaces import Box

from ... import _checks as checks
from ..._checks import Array
from .._edits import whole
from .._ending import Ending
from .any_env import joints
from .ends import Ends
from .sensors import Sensors
from .starts import Start
from .tasks import UsersOwn

_TRACED = ("reward", "boundaries", "terminal_reward", "unobserved")


class MjcfEnv(MujocoEnv):
    """Observes qpos, qvel and act. See `from_mjcf`."""

    _start: Start
    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": ["human", "rgb_array", "depth_array", "rgbd_tuple"]
    }

    def __init__(
        self,
        source: Any,
        reward: Any,
        ending: Ending,
        start: Any,
        start_noise: float | None,
        unobserved: Sequence[int],
        frame_skip: int,
        render_mode: str | None,
    ) -> None:
        self.model = model = _compiled(source)
        if not model.nu:
            raise ValueError("the model has no <actuator>, so there is nothing for an agent to do")
        MujocoEnv.__init__(self, __file__, frame_skip, None, render_mode)  # it wants some file
        self.fullpath = str(Path(source).resolve()) if _is_path(source) else ""
        self.metadata = {**self.metadata, "render_fps": max(round(1 / self.dt), 1)}  # type: ignore[misc]
        n = len(joints(self))
        self.observation_space = Box(-np.inf, np.inf, (n,), np.float64)
        self.start = start
        self.start_noise = self._start.usual_noise if start_noise is None else start_noise
        self._start.put(model, self.data, np.random.default_rng(0), 0.0)
        hidden = {
            checks.whole("unobserved", i, at_least=0, at_most=model.nq - 1) for i in unobserved
        }
        vars(self).update(unobserved=tuple(sorted(hidden)))

        prizes = ending.terminal_reward
        functions: list[tuple[str, Any, Sequence[int]]] = [("reward", reward, (n, model.nu))]
        functions += [(f"boundary {k!r}", f, [n]) for k, f in ending.boundaries.items()]
        for prize in prizes.values() if isinstance(prizes, dict) else [prizes]:
            functions.append(("terminal_reward", prize, [n]))
        self._sensors = Sensors.read_by(model, functions)
        self._reward = self._sensors.trace(*functions[0])
        self._ending, self._ends = ending, Ends(ending, self._sensors, n)

    def _initialize_simulation(self) -> tuple[Any, Any]:
        frame = self.model.vis.global_
        frame.offwidth = max(frame.offwidth, self.width)
        frame.offheight = max(frame.offheight, self.height)
        return self.model, mujoco.MjData(self.model)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _TRACED:
            raise AttributeError(f"{name} is compiled into the env: call from_mjcf again")
        if name == "start":
            name, value = "_start", Start(self.model, value)
        elif name == "start_noise":
            value = checks.number(name, value, at_least=0)
        elif name == "frame_skip":
            value = checks.whole(name, value)
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return whole(self)

    def __copy__(self) -> "MjcfEnv":
        return copy.deepcopy(self)

    def reset_model(self) -> Array:
        self._start.put(self.model, self.data, self.np_random, self.start_noise)
        return joints(self)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        task, before = UsersOwn(self), joints(self)
        self.do_simulation(action, self.frame_skip)
        if task.stage:  # a step leaves the sensors as they were a substep ago
            mujoco.mj_forward(self.model, self.data)
        state = joints(self)
        if self.render_mode == "human":
            self.render()  # type: ignore[no-untyped-call]
        end = np.append(state, task.readings())[None]
        prize, terminated = task.outcome(end)
        reward = task.reward(before[None], np.array([action], np.float64), end) + prize
        return state, reward.item(), terminated.item(), False, {}


def _is_path(source: Any) -> bool:
    is_text = isinstance(source, str) and source.lstrip("\ufeff \t\r\n").startswith("<")
    return isinstance(source, str | os.PathLike) and not is_text


def _compiled(source: Any) -> Any:
    """An MjModel that is the env's own."""
    if isinstance(source, mujoco.MjModel):
        return copy.copy(source)
    if isinstance(source, mujoco.MjSpec):
        return source.copy().compile()
    if _is_path(source):
        if not Path(source).is_file():
            raise FileNotFoundError(f"from_mjcf found no file at {source}, nor is that XML text")
        is_binary = Path(source).suffix == ".mjb"
        load = mujoco.MjModel.from_binary_path if is_binary else mujoco.MjModel.from_xml_path
        return load(str(source))
    if isinstance(source, str):
        return mujoco.MjModel.from_xml_string(source.lstrip("\ufeff \t\r\n"))
    raise TypeError(f"from_mjcf takes a path, XML text, an MjModel or an MjSpec, got {source!r}")
