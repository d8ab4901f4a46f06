"""Which positions of a MuJoCo model an observation might leave out, and lose nothing."""

from typing import Any

import numpy as np

_PLANE = 0  # mjtGeom


def may_be_idle(model: Any, positions: Any) -> bool:
    """Whether nothing is set to meet these entries of qpos somewhere along their way.

    This rules out what no trial would find, such as a wall that stands far off. It proves nothing
    of the rest, such as a spring, which must be tried at the steps in question.
    """
    joints = np.searchsorted(model.jnt_qposadr, positions, side="right") - 1
    if model.jnt_limited[joints].any() or model.tendon_limited.any() or model.nflex:
        return False
    collides = (model.geom_contype | model.geom_conaffinity) != 0
    collides[model.pair_geom1] = collides[model.pair_geom2] = True
    roots = set(model.body_rootid[model.jnt_bodyid[joints]])
    others = collides & (model.body_rootid[model.geom_bodyid] != min(roots))
    return len(roots) == 1 and bool((model.geom_type[others] == _PLANE).all())
