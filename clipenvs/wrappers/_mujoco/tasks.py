"""What a MuJoCo env makes of its simulation: its reward, its end and its observation.

A state `x` is qpos, qvel, act and then any `memory`. An `end` is the state after a step, and then
any other readings. Both have any number of leading axes.
"""

from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar

import numpy as np

from ..._checks import Array, Mask
from ..._dynamics.surfaces import OfState
from .._ending import Ending
from .sensors import Sensors


class Task:
    """For many steps at once. Weights are read from the env at each use."""

    reads: tuple[str, ...] = ()  # the fields of MjData that `sense` needs
    stage = 0  # to which MuJoCo computes again after a step, so that those are not a substep old
    memory: ClassVar[int] = 0  # how many of the readings the next step depends on
    pays_for_the_state: ClassVar[bool] = False  # that a step reaches, and not for its movement

    top_speed: ClassVar[float] = inf  # that the observation shows
    root: ClassVar[int] = 0  # how many positions the observation may leave out
    angles: ClassVar[tuple[int, ...]] = ()  # that it shows as cosines and then sines
    at_rest: ClassVar[tuple[int, ...]] = ()  # speeds that it leaves out, which are always 0
    observes_actuators: ClassVar[bool] = False

    def __init__(self, env: Any) -> None:
        self.env = env

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        """A row of readings for each step."""
        return qpos[:, :0]

    def readings(self, data: Any = None) -> Array:
        """Of an MjData, which is by default the env's own."""
        data = data or self.env.data
        fields = {name: getattr(data, name)[None] for name in self.reads}
        return np.asarray(self.sense(data.qpos[None], fields)[0])

    def with_memory(self, joints: Array) -> Array:
        """Each qpos, qvel and act, followed by the memory with which an episode starts there."""
        import mujoco

        if not self.memory:
            return joints
        model = self.env.model
        data, memories = mujoco.MjData(model), np.empty((*joints.shape[:-1], self.memory))
        for index in np.ndindex(joints.shape[:-1]):
            data.qpos = joints[index][: model.nq]
            mujoco.mj_kinematics(model, data)
            mujoco.mj_comPos(model, data)
            memories[index] = self.readings(data)[: self.memory]
        return np.concatenate([joints, memories], axis=-1)

    def recall(self, memory: Array) -> None:
        """Put `memory` back in the env."""

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        """Less the `survival_reward`."""
        return np.zeros(end.shape[:-1])

    def is_healthy(self, end: Array) -> Mask:
        return np.ones(end.shape[:-1], bool)

    def outcome(self, end: Array) -> tuple[Array, Mask]:
        """What each step pays beside `reward`, and whether it ends the episode."""
        is_healthy = self.is_healthy(end)
        paid = np.where(is_healthy, self.survival_reward, 0.0)
        return paid, ~is_healthy & self.ends_when_unhealthy

    def ending(self) -> Ending:
        boundaries = self.boundaries() if self.ends_when_unhealthy else {}
        health = (repr(v) for k, v in vars(self.env).items() if "health" in k)
        return Ending(boundaries, self.survival_reward, settings=tuple(health))

    @property
    def sensors(self) -> Sensors:
        """Those that boundaries may read. If there are any, they are the readings."""
        return Sensors(self.env.model)

    @property
    def survival_reward(self) -> float:
        return float(getattr(self.env, "_healthy_reward", 0.0))

    @property
    def ends_when_unhealthy(self) -> bool:
        return bool(getattr(self.env, "_terminate_when_unhealthy", True))

    def boundaries(self) -> dict[str, OfState]:
        """Where `is_healthy` changes."""
        return {}

    @property
    def unobserved(self) -> list[int]:
        """The entries of qpos and qvel that the observation leaves out."""
        is_hidden = getattr(self.env, "_exclude_current_positions_from_observation", False)
        return list(range(self.root * is_hidden))

    @property
    def observed_readings(self) -> int:
        """How many of the last readings follow the state in the observation."""
        return 0


class UsersOwn(Task):
    """Of an `MjcfEnv`, whose functions are traced so that they serve many steps at once."""

    observes_actuators = pays_for_the_state = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.stage = self.sensors.stage
        self.reads = ("sensordata",) if self.stage else ()

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        return fields["sensordata"][:, self.sensors.entries] if self.stage else qpos[:, :0]

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        return np.asarray(self.env._reward(np.concatenate([end, u], axis=1)))

    def outcome(self, end: Array) -> tuple[Array, Mask]:
        heights, paid = self.env._ends.heights(end), np.zeros(len(end))
        if (terminated := ~(heights > 0).all(axis=1)).any():
            lowest = heights[terminated].argmin(axis=1)
            paid[terminated] = self.env._ends.terminal_reward(end[terminated], lowest)
        return paid, terminated

    def ending(self) -> Ending:
        return self.env._ending  # type: ignore[no-any-return]

    @property
    def sensors(self) -> Sensors:
        return self.env._sensors  # type: ignore[no-any-return]

    @property
    def unobserved(self) -> list[int]:
        return list(self.env.unobserved)
