"""Finds out why a MuJoCo step is not smooth, and says what to write.

A solver's result converges sooner than its derivative does. So a step that is right to many digits
can have slopes that are those of the solver's error, and a hundred times the physical ones.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._checks import Array
from .._differences import NOISY, Differences, Roughness
from .points import Layout
from .simulator import CONVERGED, Kind

_RIGID = 1e-14  # MuJoCo's least regulariser is 1e-15, which only a constraint with no give gets
_OPTIONS = " ".join(f'{name}="{value}"' for name, value in CONVERGED.items())
_STOPS_SHORT = (
    "MuJoCo's solver stops short of convergence here, and they are the derivatives of its error. "
    f'Write <option solver="Newton" {_OPTIONS}/>'
)
_UNKNOWN = (
    "A converged solver does not cure it. Look for noslip_iterations, for a collision of meshes or "
    "cylinders that needs a lower ccd_tolerance, or for noise in the reward"
)


def cause_of_noise(
    env: Any,
    at: Layout,
    point: Array,
    roughness: Roughness,
    differences_by: Callable[[Kind], Differences],
) -> str | None:
    """For a step that is not smooth. None if its slopes are sound, as they are beside a kink."""
    if cause := _immovable_constraint(env, at, point):
        return cause
    is_noisy = roughness == Roughness.NOISY
    with suppress(ValueError):  # the other solver may be unstable
        _, [true], [left] = differences_by("converged")
        if is_noisy and left != Roughness.NOISY:
            return _STOPS_SHORT
        if left == Roughness.SMOOTH:
            errors = np.abs(differences_by("own").slopes[0] - true).max(axis=1)
            if np.mean(errors > NOISY * np.abs(true).max(axis=1)) > 1 / 4:
                return _STOPS_SHORT
    return _UNKNOWN if is_noisy else None


def _immovable_constraint(env: Any, at: Layout, point: Array) -> str | None:
    """MuJoCo softens a constraint by how easily the centres of its bodies move, so not at all
    where those are fixed. The force is then so large that its rounding moves everything else."""
    import mujoco

    model, data = env.model, mujoco.MjData(env.model)
    at.load(model, data, point)
    for _ in range(env.frame_skip):
        mujoco.mj_step(model, data)
        for row in np.flatnonzero((data.efc_R < _RIGID) & (data.efc_force != 0)):
            kind, which = mujoco.mjtConstraint(data.efc_type[row]).name, int(data.efc_id[row])
            if "EQUALITY" in kind:
                return (
                    f"The equality {model.eq(which).name or which!r} ties bodies whose "
                    "centres of mass cannot move, so MuJoCo gives it no softness. Remove it"
                )
            if "CONTACT" in kind:
                bodies = model.geom_bodyid[data.contact.geom[which]]
                first, second = (model.body(each).name or f"<body {each}>" for each in bodies)
                return (
                    "Two bodies touch whose centres of mass cannot move, so MuJoCo gives their "
                    "contact no softness. Move them apart, or write "
                    f'<contact><exclude body1="{first}" body2="{second}"/></contact>'
                )
    return None
