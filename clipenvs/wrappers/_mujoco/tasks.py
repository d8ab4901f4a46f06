"""The rewards, ends and observations of Gymnasium's MuJoCo envs, for many steps at once.

A state `x` is qpos, qvel, act and then any `memory`. An `end` is the state after a step, and then
any other readings. Both have any number of leading axes.
"""

from collections.abc import Mapping
from math import inf, isfinite
from typing import Any, ClassVar

import numpy as np

from ..._checks import Array, Mask
from ..._dynamics.surfaces import OfState


class Task:
    """What an env makes of its simulation. Weights are read from the env at each use."""

    reads: ClassVar[tuple[str, ...]] = ()  # the fields of MjData that `sense` needs
    memory: ClassVar[int] = 0  # how many of the readings the next step depends on
    top_speed: ClassVar[float] = inf  # that the observation shows
    root: ClassVar[int] = 0  # how many positions the observation may leave out
    observes_actuators: ClassVar[bool] = False

    def __init__(self, env: Any) -> None:
        self.env = env

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        """A row of readings for each step. They stay the same if all moves along the floor."""
        return qpos[:, :0]

    def recall(self, memory: Array) -> None:
        """Put `memory` back in the env."""

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        """Less the `survival_reward`."""
        return np.zeros(end.shape[:-1])

    def is_healthy(self, end: Array) -> Mask:
        return np.ones(end.shape[:-1], bool)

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
        """The entries of qpos that the observation leaves out."""
        is_hidden = getattr(self.env, "_exclude_current_positions_from_observation", False)
        return list(range(self.root * is_hidden))

    @property
    def observed_readings(self) -> int:
        """How many of the last readings follow the state in the observation."""
        return 0


class InvertedPendulum(Task):
    survival_reward = 1.0

    def is_healthy(self, end: Array) -> Mask:
        return np.abs(end[..., 1]) <= 0.2

    def boundaries(self) -> dict[str, OfState]:
        return {"pole_right": lambda x: 0.2 - x[1], "pole_left": lambda x: 0.2 + x[1]}


class InvertedDoublePendulum(Task):
    """Observed as its state, which agents can also work out from the stock observation."""

    reads = ("site_xpos",)

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        tip = fields["site_xpos"][:, 0]
        return np.array([tip[:, 0] - qpos[:, 0], tip[:, 2]]).T

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        across, height = end[..., 0] + end[..., -2], end[..., -1]
        spins = end[..., self.env.model.nq + 1], end[..., self.env.model.nq + 2]
        return -(0.01 * across**2 + (height - 2) ** 2) - (
            1e-3 * spins[0] ** 2 + 5e-3 * spins[1] ** 2
        )

    def is_healthy(self, end: Array) -> Mask:
        return end[..., -1] > 1

    def boundaries(self) -> dict[str, OfState]:
        model = self.env.model
        lower, upper = float(model.body("pole2").pos[2]), float(model.site("tip").pos[2])
        return {"tip_low": lambda x: lower * np.cos(x[1]) + upper * np.cos(x[1] + x[2]) - 1.0}


class HalfCheetah(Task):
    """Paid for its speed, less its effort, as are all that follow."""

    root = 1

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        env = self.env
        speed, effort = self._progress(x, end) / env.dt, np.square(u).sum(axis=-1)
        return np.asarray(env._forward_reward_weight * speed - env._ctrl_cost_weight * effort)

    def _progress(self, x: Array, end: Array) -> Array:
        return end[..., 0] - x[..., 0]


class Swimmer(HalfCheetah):
    root = 2


class Walker2d(HalfCheetah):
    top_speed = 10.0

    def is_healthy(self, end: Array) -> Mask:
        is_upright = _is_between(end[..., 2], self.env._healthy_angle_range)
        return _is_between(end[..., 1], self.env._healthy_z_range) & is_upright

    def boundaries(self) -> dict[str, OfState]:
        heights = _limits(1, self.env._healthy_z_range, "low", "high")
        return heights | _limits(2, self.env._healthy_angle_range, "tilted_back", "tilted_forward")


class Hopper(Walker2d):
    def is_healthy(self, end: Array) -> Mask:
        is_in_range = _is_between(end[..., self._ranged], self.env._healthy_state_range)
        return np.asarray(super().is_healthy(end) & is_in_range.all(axis=-1))

    def boundaries(self) -> dict[str, OfState]:
        ranges = _limits(self._ranged, self.env._healthy_state_range, "state_low", "state_high")
        return super().boundaries() | ranges

    @property
    def _ranged(self) -> slice:
        return slice(2, self.env.model.nq + self.env.model.nv)


class Ant(HalfCheetah):
    """Its speed is that of a body's position, which a step leaves a little behind the joints.
    So that lag is a part of its state."""

    reads = ("xpos", "cfrc_ext")
    memory = 1
    root = 2

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        lag = fields["xpos"][:, self._body, 0] - qpos[:, 0]
        forces = fields["cfrc_ext"].reshape(len(qpos), -1).clip(*self.env._contact_force_range)
        return np.column_stack([lag, forces])

    def recall(self, memory: Array) -> None:
        self.env.data.xpos[self._body, 0] = self.env.data.qpos[0] + memory[0]

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        jolt = np.square(end[..., x.shape[-1] :]).sum(axis=-1)
        return np.asarray(super().reward(x, u, end) - self.env._contact_cost_weight * jolt)

    def _progress(self, x: Array, end: Array) -> Array:
        return super()._progress(x, end) + (end[..., x.shape[-1] - 1] - x[..., -1])

    def is_healthy(self, end: Array) -> Mask:
        low, high = self.env._healthy_z_range
        return np.asarray((low <= end[..., 2]) & (end[..., 2] <= high))

    def boundaries(self) -> dict[str, OfState]:
        return _limits(2, self.env._healthy_z_range, "low", "high")

    @property
    def observed_readings(self) -> int:
        return int(self.env.data.cfrc_ext[1:].size * self.env._include_cfrc_ext_in_observation)

    @property
    def _body(self) -> int:
        return int(self.env.model.body(self.env._main_body).id)


class UsersOwn(Task):
    """Of an `MjcfEnv`, whose functions are traced so that they serve many steps at once."""

    observes_actuators = True

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        rows = np.concatenate([end, u], axis=-1)
        rewards: Array = self.env.reward.on_rows(rows.reshape(-1, rows.shape[-1]))
        return rewards.reshape(end.shape[:-1])

    def is_healthy(self, end: Array) -> Mask:
        heights = [height.on_rows(end)[0] for height in self.env.heights]
        return np.asarray((np.reshape(heights, (-1, len(end))) > 0).all(axis=0))

    def boundaries(self) -> dict[str, OfState]:
        return dict(self.env.boundaries)

    @property
    def unobserved(self) -> list[int]:
        return list(self.env.unobserved)


def _is_between(values: Array, limits: tuple[float, float]) -> Mask:
    return (limits[0] < values) & (values < limits[1])


def _limits(
    index: int | slice, limits: tuple[float, float], below: str, above: str
) -> dict[str, OfState]:
    low, high = map(float, limits)
    heights: list[tuple[str, float, OfState]] = [
        (below, low, lambda x: np.min(x[index] - low)),
        (above, high, lambda x: np.min(high - x[index])),
    ]
    return {name: height for name, limit, height in heights if isfinite(limit)}
