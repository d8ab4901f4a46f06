"""The stock observation of a state, and how derivatives pass between the two."""

import numpy as np

from ..._checks import Array, Mask
from .coordinates import idle_positions
from .tasks import Task


class Observation:
    """Some entries of the state, with speeds cut off at a limit, and then any readings."""

    def __init__(self, task: Task) -> None:
        model = task.env.model
        limits = np.full(model.nq + model.nv + model.na * task.observes_actuators, np.inf)
        limits[model.nq : model.nq + model.nv] = task.top_speed
        self.shown = np.delete(np.arange(len(limits)), task.unobserved)
        self._limits, self.readings = limits[self.shown], task.observed_readings
        self.size = len(self.shown) + self.readings

    def of(self, end: Array) -> Array:
        """From a state that is followed by the task's readings."""
        seen = np.minimum(np.maximum(end[..., self.shown], -self._limits), self._limits)
        return np.concatenate([seen, end[..., end.shape[-1] - self.readings :]], axis=-1)

    def passes(self, state: Array) -> Mask:
        """Whether each entry that is shown follows the state, and is not cut off."""
        return np.abs(state[..., self.shown]) < self._limits

    def joints_behind(self, obs: Array, task: Task) -> Array:
        """The qpos, qvel and act that give these observations, if they tell all that matters."""
        model, seen = task.env.model, obs[..., : len(self.shown)]
        lacks = None
        if (np.abs(seen) == self._limits).any():
            lacks = f"shows a speed as {self._limits.min():g}, which may stand for any higher one"
        elif len(self.shown) + len(task.unobserved) < model.nq + model.nv + model.na:
            lacks = "leaves out the actuators' state"
        elif set(task.unobserved) - set(idle_positions(model)):
            lacks = "leaves out a position that this model's motion depends on"
        if lacks:
            raise ValueError(
                f"the observation {lacks}, so it does not tell the state. model_jacobians() with "
                "no arguments knows the step just taken, and "
                "clipenvs.wrappers.ClipAtBoundaries(env.env) is this env observing its whole state"
            )
        joints = np.zeros((*obs.shape[:-1], model.nq + model.nv + model.na))
        joints[..., self.shown] = seen
        return joints
