"""The observation of a state, and how derivatives pass between the two."""

import numpy as np

from ..._checks import Array, Mask
from .coordinates import may_be_idle
from .names import distinct, state_names
from .tasks import Task


class Observation:
    """Any angles' cosines and sines, some entries of the state, with speeds cut off at a limit,
    and then any readings. With `is_whole` it is the state itself."""

    def __init__(self, task: Task, is_whole: bool = False) -> None:
        model = task.env.model
        self._joints, self.n = model.nq + model.nv + model.na, model.nq + model.nv + model.na
        self.n += task.memory
        limits = np.full(self.n, np.inf)
        self.angles, self.shown, self.readings = np.zeros(0, int), np.arange(self.n), 0
        if not is_whole:
            limits[model.nq : model.nq + model.nv] = task.top_speed
            size = model.nq + model.nv + model.na * task.observes_actuators
            self.shown = np.delete(np.arange(size), task.unobserved)
            self.angles, self.readings = np.array(task.angles, int), task.observed_readings
        self._limits = limits[self.shown]
        self._places = slice(2 * len(self.angles), 2 * len(self.angles) + len(self.shown))
        self.size = self._places.stop + self.readings
        self.is_the_state = self.size == len(self.shown) == self.n and np.isinf(limits).all()
        told = [*self.shown, *self.angles, *task.at_rest]
        self.hidden = np.setdiff1d(np.arange(self._joints), told)

    def of(self, state: Array, readings: Array) -> Array:
        """`readings` may have others before those that are observed."""
        seen = np.minimum(np.maximum(state[..., self.shown], -self._limits), self._limits)
        parts = [seen, readings[..., readings.shape[-1] - self.readings :]]
        if len(self.angles):
            parts[:0] = np.cos(state[..., self.angles]), np.sin(state[..., self.angles])
        return np.concatenate(parts, axis=-1)

    def names(self, task: Task) -> list[str]:
        of_state = [*state_names(task.env.model), *["lag"] * task.memory]
        names = [f"{f}_{of_state[i]}" for f in ("cos", "sin") for i in self.angles]
        names += [of_state[i] for i in self.shown]
        return distinct(names + [f"obs[{i}]" for i in range(len(names), self.size)])

    def slopes(self, state: Array) -> Array:
        """Of the observation less its readings, by the state. Each column has a length of 1, or
        of 0 if it is not shown, so the transpose takes slopes by the state to slopes by this."""
        slopes = np.zeros((len(state), self._places.stop, self.n))
        slopes[:, np.r_[self._places], self.shown] = self._passes(state)
        for row, angle in enumerate(self.angles):
            slopes[:, row, angle] = -np.sin(state[:, angle])
            slopes[:, len(self.angles) + row, angle] = np.cos(state[:, angle])
        return slopes

    def by_observation(self, state: Array, by_state: Array) -> Array:
        """Slopes of shape (count, rows, n), as slopes by the observation with the rest held."""
        seen = by_state @ self.slopes(state).transpose(0, 2, 1)
        return np.pad(seen, [(0, 0), (0, 0), (0, self.readings)])

    def _passes(self, state: Array) -> Mask:
        """Whether each entry that is shown follows the state, and is not cut off."""
        return np.abs(state[..., self.shown]) < self._limits

    def joints_behind(self, obs: Array, task: Task) -> Array:
        """The qpos, qvel and act that give these observations, with 0 for what is hidden. They are
        refused unless that could be all that matters."""
        model, seen, count = task.env.model, obs[..., self._places], len(self.angles)
        joints = np.zeros((*obs.shape[:-1], self._joints))
        joints[..., self.shown] = seen
        joints[..., self.angles] = np.arctan2(obs[..., count : 2 * count], obs[..., :count])
        if (np.abs(seen) == self._limits).any():
            top = self._limits.min()
            raise untold(f"shows a speed as {top:g}, which may stand for any higher one")
        if (self.hidden >= model.nq + model.nv).any():
            raise untold("leaves out the actuators' state")
        if (self.hidden >= model.nq).any():
            raise untold("leaves out a speed")
        if len(self.hidden) and not may_be_idle(model, self.hidden):
            raise untold("leaves out a position that this model's motion depends on")
        for angle in self.angles:
            low, high = model.jnt_range[angle]
            if (
                model.jnt_limited[angle]
                and (np.abs(joints[..., angle] - (low + high) / 2) > (high - low) / 2).any()
            ):
                raise untold("shows an angle that may be past either of its joint's limits")
        return joints


def untold(reason: str) -> ValueError:
    return ValueError(
        f"the observation {reason}, so it does not tell the state. model_jacobians() with no "
        "arguments knows the step just taken, and clipenvs.wrappers.ClipAtBoundaries(env.env) is "
        "this env observing its whole state"
    )
