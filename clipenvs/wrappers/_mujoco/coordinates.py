"""Which positions of a MuJoCo model an observation might leave out, and lose nothing."""

from typing import Any

import numpy as np

from ..._checks import Array

_FREE, _SLIDE = 0, 2  # mjtJoint
_PLANE = 0  # mjtGeom
_JOINT = 0  # mjtTrn


def idle_positions(model: Any) -> list[int]:
    """The entries of qpos that seem only to move a lone mechanism along a featureless floor.

    This rules out what no trial would find, such as a wall that stands far off. It proves nothing
    of the rest, which must be tried at the steps in question.
    """
    roots = set(model.body_rootid[model.jnt_bodyid])
    is_tied = model.neq or model.ntendon or model.nflex or model.nplugin
    if len(roots) != 1 or is_tied or (model.actuator_trntype != _JOINT).any():
        return []
    root = roots.pop()
    normals = _floor_normals(model, root)
    if normals is None:
        return []
    idle = []
    for joint in np.flatnonzero(model.jnt_bodyid == root):
        kind, first = model.jnt_type[joint], int(model.jnt_qposadr[joint])
        if kind not in (_FREE, _SLIDE):
            break  # a later slide turns with the body
        is_driven = joint in model.actuator_trnid[:, 0]
        if model.jnt_limited[joint] or model.jnt_stiffness[joint] or is_driven:
            continue
        axes = (
            np.eye(3) if kind == _FREE else [_turned(model.jnt_axis[joint], model.body_quat[root])]
        )
        idle += [first + i for i, axis in enumerate(axes) if not (normals @ axis).any()]
    return idle


def _floor_normals(model: Any, root: int) -> Array | None:
    """Of all that the mechanism could touch, or None unless those are planes of the world."""
    collides = (model.geom_contype | model.geom_conaffinity) != 0
    collides[model.pair_geom1] = collides[model.pair_geom2] = True
    others = np.flatnonzero(collides & (model.body_rootid[model.geom_bodyid] != root))
    if (model.geom_type[others] != _PLANE).any() or model.geom_bodyid[others].any():
        return None
    up = np.array([0.0, 0.0, 1.0])
    return np.reshape([_turned(up, model.geom_quat[geom]) for geom in others], (-1, 3))


def _turned(vector: Array, quaternion: Array) -> Array:
    import mujoco

    result = np.empty(3)
    mujoco.mju_rotVecQuat(result, vector, quaternion)
    return result
