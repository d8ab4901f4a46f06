"""The tasks of Gymnasium's MuJoCo envs."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from ..._checks import Array, Mask
from ..._dynamics.surfaces import OfState
from .tasks import Task


class InvertedPendulum(Task):
    survival_reward = 1.0

    def is_healthy(self, end: Array) -> Mask:
        return np.abs(end[..., 1]) <= 0.2

    def boundaries(self) -> dict[str, OfState]:
        return {"pole_right": lambda x: 0.2 - x[1], "pole_left": lambda x: 0.2 + x[1]}


class DoublePendulum(Task):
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


class Humanoid(HalfCheetah):
    """Its speed is that of its centre of mass, which lags behind the joints as Ant's body does."""

    reads = ("subtree_com", "cinert", "cvel", "qfrc_actuator", "cfrc_ext")
    memory = 1
    root = 2

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        lag = fields["subtree_com"][:, 0, :1] - qpos[:, :1]
        jolt = np.square(fields["cfrc_ext"]).sum(axis=(1, 2))
        shown = [fields[name][:, first:].reshape(len(qpos), -1) for name, first in self._shown]
        return np.column_stack([lag[:, : self.memory], self._cost_of(jolt), *shown])

    def _cost_of(self, jolt: Array) -> Array:
        return np.asarray(
            np.clip(self.env._contact_cost_weight * jolt, *self.env._contact_cost_range)
        )

    def recall(self, memory: Array) -> None:
        data = self.env.data
        shift = data.qpos[0] + memory[0] - data.subtree_com[0, 0]
        data.xipos[:, 0] += shift
        data.subtree_com[0, 0] += shift

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        return super().reward(x, u, end) - end[..., x.shape[-1]]

    def _progress(self, x: Array, end: Array) -> Array:
        return super()._progress(x, end) + (end[..., x.shape[-1] - 1] - x[..., -1])

    def is_healthy(self, end: Array) -> Mask:
        return _is_between(end[..., 2], self.env._healthy_z_range)

    def boundaries(self) -> dict[str, OfState]:
        return _limits(2, self.env._healthy_z_range, "low", "high")

    @property
    def observed_readings(self) -> int:
        return sum(getattr(self.env.data, name)[first:].size for name, first in self._shown)

    @property
    def _shown(self) -> list[tuple[str, int]]:
        """The fields that are observed, and the first row of each."""
        firsts = {"cinert": 1, "cvel": 1, "qfrc_actuator": 6, "cfrc_ext": 1}
        flags = vars(self.env)
        return [each for each in firsts.items() if flags[f"_include_{each[0]}_in_observation"]]


class HumanoidStandup(Humanoid):
    memory = 0

    def _cost_of(self, jolt: Array) -> Array:
        return np.asarray(
            np.clip(self.env._impact_cost_weight * jolt, *self.env._impact_cost_range)
        )

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        effort = self.env._ctrl_cost_weight * np.square(u).sum(axis=-1)
        height = end[..., 2] / self.env.model.opt.timestep
        return np.asarray(height - effort - end[..., x.shape[-1]] + 1)

    is_healthy, boundaries = Task.is_healthy, Task.boundaries


class Reacher(Task):
    reads = ("xpos",)
    angles = (0, 1)
    at_rest = (6, 7)  # the target's

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        tip, target = _positions(self.env, fields, "fingertip", "target")
        return (tip - target)[:, [2, 0, 1]]  # the last two are observed

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        miss, effort = np.linalg.norm(end[..., -3:], axis=-1), np.square(u).sum(axis=-1)
        env = self.env
        return np.asarray(-env._reward_dist_weight * miss - env._reward_control_weight * effort)

    @property
    def unobserved(self) -> list[int]:
        nq, nv = self.env.model.nq, self.env.model.nv
        return [*self.angles, *range(nq + 2, nq + nv)]

    observed_readings = 2


class Pusher(Task):
    reads = ("xpos",)

    def sense(self, qpos: Array, fields: Mapping[str, Array]) -> Array:
        return np.hstack(_positions(self.env, fields, "tips_arm", "object", "goal"))

    def reward(self, x: Array, u: Array, end: Array) -> Array:
        env, (tip, thing, goal) = self.env, np.split(end[..., -9:], 3, axis=-1)
        return np.asarray(
            -env._reward_dist_weight * np.linalg.norm(thing - goal, axis=-1)
            - env._reward_near_weight * np.linalg.norm(thing - tip, axis=-1)
            - env._reward_control_weight * np.square(u).sum(axis=-1)
        )

    @property
    def unobserved(self) -> list[int]:
        nq, nv = self.env.model.nq, self.env.model.nv
        return [*range(7, nq), *range(nq + 7, nq + nv)]

    observed_readings = 9


def _positions(env: Any, fields: Mapping[str, Array], *bodies: str) -> list[Array]:
    return [fields["xpos"][:, env.model.body(name).id] for name in bodies]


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
