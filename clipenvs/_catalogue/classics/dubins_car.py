"""DubinsCar-v0."""

import numpy as np

from ..._dynamics.system import System

OPTIMUM = 3.72645  # 2 pi/3 + sqrt(3) - 0.1: a full turn, and then straight on


def dubins_car(*, dt: float = 0.05, gamma: float = 1.0) -> System:
    """Drive to within 0.1 of (0, 3) soonest, at unit speed and with a turning radius of 1.

    Action: the rate of turn.
    Cost: the time.
    """
    return System(
        state={"x": (-13, 13), "y": (-13, 13), "heading": (-13, 13)},
        action={"turn": (-1, 1)},
        dynamics=lambda x, u: [np.cos(x[2]), np.sin(x[2]), u[0]],
        cost=lambda x, u: 1,
        boundaries={"target": lambda x: np.hypot(x[0], x[1] - 3) - 0.1},
        goal="target",
        start=[0, 0, 0],
        dt=dt,
        gamma=gamma,
        horizon=250,
        integrator="rk4",
    )
