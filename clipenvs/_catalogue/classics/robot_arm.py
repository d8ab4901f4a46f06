"""RobotArm-v0."""

from typing import Any

import numpy as np

from ..._dynamics.constraints import EndConstraint, PathConstraint
from ..._dynamics.system import System

OPTIMUM = 9.14216  # COPS 3 gives 9.14138

_LENGTH = 5.0


def robot_arm(*, dt: float = 0.1, gamma: float = 1.0) -> System:
    """Turn a bar that slides through its pivot by a third of a circle soonest, from rest to rest.

    It starts on its goal, which is that the turning has stopped, so it must first turn forwards.

    Action: the force along the bar, and the torques that turn and tilt it.
    Cost: the time.
    """

    def dynamics(x: Any, u: Any) -> list[Any]:
        reach, _, tilt, *rates = x
        inertia = (reach**3 + (_LENGTH - reach) ** 3) / 3
        return [*rates, u[0] / _LENGTH, u[1] / (inertia * np.sin(tilt) ** 2), u[2] / inertia]

    pose = [4.5, 2 * np.pi / 3, np.pi / 4]
    return System(
        state={
            "reach": (-50, 50),
            "turn": (-999, 999),
            "tilt": (-1, 4),
            "reach_dot": (-5, 5),
            "turn_dot": (-999, 999),
            "tilt_dot": (-5, 5),
        },
        action={"force": (-1, 1), "turning": (-1, 1), "tilting": (-1, 1)},
        dynamics=dynamics,
        cost=lambda x, u: 1,
        boundaries={"stopped": lambda x: x[4], "vertical": lambda x: np.sin(x[2]) - 0.02},
        goal="stopped",
        constraints={
            "reach": PathConstraint(lambda x, u: x[0], lower=0, upper=_LENGTH, scale=_LENGTH),
            "pose": EndConstraint(lambda x: x[:3], equals=pose, scale=pose),
            "at rest": EndConstraint(lambda x: x[3::2], equals=0, scale=0.5),
        },
        start=[4.5, 0, np.pi / 4, 0, 0, 0],
        dt=dt,
        gamma=gamma,
        horizon=200,
        integrator="rk4",
    )
