"""The bounds of a wrapped env's actions."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from .. import _checks as checks
from .._checks import Array, Mask
from ._mujoco.any_env import is_mujoco
from ._mujoco.names import actuator_of


def bounded_actions(env: Any, bounds: Any) -> Box:
    """The env's action space, within any `bounds` that the user gave."""
    space: Box = env.action_space
    low, high = space.low.astype(np.float64), space.high.astype(np.float64)
    # Gymnasium gives an actuator with no ctrlrange a Box from 0 to 0, though it obeys any action.
    is_free = (low == 0) & (high == 0) & (is_mujoco(env) and len(low) == env.model.nu)
    if bounds is None:
        for index in np.flatnonzero(is_free)[:1]:
            raise ValueError(
                f"actuator {actuator_of(env.model, index)} of this model has no limits, and "
                'actions need bounds: give it ctrlrange="-1 1", or pass action_bounds=(low, high)'
            )
        return space
    message = f"action_bounds must be (low, high), each one number or {len(low)}, got {bounds!r}"
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        raise ValueError(message)
    given = [checks.numbers("action_bounds", each) for each in bounds]
    if any(each.shape not in ((), low.shape) for each in given):
        raise ValueError(message)
    low = checks.finite("action_bounds", np.maximum(np.where(is_free, -np.inf, low), given[0]))
    high = checks.finite("action_bounds", np.minimum(np.where(is_free, np.inf, high), given[1]))
    for index in np.flatnonzero(low >= high)[:1]:
        raise ValueError(
            f"action_bounds must have low < high, and overlap the env's own: for action {index} "
            f"they leave ({low[index]:g}, {high[index]:g})"
        )
    dtype: Any = space.dtype
    return Box(low.astype(dtype), high.astype(dtype), dtype=dtype)


class ActionLimits(NamedTuple):
    """A Box's edge of 1.2 is really 1.20000005, where an env that clamps at 1.2 has no slope. So
    slopes are taken just inside such an edge, and stand for all actions that round to it."""

    box: Array  # each of these is the lows and the highs
    inner: Array
    outer: Array

    @classmethod
    def of(cls, space: Any) -> "ActionLimits":
        box = np.array([space.low, space.high])
        exact = box.astype(np.float64)
        is_rounded = np.array([[float(str(edge)) for edge in side] for side in box]) != exact
        ulp = np.where(
            is_rounded, np.abs(np.spacing(np.nan_to_num(box, posinf=0, neginf=0))), 0.0
        ) * [[1.0], [-1.0]]
        return cls(exact, exact + ulp * (box[0] < box[1]), exact - ulp)

    def saturated(self, u: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(u, self.box[0]), self.box[1]))

    def inside(self, u: Array) -> Array:
        """The actions at which to take slopes."""
        return np.asarray(np.minimum(np.maximum(u, self.inner[0]), self.inner[1]))

    def are_past(self, u: Array) -> Mask:
        return np.asarray((u < self.outer[0]) | (u > self.outer[1]))
