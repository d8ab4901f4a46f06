"""Tells when MuJoCo has given up on a step, after which it would reset and carry on."""

from typing import Any

import numpy as np

from ..._checks import Array

_LARGEST = 1e10  # MuJoCo's own limit, which it applies only as the next step begins


def is_tame(states: Array) -> Any:
    return np.abs(states).max(axis=-1) < _LARGEST


def unstable(state: Array, action: Array, reason: str = "") -> ValueError:
    return ValueError(
        f"the simulation is unstable in or beside the step from the state {state.tolist()} with "
        f"action {action.tolist()}, so that step has no result and no gradient. {reason}"
        "Try a smaller timestep, more solver iterations, or a boundary that ends the episode "
        "before this"
    )


def warning_text(counters: Array) -> str:
    """MuJoCo's words for the first of these warnings that was given."""
    import mujoco

    given = np.flatnonzero(counters)
    return f"MuJoCo says: {mujoco.mju_warningText(int(given[0]), 0)} " if len(given) else ""
