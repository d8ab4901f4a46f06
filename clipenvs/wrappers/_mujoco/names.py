"""Names for the numbers of a MuJoCo state, after the model's joints and actuators."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

_TURN = ("_qw", "_qx", "_qy", "_qz"), ("_wx", "_wy", "_wz")
# The endings for positions and for speeds, by mjtJoint: free, ball, slide and hinge.
_ENDINGS = [
    (("_x", "_y", "_z", *_TURN[0]), ("_vx", "_vy", "_vz", *_TURN[1])),
    _TURN,
    (("",), ("_velocity",)),
    (("",), ("_velocity",)),
]


def state_names(model: Any) -> list[str]:
    """Of qpos, qvel and act. A joint with no name goes by its body's."""
    joints = [
        model.joint(i).name or model.body(model.jnt_bodyid[i]).name or f"joint{i}"
        for i in range(model.njnt)
    ]
    names = [
        joint + ending
        for part in range(2)
        for joint, kind in zip(distinct(joints), model.jnt_type, strict=True)
        for ending in _ENDINGS[kind][part]
    ]
    for i, count in enumerate(model.actuator_actnum):
        names += [f"{model.actuator(i).name or f'actuator{i}'}_activation"] * count
    return names


def actuator_of(model: Any, control: Any) -> str:
    """The name, or else the number, of the actuator that takes this entry of ctrl."""
    firsts = getattr(model, "actuator_ctrladr", np.arange(model.nu))
    index = int(np.flatnonzero((firsts >= 0) & (firsts <= control))[-1])
    return str(model.actuator(index).name or index)


def distinct(names: Sequence[str]) -> list[str]:
    """A name that would be used twice gets its index."""
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name}[{i}]" for i, name in enumerate(names)]
